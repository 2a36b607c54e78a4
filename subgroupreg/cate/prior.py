"""The prior of the model of the effect (equations 4 and 5), and how long it is sampled.

Sizes are in units of the error's standard deviation or, with a link, of its counterpart.
docs/effect_model.rst measures how little the results depend on each value.
"""

from dataclasses import dataclass

import numpy as np

SMALL_TRIAL = 1000


@dataclass(frozen=True)
class FunctionPrior:
    # The probability of no term at all.
    no_terms: float
    # Given some, k terms have a probability in proportion to k ** -tail. The tail is heavy,
    # so that the number of terms grows with the data.
    tail: float
    # The standard deviations of a term's coefficient, and their probabilities.
    scales: tuple[float, ...]
    scale_shares: tuple[float, ...]
    # The same for a ridge, whose scale is that of its columns' sum if they are independent.
    ridge_scales: tuple[float, ...]
    ridge_shares: tuple[float, ...]
    # The probability that a term is the product of two shapes.
    pair_share: float
    # The Dirichlet concentration of the covariates' weights (Linero 2018): a covariate's
    # first use counts as much as 1 / concentration of all the prior weight.
    concentration: float
    # The share of the covariates' weight that follows their being prognostic, which is judged
    # blind to the arm. Effect modifiers often are (Kent et al. 2020).
    prognostic_share: float
    # A term that rests on fewer patients only follows their errors, so it has no prior weight.
    fewest_patients: float = 12.0

    def birth_odds(self, most: int) -> np.ndarray:
        """P(k + 1) / P(k), for k from 0 to ``most``."""
        some = np.arange(1, most + 1) ** -float(self.tail)
        chances = np.r_[self.no_terms, (1 - self.no_terms) * some / some.sum(), 0]
        return chances[1:] / chances[:-1]


@dataclass(frozen=True)
class Prior:
    # An effect is seldom exactly constant, so weak heterogeneity is let be: a prior that favoured
    # none would give narrow intervals just where a trial cannot tell. A modifier seldom moves the
    # effect by more than the error's standard deviation; the largest scale is for those that do.
    effect: FunctionPrior = FunctionPrior(
        no_terms=0.02,
        tail=1.0,
        scales=(0.15, 0.3, 0.7, 2.5),
        scale_shares=(0.3, 0.45, 0.22, 0.03),
        ridge_scales=(0.0, 0.15, 0.3, 0.6, 1.5),
        ridge_shares=(0.6, 0.2, 0.16, 0.03, 0.01),
        pair_share=0.4,
        concentration=8.0,
        prognostic_share=0.5,
    )
    # Prognosis is nearly always there, and is often far stronger.
    prognosis: FunctionPrior = FunctionPrior(
        no_terms=0.1,
        tail=1.0,
        scales=(0.1, 0.3, 0.9, 3.0, 20.0),
        scale_shares=(0.3, 0.35, 0.25, 0.08, 0.02),
        ridge_scales=(0.0, 0.1, 0.2, 0.4, 0.8, 2.0),
        ridge_shares=(0.5, 0.15, 0.15, 0.1, 0.07, 0.03),
        pair_share=0.3,
        concentration=5.0,
        prognostic_share=0.8,
    )
    # The weight of baseline risk as a modifier in its own right.
    risk_share: float = 0.1
    # A ratio and a difference cannot both be constant, so a ratio often changes smoothly with
    # risk (Rekkas et al. 2023). With a link the effect has a further ridge, of a line and a
    # parabola in risk, with these scales and their probabilities.
    risk_scales: tuple[float, ...] = (0.0, 0.1, 0.2)
    risk_scale_shares: tuple[float, ...] = (0.3, 0.35, 0.35)
    # The parabola's scale relative to the line's: over a trial's range, a bend is second order.
    risk_bend: float = 0.25
    # Without randomisation, the standard deviation of the prognosis's slope in a propensity, or
    # along a long tail. It is a strong prognostic covariate's, so the line is all but free.
    propensity_scale: float = 1.0
    # The half-Cauchy scale of a standard deviation between clusters (Gelman 2006).
    between_scale: float = 0.25
    # With a link, the standard deviation of a study's own log ratio about the others'. More is
    # "fairly extreme" (Spiegelhalter, Abrams and Myles 2004), and none would let a study without
    # events in an arm carry the mean to infinity.
    study_sd: float = 1.0
    # The most terms in one function; no benchmark comes near it.
    most_terms: int = 60

    def between_grid(self) -> tuple[np.ndarray, np.ndarray]:
        """Standard deviations a tenth apart on the log scale, and their log prior."""
        ratio = np.exp(np.arange(-4, 4.5, 0.1))
        return self.between_scale * ratio, np.log(ratio / (1 + ratio**2))


@dataclass(frozen=True)
class Schedule:
    chains: int = 4
    # Sweeps that are discarded, and kept.
    warmup: int = 60
    kept: int = 100
    # Each kept one stands for this many sweeps.
    thin: int = 1
    # A sweep's steps over the terms of the prognosis, and of each arm's effect.
    prognosis_steps: int = 6
    effect_steps: int = 12
    # The share of the steps that try a new term.
    birth_share: float = 0.35
    # About how many covariates a step looks at.
    looked_at: float = 5.0

    @classmethod
    def of(cls, patients: int) -> "Schedule":
        """A larger trial's posterior is narrower, so fewer draws give its mean as closely."""
        return (
            cls()
            if patients <= SMALL_TRIAL
            else cls(warmup=45, kept=65, prognosis_steps=4, effect_steps=8)
        )
