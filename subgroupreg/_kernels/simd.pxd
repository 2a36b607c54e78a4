cdef extern from "simd.h" nogil:
    # As an argument type, promises that no other argument overlaps this one.
    ctypedef double *own "double *__restrict"

    enum:
        LANES "SGR_LANES"

    double vexp "sgr_exp"(double x)
    double vlog "sgr_log"(double x)
    double dot "sgr_dot"(const double *a, const double *b, int n)
    void add_scaled "sgr_add_scaled"(double *out, double factor, const double *x, int n)
    void add_product "sgr_add_product"(double *out, double factor, const double *x, const double *y, int n)
    void multiply "sgr_multiply"(double *out, const double *x, const double *y, int n)

    ctypedef struct LogRatio "sgr_log_ratio_t":
        double value, slope, bend

    LogRatio log_ratio "sgr_log_ratio"(double x)
