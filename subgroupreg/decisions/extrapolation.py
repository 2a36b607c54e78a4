"""Which of another population's patients are unlike any in the study."""

import numpy as np

from ..engines.regression import orthonormaliser
from .splits import FEWEST_IN_A_GROUP

# A patient who alone determines a direction has a leverage of 1, which counts as this.
LARGEST_LEVERAGE = 1 - 1e-6


def beyond_range(study: np.ndarray, other: np.ndarray) -> np.ndarray:
    """Of one covariate's values."""
    return (other < study.min()) | (other > study.max())


def in_rare_level(study: np.ndarray, other: np.ndarray) -> np.ndarray:
    """Whether each has a level of which the study had too few patients for a group."""
    levels, counts = np.unique(study, return_counts=True)
    return ~np.isin(other, levels[counts >= FEWEST_IN_A_GROUP])


def beyond_ellipsoid(study: np.ndarray, other: np.ndarray) -> np.ndarray:
    """Whether each row is further from the study's centre than any of its patients was.

    This finds combinations that the study lacked, though each value is in range. The
    distance is the leverage, and each of the study's patients is measured without themselves.
    """
    centre = study.mean(axis=0)
    study, other = (np.column_stack([np.ones(len(each)), each - centre]) for each in (study, other))
    back = orthonormaliser(study) / np.sqrt(len(study))
    furthest = min(np.square(study @ back).sum(axis=1).max(), LARGEST_LEVERAGE)
    return np.square(other @ back).sum(axis=1) > furthest / (1 - furthest)
