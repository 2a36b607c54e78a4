"""The one fit of the model of the effect (equation 1) to a trial."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.stats import zscore

from .._codes import totals
from .._parallel import Run
from .._streams import Stream
from ..regression.common import CommonEffect, TrialRegression
from ..trial.arrays import Trial
from .covariates import BinnedCovariates
from .inputs import ARM_SD, HeldPart, dose_scale_of, study_coding
from .model import EffectModel
from .sampler.chains import sample
from .sampler.draws import PROGNOSIS
from .wild_outcomes import settled_input


@dataclass(frozen=True)
class FittedModel:
    """In each row: the posterior means of the prognosis, and of the whole linear predictor."""

    model: EffectModel
    prognosis: np.ndarray
    linear: np.ndarray
    # The prognosis's effective parameters, beyond the formula's own terms.
    df: float
    # The size of an effect that the prior counts as 1.
    unit: float
    # Each patient's information on one arm's effect.
    information: np.ndarray
    # Up to a constant, the predictor without the effect, which multiplies the centred arms.
    midway: np.ndarray


def fit_effect_model(
    covariates: BinnedCovariates,
    regression: TrialRegression,
    run: Run,
    start: CommonEffect | None = None,
) -> FittedModel:
    """The sampler moves on from ``start``, a fit with a common effect."""
    if start is None:
        start = regression.common(covariates.assigned.null_prognosis)
    fitted = _sampled(covariates, start, run)
    if covariates.trial.ratio_changes:
        return _with_common_level(fitted, covariates, regression, run.seed)
    return fitted


def _with_common_level(
    fitted: FittedModel, covariates: BinnedCovariates, regression: TrialRegression, seed: int
) -> FittedModel:
    """With a hazard for each arm the draws have no level. They take the common ratio's, with its
    error."""
    trial = covariates.trial
    model = fitted.model
    common = regression.common(fitted.prognosis, fitted.df)
    expected = trial.family.working(trial.outcome, common.linear, trial.weights, None).curvature
    level = model.averages(covariates.binned, (trial.weights * expected)[None])[:, 0]
    noise = zscore(Stream.COMMON_LEVEL.generator(seed).standard_normal(level.shape))
    shift = common.estimate.effect + common.estimate.std_err * noise - level
    constants = model.draws.constants + np.column_stack([np.zeros(len(shift)), shift])
    linear = fitted.linear + (trial.treatment - model.shares) @ shift.mean(axis=0)
    draws = replace(model.draws, constants=constants)
    return replace(fitted, model=replace(model, draws=draws), linear=linear)


def _sampled(covariates: BinnedCovariates, start: CommonEffect, run: Run) -> FittedModel:
    trial = covariates.trial
    null = covariates.assigned.null
    held = HeldPart(covariates, start)
    problem = settled_input(covariates, held, run.seed)
    sampled = sample(problem, run)

    draws = sampled.draws
    arms = len(problem.arms)
    dose_scale = dose_scale_of(covariates)
    common = trial.contrasts @ held.coefs[: trial.terms]
    shares = covariates.assigned.model_shares
    slopes = draws.fixed[:, : held.back.shape[1]] @ held.back.T
    level = draws.constants[:, 0] - slopes @ held.centre + shares @ common
    constant, fixed = held.on_design_columns(held.coefs + slopes)
    own_effects = draws.fixed[:, len(held.free_columns) :].reshape(draws.count, arms, -1)
    departures = own_effects @ study_coding(covariates).T
    draws = replace(
        draws,
        coef=draws.coef * np.where(draws.function == PROGNOSIS, 1, dose_scale),
        constants=np.column_stack([level + constant, common + dose_scale * draws.constants[:, 1:]]),
        fixed=fixed,
        between=dose_scale * draws.between,
    )
    linear = held.linear + sampled.linear[trial.subject]
    model = EffectModel(
        draws=draws,
        risk_tables=covariates.risk_tables,
        shares=shares,
        nuisance=_nuisance(trial, linear, null.prognosis.working.state),
        departures=dose_scale * departures.swapaxes(1, 2),
        propensity=covariates.columns.propensity,
    )
    unit = dose_scale * problem.unit
    curvature = totals(trial.subject, problem.likelihood.weights * null.prognosis.working.curvature)
    prognosis = sampled.prognosis[trial.subject]
    return FittedModel(
        model=model,
        prognosis=prognosis,
        linear=linear,
        df=max(sampled.df - len(held.free_columns), 0),
        unit=unit,
        information=curvature * _arm_variances(covariates) / dose_scale**2,
        midway=held.linear - covariates.assigned.model_arms @ common + prognosis,
    )


def _arm_variances(covariates: BinnedCovariates) -> np.ndarray | float:
    """The variance of an arm against the control, times the chance of getting one of the two.

    A trial's arms are taken to be of one size. In a cohort, a patient who could hardly have had the
    other arm says next to nothing of the effect.
    """
    trial = covariates.trial
    if trial.propensity is None:
        return 2 / (trial.treatment.shape[1] + 1) * ARM_SD**2
    control, arms = np.hsplit(trial.propensity[covariates.first], [1])
    return (control * arms / (control + arms)).mean(axis=1)


def _nuisance(trial: Trial, linear: np.ndarray, state: np.ndarray) -> list[float]:
    """A survival outcome has its baseline, which is kept with the design, in their place."""
    if trial.family.is_censored:
        return []
    return trial.family.working(trial.outcome, linear, trial.weights, state).state.tolist()
