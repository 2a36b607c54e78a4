"""The coding that a formula learns from the fitted rows, and applies to any rows."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd
import patsy
import patsy.builtins

from .._notes import doubt, listing, warn
from ..errors import DataError, DataWarning, FormulaError
from .columns.levels import as_text, refuse_unseen
from .columns.readings import Reading, on_every_row
from .columns.table import Column, Data, Table, is_categorical, missing_rows, pick, take
from .covariates.baseline import baseline_matrix
from .covariates.candidates import Source, sources_of
from .covariates.filling import Filling
from .formula.expression import Expression, unboxed
from .formula.factors import Factor, Frame, callers_names, levels_of, undefined_factors
from .formula.namespace import Described, describe, pickles, restore
from .formula.parts import Codes, Formula, TreatmentName, parse, usage
from .formula.terms import build_matrix, code_parts, with_terms
from .outcome.coding import read_outcome
from .treatment.effect import Blend, Treatment, TreatmentValue, read_treatment
from .units.subjects import read_label


@dataclass(frozen=True)
class NewRows:
    """The matrices of the complete rows, and where those rows stand in the data."""

    index: pd.Index
    rows: np.ndarray
    parts: dict[str, np.ndarray]
    labels: dict[str, pd.Series]

    @property
    def outcome(self) -> np.ndarray:
        return self.parts["outcome"]


@dataclass(frozen=True)
class Rules:
    """What was decided about the fitted rows, and holds for any others."""

    family: str = "gaussian"
    # A binomial or ordinal outcome's levels, in order; under survival, the events' statuses.
    levels: list[Hashable] | None = None
    # The treatment's control level, if it has levels, and its columns, if it has several.
    control: object = None
    sources: list[str] | None = None
    filling: Filling | None = None
    # The random effects' formula, with repeated measures.
    random: str | None = None
    # Whether the formula is read as it was in format 1.
    literal: bool = False
    # Whether the third part lists candidates for a search, and is no model of membership.
    searched: bool = False
    readings: dict[str, Reading] = field(default_factory=dict)
    # The patients' column, and those whose one value for a patient holds on all their rows.
    patient: str | None = None
    per_patient: list[str] = field(default_factory=list)
    # The membership terms that a selection kept, beside the intercept; None without a selection.
    kept: list[Codes] | None = None

    def read(self, columns: dict[str, Column], patient: np.ndarray | None) -> dict[str, Column]:
        """The user's columns as the formula takes them. ``patient`` numbers the rows'."""
        columns = dict(columns)
        for name in columns:
            reading = self.readings.get(name)
            if patient is not None and name in self.per_patient:
                # A tick on one visit must reach the others before their blanks become a no.
                before = replace(reading, unticked=None)(columns[name]) if reading else None
                columns[name] = on_every_row(columns[name] if before is None else before, patient)
            if reading:
                columns[name] = reading(columns[name])
        return columns


class Encoder:
    def __init__(
        self,
        text: str,
        treatment: TreatmentName,
        columns: dict[str, Column],
        namespace: dict[str, object],
        rules: Rules,
        lost: Sequence[str] = (),
    ) -> None:
        self.text = text
        self.treatment = treatment
        self.rules = rules
        self.columns = columns
        self.namespace = namespace
        self._expressions: dict[str, Expression] = {}
        # Names that a saved or pickled fit could not carry along.
        self._lost = lost

    @property
    def sources(self) -> list[str]:
        """The columns that are the treatment."""
        return self.rules.sources or ([self.source] if self.source else [])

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
        treatment: TreatmentName,
        columns: dict[str, Column],
        described: Described,
        absent: list[str],
        rules: Rules,
        carried: dict[str, object] | None = None,
    ) -> "Encoder":
        namespace = restore(described) | (carried or {})
        lost = [name for name in (*absent, *described) if name not in namespace]
        return cls(text, treatment, columns, namespace, rules, lost)

    def __reduce__(self) -> tuple[object, ...]:
        absent = self.absent
        carried = {n: v for n, v in self.namespace.items() if n in absent and pickles(v)}
        return Encoder.restored, (
            self.text,
            self.treatment,
            self.columns,
            self.described,
            absent,
            self.rules,
            carried,
        )

    def __deepcopy__(self, memo: dict[int, object]) -> "Encoder":
        return self

    @cached_property
    def formula(self) -> Formula:
        formula = parse(self.text, self.treatment, strict=False, random=self.rules.random)
        if self.rules.family in ("ordinal", "survival") and () not in (
            *formula.shared,
            *formula.varying,
        ):
            # The first cut, or the baseline's level, which is free whatever the formula says.
            formula = replace(formula, shared=((), *formula.shared))
        return self.rules.filling.extend(formula) if self.rules.filling else formula

    def expression(self, code: str) -> Expression:
        if code not in self._expressions:
            used = usage(code)
            lost = [name for name in self._lost if name in (*used.values, *used.functions)]
            outside = callers_names() if lost else {}
            if gone := [name for name in lost if name not in outside]:
                raise FormulaError(
                    f"The formula uses {listing(gone)}, which could not be stored with the fit. "
                    "Define it again where you make this call."
                )
            namespace = self.namespace | {name: outside[name] for name in lost}
            self._expressions[code] = Expression(code, namespace, self.columns, self.rules.literal)
        return self._expressions[code]

    def evaluate(self, code: str, columns: Mapping[str, Column]) -> Column:
        """A factor's value. The arms are always coded against the control."""
        expression = self.expression(code)
        if columns is not self.columns:
            expression.require_rowwise(columns)
        value = expression.fitted_value if columns is self.columns else expression(columns)
        if code != self.formula.treatment or self._arm_levels is None:
            return value
        return patsy.builtins.C(unboxed(value), levels=self._arm_levels)

    @cached_property
    def _arm_levels(self) -> list[Hashable] | None:
        if self.rules.control is None:
            return None
        value = self.expression(str(self.formula.treatment)).fitted_value
        levels = levels_of(value) or np.unique(value).tolist()
        return sorted(levels, key=lambda level: bool(level != self.rules.control))

    @cached_property
    def fitted(self) -> Frame:
        return Frame(self.evaluate, self.columns, len(next(iter(self.columns.values()))))

    @cached_property
    def infos(self) -> dict[str, patsy.DesignInfo]:
        return code_parts(self.coded, self.fitted, self.rules.literal)

    @property
    def coded(self) -> Formula:
        """The formula whose terms become columns."""
        return replace(self.formula, membership=((),) if self.rules.searched else self.kept_terms)

    @property
    def kept_terms(self) -> tuple[Codes, ...]:
        """The third part's terms, less any that a selection dropped."""
        return self.formula.membership if self.rules.kept is None else ((), *self.rules.kept)

    def keeping(self, terms: list[Codes] | None) -> "Encoder":
        rules = replace(self.rules, kept=terms)
        return Encoder(self.text, self.treatment, self.columns, self.namespace, rules, self._lost)

    @property
    def membership_slices(self) -> dict[Codes, slice]:
        """Where each term's columns stand."""
        slices = self.infos["membership"].term_slices
        return {tuple(factor.code for factor in term.factors): at for term, at in slices.items()}

    @property
    def source(self) -> str | None:
        """The column that is the treatment. Others in its factor, as in mg/wt, are covariates."""
        names = [n for n in usage(self.formula.treatment or "1").values if n in self.columns]
        return str(self.treatment) if self.treatment in names else next(iter(names), None)

    @cached_property
    def effects(self) -> Treatment | None:
        if self.formula.treatment is None:
            return None
        return read_treatment(
            self.formula,
            self.fitted,
            self.infos["treatment"],
            self.source,
            self.rules.control,
            self.rules.literal,
        )

    def was_missing(self, name: str) -> np.ndarray:
        """The fitted rows in which a column was filled."""
        marks = self.rules.filling.marks if self.rules.filling else {}
        own = [np.asarray(self.columns[mark]) > 0 for mark, of in marks.items() if of == name]
        return own[0] if own else np.zeros(self.fitted.rows, bool)

    def names(self, part: str) -> list[str]:
        return list(self.infos[part].column_names)

    def _codes(self, *parts: str) -> list[str]:
        formula = self.formula
        terms = {
            "outcome": [(formula.outcome,)],
            "treatment": [(formula.treatment,)] if formula.treatment else [],
            "shared": formula.shared,
            "varying": formula.varying,
            "membership": self.kept_terms,
            "random": formula.random,
            "candidates": formula.membership,
        }
        return list(
            dict.fromkeys(code for part in parts for term in terms.get(part, ()) for code in term)
        )

    def variables(self, *parts: str) -> list[str]:
        """The columns that these parts read."""
        return self._read_by(self._codes(*parts))

    def _read_by(self, codes: Iterable[str]) -> list[str]:
        names = dict.fromkeys(name for code in codes for name in usage(code).values)
        return [name for name in names if name in self.columns]

    def _effect_terms(self, effects: Treatment) -> list[Codes]:
        formula = self.formula
        return [
            term
            for term in (*formula.shared, *formula.varying)
            if any(
                c == formula.treatment or set(effects.sources) & set(usage(c).values) for c in term
            )
        ]

    @property
    def baseline_variables(self) -> list[str]:
        """The columns that are neither the outcome nor the treatment."""
        others = [*self.variables("outcome"), *self.sources]
        return [n for n in self.variables("shared", "varying", "candidates") if n not in others]

    def baseline(self, frame: Mapping[str, Column], rows: int) -> tuple[np.ndarray, list[str]]:
        return baseline_matrix(self.baseline_variables, self.columns, frame, rows)

    @cached_property
    def candidates(self) -> list[Source]:
        """The third part's factors as numbers, for a search among them."""
        marks = self.rules.filling.marks if self.rules.filling else {}
        return sources_of(self._codes("membership"), self.fitted, marks)

    def matrix(self, part: str, frame: Frame) -> np.ndarray:
        """A part's columns. "effect" is rows x contrasts x (shared, varying) columns."""
        effects = self.effects if part in ("effect", "untreated", "treatment") else None
        if part == "outcome":
            code = self.formula.outcome
            rules = self.rules
            return read_outcome(code, frame.value(code), frame.rows, rules.family, rules.levels)
        if part == "baseline":
            return self.baseline(frame.columns, frame.rows)[0]
        if part == "adjusting":
            names = [n for n in self.baseline_variables if n not in self.variables("candidates")]
            return baseline_matrix(names, self.columns, frame.columns, frame.rows)[0]
        if part == "candidates":
            return np.column_stack([source.read(frame) for source in self.candidates])
        if part == "effect":
            return self._changes(frame, effects)
        if part == "untreated":
            return self._blended(
                frame, effects.control if effects else [(1.0, TreatmentValue({}))], None
            )
        if effects and effects.indicators:
            return effects.indicators(frame)
        return build_matrix(self.infos[part], frame)

    def _changes(self, frame: Frame, effects: Treatment | None) -> np.ndarray:
        if effects is None:
            names = np.array(self.names("shared") + self.names("varying"))
            return np.tile(1.0 * (names == "Intercept"), (frame.rows, 1, 1))
        terms = self._effect_terms(effects)
        control = self._blended(frame, effects.control, terms)
        changes = []
        for blend in effects.arms.values():
            step: float | np.ndarray
            if isinstance(effects.per, str):
                up, down = (
                    self._set(frame, each[0][1]).value(effects.per)
                    for each in (blend, effects.control)
                )
                step = (np.asarray(up) - np.asarray(down)).reshape(-1, 1)
            else:
                step = effects.per
            with np.errstate(all="ignore"):
                changes.append((self._blended(frame, blend, terms) - control) / step)
        return np.stack(changes, axis=1)

    def _blended(self, frame: Frame, blend: Blend, terms: list[Codes] | None) -> np.ndarray:
        """The shared and varying columns under a treatment; zero outside any given terms."""
        parts = []
        for whole in (self.infos["shared"], self.infos["varying"]):
            info = whole if terms is None else with_terms(whole, terms)
            parts.append(np.zeros((frame.rows, len(whole.column_names))))
            at = [whole.column_name_indexes[name] for name in info.column_names]
            for weight, setting in blend if at else []:
                parts[-1][:, at] += weight * build_matrix(info, self._set(frame, setting))
        return np.hstack(parts)

    def _set(self, frame: Frame, setting: TreatmentValue) -> Frame:
        first = np.zeros(frame.rows, int)
        columns = {**frame.columns, **{n: pick(one, first) for n, one in setting.columns.items()}}
        factors = {}
        for code, level in setting.factors.items():
            levels = self.infos["treatment"].factor_infos[Factor(code)].categories
            factors[code] = (
                np.full(frame.rows, level)
                if levels is None
                else pd.Categorical.from_codes(first + levels.index(level), list(levels))
            )
        return Frame(self.evaluate, columns, frame.rows, factors)

    def with_values(self, values: Mapping[str, object]) -> Frame:
        """The fitted rows, with these variables set alike for all."""
        rows = self.fitted.rows
        columns = dict(self.columns)
        for name, value in values.items():
            columns[name] = pick(self._conform(name, pd.Series([value])), np.zeros(rows, int))
        return Frame(self.evaluate, columns, rows)

    def encode(self, data: Data, parts: list[str], labels: tuple[str, ...] = ()) -> NewRows:
        """Code new rows. ``labels`` are further columns that must be present, such as ids."""
        table = Table(data)
        codes = self._codes(*parts)
        needed = self._read_by(codes) + (
            self.baseline_variables if {"baseline", "adjusting"} & set(parts) else []
        )
        if {"effect", "untreated"} & set(parts) and (effects := self.effects):
            terms = self._effect_terms(effects)
            moved = (
                self._codes("shared", "varying")
                if "untreated" in parts
                else [c for t in terms for c in t]
            )
            if not isinstance(effects.per, str):
                moved = [
                    code for code in moved if code != self.formula.treatment or effects.indicators
                ]
            needed += [name for name in self._read_by(moved) if name not in effects.sources]
            codes += [c for c in moved if not set(usage(c).values) & set(effects.sources)]
        elif "untreated" in parts:
            needed += self.variables("shared", "varying")
        columns = self._read_new(table, needed)
        extra: dict[str, pd.Series] = {name: read_label(name, name, table) for name in labels}
        complete = np.ones(len(table), bool)
        for name, values in (*columns.items(), *extra.items()):
            if name not in usage(self.formula.outcome).minds_gaps:
                complete &= ~missing_rows(values)
        rows = np.flatnonzero(complete)
        kept = {name: self._conform(name, take(values, rows)) for name, values in columns.items()}
        frame = Frame(self.evaluate, kept, len(rows))
        if undefined := undefined_factors(frame, codes if len(rows) else []):
            defined = np.flatnonzero(~np.any(list(undefined.values()), axis=0))
            text = (
                f"{listing(undefined)} has no value in {len(rows) - len(defined)} of these rows "
                "(as beyond a spline's fitted range), whose predictions are NaN."
            )
            warn([doubt(DataWarning, text)])
            rows = rows[defined]
            frame = Frame(self.evaluate, {n: pick(v, defined) for n, v in kept.items()}, len(rows))
        if not len(rows):
            # The fitted rows give the matrices their widths.
            frame = self.fitted

        matrices = {part: self.matrix(part, frame)[: len(rows)] for part in parts}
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

    def _read_new(self, table: Table, names: list[str]) -> dict[str, Column]:
        rules = self.rules
        patient = None
        marks = rules.filling.marks if rules.filling else {}
        if rules.patient is not None and rules.patient in table:
            patient = table[rules.patient].factorize()[0]
        own = dict.fromkeys(marks.get(name, name) for name in names)
        columns = rules.read({name: table[name] for name in own}, patient)
        return {n: rules.filling.read(n, columns) for n in names} if rules.filling else columns

    def _conform(self, name: str, values: Column) -> Column:
        fitted = self.columns[name]
        if values.ndim > 1 or not len(values):
            return values
        if is_categorical(fitted):
            # One reader gives a label as bytes, and another as text.
            spelt = {as_text(v): v for v in fitted.cat.categories if isinstance(v, (str, bytes))}
            labels = [v for v in values.unique() if isinstance(v, (str, bytes))]
            if other := {v: spelt[as_text(v)] for v in labels if spelt.get(as_text(v), v) != v}:
                values = values.astype(object).map(lambda value: other.get(value, value))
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
