"""From a method's name to its model."""

import os
from functools import partial
from typing import Any, Literal, overload

from ._options import choice, option_names, reject_unknown
from .design.columns import Data
from .design.design import Design
from .evidence.bootstrap import Draws
from .methods.base.estimates import Estimate
from .methods.base.model import design_options, rebuild, routed_options
from .methods.base.results import file_kind
from .methods.base.support import Support
from .methods.fusion.model import PairwiseFusion
from .methods.fusion.results import FusionResults
from .methods.mdsp.model import MultidirectionalSelection
from .methods.mdsp.results import MDSPResults
from .methods.mixture.logistic_normal import LogisticNormal
from .methods.mixture.logistic_normal_results import LogisticNormalResults
from .methods.mixture.results import MixtureResults
from .methods.mixture.subgroup_effects import SubgroupEffects
from .storage.archive import read_file

AnyResults = MixtureResults | FusionResults | MDSPResults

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


def load(path: str | os.PathLike[str]) -> AnyResults:
    """Read a fit that ``save`` wrote.

    Using the fit evaluates its formula, which is Python code: load only files from a
    source that you trust.

    Examples
    --------
    >>> res.save(folder / "calcium.sgr")
    >>> sgr.load(folder / "calcium.sgr").params.equals(res.params)
    True
    """
    classes = {n: c for _, kind in _METHODS.values() for n, c in file_kind(kind)[1].items()}
    return read_file(path, classes, {method: partial(_restore, method) for method in _METHODS})


def _restore(
    method: str,
    design: Design,
    estimate: Estimate,
    draws: Draws | None,
    support: Support | None = None,
) -> AnyResults:
    model, results = _METHODS[method]
    return results(*rebuild(model, design), estimate, draws, support)
