"""From a formula and a table to an analysis."""

from dataclasses import replace

from ... import _parallel
from ..._notes import warn
from ..._parallel import Run
from ...design.columns.table import Data
from ..frames import of_everyone
from ..intake import Request
from ..options import TrialOptions
from ..pipeline import lay_groundwork
from .findings import find
from .mixture import subgroup_model
from .results import Analysis


def run_analysis(
    request: Request, data: Data, options: TrialOptions, cuts: object, run: Run
) -> Analysis:
    with _parallel.single_blas():
        ground = lay_groundwork(request, data, options, cuts, run)
        design = ground.analysis.design
        findings = find(ground.analysis, ground.cuts, run)
        fit = subgroup_model(ground.formula, design, findings, data, options, run.seed)
    request = ground.request
    if caveat := ground.caveat:
        request = request.with_caveat(f"{caveat.text} {caveat.on_overall}")
        if caveat.overall:
            overall = of_everyone(vars(caveat.overall), design.contrast_names)
            findings = replace(findings, overall=overall)
    warn(request.notes)
    return Analysis(design, request, findings, fit)
