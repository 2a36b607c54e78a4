"""Guessed settings, and the commented TOML that they become."""

import json
import re
import textwrap
from dataclasses import dataclass

WIDTH = 100


@dataclass(frozen=True)
class GuessedSetting:
    key: str
    value: object
    reason: str = ""


@dataclass(frozen=True)
class GuessedEntry:
    kind: str
    # What it was taken to be.
    reason: str
    settings: list[GuessedSetting]


def as_dict(settings: list[GuessedSetting]) -> dict[str, object]:
    return {each.key: each.value for each in settings}


def comment(text: str) -> list[str]:
    printable = "".join(character if character.isprintable() else " " for character in text)
    return [f"# {line}" for line in textwrap.wrap(printable, WIDTH - 2, break_on_hyphens=False)]


def setting_lines(settings: list[GuessedSetting]) -> list[str]:
    lines = []
    for each in settings:
        lines += [*comment(each.reason), f"{each.key} = {_toml(each.value)}"]
    return lines


def _toml(value: object) -> str:
    if isinstance(value, dict):
        pairs = (f"{_key(key)} = {_toml(own)}" for key, own in value.items())
        return f"{{ {', '.join(pairs)} }}" if value else "{}"
    if isinstance(value, list):
        return f"[{', '.join(map(_toml, value))}]"
    # JSON's text, numbers and flags are TOML's, but for this one character.
    return json.dumps(value, ensure_ascii=False).replace("\x7f", r"\u007f")


def _key(name: str) -> str:
    return name if re.fullmatch("[A-Za-z0-9_-]+", name) else _toml(name)
