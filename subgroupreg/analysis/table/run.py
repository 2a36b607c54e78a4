"""From a formula and a table to the subgroups of a protocol."""

from dataclasses import replace

from ... import _parallel
from ..._notes import warn
from ..._parallel import Run
from ...design.columns.table import Data
from ..intake import Request
from ..options import TrialOptions
from ..pipeline import lay_groundwork
from .findings import dispersion_notes, median_notes, plain_model, tabulate
from .results import SubgroupTable


def run_table(
    request: Request, data: Data, options: TrialOptions, cuts: object, run: Run
) -> SubgroupTable:
    with _parallel.single_blas():
        ground = lay_groundwork(request, data, options, cuts, run)
        model = plain_model(ground.analysis)
        findings = tabulate(ground.analysis, model, ground.cuts, run)
    request = ground.request
    if ground.caveat:
        plain = "The table's own estimates are adjusted only for the formula's first part."
        request = request.with_caveat(f"{ground.caveat.text} {plain}")
    notes = [*request.notes, *dispersion_notes(model), *median_notes(ground.analysis, ground.cuts)]
    warn(notes)
    return SubgroupTable(ground.analysis.design, replace(request, notes=notes), findings)
