"""How much the effect varies between centres or studies, and what the next one may find."""

import numpy as np
from scipy.special import ndtri, softmax

from .._codes import totals
from ..regression.common import TrialRegression
from ..regression.contrasts import Contrasts
from ..regression.covariance import Errors
from ..regression.fit import regress
from .prior import Prior

# A normal distribution is represented by this many of its quantiles.
NODES = ndtri((np.arange(199) + 0.5) / 199)
# Studies differ in a candidate if they explain this share of its variance.
DIFFERENT = 0.05
# The posterior of the standard deviation is represented by these of its quantiles.
SD_QUANTILES = (np.arange(1000) + 0.5) / 1000


def between_summary(
    sd: np.ndarray, mean: np.ndarray, mean_sd: np.ndarray, alpha: float
) -> list[float]:
    """From draws: the sd's median and limits, and the limits of a new group's effect.

    In each draw the mean effect is normal about ``mean``, with the standard deviation ``mean_sd``.
    """
    tails = [alpha / 2, 1 - alpha / 2]
    new = mean[:, None] + np.hypot(sd, mean_sd)[:, None] * NODES
    return [*np.quantile(sd, [0.5, *tails]), *np.quantile(new, tails)]


def between_studies(
    estimates: np.ndarray, variances: np.ndarray, unit: float, prior: Prior, alpha: float
) -> list[float]:
    """Equation 20: a random-effects meta-analysis of the studies' own effects."""
    is_known = np.isfinite(variances)
    if not is_known.any():
        return [np.nan] * 5
    estimates = estimates[is_known]
    variances = variances[is_known]
    grid, log_prior = prior.between_grid()
    weights = 1 / (variances + (unit * grid[:, None]) ** 2)
    mean = weights @ estimates / weights.sum(axis=1)
    squares = (weights * (estimates - mean[:, None]) ** 2).sum(axis=1)
    restricted = (np.log(weights).sum(axis=1) - np.log(weights.sum(axis=1)) - squares) / 2
    at = np.searchsorted(softmax(log_prior + restricted).cumsum(), SD_QUANTILES)
    return between_summary(unit * grid[at], mean[at], weights.sum(axis=1)[at] ** -0.5, alpha)


def holds_only_across(regression: TrialRegression, linear: np.ndarray, values: np.ndarray) -> float:
    """The z by which the effect's slope across studies' means exceeds its slope within them.

    It is the smaller of that difference's and the slope across's own, for the arm with the most.
    """
    trial = regression.trial
    across = (totals(trial.study, values) / np.bincount(trial.study))[trial.study]
    if (
        not across.var() > DIFFERENT * values.var()
        or not (values - across).var() > 1e-9 * values.var()
    ):
        return 0.0
    arms = regression.arms
    slopes = [arms * (across - across.mean())[:, None], arms * (values - across)[:, None]]
    columns = np.column_stack([*slopes, arms, np.ones(len(values))])
    fit = regress(trial.family, trial.outcome, columns, linear, trial.weights)
    # The slope across, and that less the slope within.
    contrasts = np.kron([[1, 0], [1, -1]], np.eye(arms.shape[1]))
    found = Contrasts.of(fit, contrasts, Errors.CLUSTERS, regression.units(regression.everyone))
    z = np.abs(found.values) / found.std_err
    return float(z.reshape(2, -1).min(axis=0).max())
