"""A trial with its model fitted, and the effect in everyone."""

from dataclasses import asdict, replace

import numpy as np

from .._parallel import Run
from ..cate.fit import fit_effect_model
from ..cate.marginal import marginal_effects
from ..cate.outcome_models import sampled_predictions
from ..engines.mixture.choice import Plan
from ..errors import DataError
from ..families.survival import cox_baseline
from ..methods.mixture.estimate import fit_mixture
from ..methods.mixture.problem import MixtureProblem
from ..regression import hazards
from ..regression.adjusted import AdjustedModel
from ..regression.common import CommonEffect, TrialRegression
from ..regression.contrasts import EffectEstimate
from ..regression.difference import DifferenceModel
from ..regression.robust.models import ConditionalModel, RobustDifference, RobustEffects
from ..regression.subgroup import SubgroupModel
from ..trial.arm_outcomes import fewest_units, has_finite_ratio
from .trial_data import TrialData

_MIXED_MODEL = Plan(
    ks=[1], criterion="bic", variance="equal", n_starts=0, ridge=0.0, lam=0.0, maxiter=200,
    tol=1e-8, seed=0,
)  # fmt: skip


class FittedAnalysis:
    """Arrays follow the rows of ``trial_data``. ``design`` has a survival outcome's baseline."""

    def __init__(self, trial_data: TrialData, alpha: float, run: Run) -> None:
        trial = trial_data.trial
        self.trial_data = trial_data
        self.trial = trial
        self.alpha = alpha
        self.covariates = trial_data.covariates
        self.design = trial_data.design
        self.regression = TrialRegression(self.covariates.assigned, alpha)
        self.everyone = self.regression.everyone
        if not has_finite_ratio(trial, self.everyone).all():
            raise DataError(
                f"{self.design.outcome_name!r} has no events, or only events, in an arm, so there "
                "is no finite effect whose differences could be sought."
            )
        self.unadjusted = self._common(None).estimate
        start = self._common(self.covariates.assigned.null_prognosis)
        fitted = fit_effect_model(self.covariates, self.regression, run, start)

        # A modifier alone can bend the ratio of the arms as a whole, so the check allows for it.
        self.hazards_pvalue = np.nan
        if trial.family.is_censored:
            self.hazards_pvalue = hazards.proportional_hazards_pvalue(trial, fitted.linear)
        if self.hazards_pvalue < hazards.LEVEL:
            self.covariates = self.covariates.with_changing_ratio()
            fitted = fit_effect_model(self.covariates, self.regression, run, start)

        self.fitted = fitted
        self.model = fitted.model
        self.common = self._common(fitted.prognosis, fitted.df)
        self.overall = self.common.estimate
        self.robust = None
        self._raw: SubgroupModel = AdjustedModel(self.regression, self.common)
        # The model of a difference on the outcome's scale.
        self.differences: SubgroupModel = DifferenceModel(self.regression)
        if trial.propensity is not None:
            predictions = sampled_predictions(self.covariates, fitted)
            self.robust = RobustEffects(self.regression, predictions)
            self._raw = ConditionalModel(self.robust)
            self.differences = RobustDifference(self.robust)
            self.overall = self._raw.effect(self.everyone)
        if trial.family.is_censored:
            baseline = cox_baseline(trial.outcome, fitted.linear, trial.weights)
            self.design = replace(self.design, hazard=asdict(baseline))

    def _common(self, prognosis: np.ndarray | None, df: float = 0.0) -> CommonEffect:
        trial = self.trial
        has_continuous_visits = self.design.subjects and trial.family.has_identity_link
        has_dose_curve = trial.terms < len(trial.treatment_columns)
        needs_classes = self.regression.has_propensity and prognosis is not None
        if has_continuous_visits and not needs_classes and not has_dose_curve:
            return self._mixed_model(prognosis, df)
        return self.regression.common(prognosis, df)

    def _mixed_model(self, prognosis: np.ndarray | None, df: float) -> CommonEffect:
        """Dropout that follows earlier outcomes biases a fit that takes visits as independent."""
        trial = self.trial
        offset = trial.offset + (0 if prognosis is None else prognosis)
        problem = MixtureProblem(
            replace(self.design, offset=offset[np.argsort(self.trial_data.rows)])
        )
        mixed = fit_mixture(problem, _MIXED_MODEL, problem.settle_cov_type("sandwich"), [])
        assert mixed.cov is not None
        kept = np.flatnonzero(trial.kept_terms)
        coefs = mixed.params[kept]
        cov = trial.contrasts @ mixed.cov[np.ix_(kept, kept)] @ trial.contrasts.T
        regressors = self.design.regressors[self.trial_data.rows]
        held_df = df + regressors.shape[1]
        # The same units carry the estimate as in least squares, which gives their number.
        arms = DifferenceModel(self.regression).by_least_squares(self.everyone)
        estimate = EffectEstimate.wald(
            effect=trial.contrasts @ coefs,
            error=np.sqrt(self.regression.allowance(held_df) * np.diag(cov)),
            df=arms.df,
            alpha=self.alpha,
        )
        linear = offset + regressors @ mixed.params[: regressors.shape[1]]
        return CommonEffect(coefs, linear, estimate, held_df)

    def mean_effects(self, sets: list[np.ndarray]) -> np.ndarray:
        """Draws x sets x arms, of the mean effect of the patients in these sets of rows."""
        return self.model.averages(self.covariates.binned, self._patient_weights(sets))

    def marginal_effects(self, sets: list[np.ndarray]) -> np.ndarray:
        """The same, of the effect between whole arms. For a difference the two are one."""
        if self.trial_data.trial.family.has_identity_link:
            return self.mean_effects(sets)
        return marginal_effects(self.covariates, self.model, self._patient_weights(sets))

    def where_compared(self, draws: np.ndarray, sets: list[np.ndarray]) -> np.ndarray:
        """Draws x sets x arms. Without randomisation, a set that lacks an arm has no effect of it:
        there may be a reason why nobody like them got it."""
        if self.robust is None:
            return draws
        return np.where([fewest_units(self.trial, rows) > 0 for rows in sets], draws, np.nan)

    def _patient_weights(self, sets: list[np.ndarray]) -> np.ndarray:
        first = self.covariates.first
        if self.robust:
            return np.array([self.robust.weights.among(rows)[first] for rows in sets], np.float32)
        weights = self.trial_data.trial.weights[first].astype(np.float32)
        return np.array([rows[first] for rows in sets]) * weights

    def row_weights(self, sets: list[np.ndarray]) -> np.ndarray:
        """Sets x rows: how much each row counts in a mean over each set."""
        if self.robust:
            return np.array([self.robust.weights.among(rows) for rows in sets])
        return np.array(sets) * self.trial.weights

    def among(self, rows: np.ndarray) -> EffectEstimate:
        """The raw effect of a set of rows, adjusted as the overall one is."""
        if rows.all():
            return self.overall
        return self._raw.effect(rows)

    def with_outcome(self, rows: np.ndarray, outcome: np.ndarray) -> SubgroupModel:
        """The model of the raw effects, had these rows had another outcome."""
        regression = self.regression.with_outcome(rows, outcome)
        if self.robust:
            return ConditionalModel(RobustEffects(regression, self.robust.predictions))
        return AdjustedModel(regression, self.common)
