"""Partitions of subjects: k-means, silhouettes and matching."""

import numpy as np
from scipy.cluster.vq import kmeans, vq
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist


def k_means(points: np.ndarray, k: int) -> np.ndarray:
    """Labels from 0, from centres spread along the main axis; ties may leave fewer than k."""
    centred = points - points.mean(axis=0)
    axis = np.linalg.eigh(centred.T @ centred)[1][:, -1]
    slices = np.array_split(np.argsort(centred @ axis, kind="stable"), min(k, len(points)))
    guess = np.array([np.median(centred[rows], axis=0) for rows in slices])
    # SciPy would read a single number as a count of clusters.
    centres = kmeans(centred, guess, check_finite=False)[0] if len(guess) > 1 else guess
    return np.unique(vq(centred, centres, check_finite=False)[0], return_inverse=True)[1]


def silhouette(points: np.ndarray, labels: np.ndarray) -> float:
    """The average silhouette width of two or more clusters."""
    members = np.eye(labels.max() + 1)[labels]
    blocks = np.array_split(points, 1 + len(points) // 500)
    totals = np.vstack([cdist(block, points) @ members for block in blocks])
    sizes = members.sum(axis=0)
    own = totals[np.arange(len(points)), labels] / np.maximum(sizes[labels] - 1, 1)
    other = np.where(members > 0, np.inf, totals / sizes).min(axis=1)
    widths = (other - own) / np.maximum(np.maximum(own, other), 1e-300)
    return float(np.where(sizes[labels] > 1, widths, 0).mean())


def match(agreement: np.ndarray) -> np.ndarray:
    """For each original subgroup (row), the new one (column) that stands for it."""
    return linear_sum_assignment(agreement, maximize=True)[1]
