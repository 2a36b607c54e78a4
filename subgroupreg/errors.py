"""The package's errors and warnings."""


class InputError(ValueError):
    """Input that cannot be analysed. The message names the cause and the remedy."""


class FormulaError(InputError):
    """A formula that cannot be read or evaluated."""


class DataError(InputError):
    """A column or term whose values cannot be used."""


class OptionError(InputError):
    """An unknown option, or a value that an option does not take."""


class PlanError(InputError):
    """A chapter's plan that cannot be run. The message names every slip."""


class SavedFileError(InputError):
    """A fit that cannot be saved, or a file that cannot be loaded."""


class SubgroupWarning(UserWarning):
    """A doubtful fit. The summary's notes repeat every such warning."""


class DataWarning(SubgroupWarning):
    """Data that can be fitted, but may not be coded as intended."""


class ConvergenceWarning(SubgroupWarning):
    """A fit, or some replicates, stopped short of a solution."""


class BoundaryWarning(SubgroupWarning):
    """A variance is estimated at zero. Fits say so in a note, and do not warn of it."""


class SeparationWarning(SubgroupWarning):
    """Covariates predict membership so sharply that their coefficients run away."""


class SmallSubgroupWarning(SubgroupWarning):
    """A subgroup rests on very few subjects."""


class SingularInformationWarning(SubgroupWarning):
    """The data do not determine some parameters, which have no standard error."""


class ShapeWarning(SubgroupWarning):
    """Skew, heavy tails or ties in the outcome, which a mixture can mistake for subgroups."""


class WeakSubgroupWarning(SubgroupWarning):
    """The data do not support the subgroups that the fit reports."""
