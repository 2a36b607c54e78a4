"""How to write here what R users write otherwise."""

import re

import numpy as np

from ...errors import FormulaError

RANDOM_EFFECTS = (
    "For repeated measures or random effects, give the patient's column as groups=, and any "
    "random slopes as re_formula=. A logical or is written I(a | b)."
)
POWERS = "A power is written I(x**2), and all pairwise interactions (a + b)**2."

_SPLINE = "cr(x, df=3, constraints='center') or bs(x, df=4)"
_FUNCTIONS = {
    "poly": "x + I(x**2), or bs(x, df=2, degree=2)",
    **dict.fromkeys(("ns", "rcs", "pspline"), _SPLINE),
    "s": f"adjust='flexible', or {_SPLINE}",
    **dict.fromkeys(("factor", "ordered"), "C(x)"),
    "relevel": "C(x, Treatment('level')), or control= for the arm",
    "ifelse": "np.where(test, yes, no)",
    "cut": "pd.cut(x, [bins]), with pandas imported as pd",
    "sd": "x.std()",
    "pmin": "np.minimum(a, b)",
    "pmax": "np.maximum(a, b)",
    "ceiling": "np.ceil(x)",
    "interaction": "a:b",
    "c": "a list, such as [1, 2]",
    "cbind": "one row for each patient, with the outcome as 0 or 1",
    **{name: f"the option {name}=" for name in ("offset", "strata", "cluster")},
    "frailty": "the option cluster=",
}


def unknown_function(name: str) -> FormulaError:
    spelling = _FUNCTIONS.get(name)
    if spelling is None and (
        isinstance(getattr(np, name, None), np.ufunc) or name in ("mean", "median", "quantile")
    ):
        spelling = f"np.{name}"
    advice = f"use {spelling}" if spelling else "define or import it where you make the call"
    return FormulaError(f"There is no function {name!r}; {advice}.")


def unknown_name(name: str) -> FormulaError | None:
    if spelling := {"TRUE": "True", "FALSE": "False", "NA": "np.nan"}.get(name):
        return FormulaError(f"{name} is written {spelling} here.")
    return None


def hint(text: str) -> str:
    """For a part of a formula that cannot be read."""
    hints = {
        "^": POWERS,
        "|": RANDOM_EFFECTS,
        "as.factor": "Categories are written C(x).",
        "as.numeric": "Numbers are written x.astype(float).",
        "%in%": "Membership is written I(x.isin([1, 2])), and nesting a/b.",
        "!": "Negation is written I(~x).",
    }
    found = next(
        (
            advice
            for sign, advice in hints.items()
            if sign in text.replace("!=", "").replace(" ", "")
        ),
        None,
    )
    if "." in re.split(r"[\s+-]+", text):
        return "A dot stands for every other column only in the formula's third part."
    return found or "A column name with spaces, dots or other signs is written Q('my name')."
