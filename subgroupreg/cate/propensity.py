"""The chance of each arm, or of having an outcome, given the covariates (equation 30)."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import softmax

from .._codes import renumbered
from ..families.binomial import Binomial
from ..trial.prognosis import Prognosis, fit_prognosis
from .bins import Bins
from .shapes import CONSTANT, Shapes
from .stepwise import stepwise_fit, variance_blocks

FOLDS = 5
# Log odds are held within this distance of zero, so that no chance rounds to 0 or 1.
FURTHEST = 15.0
# More further columns than this, as of a factor of sites, share one prior variance.
MOST_FURTHER = 30


@dataclass(frozen=True)
class PropensityModel:
    """The mean of the folds' log odds of each arm against the control, for any patient."""

    shapes: Shapes
    terms: np.ndarray
    # Terms x arms, and each arm's.
    coefs: np.ndarray
    constants: np.ndarray

    def __call__(self, values: np.ndarray) -> np.ndarray:
        """From rows x covariates to rows x arms of the chances, the control first."""
        columns = self.shapes.on(self.shapes.binned(values)).columns(self.terms)
        return _chances(columns.T @ self.coefs + self.constants)

    def appended_to(self, values: np.ndarray) -> np.ndarray:
        """The covariates, and then the chance of each arm but the control."""
        return np.hstack([values, self(values)[:, 1:]])


@dataclass(frozen=True)
class Predictors:
    """What a chance may depend on. Arrays have an entry for each patient."""

    # Patients x covariates, with codes for the levels of an unordered one.
    values: np.ndarray
    unordered: np.ndarray
    # Patients x standardised columns that get a line alone.
    further: np.ndarray
    # Numbers from 0: the sites that have a shrunken level each, and the units that stay in a fold.
    site: np.ndarray
    unit: np.ndarray
    weights: np.ndarray


def fit_propensity(arm: np.ndarray, predictors: Predictors) -> tuple[np.ndarray, PropensityModel]:
    """Patients x arms of the chances, each from a fit without that patient; and the fits' mean.

    Every arm needs two units. Each is set against arm 0 by itself (Begg and Gray 1984). The mean
    model leaves out the ``further`` columns and the sites.
    """
    bins = list(map(Bins.learn, predictors.values.T, predictors.unordered.tolist()))
    shapes = Shapes.of(bins, coarse=True)
    binned = shapes.binned(predictors.values)
    order = np.lexsort([*predictors.further.T, predictors.site, *predictors.values.T, arm])
    fold = _folds(predictors.unit, order)
    folds = fold.max() + 1

    log_odds = np.empty((len(arm), arm.max()))
    constants = np.zeros(arm.max())
    terms = []
    coefs = []
    for number, a in np.ndindex(folds, arm.max()):
        used = order[((fold != number) & np.isin(arm, (0, a + 1)))[order]]
        own, fit = _logistic(shapes, binned, 1.0 * (arm > 0), predictors, used)
        held_out = fold == number
        columns = shapes.on(binned[:, held_out]).columns(own).T
        columns = np.hstack([columns, predictors.further[held_out]])
        # A site that was held out whole has the average level.
        levels = np.r_[fit.levels, np.zeros(predictors.site.max() + 1 - len(fit.levels))]
        constant = fit.fixed_coefs[0]
        log_odds[held_out, a] = constant + columns @ fit.coefs + levels[predictors.site[held_out]]
        constants[a] += constant / folds
        terms.append(own)
        coefs.append(np.outer(fit.coefs[: len(own)], np.eye(arm.max())[a]) / folds)
    return _chances(log_odds), _mean_model(shapes, np.vstack(terms), np.vstack(coefs), constants)


def _folds(unit: np.ndarray, order: np.ndarray) -> np.ndarray:
    """The units are dealt out in order of arm and covariates, so that the folds are alike, and
    depend on neither a seed nor the outcomes."""
    fold = np.empty(len(unit), int)
    fold[order] = renumbered(unit[order]) % FOLDS
    return fold


def _logistic(
    shapes: Shapes, binned: np.ndarray, label: np.ndarray, predictors: Predictors, used: np.ndarray
) -> tuple[np.ndarray, Prognosis]:
    """On the ``used`` patients. Each column's coefficient has a prior variance of its own."""
    weights = predictors.weights[used]
    weights = weights * weights.sum() / (weights @ weights)

    def fit(columns: np.ndarray) -> tuple[Prognosis, np.ndarray, np.ndarray]:
        further = predictors.further[used]
        blocks = variance_blocks(shapes, columns.shape[1] + further.shape[1])
        if further.shape[1] > MOST_FURTHER:
            blocks[columns.shape[1] :] = blocks[-1]
        columns = np.hstack([columns, further])
        centre = columns.mean(axis=0)
        found = fit_prognosis(
            Binomial(), label[used], np.ones((len(used), 1)), columns - centre,
            blocks, weights=weights, group=predictors.site[used],
        )  # fmt: skip
        found = replace(found, fixed_coefs=found.fixed_coefs - centre @ found.coefs)
        return found, weights * found.working.score, weights * found.working.curvature

    return stepwise_fit(shapes, binned[:, used], fit)


def _mean_model(
    shapes: Shapes, terms: np.ndarray, coefs: np.ndarray, constants: np.ndarray
) -> PropensityModel:
    """Each term stands once, and only the shapes in use are kept."""
    terms, place = np.unique(terms, axis=0, return_inverse=True)
    summed = np.zeros((len(terms), coefs.shape[1]))
    np.add.at(summed, place.ravel(), coefs)
    used, factor = np.unique(np.r_[CONSTANT, terms.ravel()], return_inverse=True)
    terms = factor[1:].reshape(-1, 2).astype(np.int64) - 1
    return PropensityModel(shapes.take(used[1:]), terms, summed, constants)


def _chances(log_odds: np.ndarray) -> np.ndarray:
    linear = np.column_stack([np.zeros(len(log_odds)), log_odds.clip(-FURTHEST, FURTHEST)])
    return softmax(linear, axis=1)
