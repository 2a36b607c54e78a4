"""Cutting what is too long for a page or a column into parts that each fit one."""

import re
import textwrap
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TypeVar

from .forest import Block, Forest
from .grid import GridRow

Row = TypeVar("Row")

CONTINUED = " (continued)"
# A title breaks no word of up to this many characters.
LONGEST_WORD = 30
# A heading's rows are not parted if they take no more than this share of a page.
KEPT_WHOLE = 1 / 3


def title_lines(text: str, width: int) -> list[str]:
    """A column's title, broken between words, or after the slash between two drugs."""
    if any(len(word) > LONGEST_WORD for word in re.split(r"[\s/]", text)):
        return textwrap.wrap(text, LONGEST_WORD)
    lines = textwrap.wrap(text, width, break_long_words=False, break_on_hyphens=False)
    # One character too many is better than "(events/" above "n)".
    parts = (re.split("(?<=/)", line) if len(line) > width + 1 else [line] for line in lines)
    return [part for own in parts for part in own]


def in_parts(rows: Sequence[Row], height: Callable[[Row], float], room: float) -> list[list[Row]]:
    """Each part has as many rows as fit the room, and at least one."""
    parts: list[list[Row]] = [[]]
    used = 0.0
    for row in rows:
        if parts[-1] and used + height(row) > room:
            parts.append([])
            used = 0.0
        parts[-1].append(row)
        used += height(row)
    return parts


def grid_parts(
    rows: list[GridRow], height: Callable[[GridRow], float], first_room: float, room: float
) -> list[list[GridRow]]:
    """A heading stays with its rows or, if they are too many for that, is repeated above them."""
    groups: list[list[GridRow]] = []
    for row in rows:
        groups += [] if groups and row.is_indented else [[]]
        groups[-1].append(row)
    parts: list[list[GridRow]] = [[]]
    left = first_room
    for group in groups:
        whole = sum(map(height, group))
        lead = whole if whole <= KEPT_WHOLE * room else sum(map(height, group[:2]))
        for number, row in enumerate(group):
            if parts[-1] and (height(row) if number else lead) > left:
                heading = replace(group[0], cells=[f"{group[0].cells[0]}{CONTINUED}"])
                parts.append([heading] if number else [])
                left = room - sum(map(height, parts[-1]))
            parts[-1].append(row)
            left -= height(row)
    return parts


def forest_pages(
    forest: Forest,
    label_height: Callable[[str], float],
    heading_height: Callable[[str], float],
    room: float,
) -> list[list[Block]]:
    """A covariate's levels stay together, unless they alone are too many for a page."""

    def height(block: Block) -> float:
        heading = heading_height(block.heading) if block.heading else 0
        return heading + sum(label_height(line.label) for line in block.lines)

    pages: list[list[Block]] = [[]]
    for block in forest.blocks:
        left = room - sum(map(height, pages[-1]))
        if pages[-1] and left < height(block) <= room:
            pages.append([])
        if height(block) <= room:
            pages[-1].append(block)
            continue
        piece = replace(block, lines=[])
        for line in block.lines:
            longer = replace(piece, lines=[*piece.lines, line])
            if height(longer) > left and (piece.lines or pages[-1]):
                if piece.lines:
                    pages[-1].append(piece)
                    longer = Block(block.heading and block.heading + CONTINUED, [line])
                pages.append([])
                left = room
            piece = longer
        pages[-1].append(piece)
    return pages
