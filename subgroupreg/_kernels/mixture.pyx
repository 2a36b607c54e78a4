"""EM and Newton for a mixture of regressions with a multinomial-logit prior."""

from libc.math cimport INFINITY, M_PI, fabs, lgamma, log, log1p, sqrt
from libc.string cimport memcpy, memset

from .simd cimport (
    LANES, LogRatio, add_product, add_scaled, dot, log_ratio, multiply, own, vexp, vlog,
)

import numpy as np

include "mixture_state.pxi"
include "blas.pxi"
include "mixture_density.pxi"
include "families.pxi"
include "mixture_pass.pxi"
include "levels.pxi"
include "visits.pxi"
include "mixture_sweep.pxi"
include "mixture_climb.pxi"

ROW_MULTIPLE = LANES
# The coarse quadrature screens the starts.
FINE_NODES = 25
COARSE_NODES = 5
RULES = np.vstack([
    np.column_stack([nodes, np.log(weights / weights.sum())])
    for nodes, weights in map(np.polynomial.hermite_e.hermegauss, (FINE_NODES, COARSE_NODES))
])
# Without a random intercept, each rule is one node at zero, of weight 1.
POINT_RULES = np.zeros((2, 2))


cdef class Engine:
    """Work space for one mixture problem. Each thread needs its own.

    ``columns`` holds a row each for ones, the squared exposure, and the shared,
    varying and membership columns. Subjects are padded to a multiple of
    ``ROW_MULTIPLE`` with weight zero. With repeated measures, ``visits`` gives the
    numbers of slots, of random effects and of the rows that those touch. ``levels`` more
    shared coefficients, before the ``p``, belong to an absorbed factor.
    """

    cdef Mix s
    cdef list owned
    cdef const double[:, ::1] columns, prior, rules

    def __init__(
        self, const double[:, ::1] columns, int p, int q, int k, int structure,
        bint member_intercept, double df, double ridge, double lam,
        const double[:, ::1] prior=None, int family=GAUSSIAN, int cuts=0, tuple visits=(0, 0, 0), int levels=0,
    ):
        cdef Mix *s = &self.s
        cdef int extra = 2 + 2 * cuts if family >= ORDINAL else 0
        s.visits, s.random, s.rank = visits
        if s.visits:
            s.visit_width = p + q + (1 if family == GAUSSIAN else 3 + extra)
            extra = s.visits * s.visit_width + 1 + (s.random + 1) * s.rank
            s.at_patient = columns.shape[0] - extra
            s.at_visits = columns.shape[0] - s.visits * s.visit_width
        if s.visits and family != GAUSSIAN:
            self.rules = RULES if s.random else POINT_RULES
            s.rules = &self.rules[0, 0]
            s.fine_nodes = FINE_NODES if s.random else 1
            s.coarse_nodes = COARSE_NODES if s.random else 1
        s.levels = levels
        s.at_levels = columns.shape[0] - 2
        cdef int m = columns.shape[0] - 2 - p - q - extra - 2 * (levels > 0)
        if columns.shape[1] % LANES or m < 0 or k < 1:
            raise ValueError("columns do not match the stated sizes")
        self.columns = columns
        self.owned = []
        s.columns, s.rows = &columns[0, 0], columns.shape[1]
        s.p = p
        s.q = q
        s.k = k
        s.m = m
        s.family = family
        s.cuts = cuts
        s.kinds = 1 if family in (BINOMIAL, POISSON) else 2 if family in (GAUSSIAN, NEGBIN) else 3
        s.structure = structure
        s.member_intercept = member_intercept
        s.df = df
        s.ridge = ridge
        s.lam = lam
        s.density_constant = -0.5 * log(2 * M_PI)
        if df > 0:
            s.density_constant = lgamma((df + 1) / 2) - lgamma(df / 2) - log(df * M_PI) / 2
        s.at_scale = p + k * q
        s.at_extra = s.at_scale + (cuts if family > STUDENT else k if structure == UNEQUAL else 1)
        s.at_root = s.at_extra + (k if structure == RANDOM else family in (STUDENT, NEGBIN))
        s.at_member = s.at_root + pair_slot(0, s.random)
        s.size = s.at_member + (k - 1) * s.m
        if prior is not None:
            if prior.shape[0] != s.at_scale + 1 or prior.shape[1] != s.at_scale:
                raise ValueError("the prior does not match the coefficients")
            self.prior, s.coefficient_prior = prior, &prior[0, 0]
        self.allocate()
        self.lay_channels()

    cdef double *take(self, Py_ssize_t count) except NULL:
        space = bytearray(sizeof(double) * count + 64)
        self.owned.append(space)
        # Start on a cache line: wide loads that straddle two are slow.
        return <double *>((<size_t><char *>space + 63) & ~<size_t>63)

    cdef allocate(self):
        cdef Mix *s = &self.s
        cdef Py_ssize_t each = s.k * BLOCK, square = s.size * s.size, i
        s.resid, s.precision, s.tail = self.take(each), self.take(each), self.take(each)
        for i in range(each):
            s.tail[i] = 1
        s.log_density, s.logit = self.take(each), self.take(each)
        s.prior, s.posterior = self.take(each), self.take(each)
        s.first, s.second = self.take(4 * (each + BLOCK)), self.take(6 * (each + BLOCK))
        if s.family != GAUSSIAN:
            s.raw, s.nuisance = self.take(DERIVATIVES * each), self.take(5 * BLOCK)
            s.count_table = self.take(3 * COUNT_TABLE + 3)
        s.scratch, s.sizes = self.take(4 * BLOCK), self.take(s.k)
        s.moments = self.take(s.k * moment_size(s))
        s.gradient, s.kept_gradient = self.take(s.size), self.take(s.size)
        s.hessian, s.kept_hessian = self.take(square), self.take(square)
        s.factor = self.take(square + s.m * s.m)
        s.step, s.trial = self.take(s.size + s.m), self.take(s.levels + s.size) + s.levels
        s.level_sums, s.kept_level_sums = self.take(s.levels * level_width(s)), self.take(s.levels * level_width(s))
        s.level_of, s.level_cross = <int *>self.take(BLOCK), self.take(s.size)
        if suits_blas(s, s.size, s.size):
            s.strip, s.products = self.take(STRIP * BLOCK), self.take(STRIP * (s.size + s.m))
        s.member_gram = self.take(s.m * s.m)
        s.free = <int *>self.take(s.size)
        s.channels = <Channel *>self.take((3 * s.k + 4) * sizeof(Channel))
        if s.visits:
            self.allocate_visits()

    cdef allocate_visits(self):
        cdef Mix *s = &self.s
        cdef int loadings = max(root_loading(s, s.random), <int>SPREAD) + 1
        s.terms = <Term *>self.take((s.size + s.cuts + s.rank + 1) * sizeof(Term))
        s.root, s.loadings = self.take(pair_slot(0, s.rank) * BLOCK), self.take(loadings * s.rank * BLOCK)
        s.whitened = self.take(s.visits * s.visit_width * BLOCK if s.rank else BLOCK)
        s.pulls, s.overlaps = self.take(loadings * BLOCK), self.take(pair_slot(0, loadings) * BLOCK)
        s.modes, s.node_shares = self.take(2 * s.k * BLOCK), self.take(s.k * s.fine_nodes * BLOCK)
        s.node_scores = self.take(s.fine_nodes * s.size * BLOCK)
        s.patient_scores = self.take((s.k + 1) * s.size * BLOCK)

    cdef lay_channels(self):
        cdef Mix *s = &self.s
        cdef int k
        if not s.visits:
            self.lay_density_channels()
        for k in range(s.k - 1):
            self.add_channel(LOGIT, k, 2 + s.p + s.q, s.m, s.at_member + k * s.m)

    cdef lay_density_channels(self):
        cdef Mix *s = &self.s
        cdef int k, own_columns = 4 + s.p + s.q + s.m
        self.add_channel(MEAN, s.k, 2, s.p, 0)
        for k in range(s.k):
            self.add_channel(MEAN, k, 2 + s.p, s.q, s.p + k * s.q)
        if s.family >= ORDINAL:
            self.add_channel(VARIANCE, s.k, own_columns, s.cuts, s.at_scale)
            self.add_channel(SHAPE, s.k, own_columns + s.cuts, s.cuts, s.at_scale)
        elif s.family == NEGBIN:
            self.add_channel(VARIANCE, s.k, 0, 1, s.at_extra)
        elif s.family <= STUDENT and s.structure != UNEQUAL:
            self.add_channel(VARIANCE, s.k, 0, 1, s.at_scale)
        for k in range(s.k):
            if s.structure == UNEQUAL:
                self.add_channel(VARIANCE, k, 0, 1, s.at_scale + k)
            elif s.structure == RANDOM:
                self.add_channel(VARIANCE, k, 1, 1, s.at_extra + k)
        if s.family == STUDENT:
            self.add_channel(SHAPE, s.k, 0, 1, s.at_extra)

    cdef add_channel(self, int kind, int component, int first, int width, int offset):
        if width:
            self.s.channels[self.s.n_channels] = Channel(kind, component, first, width, offset)
            self.s.n_channels += 1

    cdef check(self, Py_ssize_t size, Py_ssize_t outcomes, Py_ssize_t weights):
        if size != self.s.levels + self.s.size or outcomes != self.s.rows or weights != self.s.rows:
            raise ValueError("arrays do not match the problem")

    cdef void weigh(self, const double *weight) noexcept nogil:
        cdef Mix *s = &self.s
        s.weight = weight
        clear(s.member_gram, s.m * s.m)
        weighted_gram(s, 2 + s.p + s.q, s.m, s.member_gram)

    def climb(
        self, double[:, ::1] thetas, const double[:, ::1] outcomes,
        const double[::1] weight, const double[::1] references,
        int em_iterations, int newton_iterations, double tol, bint hold_membership,
    ):
        """Run EM, then Newton, from each start, in place.

        The starts are dealt to the outcomes and reference variances in equal
        runs. Returns the objectives, log-likelihoods, statuses and iterations.
        """
        cdef Mix *s = &self.s
        cdef Py_ssize_t count = thetas.shape[0], i
        self.check(thetas.shape[1], outcomes.shape[1], weight.shape[0])
        values = np.full((2, count), -np.inf)
        counts = np.zeros((2, count), np.intc)
        cdef double[:, ::1] value = values
        cdef int[:, ::1] ending = counts
        cdef int high = s.at_member if hold_membership else s.size
        cdef double *theta
        with nogil:
            self.weigh(&weight[0])
            for i in range(count):
                theta = &thetas[i, s.levels]
                s.outcome = &outcomes[i * outcomes.shape[0] // count, 0]
                s.reference = references[i * references.shape[0] // count]
                ending[0, i] = COLLAPSED
                if not (has_variance(s, theta) and run_em(s, theta, em_iterations, hold_membership)):
                    continue
                ending[0, i] = EXHAUSTED
                if newton_iterations:
                    ending[0, i] = run_newton(
                        s, theta, 0, high, newton_iterations, tol, CURVATURE, NULL, &ending[1, i]
                    )
                ending[1, i] += em_iterations
                sweep(s, theta, VALUE, NULL)
                if s.value > -INFINITY:
                    value[0, i] = s.value
                    value[1, i] = s.loglik
        pass_on_interrupt(&self.s)
        return values[0], values[1], counts[0], counts[1]

    def refit(
        self, const double[::1] theta, const double[:, ::1] extras, const double[:, ::1] counts,
        double reference, int maxiter, double tol,
    ):
        """Climb from ``theta`` under each row of ``counts``, skipping the zeros.

        ``extras`` holds the outcome and then marks, whose weighted sums against each
        new posterior come back. Returns the parameters, the statuses, those sums, and
        the upper triangles of the regressors' Gram matrices and membership Hessians.
        """
        cdef Mix *s = &self.s
        cdef Py_ssize_t reps = counts.shape[0], rows = s.rows, width = self.columns.shape[0]
        cdef Py_ssize_t marks = extras.shape[0] - 1, r, i, j, kept
        cdef int d = s.p + s.q, members = s.size - s.at_member, used
        self.check(theta.shape[0], extras.shape[1], counts.shape[1])
        results = (
            np.repeat(np.asarray(theta)[None], reps, axis=0), np.full(reps, COLLAPSED, np.intc), np.zeros((reps, marks, s.k)),
            np.zeros((reps, d, d)), np.zeros((reps, members, members)),
        )
        cdef double[:, ::1] thetas = results[0]
        cdef int[::1] status = results[1]
        cdef double[:, :, ::1] sums = results[2], grams = results[3], hessians = results[4]
        cdef Py_ssize_t[::1] drawn = np.zeros(rows, np.intp)
        cdef double *packed = self.take((width + marks + 2 + s.k) * rows)
        cdef double *weight
        cdef double *mark
        cdef const double *source
        with nogil:
            s.columns = packed
            s.reference = reference
            for r in range(reps):
                kept = 0
                for i in range(rows):
                    drawn[kept] = i
                    kept += counts[r, i] > 0
                s.rows = (kept + LANES - 1) // LANES * LANES
                for i in range(kept, s.rows):
                    drawn[i] = 0
                for j in range(width + marks + 1):
                    source = &self.columns[j, 0] if j < width else &extras[j - width, 0]
                    for i in range(s.rows):
                        packed[j * s.rows + i] = source[drawn[i]]
                s.outcome = packed + width * s.rows
                weight = packed + (width + marks + 1) * s.rows
                for i in range(s.rows):
                    weight[i] = counts[r, drawn[i]] if i < kept else 0
                self.weigh(weight)
                weighted_gram(s, 2, d, &grams[r, 0, 0])
                for j in range(s.visits):
                    i = s.at_visits + j * s.visit_width + (1 if s.family == GAUSSIAN else 3)
                    weighted_gram(s, <int>i, d, &grams[r, 0, 0])

                if not run_em(s, &thetas[r, s.levels], 1, False):
                    continue
                status[r] = run_newton(s, &thetas[r, s.levels], 0, s.size, maxiter, tol, CURVATURE, NULL, &used)
                for j in range(members):
                    source = s.kept_hessian + (s.at_member + j) * s.size + s.at_member
                    copy(&hessians[r, j, 0], source, members)
                sweep(s, &thetas[r, s.levels], VALUE, weight + s.rows)
                for j in range(marks):
                    mark = packed + (width + 1 + j) * s.rows
                    for i in range(s.rows):
                        mark[i] *= weight[i]
                    for i in range(s.k):
                        sums[r, j, i] = dot(mark, weight + (1 + i) * s.rows, <int>s.rows)
            s.columns, s.rows = &self.columns[0, 0], rows
        self.owned.pop()
        pass_on_interrupt(&self.s)
        return results

    def boxed_em(
        self, double[:, ::1] thetas, const double[:, ::1] outcomes,
        const double[::1] weight, const double[::1] references,
        int iterations, double smallest, double largest,
    ):
        """Run EM with exact M-steps from each start, in place; return the objectives.

        A run stops before a membership coefficient passes ``largest`` in size,
        or every slope falls under ``smallest``.
        """
        cdef Mix *s = &self.s
        cdef Py_ssize_t count = thetas.shape[0], i
        self.check(thetas.shape[1] + s.levels, outcomes.shape[1], weight.shape[0])
        values = np.full(count, -np.inf)
        cdef double[::1] value = values, moved = np.empty(s.size)
        cdef double[:, ::1] posterior = np.empty((s.k, s.rows))
        cdef double top, slope
        cdef int _, j, used
        with nogil:
            s.weight = &weight[0]
            for i in range(count):
                s.outcome = &outcomes[i * outcomes.shape[0] // count, 0]
                s.reference = references[i * references.shape[0] // count]
                if not has_variance(s, &thetas[i, 0]):
                    continue
                for _ in range(iterations):
                    copy(&moved[0], &thetas[i, 0], s.size)
                    sweep(s, &moved[0], MOMENTS, &posterior[0, 0])
                    if not update_components(s, &moved[0]):
                        break
                    run_newton(
                        s, &moved[0], s.at_member, s.size, 25, 1e-4, LOGIT_CURVATURE,
                        &posterior[0, 0], &used
                    )
                    top = slope = 0
                    for j in range(s.at_member, s.size):
                        top = max(top, fabs(moved[j]))
                        if (j - s.at_member) % s.m >= s.member_intercept:
                            slope = max(slope, fabs(moved[j]))
                    if top > largest or slope < smallest:
                        break
                    copy(&thetas[i, 0], &moved[0], s.size)
                sweep(s, &thetas[i, 0], VALUE, NULL)
                value[i] = s.value
        pass_on_interrupt(&self.s)
        return values

    def fit_logit(
        self, double[::1] theta, double[:, ::1] posterior, const double[::1] weight,
        int maxiter, double tol,
    ):
        """Fit the membership model to a posterior, in place.

        Returns the status and the upper triangle of the Hessian.
        """
        cdef Mix *s = &self.s
        cdef int status, used
        self.check(theta.shape[0] + s.levels, posterior.shape[1], weight.shape[0])
        if posterior.shape[0] != s.k:
            raise ValueError("the posterior needs a row for each component")
        with nogil:
            s.weight = &weight[0]
            status = run_newton(
                s, &theta[0], s.at_member, s.size, maxiter, tol, LOGIT_CURVATURE, &posterior[0, 0], &used
            )
            sweep(s, &theta[0], LOGIT_CURVATURE, &posterior[0, 0])
        pass_on_interrupt(&self.s)
        return status, np.array(<double[:s.size, :s.size]>s.hessian)

    cdef aim(self, const double[::1] theta, const double[::1] outcome,
             const double[::1] weight, double reference):
        self.check(theta.shape[0], outcome.shape[0], weight.shape[0])
        self.s.outcome, self.s.weight, self.s.reference = &outcome[0], &weight[0], reference

    def posterior(self, const double[::1] theta, outcome, weight):
        """Return the posterior, a row for each component."""
        self.aim(theta, outcome, weight, 1)
        result = np.empty((self.s.k, self.s.rows))
        cdef double[:, ::1] out = result
        with nogil:
            sweep(&self.s, &theta[self.s.levels], VALUE, &out[0, 0])
        pass_on_interrupt(&self.s)
        return result

    def derivatives(self, const double[::1] theta, outcome, weight, double reference):
        """Return the objective, its gradient and its Hessian's upper triangle."""
        cdef Mix *s = &self.s
        self.aim(theta, outcome, weight, reference)
        with nogil:
            sweep(s, &theta[s.levels], CURVATURE, NULL)
        pass_on_interrupt(&self.s)
        gradient = np.zeros(theta.shape[0])
        hessian = np.zeros((theta.shape[0],) * 2)
        gradient[s.levels :] = <double[:s.size]>s.gradient
        hessian[s.levels :, s.levels :] = <double[:s.size, :s.size]>s.hessian
        if s.levels:
            sums = np.asarray(<double[:s.levels, :level_width(s)]>s.level_sums)
            gradient[: s.levels] = sums[:, 0]
            hessian[: s.levels, s.levels :] = sums[:, 2:]
            np.fill_diagonal(hessian[: s.levels], sums[:, 1])
        return s.value, gradient, hessian

    def scores(self, const double[::1] theta, outcome, weight, Py_ssize_t start, Py_ssize_t stop):
        """Return the unweighted scores of a range of subjects, a row for each parameter."""
        cdef Mix *s = &self.s
        cdef Channel *a
        cdef int c, i, j
        self.aim(theta, outcome, weight, 1)
        if start % BLOCK or not 0 <= start <= stop <= s.rows:
            raise ValueError("the range must start on a block and lie within the rows")
        result = np.zeros((s.levels + s.size, stop - start + BLOCK))
        cdef double[:, ::1] out = result
        with nogil:
            begin_pass(s, &theta[s.levels], CURVATURE)
            s.start = start
            while next_block(s) and s.start < stop:
                block_density(s, &theta[s.levels])
                mix_block(s, &theta[s.levels], NULL)
                if s.visits:
                    patient_derivatives(s, &theta[0], False)
                    for j in range(s.size):
                        copy(&out[j, s.start - start], s.patient_scores + (s.k * s.size + j) * BLOCK, s.count)
                    continue
                block_scores(s, CURVATURE)
                for i in range(s.count if s.levels else 0):
                    out[s.level_of[i], s.start - start + i] = first_of(s, MEAN, s.k)[i] * column(s, s.at_levels + 1)[i]
                for c in range(s.n_channels):
                    a = s.channels + c
                    for j in range(a.width):
                        for i in range(s.count):
                            out[s.levels + a.offset + j, s.start - start + i] += (
                                first_of(s, a.kind, a.component)[i] * column(s, a.column + j)[i]
                            )
        pass_on_interrupt(&self.s)
        return result[:, : stop - start]
