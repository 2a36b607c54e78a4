/* The loop of pairs.h, which includes it once for each width. */

#define SGR_AT(pointer) (*(SGR_VECTOR *)(pointer))
#define SGR_TOTAL(j) (near##j - SGR_AT(far + 2 * j * n + i) + SGR_AT(dual + j * half + i))
#define SGR_SETTLE(j, rest) { \
    SGR_VECTOR left = rest, step = left - SGR_AT(dual + j * half + i), push = total##j - 2 * left; \
    moved += step * step; \
    SGR_AT(dual + j * half + i) = left; \
    SGR_AT(into + 2 * j * n + i) += push; \
    out##j += push; \
}
#define SGR_KEEP(j) { \
    SGR_VECTOR total = SGR_TOTAL(j); \
    SGR_AT(totals[j] + i - start) = total; \
    squared += total * total; \
}
/* This step leaves memory idle, so it fetches the next subject's duals. */
#define SGR_SHRINK(j) { \
    SGR_VECTOR total##j = SGR_AT(totals[j] + i - start); \
    SGR_FETCH(dual + (q + j) * half + i); \
    SGR_SETTLE(j, share * total##j) \
}
#if SGR_WIDTH > 1
#define SGR_FETCH(address) __builtin_prefetch(address, 1, 2)
#define SGR_ALIGNED __attribute__((aligned(64)))
#else
#define SGR_FETCH(address)
#define SGR_ALIGNED
#endif
#if SGR_WIDTH == 1 && defined(__GNUC__)
#define SGR_SUMMING _Pragma("omp simd reduction(+ : squares, out0, out1, out2, out3)")
#else
#define SGR_SUMMING
#endif

SGR_INLINE double SGR_LOOP(
    const int q, ptrdiff_t first, ptrdiff_t last, ptrdiff_t n, ptrdiff_t half, sgr_rule rule,
    const double *__restrict far, double *__restrict dual, double *__restrict out,
    double *__restrict into
) {
    const SGR_VECTOR zero = SGR_ALL(0.0), one = SGR_ALL(1.0), cap = SGR_ALL(rule.cap);
    const double near0 = far[-1], near1 = q > 1 ? far[2 * n - 1] : 0;
    const double near2 = q > 2 ? far[4 * n - 1] : 0, near3 = q > 3 ? far[6 * n - 1] : 0;
    SGR_VECTOR squares = zero, out0 = zero, out1 = zero, out2 = zero, out3 = zero;
    if (q == 1) {
        SGR_SUMMING
        for (ptrdiff_t i = first; i < last; i += SGR_WIDTH) {
            SGR_VECTOR total0 = SGR_TOTAL(0), moved = zero;
            SGR_VECTOR most = rule.top - rule.slope * SGR_MAX(total0, -total0);
            most = SGR_MAX(most, zero);
            most = SGR_MIN(most, cap);
            SGR_VECTOR held = SGR_MIN(total0, most);
            SGR_SETTLE(0, SGR_MAX(held, -most))
            squares += moved;
        }
    }
    /* In one loop, each pair's long chain of steps would keep the next from starting. */
    for (ptrdiff_t start = first; q > 1 && start < last; start += 128) {
        ptrdiff_t stop = start + 128 < last ? start + 128 : last;
        SGR_ALIGNED double shares[128], totals[4][128];
        for (ptrdiff_t i = start; i < stop; i += SGR_WIDTH) {
            SGR_VECTOR squared = SGR_ALL(1e-36);
            SGR_KEEP(0)
            SGR_KEEP(1)
            if (q > 2) SGR_KEEP(2)
            if (q > 3) SGR_KEEP(3)
            SGR_AT(shares + i - start) = SGR_INVERSE_ROOT(squared);
        }
        SGR_SUMMING
        for (ptrdiff_t i = start; i < stop; i += SGR_WIDTH) {
            SGR_VECTOR inverse = SGR_AT(shares + i - start), capped = cap * inverse, moved = zero;
            SGR_VECTOR share = rule.top * inverse - rule.slope;
            share = SGR_MAX(share, zero);
            capped = SGR_MIN(capped, one);
            share = SGR_MIN(share, capped);
            SGR_SHRINK(0)
            SGR_SHRINK(1)
            if (q > 2) SGR_SHRINK(2)
            if (q > 3) SGR_SHRINK(3)
            squares += moved;
        }
    }
    out[0] += SGR_SUM(out0);
    if (q > 1) out[n] += SGR_SUM(out1);
    if (q > 2) out[2 * n] += SGR_SUM(out2);
    if (q > 3) out[3 * n] += SGR_SUM(out3);
    return SGR_SUM(squares);
}

#undef SGR_AT
#undef SGR_TOTAL
#undef SGR_SETTLE
#undef SGR_KEEP
#undef SGR_SHRINK
#undef SGR_FETCH
#undef SGR_ALIGNED
#undef SGR_SUMMING
#undef SGR_LOOP
#undef SGR_WIDTH
#undef SGR_VECTOR
#undef SGR_ALL
#undef SGR_SUM
#undef SGR_MIN
#undef SGR_MAX
#undef SGR_INVERSE_ROOT
