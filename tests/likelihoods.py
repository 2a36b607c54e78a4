"""Trials with overlapping subgroups, and their likelihoods written out in the obvious way."""

import numpy as np
import pandas as pd
from scipy import stats
from scipy.optimize import minimize
from scipy.special import expit


def two_classes(n, gap, seed=0, prognosis=0.0):
    """The effect is ``gap`` with probability expit(x2), and otherwise 0."""
    generator = np.random.default_rng(seed)
    x1, x2, error = generator.standard_normal((3, n))
    t = generator.permutation(n) % 2
    responds = generator.random(n) < expit(x2)
    y = 0.5 * x1 + prognosis * x2 + gap * t * responds + error
    return pd.DataFrame({"y": y, "t": t, "x1": x1, "x2": x2, "responds": responds})


def zero_or_slope(subjects, slope, seed=0, rho=0.0, spread=0.0, share=0.5):
    """Four visits. A share of the subjects have the slope, which varies normally by ``spread``."""
    generator = np.random.default_rng(seed)
    subject = np.repeat(np.arange(subjects), 4)
    x, z, noise = generator.standard_normal((3, len(subject)))
    level, departure = generator.standard_normal((2, subjects))
    slopes = (slope + spread * departure) * (generator.random(subjects) < share)
    error = np.sqrt(1 - rho) * noise + np.sqrt(rho) * level[subject]
    columns = {"x": x, "z": z, "id": subject, "time": np.tile([0, 1, 2, 4], subjects)}
    return pd.DataFrame(columns).assign(y=1 + z + slopes[subject] * x + error)


def row_loglik(theta, data, df=None):
    """Of ``y ~ x1 | t | x2``. Theta is the parameters, and then the log of the errors' scale."""
    intercept, slope, first, second, odds, odds_slope, log_scale = theta
    errors = stats.t(df, scale=np.exp(log_scale)) if df else stats.norm(scale=np.exp(log_scale))
    y, t, x1, x2 = data[["y", "t", "x1", "x2"]].to_numpy().T
    resid = y - intercept - slope * x1
    prior = expit(odds + odds_slope * x2)
    density = prior * errors.pdf(resid - first * t) + (1 - prior) * errors.pdf(resid - second * t)
    return np.log(density).sum()


def subject_loglik(theta, data, corr, first=0.0):
    """Each subject's, for ``y ~ z | x`` with slopes of ``first`` and of theta's third.

    After the three coefficients come the second's log-odds, the log of the scale, and any rho.
    """
    intercept, shared, second, odds, log_scale, *rho = theta
    y, x, z, time = (data[name].to_numpy().reshape(-1, 4) for name in ("y", "x", "z", "time"))
    lags = np.abs(time[0] - time[0, :, None])
    correlation = np.eye(4) if not rho else rho[0] ** (lags if corr == "ar1" else 1 * (lags > 0))
    errors = stats.multivariate_normal(cov=np.exp(2 * log_scale) * correlation)
    resid = y - intercept - shared * z
    return np.log(
        expit(-odds) * errors.pdf(resid - first * x) + expit(odds) * errors.pdf(resid - second * x)
    )


def highest(loglik, start, bounds=None):
    found = minimize(
        lambda theta: -loglik(theta),
        start,
        method="L-BFGS-B",
        bounds=bounds,
        options={"ftol": 1e-14, "gtol": 1e-7},
    )
    return -found.fun, found.x
