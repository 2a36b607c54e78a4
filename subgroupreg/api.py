"""The calls that a user starts from: fit, analyze, subgroup_table, chapter and load."""

import os
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, Literal, cast, overload

from ._options import (
    Seed,
    choice,
    lists_options,
    option_names,
    reject_unknown,
)
from ._parallel import Run
from .analysis.decisions.rule import RULE_RECORDS, Rule
from .analysis.intake import Request
from .analysis.options import TrialOptions
from .analysis.plan import AnalysisPlan
from .analysis.search.findings import Findings
from .analysis.search.format2 import restored_analysis
from .analysis.search.results import RECORDS as SEARCH_RECORDS
from .analysis.search.results import Analysis
from .analysis.search.run import run_analysis
from .analysis.table.results import RECORDS as TABLE_RECORDS
from .analysis.table.results import SubgroupTable
from .analysis.table.run import run_table
from .chapters.plan.entries import PlanSource
from .chapters.records import CHAPTER_RECORDS
from .chapters.results import Chapter
from .chapters.run import run_chapter
from .design.columns.table import Column, Data
from .design.design import Design
from .engines.bootstrap import Replicates
from .methods.base.inference.estimates import Estimate
from .methods.base.model import design_options, rebuild, routed_options
from .methods.base.results import file_kind
from .methods.base.support import Support
from .methods.fusion.centres.results import CentreResults
from .methods.fusion.model import PairwiseFusion
from .methods.fusion.results import FusionResults
from .methods.mdsp.model import MultidirectionalSelection
from .methods.mdsp.results import MDSPResults
from .methods.mixture.logistic_normal import LogisticNormal
from .methods.mixture.logistic_normal_results import LogisticNormalResults
from .methods.mixture.results import MixtureResults
from .methods.mixture.subgroup_effects import SubgroupEffects
from .storage.archive import read_file

ANALYSIS_RECORDS = SEARCH_RECORDS | TABLE_RECORDS | RULE_RECORDS | CHAPTER_RECORDS
AnyResults = MixtureResults | FusionResults | MDSPResults
Saved = AnyResults | Analysis | SubgroupTable | Chapter | Rule

_METHODS: dict[
    str,
    tuple[
        type[SubgroupEffects | LogisticNormal | PairwiseFusion | MultidirectionalSelection],
        type[AnyResults],
    ],
] = {
    "sgem": (SubgroupEffects, MixtureResults),
    "logistic-normal": (LogisticNormal, LogisticNormalResults),
    "fusion": (PairwiseFusion, FusionResults),
    "mdsp": (MultidirectionalSelection, MDSPResults),
}
_SAVED = _METHODS | {"fusion of centres": (PairwiseFusion, CentreResults)}


@overload
def fit(
    formula: str, data: Data, method: Literal["sgem"] = ..., **options: object
) -> MixtureResults: ...
@overload
def fit(
    formula: str, data: Data, method: Literal["logistic-normal"], **options: object
) -> LogisticNormalResults: ...
@overload
def fit(
    formula: str, data: Data, method: Literal["fusion"], **options: object
) -> FusionResults: ...
@overload
def fit(formula: str, data: Data, method: Literal["mdsp"], **options: object) -> MDSPResults: ...
@overload
def fit(formula: str, data: Data, method: str, **options: object) -> AnyResults: ...
def fit(formula: str, data: Data, method: str = "sgem", **options: Any) -> AnyResults:
    """Find subgroups that respond differently, and estimate the effect in each.

    This is ``Model.from_formula(formula, data, ...).fit(...)`` for the method's model.

    Parameters
    ----------
    formula : str
        ``outcome ~ shared | varying | membership``; the last part is optional.
    data : DataFrame, Polars frame or dict of arrays
    method : {"sgem", "logistic-normal", "fusion", "mdsp"}
        :class:`SubgroupEffects`, :class:`LogisticNormal`, :class:`PairwiseFusion` or
        :class:`MultidirectionalSelection`.
    **options
        Those of the model's ``from_formula`` and ``fit``.

    Returns
    -------
    Results

    Examples
    --------
    >>> calcium = sgr.datasets.load_calcium()  # simulated
    >>> sgr.fit("y ~ age | CA*bDCA | age + bPB", calcium).k
    2
    """
    model = _METHODS[choice("method", method, tuple(_METHODS))][0]
    design = {name: options.pop(name) for name in routed_options(model) if name in options}
    reject_unknown(
        options, [*option_names(model.fit), *design_options(model)], f"method={method!r}"
    )
    return model.from_formula(formula, data, **design).fit(**options)


def fit_options() -> list[str]:
    """Those of any method."""
    models = [model for model, _ in _METHODS.values()]
    names = [name for m in models for name in (*option_names(m.fit), *design_options(m))]
    return list(dict.fromkeys(names))


@lists_options
def analyze(
    formula: str,
    data: Data,
    *,
    higher_is_better: bool | None = None,
    alpha: float = 0.05,
    family: str = "auto",
    missing: str = "fill",
    adjust: str = "flexible",
    treatment: str | None = None,
    control: object = None,
    strata: Column = None,
    cluster: Column = None,
    weights: Column = None,
    offset: Column = None,
    groups: Column = None,
    re_formula: str | None = None,
    horizon: float | None = None,
    event: object = None,
    missing_codes: Mapping[str, object] | None = None,
    variable_labels: Mapping[str, str] | None = None,
    study: Column = None,
    cuts: Mapping[str, object] | None = None,
    risk: Column = None,
    visit: str | None = None,
    at: object = None,
    covariance: str = "unstructured",
    df_method: str = "satterthwaite",
    randomized: bool = True,
    target: str = "all",
    dropout: str = "ignore",
    rng: Seed = 0,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> Analysis:
    """Search a trial's covariates for a difference in the effect, and give a verdict.

    Parameters
    ----------
    formula : str
        ``outcome ~ always adjust for | treatment | candidate modifiers``. In the third
        part, ``.`` stands for every other usable column, and ``. - name`` leaves one out.
    data : DataFrame, Polars frame or dict of arrays
    higher_is_better : bool, optional
        Lets the report say which arm an effect favours. A longer survival is taken as better.
    alpha : float
        The level of the test, and one less that of the intervals; at least 0.001.
    family : str
        "auto" reads it from the outcome's values, and the report says what it took.
    adjust : {"flexible"}
        The search always adjusts for a flexible prognosis.
    missing, treatment, control, strata, cluster, weights, offset, groups, re_formula, horizon
        As for :class:`Model`.
    event, missing_codes, variable_labels, study
        As for :class:`Model`.
    cuts : dict, optional
        Thresholds for the rows of ``by_covariate``, as ``{"age": [65]}``; by default thirds.
    risk : str or array, optional
        A published risk score, by which ``by_risk`` places the patients in place of a fitted one.
    visit, at, covariance, df_method
        Search at one visit; as for :func:`subgroup_table`.
    randomized : bool
        False says that the arms were not assigned at random. The first part and the candidates
        are then the confounders, and the effects are doubly robust; see :doc:`observational`.
    target : {"all", "treated", "overlap"}
        Without randomisation, whose effect is estimated: everyone's, that of the patients who
        were treated, or that of those who could well have had any arm.
    dropout : {"ignore", "weight"}
        "weight" has the patients without an outcome represented by like patients who have one.
    rng : int or Generator
        The default is a fixed seed, so a call repeats exactly.
    n_jobs : int, optional
        Workers for the chains and the permutations. The results do not depend on it.
    progress : bool, optional
        By default a bar shows on a terminal or notebook after two seconds.

    Examples
    --------
    >>> report = sgr.analyze("y ~ age | CA | bPB + bDCA", calcium)
    >>> report.pvalue < 0.05
    True
    """
    choice("adjust", adjust, ("flexible",))
    options = TrialOptions(
        family=family, missing=missing, treatment=treatment, control=control, strata=strata,
        cluster=cluster, weights=weights, offset=offset, groups=groups, re_formula=re_formula,
        horizon=horizon, event=event, missing_codes=missing_codes,
        variable_labels=variable_labels, study=study,
    )  # fmt: skip
    plan = AnalysisPlan(
        visit=visit, at=at, covariance=covariance, df_method=df_method, randomized=randomized,
        target=target, dropout=dropout,
    )  # fmt: skip
    request = Request.checked(formula, alpha, higher_is_better, plan.checked(options))
    return run_analysis(request, data, options, cuts, Run.checked(rng, n_jobs, progress), risk)


@lists_options
def subgroup_table(
    formula: str,
    data: Data,
    *,
    higher_is_better: bool | None = None,
    alpha: float = 0.05,
    family: str = "auto",
    missing: str = "fill",
    adjust: str = "flexible",
    treatment: str | None = None,
    control: object = None,
    strata: Column = None,
    cluster: Column = None,
    weights: Column = None,
    offset: Column = None,
    groups: Column = None,
    re_formula: str | None = None,
    horizon: float | None = None,
    event: object = None,
    missing_codes: Mapping[str, object] | None = None,
    variable_labels: Mapping[str, str] | None = None,
    study: Column = None,
    cuts: Mapping[str, object] | None = None,
    measure: str | None = None,
    method: str = "regression",
    visit: str | None = None,
    at: object = None,
    covariance: str = "unstructured",
    df_method: str = "satterthwaite",
    margin: float | None = None,
    shrinkage: bool = True,
    randomized: bool = True,
    target: str = "all",
    dropout: str = "ignore",
    rng: Seed = 0,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> SubgroupTable:
    """Tabulate the effect in the subgroups that a protocol named, and say if it is consistent.

    Parameters
    ----------
    formula : str
        ``outcome ~ adjust for | arm | subgroups``. The plain columns adjust for the first part
        and the strata alone or, without randomisation, for the subgroups' columns too.
        ``sex:region`` gives a row for each combination.
    data : DataFrame, Polars frame or dict of arrays
    cuts : dict, optional
        ``{"age": [65]}`` gives under 65, and 65 or over. A continuous covariate without cuts is
        cut at its median.
    measure : {"OR", "RR", "RD", "HR", "RMST", "MD", "SMD"}, optional
        The scale of ``effect``, of the tests and of the shrinkage; by default the family's own.
    method : {"regression", "cmh"}
        "cmh" is Mantel and Haenszel's estimate over ``strata``.
    visit : str, optional
        With ``groups``, the column of visits. It fits a mixed model for repeated measures (MMRM):
        the first part, plus arm by visit.
    at : optional
        The visit to report; by default the last.
    covariance : {"unstructured", "toeplitz", "ar1", "exchangeable"}
        Of a patient's visits. A subgroup that cannot fit it takes the next, and says so.
    df_method : {"satterthwaite", "kenward-roger"}
    margin : float, optional
        Of non-inferiority: a ratio such as 1.3 or, with ``higher_is_better``, a difference.
    shrinkage : bool
        False gives the plain columns alone, with no chains and no permutations.
    higher_is_better, alpha, family, missing, adjust, treatment, control, strata, cluster, weights
        As for :func:`analyze`.
    offset, groups, re_formula, horizon, event, missing_codes, variable_labels, study
        As for :func:`analyze`.
    randomized, target, dropout, rng, n_jobs, progress
        As for :func:`analyze`.

    Examples
    --------
    >>> table = sgr.subgroup_table("y ~ age | CA | bPB", calcium, cuts={"bPB": [0]})
    >>> table.table.index.tolist()
    [('bPB', '< 0'), ('bPB', '>= 0')]
    """
    choice("adjust", adjust, ("flexible",))
    options = TrialOptions(
        family=family, missing=missing, treatment=treatment, control=control, strata=strata,
        cluster=cluster, weights=weights, offset=offset, groups=groups, re_formula=re_formula,
        horizon=horizon, event=event, missing_codes=missing_codes,
        variable_labels=variable_labels, study=study,
    )  # fmt: skip
    plan = AnalysisPlan(
        measure=measure, method=method, visit=visit, at=at, covariance=covariance,
        df_method=df_method, margin=margin, shrinkage=shrinkage, randomized=randomized,
        target=target, dropout=dropout,
    )  # fmt: skip
    request = Request.checked(formula, alpha, higher_is_better, plan.checked(options))
    return run_table(request, data, options, cuts, Run.checked(rng, n_jobs, progress))


@lists_options
def chapter(
    plan: PlanSource, *, n_jobs: int | None = None, progress: bool | None = None
) -> Chapter:
    """Tabulate every endpoint and common adverse event of a plan, in every subgroup.

    The plan is checked whole before any fit, and a :class:`PlanError` names every slip. A table
    that cannot be fitted is marked, and the others go on. :doc:`chapter` has the plan's keys.

    Parameters
    ----------
    plan : str, Path or dict
        A TOML file, whose paths are relative to it. In a dict, a frame may stand for a path.
    n_jobs : int, optional
        Processes for the tables. The results do not depend on it.
    progress : bool, optional
        As for :func:`analyze`.

    Examples
    --------
    >>> study = sgr.chapter(sgr.datasets.adam_folder() / "plan.toml")  # simulated
    >>> study.interactions.columns.tolist()
    ['SEX', 'AGEGR1', 'REGION1', 'BMIBL']
    """
    return run_chapter(plan, Run.checked(0, n_jobs, progress))


def load(path: str | os.PathLike[str]) -> Saved:
    """Read a fit, an analysis, a subgroup table, a chapter or a rule that ``save`` wrote.

    Using the fit evaluates its formula, which is Python code: load only files from a
    source that you trust.

    Examples
    --------
    >>> res.save(folder / "calcium.sgr")
    >>> sgr.load(folder / "calcium.sgr").params.equals(res.params)
    True
    """
    classes = {n: c for _, kind in _METHODS.values() for n, c in file_kind(kind)[1].items()}
    makers: dict[str, Callable[..., Saved]]
    makers = {"analysis": _restore_analysis, "subgroup table": SubgroupTable, "rule": Rule}
    makers["chapter"] = Chapter
    makers |= {method: partial(_restore, method) for method in _SAVED}
    return read_file(path, {**classes, **ANALYSIS_RECORDS}, makers)


def _restore_analysis(design: Design, request: Request, findings: Findings, *fit: Any) -> Analysis:
    return restored_analysis(
        design, request, findings, cast(MixtureResults, _restore("sgem", *fit))
    )


def _restore(
    method: str,
    design: Design,
    estimate: Estimate,
    draws: Replicates | None,
    support: Support | None = None,
) -> AnyResults:
    model, results = _SAVED[method]
    return results(*rebuild(model, design), estimate, draws, support)
