"""A finding put to a new trial."""

import numpy as np
import pandas as pd
from scipy.special import stdtr

from ..._codes import first_rows
from ..._notes import Note, warn
from ...cate.model import EffectModel
from ...cate.sampler.draws import PROGNOSIS
from ...decisions.confirmation import contrast_of
from ...decisions.splits import Condition
from ...design.columns.table import Data
from ...errors import DataError
from ...regression.contrasts import EffectEstimate
from ...report.summary import Cell, Section, Summary
from ..frames import by_arm, interval_columns
from ..text.wording import Wording, plain_interval, pvalue_text
from ..trial_data import covariate_values
from .assumptions import UNCONFOUNDED
from .new_trial import (
    NewTrial,
    check_arms,
    check_extremes,
    read_new_trial,
    refuse_lost_modifiers,
    refuse_old_patients,
    with_propensities,
)

# A new level's prediction is the mean over the levels of so many of the first trial's patients.
STAND_INS = 50
# Predictions that differ by less than this share of their size are one, in single precision.
ALIKE = 1e-5
OVERLAPPING = (
    "The arms are compared given each patient's propensity, which was fitted again to the new "
    "study. Patients who might get any arm count most."
)


class Confirmation:
    """The outcome of :meth:`Analysis.confirm`.

    Attributes
    ----------
    pvalue : float
        One-sided, against effects that do not follow the predictions.
    slope, slope_lower, slope_upper : float
        Of the observed effect on the predicted one: 1 if the predictions hold in full.
    groups : DataFrame
        For each of the analysis's groups: counts, the ``rule``, the mean ``predicted`` effect,
        and the new trial's ``effect``, ``lower`` and ``upper``.
    """

    def __init__(
        self,
        words: Wording,
        pvalue: float,
        slope: EffectEstimate,
        groups: pd.DataFrame,
        notes: list[Note],
        randomized: bool,
    ) -> None:
        self._words = words
        self._kind = "trial" if randomized else "study"
        self._notes = notes
        self.pvalue = pvalue
        self.groups = groups
        self.slope, self.slope_lower, self.slope_upper = (
            float(each[0]) for each in (slope.effect, slope.lower, slope.upper)
        )

    def summary(self) -> Summary:
        """Return a printable report."""
        words = self._words
        does = "confirms" if self.pvalue <= words.request.alpha else "does not confirm"
        slope = pd.Series(
            [self.slope, self.slope_lower, self.slope_upper], ["effect", "lower", "upper"]
        )
        lead = (
            f"The new {self._kind} {does} that the {words.effect} differs as predicted (one-sided "
            f"p={pvalue_text(self.pvalue)}). The slope of observed on predicted is "
            f"{plain_interval(slope)}, where 1 is what was predicted."
        )
        rows: list[list[Cell]] = []
        for key, row in self.groups.iterrows():
            line = words.line(row["rule"], key, row)
            rows.append([line.label, *line.counts, words.number(row["predicted"]), line.raw_text])
        header = ["", "treated", "control", "predicted", f"observed ({words.level})"]
        section = Section(words.scale.capitalize(), header, rows, [0] * 4)
        return Summary(
            f"Confirmation in a new {self._kind}",
            f"Formula: {words.request.formula}",
            [],
            [section],
            [note.text for note in self._notes],
            lead,
        )

    def __repr__(self) -> str:
        return self.summary().as_text()


def _predictions(
    model: EffectModel, old: np.ndarray, new: NewTrial
) -> tuple[np.ndarray, np.ndarray]:
    """The effects and the prognosis. ``old`` has the first trial's covariates."""
    unknown = new.is_new.any(axis=0)
    stand_ins = np.zeros((1, old.shape[1]))
    counts = np.ones(1, int)
    if unknown.any():
        levels = (old * unknown)[np.lexsort(old[:, unknown].T)]
        evenly = ((np.arange(STAND_INS) + 0.5) * len(old) / STAND_INS).astype(int)
        stand_ins, counts = np.unique(levels[evenly], axis=0, return_counts=True)
    each = []
    for stand_in in stand_ins:
        binned = model.binned(np.where(new.is_new, stand_in, new.values))
        each.append(np.column_stack([model.effects(binned), model.draws.mean(PROGNOSIS, binned)]))
    mean = np.average(each, 0, counts)
    return mean[:, :-1], mean[:, -1:]


def confirm(
    words: Wording,
    model: EffectModel,
    named: list[str],
    groups: pd.DataFrame,
    split: list[Condition],
    group: int,
    data: Data,
    randomized: bool,
) -> Confirmation:
    """``named`` are the modifiers. The ``split``'s conditions all hold in that ``group``.

    ``randomized`` is whether the new study was.
    """
    design = words.design
    alpha = words.request.alpha
    new = read_new_trial(design, data, for_dropout=words.request.plan.dropout == "weight")
    notes = new.notes + check_arms(design, new)
    old = covariate_values(design, design.encode(None, ["candidates", "adjusting"]).parts)
    refuse_old_patients(design, old, new)
    refuse_lost_modifiers(design, new, named)
    effects, prognosis = _predictions(model, old, new)
    if np.ptp(effects, axis=0).max() <= ALIKE * np.abs(effects).max():
        raise DataError("All the new patients have one predicted effect, so none can be compared.")
    notes += check_extremes(design, new, prognosis)
    everyone = np.ones(len(new.values), bool)
    # How much each row counts in a regression's estimate of a common effect.
    counted = new.weights
    if not randomized:
        new = with_propensities(design, new, model.propensity)
        counted = counted * np.square(new.arms).sum(axis=1)
        notes.append(Note(f"{UNCONFOUNDED} {OVERLAPPING}"))

    # The predicted effects are covariates too, so that their slope is only one of interaction.
    contrast = contrast_of(new.arms, effects, new.weights)[:, None]
    calibration = new.contrasts(contrast, np.hstack([new.arms, prognosis, effects]), everyone)
    slope = calibration.estimate(alpha)
    pvalue = float(stdtr(np.min(calibration.df), -slope.effect[0] / slope.std_err[0]))

    inside = np.all([everyone, *(condition(new.values) for condition in split)], axis=0)
    rules = groups["rule"].groupby(level="group").first()
    table = {}
    # The rule does not say where a new level belongs.
    is_placed = ~new.is_new[:, [condition.column for condition in split]].any(axis=1)
    for number, rule in rules.items():
        rows = is_placed & (inside == (number == group))
        counts = np.bincount(
            new.arm[rows][first_rows(new.subject[rows])], minlength=effects.shape[1] + 1
        )
        found = EffectEstimate.unknown(effects.shape[1])
        predicted = np.nan * effects[0]
        if counts.min() >= 2 and len(np.unique(new.cluster[rows])) > 2:
            found = new.contrasts(new.arms, prognosis, rows).estimate(alpha)
            predicted = np.average(effects[rows], 0, counted[rows])
        row = {"n": counts.sum(), "n_treated": counts[1:], "n_control": counts[0], "rule": rule}
        table[number,] = row | {"predicted": predicted} | interval_columns("effect", found)
    warn(notes)
    return Confirmation(
        words, pvalue, slope, by_arm(table, ["group"], design.contrast_names), notes, randomized
    )
