# The exact likelihood, by which a step under its normal approximation is accepted.


@cython.final
cdef class Excess:
    """The exact log-likelihood less its normal approximation [2], as a function of the residuals.

    The exact one is the sum of slope x - size log(1 + exp(x + shift)), with one or two sizes and
    shifts for each patient, where x = unit (response - resid).
    """

    cdef const double[::1] response, precision, slope
    cdef const double[:, ::1] size, shift
    cdef double[::1] each
    cdef double unit

    def __init__(self, response, precision, unit, slope, size, shift):
        self.response = response
        self.precision = precision
        self.unit = unit
        self.slope = slope
        self.size = size
        self.shift = shift
        self.each = np.zeros(len(slope))

    def __call__(self, const double[::1] resid):
        return self.at(&resid[0])

    cdef double at(self, const double *resid) noexcept nogil:
        cdef double *each = &self.each[0]
        cdef const double *response = &self.response[0]
        cdef int i, part, rows = self.each.shape[0]
        for i in range(rows):
            each[i] = self.slope[i] * self.unit * (response[i] - resid[i])
            each[i] += 0.5 * self.precision[i] * resid[i] * resid[i]
        for part in range(self.size.shape[0]):
            less_softplus(each, &self.size[part, 0], &self.shift[part, 0], response, resid, self.unit, rows)
        return summed(each, rows)


cdef inline void less_softplus(
    own each, const double *size, const double *shift, const double *response, const double *resid,
    double unit, int rows,
) noexcept nogil:
    cdef double x
    cdef int i
    for i in range(rows):
        x = unit * (response[i] - resid[i]) + shift[i]
        each[i] -= size[i] * ((x + fabs(x)) / 2 + vlog(1 + vexp(-fabs(x))))
