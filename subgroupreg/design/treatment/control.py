"""Which arm is the control. Only the others have subgroups, so a wrong guess erases them."""

import re
import unicodedata
from collections.abc import Hashable
from numbers import Real

import numpy as np
import pandas as pd
import patsy

from ..._notes import ADVICE, Note, doubt, listing
from ...errors import DataWarning, OptionError
from ...files.labelled.value_labels import CODE_ORDER
from ..columns.levels import as_text
from ..columns.table import Column
from ..formula.expression import unboxed
from ..formula.factors import patsy_errors

# Words that mark a control anywhere in a label, the surest first.
_ANYWHERE = (
    "control", "placebo", "ctrl", "pbo", "sham", "untreated", "no treatment", "usual care",
    "standard care", "standard of care", "treatment as usual", "care as usual", "vehicle",
    "controls", "waitlist", "wait list", "waiting list", "comparator", "no intervention",
    "standard therapy", "standard treatment", "routine care", "best supportive care", "saline",
    "dummy", "plac", "ctl", "cntrl", "kontrolle", "controle",
)  # fmt: skip
# These mark it only as the whole label.
_ALONE = (
    "tau", "none", "no", "false", "soc", "standard", "usual", "observation", "obs", "reference",
    "conventional", "not treated", "unexposed", "0", "0 mg", "wl", "bsc", "plc", "con",
)  # fmt: skip
_FILLERS = {"group", "arm", "only", "alone", "matching", "matched", "the"}
_PAIRS = {frozenset("ct"): "c", frozenset("ny"): "n"}


def _words(level: object) -> list[str]:
    text = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", as_text(level))
    text = unicodedata.normalize("NFKD", text).encode("ascii", "ignore").decode().casefold()
    words = re.findall(r"[a-z]+|\d+(?:\.\d+)?", text)
    return [word for word in words if word not in _FILLERS]


def _likeness(level: object) -> tuple[float, int]:
    """The share of a label's words that speak of a control, and how sure the surest is."""
    if isinstance(level, (Real, np.bool_)):
        return float(level == 0), 0
    words = _words(level)
    text = f" {' '.join(words)} "
    found = [word for word in _ANYWHERE if re.search(rf"(?<! non)(?<! not)(?<! no) {word} ", text)]
    if found:
        share = len({part for word in found for part in word.split()}) / len(set(words))
        return share, -_ANYWHERE.index(found[0])
    if text.strip() in _ALONE:
        return 1.0, -len(_ANYWHERE)
    # As in "no aspirin", or "PlaceboQD" in one case.
    hidden = words[:1] == ["no"] or ("placebo" in text and not {"no", "non", "not"} & set(words))
    return 0.1 * hidden, -len(_ANYWHERE)


def evident_controls(counts: pd.Series) -> list[Hashable]:
    """The levels that look most like a control, the likeliest first. ``counts`` is by level."""
    letters = {as_text(level).strip().casefold(): level for level in counts.index}
    if letter := _PAIRS.get(frozenset(letters)):
        return [letters[letter]]
    scores = {level: (*_likeness(level), size) for level, size in counts.items()}
    best = max(score[0] for score in scores.values())
    return sorted(
        (v for v in scores if scores[v][0] == best > 0), key=scores.__getitem__, reverse=True
    )


def find_level(
    control: object, levels: list[Hashable], name: str, option: str = "control"
) -> Hashable:
    """The level that ``control=``, or another option, names."""
    if pd.api.types.is_scalar(control) and not pd.isna(control):
        exact = [level for level in levels if level == control]
        if found := exact or [v for v in levels if as_text(v).strip() == as_text(control).strip()]:
            return found[0]
    raise OptionError(
        f"{option}={control!r} is not a value of {name!r}, which has {listing(levels, 12)}."
    )


def choose_control(
    name: str, value: Column, levels: list[Hashable], control: object
) -> tuple[Hashable, list[Note]]:
    """The control among the levels of a categorical factor, and any doubt about it."""
    if control is not None:
        return find_level(control, levels, name), []
    if (written := _written_reference(value, levels)) is not None:
        return written, []
    data = unboxed(value)
    counts = pd.Series(np.asarray(data, object)).value_counts(sort=False)
    likely = evident_controls(counts)
    taken = levels[0]
    # A file's codes are as often 1 for the treatment as for the control.
    if has_chosen_order(data) and not has_code_order(data):
        if not likely or taken in likely:
            return taken, []
        reason = f"it is the first category, but {as_text(likely[0])!r} looks like the control"
    elif not likely:
        reason = "no level is evidently the control"
    else:
        taken = likely[0]
        # A stray spelling is no rival.
        if not (rivals := [v for v in likely[1:] if 5 * counts[v] > counts[taken]]):
            return taken, []
        reason = f"{as_text(rivals[0])!r} looks like a control too"
    text = (
        f"{as_text(taken)!r} was taken as the control arm of {name!r}; {reason}.{ADVICE}Only the "
        "other arms have subgroups, so say which it is with control=."
    )
    return taken, [doubt(DataWarning, text)]


def _written_reference(value: Column, levels: list[Hashable]) -> Hashable | None:
    """The level that ``C(arm, ...)`` names outright."""
    if unboxed(value) is value:
        return None
    contrast = value.contrast
    if isinstance(contrast, patsy.Treatment) and contrast.reference is not None:
        with patsy_errors():
            contrast = contrast.code_without_intercept(levels)
    if isinstance(contrast, (patsy.ContrastMatrix, list, np.ndarray)):
        rows = np.asarray(getattr(contrast, "matrix", contrast), float).reshape(len(levels), -1)
        if len(zero := np.flatnonzero(~rows.any(axis=1))) == 1:
            return levels[zero[0]]
    return levels[0] if value.levels is not None else None


def has_chosen_order(data: Column) -> bool:
    """Sorted categories are what ``astype("category")`` and file readers give unasked."""
    if not isinstance(dtype := getattr(data, "dtype", None), pd.CategoricalDtype):
        return False
    spelt = [as_text(level) for level in dtype.categories]
    is_sorted = dtype.categories.is_monotonic_increasing or spelt in (
        sorted(spelt),
        sorted(spelt, key=str.casefold),
    )
    return bool(dtype.ordered or not is_sorted or has_code_order(data))


def has_code_order(data: Column) -> bool:
    """Whether its categories stand in the order of their codes in a file."""
    dtype = getattr(data, "dtype", None)
    is_unordered = isinstance(dtype, pd.CategoricalDtype) and not dtype.ordered
    return is_unordered and data.dtype.categories.name == CODE_ORDER
