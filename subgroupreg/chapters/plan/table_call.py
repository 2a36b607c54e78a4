"""One call of ``subgroup_table``, which is checked long before it is made."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

import pandas as pd

from ..._options import choice
from ..._parallel import Run
from ...analysis.intake import Request
from ...analysis.options import TrialOptions
from ...analysis.plan import AnalysisPlan
from ...analysis.table.results import SubgroupTable
from ...analysis.table.run import run_table
from ...errors import InputError

USUAL_ALPHA = 0.05
_OF_TRIAL = tuple(field.name for field in fields(TrialOptions) if field.name != "time")
_OF_MODEL = tuple(field.name for field in fields(AnalysisPlan))
TABLE_OPTIONS = (
    *_OF_TRIAL, *_OF_MODEL, "cuts", "alpha", "higher_is_better", "adjust", "rng", "n_jobs",
    "progress",
)  # fmt: skip


@dataclass(frozen=True)
class TableCall:
    request: Request
    options: TrialOptions
    cuts: object
    run: Run

    @classmethod
    def checked(cls, formula: str, given: Mapping[str, Any]) -> "TableCall":
        """As ``subgroup_table`` reads its options, but that shrinkage is off unless asked for."""
        given = {"shrinkage": False, **given}
        choice("adjust", given.get("adjust", "flexible"), ("flexible",))
        options = TrialOptions(**{name: given[name] for name in _OF_TRIAL if name in given})
        plan = AnalysisPlan(**{name: given[name] for name in _OF_MODEL if name in given})
        alpha = given.get("alpha", USUAL_ALPHA)
        request = Request.checked(
            formula, alpha, given.get("higher_is_better"), plan.checked(options)
        )
        run = Run.checked(given.get("rng", 0), given.get("n_jobs", 1), given.get("progress", False))
        return cls(request, options, given.get("cuts"), run)

    @classmethod
    def refusals(cls, formula: str, given: Mapping[str, Any]) -> list[str]:
        """Every one, where ``checked`` stops at the first."""
        try:
            cls.checked(formula, given)
        except InputError as error:
            # The option that a message names first is the one at fault.
            named = [word for word in re.findall(r"\w+", str(error)) if word in given]
            rest = {name: value for name, value in given.items() if name not in named[:1]}
            others = cls.refusals(formula, rest) if named else []
            # Without it, those that need it would be refused too.
            return [str(error), *(text for text in others if f"{named[0]}=" not in text)]
        return []

    def __call__(self, data: pd.DataFrame) -> SubgroupTable:
        return run_table(self.request, data, self.options, self.cuts, self.run)
