"""The classes of the records that a saved analysis and a saved table share."""

from ..engines.effects.bins import Bins
from ..engines.effects.draws import Draws
from ..engines.effects.shapes import Shapes
from ..engines.effects.splits import Condition
from ..evidence.effect_model import EffectModel
from .context import Diagnostics
from .intake import Request

SHARED_RECORDS = {
    "request": Request,
    "context": Diagnostics,
    "condition": Condition,
    "effect model": EffectModel,
    "effect draws": Draws,
    "binned shapes": Shapes,
    "bins": Bins,
}
