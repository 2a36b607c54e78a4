"""A membership model for labels that are taken as known."""

from dataclasses import dataclass

import numpy as np

from ..._kernels import mixture as kernel
from .covariance import carry_inverse
from .data import padded, standardise_membership
from .layout import Layout
from .search import AUTO_RIDGE, RUNAWAY


@dataclass(frozen=True)
class LabelLogit:
    coefs: np.ndarray
    cov: np.ndarray
    ridge: float


def label_logit(membership: np.ndarray, labels: np.ndarray, k: int) -> LabelLogit:
    """A multinomial logit against the last label, with the mixtures' ridge under separation."""
    members, back, intercept = standardise_membership(membership)
    layout = Layout(0, 0, len(back), k, "equal")
    part = layout.membership
    weight = padded(np.ones(len(labels)))
    columns = padded(np.vstack([np.ones((2, len(labels))), members.T]))
    for ridge in (0.0, AUTO_RIDGE):
        theta = np.zeros(layout.size)
        engine = kernel.Engine(columns, 0, 0, k, 0, intercept, 0.0, ridge, 0.0)
        upper = engine.fit_logit(theta, padded(np.eye(k)[:, labels]), weight, 200, 1e-10)[1][
            part, part
        ]
        curvature = -(upper + np.triu(upper, 1).T)
        if np.linalg.eigvalsh(curvature)[0] > 1 / RUNAWAY**2:
            break
    matrix = np.kron(np.eye(k - 1), back)
    return LabelLogit(matrix @ theta[part], carry_inverse(curvature, matrix), ridge)
