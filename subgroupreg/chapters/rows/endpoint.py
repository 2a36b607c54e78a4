"""An endpoint's rows: one for each patient, or for each patient and visit."""

import math
from collections.abc import Mapping
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from ..._notes import Note, listing
from ...design.formula.expression import Expression, unboxed
from ...design.formula.parts import shown, usage
from ...design.formula.survival import is_survival
from ...errors import DataError, OptionError
from ..plan.formula import EntryFormula
from ..plan.slips import among
from .cohort import PARAMETER_COLUMNS, Cohort
from .joined import Joined, patients_columns
from .sources import spelt

# ADaM's DTYPE of a row that stands for a missing one: carried forward (LOCF, BOCF, WOCF), or the
# best or worst case. Others, such as AVERAGE, are derived from observed values.
_IMPUTED_TYPES = r".*OCF.*|NRI|BC|WC|BOC|WOC|MI"
# A column with at most this many values may be what tells a patient's rows apart.
MOST_FILTER_VALUES = 30
_USUAL_FILTERS = (*PARAMETER_COLUMNS, "AVISIT", "ATPT", "DTYPE", "ANL01FL")


def check_one_row_each(cohort: Cohort, visit: str | None, has_repeats: bool) -> None:
    """Repeated measures without a visit may have many, but of one parameter."""
    file = cohort.file
    rows = cohort.rows
    keys = pd.DataFrame({"patient": cohort.subject_of_row[rows]})
    if visit is not None:
        rows = rows[is_known := ~file.coded(visit).is_blank[rows]]
        keys = keys[is_known].assign(visit=file.coded(visit).codes[rows])
    is_repeated = keys.duplicated(keep=False).to_numpy()
    if is_repeated.any() and (visit is not None or not has_repeats):
        repeated = rows[is_repeated]
        who = file.coded(cohort.identifier).present(repeated)
        unit = "patient and visit" if visit else "patient"
        raise DataError(
            f"The filter leaves several rows for one {unit}, in {len(who)} patients "
            f"({listing(who, 3)}). {_differences(cohort, repeated, keys[is_repeated])}"
        )
    for name in filter(file.__contains__, PARAMETER_COLUMNS[:1]):
        if has_repeats and len(values := file.coded(name).present(rows)) > 1:
            raise DataError(f"The filter leaves several parameters: {name} {listing(values, 30)}.")


def _differences(cohort: Cohort, rows: np.ndarray, keys: pd.DataFrame) -> str:
    """The columns that a filter could add, with their values."""
    file = cohort.file
    found = []
    for name in sorted(file.table.names, key=lambda name: name not in _USUAL_FILTERS):
        own = file.coded(name)
        values = own.present(rows)
        tells_apart = (
            keys.assign(value=own.codes[rows]).duplicated().sum() < keys.duplicated().sum()
        )
        if tells_apart and (len(values) <= MOST_FILTER_VALUES or name in _USUAL_FILTERS):
            found.append(f"{name} ({listing(values, MOST_FILTER_VALUES)})")
    if not found:
        return "No column of few values tells them apart; remove the copies."
    return f"They differ in {'; '.join(found[:4])}. Add one to where, or give visit."


def check_visit(cohort: Cohort, visit: str, at: object) -> None:
    labels = [text for text in cohort.file.coded(visit).present(cohort.rows) if text]
    if at is not None and spelt(at) not in labels:
        raise OptionError(f"at = {at!r} is not among the visits of {visit!r}. {among(at, labels)}")


def endpoint_rows(
    cohort: Cohort,
    formula: EntryFormula,
    covariates: list[str],
    arm: pd.Series,
    settings: Mapping[str, Any],
) -> Joined:
    """Patients without a row get one only if their outcome is imputed, or weighted for."""
    file = cohort.file
    rows = cohort.rows
    patient = np.searchsorted(cohort.patients, cohort.subject_of_row[rows])
    is_weighted = settings.get("dropout") == "weight" and "groups" not in settings
    takes_everyone = "absent" in settings or is_weighted
    if takes_everyone:
        lacking = np.setdiff1d(np.arange(len(cohort.patients)), patient)
        patient = np.r_[patient, lacking]
        rows = np.r_[rows, np.full(len(lacking), -1)]

    def of_rows(name: str) -> pd.Series:
        return file.column(name).reindex(rows).reset_index(drop=True)

    of_subjects = [name for name in [*covariates, *formula.outcome_columns] if name != arm.name]
    if not takes_everyone:
        of_subjects = [name for name in of_subjects if name in cohort.subjects]
    frame = patients_columns(cohort, of_subjects, arm).iloc[patient].reset_index(drop=True)
    for name in covariates:
        if name not in cohort.subjects:
            # A patient's baseline is on their other rows, if they have none of these.
            known = frame[name].astype(of_rows(name).dtype) if name in frame else None
            frame[name] = of_rows(name) if known is None else of_rows(name).where(rows >= 0, known)
    for name in filter(file.__contains__, formula.outcome_columns):
        if name not in covariates:
            frame[name] = of_rows(name)
    if visit := settings.get("visit"):
        frame[visit] = _in_order(of_rows(visit), cohort.order_of(visit))

    is_imputed = np.zeros(len(rows), bool)
    imputations = []
    if "DTYPE" in file:
        kinds = of_rows("DTYPE").map(spelt)
        is_imputed = kinds.str.fullmatch(_IMPUTED_TYPES).to_numpy(bool)
        imputations = [f"{kind} in the file" for kind in sorted(kinds[is_imputed].unique())]
    if "absent" in settings:
        outcome = _outcome(frame, formula, settings.get("missing_codes", {}))
        is_imputed = is_imputed | outcome.isna().to_numpy()
        imputations.append(f"a missing outcome taken as {spelt(settings['absent'])}")
        frame[shown(formula.outcome)] = _filled(outcome, settings["absent"])
    return Joined(frame, patient, is_imputed, imputations)


def after_baseline(cohort: Cohort, formula: EntryFormula, visit: str, notes: list[Note]) -> Cohort:
    """Without a visit at which the outcome is missing, zero or its own covariate for everyone."""
    file = cohort.file
    if (outcome := usage(formula.outcome).column) is None or outcome not in file:
        return cohort
    values = file.column(outcome).to_numpy()[cohort.rows]
    baselines = [
        file.column(n).to_numpy()[cohort.rows] for n in formula.adjusted_columns if n in file
    ]
    visits = file.coded(visit)
    codes = visits.codes[cohort.rows]
    is_known = ~pd.isna(values)
    is_later = np.ones(len(codes), bool)
    for baseline in (0, *baselines):
        is_later &= np.isin(codes, codes[is_known & (values != baseline)])
    if is_later.all() or not is_later.any():
        return cohort
    if (dropped := is_known & ~is_later).any():
        names = listing(visits.present(cohort.rows[dropped]))
        notes.append(Note(f"The visit {names} is left out, since its outcome is the baseline."))
    return replace(cohort, rows=cohort.rows[is_later])


def _in_order(visits: pd.Series, order: list[str] | None) -> pd.Series:
    if order is None or (isinstance(visits.dtype, pd.CategoricalDtype) and visits.cat.ordered):
        return visits
    labels = visits.astype(object).map({value: spelt(value) for value in visits.dropna().unique()})
    return pd.Series(pd.Categorical(labels, order, ordered=True))


def _outcome(
    frame: pd.DataFrame, formula: EntryFormula, missing_codes: Mapping[str, object]
) -> pd.Series:
    """It is missing wherever one of its columns is, though a comparison would say False."""
    if is_survival(formula.outcome):
        raise OptionError("absent gives one value, and a time to an event has two; leave it out.")
    used = frame[formula.outcome_columns]
    is_known = used.notna()
    for name in set(missing_codes) & set(used):
        is_known[name] &= ~used[name].isin(pd.Series(missing_codes[name], dtype=object))
    complete = used[is_known.all(axis=1)]
    if complete.empty:
        raise DataError(f"No row that the filter keeps has a value of {formula.outcome!r}.")
    columns = {name: values.reset_index(drop=True) for name, values in complete.items()}
    value = unboxed(Expression(formula.outcome, {"np": np}, columns, False).fitted_value)
    if np.shape(value) != (len(complete),):
        raise DataError(f"The outcome {formula.outcome!r} does not give one value a row.")
    outcome = pd.Series(value).set_axis(complete.index).infer_objects()
    return (outcome.astype(int) if outcome.dtype == bool else outcome).reindex(frame.index)


def _filled(outcome: pd.Series, absent: object) -> pd.Series:
    values = {spelt(value): value for value in outcome.dropna().unique()}
    if outcome.dtype.kind in "iuf":
        events = {"0", "1"} if set(values) <= {"0", "1"} else set(values)
        is_number = isinstance(absent, Real) and math.isfinite(absent)
        # A third value would turn an event into ordered categories.
        if is_number and (len(events) != 2 or spelt(absent) in events):
            return outcome.fillna(absent)
    elif spelt(absent) in values:
        return outcome.fillna(values[spelt(absent)])
    elif len(values) == 1 and isinstance(absent, str):
        # A flag is often "Y" or blank.
        return outcome.astype(object).fillna(absent)
    raise OptionError(
        f"absent = {absent!r} is no value of the outcome. {among(absent, sorted(values))}"
    )
