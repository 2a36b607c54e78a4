"""A fusion problem on a standard scale, and the refit of its partition on the user's."""

from dataclasses import dataclass, replace

import numpy as np

from ..panel import Panel, order_subjects
from ..penalties import robust_scale
from ..refit import refit
from ..regression import m_estimate
from .choice import Choice, FusionPlan, Sample, choose_covariates, cluster_means, subsample
from .refine import split_design

# Past this many coefficients for subgroups, the penalised solution is reported as it is.
MOST_REFITTED = 200


@dataclass(frozen=True)
class Coefficients:
    """Shared coefficients, then each subgroup's. Without a refit there is no covariance."""

    values: np.ndarray
    cov: np.ndarray | None
    # In the sample's row order.
    fitted: np.ndarray


@dataclass(frozen=True)
class FusionData:
    sample: Sample
    # The user's number for each row and subject here.
    rows: np.ndarray
    subjects: np.ndarray
    scale: float
    outcome_centre: float
    shared_centre: np.ndarray
    # Sizes of the shared, then the varying columns, and which of them is the intercept.
    sizes: np.ndarray
    intercept: int | None

    def standard_plan(self, plan: FusionPlan) -> FusionPlan:
        def convert(lams: list[float] | None) -> list[float] | None:
            return lams and [lam / self.scale for lam in lams]

        return replace(plan, lams=convert(plan.lams), select_lams=convert(plan.select_lams))

    def to_user(self, shared: np.ndarray, coefs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Shared coefficients, and a row of varying ones for each subject or subgroup."""
        p = len(shared)
        shared = shared * self.scale / self.sizes[:p]
        coefs = coefs * self.scale / self.sizes[p:]
        shift = self.outcome_centre - self.shared_centre @ shared
        if self.intercept is not None and self.intercept < p:
            shared[self.intercept] += shift
        elif self.intercept is not None:
            coefs[:, self.intercept - p] += shift
        return shared, coefs

    def _linear_map(self, active: np.ndarray, k: int) -> tuple[np.ndarray, np.ndarray]:
        """``to_user`` for the active and subgroup coefficients, as a matrix and an offset."""
        p = len(active)
        q = len(self.sizes) - len(active)
        source = np.concatenate([np.flatnonzero(active), np.tile(np.arange(p, p + q), k)])
        factors = self.scale / self.sizes[source]
        centres = np.append(self.shared_centre, np.zeros(q))[source]
        is_intercept = 1.0 * (source == self.intercept)
        matrix = np.diag(factors) - np.outer(is_intercept, centres * factors)
        return matrix, is_intercept * self.outcome_centre

    def coefficients(
        self, sample: Sample, plan: FusionPlan, choice: Choice, clustered: bool
    ) -> Coefficients:
        panel = sample.using(choice.active)
        k = int(choice.labels.max()) + 1
        labels = sample.extend(choice.labels)
        p = len(choice.active)
        q = panel.varying.shape[1]
        crowded = k * q > max(MOST_REFITTED, 20 * q) or k * q + choice.active.sum() >= len(
            panel.outcome
        )
        if crowded and len(choice.fused) == sample.informative:
            point = replace(choice.path[choice.best.point], labels=choice.labels)
            shared = np.zeros(p)
            means = cluster_means(point)
            shared[choice.path_active] = point.shared
            fitted = panel.outcome - sample.panel.residuals(shared, means[labels])
            values = np.concatenate([part.ravel() for part in self.to_user(shared, means)])
            return Coefficients(values, None, self.outcome_centre + self.scale * fitted)

        design = np.column_stack([panel.shared, split_design(panel, labels, k)])
        fit = refit(design, panel.outcome, plan.rho, panel.subject if clustered else None)
        fit = fit.mapped(*self._linear_map(choice.active, k))
        kept = np.append(choice.active, np.ones(k * q, bool))
        values = np.zeros(len(kept))
        cov = np.full((len(kept), len(kept)), np.nan)
        values[kept] = fit.coefs
        cov[np.ix_(kept, kept)] = fit.cov
        return Coefficients(values, cov, self.outcome_centre + self.scale * fit.fitted)


def prepare(
    outcome: np.ndarray,
    shared: np.ndarray,
    varying: np.ndarray,
    subject: np.ndarray,
    plan: FusionPlan,
) -> FusionData:
    """Columns of root mean square 1, and the outcome over the one-group fit's robust scale."""
    informative = np.bincount(subject, varying.any(axis=1)) > 0
    rows, subjects, owner = order_subjects(subject, (outcome, shared, varying), ~informative)
    outcome = outcome[rows]
    shared = shared[rows]
    varying = varying[rows]
    ones = np.append((shared == 1).all(axis=0), (varying == 1).all(axis=0))
    intercept = int(np.argmax(ones)) if ones.any() else None
    p = shared.shape[1]
    centre = float(np.median(outcome)) * ones.any()
    shared_centre = shared.mean(axis=0) * ones.any() * ~ones[:p]
    shared -= shared_centre
    exposed = varying[owner < informative.sum()]
    sizes = np.sqrt(np.append(np.mean(shared**2, axis=0), np.mean(exposed**2, axis=0)))
    # Centring leaves only rounding of a constant column, which selection must not see.
    shared[:, sizes[:p] <= 1e-12 * np.abs(shared_centre)] = 0
    sizes[sizes == 0] = 1
    spread = float(outcome.std())
    panel = Panel.of((outcome - centre) / spread, shared / sizes[:p], varying / sizes[p:], owner)
    sample = Sample(panel, int(informative.sum()), ~ones[:p])

    part = sample.take(subsample(sample, plan))
    active = choose_covariates(part, replace(plan, select_lams=None), None).active
    design = np.column_stack([part.panel.shared[:, active], part.panel.varying])
    unit = max(robust_scale(m_estimate(design, part.panel.outcome, plan.rho)[1]), 1e-10)
    sample = replace(sample, panel=replace(panel, outcome=panel.outcome / unit))
    return FusionData(
        sample, rows, subjects, spread * unit, centre, shared_centre, sizes, intercept
    )
