"""The outcomes as the sampler takes them: weighted by their variance, and with no wild ones.

A continuous outcome is judged about a pilot chain. The null model's residuals hold any difference
in the effect, which would pass for variance, or for outliers.
"""

from dataclasses import replace

import numpy as np

from .._codes import means
from ..trial.arrays import Trial
from ..trial.error_variance import relative_precision
from .covariates import BinnedCovariates
from .inputs import HeldPart, dose_scale_of, sampler_input
from .sampler.chains import SamplerInput, pilot_predictor
from .sampler.function import RidgeBlock
from .shapes import PARABOLA, alone

# Normal errors pass this many standard deviations once in 16,000 patients.
WILD = 4.0
# Errors count as wild if what lies beyond that holds this share of their sum of squares.
NOTABLE_EXCESS = 0.02
# Each pilot can follow a real effect further out, and another is run while that halves the excess.
MOST_PILOTS = 4


def settled_input(covariates: BinnedCovariates, held: HeldPart, seed: int) -> SamplerInput:
    trial = covariates.trial
    null = covariates.assigned.null
    problem = sampler_input(covariates, held)
    if trial.family.has_long_tail:
        counts = capped_counts(trial, covariates.prior.effect.fewest_patients)
        return replace(problem, likelihood=replace(problem.likelihood, outcome=counts))
    if not trial.family.has_identity_link:
        return problem
    problem, excess = _pooled(problem, trial, null.prognosis.working.score, null.precision)
    if not excess and not np.ptp(null.precision):
        return problem
    for _ in range(MOST_PILOTS):
        resid = trial.outcome - held.linear - pilot_predictor(problem, seed)[trial.subject]
        precision = relative_precision(trial, resid, null.untreated)
        before = excess
        problem, excess = _pooled(
            sampler_input(covariates, held, precision), trial, resid, precision
        )
        if not 0 < excess < before / 2:
            break
    size = np.abs(trial.contrasts @ held.coefs[: trial.terms]).max()
    ridges = _with_the_spread(covariates, precision, size, problem.unit)
    return replace(problem, effect_ridges=ridges)


def _with_the_spread(
    covariates: BinnedCovariates, precision: np.ndarray, size: float, unit: float
) -> list[RidgeBlock]:
    """A term of the effect that is in proportion to the error's standard deviation.

    An effect that multiplies the outcome is largest in the patients who get least weight. Without
    this term, theirs would be shrunk to that of the others. Its prior scale is what it would be
    if all of the common effect, of this ``size``, were of that kind.
    """
    trial = covariates.trial
    spread = means(trial.subject, precision**-0.5)
    scale = size / dose_scale_of(covariates) * spread.std() / spread.mean() / unit
    shapes = covariates.shapes
    is_smooth = shapes.is_plain | (shapes.kind == PARABOLA)
    used = np.flatnonzero(is_smooth & (covariates.effect_weights > 0)[shapes.covariate])
    if np.ptp(spread) < 1e-8 or not scale:
        return []
    # Predictions have the part of it that the candidates give. The rest averages zero.
    columns = shapes.on(covariates.binned).columns(alone(used))
    centred = columns - columns.mean(axis=1, keepdims=True)
    parts = np.linalg.lstsq(centred @ centred.T, centred @ spread, rcond=1e-8)[0]
    column = spread - spread.mean() + parts @ columns.mean(axis=1)
    return [RidgeBlock(used, column[None], (scale,), (1.0,), parts, is_one_column=True)]


def capped_counts(trial: Trial, fewest: float) -> np.ndarray:
    """No term may rest on under ``fewest`` patients, so none can follow a count that lies far above
    that many others, both as a count and as a rate. It would bend every term to itself."""
    exposure = np.exp(trial.offset - trial.offset.mean())
    rank = -min(int(fewest), len(exposure))
    high_count = np.sort(trial.outcome)[rank]
    high_rate = np.sort(trial.outcome / exposure)[rank]
    cap = WILD * (1 + np.maximum(high_count, high_rate * exposure))
    return np.minimum(trial.outcome, np.ceil(cap))


def _pooled(
    problem: SamplerInput, trial: Trial, resid: np.ndarray, precision: np.ndarray
) -> tuple[SamplerInput, float]:
    """Equation 28, and the sum of squares that it takes off the residuals.

    The part of an error that is wild is shared out over its arm. So it counts in full in the arm's
    mean and in the error's variance, but no term can be made for one patient.
    """
    spread = precision**-0.5
    standard = resid / spread
    squares = trial.sampling_weights @ standard**2
    cap = WILD * np.sqrt(squares / trial.sampling_weights.sum())
    inside = standard.clip(-cap, cap)
    excess = squares - trial.sampling_weights @ inside**2
    if excess <= NOTABLE_EXCESS * squares:
        return problem, 0.0
    weights = trial.sampling_weights / spread
    shared = np.bincount(trial.arm, weights * (standard - inside)) / np.bincount(trial.arm, weights)
    tamed = spread * (inside + shared[trial.arm])

    likelihood = problem.likelihood
    lost = means(trial.subject, resid) ** 2 - means(trial.subject, tamed) ** 2
    likelihood = replace(
        likelihood,
        outcome=trial.outcome - resid + tamed,
        lost_squares=max(float(likelihood.weights @ lost[trial.subject]), 0),
    )
    return replace(problem, likelihood=likelihood), float(excess)
