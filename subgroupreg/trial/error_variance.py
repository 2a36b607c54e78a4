"""How the error's variance differs between patients, judged blind to the arm (equation 27)."""

import numpy as np

from ..families.base import Working
from ..families.poisson import Poisson
from .arrays import Trial
from .prognosis import fit_prognosis

# Standardised columns are winsorised here, so that no one patient's variance is extrapolated.
FURTHEST = 3.0
# A column enters from this squared z on: about BIC's price for one of 20 among 500 patients.
ENTERING_CHI = 12.0
MOST_COLUMNS = 8
# No patient counts as more than this many of the median one. Where the spread is smallest, most
# outcomes often sit at a floor, and a residual's usual size understates its variance.
LARGEST_PRECISION = 4.0


class _Sizes(Poisson):
    """Positive numbers whose standard deviation is in proportion to their mean."""

    def working(
        self, outcome: np.ndarray, linear: np.ndarray, weights: np.ndarray, state: np.ndarray | None
    ) -> Working:
        return Working(outcome / self.mean(linear, ()) - 1, np.ones(len(outcome)), np.empty(0))


def relative_precision(trial: Trial, resid: np.ndarray, prognosis: np.ndarray) -> np.ndarray:
    """One over each row's variance, with a mean of 1; exactly 1 where nothing shows a difference.

    The residuals' absolute values, which outliers sway less than their squares (Davidian and
    Carroll 1987), are regressed on the covariates and the prognosis, with a log link.
    """
    rows = len(resid)
    if not np.abs(resid).any():
        return np.ones(rows)
    sizes = np.abs(resid) / np.abs(resid).mean()
    columns = np.column_stack([prognosis, trial.flexible])
    columns -= columns.mean(axis=0)
    spreads = columns.std(axis=0)
    is_varied = spreads > 1e-8 * np.abs(np.r_[resid.std(), spreads[1:]])
    columns = (columns[:, is_varied] / spreads[is_varied]).clip(-FURTHEST, FURTHEST)

    chosen = np.ones((rows, 1))
    expected = np.ones(rows)
    while columns.size and chosen.shape[1] <= MOST_COLUMNS:
        columns -= chosen @ np.linalg.lstsq(chosen.T @ chosen, chosen.T @ columns, rcond=None)[0]
        excess = sizes / expected - 1
        chi = _score_chi(trial.subject, columns, excess)
        if chi.max() < ENTERING_CHI:
            break
        chosen = np.column_stack([chosen, columns[:, chi.argmax()]])
        fit = fit_prognosis(_Sizes(), sizes, chosen, chosen[:, :0], np.empty(0, int))
        expected = np.exp(fit.linear)
    precision = np.minimum((np.median(expected) / expected) ** 2, LARGEST_PRECISION)
    return precision / precision.mean()


def _score_chi(subject: np.ndarray, columns: np.ndarray, excess: np.ndarray) -> np.ndarray:
    """Each column's squared z. A patient's visits are taken to repeat each other."""
    by_patient = np.bincount(subject, excess)
    variance = by_patient @ by_patient / len(excess) * np.einsum("ij,ij->j", columns, columns)
    return (excess @ columns) ** 2 / (variance + 1e-6 * len(excess))
