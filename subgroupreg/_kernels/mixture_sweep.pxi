# One pass over all the rows.

cdef inline void block_density(Mix *s, const double *theta) noexcept nogil:
    if s.visits:
        patient_density(s, theta)
    elif s.family == GAUSSIAN:
        component_density(s, theta)
    else:
        family_density(s, theta)


cdef void begin_pass(Mix *s, const double *theta, int collect) noexcept nogil:
    cdef bint coarse = collect == COMPLETE_CURVATURE
    rewind(s)
    prepare_family(s, theta)
    s.nodes = s.coarse_nodes if coarse else s.fine_nodes
    s.rule = s.rules + 2 * s.fine_nodes * coarse


cdef void sweep(Mix *s, const double *theta, int collect, double *posterior) noexcept nogil:
    # posterior, if not NULL, is read under LOGIT_CURVATURE and written otherwise.
    cdef int k
    cdef bint given = collect == LOGIT_CURVATURE
    begin_pass(s, theta, collect)
    clear(s.sizes, s.k)
    clear(s.gradient, s.size)
    clear(s.level_sums, s.levels * level_width(s))
    if collect == MOMENTS:
        clear(s.moments, s.k * moment_size(s))
    elif collect != VALUE:
        clear(s.hessian, s.size * s.size)
    while next_block(s):
        if not given:
            block_density(s, theta)
        mix_block(s, theta, posterior if given else NULL)
        if posterior and not given:
            for k in range(s.k):
                copy(posterior + k * s.rows + s.start, s.posterior + k * BLOCK, s.count)
        if collect == VALUE:
            continue
        if s.visits and not given:
            patient_derivatives(s, theta, collect == CURVATURE)
            continue
        block_scores(s, collect)
        add_gradient(s, LOGIT if collect == MOMENTS or given else MEAN)
        if collect == MOMENTS:
            component_moments(s)
        else:
            add_hessian(s, collect)
        if s.levels and collect == MOMENTS:
            level_moments(s)
        elif s.levels and not given:
            level_derivatives(s, collect != CURVATURE)
    s.loglik = s.value
    penalise_membership(s, theta)
    if not given:
        penalise_variances(s, theta)
        if s.coefficient_prior:
            penalise_coefficients(s, theta)
