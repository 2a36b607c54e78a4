"""Confounders that the model cannot adjust for: missing in some patients, or left out whole."""

import numpy as np
from scipy.stats import chi2

from ..._notes import ADVICE, Note, doubt, listing
from ...cate.stepwise import FEWEST_PATIENTS
from ...design.covariates.dot import Expanded
from ...design.covariates.usable import FEW_LEVELS, ID_NAME
from ...errors import DataWarning
from ...trial.arm_outcomes import patient_outcomes
from ..trial_data import TrialData

# A column confounds if it goes with both the arm and the outcome at this level.
LEVEL = 0.05
# Why the dot passes over a column that may yet confound, and what would let it in.
_REMEDIES = {
    "too many levels": "give it as strata=",
    "date": "make a number of it, such as the year",
    "mostly missing": "name it beside the dot",
    "needs mending": "mend it",
}


def confounding_gaps(trial_data: TrialData) -> dict[str, np.ndarray]:
    """For each confounder that was filled in, which of the design's patients lack it.

    A typical value adjusts for nothing, so among those patients the arms cannot be compared.
    """
    design = trial_data.design
    if (filling := design.encoder.rules.filling) is None or not filling.counts:
        return {}
    trial = trial_data.trial
    first = trial_data.covariates.first
    lines = trial.flexible[first, : trial.covariates]
    variables = np.array([name.partition("[")[0] for name in design.baseline[1]])
    arms = trial.treatment[first]
    outcome = patient_outcomes(trial)[0][:, None]
    gaps = {}
    for name in filling.counts:
        lacks = design.encoder.was_missing(name)
        own = (variables == name) | (np.array(design.baseline[1]) == name)
        if design.by_subject(lacks).sum() < FEWEST_PATIENTS or not own.any():
            continue
        known = ~lacks[trial_data.rows[first]]
        tested = lines[known][:, own]
        others = lines[known][:, ~own]
        of_arm = _pvalue(arms[known], tested, others)
        of_outcome = _pvalue(outcome[known], tested, np.hstack([others, arms[known]]))
        if max(of_arm, of_outcome) < LEVEL:
            gaps[name] = design.by_subject(lacks)
    return gaps


def _pvalue(responses: np.ndarray, tested: np.ndarray, others: np.ndarray) -> float:
    """By least squares, the least of the responses' that the tested columns add nothing."""
    held = np.column_stack([np.ones(len(others)), others])
    squares = []
    ranks = []
    for columns in (held, np.hstack([held, tested])):
        coefs, _, rank, _ = np.linalg.lstsq(columns, responses, rcond=None)
        squares.append(np.square(responses - columns @ coefs).sum(axis=0))
        ranks.append(rank)
    df_resid = len(held) - ranks[1]
    if ranks[1] == ranks[0] or df_resid < 1:
        return 1.0
    statistic = df_resid * (squares[0] - squares[1]) / squares[1].clip(1e-300)
    return float(chi2.sf(statistic.max(), ranks[1] - ranks[0]))


def gap_notes(trial_data: TrialData) -> list[Note]:
    found = trial_data.weighting.propensities
    if found is None or not found.gaps:
        return []
    share = np.any(list(found.gaps.values()), axis=0).mean()
    text = (
        f"{share:.0%} of the patients lack a confounder ({listing(found.gaps)}), so their arms "
        "cannot be compared. Their effect is taken from like patients who have it."
    )
    return [Note(text)]


def left_out_notes(formula: Expanded, trial_data: TrialData) -> list[Note]:
    """What the dot passed over, or read as an amount, is no more than a candidate in a trial."""
    notes = [
        doubt(
            DataWarning,
            f"The effects are not adjusted for {listing(names)} ({reason}).{ADVICE}If it may "
            f"confound, {remedy}; if not, take it from the dot, as in '. - {names[0]}'.",
        )
        for reason, remedy in _REMEDIES.items()
        if (names := [name for name, own in formula.left_out.items() if own == reason])
    ]
    encoder = trial_data.design.encoder
    codes = [
        source.candidate
        for source in trial_data.sources
        if source.candidate in formula.found
        and ID_NAME.search(source.candidate)
        and not (source.levels or source.marks_missing)
        and encoder.columns[source.candidate].nunique() > FEW_LEVELS
    ]
    text = (
        f"{listing(codes)} is adjusted for as an amount, though its name is that of a code."
        f"{ADVICE}If it names sites, give it as strata=."
    )
    return notes + [doubt(DataWarning, text)] * bool(codes)
