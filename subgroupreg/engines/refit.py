"""Unpenalised fits of a chosen structure, by statsmodels."""

from dataclasses import dataclass, replace

import numpy as np
from statsmodels.regression.linear_model import OLS
from statsmodels.regression.quantile_regression import QuantReg
from statsmodels.robust.norms import HuberT
from statsmodels.robust.robust_linear_model import RLM

from .penalties import Loss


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
        coefs, cov = offset + matrix @ self.coefs, matrix @ self.cov @ matrix.T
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
    firm = values > 1e-13 * values.max(initial=0)
    basis = np.eye(len(firm)) if firm.all() else vectors[:, firm]
    reduced = design if firm.all() else design @ basis
    coefs, cov = np.zeros(0), np.zeros((0, 0))
    if firm.any():
        with np.errstate(all="ignore"):
            coefs, cov = _fit(reduced, outcome, loss, clusters)
    return Refitted(basis @ coefs, basis @ cov @ basis.T, reduced @ coefs, vectors[:, ~firm])


def _fit(
    design: np.ndarray, outcome: np.ndarray, loss: Loss, clusters: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray]:
    rows, columns = design.shape
    fit, unknown = OLS(outcome, design, hasconst=False).fit(), np.full((columns, columns), np.nan)
    if rows <= columns or np.abs(fit.resid).max() < 1e-10:
        return fit.params, unknown
    scores, slopes = fit.resid, np.ones(rows)
    if loss.name == "huber":
        fit = RLM(outcome, design, HuberT(loss.huber)).fit(conv="coefs", maxiter=200)
        cap = loss.huber * fit.scale
        scores, slopes = fit.resid.clip(-cap, cap), 1.0 * (np.abs(fit.resid) <= cap)
    elif loss.name == "l1":
        fit = QuantReg(outcome, design).fit(0.5, max_iter=5000)
        scores, slopes = np.sign(fit.resid), np.full(rows, 2 / fit.sparsity)
    if not np.isfinite(fit.params).all():
        return OLS(outcome, design).fit().params, unknown
    cov = np.asarray(fit.cov_params())
    if clusters is not None:
        # statsmodels clusters only OLS; this is its formula, for any loss.
        count = clusters.max() + 1
        if count < 2 or not np.isfinite(slopes).all():
            return fit.params, unknown
        totals = np.column_stack([np.bincount(clusters, x * scores) for x in design.T])
        half = totals @ np.linalg.pinv((design.T * slopes) @ design, hermitian=True)
        cov = half.T @ half * count / (count - 1) * (rows - 1) / (rows - columns)
    return fit.params, cov if np.isfinite(cov).all() else unknown
