"""One factor of a formula, evaluated so that a row's value depends on that row alone."""

import ast
import builtins
import copy
import operator
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
import patsy.builtins

from ...errors import DataError, FormulaError, InputError
from ..columns.levels import check_values
from ..columns.table import Column, pick, same_values
from .parts import usage
from .spelling import RANDOM_EFFECTS
from .survival import surv

# More columns than any part may have.
MOST_DF = 5000
_QUOTE = "function Q"


BUILT_IN = {name: getattr(patsy.builtins, name) for name in patsy.builtins.__all__} | {"Surv": surv}
_ARITHMETIC = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Pow: operator.pow,
}
# These are evaluated a part at a time. Anything else, such as a lambda, is evaluated whole.
_COMPOSITE = (
    ast.BinOp,
    ast.UnaryOp,
    ast.Compare,
    ast.Attribute,
    ast.Subscript,
    ast.List,
    ast.Tuple,
)


def unboxed(value: Column) -> Column:
    """The data inside C(...), or the value itself."""
    return value.data if hasattr(value, "contrast") and hasattr(value, "levels") else value


def undefined(value: Column) -> np.ndarray:
    """The rows in which a factor has no value."""
    absent = np.asarray(pd.isna(unboxed(value)))
    return np.asarray(absent.any(axis=1)) if absent.ndim > 1 else absent


class Expression:
    """It remembers what it computed from the fitted rows, such as a mean or a spline's knots.

    ``literal`` leaves operators with Python's meaning, which the fits of format 1 gave them.
    """

    def __init__(
        self, code: str, namespace: dict[str, object], fitted: Mapping[str, Column], literal: bool
    ) -> None:
        self.code = code
        self.literal = literal
        self.variables = [name for name in usage(code).values if name in fitted]
        self._root = ast.parse(code.strip(), mode="eval").body
        self._names = BUILT_IN | namespace
        self._fitted = {name: fitted[name] for name in self.variables}
        self._constants: dict[ast.AST, object] = {}
        self._transforms: dict[ast.AST, _Remembered] = {}
        self._learning = True
        self.fitted_value = self(self._fitted)
        self._learning = False

    def __call__(self, columns: Mapping[str, Column]) -> Column:
        scope = self._names | {name: columns[name] for name in self.variables if name in columns}
        # A column called Q must not hide the function, which ``_call`` finds under this name.
        scope[_QUOTE] = scope.copy().__getitem__
        if "Q" not in self.variables:
            scope["Q"] = scope[_QUOTE]
        try:
            with np.errstate(all="ignore"):
                return self._value(self._root, scope)
        except InputError:
            raise
        except Exception as error:  # The user's own code runs here, and may raise anything.
            for name in self.variables:
                if name in columns:
                    check_values(name, name, columns[name], False)
            raise FormulaError(f"Cannot evaluate the term {self.code!r}: {error}") from None

    @cached_property
    def is_rowwise(self) -> bool:
        """Whether some of the fitted rows, taken alone, keep the values that they had."""
        if usage(self.code).column is not None or not self.variables:
            return True
        whole = np.asarray(unboxed(self.fitted_value))
        spaced = np.linspace(0, len(whole) - 1, min(len(whole), 300)).astype(int)
        ranked = spaced[np.argsort(pd.factorize(whole[spaced].reshape(len(spaced), -1)[:, 0])[0])]
        third = max(len(ranked) // 3, 1)
        for rows in (spaced[-1:], spaced[::-2], ranked[:third], ranked[-third:]):
            try:
                part = self({name: pick(values, rows) for name, values in self._fitted.items()})
            except InputError:
                return False
            if not same_values(np.asarray(unboxed(part)), whole[rows]):
                return False
        return True

    def require_rowwise(self, columns: Mapping[str, Column]) -> None:
        """Refuse other rows than the fitted ones, if their values would depend on each other."""
        given = [(columns.get(name), values) for name, values in self._fitted.items()]
        if not self.is_rowwise and not all(same_values(*pair) for pair in given):
            raise FormulaError(
                f"A patient's value of {self.code!r} depends on who else is in the data, so it "
                "cannot be computed for other rows. Use a term that the fit can remember: "
                "center(x), standardize(x), bs(x, 4), cr(x, 4), I(x - x.mean()), or pd.cut with "
                "its bins written out. Or make it a column of the data."
            )

    def _value(self, node: ast.expr, scope: dict[str, object]) -> Column:
        if node in self._constants:
            return self._constants[node]
        if isinstance(node, ast.Name) and node.id in scope:
            return scope[node.id]
        if isinstance(node, ast.Call):
            value = self._call(node, scope)
        elif isinstance(node, ast.BinOp) and not self.literal:
            value = self._operate(
                node, self._value(node.left, scope), self._value(node.right, scope)
            )
        else:
            value = self._generic(node, scope)
        if (
            self._learning
            and isinstance(node, (ast.Call, ast.Subscript))
            and self._is_summary(node, value)
        ):
            self._constants[node] = value
        return value

    def _is_summary(self, node: ast.expr, value: object) -> bool:
        if (
            not self._fitted
            or ast.unparse(node).startswith("len(")
            or ".shape" in ast.unparse(node)
        ):
            return False
        if isinstance(value, (np.ndarray, pd.Series, pd.Index, list)):
            return np.ndim(value) == 0 or len(value) != len(next(iter(self._fitted.values())))
        return isinstance(value, dict) or bool(pd.api.types.is_scalar(value))

    def _generic(self, node: ast.expr, scope: dict[str, object]) -> Column:
        if not isinstance(node, _COMPOSITE):
            return _run(node, scope)
        parts: dict[str, object] = {}

        def named(child: object) -> object:
            if isinstance(child, list):
                return [named(item) for item in child]
            if not isinstance(child, ast.expr) or isinstance(child, ast.Starred):
                return child
            name = f"part {len(parts)}"
            parts[name] = self._value(child, scope)
            return ast.Name(name, ast.Load())

        outline = copy.copy(node)
        for field, child in ast.iter_fields(node):
            setattr(outline, field, named(child))
        return _run(outline, scope | parts)

    def _function(self, node: ast.expr, scope: dict[str, object]) -> Column:
        """A name that is called is a function, even if a column has it too."""
        if isinstance(node, ast.Name) and node.id in self._names:
            return scope[_QUOTE] if node.id == "Q" else self._names[node.id]
        return self._value(node, scope)

    def _call(self, node: ast.Call, scope: dict[str, object]) -> Column:
        function = self._function(node.func, scope)
        args = []
        options: dict[str, Column] = {}
        for arg in node.args:
            args += (
                list(self._value(arg.value, scope))
                if isinstance(arg, ast.Starred)
                else [self._value(arg, scope)]
            )
        for option in node.keywords:
            value = self._value(option.value, scope)
            options |= {option.arg: value} if option.arg else value
        if kind := getattr(function, "__patsy_stateful_transform__", None):
            if self._learning:
                self._transforms[node] = _Remembered(kind(), args, options, self.code)
            return self._transforms[node](args, options)
        if isinstance(function, np.ufunc) and not self.literal:
            return _without_overflow(partial(function, **options), args)
        return function(*args, **options)

    def _operate(self, node: ast.BinOp, left: Column, right: Column) -> Column:
        if (
            self._learning
            and isinstance(node.op, ast.BitXor)
            and not (_is_flag(left) and _is_flag(right))
        ):
            power = ast.unparse(ast.BinOp(node.left, ast.Pow(), node.right))
            raise FormulaError(
                f"In {self.code!r}, ^ is Python's exclusive or. A power is written I({power})."
            )
        if (
            self._learning
            and isinstance(node.op, ast.BitOr)
            and node is self._root
            and not (_is_flag(left) and _is_flag(right))
        ):
            raise FormulaError(f"({self.code}) is no term here. {RANDOM_EFFECTS}")
        if (operation := _ARITHMETIC.get(type(node.op))) is None:
            outline = ast.BinOp(ast.Name("a", ast.Load()), node.op, ast.Name("b", ast.Load()))
            return _run(outline, {"a": left, "b": right})
        if operation in (operator.add, operator.sub) and _kind(left) == _kind(right) == "b":
            # NumPy would give their "or", where a count is meant.
            left = 1 * left
        return _without_overflow(operation, [left, right])


def _run(node: ast.expr, scope: dict[str, object]) -> Column:
    code = compile(ast.fix_missing_locations(ast.Expression(node)), "<formula>", "eval")
    return eval(code, {"__builtins__": builtins, **scope})


def _kind(value: Column) -> str:
    return getattr(getattr(value, "dtype", None), "kind", "")


def _is_flag(value: Column) -> bool:
    return _kind(value) in ("b", "i") and np.ndim(value) > 0 and bool(np.isin(value, (0, 1)).all())


def _without_overflow(operation: Callable[..., Column], args: list[Column]) -> Column:
    """In floating point, wherever whole numbers would wrap around or refuse a negative power."""
    if not any(_kind(arg) == "i" for arg in args):
        return operation(*args)
    real = [arg.astype(float) if _kind(arg) == "i" else arg for arg in args]
    try:
        exact = operation(*args)
    except (ValueError, OverflowError):
        return operation(*real)
    if _kind(exact) == "i":
        with suppress(TypeError):
            if (np.abs(rounded := operation(*real)) >= 2.0**63).any():
                return rounded
    return exact


class _Remembered:
    """One of patsy's stateful transforms, which a row without a value does not spoil."""

    def __init__(
        self, transform: Any, args: list[Column], options: dict[str, Column], code: str
    ) -> None:
        self.transform = transform
        sizes = [size for size in (options.get("df"), *args[1:2]) if isinstance(size, int)]
        if max(sizes, default=0) > MOST_DF:
            raise DataError(f"{code!r} has {max(sizes)} columns, past the limit of {MOST_DF}.")
        known = self._only(args, ~self._gaps(args))
        transform.memorize_chunk(*known, **options)
        transform.memorize_finish()

    def __call__(self, args: list[Column], options: dict[str, Column]) -> Column:
        usable = ~self._gaps(args)
        try:
            found = self.transform.transform(*self._only(args, usable), **options)
        except NotImplementedError:
            # A B-spline has no value beyond its outer knots.
            usable &= self._in_range(args, options, usable)
            if not usable.any():
                return np.full((len(usable), 1), np.nan)
            found = self.transform.transform(*self._only(args, usable), **options)
        if usable.all():
            return found
        full = np.full((len(usable), *np.shape(found)[1:]), np.nan)
        full[usable] = found
        return full

    def _in_range(
        self, args: list[Column], options: dict[str, Column], usable: np.ndarray
    ) -> np.ndarray:
        values = np.asarray(args[0], float).ravel()

        def works(value: float) -> bool:
            try:
                self.transform.transform(np.array([value]), *args[1:], **options)
            except NotImplementedError:
                return False
            return True

        distinct = np.unique(values[usable])
        low, high = (
            next((v for v in side if works(v)), np.nan) for side in (distinct, distinct[::-1])
        )
        return (values >= low) & (values <= high)

    @staticmethod
    def _gaps(args: list[Column]) -> np.ndarray:
        return np.atleast_1d(undefined(args[0]))

    @staticmethod
    def _only(args: list[Column], rows: np.ndarray) -> list[Column]:
        if rows.all():
            return args
        return [np.asarray(a)[rows] if np.shape(a)[:1] == rows.shape else a for a in args]
