"""The mean effect in another population's patients."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ..._notes import warn
from ...cate.model import EffectModel
from ..frames import interval_columns, of_everyone, posterior
from ..predictions import draws_of
from ..text.wording import Wording
from .population import Population


def average(words: Wording, model: EffectModel, population: Population) -> pd.DataFrame:
    """Each draw is averaged over the patients (equation 12), and then the draws are summarised."""
    design = words.design
    alpha = words.request.alpha
    rows = population.rows
    binned = model.binned(rows.new.parts["candidates"])
    effects = differences = model.averages(binned, population.shares[None])[:, 0]
    if rows.is_linked:
        differences = _weighted_sum(draws_of(design, model, rows, "difference"), population.shares)
    warn(population.notes)
    columns = interval_columns("effect", posterior(effects, alpha))
    columns |= interval_columns("difference", posterior(differences, alpha))
    return of_everyone(columns, design.contrast_names)


def _weighted_sum(blocks: Iterator[np.ndarray], weights: np.ndarray) -> np.ndarray:
    """Over the rows, of blocks of rows x draws x arms."""
    sums = []
    start = 0
    for block in blocks:
        sums.append(np.tensordot(weights[start : start + len(block)], block, 1))
        start += len(block)
    return np.sum(sums, axis=0)
