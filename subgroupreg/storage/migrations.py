"""From the records of an earlier format to today's."""

from collections.abc import Callable
from typing import cast

import numpy as np
import pandas as pd

from .schema import FORMAT, RECORDS, Fields

# Makes a record of the given kind from its fields in the given format.
Maker = Callable[[str, Fields, int], object]


def _to_format_2(kind: str, fields: Fields, make: Maker) -> Fields:
    match kind:
        case "note":
            return fields | {"until_supported": False}
        case "encoder":
            # Its columns must come out as they did when it was fitted.
            rules: Fields = dict.fromkeys(("levels", "control", "sources", "filling", "random"))
            return fields | {
                "rules": make("rules", rules | {"family": "gaussian", "literal": True}, 2)
            }
        case "design":
            absent = (
                "strata",
                "clusters",
                "weights",
                "offset",
                "horizon",
                "adjustment",
                "held",
                "hazard",
            )
            random = np.empty((np.size(np.asarray(fields["outcome"])), 0))
            return (
                fields
                | dict.fromkeys(absent)
                | {"option_columns": {}, "random": random, "random_names": []}
            )
        case "mixture estimate":
            return fields | {"held": False}
    return fields


def _to_format_3(kind: str, fields: Fields, make: Maker) -> Fields:
    match kind:
        case "rules":
            return fields | {"searched": False, "readings": {}, "patient": None, "per_patient": []}
        case "design":
            # Its estimates were not adjusted for the strata, and its predictions must not be.
            absent = dict.fromkeys(("stratum_labels", "stratification", "studies"))
            return fields | absent | {"guesses": [], "variable_labels": {}}
        case "findings":
            # Its headline named the candidates that were likelier than not, or the likeliest.
            modifiers = cast(pd.DataFrame, fields["modifiers"])
            groups = cast(pd.DataFrame, fields["groups"])
            named = list(modifiers.index[: np.clip((modifiers["probability"] > 0.5).sum(), 1, 4)])
            return fields | {
                "named": named if fields["verdict"] in ("graded", "subgroups") else [],
                "follows_risk": False,
                "rule_texts": list(groups["rule"].groupby(level="group").first()),
                "split": [],
                "inside": 1,
                "context": None,
            }
    return fields


_RENAMED_IN_4 = {"surface": "model", "context": "diagnostics"}


def _to_format_4(kind: str, fields: Fields, make: Maker) -> Fields:
    # Its limits were Wald's, and fusion and separation took their labels as known.
    match kind:
        case "mixture estimate":
            return fields | {"interval": "normal"}
        case "fusion estimate":
            shared = len(cast(np.ndarray, fields["active"]))
            varying = cast(int, fields["k"]) * cast(np.ndarray, fields["path_coefs"]).shape[2]
            coefs = cast(np.ndarray, fields["params"])[: shared + varying]
            return fields | {"interval": "normal", "classified": coefs, "mixing": None}
        case "mdsp estimate":
            return fields | {"interval": "normal", "classified": fields["params"], "mixing": None}
        case "request":
            plan: Fields = dict.fromkeys(("measure", "visit", "at", "margin"))
            plan |= {"method": "regression", "shrinkage": True}
            plan |= {"covariance": "unstructured", "df_method": "satterthwaite"}
            return fields | {"caveat": "", "plan": make("analysis plan", plan, 4)}
        case "findings" | "table findings":
            # What could have been missed is now read from the draws.
            kept = [name for name in fields if name != "hidden_size"]
            fields = {_RENAMED_IN_4.get(name, name): fields[name] for name in kept}
            if kind == "table findings":
                return fields | {"statement": "", "margin": None, "members": None}
    return fields


def _to_format_5(kind: str, fields: Fields, make: Maker) -> Fields:
    match kind:
        case "rules":
            return fields | {"kept": None}
        case "design":
            return fields | {"balancing": None}
        case "mixture estimate":
            return fields | {"covariate_search": None}
        case "request":
            weighting = make("weighting", {"propensities": None, "dropout": None}, 5)
            return fields | {"risk": None, "weighting": weighting}
        case "analysis plan":
            return fields | {"randomized": True, "target": "all", "dropout": "ignore"}
        case "context":
            return fields | {"confounding": None}
        case "effect model":
            return fields | {"propensity": None}
        case "policy":
            return fields | {"thresholds": None}
    return fields


# The step that leads out of each earlier format.
_STEPS = {1: _to_format_2, 2: _to_format_3, 3: _to_format_4, 4: _to_format_5}


def migrate(kind: str, fields: Fields, written_in: int, make: Maker) -> Fields:
    for step in range(written_in, FORMAT):
        fields = _STEPS[step](kind, fields, make)
    if odd := set(fields) ^ set(RECORDS[kind]):
        raise ValueError(f"its {kind} differs from the schema in {', '.join(sorted(odd))}")
    return fields
