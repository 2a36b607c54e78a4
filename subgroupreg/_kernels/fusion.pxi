# ADMM for pairwise fusion.

cdef class FusionState:
    """The iterates of pairwise-fusion ADMM, with one stored dual per pair and column.

    ``loss_cap`` is None for squared loss. Otherwise the residuals are split off,
    and their dual is ``loss_share`` of them, clipped at ``loss_cap``.
    ``shared_stiffness`` is 0 for the shared coefficients without a penalty.
    The subjects are cut into ``stripes``, which threads may sweep at once.
    """

    cdef SubjectSystem system
    cdef const double[::1] outcome, shared_stiffness
    cdef double stiffness, loss_cap, loss_share
    cdef bint split_loss
    cdef Rule rule, shared_rule
    cdef double[::1] target, fitted, loss_dual, shared_pull, shared_dual, unsplit
    cdef double[:, ::1] ring, pull, sums
    cdef readonly double[:, :, ::1] duals
    cdef readonly double[:, ::1] coefs
    cdef readonly double[::1] shared
    cdef readonly int stripes
    cdef readonly double primal, change

    def __init__(
        self, SubjectSystem system, outcome, coefs, shared, fitted, double stiffness,
        loss_cap, double loss_share, shared_stiffness, int stripes,
    ):
        cdef Py_ssize_t n = system.subjects, q = system.q, p = system.p
        if coefs.shape != (q, n) or len(outcome) != system.rows or len(shared_stiffness) != p:
            raise ValueError("arrays do not match")
        self.system = system
        self.outcome = outcome
        self.stiffness = stiffness
        self.split_loss = loss_cap is not None
        self.loss_share = loss_share
        self.loss_cap = loss_cap or 0
        self.stripes = stripes
        self.duals = np.zeros((n, q, max(n // 2, 1)))
        self.sums = np.zeros((stripes, (3 * q + 1) * n))
        self.coefs = np.array(coefs, order="C")
        self.ring = np.tile(coefs, 2).copy()
        self.pull = np.ascontiguousarray(
            stiffness * n * (coefs - coefs.mean(axis=1, keepdims=True))
        )
        self.target = np.array(fitted if self.split_loss else outcome)
        self.fitted = np.array(fitted)
        self.loss_dual = np.zeros(system.rows)
        # A spare element keeps the pointers valid without shared columns.
        self.shared_stiffness = np.append(shared_stiffness, 0)
        self.shared = np.append(shared, 0)
        self.unsplit = np.zeros(p + 1)
        self.shared_pull = np.append(shared * shared_stiffness, 0)
        self.shared_dual = np.zeros(p + 1)

    def set_rules(self, rule, shared_rule):
        """Set the thresholds, each as (cap, top, slope)."""
        self.rule = Rule(rule[0], rule[1], rule[2])
        self.shared_rule = Rule(shared_rule[0], shared_rule[1], shared_rule[2])

    cdef void move(self) noexcept nogil:
        cdef Py_ssize_t n = self.system.subjects, i, j
        cdef double step, total, rest, moved = 0, gaps = 0
        self.system.solve(
            &self.target[0], &self.pull[0, 0], &self.shared_pull[0],
            &self.coefs[0, 0], &self.unsplit[0], &self.fitted[0],
        )
        for j in range(self.system.q):
            for i in range(n):
                step = self.coefs[j, i] - self.ring[j, i]
                moved += step * step
                self.ring[j, i] = self.ring[j, n + i] = self.coefs[j, i]
        moved /= n * self.system.q

        if self.split_loss:
            for i in range(self.system.rows):
                total = self.outcome[i] - self.fitted[i] + self.loss_dual[i]
                rest = max(-self.loss_cap, min(self.loss_cap, self.loss_share * total))
                gaps += (rest - self.loss_dual[i]) * (rest - self.loss_dual[i])
                self.loss_dual[i] = rest
                self.target[i] = self.outcome[i] - total + 2 * rest
            gaps /= self.system.rows

        for j in range(self.system.p):
            total = self.unsplit[j] + self.shared_dual[j]
            rest = remainder(self.shared_rule, total) if self.shared_stiffness[j] else 0
            step = total - rest - self.shared[j]
            moved = max(moved, step * step)
            gaps = max(gaps, (rest - self.shared_dual[j]) * (rest - self.shared_dual[j]))
            self.shared[j] = total - rest
            self.shared_dual[j] = rest
            self.shared_pull[j] = self.shared_stiffness[j] * (total - 2 * rest)
        self.change = sqrt(moved)
        self.primal = sqrt(gaps)

    cdef void sweep(self, Py_ssize_t stripe) noexcept nogil:
        cdef Py_ssize_t n = self.system.subjects
        sweep_subjects(
            n, self.system.q, stripe * n // self.stripes, (stripe + 1) * n // self.stripes, self.rule,
            &self.ring[0, 0], &self.duals[0, 0, 0], &self.sums[stripe, 0],
        )

    cdef void gather(self) noexcept nogil:
        # Stripes are added in a fixed order, so threads do not change the sums.
        cdef Py_ssize_t n = self.system.subjects, q = self.system.q, i, j, stripe
        cdef double squares = 0
        cdef double *sums
        memset(&self.pull[0, 0], 0, n * q * sizeof(double))
        for stripe in range(self.stripes):
            sums = &self.sums[stripe, 0]
            for j in range(q):
                for i in range(n):
                    self.pull[j, i] += self.stiffness * (
                        sums[j * n + i] - sums[(q + 2 * j) * n + i] - sums[(q + 2 * j + 1) * n + i]
                    )
            for i in range(n):
                squares += sums[3 * q * n + i]
        self.primal = max(self.primal, sqrt(2 * squares / max(n * (n - 1) * q, 1)))

    def iterate(self, int iterations, double primal_tol, double change_tol):
        """Iterate until both tolerances are met; return the iterations used."""
        cdef int used = 0, stripe
        with nogil:
            while used < iterations:
                self.move()
                for stripe in range(self.stripes):
                    self.sweep(stripe)
                self.gather()
                used += 1
                if self.primal < primal_tol and self.change < change_tol:
                    break
        return used

    def begin_iteration(self):
        with nogil:
            self.move()

    def sweep_stripe(self, Py_ssize_t stripe):
        if not 0 <= stripe < self.stripes:
            raise IndexError(stripe)
        with nogil:
            self.sweep(stripe)

    def end_iteration(self):
        self.gather()

    def components(self):
        """Return, for each subject, one member of the cluster it has fused with."""
        roots = np.arange(self.system.subjects, dtype=np.intp)
        cdef Py_ssize_t[::1] parent = roots
        with nogil:
            join_fused(
                self.system.subjects, self.system.q, self.rule.cap + 1e-12,
                &self.ring[0, 0], &self.duals[0, 0, 0], &parent[0],
            )
        return roots

    def pair_penalty(self):
        """Return the penalty summed over all pairs, divided by the stiffness."""
        cdef Py_ssize_t n = self.system.subjects, d, i, j
        cdef double total = 0, size, gap
        # The penalty's derivative is min(cap, height - fall * size) where positive.
        cdef double cap = self.rule.cap, rate = 1 + self.rule.slope
        cdef double height = self.rule.top / rate, fall = self.rule.slope / rate
        cdef double bend = max(0, (height - cap) / fall) if fall else INFINITY
        cdef double flat = height / fall if fall else INFINITY
        with nogil:
            for i in range(n):
                for d in range(1, partners(n, i) + 1):
                    size = 0
                    for j in range(self.system.q):
                        gap = self.ring[j, i] - self.ring[j, i + d]
                        size += gap * gap
                    size = min(sqrt(size), flat)
                    total += cap * min(size, bend)
                    if size > bend:
                        total += (size - bend) * (height - 0.5 * fall * (size + bend))
        return total


def threshold(double[::1] values, rule):
    """Apply a threshold rule (cap, top, slope) to each value, in place."""
    cdef Rule r = Rule(rule[0], rule[1], rule[2])
    cdef Py_ssize_t i
    for i in range(values.shape[0]):
        values[i] -= remainder(r, values[i])


def descend(
    const double[:, ::1] columns, double[::1] resid, double[::1] coefs, rule,
    int maxiter, double tol,
):
    """Coordinate descent on penalised least squares, in place.

    Each row of ``columns`` has unit length, and ``resid`` matches ``coefs``.
    """
    cdef Rule r = Rule(rule[0], rule[1], rule[2])
    cdef Py_ssize_t n = columns.shape[1], i, j
    cdef double total, step, largest
    cdef bint everything = True
    cdef int _
    if resid.shape[0] != n or coefs.shape[0] != columns.shape[0]:
        raise ValueError("arrays do not match")
    with nogil:
        for _ in range(maxiter):
            largest = 0
            for j in range(columns.shape[0]):
                if not everything and coefs[j] == 0:
                    continue
                total = coefs[j] + dot(&columns[j, 0], &resid[0], n - n % LANES)
                for i in range(n - n % LANES, n):
                    total += columns[j, i] * resid[i]
                step = total - remainder(r, total) - coefs[j]
                if step != 0:
                    coefs[j] = total - remainder(r, total)
                    largest = max(largest, fabs(step))
                    for i in range(n):
                        resid[i] -= step * columns[j, i]
            if everything and largest < tol:
                break
            # Settle the active columns before looking at all of them again.
            everything = largest < tol
