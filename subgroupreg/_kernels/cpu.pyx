"""Which instruction sets this processor and its system can run."""

cdef extern from *:
    """
    #if defined(__GNUC__) && defined(__x86_64__)
    #define SGR_HAS(name) __builtin_cpu_supports(name)
    #else
    #define SGR_HAS(name) 0
    #endif
    #define SGR_AVX2 (SGR_HAS("avx2") && SGR_HAS("fma"))
    #define SGR_AVX512 (SGR_AVX2 && SGR_HAS("avx512f") && SGR_HAS("avx512dq") && SGR_HAS("avx512vl"))
    """
    bint SGR_AVX2, SGR_AVX512


def levels():
    found = {"baseline": True, "avx2": SGR_AVX2, "avx512": SGR_AVX512}
    return [level for level in found if found[level]]
