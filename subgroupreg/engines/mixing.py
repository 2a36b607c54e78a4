"""What fusion's and separation's mixtures have estimated, on the user's scale."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Mixing:
    # The shared coefficients, the subgroups' own, and then those of the log-odds of membership.
    params: np.ndarray
    # Of the errors: their variance or, with ``df`` above 0, the squared scale of a t.
    variance: float
    df: float
    rho: float
    # The penalty that holds the membership slopes; 0 for none.
    ridge: float


@dataclass(frozen=True)
class MixingFit:
    mixing: Mixing
    # Subjects x subgroups, in the order in which the subjects were given.
    posterior: np.ndarray
    is_proper: bool
