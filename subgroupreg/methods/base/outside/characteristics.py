"""Baseline characteristics by subgroup."""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from ...._notes import Note, doubt, listing, warn
from ....design.columns.table import Data, Table
from ....design.design import Design
from ....errors import DataWarning
from ....regression.class_weights import class_weights, effective_sizes
from ....regression.distal import Classified
from .distal import imprecision_notes
from .subjects import fitted_rows, rows_by_id

MOST_LEVELS = 20
FEWEST_FOR_AN_SD = 2

# From a variable's name and the places of the patients who have it, to their weights.
Weigh = Callable[[str, np.ndarray], pd.DataFrame]


def by_label(labels: pd.Series, columns: dict[str, pd.Series]) -> pd.DataFrame:
    members = pd.get_dummies(labels.reset_index(drop=True), dtype=float).assign(all=1.0)
    return _described(members, lambda _, seen: members.iloc[seen], columns)


def by_class(
    design: Design,
    subjects: Classified,
    classes: pd.Index,
    owner: np.ndarray,
    columns: dict[str, pd.Series],
) -> pd.DataFrame:
    """``owner`` is each patient's subject, which may be a centre."""
    probabilities = subjects.first.probabilities
    corrected: list[pd.DataFrame] = []

    def in_frame(weights: np.ndarray, patients: np.ndarray) -> pd.DataFrame:
        frame = pd.DataFrame(weights, patients, classes).assign(all=1.0)
        return frame.mul(subjects.sampling[owner[patients]], axis=0)

    def weigh(name: str, patients: np.ndarray) -> pd.DataFrame:
        # The posterior is conditional on the fit's own variables, and so is right for them.
        if name in design.encoder.columns or name in design.option_columns.values():
            return members.iloc[patients]
        seen, place = np.unique(owner[patients], return_inverse=True)
        if len(seen) < len(classes) + subjects.membership.shape[1] - 1:
            return in_frame(np.zeros((len(patients), len(classes))), patients)
        sampling = subjects.sampling[seen]
        weights = class_weights(probabilities.of(seen), sampling, subjects.membership[seen]).values
        corrected.append(in_frame(weights[place], patients))
        return corrected[-1]

    members = in_frame(probabilities.posterior[owner], np.arange(len(owner)))
    table = _described(members, weigh, columns)
    if corrected and len(classes) > 1:
        fullest = max(corrected, key=len)[classes].to_numpy()
        warn(imprecision_notes(effective_sizes(fullest), classes) + _overshoot_notes(table, design))
    return table


def _overshoot_notes(table: pd.DataFrame, design: Design) -> list[Note]:
    """A corrected variance that is negative has no sd."""
    if "sd" not in table.index.unique("statistic"):
        return []
    sds = table.xs("sd", level="statistic").loc[:, table.loc[("subjects", "n")] >= FEWEST_FOR_AN_SD]
    names = sds.index[sds.isna().any(axis=1) & sds["all"].notna()]
    text = (
        f"The correction overshoots for {listing(names)}, as it does for a column that goes with "
        f"the outcome within a {design.noun}. Do not rely on those rows."
    )
    return [doubt(DataWarning, text)] if len(names) else []


def _described(members: pd.DataFrame, weigh: Weigh, columns: dict[str, pd.Series]) -> pd.DataFrame:
    rows = {("subjects", "n"): members.sum()}
    for name, column in columns.items():
        values = column.dropna()
        seen = values.index.to_numpy()
        describe = _moments if values.dtype.kind in "iuf" else _shares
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


def first_visits(design: Design) -> np.ndarray:
    """Each subject's first row: by the time, or in a trajectory by its first varying variable."""
    time = design.subjects.time if design.subjects else None
    if time is None and design.has_classes and (names := design.encoder.variables("varying")):
        own = design.encoder.columns[names[0]]
        time = np.asarray(own) if own.ndim == 1 and own.dtype.kind in "iuf" else None
    order = np.arange(design.nobs) if time is None else np.argsort(time, kind="stable")
    return order[np.unique(design.subject[order], return_index=True)[1]]


def columns_at(
    design: Design, rows: np.ndarray, data: Data, names: Sequence[str] | None
) -> dict[str, pd.Series]:
    """The columns to describe, in these rows of the fit."""
    names = [names] if isinstance(names, str) else names
    if data is None:
        encoder = design.encoder
        table = Table({n: v for n, v in encoder.columns.items() if v.ndim == 1})
        usual = [n for n in encoder.variables("shared", "varying", "membership") if n in table]
    else:
        table = Table(data)
        by_id = rows_by_id(design, table)
        rows = (
            fitted_rows(design, table, "profile")[rows]
            if by_id is None
            else by_id[design.subject[rows]]
        )
        usual = table.names
    columns = {name: table[name].iloc[rows].reset_index(drop=True) for name in names or usual}
    return {
        name: values
        for name, values in columns.items()
        if names or values.dtype.kind in "iuf" or values.nunique() <= MOST_LEVELS
    }
