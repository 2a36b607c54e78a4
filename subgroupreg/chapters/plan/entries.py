"""From a TOML file or a dict to entries, each with the settings that it takes from the top."""

import hashlib
import os
import re
import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..._options import interval_level
from ...errors import PlanError
from ...families.binomial import Binomial
from . import keys
from .keys import ADVERSE_EVENTS, ENDPOINT
from .slips import Slips, among
from .table_call import TABLE_OPTIONS, USUAL_ALPHA

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib

PlanSource = str | os.PathLike[str] | Mapping[str, Any]

TOP = "the top of the plan"
MOST_BYTES = 10_000_000
_DEFAULTS = {"id": "USUBJID", "population": {}, "where": {}}
_NEEDED = {
    ENDPOINT: ("subjects", "arm", "subgroups", "model"),
    ADVERSE_EVENTS: ("subjects", "arm", "subgroups", "file"),
}


@dataclass(frozen=True)
class PlanEntry:
    kind: str
    # How a slip names it.
    place: str
    settings: dict[str, Any]
    # The keys that it gives itself.
    own: frozenset[str]

    @property
    def is_complete(self) -> bool:
        return all(key in self.settings for key in _NEEDED[self.kind])

    @property
    def exposure(self) -> str | None:
        """The column, if the offset is written as its logarithm."""
        found = re.fullmatch(r"(?:np\.)?log\((.+)\)", self.settings.get("offset", ""))
        return found[1].strip() if found else None

    @property
    def table_options(self) -> dict[str, Any]:
        return {key: value for key, value in self.settings.items() if key in TABLE_OPTIONS}


@dataclass(frozen=True)
class ChapterPlan:
    title: str
    alpha: float
    entries: list[PlanEntry]
    # What its paths are relative to.
    folder: Path
    # The plan's own file and its checksum, if it has one.
    file: tuple[str, str] | None

    @property
    def without_codes(self) -> list[str]:
        """The columns whose ``missing_codes`` are an empty list, in any entry."""
        declared = (entry.settings.get("missing_codes", {}).items() for entry in self.entries)
        return list({name: None for own in declared for name, codes in own if codes in ([], ())})


def read_plan(given: PlanSource, slips: Slips) -> ChapterPlan:
    folder = Path()
    file = None
    if isinstance(given, (str, os.PathLike)):
        path = Path(given).expanduser()
        folder = path.parent
        content = _content(path)
        file = path.name, hashlib.sha256(content).hexdigest()
        given = _parsed(path.name, content)
    if not isinstance(given, Mapping):
        raise PlanError(f"A plan is the path of a TOML file or a dict, not {type(given).__name__}.")
    top = _settings(given, keys.TOP_KEYS, TOP, slips)
    entries = [
        _entry(kind, number, own, top, slips)
        for kind in (ENDPOINT, ADVERSE_EVENTS)
        for number, own in enumerate(_listed(kind, top.get(kind), slips), 1)
    ]
    if not entries:
        slips.add(TOP, f"It has no [[{ENDPOINT}]] and no [[{ADVERSE_EVENTS}]].")
    alpha = USUAL_ALPHA
    with slips.at(TOP):
        alpha = interval_level(top.get("alpha", USUAL_ALPHA))
    return ChapterPlan(top.get("title") or "Subgroup analyses", alpha, entries, folder, file)


def files_of(plan: Path) -> list[Path]:
    """The files that a plan names, whatever its slips."""
    entries = read_plan(plan, Slips()).entries
    named = [entry.settings.get(key) for entry in entries for key in ("subjects", "file")]
    paths = [each.get("path") if isinstance(each, Mapping) else each for each in named]
    return [plan.parent / Path(each).expanduser() for each in paths if isinstance(each, str)]


def _content(path: Path) -> bytes:
    if path.stat().st_size > MOST_BYTES:
        raise PlanError(f"{path.name!r} is past a plan's limit of {MOST_BYTES // 10**6} MB.")
    return path.read_bytes()


def _parsed(name: str, content: bytes) -> dict[str, Any]:
    try:
        return tomllib.loads(content.decode("utf-8-sig"))
    except UnicodeDecodeError:
        raise PlanError(f"{name!r} is not text in UTF-8, as TOML must be; save it so.") from None
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise PlanError(
            f"{name!r} is not valid TOML: {error}. Text goes in straight quotes, and a path with "
            "backslashes in single ones."
        ) from None


def _listed(kind: str, given: object, slips: Slips) -> Sequence[Mapping[str, Any]]:
    if given is None:
        return []
    if isinstance(given, Mapping):
        return [given]
    if isinstance(given, (list, tuple)) and all(isinstance(each, Mapping) for each in given):
        return given
    slips.add(TOP, f"{kind} takes a list of tables, each of which starts with [[{kind}]].")
    return []


def _settings(
    given: Mapping[str, Any], known: Sequence[str], place: str, slips: Slips
) -> dict[str, Any]:
    settings = {}
    for key, value in given.items():
        if key in known:
            with slips.at(place):
                settings[key] = keys.read_value(key, value)
        elif key in keys.TOP_KEYS and key not in keys.ENTRY_KEYS[ENDPOINT]:
            slips.add(place, f"{key!r} belongs at the top, before the first entry.")
        else:
            slips.add(place, f"There is no key {key!r} here. {among(key, known)}")
    return settings


def _entry(
    kind: str, number: int, given: Mapping[str, Any], top: dict[str, Any], slips: Slips
) -> PlanEntry:
    name = given.get("name")
    place = f"{kind} {name!r}" if isinstance(name, str) and name else f"{kind} {number}"
    own = _settings(given, keys.ENTRY_KEYS[kind], place, slips)
    merged = {key: top[key] for key in keys.INHERITED[kind] if key in top} | own
    if kind == ADVERSE_EVENTS and "measure" not in own:
        offered = Binomial.planned_measures
        merged["measure"] = [m for m in top.get("measure") or [] if m in offered] or None
    if "variable_labels" in own:
        merged["variable_labels"] = (top.get("variable_labels") or {}) | (
            own["variable_labels"] or {}
        )
    settings = _DEFAULTS | {key: value for key, value in merged.items() if value is not None}
    if "visit" in settings:
        settings.setdefault("groups", settings["id"])
    for key in _NEEDED[kind]:
        if key not in settings:
            slips.add(place, f"It needs {key}.")
    if "least" in settings and "by" not in given:
        slips.add(place, "least counts the patients with a term, so it needs by.")
    return PlanEntry(kind, place, settings, frozenset(own))
