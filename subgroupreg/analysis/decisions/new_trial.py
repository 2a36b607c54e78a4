"""A new trial as arrays, and what makes it unfit to confirm a finding."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ..._codes import first_rows, is_constant, renumbered, weighted_within, within
from ..._factors import LEAST_STRATUM_SIZE
from ..._notes import ADVICE, Note, doubt, listing
from ...cate.propensity import PropensityModel
from ...decisions.confirmation import (
    FEWEST_PATIENTS,
    altered_patients,
    shared_patients,
)
from ...design.columns.rows import loss_notes
from ...design.columns.table import Column, Data, Table
from ...design.design import Design
from ...design.formula.parts import usage
from ...design.outcome.coding import outcome_notes
from ...design.units.labels import Labels
from ...design.units.repeats import repeated_notes
from ...design.units.stacked import stacked_notes
from ...design.units.subjects import crossed
from ...errors import DataError, DataWarning
from ...families.base import Family
from ...families.censored import with_stratum
from ...methods.base.notes import FEWEST_CLUSTERS
from ...methods.base.trial import working_family
from ...methods.mixture.units import FEW_IN_AN_ARM, refuse_changes
from ...regression.contrasts import Contrasts
from ...regression.covariance import Errors, Units
from ...regression.fit import regress
from ..trial_data import covariate_values, is_wild
from .new_table import read_new_table
from .new_weights import NewPatients, dropout_weights, propensities

_PARTS = ["outcome", "treatment", "shared", "candidates", "adjusting"]


@dataclass(frozen=True)
class NewTrial:
    """Arrays have an entry for each complete row."""

    family: Family
    outcome: np.ndarray
    values: np.ndarray
    # The arms as the model codes them, and less their strata's shares or their propensities.
    treatment: np.ndarray
    arms: np.ndarray
    adjusted_for: np.ndarray
    offset: np.ndarray
    weights: np.ndarray
    subject: np.ndarray
    cluster: np.ndarray
    stratum: np.ndarray
    # Like ``values``: whether each stands in for a level that the first trial lacked.
    is_new: np.ndarray
    notes: list[Note]

    @property
    def arm(self) -> np.ndarray:
        """0 for the controls."""
        is_given = self.treatment > self.treatment.min(axis=0)
        return is_given @ np.arange(1, self.treatment.shape[1] + 1)

    def contrasts(self, columns: np.ndarray, others: np.ndarray, rows: np.ndarray) -> Contrasts:
        """The coefficients of the first columns, within the strata if those are large enough."""
        design = np.hstack([columns, others, self.adjusted_for])[rows]
        outcome = self.outcome[rows]
        stratum: np.ndarray | None = renumbered(self.stratum[rows])
        strata = len(np.unique(self.stratum[rows]))
        if not 1 < strata <= len(np.unique(self.subject[rows])) / LEAST_STRATUM_SIZE:
            stratum = None
        if stratum is not None and self.family.is_censored:
            outcome = with_stratum(outcome, stratum)
        given = self.offset[rows], self.weights[rows]
        fit = regress(self.family, outcome, design, *given, stratum=stratum)
        units = Units(self.cluster[rows])
        # A few extreme predictions may carry the slope, so a patient's leverage is allowed for.
        errors = Errors.LEVERAGE if units.count == len(design) else Errors.CLUSTERS
        return Contrasts.of(fit, np.eye(columns.shape[1]), errors, units)


def read_new_trial(design: Design, data: Data, for_dropout: bool = False) -> NewTrial:
    """``for_dropout`` has the patients with an outcome stand for those without."""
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
    read = read_new_table(design, table)
    new = design.encoder.encode(read.columns, _PARTS)
    outcomes = [n for n in design.encoder.variables("outcome") if n in read.absent]
    lacking = read.absent | labels.absent
    if for_dropout:
        lacking = {name: rows for name, rows in lacking.items() if name not in outcomes}
    notes = read.notes + loss_notes(lacking, [] if for_dropout else outcomes)
    is_labelled = ~np.any([np.zeros(len(table), bool), *labels.absent.values()], axis=0)
    rows = labels.with_weight(new.rows[is_labelled[new.rows]], notes)
    parts = {name: values[np.isin(new.rows, rows)] for name, values in new.parts.items()}
    if len(rows) < FEWEST_PATIENTS:
        raise DataError(f"{len(rows)} complete rows are too few to confirm anything.")

    subject, cluster, stratum = _units(labels, rows)
    treatment = parts["treatment"]
    notes += outcome_notes(design.outcome_name, parts["outcome"], design.family)
    patient = None if labels.groups is None else subject
    repeats: list[Note] = []
    if labels.groups is None and labels.cluster is None:
        patient, repeats = repeated_notes(table, rows, treatment, design.encoder.columns)
    measured = parts["outcome"].reshape(len(rows), -1)[:, 0]
    notes += stacked_notes(table, rows, measured, patient, design.encoder.columns) or repeats
    if labels.groups is not None:
        ids = pd.Index(labels.groups.iloc[rows[first_rows(subject)]])
        names = [str(design.treatment_name)] * treatment.shape[1]
        refuse_changes(treatment, names, ids, subject, "Give the arm as randomised.")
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
    weights = _own_weights(labels, rows)
    arms = within(block, treatment)
    if for_dropout:
        weights = weights * _dropout_weights(design, read.columns, labels, rows, notes)
        arms = weighted_within(block, treatment, weights)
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
    values = covariate_values(design, parts)
    is_new = np.zeros(values.shape, bool)
    adjusted_for = [parts["shared"], np.ones(len(rows)), treatment - arms]
    for name, number in read.new_levels.items():
        for j, source in enumerate(design.encoder.candidates):
            is_new[:, j] |= (name in usage(source.code).values) & (number[rows] >= 0)
        if name in design.encoder.variables("shared"):
            adjusted_for.append(number[rows, None] == np.arange(number.max() + 1))
    return NewTrial(
        family=working_family(design),
        outcome=parts["outcome"],
        values=values,
        treatment=treatment,
        arms=arms,
        adjusted_for=np.column_stack(adjusted_for),
        offset=offset,
        weights=weights,
        subject=subject,
        cluster=cluster,
        stratum=stratum,
        is_new=is_new,
        notes=notes,
    )


def _units(labels: Labels, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each row's patient, cluster and stratum, from 0."""

    def codes(columns: list[pd.Series | None], default: np.ndarray) -> np.ndarray:
        found = crossed([column for column in columns if column is not None], rows)
        return default if found is None else found

    subject = codes([labels.groups], np.arange(len(rows)))
    return subject, codes([labels.cluster], subject), codes(list(labels.strata), 0 * subject)


def _own_weights(labels: Labels, rows: np.ndarray) -> np.ndarray:
    return np.ones(len(rows)) if labels.weights is None else labels.weights.to_numpy()[rows]


def _unordered(design: Design, values: np.ndarray) -> np.ndarray:
    unordered = [source.unordered for source in design.encoder.candidates]
    return np.array(unordered + [False] * (values.shape[1] - len(unordered)))


def _dropout_weights(
    design: Design, columns: dict[str, Column], labels: Labels, rows: np.ndarray, notes: list[Note]
) -> np.ndarray:
    """For the analysed ``rows``."""
    new = design.encoder.encode(columns, ["treatment", "candidates", "adjusting"])
    is_usable = _own_weights(labels, new.rows) > 0
    # A patient who left may have no exposure.
    for absent in replace(labels, offset=None).absent.values():
        is_usable &= ~absent[new.rows]
    enrolled = new.rows[is_usable]
    values = covariate_values(design, new.parts)[is_usable]
    subject, cluster, stratum = _units(labels, enrolled)
    patients = NewPatients(
        values, _unordered(design, values), new.parts["treatment"][is_usable], subject, cluster,
        stratum, _own_weights(labels, enrolled),
    )  # fmt: skip
    has_outcome = np.isin(enrolled, rows)
    weights = dropout_weights(patients, has_outcome)[has_outcome]
    if lost := subject.max() + 1 - len(np.unique(subject[has_outcome])):
        done = "like patients stand for them" if np.ptp(weights) else "they are left out"
        notes.append(Note(f"{lost} of the new patients have no outcome, and {done}."))
    return weights


def with_propensities(design: Design, new: NewTrial, model: PropensityModel | None) -> NewTrial:
    """With the arms less their fitted chances. ``model`` is the first study's, if it had one."""
    if design.arm is None:
        raise DataError(f"randomized=False compares arms, but {design.treatment_name!r} is a dose.")
    patients = NewPatients(
        new.values, _unordered(design, new.values), new.treatment, new.subject, new.cluster,
        new.stratum, new.weights,
    )  # fmt: skip
    chances = propensities(patients, model)
    adjusted_for = np.hstack([new.adjusted_for, chances])
    return replace(new, arms=new.treatment - chances, adjusted_for=adjusted_for)


def check_arms(design: Design, new: NewTrial) -> list[Note]:
    """Each arm needs events and, if there are clusters, enough of them."""
    arms = [new.arm == a for a in np.unique(new.arm)] if design.arm is not None else []
    if not new.family.has_identity_link:
        events = new.family.events(new.outcome)
        if any(not events[arm].any() or (events[arm] >= new.family.highest).all() for arm in arms):
            raise DataError(
                f"{design.outcome_name!r} has no events, or only events, in an arm of the new "
                "trial, so there is no finite effect whose differences could be confirmed."
            )
    if design.clusters is None:
        return []
    count = new.cluster.max() + 1
    fewest = min((len(np.unique(new.cluster[arm])) for arm in arms), default=count)
    text = f"The new trial has {count} clusters, and {fewest} in one arm"
    if count < FEWEST_CLUSTERS or fewest < 2:
        raise DataError(f"{text}. A standard error takes {FEWEST_CLUSTERS}, and 2 in each arm.")
    text += ", so its intervals may be too narrow."
    return [doubt(DataWarning, text)] if fewest < FEW_IN_AN_ARM else []


def check_extremes(design: Design, new: NewTrial, prognosis: np.ndarray) -> list[Note]:
    if not new.family.has_identity_link:
        return []
    columns = np.hstack([new.arms, prognosis, new.adjusted_for])
    fit = regress(new.family, new.outcome, columns, new.offset, new.weights)
    text = f"One value of {design.outcome_name!r} outweighs all the others.{ADVICE}Check it."
    return [doubt(DataWarning, text)] if is_wild(new.outcome - fit.linear) else []


def refuse_lost_modifiers(design: Design, new: NewTrial, named: list[str]) -> None:
    sources = zip(design.encoder.candidates, new.is_new.T, strict=False)
    lost = [s.candidate for s, is_new in sources if s.candidate in named and is_new.all()]
    if named and set(lost) == set(named):
        raise DataError(
            f"The finding is about {listing(lost)}, and the new trial has none of the levels that "
            "the first had. If they are the same under other names, code them alike."
        )


def refuse_old_patients(design: Design, values: np.ndarray, new: NewTrial) -> None:
    old = (
        design.outcome.reshape(design.nobs, -1)[:, :1],
        new.outcome.reshape(len(new.values), -1)[:, :1],
    )
    rows = np.hstack([values, old[0]]), np.hstack([new.values, old[1]])
    count = shared_patients(*rows) or altered_patients(*rows)
    if len(np.unique(values, axis=0)) > len(design.subject_index) / 2:
        # Covariates that tell patients apart find them even after longer follow-up.
        patients = design.by_subject(values), new.values[first_rows(new.subject)]
        count = max(count, shared_patients(*patients))
    if count:
        raise DataError(
            f"{count} of these rows are patients whom the analysis was made from, who would only "
            "confirm themselves. Give other patients, or use validate()."
        )
