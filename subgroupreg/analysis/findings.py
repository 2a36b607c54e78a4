"""From a design to everything that an analysis reports."""

from dataclasses import asdict, dataclass, replace

import numpy as np
import pandas as pd

from .. import _parallel
from .._notes import Note
from ..design.design import Design
from ..families.gaussian import GAUSSIAN
from ..families.survival import cox_baseline
from ..methods.base.family import family_of
from . import tables
from .average import Averager
from .effects import Effects
from .setting import Setting
from .surface import Surface, make_surface

LEAST_REPS, SCALE_REPS = 499, 199
# Below this p-value, the likeliest thresholds are placed more finely for the estimates.
CLOSER_LOOK = 0.05
# The normal quantile of the power with which a difference counts as one that would be seen.
POWER_QUANTILE = 0.84


@dataclass(frozen=True)
class Request:
    """What the user asked, and what was done to the table."""

    formula: str
    alpha: float
    higher_is_better: bool | None
    left_out: dict[str, str]
    notes: list[Note]


@dataclass(frozen=True)
class Findings:
    verdict: str
    pvalue: float
    reps: int
    models: int
    # Whether the arms were dealt within classes of propensity.
    modelled: bool
    # A row for each arm.
    overall: pd.DataFrame
    modifiers: pd.DataFrame
    groups: pd.DataFrame
    labels: np.ndarray
    by_covariate: pd.DataFrame
    # The difference between two halves of the patients that the trial could have missed.
    hidden_size: float
    # The p-value on another scale, by that scale's name.
    other_scale: dict[str, float]
    prognostic: list[str]
    surface: Surface


def find(
    setting: Setting, alpha: float, seed: int, progress: bool | None
) -> tuple[Design, Findings]:
    """The design comes back with a survival outcome's baseline."""
    design, trial, search = setting.design, setting.trial, setting.search()
    effects, reps = Effects(setting, alpha), max(LEAST_REPS, int(np.ceil(10 / alpha)) - 1)
    with _parallel.progress_bar(len(search.models.prior), "models", progress) as bar:
        evidence = search.test(reps, alpha, seed, trial.family.shifts, bar.update)

    scores, searched = evidence.scores, len(search.models.prior)
    if evidence.named_pvalue <= max(alpha, CLOSER_LOOK):
        focus = search.likeliest_sources(scores)
        del search
        search = setting.search(focus=focus)
        scores = search.scores()
    averager = Averager(search, scores)
    average = averager(setting.null)
    # With the deviation taken off, the prognosis is cleaner and a link's curvature is right.
    moved = (setting.assignment.centred[setting.assignment.unit] * average.deviation).sum(axis=1)
    null = setting.fit_null(trial, moved)
    average = averager(null, average)
    if design.family == "survival":
        baseline = cox_baseline(trial.outcome, null.prognosis.linear, trial.weights)
        setting.design = design = replace(design, hazard=asdict(baseline))
    surface = make_surface(setting, search.models, average, null, effects.overall)

    verdict = "subgroups" if average.grouped > 0.5 else "graded"
    if evidence.pvalue > alpha:
        verdict = "none"
    elif evidence.hidden and evidence.named_pvalue > alpha:
        verdict = "unexplained"
    groups, labels = tables.whole_trial(setting, effects), np.ones(design.nobs, int)
    if verdict in ("subgroups", "graded"):
        split = search.best_split(
            scores, evidence.critical, average.deviation, average.probability, seed
        )
        groups, labels = tables.split_groups(setting, search, effects, *split, surface)

    unused = len(setting.names) - len(average.probability)
    modifiers = pd.DataFrame(
        {
            "probability": np.r_[average.probability, np.zeros(unused)],
            "pvalue": np.r_[evidence.candidate_pvalues, np.ones(unused)],
        },
        pd.Index(setting.names, name="covariate"),
    ).sort_values("probability", ascending=False, kind="stable")
    reach = effects.reach(effects.error, effects.df)
    overall = {"effect": effects.overall, "std_err": effects.error}
    overall |= {"lower": effects.overall - reach, "upper": effects.overall + reach}
    return design, Findings(
        verdict=verdict,
        pvalue=evidence.pvalue,
        reps=reps,
        models=searched,
        modelled=setting.assignment.modelled,
        overall=pd.DataFrame(overall, pd.Index(design.contrast_names, name="arm")),
        modifiers=modifiers,
        groups=groups,
        labels=design.by_subject(labels[np.argsort(setting.rows)]),
        by_covariate=tables.by_covariate(
            setting, search, effects, average, surface, list(modifiers.index)
        ),
        hidden_size=float(2 * (evidence.needed + POWER_QUANTILE) * effects.error.max()),
        other_scale=_other_scale(setting, alpha, seed) if labels.max() > 1 else {},
        prognostic=[
            setting.names[j] for j in np.argsort(-setting.prognostic) if setting.prognostic[j] > 0.5
        ],
        surface=surface,
    )


def _other_scale(setting: Setting, alpha: float, seed: int) -> dict[str, float]:
    """The same test of the outcome's logarithm or, with a link, of a difference."""
    trial, family = setting.trial, family_of(setting.design)
    outcome, name = family.plain(trial.outcome, trial.offset), f"a difference in {family.measure}"
    if family.shifts:
        if outcome.min() < 0:
            return {}
        outcome, name = (
            np.log(outcome + (outcome.min() == 0) * outcome[outcome > 0].min()),
            "a ratio, on the log scale",
        )
    other = replace(trial, family=GAUSSIAN, outcome=outcome, offset=0 * trial.offset)
    return {name: setting.search(other).test(SCALE_REPS, alpha, seed, False, lambda _: None).pvalue}
