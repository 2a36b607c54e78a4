"""Which candidate a search would pick in half of the trial (equation 25)."""

import numpy as np

from .._streams import Stream
from ..cate.covariates import BinnedCovariates
from .modifier_test import ModifierStatistic
from .permutation import Permuted

# Meinshausen and Buhlmann (2010) find that a hundred are enough.
HALVES = 100


def strongest_in_halves(covariates: BinnedCovariates, seed: int) -> np.ndarray:
    """For each candidate and then baseline risk, the share of halves in which it is strongest."""
    statistic = ModifierStatistic(covariates, covariates.trial, covariates.assigned.null)
    scores = statistic.scores
    units = len(covariates.assigned.assignment.block)
    trial = Permuted(np.arange(units)[None], np.ones((1, scores.centres)), np.array([True]))
    contrasts = scores.contrasts(scores.arms(trial), trial)

    size = contrasts.shape[2]
    in_half = np.tile(np.arange(size) < size / 2, (HALVES, 1))
    in_half = Stream.HALVES.generator(seed).permuted(in_half, axis=1)
    # A half's score has half the variance.
    halved = np.float32(np.sqrt(2)) * contrasts * in_half[:, None]
    own = statistic.named(halved)[:, :-1]
    return np.bincount(own.argmax(axis=1), minlength=own.shape[1]) / HALVES
