"""The mixed model for repeated measures (MMRM), and its effect at one visit."""

from dataclasses import dataclass

import numpy as np

from ..._codes import first_rows
from ...engines.repeated.reml import Generalised, StructuredFit, VisitArrays, first_that_fits
from ...errors import DataError
from ...trial.arm_outcomes import fewest_units
from ..common import TrialRegression
from ..contrasts import Contrasts, EffectEstimate
from ..subgroup import SubgroupModel

DF_METHODS = ("satterthwaite", "kenward-roger")
# The working model has a coefficient at a visit for every so many patients seen (Harrell 2015),
# and at most so many in all, which keeps its arrays small.
PATIENTS_A_COEFFICIENT = 10
MOST_COEFFICIENTS = 400


@dataclass(frozen=True)
class VisitPlan:
    # Each row's visit, from 0, and the one to report.
    visit: np.ndarray
    at: int
    # Each row's columns of the first part, had it been at that visit.
    adjusted_at: np.ndarray
    covariance: str
    df_method: str


@dataclass(frozen=True)
class VisitEstimate:
    estimate: EffectEstimate
    df: np.ndarray
    # Each arm's least-squares mean, the control first.
    lsmeans: np.ndarray
    # The structure that was fitted; empty if none could be.
    covariance: str


class VisitModel(SubgroupModel):
    """The first part, the strata, and a mean for each arm at each visit."""

    def __init__(self, regression: TrialRegression, plan: VisitPlan) -> None:
        super().__init__(regression)
        self.plan = plan
        trial = self.trial
        self.is_at = plan.visit == plan.at
        self._arms = trial.treatment.shape[1] + 1
        self._visits = plan.visit.max() + 1
        strata = (
            np.eye(trial.stratum.max() + 1)[:, 1:] if trial.separate_strata else np.empty((1, 0))
        )
        levels = strata[trial.stratum * trial.separate_strata]
        self._columns = np.hstack([self._cells(trial.arm, plan.visit), trial.adjusted_for, levels])
        self._held_at = np.hstack([plan.adjusted_at, levels])

    def _cells(self, arm: np.ndarray, visit: np.ndarray | int) -> np.ndarray:
        return np.eye(self._arms * self._visits)[arm * self._visits + visit]

    def _arrays(self, rows: np.ndarray, columns: np.ndarray) -> VisitArrays:
        trial = self.trial
        return VisitArrays(
            trial.outcome[rows], columns[rows], trial.subject[rows], self.plan.visit[rows]
        )

    def fit(self, rows: np.ndarray) -> StructuredFit | None:
        return first_that_fits(self._arrays(rows, self._columns), self.plan.covariance)

    def _means(self, rows: np.ndarray) -> np.ndarray:
        """Arms x columns, whose products with the coefficients are the least-squares means."""
        cells = self._cells(np.arange(self._arms), self.plan.at)
        return np.hstack([cells, np.tile(self._held_at[rows].mean(axis=0), (self._arms, 1))])

    def contrasts(self, rows: np.ndarray) -> Contrasts:
        return self._contrasts(self.fit(rows), rows)

    def _contrasts(self, found: StructuredFit | None, rows: np.ndarray) -> Contrasts:
        means = self._means(rows)
        differences = means[1:] - means[0]
        values, variances, df = np.full((3, len(differences)), np.nan)
        is_known = fewest_units(self.trial, rows & self.is_at) >= self.needed_units
        is_known &= found is not None and found.fit.data.determines(differences)
        for arm in np.flatnonzero(is_known):
            assert found is not None
            values[arm] = differences[arm] @ found.fit.gls.coefs
            plain, adjusted, df[arm] = found.fit.inference(differences[arm])
            variances[arm] = adjusted if self.plan.df_method == "kenward-roger" else plain
        return Contrasts.separate(values, variances, df)

    def at_visit(self, rows: np.ndarray) -> VisitEstimate:
        is_compared = fewest_units(self.trial, rows & self.is_at) >= self.needed_units
        found = self.fit(rows) if is_compared.any() else None
        contrasts = self._contrasts(found, rows)
        lsmeans = np.full(self._arms, np.nan)
        if found:
            means = self._means(rows)
            lsmeans = np.where(
                found.fit.data.determines(means), means @ found.fit.gls.coefs, np.nan
            )
        return VisitEstimate(
            estimate=contrasts.estimate(self.regression.alpha),
            df=np.asarray(contrasts.df),
            lsmeans=lsmeans,
            covariance=found.structure if found else "",
        )

    def pseudo_outcomes(self, lines: np.ndarray, prognosis: np.ndarray) -> np.ndarray:
        """For each patient, the fitted mean at the visit plus their influence on its estimate.

        With no visit missed that is the outcome itself. Dropout is ignorable only given all that
        predicts the outcome, so the working model has the candidates' ``lines`` too.
        """
        trial = self.trial
        first = first_rows(trial.subject)
        everyone = self.regression.everyone
        room = min(self.is_at.sum() / PATIENTS_A_COEFFICIENT, MOST_COEFFICIENTS / self._visits)
        lines = lines if lines.shape[1] <= room else lines[:, :0]

        def columns(visit: np.ndarray, by_arm: bool) -> np.ndarray:
            further = [lines, _crossed(prognosis[:, None], np.eye(self._visits)[visit])]
            if by_arm and lines.shape[1] * self._arms <= room:
                further.append(_crossed(lines, self._cells(trial.arm, visit)))
            return np.hstack(further)

        smaller = np.hstack([self._columns, columns(self.plan.visit, False)])
        found = first_that_fits(self._arrays(everyone, smaller), self.plan.covariance)
        if found is None:
            raise DataError("No covariance of the visits can be fitted: too few patients have two.")
        data = self._arrays(everyone, np.hstack([self._columns, columns(self.plan.visit, True)]))
        gls = Generalised(data, found.fit.gls.sigma)
        at = np.full(len(everyone), self.plan.at)
        columns_at = np.hstack([self._cells(trial.arm, at), self._held_at, columns(at, True)])
        outcomes = columns_at[first] @ gls.coefs
        for arm in range(self._arms):
            own = trial.arm[first] == arm
            information = gls.inverses[data.pattern[own]].mean(axis=0)
            influence = gls.scores[own] @ np.linalg.pinv(information, hermitian=True)
            outcomes[own] += data.scale * influence[:, self.plan.at]
        return outcomes


def _crossed(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    return (left[:, :, None] * right[:, None, :]).reshape(len(left), -1)
