"""A finding put to a new trial."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import stdtr

from ..._codes import first_rows, is_constant, within
from ...cate.model import EffectModel
from ...cate.sampler.draws import PROGNOSIS
from ...decisions.confirmation import FEWEST_PATIENTS, contrast_of, shared_patients
from ...decisions.splits import Condition
from ...design.columns.table import Data, Table
from ...design.design import Design
from ...design.units.labels import Labels
from ...design.units.subjects import crossed
from ...errors import DataError
from ...families.base import Family
from ...methods.base.trial import working_family
from ...regression.contrasts import Contrasts, EffectEstimate
from ...regression.covariance import Errors, Units
from ...regression.fit import regress
from ...report.summary import Cell, Section, Summary
from ..frames import by_arm, interval_columns
from ..text.wording import Wording, plain_interval, pvalue_text
from ..trial_data import covariate_values

_PARTS = ["outcome", "treatment", "shared", "candidates", "adjusting"]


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
        self, words: Wording, pvalue: float, slope: EffectEstimate, groups: pd.DataFrame
    ) -> None:
        self._words = words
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
            f"The new trial {does} that the {words.effect} differs as predicted (one-sided "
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
            "Confirmation in a new trial",
            f"Formula: {words.request.formula}",
            [],
            [section],
            [],
            lead,
        )

    def __repr__(self) -> str:
        return self.summary().as_text()


@dataclass(frozen=True)
class _NewTrial:
    """Arrays have an entry for each complete row."""

    family: Family
    outcome: np.ndarray
    values: np.ndarray
    # The arms as the model codes them, and less their strata's shares.
    treatment: np.ndarray
    arms: np.ndarray
    adjusted_for: np.ndarray
    offset: np.ndarray
    weights: np.ndarray
    subject: np.ndarray
    cluster: np.ndarray

    def contrasts(self, columns: np.ndarray, others: np.ndarray, rows: np.ndarray) -> Contrasts:
        """The coefficients of the first columns."""
        design = np.hstack([columns, others, self.adjusted_for])[rows]
        fit = regress(
            self.family, self.outcome[rows], design, self.offset[rows], self.weights[rows]
        )
        units = Units(self.cluster[rows])
        # A few extreme predictions may carry the slope, so a patient's leverage is allowed for.
        errors = Errors.LEVERAGE if units.count == len(design) else Errors.CLUSTERS
        return Contrasts.of(fit, np.eye(columns.shape[1]), errors, units)


def _read(design: Design, data: Data) -> _NewTrial:
    table = Table(data)
    named = dict(design.option_columns)
    if design.subjects:
        named["groups"] = str(design.subjects.ids.name)
    # The new trial need not have been stratified alike, nor be several.
    strata = (
        [] if design.stratum_labels is None else [n for n in design.stratum_labels if n in table]
    )
    given = {option: name for option, name in named.items() if option not in ("strata", "study")}
    if absent := [
        f"{name!r} ({option}=)" for option, name in given.items() if not table.offers(name)
    ]:
        raise DataError(f"The new trial needs the column {', '.join(absent)}, as the first had.")
    labels = Labels.read(table, given | {"strata": strata or None}, carry=True)
    new = design.encoder.encode(data, _PARTS)
    is_labelled = ~np.any([np.zeros(len(table), bool), *labels.absent.values()], axis=0)
    rows = labels.with_weight(new.rows[is_labelled[new.rows]], [])
    parts = {name: values[np.isin(new.rows, rows)] for name, values in new.parts.items()}
    if len(rows) < FEWEST_PATIENTS:
        raise DataError(f"{len(rows)} complete rows are too few to confirm anything.")

    def codes(columns: list[pd.Series | None], default: np.ndarray) -> np.ndarray:
        found = crossed([column for column in columns if column is not None], rows)
        return default if found is None else found

    subject = codes([labels.groups], np.arange(len(rows)))
    cluster = codes([labels.cluster], subject)
    stratum = codes(list(labels.strata), 0 * subject)
    treatment = parts["treatment"]
    if design.arm is not None and treatment.shape[1] == 1:
        codes_of_arms = np.unique(design.treatment)
        if len(unseen := np.setdiff1d(treatment, codes_of_arms)):
            raise DataError(
                f"The first trial coded {design.treatment_name!r} as {codes_of_arms[0]:g} and "
                f"{codes_of_arms[-1]:g}, but the new one also has {unseen[0]:g}. Code it alike."
            )
        treatment = (treatment - design.treatment.min()) / np.ptp(design.treatment)
    if not np.ptp(treatment, axis=0).all():
        raise DataError("The new trial lacks one of the arms.")
    block = (
        stratum
        if is_constant(cluster, treatment)
        else crossed([pd.Series(stratum), pd.Series(cluster)], np.arange(len(rows)))
    )
    assert block is not None
    arms = within(block, treatment)
    offset = np.zeros(len(rows))
    if labels.offset is not None:
        offset = labels.offset.to_numpy()[rows]
        # An offset that was made from a column has its name, but not its values.
        if design.offset is not None and np.abs(offset).mean() > 5 * (
            1 + np.abs(design.offset).mean()
        ):
            raise DataError(
                f"The column {labels.offset.name!r} must hold the offset itself, as a logarithm."
            )
    return _NewTrial(
        family=working_family(design),
        outcome=parts["outcome"],
        values=covariate_values(design, parts),
        treatment=treatment,
        arms=arms,
        adjusted_for=np.column_stack([parts["shared"], np.ones(len(rows)), treatment - arms]),
        offset=offset,
        weights=np.ones(len(rows)) if labels.weights is None else labels.weights.to_numpy()[rows],
        subject=subject,
        cluster=cluster,
    )


def _refuse_old_patients(design: Design, new: _NewTrial) -> None:
    values = covariate_values(design, design.encode(None, ["candidates", "adjusting"]).parts)
    old = (
        design.outcome.reshape(design.nobs, -1)[:, :1],
        new.outcome.reshape(len(new.values), -1)[:, :1],
    )
    count = shared_patients(np.hstack([values, old[0]]), np.hstack([new.values, old[1]]))
    if len(np.unique(values, axis=0)) > len(design.subject_index) / 2:
        # Covariates that tell patients apart find them even after longer follow-up.
        patients = design.by_subject(values), new.values[first_rows(new.subject)]
        count = max(count, shared_patients(*patients))
    if count:
        raise DataError(
            f"{count} of these rows are patients whom the analysis was made from, who would only "
            "confirm themselves. Give other patients, or use validate()."
        )


def confirm(
    words: Wording,
    model: EffectModel,
    groups: pd.DataFrame,
    split: list[Condition],
    group: int,
    data: Data,
) -> Confirmation:
    """``split`` has the conditions that all hold in the ``group`` of that number."""
    design = words.design
    alpha = words.request.alpha
    new = _read(design, data)
    _refuse_old_patients(design, new)
    binned = model.binned(new.values)
    effects = model.effects(binned)
    everyone = np.ones(len(new.values), bool)
    prognosis = model.draws.mean(PROGNOSIS, binned)[:, None]

    # The predicted effects are covariates too, so that their slope is only one of interaction.
    contrast = contrast_of(new.arms, effects, new.weights)[:, None]
    calibration = new.contrasts(contrast, np.hstack([new.arms, prognosis, effects]), everyone)
    slope = calibration.estimate(alpha)
    pvalue = float(stdtr(calibration.df, -slope.effect[0] / slope.std_err[0]))

    inside = np.all([everyone, *(condition(new.values) for condition in split)], axis=0)
    rules = groups["rule"].groupby(level="group").first()
    table = {}
    arm = (new.treatment > new.treatment.min(axis=0)) @ np.arange(1, effects.shape[1] + 1)
    for number, rule in rules.items():
        rows = inside == (number == group)
        counts = np.bincount(
            arm[rows][first_rows(new.subject[rows])], minlength=effects.shape[1] + 1
        )
        found = EffectEstimate.unknown(effects.shape[1])
        predicted = np.nan * effects[0]
        if counts.min() >= 2 and len(np.unique(new.cluster[rows])) > 2:
            found = new.contrasts(new.arms, prognosis, rows).estimate(alpha)
            predicted = np.average(effects[rows], 0, new.weights[rows])
        row = {"n": counts.sum(), "n_treated": counts[1:], "n_control": counts[0], "rule": rule}
        table[number,] = row | {"predicted": predicted} | interval_columns("effect", found)
    return Confirmation(words, pvalue, slope, by_arm(table, ["group"], design.contrast_names))
