"""From a formula and a frame to the arrays on which single formulas are tested."""

import numpy as np

from subgroupreg._parallel import Run
from subgroupreg.analysis.fitted import FittedAnalysis
from subgroupreg.analysis.options import TrialOptions
from subgroupreg.analysis.trial_data import TrialData
from subgroupreg.design.build import build
from subgroupreg.heterogeneity.permutation import Permuted

FORMULA = "y ~ age | t | region + weight"
ALPHA = 0.1


def arrays_of(data, formula=FORMULA, **options):
    """The trial's arrays, and the frame's rows in their order."""
    trial_data = TrialData(
        build(formula, data, searched=True, **TrialOptions(**options).for_build())
    )
    return trial_data, data.iloc[trial_data.rows].reset_index(drop=True)


def analysis_of(data, formula=FORMULA, **options):
    trial_data, rows = arrays_of(data, formula, **options)
    return FittedAnalysis(trial_data, ALPHA, Run(0)), rows


def observed_and_permuted(assignment, centres=0):
    """The trial itself, and one permutation of it."""
    generator = np.random.default_rng(0)
    orders = np.array([np.arange(len(assignment.block)), assignment.permute(generator)])
    signs = np.array([np.ones(centres), generator.choice([-1, 1], centres)])
    return Permuted(orders, signs, np.array([True, False]))
