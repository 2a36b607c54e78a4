"""What a referee asks of a study without randomisation: balance, overlap, and an E-value."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ...decisions.splits import Condition, best_split
from ...design.covariates.candidates import Source, sources_of
from ...design.formula.parts import as_code
from ...trial.arm_outcomes import arm_means, plain_outcomes
from ...trial.weighting import TargetWeights, effective_sizes
from ..frames import by_arm, of_everyone
from ..plan import AnalysisPlan
from ..trial_data import TrialData
from . import e_values

# The arms fail to overlap once this share of the target has next to no like patients in one.
NOTABLE_SHARE = 0.02
# Those patients are described by the best split on so many confounders, which differ most in them.
DESCRIBING = 4
TELLING_RATIO = 2.0


@dataclass(frozen=True)
class ConfoundingChecks:
    balance: pd.DataFrame
    # For each arm, the control first.
    effective_sizes: np.ndarray
    # A row for each arm.
    e_values: pd.DataFrame
    # The share of the target that has next to no like patients, and the arms that lack them.
    outside: float
    lacking: list[int]
    # Where those patients mostly are, in words, and the share of them that is there.
    region: str
    in_region: float

    @property
    def lacks_overlap(self) -> bool:
        return self.outside >= NOTABLE_SHARE


def check_confounding(
    trial_data: TrialData, plan: AnalysisPlan, overall: pd.DataFrame
) -> ConfoundingChecks | None:
    """None for a randomised trial."""
    if plan.randomized:
        return None
    trial = trial_data.trial
    first = trial_data.covariates.first
    weights = TargetWeights(trial)
    lacks_peers = weights.lacks_peers[first]
    shares = weights.expected[first] / weights.expected[first].sum()
    is_outside = lacks_peers.any(axis=1)
    by_arms = shares @ lacks_peers
    # The arm that lacks most, and any other that lacks a notable share by itself.
    lacking = np.flatnonzero(by_arms >= min(by_arms.max(), NOTABLE_SHARE / 2))
    lacking = lacking[np.argsort(-by_arms[lacking], kind="stable")]
    outside = float(shares @ is_outside)
    region, in_region = "", 0.0
    if outside >= NOTABLE_SHARE:
        region, in_region = _region(trial_data, lacks_peers[:, lacking[0]])
    return ConfoundingChecks(
        balance=balance_table(trial_data, weights.balancing),
        effective_sizes=effective_sizes(trial, weights.balancing),
        e_values=_e_values(trial_data, weights, plan, overall),
        outside=outside,
        lacking=lacking.tolist(),
        region=region,
        in_region=in_region,
    )


def _regressors(trial_data: TrialData) -> pd.DataFrame:
    """By patient, in the trial's order: each confounder, or an indicator for each of its levels."""
    encoder = trial_data.design.encoder
    rows = trial_data.rows[trial_data.covariates.first]
    levelled = {s.candidate for s in encoder.candidates if s.unordered and not s.marks_missing}
    columns: dict[str, np.ndarray] = {}
    for name in encoder.baseline_variables:
        values = encoder.columns[name]
        if values.ndim > 1 or values.dtype.kind not in "biufO":
            continue
        if name in levelled or values.dtype.kind == "O":
            own = np.asarray(values, object)[rows]
            columns |= {f"{name}[{v}]": 1.0 * (own == v) for v in sorted(set(own), key=str)}
        else:
            columns[name] = np.asarray(values, float)[rows]
    return pd.DataFrame(columns)


def balance_table(trial_data: TrialData, weights: np.ndarray) -> pd.DataFrame:
    """Each arm's mean less the control's, over the root of their mean variance before weighting.

    ``weights`` are the rows'. One divisor serves both columns (Stuart 2010).
    """
    first = trial_data.covariates.first
    arm = trial_data.trial.arm[first]
    regressors = _regressors(trial_data)
    arms = [regressors.to_numpy()[arm == a] for a in range(arm.max() + 1)]
    variances = np.array([own.var(axis=0, ddof=1) for own in arms])
    spreads = np.sqrt((variances[1:] + variances[0]) / 2)
    spreads[spreads == 0] = np.inf
    before = np.array([own.mean(axis=0) for own in arms])
    after = np.array([np.average(own, 0, weights[first][arm == a]) for a, own in enumerate(arms)])
    table = {
        (name,): {
            "before": (before[1:, j] - before[0, j]) / spreads[:, j],
            "after": (after[1:, j] - after[0, j]) / spreads[:, j],
        }
        for j, name in enumerate(regressors)
    }
    return by_arm(table, ["covariate"], trial_data.design.contrast_names)


def _region(trial_data: TrialData, is_outside: np.ndarray) -> tuple[str, float]:
    """One or two conditions that describe these patients, and the share of them that meet those.

    There is none unless they are twice as common where it holds as elsewhere.
    """
    if is_outside.all():
        return "", 0.0
    sources = _sources(trial_data)
    rows = trial_data.rows[trial_data.covariates.first]
    fitted = trial_data.design.encoder.fitted
    values = np.column_stack([each.read(fitted)[rows] for each in sources])
    unordered = np.array([each.unordered for each in sources])
    score = 1.0 * is_outside[:, None]

    def explained(j: int) -> float:
        split = best_split(values, unordered, [j], score)
        return abs(np.corrcoef(_meets(split, values), is_outside)[0, 1]) if split else 0.0

    ranked = sorted(range(len(sources)), key=explained, reverse=True)
    if not (split := best_split(values, unordered, ranked[:DESCRIBING], score)):
        return "", 0.0
    inside = _meets(split, values)
    word = " and "
    if is_outside[inside].mean() < is_outside.mean():
        split = [condition.opposite() for condition in split]
        inside = ~inside
        word = " or "
    if is_outside[inside].mean() < TELLING_RATIO * is_outside[~inside].mean():
        return "", 0.0
    texts = []
    for condition in split:
        source = sources[condition.column]
        own = values[:, condition.column]
        name = trial_data.design.label(source.candidate)
        texts.append(source.condition(name, own, condition(values), condition.cut))
    return word.join(texts), float(inside[is_outside].mean())


def _meets(split: list[Condition], values: np.ndarray) -> np.ndarray:
    return np.all([condition(values) for condition in split], axis=0)


def _sources(trial_data: TrialData) -> list[Source]:
    """The candidates, and then the columns that are only adjusted for."""
    encoder = trial_data.design.encoder
    searched = encoder.variables("candidates")
    codes = [
        as_code(name)
        for name in encoder.baseline_variables
        if name not in searched
        and encoder.columns[name].ndim == 1
        and encoder.columns[name].dtype.kind in "biufO"
    ]
    return [*encoder.candidates, *sources_of(codes, encoder.fitted, {})]


def _e_values(
    trial_data: TrialData, weights: TargetWeights, plan: AnalysisPlan, overall: pd.DataFrame
) -> pd.DataFrame:
    trial = trial_data.trial
    family = trial.family
    everyone = np.ones(len(trial.arm), bool)
    effects = overall[["effect", "lower", "upper"]].to_numpy(float).T
    values = plain_outcomes(trial, everyone)[0]
    means = arm_means(trial, everyone, values, weights.balancing)
    if plan.measure == "SMD":
        ratios = e_values.of_standardised(effects)
    elif plan.measure == "RD":
        ratios = e_values.of_risk_difference(effects, means[0])
    elif not plan.is_ratio(family):
        variance = np.average((values - means[trial.arm]) ** 2, weights=weights.balancing)
        ratios = e_values.of_standardised(effects / np.sqrt(variance))
    elif plan.measure == "RR" or family.per_exposure:
        ratios = effects
    else:
        # Any cut of an ordinal outcome may be a common event.
        had_event = family.events(trial.outcome) if family.has_binary_events else everyone
        risk = float(np.average(had_event, weights=weights.balancing))
        as_risks = e_values.of_hazard_ratio if family.is_censored else e_values.of_odds_ratio
        ratios = as_risks(effects, risk)
    estimate, limit = e_values.e_values(*ratios)
    return of_everyone({"estimate": estimate, "limit": limit}, trial_data.design.contrast_names)
