"""Collecting a plan's mistakes, so that one error names them all."""

import difflib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from ..._notes import listing
from ...errors import InputError, PlanError

# A message lists at most this many of the values that exist.
MOST_LISTED = 60


def among(given: object, known: Iterable[str]) -> str:
    """The values that exist, after the nearest one if any is near."""
    values = list(known)
    folded = {value.casefold(): value for value in values}
    near = difflib.get_close_matches(str(given).casefold(), folded, 1)
    guess = f"Did you mean {folded[near[0]]!r}? " if near else ""
    return f"{guess}There are: {listing(values, MOST_LISTED) or 'none'}."


class Slips:
    def __init__(self) -> None:
        # A setting from the top makes the same slip in each entry, and is named once.
        self._places: dict[str, list[str]] = {}

    def __len__(self) -> int:
        return sum(map(len, self._places.values()))

    def add(self, place: str, text: str) -> None:
        self._places.setdefault(text, []).append(place)

    @contextmanager
    def at(self, place: str) -> Iterator[None]:
        """Bad input ends the block and is noted, and the checks after it go on."""
        try:
            yield
        except InputError as error:
            self.add(place, str(error))

    def raise_any(self) -> None:
        lines = [
            f"- {', '.join(dict.fromkeys(places))}: {text}" for text, places in self._places.items()
        ]
        if lines:
            count = "a slip" if len(lines) == 1 else f"{len(lines)} slips"
            raise PlanError("\n".join([f"The plan has {count}, so nothing was fitted.", *lines]))
