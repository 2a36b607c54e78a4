"""What a reader must know beside any subgroup: centres, studies, time, and the chains."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
import pandas as pd
from scipy.special import ndtri

from ..cate import between
from ..cate.sampler.summaries import scale_reduction
from ..decisions.confirmation import signal_draws
from ..decisions.splits import round_cuts
from ..families.censored import event_times
from ..regression import hazards
from ..regression.adjusted import AdjustedModel
from ..regression.contrasts import EffectEstimate
from ..trial.variation import grouping
from .fitted import FittedAnalysis
from .frames import by_arm, count_columns, interval_columns, of_everyone, outcome_columns
from .observational.checks import ConfoundingChecks
from .trial_data import TrialData

_BETWEEN = ["sd", "lower", "upper", "new_lower", "new_upper"]
# The ratio is given for thirds of the events, or for halves where each third would have fewer.
EVENTS_A_PERIOD = 30


@dataclass(frozen=True)
class Diagnostics:
    """Tables have a row for each arm, or gain a level for them."""

    unadjusted: pd.DataFrame
    # "centres", "studies" or "strata", if the effect was allowed to vary between them.
    varies_by: str | None
    between: pd.DataFrame | None
    by_study: pd.DataFrame | None
    # The candidates whose pattern across the studies does not hold within them.
    only_across: list[str]
    # Under survival. Where the hazards are not proportional, also the ratio by period and the
    # difference on the outcome's scale.
    hazards_pvalue: float
    by_period: pd.DataFrame | None
    difference: pd.DataFrame | None
    scale_reduction: float
    seed: int
    # For each draw, the z of a confirming trial over the root of its size.
    signal: np.ndarray
    confounding: ConfoundingChecks | None = None

    @classmethod
    def blank(cls) -> "Diagnostics":
        """Where no model of the effect was fitted, or none was kept."""
        return cls(pd.DataFrame(), None, None, None, [], np.nan, None, None, np.nan, 0, np.empty(0))


def diagnose(analysis: FittedAnalysis, seed: int) -> Diagnostics:
    covariates = analysis.covariates
    arms = analysis.design.contrast_names
    kind = (grouping(covariates.trial, covariates.assigned.assignment) or [None])[0]
    fitted = analysis.fitted
    by_period = None
    difference = None
    if covariates.trial.ratio_changes:
        by_period = _by_period(analysis)
        difference = of_everyone(vars(analysis.differences.effect(analysis.everyone)), arms)
    return Diagnostics(
        unadjusted=of_everyone(vars(analysis.unadjusted), arms),
        varies_by=kind,
        between=_between(analysis, kind) if kind in ("centres", "studies") else None,
        by_study=by_study(analysis.trial_data, analysis.among) if kind == "studies" else None,
        only_across=_only_across(analysis) if kind == "studies" else [],
        hazards_pvalue=float(analysis.hazards_pvalue),
        by_period=by_period,
        difference=difference,
        scale_reduction=scale_reduction(analysis.model.draws, covariates.binned),
        seed=seed,
        signal=signal_draws(
            covariates, fitted, analysis.common.linear, analysis.regression.allowance(fitted.df)
        ),
    )


def _between(analysis: FittedAnalysis, kind: str | None) -> pd.DataFrame:
    model = analysis.model
    alpha = analysis.alpha
    covariates = analysis.covariates
    mean = analysis.mean_effects([analysis.everyone])[:, 0]
    rows = []
    for a, own in enumerate(mean.T):
        if kind == "centres":
            rows.append(between.between_summary(model.draws.between[:, a], own, 0 * own, alpha))
        else:
            estimates, variances = _studies_own(analysis, own, a)
            unit = analysis.fitted.unit
            rows.append(
                between.between_studies(estimates, variances, unit, covariates.prior, alpha)
            )
    return pd.DataFrame(rows, pd.Index(analysis.design.contrast_names, name="arm"), _BETWEEN)


def _studies_own(
    analysis: FittedAnalysis, mean: np.ndarray, a: int
) -> tuple[np.ndarray, np.ndarray]:
    """Each study's raw effect, beyond what the candidates explain, and its variance."""
    trial = analysis.trial
    linear = analysis.fitted.linear
    arms = analysis.covariates.assigned.model_arms
    if analysis.model.departures.size:
        departures = analysis.model.departures.mean(axis=0)[trial.study]
        linear = linear - (arms * departures).sum(axis=1)
    estimate = replace(analysis.overall, effect=np.full(len(trial.contrasts), mean.mean()))
    model = AdjustedModel(
        analysis.regression, replace(analysis.common, linear=linear, estimate=estimate)
    )
    raw = [model.effect(trial.study == study) for study in np.unique(trial.study)]
    effects, errors = np.array([(each.effect[a], each.std_err[a]) for each in raw]).T
    return effects, errors**2


def by_study(trial_data: TrialData, effect: Callable[[np.ndarray], EffectEstimate]) -> pd.DataFrame:
    design = trial_data.design
    trial = trial_data.trial
    rows = trial_data.rows
    table = {}
    assert design.studies is not None and design.strata is not None
    assert design.stratum_labels is not None
    for number in range(design.studies.max() + 1):
        own = design.studies[rows] == number
        label = design.stratum_labels.iloc[design.strata[rows][own][0], -1]
        table[label,] = count_columns(trial, own) | outcome_columns(trial, own)
        table[label,] |= interval_columns("effect", effect(own))
    return by_arm(table, ["study"], design.contrast_names)


def _only_across(analysis: FittedAnalysis) -> list[str]:
    trial_data = analysis.trial_data
    critical = -ndtri(analysis.alpha / 2 / len(trial_data.names))
    return [
        source.candidate
        for source, values in zip(trial_data.sources, trial_data.covariates.values.T, strict=False)
        if not (source.unordered or source.marks_missing)
        and between.holds_only_across(analysis.regression, analysis.common.linear, values)
        > critical
    ]


def _by_period(analysis: FittedAnalysis) -> pd.DataFrame:
    trial = analysis.trial_data.trial
    table = {}
    times = event_times(trial.outcome)
    periods = 3 if len(times) >= 3 * EVENTS_A_PERIOD else 2
    cuts = round_cuts(times, np.arange(1, periods) / periods)
    for start, end in pairwise([-np.inf, *cuts, np.inf]):
        label = f"{start:g} to {end:g}" if np.isfinite(end) else f"after {start:g}"
        label = label if np.isfinite(start) else f"up to {end:g}"
        rows, outcome = hazards.in_period(trial.outcome, start, end)
        at_risk = np.isin(np.arange(len(trial.arm)), rows)
        found = analysis.with_outcome(rows, outcome).effect(at_risk)
        table[label,] = count_columns(trial, at_risk) | interval_columns("effect", found)
    return by_arm(table, ["period"], analysis.design.contrast_names)
