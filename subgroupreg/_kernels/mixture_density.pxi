# The component density: a normal or Student t regression. The mixing code sees
# only log_density and the derivatives in first and second.

cdef void component_density(Mix *s, const double *theta) noexcept nogil:
    cdef int n = s.count, i, j, k
    cdef double coefficient, scale, extra, constant, variance, spread, df = s.df
    cdef const double *x
    cdef const double *exposure = column(s, 1)
    cdef double *common = s.scratch
    cdef double *resid
    cdef double *precision
    cdef double *tail
    cdef double *out

    copy(common, s.outcome + s.start, n)
    for j in range(s.p):
        x = column(s, 2 + j)
        coefficient = theta[j]
        for i in range(n):
            common[i] -= coefficient * x[i]
    if s.levels:
        add_levels(s, theta, -1, common)

    for k in range(s.k):
        resid = s.resid + k * BLOCK
        precision = s.precision + k * BLOCK
        tail = s.tail + k * BLOCK
        out = s.log_density + k * BLOCK
        copy(resid, common, n)
        for j in range(s.q):
            x = column(s, 2 + s.p + j)
            coefficient = theta[s.p + k * s.q + j]
            for i in range(n):
                resid[i] -= coefficient * x[i]

        scale = theta[scale_of(s, k)]
        extra = theta[s.at_extra + k] if s.structure == RANDOM else 0
        if df > 0:
            constant = s.density_constant - 0.5 * log(scale)
            spread = 1 / scale
            for i in range(n):
                variance = 1 + resid[i] * resid[i] * (spread / df)
                precision[i] = spread
                tail[i] = (1 + 1 / df) / variance
                out[i] = constant - 0.5 * (df + 1) * vlog(variance)
        elif extra > 0:
            constant = s.density_constant
            for i in range(n):
                variance = scale + extra * exposure[i]
                precision[i] = 1 / variance
                out[i] = constant - 0.5 * (
                    vlog(variance) + resid[i] * resid[i] * precision[i]
                )
        else:
            constant = s.density_constant - 0.5 * log(scale)
            spread = 1 / scale
            for i in range(n):
                precision[i] = spread
                out[i] = constant - 0.5 * spread * resid[i] * resid[i]


cdef void component_derivatives(
    int n, double df, own posterior, own resid, own precision, own tail,
    own by_mean, own by_variance, own mean_mean, own mean_variance, own variance_variance,
) noexcept nogil:
    # Posterior times the first and second derivatives of the density, over the density.
    cdef int i
    cdef double bend = 1 / (df + 1) if df > 0 else 0
    cdef double e, u, g, h, mean, variance
    for i in range(n):
        h = precision[i]
        u = tail[i]
        e = resid[i] * h
        g = bend * u * u * e * e
        mean = u * e
        variance = 0.5 * (mean * e - h)
        by_mean[i] = posterior[i] * mean
        by_variance[i] = posterior[i] * variance
        mean_mean[i] = posterior[i] * (mean * mean - u * h + 2 * g)
        mean_variance[i] = posterior[i] * (mean * variance - mean * h + g * e)
        variance_variance[i] = posterior[i] * (
            variance * variance + 0.5 * (g * e * e + h * h) - mean * e * h
        )


cdef inline int moment_size(Mix *s) noexcept nogil:
    # Two Gram matrices of (shared, varying, residual) and three sums.
    return 2 * (s.p + s.q + 1) * (s.p + s.q + 1) + 3


cdef void component_moments(Mix *s) noexcept nogil:
    # Adds the block's sufficient statistics. Under RANDOM the weights are
    # posterior / variance^2, without and with the squared exposure.
    cdef int n = s.count, d = s.p + s.q + 1, i, j, l, k, part
    cdef bint random = s.structure == RANDOM, wide = suits_blas(s, d - 1, d - 1)
    cdef const double *weight = s.weight + s.start
    cdef const double *exposure = column(s, 1)
    cdef const double *x
    cdef double *mass = s.scratch
    cdef double *weighted = s.scratch + BLOCK
    cdef double *resid
    cdef double *factor
    cdef double *posterior
    cdef double *gram
    cdef double *sums
    for k in range(s.k):
        resid = s.resid + k * BLOCK
        posterior = s.posterior + k * BLOCK
        sums = s.moments + k * moment_size(s) + 2 * d * d
        for i in range(n):
            mass[i] = weight[i] * posterior[i]
        factor = (s.precision if random else s.tail) + k * BLOCK
        if random:
            for i in range(n):
                weighted[i] = 1 if exposure[i] > 0 else 0
            sums[2] += dot(mass, weighted, n)
            sums[0] += dot(mass, factor, n)
            for i in range(n):
                mass[i] *= factor[i]
            sums[1] += dot(mass, exposure, n)
        for part in range(1 + random):
            gram = s.moments + k * moment_size(s) + part * d * d
            x = exposure if part else factor
            for i in range(n):
                mass[i] *= x[i]
            if wide:
                add_products(s, mass, 2, d - 1, 2, d - 1, gram, d, True)
            for j in range(d):
                x = column(s, 2 + j) if j < d - 1 else resid
                for i in range(n):
                    weighted[i] = mass[i] * x[i]
                for l in range(j, 0 if wide else d - 1):
                    gram[j * d + l] += dot(weighted, column(s, 2 + l), n)
                gram[j * d + d - 1] += dot(weighted, resid, n)


cdef inline int coefficient_of(Mix *s, int k, int j) noexcept nogil:
    return j if j < s.p else j + k * s.q


cdef double moved_squares(Mix *s, const double *gram, int k) noexcept nogil:
    # The weighted residual sum of squares once the coefficients move by s.step.
    cdef int d = s.p + s.q + 1, j, l
    cdef double total = gram[d * d - 1], move
    for j in range(d - 1):
        move = s.step[coefficient_of(s, k, j)]
        total += move * (move * gram[j * d + j] - 2 * gram[j * d + d - 1])
        for l in range(j + 1, d - 1):
            total += 2 * move * gram[j * d + l] * s.step[coefficient_of(s, k, l)]
    return max(total, 0)


cdef bint update_components(Mix *s, double *theta) noexcept nogil:
    # Weighted least squares, then the variances given the new coefficients.
    # Each raises the expected log-likelihood. False once a variance is gone.
    cdef int d = s.p + s.q + 1, size = s.at_scale, j, l, k, row
    cdef double plain, exposed, value, total = 0, squares = 0, extra
    cdef double *gram
    cdef double *sums
    clear(s.factor, size * size)
    clear(s.step, size)
    for k in range(s.k):
        gram = s.moments + k * moment_size(s)
        plain = 1 / theta[scale_of(s, k)]
        exposed = 0
        if s.structure == RANDOM:
            plain = theta[s.at_scale]
            exposed = theta[s.at_extra + k]
        for j in range(d - 1):
            row = coefficient_of(s, k, j)
            for l in range(j, d):
                value = plain * gram[j * d + l] + exposed * gram[(d + j) * d + l]
                if l < d - 1:
                    s.factor[row * size + coefficient_of(s, k, l)] += value
                else:
                    s.step[row] += value
    if s.coefficient_prior:
        for j in range(size):
            # An EM sweep leaves only the prior's pull in this part of the gradient.
            s.step[j] += s.gradient[j]
            for l in range(j, size):
                s.factor[j * size + l] += s.coefficient_prior[j * size + l]
    for j in range(size):
        # Holds still what an emptied component cannot determine.
        s.factor[j * size + j] += 1e-10 * (1 + s.factor[j * size + j])
    if not solve(s.factor, s.step, size):
        return False
    for j in range(size):
        theta[j] += s.step[j]
    update_levels(s, theta)

    for k in range(s.k):
        gram = s.moments + k * moment_size(s)
        sums = gram + 2 * d * d
        value = moved_squares(s, gram, k)
        if s.structure == UNEQUAL:
            theta[s.at_scale + k] = (value + 2 * s.lam * s.reference) / (
                s.sizes[k] + 2 * s.lam
            )
        elif s.structure == RANDOM:
            value -= sums[0]
            extra = theta[s.at_extra + k]
            if sums[2] > 1e-8:
                extra += extra * extra * (
                    moved_squares(s, gram + d * d, k) - sums[1]
                ) / sums[2]
                theta[s.at_extra + k] = max(extra, 0)
        squares += value
        total += s.sizes[k]
    if s.structure == EQUAL:
        theta[s.at_scale] = squares / total
    elif s.structure == RANDOM:
        theta[s.at_scale] += theta[s.at_scale] * theta[s.at_scale] * squares / total
    return has_variance(s, theta)


cdef bint has_variance(Mix *s, const double *theta) noexcept nogil:
    cdef int j
    for j in range(s.at_scale, s.at_extra):
        if not theta[j] > VARIANCE_FLOOR:
            return False
    return True


cdef void penalise_variances(Mix *s, const double *theta) noexcept nogil:
    # The penalty of Shen, Wang and He, less its maximum.
    cdef int j
    cdef double ratio
    if s.structure != UNEQUAL or s.lam == 0:
        return
    for j in range(s.at_scale, s.at_extra):
        ratio = s.reference / theta[j]
        s.value -= s.lam * (ratio - log(ratio) - 1)
        s.gradient[j] += s.lam * (ratio - 1) / theta[j]
        s.hessian[j * s.size + j] += s.lam * (1 - 2 * ratio) / (theta[j] * theta[j])
