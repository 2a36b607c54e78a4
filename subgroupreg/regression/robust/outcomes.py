"""What a model of the outcome says of each patient under each arm, and how surely."""

from dataclasses import dataclass

import numpy as np

from ...trial.arrays import Trial

# The step of the difference that gives a mean's derivative by the linear predictor.
STEP = 1e-3


@dataclass(frozen=True)
class OutcomePredictions:
    # Rows x arms, the control first: the linear predictor, with the offset.
    linear: np.ndarray
    # Rows x arms x factors, whose products summed over the factors are its posterior covariance.
    errors: np.ndarray
    # The model's effective parameters.
    df: float

    def as_means(self, trial: Trial) -> "OutcomePredictions":
        """On the scale of ``plain_outcomes``: risks, rates, mean scores or restricted means."""
        own = self.linear[np.arange(len(trial.arm)), trial.arm]
        family = trial.family.refitted(trial.outcome, own, trial.weights)
        family = family.for_outcomes(trial.outcome)
        nuisance = [1.0] * len(family.positive)
        if not family.is_censored:
            nuisance = family.working(trial.outcome, own, trial.weights, None).state.tolist()
        linear = self.linear
        if family.has_identity_link or family.per_exposure:
            linear = linear - trial.offset[:, None]
        means = family.mean(linear, nuisance)
        slopes = (family.mean(linear + STEP, nuisance) - means) / STEP
        errors = self.errors * slopes[..., None].astype(self.errors.dtype)
        return OutcomePredictions(means, errors, self.df)
