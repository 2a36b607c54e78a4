# The pair sweep. Subjects stand in a ring, and each is paired with the half that follows
# it. Its partners are then contiguous, and the pass has no branches.

cdef enum:
    TILE = 256


cdef extern from "pairs.h" nogil:
    ctypedef struct Rule "sgr_rule":
        double cap, top, slope

    double sweep_subject "sgr_sweep_subject"(
        int q, Py_ssize_t count, Py_ssize_t n, Py_ssize_t half, Rule rule,
        const double *far, double *dual, double *out, double *into,
    )


cdef inline double allowance(Rule rule, double size) noexcept nogil:
    cdef double most = rule.top - rule.slope * size
    most = most if most > 0 else 0
    return most if most < rule.cap else rule.cap


cdef inline double remainder(Rule rule, double value) noexcept nogil:
    cdef double most = allowance(rule, fabs(value))
    value = value if value < most else most
    return value if value > -most else -most


cdef double sweep_tile(
    Py_ssize_t count, Py_ssize_t n, Py_ssize_t q, Rule rule,
    const double *near, const double *far, own dual, own out, own into,
) noexcept nogil:
    # For any number of coefficients.
    cdef Py_ssize_t i, j, half = n // 2
    cdef double share[TILE]
    cdef double squares[TILE]
    cdef double pushes[TILE]
    cdef double ones[TILE]
    cdef double total, rest, size
    for i in range(TILE):
        share[i] = 1e-200
        squares[i] = 0
        pushes[i] = 0
        ones[i] = 1
    for j in range(q):
        for i in range(count):
            total = near[2 * j * n] - far[2 * j * n + i] + dual[j * half + i]
            share[i] += total * total
    for i in range(count):
        size = sqrt(share[i])
        share[i] = min(allowance(rule, size) / size, 1)
    for j in range(q):
        for i in range(count):
            total = near[2 * j * n] - far[2 * j * n + i] + dual[j * half + i]
            rest = share[i] * total
            squares[i] += (rest - dual[j * half + i]) * (rest - dual[j * half + i])
            dual[j * half + i] = rest
            pushes[i] = total - 2 * rest
            into[2 * j * n + i] += total - 2 * rest
        out[j * n] += dot(pushes, ones, TILE)
    return dot(squares, ones, TILE)


cdef inline Py_ssize_t partners(Py_ssize_t n, Py_ssize_t i) noexcept nogil:
    # Opposite subjects of an even ring would be paired twice.
    return n // 2 - (n % 2 == 0 and 2 * i >= n)


cdef void sweep_subjects(
    Py_ssize_t n, Py_ssize_t q, Py_ssize_t first, Py_ssize_t last, Rule rule,
    double *ring, double *duals, double *sums,
) noexcept nogil:
    # ring holds each coefficient's subjects twice over, and duals is subjects x
    # coefficients x partners. sums receives what the pairs push on their near ends (q x n)
    # and far ends (q x 2n), and each subject's squared primal residuals (n).
    cdef Py_ssize_t i, at, count, half = n // 2
    cdef double *far
    cdef double *dual
    cdef double *into
    cdef double *squares = sums + 3 * q * n
    memset(sums, 0, (3 * q + 1) * n * sizeof(double))
    for i in range(first, last):
        far = ring + i + 1
        dual = duals + i * q * half
        into = sums + q * n + i + 1
        count = partners(n, i)
        if q == 1:
            squares[i] = sweep_subject(1, count, n, half, rule, far, dual, sums + i, into)
        elif q == 2:
            squares[i] = sweep_subject(2, count, n, half, rule, far, dual, sums + i, into)
        elif q == 3:
            squares[i] = sweep_subject(3, count, n, half, rule, far, dual, sums + i, into)
        elif q == 4:
            squares[i] = sweep_subject(4, count, n, half, rule, far, dual, sums + i, into)
        else:
            at = 0
            while at < count:
                squares[i] += sweep_tile(
                    min(count - at, <Py_ssize_t>TILE), n, q, rule, ring + i, far + at, dual + at,
                    sums + i, into + at,
                )
                at += TILE


cdef inline Py_ssize_t root_of(Py_ssize_t *parent, Py_ssize_t i) noexcept nogil:
    while parent[i] != i:
        parent[i] = parent[parent[i]]
        i = parent[i]
    return i


cdef void join_fused(
    Py_ssize_t n, Py_ssize_t q, double cap, const double *ring, const double *duals,
    Py_ssize_t *parent,
) noexcept nogil:
    # Union-find, because a list of the fused pairs would outweigh the duals.
    cdef Py_ssize_t d, i, j, other
    cdef double size, total
    for i in range(n):
        for d in range(1, partners(n, i) + 1):
            other = i + d if i + d < n else i + d - n
            if parent[i] == parent[other]:
                continue
            size = 0
            for j in range(q):
                total = ring[2 * j * n + i] - ring[2 * j * n + i + d]
                total += duals[(i * q + j) * (n // 2) + d - 1]
                size += total * total
            if size <= cap * cap:
                parent[root_of(parent, i)] = root_of(parent, other)
    for i in range(n):
        parent[i] = root_of(parent, i)
