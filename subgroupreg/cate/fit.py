"""The one fit of the model of the effect (equation 1) to a trial."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.stats import zscore

from .._codes import is_constant, means, renumbered
from .._parallel import Run
from .._streams import Stream
from ..engines.regression import orthonormaliser
from ..regression.common import TrialRegression
from ..trial.arrays import Trial
from ..trial.null_fit import discount
from ..trial.variation import grouping
from .bins import MOST_BINS
from .covariates import BinnedCovariates
from .model import EffectModel
from .prior import Schedule
from .sampler.chains import SamplerInput, sample
from .sampler.draws import PROGNOSIS
from .sampler.likelihood import PatientLikelihood
from .shapes import Shapes

# A dose is scaled to the spread of two equal arms, so that one prior serves both.
ARM_SD = 0.5


@dataclass(frozen=True)
class FittedModel:
    """In each row: the posterior means of the prognosis, and of the whole linear predictor."""

    model: EffectModel
    prognosis: np.ndarray
    linear: np.ndarray
    df: float
    # The size of an effect that the prior counts as 1.
    unit: float


def fit_effect_model(
    covariates: BinnedCovariates,
    regression: TrialRegression,
    run: Run,
    start: np.ndarray | None = None,
) -> FittedModel:
    """The sampler moves on from ``start``: the regressors' coefficients under a common effect."""
    if start is None:
        start = regression.common(covariates.assigned.null_prognosis).coefs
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


def _sampled(covariates: BinnedCovariates, coefs: np.ndarray, run: Run) -> FittedModel:
    trial = covariates.trial
    first = covariates.first
    null = covariates.assigned.null
    held = trial.offset + trial.regressors @ coefs[: trial.regressors.shape[1]]
    weights = trial.weights * discount(trial.subject, null.prognosis.working.score)
    dispersion = null.prognosis.dispersion
    likelihood = PatientLikelihood(
        family=trial.family,
        outcome=trial.with_own_hazards().outcome if trial.ratio_changes else trial.outcome,
        offset=held,
        weights=weights / dispersion,
        patient=trial.subject,
        free_dispersion=trial.family.free_dispersion or len(first) < len(held),
        size=float(trial.weights[first].sum()),
    )
    dose_scale = ARM_SD / covariates.assigned.arms.std() if trial.is_dose else 1.0
    arms = dose_scale * covariates.assigned.arms[first].T
    fixed = _Fixed(covariates)
    groups, own_effects = _own_effects(covariates, arms)
    has_clusters = trial.cluster.max() < trial.subject.max()
    problem = SamplerInput(
        likelihood=likelihood,
        unit=float(np.sqrt(dispersion / null.prognosis.working.curvature.mean())),
        start=means(trial.subject, null.prognosis.linear - held),
        shapes=Shapes.of(covariates.bins),
        binned=covariates.binned,
        prognosis_weights=covariates.prognosis_weights,
        effect_weights=covariates.effect_weights,
        arms=arms,
        fixed=fixed.columns,
        fixed_effects=own_effects,
        cluster=trial.cluster[first] if has_clusters else None,
        cluster_slopes=has_clusters
        and covariates.assigned.assignment.unit.max() > trial.cluster.max(),
        has_level=not trial.ratio_changes,
        prior=covariates.prior,
        schedule=Schedule.of(len(first)),
    )
    sampled = sample(problem, run)

    draws = sampled.draws
    common = trial.contrasts @ coefs[: trial.terms]
    shares = np.zeros(len(arms)) if trial.is_dose else trial.treatment[first].mean(axis=0)
    slopes = draws.fixed[:, : fixed.back.shape[1]] @ fixed.back.T
    level = draws.constants[:, 0] - slopes @ fixed.centre + shares @ common
    departures = draws.fixed[:, len(fixed.columns) :].reshape(draws.count, len(arms), -1) @ groups.T
    draws = replace(
        draws,
        coef=draws.coef * np.where(draws.function == PROGNOSIS, 1, dose_scale),
        constants=np.column_stack([level, common + dose_scale * draws.constants[:, 1:]]),
        fixed=(coefs[: len(fixed.centre)] + slopes)[:, : trial.terms],
        between=dose_scale * draws.between,
    )
    linear = held + sampled.linear[trial.subject]
    model = EffectModel(
        draws=draws,
        risk_tables=covariates.risk_tables,
        shares=shares,
        nuisance=_nuisance(trial, linear, null.prognosis.working.state),
        departures=dose_scale * departures.swapaxes(1, 2),
    )
    return FittedModel(
        model, sampled.prognosis[trial.subject], linear, sampled.df, dose_scale * problem.unit
    )


def _nuisance(trial: Trial, linear: np.ndarray, state: np.ndarray) -> list[float]:
    """A survival outcome has its baseline, which is kept with the design, in their place."""
    if trial.family.is_censored:
        return []
    return trial.family.working(trial.outcome, linear, trial.weights, state).state.tolist()


class _Fixed:
    """The patients' own regressors, made orthonormal, and then their blocks' shares treated."""

    def __init__(self, covariates: BinnedCovariates) -> None:
        trial = covariates.trial
        regressors = covariates.trial.regressors[covariates.first]
        free = ~trial.treatment_columns & [
            is_constant(trial.subject, each) for each in trial.regressors.T
        ]
        free &= np.ptp(regressors, axis=0) > 0
        self.centre = regressors.mean(axis=0)
        centred = (regressors - self.centre) * free
        self.back = orthonormaliser(centred) * free[:, None]
        own = centred @ self.back
        shares = (trial.treatment - covariates.assigned.arms)[covariates.first]
        shares = (shares - shares.mean(axis=0)) / trial.treatment.std(axis=0)
        shares -= own @ (own.T @ shares) / len(own)
        self.columns = np.vstack([own.T, shares.T[shares.std(axis=0) > 1e-6]])


def _own_effects(covariates: BinnedCovariates, arms: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Free effects of studies, or of strata that no candidate tells apart.

    Returns their coding, whose mean over the patients is zero, and its products with the arms.
    """
    found = grouping(covariates.trial, covariates.assigned.assignment)
    none = (np.empty((0, 0)), arms[:0])
    # Hazards of their own, for each arm, already hold those effects.
    if found is None or found[0] == "centres" or covariates.trial.ratio_changes:
        return none
    group = found[1][covariates.first]
    if found[0] == "strata" and _are_spanned(
        group, covariates.binned[covariates.effect_weights > 0]
    ):
        return none
    coding = (np.eye(group.max() + 1) - np.bincount(group) / len(group))[:, 1:]
    return coding, (arms[:, None] * coding[group].T).reshape(-1, len(group))


def _are_spanned(group: np.ndarray, binned: Sequence[np.ndarray] | np.ndarray) -> bool:
    """Whether the covariates that are constant within the groups tell them all apart."""
    joint = np.zeros(len(group), int)
    for own in binned:
        if is_constant(group, own):
            joint = renumbered(joint * MOST_BINS + own)
    return bool(joint.max() == group.max())
