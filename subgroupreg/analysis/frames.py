"""The columns that the tables of sets of patients share."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..regression.contrasts import EffectEstimate
from ..trial import arm_outcomes
from ..trial.arm_outcomes import arm_counts
from ..trial.arrays import Trial

# Values that are arrays have one entry for each arm.
Row = dict[str, Any]


def by_arm(rows: Mapping[Any, Row], names: list[str], arms: list[str]) -> pd.DataFrame:
    """Keys are tuples, with an entry for each of the ``names``. Several arms add a level."""
    table = pd.DataFrame(
        [
            {name: v[a] if isinstance(v, np.ndarray) else v for name, v in row.items()}
            for row in rows.values()
            for a in range(len(arms))
        ],
        pd.MultiIndex.from_tuples(
            [(*key, arm) for key in rows for arm in arms], names=[*names, "arm"]
        ),
    )
    return table if len(arms) > 1 else table.droplevel("arm")


def of_everyone(row: Row, arms: list[str]) -> pd.DataFrame:
    return pd.DataFrame(row, pd.Index(arms, name="arm"))


def one_or_several(table: pd.DataFrame, name: str) -> pd.Series | pd.DataFrame:
    """A row for each arm, or the one arm's row."""
    return table.copy() if len(table) > 1 else table.iloc[0].rename(name)


def per_arm(table: pd.DataFrame, arms: list[str]) -> dict[str, pd.DataFrame]:
    return {arm: table.xs(arm, level="arm") for arm in arms} if len(arms) > 1 else {arms[0]: table}


def count_columns(trial: Trial, rows: np.ndarray) -> Row:
    counts = arm_counts(trial, rows)
    return {"n": counts.sum(), "n_treated": counts[1:], "n_control": counts[0]}


def outcome_columns(trial: Trial, rows: np.ndarray) -> Row:
    row: Row = {}
    for name, values in arm_outcomes.describe(trial, rows).items():
        row |= {f"{name}_treated": values[1:], f"{name}_control": values[0]}
    return row


def interval_columns(name: str, estimate: EffectEstimate) -> Row:
    prefix = "" if name == "effect" else f"{name}_"
    return {
        name: estimate.effect,
        f"{prefix}lower": estimate.lower,
        f"{prefix}upper": estimate.upper,
    }


def posterior(draws: np.ndarray, alpha: float) -> EffectEstimate:
    """The mean, and the central interval, of draws on the first axis."""
    lower, upper = np.quantile(draws, [alpha / 2, 1 - alpha / 2], axis=0)
    return EffectEstimate(draws.mean(axis=0), draws.std(axis=0), lower, upper)
