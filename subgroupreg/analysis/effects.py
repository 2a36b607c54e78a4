"""The effect in everyone, and in any set of patients, with the prognosis held."""

from dataclasses import replace

import numpy as np
from scipy.special import stdtrit

from ..engines.codes import first_rows, within
from ..engines.mixture.choice import Plan
from ..engines.mixture.search import ENDLESS
from ..errors import DataError
from ..evidence.prognosis import fit_prognosis
from ..methods.mixture.estimate import fit_mixture
from ..methods.mixture.problem import MixtureProblem
from .few_events import ArmScore
from .setting import Setting


class Effects:
    """Errors are sandwiches over the clusters or patients. Arrays end in an axis for the arms."""

    def __init__(self, setting: Setting, alpha: float) -> None:
        design, trial, assignment = setting.design, setting.trial, setting.assignment
        self.trial, self.alpha, self.prognosis = trial, alpha, setting.null.prognosis
        self.arms = within(assignment.block, assignment.treatment)[assignment.unit]
        treatment = trial.treatment
        self.arm = (
            1 * (treatment[:, 0] > treatment.min())
            if design.arm is None
            else design.arm[setting.rows]
        )
        self.is_dose = design.arm is None

        subjects, fit = len(setting.first), self.prognosis
        used = trial.regressors.shape[1] + fit.df.sum()
        self.allowance = subjects / max(subjects - used, subjects / 4)
        contrasts = np.average(design.effect, 0, design.row_weights)
        self.overall = contrasts @ fit.fixed_coefs[: contrasts.shape[1]]
        if not trial.family.shifts and not self.is_dose and np.abs(self.overall).max() > ENDLESS:
            raise DataError(
                f"{design.outcome_name!r} has no events, or only events, in an arm, so there is no "
                "finite effect whose differences could be sought."
            )
        parts = fit.design @ (fit.influence[:, : contrasts.shape[1]] @ contrasts.T)
        self.df = int(trial.cluster.max()) - self.arms.shape[1]
        self.error = self._error(parts * (trial.weights * fit.working.score)[:, None], slice(None))
        if design.subjects and trial.family.shifts and not assignment.modelled:
            self._from_mixed_model(setting, contrasts)

    def _from_mixed_model(self, setting: Setting, contrasts: np.ndarray) -> None:
        """Dropout that follows earlier outcomes biases a fit that takes visits as independent."""
        design, fit = setting.design, self.prognosis
        flexible = setting.trial.flexible @ fit.coefs[: setting.trial.flexible.shape[1]]
        offset = design.row_offsets + flexible[np.argsort(setting.rows)]
        problem = MixtureProblem(
            replace(
                design,
                offset=offset,
                membership=np.ones((design.nobs, 1)),
                membership_names=["Intercept"],
            )
        )
        plan = Plan([1], "bic", "equal", 0, 0.0, 0.0, 200, 1e-8, 0)
        mixed, size = fit_mixture(problem, plan, "sandwich", []), contrasts.shape[1]
        assert mixed.cov is not None
        self.overall = contrasts @ mixed.params[:size]
        self.error = np.sqrt(
            self.allowance * np.diag(contrasts @ mixed.cov[:size, :size] @ contrasts.T)
        )

    def _error(self, parts: np.ndarray, rows: np.ndarray | slice) -> np.ndarray:
        clusters = self.trial.cluster[rows]
        squares = np.array([(np.bincount(clusters, arm) ** 2).sum() for arm in parts.T])
        count = np.count_nonzero(np.bincount(clusters))
        return np.sqrt(squares * self.allowance * count / max(count - 2, 1))

    def counts(self, rows: np.ndarray, codes: np.ndarray | None = None) -> np.ndarray:
        """The patients, or other units, in each arm among these rows, the controls first."""
        codes = (self.trial.subject if codes is None else codes)[rows]
        arm = self.arm[rows]
        own = first_rows(codes * (self.arms.shape[1] + 1) + arm)
        return np.bincount(arm[own], minlength=self.arms.shape[1] + 1)

    def reach(self, error: np.ndarray | float, df: np.ndarray | int) -> np.ndarray:
        return stdtrit(np.maximum(df, 1), 1 - self.alpha / 2) * error

    def among(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """How far the effect lies from the overall one, and its interval's half-width."""
        trial, fewest = self.trial, self._fewest(rows)
        absent = np.full(len(fewest), np.nan)
        outcome = trial.outcome[rows]
        if fewest.max() < 3 or not (np.ptp(outcome) if outcome.ndim == 1 else outcome[:, 1].any()):
            return absent, absent
        fit = fit_prognosis(
            trial.family, outcome, np.column_stack([np.ones(len(outcome)), self.arms[rows]]),
            np.empty((len(outcome), 0)), np.empty(0, int), self.prognosis.linear[rows],
            trial.weights[rows],
        )  # fmt: skip
        influence, weights = fit.design @ fit.influence[:, 1:], trial.weights[rows]
        parts = influence * (weights * fit.working.score)[:, None]
        reach, shift = self.reach(self._error(parts, rows), 2 * fewest - 2), fit.fixed_coefs[1:]
        # Between two arms without events the sandwich is small, and only the model's error tells.
        vague = np.sqrt(weights * fit.working.curvature @ influence**2 * trial.weights.mean())
        span = np.ptp(self.arms[rows], axis=0)
        finite = trial.family.shifts | (np.maximum(np.abs(shift), vague) * span < ENDLESS / 2)
        known = (fewest >= 3) & (shift * span != 0) & finite
        return np.where(known, shift, absent), np.where(known, reach, absent)

    def limits_among(self, rows: np.ndarray) -> np.ndarray:
        """The shift of ``among`` and its two limits, also where an arm has no events."""
        shift, reach = self.among(rows)
        found, fewest = np.array([shift, shift - reach, shift + reach]), self._fewest(rows)
        if self.trial.family.shifts:
            return found
        for a in np.flatnonzero(np.isnan(shift) & (fewest >= 3)).tolist():
            # What clusters, weights and overdispersion add to the error in the whole trial.
            inflation = max(self.error[a] * np.sqrt(self._arm_score(a, slice(None))(0)[1]), 1)
            critical = self.reach(inflation, 2 * fewest[a] - 2)
            found[:, a] = self._arm_score(a, rows).interval(float(critical))
        return found

    def _arm_score(self, a: int, rows: np.ndarray | slice) -> ArmScore:
        trial, arms = self.trial, self.arms[rows]
        return ArmScore(
            trial.family, trial.outcome[rows], arms[:, a], np.delete(arms, a, axis=1),
            self.prognosis.linear[rows], trial.weights[rows] / trial.weights.mean(),
        )  # fmt: skip

    def _fewest(self, rows: np.ndarray) -> np.ndarray:
        """The units on the smaller side of each comparison."""
        counts = self.counts(rows, self.trial.cluster)
        return counts.sum(keepdims=True) // 2 if self.is_dose else np.minimum(counts[0], counts[1:])
