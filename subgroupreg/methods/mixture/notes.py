"""What a reader must be told about a mixture fit."""

from dataclasses import replace

import numpy as np

from ... import errors
from ..._codes import means
from ..._factors import residuals
from ..._notes import ADVICE, Note, doubt, listing
from ...design.design import Design
from ...design.formula.parts import WITHOUT_TREATMENT
from ...engines.fusion.personal import FusedEffects
from ...engines.mixture.choice import Candidate, Fitter, Plan
from ...engines.mixture.data import HELD_SD
from ...engines.mixture.patients import is_singular
from ...engines.mixture.search import COLLAPSED, CONVERGED, EXHAUSTED, SET_ASIDE, has_run_away
from ...engines.repeated.whitening import whitened
from ...families.negbin import NegativeBinomial
from ...heterogeneity.shape import shape_note
from ..base.notes import pairing_notes, small_subgroup_notes
from .problem import MixtureProblem
from .units import cluster_notes

# More maxima than the first round of starts can finish.
MANY_MAXIMA = 10
# From so many membership columns, their price in BIC is worth a remark.
MANY_MEMBERS = 5
# The regressors hold an intercept if they leave this little of a constant.
ROUNDING = 1e-6

_AT_ZERO = {
    "gaussian": "The variance of the personal effect",
    "t": "The errors look normal: one over their degrees of freedom",
    "negbin": "The counts look Poisson: their overdispersion",
}


SKEW = (
    "Skew or heavy tails, in the errors or between subjects, are fitted by extra classes. In a "
    "large sample of one skewed population, BIC and the likelihood ratio choose k too large. See "
    "whether the classes survive a change of scale, and whether they differ in anything outside "
    "the model."
)


def fit_notes(
    problem: MixtureProblem,
    plan: Plan,
    candidates: list[Candidate],
    best: Candidate,
    theta: np.ndarray,
    posterior: np.ndarray,
    cov: np.ndarray,
) -> list[Note]:
    design = problem.design
    spec = best.maximum.spec
    layout = problem.data.layout(spec)
    names = np.array(problem.names(layout))
    notes = _choice_notes(design, plan, candidates, best)

    at_zero = np.zeros(layout.size, bool)
    at_zero[layout.effect_variance] = theta[layout.effect_variance] == 0
    if at_zero.any():
        text = (
            f"{_AT_ZERO[design.family]} is at zero, its boundary, for "
            f"{listing(names[at_zero])}. It has no Wald test; the other errors hold it there."
        )
        notes.append(Note(text))
    if is_singular(layout, theta):
        at_zero[layout.covariance] = True
        text = (
            "The random effects' covariance is singular, its boundary, so it has no standard "
            "errors. Fewer random effects fit as well."
        )
        notes.append(Note(text))
    notes += cluster_notes(design)
    if spec.k > 1 and spec.ridge and plan.ridge is None:
        text = (
            "The membership coefficients ran away (separation), so a ridge penalty of "
            f"{spec.ridge:g} shrinks them. membership_penalty=0 turns it off"
        )
        if (unguarded := best.maximum.unguarded) is not None:
            text += f", and reaches a log-likelihood of {problem.data.user_loglik(unguarded):.3f}"
        text += "."
        notes.append(doubt(errors.SeparationWarning, text, until_supported=True))
    elif spec.k > 1 and spec.ridge:
        notes.append(Note(f"A ridge penalty of {spec.ridge:g} shrinks the membership slopes."))
    elif has_run_away(problem.data, spec, theta):
        text = (
            "The membership coefficients have run away (separation), so their sizes and errors "
            "mean little. membership_penalty='auto' holds them."
        )
        notes.append(doubt(errors.SeparationWarning, text))
    linked = bool((design.membership != design.membership[0]).any())
    notes += pairing_notes(design, spec.k, linked=linked)
    notes += small_subgroup_notes(
        problem.informed @ design.by_subject(posterior), layout.q, design.noun
    )
    if (loose := np.isnan(np.diag(cov)) & ~at_zero).any():
        text = (
            f"The information matrix is singular: the data do not determine "
            f"{listing(names[loose])}, which have no standard errors. Lower k or remove terms."
        )
        notes.append(doubt(errors.SingularInformationWarning, text))

    if spec.held:
        text = (
            f"A {design.noun}'s coefficient runs to infinity, as when it has no events"
            f"{'' if design.has_classes else ' in an arm'}. A weak penalty holds it (a normal "
            f"prior with standard deviation {HELD_SD:g} about the overall one), so read its "
            "direction, and not its size."
        )
        notes.append(doubt(errors.SeparationWarning, text))
    if problem.family.may_be_overdispersed and spec.k > 1:
        notes += _overdispersion_notes(problem, plan, best)
    if problem.family.has_normal_errors:
        notes += _shape_notes(problem, warn=spec.k > 1)
    if design.has_classes:
        notes += _origin_notes(design)
    if spec.k > 1:
        notes += _class_notes(design)
        notes.append(Note(f"The p-values in the tables take the {design.nouns} as real."))
    return notes


def _shape_notes(problem: MixtureProblem, warn: bool) -> list[Note]:
    design = problem.design
    advice = "test_homogeneity() allows for that"
    if design.has_classes:
        advice = "real classes would look the same, so try another scale for the outcome"
    values = np.column_stack([design.outcome, design.regressors])
    if design.has_classes and design.random.shape[1] > 1:
        # Random slopes fan the residuals out, which would pass for heavy tails.
        values = whitened(values, design.random, design.subject, design.row_weights)
    notes = shape_note(values[:, 0], values[:, 1:], problem.exposure, advice, warn)
    if design.has_classes and design.subjects and not notes:
        # The errors of single visits can hide a skew between the subjects.
        levels = means(design.subject, residuals(design.regressors, design.outcome))
        notes = shape_note(levels, np.empty((len(levels), 0)), np.zeros(len(levels)), advice, warn)
    nouns = design.nouns.capitalize()
    return [replace(note, text=note.text.replace("Subgroups", nouns)) for note in notes]


def _origin_notes(design: Design) -> list[Note]:
    """lcmm's and flexmix's formulas imply the intercept that the varying part here does not."""
    if np.abs(residuals(design.regressors, np.ones(design.nobs))).max() < ROUNDING:
        return []
    text = "The model has no intercept, so every class goes through the origin."
    return [doubt(errors.DataWarning, f"{text}{ADVICE}Start the varying part with '1 +'.")]


def _class_notes(design: Design) -> list[Note]:
    """For classes without a treatment, and for a formula that looks meant for them."""
    has_own_level = "Intercept" in design.varying_names
    if design.has_classes:
        shared_level = (
            "The classes share one intercept. To give each its own, start the varying part with "
            "'1 +'."
        )
        return [Note(SKEW), *[Note(shared_level)] * ("Intercept" in design.shared_names)]
    if design.treatment_name and design.arm is None and has_own_level:
        return [Note(f"{design.treatment_name!r} was taken as a dose. {WITHOUT_TREATMENT}")]
    return []


def _overdispersion_notes(problem: MixtureProblem, plan: Plan, best: Candidate) -> list[Note]:
    rival = Fitter(problem.standardised(NegativeBinomial()), plan, FusedEffects).fit(1, 0.0)
    if rival.criteria["bic"] > best.criteria["bic"] + 2:
        return []
    text = (
        f"One negative binomial group explains the counts as well (BIC {rival.criteria['bic']:.1f} "
        f"against {best.criteria['bic']:.1f}), so these {problem.design.nouns} may only be "
        'overdispersion. Use family="negbin".'
    )
    return [doubt(errors.ShapeWarning, text)]


def _search_notes(best: Candidate) -> list[Note]:
    maximum = best.maximum
    starts = len(best.origins)
    advice = "so a higher one may exist. Raise n_starts, or lower k."
    if maximum.repeats == 1:
        return [Note(f"The best maximum was reached only once in {starts} starts, {advice}")]
    if (count := len(maximum.climbs.distinct)) > max(MANY_MAXIMA, maximum.repeats**2):
        text = f"The search found {count} maxima, and reached the best only {maximum.repeats} times"
        return [Note(f"{text} in {starts} starts, {advice}")]
    return []


def _choice_notes(
    design: Design, plan: Plan, candidates: list[Candidate], best: Candidate
) -> list[Note]:
    k = best.maximum.spec.k
    status = best.maximum.status
    name = plan.criterion.upper()
    notes = []
    if k == 1 and len(candidates) > 1:
        notes.append(
            Note(f"No {design.nouns} were found: {name} prefers one group among k={plan.ks}.")
        )
        if (count := len(design.membership_names) - 1) >= MANY_MEMBERS:
            text = f"Each further {design.noun} pays for all {count} membership columns"
            notes.append(Note(f"{text}, so idle ones can hide it.{ADVICE}Give select=True."))
    elif k == 1:
        notes.append(Note(f"No {design.nouns} were found, since only k=1 was fitted."))
    elif k == plan.ks[-1] and len(candidates) > 1:
        notes.append(
            Note(f"{name} chose the largest k that was tried; a larger one may fit better.")
        )
    if min(candidates, key=lambda c: (not c.usable, c.criteria[plan.criterion])) is not best:
        text = f"{name} chose k={k} under equal variances, which the data prefer."
        notes.append(Note(f"{text} The model shown is the one asked for."))
    if k > 1 and status == CONVERGED and len(best.origins) > 1:
        notes += _search_notes(best)
    for other in candidates:
        gap = other.score(plan.criterion) - best.score(plan.criterion)
        rival = other.maximum.spec.k
        if other is not best and other.usable and gap < 2:
            notes.append(Note(f"k={rival} fits about as well: its {name} is {gap:.1f} higher."))
        elif other.maximum.status == SET_ASIDE:
            notes.append(
                Note(f"k={rival} was hopeless and not finished, so its {name} is too high.")
            )
        elif other is not best and other.maximum.status == EXHAUSTED:
            notes.append(
                Note(f"The fit with k={rival} did not converge, so its {name} is too high.")
            )
    if status == EXHAUSTED:
        text = (
            f"The fit did not converge in maxiter={plan.maxiter} iterations. Raise it, or lower k."
        )
        notes.append(doubt(errors.ConvergenceWarning, text))
    elif status == COLLAPSED:
        text = (
            f"No proper maximum was found with k={k}: in every start a {design.noun} emptied or "
            "collapsed onto a few points or tied values. These estimates are from before that; "
            "do not use them, but lower k."
        )
        notes.append(doubt(errors.ConvergenceWarning, text))
    return notes
