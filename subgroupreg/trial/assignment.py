"""How the arms were assigned, so that they can be permuted alike."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import stats

from .._codes import is_constant, means, renumbered, within
from ..families.gaussian import GAUSSIAN
from .arrays import Trial
from .prognosis import fit_prognosis

# The level at which the treatment clearly depends on the covariates.
CONFOUNDED = 1e-3
# The margin, in standard errors of an arm's variance. docs/studies.rst has the test's size with it.
MARGIN = 0.4
# A class of propensity is halved while it has more units than this, and than the root of them all.
CLASS_SIZE = 12


@dataclass(frozen=True)
class Assignment:
    """Units got their treatment at random within blocks."""

    # Each row's unit, and each unit's block and treatment.
    unit: np.ndarray
    block: np.ndarray
    treatment: np.ndarray
    # Whether the blocks are those of a fitted propensity, and not the trial's own.
    modelled: bool

    @cached_property
    def centred(self) -> np.ndarray:
        """The treatment less its block's mean, as uncorrelated columns of variance 1."""
        centred = within(self.block, self.treatment)
        _, sizes, axes = np.linalg.svd(centred, full_matrices=False)
        full_rank = sizes > 1e-8 * np.linalg.norm(self.treatment)
        return centred @ (axes[full_rank].T / sizes[full_rank]) * np.sqrt(len(centred))

    @cached_property
    def margin(self) -> float:
        """The share by which a replicate's statistic is raised, to err on the side of caution.

        The common effect is estimated from the trial's own arms, which makes them a little
        unlike any permutation. That error shrinks with the root of the smallest arm's size.
        """
        return float(MARGIN * np.sqrt(2 * np.mean(self.centred**4) / len(self.block)))

    @cached_property
    def _by_block(self) -> np.ndarray:
        return np.argsort(self.block, kind="stable")

    @cached_property
    def _narrow_block(self) -> np.ndarray:
        """NumPy sorts integers of up to 16 bits in linear time."""
        return self.block.astype(np.min_scalar_type(self.block.max()))

    def permute(self, generator: np.random.Generator) -> np.ndarray:
        """For each unit, the unit whose treatment it gets."""
        shuffled = generator.permutation(len(self.block))
        if not self.block.any():
            return shuffled
        order = np.empty_like(shuffled)
        order[self._by_block] = shuffled[np.argsort(self._narrow_block[shuffled], kind="stable")]
        return order


def given_assignment(trial: Trial) -> Assignment:
    return assignment_of(trial.treatment, trial.subject, trial.cluster, trial.stratum)


def assignment_of(
    treatment: np.ndarray, subject: np.ndarray, cluster: np.ndarray, stratum: np.ndarray
) -> Assignment:
    """The largest unit with one treatment was randomised, within the next larger one."""
    rows = len(subject)
    unit = cluster
    block = stratum
    for smaller in (subject, np.arange(rows)):
        if not is_constant(unit, treatment):
            unit, block = smaller, renumbered(block * rows + unit)
    first = np.unique(unit, return_index=True)[1]
    return Assignment(unit, renumbered(block[first]), treatment[first], False)


def propensity_assignment(trial: Trial, propensity: np.ndarray) -> Assignment:
    """As if at random among the units of a block who had like chances."""
    given = given_assignment(trial)
    size = max(CLASS_SIZE, np.sqrt(len(given.block) / (given.block.max() + 1)))
    blocks = _subclasses(given.block, means(given.unit, propensity), size)
    return replace(given, block=blocks, modelled=True)


def _features(trial: Trial, given: Assignment) -> tuple[np.ndarray, np.ndarray]:
    """The units' covariates and the leading column of each curve; and those columns' numbers."""
    leading = np.unique(trial.blocks, return_index=True)[1]
    if given.unit.max() <= trial.subject.max():
        # Which visits a patient came to follows the arm, and cannot have decided it.
        leading = np.array(
            [j for j in leading if is_constant(trial.subject, trial.flexible[:, j])], int
        )
    return within(given.block, means(given.unit, trial.flexible[:, leading])), leading


def is_confounded(trial: Trial, given: Assignment) -> bool:
    """Whether the treatment clearly depends on the covariates."""
    return bool(given.centred.size) and dependence(given, _features(trial, given)[0]) <= CONFOUNDED


def infer_assignment(trial: Trial) -> Assignment:
    """As given or, if the treatment depends on the covariates, within classes of propensity.

    It serves ``fit``, which cannot be told how the arms were assigned.
    """
    given = given_assignment(trial)
    if not is_confounded(trial, given):
        return given
    features, leading = _features(trial, given)
    propensity = np.column_stack(
        [
            fit_prognosis(GAUSSIAN, arm, np.ones((len(arm), 1)), features, leading).linear
            for arm in given.centred.T
        ]
    )
    blocks = _subclasses(given.block, propensity, max(CLASS_SIZE, np.sqrt(len(given.block))))
    return replace(given, block=blocks, modelled=True)


def marginal_dependence(assignment: Assignment, features: np.ndarray) -> np.ndarray:
    """For each block-centred feature, the p-value of its balance between the arms."""
    arms = assignment.centred
    df_resid = len(features) - assignment.block.max() - 1
    explained = ((arms.T @ features) ** 2).sum(axis=0) / len(arms)
    share = explained / np.maximum((features**2).sum(axis=0), 1e-12)
    return stats.chi2.sf(df_resid * share, arms.shape[1])


def dependence(assignment: Assignment, features: np.ndarray) -> float:
    """The p-value that the treatment is unrelated to the features, singly or together."""
    if not features.size:
        return 1.0
    arms = assignment.centred
    df_resid = len(features) - assignment.block.max() - 1
    values, axes = np.linalg.eigh(features.T @ features)
    full_rank = values > 1e-8 * len(features)
    components = features @ axes[:, full_rank] / np.sqrt(values[full_rank])
    # Pillai's trace: the sum over the arms of the share that the features explain.
    explained = np.square(arms.T @ components).sum() / len(arms)
    together = stats.chi2.sf(df_resid * explained, max(full_rank.sum(), 1) * arms.shape[1])
    singly = features.shape[1] * marginal_dependence(assignment, features).min()
    return float(2 * min(together, singly))


def _subclasses(block: np.ndarray, propensity: np.ndarray, size: float) -> np.ndarray:
    """Halve each block along its most varied propensity until none is larger than ``size``."""
    pending = np.split(np.argsort(block, kind="stable"), np.cumsum(np.bincount(block))[:-1])
    result = np.empty_like(block)
    count = 0
    while pending:
        members = pending.pop()
        own = propensity[members]
        spread = own.std(axis=0)
        if len(members) <= size or spread.max() < 1e-9:
            result[members] = count
            count = count + 1
            continue
        # Two arms' chances are equally varied, and rounding must not choose between them.
        own = own[:, np.argmax(spread >= spread.max() - 1e-10)]
        # Cutting between distinct values keeps patients who are alike together.
        low = own < min(np.median(own), own.max()) - 1e-10
        low = low if low.any() else own <= own.min() + 1e-10
        pending += [members[low], members[~low]]
    return result
