"""Another population's table, and what makes the study a poor guide to it."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.constants import golden_ratio

from ..._notes import ADVICE, Note, doubt, listing
from ...cate.model import EffectModel
from ...decisions import extrapolation
from ...decisions.splits import FEWEST_IN_A_GROUP
from ...design.columns.table import Column, Data, Table
from ...design.design import Design
from ...design.units.labels import read_numbers
from ...design.units.subjects import read_label
from ...errors import DataError, DataWarning
from ..predictions import PredictedRows
from ..text.wording import Wording, joined
from ..trial_data import TrialData, covariate_values
from .new_table import levelled_columns, number_new_levels

# The population lies outside the study's if this share of it does. By chance a study of 30, the
# smallest, leaves 2 in 31 of its own kind outside a covariate's range.
OUTSIDE_SHARE = 0.1
# A warning names at most so many covariates.
MOST_NAMED = 4


@dataclass(frozen=True)
class Population:
    rows: PredictedRows
    # Each complete row's share of the population.
    shares: np.ndarray
    notes: list[Note]


def read_population(
    words: Wording, data: Data, weights: Column, offset: Column, horizon: float | None
) -> Population:
    design = words.design

    def read(given: Data) -> PredictedRows:
        # A propensity needs all the confounders.
        confounded = not words.request.plan.randomized
        return PredictedRows.read(design, given, "difference", offset, horizon, confounded)

    if data is None:
        rows = read(None)
        table = Table(pd.DataFrame(index=design.index))
        own = design.row_weights if weights is None else _weights(design, table, weights)
        return Population(rows, _shares(own, design.subject), [])

    table = Table(data)
    notes: list[Note] = []
    columns = _columns_read(design, table)
    known = _with_known_levels(design, table, columns, notes)
    rows = read(known or data)
    kept = rows.new.rows
    shares = _shares(_weights(design, table, weights)[kept], _patients(words, table)[kept])
    if lost := len(table) - len(kept):
        text = f"{lost} of these {len(table)} rows lack a covariate, and are not in the average."
        notes.append(doubt(DataWarning, text))
    notes += _filling_notes(design, {name: own.iloc[kept] for name, own in columns.items()}, shares)
    notes += _outside_notes(design, rows.new.parts["candidates"], shares)
    return Population(rows, shares, notes)


def _columns_read(design: Design, table: Table) -> dict[str, pd.Series]:
    """The covariates that the table has, with the study's codes for missing blanked."""
    encoder = design.encoder
    patient = encoder.rules.patient
    codes = table[patient].factorize()[0] if patient is not None and patient in table else None
    present = {name: table[name] for name in encoder.baseline_variables if name in table}
    return {n: own for n, own in encoder.rules.read(present, codes).items() if own.ndim == 1}


def _with_known_levels(
    design: Design, table: Table, columns: dict[str, pd.Series], notes: list[Note]
) -> dict[str, Column] | None:
    """None if no level is new. Otherwise its patients are dealt the study's, in proportion.

    So are all the patients, if the table lacks a column of the study's strata.
    """
    encoder = design.encoder
    strata = [] if design.stratum_labels is None else list(design.stratum_labels)
    lacking = [name for name in strata if name in encoder.baseline_variables and name not in table]
    changed = {}
    levelled = levelled_columns(design)
    for name in [*filter(levelled.__contains__, columns), *lacking]:
        old = encoder.columns[name][~encoder.was_missing(name)]
        if name in lacking:
            text = f"These patients have no {name!r}, so they were dealt the study's in proportion."
            notes.append(doubt(DataWarning, text))
            values = np.empty(len(table), object)
            is_new = np.ones(len(table), bool)
        else:
            values = np.array(table[name], object)
            is_new = number_new_levels(name, old, columns[name], notes) >= 0
        if count := is_new.sum():
            in_order = np.asarray(old, object)[np.argsort(old.astype(str).to_numpy())]
            # Any run of these multiples is spread evenly, however the rows are sorted.
            places = (0.5 + np.arange(count) * golden_ratio) % 1
            values[is_new] = in_order[(places * len(old)).astype(int)]
            changed[name] = pd.Series(values, table.index)
    if not changed:
        return None
    single = (name for name in table.names if table.names.count(name) == 1)
    return {name: _indexed(table[name], table) for name in single} | changed


def _indexed(values: Column, table: Table) -> Column:
    return values if isinstance(values, np.ndarray) else values.set_axis(table.index)


def _weights(design: Design, table: Table, given: Column) -> np.ndarray:
    if given is None and design.option_columns.get("weights") in table:
        given = design.option_columns["weights"]
    if (weights := read_numbers("weights", given, table)) is None:
        return np.ones(len(table))
    if (odd := ~(weights >= 0)).any():
        raise DataError(
            f"The weights {weights.name!r} are negative or missing in {odd.sum()} rows. "
            "Give every row a weight of zero or more."
        )
    return weights.to_numpy()


def _patients(words: Wording, table: Table) -> np.ndarray:
    """Each row's patient, from 0. Without the study's column of patients, each row is one."""
    design = words.design
    has_visits = design.subjects is not None or words.request.plan.visit is not None
    name = design.subject_index.name
    own = np.arange(len(table))
    if not (has_visits and isinstance(name, str) and table.offers(name)):
        return own
    labels = read_label("groups", name, table)
    assert labels is not None
    codes = labels.factorize()[0]
    return np.where(codes < 0, len(table) + own, codes)


def _shares(weights: np.ndarray, patient: np.ndarray) -> np.ndarray:
    """A patient counts once, however many rows they have."""
    if not weights.any():
        raise DataError("The data have no complete row, with any weight, to average over.")
    weights = weights / np.bincount(patient)[patient]
    return weights / weights.sum()


def _filling_notes(design: Design, columns: dict[str, pd.Series], shares: np.ndarray) -> list[Note]:
    encoder = design.encoder
    names = [
        name
        for name in encoder.variables("candidates")
        if name in columns
        and shares @ columns[name].isna().to_numpy()
        > encoder.was_missing(name).mean() + OUTSIDE_SHARE
    ]
    text = (
        f"These patients lack {listing(names)} more often than the study's did. They were given "
        "its typical value, which draws the average towards the study's own."
    )
    return [doubt(DataWarning, text)] if names else []


def overlap_notes(trial_data: TrialData, model: EffectModel, population: Population) -> list[Note]:
    """Without randomisation, a study says nothing of patients who always get the same arm."""
    if model.propensity is None:
        return []
    chances = model.propensity(covariate_values(trial_data.design, population.rows.new.parts))
    sizes = np.bincount(trial_data.trial.arm[trial_data.covariates.first])
    # Such a patient would have more than the largest weight that the study's own may have.
    is_lone = chances.min(axis=1) < np.sqrt(sizes.min()) / sizes.sum()
    if (share := population.shares @ is_lone) <= OUTSIDE_SHARE:
        return []
    text = (
        f"{share:.0%} of these patients are of a kind that almost never had one of the arms in the "
        f"study, so their part of the average is an extrapolation.{ADVICE}Average over patients "
        "who might get any arm."
    )
    return [doubt(DataWarning, text)]


def _outside_notes(design: Design, values: np.ndarray, shares: np.ndarray) -> list[Note]:
    """``values`` are the population's candidates."""
    study = design.by_subject(design.encode(None, ["candidates"]).parts["candidates"])
    found = []
    measured = []
    for j, source in enumerate(design.encoder.candidates):
        if source.marks_missing:
            continue
        old = study[:, j]
        name = source.candidate
        if source.levels or np.isin(np.r_[old, values[:, j]], (old.min(), old.max())).all():
            is_rare = extrapolation.in_rare_level(old, values[:, j])
            # A factor of many small levels is no shift of the population.
            if shares @ is_rare > extrapolation.in_rare_level(old, old).mean() + OUTSIDE_SHARE:
                few = f"fewer than {FEWEST_IN_A_GROUP} of its patients had"
                found.append((shares @ is_rare, f"a level of {name!r} that {few}"))
        else:
            outside = shares @ extrapolation.beyond_range(old, values[:, j])
            found.append(
                (outside, f"{name!r} outside its range of {old.min():.4g} to {old.max():.4g}")
            )
            measured.append(j)
    if len(measured) > 1 and max(share for share, _ in found) <= OUTSIDE_SHARE:
        outside = shares @ extrapolation.beyond_ellipsoid(study[:, measured], values[:, measured])
        found.append((outside, "a combination of covariates unlike any of its patients'"))

    worst = sorted((each for each in found if each[0] > OUTSIDE_SHARE), reverse=True)
    if not worst:
        return []
    parts = [f"{share:.0%} have {what}" for share, what in worst[:MOST_NAMED]]
    text = (
        f"This population lies outside the study's: {joined(parts)}. The study says little of "
        f"them, and the interval does not allow for that.{ADVICE}Check the units, or average "
        "over the patients whom the study could have enrolled."
    )
    return [doubt(DataWarning, text)]
