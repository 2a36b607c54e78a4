"""What the user says about a trial, to ``analyze`` and ``subgroup_table`` alike."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from .._options import choice
from ..design.columns.table import Column
from ..design.outcome.coding import FAMILIES
from ..errors import OptionError


@dataclass(frozen=True, kw_only=True)
class TrialOptions:
    """:func:`subgroupreg.analyze` describes each."""

    family: str = "auto"
    missing: str = "fill"
    treatment: str | None = None
    control: object = None
    strata: Column = None
    cluster: Column = None
    weights: Column = None
    offset: Column = None
    groups: Column = None
    re_formula: str | None = None
    horizon: float | None = None
    event: object = None
    missing_codes: Mapping[str, object] | None = None
    variable_labels: Mapping[str, str] | None = None
    study: Column = None
    # The column that visit= names, once its values are in order.
    time: str | None = None

    def __post_init__(self) -> None:
        choice("family", self.family, (*FAMILIES, "auto"))
        if self.groups is None and self.re_formula is not None:
            raise OptionError("re_formula= needs groups=, the column that names each patient.")

    @property
    def design_columns(self) -> list[Column]:
        """The columns that describe how the trial was run, and so are no candidates."""
        return [self.groups, self.cluster, self.weights, self.offset, self.study, self.time]

    def for_build(self) -> dict[str, Any]:
        """As keywords. Patients with visits have a random level, unless told otherwise."""
        has_default_level = self.groups is not None and self.re_formula is None
        return vars(self) | {"re_formula": "1" if has_default_level else self.re_formula}
