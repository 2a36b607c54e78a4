"""Unpenalised fits of a chosen structure.

The robust ones give what statsmodels' RLM and QuantReg give. Those warn of cases that we
put in notes, and only a change to the program's warning filters could silence them.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import stats

from .penalties import NORMAL_MEDIAN_SIZE, Loss, huber_weights
from .regression import reweighted
from .sandwich import sandwich, small_sample_factor

# The interquartile range of a standard normal variable, as statsmodels rounds it.
NORMAL_IQR = 1.34


@dataclass(frozen=True)
class Refitted:
    coefs: np.ndarray
    cov: np.ndarray
    fitted: np.ndarray
    # A column for each direction of the coefficients that the data leave open.
    open_directions: np.ndarray

    def mapped(self, matrix: np.ndarray, offset: np.ndarray) -> "Refitted":
        """On another scale, with NaN for the coefficients that are not determined."""
        loose = np.abs(matrix @ self.open_directions).sum(axis=1) > 1e-6 * np.abs(matrix).sum(
            axis=1
        )
        coefs = offset + matrix @ self.coefs
        cov = matrix @ self.cov @ matrix.T
        coefs[loose] = np.nan
        # Rounding can leave a variance that is really zero just below it.
        loose |= np.diag(cov) <= 0
        cov[loose] = cov[:, loose] = np.nan
        return replace(self, coefs=coefs, cov=cov)


def refit(
    design: np.ndarray, outcome: np.ndarray, loss: Loss, clusters: np.ndarray | None
) -> Refitted:
    """With ``clusters``, each row's subject from 0, the covariance is cluster-robust."""
    values, vectors = np.linalg.eigh(design.T @ design)
    full_rank = values > 1e-13 * values.max(initial=0)
    basis = np.eye(len(full_rank)) if full_rank.all() else vectors[:, full_rank]
    reduced = design if full_rank.all() else design @ basis
    coefs = np.zeros(0)
    cov = np.zeros((0, 0))
    if full_rank.any():
        with np.errstate(all="ignore"):
            coefs, cov = _fit(reduced, outcome, loss, clusters)
    return Refitted(basis @ coefs, basis @ cov @ basis.T, reduced @ coefs, vectors[:, ~full_rank])


@dataclass(frozen=True)
class _Solved:
    coefs: np.ndarray
    # The loss's first and second derivatives in each row, and what scales (X'X)^-1.
    scores: np.ndarray
    slopes: np.ndarray
    variance: float


def _fit(
    design: np.ndarray, outcome: np.ndarray, loss: Loss, clusters: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray]:
    rows, columns = design.shape
    inverse = np.linalg.pinv(design, 1e-15)
    coefs = inverse @ outcome
    unknown = np.full((columns, columns), np.nan)
    resid = outcome - design @ coefs
    if rows <= columns or np.abs(resid).max() < 1e-10:
        return coefs, unknown
    fit = _Solved(coefs, resid, np.ones(rows), resid @ resid / (rows - columns))
    if loss.name == "huber":
        fit = _huber(design, outcome, coefs, loss.huber)
    elif loss.name == "l1":
        fit = _median(design, outcome, coefs)
    cov = fit.variance * inverse @ inverse.T
    if clusters is not None:
        count = clusters.max() + 1
        if count < 2 or not np.isfinite(fit.slopes).all():
            return fit.coefs, unknown
        bread = np.linalg.pinv((design.T * fit.slopes) @ design, hermitian=True)
        cov = sandwich(design * fit.scores[:, None] @ bread, clusters)
        cov *= small_sample_factor(count, rows, rows - columns)
    return fit.coefs, cov if np.isfinite(cov).all() else unknown


def _huber(design: np.ndarray, outcome: np.ndarray, start: np.ndarray, constant: float) -> _Solved:
    def cap(resid: np.ndarray) -> float:
        return constant * np.median(np.abs(resid)) / NORMAL_MEDIAN_SIZE

    coefs = reweighted(design, outcome, start, lambda r: huber_weights(r, cap(r)), 200, 1e-8)
    rows, columns = design.shape
    resid = outcome - design @ coefs
    scores = resid.clip(-cap(resid), cap(resid))
    slopes = 1.0 * (np.abs(resid) <= cap(resid))
    # Huber's (1981) correction for small samples.
    factor = (1 + columns / rows * slopes.var() / slopes.mean() ** 2) / slopes.mean()
    return _Solved(coefs, scores, slopes, factor**2 * (scores @ scores) / (rows - columns))


def _median(design: np.ndarray, outcome: np.ndarray, start: np.ndarray) -> _Solved:
    coefs = reweighted(
        design, outcome, start, lambda r: 1 / np.maximum(np.abs(r), 1e-6), 5000, 1e-6
    )
    rows = len(outcome)
    resid = outcome - design @ coefs
    # The residuals' density at zero, by Epanechnikov's kernel and Hall and Sheather's bandwidth.
    share = (stats.norm.isf(0.025) ** 2 * 1.5 * stats.norm.pdf(0) ** 2 / rows) ** (1 / 3)
    width = min(outcome.std(), stats.iqr(resid) / NORMAL_IQR) * 2 * stats.norm.ppf(0.5 + share)
    density = 0.75 * np.maximum(1 - (resid / width) ** 2, 0).mean() / width
    return _Solved(coefs, np.sign(resid), np.full(rows, 2 * density), (0.5 / density) ** 2)
