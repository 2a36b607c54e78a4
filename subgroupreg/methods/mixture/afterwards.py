"""What ``distal``, ``profile`` and ``test_k`` need of a mixture."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ...design.design import Design
from ...engines.classification import FirstStep, kernel_first_step
from ...engines.mixture.data import MixtureData
from ..base.counting import CountTest, MixtureCountTest
from .estimate import DEFAULT_STARTS, spec_of
from .predictions import MixturePredictions
from .problem import MixtureProblem

# The default weight of the variance penalty, for a fit of one group that chose none.
DEFAULT_LAM = 1.0


def _standardised(design: Design) -> MixtureData:
    return MixtureProblem(design).data


class MixtureAfterwards(MixturePredictions):
    @property
    def _theta(self) -> np.ndarray:
        return self._problem.data.from_user(self._layout, self._estimate.params)

    def _first_step(self, term: str | None) -> tuple[FirstStep, pd.Index]:
        data = self._problem.data
        membership = self._design.by_subject(self._design.membership)
        spec = spec_of(self._estimate, data)
        return kernel_first_step(data, spec, self._theta, membership), self._groups

    def _count_test(self) -> tuple[CountTest, int]:
        estimate = self._estimate
        plan = estimate.plan
        lam = DEFAULT_LAM if plan.lam is None and self.k == 1 else estimate.lam
        test = MixtureCountTest(
            self._design,
            _standardised,
            replace(plan, n_starts=plan.n_starts or DEFAULT_STARTS),
            lam if plan.lam is None else plan.lam,
            self.k,
            self._theta,
            lambda k: self._problem.shortfall(k, plan.variance),
        )
        return test, self.k
