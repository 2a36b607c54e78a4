"""Evidence of two groups of effects that no covariate shows, in a continuous outcome."""

import numpy as np
from scipy import stats

from .._codes import means
from .._streams import Stream
from ..engines.penalties import Loss
from ..engines.regression import m_estimate
from ..engines.sandwich import leverages
from ..trial.assignment import Assignment
from ..trial.null_fit import NullFit
from .hidden_ratio import HiddenRatio
from .permutation import Permuted

# The ratio averages less than this under normal errors. Where a few pilot permutations show it
# larger, it is scaled down, or skew would drown the covariates' evidence.
USUAL_RATIO = 2.0
PILOTS = 6
# Past this scaling the ratio's spread matters too, and takes more permutations to learn.
PLAINLY_INFLATED = 3.0
MORE_PILOTS = 20
# Hidden groups spread the treated out. Below this z for that, they are not worth a fit.
LEAST_SPREAD = 1.0
CELLS_AT_ONCE = 10**6
# Residuals about the mean of fewer units than this no longer have the errors' shape.
UNITS_A_CELL = 10


def can_seek_within(assignment: Assignment, group: np.ndarray) -> bool:
    """Whether groups that have effects of their own are large enough to show hidden ones too."""
    cells = (group.max() + 1) * (assignment.centred.shape[1] + 1)
    return bool(len(group) >= UNITS_A_CELL * cells)


def unit_residuals(
    assignment: Assignment, null: NullFit, group: np.ndarray | None = None
) -> np.ndarray:
    """About a robust level and effect: one for everyone, or one for each ``group`` of units.

    An outlier moves its arm's mean, and would leave the arms' residuals out of line.
    """
    resid = means(assignment.unit, null.prognosis.working.score).copy()
    columns = np.column_stack([np.ones(len(resid)), assignment.centred])
    if group is None:
        return m_estimate(columns, resid, Loss("huber"))[1]
    for units in np.split(np.argsort(group, kind="stable"), np.cumsum(np.bincount(group))[:-1]):
        own = m_estimate(columns[units], resid[units], Loss("huber"))[1]
        # The smaller arm's mean takes up more of its residuals, which must not tell the arms apart.
        resid[units] = own / np.sqrt(1 - leverages(columns[units], np.ones(len(units))))
    return resid


class HiddenGroups:
    """Twice the log-likelihood ratio, in the residuals of at most ``most`` units."""

    def __init__(self, assignment: Assignment, resid: np.ndarray, most: int, seed: int) -> None:
        generator = Stream.HIDDEN_GROUPS.generator(seed)
        treatment = assignment.treatment
        self.resid = resid
        self.exposure = np.abs(treatment - treatment.min(axis=0)).sum(axis=1)
        self.chosen = np.sort(generator.permutation(len(treatment))[:most])
        treatment = treatment[self.chosen]
        if len(np.unique(treatment)) == 2:
            treatment = treatment - treatment.min()
        self.ratio = HiddenRatio(treatment)
        self.inflation = 1.0
        pilot = self(np.array([assignment.permute(generator) for _ in range(PILOTS)]))
        self.inflation = max(pilot.mean() / USUAL_RATIO, 1.0)

    def __call__(self, orders: np.ndarray) -> np.ndarray:
        # Giving each unit another's treatment is giving each treatment another's residual.
        moved = np.empty(orders.shape)
        np.put_along_axis(moved, orders, self.resid, axis=1)
        return self.ratio(moved[:, self.chosen]) / self.inflation

    def where_spread(self, permuted: Permuted) -> np.ndarray:
        """The ratio where the treated vary more than the controls, and otherwise -inf."""
        exposure = stats.zscore(self.exposure)
        sizes = stats.zscore(np.abs(self.resid))
        spread = np.array([exposure[order] @ sizes for order in permuted.orders])
        worth = np.flatnonzero(spread > LEAST_SPREAD * np.sqrt(len(sizes)))
        ratios = np.full(len(spread), -np.inf)
        step = max(CELLS_AT_ONCE // len(sizes), 1)
        for start in range(0, len(worth), step):
            ratios[worth[start : start + step]] = self(permuted.orders[worth[start : start + step]])
        return ratios


class CentredGroups:
    """The ratio, moved to the mean and the spread of the trends' statistic, a chi-square on 2 df.

    A few extreme outcomes make the ratio large in every permutation. That they all fall in one
    arm then adds to it far more than chance would, but does not multiply it by much.
    """

    def __init__(self, assignment: Assignment, resid: np.ndarray, most: int, seed: int) -> None:
        self.groups = HiddenGroups(assignment, resid, most, seed)
        self.spread = USUAL_RATIO
        self.centre = USUAL_RATIO
        if self.groups.inflation > PLAINLY_INFLATED:
            generator = Stream.PILOT_PERMUTATIONS.generator(seed)
            pilot = self.groups(
                np.array([assignment.permute(generator) for _ in range(MORE_PILOTS)])
            )
            self.centre = pilot.mean()
            self.spread = max(pilot.std(ddof=1), USUAL_RATIO / self.groups.inflation)

    def __call__(self, orders: np.ndarray) -> np.ndarray:
        return (USUAL_RATIO * (1 + (self.groups(orders) - self.centre) / self.spread)).clip(0)
