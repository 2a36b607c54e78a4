"""What ``distal``, ``profile`` and ``test_k`` need of a mixture."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from ...design.design import Design
from ...engines.classification import FirstStep, kernel_first_step
from ...engines.mixture.choice import Plan
from ...engines.mixture.data import MixtureData
from ..base.counting.mixture import MOST_STARTS, MixtureCountTest, Search
from ..base.counting.results import CountTest
from ..base.counting.samples import FittedMixture
from .estimate import spec_of
from .predictions import MixturePredictions
from .problem import MixtureProblem
from .selection import Selector

# The default weight of the variance penalty, for a fit of one group that chose none.
DEFAULT_LAM = 1.0


def _standardised(design: Design) -> MixtureData:
    return MixtureProblem(design).data


def _shortfall(variance: str, design: Design, k: int) -> str | None:
    return MixtureProblem(design).shortfall(k, variance)


def _selected(plan: Plan, design: Design, k: int) -> Design:
    selector = Selector(MixtureProblem(design))
    plan = replace(plan, ks=[k], n_starts=min(plan.n_starts, MOST_STARTS))
    return selector.keeping(selector.search(plan).kept)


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
        search = Search(_standardised, plan, lam if plan.lam is None else plan.lam)
        if self._design.is_selected:
            search = replace(search, select=partial(_selected, plan))
        fitted = FittedMixture(self._design, self._family, self._layout, estimate.params)
        shortfall = partial(_shortfall, plan.variance)
        return MixtureCountTest(self._design, search, fitted, shortfall), self.k
