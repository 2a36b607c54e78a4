"""An analysis's predictions for patients, and along a candidate."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._notes import listing
from ..cate.model import EffectModel
from ..design.columns.table import Column, Data
from ..design.design import Design
from ..design.encoder import NewRows
from ..design.formula.parts import usage
from ..errors import OptionError
from ..families.base import Family
from ..methods.base.family import family_of
from ..methods.mixture.predictions import offsets_of
from .frames import by_arm, interval_columns, of_everyone, posterior
from .trial_data import covariate_values

# A curve has at most this many points, and averages over at most this many patients.
CURVE_POINTS = 50
CURVE_PATIENTS = 500
# The spread of the effects is read in at most this many.
SPREAD_PATIENTS = 4000
# The predictions that are an arm's expected outcome.
OUTCOMES = ("control", "treated")


@dataclass(frozen=True)
class PredictedRows:
    """The rows to predict for, with what a prediction on the outcome's scale needs of them."""

    new: NewRows
    # Whether what is asked for is a difference, in a family whose effect is a ratio.
    is_linked: bool
    family: Family
    offsets: np.ndarray

    @classmethod
    def read(
        cls,
        design: Design,
        data: Data,
        which: str,
        offset: Column,
        horizon: float | None,
        every_covariate: bool = False,
    ) -> "PredictedRows":
        """``every_covariate`` reads those that are only adjusted for, even if none is needed."""
        is_linked = which == "difference" and bool(family_of(design, horizon).ratio)
        needs_prognosis = is_linked or which in OUTCOMES
        needed = ["untreated", "baseline"] * needs_prognosis
        needed += ["adjusting"] * (needs_prognosis or every_covariate)
        new = design.encode(data, ["candidates", *needed])
        family = family_of(design, horizon, new.parts.get("stratum"))
        offsets = np.zeros(len(new.rows))
        if needs_prognosis and not family.per_exposure:
            offsets = offsets_of(design, data, offset, new)
        return cls(new, is_linked, family, offsets)


def draws_of(
    design: Design, model: EffectModel, rows: PredictedRows, which: str
) -> Iterator[np.ndarray]:
    """Blocks of rows x draws x arms. The control's outcome has one arm."""
    parts = rows.new.parts
    binned = model.binned(covariate_values(design, parts))
    if not rows.is_linked and which not in OUTCOMES:
        yield from model.effect_draws(binned)
        return
    for outcomes in model.outcome_draws(binned, parts["untreated"], rows.offsets, rows.family):
        control = outcomes[..., :1]
        treated = outcomes[..., 1:]
        yield {"control": control, "treated": treated, "difference": treated - control}[which]


def predict(
    design: Design, model: EffectModel, rows: PredictedRows, which: str, alpha: float | None
) -> pd.Series | pd.DataFrame:
    """``alpha`` is None for no intervals."""
    new = rows.new
    if alpha is None and not rows.is_linked and which not in OUTCOMES:
        effects = model.effects(model.binned(covariate_values(design, new.parts)))
        return in_place(design, new, which, effects)
    found = [np.empty((0, len(_arms_of(design, which)), 1 if alpha is None else 3))]
    for draws in draws_of(design, model, rows, which):
        limits = np.quantile(draws, [] if alpha is None else [alpha / 2, 1 - alpha / 2], axis=1)
        found.append(np.stack([draws.mean(axis=1), *limits], axis=2))
    return in_place(design, new, which, np.concatenate(found))


def probability_of_benefit(
    design: Design, model: EffectModel, rows: PredictedRows, side: int
) -> pd.Series | pd.DataFrame:
    """``side`` is the sign of an effect that favours the treatment."""
    found = [np.empty((0, len(design.contrast_names)))]
    found += [(side * draws > 0).mean(axis=1) for draws in draws_of(design, model, rows, "effect")]
    return in_place(design, rows.new, "benefit", np.concatenate(found))


def _arms_of(design: Design, which: str) -> list[str]:
    return design.arm_names[:1] if which == "control" else design.contrast_names


def in_place(
    design: Design, new: NewRows, name: str, values: np.ndarray
) -> pd.Series | pd.DataFrame:
    """Rows x arms, or x the estimate and its limits too, among the given rows."""
    arms = columns = pd.Index(_arms_of(design, name), name="arm")
    if has_limits := values.shape[2:] == (3,):
        columns = pd.MultiIndex.from_product([arms, [name, "lower", "upper"]], names=["arm", None])
    table = pd.DataFrame(np.nan, new.index, columns)
    table.iloc[new.rows] = values.reshape(len(new.rows), len(columns))
    if len(arms) > 1:
        return table
    return table[arms[0]] if has_limits else table.iloc[:, 0].rename(name)


def curve(design: Design, model: EffectModel, name: str, alpha: float) -> pd.DataFrame:
    """The mean effect if every patient had each value of one candidate (Friedman 2001)."""
    sources = design.encoder.candidates
    own = [j for j, source in enumerate(sources) if source.candidate == name]
    if not own:
        names = list(dict.fromkeys(source.candidate for source in sources))
        raise OptionError(f"{name!r} is not among the candidates, {listing(names, 12)}.")
    column = next(j for j in own if not sources[j].marks_missing)
    values = design.by_subject(design.encode(None, ["candidates"]).parts["candidates"])
    filled = [design.encoder.was_missing(each) for each in usage(sources[column].code).values]
    known = values[~design.by_subject(np.any(filled, axis=0)), column]
    grid = np.unique(known)
    if len(grid) > CURVE_POINTS and not sources[column].levels:
        grid = np.unique(
            np.quantile(known, np.linspace(0.01, 0.99, CURVE_POINTS), method="nearest")
        )

    some = _even_sample(values, CURVE_PATIENTS)
    weights = design.by_subject(design.row_weights)[None, some]
    table = {}
    for value in grid:
        changed = values[some]
        changed[:, own] = 0
        changed[:, column] = value
        draws = model.averages(model.binned(changed), weights)[:, 0]
        label = sources[column].levels[int(value)] if sources[column].levels else value
        table[label,] = interval_columns("effect", posterior(draws, alpha))
    return by_arm(table, [name], design.contrast_names)


def spread(design: Design, model: EffectModel, alpha: float) -> pd.DataFrame:
    """For each arm, the median and the limits of equation 29's standard deviation."""
    values = design.by_subject(design.encode(None, ["candidates"]).parts["candidates"])
    some = _even_sample(values, SPREAD_PATIENTS)
    weights = design.by_subject(design.row_weights)[some]
    effects = np.concatenate(list(model.effect_draws(model.binned(values[some]))))
    deviations = effects - np.average(effects, 0, weights)
    sd = np.sqrt(np.average(deviations**2, 0, weights))
    median, lower, upper = np.quantile(sd, [0.5, alpha / 2, 1 - alpha / 2], axis=0)
    return of_everyone({"sd": median, "lower": lower, "upper": upper}, design.contrast_names)


def _even_sample(values: np.ndarray, most: int) -> np.ndarray:
    """Sorted first, so that the sample does not depend on the order of the rows."""
    return np.lexsort(values.T)[:: 1 + len(values) // most]
