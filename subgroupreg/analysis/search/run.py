"""From a formula and a table to an analysis."""

from dataclasses import replace

from ... import _parallel
from ..._notes import Note, warn
from ..._parallel import Run
from ...design.columns.table import Column, Data
from ..decisions.given import GivenTable
from ..frames import of_everyone
from ..intake import Request
from ..observational.checks import check_confounding
from ..options import TrialOptions
from ..pipeline import lay_groundwork
from ..risk_score import read_risk_score
from ..text.models import PSEUDO_OUTCOMES, visit_statement
from ..text.wording import Wording
from .findings import find
from .mixture import subgroup_model
from .results import Analysis


def run_analysis(
    request: Request, data: Data, options: TrialOptions, cuts: object, run: Run, risk: Column
) -> Analysis:
    with _parallel.single_blas():
        given = lay_groundwork(request, data, options, cuts)
        score = read_risk_score(risk, data, given.trial_data.design)
        ground = given.at_visit()
        analysis, caveat = ground.fit(run)
        design = analysis.design
        findings = find(analysis, ground.cuts, run, is_measured=given.visits is None)
        formula = ground.screened.formula
        fit = subgroup_model(formula, design, findings, ground.data, ground.options, run.seed)
        request = ground.request
        if given.visits:
            planned = given.visits.at_visit(given.visits.regression.everyone)
            unadjusted = of_everyone(vars(planned.estimate), design.contrast_names)
            diagnostics = replace(findings.diagnostics, unadjusted=unadjusted)
            findings = replace(findings, diagnostics=diagnostics)
            fitted = replace(request.plan, covariance=planned.covariance or request.plan.covariance)
            model = visit_statement(given.trial_data.design, fitted, given.visit_labels)
            note = Note(f"The unadjusted effect is from {model} {PSEUDO_OUTCOMES}")
            request = replace(request, notes=[*request.notes, note])
    if caveat:
        request = request.with_caveat(f"{caveat.text} {caveat.on_overall}")
        if caveat.overall:
            overall = of_everyone(vars(caveat.overall), design.contrast_names)
            findings = replace(findings, overall=overall)
    if score:
        request = replace(request, risk=score, notes=[*request.notes, *score.notes])
    checks = check_confounding(analysis.trial_data, request.plan, findings.overall)
    findings = replace(findings, diagnostics=replace(findings.diagnostics, confounding=checks))
    words = Wording(design, request, findings.overall, findings.diagnostics, findings.modelled)
    warn([*request.notes, *words.overlap_notes])
    return Analysis(design, request, findings, fit, GivenTable(data, given.trial_data.design))
