"""The fitted subjects' visits or new ones', as the forecasts take them."""

import numpy as np
import pandas as pd

from ...design.columns.table import Column, Data
from ...design.design import Design
from ...design.encoder import NewRows
from ...engines.mixture.forecast import Visits
from ..base.offsets import offsets_of
from .units import refuse_changes

PARTS = ["shared", "varying", "membership", "random", "treatment"]


def new_subjects(design: Design, data: Data, parts: list[str]) -> tuple[NewRows, np.ndarray]:
    """The complete rows of new subjects, and each row's subject from 0."""
    assert design.subjects is not None
    name = str(design.subjects.ids.name)
    new = design.encode(data, parts, (name,))
    subject, ids = pd.factorize(new.labels[name])
    if len(subject):
        ids = pd.Index(ids, name=name)
        treatment = new.parts["treatment"]
        refuse_changes(new.parts["membership"], design.membership_names, ids, subject)
        names = [str(design.treatment_name)] * treatment.shape[1]
        refuse_changes(treatment, names, ids, subject, "A crossover is not modelled.")
    return new, subject


def read_visits(design: Design, data: Data, offset: Column) -> tuple[NewRows, Visits]:
    """New rows may lack their outcome. None stands for the fitted rows."""
    if data is None:
        new = design.encode(None, PARTS)
        subject = design.subject
        outcome = design.outcome
    else:
        new, subject = new_subjects(design, data, PARTS)
        seen = design.encode(data, ["outcome"])
        outcome = pd.Series(seen.outcome, seen.rows, float).reindex(new.rows).to_numpy()
    parts = {part: new.parts[part] for part in PARTS}
    offsets = offsets_of(design, data, offset, new)
    return new, Visits(outcome=outcome, offset=offsets, subject=subject, **parts)
