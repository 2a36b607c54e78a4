"""Some of a fit's candidates, read from new rows with none of the fitted rows at hand."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import TypeVar

import numpy as np
import pandas as pd

from ..errors import InputError
from .columns.table import Column, Data, is_categorical, same_values
from .covariates.candidates import Source
from .encoder import Encoder, NewRows, Rules
from .formula.expression import Expression
from .formula.factors import Frame
from .formula.parts import usage

Value = TypeVar("Value")


class _SomeCandidates(Encoder):
    """It knows only these candidates' columns, and does not learn the candidates from them."""

    def __init__(self, known: Encoder, asked: list[Source]) -> None:
        super().__init__(known.text, known.treatment, known.columns, known.namespace, known.rules)
        self.known = known
        self.asked = asked

    @cached_property
    def candidates(self) -> list[Source]:
        return self.asked

    def expression(self, code: str) -> Expression:
        """The other encoder remembers each term, and knows which names were lost."""
        return self.known.expression(code)

    def _codes(self, *parts: str) -> list[str]:
        return [source.code for source in self.asked]


class Questions:
    """What a rule asks of a patient."""

    def __init__(self, encoder: Encoder, sources: list[Source]) -> None:
        self.encoder = encoder
        self.sources = sources

    @classmethod
    def of(cls, encoder: Encoder, sources: list[Source]) -> "Questions":
        """Each column is replaced by one made-up row, unless a term needs the fitted ones."""
        used = [usage(source.code) for source in sources]
        names = {name for each in used for name in (*each.values, *each.functions)}
        columns = _only(encoder.columns, names)

        def with_columns(columns: dict[str, Column]) -> Questions:
            lost = [name for name in encoder.absent if name in names - set(encoder.namespace)]
            namespace = _only(encoder.namespace, names)
            rules = _rules_for(encoder.rules, names)
            return cls(
                Encoder(encoder.text, encoder.treatment, columns, namespace, rules, lost), sources
            )

        if not all(encoder.expression(source.code).is_rowwise for source in sources):
            return with_columns(columns)
        blind = with_columns({name: _made_up(values) for name, values in columns.items()})
        with suppress(InputError):
            frame = Frame(blind.encoder.evaluate, columns, encoder.fitted.rows)
            if all(same_values(each.read(frame), each.read(encoder.fitted)) for each in sources):
                return blind
        return with_columns(columns)

    @property
    def holds_patients(self) -> bool:
        return any(len(values) > 1 for values in self.encoder.columns.values())

    def read(self, data: Data) -> NewRows:
        """The part "candidates" has a column for each source."""
        return _SomeCandidates(self.encoder, self.sources).encode(data, ["candidates"])


def _only(values: Mapping[str, Value], names: set[str]) -> dict[str, Value]:
    return {name: value for name, value in values.items() if name in names}


def _rules_for(rules: Rules, names: set[str]) -> Rules:
    filling = rules.filling
    if filling:
        marks = _only(filling.marks, names)
        names = names | set(marks.values())
        typical = _only(filling.typical, names)
        filling = replace(
            filling, typical=typical, counts={}, marks=marks, shared=[], membership=[]
        )
    per_patient = [name for name in rules.per_patient if name in names]
    readings = _only(rules.readings, names)
    return replace(rules, levels=None, filling=filling, readings=readings, per_patient=per_patient)


def _made_up(values: Column) -> Column:
    """One row of the same dtype, and so with the same levels."""
    if values.ndim > 1:
        return np.ones((1, *values.shape[1:]))
    if is_categorical(values):
        return pd.Series(pd.Categorical.from_codes([0], dtype=values.dtype))
    return pd.Series(["" if values.dtype == object else 1]).astype(values.dtype)
