"""Each model's score for the interaction, and its Bayes factor against a constant effect."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array
from scipy.special import logsumexp, softmax

from ..engines.codes import within
from ..evidence.assignment import Assignment
from ..evidence.null_fit import NullFit
from ..evidence.trial import Trial


def prior_sizes(subjects: int) -> np.ndarray:
    """The squared scores that a real modifier is expected to add: three, equally likely."""
    return np.geomspace(5, max(0.12 * subjects, 10), 3)


def log_factors(chi: np.ndarray, sizes: np.ndarray, arms: int) -> tuple[np.ndarray, np.ndarray]:
    """From squared scores to log Bayes factors, and the share of a score that is believed."""
    shrink = sizes / (1 + sizes)
    each = (chi[..., None] * shrink - arms * np.log1p(sizes)) / 2
    return logsumexp(each, axis=-1) - np.log(len(sizes)), softmax(each, axis=-1) @ shrink


def quick_factors(chi: np.ndarray, sizes: np.ndarray, arms: int) -> np.ndarray:
    """The Bayes factors themselves, in single precision, for many scores of modest size."""
    chi, total = np.minimum(chi, np.float32(150)), np.zeros_like(chi)
    for size in sizes:
        each = chi * np.float32(size / (2 + 2 * size))
        each -= np.float32(arms * np.log1p(size) / 2 + np.log(len(sizes)))
        total += np.exp(each, out=each)
    return total


@dataclass(frozen=True)
class Scored:
    """Some features, a row each."""

    # Beyond the common effect, and scaled so that their information is 1.
    features: np.ndarray
    # Each unit's part in the score, which has variance 1 when it meets a deal of the arms.
    parts: np.ndarray
    # What a coefficient of 1 on the original feature adds to the score.
    gain: np.ndarray
    # The root of its information.
    size: np.ndarray


class Scorer:
    """Each feature has its own error variance or, if ``alike``, all have the same.

    Strong scores need the same: chance differences in their errors would choose among them.
    """

    def __init__(self, trial: Trial, assignment: Assignment, null: NullFit, alike: bool) -> None:
        self.alike = alike and trial.cluster.max() == trial.subject.max()
        rows, unit, block = len(trial.subject), assignment.unit, assignment.block
        self.mass = null.curvature * np.mean(null.contrast**2, axis=1)[unit]
        weighted = trial.modifiers * self.mass[:, None]
        self.basis = trial.modifiers.T.astype(np.float32)
        self.dual = (weighted @ np.linalg.pinv(weighted.T @ trial.modifiers)).astype(np.float32)
        # Single precision must not depend on the outcome's units.
        self.unit_size = float(np.sqrt(np.mean(null.score**2))) or 1.0
        self.score = (null.score / self.unit_size).astype(np.float32)
        self.squares = np.bincount(unit, self.score) ** 2
        self.noise = float((np.bincount(trial.subject, self.score) ** 2).sum() / self.mass.sum())
        self.by_unit = _summing(unit, np.ones(rows)) if len(block) < rows else None
        self.by_block = _summing(block, np.bincount(block)[block] ** -0.5)

        # A feature's product with this is its main effect's score.
        self.main = (self.mass * null.untreated + null.score) / (
            self.unit_size * np.sqrt(self.noise)
        )

        contrast = within(block, null.contrast)
        spread = (contrast**2).T @ (self.squares * null.restored) / self.squares.sum()
        self.inflation = float(np.sqrt(spread.mean()))
        self.observed = (contrast / self.inflation).T.astype(np.float32)

    def studentised(self, contrasts: np.ndarray) -> np.ndarray:
        """Deals x arms x units, scaled in place like the observed arms."""
        spread = np.array([(np.square(deal) @ self.squares).sum() for deal in contrasts])
        spread /= contrasts.shape[1] * self.squares.sum()
        contrasts /= np.sqrt(spread, dtype=np.float32)[:, None, None]
        return contrasts

    def correlation(self, features: np.ndarray) -> np.ndarray:
        rooted = features * np.sqrt(self.mass).astype(np.float32)
        return (rooted @ rooted.T).astype(float)

    def __call__(self, features: np.ndarray) -> Scored:
        """It overwrites the features."""
        features -= (features @ self.dual) @ self.basis
        information = (np.square(features) @ self.mass.astype(np.float32)).astype(float)
        firm = information > 1e-8 * self.mass.sum()
        root = np.sqrt(np.where(firm, information, 1))
        features *= (firm / root).astype(np.float32)[:, None]
        parts = features * self.score
        parts = parts if self.by_unit is None else (self.by_unit @ parts.T).T
        variance = np.einsum("ij,ij->i", parts, parts)
        variance -= np.square(self.by_block @ parts.T).sum(axis=0)
        # A small group whose residuals happen to be small is not thereby more precise.
        error = np.sqrt(np.maximum(variance, (variance + self.noise) / 2))
        error = np.full_like(error, np.sqrt(self.noise)) if self.alike else error
        parts /= error[:, None]
        return Scored(features, parts, root / (error * self.unit_size * self.inflation), root)


def _summing(codes: np.ndarray, weights: np.ndarray) -> csr_array:
    return csr_array((weights.astype(np.float32), (codes, np.arange(len(codes)))))
