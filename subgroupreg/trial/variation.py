"""An effect that may vary between centres, studies or strata, under the null (equation 17).

A feature's score has a part within the groups, which permuting the arms judges, and a part
between them. For centres that part is weighted as in a mixed model, and judged by flipping the
signs of the centres' own effects. For studies it is no evidence (Riley et al. 2020), and for
strata only where the feature is the stratum itself.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from .._codes import first_rows, totals
from .arrays import Trial
from .assignment import Assignment
from .null_fit import LARGEST_LEVERAGE, NullFit

Kind = Literal["centres", "studies", "strata"]


def grouping(trial: Trial, assignment: Assignment) -> tuple[Kind, np.ndarray] | None:
    """What the effect may vary between, and each row's group."""
    if trial.study.any():
        return "studies", trial.study
    if trial.cluster.max() < assignment.unit.max() == trial.subject.max():
        return "centres", trial.cluster
    if trial.separate_strata and assignment.unit.max() <= trial.subject.max():
        return "strata", trial.stratum
    return None


@dataclass(frozen=True)
class Variation:
    kind: Kind
    # Each unit's group.
    group: np.ndarray
    # Each unit's score before and after its group's own level and effect are taken off, and
    # the factor that gives a permuted score back the variance which that took.
    whole: np.ndarray
    score: np.ndarray
    restored: np.ndarray
    # Each unit's information on an effect, and each group's.
    weight: np.ndarray
    information: np.ndarray
    # Groups x arms: the score for each group's own effect; and its variance, beside the share
    # of that which is not due to the effect's varying.
    own: np.ndarray
    variance: np.ndarray
    random_effects_weight: np.ndarray

    @classmethod
    def of(cls, trial: Trial, assignment: Assignment, null: NullFit) -> "Variation | None":
        if (found := grouping(trial, assignment)) is None:
            return None
        unit = assignment.unit
        contrast = null.contrast
        group = found[1][first_rows(unit)]
        whole = totals(unit, null.score)
        curvature = totals(unit, null.curvature)

        # One Newton step for each group's level and effects.
        columns = np.column_stack([np.ones(len(group)), contrast])
        size = columns.shape[1]
        products = curvature[:, None, None] * columns[:, :, None] * columns[:, None]
        gram = totals(group, products.reshape(len(group), -1)).reshape(-1, size, size)
        sums = totals(group, whole[:, None] * columns)
        steps = (np.linalg.pinv(gram, 1e-9, hermitian=True) @ sums[..., None])[..., 0]
        score = whole - curvature * (columns * steps[group]).sum(axis=1)
        df_resid = np.maximum(np.bincount(group) - np.linalg.matrix_rank(gram, hermitian=True), 1)
        restored = np.sqrt((df_resid + size - 1) / df_resid)[group]

        weight = curvature * np.mean(contrast**2, axis=1)
        information = np.bincount(group, weight)
        own = sums[:, 1:]
        # Without variation, a group's score has this variance for each unit of its information.
        level = np.bincount(group, whole) / np.bincount(group, curvature).clip(1e-300)
        about_level = whole - curvature * level[group]
        kept = 1 - 1 / np.bincount(group)[group]
        dispersion = about_level**2 @ np.mean(contrast**2, axis=1) / (weight @ kept)
        between = _dersimonian_laird(own, information, dispersion) if found[0] == "centres" else 0
        random_effects_weight = 1 / (1 + between * information / dispersion)
        variance = (dispersion * information / random_effects_weight).clip(1e-300)
        return cls(
            found[0],
            group,
            whole,
            score,
            restored,
            weight,
            information,
            own,
            variance,
            random_effects_weight,
        )

    @property
    def centres(self) -> int:
        return len(self.own) if self.kind == "centres" else 0

    @property
    def _shares(self) -> np.ndarray:
        """Each group's share in the common effect."""
        precision = self.random_effects_weight * self.information
        return precision / precision.sum()

    def _beyond_common(self, scores: np.ndarray) -> np.ndarray:
        """The groups' scores, on the last axis, less what their common effect explains."""
        weight = self.random_effects_weight
        common = scores @ weight / (weight @ self.information)
        return scores - common[..., None] * self.information

    def split(self, features: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Features x units about their groups' means, and features x groups for those means.

        The second are parts of a score, as a feature times a unit's score is.
        """
        sums = totals(self.group, self.weight[:, None] * features.T).T
        means = sums / self.information.clip(1e-300)
        within = features - means[:, self.group].astype(features.dtype)
        centred = means - (means @ self._shares)[:, None]
        between = centred * self.random_effects_weight * np.sqrt(self.variance)
        between *= self.kind != "studies"
        if self.kind == "strata":
            is_stratum = within**2 @ self.weight <= 1e-8 * (features**2 @ self.weight)
            between *= is_stratum[:, None]
        return within, between.astype(features.dtype)

    def _own_scores(self, contrasts: np.ndarray) -> np.ndarray:
        """Replicates x arms x groups, beyond a common effect."""
        flat = (contrasts * self.whole).reshape(-1, len(self.group))
        scores = totals(self.group, flat.T).T.reshape(*contrasts.shape[:2], -1)
        return self._beyond_common(scores)

    def extended(
        self, contrasts: np.ndarray, signs: np.ndarray, is_observed: np.ndarray
    ) -> np.ndarray:
        """Replicates x arms x units, followed by the entries that meet the parts between groups."""
        if self.kind == "centres":
            # A centre's own effect drew the common one towards it, by its share.
            restored = 1 / np.sqrt(1 - self._shares.clip(max=LARGEST_LEVERAGE))
            flips = np.where(is_observed[:, None], 1, signs * restored)
            between = flips[:, None] * self._beyond_common(self.own.T)
        else:
            between = self._own_scores(contrasts)
        within = contrasts * np.where(is_observed[:, None, None], 1, self.restored)
        return np.concatenate([within, between / np.sqrt(self.variance)], axis=2).astype(
            contrasts.dtype
        )

    def standardised(self, contrasts: np.ndarray) -> np.ndarray:
        """The groups' own scores in these replicates, of variance 1 if the effect does not vary."""
        return self._own_scores(contrasts) / np.sqrt(self.variance * self.random_effects_weight)


def _dersimonian_laird(scores: np.ndarray, information: np.ndarray, dispersion: float) -> float:
    """The variance of the groups' effects, by DerSimonian and Laird's (1986) moments."""
    known = information > 1e-9 * information.max()
    scores = scores[known]
    information = information[known]
    common = scores.sum(axis=0) / information.sum()
    q = np.mean(information @ (scores / information[:, None] - common) ** 2)
    spread = information.sum() - information @ information / information.sum()
    return max(q - dispersion * (len(information) - 1), 0) / max(spread, 1e-300)
