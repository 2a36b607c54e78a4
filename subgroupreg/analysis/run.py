"""From a formula and a table to an analysis."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from .. import _parallel
from .._notes import Note, doubt, quietly, warn
from ..design.build import build
from ..design.columns import Column, Data, Table, same_values
from ..design.design import Design
from ..design.dot import Expanded, expand_dot
from ..design.subjects import read_label
from ..errors import DataError, DataWarning, OptionError
from ..methods.base.model import prepared
from ..methods.mixture.results import MixtureResults
from ..methods.mixture.subgroup_effects import SubgroupEffects
from ..methods.mixture.units import cluster_notes
from .findings import Findings, Request, find
from .results import Analysis
from .screening import screen

MOST_ROWS, FEWEST_SUBJECTS = 200_000, 30


def run_analysis(
    request: Request, data: Data, options: dict[str, Column], seed: int, progress: bool | None
) -> Analysis:
    table = Table(data)
    if len(table) > MOST_ROWS:
        raise DataError(f"{len(table)} rows are past the limit of {MOST_ROWS:,} for analyze.")
    patient = read_label("groups", options["groups"], table)
    if patient is None and options["re_formula"] is not None:
        raise OptionError("re_formula= needs groups=, the column that names each patient.")
    if patient is not None and options["re_formula"] is None:
        options = options | {"re_formula": "1"}
    given = [options[name] for name in ("groups", "cluster", "weights", "offset")]
    described = [name for each in given if (name := _column_named(each, table)) is not None]
    codes = None if patient is None else patient.factorize()[0]
    formula = expand_dot(request.formula, table, described, codes)

    with _parallel.single_blas():
        screened = screen(formula, data, options)
        setting, formula = screened.setting, screened.formula
        notes = [*screened.notes, *formula.notes]
        design, findings = find(setting, request.alpha, seed, progress)
        fit = _subgroup_model(formula, design, findings, data, options, seed)

    if setting.has_wild_outcome:
        text = f"One value of {design.outcome_name!r} outweighs all the others. Check it, or use "
        text += 'family="t".'
        notes.append(doubt(DataWarning, text))
    if formula.found:
        notes.append(Note("The candidates are taken to have been measured before treatment."))
    doubts = [note for note in cluster_notes(design) if note.warning]
    request = replace(request, left_out=formula.left_out, notes=[*notes, *doubts, *design.notes])
    warn(request.notes)
    return Analysis(design, request, findings, fit)


def _column_named(given: Column, table: Table) -> str | None:
    """The column that an option is. A Series made from a column keeps its name, but is not it."""
    if isinstance(given, str):
        return given
    name = getattr(given, "name", None)
    return name if name in table and same_values(table[name], table.adopt(name, given)) else None


def _subgroup_model(
    formula: Expanded,
    design: Design,
    findings: Findings,
    data: Data,
    options: dict[str, Column],
    seed: int,
) -> MixtureResults:
    """A mixture on the likeliest modifiers, adjusted for the prognostic candidates."""
    sources = {s.candidate: s.code for s in design.encoder.candidates if not s.marks_gaps}
    likely = findings.modifiers["probability"]
    members = list(likely.index[: int(np.clip((likely > 0.3).sum(), 1, 4))])
    outcome, rest = formula.head.split("~", 1)
    shared = findings.prognostic[:8]

    def fit(shared: list[str], members: list[str], k: int) -> MixtureResults:
        before = "".join(f" {sources[name]} +" for name in shared)
        after = " | " * bool(members) + " + ".join(sources[name] for name in members)
        with quietly():
            text = f"{outcome}~{before}{rest}{after}"
            own = build(text, data, readings=formula.readings, **options)
            model = prepared(SubgroupEffects, own, flexible=True)[0]
            return model.fit(k, n_starts=10, rng=seed, progress=False)

    tries: dict[str, list[tuple[list[str], list[str], int]]]
    tries = {"none": [(shared, [], 1)], "unexplained": [(shared, [], 2), ([], [], 2)]}
    for attempt in tries.get(findings.verdict, [(shared, members, 2), ([], members[:1], 2)]):
        # Candidates may be collinear, or too many for the rows, which the search allows.
        with suppress(DataError):
            return fit(*attempt)
    return fit([], [], 1)
