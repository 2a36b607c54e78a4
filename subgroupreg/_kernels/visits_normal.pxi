# Repeated normal measurements: the exact likelihood of a linear mixed model.
#
# A patient's visits were rotated so that the random effects touch only the first
# ``rank`` of them. The others are independent, and were compressed to a triangle.
# The variance is a sum of terms, each made of two loadings. The loadings are those of
# the random effects, the personal effect, each error, and each column of the root.

cdef inline double *loading(Mix *s, int a, int j) noexcept nogil:
    return s.loadings + (a * s.rank + j) * BLOCK


cdef inline double *triangle(double *rows, int a, int b) noexcept nogil:
    return rows + pair_slot(min(a, b), max(a, b)) * BLOCK


cdef inline int root_loading(Mix *s, int c) noexcept nogil:
    return s.random + 1 + s.rank + c


cdef void whiten(Mix *s, double *rows, int count, double scale) noexcept nogil:
    # Solves by the root of the variance, whose diagonal holds reciprocals.
    cdef int n = s.count, i, j, l
    cdef double shrink = 1 / sqrt(scale)
    cdef double *row
    cdef const double *pivot
    for j in range(count):
        row = rows + j * BLOCK
        if j >= s.rank:
            for i in range(n):
                row[i] *= shrink
            continue
        for l in range(j):
            add_product(row, -1, triangle(s.root, j, l), rows + l * BLOCK, n)
        pivot = triangle(s.root, j, j)
        for i in range(n):
            row[i] *= pivot[i]


cdef void factor_variance(Mix *s, const double *theta, int k) noexcept nogil:
    cdef int n = s.count, i, j, l, a, c
    cdef double scale = theta[scale_of(s, k)]
    cdef double personal = theta[s.at_extra + k] if s.structure == RANDOM else 0
    cdef double *entry
    cdef const double *pivot
    for j in range(s.rank):
        for a in range(s.random + 1):
            copy(loading(s, a, j), column(s, s.at_patient + 1 + a * s.rank + j), n)
        for c in range(s.random):
            entry = loading(s, root_loading(s, c), j)
            clear(entry, n)
            for a in range(c, s.random):
                add_scaled(entry, theta[s.at_root + pair_slot(c, a)], loading(s, a, j), n)
        for l in range(j + 1):
            entry = triangle(s.root, j, l)
            for i in range(n):
                entry[i] = scale * (j == l)
            add_product(entry, personal, loading(s, s.random, j), loading(s, s.random, l), n)
            for c in range(root_loading(s, 0), root_loading(s, s.random)):
                add_product(entry, 1, loading(s, c, j), loading(s, c, l), n)
            for c in range(l):
                add_product(entry, -1, triangle(s.root, j, c), triangle(s.root, l, c), n)
            pivot = triangle(s.root, l, l)
            if l < j:
                for i in range(n):
                    entry[i] *= pivot[i]
            else:
                for i in range(n):
                    entry[i] = 1 / sqrt(entry[i] if entry[i] > scale else scale)


cdef void whiten_residuals(Mix *s, const double *theta, int k) noexcept nogil:
    cdef int j, c
    factor_variance(s, theta, k)
    for j in range(s.visits):
        copy(s.whitened + j * BLOCK, visit(s, j, 0), s.count)
        for c in range(s.p + s.q):
            add_scaled(s.whitened + j * BLOCK, -theta[coefficient_of(s, k, c)], visit(s, j, 1 + c), s.count)
    whiten(s, s.whitened, s.visits, theta[scale_of(s, k)])


cdef void inner(int n, own out, const double *x, const double *y, int low, int high) noexcept nogil:
    # Each patient's inner product over some of its rows.
    cdef int j
    clear(out, n)
    for j in range(low, high):
        add_product(out, 1, x + j * BLOCK, y + j * BLOCK, n)


cdef void normal_visits_density(Mix *s, const double *theta, int k) noexcept nogil:
    cdef int n = s.count, i, j
    cdef double level = log(theta[scale_of(s, k)]), constant = log(2 * M_PI) + level
    cdef double *out = s.log_density + k * BLOCK
    cdef const double *x = column(s, s.at_patient)
    whiten_residuals(s, theta, k)
    inner(n, out, s.whitened, s.whitened, 0, s.visits)
    for i in range(n):
        out[i] = -0.5 * (out[i] + x[i] * constant - s.rank * level)
    for j in range(s.rank):
        x = triangle(s.root, j, j)
        for i in range(n):
            out[i] += vlog(x[i])


cdef int variance_terms(Mix *s, int k) noexcept nogil:
    # A parameter's derivative of the variance is share * (a b' + b a').
    cdef int count = 0, a, c
    for a in range(s.random + 1, root_loading(s, 0)):
        s.terms[count] = Term(a, a, scale_of(s, k), 0.5)
        count += 1
    if s.structure == RANDOM:
        s.terms[count] = Term(s.random, s.random, s.at_extra + k, 0.5)
        count += 1
    for a in range(s.random):
        for c in range(a + 1):
            s.terms[count] = Term(a, root_loading(s, c), s.at_root + pair_slot(c, a), 1)
            count += 1
    return count


cdef void variance_derivatives(
    Mix *s, int terms, const double *mass, double *scores, bint exact,
) noexcept nogil:
    cdef int n = s.count, i, u, v
    cdef Term *x
    cdef Term *y
    cdef double *work = s.scratch
    cdef const double *xa
    cdef const double *xb
    cdef const double *ya
    cdef const double *yb
    cdef const double *aa
    cdef const double *ab
    cdef const double *ba
    cdef const double *bb
    for u in range(terms):
        x = s.terms + u
        xa = s.pulls + x.a * BLOCK
        xb = s.pulls + x.b * BLOCK
        add_product(scores + x.parameter * BLOCK, x.share, xa, xb, n)
        add_scaled(scores + x.parameter * BLOCK, -x.share, triangle(s.overlaps, x.a, x.b), n)
        for v in range(u, terms):
            y = s.terms + v
            ya = s.pulls + y.a * BLOCK
            yb = s.pulls + y.b * BLOCK
            aa = triangle(s.overlaps, x.a, y.a)
            ab = triangle(s.overlaps, x.a, y.b)
            ba = triangle(s.overlaps, x.b, y.a)
            bb = triangle(s.overlaps, x.b, y.b)
            inner_pairs(n, work, aa, ab, ba, bb, xa, xb, ya, yb, exact)
            if x.b == y.b and x.a != x.b:
                # The variance is quadratic in its root.
                add_product(work, 1, xa, ya, n)
                add_scaled(work, -1, aa, n)
            add_entry(s, x.parameter, y.parameter, x.share * y.share * dot(mass, work, n), u != v)


cdef void inner_pairs(
    int n, own out, const double *aa, const double *ab, const double *ba, const double *bb,
    const double *xa, const double *xb, const double *ya, const double *yb, bint exact,
) noexcept nogil:
    # Unless exact, the expected second derivative, which is surely negative.
    cdef int i
    if not exact:
        for i in range(n):
            out[i] = -aa[i] * bb[i] - ab[i] * ba[i]
        return
    for i in range(n):
        out[i] = (
            aa[i] * bb[i] + ab[i] * ba[i]
            - xa[i] * (ba[i] * yb[i] + bb[i] * ya[i]) - xb[i] * (aa[i] * yb[i] + ab[i] * ya[i])
        )


cdef void normal_visits_derivatives(
    Mix *s, const double *theta, int k, const double *mass, double *scores, bint exact,
) noexcept nogil:
    cdef int n = s.count, loadings = root_loading(s, s.random), terms = variance_terms(s, k)
    cdef int at = scale_of(s, k), a, b, c, j, u, own_at
    cdef double scale = theta[at], value
    cdef double *work = s.scratch
    cdef double *x
    cdef Term *term
    whiten_residuals(s, theta, k)
    for j in range(s.rank):
        for a in range(s.rank):
            clear(loading(s, s.random + 1 + a, j), n)
        copy(loading(s, s.random + 1 + j, j), column(s, 0), n)
    for a in range(loadings):
        whiten(s, loading(s, a, 0), s.rank, scale)
        inner(n, s.pulls + a * BLOCK, loading(s, a, 0), s.whitened, 0, s.rank)
        for b in range(a + 1):
            inner(n, triangle(s.overlaps, a, b), loading(s, a, 0), loading(s, b, 0), 0, s.rank)
    variance_derivatives(s, terms, mass, scores, exact)

    # The independent rows. Their count is negative if the first rows were padded.
    inner(n, work, s.whitened, s.whitened, s.rank, s.visits)
    value = dot(mass, column(s, s.at_patient), n) - s.rank * dot(mass, column(s, 0), n)
    s.hessian[at * s.size + at] += (0.5 * value - (dot(mass, work, n) if exact else value)) / (scale * scale)
    add_scaled(work, -1, column(s, s.at_patient), n)
    add_scaled(work, s.rank, column(s, 0), n)
    add_scaled(scores + at * BLOCK, 0.5 / scale, work, n)

    for c in range(s.p + s.q):
        x = s.whitened + (1 + c) * s.visits * BLOCK
        own_at = coefficient_of(s, k, c)
        for j in range(s.visits):
            copy(x + j * BLOCK, visit(s, j, 1 + c), n)
        whiten(s, x, s.visits, scale)
        inner(n, scores + own_at * BLOCK, x, s.whitened, 0, s.visits)
        for j in range(s.visits):
            multiply(work, mass, x + j * BLOCK, n)
            for b in range(c + 1):
                value = dot(work, s.whitened + ((1 + b) * s.visits + j) * BLOCK, n)
                s.hessian[coefficient_of(s, k, b) * s.size + own_at] -= value
            if exact and j >= s.rank:
                s.hessian[own_at * s.size + at] -= dot(work, s.whitened + j * BLOCK, n) / scale
        for a in range(loadings if exact else 0):
            inner(n, work + BLOCK, x, loading(s, a, 0), 0, s.rank)
            multiply(work, mass, work + BLOCK, n)
            for u in range(terms):
                term = s.terms + u
                if a == term.a or a == term.b:
                    value = dot(work, s.pulls + (term.a + term.b - a) * BLOCK, n)
                    s.hessian[own_at * s.size + term.parameter] -= value
