"""What all models share: a checked design, from arrays or a formula."""

from typing import TypeVar

from ... import _parallel
from ..._options import choice, reject_unknown
from ...design.arrays import as_formula
from ...design.build import build
from ...design.checks import MAX_UNSELECTED
from ...design.columns import Column, Data
from ...design.design import Design
from .problem import Problem
from .trial import with_flexible_adjustment

Self = TypeVar("Self", bound="Model")


class Model:
    """A model of one data set.

    Parameters
    ----------
    endog : array
        The outcome.
    shared : array or None
        Columns with one coefficient for everyone. No intercept is added.
    varying : array
        Columns with a coefficient for each subgroup.
    membership : array, optional
        Predictors of the subgroup. No intercept is added, unless it is left out.
    treatment : str, optional
        The treatment's column; by default the first varying one that is not all ones.
    control : optional
        The control arm's value. By default it is read from the levels.
    missing : {"drop", "raise"}
    groups, time : array, optional
        Each row's subject and visit time, for the models that take them.
    strata : array or several, optional
        What patients were randomised within.
    adjust : {None, "flexible"}
        "flexible" adds a penalised, smooth function of all the covariates to the shared
        part. The mixtures take it.

    Notes
    -----
    Unnamed columns are called ``y``, ``z1``, ``x1``, ``m1`` and so on, in the results
    and in the data given to ``predict``. A column of ones is the ``Intercept``. Arrays
    cannot say that one column is the treatment times a covariate, so treatment effects
    hold the other columns fixed; use a formula for interactions.
    """

    _problem_type = Problem
    _design_options: tuple[str, ...] = ("treatment", "missing", "control", "strata", "adjust")
    _most_regressors = MAX_UNSELECTED

    def __init__(
        self,
        endog: Column,
        shared: Column,
        varying: Column,
        membership: Column = None,
        **options: object,
    ) -> None:
        self._prepare(*as_formula(endog, shared, varying, membership), options)

    @classmethod
    def from_formula(cls: type[Self], formula: str, data: Data, **options: object) -> Self:
        """Make the model from ``outcome ~ shared | varying | membership`` and a table.

        Parameters
        ----------
        formula : str
        data : DataFrame, Polars frame or dict of arrays
            It is copied, never changed.
        **options
            Those of :class:`Model`. Where it takes an array, a column's name will do.

        Examples
        --------
        >>> sgr.SubgroupEffects.from_formula("y ~ age | CA | bPB", calcium).fit(k=2).k
        2
        """
        model = cls.__new__(cls)
        model._prepare(formula, data, options)
        return model

    def _prepare(self, formula: str, data: Data, options: dict[str, Column]) -> None:
        reject_unknown(options, self._design_options, type(self).__name__)
        adjust = choice("adjust", options.pop("adjust", None), (None, "flexible"))
        self._problem = self._problem_type(
            build(formula, data, most_regressors=self._most_regressors, **options)
        )
        self._problem.check()
        if adjust:
            with _parallel.single_blas():
                self._problem = self._problem_type(with_flexible_adjustment(self._problem.design))

    @property
    def formula(self) -> str:
        """The formula; for arrays, one made from their names."""
        return self._problem.design.encoder.text


def design_options(kind: type[Model]) -> tuple[str, ...]:
    """The options that ``from_formula`` takes."""
    return kind._design_options


def rebuild(kind: type[Self], design: Design) -> tuple[Self, Problem]:
    """The model of a design that was checked before."""
    model = kind.__new__(kind)
    model._problem = kind._problem_type(design)
    return model, model._problem
