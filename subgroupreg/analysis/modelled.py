"""A setting with its model fitted, and the effect in everyone."""

from dataclasses import asdict, replace

import numpy as np

from .._parallel import Run
from ..engines.mixture.choice import Plan
from ..errors import DataError
from ..evidence import hazards
from ..evidence.effect_model import fit_effect_model
from ..evidence.marginal import marginal_effects
from ..evidence.preparation import Prepared
from ..evidence.raw_effects import Estimate, RawEffects
from ..families.survival import cox_baseline
from ..methods.mixture.estimate import fit_mixture
from ..methods.mixture.problem import MixtureProblem
from .setting import Setting

_MIXED_MODEL = Plan(
    ks=[1], criterion="bic", variance="equal", n_starts=0, ridge=0.0, lam=0.0, maxiter=200,
    tol=1e-8, seed=0,
)  # fmt: skip


class Modelled:
    """Arrays follow the setting's rows. ``design`` has a survival outcome's baseline."""

    def __init__(self, setting: Setting, alpha: float, run: Run) -> None:
        self.setting, self.prepared, self.design = setting, setting.prepared, setting.design
        self.raw, trial = RawEffects(self.prepared, alpha), setting.trial
        self.everyone = np.ones(len(setting.rows), bool)
        if not self.raw.is_informed(self.everyone).all():
            raise DataError(
                f"{self.design.outcome_name!r} has no events, or only events, in an arm, so there "
                "is no finite effect whose differences could be sought."
            )
        self.unadjusted = self._common(None, 0.0)[1]
        start = self._common(self.prepared.null_prognosis, 0.0)[0]
        fitted = fit_effect_model(self.prepared, start, run)

        # A modifier alone can bend the ratio of the arms as a whole, so the check allows for it.
        self.hazards_pvalue = np.nan
        if trial.family.is_censored:
            self.hazards_pvalue = hazards.proportional_hazards_pvalue(trial, fitted.linear)
        if self.hazards_pvalue < hazards.LEVEL:
            self.prepared = Prepared(replace(trial, ratio_changes=True), setting.covariates)
            fitted = fit_effect_model(self.prepared, start, run)

        _, self.overall, self.common_linear = self._common(fitted.prognosis, fitted.df)
        if self.prepared.trial.ratio_changes:
            fitted = fitted.anchored(self.prepared, self.raw, run.seed)
        self.fitted, self.model = fitted, fitted.model
        if trial.family.is_censored:
            baseline = cox_baseline(trial.outcome, fitted.linear, trial.weights)
            self.design = replace(self.design, hazard=asdict(baseline))

    def _common(
        self, prognosis: np.ndarray | None, df: float
    ) -> tuple[np.ndarray, Estimate, np.ndarray]:
        """Under one effect for everyone: the coefficients, the effect, and the linear predictor."""
        design, trial = self.design, self.setting.trial
        if (
            not (design.subjects and trial.family.has_identity_link)
            or self.raw.modelled
            or trial.terms < len(trial.moved)
        ):
            fit = self.raw.common(prognosis)
            return fit.coefs, self.raw.overall(fit, df), fit.linear
        # Dropout that follows earlier outcomes biases a fit that takes visits as independent.
        offset = trial.offset + (0 if prognosis is None else prognosis)
        problem = MixtureProblem(replace(design, offset=offset[np.argsort(self.setting.rows)]))
        mixed = fit_mixture(problem, _MIXED_MODEL, problem.settle_cov_type("sandwich"), [])
        assert mixed.cov is not None
        coefs, cov = mixed.params[: trial.terms], mixed.cov[: trial.terms, : trial.terms]
        variance = self.raw.allowance(max(df, trial.terms)) * np.diag(
            trial.contrasts @ cov @ trial.contrasts.T
        )
        estimate = Estimate.wald(
            trial.contrasts @ coefs, np.sqrt(variance), self.raw.df, self.raw.alpha
        )
        return coefs, estimate, offset + trial.regressors @ coefs

    def mean_effects(self, sets: list[np.ndarray]) -> np.ndarray:
        """Draws x sets x arms, of the mean effect of the patients in these sets of rows."""
        return self.model.averages(self.prepared.binned, self._patient_weights(sets))

    def marginal_effects(self, sets: list[np.ndarray]) -> np.ndarray:
        """The same, of the effect between whole arms. For a difference the two are one."""
        if self.setting.trial.family.has_identity_link:
            return self.mean_effects(sets)
        return marginal_effects(self.prepared, self.model, self._patient_weights(sets))

    def _patient_weights(self, sets: list[np.ndarray]) -> np.ndarray:
        first = self.prepared.first
        weights = self.setting.trial.weights[first].astype(np.float32)
        return np.array([rows[first] for rows in sets]) * weights

    def among(self, rows: np.ndarray) -> Estimate:
        """The raw effect of a set of rows, adjusted as the overall one is."""
        if rows.all():
            return self.overall
        return self.raw.among(rows, self.common_linear, self.overall, self.fitted.df)
