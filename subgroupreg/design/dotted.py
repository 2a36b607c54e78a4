"""The design of a mixture whose membership part has a dot."""

from dataclasses import replace
from typing import Any

import pandas as pd

from .._codes import is_constant
from .._notes import ADVICE, Note
from ..errors import DataError
from .build import build
from .columns.table import Data, Table
from .covariates.dot import Expanded, expand_dot
from .covariates.usable import PATIENTS_A_LEVEL
from .design import Design
from .units.subjects import read_label

# The options whose columns describe how the data were gathered, and so are no candidates.
DESCRIBING = ("groups", "cluster", "weights", "offset", "study")


def build_with_dot(text: str, data: Data, **options: Any) -> Design:
    """Gaps are filled unless the user says otherwise, or an idle column would cost its rows."""
    table = Table(data)
    labels = {option: read_label(option, options.get(option), table) for option in DESCRIBING}
    described = [str(label.name) for label in labels.values() if label is not None]
    patient = None if labels["groups"] is None else labels["groups"].factorize()[0]
    formula = expand_dot(text, table, described, patient)
    options.setdefault("missing", "fill")
    design = build(formula.text, data, readings=formula.readings, **options)
    if copies := [name for name in formula.found if _gives_the_arm(design, name)]:
        formula = formula.without(dict.fromkeys(copies, "gives the arm away"))
        design = build(formula.text, data, readings=formula.readings, **options)
    if not formula.count:
        raise DataError(f"The dot stands for no usable column. {_left_out(formula)}".strip())
    remark = f"The dot's columns are taken to have been measured at baseline. {_left_out(formula)}"
    if "adjusted for" in formula.left_out.values():
        remark += f"{ADVICE}'. + name' makes a candidate of a column that is adjusted for."
    return replace(design, notes=[Note(remark.strip()), *formula.notes, *design.notes])


def _gives_the_arm(design: Design, name: str) -> bool:
    """As another coding of the treatment does, or a dose that only the treated have."""
    if design.treatment_name is None:
        return False
    codes, values = pd.factorize(design.encoder.columns[name])
    is_coarse = PATIENTS_A_LEVEL * len(values) <= design.cluster.max() + 1
    return bool(is_coarse and is_constant(codes, design.treatment))


def _left_out(formula: Expanded) -> str:
    reasons = ", ".join(f"{name!r} ({reason})" for name, reason in formula.left_out.items())
    return f"It leaves out {reasons}." if reasons else ""
