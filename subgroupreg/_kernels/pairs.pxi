# The pair sweep. Pairs are stored by distance around a ring: diagonal d joins each
# subject i to i + d. Both ends of a diagonal are then contiguous, so the pass has
# neither branches nor sums across a vector.

cdef enum:
    TILE = 256


cdef struct Rule:
    # The thresholds of L1, MCP and SCAD all leave a remainder of at most
    # min(cap, max(0, top - slope * size)), which is the new scaled dual.
    double cap, top, slope


cdef inline double allowance(Rule rule, double size) noexcept nogil:
    cdef double most = rule.top - rule.slope * size
    most = most if most > 0 else 0
    return most if most < rule.cap else rule.cap


cdef inline double remainder(Rule rule, double value) noexcept nogil:
    cdef double most = allowance(rule, fabs(value))
    value = value if value < most else most
    return value if value > -most else -most


cdef dispatched sweep_one(
    Py_ssize_t count, Rule rule, own near, own far, own dual, own out, own into, own squares,
) noexcept nogil:
    cdef Py_ssize_t i
    cdef double total, rest, push
    for i in range(count):
        total = near[i] - far[i] + dual[i]
        rest = remainder(rule, total)
        push = total - 2 * rest
        squares[i] += (rest - dual[i]) * (rest - dual[i])
        dual[i] = rest
        out[i] += push
        into[i] += push


cdef dispatched sweep_tile(
    Py_ssize_t count, Py_ssize_t n, Py_ssize_t q, Rule rule,
    own near, own far, own dual, own out, own into, own squares,
) noexcept nogil:
    cdef Py_ssize_t i, j
    cdef double share[TILE]
    cdef double total, rest, size, most
    for i in range(count):
        share[i] = 1e-200
    for j in range(q):
        for i in range(count):
            total = near[2 * j * n + i] - far[2 * j * n + i] + dual[j * n + i]
            share[i] += total * total
    for i in range(count):
        size = sqrt(share[i])
        most = allowance(rule, size) / size
        share[i] = most if most < 1 else 1
    for j in range(q):
        for i in range(count):
            total = near[2 * j * n + i] - far[2 * j * n + i] + dual[j * n + i]
            rest = share[i] * total
            squares[i] += (rest - dual[j * n + i]) * (rest - dual[j * n + i])
            dual[j * n + i] = rest
            out[j * n + i] += total - 2 * rest
            into[2 * j * n + i] += total - 2 * rest


cdef inline Py_ssize_t diagonal_length(Py_ssize_t n, Py_ssize_t d) noexcept nogil:
    # Halfway round an even ring, the second half repeats the first.
    return d if 2 * d == n else n


cdef void sweep_diagonals(
    Py_ssize_t n, Py_ssize_t q, Py_ssize_t first, Py_ssize_t last, Rule rule,
    double *ring, double *duals, double *sums,
) noexcept nogil:
    # ring holds each coefficient's subjects twice over. sums receives what the
    # pairs push on their near ends (q x n) and far ends (q x 2n), and the squared
    # primal residuals (n).
    cdef Py_ssize_t d, at, count
    cdef double *dual
    cdef double *into = sums + q * n
    cdef double *squares = sums + 3 * q * n
    memset(sums, 0, (3 * q + 1) * n * sizeof(double))
    for d in range(first, last):
        dual, count = duals + (d - 1) * q * n, diagonal_length(n, d)
        if q == 1:
            sweep_one(count, rule, ring, ring + d, dual, sums, into + d, squares)
            continue
        at = 0
        while at < count:
            sweep_tile(
                min(count - at, <Py_ssize_t>TILE), n, q, rule, ring + at, ring + at + d,
                dual + at, sums + at, into + at + d, squares + at,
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
    for d in range(1, n // 2 + 1):
        for i in range(diagonal_length(n, d)):
            other = i + d if i + d < n else i + d - n
            if parent[i] == parent[other]:
                continue
            size = 0
            for j in range(q):
                total = ring[2 * j * n + i] - ring[2 * j * n + i + d]
                total += duals[((d - 1) * q + j) * n + i]
                size += total * total
            if size <= cap * cap:
                parent[root_of(parent, i)] = root_of(parent, other)
    for i in range(n):
        parent[i] = root_of(parent, i)
