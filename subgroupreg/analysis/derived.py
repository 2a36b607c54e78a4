"""The same trial with one row for each patient, and a derived continuous outcome.

It lets the model and the test of a continuous outcome serve a visit, or a restricted mean.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from .._codes import first_rows, is_constant
from ..design.columns.readings import Reading
from ..design.columns.table import Data, Table
from ..design.covariates.dot import Expanded
from ..design.design import Design
from ..design.formula.parts import as_code, parse, split_parts, usage
from ..design.units.labels import Labels
from .options import TrialOptions


def by_patient(
    design: Design, formula: Expanded, data: Data, options: TrialOptions, outcome: np.ndarray
) -> tuple[Expanded, pd.DataFrame, TrialOptions]:
    """``outcome`` has a value for each of the design's rows. The patients keep their order."""
    table = Table(data)
    encoder = design.encoder
    first = first_rows(design.subject)
    labels = Labels.read(table, vars(options), carry=options.missing == "fill")
    patient = np.arange(len(table)) if labels.groups is None else labels.groups.factorize()[0]

    def own(values: pd.Series) -> pd.Series:
        """A baseline value may stand on any one of a patient's rows."""
        known = Reading()(values).groupby(patient).transform("first")
        return known.iloc[design.rows[first]].set_axis(design.subject_index)

    head = _head(design, formula, options.time)
    formula = replace(formula, head=head)
    marks = encoder.rules.filling.marks if encoder.rules.filling else {}
    used = {name for code in parse(formula.text).factors[1:] for name in usage(code).values}
    frame = pd.DataFrame(index=design.subject_index)
    for name, fitted in encoder.columns.items():
        if name in used and name not in marks:
            frame[name] = own(table[name]) if name in table else np.asarray(fitted)[first]
    frame[design.outcome_name] = outcome[first]
    strata = labels.strata[: None if labels.study is None else -1]
    codes = {n: v for n, v in (options.missing_codes or {}).items() if n in frame}
    return formula, frame, TrialOptions(
        family="gaussian",
        missing=options.missing,
        control=options.control,
        strata=pd.concat(map(own, strata), axis=1) if strata else None,
        cluster=None if labels.cluster is None else own(labels.cluster),
        weights=None if labels.weights is None else own(labels.weights),
        study=None if labels.study is None else own(labels.study),
        missing_codes=codes | {design.outcome_name: []},
        variable_labels={n: v for n, v in design.variable_labels.items() if n in frame},
    )  # fmt: skip


def _head(design: Design, formula: Expanded, visit: str | None) -> str:
    """The formula's first parts, without what changes between a patient's visits."""
    encoder = design.encoder
    outcome = as_code(design.outcome_name)
    if visit is None:
        return f"{outcome} ~{'|'.join(split_parts(formula.head)[1:])}"
    changing = {
        name
        for name, values in encoder.columns.items()
        if values.ndim > 1 or not is_constant(design.subject, pd.factorize(values)[0])
    }
    parsed = parse(formula.text, encoder.treatment)
    terms = (
        ":".join(code for code in term if not changing & set(usage(code).values))
        for term in (*parsed.shared, *parsed.varying)
        if not any(set(encoder.sources) & set(usage(code).values) for code in term)
    )
    shared = " + ".join(dict.fromkeys(filter(None, terms))) or "1"
    return f"{outcome} ~ {shared} | {parsed.treatment}"
