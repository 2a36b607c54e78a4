cdef extern from "simd.h" nogil:
    # As a return type, compiles the function once per instruction set.
    ctypedef void dispatched "SGR_DISPATCH void"
    # As an argument type, promises that no other argument overlaps this one.
    ctypedef double *own "double *__restrict"

    enum:
        LANES "SGR_LANES"

    double vexp "sgr_exp"(double x)
    double vlog "sgr_log"(double x)
    double dot "sgr_dot"(const double *a, const double *b, int n)
