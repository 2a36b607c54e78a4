# Products of wide blocks, by the BLAS that SciPy ships. Taking its address when the module
# loads spares the build a dependency on SciPy.

from cpython.pycapsule cimport PyCapsule_GetName, PyCapsule_GetPointer

from scipy.linalg import cython_blas

ctypedef void (*Gemm)(
    const char *, const char *, int *, int *, int *, double *, const double *, int *,
    const double *, int *, double *, double *, int *,
) noexcept nogil

cdef Gemm dgemm = NULL
capsule = getattr(cython_blas, "__pyx_capi__", {}).get("dgemm")
# A SciPy with wider integers has another signature, and the plain loops then serve.
if capsule is not None and (<bytes>PyCapsule_GetName(capsule)).count(b" int *") == 6:
    dgemm = <Gemm>PyCapsule_GetPointer(capsule, PyCapsule_GetName(capsule))

cdef enum:
    LEAST_BLAS = 8  # columns on each side


cdef inline bint suits_blas(Mix *s, int first, int second) noexcept nogil:
    return dgemm != NULL and min(first, second) >= LEAST_BLAS and s.rows < 2**30


cdef void add_products(
    Mix *s, const double *weight, int first, int width, int other, int other_width,
    double *out, int stride, bint upper,
) noexcept nogil:
    # out[j, l] += the block's weighted product of columns first + j and other + l.
    cdef int n = s.count, rows = <int>s.rows, block = BLOCK, j, low, count, wide, start = 0
    cdef double one = 1, zero = 0
    while start < width:
        # Strips of rows spare most of a lower triangle.
        count, low = min(width - start, <int>STRIP), start if upper else 0
        wide = other_width - low
        for j in range(count):
            multiply(s.strip + j * BLOCK, weight, column(s, first + start + j), n)
        dgemm("T", "N", &wide, &count, &n, &one, column(s, other + low), &rows, s.strip, &block, &zero, s.products, &wide)
        for j in range(count):
            add_scaled(
                out + (start + j) * stride + low + j * upper, 1, s.products + j * wide + j * upper,
                wide - j * upper,
            )
        start += count
