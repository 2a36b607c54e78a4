"""Hypotheses about parameters, as text or as matrices."""

import numpy as np
import patsy

from ..._notes import listing
from ...errors import OptionError


def linear_constraint(hypothesis: object, names: list[str]) -> tuple[np.ndarray, np.ndarray]:
    """R and q of the hypothesis R params = q."""
    try:
        constraint = patsy.DesignInfo(names).linear_constraint(hypothesis)
    except (patsy.PatsyError, ValueError, TypeError) as error:
        raise OptionError(
            f"Cannot read the hypothesis {hypothesis!r}: {getattr(error, 'message', error)}. "
            f"The parameters are {listing(names, 30)}."
        ) from None
    return constraint.coefs, constraint.constants.ravel()
