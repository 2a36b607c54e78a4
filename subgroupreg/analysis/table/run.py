"""From a formula and a table to the subgroups of a protocol."""

from dataclasses import replace

from ... import _parallel
from ..._notes import Note, warn
from ..._parallel import Run
from ...design.columns.table import Data
from ...trial.arm_outcomes import has_finite_ratio
from ..intake import Request
from ..observational.checks import check_confounding
from ..options import TrialOptions
from ..pipeline import lay_groundwork
from ..text.wording import Wording
from . import notes as noted
from .criteria import margin_on_scale
from .findings import tabulate
from .models import RowModel
from .results import SubgroupTable
from .shrinkage import Shrinkage


def run_table(
    request: Request, data: Data, options: TrialOptions, cuts: object, run: Run
) -> SubgroupTable:
    with _parallel.single_blas():
        ground = lay_groundwork(request, data, options, cuts)
        request = ground.request
        model = RowModel(ground)
        margin = margin_on_scale(request, model.trial.family)
        is_finite = has_finite_ratio(model.trial, model.plain.regression.everyone).all()
        shrinkage = Shrinkage(ground, model, run) if request.plan.shrinkage and is_finite else None
        findings = tabulate(ground, model, shrinkage, margin, run)
        notes = noted.dispersion_notes(model.plain) + noted.median_notes(ground)
        if not shrinkage:
            notes += noted.timing_notes(ground.screened) + noted.hazards_notes(model)
    if request.plan.shrinkage and not is_finite:
        notes.append(Note("An arm has no events, or only events, so nothing is shrunken."))
    if shrinkage and shrinkage.caveat:
        plain = "The table's own estimates are adjusted only for the formula's first part."
        if not request.plan.randomized:
            plain = "The table's estimates take every column in the formula as a confounder."
        request = request.with_caveat(f"{shrinkage.caveat.text} {plain}")
    notes = [*request.notes, *notes]
    if not shrinkage and request.plan.randomized and request.plan.dropout == "ignore":
        notes = noted.with_plain_filling(notes, ground.trial_data.design)
    checks = check_confounding(ground.trial_data, request.plan, findings.overall)
    findings = replace(findings, diagnostics=replace(findings.diagnostics, confounding=checks))
    design = ground.trial_data.design
    if shrinkage and shrinkage.analysis.trial_data is ground.trial_data:
        design = shrinkage.analysis.design
    words = Wording(design, request, findings.overall, findings.diagnostics, findings.modelled)
    warn([*notes, *words.overlap_notes])
    return SubgroupTable(design, replace(request, notes=notes), findings)
