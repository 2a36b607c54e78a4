"""Samples from a fitted mixture."""

from dataclasses import dataclass, replace

import numpy as np

from ....design.design import Design
from ....engines.mixture.layout import Layout
from ....engines.mixture.patients import lower, root_of
from ....errors import DataError
from ....families.base import Family
from ....families.simulation import redrawn
from ..family import settled

# Draws of an outcome that lacks a category, before giving up.
MOST_REDRAWS = 200


@dataclass(frozen=True)
class FittedMixture:
    """On the user's scale."""

    design: Design
    family: Family
    layout: Layout
    params: np.ndarray

    def _outcome(self, generator: np.random.Generator) -> np.ndarray:
        design = self.design
        layout = self.layout
        params = self.params
        subject = design.subject
        prior = layout.prior(params, design.by_subject(design.membership))
        labels = drawn_labels(prior, generator)
        linear = layout.linear(params, design.shared, design.varying)
        linear = design.row_offsets + linear[np.arange(design.nobs), labels[subject]]
        if layout.random:
            root = lower(root_of(params[layout.covariance], layout.random), layout.random)
            effects = generator.standard_normal((len(labels), layout.random)) @ root.T
            linear += (design.random * effects[subject]).sum(axis=1)
        nuisance = params[layout.nuisance].tolist()
        if layout.variance == "unequal":
            nuisance = [params[layout.scale][labels[subject]], *params[layout.effect_variance]]
        if layout.variance == "random":
            personal = generator.standard_normal((len(labels), design.treatment.shape[1]))
            personal *= np.sqrt(params[layout.effect_variance])[labels, None]
            linear += (design.treatment * personal[subject]).sum(axis=1)
        return redrawn(self.family, design.outcome, linear, nuisance, generator)

    def sample(self, generator: np.random.Generator) -> Design:
        """The same trial with new outcomes, among which every category occurs, as it did."""
        levels = 0 if self.family.is_censored else len(self.design.encoder.rules.levels or [])
        for _ in range(MOST_REDRAWS):
            outcome = self._outcome(generator)
            if self.family.says_something(outcome) and len(np.unique(outcome)) >= levels:
                design = replace(self.design, outcome=outcome)
                # A baseline hazard belongs to the sample's own times.
                return settled(replace(design, hazard=None)) if design.hazard else design
        raise DataError(
            f"test_k cannot simulate {self.design.outcome_name!r}: some of its categories are "
            "too rare. Merge them with their neighbours."
        )


def drawn_labels(prior: np.ndarray, generator: np.random.Generator) -> np.ndarray:
    """From 0, for each row of probabilities."""
    return np.asarray(
        (generator.random((len(prior), 1)) > prior.cumsum(axis=1)[:, :-1]).sum(axis=1)
    )
