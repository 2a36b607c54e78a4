"""The order of latent classes, which have no effect to be ordered by."""

from itertools import combinations

import numpy as np

from .layout import Layout

# A column whose mean is under this many of its standard deviations was centred.
CENTRED = 1e-9


def by_mean_course(coefs: np.ndarray, varying: np.ndarray) -> np.ndarray:
    """The classes from the lowest to the highest mean prediction over all the rows.

    ``coefs`` has a row for each class. Where centred columns make a tie, the first decides.
    """
    centre = varying.mean(axis=0)
    centre[np.abs(centre) < CENTRED * varying.std(axis=0)] = 0
    return np.lexsort((coefs[:, 0], coefs @ centre))


def clearest_order(layout: Layout, params: np.ndarray, cov: np.ndarray) -> np.ndarray:
    """Classes x parameters: one combination of each class's coefficients that tells them apart.

    A profile likelihood keeps the classes in order, lest they change places. Courses that cross
    may have the same mean, and an order by that would cut their intervals short. So this takes,
    of each pair's discriminant, the one whose nearest classes are the most standard errors apart.
    """
    own = np.eye(layout.size)[layout.varying].reshape(layout.k, layout.q, layout.size)
    cov = np.nan_to_num(cov)

    def discriminant(first: int, second: int) -> np.ndarray:
        gap = own[first] - own[second]
        covariance = gap @ cov @ gap.T
        sizes = np.sqrt(np.diag(covariance))
        sizes[sizes == 0] = 1
        correlation = covariance / np.outer(sizes, sizes)
        weights = np.linalg.pinv(correlation, hermitian=True) @ (gap @ params / sizes) / sizes
        return np.einsum("q,kqs->ks", weights if weights.any() else 1 / sizes, own)

    def least_z(rows: np.ndarray) -> float:
        gaps = np.diff(rows[np.argsort(rows @ params)], axis=0)
        variances = np.einsum("as,st,at->a", gaps, cov, gaps)
        return float(np.min(gaps @ params / np.sqrt(variances.clip(np.finfo(float).tiny))))

    return max((discriminant(*pair) for pair in combinations(range(layout.k), 2)), key=least_z)
