"""Remarks that several methods make."""

import numpy as np

from ... import errors
from ..._notes import Note, doubt, listing


def small_subgroup_notes(sizes: np.ndarray, columns: int) -> list[Note]:
    """``sizes`` count the subjects who inform each subgroup's coefficients."""
    small = np.flatnonzero(sizes < max(5 * (columns + 1), 0.01 * sizes.sum()))
    if len(sizes) == 1 or not len(small):
        return []
    text = (
        f"Subgroup {listing(small + 1)}: nearly empty, with about "
        f"{listing(sizes[small].round().astype(int))} of the {sizes.sum():.0f} subjects who inform "
        "the effects. So few may only be outliers."
    )
    return [doubt(errors.SmallSubgroupWarning, text)]
