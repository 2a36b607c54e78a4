"""The independent streams of random numbers that derive from a call's one seed."""

from enum import IntEnum

import numpy as np


class Stream(IntEnum):
    """The values are part of the released numbers, so two uses that share one go on sharing it.

    A new use takes a new value.
    """

    # The fusion start of a mixture, the sample of a large fusion, and the EM test's gammas.
    FIRST_START = 0
    # Followed by the replicate's number, so that it does not matter which worker runs it.
    REPLICATE = 1
    HIDDEN_GROUPS = 2
    LAMBDA_FOLDS = 2
    TESTED_UNITS = 3
    LAMBDA_TIES = 3
    PILOT_PERMUTATIONS = 4
    # Followed by the chain's number.
    CHAIN = 4
    RISK_FOLDS = 5
    VALIDATION_FOLDS = 6
    COMMON_LEVEL = 6
    VALIDATION_TIES = 7
    HALVES = 8
    PILOT_CHAIN = 9
    SWAPS = 10
    # Followed by k and the replicate's number.
    SIMULATED_SUBGROUPS = 21

    def generator(self, seed: int, *numbers: int) -> np.random.Generator:
        return np.random.default_rng([seed, self, *numbers])


class Starts(IntEnum):
    """The stages at which a mixture draws random starts. Each k has streams of its own."""

    PROFILE = 1
    FUSION_LIKELIHOOD = 2
    # Followed by the round's number.
    CONFIRMATION = 3

    @staticmethod
    def first(seed: int, k: int) -> np.random.Generator:
        return np.random.default_rng([seed, k])

    def generator(self, seed: int, k: int, *numbers: int) -> np.random.Generator:
        return np.random.default_rng([seed, k, self, *numbers])
