"""Find, estimate and test hidden treatment-effect subgroups in trials."""

from . import _kernels, datasets  # noqa: F401  (_kernels says how to build if it is not built)
from ._version import __version__
from .api import fit, load
from .errors import (
    BoundaryWarning,
    ConvergenceWarning,
    DataError,
    DataWarning,
    FormulaError,
    InputError,
    OptionError,
    SavedFileError,
    SeparationWarning,
    ShapeWarning,
    SingularInformationWarning,
    SmallSubgroupWarning,
    SubgroupWarning,
    WeakSubgroupWarning,
)
from .models.base import Model
from .models.fusion import PairwiseFusion
from .models.logistic_normal import LogisticNormal
from .models.mdsp import MultidirectionalSelection
from .models.subgroup_effects import SubgroupEffects
from .results.base import Results
from .results.checks import HomogeneityTest, Validation
from .results.fusion import FusionResults
from .results.logistic_normal import LogisticNormalResults
from .results.mdsp import MDSPResults
from .results.mixture import MixtureResults

__all__ = [
    "BoundaryWarning",
    "ConvergenceWarning",
    "DataError",
    "DataWarning",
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
    "Results",
    "SavedFileError",
    "SeparationWarning",
    "ShapeWarning",
    "SingularInformationWarning",
    "SmallSubgroupWarning",
    "SubgroupEffects",
    "SubgroupWarning",
    "Validation",
    "WeakSubgroupWarning",
    "__version__",
    "datasets",
    "fit",
    "load",
]
