"""Which value is the event: of a binary outcome, and of a survival time's flag."""

from collections.abc import Hashable

import numpy as np
import pandas as pd
from scipy import stats

from ..._notes import ADVICE, listing
from ...errors import DataError
from ..columns.levels import as_text
from ..columns.readings import UNTICKED
from ..treatment.control import find_level
from .guess import Guess, spelt, words

_FAILURES = {
    "event", "dead", "death", "died", "deceased", "relapse", "relapsed", "recurrence",
    "progression", "progressed",
}  # fmt: skip
_AFFIRMATIONS = {"yes", "y", "true", "checked", "ja", "oui", "si", "sí"}
_EVENTS = _FAILURES | _AFFIRMATIONS | {
    "1", "positive", "pos", "present", "case", "success", "response", "responder", "responded",
    "improved", "cured", "good",
}  # fmt: skip
_NEGATIONS = {
    "no", "non", "not", "n", "none", "false", "0", "negative", "neg", "absent", "alive", "living",
    "free", "without", "never", "censored", "censor", "survived", "nein", "nee",
}  # fmt: skip
_NEGATING_PREFIXES = ("un", "non", "no", "not", "in", "a")
# Names of a flag whose 1 is censoring; and of one that data sets code either way.
_CENSORING_NAMES = {"cnsr", "censored", "alive", "survived", "living"}
_UNCLEAR_NAMES = {"cens", "censor", "censoring", "censure"}
# The Mann-Whitney z at which the times overrule a name, and at which they alone raise a doubt.
AGAINST_A_NAME = 2.5
WITHOUT_A_NAME = 3.5


def _eventfulness(level: Hashable, other: Hashable, known: set[str]) -> int:
    """1 for a label that names an event, -1 for one that denies it, and 0 for neither."""
    own = words(level)
    rival = "".join(words(other))
    negates = any("".join(own) == prefix + rival for prefix in _NEGATING_PREFIXES)
    # A code before a label, as in "1 - No", says nothing.
    own = [word for word in own if not word.isdigit()] or own
    if negates or level == UNTICKED or _NEGATIONS.intersection(own):
        return -1
    return int(bool(known.intersection(own)))


def evident_event(levels: list[Hashable], known: set[str] = _EVENTS) -> Hashable | None:
    """Of two values, the one that plainly is the event."""
    first, second = levels
    if not any(isinstance(level, (str, bytes)) for level in levels):
        return max(levels, key=lambda level: level == 1) if set(levels) == {0, 1} else None
    lead = _eventfulness(second, first, known) - _eventfulness(first, second, known)
    return None if lead == 0 else levels[lead > 0]


def binary_event(
    name: str, levels: list[Hashable], ordered: bool, given: object
) -> tuple[list[Hashable], Guess]:
    """The two levels with the event last. ``ordered`` is whether their order was declared."""
    taken = evident_event(levels) if given is None else find_level(given, levels, name, "event")
    doubt = ""
    if taken is None:
        taken = levels[1]
        doubt = "" if ordered else "neither value evidently is"
    elif given is None and ordered and taken != levels[1]:
        doubt = "it comes first in the categories' order, though"
    other = levels[taken == levels[0]]
    if doubt:
        doubt = (
            f"{spelt(taken)} was taken as the event of {name!r}; {doubt}. The sign of the effect "
            f"depends on it.{ADVICE}Say which with event={spelt(taken)} or event={spelt(other)}."
        )
    return [other, taken], Guess("Event", spelt(taken).strip("'"), doubt)


def survival_event(
    names: tuple[str, str], time: np.ndarray, status: pd.Series, is_bare: bool, given: object
) -> tuple[list[Hashable], Guess]:
    """The values of the status that are events.

    ``names`` are the time and the status as written, and ``is_bare`` is whether the status is
    a plain column, given without a keyword.
    """
    flag = names[1]
    levels = sorted(status.unique().tolist(), key=as_text)
    doubt = ""
    if given is not None:
        events = [find_level(given, levels, flag, "event")]
    elif any(isinstance(level, (str, bytes)) for level in levels):
        events = [_labelled_event(names, levels, is_bare)]
    elif is_bare and 0 in levels and _is_censoring(flag, time, status.to_numpy() != 0):
        events = [0]
        doubt = (
            f"{flag!r} was taken as a flag of censoring, with 0 for the event. Write "
            f"Surv({names[0]}, censored={flag}) if so, and Surv({names[0]}, event={flag}) if not."
        )
    elif set(levels) <= {0, 1}:
        events = [1]
        if is_bare and _may_be_censoring(flag, time, status.to_numpy() != 0):
            doubt = (
                f"{flag} = 1 was taken as the event, but it may mark censoring.{ADVICE}Write "
                f"Surv({names[0]}, censored={flag}) if so, and Surv({names[0]}, event={flag}) if "
                "not."
            )
    else:
        raise _unclear_status(names, levels)
    return events, Guess("Event", f"{flag} = {spelt(events[0])}" if is_bare else flag, doubt)


def _labelled_event(names: tuple[str, str], levels: list[Hashable], is_bare: bool) -> Hashable:
    taken = evident_event(levels, _FAILURES | _AFFIRMATIONS) if len(levels) == 2 else None
    if taken is None:
        raise _unclear_status(names, levels)
    says_censored = is_bare and _CENSORING_NAMES.intersection(words(names[1]))
    if says_censored and _AFFIRMATIONS.intersection(words(taken)):
        return levels[taken == levels[0]]
    return taken


def _unclear_status(names: tuple[str, str], levels: list[Hashable]) -> DataError:
    time, flag = names
    problem = f"The event {flag!r} must be 0 or 1, or boolean, but holds {listing(levels)}."
    if len(levels) > 2:
        return DataError(
            f"{problem} If 0 is censored and the others are causes, name the one to study, as in "
            f"Surv({time}, {flag}, cause=...). If 0 is the event and the others are reasons for "
            f"censoring, write Surv({time}, censored={flag})."
        )
    ways = " or ".join(f"Surv({time}, {flag} == {spelt(level)})" for level in levels)
    return DataError(f"{problem} Say which is the event, with event= or as {ways}.")


def _lateness(time: np.ndarray, flagged: np.ndarray) -> float:
    """Mann and Whitney's z for the flagged times being the later ones, as censored ones are."""
    ranks = stats.rankdata(time)
    share = flagged.mean()
    spread = ranks.std() * np.sqrt(len(time) * share * (1 - share))
    return float((ranks - ranks.mean()) @ flagged / spread) if spread else 0.0


def _is_censoring(flag: str, time: np.ndarray, flagged: np.ndarray) -> bool:
    named = set(words(flag))
    if named & _CENSORING_NAMES:
        return _lateness(time, flagged) > -AGAINST_A_NAME or "cnsr" in named
    return bool(named & _UNCLEAR_NAMES) and _lateness(time, flagged) > AGAINST_A_NAME


def _may_be_censoring(flag: str, time: np.ndarray, flagged: np.ndarray) -> bool:
    named = set(words(flag))
    lateness = _lateness(time, flagged)
    if named & _CENSORING_NAMES:
        return True
    if named & _UNCLEAR_NAMES:
        return lateness > -AGAINST_A_NAME
    # Follow-up ends in censoring, so few of a trial's longest times are events.
    longest = time >= np.quantile(time, 0.9)
    return not named & _FAILURES and lateness > WITHOUT_A_NAME and flagged[longest].mean() > 0.5
