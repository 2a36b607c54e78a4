"""The manual's tables of the prior and of the test, written from the code's own constants."""

from subgroupreg.cate import shapes, wild_outcomes
from subgroupreg.cate.prior import SMALL_TRIAL, Prior, Schedule
from subgroupreg.heterogeneity import modifier_test, searches
from subgroupreg.trial import assigned, error_variance, null_fit

SHAPE_VALUES = {
    "line": ":math:`v`",
    "step": f"{shapes.STEP_HEIGHT:g} on one side of any threshold",
    "ramp": f"from 0 to {shapes.STEP_HEIGHT:g} over a fifth or two fifths of the patients",
    "hinge": rf":math:`{shapes.HINGE_SLOPE:g}\,|v - k|` on one side of a decile :math:`k`",
    "parabola": r":math:`(v^2 - 1)/\sqrt2`",
    "band": f"{shapes.STEP_HEIGHT:g} in the middle of the covariate",
    "level": f"{shapes.STEP_HEIGHT:g} in one level of a factor, or in all the others",
}
FUNCTION_PRIOR = {
    "no_terms": ":math:`p_0`, the probability of no term",
    "tail": ":math:`q`",
    "scales": r":math:`\sigma_k`",
    "scale_shares": "... and their probabilities",
    "ridge_scales": r":math:`\rho`",
    "ridge_shares": "... and their probabilities",
    "pair_share": "the probability that a term is a product",
    "concentration": r":math:`\alpha`",
    "prognostic_share": r"the share of :math:`\omega` that follows prognosis",
    "fewest_patients": "the fewest patients under a term",
}
SHARED_PRIOR = {
    "risk_share": r"baseline risk's share of :math:`\omega`, in the effect",
    "risk_scales": r":math:`\rho` of the ridge in baseline risk",
    "risk_scale_shares": "... and their probabilities",
    "risk_bend": "that ridge's parabola, relative to its line",
    "propensity_scale": "without randomisation, the prognosis's slope in a propensity or a tail",
    "between_scale": r":math:`\psi_0`, of equation 11",
    "study_sd": "the standard deviation of a study's own log ratio",
}
SCHEDULE = {
    "chains": "chains",
    "warmup": "sweeps that each discards",
    "kept": "sweeps that each keeps",
    "birth_share": ":math:`b`, the share of steps that try a new term",
    "looked_at": "covariates that a step looks at, on average",
}
ERRORS = {
    "the squared z from which a column enters (27)": error_variance.ENTERING_CHI,
    "the most columns": error_variance.MOST_COLUMNS,
    "the standard deviations at which a column is winsorised": error_variance.FURTHEST,
    "the largest weight, relative to the median": error_variance.LARGEST_PRECISION,
    ":math:`c`, of (28)": wild_outcomes.WILD,
    "the share of the squares that must lie beyond it": wild_outcomes.NOTABLE_EXCESS,
}
TEST = {
    "the squared z from which the null model keeps a line or a spline": assigned.KEPT_CHI,
    "the cap on residuals, in robust standard deviations": null_fit.WINSOR_SDS,
    "... and the share of the residuals that it leaves alone, at least": null_fit.LEFT_ALONE,
    "the level of the test of shape, over all covariates": null_fit.OTHER_SHAPE,
    "the squared z from which the prognosis's products join the null": searches.INTERACTION_CHI,
    r"a ridge's size, relative to :math:`\kappa`": modifier_test.RIDGE_WIDER,
    "the log of the hidden groups' price": modifier_test.HIDDEN_PRICE,
    "the log of :math:`T` from which hidden groups are not sought": modifier_test.SETTLED,
}


def cell(value):
    if isinstance(value, tuple):
        return ", ".join(map(cell, value))
    return value if isinstance(value, str) else f"{value:g}"


def table(header, rows):
    items = ("   * - " + "\n     - ".join(map(cell, row)) for row in [header, *rows])
    return ".. list-table::\n   :header-rows: 1\n\n" + "\n".join(items) + "\n"


def fields(labels, *records):
    return [[label, *(getattr(each, name) for each in records)] for name, label in labels.items()]


def tables():
    prior = Prior()
    kinds = [[kind.name, SHAPE_VALUES[kind.name], kind.share] for kind in shapes.KINDS]
    alternatives = [
        ["one shape", modifier_test.SINGLES],
        ["a corner, where two steps meet", modifier_test.CORNERS],
        ["a product of two lines", modifier_test.PRODUCTS],
        ["the ridges, by (9)", modifier_test.RIDGES],
    ]
    sizes = (
        rf"The three :math:`\kappa` run geometrically from {modifier_test.LEAST_CHI:g} to "
        f"{modifier_test.CHI_A_PATIENT:g} times the number of patients.\n"
    )
    schedules = Schedule.of(SMALL_TRIAL), Schedule.of(SMALL_TRIAL + 1)
    return {
        "shapes": table(["shape", "value", "prior share"], kinds),
        "prior": table(
            ["", "effect", "prognosis"], fields(FUNCTION_PRIOR, prior.effect, prior.prognosis)
        ),
        "shared_prior": table(["", "value"], fields(SHARED_PRIOR, prior)),
        "schedule": table(
            ["", f"up to {SMALL_TRIAL} patients", "more"], fields(SCHEDULE, *schedules)
        ),
        "errors": table(["", "value"], ERRORS.items()),
        "test": table(["", "value"], TEST.items()),
        "alternatives": table(["alternative", "prior share"], alternatives) + "\n" + sizes,
    }
