"""The scale of an effect: the family, a dose against codes of arms, and the offset."""

import numpy as np
from scipy import stats
from scipy.special import logsumexp

from ..._notes import ADVICE
from ...errors import DataError
from ..columns.table import Column
from ..formula.factors import levels_of
from .guess import Guess, words

# Whole numbers with at most this many values are taken as ordered categories.
MOST_SCORES = 7
# Counts are skewed, and pile up at 0 and 1. Scores and measurements are whole too, but do not.
COUNT_SKEWNESS = 0.5
COUNT_PILE = 0.1
# Whole numbers in a row, up to this many, may be codes of arms.
MOST_CODED_ARMS = 10
_DOSE_NAMES = {"dose", "doses", "dosage", "dosis", "mg", "sessions", "tablets"}
# Logarithms with this range would mean exposures that differ ten-thousandfold.
WIDEST_LOG_EXPOSURE = np.log(1e4)
# The gain in log-likelihood, about that of a test at 5%, that speaks for taking the logarithm.
LOG_GAIN = 2.0


def is_count(values: np.ndarray) -> bool:
    return bool((values == np.round(values)).all() and values.min() >= 0)


def guess_family(name: str, value: Column, has_offset: bool) -> tuple[str, Guess]:
    """From the outcome's values."""
    distinct = levels_of(value) or np.unique(value).tolist()
    doubt = ""
    if levels_of(value):
        family = "binomial" if len(distinct) == 2 else "ordinal"
    elif len(distinct) == 2:
        family = "binomial"
    elif not is_count(values := np.asarray(value, float)):
        family = "gaussian"
    elif has_offset:
        family = "negbin"
    elif (
        values.min() == 0
        and stats.skew(values) > COUNT_SKEWNESS
        and np.mean(values <= 1) > COUNT_PILE
    ):
        family = "negbin"
        doubt = "a count, so the effect is a rate ratio"
    elif len(distinct) <= MOST_SCORES:
        family = "ordinal"
        doubt = "ordered categories, so the effect is an odds ratio"
    else:
        family = "gaussian"
    if doubt:
        doubt = (
            f"{name!r} was taken as {doubt}.{ADVICE}Say what it is with family='negbin' (a "
            "count), 'ordinal' (ordered categories) or 'gaussian' (a continuous outcome)."
        )
    return family, Guess("Family", family, doubt)


def default_family(name: str, outcome: np.ndarray, has_offset: bool) -> list[Guess]:
    """Where nobody named a family, and the default is the Gaussian."""
    if not (has_offset and is_count(outcome)):
        return []
    doubt = (
        f"{name!r} holds counts and has an offset, but was taken as a continuous outcome, from "
        f"which the offset is subtracted.{ADVICE}Say family='negbin' for a rate, or "
        "family='gaussian'."
    )
    return [Guess("Family", "gaussian", doubt)]


def dose_or_codes(name: str, values: np.ndarray) -> list[Guess]:
    """For a treatment that is a plain column of numbers."""
    if len(levels := np.unique(values)) < 3:
        return []
    doubt = ""
    in_a_row = len(levels) <= MOST_CODED_ARMS and (np.diff(levels) == 1).all()
    if in_a_row and not _DOSE_NAMES.intersection(words(name)):
        doubt = (
            f"{name!r} holds {levels[0]:g} to {levels[-1]:g}, and was taken as a dose with one "
            f"slope.{ADVICE}If those are codes of arms, write C({name}) and name the control arm "
            f"with control=. If it is a dose, write I({name})."
        )
    return [Guess("Dose", f"{name}, per unit", doubt)]


def log_offset(name: str, offset: np.ndarray, counts: np.ndarray) -> Guess:
    """An offset of counts must be the exposure's logarithm."""
    taken = Guess("Log exposure", name)
    if offset.min() <= 0 or np.ptp(offset) == 0:
        return taken
    advice = f"Give the exposure's logarithm, as offset=np.log(data[{name!r}])."
    if np.ptp(offset) > WIDEST_LOG_EXPOSURE and not {"log", "ln"}.intersection(words(name)):
        if _profile_loglik(np.log(offset), counts) > _profile_loglik(offset, counts):
            raise DataError(f"The offset {name!r} is an exposure, and not a logarithm. {advice}")
        return taken
    # The logarithm of a whole number of days has many digits, which its exponential loses.
    exposure = np.exp(np.minimum(offset, 30))
    if np.allclose(exposure, exposure.round(2), 0, 1e-6) or {"log", "ln"} & set(words(name)):
        return taken
    gain = _profile_loglik(np.log(offset), counts) - _profile_loglik(offset, counts)
    if gain > LOG_GAIN or is_count(offset):
        doubt = f"The offset {name!r} was taken as a logarithm, but looks like an exposure."
        return Guess(taken.subject, name, doubt + ADVICE + advice)
    return taken


def _profile_loglik(offset: np.ndarray, counts: np.ndarray) -> float:
    """Poisson's, at the best intercept, up to a constant."""
    return float(counts @ (offset - logsumexp(offset)))
