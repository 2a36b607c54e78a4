"""The coding that a formula learns from the fitted rows, and applies to any rows."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import patsy

from .._notes import listing
from ..errors import DataError, FormulaError
from .columns import Column, Data, Table, is_categorical, missing_rows, take
from .covariates import baseline_matrix
from .factors import Factor, Frame, as_term, callers_names, patsy_errors, unboxed
from .formula import Codes, Formula, parse, usage
from .levels import refuse_unseen
from .namespace import Described, describe, pickles, restore
from .subjects import read_label

# Rows are dropped once, for all parts, before patsy sees them.
_KEEP_ROWS = patsy.NAAction(NA_types=[])


@dataclass(frozen=True)
class Setting:
    """A value of the treatment: a column's value, or a whole factor's."""

    columns: dict[str, Column]
    factors: dict[str, object]


@dataclass(frozen=True)
class Contrast:
    name: str
    treated: Setting
    control: Setting
    distance: float = 1.0


@dataclass(frozen=True)
class NewRows:
    """The matrices of the complete rows, and where those rows stand in the data."""

    index: pd.Index
    rows: np.ndarray
    parts: dict[str, np.ndarray]
    labels: dict[str, pd.Series]

    @property
    def outcome(self) -> np.ndarray:
        # patsy gives a boolean outcome two columns, of which the last is True.
        values = self.parts["outcome"]
        return values[:, -1] if values.ndim > 1 else values


class Encoder:
    def __init__(
        self,
        text: str,
        treatment: str | None,
        columns: dict[str, Column],
        namespace: dict[str, object],
        lost: Sequence[str] = (),
    ) -> None:
        self.text = text
        self.treatment = treatment
        self.columns = columns
        self.namespace = namespace
        # Names that a saved or pickled fit could not carry along.
        self._lost = lost

    # patsy's objects cannot be stored, so a restored encoder learns them again on demand.

    @property
    def described(self) -> Described:
        return describe(self.namespace)

    @property
    def absent(self) -> list[str]:
        """The names that a file cannot carry along."""
        return sorted({*self._lost, *self.namespace} - set(self.described))

    @classmethod
    def restored(
        cls,
        text: str,
        treatment: str | None,
        columns: dict[str, Column],
        described: Described,
        absent: list[str],
        carried: dict[str, object] | None = None,
    ) -> "Encoder":
        namespace = restore(described) | (carried or {})
        lost = [name for name in (*absent, *described) if name not in namespace]
        return cls(text, treatment, columns, namespace, lost)

    def __reduce__(self) -> tuple[object, ...]:
        absent = self.absent
        carried = {n: v for n, v in self.namespace.items() if n in absent and pickles(v)}
        return Encoder.restored, (
            self.text,
            self.treatment,
            self.columns,
            self.described,
            absent,
            carried,
        )

    def __deepcopy__(self, memo: dict[int, object]) -> "Encoder":
        return self

    @cached_property
    def formula(self) -> Formula:
        return parse(self.text, self.treatment)

    @cached_property
    def infos(self) -> dict[str, patsy.DesignInfo]:
        formula = self.formula
        outside = callers_names() if self._lost else {}
        if lost := [name for name in self._lost if name not in outside]:
            raise FormulaError(
                f"The formula uses {listing(lost)}, which could not be stored with the fit. "
                "Define it again where you make this call."
            )
        environment = patsy.EvalEnvironment([self.namespace, {n: outside[n] for n in self._lost}])

        # patsy codes a factor against its reference only where the term without it
        # is present, so the varying part is coded beside such terms.
        treatment: list[Codes] = [(formula.treatment,)] if formula.treatment else []
        without = [tuple(c for c in term if c != formula.treatment) for term in formula.varying]
        wanted = {
            "outcome": ([(formula.outcome,)], []),
            "shared": (formula.shared, formula.varying),
            "varying": (formula.varying, [(), *formula.shared, *without]),
            "membership": (formula.membership, []),
            "treatment": (treatment, [()]),
        }
        lists = [
            list(dict.fromkeys(map(as_term, (*terms, *beside))))
            for terms, beside in wanted.values()
        ]
        frame = Frame(self.columns, check=True)
        with patsy_errors():
            infos = patsy.design_matrix_builders(
                lists, lambda: iter([frame]), environment, _KEEP_ROWS
            )
        return {
            part: info.subset([term.name() for term in info.terms if term in chosen])
            for (part, (terms, _)), info in zip(wanted.items(), infos, strict=True)
            for chosen in [set(map(as_term, terms))]
        }

    def names(self, part: str) -> list[str]:
        return list(self.infos[part].column_names)

    def variables(self, *parts: str) -> list[str]:
        """The columns that these parts read; "effect" is whatever the treatment modifies."""
        formula = self.formula
        terms = {
            "outcome": [(formula.outcome,)],
            "treatment": [(formula.treatment,)] if formula.treatment else [],
            "shared": formula.shared,
            "varying": formula.varying,
            "membership": formula.membership,
            "effect": self._effect_terms,
        }
        codes = [code for part in parts for term in terms[part] for code in term]
        names = dict.fromkeys(name for code in codes for name in usage(code).values)
        return [name for name in names if name in self.columns]

    @property
    def baseline_variables(self) -> list[str]:
        """The columns that are neither the outcome nor the treatment."""
        others = self.variables("outcome", "treatment")
        return [n for n in self.variables("shared", "varying", "membership") if n not in others]

    def baseline(self, frame: Mapping[str, Column], rows: int) -> tuple[np.ndarray, list[str]]:
        return baseline_matrix(self.baseline_variables, self.columns, frame, rows)

    def matrix(self, part: str, frame: Frame, rows: int) -> np.ndarray:
        if part == "effect":
            return self._effects(frame, rows)
        if part == "baseline":
            return self.baseline(frame, rows)[0]
        return _build(self.infos[part], frame, rows)

    def encode(self, data: Data, parts: list[str], labels: tuple[str, ...] = ()) -> NewRows:
        """Code new rows. ``labels`` are further columns that must be present, such as ids."""
        table = Table(data)
        set_by_contrast = self.variables("treatment")
        needed = self.variables(*(part for part in parts if part not in ("effect", "baseline")))
        needed += self.baseline_variables if "baseline" in parts else []
        if "effect" in parts:
            needed += [name for name in self.variables("effect") if name not in set_by_contrast]
        columns = {name: table[name] for name in dict.fromkeys(needed)}
        extra: dict[str, pd.Series] = {name: read_label(name, name, table) for name in labels}
        complete = np.ones(len(table), bool)
        for values in (*columns.values(), *extra.values()):
            complete &= ~missing_rows(values)
        rows = np.flatnonzero(complete)
        frame = Frame({n: self._conform(n, take(v, rows)) for n, v in columns.items()})

        matrices = {part: self.matrix(part, frame, len(rows)) for part in parts}
        defined = np.ones(len(rows), bool)
        for matrix in matrices.values():
            if np.isinf(matrix).any():
                raise DataError(
                    f"The new rows give infinite values in a term of {listing(needed)}; "
                    "mend them or mark them missing."
                )
            defined &= ~np.isnan(matrix).any(axis=tuple(range(1, matrix.ndim)))
        rows = rows[defined]
        return NewRows(
            table.index,
            rows,
            {part: matrix[defined] for part, matrix in matrices.items()},
            {name: take(values, rows) for name, values in extra.items()},
        )

    def _conform(self, name: str, values: Column) -> Column:
        fitted = self.columns[name]
        if values.ndim > 1 or not len(values):
            return values
        if is_categorical(fitted):
            refuse_unseen(name, values, fitted.cat.categories)
            return pd.Series(pd.Categorical(np.asarray(values, object), dtype=fitted.dtype))
        if is_categorical(values):
            values = pd.Series(np.asarray(values))
        if fitted.dtype.kind in "iuf" and values.dtype.kind not in "iufb":
            odd = values[pd.to_numeric(values, errors="coerce").isna()]
            raise DataError(
                f"{name!r} held numbers in the fit, but here it holds "
                f"{listing((odd if len(odd) else values).unique())}. Convert it to numbers."
            )
        return (
            values.astype(float) if fitted.dtype.kind in "iuf" and values.dtype == bool else values
        )

    @cached_property
    def _effect_terms(self) -> list[Codes]:
        formula = self.formula
        if formula.treatment is None:
            return []
        moved = set(usage(formula.treatment).values) & set(self.columns)
        return [
            term
            for term in (*formula.shared, *formula.varying)
            if any(c == formula.treatment or moved & set(usage(c).values) for c in term)
        ]

    @cached_property
    def contrasts(self) -> tuple[str | None, list[Contrast]]:
        """The reference level, if there are levels, and each comparison with it."""
        code = self.formula.treatment
        if code is None:
            return None, []
        info = self.infos["treatment"].factor_infos[Factor(code)]
        with patsy_errors():
            values = np.asarray(unboxed(Factor(code).eval(info.state, Frame(self.columns))))
        names = self.variables("treatment")
        raw = names[0] if len(names) == 1 and self.columns[names[0]].ndim == 1 else None

        def at(level: object, row: int) -> Setting:
            return Setting(
                {n: take(self.columns[n], np.array([row])) for n in names}, {code: level}
            )

        def seen(level: object) -> Setting:
            return at(level, int(np.argmax(values.ravel() == level)))

        if info.type == "categorical":
            coding = next(iter(self.infos["treatment"].term_codings.values()))[0]
            weights = np.abs(coding.contrast_matrices[Factor(code)].matrix).sum(axis=1)
            control = info.categories[int(np.argmin(weights))]
            others = [level for level in info.categories if level != control]
            return str(control), [Contrast(str(v), seen(v), seen(control)) for v in others]

        if info.num_columns == 1:
            values = values.ravel().astype(float)
            low, high = values.min(), values.max()
            if np.isin(values, (low, high)).all():
                return None, [Contrast(code, seen(high), seen(low))]
            if usage(code).column is None or raw is None:
                middle = int(np.argmin(np.abs(values - values.mean())))
                return None, [Contrast(code, at(high, middle), at(low, middle), high - low)]
        if raw is None or self.columns[raw].dtype.kind not in "iuf":
            raise FormulaError(
                f"The treatment {code!r} has several columns; give the arm as one column of labels."
            )
        # The slope at the mean dose, which also serves terms such as I(dose**2).
        mean, step = self.columns[raw].mean(), 1e-3 * self.columns[raw].std()
        up, down = (Setting({raw: pd.Series([mean + s])}, {}) for s in (step, -step))
        return None, [Contrast(raw, up, down, (mean + step) - (mean - step))]

    def _effects(self, frame: Frame, rows: int) -> np.ndarray:
        """What each contrast changes: rows x contrasts x (shared, varying) columns."""
        names = self.names("shared") + self.names("varying")
        contrasts = self.contrasts[1]
        effects = np.zeros((rows, max(len(contrasts), 1), len(names)))
        if not contrasts:
            effects[:, 0, names.index("Intercept")] = 1
            return effects
        terms, offset = set(map(as_term, self._effect_terms)), 0
        for part in ("shared", "varying"):
            whole = self.infos[part]
            info = whole.subset([term.name() for term in whole.terms if term in terms])
            at = [offset + whole.column_name_indexes[name] for name in info.column_names]
            offset += len(whole.column_names)
            for c, contrast in enumerate(contrasts if at else []):
                treated, control = (
                    _build(info, self._set(frame, rows, setting), rows)
                    for setting in (contrast.treated, contrast.control)
                )
                effects[:, c, at] = (treated - control) / contrast.distance
        return effects

    def _set(self, frame: Frame, rows: int, setting: Setting) -> Frame:
        first = np.zeros(rows, int)
        columns = {
            name: one[first]
            if isinstance(one, np.ndarray)
            else one.iloc[first].reset_index(drop=True)
            for name, one in setting.columns.items()
        }
        factors = {}
        for code, level in setting.factors.items():
            levels = self.infos["treatment"].factor_infos[Factor(code)].categories
            factors[code] = (
                np.full(rows, level)
                if levels is None
                else pd.Categorical.from_codes(first + levels.index(level), list(levels))
            )
        return Frame({**frame, **columns}, factors)


def _build(info: patsy.DesignInfo, frame: Frame, rows: int) -> np.ndarray:
    if not info.factor_infos or not rows:
        return np.ones((rows, len(info.column_names)))
    try:
        with patsy_errors():
            matrix = np.asarray(patsy.build_design_matrices([info], frame, NA_action=_KEEP_ROWS)[0])
    except FormulaError:
        for factor, known in info.factor_infos.items():
            if known.type == "categorical":
                values = unboxed(factor.eval(known.state, frame))
                refuse_unseen(usage(factor.code).column or factor.code, values, known.categories)
        raise
    if len(matrix) != rows:
        raise FormulaError(f"The terms {listing(info.term_names)} do not give one value a row.")
    return matrix
