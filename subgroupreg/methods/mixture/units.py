"""What a mixture demands of a trial's patients and clusters, and what it must say of them."""

import numpy as np
import pandas as pd

from ..._codes import first_rows
from ..._notes import Note, doubt, listing
from ...design import checks
from ...design.design import Design
from ...design.formula.parts import WITHOUT_TREATMENT
from ...errors import DataError, DataWarning, OptionError
from ..base.family import family_of
from ..base.notes import FEWEST_CLUSTERS

# With fewer clusters in an arm, even the corrected intervals are too narrow.
FEW_IN_AN_ARM = 8


def check_units(design: Design) -> None:
    if design.subjects:
        _check_patients(design)
    if design.clusters is None:
        return
    name = design.option_columns["cluster"]
    count = design.clusters.max() + 1
    if count < FEWEST_CLUSTERS or _by_arm(design).min() < 2:
        raise DataError(
            f"The {count} clusters of {name!r} are too few for a standard error: it takes "
            f"{FEWEST_CLUSTERS}, and 2 in each arm. If patients were randomised within them, use "
            f"strata={name!r} and put C({name}) in the shared part."
        )


def _by_arm(design: Design) -> np.ndarray:
    """How many clusters have each arm."""
    if (arm := design.arm) is None:
        return np.array([design.cluster.max() + 1])
    return np.array([len(np.unique(design.cluster[arm == a])) for a in np.unique(arm)])


def _check_patients(design: Design) -> None:
    family = family_of(design)
    if not family.has_random_level:
        raise OptionError(
            f"groups= has no random effects for a {design.family} outcome. Give the patient's "
            "column as cluster=, which corrects the errors."
        )
    if not family.has_random_slopes and design.random_names not in ([], ["Intercept"]):
        raise OptionError(
            f"family={design.family!r} takes a random intercept alone; leave re_formula= out."
        )
    if design.random_names:
        checks.full_rank(design.random, design.random_names, "re_formula")
    elif not design.has_classes:
        raise OptionError("re_formula= has no terms. For none, use cluster= in place of groups=.")
    assert design.subjects is not None
    ids = design.subjects.ids
    codes = design.subjects.codes
    if len(ids) == design.nobs:
        raise DataError(f"Each {ids.name!r} has one row, so nothing is repeated; drop groups=.")
    refuse_changes(design.membership, design.membership_names, ids, codes)
    described = {
        str(design.treatment_name): (
            design.treatment,
            f"It was taken as the treatment. {WITHOUT_TREATMENT} A crossover is not modelled: give "
            "the arm as randomised, and let its effect change with time by an interaction; or use "
            "method='mdsp' or 'fusion'.",
        ),
        design.option_columns.get("cluster"): (design.clusters, "A cluster holds whole patients."),
        design.option_columns.get("weights"): (design.weights, "A patient has one weight."),
        design.option_columns.get("strata"): (design.strata, "A patient has one stratum."),
    }
    for name, (values, advice) in described.items():
        if values is not None:
            values = values.reshape(design.nobs, -1)
            refuse_changes(values, [str(name)] * values.shape[1], ids, codes, advice)


def refuse_changes(
    values: np.ndarray,
    names: list[str],
    ids: pd.Index,
    codes: np.ndarray,
    advice: str = "A patient has one subgroup, so predict it from baseline values.",
) -> None:
    moved = np.abs(values - values[first_rows(codes)][codes]) > 1e-10 * np.ptp(values, axis=0)
    if moved.any():
        row, column = np.argwhere(moved)[0]
        raise DataError(
            f"{names[column]!r} changes within a patient, as in {ids.name} {ids[codes[row]]}. "
            f"{advice}"
        )


def cluster_notes(design: Design) -> list[Note]:
    if design.clusters is None:
        return []
    count = design.clusters.max() + 1
    arms = _by_arm(design)
    text = (
        f"Errors allow for the {count} clusters of {design.option_columns['cluster']!r}, with a "
        f"small-sample correction and Student's t on {count - 1} degrees of freedom. The "
        "likelihood, and so BIC, does not."
    )
    if arms.min() >= FEW_IN_AN_ARM:
        return [Note(text)]
    where = "" if design.has_classes else " in the arms"
    text += f" With only {listing(arms)} clusters{where}, intervals may still be too narrow."
    return [doubt(DataWarning, text)]
