"""What a plan's formula may hold. A formula is Python, so only a few forms are let through."""

import ast
from collections.abc import Iterator

from ...design.formula.parts import usage
from ...errors import FormulaError

FUNCTIONS = ("I", "C", "Q", "Surv", "Treatment", "center", "standardize", "bs", "cr", "abs")
NUMPY_FUNCTIONS = ("log", "log2", "log10", "log1p", "exp", "sqrt", "abs", "minimum", "maximum")
HIGHEST_POWER = 10
_ALLOWED = (
    "A plan runs no code. Its terms may hold columns, numbers, arithmetic, comparisons, & | ~, "
    f"x.isin([...]), {', '.join(FUNCTIONS)} and np.{', np.'.join(NUMPY_FUNCTIONS)}."
)
_OPERATORS = (ast.Add, ast.Sub, ast.Mult, ast.Div, ast.BitAnd, ast.BitOr)
# Those of Surv, C, Treatment and the splines.
_KEYWORDS = (
    "time", "event", "censored", "cause", "levels", "reference", "df", "knots", "degree",
    "constraints",
)  # fmt: skip


def columns_of(code: str) -> list[str]:
    """The columns that a factor uses. One that could do more than compute is refused."""
    names = usage(code).values
    if not _is_term(ast.parse(code.strip(), mode="eval").body):
        raise FormulaError(f"The term {code!r} is not allowed. {_ALLOWED}")
    return [name for name in names if name != "np"]


def compared_texts(code: str) -> Iterator[tuple[str, str]]:
    """Each column that the factor compares with a text, and that text."""
    for node in ast.walk(ast.parse(code.strip(), mode="eval")):
        match node:
            case ast.Compare(left=column, ops=[ast.Eq() | ast.NotEq()], comparators=values):
                pass
            case ast.Call(func=ast.Attribute(value=column, attr="isin"), args=[listed]):
                values = getattr(listed, "elts", [])
            case _:
                continue
        if name := usage(ast.unparse(column)).column:
            texts = (getattr(each, "value", None) for each in values)
            yield from ((name, text) for text in texts if isinstance(text, str))


def _is_term(node: ast.expr) -> bool:
    """Whether it is a column, or is computed from columns."""
    match node:
        case ast.Name(id=name):
            return name != "np"
        case ast.UnaryOp(operand=operand):
            return _is_term(operand)
        case ast.BinOp(left=base, op=ast.Pow(), right=power):
            return _is_term(base) and abs(_number(power)) <= HIGHEST_POWER
        case ast.BinOp(left=left, op=operator, right=right):
            return isinstance(operator, _OPERATORS) and _is_arithmetic([left, right])
        case ast.Compare(left=left, comparators=others):
            return _takes_columns([left, *others])
        case ast.Call():
            return _is_call(node)
    return False


def _is_call(node: ast.Call) -> bool:
    if any(keyword.arg not in _KEYWORDS for keyword in node.keywords):
        return False
    arguments = [*node.args, *(keyword.value for keyword in node.keywords)]
    match node.func, arguments:
        case ast.Name(id="Q"), _:
            return [type(getattr(each, "value", None)) for each in arguments] == [str]
        case ast.Name(id=name), _:
            return name in FUNCTIONS and _takes_columns(arguments)
        case ast.Attribute(value=ast.Name(id="np"), attr=name), _:
            # A further argument would be NumPy's place for the output.
            count = 2 if name in ("minimum", "maximum") else 1
            return name in NUMPY_FUNCTIONS and len(arguments) == count and _is_arithmetic(arguments)
        case ast.Attribute(value=column, attr="isin"), [values]:
            return _is_term(column) and _is_constant(values)
    return False


def _is_arithmetic(operands: list[ast.expr]) -> bool:
    """Text and lists are kept out, since a product repeats them without limit."""
    numbers = [each for each in operands if abs(_number(each)) < float("inf")]
    others = [each for each in operands if each not in numbers]
    return bool(others) and all(map(_is_term, others))


def _takes_columns(arguments: list[ast.expr]) -> bool:
    others = [each for each in arguments if not _is_constant(each)]
    return bool(others) and all(map(_is_term, others))


def _is_constant(node: ast.expr) -> bool:
    match node:
        case ast.Constant() | ast.UnaryOp(op=ast.USub(), operand=ast.Constant()):
            return True
        case ast.List(elts=items) | ast.Tuple(elts=items):
            return all(map(_is_constant, items))
        case ast.Call(func=ast.Name(id="Treatment"), args=args, keywords=keywords):
            return all(map(_is_constant, [*args, *(keyword.value for keyword in keywords)]))
    return False


def _number(node: ast.expr) -> float:
    """Infinite for anything but a written number."""
    match node:
        case ast.Constant(value=int(value) | float(value)):
            return value
        case ast.UnaryOp(op=ast.USub(), operand=operand):
            return -_number(operand)
    return float("inf")
