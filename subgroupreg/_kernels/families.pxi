# The densities beside the Gaussian. Each gives, for a block of rows, the log-density
# and its derivatives by the linear predictor and by up to two nuisances, a and b.
# Terms that no parameter moves are left to the caller.

cdef enum:  # the rows of a block of derivatives
    D_E
    D_A
    D_B
    D_EE
    D_EA
    D_AA
    D_EB
    D_AB
    D_BB
    DERIVATIVES

cdef enum:
    COUNT_TABLE = 64


cdef inline int pair_slot(int first, int second) noexcept nogil:
    # Where the derivative by two kinds, first <= second, lies after D_EE.
    return second * (second + 1) // 2 + first


cdef void binomial_rows(int n, const double *y, own eta, own out, own d) noexcept nogil:
    cdef int i
    cdef double small, chance
    for i in range(n):
        small = vexp(-fabs(eta[i]))
        chance = (1 if eta[i] > 0 else small) / (1 + small)
        out[i] = y[i] * eta[i] - (eta[i] if eta[i] > 0 else 0) - vlog(1 + small)
        d[D_E * BLOCK + i] = y[i] - chance
        d[D_EE * BLOCK + i] = -chance * (1 - chance)


cdef inline double rate_of(double eta) noexcept nogil:
    return vexp(eta if eta < 100 else 100)


cdef void poisson_rows(int n, const double *y, own eta, own out, own d) noexcept nogil:
    cdef int i
    cdef double mean
    for i in range(n):
        mean = rate_of(eta[i])
        out[i] = y[i] * (eta[i] if eta[i] < 100 else 100) - mean
        d[D_E * BLOCK + i] = y[i] - mean
        d[D_EE * BLOCK + i] = -mean


cdef void negbin_rows(
    int n, const double *y, own eta, double alpha, own counted, own out, own d,
) noexcept nogil:
    # The variance is mean + alpha mean^2. counted comes from count_terms.
    cdef int i
    cdef double mean, x, damp
    cdef LogRatio g
    for i in range(n):
        mean = rate_of(eta[i])
        x = alpha * mean
        g = log_ratio(x)
        damp = 1 / (1 + x)
        out[i] = counted[i] + y[i] * ((eta[i] if eta[i] < 100 else 100) - x * g.value) - mean * g.value
        d[D_E * BLOCK + i] = (y[i] - mean) * damp
        d[D_EE * BLOCK + i] = -mean * (1 + alpha * y[i]) * damp * damp
        d[D_EA * BLOCK + i] = -mean * (y[i] - mean) * damp * damp
        d[D_A * BLOCK + i] = counted[BLOCK + i] - mean * (y[i] * damp + mean * g.slope)
        d[D_AA * BLOCK + i] = counted[2 * BLOCK + i] + mean * mean * (y[i] * damp * damp - mean * g.bend)


cdef void tabulate_counts(double alpha, double *table) noexcept nogil:
    # The sum of log(1 + j alpha) over j < y, and its two derivatives, for small y.
    cdef int j
    cdef double share
    clear(table, 3)
    for j in range(COUNT_TABLE):
        share = j / (1 + j * alpha)
        table[3 * j + 3] = table[3 * j] + log1p(j * alpha)
        table[3 * j + 4] = table[3 * j + 1] + share
        table[3 * j + 5] = table[3 * j + 2] - share * share


cdef inline void add_count_integral(double y, double alpha, double sign, double *out) noexcept nogil:
    # The Euler-Maclaurin form of that sum, up to a constant.
    cdef double x = alpha * y, damp = 1 / (1 + x)
    cdef LogRatio g = log_ratio(x)
    out[0] += sign * (y * ((1 + x) * g.value - 1) - 0.5 * x * g.value + alpha * damp / 12)
    out[BLOCK] += sign * (y * y * (g.value + (1 + x) * g.slope) - 0.5 * y * damp + damp * damp / 12)
    out[2 * BLOCK] += sign * y * (
        y * y * (2 * g.slope + (1 + x) * g.bend) + damp * damp * (0.5 * y - damp / 6)
    )


cdef void count_terms(int n, const double *y, double alpha, const double *table, double *out) noexcept nogil:
    cdef int i, j, at
    for i in range(n):
        at = <int>min(y[i], <double>COUNT_TABLE)
        for j in range(3):
            out[j * BLOCK + i] = table[3 * at + j]
        if y[i] > COUNT_TABLE:
            add_count_integral(y[i], alpha, 1, out + i)
            add_count_integral(COUNT_TABLE, alpha, -1, out + i)


cdef void ordinal_rows(
    int n, const double *y, own eta, own a, own b, own gap, own out, own d,
) noexcept nogil:
    # The category lies between the cuts a and a + b; y is 0 for the lowest, 2 for the
    # highest and 1 between. Its logistic probability is a product of three terms, of
    # which gap holds the one in b alone.
    cdef int i
    cdef double has_upper, has_lower, upper, lower, high, low, over, under, bend
    for i in range(n):
        has_upper = 1 if y[i] < 1.5 else 0
        has_lower = 1 if y[i] > 0.5 else 0
        upper = a[i] + b[i] - eta[i]
        lower = eta[i] - a[i]
        high = vexp(-fabs(upper))
        low = vexp(-fabs(lower))
        over = has_upper * (high if upper > 0 else 1) / (1 + high)
        under = has_lower * (low if lower > 0 else 1) / (1 + low)
        out[i] = (
            has_upper * (upper if upper < 0 else 0) + has_lower * (lower if lower < 0 else 0)
            - vlog((1 + has_upper * high) * (1 + has_lower * low)) + gap[i]
        )
        bend = over * (1 - over) + under * (1 - under)
        d[D_E * BLOCK + i] = under - over
        d[D_A * BLOCK + i] = over - under
        d[D_B * BLOCK + i] = over + gap[BLOCK + i]
        d[D_EE * BLOCK + i] = d[D_AA * BLOCK + i] = -bend
        d[D_EA * BLOCK + i] = bend
        d[D_EB * BLOCK + i] = over * (1 - over)
        d[D_AB * BLOCK + i] = -over * (1 - over)
        d[D_BB * BLOCK + i] = gap[2 * BLOCK + i] - over * (1 - over)


cdef void gap_terms(int n, const double *y, own b, own out) noexcept nogil:
    cdef int i
    cdef double rest, slope
    for i in range(n):
        rest = (1 if y[i] == 1 else 0) * vexp(-b[i])
        slope = rest / (1 - rest)
        out[i] = vlog(1 - rest)
        out[BLOCK + i] = slope
        out[2 * BLOCK + i] = -slope * (1 + slope)


cdef void survival_rows(
    int n, const double *y, own eta, own a, own b, own log_b, own out, own d,
) noexcept nogil:
    # y marks an event, a is the cumulative baseline hazard, and b the hazard's multiplier.
    cdef int i
    cdef double rate, slope
    for i in range(n):
        rate = rate_of(eta[i])
        slope = y[i] / b[i]
        out[i] = y[i] * ((eta[i] if eta[i] < 100 else 100) + log_b[i]) - a[i] * rate
        d[D_E * BLOCK + i] = y[i] - a[i] * rate
        d[D_EE * BLOCK + i] = -a[i] * rate
        d[D_A * BLOCK + i] = d[D_EA * BLOCK + i] = -rate
        d[D_B * BLOCK + i] = slope
        d[D_BB * BLOCK + i] = -slope * slope


cdef void student_rows(
    int n, const double *y, own eta, double scale, double u, own constant, own out, own d,
) noexcept nogil:
    # a is the squared scale, and b is u, one over the degrees of freedom.
    cdef int i
    cdef double h = 1 / scale, e, z, damp, tail, turn
    cdef double level = constant[0] - 0.5 * log(scale), slope = constant[1], bend = constant[2]
    cdef LogRatio g
    for i in range(n):
        e = (y[i] - eta[i]) * h
        z = e * (y[i] - eta[i])
        g = log_ratio(u * z)
        damp = 1 / (1 + u * z)
        tail = (1 + u) * damp
        turn = (1 - z) * damp * damp
        out[i] = level - 0.5 * (1 + u) * z * g.value
        d[D_E * BLOCK + i] = tail * e
        d[D_A * BLOCK + i] = 0.5 * h * (tail * z - 1)
        d[D_B * BLOCK + i] = slope - 0.5 * z * (g.value + (1 + u) * z * g.slope)
        d[D_EE * BLOCK + i] = -tail * h * (1 - u * z) * damp
        d[D_EA * BLOCK + i] = -tail * e * h * damp
        d[D_AA * BLOCK + i] = 0.5 * h * h * (1 - tail * z * (1 + damp))
        d[D_EB * BLOCK + i] = e * turn
        d[D_AB * BLOCK + i] = 0.5 * h * z * turn
        d[D_BB * BLOCK + i] = bend - 0.5 * z * z * (2 * g.slope + (1 + u) * z * g.bend)


cdef void student_constant(double u, double *out) noexcept nogil:
    # The log of the density's constant and its two derivatives by u: a series at 40 or
    # more degrees of freedom, reached by adding two at a time.
    cdef double grow = 1, v, t
    out[0] = -0.5 * log(2 * M_PI)
    out[1] = 0
    out[2] = 0
    t = 0
    while u / grow > 0.025:
        out[0] += 0.5 * (log1p(t * u) + log1p((t + 2) * u)) - log1p((t + 1) * u)
        out[1] += 0.5 * (t / (1 + t * u) + (t + 2) / (1 + (t + 2) * u)) - (t + 1) / (1 + (t + 1) * u)
        out[2] += ((t + 1) / (1 + (t + 1) * u)) ** 2 - 0.5 * (
            (t / (1 + t * u)) ** 2 + ((t + 2) / (1 + (t + 2) * u)) ** 2
        )
        t += 2
        grow = 1 + t * u
    v = u / grow
    cdef double slope = -0.25 + v * v * (0.125 - 0.25 * v * v), bend = v * (0.25 - v * v)
    out[0] += v * (-0.25 + v * v * (1.0 / 24 - 0.05 * v * v))
    out[1] += slope / (grow * grow)
    out[2] += (bend / grow - 2 * t * slope) / (grow * grow * grow)


cdef void prepare_family(Mix *s, const double *theta) noexcept nogil:
    # Once for each pass.
    if s.family == NEGBIN:
        tabulate_counts(theta[s.at_extra], s.count_table)
    elif s.family == STUDENT:
        student_constant(theta[s.at_extra], s.count_table)


cdef void prepare_rows(Mix *s, const double *theta, const double *y, const double *own_columns) noexcept nogil:
    # What all components share. own_columns are the fixed parts of a and b, and then the
    # columns that the cuts multiply in a and in b, a stride of s.stride apart.
    cdef int n = s.count, i, j, part
    cdef double *out
    cdef const double *x
    if s.family == NEGBIN:
        count_terms(n, y, theta[s.at_extra], s.count_table, s.nuisance + 2 * BLOCK)
    if s.family < ORDINAL:
        return
    for part in range(2):
        out = s.nuisance + part * BLOCK
        copy(out, own_columns + part * s.stride, n)
        for j in range(s.cuts):
            x = own_columns + (2 + part * s.cuts + j) * s.stride
            add_scaled(out, theta[s.at_scale + j], x, n)
    if s.family == ORDINAL:
        gap_terms(n, y, s.nuisance + BLOCK, s.nuisance + 2 * BLOCK)
    else:
        for i in range(n):
            s.nuisance[2 * BLOCK + i] = vlog(s.nuisance[BLOCK + i])


cdef void family_rows(
    Mix *s, const double *theta, int k, const double *y, double *eta, double *out, double *d,
) noexcept nogil:
    cdef int n = s.count
    cdef double *a = s.nuisance
    cdef double *b = s.nuisance + BLOCK
    cdef double *shared = s.nuisance + 2 * BLOCK
    if s.family == BINOMIAL:
        binomial_rows(n, y, eta, out, d)
    elif s.family == POISSON:
        poisson_rows(n, y, eta, out, d)
    elif s.family == NEGBIN:
        negbin_rows(n, y, eta, theta[s.at_extra], shared, out, d)
    elif s.family == ORDINAL:
        ordinal_rows(n, y, eta, a, b, shared, out, d)
    elif s.family == SURVIVAL:
        survival_rows(n, y, eta, a, b, shared, out, d)
    else:
        student_rows(n, y, eta, theta[scale_of(s, k)], theta[s.at_extra], s.count_table, out, d)


cdef void family_density(Mix *s, const double *theta) noexcept nogil:
    cdef int n = s.count, j, k
    cdef const double *y = s.outcome + s.start
    cdef double *common = s.scratch
    cdef double *eta = s.scratch + BLOCK
    s.stride = s.rows
    prepare_rows(s, theta, y, column(s, 2 + s.p + s.q + s.m))
    copy(common, column(s, 1), n)
    for j in range(s.p):
        add_scaled(common, theta[j], column(s, 2 + j), n)
    if s.levels:
        add_levels(s, theta, 1, common)
    for k in range(s.k):
        copy(eta, common, n)
        for j in range(s.q):
            add_scaled(eta, theta[s.p + k * s.q + j], column(s, 2 + s.p + j), n)
        family_rows(s, theta, k, y, eta, s.log_density + k * BLOCK, s.raw + k * DERIVATIVES * BLOCK)
