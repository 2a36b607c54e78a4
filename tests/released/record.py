"""What a release promises: its numbers on simulated trials, and its public names.

``golden.json`` and ``names.json`` hold what these functions gave for the first release.
They are never written again. The calls ask for that release's estimates and intervals by name.
"""

import inspect

import numpy as np
from trials import fit, trial

import subgroupreg as sgr
from subgroupreg import datasets

SLOPES = "y ~ age + site | arm + arm:marker"
CLASSIFIED = {"estimates": "classified"}
CASES = {
    "sgem": lambda: sgr.fit("y ~ age | CA*bDCA | age + bPB", datasets.load_calcium()),
    "sgem unequal": lambda: sgr.fit(
        "y ~ 0 + z0 | x + x:z1 | z2",
        datasets.simulate_sgem(600),
        k=3,
        variance="unequal",
        cov_type="sandwich",
    ),
    "logistic-normal": lambda: sgr.fit(
        "y ~ 0 | 1 + trt + x | x", datasets.simulate_logistic_normal(200), "logistic-normal"
    ),
    "fusion": lambda: fit("fusion", trial(), SLOPES, **CLASSIFIED),
    "fusion huber": lambda: fit("fusion", trial(), loss="huber", groups="id", **CLASSIFIED),
    "mdsp": lambda: sgr.fit(
        "y ~ z1 + z2 | x1",
        datasets.simulate_mdsp(),
        "mdsp",
        groups="id",
        corr="exchangeable",
        **CLASSIFIED,
    ),
}


def numbers(case):
    res = CASES[case]()
    values = {
        "params": res.params,
        "bse": res.bse,
        "effects": res.subgroup_effects(interval="normal"),
        "mean": res.predict().head(20),
        "effect": res.predict(which="effect").head(20),
        "bootstrap": res.bootstrap(6, rng=3).bootstrap_params,
    }
    if isinstance(res, sgr.MixtureResults):
        values["criteria"] = [res.llf, res.bic, res.icl]
        values["validation"] = res.validate(rng=5).table.loc[:, :"gain"]
        for null in ("residual", "normal"):
            test = res.test_homogeneity(5, null=null, rng=4)
            values[null] = [test.statistic, test.pvalue, *test.null_draws]
    return {name: np.asarray(value, float).ravel().tolist() for name, value in values.items()}


def arguments(function):
    """Each parameter's name, kind and default."""
    parameters = inspect.signature(function).parameters.values()
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)] for p in parameters
    ]


def public_names():
    """Each name's arguments; None for what is not a function."""
    names = {}
    for module in (sgr, sgr.errors, datasets):
        for name in getattr(module, "__all__", [n for n in vars(module) if n[0] != "_"]):
            value = getattr(module, name)
            path = f"{module.__name__}.{name}"
            names[path] = arguments(value) if inspect.isfunction(value) else None
            if inspect.isclass(value) and not issubclass(value, Exception):
                built = ["__init__"] * issubclass(value, sgr.Model)
                for member in built + [n for n in dir(value) if n[0] != "_"]:
                    own = getattr(value, member)
                    names[f"{path}.{member}"] = arguments(own) if inspect.isroutine(own) else None
    return names
