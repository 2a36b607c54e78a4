# The mixing: one pass over the rows gives the posterior and what EM or Newton needs.

cdef enum:  # what a pass collects beside the objective
    VALUE
    MOMENTS
    CURVATURE
    COMPLETE_CURVATURE  # as if the subgroups were known: a step on it is one of EM
    LOGIT_CURVATURE  # of the membership model alone, for a given posterior


cdef void softmax(int n, int k, own values, own out, own top, own total) noexcept nogil:
    cdef int i, l
    copy(top, values, n)
    clear(total, n)
    for l in range(1, k):
        for i in range(n):
            top[i] = values[l * BLOCK + i] if values[l * BLOCK + i] > top[i] else top[i]
    for l in range(k):
        for i in range(n):
            out[l * BLOCK + i] = vexp(values[l * BLOCK + i] - top[i])
            total[i] += out[l * BLOCK + i]
    for i in range(n):
        total[i] = 1 / total[i]
    for l in range(k):
        for i in range(n):
            out[l * BLOCK + i] *= total[i]


cdef void mix_block(Mix *s, const double *theta, const double *given) noexcept nogil:
    # Bayes' rule on log_density, or the given posterior and its log-probability.
    cdef int n = s.count, i, j, k
    cdef double coefficient
    cdef const double *x
    cdef const double *weight = s.weight + s.start
    cdef double *logit
    cdef double *top = s.scratch
    cdef double *inverse = s.scratch + BLOCK
    cdef double *joint_top = s.scratch + 2 * BLOCK
    cdef double *joint_inverse = s.scratch + 3 * BLOCK
    for k in range(s.k - 1):
        logit = s.logit + k * BLOCK
        clear(logit, n)
        for j in range(s.m):
            x = column(s, 2 + s.p + s.q + j)
            coefficient = theta[s.at_member + k * s.m + j]
            for i in range(n):
                logit[i] += coefficient * x[i]
    softmax(n, s.k, s.logit, s.prior, top, inverse)

    if given:
        for i in range(n):
            top[i] = vlog(inverse[i]) - top[i]
        for k in range(s.k):
            x = given + k * s.rows + s.start
            logit = s.logit + k * BLOCK
            copy(s.posterior + k * BLOCK, x, n)
            for i in range(n):
                top[i] += x[i] * logit[i]
    else:
        for k in range(s.k - 1):
            x = s.logit + k * BLOCK
            logit = s.log_density + k * BLOCK
            for i in range(n):
                logit[i] += x[i]
        softmax(n, s.k, s.log_density, s.posterior, joint_top, joint_inverse)
        for i in range(n):
            top[i] = joint_top[i] - top[i] + vlog(inverse[i] / joint_inverse[i])
    s.value += dot(top, weight, n)
    for k in range(s.k):
        s.sizes[k] += dot(s.posterior + k * BLOCK, weight, n)


cdef inline double *first_of(Mix *s, int kind, int k) noexcept nogil:
    return s.first + (kind * (s.k + 1) + k) * BLOCK


cdef inline double *second_of(Mix *s, int kinds, int k) noexcept nogil:
    # kinds comes from pair_slot.
    return s.second + (kinds * (s.k + 1) + k) * BLOCK


cdef void weigh_derivatives(Mix *s, int k, bint mixed) noexcept nogil:
    # Posterior times the derivatives of the density, over the density; unless mixed,
    # those of its log.
    cdef int n = s.count, a, b
    cdef const double *posterior = s.posterior + k * BLOCK
    cdef const double *d = s.raw + k * DERIVATIVES * BLOCK
    cdef double *out
    for b in range(s.kinds):
        multiply(first_of(s, b, k), posterior, d + b * BLOCK, n)
        for a in range(b + 1):
            out = second_of(s, pair_slot(a, b), k)
            multiply(out, posterior, d + (D_EE + pair_slot(a, b)) * BLOCK, n)
            if mixed:
                add_product(out, 1, first_of(s, b, k), d + a * BLOCK, n)


cdef void block_scores(Mix *s, int collect) noexcept nogil:
    # Each row's derivatives by every component's logit, mean and variance.
    cdef int n = s.count, i, k, kind
    cdef double *total
    cdef double *part
    for k in range(s.k - 1):
        part = first_of(s, LOGIT, k)
        for i in range(n):
            part[i] = s.posterior[k * BLOCK + i] - s.prior[k * BLOCK + i]
    if collect != CURVATURE and collect != COMPLETE_CURVATURE:
        return
    for k in range(s.k):
        if s.family != GAUSSIAN:
            weigh_derivatives(s, k, collect == CURVATURE)
            continue
        component_derivatives(
            n, s.df, s.posterior + k * BLOCK, s.resid + k * BLOCK,
            s.precision + k * BLOCK, s.tail + k * BLOCK,
            first_of(s, MEAN, k), first_of(s, VARIANCE, k),
            second_of(s, 0, k), second_of(s, 1, k), second_of(s, 2, k),
        )
    for kind in range(s.kinds + pair_slot(0, s.kinds)):
        part = first_of(s, kind, 0) if kind < s.kinds else second_of(s, kind - s.kinds, 0)
        total = part + s.k * BLOCK
        copy(total, part, n)
        for k in range(1, s.k):
            for i in range(n):
                total[i] += part[k * BLOCK + i]


cdef void add_gradient(Mix *s, int lowest_kind) noexcept nogil:
    cdef int n = s.count, i, j, c
    cdef Channel *a
    cdef const double *score
    cdef const double *weight = s.weight + s.start
    cdef double *weighted = s.scratch
    for c in range(s.n_channels):
        a = s.channels + c
        if a.kind < lowest_kind:
            continue
        score = first_of(s, a.kind, a.component)
        for i in range(n):
            weighted[i] = weight[i] * score[i]
        for j in range(a.width):
            s.gradient[a.offset + j] += dot(weighted, column(s, a.column + j), n)


cdef inline bint channels_meet(Mix *s, Channel *a, Channel *b) noexcept nogil:
    return a.component == b.component or max(a.component, b.component) == s.k


cdef void pair_curvature(Mix *s, Channel *a, Channel *b, bint known, own out) noexcept nogil:
    # Each row's second derivative by what channels a and b move; a.kind <= b.kind.
    cdef int n = s.count, i, k = min(a.component, b.component)
    cdef bint meet = channels_meet(s, a, b)
    cdef const double *u = first_of(s, a.kind, a.component)
    cdef const double *v = first_of(s, b.kind, b.component)
    cdef const double *joint
    if b.kind == LOGIT:
        v = s.posterior + b.component * BLOCK
        joint = first_of(s, a.kind, k)
    else:
        joint = second_of(s, pair_slot(a.kind, b.kind), k)
    if a.kind == LOGIT:
        u = s.posterior + a.component * BLOCK

    if known and a.kind == LOGIT:
        joint = s.prior + k * BLOCK
        for i in range(n):
            out[i] = -joint[i] if meet else 0
    elif known:
        copy(out, joint, n)
    elif meet:
        for i in range(n):
            out[i] = joint[i] - u[i] * v[i]
    else:
        for i in range(n):
            out[i] = -u[i] * v[i]
    if a.kind == LOGIT:
        u = s.prior + a.component * BLOCK
        v = s.prior + b.component * BLOCK
        for i in range(n):
            out[i] += u[i] * v[i]
    u = s.weight + s.start
    for i in range(n):
        out[i] *= u[i]


cdef inline void add_entry(Mix *s, int j, int l, double value, bint crossed) noexcept nogil:
    # A cut acts through two channels, whose cross term reaches the diagonal from both sides.
    s.hessian[min(j, l) * s.size + max(j, l)] += 2 * value if crossed and j == l else value


cdef void add_hessian(Mix *s, int collect) noexcept nogil:
    # Fills the upper triangle.
    cdef int n = s.count, i, j, l, c, d
    cdef Channel *a
    cdef Channel *b
    cdef const double *x
    cdef double value
    cdef bint known = collect != CURVATURE
    cdef double *curvature = s.scratch
    cdef double *weighted = s.scratch + BLOCK
    for c in range(s.n_channels):
        a = s.channels + c
        if collect == LOGIT_CURVATURE and a.kind != LOGIT:
            continue
        for d in range(c, s.n_channels):
            b = s.channels + d
            if known and a.kind != LOGIT and (b.kind == LOGIT or not channels_meet(s, a, b)):
                continue
            pair_curvature(s, a, b, known, curvature)
            if suits_blas(s, a.width, b.width) and (c == d or a.offset + a.width <= b.offset):
                add_products(
                    s, curvature, a.column, a.width, b.column, b.width,
                    s.hessian + a.offset * s.size + b.offset, s.size, c == d,
                )
                continue
            for j in range(a.width):
                x = column(s, a.column + j)
                for i in range(n):
                    weighted[i] = curvature[i] * x[i]
                for l in range(j if c == d else 0, b.width):
                    value = dot(weighted, column(s, b.column + l), n)
                    add_entry(s, a.offset + j, b.offset + l, value, c != d)


cdef void penalise_membership(Mix *s, const double *theta) noexcept nogil:
    # A ridge on the sum-to-zero slopes, so that the reference does not matter.
    cdef int j, k, l, at
    cdef double mean
    if s.ridge == 0:
        return
    for j in range(s.member_intercept, s.m):
        mean = 0
        for k in range(s.k - 1):
            mean += theta[s.at_member + k * s.m + j] / s.k
        for k in range(s.k - 1):
            at = s.at_member + k * s.m + j
            s.value -= 0.5 * s.ridge * theta[at] * (theta[at] - mean)
            s.gradient[at] -= s.ridge * (theta[at] - mean)
            for l in range(k, s.k - 1):
                s.hessian[at * s.size + at + (l - k) * s.m] -= s.ridge * (
                    (l == k) - 1.0 / s.k
                )


cdef void penalise_coefficients(Mix *s, const double *theta) noexcept nogil:
    cdef int n = s.at_scale, j, l
    cdef const double *precision = s.coefficient_prior
    cdef const double *mean = precision + n * n
    cdef double pull
    for j in range(n):
        pull = 0
        for l in range(n):
            pull += precision[j * n + l] * (theta[l] - mean[l])
        s.value -= 0.5 * pull * (theta[j] - mean[j])
        s.gradient[j] -= pull
        for l in range(j, n):
            s.hessian[j * s.size + l] -= precision[j * n + l]
