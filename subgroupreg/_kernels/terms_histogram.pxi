# Running sums over a covariate's bins, from which any shape's sums follow in a few operations.

cdef enum:
    # A histogram's lanes. With the held factor h and the multiplier m, they sum
    # w m r h, w m^2 h and w m^2 h^2. The fourth fills a vector register.
    SCORE = 0
    MEAN = 1
    SQUARE = 2
    WIDTH = 4
    # A squared quadratic needs the powers 0 to 4 of the bins' values.
    POWERS = 5


def aligned(size):
    """Zeros that start on a cache line, so that no four lanes straddle two."""
    padded = np.zeros(size + 8)
    return padded[-padded.ctypes.data % 64 // 8 :][:size]


cdef inline void count_in(
    own histogram, const unsigned char *bins, const double *lanes, int rows
) noexcept nogil:
    cdef double *own_bin
    cdef int i
    for i in range(rows):
        own_bin = histogram + WIDTH * bins[i]
        add_four(own_bin, own_bin, 1.0, lanes + WIDTH * i)


cdef inline void run_through(
    own running, const double *histogram, const double *values, int size
) noexcept nogil:
    cdef double value
    cdef int b, power
    for b in range(size):
        value = 1
        for power in range(POWERS):
            add_four(running + POWERS * WIDTH, running, value, histogram + WIDTH * b)
            running += WIDTH
            value *= values[b]


cdef inline double quadratic(
    double a, double b, double c, const double *low, const double *high
) noexcept nogil:
    """A lane's sum of a + b v + c v^2 between two bins."""
    return a * (high[0] - low[0]) + b * (high[WIDTH] - low[WIDTH]) + c * (
        high[2 * WIDTH] - low[2 * WIDTH]
    )


cdef inline double squared_quadratic(
    double a, double b, double c, const double *low, const double *high
) noexcept nogil:
    return quadratic(a * a, 2 * a * b, b * b + 2 * a * c, low, high) + quadratic(
        0, 2 * b * c, c * c, low + 2 * WIDTH, high + 2 * WIDTH
    )
