# The library of shapes, and the columns of their products.

cdef enum:
    CONSTANT = -1
    MOST_BINS = 256
    # A shape's value below, its quadratic's three coefficients, and its value above.
    PIECES = 5


@cython.final
cdef class Library:
    """Shapes of binned covariates, as ``engines.effects.shapes.Shapes`` describes them."""

    cdef const unsigned char[:, ::1] bins
    cdef const double[:, ::1] values, pieces
    cdef const long long[::1] covariate, low, high, sizes
    cdef int rows

    def __init__(self, bins, values, sizes, covariate, low, high, pieces):
        self.bins = bins
        self.values = values
        self.sizes = sizes
        self.rows = bins.shape[1]
        self.covariate = covariate
        self.low = low
        self.high = high
        self.pieces = pieces

    cdef void tabulate(self, own table, long long shape) noexcept nogil:
        """A shape's value in each bin of its covariate."""
        cdef long long j = self.covariate[shape], low = self.low[shape], high = self.high[shape]
        cdef const double *piece = &self.pieces[shape, 0]
        cdef const double *values = &self.values[j, 0]
        cdef long long b
        for b in range(low):
            table[b] = piece[0]
        for b in range(low, high):
            table[b] = piece[1] + values[b] * (piece[2] + values[b] * piece[3])
        for b in range(high, self.sizes[j]):
            table[b] = piece[4]

    cdef void fill(self, own column, long long first, long long second) noexcept nogil:
        cdef double table[MOST_BINS]
        cdef const unsigned char *bins
        cdef int i, rows = self.rows
        if first == CONSTANT:
            first, second = second, first
        if first == CONSTANT:
            for i in range(rows):
                column[i] = 1
            return
        self.tabulate(table, first)
        bins = &self.bins[self.covariate[first], 0]
        for i in range(rows):
            column[i] = table[bins[i]]
        if second != CONSTANT:
            self.tabulate(table, second)
            bins = &self.bins[self.covariate[second], 0]
            for i in range(rows):
                column[i] *= table[bins[i]]

    def columns(self, const long long[:, ::1] terms):
        """Terms x rows."""
        result = np.empty((terms.shape[0], self.rows))
        cdef double[:, ::1] out = result
        cdef int k
        with nogil:
            for k in range(terms.shape[0] if self.rows else 0):
                self.fill(&out[k, 0], terms[k, 0], terms[k, 1])
        return result
