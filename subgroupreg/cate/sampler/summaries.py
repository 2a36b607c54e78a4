"""Questions about the effect as a whole, each a function of the draws."""

from dataclasses import replace

import numpy as np

from .draws import PROGNOSIS, Draws

# These summaries are read on an even sample of at most this many patients.
MOST_PATIENTS = 1000
# In a ridge or in the risk score every covariate has a slope. One counts as a modifier where it
# carries this share of the effect's variance, or of the score's.
CARRIES = 0.1
# A covariate's size is judged over at most this many ranges of it.
RANGES = 8


def _some(binned: np.ndarray) -> np.ndarray:
    return binned[:, :: 1 + binned.shape[1] // MOST_PATIENTS]


def _variances(draws: Draws, binned: np.ndarray) -> np.ndarray:
    """What each of the effects' coefficients, alone, makes the effect vary by; 0 for the others."""
    own = draws.function > 0
    spread = np.zeros(len(draws.terms))
    used = np.unique(draws.term[own])
    spread[used] = draws.shapes.on(_some(binned)).columns(draws.terms[used]).var(axis=1)
    return own * draws.coef**2 * spread[draws.term]


def inclusion(draws: Draws, binned: np.ndarray, owners: np.ndarray) -> np.ndarray:
    """Equation 13: the probability that the effect depends on each candidate.

    ``owners`` is covariates x candidates, and true where the covariate speaks for the candidate.
    The last of each is baseline risk.
    """
    covariate = np.append(draws.shapes.covariate, -1)[draws.terms[draws.term]]
    used = np.zeros((draws.count, len(owners) + 1), bool)
    terms = (draws.function > 0) & ~draws.in_ridge
    used[draws.draw[terms, None], covariate[terms]] = True

    ridge = draws.in_ridge
    carried = np.zeros(used.shape)
    variances = _variances(draws, binned)
    np.add.at(carried, (draws.draw[ridge], covariate[ridge, 0]), variances[ridge])
    carries = carried > CARRIES * np.bincount(draws.draw, variances, draws.count)[:, None]
    found = (used | carries)[:, :-1] @ owners
    # A ratio's smooth drift with risk is a matter of scale, and no candidate's own doing.
    carries[:, len(owners) - 1] = False
    found[:, :-1] = (used | carries)[:, :-1] @ owners[:, :-1]
    return found.mean(axis=0)


def grouped_share(draws: Draws, binned: np.ndarray) -> float:
    """The posterior's share of the effect's variance that comes from terms which make groups."""
    groups = np.append(draws.shapes.groups, True)[draws.terms].all(axis=1)
    variances = _variances(draws, binned)
    return float(variances @ groups[draws.term] / max(variances.sum(), 1e-300))


def scale_reduction(draws: Draws, binned: np.ndarray, has_level: bool = True) -> float:
    """Gelman and Rubin's (1992) R, pooled over the patients' effects; the largest of the arms'.

    Where the data give the effect no level, each chain settles on its own, which is taken off.
    """
    found = []
    for arm in draws.arms:
        values = draws.values(arm, _some(binned))
        values = values.reshape(draws.chains, -1, values.shape[1])
        if not has_level:
            values = values - values.mean(axis=(1, 2), keepdims=True)
        between = values.mean(axis=1).var(axis=0, ddof=1)
        within = values.var(axis=1)
        found.append(np.sqrt(1 + between.mean() / within.mean()))
    return float(max(found))


def marginal_sizes(effects: np.ndarray, binned: np.ndarray) -> np.ndarray:
    """For each covariate, the variance of the mean effect between ranges of it."""
    sizes = []
    for own in binned:
        ranges = own.astype(int) * RANGES // (int(own.max()) + 1)
        counts = np.bincount(ranges).clip(1)
        sizes.append(sum((np.bincount(ranges, arm) / counts)[ranges].var() for arm in effects.T))
    return np.array(sizes)


def interaction_part(draws: Draws, binned: np.ndarray) -> np.ndarray:
    """The posterior mean of the prognosis's products of two covariates, about its own mean."""
    covariate = np.append(draws.shapes.covariate, -1)[draws.terms]
    is_product = (covariate.min(axis=1) >= 0) & (covariate[:, 0] != covariate[:, 1])
    part = replace(draws, coef=draws.coef * is_product[draws.term]).mean(PROGNOSIS, binned)
    return part - part.mean()
