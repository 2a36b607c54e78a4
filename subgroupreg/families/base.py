"""What the engines and results may ask of a kind of outcome."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy import stats

from .._codes import weighted_within

Nuisance = Sequence[np.ndarray | float]


@dataclass(frozen=True)
class Working:
    """Each row's first derivative by the linear predictor, and minus its second.

    ``state`` is whatever the next round needs, such as a dispersion.
    """

    score: np.ndarray
    curvature: np.ndarray
    state: np.ndarray


@dataclass(frozen=True)
class Centred:
    """An outcome as the kernel takes it, and the one-group fit that it is measured from."""

    outcome: np.ndarray
    coefs: np.ndarray
    scale: float
    # Residuals on the scale of the coefficients, from which the starts are made.
    resid: np.ndarray
    # The one-group linear predictor, unless it was taken off the outcome.
    linear: np.ndarray | None = None
    nuisance: np.ndarray = field(default_factory=lambda: np.empty(0))
    # The columns through which the nuisances act, a row each, and the rest of the log-likelihood.
    columns: np.ndarray | None = None
    constant: float = 0.0


class Family(ABC):
    """``linear`` is the linear predictor, and ``nuisance`` whatever else the density needs.

    With a link, ``nuisance`` is the vector that ``positive`` and ``bounded`` name. Otherwise
    its first entry is the squared scale, which may differ by row and subgroup.
    """

    name: str
    # Its number in the kernel.
    code: int
    # What a report says that the outcome is.
    description: str
    # Whether an effect adds to the outcome itself, so that it can be taken off again.
    has_identity_link = False
    has_normal_errors = False
    # Whether an outcome is a time with its event, and whether ``events`` are each 0 or 1.
    is_censored = False
    has_binary_events = False
    # Whether the variance is tied to the mean of a count, which data often exceed.
    may_be_overdispersed = False
    # Whether a few outcomes can carry the logarithm of a mean, and so its sandwich.
    has_long_tail = False
    # The random effects that a patient with several visits may have.
    has_random_level = True
    has_random_slopes = False
    # Whether a level for each of many small strata biases the fit (Neyman and Scott 1948).
    is_biased_by_strata = False
    # Whether the scores' variance is estimated, and not taken to be their curvature.
    free_dispersion = False
    # What the exponential of an effect is, and what a difference on the outcome's scale is of.
    ratio = ""
    measure = "mean"
    # Whether that measure is a probability, so that a difference has a number needed to treat.
    is_probability = False
    # The measures that a plan may name. Unless it names another, the effect is the first.
    planned_measures: tuple[str, ...] = ()
    # What a footnote calls its ordinary regression.
    regression_name: str
    # What a table shows for each arm.
    described_by: tuple[str, ...] = ("mean",)
    # Whether an offset is an exposure, which a difference is per unit of.
    per_exposure = False
    # -1 where a positive effect lowers the outcome, as a hazard shortens survival.
    direction = 1
    # The outcome at which an arm has only events.
    highest = np.inf
    # The names of the nuisances that must be positive, and of those that may be zero.
    positive: Sequence[str] = ()
    bounded: Sequence[str] = ()

    @abstractmethod
    def working(
        self, outcome: np.ndarray, linear: np.ndarray, weights: np.ndarray, state: np.ndarray | None
    ) -> Working:
        """Improve the state (None at first), and differentiate by the linear predictor."""

    @abstractmethod
    def centre(
        self,
        basis: np.ndarray,
        outcome: np.ndarray,
        offset: np.ndarray | float = 0.0,
        weights: np.ndarray | None = None,
        prior: np.ndarray | None = None,
    ) -> Centred:
        """Fit one group, on a row for each regressor; they are orthonormal in the mean."""

    @abstractmethod
    def log_density(
        self, outcome: np.ndarray, linear: np.ndarray, nuisance: Nuisance
    ) -> np.ndarray:
        """Rows x subgroups, as ``linear``."""

    @abstractmethod
    def tails(
        self, outcome: np.ndarray, linear: np.ndarray, nuisance: Nuisance
    ) -> tuple[np.ndarray, np.ndarray]:
        """The probabilities of a lower and of a higher outcome; rows x subgroups."""

    @abstractmethod
    def draw(
        self, linear: np.ndarray, nuisance: Nuisance, generator: np.random.Generator
    ) -> np.ndarray:
        """A random outcome for each row."""

    def information(
        self,
        outcome: np.ndarray,
        linear: np.ndarray,
        weights: np.ndarray,
        working: Working,
        columns: np.ndarray,
        stratum: np.ndarray | None = None,
    ) -> tuple[np.ndarray, np.ndarray]:
        """For the coefficients of rows x columns: the information, and each row's score.

        Both allow for a free level in each ``stratum``.
        """
        curvature = weights * working.curvature
        if stratum is not None:
            columns = weighted_within(stratum, columns, curvature)
        return (columns.T * curvature) @ columns, columns * (weights * working.score)[:, None]

    def excess_dispersion(self, outcome: np.ndarray, linear: np.ndarray, working: Working) -> float:
        """The z by which the outcomes vary more than the family allows; 0 if they cannot."""
        return 0.0

    def for_sampler(self) -> "Family":
        """The family whose ``working`` moves its nuisances towards their maximum likelihood."""
        return self

    def as_observed(self, outcome: np.ndarray) -> tuple["Family", np.ndarray]:
        """The family and the outcome of a subgroup, without what none of its patients had."""
        return self, outcome

    def events(self, outcome: np.ndarray) -> np.ndarray:
        """A number for each row, which is 0 for no event and ``highest`` for nothing but."""
        return outcome

    def says_something(self, outcome: np.ndarray) -> bool:
        """Whether these rows could show an effect at all."""
        return bool(np.ptp(outcome))

    def without_strata(self, outcome: np.ndarray) -> np.ndarray:
        """The outcome under one baseline for all the strata."""
        return outcome

    def facts(self, outcome: np.ndarray, levels: Sequence[str]) -> dict[str, str | int]:
        """What a summary says of the outcome, whose categories are ``levels``."""
        return {"Family": self.name}

    def for_rows(self, rows: slice) -> "Family":
        """The family whose ``mean`` takes only these of its rows."""
        return self

    def for_outcomes(self, outcome: np.ndarray) -> "Family":
        """The family whose ``mean`` takes the rows that have these outcomes."""
        return self

    def refitted(self, outcome: np.ndarray, linear: np.ndarray, weights: np.ndarray) -> "Family":
        """The family with whatever baseline this fit implies."""
        return self

    def under(self, arm: int) -> "Family":
        """The family whose ``mean`` is for patients in this arm."""
        return self

    def mean(self, linear: np.ndarray, nuisance: Nuisance) -> np.ndarray:
        """On the outcome's scale."""
        return linear

    def plain(self, outcome: np.ndarray, offset: np.ndarray) -> np.ndarray:
        """A number for each row, whose average estimates that of ``mean`` without a model."""
        return outcome - offset if self.has_identity_link else outcome

    def first_guess(
        self, outcome: np.ndarray, offset: np.ndarray, weights: np.ndarray
    ) -> np.ndarray:
        """A linear predictor to start from."""
        return offset

    def start_scales(self, count: int, generator: np.random.Generator) -> np.ndarray:
        """Each random start's share of the one-group fit's unexplained variance."""
        return generator.uniform(0.1, 0.8, count)

    def normal_scores(
        self, outcome: np.ndarray, linear: np.ndarray, nuisance: Nuisance, prior: np.ndarray
    ) -> np.ndarray:
        """Residuals that are standard normal if the mixture holds (Dunn and Smyth 1996)."""
        below, above = ((prior * p).sum(axis=1) for p in self.tails(outcome, linear, nuisance))
        if not self.has_identity_link:
            share = np.random.default_rng(0).random(len(below))
            tied = (1 - below - above).clip(0)
            below = below + share * tied
            above = above + (1 - share) * tied
        return np.sign(below - above) * stats.norm.isf(np.minimum(below, above).clip(1e-300))
