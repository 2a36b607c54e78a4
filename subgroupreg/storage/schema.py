"""The saved format, written down.

A file is a zip archive of ``fit.json`` and NumPy arrays. The document names the package,
the format, the version and the method. Its ``content`` is a list of a design, an
estimate, draws (or null) and, from format 2, the support. These are records, whose
fields are listed here. An analysis has its own design, request and findings before those
of its fit, and a subgroup table has only those three. A rule has its text, its share, its gain,
whether it is unproven, and its policy. A chapter is one record, which holds each table's three.
All numbers are on the user's scale.

To change a field, raise ``FORMAT``, add a step to ``migrations.py``, and keep a file of
the new format in the tests.
"""

from collections.abc import Mapping

FORMAT = 5

# fmt: off
RECORDS: dict[str, tuple[str, ...]] = {
    "note": ("text", "warning", "until_supported"),
    "encoder": ("text", "treatment", "columns", "described", "absent", "rules"),
    "rules": (
        "family", "levels", "control", "sources", "filling", "random", "literal", "searched",
        "readings", "patient", "per_patient", "kept",
    ),
    "reading": ("decimal", "codes", "unticked"),
    "guess": ("subject", "taken", "doubt"),
    "stratification": ("labels", "columns", "shares", "separate"),
    "filling": ("typical", "counts", "marks", "shared", "membership"),
    "subjects": ("ids", "codes", "time", "time_name"),
    "design": (
        "outcome", "shared", "varying", "membership", "treatment", "effect",
        "outcome_name", "shared_names", "varying_names", "membership_names", "treatment_name",
        "reference", "contrast_names", "has_membership", "index", "rows", "rows_given",
        "subjects", "notes", "encoder", "strata", "option_columns", "adjustment", "random",
        "random_names", "clusters", "weights", "offset", "horizon", "held", "hazard",
        "guesses", "variable_labels", "stratum_labels", "stratification", "studies", "balancing",
    ),
    "adjustment": ("expansion", "kept", "precision", "df"),
    "expansion": ("centre", "spread", "curves", "pairs"),
    "curve": ("column", "centre", "unit", "squashed", "knots", "transform"),
    "support": ("supported", "reason", "reached", "reps", "modelled"),
    "request": (
        "formula", "alpha", "higher_is_better", "left_out", "notes", "caveat", "plan", "risk",
        "weighting",
    ),
    "weighting": ("propensities", "dropout"),
    "propensities": ("target", "chances", "model", "gaps"),
    "propensity model": ("shapes", "terms", "coefs", "constants"),
    "risk score": ("name", "values"),
    "analysis plan": (
        "measure", "method", "visit", "at", "covariance", "df_method", "margin", "shrinkage",
        "randomized", "target", "dropout",
    ),
    "findings": (
        "verdict", "pvalue", "reps", "models", "modelled", "overall", "modifiers", "groups",
        "labels", "by_covariate", "other_scale", "prognostic", "model",
        "named", "follows_risk", "rule_texts", "split", "inside", "diagnostics",
    ),
    "condition": ("column", "cut", "levels", "negated"),
    "table findings": (
        "table", "overall", "interactions", "pvalue", "reps", "modelled", "is_robust", "draws",
        "diagnostics", "statement", "margin", "members",
    ),
    "context": (
        "unadjusted", "varies_by", "between", "by_study", "only_across", "hazards_pvalue",
        "by_period", "difference", "scale_reduction", "seed", "signal", "confounding",
    ),
    "confounding checks": (
        "balance", "effective_sizes", "e_values", "outside", "lacking", "region", "in_region",
    ),
    "effect model": ("draws", "risk_tables", "shares", "nuisance", "departures", "propensity"),
    "effect draws": (
        "shapes", "terms", "draw", "function", "term", "coef", "in_ridge", "constants", "fixed",
        "between", "chains",
    ),
    "binned shapes": ("bins", "covariate", "table", "kind", "prior", "groups"),
    "bins": ("cuts", "values", "counts", "unordered"),
    # The next two are the model of an analysis that was first saved in format 2.
    "surface": (
        "shapes", "factors", "coefs", "constant", "level", "fixed_coefs", "expansion",
        "flexible_coefs", "shares", "nuisance",
    ),
    "shapes": ("source", "kind", "centre", "width", "cut"),
    "draws": ("params", "replicates", "reps", "interval"),
    "mixture plan": (
        "ks", "criterion", "variance", "n_starts", "ridge", "lam", "maxiter", "tol", "seed",
    ),
    "mixture estimate": (
        "k", "params", "cov", "cov_type", "converged", "posterior", "ridge", "lam",
        "reference_variance", "plan", "selection", "starts", "lam_curve", "notes", "held",
        "interval", "covariate_search",
    ),
    "fusion plan": (
        "penalty", "gamma", "loss", "huber", "select", "lams", "select_lams", "ks", "criterion",
        "mbic_constant", "refine", "early_stop", "max_subjects", "maxiter", "tol", "seed",
    ),
    "fusion estimate": (
        "k", "params", "cov", "cov_type", "converged", "labels", "fitted", "active", "has_logit",
        "error_variance", "error_df", "loss_scale", "select_lam", "chosen_point", "path",
        "path_subjects", "path_coefs", "path_shared", "plan", "selection", "notes", "interval",
        "classified", "mixing",
    ),
    "mdsp estimate": (
        "counts", "blocks", "signed", "params", "cov", "cov_type", "converged", "coefs", "labels",
        "corr", "rho", "spacing", "criterion", "maxiter", "tol", "path", "selection", "notes",
        "interval", "classified", "mixing",
    ),
    "policy": ("chooser", "arms", "treatment_name", "thresholds"),
    "threshold source": ("column", "arms"),
    "by tree": ("questions", "tree"),
    "by effect": ("questions", "model", "preference"),
    "questions": ("encoder", "sources"),
    "source": ("candidate", "code", "levels", "marks_missing", "unordered"),
    "leaf": ("conditions", "arm"),
    "preference": ("sign", "threshold"),
    "chapter": ("title", "alpha", "version", "inputs", "entries"),
    "chapter input": ("name", "rows", "checksum", "is_frame"),
    "chapter entry": ("head", "patients", "tables"),
    "chapter entry head": (
        "name", "is_adverse", "population", "source", "model", "imputations", "notes", "arms",
        "level_orders", "columns", "least_patients", "least_events",
    ),
    "chapter table": ("name", "term", "measure", "content", "failure"),
    "mixing": ("params", "variance", "df", "rho", "ridge"),
}
# fmt: on

Fields = dict[str, object]
# Each kind of record's class. One that has a ``restored`` class method is made by it.
Classes = Mapping[str, type]
