"""What all models share: a checked design, from arrays or a formula."""

import copy
from typing import TypeVar

import numpy as np

from ... import _parallel
from ..._options import choice, reject_unknown
from ...design.arrays import as_formula
from ...design.build import build
from ...design.checks import MAX_UNSELECTED
from ...design.columns.table import Column, Data
from ...design.covariates.dot import has_dot
from ...design.design import Design
from ...design.formula.parts import split_parts
from ...design.outcome.coding import FAMILIES
from ...errors import OptionError
from .family import family_of, settled
from .problem import Problem
from .trial import with_flexible_adjustment

Self = TypeVar("Self", bound="Model")

TABLE_OPTIONS = ("missing_codes", "variable_labels")
_MIXTURES_ONLY = (
    "family", "event", "offset", "horizon", "adjust", "re_formula", "cluster", "weights",
)  # fmt: skip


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
    treatment : str or False, optional
        The treatment's column; by default the first varying one that is not all ones. False, for
        the mixtures, says that there is none: the classes are of trajectories or of regressions.
    control : optional
        The control arm's value. By default it is read from the levels.
    missing : {"drop", "raise", "fill"}
        "fill" keeps patients with missing baseline values, by a typical value and an
        indicator of the gap. It is the default for a formula with a dot.
    groups, time : array, optional
        Each row's subject and visit time, for the models that take them.
    strata : array or several, optional
        What patients were randomised within. The estimates are adjusted for them.
    study : array, optional
        Each patient's trial, in pooled data. Each has its own baseline, and only differences
        within a study count as evidence that the effect differs.
    missing_codes : dict, optional
        For each column, the values that stand for missing. An empty list says that none do.
    variable_labels : dict, optional
        The words that pages and plots show for a column; by default the frame's
        ``attrs["variable_labels"]``.
    adjust : {None, "flexible"}
        "flexible" adds a penalised, smooth function of all the covariates to the shared
        part.
    family : {"gaussian", "t", "binomial", "poisson", "negbin", "ordinal", "auto"}
        In a formula, the outcome ``Surv(time, event)`` means proportional hazards.
    event : optional
        Which of a binary outcome's two values, or of a survival time's statuses, is the event.
    offset : array, optional
        Added to the linear predictor.
    horizon : float, optional
        Where restricted mean survival ends; by default, with the shortest arm's follow-up.
    re_formula : str, optional
        With ``groups``, each patient's random effects; by default an intercept. Under
        ``treatment=False``, "0" gives none.
    cluster : array, optional
        The units that were randomised, or within which rows are dependent.
    weights : array, optional
        Sampling weights.

    Notes
    -----
    Only the mixtures take ``adjust`` and the options after it.

    Unnamed columns are called ``y``, ``z1``, ``x1``, ``m1`` and so on, in the results
    and in the data given to ``predict``. A column of ones is the ``Intercept``. Arrays
    cannot say that one column is the treatment times a covariate, so treatment effects
    hold the other columns fixed; use a formula for interactions.
    """

    _problem_type = Problem
    _design_options: tuple[str, ...] = (
        "treatment",
        "missing",
        "control",
        "strata",
        "study",
        *TABLE_OPTIONS,
        "groups",
        *_MIXTURES_ONLY,
    )
    _method = ""
    # Whether it takes treatment=False.
    _finds_classes = False
    _most_regressors = MAX_UNSELECTED
    _parameter_names: list[str] | None = None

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
        for name in set(options) & set(_MIXTURES_ONLY) - set(self._design_options):
            value = options.pop(name)
            if value is not None and not (isinstance(value, str) and value == "gaussian"):
                raise self._refusal(f"{name!r}" + f" ({value!r})" * isinstance(value, str))
        reject_unknown(options, self._design_options, type(self).__name__)
        if isinstance(options.get("treatment"), (bool, np.bool_)):
            options["treatment"] = self._no_treatment(options)
        adjust = choice("adjust", options.pop("adjust", None), (None, "flexible"))
        choice("family", options.get("family", "gaussian"), (*FAMILIES, "auto"))
        if "re_formula" in self._design_options:
            if options.get("groups") is None and options.get("re_formula") is not None:
                raise OptionError("re_formula= needs groups=, the column that names each patient.")
            if options.get("groups") is not None and options.get("re_formula") is None:
                options["re_formula"] = "1"
        design = self._design_of(formula, data, options)
        if "family" not in self._design_options and family_of(design).is_censored:
            raise self._refusal(f"a survival outcome, {design.outcome_name}")
        self._problem = prepared(type(self), design, bool(adjust))[1]

    def _design_of(self, formula: str, data: Data, options: dict[str, Column]) -> Design:
        if has_dot(formula):
            raise self._refusal("a dot in the membership part")
        return build(formula, data, most_regressors=self._most_regressors, **options)

    @classmethod
    def _check(cls, design: Design) -> None:
        """Refuse a design that no options of ``fit`` could mend."""
        cls._problem_type(design).check()

    def _no_treatment(self, options: dict[str, Column]) -> bool:
        if options["treatment"]:
            raise OptionError("treatment= takes a column's name, or False for none, but not True.")
        if not self._finds_classes:
            raise self._refusal("treatment=False")
        for name in ("control", "strata", "study"):
            if options.get(name) is not None:
                raise OptionError(
                    f"{name}= describes a trial's arms, so it cannot go with treatment=False. "
                    "To adjust for a column, put it in the shared part."
                )
        return False

    def _refusal(self, what: str) -> OptionError:
        return OptionError(
            f"{type(self).__name__} (method={self._method!r}) cannot honour {what}. "
            "Use method='sgem' or 'logistic-normal'."
        )

    @property
    def formula(self) -> str:
        """The formula; for arrays, one made from their names. A selection leaves its own."""
        encoder = self._problem.design.encoder
        if encoder.rules.kept is None:
            return encoder.text
        outcome, shared, varying = (part.strip() for part in split_parts(encoder.text)[:3])
        kept = " + ".join(":".join(term) for term in encoder.rules.kept)
        return f"{outcome} ~ {shared} | {varying} | {kept or 1}"

    @property
    def endog_names(self) -> str:
        """The outcome's name."""
        return self._problem.design.outcome_name

    @property
    def exog_names(self) -> list[str]:
        """For ``res.model``, the names of ``res.params``; before a fit, those of the terms."""
        design = self._problem.design
        return list(self._parameter_names or design.shared_names + design.varying_names)


def naming(model: Self, parameters: list[str]) -> Self:
    """The model, or a copy if it names another fit's parameters: statsmodels reads them there."""
    if model._parameter_names not in (None, parameters):
        model = copy.copy(model)
    model._parameter_names = parameters
    return model


def design_options(kind: type[Model]) -> tuple[str, ...]:
    """The options that ``from_formula`` takes."""
    return kind._design_options


def rebuild(kind: type[Self], design: Design) -> tuple[Self, Problem]:
    """The model of a design that was checked before."""
    model = kind.__new__(kind)
    model._problem = kind._problem_type(design)
    return model, model._problem


def prepared(kind: type[Self], design: Design, flexible: bool) -> tuple[Self, Problem]:
    """The model of a design that is new: checked, and adjusted for its strata."""
    kind._check(design)
    with _parallel.single_blas():
        design = design.stratified()
        return rebuild(kind, settled(with_flexible_adjustment(design) if flexible else design))


def routed_options(kind: type[Model]) -> list[str]:
    """Those, and the ones that it refuses with advice."""
    return list(dict.fromkeys([*kind._design_options, *_MIXTURES_ONLY]))
