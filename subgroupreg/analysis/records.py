"""The classes of the records in a saved analysis or table."""

from ..engines.effects.bins import Bins
from ..engines.effects.draws import Draws
from ..engines.effects.shapes import Shapes
from ..engines.effects.splits import Condition
from ..evidence.effect_model import EffectModel
from .context import Context
from .intake import Request
from .search.findings import Findings
from .search.format2 import SoftShapes, Surface
from .table.findings import TableFindings

RECORDS = {
    "request": Request,
    "findings": Findings,
    "table findings": TableFindings,
    "context": Context,
    "condition": Condition,
    "effect model": EffectModel,
    "effect draws": Draws,
    "binned shapes": Shapes,
    "bins": Bins,
    "surface": Surface,
    "shapes": SoftShapes,
}
