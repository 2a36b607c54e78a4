"""From a design to the arrays that the tests and regressions take."""

import numpy as np

from ..._codes import is_constant, renumbered
from ..._factors import residuals
from ..._streams import Stream
from ...design.covariates.baseline import baseline_matrix
from ...design.covariates.flexible import Adjustment, Expansion, learn_curve
from ...design.design import Design
from ...engines.panel import fingerprints
from ...families.base import Family
from ...families.gaussian import GAUSSIAN
from ...heterogeneity.randomization import RandomizationTest
from ...trial.arrays import Trial
from ...trial.prognosis import fit_prognosis
from .family import family_of

# Larger trials are tested on this many subjects or clusters, drawn at random.
MOST_UNITS = 200_000
# A coefficient with fewer degrees of freedom than this is left out of the adjustment.
NEGLIGIBLE_DF = 0.03
# The tests adjust for at most so many of a selection's candidates, since the cost grows as their
# cube; and for one in so many subjects, since more would fit the subgroups' own spread away.
MOST_ADJUSTING = 25
SUBJECTS_A_CANDIDATE = 20


def canonical_rows(design: Design) -> np.ndarray:
    """The rows in an order that does not depend on how the data were sorted."""
    parts = design.outcome, design.shared, design.varying, design.membership
    described = [design.row_offsets, design.row_weights]
    described += [] if design.strata is None else [design.strata]
    described += [design.baseline[0]] if design.encoder.rules.searched else []
    key = fingerprints(*parts, *described)
    # Summed in the keys' own order, so that not even the rounding depends on the rows'.
    order = np.argsort(key, kind="stable")
    sort_by = [key]
    for unit in (design.subject, design.cluster):
        if unit.max() + 1 < design.nobs:
            # Units with the same sum may still hold different rows, which the sines tell apart.
            sums = [np.bincount(unit[order], each[order])[unit] for each in (np.sin(key), key)]
            sort_by += [unit, *sums]
    return np.lexsort(sort_by)


def working_family(design: Design) -> Family:
    """The null model winsorises outliers by itself, so it takes t errors as normal ones."""
    family = family_of(design)
    return GAUSSIAN if family.has_identity_link else family


def as_trial(
    design: Design, rows: np.ndarray, covariates: np.ndarray, expansion: Expansion | None = None
) -> Trial:
    own = np.ones(design.effect.shape[2], bool)
    own[design.shared.shape[1] - design.flexible : design.shared.shape[1]] = False
    separate_strata = bool(design.stratification and design.stratification.separate)
    own[design.strata_columns] = not separate_strata
    treatment = design.treatment[rows]
    effect = design.effect[..., own][rows]
    expansion = expansion or Expansion.learn(covariates[rows])
    flexible = expansion(covariates[rows])
    blocks = expansion.blocks
    regressors = design.regressors[:, own][rows]
    treatment_columns = effect.any(axis=(0, 1))
    arm = design.arm
    if treatment.shape[1] == 1 and (curve := learn_curve(treatment[:, 0], 0, 4)):
        # A dose response that is curved alike for everyone is no difference between patients.
        regressors = np.column_stack([regressors, curve.raw(treatment[:, 0]) @ curve.transform])
        treatment_columns = np.append(treatment_columns, np.ones(curve.transform.shape[1], bool))
    changes = effect.reshape(len(rows), -1)
    changes = changes[:, np.ptp(changes, axis=0) > 1e-7 * np.abs(changes).max(axis=0)]
    return Trial(
        family=working_family(design),
        outcome=design.outcome[rows],
        regressors=regressors,
        treatment_columns=treatment_columns,
        kept_terms=own,
        untreated=np.empty((len(rows), 0)),
        contrasts=np.average(effect, 0, design.row_weights[rows]),
        treatment=treatment,
        arm=1 * (treatment > treatment.min(axis=0)).any(axis=1) if arm is None else arm[rows],
        is_dose=arm is None,
        modifiers=np.column_stack(
            [np.ones(len(rows)), (changes - changes.mean(axis=0)) / changes.std(axis=0)]
        ),
        flexible=flexible,
        blocks=blocks,
        covariates=covariates.shape[1],
        subject=renumbered(design.subject[rows]),
        cluster=renumbered(design.cluster[rows]),
        stratum=_numbered(design.strata, rows),
        study=_numbered(design.studies, rows),
        random=design.random[rows],
        offset=design.row_offsets[rows],
        weights=design.row_weights[rows],
        separate_strata=separate_strata,
    )


def _numbered(codes: np.ndarray | None, rows: np.ndarray) -> np.ndarray:
    return np.zeros(len(rows), int) if codes is None else renumbered(codes[rows])


def adjusting_covariates(design: Design) -> np.ndarray:
    """Those of the null model's prognosis.

    Of a selection's many candidates, they are the ones most correlated with the residuals of one
    group. That choice does not look at who had which arm, and so holds in every permutation.
    """
    covariates = design.baseline[0]
    most = min(len(design.subject_index) // SUBJECTS_A_CANDIDATE, MOST_ADJUSTING)
    if not design.is_selected or covariates.shape[1] <= most:
        return covariates
    encoder = design.encoder
    columns = encoder.columns
    # The variables of the first two parts come first, and all of them stay.
    named = [n for n in encoder.variables("shared", "varying") if n in encoder.baseline_variables]
    own = baseline_matrix(named, columns, columns, design.nobs)[0].shape[1]
    resid = residuals(
        design.regressors, family_of(design).plain(design.outcome, design.row_offsets)
    )
    centred = covariates[:, own:] - covariates[:, own:].mean(axis=0)
    sizes = np.abs(resid @ centred) / np.linalg.norm(centred, axis=0).clip(1e-300)
    strongest = own + np.sort(np.argsort(-sizes, kind="stable")[:most])
    return covariates[:, [*range(own), *strongest]]


def randomization_test(design: Design, seed: int, most_hidden: int) -> RandomizationTest:
    """Trends are sought along the membership terms or, without any, along the covariates."""
    covariates = adjusting_covariates(design)
    if design.is_selected:
        # Among every candidate, so that the permutations repeat the search.
        design = design.keeping(None)
    rows = canonical_rows(design)
    if (count := design.cluster.max() + 1) > MOST_UNITS:
        drawn = Stream.TESTED_UNITS.generator(seed).permutation(count) < MOST_UNITS
        rows = rows[drawn[renumbered(design.cluster[rows])]]
    trial = as_trial(design, rows, covariates)
    sloped = np.ptp(design.membership, axis=0) > 0
    candidates = (design.membership[:, sloped] if sloped.any() else covariates)[rows]
    # With repeated visits, subgroups may differ in their course over time.
    timed = [m for m in trial.modifiers.T[1:] if not is_constant(trial.subject, m)]
    centred = candidates - candidates.mean(axis=0)
    candidates = np.column_stack([centred, *(centred * m[:, None] for m in timed)])
    return RandomizationTest(trial, candidates, seed, most_hidden)


def with_flexible_adjustment(design: Design) -> Design:
    """Choose the smoothing without subgroups. The coefficients are fitted with them."""
    covariates = design.baseline[0]
    expansion = Expansion.learn(covariates)
    count = covariates.shape[1]
    columns = expansion(covariates)
    blocks = expansion.blocks
    basis = np.linalg.qr(design.regressors)[0]
    left = np.linalg.norm(columns - basis @ (basis.T @ columns), axis=0)
    new = left > 1e-6 * np.linalg.norm(columns, axis=0)
    # While they are few, straight lines are left nearly free: a subgroup's effect could
    # otherwise cancel a slope in the one-group fit, and have it smoothed away.
    free = new & (blocks < count) & (10 * count <= design.nobs)
    smoothed = new & ~free
    fixed = np.column_stack([design.regressors, columns[:, free]])
    fit = fit_prognosis(
        working_family(design),
        design.outcome,
        fixed,
        columns[:, smoothed],
        blocks[smoothed],
        design.row_offsets,
        design.row_weights,
    )
    precision = np.zeros(len(new))
    df = 1.0 * free
    precision[free] = 0.01 * fit.working.curvature.mean() / fit.dispersion
    precision[smoothed] = fit.precision
    df[smoothed] = fit.df
    kept = df > NEGLIGIBLE_DF
    return design.adjusted(Adjustment(expansion, kept, precision[kept], float(df[kept].sum())))
