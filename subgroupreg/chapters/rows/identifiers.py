"""Which subject each row of a file belongs to."""

import numpy as np
import pandas as pd

from ..._notes import listing
from ...errors import DataError
from .sources import Coded, SourceFile, spelt


def check_subjects(subjects: SourceFile, identifier: str) -> None:
    own = _complete(subjects, identifier)
    counts = np.bincount(own.codes)
    if (counts > 1).any():
        repeated = [own.texts[code] for code in np.flatnonzero(counts > 1)]
        raise DataError(
            f"The subjects need one row a patient, but {subjects.name} has several rows for "
            f"{identifier} {listing(repeated)}."
        )


def subject_of_rows(file: SourceFile, subjects: SourceFile, identifier: str) -> np.ndarray:
    """For each row of the file, the row of the subjects. Those must have been checked."""
    own = _complete(file, identifier)
    known = subjects.coded(identifier)
    # With one row a patient, the distinct identifiers are in the order of the rows.
    places = pd.Index(known.texts).get_indexer(own.texts)
    if (places < 0).any() and _is_numeric(file, identifier) != _is_numeric(subjects, identifier):
        # A spreadsheet turns "007" into 7.
        numbers = pd.Index(_as_numbers(known))
        if numbers.is_unique:
            places = numbers.get_indexer(_as_numbers(own))
    if (places < 0).any():
        strangers = [own.texts[code] for code in np.flatnonzero(places < 0)]
        raise DataError(
            f"{file.name} has {identifier} {listing(strangers)}, not among the subjects. "
            f"{subjects.name} has {listing(known.texts, 3)}."
        )
    return places[own.codes]


def _complete(file: SourceFile, identifier: str) -> Coded:
    own = file.coded(identifier)
    if count := own.is_blank.sum():
        raise DataError(f"{identifier} is blank in {count} rows of {file.name}.")
    return own


def _is_numeric(file: SourceFile, identifier: str) -> bool:
    return file.column(identifier).dtype.kind in "iuf"


def _as_numbers(own: Coded) -> list[str]:
    return [spelt(int(text)) if text.isdecimal() else text for text in own.texts]
