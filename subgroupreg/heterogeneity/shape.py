"""Signs that a mixture may be describing the outcome's shape, and not subgroups."""

import numpy as np
from statsmodels.stats.stattools import jarque_bera

from .._factors import residuals
from .._notes import Note, doubt
from ..errors import ShapeWarning

LEAST_ROWS = 20
# Without enough controls, this share of the least exposed rows stands for them.
LEAST_EXPOSED = 0.25
# Residuals are plainly not normal at this level of Jarque and Bera's test, if their skewness or
# excess kurtosis is also large enough to matter.
LEVEL = 1e-3
NOTABLE_SKEWNESS = 0.5
NOTABLE_KURTOSIS = 1
# One value is a large tie if this share of the rows have it, and this many.
TIED_SHARE = 0.1
FEWEST_TIED = 10


def shape_note(
    outcome: np.ndarray, regressors: np.ndarray, exposure: np.ndarray, advice: str, warn: bool
) -> list[Note]:
    if not (problems := _problems(outcome, regressors, exposure)):
        return []
    text = (
        f"Caution: {' and '.join(problems)}. Subgroups may only describe the outcome's shape; "
        f"{advice}."
    )
    return [doubt(ShapeWarning, text, until_supported=True) if warn else Note(text)]


def _problems(outcome: np.ndarray, regressors: np.ndarray, exposure: np.ndarray) -> list[str]:
    """Judged where the treatment cannot be the cause, as far as the design allows."""
    rows = exposure == 0
    who = "the control arm's residuals"
    if rows.sum() < LEAST_ROWS:
        rows = exposure <= np.quantile(exposure, LEAST_EXPOSED)
        who = "the least exposed rows' residuals"
    if rows.all():
        who = "the one-group residuals"
    problems = []
    if rows.sum() >= LEAST_ROWS + regressors.shape[1]:
        design = np.column_stack([np.ones(rows.sum()), regressors[rows]])
        design /= np.maximum(np.abs(design).max(axis=0), 1e-300)
        resid = residuals(design, outcome[rows])
        if resid.std() > 1e-9 * outcome.std():
            _, pvalue, skew, kurtosis = jarque_bera(resid / resid.std())
            # Without controls, light tails are what real subgroups look like.
            excess = (
                abs(kurtosis - 3)
                if (exposure[rows] == 0).all() and not rows.all()
                else kurtosis - 3
            )
            if pvalue < LEVEL and (abs(skew) > NOTABLE_SKEWNESS or excess > NOTABLE_KURTOSIS):
                problems.append(
                    f"{who} are plainly not normal (skewness {skew:.1f}, excess kurtosis "
                    f"{kurtosis - 3:.1f})"
                )
    counts = np.unique(outcome, return_counts=True)[1]
    if counts.max() >= max(TIED_SHARE * len(outcome), FEWEST_TIED):
        problems.append(
            f"the outcome has many tied values ({counts.max() / len(outcome):.0%} share one)"
        )
    return problems
