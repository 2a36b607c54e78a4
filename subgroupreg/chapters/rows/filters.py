"""The rows that a population or a filter keeps."""

from collections.abc import Callable, Mapping

import numpy as np

from ..._notes import Note, doubt, listing
from ...errors import DataWarning
from ..plan.slips import Slips, among
from .sources import Coded, spelt

Conditions = Mapping[str, list[object]]


def described(conditions: Conditions) -> str:
    """As in "PARAMCD = ACTOT, DTYPE blank"."""
    texts = []
    for column, values in conditions.items():
        named = [spelt(value) or "blank" for value in values]
        texts.append(
            f"{column} blank" if named == ["blank"] else f"{column} = {' or '.join(named)}"
        )
    return ", ".join(texts)


def matching(
    conditions: Conditions,
    coded: Callable[[str], Coded],
    count: int,
    place: str,
    slips: Slips,
    notes: list[Note],
) -> np.ndarray | None:
    """Which of the ``count`` rows meet every condition; None after a slip."""
    before = len(slips)
    kept = np.ones(count, bool)
    met: dict[str, list[object]] = {}
    for column, values in conditions.items():
        with slips.at(place):
            own = coded(column)
            wanted = [spelt(value) for value in values]
            unknown = [text for text in wanted if text not in own.texts]
            rows = own.among(wanted)
            if not (kept & rows).any():
                beside = f" where {described(met)}" if met and rows.any() else ""
                existing = own.present(kept) if beside else own.texts
                slips.add(
                    place,
                    f"No row has {described({column: values})}{beside}. "
                    + among(wanted[0], sorted(existing)),
                )
                continue
            if any(unknown):
                text = f"No row has {column} = {listing(filter(None, unknown))}."
                notes.append(doubt(DataWarning, text))
            kept &= rows
            met[column] = values
    return kept if len(slips) == before else None
