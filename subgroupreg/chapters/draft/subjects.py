"""Guesses at the top of a plan: the subjects, the arm, the population and the subgroups."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from ..._notes import Note, listing, without_advice
from ...design.treatment.control import evident_controls
from ...errors import DataError
from ..rows.cohort import MOST_ARMS, read_arms
from ..rows.sources import SourceFile
from .guesses import GuessedSetting

# Each list has the likeliest first.
_IDENTIFIERS = ("USUBJID", "SUBJID", "(.*[_ .])?(id|ID)|(?i:pid.*|.*(subj|patient|participant).*)")
_ARMS = ("TRT01P", "ARM", "TRTP", "TRT01A", "(?i:arm|treat(ment)?|trt|rx|tx|allocation|group)")
_POPULATIONS = ("FASFL", "EFFFL", "MITTFL", "ITTFL", "RANDFL", "SAFFL")
_ADAM_SUBGROUPS = r"SEX|RACE|ETHNIC|REGION\d*|\w+GR\d|STRAT\w*[^N]"
# These speak of the treatment as it was taken, or of what happened later.
_ADAM_LATER = r"TRT|TR\d\d|DOS|DUREX|EXP|CUM|AVG|COMP|DTH|LDD|EOS|EOT|DC|LST"
OUTCOME_NAMES = r"(?i:y|.*(outcome|response|event|status|death|died|dead|censor|relapse).*)"
MOST_LEVELS = 6
# A covariate is worth a test if its two largest subgroups have this many patients.
FEWEST_PATIENTS = 10
# ICH E7's threshold of old age.
OLD_AGE = 65


def first_named(patterns: tuple[str, ...], names: list[str]) -> str | None:
    matches = (name for pattern in patterns for name in names if re.fullmatch(pattern, name))
    return next(matches, None)


def find_subjects(
    files: dict[str, SourceFile], given_id: str | None, given_arm: str | None
) -> tuple[str, str, str]:
    """The path of the file with one row a patient and an arm; its identifier; and its arm."""
    found = []
    lacking = "an identifier such as USUBJID or id. Name it with --id"
    if given_id:
        lacking = f"the identifier {given_id!r}"
    for path, file in files.items():
        unique = [name for name in file.table.names if _identifies(file, name)]
        shared = [n for n in unique if sum(n in other for other in files.values()) > 1]
        identifier = first_named(_IDENTIFIERS, shared or unique) or next(iter(shared), None)
        if given_id:
            identifier = given_id if given_id in unique else None
        arm = _arm(file) if given_arm is None else given_arm if given_arm in file else None
        if identifier and arm:
            is_adsl = Path(path).name.casefold().startswith("adsl")
            found.append(((is_adsl, len(file), len(file.table.names)), (path, identifier, arm)))
        elif identifier:
            lacking = (
                f"the arm {given_arm!r}" if given_arm else "an evident arm. Name it with --arm"
            )
    if not found:
        raise DataError(f"None of {listing(files, 12)} has one row a patient, with {lacking}.")
    return max(found)[1]


def _identifies(file: SourceFile, name: str) -> bool:
    texts = file.coded(name).texts
    return len(texts) == len(file) and "" not in texts


def _arm(file: SourceFile) -> str | None:
    few = [name for name in file.table.names if 2 <= file.column(name).nunique() <= MOST_ARMS]

    def has_control(name: str) -> bool:
        # "No" and "none" are controls only in a column that is known to be the arm.
        counts = file.column(name).astype(object).value_counts()
        return any(len(str(level)) > len("false") for level in evident_controls(counts))

    return first_named(_ARMS, few) or next(filter(has_control, few), None)


def top_settings(file: SourceFile, path: str, identifier: str, arm: str) -> list[GuessedSetting]:
    settings = [
        GuessedSetting("title", "Subgroup analyses"),
        GuessedSetting("subjects", path, "It has one row a patient, and an arm."),
        GuessedSetting("id", identifier),
    ]
    flags = [n for n in _POPULATIONS if n in file and "Y" in file.coded(n).texts]
    patients = file.coded(flags[0]).among(["Y"]) if flags else np.ones(len(file), bool)
    notes: list[Note] = []
    arms = read_arms(arm, file.column(arm)[patients], None, notes)[1]
    doubt = without_advice(notes[0].text) if notes else "Guessed from its name."
    settings.append(GuessedSetting("arm", arm, f"Its arms are {listing(arms, MOST_ARMS)}."))
    settings.append(GuessedSetting("control", arms[0], doubt))
    if flags:
        others = f" Other flags: {', '.join(flags[1:])}." if flags[1:] else ""
        reason = f"Guessed: {patients.sum()} of the {len(file)} subjects.{others}"
        settings.append(GuessedSetting("population", {flags[0]: "Y"}, reason))
    return settings + _subgroups(file, patients, [identifier, arm])


def _subgroups(file: SourceFile, patients: np.ndarray, taken: list[str]) -> list[GuessedSetting]:
    def is_candidate(name: str) -> bool:
        if "USUBJID" in file and re.fullmatch("[A-Z0-9_]+", name):
            return bool(re.fullmatch(_ADAM_SUBGROUPS, name)) and not re.match(_ADAM_LATER, name)
        copies_arm = (
            pd.crosstab(file.coded(name).codes, file.coded(taken[1]).codes).gt(0).sum(axis=1)
        )
        return not re.fullmatch(OUTCOME_NAMES, name) and copies_arm.max() > 1

    def splits(values: pd.Series) -> bool:
        counts = values.value_counts()
        return 2 <= len(counts[counts > 0]) <= MOST_LEVELS and counts.iloc[1] >= FEWEST_PATIENTS

    others = [name for name in file.table.names if name not in taken]
    names = [n for n in others if splits(file.column(n)[patients]) and is_candidate(n)]
    cuts = []
    age = first_named(("(?i:age)",), [n for n in others if file.column(n).dtype.kind in "iuf"])
    if age and not any(name.casefold().startswith("age") for name in names):
        names.append(age)
        if splits(file.column(age)[patients].dropna() < OLD_AGE):
            cuts = [GuessedSetting("cuts", {age: [OLD_AGE]}, "Guessed; give the protocol's.")]
    if not names:
        raise DataError(f"{file.name} has no column of 2 to {MOST_LEVELS} levels for subgroups.")
    reason = (
        "Guessed from their names and their few levels. Keep those of the protocol, and none that "
        "was measured after treatment began."
    )
    return [GuessedSetting("subgroups", names, reason), *cuts]
