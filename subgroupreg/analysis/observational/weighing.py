"""From a study's data to its propensities."""

import numpy as np

from ..._codes import first_rows, is_constant
from ...cate.propensity import FOLDS, Predictors, fit_propensity
from ...errors import DataError, OptionError
from ...trial.arm_outcomes import arm_counts
from ...trial.arrays import Trial
from ...trial.assignment import given_assignment
from ...trial.null_fit import with_levels
from ..plan import AnalysisPlan
from ..trial_data import Propensities, TrialData
from .unadjusted import confounding_gaps

# A term of the first part is a line in the covariates if they leave less than this share of it.
SPANNED = 1e-6


def weighed(trial_data: TrialData, plan: AnalysisPlan) -> TrialData:
    """With its propensities, unless it was randomised."""
    if plan.randomized:
        return trial_data
    design = trial_data.design
    trial = trial_data.trial
    columns = trial_data.covariates.columns
    first = trial_data.covariates.first
    _check(trial, str(design.treatment_name))
    given = given_assignment(trial)
    predictors = Predictors(
        values=columns.values[first],
        unordered=columns.unordered,
        further=_own_terms(trial),
        site=with_levels(trial, given)[first],
        unit=given.unit[first],
        weights=trial.weights[first],
    )
    chances, model = fit_propensity(trial.arm[first], predictors)
    in_design = np.argsort(design.subject[trial_data.rows[first]])
    found = Propensities(plan.target, chances[in_design], model, confounding_gaps(trial_data))
    return trial_data.with_propensities(found)


def _check(trial: Trial, name: str) -> None:
    if trial.is_dose:
        raise OptionError(
            f"randomized=False compares arms, but {name!r} is a dose. Write C({name})."
        )
    if trial.modifiers.shape[1] > 1:
        raise OptionError(f"With randomized=False, give {name!r} alone as the second part.")
    if not is_constant(trial.subject, trial.arm):
        raise DataError(
            f"randomized=False needs one arm a patient, but {name!r} changes between visits."
        )
    everyone = np.ones(len(trial.arm), bool)
    if (fewest := arm_counts(trial, everyone, given_assignment(trial).unit).min()) < FOLDS:
        units = (
            "patients" if given_assignment(trial).unit.max() == trial.subject.max() else "clusters"
        )
        raise DataError(
            f"An arm of {name!r} has {fewest} {units}. With randomized=False each needs {FOLDS}."
        )


def _own_terms(trial: Trial) -> np.ndarray:
    """By patient and standardised: the first part's curves and products, beyond the lines."""
    first = first_rows(trial.subject)
    terms = trial.adjusted_for
    terms = terms[first][:, [is_constant(trial.subject, term) for term in terms.T]]
    terms = terms[:, np.ptp(terms, axis=0) > 0]
    lines = np.column_stack([np.ones(len(first)), trial.flexible[first, : trial.covariates]])
    own = terms - lines @ np.linalg.lstsq(lines, terms, rcond=None)[0]
    own = own[:, own.std(axis=0) > SPANNED * terms.std(axis=0)]
    return own / own.std(axis=0)
