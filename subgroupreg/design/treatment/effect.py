"""What an effect is: the change in the design when the treatment is set to another value."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import patsy
from scipy.optimize import brentq

from ..._notes import ADVICE, Note, doubt, listing
from ...errors import DataWarning, FormulaError
from ..columns.levels import as_text
from ..columns.table import Column, pick, same_values
from ..formula.expression import unboxed
from ..formula.factors import Factor, Frame
from ..formula.parts import WITHOUT_TREATMENT, Formula, usage

# An arm that spans several doses is averaged over at most this many of them.
MOST_DOSES = 25


@dataclass(frozen=True)
class TreatmentValue:
    """Values for everyone: of columns (one row of each), and of whole factors."""

    columns: dict[str, Column]
    factors: dict[str, object] = field(default_factory=dict)


# Values of the treatment, each with its weight.
Blend = list[tuple[float, TreatmentValue]]


@dataclass(frozen=True)
class Treatment:
    """``arms`` less ``control`` are the effects; for a dose, over the change in ``per``."""

    reference: str | None
    arms: dict[str, Blend]
    control: Blend
    # The columns that the settings replace.
    sources: list[str]
    # A step in the dose, or the factor whose own change is that step.
    per: float | str = 1.0
    # Each arm's indicator, where the treatment's own factor does not tell the arms apart.
    indicators: Callable[[Frame], np.ndarray] | None = None
    notes: list[Note] = field(default_factory=list)


def read_treatment(
    formula: Formula,
    frame: Frame,
    info: patsy.DesignInfo,
    source: str | None,
    control: object,
    literal: bool,
) -> Treatment:
    """``source`` is the column that the treatment's factor is a function of."""
    code = str(formula.treatment)
    value = frame.value(code)
    known = info.factor_infos[Factor(code)]
    values = np.asarray(unboxed(value))
    others = [c for c in formula.factors if c != code and source in usage(c).values]
    if known.type == "categorical":
        coding = next(iter(info.term_codings.values()))[0].contrast_matrices[Factor(code)].matrix
        first = known.categories[int(np.argmin(np.abs(coding).sum(axis=1)))]
        names = {v: as_text(v) for v in (first, *known.categories)}
    elif known.num_columns == 1 and np.isin(values, ends := (values.min(), values.max())).all():
        first = ends[0]
        names = {ends[0]: "", ends[1]: code}
    else:
        return _dose(code, frame, source, bool(others), known.num_columns)
    if not literal:
        # A true ``control`` says that the first comparison holds in the control arm.
        written = _written_arms(formula, frame, source, others, control) or _indicator_arms(
            formula, frame
        )
        if written:
            return written

    blends = {}
    notes = []
    for level in names:
        rows = np.flatnonzero(values.ravel() == level)
        if source and not all(_is_fixed(frame, other, source, rows) for other in others):
            blends[level] = _over_doses(frame.columns[source], source, rows, {code: level})
            text = (
                f"No one effect of {code!r} is defined, since {listing(others)} changes with "
                f"{source!r} within an arm. The effects are averages over the values of {source!r} "
                f"in each arm.{ADVICE}Read the coefficients for any one of them."
            )
            notes = [doubt(DataWarning, text)]
        else:
            seen = {source: pick(frame.columns[source], rows[:1])} if source and len(rows) else {}
            blends[level] = [(1.0, TreatmentValue(seen, {code: level}))]
    arms = {name: blends[level] for level, name in names.items() if level != first}
    return Treatment(
        names[first] or None, arms, blends[first], [source] if source else [], notes=notes
    )


def _is_fixed(frame: Frame, code: str, source: str, rows: np.ndarray) -> bool:
    """Whether the factor is the same, whichever of these rows' values the source is given."""
    column = frame.columns[source]
    some = np.arange(min(frame.rows, 50))
    rest = {
        name: pick(frame.columns[name], some)
        for name in usage(code).values
        if name in frame.columns
    }
    settings = _over_doses(column, source, rows, {})
    found = [
        unboxed(frame.evaluate(code, rest | {source: pick(setting.columns[source], 0 * some)}))
        for _, setting in settings
    ]
    return all(same_values(each, found[0]) for each in found[1:])


def _over_doses(column: Column, source: str, rows: np.ndarray, factors: dict[str, object]) -> Blend:
    codes = pd.factorize(
        np.asarray(column)[rows].reshape(len(rows), -1)[:, 0],
        sort=column.ndim == 1 and column.dtype.kind in "iuf",
    )[0]
    _, first, sizes = np.unique(codes, return_index=True, return_counts=True)
    if len(first) > MOST_DOSES and np.asarray(column).dtype.kind in "iuf":
        # Equal slices of the doses, each at its mean.
        slices = np.array_split(np.sort(np.asarray(column, float)[rows]), MOST_DOSES)
        return [
            (len(s) / len(rows), TreatmentValue({source: pd.Series([s.mean()])}, factors))
            for s in slices
        ]
    settings = (TreatmentValue({source: pick(column, rows[[at]])}, factors) for at in first)
    return list(zip(sizes / len(rows), settings, strict=True))


def _written_arms(
    formula: Formula, frame: Frame, source: str | None, others: list[str], control: object
) -> Treatment | None:
    """Arms that stand as comparisons, such as ``I(arm == 'A') + I(arm == 'B')``."""
    code = str(formula.treatment)
    flags = [c for c in others if (c,) in formula.varying and _as_flag(frame.value(c)) is not None]
    if source is None or not flags or _as_flag(frame.value(code)) is None:
        return None
    column = frame.columns[source]
    table = np.column_stack([np.asarray(unboxed(frame.value(c)), bool) for c in (code, *flags)])
    patterns = np.unique(table, axis=0)
    levels, first = zip(
        *pd.Series(np.arange(frame.rows))
        .groupby(np.asarray(column, object), sort=False)
        .first()
        .items(),
        strict=True,
    )
    if len(levels) != len(patterns):
        return None
    by_level = dict(
        sorted(zip(levels, first, strict=True), key=lambda pair: tuple(table[pair[1], ::-1]))
    )
    untreated = next(iter(by_level))
    if table[by_level[untreated]].any() or control:
        raise FormulaError(
            f"The terms {listing([code, *flags])} must all be zero in the control arm. "
            f"Write the treatment as C({source}), and name its control with control=."
        )
    blends = {
        v: [(1.0, TreatmentValue({source: pick(column, np.array([at]))}))]
        for v, at in by_level.items()
    }
    active = [level for level in by_level if level != untreated]

    def indicators(rows: Frame) -> np.ndarray:
        return 1.0 * (np.asarray(rows.columns[source], object)[:, None] == np.array(active, object))

    arms = {as_text(level): blends[level] for level in active}
    return Treatment(as_text(untreated), arms, blends[untreated], [source], indicators=indicators)


def _indicator_arms(formula: Formula, frame: Frame) -> Treatment | None:
    """A column of 0 and 1 for each arm. They exclude each other far beyond chance."""
    codes: list[str] = []
    taken = np.zeros(frame.rows, bool)
    for code in (str(formula.treatment), *(term[0] for term in formula.varying if len(term) == 1)):
        flag = _as_flag(frame.value(code)) if usage(code).column else None
        if (
            flag is not None
            and not (flag & taken).any()
            and (not codes or flag.sum() * taken.mean() >= 4)
        ):
            codes.append(code)
            taken |= flag
    if len(codes) < 2 or codes[0] != formula.treatment or taken.all():
        return None
    sources = [str(usage(code).column) for code in codes]
    rows = [np.argmin(taken), *(np.argmax(np.asarray(frame.columns[name])) for name in sources)]
    control, *arms = (
        [
            (
                1.0,
                TreatmentValue(
                    {name: pick(frame.columns[name], np.array([at])) for name in sources}
                ),
            )
        ]
        for at in rows
    )

    def indicators(rows: Frame) -> np.ndarray:
        return np.column_stack([np.asarray(rows.columns[name], float) for name in sources])

    text = (
        f"{listing(sources)} exclude each other, so each was taken as an arm, and the rows with "
        f"none as the controls.{ADVICE}To be sure of that, give the arms as one column of labels."
    )
    return Treatment(
        "none of them",
        dict(zip(sources, arms, strict=True)),
        control,
        sources,
        indicators=indicators,
        notes=[doubt(DataWarning, text)],
    )


def _as_flag(value: Column) -> np.ndarray | None:
    values = np.asarray(unboxed(value))
    is_flag = values.ndim == 1 and values.dtype.kind in "biuf" and np.isin(values, (0, 1)).all()
    return values.astype(bool) if is_flag else None


def _dose(code: str, frame: Frame, source: str | None, elsewhere: bool, width: int) -> Treatment:
    """The slope where the treatment's factor is at its mean, with the covariates held."""
    values = np.asarray(frame.value(code), float)
    if width == 1 and not elsewhere:
        step = 1e-3 * values.std()
        up, down = (TreatmentValue({}, {code: values.mean() + s}) for s in (step, -step))
        return Treatment(
            None, {code: [(1.0, up)]}, [(1.0, down)], [source] if source else [], 2 * step
        )
    if (
        source is None
        or frame.columns[source].ndim > 1
        or frame.columns[source].dtype.kind not in "iuf"
    ):
        raise FormulaError(
            f"No one effect of {code!r} is defined; give the treatment as one column, of doses or "
            f"of labels. {WITHOUT_TREATMENT}"
        )
    doses = frame.columns[source].to_numpy(float)
    dose = doses.mean()
    plain = width > 1 or usage(code).column is not None
    if not plain and all(
        name == source or name not in frame.columns for name in usage(code).values
    ):
        steps = np.diff(values.ravel()[np.argsort(doses)])
        if steps.min() < 0 < steps.max():
            raise FormulaError(
                f"No one effect of {code!r} is defined, since it rises and falls with {source!r}. "
                f"Put {source} itself first in the varying part. {WITHOUT_TREATMENT}"
            )

        def excess(at: float) -> float:
            return (
                np.asarray(frame.evaluate(code, {source: pd.Series([at])})).item() - values.mean()
            )

        dose = brentq(excess, doses.min(), doses.max(), xtol=1e-12 * doses.std())
    step = min(1e-3 * doses.std(), (dose - doses.min()) / 2, (doses.max() - dose) / 2)
    up, down = (TreatmentValue({source: pd.Series([dose + s])}) for s in (step, -step))
    per = (dose + step) - (dose - step) if plain else code
    return Treatment(None, {source if plain else code: [(1.0, up)]}, [(1.0, down)], [source], per)
