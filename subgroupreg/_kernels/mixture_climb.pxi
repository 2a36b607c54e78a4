# Whole EM and Newton loops.

# With a link, no coefficient moves further at once: far out, the likelihood is flat.
cdef double LONGEST_STEP = 1.5


cdef bint solve(double *matrix, double *vector, int n) noexcept nogil:
    # Cholesky on the upper triangle, in place; False unless positive definite.
    # LAPACK's locks would serialise the threads on matrices this small.
    cdef int i, j
    cdef double pivot, entry
    for i in range(n):
        pivot = matrix[i * n + i]
        if not pivot > 0:
            return False
        for j in range(i + 1, n):
            entry = matrix[i * n + j] / pivot
            add_scaled(matrix + j * n + j, -entry, matrix + i * n + j, n - j)
            vector[j] -= entry * vector[i]
    for i in range(n - 1, -1, -1):
        for j in range(i + 1, n):
            vector[i] -= matrix[i * n + j] * vector[j]
        vector[i] /= matrix[i * n + i]
    return True


cdef void weighted_gram(Mix *s, int first, int width, double *gram) noexcept nogil:
    # Adds to the upper triangle, for adjacent columns.
    cdef int i, j, l
    rewind(s)
    while next_block(s):
        for j in range(width):
            for i in range(s.count):
                s.scratch[i] = s.weight[s.start + i] * column(s, first + j)[i]
            for l in range(j, width):
                gram[j * width + l] += dot(s.scratch, column(s, first + l), s.count)


cdef void bound_membership(Mix *s, double *theta) noexcept nogil:
    # One step on a quadratic minorant of the multinomial logit, whose curvature
    # is (I - 11'/k) x (M'M/2 + ridge): it cannot overshoot and needs no Hessian.
    cdef int j, k, l
    for k in range(s.k - 1):
        for j in range(s.m * s.m):
            s.factor[j] = 0.5 * s.member_gram[j]
        for j in range(s.m):
            s.factor[j * s.m + j] += s.ridge + 1e-10
            s.step[j] = s.gradient[s.at_member + k * s.m + j]
            for l in range(s.k - 1):
                s.step[j] += s.gradient[s.at_member + l * s.m + j]
        if solve(s.factor, s.step, s.m):
            for j in range(s.m):
                theta[s.at_member + k * s.m + j] += s.step[j]


cdef bint run_em(Mix *s, double *theta, int iterations, bint hold_membership) noexcept nogil:
    cdef int _
    if s.family != GAUSSIAN or s.visits:
        # There is no closed M-step, so each iteration takes one Newton step of it.
        return iterations == 0 or run_newton(
            s, theta, 0, s.at_member if hold_membership else s.size, iterations, 0,
            COMPLETE_CURVATURE, NULL, &_,
        ) != COLLAPSED
    for _ in range(iterations):
        sweep(s, theta, MOMENTS, NULL)
        if s.interrupted or not update_components(s, theta):
            return False
        if not hold_membership:
            bound_membership(s, theta)
    return True


cdef inline bint at_zero(Mix *s, const double *theta, int j) noexcept nogil:
    return s.at_extra <= j < s.at_root and theta[j] <= 0


cdef double propose(Mix *s, const double *theta, int low, int high, double damping) noexcept nogil:
    # The damped Newton step on parameters low to high, into s.trial. Returns the
    # gradient times the step, or -1 where the damping is too weak for a maximum.
    cdef int n = 0, kept, i, j, at
    cdef double gain = 0, share = 1, curvature
    for j in range(low, high):
        if not (at_zero(s, theta, j) and s.kept_gradient[j] <= 0):
            s.free[n] = j
            n += 1
    while True:
        for i in range(n):
            at = s.free[i]
            s.step[i] = s.kept_gradient[at]
            for j in range(i, n):
                s.factor[i * n + j] = -s.kept_hessian[at * s.size + s.free[j]]
            curvature = fabs(s.factor[i * n + i])
            s.factor[i * n + i] += damping * (curvature + 0.01)
        if not (eliminate_levels(s, n, damping) and solve(s.factor, s.step, n)):
            return -1
        # An effect variance at zero that the step would push below stays there.
        kept = 0
        for i in range(n):
            if not (at_zero(s, theta, s.free[i]) and s.step[i] < 0):
                s.free[kept] = s.free[i]
                kept += 1
        if kept == n:
            break
        n = kept

    for i in range(n):
        at = s.free[i]
        gain += s.step[i] * s.kept_gradient[at]
        if s.at_scale <= at < s.at_extra and s.step[i] < -0.8 * theta[at]:
            share = min(share, -0.8 * theta[at] / s.step[i])
        if s.family > STUDENT and (at < s.at_scale or s.at_root <= at < s.at_member) and fabs(s.step[i]) > LONGEST_STEP:
            share = min(share, LONGEST_STEP / fabs(s.step[i]))
    copy_theta(s, s.trial, theta)
    gain += step_levels(s, n, damping, share)
    for i in range(n):
        at = s.free[i]
        s.trial[at] += share * s.step[i]
        if at_zero(s, s.trial, at):
            s.trial[at] = 0
    return gain


cdef int run_newton(
    Mix *s, double *theta, int low, int high, int maxiter, double tol,
    int collect, double *given, int *iterations,
) noexcept nogil:
    # Levenberg-Marquardt ascent. With a given posterior it fits the logit alone.
    cdef double damping = 1e-6, value = -INFINITY, gain
    cdef bint moved = True
    sweep(s, theta, collect, given)
    iterations[0] = 0
    while iterations[0] < maxiter and not s.interrupted:
        if moved:
            value = s.value
            copy(s.kept_gradient, s.gradient, s.size)
            copy(s.kept_hessian, s.hessian, s.size * s.size)
            copy(s.kept_level_sums, s.level_sums, s.levels * level_width(s))
        gain = propose(s, theta, low, high, damping)
        while not gain >= 0:
            damping = max(4 * damping, 1e-4)
            listen(s, <double>s.size * s.size * s.size)
            if damping > 1e12 or s.interrupted:
                return EXHAUSTED
            gain = propose(s, theta, low, high, damping)
        iterations[0] += 1
        if gain * (1 + 1e3 * damping) < tol:
            copy_theta(s, theta, s.trial)
            return CONVERGED

        sweep(s, s.trial, collect, given)
        moved = s.value >= value - 1e-14 * fabs(value)
        if s.nodes and gain < 1e-3:
            # Quadrature errs by more than the last steps gain, so the gradient alone leads them.
            moved = s.value >= value - 1e-3
        if not moved:
            damping = max(8 * damping, 1e-3)
            continue
        copy_theta(s, theta, s.trial)
        if not given and not has_variance(s, theta):
            return COLLAPSED
        if s.value - value > 0.25 * gain:
            damping = max(damping / 8, 1e-12)
    return EXHAUSTED
