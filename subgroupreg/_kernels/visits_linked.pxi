# Repeated outcomes with a link: a random intercept, by adaptive Gauss-Hermite quadrature.
#
# A visit's columns are its presence, its outcome, the one-group linear predictor, the
# regressors, and those of the nuisances. The nodes count as fixed in the derivatives.
# Without a random intercept there is one node, and a patient's visits are independent.

cdef enum:
    SPREAD = 3  # beside MEAN, VARIANCE and SHAPE: the intercept's standard deviation


cdef inline double intercept_sd(Mix *s, const double *theta) noexcept nogil:
    return theta[s.at_root] if s.random else 0


cdef void visit_rows(Mix *s, const double *theta, int k, int j) noexcept nogil:
    # What the nodes share; the linear predictor goes to s.whitened.
    cdef int c, d = s.p + s.q
    s.stride = s.rows
    prepare_rows(s, theta, visit(s, j, 1), visit(s, j, 3 + d))
    copy(s.whitened, visit(s, j, 2), s.count)
    for c in range(d):
        add_scaled(s.whitened, theta[coefficient_of(s, k, c)], visit(s, j, 3 + c), s.count)


cdef void node_rows(Mix *s, const double *theta, int k, int j, double node) noexcept nogil:
    # Leaves the intercept, in its own units, and then the log-density in s.scratch.
    cdef int n = s.count
    cdef double *eta = s.scratch + 2 * BLOCK
    copy(s.scratch, s.modes + 2 * k * BLOCK, n)
    add_scaled(s.scratch, node, s.modes + (2 * k + 1) * BLOCK, n)
    copy(eta, s.whitened, n)
    add_scaled(eta, intercept_sd(s, theta), s.scratch, n)
    family_rows(s, theta, k, visit(s, j, 1), eta, s.scratch + BLOCK, s.raw)


cdef void find_modes(Mix *s, const double *theta, int k) noexcept nogil:
    # Each patient's likeliest intercept, and then the spread about it.
    cdef int n = s.count, i, j, _
    cdef double sd = intercept_sd(s, theta), longest = 1.5 / max(fabs(sd), 1e-3), step
    cdef double *mode = s.modes + 2 * k * BLOCK
    cdef double *spread = mode + BLOCK
    cdef double *slope = s.pulls
    cdef double *bend = s.pulls + BLOCK
    clear(mode, 2 * BLOCK)
    for _ in range(50):
        clear(s.pulls, 2 * BLOCK)
        for j in range(s.visits):
            visit_rows(s, theta, k, j)
            node_rows(s, theta, k, j, 0)
            add_product(slope, sd, visit(s, j, 0), s.raw + D_E * BLOCK, n)
            add_product(bend, -sd * sd, visit(s, j, 0), s.raw + D_EE * BLOCK, n)
        for i in range(n):
            spread[i] = 1 / sqrt(1 + bend[i])
            slope[i] = (slope[i] - mode[i]) * spread[i]
            step = slope[i] * spread[i]
            mode[i] += longest if step > longest else -longest if step < -longest else step
        if dot(slope, slope, n) < 1e-6:
            break


cdef void linked_visits_density(Mix *s, const double *theta, int k) noexcept nogil:
    # Also leaves each node's share of the integral.
    cdef int n = s.count, i, j, node
    cdef double z, x, log_weight
    cdef const double *mode = s.modes + 2 * k * BLOCK
    cdef double *logs = s.node_scores
    cdef double *out
    find_modes(s, theta, k)
    for node in range(s.nodes):
        out = logs + node * BLOCK
        x = s.rule[2 * node]
        log_weight = s.rule[2 * node + 1]
        for i in range(n):
            z = mode[i] + x * mode[BLOCK + i]
            out[i] = log_weight + 0.5 * (x * x - z * z)
    for j in range(s.visits):
        visit_rows(s, theta, k, j)
        for node in range(s.nodes):
            node_rows(s, theta, k, j, s.rule[2 * node])
            add_product(logs + node * BLOCK, 1, visit(s, j, 0), s.scratch + BLOCK, n)
    out = s.log_density + k * BLOCK
    softmax(n, s.nodes, logs, s.node_shares + k * s.nodes * BLOCK, out, s.scratch)
    for i in range(n):
        out[i] += vlog(mode[BLOCK + i] / s.scratch[i])


cdef int linked_terms(Mix *s, int k) noexcept nogil:
    # Each moves one kind (a), through a visit's column (b).
    cdef int d = s.p + s.q, count = d + 2 * s.cuts, c
    for c in range(d):
        s.terms[c] = Term(MEAN, 3 + c, coefficient_of(s, k, c), 1)
    for c in range(2 * s.cuts):
        s.terms[d + c] = Term(VARIANCE + c // s.cuts, 5 + d + c, s.at_scale + c % s.cuts, 1)
    if s.family == NEGBIN:
        s.terms[count] = Term(VARIANCE, 0, s.at_extra, 1)
        count += 1
    if s.random:
        s.terms[count] = Term(SPREAD, 0, s.at_root, 1)
        count += 1
    return count


cdef void add_node(Mix *s, int terms, int j, int node, const double *share) noexcept nogil:
    # To the node's scores, and to the visit's mean second derivatives in s.overlaps.
    cdef int n = s.count, a, b, u
    cdef Term *term
    cdef double *moved = s.scratch + BLOCK
    cdef double *by_spread = s.scratch + 2 * BLOCK
    multiply(by_spread, s.raw + D_E * BLOCK, s.scratch, n)
    for u in range(terms):
        term = s.terms + u
        add_product(
            s.node_scores + (node * s.size + term.parameter) * BLOCK, 1,
            by_spread if term.a == SPREAD else s.raw + term.a * BLOCK, visit(s, j, term.b), n,
        )
    multiply(moved, share, s.scratch, n)
    for b in range(s.kinds):
        for a in range(b + 1):
            add_product(triangle(s.overlaps, a, b), 1, share, triangle(s.raw + D_EE * BLOCK, a, b), n)
        add_product(triangle(s.overlaps, b, SPREAD), 1, moved, triangle(s.raw + D_EE * BLOCK, MEAN, b), n)
    multiply(by_spread, moved, s.scratch, n)
    add_product(triangle(s.overlaps, SPREAD, SPREAD), 1, by_spread, s.raw + D_EE * BLOCK, n)


cdef void linked_visits_derivatives(
    Mix *s, const double *theta, int k, const double *mass, double *scores,
) noexcept nogil:
    # A missed visit's columns that multiply parameters are zero, so it adds nothing.
    cdef int n = s.count, terms = linked_terms(s, k), j, node, u, v
    cdef const double *shares = s.node_shares + k * s.nodes * BLOCK
    cdef double *work = s.scratch + BLOCK
    cdef double *own_scores
    cdef Term *x
    cdef Term *y
    clear(s.node_scores, s.nodes * s.size * BLOCK)
    for j in range(s.visits):
        visit_rows(s, theta, k, j)
        clear(s.overlaps, pair_slot(0, SPREAD + 1) * BLOCK)
        for node in range(s.nodes):
            node_rows(s, theta, k, j, s.rule[2 * node])
            add_node(s, terms, j, node, shares + node * BLOCK)
        multiply(s.pulls, mass, visit(s, j, 0), n)
        for u in range(terms):
            x = s.terms + u
            multiply(s.scratch, s.pulls, visit(s, j, x.b), n)
            for v in range(u, terms):
                y = s.terms + v
                if v == u or y.a != s.terms[v - 1].a:
                    multiply(work, s.scratch, triangle(s.overlaps, x.a, y.a), n)
                add_entry(s, x.parameter, y.parameter, dot(work, visit(s, j, y.b), n), u != v)
    for node in range(s.nodes):
        for u in range(s.at_member):
            own_scores = s.node_scores + (node * s.size + u) * BLOCK
            add_product(scores + u * BLOCK, 1, shares + node * BLOCK, own_scores, n)
    for node in range(s.nodes):
        multiply(s.pulls, mass, shares + node * BLOCK, n)
        add_spread(s, s.node_scores + node * s.size * BLOCK, scores, s.pulls, k)
