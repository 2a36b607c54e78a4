"""The three-part formula: ``outcome ~ shared | varying | membership``."""

import ast
import io
import keyword
import math
import tokenize
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

from patsy import INTERCEPT, PatsyError, Term
from patsy.desc import Evaluator
from patsy.infix_parser import ParseNode
from patsy.parse_formula import parse_formula

from ..._notes import listing
from ...errors import FormulaError, OptionError
from .spelling import hint

_SHAPE = "Write it as 'outcome ~ shared | varying' or 'outcome ~ shared | varying | membership'."
MOST_TERMS = 5000
_GAP_METHODS = ("fillna", "isna", "notna", "isnull", "notnull")

# A term is the code of each of its factors; the intercept has none.
Codes = tuple[str, ...]
# The option treatment=: a column's name, None for the first varying one, or False for none.
TreatmentName = str | Literal[False] | None
WITHOUT_TREATMENT = "If there is no treatment, as in classes of trajectories, give treatment=False."


@dataclass(frozen=True)
class Formula:
    outcome: str
    shared: tuple[Codes, ...]
    varying: tuple[Codes, ...]
    membership: tuple[Codes, ...]
    has_membership: bool
    treatment: str | None
    random: tuple[Codes, ...] = ()

    @property
    def factors(self) -> list[str]:
        terms = (*self.shared, *self.varying, *self.membership, *self.random)
        return list(dict.fromkeys([self.outcome, *(code for term in terms for code in term)]))


@dataclass(frozen=True)
class Usage:
    """The names in one factor's code."""

    values: tuple[str, ...]
    functions: tuple[str, ...]
    # The column, if the factor is nothing but a column, or C() of one.
    column: str | None
    insisted: bool
    plain_coding: bool
    # The columns whose missing values it handles itself, as in ``died.fillna(0)``.
    minds_gaps: tuple[str, ...] = ()


@dataclass
class _Part:
    # Each term, and whether only a * brought it in.
    terms: dict[Term, bool]
    intercept: bool | None = None


def parse(
    text: str, treatment: TreatmentName = None, strict: bool = True, random: str | None = None
) -> Formula:
    """Only a formula that was fitted before may be read without ``strict``."""
    if not isinstance(text, str):
        raise FormulaError(f"The formula must be text, not {type(text).__name__}. {_SHAPE}")
    outcome, shared, varying, *rest = _read_parts(text, strict)
    if outcome.intercept or [len(term.factors) for term in outcome.terms] != [1]:
        raise FormulaError(
            f"The formula {text!r} needs exactly one outcome; put arithmetic inside I(...)."
        )
    outcome_code = _codes(next(iter(outcome.terms)))[0]
    chosen = None if treatment is False else _find_treatment(varying, treatment)

    main_effects = [
        t for t, starred in varying.terms.items() if chosen and starred and chosen not in _codes(t)
    ]
    varying_terms = [term for term in varying.terms if term not in main_effects]
    if varying.intercept:
        varying_terms.insert(0, INTERCEPT)
    if not varying_terms:
        raise FormulaError(f"The varying part of {text!r} has no term; name the treatment there.")
    shared_terms = _with_intercept(shared) + main_effects
    membership_terms = _with_intercept(rest[0]) if rest else [INTERCEPT]
    if not membership_terms:
        raise FormulaError("The membership part has no term; write 1 or leave the part out.")

    formula = Formula(
        outcome_code,
        tuple(_codes(t) for t in dict.fromkeys(shared_terms) if t not in varying_terms),
        tuple(map(_codes, varying_terms)),
        tuple(map(_codes, membership_terms)),
        bool(rest),
        chosen,
        () if random is None else _random_terms(random),
    )
    if any(outcome_code in t for t in (*formula.shared, *formula.varying, *formula.membership)):
        raise FormulaError(f"The outcome {outcome_code!r} is also a predictor; remove it there.")
    return formula


@lru_cache(maxsize=16)
def _read_parts(text: str, strict: bool) -> tuple[_Part, ...]:
    """One fit reads its formula several times, and a chapter reads one for hundreds of tables."""
    return tuple(_read(part, text, strict) for part in split_parts(text))


def _random_terms(text: str) -> tuple[Codes, ...]:
    if not isinstance(text, str):
        raise OptionError(f"re_formula must be text, such as '~month' or '0', not {text!r}.")
    terms = _with_intercept(_read(text.strip().removeprefix("~"), text, True))
    return tuple(map(_codes, terms))


def _codes(term: Term) -> Codes:
    return tuple(factor.code for factor in term.factors)


def _with_intercept(part: _Part) -> list[Term]:
    return ([] if part.intercept is False else [INTERCEPT]) + list(part.terms)


def split_parts(text: str) -> list[str]:
    """The outcome and the parts, cut at each ~ and | outside brackets and quotes."""
    line = " ".join(text.splitlines()).strip()
    cuts = []
    depth = 0
    try:
        for token in tokenize.generate_tokens(io.StringIO(line).readline):
            if token.type == tokenize.OP:
                depth += (token.string in ("(", "[", "{")) - (token.string in (")", "]", "}"))
                if depth == 0 and token.string in ("~", "|"):
                    cuts.append(token.start[1])
    except (tokenize.TokenError, SyntaxError, ValueError):
        raise FormulaError(f"A bracket or quote in {text!r} is not closed. {hint('')}") from None
    parts = [line[a + 1 : b] for a, b in zip([-1, *cuts], [*cuts, len(line)], strict=True)]
    if "".join(line[cut] for cut in cuts) not in ("~|", "~||"):
        raise FormulaError(f"The formula {text!r} does not have the right parts. {_SHAPE}")
    for name, part in zip(("outcome", "shared", "varying", "membership"), parts, strict=False):
        if not part.strip():
            raise FormulaError(
                f"The {name} part of {text!r} is empty; 1 stands for an intercept alone. {_SHAPE}"
            )
    return parts


def _summands(root: ParseNode) -> Iterator[tuple[bool, ParseNode]]:
    """Each summand, and whether it is added. A loop, since a sum may have thousands."""
    pending = [(True, root)]
    while pending:
        added, node = pending.pop()
        if added and node.type in ("+", "-"):
            pending.append((node.type == "+", node.args[-1]))
            pending.extend((True, left) for left in node.args[:-1])
        else:
            yield added, node


def _has_star(node: ParseNode) -> bool:
    return node.type in ("*", "**") or any(_has_star(child) for child in node.args)


def _most_terms(node: ParseNode, strict: bool) -> int:
    """A bound on the terms that a summand gives, found without expanding it."""
    if node.type in ("+", "-"):
        return sum(_most_terms(child, strict) for added, child in _summands(node) if added)
    counts = [_most_terms(child, strict) for child in node.args]
    if node.type == "**":
        power = node.args[1].token.extra if node.args[1].type == "NUMBER" else "1"
        if counts[0] == 1 and strict:
            written = node.origin.relevant_code()
            raise FormulaError(
                f"{written!r} crosses a term with itself, which gives the term alone. "
                f"A power is written I({written})."
            )
        most = min(int(power), counts[0]) if power.isdigit() else 1
        return sum(math.comb(counts[0], size) for size in range(1, min(most, 13) + 1))
    if node.type == "*":
        return math.prod(count + 1 for count in counts) - 1
    return sum(counts) if node.type == "/" else math.prod(counts)


def _read(part: str, text: str, strict: bool) -> _Part:
    result = _Part({})
    try:
        tree = parse_formula(part)
        if len(tree.args) != 1:
            raise PatsyError("there is more than one ~")
        if (count := _most_terms(tree.args[0], strict)) > MOST_TERMS and strict:
            raise FormulaError(
                f"{part.strip()[:200]!r} has {count} terms, past the limit of {MOST_TERMS}."
            )
        for added, node in _summands(tree.args[0]):
            value = Evaluator().eval(node)
            if value.intercept or value.intercept_removed:
                result.intercept = value.intercept == added
            for term in value.terms:
                if added:
                    result.terms[term] = result.terms.get(term, True) and _has_star(node)
                else:
                    result.terms.pop(term, None)
    except (PatsyError, tokenize.TokenError, SyntaxError, AssertionError, RecursionError) as error:
        reason = getattr(error, "message", "it is malformed")
        raise FormulaError(
            f"Cannot read {part.strip()!r} in {text!r}: {reason}. {hint(part)}"
        ) from None
    return result


def _find_treatment(varying: _Part, name: str | None) -> str | None:
    codes = list(dict.fromkeys(code for term in varying.terms for code in _codes(term)))
    if name is None:
        return codes[0] if codes else None
    exact = [c for c in codes if c.replace(" ", "") == str(name).replace(" ", "")]
    exact += [code for code in codes if usage(code).column == name]
    exact += [code for code in codes if name in usage(code).values]
    if not exact:
        raise FormulaError(
            f"treatment={name!r} is not in the varying part, which has {listing(codes) or '1'}."
        )
    return exact[0]


def _column_in(node: ast.AST) -> str | None:
    match node:
        case ast.Name(id=name):
            return name
        case ast.Call(func=ast.Name(id="Q"), args=[ast.Constant(value=str(name))]):
            return name
    return None


@lru_cache(maxsize=4096)
def usage(code: str) -> Usage:
    try:
        root = ast.parse(code.strip(), mode="eval").body
    except (SyntaxError, ValueError):
        raise FormulaError(f"The term {code!r} is not a valid expression. {hint(code)}") from None
    nodes = sorted(ast.walk(root), key=lambda node: getattr(node, "col_offset", 0))
    called = [n.func for n in nodes if isinstance(n, ast.Call) and isinstance(n.func, ast.Name)]
    bound = {n.arg for n in nodes if isinstance(n, ast.arg)}
    bound |= {n.id for n in nodes if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Store)}
    names = [_column_in(node) for node in nodes if node not in called]
    values = tuple(dict.fromkeys(name for name in names if name is not None and name not in bound))
    functions = tuple(dict.fromkeys(node.id for node in called))
    match root:
        case ast.Call(func=ast.Name(id="C"), args=[first, *others], keywords=keywords):
            return Usage(values, functions, _column_in(first), True, not (others or keywords))
    minded = [n.value for n in nodes if isinstance(n, ast.Attribute) and n.attr in _GAP_METHODS]
    minds_gaps = tuple(name for name in map(_column_in, minded) if name is not None)
    return Usage(values, functions, _column_in(root), False, True, minds_gaps)


def as_code(name: str) -> str:
    """How a column is written in a formula."""
    # Python normalises identifiers, and its tokenizer knows fewer of them than its parser.
    is_word = name.isidentifier() and name.replace("_", "").isalnum()
    is_stable = unicodedata.normalize("NFKC", name) == name
    is_free = not keyword.iskeyword(name) and name != "Intercept"
    return name if is_word and is_stable and is_free else f"Q({name!r})"


def shown(code: str) -> str:
    """A factor's name in reports."""
    column = usage(code).column
    return code if column is None else column
