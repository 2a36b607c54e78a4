"""The model of the effect, fitted to a trial, and its predictions for any patient."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.stats import zscore

from .._parallel import Run
from .._streams import Stream
from ..engines.codes import is_constant, means, renumbered
from ..engines.effects.draws import PROGNOSIS, Draws
from ..engines.effects.likelihood import Likelihood
from ..engines.effects.prior import Schedule
from ..engines.effects.sampler import Problem, sample
from ..engines.effects.shapes import Shapes
from ..engines.regression import orthonormaliser
from ..families.base import Family
from .null_fit import discount
from .preparation import Prepared, risk_score
from .raw_effects import RawEffects
from .trial import Trial
from .variation import grouping

# Draws are made for blocks of this many patients at a time.
ROWS_AT_ONCE = 2000
# A dose is scaled to the spread of two equal arms, so that one prior serves both.
ARM_SD = 0.5


@dataclass(frozen=True)
class EffectModel:
    """``draws.fixed`` are the coefficients of the regressors, for a patient in the control arm."""

    draws: Draws
    risk_tables: list[np.ndarray]
    # The share treated with each arm, about which the prognosis is centred.
    shares: np.ndarray
    nuisance: list[float]
    # Draws x groups x arms: each study's effect, less that of the average study.
    departures: np.ndarray

    def binned(self, values: np.ndarray) -> np.ndarray:
        """From rows x covariates. Columns that are only adjusted for may be left off the end."""
        *bins, risk = self.draws.shapes.bins
        binned = np.zeros((len(bins), len(values)), np.uint8)
        for j, column in enumerate(values.T):
            binned[j] = bins[j](column)
        return np.vstack([binned, risk(risk_score(self.risk_tables, binned))])

    def effects(self, binned: np.ndarray) -> np.ndarray:
        """The posterior means, as rows x arms."""
        return np.column_stack([self.draws.mean(arm, binned) for arm in self.draws.arms])

    def averages(self, binned: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Draws x sets x arms, of the mean effect in sets x rows of weights."""
        return np.stack([self.draws.averages(a, binned, weights) for a in self.draws.arms], axis=2)

    def effect_draws(self, binned: np.ndarray) -> Iterator[np.ndarray]:
        """Blocks of rows x draws x arms."""
        for start in range(0, binned.shape[1], ROWS_AT_ONCE):
            some = binned[:, start : start + ROWS_AT_ONCE]
            yield np.stack([self.draws.values(arm, some).T for arm in self.draws.arms], axis=2)

    def outcome_draws(
        self, binned: np.ndarray, untreated: np.ndarray, offset: np.ndarray, family: Family
    ) -> Iterator[np.ndarray]:
        """The same, of the mean outcome under each arm, the control first.

        ``untreated`` are the regressors under control.
        """
        nuisance = self.nuisance or [1.0] * len(family.positive)
        for number, effects in enumerate(self.effect_draws(binned)):
            rows = slice(number * ROWS_AT_ONCE, (number + 1) * ROWS_AT_ONCE)
            control = self.draws.values(PROGNOSIS, binned[:, rows]).T - effects @ self.shares
            control += offset[rows, None] + untreated[rows] @ self.draws.fixed.T
            linear, own = (
                [control, *(control + arm for arm in np.moveaxis(effects, 2, 0))],
                family.for_rows(rows),
            )
            yield np.stack(
                [own.under(a).mean(each, nuisance) for a, each in enumerate(linear)], axis=2
            )

    def thinned(self, step: int) -> "EffectModel":
        return replace(self, draws=self.draws.thinned(step), departures=self.departures[::step])


@dataclass(frozen=True)
class Fitted:
    """In each row: the posterior means of the prognosis, and of the whole linear predictor."""

    model: EffectModel
    prognosis: np.ndarray
    linear: np.ndarray
    df: float
    # The size of an effect that the prior counts as 1.
    unit: float

    def anchored(self, prepared: Prepared, raw: RawEffects, seed: int) -> "Fitted":
        """With a hazard for each arm the draws have no level, and take the common ratio's, with
        its error."""
        trial, model, common = prepared.trial, self.model, raw.common(self.prognosis)
        overall = raw.overall(common, self.df)
        expected = trial.family.working(trial.outcome, common.linear, trial.weights, None).curvature
        level = model.averages(prepared.binned, (trial.weights * expected)[None])[:, 0]
        noise = zscore(Stream.COMMON_LEVEL.generator(seed).standard_normal(level.shape))
        shift = overall.effect + overall.std_err * noise - level
        constants = model.draws.constants + np.column_stack([np.zeros(len(shift)), shift])
        linear = self.linear + (trial.treatment - model.shares) @ shift.mean(axis=0)
        draws = replace(model.draws, constants=constants)
        return replace(self, model=replace(model, draws=draws), linear=linear)


def fit_effect_model(
    prepared: Prepared,
    coefs: np.ndarray,
    run: Run,
    schedule: Schedule | None = None,
) -> Fitted:
    """``coefs`` are the regressors' under a common effect. The sampler moves on from them."""
    trial, first, null = prepared.trial, prepared.first, prepared.null
    held = trial.offset + trial.regressors @ coefs[: trial.regressors.shape[1]]
    weights = trial.weights * discount(trial.subject, null.prognosis.working.score)
    dispersion = null.prognosis.dispersion
    likelihood = Likelihood(
        family=trial.family,
        outcome=trial.with_own_hazards().outcome if trial.ratio_changes else trial.outcome,
        offset=held,
        weights=weights / dispersion,
        patient=trial.subject,
        free_dispersion=trial.family.free_dispersion or len(first) < len(held),
        size=float(trial.weights[first].sum()),
    )
    dose_scale = ARM_SD / prepared.arms.std() if trial.is_dose else 1.0
    arms, fixed = dose_scale * prepared.arms[first].T, _Fixed(prepared)
    groups, own_effects = _own_effects(prepared, arms)
    has_clusters = trial.cluster.max() < trial.subject.max()
    problem = Problem(
        likelihood=likelihood,
        unit=float(np.sqrt(dispersion / null.prognosis.working.curvature.mean())),
        start=means(trial.subject, null.prognosis.linear - held),
        shapes=Shapes.of(prepared.bins),
        binned=prepared.binned,
        prognosis_weights=prepared.prognosis_weights,
        effect_weights=prepared.effect_weights,
        arms=arms,
        fixed=fixed.columns,
        fixed_effects=own_effects,
        cluster=trial.cluster[first] if has_clusters else None,
        cluster_slopes=has_clusters and prepared.assignment.unit.max() > trial.cluster.max(),
        has_level=not trial.ratio_changes,
        prior=prepared.prior,
        schedule=schedule or Schedule.of(len(first)),
    )
    sampled = sample(problem, run)

    draws, common = sampled.draws, trial.contrasts @ coefs[: trial.terms]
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
        draws, prepared.risk_tables, shares, _nuisance(trial, linear, null.prognosis.working.state),
        dose_scale * departures.swapaxes(1, 2),
    )  # fmt: skip
    return Fitted(
        model, sampled.prognosis[trial.subject], linear, sampled.df, dose_scale * problem.unit
    )


def _nuisance(trial: Trial, linear: np.ndarray, state: np.ndarray) -> list[float]:
    """A survival outcome has its baseline, which is kept with the design, in their place."""
    if trial.family.is_censored:
        return []
    return trial.family.working(trial.outcome, linear, trial.weights, state).state.tolist()


class _Fixed:
    """The patients' own regressors, made orthonormal, and then their blocks' shares treated."""

    def __init__(self, prepared: Prepared) -> None:
        trial, regressors = prepared.trial, prepared.trial.regressors[prepared.first]
        free = ~trial.moved & [is_constant(trial.subject, each) for each in trial.regressors.T]
        free &= np.ptp(regressors, axis=0) > 0
        self.centre = regressors.mean(axis=0)
        centred = (regressors - self.centre) * free
        self.back = orthonormaliser(centred) * free[:, None]
        own = centred @ self.back
        shares = (trial.treatment - prepared.arms)[prepared.first]
        shares = (shares - shares.mean(axis=0)) / trial.treatment.std(axis=0)
        shares -= own @ (own.T @ shares) / len(own)
        self.columns = np.vstack([own.T, shares.T[shares.std(axis=0) > 1e-6]])


def _own_effects(prepared: Prepared, arms: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Free effects of studies, or of strata that no candidate tells apart.

    Returns their coding, whose mean over the patients is zero, and its products with the arms.
    """
    found, none = grouping(prepared.trial, prepared.assignment), (np.empty((0, 0)), arms[:0])
    # Hazards of their own, for each arm, already hold those effects.
    if found is None or found[0] == "centres" or prepared.trial.ratio_changes:
        return none
    group = found[1][prepared.first]
    if found[0] == "strata" and _are_spanned(group, prepared.binned[prepared.effect_weights > 0]):
        return none
    coding = (np.eye(group.max() + 1) - np.bincount(group) / len(group))[:, 1:]
    return coding, (arms[:, None] * coding[group].T).reshape(-1, len(group))


def _are_spanned(group: np.ndarray, binned: Sequence[np.ndarray] | np.ndarray) -> bool:
    """Whether the covariates that are constant within the groups tell them all apart."""
    joint = np.zeros(len(group), int)
    for own in binned:
        if is_constant(group, own):
            joint = renumbered(joint * 256 + own)
    return bool(joint.max() == group.max())
