# The problem and the work space of the mixture engine.
#
# Parameters lie in one vector: shared coefficients, varying coefficients by
# component, positive nuisances (such as error variances), nuisances that may be zero
# (such as effect variances), the root of the random effects' covariance, and membership
# coefficients by component but the last. Rows are handled a block at a time, so that all
# that a pass computes about them stays in the cache.

cdef enum:
    BLOCK = 128
    STRIP = 32  # columns that go to BLAS at once

cdef enum:  # variance structures
    EQUAL
    UNEQUAL
    RANDOM

cdef enum:  # what a group of parameters moves
    MEAN
    VARIANCE  # or a family's first nuisance
    SHAPE  # its second
    LOGIT

cdef enum:  # families
    GAUSSIAN
    STUDENT
    BINOMIAL
    POISSON
    NEGBIN
    ORDINAL
    SURVIVAL

cdef enum:  # how a climb ended
    CONVERGED
    EXHAUSTED
    COLLAPSED

# The outcome is scaled to unit variance, so this is zero to working precision.
cdef double VARIANCE_FLOOR = 1e-13


cdef struct Channel:
    # Parameters that multiply adjacent columns to move one component's mean,
    # variance or logit. Component k stands for all of them.
    int kind
    int component
    int column
    int width
    int offset


cdef struct Term:
    # How a parameter acts on a patient's visits; each kind of visit says what a and b are.
    int a, b, parameter
    double share


cdef struct Mix:
    Py_ssize_t rows, stride
    # Ones, the squared exposure (with a link, the one-group linear predictor), shared,
    # varying, membership, and any columns of the nuisances.
    const double *columns
    const double *outcome
    const double *weight
    int k, p, q, m, structure
    int family, kinds  # kinds is how many of MEAN, VARIANCE and SHAPE it has
    int cuts  # the positive nuisances that act through columns of their own
    int size, at_scale, at_extra, at_root, at_member
    bint member_intercept
    double df  # of Student's t; 0 for the normal
    double density_constant
    double ridge, lam, reference
    # A normal prior on the shared and varying coefficients: its precision matrix, and
    # then its mean. NULL for none.
    const double *coefficient_prior
    double *member_gram
    Channel *channels
    int n_channels

    # The current block; arrays hold BLOCK values for each component.
    Py_ssize_t start
    int count
    double *resid
    double *precision
    double *tail
    double *log_density
    double *logit
    double *prior
    double *posterior
    double *first
    double *second
    double *scratch
    double *raw  # each component's derivatives, in the families beside the Gaussian
    double *nuisance  # the rows' two nuisances, and what depends on them alone
    double *count_table

    # An absorbed factor: its levels (0 for none), its columns, and its sums.
    int levels, at_levels
    int *level_of
    double *level_sums
    double *kept_level_sums
    double *level_cross
    double *strip
    double *products

    # Repeated measures: the slots for visits (0 for none), and where their columns lie.
    int visits, visit_width, at_patient, at_visits, random, rank
    # The quadrature in use, as pairs of a node and its log weight; then the fine and coarse ones.
    int nodes, fine_nodes, coarse_nodes
    const double *rule
    const double *rules
    Term *terms
    double *root
    double *loadings
    double *whitened
    double *pulls
    double *overlaps
    double *modes
    double *node_shares
    double *node_scores
    double *patient_scores

    # What a pass leaves behind.
    double loglik
    double value  # with the penalties
    double *sizes
    double *gradient
    double *hessian
    double *moments

    double *factor
    double *step
    double *trial
    double *kept_gradient
    double *kept_hessian
    int *free

    # Multiplications, roughly, since Python last looked for a Ctrl-C.
    double work
    bint interrupted


cdef extern from "Python.h":
    int PyErr_CheckSignals() noexcept


cdef void listen(Mix *s, double work) noexcept nogil:
    s.work += work
    if s.work > 2e8 and not s.interrupted:
        s.work = 0
        with gil:
            s.interrupted = PyErr_CheckSignals() != 0


cdef int pass_on_interrupt(Mix *s) except -1:
    # The signal's handler has already set its exception.
    cdef bint interrupted = s.interrupted
    s.interrupted = False
    return -1 if interrupted else 0


cdef inline const double *column(Mix *s, int j) noexcept nogil:
    return s.columns + j * s.rows + s.start


cdef inline bint next_block(Mix *s) noexcept nogil:
    s.start += s.count
    s.count = <int>min(<Py_ssize_t>BLOCK, s.rows - s.start)
    listen(s, s.count * (50.0 * s.k + s.size * s.size))
    return s.count > 0 and not s.interrupted


cdef inline void rewind(Mix *s) noexcept nogil:
    s.start = 0
    s.count = 0
    s.value = 0


cdef inline void clear(double *values, Py_ssize_t n) noexcept nogil:
    memset(values, 0, n * sizeof(double))


cdef inline void copy(double *target, const double *source, Py_ssize_t n) noexcept nogil:
    memcpy(target, source, n * sizeof(double))


cdef inline int scale_of(Mix *s, int k) noexcept nogil:
    return s.at_scale + (k if s.structure == UNEQUAL else 0)
