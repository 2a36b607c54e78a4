# Repeated measures. A row of the engine is then a patient, whose columns go on with those
# of each visit, and who has one subgroup.

cdef inline const double *visit(Mix *s, int slot, int j) noexcept nogil:
    return column(s, s.at_visits + slot * s.visit_width + j)


cdef inline bint moves(Mix *s, int k, int j) noexcept nogil:
    # Whether parameter j can move component k's density; k = -1 is the whole mixture.
    if k < 0:
        return True
    return j < s.p or s.p + k * s.q <= j < s.p + (k + 1) * s.q or s.at_scale <= j < s.at_member


cdef void add_spread(
    Mix *s, double *scores, const double *mean, const double *mass, int k,
) noexcept nogil:
    # The information that is missing (Louis 1982): the scores' spread about their mean.
    cdef int n = s.count, j, l
    for j in range(s.size):
        if moves(s, k, j):
            add_scaled(scores + j * BLOCK, -1, mean + j * BLOCK, n)
            multiply(s.scratch, mass, scores + j * BLOCK, n)
            for l in range(j + 1):
                if moves(s, k, l):
                    s.hessian[l * s.size + j] += dot(s.scratch, scores + l * BLOCK, n)


include "visits_normal.pxi"
include "visits_linked.pxi"


cdef void patient_density(Mix *s, const double *theta) noexcept nogil:
    cdef int k
    listen(s, 20.0 * s.count * s.k * s.visits * s.visit_width * max(s.nodes, 1))
    for k in range(s.k):
        if s.family == GAUSSIAN:
            normal_visits_density(s, theta, k)
        else:
            linked_visits_density(s, theta, k)


cdef void patient_derivatives(Mix *s, const double *theta, bint exact) noexcept nogil:
    # Adds to the gradient and Hessian, and leaves each patient's scores after the components'.
    cdef int n = s.count, j, k, l
    cdef const double *weight = s.weight + s.start
    cdef double *mass = s.scratch + 3 * BLOCK
    cdef double *mean = s.patient_scores + s.k * s.size * BLOCK
    cdef double *scores
    cdef double *out
    clear(s.patient_scores, (s.k + 1) * s.size * BLOCK)
    for k in range(s.k):
        scores = s.patient_scores + k * s.size * BLOCK
        multiply(mass, weight, s.posterior + k * BLOCK, n)
        if s.family == GAUSSIAN:
            normal_visits_derivatives(s, theta, k, mass, scores, exact)
        else:
            linked_visits_derivatives(s, theta, k, mass, scores)
        for l in range(s.k - 1):
            for j in range(s.m):
                out = scores + (s.at_member + l * s.m + j) * BLOCK
                add_scaled(out, k == l, column(s, 2 + s.p + s.q + j), n)
                add_product(out, -1, s.prior + l * BLOCK, column(s, 2 + s.p + s.q + j), n)
        for j in range(s.size):
            add_product(mean + j * BLOCK, 1, s.posterior + k * BLOCK, scores + j * BLOCK, n)
    for j in range(s.size):
        s.gradient[j] += dot(weight, mean + j * BLOCK, n)
    add_hessian(s, LOGIT_CURVATURE)
    for k in range(s.k if exact and s.k > 1 else 0):
        multiply(mass, weight, s.posterior + k * BLOCK, n)
        add_spread(s, s.patient_scores + k * s.size * BLOCK, mean, mass, -1)
