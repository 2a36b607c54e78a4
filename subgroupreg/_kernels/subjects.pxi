# The quadratic step that fusion and separation share: subject-specific
# coefficients beside a few global ones, which are eliminated, so that the cost is
# linear in the rows.

cdef class SubjectSystem:
    """Minimises ``|target - Z a - X b_i|^2 / 2`` plus quadratic pulls.

    Rows are sorted by subject and ``bounds`` marks where each subject starts.
    ``inverses`` holds each subject's inverse block and ``reduced`` the inverse
    Schur complement for the shared coefficients and the mean of ``b_i``, to
    which every subject is tied with stiffness ``tie`` (0 for none).
    """

    cdef const double[:, ::1] shared, varying, reduced
    cdef const double[:, :, ::1] inverses
    cdef const Py_ssize_t[::1] bounds
    cdef double tie
    cdef Py_ssize_t rows, subjects, p, q
    cdef double[::1] right, solved, local

    def __init__(self, shared, varying, bounds, inverses, reduced, double tie):
        self.shared = shared
        self.varying = varying
        self.bounds = bounds
        self.inverses = inverses
        self.reduced = reduced
        self.tie = tie
        self.rows, self.p = shared.shape
        self.subjects = len(bounds) - 1
        self.q = varying.shape[1]
        if (
            len(varying) != self.rows
            or bounds[self.subjects] != self.rows
            or inverses.shape != (self.subjects, self.q, self.q)
            or reduced.shape != (self.p + self.q, self.p + self.q)
        ):
            raise ValueError("arrays do not match")
        self.right, self.solved = np.zeros((2, self.p + self.q))
        self.local = np.zeros(self.q)

    cdef void solve(
        self, const double *target, const double *pull, const double *shared_pull,
        double *coefs, double *shared_coefs, double *fitted,
    ) noexcept nogil:
        # pull and coefs hold one run of subjects for each varying column.
        cdef Py_ssize_t n = self.subjects, p = self.p, q = self.q, i, j, r
        cdef double value
        for j in range(p + q):
            self.right[j] = shared_pull[j] if j < p else 0
        for i in range(n):
            for j in range(q):
                self.local[j] = pull[j * n + i]
                coefs[j * n + i] = 0
                for r in range(self.bounds[i], self.bounds[i + 1]):
                    self.local[j] += self.varying[r, j] * target[r]
            self.add_solution(i, coefs)
            for j in range(q):
                self.right[p + j] += self.tie * coefs[j * n + i]
            for r in range(self.bounds[i], self.bounds[i + 1]):
                value = target[r] - self.own_part(i, r, coefs)
                for j in range(p):
                    self.right[j] += self.shared[r, j] * value

        for j in range(p + q):
            self.solved[j] = 0
        for i in range(p + q):
            value = self.right[i]
            for j in range(p + q):
                self.solved[j] += self.reduced[i, j] * value
        for j in range(p):
            shared_coefs[j] = self.solved[j]

        for i in range(n):
            for j in range(q):
                self.local[j] = self.tie * self.solved[p + j]
            for r in range(self.bounds[i], self.bounds[i + 1]):
                value = 0
                for j in range(p):
                    value += self.shared[r, j] * self.solved[j]
                fitted[r] = value
                for j in range(q):
                    self.local[j] -= self.varying[r, j] * value
            self.add_solution(i, coefs)
            for r in range(self.bounds[i], self.bounds[i + 1]):
                fitted[r] += self.own_part(i, r, coefs)

    cdef inline void add_solution(self, Py_ssize_t i, double *coefs) noexcept nogil:
        cdef Py_ssize_t j, l
        for j in range(self.q):
            for l in range(self.q):
                coefs[j * self.subjects + i] += self.inverses[i, j, l] * self.local[l]

    cdef inline double own_part(self, Py_ssize_t i, Py_ssize_t r, const double *coefs) noexcept nogil:
        cdef Py_ssize_t j
        cdef double total = 0
        for j in range(self.q):
            total += self.varying[r, j] * coefs[j * self.subjects + i]
        return total

    def minimise(self, const double[::1] target, const double[:, ::1] pull):
        """Return the subjects' coefficients (a row per column), the shared ones and the fit."""
        if target.shape[0] != self.rows or pull.shape[0] != self.q or pull.shape[1] != self.subjects:
            raise ValueError("arrays do not match")
        coefs = np.empty((self.q, self.subjects))
        shared = np.zeros(self.p + 1)
        fitted = np.empty(self.rows)
        cdef double[:, ::1] b = coefs
        cdef double[::1] a = shared, f = fitted
        with nogil:
            self.solve(&target[0], &pull[0, 0], &a[0], &b[0, 0], &a[0], &f[0])
        return coefs, shared[: self.p], fitted
