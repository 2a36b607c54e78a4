"""The test of a search, on the model's scale and on others."""

from dataclasses import replace

import numpy as np

from .._parallel import Run
from ..cate.covariates import BinnedCovariates
from ..cate.fit import FittedModel
from ..cate.sampler.summaries import interaction_part
from ..families.base import Family
from ..families.gaussian import GAUSSIAN
from ..families.poisson import Poisson
from ..trial.arm_outcomes import plain_outcomes
from ..trial.arrays import Trial
from ..trial.null_fit import NullFit
from .modifier_test import Evidence, search_for_modifiers

# The least p-value is 0.002, and at most a tenth of alpha. The check of scale needs fewer.
LEAST_REPS = 499
SCALE_REPS = 199
# The prognosis's interactions join the null once they add this much to a chi-square.
INTERACTION_CHI = 10.0
# There are enough permutations for this many to lie beyond the critical value.
REPS_IN_THE_TAIL = 10


def reps_for(alpha: float) -> int:
    return max(LEAST_REPS, int(np.ceil(REPS_IN_THE_TAIL / alpha)) - 1)


def null_beside(covariates: BinnedCovariates, fitted: FittedModel) -> NullFit:
    """The null is additive, and with a link an interaction that it lacks looks like a modifier."""
    trial = covariates.trial
    null = covariates.assigned.null
    part = interaction_part(fitted.model.draws, covariates.binned)[trial.subject]
    # What the null can follow by itself is no reason to fit it again.
    curvature = null.curvature / null.prognosis.dispersion
    score = part @ null.score / null.prognosis.dispersion
    if score**2 < INTERACTION_CHI * (curvature @ (part - np.average(part, weights=curvature)) ** 2):
        return null
    return covariates.assigned.fit_null(trial, part) if part.any() else null


def search(
    covariates: BinnedCovariates,
    fitted: FittedModel,
    alpha: float,
    run: Run,
    is_measured: bool = True,
) -> Evidence:
    """Hidden groups are sought in the shape of a continuous outcome that was itself measured."""
    trial = covariates.trial
    null = null_beside(covariates, fitted)
    seeks_hidden = is_measured and trial.family.has_identity_link
    return search_for_modifiers(covariates, trial, null, reps_for(alpha), run, seeks_hidden)


def on_other_scales(covariates: BinnedCovariates, alpha: float, run: Run) -> dict[str, float]:
    """The test's p-value on each other scale that the effect could be constant on."""
    trial = covariates.trial
    reps = max(SCALE_REPS, int(np.ceil(2 / alpha)))
    pvalues = {}
    for name, (family, outcome) in _other_scales(trial).items():
        other = replace(
            trial, family=family, outcome=outcome, offset=0 * trial.offset, ratio_changes=False
        )
        null = covariates.assigned.fit_null(other)
        pvalues[name] = search_for_modifiers(covariates, other, null, reps, run.silent()).pvalue
    return pvalues


def _other_scales(trial: Trial) -> dict[str, tuple[Family, np.ndarray]]:
    """Each one's working family and outcome. Poisson's serves any ratio of means (Zou 2004)."""
    family = trial.family
    outcome = plain_outcomes(trial, np.ones(len(trial.arm), bool))[0]
    if family.has_identity_link:
        is_positive = outcome.min() >= 0
        return {"a ratio of means": (Poisson(), outcome / outcome.mean())} if is_positive else {}
    scales: dict[str, tuple[Family, np.ndarray]]
    scales = {f"a difference in {family.measure}": (GAUSSIAN, outcome)}
    if family.is_probability and not family.is_censored:
        scales["a risk ratio"] = (Poisson(), outcome)
    return scales
