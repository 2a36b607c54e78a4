"""From a trial to what the sampler takes: the part that it holds, the weights, and the groups."""

from collections.abc import Sequence

import numpy as np

from .._codes import is_constant, means, renumbered, totals, within
from ..engines.regression import orthonormaliser
from ..regression.common import CommonEffect
from ..trial.null_fit import discount
from ..trial.variation import grouping
from .bins import MOST_BINS
from .covariates import BinnedCovariates
from .prior import Schedule
from .sampler.chains import VAGUE, SamplerInput
from .sampler.clusters import RandomGroups
from .sampler.function import RidgeBlock
from .sampler.likelihood import PatientLikelihood
from .shapes import LINE, alone

# A dose is scaled to the spread of two equal arms, so that one prior serves both.
ARM_SD = 0.5
# A patient with less than this share of the mean information has a fitted risk of 0 or 1.
NO_INFORMATION = 1e-6


class HeldPart:
    """The predictor that the sampler adds to: a common fit's regressors, and the strata's levels.

    The levels are the null model's, which are shrunken, so a stratum without events has a finite
    one. The arms are centred in each stratum, so the effect does not depend on their errors.
    """

    def __init__(self, covariates: BinnedCovariates, start: CommonEffect) -> None:
        self._trial = trial = covariates.trial
        null = covariates.assigned.null
        count = trial.regressors.shape[1]
        self.coefs = start.coefs[:count]
        self.linear = trial.offset + trial.regressors @ self.coefs
        self.levels_df = 0.0
        if trial.separate_strata:
            left = null.prognosis.linear - covariates.assigned.null_prognosis - self.linear
            information = null.prognosis.working.curvature.clip(1e-300)
            sums = np.bincount(trial.stratum, information * left)
            self._levels = sums / np.bincount(trial.stratum, information)
            self.linear = self.linear + self._levels[trial.stratum]
            self.levels_df = min(null.prognosis.levels_df, trial.stratum.max())

        # The sampler moves the patients' own regressors, made orthonormal, and their blocks' shares
        # treated. A level of the first part without events says nothing, and gets no column.
        regressors = trial.regressors[covariates.first]
        information = trial.family.working(
            trial.outcome, start.linear, trial.weights, None
        ).curvature
        is_informative = means(trial.subject, information) > NO_INFORMATION * information.mean()
        free = ~trial.treatment_columns & (np.ptp(regressors[is_informative], axis=0) > 0)
        free &= [is_constant(trial.subject, column) for column in trial.regressors.T]
        self.centre = regressors[is_informative].mean(axis=0)
        centred = (regressors - self.centre) * free
        self.back = orthonormaliser(centred[is_informative]) * free[:, None]
        own = centred @ self.back
        shares = covariates.assigned.site_shares[covariates.first]
        levelled = trial.stratum[covariates.first] * trial.separate_strata
        shares = within(levelled, shares) / trial.treatment.std(axis=0)
        shares -= own @ np.linalg.lstsq(own, shares, rcond=None)[0]
        further = np.hstack([shares, trial.gap_contrasts[covariates.first]])
        self.free_columns = np.vstack([own.T, further.T[further.std(axis=0) > 1e-6]])

    def on_design_columns(self, coefs: np.ndarray) -> tuple[float, np.ndarray]:
        """From draws x regressors to a constant and draws x the design's columns, which hold the
        strata's levels too."""
        trial = self._trial
        wide = np.zeros((len(coefs), len(trial.kept_terms)))
        wide[:, trial.kept_terms] = coefs[:, : trial.terms]
        if not trial.separate_strata:
            return 0.0, wide
        columns = np.column_stack([np.ones(len(trial.stratum)), trial.untreated])
        back = orthonormaliser(columns)
        projected = back @ (self._levels @ totals(trial.stratum, columns) @ back) / len(columns)
        return float(projected[0]), wide + projected[1:]


def dose_scale_of(covariates: BinnedCovariates) -> float:
    return ARM_SD / covariates.assigned.arms.std() if covariates.trial.is_dose else 1.0


def sampler_input(
    covariates: BinnedCovariates, held: HeldPart, precision: np.ndarray | None = None
) -> SamplerInput:
    """``precision`` is the rows', relative to each other; by default the null model's."""
    trial = covariates.trial
    first = covariates.first
    null = covariates.assigned.null
    working = null.prognosis.working
    precision = null.precision if precision is None else precision
    dispersion = null.prognosis.dispersion
    if not trial.family.has_identity_link:
        dispersion = max(dispersion, 1)
    elif np.ptp(precision - null.precision):
        squares = trial.weights * working.score**2
        dispersion *= (squares @ precision) / (squares @ null.precision)
    # Sampling weights are scaled to add up to Kish's effective number of patients.
    weights = trial.sampling_weights
    weights = weights * weights[first].sum() / np.square(weights[first]).sum()
    of_visits = discount(trial.subject, working.score * np.sqrt(precision))
    likelihood = PatientLikelihood(
        family=trial.family.for_sampler(),
        outcome=trial.with_own_hazards().outcome if trial.ratio_changes else trial.outcome,
        offset=held.linear,
        weights=weights * precision * of_visits / dispersion,
        patient=trial.subject,
        free_dispersion=trial.family.free_dispersion or len(first) < len(trial.subject),
        size=float(weights[first].sum() * (1 - held.levels_df / len(first))),
    )
    unit = float(np.sqrt(dispersion / working.curvature.mean()))
    arms = dose_scale_of(covariates) * covariates.assigned.model_arms[first].T
    of_studies = np.empty((0, len(first)))
    if (coding := study_coding(covariates)).size:
        of_studies = (arms[:, None] * coding[trial.study[first]].T).reshape(-1, len(first))
    study_sd = VAGUE if trial.family.has_identity_link else covariates.prior.study_sd / unit
    return SamplerInput(
        likelihood=likelihood,
        unit=unit,
        start=means(trial.subject, null.prognosis.linear - held.linear),
        shapes=covariates.shapes,
        binned=covariates.binned,
        prognosis_weights=covariates.prognosis_weights,
        effect_weights=covariates.effect_weights,
        arms=arms,
        fixed=held.free_columns,
        fixed_effects=of_studies,
        fixed_effects_sd=study_sd,
        groups=_random_groups(covariates),
        prognosis_ridges=_propensity_lines(covariates) + _tail_lines(covariates),
        has_level=not trial.ratio_changes,
        prior=covariates.prior,
        schedule=Schedule.of(len(first)),
    )


def _propensity_lines(covariates: BinnedCovariates) -> list[RidgeBlock]:
    """The prognosis always has a line in each arm's chance, so that what its prior shrinks away
    cannot pass for an effect of the treatment (Hahn, Murray and Carvalho 2020)."""
    if (model := covariates.columns.propensity) is None:
        return []
    shapes = covariates.shapes
    chances = np.arange(len(model.shapes.bins), len(covariates.owner))
    lines = np.flatnonzero((shapes.kind == LINE) & np.isin(shapes.covariate, chances))
    columns = shapes.on(covariates.binned).columns(alone(lines))
    scale = covariates.prior.propensity_scale
    return [RidgeBlock(lines, columns, (scale,), (1.0,))] if len(lines) else []


def _tail_lines(covariates: BinnedCovariates) -> list[RidgeBlock]:
    """Without randomisation, the prognosis may go on along each long tail. No shape stands for
    that, so predictions stop at the winsorised value, as in a trial."""
    if covariates.columns.propensity is None or not len(tails := covariates.tails):
        return []
    # A ridge's scale is that of its columns' sum.
    scale = covariates.prior.propensity_scale * np.sqrt(tails.var(axis=1).sum())
    return [RidgeBlock(np.empty(0, int), tails, (scale,), (1.0,))]


def study_coding(covariates: BinnedCovariates) -> np.ndarray:
    """Studies x columns for their own effects, whose mean over the patients is zero."""
    trial = covariates.trial
    # Hazards of their own, for each arm, already hold those effects.
    if not trial.study.any() or trial.ratio_changes:
        return np.empty((0, 0))
    shares = np.bincount(trial.study, trial.weights) / trial.weights.sum()
    return np.eye(len(shares)) - shares


def _random_groups(covariates: BinnedCovariates) -> RandomGroups | None:
    """The clusters or else the strata, unless the candidates tell those apart."""
    trial = covariates.trial
    first = covariates.first
    assignment = covariates.assigned.assignment
    if trial.cluster.max() < trial.subject.max():
        hold_several_arms = bool(assignment.unit.max() > trial.cluster.max())
        return RandomGroups(trial.cluster[first], True, hold_several_arms)
    found = grouping(trial, assignment)
    if found is None or found[0] != "strata" or trial.ratio_changes:
        return None
    stratum = trial.stratum[first]
    if _are_spanned(stratum, covariates.binned[covariates.effect_weights > 0]):
        return None
    shares = np.bincount(stratum, trial.weights[first]) / trial.weights[first].sum()
    return RandomGroups(stratum, False, True, shares)


def _are_spanned(group: np.ndarray, binned: Sequence[np.ndarray] | np.ndarray) -> bool:
    """Whether the covariates that are constant within the groups tell them all apart."""
    joint = np.zeros(len(group), int)
    for own in binned:
        if is_constant(group, own):
            joint = renumbered(joint * MOST_BINS + own)
    return bool(joint.max() == group.max())
