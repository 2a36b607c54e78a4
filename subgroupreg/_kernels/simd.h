/* What Cython cannot say: forced inlining, and an exp and a log
 * without branches or calls, so that loops over them vectorise. */
#ifndef SUBGROUPREG_SIMD_H
#define SUBGROUPREG_SIMD_H

#include <stdint.h>
#include <string.h>

#ifdef _MSC_VER
#define SGR_INLINE static __forceinline
#else
#define SGR_INLINE static inline __attribute__((always_inline))
#endif

#define SGR_LANES 16
#define SGR_LN2_HIGH 6.93147180369123816490e-01
#define SGR_LN2_LOW 1.90821492927058770002e-10

SGR_INLINE uint64_t sgr_bits(double x) { uint64_t b; memcpy(&b, &x, 8); return b; }
SGR_INLINE double sgr_double(uint64_t b) { double x; memcpy(&x, &b, 8); return x; }

/* exp(x) for x < 700. The floor keeps products of results clear of subnormal
 * numbers, which are slow; beside the 1 in every softmax it is invisible. */
SGR_INLINE double sgr_exp(double x) {
    const double rounder = 6755399441055744.0; /* 1.5 * 2^52 */
    x = x < -150.0 ? -150.0 : x;
    double shifted = x * 1.4426950408889634 + rounder;
    double power = shifted - rounder;
    double r = x - power * SGR_LN2_HIGH - power * SGR_LN2_LOW;
    double r2 = r * r, r4 = r2 * r2;
    double low = (1.0 / 2 + r * (1.0 / 6)) + r2 * (1.0 / 24 + r * (1.0 / 120));
    double mid = (1.0 / 720 + r * (1.0 / 5040)) + r2 * (1.0 / 40320 + r * (1.0 / 362880));
    double high = (1.0 / 3628800 + r * (1.0 / 39916800)) + r2 * (1.0 / 479001600);
    double series = 1.0 + (r + r2 * (low + r4 * (mid + r4 * high)));
    return series * sgr_double((sgr_bits(shifted) + 1023) << 52);
}

/* log(x) for positive normal x, by the series of 2 atanh((m - 1) / (m + 1)). */
SGR_INLINE double sgr_log(double x) {
    const uint64_t root_half = 0x3fe6a09e667f3bcdULL;
    uint64_t moved = sgr_bits(x) + (0x3ff0000000000000ULL - root_half);
    double power = sgr_double((moved >> 52) | 0x4330000000000000ULL)
                   - (4503599627370496.0 + 1023.0);
    double m = sgr_double((moved & 0x000fffffffffffffULL) + root_half);
    double s = (m - 1.0) / (m + 1.0), t = s * s, t2 = t * t, t4 = t2 * t2;
    double low = (2.0 / 3 + t * (2.0 / 5)) + t2 * (2.0 / 7 + t * (2.0 / 9));
    double high = (2.0 / 11 + t * (2.0 / 13)) + t2 * (2.0 / 15 + t * (2.0 / 17));
    double series = 2.0 * s + s * t * (low + t4 * (high + t4 * (2.0 / 19)));
    return power * SGR_LN2_HIGH + (series + power * SGR_LN2_LOW);
}

/* log(1 + x) / x and its two derivatives, for x >= 0; near zero by their series. */
typedef struct { double value, slope, bend; } sgr_log_ratio_t;
SGR_INLINE sgr_log_ratio_t sgr_log_ratio(double x) {
    double safe = x < 0.01 ? 1.0 : x, over = 1.0 / safe, damp = 1.0 / (1.0 + safe);
    double value = sgr_log(1.0 + safe) * over, slope = (damp - value) * over;
    double bend = -(damp * damp + 2.0 * slope) * over;
    double v = 1 - x * (1.0 / 2 - x * (1.0 / 3 - x * (1.0 / 4 - x * (1.0 / 5 - x * (1.0 / 6 - x * (1.0 / 7))))));
    double s = -0.5 + x * (2.0 / 3 - x * (3.0 / 4 - x * (4.0 / 5 - x * (5.0 / 6 - x * (6.0 / 7)))));
    double b = 2.0 / 3 - x * (3.0 / 2 - x * (12.0 / 5 - x * (10.0 / 3 - x * (30.0 / 7))));
    sgr_log_ratio_t result = {x < 0.01 ? v : value, x < 0.01 ? s : slope, x < 0.01 ? b : bend};
    return result;
}

/* out += factor * x, and out += factor * x * y. */
SGR_INLINE void sgr_add_scaled(double *__restrict out, double factor, const double *x, int n) {
    for (int i = 0; i < n; i++) out[i] += factor * x[i];
}
SGR_INLINE void sgr_add_product(double *__restrict out, double factor, const double *x, const double *y, int n) {
    for (int i = 0; i < n; i++) out[i] += factor * x[i] * y[i];
}
SGR_INLINE void sgr_multiply(double *__restrict out, const double *x, const double *y, int n) {
    for (int i = 0; i < n; i++) out[i] = x[i] * y[i];
}

/* Inner product of a multiple of SGR_LANES elements. Separate partial sums let
 * the compiler vectorise it without leave to reorder the arithmetic. */
SGR_INLINE double sgr_dot(const double *a, const double *b, int n) {
    double s[8] = {0}, t[8] = {0};
    for (int i = 0; i < n; i += SGR_LANES)
        for (int lane = 0; lane < 8; lane++) {
            s[lane] += a[i + lane] * b[i + lane];
            t[lane] += a[i + lane + 8] * b[i + lane + 8];
        }
    for (int lane = 0; lane < 8; lane++) s[lane] += t[lane];
    for (int lane = 0; lane < 4; lane++) s[lane] += s[lane + 4];
    return (s[0] + s[2]) + (s[1] + s[3]);
}

#endif
