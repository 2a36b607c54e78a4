"""The classes of the records that a saved analysis and a saved table share."""

from ..cate.bins import Bins
from ..cate.model import EffectModel
from ..cate.propensity import PropensityModel
from ..cate.sampler.draws import Draws
from ..cate.shapes import Shapes
from ..decisions.splits import Condition
from .diagnostics import Diagnostics
from .intake import Request
from .observational.checks import ConfoundingChecks
from .plan import AnalysisPlan
from .risk_score import RiskScore
from .trial_data import Propensities, Weighting

SHARED_RECORDS = {
    "request": Request,
    "analysis plan": AnalysisPlan,
    "risk score": RiskScore,
    "context": Diagnostics,
    "condition": Condition,
    "effect model": EffectModel,
    "effect draws": Draws,
    "binned shapes": Shapes,
    "bins": Bins,
    "confounding checks": ConfoundingChecks,
    "weighting": Weighting,
    "propensities": Propensities,
    "propensity model": PropensityModel,
}
