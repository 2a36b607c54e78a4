"""Cutting what is too long for a page or a column into parts that each fit one."""

import re
import textwrap
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TypeVar

from .forest import Block, Forest

Row = TypeVar("Row")

CONTINUED = " (continued)"
# A title breaks no word of up to this many characters.
LONGEST_WORD = 30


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
