"""Starting values for a mixture: from a partition, or at random."""

from collections.abc import Callable

import numpy as np

from .data import MixtureData
from .layout import Layout

# From the data to what gives a start for any number of subgroups.
Starter = Callable[[MixtureData, np.random.Generator], Callable[[Layout], np.ndarray]]
# The standard deviations of the logarithms of a start's spread of effects, and of its variances.
LOG_SPREAD_SD = 0.6
LOG_VARIANCE_SD = 1.2
# With a link, the spread is that of the residuals, within these bounds.
LINKED_SPREAD = (0.2, 0.7)
# Membership starts flat, gentle or steep.
STEEPNESSES = (0.0, 1.0, 4.0)


def blank(
    data: MixtureData, layout: Layout, count: int, scale: float | np.ndarray = 1.0
) -> np.ndarray:
    """Starts at the one-group fit, with this share of its unexplained variance."""
    thetas = np.zeros((count, layout.size))
    scale = np.reshape(scale, (-1, 1))
    thetas[:, layout.scale] = (
        scale if data.family.has_identity_link else data.nuisance[: layout.positive]
    )
    bounded = scale * data.nuisance[layout.positive :][: layout.bounded]
    thetas[:, layout.effect_variance] = scale / 2 if layout.variance == "random" else bounded
    if layout.random:
        # Subgroups explain what differs between patients, and leave the variance within them.
        root = np.eye(layout.random)[np.tril_indices(layout.random)]
        root[1:] /= 2
        thetas[:, layout.covariance] = np.sqrt(scale) * root
        if data.family.has_identity_link:
            thetas[:, layout.scale] = data.nuisance
            thetas[:, layout.effect_variance] *= (1 - data.nuisance) / 2
            thetas[:, layout.covariance] *= np.sqrt(1 - data.nuisance)
    return thetas


def random_starts(
    data: MixtureData, layout: Layout, count: int, generator: np.random.Generator
) -> np.ndarray:
    """Scattered widely enough to find rare subgroups, and ones that covariates define."""
    k = layout.k
    q = layout.q
    m = layout.m
    intercept = data.member_intercept
    thetas = blank(data, layout, count, data.family.start_scales(count, generator))
    spread = np.exp(generator.normal(0, LOG_SPREAD_SD, (count, k, 1))) / np.sqrt(q)
    if not data.family.has_identity_link:
        spread *= np.clip(data.resid.std(), *LINKED_SPREAD)
    thetas[:, layout.varying] = (spread * generator.standard_normal((count, k, q))).reshape(
        count, k * q
    )
    for part in layout.by_subgroup if k > 1 else []:
        thetas[:, part] *= np.exp(generator.normal(0, LOG_VARIANCE_SD, (count, k)))
    steepness = generator.choice(STEEPNESSES, (count, 1, 1)) / np.sqrt(max(m - intercept, 1))
    logits = steepness * generator.standard_normal((count, k, m))
    if intercept:
        logits[:, :, 0] += generator.standard_normal((count, k))
    thetas[:, layout.membership] = (logits[:, :-1] - logits[:, -1:]).reshape(count, (k - 1) * m)
    return thetas


def from_partition(
    data: MixtureData, layout: Layout, rows: np.ndarray, labels: np.ndarray
) -> np.ndarray:
    """Least squares given the subgroups of some rows."""
    p = data.p - data.levels
    k = layout.k
    regressors = data.regressors[:, rows].T
    members = np.eye(k)[labels]
    split = (members[:, :, None] * regressors[:, None, p:]).reshape(len(rows), -1)
    design = np.column_stack([regressors[:, :p], split])
    # A slight ridge holds what a small cluster cannot determine at the one-group fit.
    gram = design.T @ design + 1e-3 * np.eye(design.shape[1])
    coefs = np.linalg.solve(gram, design.T @ data.resid[rows])
    theta = blank(data, layout, 1, max(np.mean((data.resid[rows] - design @ coefs) ** 2), 1e-6))[0]
    theta[data.levels : data.levels + len(coefs)] = coefs
    if data.member_intercept:
        sizes = 1 + data.informative[rows] @ members
        theta[layout.membership][:: layout.m] = np.log(sizes[:-1] / sizes[-1])
    return theta
