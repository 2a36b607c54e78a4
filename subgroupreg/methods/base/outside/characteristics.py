"""Baseline characteristics by subgroup."""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from ...._notes import warn
from ....design.columns.table import Data, Table
from ....design.design import Design
from ....regression.class_weights import class_weights, effective_sizes
from ....regression.distal import Classified
from .distal import imprecision_notes
from .subjects import fitted_rows

MOST_LEVELS = 20

# From a variable's name and the places of the subjects who have it, to their weights.
Weigh = Callable[[str, np.ndarray], pd.DataFrame]


def by_label(
    design: Design, labels: pd.Series, data: Data, names: Sequence[str] | None
) -> pd.DataFrame:
    members = pd.get_dummies(labels.reset_index(drop=True), dtype=float).assign(all=1.0)
    return _described(design, members, lambda _, seen: members.iloc[seen], data, names)


def by_class(
    design: Design, subjects: Classified, classes: pd.Index, data: Data, names: Sequence[str] | None
) -> pd.DataFrame:
    probabilities = subjects.first.probabilities
    sampling = subjects.sampling
    members = pd.DataFrame(probabilities.posterior * sampling[:, None], columns=classes)
    members = members.assign(all=sampling)
    corrected = []

    def weigh(name: str, seen: np.ndarray) -> pd.DataFrame:
        # The posterior is conditional on the fit's own variables, and so is right for them.
        if name in design.encoder.columns or name in design.option_columns.values():
            return members.iloc[seen]
        if len(seen) <= len(classes) + subjects.membership.shape[1]:
            return pd.DataFrame(0.0, seen, classes).assign(all=sampling[seen])
        weights = class_weights(probabilities.of(seen), sampling[seen], subjects.membership[seen])
        corrected.append(weights.values * sampling[seen, None])
        return pd.DataFrame(corrected[-1], seen, classes).assign(all=sampling[seen])

    table = _described(design, members, weigh, data, names).rename_axis(columns=classes.name)
    if corrected and len(classes) > 1:
        warn(imprecision_notes(effective_sizes(max(corrected, key=len)), classes))
    return table


def _described(
    design: Design, members: pd.DataFrame, weigh: Weigh, data: Data, names: Sequence[str] | None
) -> pd.DataFrame:
    rows = {("subjects", "n"): members.sum()}
    for name, column in _columns(design, data, names).items():
        values = column.dropna()
        seen = values.index.to_numpy()
        is_number = values.dtype.kind in "iuf"
        if is_number or names is not None or values.nunique() <= MOST_LEVELS:
            describe = _moments if is_number else _shares
            rows |= {(name, k): row for k, row in describe(values, weigh(name, seen)).items()}
        if len(seen) < len(members):
            rows[name, "missing"] = members.drop(seen).sum()
    table = pd.DataFrame(rows).T
    return table.rename_axis(index=["variable", "statistic"], columns="subgroup")


def _moments(values: pd.Series, weights: pd.DataFrame) -> dict[str, pd.Series]:
    total = weights.sum().replace(0, np.nan)
    mean = weights.mul(values, axis=0).sum() / total
    squares = (weights * np.subtract.outer(values.to_numpy(), mean.to_numpy()) ** 2).sum()
    # Corrected weights can be negative, and so by chance can a small class's sum of squares.
    variance = (squares / (total - 1)).where((total > 1) & (squares >= 0))
    return {"mean": mean, "sd": np.sqrt(variance)}


def _shares(values: pd.Series, weights: pd.DataFrame) -> dict[str, pd.Series]:
    counts = weights.groupby(values, observed=True).sum().clip(lower=0)
    return {f"share {level}": row for level, row in (counts / counts.sum()).iterrows()}


def _first_visits(design: Design) -> np.ndarray:
    """Each subject's first row."""
    time = design.subjects.time if design.subjects else None
    order = np.arange(design.nobs) if time is None else np.argsort(time, kind="stable")
    return order[np.unique(design.subject[order], return_index=True)[1]]


def _columns(design: Design, data: Data, names: Sequence[str] | None) -> dict[str, pd.Series]:
    """With a row for each subject."""
    names = [names] if isinstance(names, str) else names
    rows = _first_visits(design)
    if data is None:
        encoder = design.encoder
        table = Table({n: v for n, v in encoder.columns.items() if v.ndim == 1})
        used = encoder.variables("shared", "varying", "membership")
        names = names or [name for name in used if name in table]
    else:
        table = Table(data)
        rows = fitted_rows(design, table, "profile")[rows]
        names = names or table.names
    return {name: table[name].iloc[rows].reset_index(drop=True) for name in names}
