"""The mixture that illustrates a search's finding, and is made when first asked for."""

from collections.abc import Callable
from contextlib import suppress
from copy import deepcopy
from functools import partial

import numpy as np
import pandas as pd

from ..._notes import quietly
from ...design.build import build
from ...design.columns.table import Data
from ...design.covariates.dot import Expanded
from ...design.design import Design
from ...errors import DataError
from ...methods.base.model import prepared
from ...methods.mixture.problem import MixtureProblem
from ...methods.mixture.results import MixtureResults
from ...methods.mixture.subgroup_effects import SubgroupEffects
from ..options import TrialOptions
from .findings import Findings

# The mixture takes at most this many modifiers that are this likely, and this many prognostic
# candidates. It only illustrates the finding, so a short search will do.
MOST_MEMBERS = 4
MEMBER_PROBABILITY = 0.3
MOST_SHARED = 8
STARTS = 10

# A formula, and its number of subgroups.
Attempt = tuple[str, int]


def subgroup_model(
    formula: Expanded,
    design: Design,
    findings: Findings,
    data: Data,
    options: TrialOptions,
    seed: int,
) -> Callable[[], MixtureResults]:
    """What fits a mixture on the likeliest modifiers, adjusted for the prognostic candidates."""
    attempts = _attempts(formula, design, findings)
    if (copy := _own_copy(data, design, options)) is None:
        return partial(_fit, *_first_that_holds(attempts, formula, data, options), seed)
    return partial(_build_and_fit, attempts, formula, copy, deepcopy(options), seed)


def _attempts(formula: Expanded, design: Design, findings: Findings) -> list[Attempt]:
    """Candidates may be collinear, or too many for the rows, so smaller models follow."""
    sources = {s.candidate: s.code for s in design.encoder.candidates if not s.marks_missing}
    likely = findings.modifiers["probability"]
    members = list(
        likely.index[: int(np.clip((likely > MEMBER_PROBABILITY).sum(), 1, MOST_MEMBERS))]
    )
    outcome, rest = formula.head.split("~", 1)
    shared = findings.prognostic[:MOST_SHARED]

    def text(shared: list[str], members: list[str]) -> str:
        head = f"{outcome}~{''.join(f' {sources[name]} +' for name in shared)}{rest}"
        return f"{head} | {' + '.join(sources[name] for name in members)}" if members else head

    attempts = [(text(shared, members), 2), (text([], members[:1]), 2)]
    if findings.verdict == "none":
        attempts = [(text(shared, []), 1)]
    elif findings.verdict == "unexplained":
        attempts = [(text(shared, []), 2), (text([], []), 2)]
    return [*attempts, (text([], []), 1)]


def _own_copy(data: Data, design: Design, options: TrialOptions) -> pd.DataFrame | None:
    """The columns that the analysis read, since the user's frame may change after the call.

    None if a later design could differ: the formula uses the caller's own names, or a warning
    may rest on the other columns.
    """
    encoder = design.encoder
    marks = encoder.rules.filling.marks if encoder.rules.filling else {}
    used = set(encoder.columns) - set(marks)
    if (
        not isinstance(data, pd.DataFrame)
        or not used <= set(data.columns)
        or any(name != "np" or value is not np for name, value in encoder.namespace.items())
        or any(note.warning for note in design.notes)
    ):
        return None
    strata = options.strata if isinstance(options.strata, (list, tuple)) else [options.strata]
    used |= {name for name in (*options.design_columns, *strata) if isinstance(name, str)}
    used |= set(options.missing_codes or ())
    return data.loc[:, [str(name) in used for name in data.columns]].copy()


def _build_and_fit(
    attempts: list[Attempt],
    formula: Expanded,
    data: pd.DataFrame,
    options: TrialOptions,
    seed: int,
) -> MixtureResults:
    # The names of whoever asks for the fit are not those of the first call.
    return _fit(*_first_that_holds(attempts, formula, data, options, outside={}), seed)


def _first_that_holds(
    attempts: list[Attempt],
    formula: Expanded,
    data: Data,
    options: TrialOptions,
    outside: dict[str, object] | None = None,
) -> tuple[Design, int]:
    def checked(text: str) -> Design:
        with quietly():
            design = build(
                text, data, readings=formula.readings, outside=outside, **options.for_build()
            )
        MixtureProblem(design).check()
        return design

    for text, k in attempts[:-1]:
        with suppress(DataError):
            return checked(text), k
    text, k = attempts[-1]
    return checked(text), k


def _fit(design: Design, k: int, seed: int) -> MixtureResults:
    with quietly():
        model = prepared(SubgroupEffects, design, flexible=True)[0]
        # The data may not identify two subgroups, as with events and no membership part.
        with suppress(DataError):
            return model.fit(k, n_starts=STARTS, rng=seed, progress=False)
        return model.fit(1, rng=seed, progress=False)
