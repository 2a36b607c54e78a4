"""Subgroups of subjects against their rival: a mixed model whose slopes are normal.

Both models give each subject a normal intercept, and normal slopes for the terms that are not
in question, so neither correlated visits nor another term's subgroups can pass for evidence.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import minimize_scalar

from ..mixture.data import Spec, standardise
from ..mixture.patients import PatientData, by_patient
from ..mixture.search import climb
from ..mixture.starts import blank
from .correlation import Correlation
from .data import RepeatedData

EM_STEPS = 3
NEWTON_STEPS = 100
TOLERANCE = 1e-4
RHO_TOLERANCE = 0.01


@dataclass(frozen=True)
class RivalComparison:
    # Twice the subgroups' log-likelihood less the rival's.
    statistic: float
    # How many more parameters the subgroups have, if they have more.
    extra: int


class Rival:
    """Under AR(1), both models take the rho that suits the rival best."""

    def __init__(self, data: RepeatedData, correlation: Correlation) -> None:
        panel = data.panel
        self.has_intercept = bool((np.ptp(panel.varying, axis=0) == 0).any())
        self.columns = panel.varying.shape[1]
        if not self.has_intercept:
            ones = np.ones((len(panel.outcome), 1))
            panel = replace(panel, varying=np.hstack([panel.varying, ones]))
        self.intercept = int(np.argmin(np.ptp(panel.varying, axis=0)))
        self.panel = panel
        if correlation.kind == "ar1":

            def minus_loglik(rho: float) -> float:
                trial = replace(correlation, rho=rho)
                self.panel = trial.whiten(panel, data.time)
                return trial.log_determinants(panel, data.time).sum() / 2 - self._normal_slopes()[0]

            bounds = correlation.range(panel, data.time)
            best = minimize_scalar(minus_loglik, bounds=bounds, options={"xatol": RHO_TOLERANCE})
            self.panel = replace(correlation, rho=best.x).whiten(panel, data.time)
        self.loglik, self.size = self._normal_slopes()

    def _patients(self, block: np.ndarray, random: np.ndarray) -> PatientData:
        panel = self.panel
        others = np.setdiff1d(np.arange(self.columns), block)
        shared = np.column_stack([panel.shared, panel.varying[:, others]])
        ones = np.ones((len(panel.outcome), 1))
        rows = standardise(panel.outcome, shared, panel.varying[:, block], ones, 0 * ones[:, 0])
        return by_patient(rows, panel.subject, panel.varying[:, random], ones)

    def _normal_slopes(self) -> tuple[float, int]:
        data = self._patients(np.arange(self.columns), np.arange(self.panel.varying.shape[1]))
        spec = Spec(1, "equal")
        return _highest(data, spec, blank(data, data.layout(spec), 1)), data.layout(spec).size

    def against(
        self, block: np.ndarray, effects: np.ndarray, shares: np.ndarray
    ) -> RivalComparison:
        """The starts: ``effects`` is subgroups x the block's columns, whose first row is zero."""
        others = np.setdiff1d(np.arange(self.columns), block)
        data = self._patients(block, np.union1d(others, [self.intercept]))
        spec = Spec(len(effects), "equal", first_is_zero=True)
        layout = data.layout(spec)
        params = data.params(layout, blank(data, layout, 1, 0.5)[0])
        params[layout.varying] = effects.ravel()
        params[layout.membership] = np.log(shares[:-1] / shares[-1])
        loglik = _highest(data, spec, data.from_user(layout, params)[None])
        return RivalComparison(
            2 * (loglik - self.loglik), max(layout.size - len(block) - self.size, 0)
        )


def _highest(data: PatientData, spec: Spec, start: np.ndarray) -> float:
    return data.user_loglik(climb(data, spec, start, EM_STEPS, NEWTON_STEPS, TOLERANCE).loglik[0])
