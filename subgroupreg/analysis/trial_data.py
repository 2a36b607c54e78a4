"""A design as the model and the test take it."""

from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._codes import is_constant
from ..cate.covariates import BinnedCovariates, Covariates
from ..cate.propensity import PropensityModel
from ..decisions.splits import Condition
from ..design.covariates.flexible import Expansion
from ..design.design import Design
from ..errors import DataError, FormulaError
from ..families.censored import has_competing_events
from ..methods.base.family import family_of
from ..methods.base.trial import as_trial, canonical_rows
from ..methods.mixture.problem import MixtureProblem
from ..methods.mixture.units import check_units, refuse_changes
from ..trial.arrays import Trial
from ..trial.assigned import AssignedTrial
from ..trial.null_fit import winsorised
from ..trial.weighting import tilt

FEWEST_SUBJECTS = 30
MOST_CANDIDATES = 200
MOST_LEVELS = 255
# The null's curves only need to follow the broad shape of a prognosis.
KNOTS = 5


def arm_columns(design: Design) -> np.ndarray:
    """An indicator for each arm but the control, or the dose."""
    if design.treatment_name is None:
        raise FormulaError("The formula needs a treatment, as its second part.")
    changes = design.effect.reshape(design.nobs, -1)
    changes = changes[:, np.ptp(changes, axis=0) > 1e-7 * np.abs(changes).max(axis=0)]
    timed = all(not is_constant(design.subject, column) for column in changes.T)
    if timed and (arm := design.arm) is not None:
        return np.eye(arm.max() + 1)[arm, 1:]
    if timed and design.treatment.shape[1] == 1:
        return design.treatment
    raise FormulaError(
        f"Here the effect of {design.treatment_name!r} may depend only on the candidates "
        "and, with groups=, on time. Give the treatment alone as the second part, and move "
        "what it is crossed with to the third."
    )


def covariate_values(design: Design, parts: dict[str, np.ndarray]) -> np.ndarray:
    """The candidates' columns and then, where ``parts`` has them, those only adjusted for."""
    if "adjusting" not in parts:
        return parts["candidates"]
    fitted = design.encoder.matrix("adjusting", design.encoder.fitted)
    by_patient = [is_constant(design.subject, column) for column in fitted.T]
    return np.hstack([parts["candidates"], parts["adjusting"][:, np.array(by_patient, bool)]])


def is_wild(resid: np.ndarray) -> bool:
    """Whether one value carries most of the unexplained variance."""
    return bool(np.max(resid**2) > 0.5 * resid @ resid)


@dataclass(frozen=True)
class Propensities:
    """Of a study without randomisation."""

    target: str
    # The design's patients x arms, the control first. Each is from a fit without that patient.
    chances: np.ndarray
    model: PropensityModel
    # For each confounder that some patients lack, which of the design's those are.
    gaps: dict[str, np.ndarray]


@dataclass(frozen=True)
class Weighting:
    """What was fitted to make up for confounding, and for dropout."""

    propensities: Propensities | None = None
    # For each of the design's patients, the factor by which its weights were multiplied.
    dropout: np.ndarray | None = None


class TrialData:
    """Rows are in canonical order, so that no result depends on how the data were sorted."""

    def __init__(
        self,
        design: Design,
        weighting: Weighting | None = None,
        infers_assignment: bool = False,
    ) -> None:
        self.sources = design.encoder.candidates
        self.names = list(dict.fromkeys(source.candidate for source in self.sources))
        self._check(design)
        self.design = design = design.stratified()
        self.rows = rows = canonical_rows(design)

        values = covariate_values(design, design.encode(None, ["candidates", "adjusting"]).parts)
        adjusting = values.shape[1] - len(self.sources)
        self._columns = Covariates(
            values=values[rows],
            unordered=np.array([source.unordered for source in self.sources] + [False] * adjusting),
            owner=np.array(
                [self.names.index(s.candidate) for s in self.sources] + [-1] * adjusting
            ),
        )
        if design.subjects:
            names = [source.candidate for source in self.sources]
            advice = "A candidate must be known at baseline."
            refuse_changes(
                values[:, : len(names)], names, design.subjects.ids, design.subject, advice
            )
        baseline = design.baseline[0]
        trial = as_trial(design, rows, baseline, Expansion.learn(baseline[rows], KNOTS))
        untreated = design.encode(None, ["untreated"]).parts["untreated"]
        trial = replace(trial, treatment=arm_columns(design)[rows], untreated=untreated[rows])
        self._as_given = replace(trial, infers_assignment=infers_assignment)
        self._weigh(weighting or Weighting())

    def _weigh(self, weighting: Weighting) -> None:
        self.weighting = weighting
        patient = self.design.subject[self.rows]
        trial = self._as_given
        if weighting.dropout is not None:
            trial = replace(trial, dropout=weighting.dropout[patient])
        if found := weighting.propensities:
            trial = replace(trial, propensity=found.chances[patient], target=found.target)
            if found.gaps:
                trial = replace(trial, gaps=np.column_stack(list(found.gaps.values()))[patient])
            if trial.family.is_censored:
                score = AssignedTrial(trial).null.untreated
                trial = replace(trial, family=family_of(self.design), prognosis=score.round(9))
        self._as_measured = trial
        self.trial = self._tamed(trial)

    def with_propensities(self, propensities: Propensities) -> "TrialData":
        """A copy, whose rows and columns need not be made again."""
        other = copy(self)
        for cached in ("plain_trial", "covariates"):
            vars(other).pop(cached, None)
        if self.trial.family.is_censored and has_competing_events(self.design.outcome):
            chances = propensities.chances[self.design.subject]
            own = chances[np.arange(len(chances)), self.design.arm]
            other.design = replace(self.design, balancing=tilt(chances, "overlap") / own)
        other._weigh(replace(self.weighting, propensities=propensities))
        return other

    def with_dropout(self, factors: np.ndarray) -> "TrialData":
        """With the weights of the design's patients multiplied by these."""
        design = self.design
        weights = design.by_subject(design.row_weights) * factors
        # Like sampling weights, they add up to Kish's effective number of patients.
        factors = factors * weights.sum() / (weights @ weights)
        design = replace(design, weights=design.row_weights * factors[design.subject])
        return TrialData(design, replace(self.weighting, dropout=factors))

    def _tamed(self, trial: Trial) -> Trial:
        family = family_of(self.design)
        has_heavy_tails = family.has_identity_link and not family.has_normal_errors
        return winsorised(trial) if has_heavy_tails else trial

    @cached_property
    def plain_trial(self) -> Trial:
        """Without the candidates, so that no plain estimate depends on which were listed.

        Without randomisation they are confounders, and stay.
        """
        trial = self._as_measured
        if trial.propensity is not None:
            return self.trial
        trial = replace(trial, flexible=trial.flexible[:, :0], blocks=trial.blocks[:0])
        return self._tamed(replace(trial, covariates=0, infers_assignment=False))

    def _check(self, design: Design) -> None:
        if design.stratification is None:
            MixtureProblem(design).check_regressors()
        check_units(design)
        if (count := len(design.subject_index)) < FEWEST_SUBJECTS:
            raise DataError(f"{count} patients are too few to search; it takes {FEWEST_SUBJECTS}.")
        if not self.names:
            raise DataError("No usable candidate is left in the formula's third part.")
        for source in self.sources:
            if len(source.levels) > MOST_LEVELS:
                raise DataError(f"{source.candidate!r} is past the limit of {MOST_LEVELS} levels.")
            if not np.isfinite(source.read(design.encoder.fitted)).all():
                raise DataError(f"{source.candidate!r} has infinite values; mark them missing.")

    @cached_property
    def covariates(self) -> BinnedCovariates:
        columns = self._columns
        if found := self.weighting.propensities:
            columns = columns.with_propensity(found.model)
        return BinnedCovariates(self.trial, columns)

    @property
    def has_wild_outcome(self) -> bool:
        resid = self.covariates.assigned.null.prognosis.working.score
        return family_of(self.design).has_normal_errors and is_wild(resid)

    def in_words(self, condition: Condition, labelled: bool = False) -> str:
        """``labelled`` gives a column's label in place of its name."""
        source = self.sources[condition.column]
        values = self.covariates.values
        name = self.design.label(source.candidate) if labelled else source.candidate
        return source.condition(name, values[:, condition.column], condition(values), condition.cut)
