"""Remarks that several methods make."""

import numpy as np

from ... import errors
from ..._codes import is_constant, renumbered
from ..._notes import Note, doubt, listing
from ...design.design import Design

FEWEST_CLUSTERS = 5


def small_subgroup_notes(sizes: np.ndarray, columns: int, noun: str = "subgroup") -> list[Note]:
    """``sizes`` count the subjects who inform each subgroup's coefficients."""
    small = np.flatnonzero(sizes < max(5 * (columns + 1), 0.01 * sizes.sum()))
    if len(sizes) == 1 or not len(small):
        return []
    is_minor = sizes[small].max() < sizes.mean() / 2
    state = "nearly empty" if is_minor else f"small for {columns} coefficients"
    text = (
        f"{noun.capitalize()} {listing(small + 1)}: {state}, with about "
        f"{listing(sizes[small].round().astype(int))} of the {sizes.sum():.0f} subjects who inform "
        "the coefficients. "
    )
    text += "So few may only be outliers." if is_minor else "Their errors may be too small."
    return [doubt(errors.SmallSubgroupWarning, text)]


def arms_title(design: Design) -> str:
    """The title of every plot."""
    name = design.label(str(design.treatment_name))
    return f"{name}: {design.comparison}" if design.comparison else ""


def pairing_notes(design: Design, k: int, linked: bool) -> list[Note]:
    """``linked`` is whether covariates tie a subgroup in one arm to a subgroup in another."""
    arm = design.arm
    if k == 1 or arm is None or arm.max() < 2 or linked:
        return []
    if not is_constant(renumbered(design.subject[arm > 0]), arm[arm > 0]):
        return []
    text = (
        f"Each subject had one of the arms {listing(design.contrast_names)}, so the pairing of "
        "their effects into subgroups is not identified: read each arm's effects apart. "
        "method='sgem' with a membership part pairs them by covariates."
    )
    return [doubt(errors.DataWarning, text)]


def too_few_notes(names: list[str]) -> list[Note]:
    text = (
        f"{listing(names)}: fewer than {FEWEST_CLUSTERS} subjects are too few for a standard "
        "error from the spread between subjects, so none is given."
    )
    return [doubt(errors.SmallSubgroupWarning, text)] if names else []
