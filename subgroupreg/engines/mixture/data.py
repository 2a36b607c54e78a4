"""A mixture problem on a standard scale."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import qr, solve_triangular

from ..._codes import renumbered
from ..._factors import compressed
from ..._kernels import mixture as kernel
from ...families.base import Family
from ...families.gaussian import GAUSSIAN
from ..panel import canonical_order
from .layout import Layout, family_layout

VARIANCES = ("equal", "unequal", "random")
# The standard deviation of that prior, for a subgroup's log ratio about the one-group fit.
# It is so wide that the likelihood, and with it the choice of k, barely changes.
HELD_SD = 25.0
# A prior with this standard deviation, on the standard scale, holds a coefficient still.
FIXED_SD = 1e-5


@dataclass(frozen=True)
class Spec:
    k: int
    variance: str
    ridge: float = 0.0
    # The penalty that draws unequal variances towards the reference variance.
    lam: float = 0.0
    reference: float = 1.0
    # Degrees of freedom of Student t errors; 0 for normal ones.
    df: float = 0.0
    # The fewest informative subjects that make a subgroup, if more than its coefficients.
    smallest: float = 0.0
    # Whether a weak prior holds the effects, one of which would run to infinity.
    held: bool = False
    # Whether the first subgroup's coefficients are held at zero.
    first_is_zero: bool = False


@dataclass(frozen=True)
class MixtureData:
    """Rows in canonical order and padded for the kernel.

    The shared and varying columns are orthonormal together, and the outcome is the
    least-squares residual with variance 1, so that all coefficients are deviations
    from the one-group fit.
    """

    family: Family
    columns: np.ndarray
    outcome: np.ndarray
    weight: np.ndarray
    order: np.ndarray
    p: int
    q: int
    member_intercept: bool
    outcome_scale: float
    exposure_scale: float
    # From (varying, shared) and membership coefficients here to the user's.
    origin: np.ndarray
    mean_map: np.ndarray
    member_map: np.ndarray
    # The prior precision of each of the user's shared, then varying coefficients, and the
    # degrees of freedom that this spares.
    precision: np.ndarray
    spared: float
    # For the starts: residuals on the coefficients' scale, and the one-group nuisances.
    resid: np.ndarray
    nuisance: np.ndarray
    # The part of the log-likelihood that the kernel leaves out.
    constant: float
    # Each row's cluster, from 0 in order of appearance; None if the rows are independent.
    cluster: np.ndarray | None
    # How many of the shared coefficients, the first here, are an absorbed factor's.
    levels: int

    @property
    def n(self) -> int:
        return len(self.order)

    @property
    def exposure(self) -> np.ndarray:
        return self.columns[1]

    @property
    def regressors(self) -> np.ndarray:
        """Without an absorbed factor."""
        return self.columns[2 : 2 + self.p - self.levels + self.q]

    @property
    def _member_rows(self) -> slice:
        start = 2 + self.p - self.levels + self.q
        return slice(start, start + len(self.member_map))

    @property
    def members(self) -> np.ndarray:
        return self.columns[self._member_rows]

    @cached_property
    def informative(self) -> np.ndarray:
        """1 where the varying terms are not all zero."""
        return 1.0 * (np.abs(self.regressors[-self.q :]).max(axis=0) > 1e-10)

    @cached_property
    def has_controls(self) -> bool:
        return bool(self.weight @ (self.exposure == 0) > self.p + self.q + 2)

    def layout(self, spec: Spec) -> Layout:
        return family_layout(
            self.family, self.p, self.q, len(self.member_map), spec.k, spec.variance
        )

    def engine(self, spec: Spec) -> kernel.Engine:
        structure = VARIANCES.index(spec.variance)
        return kernel.Engine(
            self.columns, self.p - self.levels, self.q, spec.k, structure, self.member_intercept,
            spec.df, spec.ridge, spec.lam, self.coefficient_prior(spec),
            self.family.code, len(self.family.positive), self.slots, self.levels,
        )  # fmt: skip

    @property
    def slots(self) -> tuple[int, int, int]:
        """How the kernel is to read repeated visits."""
        return 0, 0, 0

    def coefficient_prior(self, spec: Spec) -> np.ndarray | None:
        """Its precision matrix on the standard scale, with its mean as a last row."""
        if not (spec.held or spec.first_is_zero or self.precision.any()):
            return None
        if (key := (spec.k, spec.held, spec.first_is_zero)) not in self._priors:
            layout = self.layout(spec)
            size = self.p + spec.k * self.q
            offset, matrix = (part[:size] for part in self.to_user(layout))
            precision = np.append(
                self.precision[: self.p], np.tile(self.precision[self.p :], spec.k)
            )
            roots = np.sqrt(precision)[:, None] * np.column_stack([matrix[:, :size], -offset])
            if spec.held:
                held = np.eye(size, size + 1)[layout.varying] / (HELD_SD * self.effect_unit)
                roots = np.vstack([roots, held])
            if spec.first_is_zero:
                first = np.column_stack([matrix[:, :size], -offset])[self.p : self.p + self.q]
                lengths = np.linalg.norm(first[:, :-1], axis=1, keepdims=True)
                roots = np.vstack([roots, first / (FIXED_SD * lengths)])
            roots = roots[roots.any(axis=1), self.levels :]
            mean = np.linalg.lstsq(roots[:, :-1], roots[:, -1], rcond=None)[0]
            self._priors[key] = np.vstack([roots[:, :-1].T @ roots[:, :-1], mean])
        return self._priors[key]

    @cached_property
    def effect_unit(self) -> float:
        """The varying coefficient here that moves the informative rows' predictor by about 1."""
        return float(np.sqrt(self.weight @ self.informative / self.weight.sum()))

    @cached_property
    def _priors(self) -> dict[tuple[int, bool, bool], np.ndarray]:
        return {}

    def posterior(self, spec: Spec, theta: np.ndarray) -> np.ndarray:
        return self.engine(spec).posterior(theta, self.outcome, self.weight)

    def select(self, rows: np.ndarray, weight: np.ndarray | None = None) -> "MixtureData":
        """Some of the rows, on the same scale."""
        # Padding repeats a row, at weight zero.
        filled = np.append(rows, np.zeros(-len(rows) % kernel.ROW_MULTIPLE, int))
        return replace(
            self,
            columns=self.columns.take(filled, axis=1),
            outcome=self.outcome[filled],
            resid=self.resid[rows],
            weight=padded(self.weight[rows] if weight is None else weight),
            order=self.order[rows],
            cluster=None if self.cluster is None else renumbered(self.cluster[rows]),
        )

    def weighted(self, weight: np.ndarray) -> "MixtureData":
        """Under other weights, which are in the user's order, and without the rows of none."""
        weight = weight[self.order]
        return self.select(np.flatnonzero(weight), weight[weight != 0])

    def with_members(self, kept: list[int]) -> "MixtureData":
        """With only these membership columns, of which the intercept must be the first."""
        rows = self._member_rows
        parts = self.columns[: rows.start], self.members[kept], self.columns[rows.stop :]
        return replace(
            self, columns=np.vstack(parts), member_map=self.member_map[np.ix_(kept, kept)]
        )

    def with_levels_held(self) -> "MixtureData":
        """An absorbed factor stays at the one-group fit: a subsample has too few rows a level."""
        if not self.levels:
            return self
        return replace(self, columns=np.vstack([self.columns[:-1], np.zeros(len(self.weight))]))

    def with_outcome(self, outcome: np.ndarray) -> "MixtureData":
        """Another outcome for all the rows, made a unit residual like the observed one."""
        centred = self.family.centre(self.regressors[:, : self.n], outcome[: self.n])
        other = replace(self, outcome=padded(centred.outcome))
        vars(other).update(informative=self.informative, has_controls=self.has_controls)
        return other

    def restore(self, values: np.ndarray) -> np.ndarray:
        """A row for each subject, in the user's order."""
        restored = np.empty((self.n, *values.shape[:-1]))
        restored[self.order] = values[..., : self.n].T
        return restored

    def to_user(self, layout: Layout) -> tuple[np.ndarray, np.ndarray]:
        """The offset and matrix that carry parameters to the user's scale."""
        p = self.p
        q = self.q
        k = layout.k
        offset = np.zeros(layout.size)
        matrix = np.zeros((layout.size, layout.size))
        offset[:p] = self.origin[q:]
        offset[layout.varying] = np.tile(self.origin[:q], k)
        matrix[:p, :p] = self.mean_map[q:, q:]
        matrix[layout.varying, :p] = np.tile(self.mean_map[:q, q:], (k, 1))
        matrix[layout.varying, layout.varying] = np.kron(np.eye(k), self.mean_map[:q, :q])
        matrix[layout.membership, layout.membership] = np.kron(np.eye(k - 1), self.member_map)
        diagonal = matrix.reshape(-1)[:: layout.size + 1]
        diagonal[layout.scale] = self.outcome_scale**2
        random = layout.variance == "random"
        diagonal[layout.effect_variance] = (
            self.outcome_scale**2 / self.exposure_scale if random else 1
        )
        return offset, matrix

    def params(self, layout: Layout, thetas: np.ndarray) -> np.ndarray:
        """On the user's scale; ``thetas`` may be a stack."""
        offset, matrix = self.to_user(layout)
        return offset + thetas @ matrix.T

    def jacobian(self, layout: Layout, theta: np.ndarray) -> np.ndarray:
        return self.to_user(layout)[1]

    def from_user(self, layout: Layout, params: np.ndarray) -> np.ndarray:
        offset, matrix = self.to_user(layout)
        size = np.abs(matrix).max(axis=1)
        theta = np.linalg.solve(matrix / size[:, None], (params - offset) / size)
        theta[layout.effect_variance][params[layout.effect_variance] == 0] = 0
        return theta

    def user_loglik(self, loglik: float) -> float:
        return float(loglik + self.constant - self.weight.sum() * np.log(self.outcome_scale))


def padded(values: np.ndarray) -> np.ndarray:
    rows = values.shape[-1]
    result = np.zeros((*values.shape[:-1], rows + -rows % kernel.ROW_MULTIPLE))
    result[..., :rows] = values
    return result


def standardise_membership(membership: np.ndarray) -> tuple[np.ndarray, np.ndarray, bool]:
    """Columns of unit variance, the map back, and whether the first is the intercept."""
    intercept = bool((membership[:, 0] == 1).all())
    centre = membership.mean(axis=0) * intercept
    centre[0] = 0
    centred = membership - centre
    spread = np.sqrt(np.einsum("ij,ij->j", centred, centred) / len(centred))
    spread[spread == 0] = 1
    back = np.diag(1 / spread)
    back[0] -= centre / spread
    return centred / spread, back, intercept


def standardise(
    outcome: np.ndarray,
    shared: np.ndarray,
    varying: np.ndarray,
    membership: np.ndarray,
    exposure: np.ndarray,
    family: Family = GAUSSIAN,
    precision: np.ndarray | None = None,
    spared: float = 0.0,
    offset: np.ndarray | None = None,
    weights: np.ndarray | None = None,
    cluster: np.ndarray | None = None,
) -> MixtureData:
    """``exposure`` is each row's squared treatment, which scales its effect variance."""
    n, p = shared.shape
    q = varying.shape[1]
    described = [values for values in (offset, weights) if values is not None]
    order = canonical_order(outcome, shared, varying, membership, *described)
    regressors = np.column_stack([varying, shared])[order]
    triangle = qr(compressed(regressors), mode="raw", check_finite=False)[1]
    precision = np.zeros(p + q) if precision is None else precision
    if precision.any():
        # Penalised columns may be collinear, or outnumber the rows.
        roots = np.sqrt(np.roll(precision, q)) * (outcome.std() if family.has_identity_link else 1)
        triangle = np.linalg.qr(np.vstack([triangle, np.diag(roots)]), "r")
    lengths = np.linalg.norm(triangle, axis=0)
    if len(triangle) < p + q or (np.abs(np.diag(triangle)) <= 1e-11 * lengths).any():
        # A resample can lose a level. A slight ridge leaves its column at zero.
        triangle = np.linalg.qr(
            np.vstack([triangle, np.diag(1e-6 * lengths + (lengths == 0))]), "r"
        )
    triangle *= np.sign(np.diag(triangle))[:, None]
    back = solve_triangular(triangle, np.sqrt(n) * np.eye(p + q))
    # Multiplying, in place of taking Q, leaves the controls' zeros exact.
    basis = back.T @ regressors.T
    weights = np.ones(n) if weights is None else weights[order]
    prior = (back.T * np.roll(precision, q)) @ back
    centred = family.centre(
        basis, outcome[order], 0.0 if offset is None else offset[order], weights, prior
    )
    own = np.empty((0, n)) if centred.columns is None else centred.columns

    members, member_map, intercept = standardise_membership(membership[order])
    exposure_scale = float(exposure[exposure > 0].mean()) if exposure.any() else 1.0
    weight = padded(weights)
    end = 2 + p + q + len(member_map)
    columns = np.zeros((end + len(own), len(weight)))
    columns[0] = 1
    columns[1, :n] = exposure[order] / exposure_scale if centred.linear is None else centred.linear
    columns[2 : 2 + p, :n] = basis[q:]
    columns[2 + p : 2 + p + q, :n] = basis[:q]
    columns[2 + p + q : end, :n] = members.T
    columns[end:, :n] = own
    # The padding weighs nothing, but must have a finite density.
    columns[end:, n:] = own[:, :1]
    coded = padded(centred.outcome)
    coded[n:] = coded[0] if len(own) else 0
    return MixtureData(
        family, columns, coded, weight, order, p, q, intercept,
        centred.scale, exposure_scale, back @ centred.coefs, centred.scale * back, member_map,
        precision, spared, centred.resid, centred.nuisance, centred.constant,
        None if cluster is None else renumbered(cluster[order]), 0,
    )  # fmt: skip
