"""The classes of the records that every saved file has."""

from ..._notes import Note
from ...design.columns.readings import Reading
from ...design.covariates.filling import Filling
from ...design.covariates.flexible import Adjustment, Curve, Expansion
from ...design.design import Design
from ...design.encoder import Encoder, Rules
from ...design.guesses.guess import Guess
from ...design.units.strata import Stratification
from ...design.units.subjects import Subjects
from ...engines.bootstrap import Replicates
from .support import Support

BASE_RECORDS = {
    "note": Note,
    "encoder": Encoder,
    "subjects": Subjects,
    "design": Design,
    "draws": Replicates,
    "support": Support,
    "rules": Rules,
    "reading": Reading,
    "guess": Guess,
    "stratification": Stratification,
    "filling": Filling,
    "curve": Curve,
    "expansion": Expansion,
    "adjustment": Adjustment,
}
