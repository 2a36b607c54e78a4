"""From a method's name to its model."""

import os
from typing import Any

from ._options import choice, option_names, reject_unknown
from .models.fusion import PairwiseFusion
from .models.logistic_normal import LogisticNormal
from .models.mdsp import MultidirectionalSelection
from .models.subgroup_effects import SubgroupEffects
from .results import storage

_MODELS: dict[str, Any] = {
    "sgem": SubgroupEffects,
    "logistic-normal": LogisticNormal,
    "fusion": PairwiseFusion,
    "mdsp": MultidirectionalSelection,
}


def fit(formula: str, data: Any, method: str = "sgem", **options: Any) -> Any:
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
    model = _MODELS[choice("method", method, tuple(_MODELS))]
    known = [*option_names(model.fit), *model._design_options]
    reject_unknown(options, known, f"method={method!r}")
    design = {name: options.pop(name) for name in model._design_options if name in options}
    return model.from_formula(formula, data, **design).fit(**options)


def load(path: str | os.PathLike[str]) -> Any:
    """Read a fit that ``save`` wrote.

    Using the fit evaluates its formula, which is Python code: load only files from a
    source that you trust.

    Examples
    --------
    >>> res.save(folder / "calcium.sgr")
    >>> sgr.load(folder / "calcium.sgr").params.equals(res.params)
    True
    """
    return storage.load(path)
