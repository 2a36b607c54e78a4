"""Information criteria of a mixture."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Criteria:
    llf: float
    # The number of free parameters.
    size: float
    entropy: float
    aic: float
    bic: float
    icl: float

    @classmethod
    def of(cls, llf: float, size: float, entropy: float, subjects: float) -> "Criteria":
        bic = float(size * np.log(subjects) - 2 * llf)
        return cls(llf, size, entropy, aic=2 * size - 2 * llf, bic=bic, icl=bic + entropy)
