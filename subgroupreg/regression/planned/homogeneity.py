"""The test of interaction that goes by the rows' own estimates."""

import numpy as np
from scipy import stats

from ..contrasts import EffectEstimate
from ..interaction import interaction_pvalue
from ..plain import PlainModel
from ..subgroup import SubgroupModel
from .events import EventModel


def homogeneity_pvalue(
    model: SubgroupModel,
    levels: list[np.ndarray],
    estimates: list[EffectEstimate],
    arm: int,
    df: np.ndarray | None,
) -> float:
    """For one arm. A level with an empty cell has no error, and a score test then takes it in.

    With ``df``, which is levels x arms, the test is Welch's.
    """
    kept = [j for j, each in enumerate(estimates) if not np.isnan(each.effect[arm])]
    if len(kept) < 2:
        return np.nan
    effects = np.array([estimates[j].effect[arm] for j in kept])
    errors = np.array([estimates[j].std_err[arm] for j in kept])
    levels = [levels[j] for j in kept]
    if not (errors > 0).all():
        if isinstance(model, EventModel):
            return model.score_test_of_levels(levels, arm)
        return interaction_pvalue(model, levels, arm) if isinstance(model, PlainModel) else np.nan
    if df is not None:
        return welch_pvalue(effects, errors, df[kept, arm].clip(1))
    return cochran_pvalue(effects, errors)


def cochran_pvalue(effects: np.ndarray, errors: np.ndarray) -> float:
    """Wald's test that independent estimates are of one effect: Cochran's (1954) Q."""
    return float(stats.chi2.sf(_q(effects, errors), len(effects) - 1))


def welch_pvalue(effects: np.ndarray, errors: np.ndarray, df: np.ndarray) -> float:
    """The same, where each error has few degrees of freedom (Welch 1951)."""
    count = len(effects)
    shares = errors**-2 / np.sum(errors**-2)
    doubt = np.sum((1 - shares) ** 2 / df)
    f = _q(effects, errors) / (count - 1) / (1 + 2 * (count - 2) * doubt / (count**2 - 1))
    return float(stats.f.sf(f, count - 1, (count**2 - 1) / (3 * doubt)))


def _q(effects: np.ndarray, errors: np.ndarray) -> float:
    weights = errors**-2
    return float(weights @ (effects - np.average(effects, weights=weights)) ** 2)
