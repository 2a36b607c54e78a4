"""What a row is held against: a margin of non-inferiority, and its share of the overall effect."""

import numpy as np
import pandas as pd
from scipy.special import ndtr

from ...errors import OptionError
from ...families.base import Family
from ..intake import Request

# The share of the overall effect that a subgroup is usually asked to keep (Japan's MHLW 2007).
USUAL_SHARE = 0.5


def margin_on_scale(request: Request, family: Family) -> float | None:
    """On the scale of ``effect``, with the sign of harm."""
    margin = request.plan.margin
    if margin is None:
        return None
    is_ratio = request.plan.is_ratio(family)
    if is_ratio and (margin <= 0 or margin == 1):
        raise OptionError(f"The margin of a ratio lies above or below 1, as 1.3, not {margin:g}.")
    if margin == 0:
        raise OptionError("margin=0 asks for superiority, which the limits show; leave it out.")
    if request.plan.measure == "RD" and abs(margin) >= 1:
        raise OptionError(f"The margin of a risk difference is a share, as 0.1, not {margin:g}.")
    benefit = request.side_of_benefit(family)
    if not is_ratio and margin > 0:
        if not benefit:
            raise OptionError(
                f"margin={margin:g} does not say which side is the worse. Give higher_is_better=."
            )
        return -benefit * margin
    boundary = float(np.log(margin)) if is_ratio else margin
    if boundary * benefit > 0:
        mirrored = 1 / margin if is_ratio else -margin
        raise OptionError(
            f"margin={margin:g} lies on the side of benefit. Give {mirrored:.3g}, or check "
            "higher_is_better=."
        )
    return boundary


def is_noninferior(table: pd.DataFrame, margin: float) -> pd.Series:
    return table["upper"] < margin if margin > 0 else table["lower"] > margin


def regional_criteria(rows: pd.DataFrame, overall: pd.Series) -> pd.DataFrame:
    """For one arm: each row's share, and its chances of failing if its true effect is everyone's.

    A row's estimate has with the overall one a covariance of the overall variance.
    """
    size = abs(overall["effect"])
    variance = rows["std_err"] ** 2
    whole = np.minimum(overall["std_err"] ** 2, variance)
    of_excess = variance - USUAL_SHARE * (2 - USUAL_SHARE) * whole
    return pd.DataFrame(
        {
            "retained": rows["effect"] / (overall["effect"] or np.nan),
            "under_half": ndtr(-(1 - USUAL_SHARE) * size / np.sqrt(of_excess)),
            "reversed": ndtr(-size / rows["std_err"]),
        }
    )
