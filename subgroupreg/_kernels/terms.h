/* What Cython cannot say: sums that may be reordered, and four lanes in one register. */
#ifndef SUBGROUPREG_TERMS_H
#define SUBGROUPREG_TERMS_H

#include "simd.h"

SGR_INLINE double sgr_inner(const double *a, const double *b, int n) {
    double total = 0;
#pragma omp simd reduction(+ : total)
    for (int i = 0; i < n; i++) total += a[i] * b[i];
    return total;
}

SGR_INLINE double sgr_sum(const double *a, int n) {
    double total = 0;
#pragma omp simd reduction(+ : total)
    for (int i = 0; i < n; i++) total += a[i];
    return total;
}

/* The largest of the values and 0. */
SGR_INLINE double sgr_largest(const double *a, int n) {
    double most = 0;
#pragma omp simd reduction(max : most)
    for (int i = 0; i < n; i++) most = a[i] > most ? a[i] : most;
    return most;
}

#ifdef __GNUC__
typedef double sgr_four __attribute__((vector_size(32), aligned(8), may_alias));
#endif

/* out = base + factor * x, in each of four lanes. */
SGR_INLINE void sgr_add_four(double *out, const double *base, double factor, const double *x) {
#ifdef __GNUC__
    *(sgr_four *)out = *(const sgr_four *)base + factor * *(const sgr_four *)x;
#else
    for (int lane = 0; lane < 4; lane++) out[lane] = base[lane] + factor * x[lane];
#endif
}

#endif
