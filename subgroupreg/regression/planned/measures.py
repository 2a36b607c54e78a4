"""The measures that a plan may name, and the model that estimates each."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from ...families.base import Family
from ...families.gaussian import GAUSSIAN
from ...families.poisson import Poisson
from ..common import TrialRegression
from ..plain import PlainModel
from ..subgroup import SubgroupModel
from .events import StandardisedModel
from .means import HedgesModel, RestrictedMeanModel
from .two_by_two import EventScale, OddsRatio, RiskDifference, RiskRatio

METHODS = ("regression", "cmh")


@dataclass(frozen=True)
class Measure:
    name: str
    is_ratio: bool
    model: Callable[[TrialRegression], SubgroupModel]
    # Its scale in a two-by-two table, if it has one.
    scale: EventScale | None = None
    # The family whose scores show an interaction on its scale, if the trial's own do not.
    # Poisson's serve any ratio of means (Zou 2004).
    scored_as: Family | None = None
    # Differences in risk are shown per 100.
    factor: int = 1


_RATIO = RiskRatio()
_DIFFERENCE = RiskDifference()
MEASURES = {
    "OR": Measure("odds ratio", True, PlainModel, OddsRatio()),
    "RR": Measure("risk ratio", True, partial(StandardisedModel, scale=_RATIO), _RATIO, Poisson()),
    "RD": Measure(
        name="risk difference per 100",
        is_ratio=False,
        model=partial(StandardisedModel, scale=_DIFFERENCE),
        scale=_DIFFERENCE,
        scored_as=GAUSSIAN,
        factor=100,
    ),
    "HR": Measure("hazard ratio", True, PlainModel),
    "RMST": Measure("difference in restricted mean", False, RestrictedMeanModel, None, GAUSSIAN),
    "MD": Measure("difference", False, PlainModel),
    "SMD": Measure("standardised difference", False, HedgesModel),
}
