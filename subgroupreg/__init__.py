"""Find, estimate and test hidden treatment-effect subgroups in trials."""

from . import _kernels, datasets  # noqa: F401  (_kernels says how to build if it is not built)
from ._version import __version__
from .analysis.decisions.confirm import Confirmation
from .analysis.decisions.rule import Rule
from .analysis.search.results import Analysis
from .analysis.table.results import SubgroupTable
from .api import analyze, chapter, fit, load, subgroup_table
from .chapters.results import Chapter
from .errors import (
    BoundaryWarning,
    ConvergenceWarning,
    DataError,
    DataWarning,
    FormulaError,
    InputError,
    OptionError,
    PlanError,
    SavedFileError,
    SeparationWarning,
    ShapeWarning,
    SingularInformationWarning,
    SmallSubgroupWarning,
    SubgroupWarning,
    WeakSubgroupWarning,
)
from .files.read import read
from .methods.base.checks import HomogeneityTest, Validation
from .methods.base.inference.prediction import Prediction
from .methods.base.model import Model
from .methods.base.outside.distal import Distal
from .methods.base.results import Results
from .methods.fusion.centres.results import CentreResults
from .methods.fusion.model import PairwiseFusion
from .methods.fusion.results import FusionResults
from .methods.mdsp.model import MultidirectionalSelection
from .methods.mdsp.results import MDSPResults
from .methods.mixture.logistic_normal import LogisticNormal
from .methods.mixture.logistic_normal_results import LogisticNormalResults
from .methods.mixture.results import MixtureResults
from .methods.mixture.subgroup_effects import SubgroupEffects

__all__ = [
    "Analysis",
    "BoundaryWarning",
    "CentreResults",
    "Chapter",
    "Confirmation",
    "ConvergenceWarning",
    "DataError",
    "DataWarning",
    "Distal",
    "FormulaError",
    "FusionResults",
    "HomogeneityTest",
    "InputError",
    "LogisticNormal",
    "LogisticNormalResults",
    "MDSPResults",
    "MixtureResults",
    "Model",
    "MultidirectionalSelection",
    "OptionError",
    "PairwiseFusion",
    "PlanError",
    "Prediction",
    "Results",
    "Rule",
    "SavedFileError",
    "SeparationWarning",
    "ShapeWarning",
    "SingularInformationWarning",
    "SmallSubgroupWarning",
    "SubgroupEffects",
    "SubgroupTable",
    "SubgroupWarning",
    "Validation",
    "WeakSubgroupWarning",
    "__version__",
    "analyze",
    "chapter",
    "datasets",
    "fit",
    "load",
    "read",
    "subgroup_table",
]
