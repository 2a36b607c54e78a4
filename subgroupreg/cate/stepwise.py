"""The curves, thresholds and products that a regression on lines lacks, by their score tests."""

from collections.abc import Callable
from itertools import combinations

import numpy as np

from .._kernels import terms as kernel
from ..engines.regression import orthonormaliser
from ..trial.prognosis import Prognosis
from .shapes import CONSTANT, FEW_LEVELS, Shapes, alone

# A fit is searched this many times, and gains at most one term for each covariate each time.
MOST_ROUNDS = 4
MOST_A_ROUND = 8
# Products are tried among this many lines, the strongest first.
MOST_PAIRED = 30
# Terms are chosen in an even sample of at most this many patients.
MOST_PATIENTS = 5000
# A term that rests on fewer patients would only follow their errors.
FEWEST_PATIENTS = 12
# A term that the fitted ones leave less than this share of is among them.
OWN_SHARE = 1e-3
# So many terms' columns stay in the processor's cache.
TERMS_AT_ONCE = 64

# From patients x columns to their fit, and to each patient's score and curvature in it.
Fitter = Callable[[np.ndarray], tuple[Prognosis, np.ndarray, np.ndarray]]


def stepwise_fit(shapes: Shapes, binned: np.ndarray, fit: Fitter) -> tuple[np.ndarray, Prognosis]:
    """The terms, of which the lines come first, and the fit whose first columns they are."""
    library = shapes.on(binned)
    some = slice(None, None, 1 + binned.shape[1] // MOST_PATIENTS)
    sample = shapes.on(binned[:, some])
    terms = alone(np.flatnonzero(shapes.is_plain))
    lines = len(terms)
    columns = library.columns(terms).T
    fitted, score, curvature = fit(columns)
    for _ in range(MOST_ROUNDS):
        strength = np.abs(fitted.coefs[:lines]) * columns[:, :lines].std(axis=0)
        strongest = np.argsort(-strength.round(6), kind="stable")[:MOST_PAIRED]
        tried = _further_terms(shapes, terms[strongest, 0])
        chi = _score_chi(sample, tried, columns[some], score[some], curvature[some])
        if not len(added := _best_apart(shapes, tried, chi)):
            break
        terms = np.vstack([terms, added])
        columns = library.columns(terms).T
        fitted, score, curvature = fit(columns)
    return terms, fitted


def variance_blocks(shapes: Shapes, columns: int) -> np.ndarray:
    """Numbers for so many columns, of which the lines come first. Each has its own prior variance.

    The levels of a large factor share one, since singly each would follow its few patients.
    """
    covariate = shapes.covariate[shapes.is_plain]
    blocks = np.arange(columns)
    for j in np.flatnonzero(np.bincount(covariate) > FEW_LEVELS):
        own = np.flatnonzero(covariate == j)
        blocks[own] = own[0]
    return blocks


def _further_terms(shapes: Shapes, lines: np.ndarray) -> np.ndarray:
    """Every shape that is no line, and the products of these lines."""
    pairs = np.array(list(combinations(np.sort(lines), 2)), np.int64).reshape(-1, 2)
    first, second = shapes.covariate[pairs].T
    return np.vstack([alone(np.flatnonzero(~shapes.is_plain)), pairs[first != second]])


def _score_chi(
    library: kernel.Library,
    tried: np.ndarray,
    held: np.ndarray,
    score: np.ndarray,
    curvature: np.ndarray,
) -> np.ndarray:
    """Each tried term's squared z beside the held columns, by the larger of its two variances.

    It is 0 for a term that does not pass even by the model's variance, as few do.
    """
    root = np.sqrt(curvature)
    basis = root[:, None] * np.column_stack([np.ones(len(held)), held])
    basis = (basis @ orthonormaliser(basis) / np.sqrt(len(basis))).astype(np.float32)
    resid = (score / root.clip(1e-150)).astype(np.float32)
    root = root.astype(np.float32)
    left = resid - basis @ (resid @ basis)
    chi = np.zeros(len(tried))
    for start in range(0, len(tried), TERMS_AT_ONCE):
        columns = library.columns(tried[start : start + TERMS_AT_ONCE])
        own = columns.astype(np.float32)
        own *= root
        whole = np.einsum("ij,ij->i", own, own)
        spanned = own @ basis
        information = whole - np.square(spanned).sum(axis=1)
        squared = np.square(own @ left)
        is_new = information > OWN_SHARE * whole
        for j in np.flatnonzero(is_new & (squared > _least_chi(len(tried)) * information)):
            if _is_common(columns[j]):
                sandwich = np.square((own[j] - basis @ spanned[j]) * resid).sum()
                chi[start + j] = squared[j] / max(information[j], sandwich)
    return chi


def _is_common(column: np.ndarray) -> bool:
    above_least = np.count_nonzero(column > column.min())
    below_most = np.count_nonzero(column < column.max())
    return bool(min(above_least, below_most) >= FEWEST_PATIENTS)


def _least_chi(tried: int) -> float:
    """Twice the log of the number tried (Foster and George 1994). A search of a few still asks
    what BIC would of 100 patients."""
    return float(2 * np.log(max(tried, 10)))


def _best_apart(shapes: Shapes, tried: np.ndarray, chi: np.ndarray) -> np.ndarray:
    """The best terms that share no covariate, among those that pass."""
    least = _least_chi(len(tried))
    chosen: list[int] = []
    used: set[int] = set()
    for j in np.argsort(-chi.round(6), kind="stable")[: np.count_nonzero(chi > least)].tolist():
        covariates = {int(shapes.covariate[each]) for each in tried[j] if each != CONSTANT}
        if not covariates & used and len(chosen) < MOST_A_ROUND:
            chosen.append(j)
            used |= covariates
    return tried[chosen]
