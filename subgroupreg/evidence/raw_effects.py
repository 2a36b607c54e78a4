"""The effect as a regression gives it, in everyone or in any set of patients (equation 18)."""

from copy import copy
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import stdtrit

from ..engines.codes import totals
from ..engines.regression import orthonormaliser
from ..engines.sandwich import sandwich
from .few_events import ArmScore
from .preparation import Prepared
from .regression import Regression, regress
from .variation import Variation

# A comparison needs this many patients, or clusters, on each side.
FEWEST_UNITS = 3


@dataclass(frozen=True)
class Estimate:
    """Each has an entry for each arm."""

    effect: np.ndarray
    std_err: np.ndarray
    lower: np.ndarray
    upper: np.ndarray

    @classmethod
    def wald(
        cls, effect: np.ndarray, error: np.ndarray, df: np.ndarray | float, alpha: float
    ) -> "Estimate":
        half_width = stdtrit(np.maximum(df, 1), 1 - alpha / 2) * error
        return cls(effect, error, effect - half_width, effect + half_width)


class RawEffects:
    """Errors are sandwiches over the clusters or patients."""

    def __init__(self, prepared: Prepared, alpha: float) -> None:
        self.trial, self.arms, self.alpha = prepared.trial, prepared.arms, alpha
        trial, assignment = prepared.trial, prepared.assignment
        self.patients, self.modelled = len(prepared.first), assignment.modelled
        self.df = int(trial.cluster.max()) - self.arms.shape[1]
        self.weights, self.means_fitted = trial.weights, 2
        variation = Variation.of(trial, assignment, prepared.null)
        if variation and variation.centres:
            # Each centre has an effect of its own, and their mean is all that is fitted to those.
            self.df, self.means_fitted = variation.centres - 1, 1
            # They count as in a mixed model, where a large one is still only one centre.
            reliance = variation.reliance[variation.group[assignment.unit]]
            self.weights = trial.weights * reliance / reliance.mean()

    def with_outcome(self, rows: np.ndarray, outcome: np.ndarray) -> "RawEffects":
        other, whole = copy(self), self.trial.outcome.copy()
        whole[rows] = outcome
        other.trial = replace(self.trial, outcome=whole)
        return other

    def common(self, prognosis: np.ndarray | None) -> Regression:
        """One effect for everyone. Without a prognosis it is the unadjusted one."""
        trial, further = self.trial, np.ones((len(self.arms), int(prognosis is not None)))
        if prognosis is not None or not self.modelled:
            # The blocks' shares treated, which confound nothing once they are adjusted for.
            further = np.hstack([further, (trial.treatment - self.arms) / np.ptp(trial.treatment)])
        # What the formula's own terms span is left to them, so that their coefficients are whole.
        basis = trial.regressors[:, ~trial.moved] @ orthonormaliser(
            trial.regressors[:, ~trial.moved]
        )
        further -= basis @ (basis.T @ further) / len(basis)
        columns = [trial.regressors, further[:, np.abs(further).max(axis=0) > 1e-8]]
        offset = trial.offset + (0 if prognosis is None else prognosis)
        return regress(trial.family, trial.outcome, np.hstack(columns), offset, self.weights)

    def allowance(self, df: float) -> float:
        """What fitting so many parameters took off the residuals' variance."""
        return self.patients / max(self.patients - df, self.patients / 4)

    def overall(self, fit: Regression, prognosis_df: float = 0.0) -> Estimate:
        contrasts = self.trial.contrasts
        parts = fit.influence[:, : contrasts.shape[1]] @ contrasts.T
        error = self.error(parts, slice(None), self.allowance(max(prognosis_df, fit.rank - 2)))
        return Estimate.wald(
            contrasts @ fit.coefs[: contrasts.shape[1]], error, self.df, self.alpha
        )

    def error(self, parts: np.ndarray, rows: np.ndarray | slice, allowance: float) -> np.ndarray:
        """Each mean that was fitted takes a cluster's worth off the sandwich."""
        clusters = self.trial.cluster[rows]
        count = int(np.count_nonzero(np.bincount(clusters)))
        factor = allowance * count / max(count - self.means_fitted, 1)
        return np.sqrt(factor * np.diag(sandwich(parts, clusters)))

    def counts(self, rows: np.ndarray, codes: np.ndarray | None = None) -> np.ndarray:
        """The patients, or other units, in each arm among these rows, the controls first."""
        codes, arm = (self.trial.subject if codes is None else codes)[rows], self.trial.arm[rows]
        seen = np.zeros((len(rows), self.arms.shape[1] + 1), bool)
        seen[codes, arm] = True
        return np.array([np.count_nonzero(own) for own in seen.T])

    def fewest(self, rows: np.ndarray) -> np.ndarray:
        """The units on the smaller side of each comparison."""
        counts = self.counts(rows, self.trial.cluster)
        if self.trial.is_dose:
            return counts.sum(keepdims=True) // 2
        return np.minimum(counts[0], counts[1:])

    def degrees(self, rows: np.ndarray) -> np.ndarray:
        """Of freedom: those of two arms of the smaller's size, and no more than the clusters'."""
        clusters = np.count_nonzero(np.bincount(self.trial.cluster[rows]))
        return np.minimum(2 * self.fewest(rows) - 2, clusters - 1)

    def has_events(self, rows: np.ndarray) -> bool:
        return self.trial.family.says_something(self.trial.outcome[rows])

    def among(self, rows: np.ndarray, linear: np.ndarray, overall: Estimate, df: float) -> Estimate:
        """With the common fit's ``linear`` predictor held, whose prognosis has ``df``."""
        trial, fewest, arms = self.trial, self.fewest(rows), self.arms[rows]
        found = np.full((4, len(fewest)), np.nan)
        if fewest.max() < FEWEST_UNITS or not self.has_events(rows):
            return Estimate(*found)
        columns = np.column_stack([np.ones(len(arms)), arms])
        fit = regress(trial.family, trial.outcome[rows], columns, linear[rows], self.weights[rows])
        error = self.error(fit.influence[:, 1:], rows, self.allowance(df))
        wald = Estimate.wald(overall.effect + fit.coefs[1:], error, self.degrees(rows), self.alpha)
        compared = (fewest >= FEWEST_UNITS) & (np.ptp(arms, axis=0) > 0)
        is_finite = ~fit.endless[1:] & self.is_informed(rows)
        found[:, compared & is_finite] = np.array(list(vars(wald).values()))[
            :, compared & is_finite
        ]
        for a in np.flatnonzero(compared & ~is_finite).tolist():
            found[[0, 2, 3], a] = overall.effect[a] + self.one_limit(a, rows, linear, overall)
        return Estimate(*found)

    def is_informed(self, rows: np.ndarray) -> np.ndarray:
        """For each arm, whether it and the controls both have events, and not only events."""
        trial, count = self.trial, self.arms.shape[1]
        if trial.family.has_identity_link or trial.is_dose:
            return np.ones(count, bool)
        outcome = trial.family.events(trial.outcome)
        marks = np.column_stack([outcome > 0, outcome < trial.family.highest])[rows]
        seen = np.zeros((count + 1, 2))
        seen[: trial.arm[rows].max() + 1] = totals(trial.arm[rows], 1.0 * marks)
        return seen[1:].all(axis=1) & seen[0].all()

    def one_limit(
        self, a: int, rows: np.ndarray, linear: np.ndarray, overall: Estimate
    ) -> np.ndarray:
        """The score test's estimate and limits, about the effect that ``linear`` holds."""

        def score_of(rows: np.ndarray | slice) -> ArmScore:
            trial, arms = self.trial, self.arms[rows]
            return ArmScore(
                trial.family, trial.outcome[rows], arms[:, a], np.delete(arms, a, axis=1),
                linear[rows], trial.weights[rows] / trial.weights.mean(),
            )  # fmt: skip

        # What clusters, weights and overdispersion add to the error in the whole trial.
        inflation = max(overall.std_err[a] * np.sqrt(score_of(slice(None))(0)[1]), 1)
        critical = stdtrit(max(self.degrees(rows)[a], 1), 1 - self.alpha / 2) * inflation
        return np.array(score_of(rows).interval(float(critical)))
