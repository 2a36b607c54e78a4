# ADMM for the multidirectional separation penalty.
#
# Each coefficient is pulled by an L1 penalty to the nearest of its column's
# centres, of which the first is zero. Columns in one block share the choice.

cdef inline double clip(double value, double limit) noexcept nogil:
    return max(-limit, min(limit, value))


cdef class SeparationState:
    """The iterates of separation ADMM. Arrays hold a row for each varying column.

    ``stiffness`` is the augmentation weight of each coefficient. ``counts`` is
    each column's number of centres, ``blocks`` the first column of its block,
    and ``signs`` the sign that each centre must keep (0 for none).
    """

    cdef SubjectSystem system
    cdef const double[::1] outcome
    cdef const double[:, ::1] stiffness, signs
    cdef const Py_ssize_t[::1] counts, blocks
    cdef double[:, ::1] coefs, pull, dual, totals
    cdef double[::1] fitted, nothing, pulls, masses
    cdef readonly double[:, ::1] values, centres
    cdef readonly Py_ssize_t[:, ::1] labels
    cdef readonly double[::1] shared
    cdef readonly double residual

    def __init__(self, SubjectSystem system, outcome, stiffness, values, centres, counts, blocks, signs):
        shape = (system.q, system.subjects)
        if (
            not stiffness.shape == values.shape == shape
            or len(outcome) != system.rows
            or not len(counts) == len(blocks) == len(centres) == system.q
            or signs.shape != centres.shape
            or max(counts) > centres.shape[1]
        ):
            raise ValueError("arrays do not match")
        self.system = system
        self.outcome = outcome
        self.stiffness = stiffness
        self.counts = counts
        self.blocks = blocks
        self.signs = signs
        self.values = np.array(values, order="C")
        self.centres = np.array(centres, order="C")
        self.totals = np.array(values, order="C")
        self.coefs, self.pull, self.dual = np.zeros((3, *shape))
        self.labels = np.zeros(shape, dtype=np.intp)
        self.shared, self.nothing = np.zeros((2, system.p + 1))
        self.pulls, self.masses = np.zeros((2, centres.shape[1]))
        self.fitted = np.zeros(system.rows)

    cdef void assign(self, double lam) noexcept nogil:
        # The cost of a centre, minimised over the coefficient, is Huber's function.
        cdef Py_ssize_t q = self.system.q, i, j, l, c, best
        cdef double cost, lowest, gap, force
        for j in range(q):
            if self.blocks[j] != j:
                continue
            for i in range(self.system.subjects):
                lowest = INFINITY
                best = 0
                for c in range(self.counts[j]):
                    cost = 0
                    for l in range(j, q):
                        if self.blocks[l] == j:
                            gap = fabs(self.totals[l, i] - self.centres[l, c])
                            # The floor keeps the nearest centre the best at lam = 0.
                            force = min(self.stiffness[l, i] * gap, lam + 1e-12)
                            cost += force * (gap - 0.5 * force / self.stiffness[l, i])
                    if cost < lowest:
                        lowest = cost
                        best = c
                for l in range(j, q):
                    if self.blocks[l] == j:
                        self.labels[l, i] = best

    cdef double recentre(self, double lam) noexcept nogil:
        # One reweighted-mean step towards each centre's Huber location.
        cdef Py_ssize_t i, j, c
        cdef double gap, weight, moved, largest = 0
        for j in range(self.system.q):
            for c in range(self.counts[j]):
                self.pulls[c] = self.masses[c] = 0
            for i in range(self.system.subjects):
                c = self.labels[j, i]
                gap = self.totals[j, i] - self.centres[j, c]
                weight = self.stiffness[j, i]
                if weight * fabs(gap) > lam:
                    weight = lam / fabs(gap)
                self.pulls[c] += weight * gap
                self.masses[c] += weight
            for c in range(1, self.counts[j]):
                if self.masses[c] > 0:
                    moved = self.centres[j, c] + self.pulls[c] / self.masses[c]
                    if moved * self.signs[j, c] < 0:
                        moved = 0.5 * self.centres[j, c]
                    largest = max(largest, fabs(moved - self.centres[j, c]))
                    self.centres[j, c] = moved
        return largest

    cdef double shrink(self, double lam) noexcept nogil:
        cdef Py_ssize_t i, j
        cdef double centre, gap, rest, value, largest = 0
        for j in range(self.system.q):
            for i in range(self.system.subjects):
                centre = self.centres[j, self.labels[j, i]]
                gap = self.totals[j, i] - centre
                rest = clip(gap, lam / self.stiffness[j, i])
                value = centre + (gap - rest)
                largest = max(largest, fabs(value - self.values[j, i]))
                largest = max(largest, fabs(rest - self.dual[j, i]))
                self.values[j, i] = value
                self.dual[j, i] = rest
        return largest

    def separate(self, double lam, int rounds):
        """Take the separation step alone, from the starting values."""
        cdef int _
        with nogil:
            self.assign(lam)
            for _ in range(rounds):
                self.recentre(lam)
                self.assign(lam)
            self.shrink(lam)

    def iterate(self, double lam, int iterations, double tol, bint reassign, bint move_centres):
        """Iterate until nothing moves by ``tol``; return the iterations used."""
        cdef Py_ssize_t n = self.system.subjects, i, j
        cdef int used = 0
        with nogil:
            while used < iterations:
                for j in range(self.system.q):
                    for i in range(n):
                        self.pull[j, i] = self.stiffness[j, i] * (self.values[j, i] - self.dual[j, i])
                self.system.solve(
                    &self.outcome[0], &self.pull[0, 0], &self.nothing[0],
                    &self.coefs[0, 0], &self.shared[0], &self.fitted[0],
                )
                for j in range(self.system.q):
                    for i in range(n):
                        self.totals[j, i] = self.coefs[j, i] + self.dual[j, i]
                if reassign:
                    self.assign(lam)
                self.residual = self.recentre(lam) if move_centres else 0
                self.residual = max(self.residual, self.shrink(lam))
                used += 1
                if self.residual < tol:
                    break
        return used
