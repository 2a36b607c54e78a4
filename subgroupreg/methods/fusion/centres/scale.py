"""A design of centres as their engine takes it."""

from functools import cached_property

import numpy as np
from scipy.linalg import block_diag

from ...._codes import within
from ....design.design import Design
from ....engines.fusion.centres.likelihood import Centres, centres_of
from ....engines.mixture.data import standardise_membership
from ....families.linked import Linked
from ...base.family import family_of


class CentreScale:
    """Columns are in units of two standard deviations within centres, as is a balanced arm."""

    def __init__(self, design: Design) -> None:
        self.design = design
        self.origin = design.regressors.mean(axis=0)
        self.units = 2 * within(design.subject, design.regressors).std(axis=0)
        self.membership = design.by_subject(design.membership)

    @cached_property
    def family(self) -> Linked:
        family = family_of(self.design)
        assert isinstance(family, Linked)
        return family

    def columns(self, regressors: np.ndarray) -> np.ndarray:
        return (regressors - self.origin) / self.units

    def centres(self, nuisance: np.ndarray) -> Centres:
        design = self.design
        return centres_of(
            self.family,
            design.outcome,
            self.columns(design.regressors),
            design.shared.shape[1],
            design.row_offsets,
            design.subject,
            nuisance,
        )

    def to_user(self, k: int) -> np.ndarray:
        """From theta to the parameters, whose row for a nuisance is zero."""
        p = self.design.shared.shape[1]
        coefficients = np.diag(1 / np.append(self.units[:p], np.tile(self.units[p:], k)))
        logits = np.kron(np.eye(k - 1), standardise_membership(self.membership)[1])
        return np.asarray(block_diag(coefficients, np.zeros((len(self.family.bounded), 0)), logits))
