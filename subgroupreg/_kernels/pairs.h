/* One subject's pairs, for one to four coefficients. Cython cannot mark a sum as free to
 * vectorise, nor compile a loop for each number of coefficients. */
#ifndef SUBGROUPREG_PAIRS_H
#define SUBGROUPREG_PAIRS_H

#include <math.h>
#include <stddef.h>

#include "simd.h"

/* The thresholds of L1, MCP and SCAD all leave a remainder of at most
 * min(cap, max(0, top - slope * size)), which is the new scaled dual. */
typedef struct { double cap, top, slope; } sgr_rule;

/* 1 / sqrt(x) to rounding, from a guess by its bits. A root and a division take twice as long. */
SGR_INLINE double sgr_inverse_root(double x) {
    double y = sgr_double(0x5fe6eb50c7b537a9ULL - (sgr_bits(x) >> 1)), e = 1 - x * y * y;
    y += y * e * (0.5 + e * 0.375);
    e = 1 - x * y * y;
    return y + y * e * (0.5 + e * (0.375 + e * 0.3125));
}

/* The share of a difference that is left to the dual, from its squared length. */
SGR_INLINE double sgr_share(sgr_rule rule, double squared) {
    double inverse = sgr_inverse_root(squared), capped = rule.cap * inverse;
    double share = rule.top * inverse - rule.slope;
    share = share > 0 ? share : 0;
    capped = capped < 1 ? capped : 1;
    return share < capped ? share : capped;
}

#define SGR_TOTAL(j) (near##j - far[2 * j * n + i] + dual[j * half + i])
#define SGR_SETTLE(j, rest) { \
    double left = rest, step = left - dual[j * half + i], push = total##j - 2 * left; \
    squares += step * step; \
    dual[j * half + i] = left; \
    out##j += push; \
    into[2 * j * n + i] += push; \
}

/* Strides are as in pairs.pxi. Returns the squared primal residual. q must be a constant. */
SGR_INLINE double sgr_sweep_subject(
    const int q, ptrdiff_t count, ptrdiff_t n, ptrdiff_t half, sgr_rule rule,
    const double *__restrict far, double *__restrict dual, double *__restrict out,
    double *__restrict into
) {
    const double near0 = far[-1], near1 = q > 1 ? far[2 * n - 1] : 0;
    const double near2 = q > 2 ? far[4 * n - 1] : 0, near3 = q > 3 ? far[6 * n - 1] : 0;
    double squares = 0, out0 = 0, out1 = 0, out2 = 0, out3 = 0;
    if (q == 1) {
#pragma omp simd reduction(+ : squares, out0)
        for (ptrdiff_t i = 0; i < count; i++) {
            double total0 = SGR_TOTAL(0), size = fabs(total0), most = rule.top - rule.slope * size;
            most = most > 0 ? most : 0;
            size = size < rule.cap ? size : rule.cap;
            SGR_SETTLE(0, copysign(size < most ? size : most, total0))
        }
    } else {
#pragma omp simd reduction(+ : squares, out0, out1, out2, out3)
        for (ptrdiff_t i = 0; i < count; i++) {
            double total0 = SGR_TOTAL(0), total1 = SGR_TOTAL(1);
            double total2 = q > 2 ? SGR_TOTAL(2) : 0, total3 = q > 3 ? SGR_TOTAL(3) : 0;
            double squared = 1e-200 + total0 * total0 + total1 * total1;
            if (q > 2) squared += total2 * total2;
            if (q > 3) squared += total3 * total3;
            double share = sgr_share(rule, squared);
            SGR_SETTLE(0, share * total0)
            SGR_SETTLE(1, share * total1)
            if (q > 2) SGR_SETTLE(2, share * total2)
            if (q > 3) SGR_SETTLE(3, share * total3)
        }
    }
    out[0] = out0;
    if (q > 1) out[n] = out1;
    if (q > 2) out[2 * n] = out2;
    if (q > 3) out[3 * n] = out3;
    return squares;
}

#endif
