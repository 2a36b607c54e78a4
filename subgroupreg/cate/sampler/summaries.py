"""Questions about the effect as a whole, each a function of the draws."""

from dataclasses import replace

import numpy as np

from ..._streams import Stream
from .draws import PROGNOSIS, Draws

# These summaries are read on an even sample of at most this many patients.
MOST_PATIENTS = 1000
# In a ridge or in the risk score every covariate has a slope. One counts as a modifier where it
# carries this share of the effect's variance, or of the score's.
CARRIES = 0.1
# What a term must add to a squared z to pay for its coefficient (Akaike 1974).
WORTH_A_TERM = 2.0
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


def inclusion(
    draws: Draws, binned: np.ndarray, owners: np.ndarray, information: np.ndarray
) -> np.ndarray:
    """Equation 13: the probability that the effect varies with each candidate by enough to matter.

    ``owners`` is covariates x candidates, with the share of each covariate that is the candidate's.
    The last of each is baseline risk. ``information`` is each patient's on an arm's effect.
    """
    risk = len(owners) - 1
    covariate = np.append(draws.shapes.covariate, -1)[draws.terms[draws.term, 0]]
    variances = _variances(draws, binned)
    in_ridges = np.zeros((draws.count, len(owners) + 1))
    np.add.at(in_ridges, (draws.draw, covariate), variances * draws.in_ridge)
    carries = in_ridges > CARRIES * np.bincount(draws.draw, variances, draws.count)[:, None]
    counted = ~draws.in_ridge | carries[draws.draw, covariate]

    some = _some(binned)
    shares = _some(information[None])[0]
    weights = shares / shares.sum() * information.sum()
    carried = np.array([_gain(draws, some, weights, j, counted) for j in range(len(owners))])
    of_candidates = carried.T @ owners
    # A ratio's smooth drift with risk is a matter of scale, and no candidate's own doing.
    carried[risk] = _gain(draws, some, weights, risk, ~draws.in_ridge)
    of_candidates[..., :-1] = carried.T @ owners[:, :-1]
    return (of_candidates.max(axis=0) > WORTH_A_TERM).mean(axis=0)


def _gain(
    draws: Draws, some: np.ndarray, information: np.ndarray, covariate: int, counted: np.ndarray
) -> np.ndarray:
    """Draws x arms: what the effect's varying with one covariate adds to a squared z.

    Its variance is half the squared change when patients swap that covariate's values (Jansen
    1999). Only the ``counted`` coefficients take part.
    """
    uses = (np.append(draws.shapes.covariate, -1)[draws.terms] == covariate).any(axis=1)
    own = replace(draws, function=np.where(counted & uses[draws.term], draws.function, PROGNOSIS))
    swapped = some.copy()
    swapped[covariate] = Stream.SWAPS.generator(0).permutation(some[covariate])
    libraries = draws.shapes.on(some), draws.shapes.on(swapped)
    found = []
    for arm in draws.arms:
        terms, coefs = own.coefficients(arm)
        changes = coefs @ (libraries[0].columns(terms) - libraries[1].columns(terms))
        found.append(changes**2 @ information / 2)
    return np.column_stack(found)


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
