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
)
