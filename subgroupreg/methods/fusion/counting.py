"""``test_k`` for fusion, whose likelihood is that of a mixture with one error variance."""

from dataclasses import replace
from functools import partial

import numpy as np

from ...design.design import Design
from ...engines.mixture.choice import Plan
from ...engines.mixture.data import MixtureData, standardise
from ...engines.mixture.patients import by_patient
from ...engines.mixture.search import Effort
from ...errors import OptionError
from ...families.base import Family
from ...families.gaussian import GAUSSIAN
from ...families.student import Student
from ..base.counting.mixture import MOST_STARTS, MixtureCountTest, Search
from .estimate import FusionEstimate
from .likelihood import MOST_SUBGROUPS


def _standardised(family: Family, design: Design) -> MixtureData:
    data = standardise(
        design.outcome,
        design.shared,
        design.varying,
        design.membership,
        np.ones(design.nobs),
        family,
    )
    if design.random.size:
        return by_patient(data, design.subject, design.random, design.membership)
    return data


def _shortfall(design: Design, k: int) -> str | None:
    informative = len(np.unique(design.subject[design.varying.any(axis=1)]))
    is_short = informative < k * (design.varying.shape[1] + 1)
    return f"The {informative} subjects are too few for k={k}." if is_short else None


def fusion_count_test(design: Design, estimate: FusionEstimate) -> MixtureCountTest:
    is_robust = estimate.plan.loss != "l2"
    is_repeated = len(design.subject_index) < design.nobs
    if is_robust and is_repeated:
        raise OptionError(
            f"test_k cannot honour loss={estimate.plan.loss!r} together with groups=; use 'l2'."
        )
    if estimate.k > MOST_SUBGROUPS:
        raise OptionError(f"{estimate.k} subgroups are too many for test_k; raise lam.")

    # Equally correlated errors are those of a random intercept.
    design = replace(
        design,
        shared=design.shared[:, estimate.active],
        random=np.ones((design.nobs, int(is_repeated))),
        subjects=design.subjects if is_repeated else None,
    )
    effort = Effort()
    plan = Plan(
        ks=[estimate.k],
        criterion="bic",
        variance="equal",
        n_starts=MOST_STARTS,
        ridge=None,
        lam=0.0,
        maxiter=effort.maxiter,
        tol=effort.tol,
        seed=estimate.plan.seed,
    )
    prepare = partial(_standardised, Student() if is_robust else GAUSSIAN)
    return MixtureCountTest(design, Search(prepare, plan, 0.0), None, _shortfall)
