# A large factor in the shared part. Each row touches one level, so the levels' Hessian is
# diagonal, and a pass costs the same however many there are.
#
# Their coefficients lie before the others, and theta points past them. A level's sums are
# its gradient, its curvature, and its cross terms with the other parameters. Two columns at
# the end give each row's level and the value there.

cdef inline int level_width(Mix *s) noexcept nogil:
    return 2 + s.size


cdef inline void copy_theta(Mix *s, double *target, const double *source) noexcept nogil:
    copy(target - s.levels, source - s.levels, s.levels + s.size)


cdef void add_levels(Mix *s, const double *theta, double sign, double *out) noexcept nogil:
    # To the block's linear predictor. It also reads the block's levels for what follows.
    cdef int i
    cdef const double *code = column(s, s.at_levels)
    cdef const double *value = column(s, s.at_levels + 1)
    for i in range(s.count):
        s.level_of[i] = <int>code[i]
        out[i] += sign * theta[s.level_of[i] - s.levels] * value[i]


cdef inline void scatter(Mix *s, int slot, const double *x, const double *y) noexcept nogil:
    cdef int i, width = level_width(s)
    cdef double *sums = s.level_sums + slot
    for i in range(s.count):
        sums[s.level_of[i] * width] += x[i] * y[i]


cdef void level_moments(Mix *s) noexcept nogil:
    # For EM with normal errors.
    cdef int n = s.count, k
    cdef double *mass = s.scratch
    cdef double *pull = s.scratch + BLOCK
    cdef double *own_mass = s.scratch + 2 * BLOCK
    clear(mass, 2 * BLOCK)
    for k in range(s.k):
        multiply(own_mass, s.posterior + k * BLOCK, s.precision + k * BLOCK, n)
        add_scaled(mass, -1, own_mass, n)
        add_product(pull, 1, own_mass, s.resid + k * BLOCK, n)
    multiply(own_mass, s.weight + s.start, column(s, s.at_levels + 1), n)
    scatter(s, 0, pull, own_mass)
    multiply(pull, mass, column(s, s.at_levels + 1), n)
    scatter(s, 1, pull, own_mass)


cdef void update_levels(Mix *s, double *theta) noexcept nogil:
    # The other coefficients move at the same time, so a whole step would overshoot.
    cdef int j
    cdef const double *sums
    for j in range(s.levels):
        sums = s.level_sums + j * level_width(s)
        theta[j - s.levels] += 0.6 * sums[0] / (1e-10 - sums[1])


cdef void level_derivatives(Mix *s, bint known) noexcept nogil:
    cdef int n = s.count, c, j
    cdef Channel shared = Channel(MEAN, s.k, 0, 0, 0)
    cdef Channel *b
    cdef const double *value = column(s, s.at_levels + 1)
    cdef double *curvature = s.scratch
    cdef double *weighted = s.scratch + BLOCK
    multiply(weighted, s.weight + s.start, value, n)
    scatter(s, 0, weighted, first_of(s, MEAN, s.k))
    for c in range(-1, s.n_channels):
        b = s.channels + c if c >= 0 else &shared
        if known and b.kind == LOGIT:
            continue
        pair_curvature(s, &shared, b, known, curvature)
        multiply(weighted, curvature, value, n)
        if c < 0:
            scatter(s, 1, weighted, value)
        for j in range(b.width):
            scatter(s, 2 + b.offset + j, weighted, column(s, b.column + j))


cdef inline double level_pivot(const double *sums, double damping) noexcept nogil:
    return damping * (fabs(sums[1]) + 0.01) - sums[1]


cdef bint eliminate_levels(Mix *s, int n, double damping) noexcept nogil:
    # The Schur complement, into the free parameters' system. False unless the pivots are positive.
    cdef int i, j
    cdef double pivot
    cdef const double *sums
    cdef double *cross = s.level_cross
    for j in range(s.levels):
        sums = s.kept_level_sums + j * level_width(s)
        pivot = level_pivot(sums, damping)
        if not pivot > 0:
            return False
        for i in range(n):
            cross[i] = sums[2 + s.free[i]]
        add_scaled(s.step, sums[0] / pivot, cross, n)
        for i in range(n):
            add_scaled(s.factor + i * n + i, -cross[i] / pivot, cross + i, n - i)
    return True


cdef double step_levels(Mix *s, int n, double damping, double share) noexcept nogil:
    # Their part of the step, into s.trial. Returns their gradient times the whole step.
    cdef int i, j
    cdef double step, gain = 0
    cdef const double *sums
    for j in range(s.levels):
        sums = s.kept_level_sums + j * level_width(s)
        step = sums[0]
        for i in range(n):
            step += sums[2 + s.free[i]] * s.step[i]
        step /= level_pivot(sums, damping)
        gain += step * sums[0]
        s.trial[j - s.levels] += share * step
    return gain
