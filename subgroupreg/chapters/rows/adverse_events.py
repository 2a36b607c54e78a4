"""Who had any adverse event, and who had each term that is common enough."""

import numpy as np
import pandas as pd

from ..._notes import ADVICE, Note, doubt, listing
from ...errors import DataWarning
from .cohort import Cohort

# Patients with a term. German dossiers analyse the terms of at least 10 (G-BA, module 4).
USUAL_LEAST = 10
UNCODED = "(not coded)"


def with_any_event(cohort: Cohort) -> np.ndarray:
    """For each patient of the population."""
    return np.isin(cohort.patients, cohort.subject_of_row[cohort.rows])


def with_each_term(cohort: Cohort, by: str, least: int) -> tuple[dict[str, np.ndarray], int]:
    """The same for each common term, the commonest first; and the number of rarer ones."""
    terms = cohort.file.coded(by)
    patient = np.searchsorted(cohort.patients, cohort.subject_of_row[cohort.rows])
    # A patient counts once for a term, however often they had it.
    pairs = np.unique(terms.codes[cohort.rows] * len(cohort.patients) + patient)
    term, patient = np.divmod(pairs, len(cohort.patients))
    counts = np.bincount(term)
    common = sorted(np.flatnonzero(counts >= least), key=lambda j: (-counts[j], terms.texts[j]))
    found = {}
    for code in common:
        had = np.zeros(len(cohort.patients), bool)
        had[patient[term == code]] = True
        found[terms.texts[code] or UNCODED] = had
    return found, int(np.count_nonzero(counts)) - len(common)


def spelling_notes(cohort: Cohort, by: str) -> list[Note]:
    terms = pd.Index(cohort.file.coded(by).present(cohort.rows))
    twins = terms[terms.map(lambda term: "".join(term.casefold().split())).duplicated(keep=False)]
    text = (
        f"Some terms differ only by case or spaces, and are counted apart: "
        f"{listing(sorted(twins, key=str.casefold))}.{ADVICE}Give each one spelling."
    )
    return [doubt(DataWarning, text)] if len(twins) else []
