"""A subgroup's ratio as its plain regression sees it: between whole arms (equation 26).

A mean of the patients' log ratios is another quantity, and lies further from zero.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit, logit

from ..engines.regression import orthonormaliser
from ..families.censored import event_of
from ..trial.arrays import Trial
from .covariates import BinnedCovariates
from .model import ROWS_AT_ONCE, EffectModel
from .sampler.draws import PROGNOSIS

# The arms are compared in so many periods, or at up to so many cuts of an ordinal outcome.
POINTS = 4
# Predictors are held within this distance of zero, so that no chance rounds to 0 or 1.
FURTHEST = 30.0


def _exp(linear: np.ndarray) -> np.ndarray:
    return np.exp(linear.clip(-FURTHEST, FURTHEST))


@dataclass(frozen=True)
class _Scale:
    # The trial's mean outcome at each point of comparison.
    targets: np.ndarray
    # From a patient's odds, rate or cumulative hazard to their mean outcome.
    mean: Callable[[np.ndarray], np.ndarray]
    # From an arm's mean outcomes, with the points first, to log odds, rates or hazards.
    link: Callable[[np.ndarray], np.ndarray]

    def shifts(self, linear: np.ndarray, weights: np.ndarray) -> list[float]:
        """What must be added to the predictor to give each target."""

        def excess(shift: float, target: float) -> float:
            return np.average(self.mean(_exp(linear + shift)), weights=weights) - target

        reach = FURTHEST + np.abs(linear).max()
        return [brentq(excess, -reach, reach, (target,)) for target in self.targets]


def _log_hazards(survival: np.ndarray) -> np.ndarray:
    cumulative = -np.log(survival.clip(1e-300))
    return np.log(np.diff(cumulative, axis=0, prepend=0).clip(1e-300))


def _scale_of(trial: Trial) -> _Scale:
    if trial.family.per_exposure:
        # The level cancels in a ratio of rates.
        return _Scale(np.ones(1), lambda rate: rate, np.log)
    if trial.family.is_censored:
        had_event = np.average(event_of(trial.outcome), weights=trial.weights)
        # Periods with equally many events. Half a patient outlives the last.
        ends = np.minimum(had_event * np.arange(1, POINTS + 1) / POINTS, 1 - 0.5 / len(trial.arm))
        return _Scale(1 - ends, lambda hazard: np.exp(-hazard), _log_hazards)
    above = np.array(
        [
            np.average(trial.outcome > value, weights=trial.weights)
            for value in np.unique(trial.outcome)[:-1]
        ]
    )
    middles = (np.arange(POINTS) + 0.5) / POINTS
    nearest = np.unique(np.abs(above[:, None] - middles).argmin(axis=0))
    return _Scale(above[nearest], lambda odds: odds / (1 + odds), logit)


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
    scale = _scale_of(trial)
    settings, distance = _arm_settings(trial, model.shares)

    # The plain regression holds the formula's own terms, so their part of the prognosis goes.
    held = np.column_stack([np.ones(len(first)), trial.adjusted_for[first]])
    basis = held @ orthonormaliser(held)
    held_coefs = draws.sums(PROGNOSIS, binned, basis.T) / len(basis)
    constant = draws.constants[:, [PROGNOSIS]]

    typical = draws.mean(PROGNOSIS, binned) - constant.mean() - basis @ held_coefs.mean(axis=0)
    shifts = scale.shifts(typical, trial.weights[first])

    totals = np.zeros((len(shifts), len(settings), draws.count, len(weights)))
    for number, effects in enumerate(model.effect_draws(binned)):
        rows = slice(number * ROWS_AT_ONCE, (number + 1) * ROWS_AT_ONCE)
        prognosis = draws.values(PROGNOSIS, binned[:, rows]) - constant - held_coefs @ basis[rows].T
        for arm, setting in enumerate(settings):
            relative = _exp(prognosis + np.einsum("ida,a->di", effects, setting))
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
