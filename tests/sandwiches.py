"""Bell and McCaffrey's sandwich as they write it, with matrices of rows by rows."""

import numpy as np
from scipy import stats


def _inverse_root(matrix):
    values, axes = np.linalg.eigh(matrix)
    return axes * np.where(values > 1e-8, values.clip(1e-8) ** -0.5, 0) @ axes.T


def cluster_maps(fit, groups):
    """For a statsmodels fit: the whitened residuals, and each cluster's map from those to its part
    of the coefficients' errors, before and after it is enlarged; and the residual maker."""
    weights = fit.model.weights * np.ones(int(fit.nobs))
    resid = np.asarray(getattr(fit, "resid_working", getattr(fit, "resid", None)))
    root = np.sqrt(np.asarray(weights))
    x = root[:, None] * fit.model.exog
    loadings = np.linalg.pinv(x)
    maker = np.eye(len(x)) - x @ loadings
    plain = []
    enlarged = []
    for own in (np.asarray(groups) == group for group in np.unique(groups)):
        adjustment = np.zeros_like(maker)
        adjustment[np.ix_(own, own)] = _inverse_root(maker[np.ix_(own, own)])
        plain.append(loadings * own)
        enlarged.append(loadings @ adjustment)
    return root * resid, np.array(plain), np.array(enlarged), maker


def cr2(fit, groups=None, name="t", variances=1.0):
    """One coefficient's standard error and degrees of freedom."""
    groups = np.arange(int(fit.nobs)) if groups is None else groups
    resid, plain, enlarged, maker = cluster_maps(fit, groups)
    at = fit.model.exog_names.index(name)
    of_errors = enlarged[:, at] @ maker * np.sqrt(np.asarray(variances))
    values = np.linalg.eigvalsh(of_errors @ of_errors.T)
    unbiased = np.sum(plain[:, at] ** 2 * np.asarray(variances)) / values.sum()
    error = np.sqrt(unbiased * np.sum((enlarged[:, at] @ resid) ** 2))
    return error, values.sum() ** 2 / np.sum(values**2)


def cr2_estimate(fit, alpha, groups=None, name="t", variances=1.0, allowance=1.0, shift=0.0):
    """The estimate, its error and its limits."""
    error, df = cr2(fit, groups, name, variances)
    effect = shift + np.asarray(fit.params)[fit.model.exog_names.index(name)]
    error *= np.sqrt(allowance)
    return [effect, error, *stats.t.interval(1 - alpha, df, effect, error)]


def hotelling_pvalue(fit, groups, count):
    """That the last ``count`` coefficients are zero."""
    resid, plain, enlarged, _ = cluster_maps(fit, groups)
    plain = plain[:, -count:]
    enlarged = enlarged[:, -count:]
    sums = enlarged @ resid
    coefs = np.asarray(fit.params)[-count:]
    standardise = _inverse_root(sum(own @ own.T for own in plain) * 1e6) * 1e3
    total = 0
    for own, larger in zip(standardise @ plain, standardise @ enlarged, strict=True):
        share = own @ own.T
        inflation = np.sum(larger**2) / np.trace(share)
        total += inflation * (np.trace(share) ** 2 + np.trace(share @ share))
    wishart = count * (count + 1) / total
    df = wishart - count + 1
    return stats.f.sf(
        coefs @ np.linalg.solve(sums.T @ sums, coefs) * df / wishart / count, count, df
    )
