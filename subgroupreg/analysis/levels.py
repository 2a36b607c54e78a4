"""The subgroups of one candidate: its levels, or its ranges between cuts."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import count, pairwise, product

import numpy as np

from .._notes import listing
from ..decisions.splits import round_cuts
from ..design.covariates.candidates import Source
from ..design.formula.parts import parse, shown, usage
from ..design.guesses.order import natural_order
from ..errors import OptionError
from .trial_data import TrialData

# A column of numbers with at most this many values has them as its levels.
MOST_VALUES = 5
MISSING = "(missing)"
THIRDS = np.array([1 / 3, 2 / 3])

Cuts = dict[str, np.ndarray]


def read_cuts(given: object, trial_data: TrialData) -> Cuts:
    if given is None:
        return {}
    if not isinstance(given, Mapping):
        raise OptionError("cuts= takes a dict from covariates to thresholds, as {'age': [65]}.")
    numbers = [s.candidate for s in trial_data.sources if not s.levels and not s.marks_missing]
    cuts = {}
    for name, thresholds in given.items():
        if name not in numbers:
            raise OptionError(
                f"cuts= names {name!r}, which is not among the third part's columns of numbers: "
                f"{listing(numbers, 20) or 'none'}."
            )
        try:
            cuts[name] = np.unique(np.asarray(thresholds, float))
        except (TypeError, ValueError):
            cuts[name] = np.empty(0)
        if not len(cuts[name]) or not np.isfinite(cuts[name]).all():
            raise OptionError(f"The cuts of {name!r} must be finite numbers, not {thresholds!r}.")
    return cuts


def is_continuous(source: Source, values: np.ndarray) -> bool:
    return not source.levels and len(np.unique(values)) > MOST_VALUES


def known_values(trial_data: TrialData, name: str) -> tuple[Source, np.ndarray, np.ndarray]:
    """A candidate's source and values, and the rows in which those were not filled in."""
    encoder = trial_data.design.encoder
    j = next(
        j for j, s in enumerate(trial_data.sources) if s.candidate == name and not s.marks_missing
    )
    filled = [encoder.was_missing(column) for column in usage(trial_data.sources[j].code).values]
    return (
        trial_data.sources[j],
        trial_data.covariates.values[:, j],
        ~np.any(filled, axis=0)[trial_data.rows],
    )


def subgroups(
    trial_data: TrialData, name: str, cuts: Cuts, halves: bool = False
) -> dict[str, np.ndarray]:
    """Each one's rows. Without cuts, a continuous candidate has thirds, or ``halves``."""
    source, values, known = known_values(trial_data, name)
    found: Iterator[tuple[str, np.ndarray]]
    if name in cuts:
        found = _from_each_cut(source, values, cuts[name])
    elif not is_continuous(source, values[known]):
        found = ((source.value_text(v), values == v) for v in _in_order(source, values[known]))
    elif halves:
        own = values[known & np.isin(np.arange(len(known)), trial_data.covariates.first)]
        is_highest = np.median(own) == own.max()
        found = (_from_each_cut if is_highest else _up_to_each_cut)(
            source, values, np.median(own)[None]
        )
    else:
        found = _up_to_each_cut(source, values, round_cuts(values[known], THIRDS))
    levels: dict[str, np.ndarray] = {}
    for level, rows in found:
        levels[_unused(level, levels)] = rows & known
    if name in cuts and (empty := [n for n, rows in levels.items() if not rows.any()]):
        raise OptionError(f"No patient has {name} {listing(empty)}; check the units of its cuts.")
    levels[_unused(MISSING, levels)] = ~known
    return {level: rows for level, rows in levels.items() if rows.any()}


def _in_order(source: Source, values: np.ndarray) -> np.ndarray:
    """Levels that are merely sorted as text go by their numbers. Any other order was chosen."""
    distinct = np.unique(values)
    labels = [source.value_text(value) for value in distinct]
    return (
        distinct[natural_order(labels)] if source.levels and labels == sorted(labels) else distinct
    )


@dataclass(frozen=True)
class Subgroups:
    rows: dict[str, np.ndarray]
    # All the levels but that of the patients whose value is missing.
    known: list[str]


def protocol_subgroups(trial_data: TrialData, cuts: Cuts) -> dict[str, Subgroups]:
    """For each term of the third part. One such as ``sex:region`` has every combination."""
    single = {}
    for name in trial_data.names:
        levels = subgroups(trial_data, name, cuts, halves=True)
        is_known = known_values(trial_data, name)[2]
        single[name] = Subgroups(levels, [n for n, rows in levels.items() if is_known[rows].all()])

    def candidate(code: str) -> str | None:
        """A candidate such as log(age) goes by its column's name."""
        return next((n for n in (shown(code), *usage(code).values) if n in single), None)

    encoder = trial_data.design.encoder
    found = {}
    for term in parse(encoder.text, encoder.treatment).membership:
        if names := list(dict.fromkeys(filter(None, map(candidate, term)))):
            parts = [single[name] for name in names]
            found[":".join(names)] = _crossed(parts) if len(parts) > 1 else parts[0]
    return found


def _crossed(parts: list[Subgroups]) -> Subgroups:
    cells: dict[str, np.ndarray] = {}
    for labels in product(*(part.known for part in parts)):
        rows = np.all([part.rows[n] for part, n in zip(parts, labels, strict=True)], axis=0)
        if rows.any():
            cells[_unused(", ".join(labels), cells)] = rows
    known = list(cells)
    if (missing := ~np.any(list(cells.values()), axis=0)).any():
        cells[_unused(MISSING, cells)] = missing
    return Subgroups(cells, known)


def _unused(label: str, taken: Mapping[str, object]) -> str:
    """Two subgroups that would read the same must each keep a row."""
    labels = (label if number == 1 else f"{label} [{number}]" for number in count(1))
    return next(each for each in labels if each not in taken)


def _from_each_cut(
    source: Source, values: np.ndarray, cuts: np.ndarray
) -> Iterator[tuple[str, np.ndarray]]:
    """As protocols have it: under 65, and 65 or over."""
    texts = [source.value_text(cut) for cut in cuts]
    place = np.searchsorted(cuts, values, "right")
    middle = [f">= {low}, < {high}" for low, high in pairwise(texts)]
    return (
        (name, place == j) for j, name in enumerate([f"< {texts[0]}", *middle, f">= {texts[-1]}"])
    )


def _up_to_each_cut(
    source: Source, values: np.ndarray, cuts: np.ndarray
) -> Iterator[tuple[str, np.ndarray]]:
    texts = [source.value_text(cut) for cut in cuts]
    place = np.searchsorted(cuts, values)
    middle = [f"{low} to {high}" for low, high in pairwise(texts)]
    names = [f"<= {texts[0]}", *middle, f"> {texts[-1]}"] if texts else ["all"]
    return ((name, place == j) for j, name in enumerate(names))
