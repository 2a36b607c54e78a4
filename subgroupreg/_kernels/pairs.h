/* The sweep over one subject's pairs, for one to four coefficients. It is written with vectors
 * because GCC turns a chain of scalar minima and maxima into several times as many blends. */
#ifndef SUBGROUPREG_PAIRS_H
#define SUBGROUPREG_PAIRS_H

#include <math.h>
#include <stddef.h>

#include "simd.h"

/* The thresholds of L1, MCP and SCAD all leave a remainder of at most
 * min(cap, max(0, top - slope * size)), which is the new scaled dual. */
typedef struct { double cap, top, slope; } sgr_rule;

/* First for single pairs. That serves the end of a row, and processors without AVX2. */
#define SGR_LOOP sgr_single_pairs
#define SGR_WIDTH 1
#define SGR_VECTOR double
#define SGR_ALL(x) (x)
#define SGR_SUM(x) (x)
#define SGR_MIN(a, b) ((a) < (b) ? (a) : (b))
#define SGR_MAX(a, b) ((a) > (b) ? (a) : (b))
#define SGR_INVERSE_ROOT(x) (1 / sqrt(x))
#include "pairs_loop.h"

#if defined(__GNUC__) && defined(__AVX2__)
#include <immintrin.h>

#ifdef __AVX512F__
#define SGR_WIDTH 8
#define SGR_INTRINSIC(name) _mm512_##name##_pd
#define SGR_ROUGH_ROOT(x) _mm512_rsqrt14_pd(x)
#else
#define SGR_WIDTH 4
#define SGR_INTRINSIC(name) _mm256_##name##_pd
#define SGR_ROUGH_ROOT(x) _mm256_cvtps_pd(_mm_rsqrt_ps(_mm256_cvtpd_ps(x)))
#endif

typedef double sgr_vector __attribute__((vector_size(8 * SGR_WIDTH), aligned(8), may_alias));

/* To rounding, from the processor's 12 bits. A root and a division take twice as long. */
SGR_INLINE sgr_vector sgr_inverse_root(sgr_vector x) {
    sgr_vector y = SGR_ROUGH_ROOT(x), e = 1 - x * y * y;
    return y + y * e * (0.5 + e * (0.375 + e * (0.3125 + e * 0.2734375)));
}

SGR_INLINE double sgr_sum(sgr_vector x) {
    double sum = 0;
    for (int lane = 0; lane < SGR_WIDTH; lane++) sum += x[lane];
    return sum;
}

enum { sgr_width = SGR_WIDTH };
#define SGR_LOOP sgr_vector_pairs
#define SGR_VECTOR sgr_vector
#define SGR_ALL SGR_INTRINSIC(set1)
#define SGR_SUM sgr_sum
#define SGR_MIN SGR_INTRINSIC(min)
#define SGR_MAX SGR_INTRINSIC(max)
#define SGR_INVERSE_ROOT sgr_inverse_root
#include "pairs_loop.h"
#else
enum { sgr_width = 1 };
#define sgr_vector_pairs sgr_single_pairs
#endif

/* Strides are as in pairs.pxi. Returns the squared primal residual. q must be a constant. */
SGR_INLINE double sgr_sweep_subject(
    const int q, ptrdiff_t count, ptrdiff_t n, ptrdiff_t half, sgr_rule rule,
    const double *far, double *dual, double *out, double *into
) {
    ptrdiff_t whole = count - count % sgr_width;
    double squares = sgr_vector_pairs(q, 0, whole, n, half, rule, far, dual, out, into);
    if (whole < count) squares += sgr_single_pairs(q, whole, count, n, half, rule, far, dual, out, into);
    return squares;
}

#endif
