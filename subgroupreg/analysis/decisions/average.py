"""The mean effect in another population's patients."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ...cate.model import EffectModel
from ...decisions.held_out import THIN
from ...decisions.transport import Transport, lines_of
from ...regression.common import TrialRegression
from ..frames import interval_columns, of_everyone, posterior
from ..predictions import draws_of
from ..text.wording import Wording
from ..trial_data import TrialData
from .population import Population

# Every row's draws are held at once, so those of a study are thinned once more for so many rows.
ROWS_A_STEP = 10_000


def average(
    trial_data: TrialData, words: Wording, model: EffectModel, population: Population
) -> pd.DataFrame:
    design = words.design
    alpha = words.request.alpha
    rows = population.rows
    shares = population.shares
    covariates = trial_data.covariates
    candidates = rows.new.parts["candidates"]
    binned = model.binned(candidates)
    thinned = model.thinned(min(1 + design.nobs // ROWS_A_STEP, THIN))

    regression = TrialRegression(covariates.assigned, alpha)
    target = shares @ lines_of(model, binned, candidates.shape[1])
    transport = Transport(covariates, regression, thinned, target)
    effect = difference = transport.effect(thinned.averages(binned, shares[None])[:, 0])
    if rows.is_linked and design.arm is None:
        # No patients had the two doses that a unit's difference compares, so it is the model's.
        draws = _weighted_sum(draws_of(design, model, rows, "difference"), shares)
        difference = posterior(draws, alpha)
    elif rows.is_linked:
        draws = _weighted_sum(draws_of(design, thinned, rows, "difference"), shares)
        difference = transport.difference(draws, rows.family)
    columns = interval_columns("effect", effect) | interval_columns("difference", difference)
    columns["predicted"] = shares @ model.effects(binned)
    return of_everyone(columns, design.contrast_names)


def _weighted_sum(blocks: Iterator[np.ndarray], weights: np.ndarray) -> np.ndarray:
    """Over the rows, of blocks of rows x draws x arms."""
    sums = []
    start = 0
    for block in blocks:
        sums.append(np.tensordot(weights[start : start + len(block)], block, 1))
        start += len(block)
    return np.sum(sums, axis=0)
