"""The steps that ``analyze`` and ``subgroup_table`` share, up to the fitted model."""

from dataclasses import dataclass
from functools import partial

from .._parallel import Run
from ..design.columns.table import Data
from ..design.covariates.dot import Expanded
from .caveat import Caveat
from .fitted import FittedAnalysis
from .intake import Request, take_in
from .levels import Cuts, read_cuts
from .options import TrialOptions
from .screening.policy import design_of


@dataclass(frozen=True)
class Groundwork:
    # With the notes on the data, and the columns that were left out.
    request: Request
    # With its dot written out.
    formula: Expanded
    cuts: Cuts
    analysis: FittedAnalysis
    # If the effect hangs on when a column was measured. The request does not have it yet.
    caveat: Caveat | None


def lay_groundwork(
    request: Request, data: Data, options: TrialOptions, cuts: object, run: Run
) -> Groundwork:
    request, screened = take_in(request, data, options)
    thresholds = read_cuts(cuts, screened.trial_data)
    analysis = FittedAnalysis(screened.trial_data, request.alpha, run)
    caveat = None
    if screened.undecided or screened.named_later:
        caveat = Caveat(screened, analysis, partial(design_of, data=data, options=options), run)
    return Groundwork(request, screened.formula, thresholds, analysis, caveat)
