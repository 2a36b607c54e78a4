"""Whether a separation's subgroups beat a mixed model with normally distributed slopes."""

from dataclasses import replace

import numpy as np
from scipy.special import chdtri

from ..._codes import is_constant
from ..._notes import Note, doubt
from ...design.design import Design
from ...engines.repeated.data import RepeatedData
from ...engines.repeated.rival import Rival
from ...errors import DataError, WeakSubgroupWarning
from ..base.support import NO_SUBGROUPS, Support, check_support
from .estimate import MDSPEstimate

LEVEL = 0.05
RIVAL = "a mixed model with one normally distributed slope"
# With more random slopes than this, the mixed model's covariance is beyond most studies.
MOST_SLOPES = 10
# This method takes no rng, and a fit must repeat exactly.
PERMUTATION_SEED = 0

WEAK = doubt(
    WeakSubgroupWarning,
    "The data do not support these subgroups: one effect for everyone, or effects that vary "
    "normally, fits as well, so they may only sort the noise. Report a mixed model.",
)


def divided_blocks(estimate: MDSPEstimate) -> list[np.ndarray]:
    """The blocks of columns whose subjects fall into several subgroups."""
    labels = estimate.labels
    blocks = estimate.grouping.members()
    return [b for b in blocks if len(np.setdiff1d(labels[:, b[0]], [-1])) > 1]


def check_separation(design: Design, data: RepeatedData, estimate: MDSPEstimate) -> Support:
    """Each block is tested at an equal share of the level, and one that passes is enough."""
    blocks = divided_blocks(estimate)
    if not blocks:
        return (
            NO_SUBGROUPS if estimate.counts.max() == 1 else replace(NO_SUBGROUPS, supported=False)
        )
    unchecked = "These subgroups could not be checked against a mixed model"
    if len(design.varying_names) > MOST_SLOPES:
        return Support(None, f"{unchecked}: it would have more than {MOST_SLOPES} random slopes.")
    if len(estimate.labels) == design.nobs:
        return Support(None, f"{unchecked}: every subject has one row.")

    passed: list[str] = []
    failed: list[str] = []
    doubted: list[str] = []
    centres = estimate.centres(estimate.params) * data.sizes / data.scale
    try:
        rival = Rival(data, estimate.correlation)
    except DataError as error:
        return Support(None, f"{unchecked}. {error}")
    for block in blocks:
        own = estimate.labels[:, block[0]]
        numbers = np.union1d(own[own > 0], [0])
        sizes = 1 + (own[:, None] == numbers).sum(axis=0)
        found = rival.against(block, centres[np.ix_(numbers, block)], sizes / sizes.sum())
        needed = chdtri(1 + found.extra, LEVEL / len(blocks))
        terms = ", ".join(design.varying_names[j] for j in block)
        text = f"{terms} (likelihood ratio {found.statistic:.1f}, where {needed:.1f} is needed)"
        if found.statistic <= needed:
            failed.append(text)
        elif doubt_of_shape := _doubt_of_shape(design, block):
            doubted.append(f"The subgroups beat {RIVAL} for {text}, but {doubt_of_shape}.")
        else:
            passed.append(text)
    sentences = [f"The subgroups beat {RIVAL} for {'; '.join(passed)}."] * bool(passed)
    sentences += [f"The subgroups do not beat {RIVAL} for {'; '.join(failed)}."] * bool(failed)
    return Support(bool(passed), " ".join(sentences + doubted))


def _doubt_of_shape(design: Design, block: np.ndarray) -> str:
    """Why a block that beats the mixed model may still only fit the subjects' levels; or nothing.

    A term that never changes within a subject shows only in the subjects' levels, and skew in
    those looks like subgroups. For an arm, the controls have the same skew, and tell them apart.
    """
    if not all(is_constant(design.subject, column) for column in design.varying[:, block].T):
        return ""
    is_arm = design.effect[..., design.shared.shape[1] + block].any()
    if not is_arm:
        return "skew in the subjects' levels would do so too, since it never changes in a subject"
    if check_support(design, PERMUTATION_SEED).supported:
        return ""
    return "permuting the arms shows that skew in the subjects' levels explains as much"


def support_notes(support: Support, estimate: MDSPEstimate) -> list[Note]:
    return [WEAK] if support.supported is False and divided_blocks(estimate) else []
