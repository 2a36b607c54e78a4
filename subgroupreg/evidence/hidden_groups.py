"""Evidence of two groups of effects that no covariate shows, in a continuous outcome."""

import numpy as np
from scipy import stats

from ..engines.codes import means
from ..engines.mixture.hidden import HiddenRatio
from ..engines.penalties import Loss
from ..engines.regression import m_estimate
from .assignment import Assignment
from .null_fit import NullFit
from .permutation import Permuted

# The ratio averages less than this under normal errors. Where a few pilot permutations show it
# larger, it is scaled down, or skew would drown the covariates' evidence.
USUAL_RATIO, PILOTS = 2.0, 6
# Hidden groups spread the treated out. Below this z for that, they are not worth a fit.
LEAST_SPREAD = 1.0
CELLS_AT_ONCE = 10**6


class HiddenGroups:
    """Twice the log-likelihood ratio, in the residuals of at most ``most`` units."""

    def __init__(self, assignment: Assignment, null: NullFit, most: int, seed: int) -> None:
        generator, treatment = np.random.default_rng([seed, 2]), assignment.treatment
        resid = means(assignment.unit, null.prognosis.working.score)
        # An outlier moves its arm's mean, and would leave the arms' residuals out of line.
        self.resid = m_estimate(
            np.column_stack([np.ones(len(resid)), assignment.centred]), resid, Loss("huber")
        )[1]
        self.exposure = np.abs(treatment - treatment.min(axis=0)).sum(axis=1)
        self.chosen = np.sort(generator.permutation(len(treatment))[:most])
        treatment = treatment[self.chosen]
        if len(np.unique(treatment)) == 2:
            treatment = treatment - treatment.min()
        self.ratio, self.inflation = HiddenRatio(treatment), 1.0
        pilot = self(np.array([assignment.permute(generator) for _ in range(PILOTS)]))
        self.inflation = max(pilot.mean() / USUAL_RATIO, 1.0)

    def __call__(self, orders: np.ndarray) -> np.ndarray:
        # Giving each unit another's treatment is giving each treatment another's residual.
        moved = np.empty(orders.shape)
        np.put_along_axis(moved, orders, self.resid, axis=1)
        return self.ratio(moved[:, self.chosen]) / self.inflation

    def where_spread(self, permuted: Permuted) -> np.ndarray:
        """The ratio where the treated vary more than the controls, and otherwise -inf."""
        exposure, sizes = stats.zscore(self.exposure), stats.zscore(np.abs(self.resid))
        spread = np.array([exposure[order] @ sizes for order in permuted.orders])
        worth = np.flatnonzero(spread > LEAST_SPREAD * np.sqrt(len(sizes)))
        ratios, step = np.full(len(spread), -np.inf), max(CELLS_AT_ONCE // len(sizes), 1)
        for start in range(0, len(worth), step):
            ratios[worth[start : start + step]] = self(permuted.orders[worth[start : start + step]])
        return ratios
