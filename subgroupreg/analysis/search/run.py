"""From a formula and a table to an analysis."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial

import numpy as np

from ... import _parallel
from ..._notes import quietly, warn
from ..._parallel import Run
from ...design.build import build
from ...design.columns.table import Data
from ...design.covariates.dot import Expanded
from ...design.design import Design
from ...errors import DataError
from ...methods.base.model import prepared
from ...methods.mixture.problem import MixtureProblem
from ...methods.mixture.results import MixtureResults
from ...methods.mixture.subgroup_effects import SubgroupEffects
from ..intake import Request
from ..options import TrialOptions
from ..pipeline import lay_groundwork
from .findings import Findings, find
from .results import Analysis

# The mixture takes at most this many modifiers that are this likely, and this many prognostic
# candidates. It only illustrates the finding, so a short search will do.
MOST_MEMBERS = 4
MEMBER_PROBABILITY = 0.3
MOST_SHARED = 8
STARTS = 10


def run_analysis(
    request: Request, data: Data, options: TrialOptions, cuts: object, run: Run
) -> Analysis:
    with _parallel.single_blas():
        ground = lay_groundwork(request, data, options, cuts, run)
        design = ground.analysis.design
        findings = find(ground.analysis, ground.cuts, run)
        fit = _subgroup_model(ground.formula, design, findings, data, options, run.seed)
    warn(ground.request.notes)
    return Analysis(design, ground.request, findings, fit)


def _subgroup_model(
    formula: Expanded,
    design: Design,
    findings: Findings,
    data: Data,
    options: TrialOptions,
    seed: int,
) -> Callable[[], MixtureResults]:
    """What fits a mixture on the likeliest modifiers, adjusted for the prognostic candidates."""
    sources = {s.candidate: s.code for s in design.encoder.candidates if not s.marks_missing}
    likely = findings.modifiers["probability"]
    members = list(
        likely.index[: int(np.clip((likely > MEMBER_PROBABILITY).sum(), 1, MOST_MEMBERS))]
    )
    outcome, rest = formula.head.split("~", 1)
    shared = findings.prognostic[:MOST_SHARED]

    def attempt(shared: list[str], members: list[str], k: int) -> Callable[[], MixtureResults]:
        """The design is built now, while the data and the formula's names are at hand."""
        text = f"{outcome}~{''.join(f' {sources[name]} +' for name in shared)}{rest}"
        if members:
            text += " | " + " + ".join(sources[name] for name in members)
        with quietly():
            own = build(text, data, readings=formula.readings, **options.for_build())
        MixtureProblem(own).check()
        return partial(_fit, own, k, seed)

    tries: dict[str, list[tuple[list[str], list[str], int]]]
    tries = {"none": [(shared, [], 1)], "unexplained": [(shared, [], 2), ([], [], 2)]}
    for each in tries.get(findings.verdict, [(shared, members, 2), ([], members[:1], 2)]):
        # Candidates may be collinear, or too many for the rows, which the search allows.
        with suppress(DataError):
            return attempt(*each)
    return attempt([], [], 1)


def _fit(design: Design, k: int, seed: int) -> MixtureResults:
    with quietly():
        model = prepared(SubgroupEffects, design, flexible=True)[0]
        # The data may not identify two subgroups, as with events and no membership part.
        with suppress(DataError):
            return model.fit(k, n_starts=STARTS, rng=seed, progress=False)
        return model.fit(1, rng=seed, progress=False)
