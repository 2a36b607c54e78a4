"""The Gibbs step over the terms of one function, from histograms of the binned covariates.

A term is the product of two shapes, and the shape -1 is the constant 1. Numbers in brackets
are those of the equations in docs/effect_model.rst.
"""

import numpy as np

cimport cython
from libc.math cimport fabs, log, sqrt
from libc.string cimport memcpy, memset

from .simd cimport own, vexp, vlog

cdef extern from "terms.h" nogil:
    double inner "sgr_inner"(const double *a, const double *b, int n)
    double summed "sgr_sum"(const double *a, int n)
    double largest_of "sgr_largest"(const double *a, int n)
    void add_four "sgr_add_four"(double *out, const double *base, double factor, const double *x)

include "terms_library.pxi"
include "terms_histogram.pxi"
include "terms_excess.pxi"

cdef enum:
    # A step's uniform numbers. One for each covariate follows them.
    IS_BIRTH = 0
    SLOT = 1
    SIDE = 2
    HELD_COVARIATE = 3
    HELD_SHAPE = 4
    CHOICE = 5
    PHASE = 6
    ACCEPTANCE = 7
    OWN_UNIFORMS = 8
    # A covariate has many thresholds, and a step looks at one run of them in every few.
    RUN = 4
    RUNS = 4

UNIFORMS = OWN_UNIFORMS


@cython.final
cdef class Terms:
    """The terms of one function, of which the first ``count`` slots are in use."""

    cdef Library library
    cdef const long long[::1] first
    cdef const double[::1] shape_prior, urn_start, inclusion, birth_odds, multiplier
    cdef double pair_share, birth_share, fewest
    cdef public int count
    cdef readonly object factors, coefs, scales
    cdef long long[:, ::1] _factors
    cdef double[::1] _coefs, _scales
    # What the terms' centring has added to the function's constant.
    cdef public double shift
    # The state before a step that may be refused.
    cdef double[::1] kept_resid
    cdef long long[:, ::1] kept_factors
    cdef double[:, ::1] kept_values
    # Work space: by row, by bin, by covariate, and by option of a step.
    cdef double[::1] column, row_weight, lanes, histogram, running
    cdef double[::1] urn, score, information, weight, exponent
    cdef long long[::1] option
    cdef double total_weight, total_score
    # The sums of the held factor alone, in the order of the lanes.
    cdef double held_sums[3]

    def __init__(
        self, Library library, first, shape_prior, urn_start, inclusion, birth_odds, multiplier,
        pair_share, birth_share, fewest,
    ):
        """``birth_odds`` has P(k + 1) / P(k) for each k, and ends in a 0.

        A term must rest on ``fewest`` patients.
        """
        self.fewest = fewest
        self.library = library
        self.first = first
        self.shape_prior = shape_prior
        self.urn_start = urn_start
        self.inclusion = inclusion
        self.birth_odds = birth_odds
        self.multiplier = multiplier
        self.pair_share = pair_share
        self.birth_share = birth_share
        slots = len(birth_odds)
        options = len(shape_prior) + 1
        self._factors = self.factors = np.zeros((slots, 2), np.int64)
        self._coefs = self.coefs = np.zeros(slots)
        self._scales = self.scales = np.zeros(slots)
        self.column, self.row_weight, self.kept_resid = np.zeros((3, library.rows))
        self.kept_factors = np.zeros((slots, 2), np.int64)
        self.kept_values = np.zeros((2, slots))
        self.lanes = aligned(WIDTH * library.rows)
        self.histogram = aligned(MOST_BINS * WIDTH)
        self.running = aligned((MOST_BINS + 1) * POWERS * WIDTH)
        self.urn = np.zeros(len(urn_start))
        self.option = np.zeros(options, np.int64)
        self.score, self.information, self.weight, self.exponent = np.zeros((4, options))

    def statistics(self, held, const double[::1] resid, const double[::1] precision):
        """The score and information [6] of every shape times the held one, for the tests."""
        cdef int j, count = 0
        self.reweigh(&precision[0])
        self.hold(held, &resid[0], &precision[0])
        for j in range(self.urn.shape[0]):
            count = self.add_options(j, 1.0, -1, count)
        return np.array(self.score[:count]), np.array(self.information[:count])

    def update(
        self, double[::1] resid, const double[::1] precision, const double[:, ::1] uniforms,
        const double[::1] normals, const double[::1] fresh_scales, Excess excess=None,
    ):
        """Take a step for each row of random numbers, and keep the residuals current.

        With ``excess``, each step is a proposal, which the exact likelihood may refuse [2].
        """
        cdef int at, count, rows = self.library.rows
        cdef bint drew, is_exact = excess is not None
        cdef double before = excess.at(&resid[0]) if is_exact else 0, after, shift
        with nogil:
            self.reweigh(&precision[0])
            for at in range(normals.shape[0]):
                count = self.count
                shift = self.shift
                self.keep(&resid[0])
                drew = self.step(&resid[0], &precision[0], &uniforms[at, 0], normals[at], fresh_scales[at])
                if not drew and self.count == count:
                    continue
                if not drew or self.rests_on() >= self.fewest:
                    after = excess.at(&resid[0]) if is_exact else 0
                    if not is_exact or log(uniforms[at, ACCEPTANCE]) < after - before:
                        before = after
                        continue
                self.count = count
                self.shift = shift
                self.restore(&resid[0])

    cdef double rests_on(self) noexcept nogil:
        """The last term's effective number of patients [4]: their number over its kurtosis."""
        cdef double *column = &self.column[0]
        cdef int i, rows = self.library.rows
        cdef double mean = summed(column, rows) / rows
        for i in range(rows):
            column[i] = (column[i] - mean) * (column[i] - mean)
        cdef double squares = summed(column, rows)
        return squares * squares / inner(column, column, rows) if squares > 1e-9 else 0

    cdef void keep(self, const double *resid) noexcept nogil:
        memcpy(&self.kept_resid[0], resid, self.library.rows * sizeof(double))
        memcpy(&self.kept_factors[0, 0], &self._factors[0, 0], 2 * self.count * sizeof(long long))
        memcpy(&self.kept_values[0, 0], &self._coefs[0], self.count * sizeof(double))
        memcpy(&self.kept_values[1, 0], &self._scales[0], self.count * sizeof(double))

    cdef void restore(self, double *resid) noexcept nogil:
        cdef int k
        memcpy(resid, &self.kept_resid[0], self.library.rows * sizeof(double))
        for k in range(self.count):
            self.store(k, self.kept_factors[k, 0], self.kept_factors[k, 1],
                       self.kept_values[0, k], self.kept_values[1, k])

    cdef bint step(
        self, double *resid, const double *precision, const double *u, double normal, double scale
    ) noexcept nogil:
        """One draw from [8]: no further term, or the held factor times any shape. True for a term."""
        cdef long long held, free, current = -1
        cdef int slot, side, j, options = 0, phase = <int>(u[PHASE] * RUN * RUNS)
        cdef double urn_total, odds, variance, to_pair = 1
        if u[IS_BIRTH] < self.birth_share:
            urn_total = self.fill_urn()
            held = CONSTANT
            if u[SIDE] > (1 - self.pair_share) / 2:
                j = pick(&self.urn[0], self.urn.shape[0], u[HELD_COVARIATE] * urn_total)
                held = self.first[j] + pick(
                    &self.shape_prior[self.first[j]], self.first[j + 1] - self.first[j], u[HELD_SHAPE]
                )
        elif self.count == 0:
            return False
        else:
            slot, side = <int>(u[SLOT] * self.count), u[SIDE] < 0.5
            held = self._factors[slot, side]
            free = self._factors[slot, 1 - side]
            if free != CONSTANT:
                current = self.library.covariate[free]
                if self.library.low[free] == self.library.high[free]:
                    # One of the phases under which this threshold is looked at.
                    phase = RUN * RUNS - free % (RUN * RUNS) + <int>(u[PHASE] * RUN)
            scale = self._scales[slot]
            self.add_term(resid, held, free, -self._coefs[slot])
            self.count -= 1
            self.store(slot, self._factors[self.count, 0], self._factors[self.count, 1],
                       self._coefs[self.count], self._scales[self.count])
            urn_total = self.fill_urn()

        odds = self.birth_odds[self.count] * (1 - self.birth_share) / self.birth_share
        if odds == 0:
            return False
        self.hold(held, resid, precision)
        if held != CONSTANT:
            self.urn[self.library.covariate[held]] += 1
            urn_total += 1
            to_pair = 2 * self.pair_share / (1 + self.pair_share)
            self.add_option(0, CONSTANT, odds * (1 - to_pair), self.held_sums[SCORE],
                            self.held_sums[MEAN], self.held_sums[SQUARE])
            options = 1
        for j in range(self.urn.shape[0]):
            # Only some covariates are looked at, and each counts for those that were not.
            if j == current or u[OWN_UNIFORMS + j] < self.inclusion[j]:
                options = self.add_options(
                    j, odds * to_pair * self.urn[j] / urn_total / self.inclusion[j], phase, options
                )

        slot = self.choose(options, scale, u[CHOICE])
        if slot < 0:
            return False
        variance = 1 / (self.information[slot] + 1 / (scale * scale))
        self.store(self.count, held, self.option[slot],
                   variance * self.score[slot] + sqrt(variance) * normal, scale)
        self.add_term(resid, held, self.option[slot], self._coefs[self.count])
        self.count += 1
        return True

    cdef void store(
        self, int slot, long long first, long long second, double coef, double scale
    ) noexcept nogil:
        self._factors[slot, 0] = first
        self._factors[slot, 1] = second
        self._coefs[slot] = coef
        self._scales[slot] = scale

    cdef double fill_urn(self) noexcept nogil:
        """The Polya urn [4]: each covariate's prior weight, plus its uses so far."""
        cdef int j, k, side
        cdef double total = 0
        for j in range(self.urn.shape[0]):
            self.urn[j] = self.urn_start[j]
            total += self.urn_start[j]
        for k in range(self.count):
            for side in range(2):
                if self._factors[k, side] != CONSTANT:
                    self.urn[self.library.covariate[self._factors[k, side]]] += 1
                    total += 1
        return total

    cdef void reweigh(self, const double *precision) noexcept nogil:
        cdef int i
        for i in range(self.library.rows):
            self.row_weight[i] = precision[i] * self.multiplier[i] * self.multiplier[i]
        self.total_weight = summed(&self.row_weight[0], self.library.rows)

    cdef void add_term(
        self, own resid, long long first, long long second, double coef
    ) noexcept nogil:
        """Centred, so that it is orthogonal to the function's constant."""
        cdef double *column = &self.column[0]
        cdef const double *m = &self.multiplier[0]
        cdef int i, rows = self.library.rows
        self.library.fill(column, first, second)
        cdef double mean = inner(&self.row_weight[0], column, rows) / self.total_weight
        self.shift -= coef * mean
        for i in range(rows):
            resid[i] -= coef * m[i] * (column[i] - mean)

    cdef void hold(self, long long held, const double *resid, const double *precision) noexcept nogil:
        cdef double *h = &self.column[0]
        cdef double *lanes = &self.lanes[0]
        cdef const double *m = &self.multiplier[0]
        cdef const double *weight = &self.row_weight[0]
        cdef double score, total_score = 0, held_score = 0, held_mean = 0, held_square = 0
        cdef int i, rows = self.library.rows
        self.library.fill(h, held, CONSTANT)
        for i in range(rows):
            score = precision[i] * m[i] * resid[i]
            lanes[WIDTH * i + SCORE] = score * h[i]
            lanes[WIDTH * i + MEAN] = weight[i] * h[i]
            lanes[WIDTH * i + SQUARE] = weight[i] * h[i] * h[i]
            total_score += score
            held_score += lanes[WIDTH * i + SCORE]
            held_mean += lanes[WIDTH * i + MEAN]
            held_square += lanes[WIDTH * i + SQUARE]
        self.total_score = total_score
        self.held_sums[SCORE] = held_score
        self.held_sums[MEAN] = held_mean
        self.held_sums[SQUARE] = held_square

    cdef inline void add_option(
        self, int at, long long shape, double prior, double score, double total, double square
    ) noexcept nogil:
        """Equation [6], from the sums of the term before it is centred."""
        cdef double mean = total / self.total_weight
        self.option[at] = shape
        self.weight[at] = prior
        self.score[at] = score - mean * self.total_score
        self.information[at] = max(square - mean * total, 0.0)

    cdef void accumulate(self, int j) noexcept nogil:
        """For each bin, power and lane, the sum over the bins before it."""
        cdef double *histogram = &self.histogram[0]
        cdef const unsigned char *bins = &self.library.bins[j, 0]
        cdef int size = self.library.sizes[j]
        memset(histogram, 0, size * WIDTH * sizeof(double))
        count_in(histogram, bins, &self.lanes[0], self.library.rows)
        run_through(&self.running[0], histogram, &self.library.values[j, 0], size)

    cdef int add_options(self, int j, double prior, int phase, int count) noexcept nogil:
        """One covariate's shapes, with all its thresholds if the phase is -1.

        Returns the number of options so far.
        """
        cdef const double *running = &self.running[0]
        cdef const double *end = running + self.library.sizes[j] * POWERS * WIDTH
        cdef const long long *lows = &self.library.low[0]
        cdef const long long *highs = &self.library.high[0]
        cdef const double *pieces = &self.library.pieces[0, 0]
        cdef const double *low
        cdef const double *high
        cdef const double *p
        cdef double score, total, square, own_prior
        cdef size_t s
        if prior == 0:
            return count
        self.accumulate(j)
        for s in range(self.first[j], self.first[j + 1]):
            own_prior = prior
            if phase >= 0 and lows[s] == highs[s]:
                if (s + phase) % (RUN * RUNS) >= RUN:
                    continue
                own_prior *= RUNS
            low = running + lows[s] * POWERS * WIDTH
            high = running + highs[s] * POWERS * WIDTH
            p = pieces + PIECES * s
            score = p[0] * low[SCORE] + p[4] * (end[SCORE] - high[SCORE])
            total = p[0] * low[MEAN] + p[4] * (end[MEAN] - high[MEAN])
            square = p[0] * p[0] * low[SQUARE] + p[4] * p[4] * (end[SQUARE] - high[SQUARE])
            if low != high:
                score += quadratic(p[1], p[2], p[3], low + SCORE, high + SCORE)
                total += quadratic(p[1], p[2], p[3], low + MEAN, high + MEAN)
                square += squared_quadratic(p[1], p[2], p[3], low + SQUARE, high + SQUARE)
            self.add_option(count, s, own_prior * self.shape_prior[s], score, total, square)
            count += 1
        return count

    cdef int choose(self, int options, double scale, double uniform) noexcept nogil:
        """An option in proportion to its prior odds times its Bayes factor [7]; -1 for none."""
        cdef double *weight = &self.weight[0]
        cdef double *exponent = &self.exponent[0]
        bayes_factors(weight, exponent, &self.score[0], &self.information[0], scale * scale, options)
        cdef double largest = largest_of(exponent, options)
        exponentiate(weight, exponent, largest, options)
        cdef double total = summed(weight, options)
        uniform *= total + vexp(-largest)
        return pick(weight, options, uniform) if uniform < total else -1


cdef inline void bayes_factors(
    own weight, own exponent, const double *score, const double *information, double variance,
    int count,
) noexcept nogil:
    """Equation [7], with its exponential left to be taken."""
    cdef int k
    cdef double shrinkage
    for k in range(count):
        shrinkage = 1 / (1 + variance * information[k])
        weight[k] *= sqrt(shrinkage)
        exponent[k] = 0.5 * variance * shrinkage * score[k] * score[k]


cdef inline void exponentiate(
    own weight, const double *exponent, double largest, int count
) noexcept nogil:
    cdef int k
    for k in range(count):
        weight[k] *= vexp(exponent[k] - largest)


cdef inline int pick(const double *weight, int count, double target) noexcept nogil:
    """The first place at which the running sum passes the target."""
    cdef int k, last = 0
    for k in range(count):
        if weight[k] > 0:
            last = k
            target -= weight[k]
            if target < 0:
                break
    return last
