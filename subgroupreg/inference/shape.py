"""Signs that a mixture may be describing the outcome's shape, and not subgroups."""

import numpy as np
from statsmodels.stats.stattools import jarque_bera

LEAST_ROWS = 20


def shape_problems(outcome: np.ndarray, regressors: np.ndarray, exposure: np.ndarray) -> list[str]:
    """Judged where the treatment cannot be the cause, as far as the design allows."""
    rows, who = exposure == 0, "the control arm's residuals"
    if rows.sum() < LEAST_ROWS:
        rows, who = exposure <= np.quantile(exposure, 0.25), "the least exposed rows' residuals"
    if rows.all():
        who = "the one-group residuals"
    problems = []
    if rows.sum() >= LEAST_ROWS + regressors.shape[1]:
        design = np.column_stack([np.ones(rows.sum()), regressors[rows]])
        design /= np.maximum(np.abs(design).max(axis=0), 1e-300)
        resid = outcome[rows] - design @ np.linalg.lstsq(design, outcome[rows], rcond=None)[0]
        if resid.std() > 1e-9 * outcome.std():
            _, pvalue, skew, kurtosis = jarque_bera(resid / resid.std())
            if pvalue < 1e-3 and (abs(skew) > 0.5 or abs(kurtosis - 3) > 1):
                problems.append(
                    f"{who} are plainly not normal (skewness {skew:.1f}, excess kurtosis "
                    f"{kurtosis - 3:.1f})"
                )
    counts = np.unique(outcome, return_counts=True)[1]
    if counts.max() >= max(0.1 * len(outcome), 10):
        problems.append(
            f"the outcome has many tied values ({counts.max() / len(outcome):.0%} of rows share one)"
        )
    return problems
