"""Checks on an entry's options, and on the columns that it names."""

import math
from numbers import Real

from ..errors import DataError, OptionError
from .plan.entries import PlanEntry
from .plan.formula import EntryFormula
from .plan.keys import ADVERSE_EVENTS, COLUMN_OPTIONS
from .plan.slips import Slips, among
from .plan.table_call import TableCall
from .rows.sources import SourceFile


def covariates_of(entry: PlanEntry, formula: EntryFormula) -> list[str]:
    """The columns that its tables need, beside the outcome's, the arm and the visit."""
    settings = entry.settings
    names = [*formula.adjusted_columns, *formula.subgroup_columns, *settings.get("strata", [])]
    options = settings | ({"offset": entry.exposure} if entry.exposure else {})
    names += [options[key] for key in COLUMN_OPTIONS if key in options]
    others = settings.get("arm"), settings.get("visit")
    return [name for name in dict.fromkeys(names) if name not in others]


def check_options(entry: PlanEntry, formula: EntryFormula, slips: Slips) -> None:
    options = entry.table_options
    for measure in options.get("measure", [None]):
        for text in TableCall.refusals(formula.text(), options | {"measure": measure}):
            slips.add(entry.place, text)
    if "absent" in entry.settings and "groups" in options:
        slips.add(entry.place, "absent is for one row a patient, and not for visit or groups.")
    if "absent" in entry.settings and "offset" in options:
        slips.add(entry.place, "absent gives no exposure, so it cannot be combined with offset.")
    if "absent" in entry.settings and options.get("dropout") == "weight":
        slips.add(entry.place, "absent leaves no outcome missing, so leave it or dropout out.")
    if entry.settings.get("arm") in formula.subgroup_columns:
        slips.add(entry.place, "The arm cannot be a subgroup, since the arms are compared in each.")
    if options.get("treatment", entry.settings.get("arm")) != entry.settings.get("arm"):
        slips.add(entry.place, "The treatment is the column that arm names; leave treatment out.")


def check_columns(
    entry: PlanEntry,
    formula: EntryFormula,
    subjects: SourceFile | None,
    file: SourceFile | None,
    slips: Slips,
) -> None:
    settings = entry.settings
    for key in ("by", "visit"):
        if key in settings and file is not None and settings[key] not in file:
            slips.add(entry.place, str(file.lacks(settings[key])))
    # A file of events has no row for a patient who had none, so it cannot describe the patients.
    sources = [subjects] if entry.kind == ADVERSE_EVENTS else list(dict.fromkeys([subjects, file]))
    readable = [each for each in sources if each is not None]
    if len(readable) < len(sources):
        return
    known = list(dict.fromkeys(name for each in readable for name in each.table.names))
    names = [*formula.outcome_columns, *covariates_of(entry, formula)]
    names += [settings["arm"]] if "arm" in settings else []
    names += list(settings.get("missing_codes", [])) if "missing_codes" in entry.own else []
    for name in names:
        if name not in known:
            # A slip in a setting from the top then reads the same for each entry.
            is_of_model = name in (*formula.outcome_columns, *formula.adjusted_columns)
            slips.add(entry.place, str(readable[-1 if is_of_model else 0].lacks(name)))
    for name, cuts in settings.get("cuts", {}).items():
        source = next((each for each in readable if name in each), None)
        with slips.at(entry.place):
            if name in formula.subgroup_columns and source is not None:
                _check_cuts(name, cuts, source)
            elif "subgroups" in settings and ("cuts" in entry.own or "subgroups" not in entry.own):
                listed = among(name, formula.subgroup_columns)
                raise OptionError(f"cuts names {name!r}, which is no subgroup. {listed}")


def _check_cuts(name: str, cuts: object, source: SourceFile) -> None:
    values = cuts if isinstance(cuts, (list, tuple)) else [cuts]
    are_numbers = all(isinstance(v, Real) and math.isfinite(v) for v in values)
    if not (values and are_numbers):
        raise OptionError(f"The cuts of {name!r} must be finite numbers, not {cuts!r}.")
    if source.column(name).dtype.kind not in "iuf":
        raise DataError(f"cuts names {name!r}, which does not hold numbers.")
