"""From a formula and a table to the subgroups of a protocol."""

from dataclasses import replace

from ... import _parallel
from ..._notes import warn
from ...design.columns import Column, Data
from ..intake import Request, take_in
from ..levels import read_cuts
from ..modelled import Modelled
from .findings import median_notes, tabulate
from .results import SubgroupTable


def run_table(
    request: Request,
    data: Data,
    options: dict[str, Column],
    cuts: object,
    seed: int,
    n_jobs: int | None,
    progress: bool | None,
) -> SubgroupTable:
    with _parallel.single_blas():
        request, screened = take_in(request, data, options)
        thresholds = read_cuts(cuts, screened.setting)
        modelled = Modelled(screened.setting, request.alpha, seed, n_jobs, progress)
        findings = tabulate(modelled, thresholds, seed, n_jobs, progress)
    request = replace(request, notes=[*request.notes, *median_notes(modelled, thresholds)])
    warn(request.notes)
    return SubgroupTable(modelled.design, request, findings)
