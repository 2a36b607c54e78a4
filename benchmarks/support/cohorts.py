"""Simulated cohorts whose subjects follow latent classes of trajectories."""

import numpy as np
import pandas as pd
from scipy.special import softmax

# A row for each class, in ascending order of its mean: the intercept, the slope and any square.
FANNING = np.array([[-1.0, -1.0], [0.0, 0.0], [1.0, 1.0]])
CROSSING = np.array([[1.5, -0.75], [-1.5, 0.75]])
AGEING = np.array([[66.0, 4.0, -22.0], [69.0, 12.0, -15.0], [68.0, 2.0, -3.0]])
AGEING_RANDOM = np.array([[180.0, -130.0, 25.0], [-130.0, 230.0, -60.0], [25.0, -60.0, 20.0]])


def long_frame(columns, kept):
    """From arrays that broadcast to subjects x visits."""
    columns = {"id": np.arange(len(kept))[:, None], **columns}
    return pd.DataFrame({n: np.broadcast_to(v, kept.shape)[kept] for n, v in columns.items()})


def draw_classes(generator, log_odds):
    return (generator.random((len(log_odds), 1)) > softmax(log_odds, axis=1).cumsum(axis=1)).sum(1)


def straight_courses(seed, coefs=FANNING, subjects=500, level=None):
    """Five yearly visits, a random intercept and slope, and a marker of the class.

    ``level`` draws the random intercepts, which are otherwise standard normal.
    """
    generator = np.random.default_rng(seed)
    marker, intercept, slope = generator.standard_normal((3, subjects, 1))
    if level:
        intercept = level(generator, (subjects, 1))
    member = draw_classes(generator, marker * np.linspace(-0.5, 0.5, len(coefs)))[:, None]
    time = np.arange(5.0)
    y = coefs[member, 0] + intercept + (coefs[member, 1] + 0.25 * slope) * time
    y += generator.standard_normal(y.shape)
    columns = {"time": time, "marker": marker, "member": member + 1, "y": y}
    return long_frame(columns, np.ones(y.shape, bool))


def ageing_cohort(seed, subjects=500):
    """Cognition from entry at 65 to 85, in decades past 65, with visits until the subject leaves.

    The courses and the random effects are quadratic, and the classes hold 10%, 25% and 65%.
    """
    generator = np.random.default_rng(seed)
    educated, male = generator.random((2, subjects, 1)) < [[[0.7]], [[0.4]]]
    member = draw_classes(generator, np.log([0.1, 0.25, 0.65]) + 0.3 * male * [-1, 0, 0])
    years = np.array([0, 2, 4, 7, 9, 12, 14, 17, 19]) + generator.uniform(0, 0.8, (subjects, 9))
    age = (20 * generator.beta(1.3, 1.9, (subjects, 1)) + years) / 10
    own = AGEING[member] + generator.multivariate_normal(np.zeros(3), AGEING_RANDOM, subjects)
    y = own[:, :1] + own[:, 1:2] * age + own[:, 2:] * age**2 + 13 * educated
    y += generator.normal(0, 10, y.shape)
    kept = np.arange(9) < generator.integers(1, 10, (subjects, 1))
    columns = {"age": age, "educated": 1 * educated, "male": 1 * male, "y": y}
    return long_frame(columns | {"member": member[:, None] + 1}, kept & (age < 3.5))
