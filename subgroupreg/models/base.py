"""What all models share: a checked design, from arrays or a formula."""

from typing import Any, TypeVar

import numpy as np

from .._options import reject_unknown
from ..design import checks
from ..design.arrays import as_formula
from ..design.build import Design, build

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
    missing : {"drop", "raise"}
    groups, time : array, optional
        Each row's subject and visit time, for the models that take them.

    Notes
    -----
    Unnamed columns are called ``y``, ``z1``, ``x1``, ``m1`` and so on, in the results
    and in the data given to ``predict``. A column of ones is the ``Intercept``. Arrays
    cannot say that one column is the treatment times a covariate, so treatment effects
    hold the other columns fixed; use a formula for interactions.
    """

    _design_options: tuple[str, ...] = ("treatment", "missing")

    def __init__(
        self, endog: Any, shared: Any, varying: Any, membership: Any = None, **options: Any
    ) -> None:
        self._prepare(*as_formula(endog, shared, varying, membership), options)

    @classmethod
    def from_formula(cls: type[Self], formula: str, data: Any, **options: Any) -> Self:
        """Make the model from ``outcome ~ shared | varying | membership`` and a table.

        Parameters
        ----------
        formula : str
        data : DataFrame, Polars frame or dict of arrays
            It is copied, never changed.
        **options
            ``treatment`` and ``missing``, and where the model takes them ``groups``
            and ``time``, which may name columns.

        Examples
        --------
        >>> sgr.SubgroupEffects.from_formula("y ~ age | CA | bPB", calcium).fit(k=2).k
        2
        """
        model = cls.__new__(cls)
        model._prepare(formula, data, options)
        return model

    @classmethod
    def _from_design(cls: type[Self], design: Design) -> Self:
        model = cls.__new__(cls)
        model._design = design
        return model

    def _prepare(self, formula: str, data: Any, options: dict[str, Any]) -> None:
        reject_unknown(options, self._design_options, type(self).__name__)
        self._design = build(formula, data, **options)
        self._check()

    def _check(self) -> None:
        """Refuse a design that this model cannot fit."""
        design = self._design
        checks.full_rank(design.membership, design.membership_names, "membership part")

    def _check_regressors(self) -> None:
        design = self._design
        regressors = np.column_stack([design.shared, design.varying])
        names = design.shared_names + design.varying_names
        checks.full_rank(regressors, names, "shared and varying parts")
        checks.has_error(regressors, design.outcome, design.outcome_name)

    @property
    def formula(self) -> str:
        """The formula; for arrays, one made from their names."""
        return self._design.encoder.text

    def __getstate__(self) -> dict[str, Any]:
        # Everything else is derived from the design on demand.
        return {"_design": self._design}
