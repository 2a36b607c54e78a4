"""Coding the treatment against its control."""

from collections.abc import Hashable
from dataclasses import replace

import numpy as np
import pandas as pd
import patsy

from .._notes import Note
from ..errors import OptionError
from .columns.table import Column, is_categorical
from .encoder import Encoder
from .formula.expression import unboxed
from .formula.factors import levels_of
from .formula.parts import shown, usage
from .guesses.scale import MOST_CODED_ARMS
from .treatment.control import choose_control, find_level


def with_control(encoder: Encoder, control: object, notes: list[Note]) -> Encoder:
    """The encoder that codes the arms against the control."""
    if (code := encoder.formula.treatment) is None:
        if control is not None:
            raise OptionError("control= names an arm, but the varying part has no treatment.")
        return encoder
    value = encoder.fitted.value(code)
    name = shown(code)
    columns = encoder.columns
    levels = levels_of(value)
    source = encoder.source
    if (
        control is not None
        and usage(code).column is None
        and source
        and not (np.asarray(unboxed(value), object) == control).any()
    ):
        # It names a value of the column, and not of the term that is made from it.
        known = np.asarray(columns[source], object)
        rows = known == find_level(control, pd.unique(known).tolist(), source)
        control = np.asarray(unboxed(value))[rows][0].tolist()
    if levels is None and (control is None or not (levels := _coded_arms(name, value, control))):
        return encoder
    taken, doubts = choose_control(name, value, levels, control)
    notes += doubts
    contrast = value.contrast if unboxed(value) is not value else None
    if not (
        contrast is None or contrast is patsy.Treatment or isinstance(contrast, patsy.Treatment)
    ):
        notes.append(
            Note(f"{code} is coded against the control, since only the other arms have subgroups.")
        )
    if usage(code).column and usage(code).plain_coding and is_categorical(columns[name]):
        # Other terms in the same column take the same reference.
        order = sorted(levels, key=lambda level: bool(level != taken))
        columns = columns | {name: columns[name].cat.reorder_categories(order)}
    return Encoder(
        encoder.text,
        encoder.treatment,
        columns,
        encoder.namespace,
        replace(encoder.rules, control=taken),
    )


def _coded_arms(name: str, value: Column, control: object) -> list[Hashable]:
    """The arms of a numeric treatment with ``control=``; none if it stays a number."""
    levels = np.unique(value).tolist()
    codes = len(levels) <= MOST_CODED_ARMS and bool((np.diff(levels) == 1).all())
    is_zero = find_level(control, levels, name) == 0
    if is_zero and (levels[0] == 0 if len(levels) == 2 else not codes):
        return []
    if len(levels) > 2 and not codes:
        raise OptionError(
            f"{name!r} is a dose, for which zero means untreated. To compare its values with "
            f"control={control!r}, write C({name}); for a slope from there, I({name} - {control})."
        )
    return levels
