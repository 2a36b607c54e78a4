"""A trial as the statistics see it: arrays, with a row for each observation."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._codes import renumbered
from .._factors import LEAST_STRATUM_SIZE
from ..families.base import Family
from ..families.censored import stratum_of, with_stratum

_BY_ROW = (
    "outcome",
    "regressors",
    "untreated",
    "treatment",
    "arm",
    "modifiers",
    "flexible",
    "random",
    "offset",
    "weights",
)
_OPTIONAL = ("propensity", "gaps", "prognosis", "dropout")
_CODES = ("subject", "cluster", "stratum", "study")


@dataclass(frozen=True)
class Trial:
    family: Family
    outcome: np.ndarray
    # The columns of the model without subgroups, and which of them the treatment moves. The
    # design's own come first.
    regressors: np.ndarray
    treatment_columns: np.ndarray
    # Which of the design's columns are among them: all but the strata's own levels.
    kept_terms: np.ndarray
    # All the design's columns under control, where a search needs them.
    untreated: np.ndarray
    # Arms x regressors: the mean change that each arm makes.
    contrasts: np.ndarray
    treatment: np.ndarray
    # 0 for the controls. Of a dose, 1 for any above the lowest.
    arm: np.ndarray
    is_dose: bool
    # What the effect may depend on even without subgroups; the first column is ones.
    modifiers: np.ndarray
    # Standardised covariates (the first ``covariates``) and curves in them.
    flexible: np.ndarray
    blocks: np.ndarray
    covariates: int
    # Numbers from 0. A cluster holds whole subjects; without clusters each is its own.
    subject: np.ndarray
    cluster: np.ndarray
    stratum: np.ndarray
    study: np.ndarray
    # The columns in which a patient with several visits has random effects.
    random: np.ndarray
    offset: np.ndarray
    # The sampling weights, times those that make up for dropout.
    weights: np.ndarray
    # Whether the strata are large enough for levels and effects of their own.
    separate_strata: bool = False
    # Whether the hazard ratio may change with time, alike for everyone.
    ratio_changes: bool = False
    # Without randomisation: rows x arms of the cross-fitted chances, the control first; and whose
    # effect is asked for.
    propensity: np.ndarray | None = None
    target: str = "all"
    # Without randomisation: rows x confounders, and True where one is missing; and for a time to
    # an event, a prognostic score.
    gaps: np.ndarray | None = None
    prognosis: np.ndarray | None = None
    # Each row's factor in ``weights`` that makes up for dropout, if there is one.
    dropout: np.ndarray | None = None
    # Whether it is from a file of format 4 or before, whose classes of propensity were inferred.
    infers_assignment: bool = False

    @property
    def terms(self) -> int:
        """How many of the regressors are the design's own."""
        return int(self.kept_terms.sum())

    @property
    def sampling_weights(self) -> np.ndarray:
        """A model of the outcome given the covariates needs no weights for dropout, which would
        only let one patient pass for several."""
        return self.weights if self.dropout is None else self.weights / self.dropout

    @property
    def gap_contrasts(self) -> np.ndarray:
        """For each missing confounder, the centred arms of those who lack it; 0 for the others.

        The arms differ there by the effect and by the confounding. A model with these columns
        takes the effect from the other patients.
        """
        gaps = [] if self.gaps is None else [own for own in self.gaps.T if own.any()]
        columns = [
            own[:, None] * (self.treatment - self.treatment[own].mean(axis=0)) for own in gaps
        ]
        return np.hstack([self.treatment[:, :0], *columns])

    def own_levels(self, rows: np.ndarray) -> np.ndarray | None:
        """These rows' strata, if a regression gives each a level."""
        return self.stratum[rows] if self.separate_strata else None

    def has_sparse_strata(self, rows: np.ndarray) -> bool:
        """Whether these rows have too few patients in a stratum for it to have a level."""
        if not (self.separate_strata and self.family.is_biased_by_strata):
            return False
        patients = len(np.unique(self.subject[rows]))
        return patients < LEAST_STRATUM_SIZE * len(np.unique(self.stratum[rows]))

    @property
    def adjusted_for(self) -> np.ndarray:
        """The regressors that the treatment leaves alone."""
        return self.regressors[:, ~self.treatment_columns]

    @property
    def is_unadjusted(self) -> bool:
        """Whether the plain model has the arms alone."""
        return not (
            self.stratum.any() or np.ptp(self.adjusted_for, axis=0).any() or self.offset.any()
        )

    @property
    def has_unequal_visits(self) -> bool:
        return bool(np.ptp(np.bincount(self.subject)))

    @property
    def needs_sandwich(self) -> bool:
        """Whether rows are dependent or unequally weighted, so that a model's own errors fail."""
        return bool(self.cluster.max() + 1 < len(self.cluster) or np.ptp(self.weights) > 0)

    def take(self, rows: np.ndarray) -> "Trial":
        own: dict[str, Any] = {name: getattr(self, name)[rows] for name in _BY_ROW}
        own |= {name: renumbered(getattr(self, name)[rows]) for name in _CODES}
        own |= {n: v[rows] for n in _OPTIONAL if (v := getattr(self, n)) is not None}
        return replace(self, **own)

    def with_own_hazards(self) -> "Trial":
        """With a baseline hazard for each arm in each stratum."""
        stratum = stratum_of(self.outcome) * (self.arm.max() + 1) + self.arm
        return replace(self, outcome=with_stratum(self.outcome, stratum))
