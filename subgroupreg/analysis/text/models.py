"""The model of a subgroup's own estimate, in the words of a table's footnote."""

from ..._factors import LEAST_STRATUM_SIZE
from ...design.design import Design
from ...design.formula.parts import split_parts
from ...methods.base.family import family_of
from ...regression.covariance import Errors
from ...regression.plain import PlainModel
from ...regression.planned.events import MantelHaenszelModel, StandardisedModel
from ...regression.planned.means import HedgesModel, RestrictedMeanModel
from ...regression.subgroup import SubgroupModel
from ..plan import AnalysisPlan
from .wording import joined

STRUCTURE_NAMES = {
    "unstructured": "unstructured",
    "toeplitz": "Toeplitz",
    "ar1": "AR(1)",
    "exchangeable": "exchangeable",
}
PSEUDO_OUTCOMES = (
    "The search and the shrinkage take each patient's outcome at that visit as such a model "
    "completes it."
)
_SANDWICH = "bias-reduced sandwich (CR2) errors and t limits"
_HEDGES = " It is divided by the two arms' pooled standard deviation there, as Hedges's g."
_MANTEL_HAENSZEL_VARIANCES = {
    "RD": "Sato",
    "RR": "Greenland and Robins",
    "OR": "Robins, Breslow and Greenland",
}


def _first_part(design: Design) -> list[str]:
    written = split_parts(design.encoder.text)[1].strip()
    return [] if written == "1" else [written]


def _strata(design: Design) -> list[str]:
    columns = design.option_columns
    kinds = {"strata": "the strata", "study": "the studies"}
    names = [f"{v} ({design.label(columns[k])})" for k, v in kinds.items() if k in columns]
    if design.stratification and not design.stratification.separate:
        return [f"the share treated in each of {joined(names)}"]
    return names


def _terms(design: Design, *own: str) -> str:
    terms = [*own, *_first_part(design), *_strata(design)]
    return "the arm alone" if len(terms) == 1 else joined(terms)


def visit_statement(design: Design, plan: AnalysisPlan, labels: list[str]) -> str:
    errors = "Satterthwaite's degrees of freedom"
    if plan.df_method == "kenward-roger":
        errors = "Kenward and Roger's errors (in the linear form) and degrees of freedom"
    terms = _terms(design, "arm", "visit", "arm by visit")
    return (
        f"a mixed model for repeated measures (REML) with {terms}; "
        f"{STRUCTURE_NAMES[plan.covariance]} covariance over {plan.visit} = {', '.join(labels)}; "
        f"and {errors}. It assumes that visits are missing at random."
    )


def model_statement(
    design: Design, plan: AnalysisPlan, model: SubgroupModel, plain: PlainModel
) -> str:
    """What follows "Each estimate is from", for any model but that of visits."""
    terms = _terms(design, "the arm")
    if isinstance(model, MantelHaenszelModel):
        over = joined([design.label(name) for name in design.option_columns.values()])
        variance = _MANTEL_HAENSZEL_VARIANCES[str(plan.measure)]
        return (
            f"Mantel and Haenszel's method over {over}, with the variance of {variance}. A stratum "
            "that lacks one of the two arms adds nothing."
        )
    if isinstance(model, StandardisedModel):
        if model.has_score_limits:
            return "the arms' observed risks, with the score limits of Miettinen and Nurminen."
        errors = _SANDWICH if model.has_sandwich else "the robust errors of Ye et al. (2023)"
        text = f"the standardised risks of a logistic regression on {terms}, with {errors}."
    elif isinstance(model, RestrictedMeanModel):
        measure = model.trial.family.measure
        if model.has_greenwood_errors:
            return f"each arm's {measure}, by Kaplan and Meier's curve, with Greenwood's errors."
        text = f"least squares of pseudo-values of the {measure} on {terms}, with {_SANDWICH}."
    else:
        text = _regression_statement(plain, terms)
    if isinstance(model, HedgesModel):
        text += _HEDGES
    if plain.trial.separate_strata and plain.trial.family.is_biased_by_strata:
        text += (
            f" A row with under {LEAST_STRATUM_SIZE} patients a stratum is adjusted for the "
            "strata's shares treated instead."
        )
    return text + _units(design)


def robust_statement(design: Design, plan: AnalysisPlan, model: SubgroupModel) -> str:
    """The same, without randomisation."""
    text = (
        "a doubly robust estimate. A penalised regression of all the patients' outcomes on the "
        "confounders is corrected by the subgroup's weighted residuals, and averaged over its "
        "patients"
    )
    if plan.is_ratio(model.trial.family):
        text += ", which gives a marginal ratio"
    text += f". It has {_SANDWICH}, and allows for that regression's own error."
    if isinstance(model, HedgesModel):
        text += _HEDGES
    return text + _units(design)


def _regression_statement(plain: PlainModel, terms: str) -> str:
    family = plain.trial.family
    name = "a linear mixed model (REML)" if plain.regression.is_mixed else family.regression_name
    errors = "the model's own errors and " + (
        "t limits" if family.has_identity_link else "Wald's limits"
    )
    errors = _SANDWICH if plain.errors is Errors.CLUSTERS else errors
    text = f"{name} on {terms}, with {errors}."
    if family.name == "ordinal":
        text += " A ratio above 1 means higher categories."
    if family.is_censored and plain.trial.separate_strata:
        text += " Each stratum has its own baseline hazard."
    return text


def _units(design: Design) -> str:
    columns = design.option_columns
    texts = []
    if design.family == "t":
        texts.append("Wild outcomes were first winsorised.")
    if design.subjects:
        texts.append("The effect is a mean over the visits, and errors are by patient.")
    if "offset" in columns and family_of(design).per_exposure:
        texts.append("A rate is an arm's events over its total exposure.")
    for option, name in (("cluster", "Clusters"), ("weights", "Weights"), ("offset", "Offset")):
        texts += [f"{name}: {columns[option]}."] if option in columns else []
    return "".join(f" {text}" for text in texts)
