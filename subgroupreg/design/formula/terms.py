"""The fitted rows' factors, and patsy's coding of each part of the formula."""

import math
from collections.abc import Iterable

import numpy as np
import patsy

from ..._notes import listing
from ...errors import FormulaError
from ..columns.levels import refuse_unseen
from .expression import unboxed
from .factors import Frame, as_term, levels_of, patsy_errors
from .parts import Codes, Formula, usage

# Rows are dropped once, for all parts, before patsy sees them.
_KEEP_ROWS = patsy.NAAction(NA_types=[])


def code_parts(formula: Formula, frame: Frame, literal: bool) -> dict[str, patsy.DesignInfo]:
    # patsy codes a factor against its reference only where the term without it
    # is present, so the varying part is coded beside such terms.
    treatment: list[Codes] = [(formula.treatment,)] if formula.treatment else []
    without = [tuple(c for c in term if c != formula.treatment) for term in formula.varying]
    # Without a treatment, a varying factor keeps every level unless the shared part has a constant.
    has_constant = formula.treatment or any(
        all(levels_of(frame.value(code)) is not None for code in term) for term in formula.shared
    )
    constant: list[Codes] = [()] if has_constant else []
    wanted = {
        "shared": (formula.shared, formula.varying) if literal else _whole_shared(formula, frame),
        "varying": (formula.varying, [*constant, *formula.shared, *without]),
        "membership": (formula.membership, []),
        "random": (formula.random, []),
        "treatment": (treatment, [()]),
    }
    lists = [
        list(dict.fromkeys(map(as_term, (*terms, *beside)))) for terms, beside in wanted.values()
    ]
    with patsy_errors():
        infos = patsy.design_matrix_builders(
            lists, lambda: iter([frame]), patsy.EvalEnvironment([]), _KEEP_ROWS
        )
    return {
        part: with_terms(info, terms)
        for (part, (terms, _)), info in zip(wanted.items(), infos, strict=True)
    }


def with_terms(info: patsy.DesignInfo, terms: Iterable[Codes]) -> patsy.DesignInfo:
    chosen = set(map(as_term, terms))
    return info.subset([term.name() for term in info.terms if term in chosen])


def _whole_shared(formula: Formula, frame: Frame) -> tuple[list[Codes], list[Codes]]:
    """The shared terms, and the varying ones to code them beside.

    A varying term leaves out its reference level. Beside a longer shared term, patsy would
    count on it for that column, and neither would have it.
    """
    shared = list(formula.shared)
    used = {code for term in formula.shared for code in term}
    levelled = {code for code in formula.factors if levels_of(frame.value(code)) is not None}
    beside = [t for t in formula.varying if not (t and set(t) <= levelled - used)]
    for term in beside:
        rest = tuple(code for code in term if code != formula.treatment)
        for assumed in (rest, ()):
            spans = [
                t for t in shared if set(assumed) <= set(t) and set(t) - set(assumed) <= levelled
            ]
            missing = all(set(assumed) != set(t) for t in (*shared, *formula.varying))
            if (
                missing
                and set(term) - set(assumed) <= levelled
                and spans
                and min(map(len, spans)) > len(term)
            ):
                shared.insert(0, assumed)
    return shared, beside


def least_columns(terms: Iterable[Codes], frame: Frame) -> int:
    """A bound from below, found without naming or building them."""

    def width(code: str) -> int:
        if (levels := levels_of(value := frame.value(code))) is not None:
            return max(len(levels) - 1, 1)
        return np.shape(value)[1] if np.ndim(value) > 1 else 1

    terms = list(terms)
    widths = {code: width(code) for code in {code for term in terms for code in term}}
    return sum(math.prod(widths[code] for code in term) for term in terms)


def build_matrix(info: patsy.DesignInfo, frame: Frame) -> np.ndarray:
    if not info.factor_infos or not frame.rows:
        return np.ones((frame.rows, len(info.column_names)))
    try:
        with patsy_errors():
            matrix = np.asarray(patsy.build_design_matrices([info], frame, NA_action=_KEEP_ROWS)[0])
    except FormulaError:
        for factor, known in info.factor_infos.items():
            if known.type == "categorical":
                values = unboxed(frame.value(factor.code))
                refuse_unseen(usage(factor.code).column or factor.code, values, known.categories)
        raise
    if len(matrix) != frame.rows:
        raise FormulaError(f"The terms {listing(info.term_names)} do not give one value a row.")
    return matrix
