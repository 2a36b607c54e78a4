"""A subgroup's ratio as its plain regression sees it: between whole arms (equation 26).

A mean of the patients' log ratios is another quantity, and lies further from zero.
"""

import numpy as np
from scipy.special import expit

from ..engines.regression import orthonormaliser
from ..trial.arrays import Trial
from ..trial.marginal_scale import bounded_exp, marginal_scale
from .covariates import BinnedCovariates
from .model import ROWS_AT_ONCE, EffectModel
from .sampler.draws import PROGNOSIS


def _arm_settings(trial: Trial, shares: np.ndarray) -> tuple[np.ndarray, float]:
    """The centred treatment of the controls and of each arm, and the distance between them."""
    if trial.is_dose:
        spread = float(trial.treatment.std())
        return np.array([[-spread], [spread]]), 2 * spread
    return np.eye(len(shares) + 1)[:, 1:] - shares, 1.0


def marginal_effects(
    covariates: BinnedCovariates, model: EffectModel, weights: np.ndarray
) -> np.ndarray:
    """Draws x sets x arms of the log ratio, where ``weights`` is sets x patients."""
    trial = covariates.trial
    first = covariates.first
    binned = covariates.binned
    draws = model.draws
    scale = marginal_scale(trial)
    settings, distance = _arm_settings(trial, model.shares)

    # The plain regression holds the formula's own terms, so their part of the prognosis goes.
    held = np.column_stack([np.ones(len(first)), trial.adjusted_for[first]])
    # A doubly robust estimate is marginal over those too.
    own_terms = np.zeros((len(first), 1))
    if trial.propensity is not None:
        held = held[:, :1]
        own_terms = trial.untreated[first] @ draws.fixed.mean(axis=0)[:, None]
        own_terms -= own_terms.mean()
    basis = held @ orthonormaliser(held)
    held_coefs = draws.sums(PROGNOSIS, binned, basis.T) / len(basis)
    constant = draws.constants[:, [PROGNOSIS]]

    typical = draws.mean(PROGNOSIS, binned) - constant.mean() - basis @ held_coefs.mean(axis=0)
    shifts = scale.shifts(typical + own_terms[:, 0], trial.weights[first])

    totals = np.zeros((len(shifts), len(settings), draws.count, len(weights)))
    for number, effects in enumerate(model.effect_draws(binned)):
        rows = slice(number * ROWS_AT_ONCE, (number + 1) * ROWS_AT_ONCE)
        prognosis = draws.values(PROGNOSIS, binned[:, rows]) - constant - held_coefs @ basis[rows].T
        prognosis += own_terms[rows].T
        for arm, setting in enumerate(settings):
            relative = bounded_exp(prognosis + np.einsum("ida,a->di", effects, setting))
            for point, shift in enumerate(shifts):
                totals[point, arm] += scale.mean(relative * np.exp(shift)) @ weights[:, rows].T
    levels = scale.link(totals / weights.sum(axis=1, dtype=float)).mean(axis=0)
    return np.moveaxis(levels[1:] - levels[0], 0, 2) / distance


def standardised_risks(
    covariates: BinnedCovariates, model: EffectModel, linear: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    """Draws x sets x arms, the control first: a set's mean risk, had all of it had that arm.

    ``linear`` is each row's posterior mean, which has the levels of its stratum and cluster.
    ``weights`` is sets x rows.
    """
    trial = covariates.trial
    draws = model.draws
    settings = _arm_settings(trial, model.shares)[0]
    slopes = draws.fixed - draws.fixed.mean(axis=0)
    totals = np.zeros((draws.count, len(weights), len(settings)))
    for number, effects in enumerate(model.effect_draws(covariates.binned[:, trial.subject])):
        rows = slice(number * ROWS_AT_ONCE, (number + 1) * ROWS_AT_ONCE)
        prognosis = draws.values(PROGNOSIS, covariates.binned[:, trial.subject[rows]]).T
        prognosis += trial.untreated[rows] @ slopes.T
        received = (effects.mean(axis=1) * settings[trial.arm[rows]]).sum(axis=1)
        prognosis += (linear[rows] - received - prognosis.mean(axis=1))[:, None]
        for arm, setting in enumerate(settings):
            totals[..., arm] += (weights[:, rows] @ expit(prognosis + effects @ setting)).T
    return totals / weights.sum(axis=1)[:, None]
