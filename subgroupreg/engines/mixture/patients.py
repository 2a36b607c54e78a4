"""A mixture problem whose rows are patients, each with several visits."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._codes import first_rows, means, renumbered
from ..._kernels import mixture as kernel
from ...errors import DataError
from ...families.base import Centred, Family
from ...families.linked import Linked
from ..regression import orthonormaliser
from .data import VARIANCES, MixtureData, Spec, padded, standardise_membership
from .layout import Layout

# Patients times the most visits times the columns, beyond which memory runs out.
MOST_CELLS = 3 * 10**8
PATIENTS_AT_ONCE = 4096
# A standardised random effect with less variance than this has none.
NO_VARIANCE = 1e-6


def lower(values: np.ndarray, size: int) -> np.ndarray:
    """Lower triangles from their entries by rows; ``values`` may be a stack."""
    matrix = np.zeros((*values.shape[:-1], size, size))
    matrix[(..., *np.tril_indices(size))] = values
    return matrix


def entries(matrix: np.ndarray) -> np.ndarray:
    return matrix[(..., *np.tril_indices(matrix.shape[-1]))]


def symmetric(values: np.ndarray, size: int) -> np.ndarray:
    matrix = lower(values, size)
    return matrix + np.tril(matrix, -1).swapaxes(-1, -2)


def root_of(values: np.ndarray, size: int, least: float = 0.0) -> np.ndarray:
    """The entries of a covariance's triangular root, even if it is singular."""
    variances, axes = np.linalg.eigh(symmetric(values, size))
    return entries(np.linalg.qr((axes * np.sqrt(variances.clip(least))).T)[1].T)


@dataclass(frozen=True)
class PatientData(MixtureData):
    """The regressors are a patient's means, for the starts. The visits' own follow them."""

    visits: tuple[int, int, int]
    # From the random effects here to the user's.
    random_map: np.ndarray

    @property
    def slots(self) -> tuple[int, int, int]:
        return self.visits

    @cached_property
    def informative(self) -> np.ndarray:
        return self.columns[1]

    def layout(self, spec: Spec) -> Layout:
        return replace(super().layout(spec), random=len(self.random_map))

    def to_user(self, layout: Layout) -> tuple[np.ndarray, np.ndarray]:
        """This is for the covariance of the random effects, and not for its root."""
        offset, matrix = super().to_user(layout)
        part = layout.covariance
        units = symmetric(np.eye(part.stop - part.start), layout.random)
        matrix[part, part] = entries(self.random_map @ units @ self.random_map.T).T
        return offset, matrix

    def params(self, layout: Layout, thetas: np.ndarray) -> np.ndarray:
        thetas, root = thetas.copy(), lower(thetas[..., layout.covariance], layout.random)
        thetas[..., layout.covariance] = entries(root @ root.swapaxes(-1, -2))
        return super().params(layout, thetas)

    def jacobian(self, layout: Layout, theta: np.ndarray) -> np.ndarray:
        matrix = self.to_user(layout)[1]
        part = layout.covariance
        units = lower(np.eye(part.stop - part.start), layout.random)
        moves = units @ lower(theta[part], layout.random).T
        matrix[part, part] = matrix[part, part] @ entries(moves + moves.swapaxes(1, 2)).T
        return matrix

    def from_user(self, layout: Layout, params: np.ndarray) -> np.ndarray:
        theta = super().from_user(layout, params)
        # A root at zero is a stationary point, which no climb would leave.
        theta[layout.covariance] = root_of(theta[layout.covariance], layout.random, 1e-3)
        return theta


def is_singular(layout: Layout, theta: np.ndarray) -> bool:
    """Whether some combination of the random effects has no variance."""
    root = lower(theta[layout.covariance], layout.random)
    return bool((np.linalg.eigvalsh(root @ root.T) < NO_VARIANCE).any())


def _allocate(lead: int, width: int, slots: int, patients: int) -> np.ndarray:
    if slots * width * patients > MOST_CELLS:
        raise DataError(
            f"{patients} patients, the most visits of one ({slots}) and {width} columns multiply "
            f"to more than the limit of {MOST_CELLS:.0e}. Merge visits, or remove terms."
        )
    return np.zeros((lead + slots * width, patients + -patients % kernel.ROW_MULTIPLE))


def _normal_visits(
    lead: int, values: np.ndarray, random: np.ndarray, exposure: np.ndarray, patient: np.ndarray
) -> tuple[np.ndarray, tuple[int, int, int]]:
    """Each patient's triangular factor of (random, outcome, regressors): all that counts."""
    sizes = np.bincount(patient)
    ones = np.ones(len(patient))
    r = random.shape[1]
    spanned = np.allclose(random @ np.linalg.lstsq(random, ones, rcond=None)[0], 1)
    # The personal effect acts as an intercept, which needs a row if the others lack one.
    rank = r + (not spanned)
    width = len(values)
    slots = max(min(sizes.max(), rank + width), rank)
    at = lead + 1 + (r + 1) * rank
    columns = _allocate(at, width, slots, len(sizes))
    rows = np.argsort(patient, kind="stable")
    starts = np.cumsum(sizes) - sizes
    for size in np.unique(sizes):
        alike = np.flatnonzero(sizes == size)
        for some in np.array_split(alike, 1 + len(alike) // PATIENTS_AT_ONCE):
            own = rows[starts[some, None] + np.arange(size)]
            parts = [random[own], np.ones((*own.shape, rank - r)), values.T[own]]
            block = np.concatenate([*parts, np.sqrt(exposure[own])[..., None]], axis=2)
            factor = np.zeros((len(some), slots, block.shape[2]))
            factor[:, :size] = np.asarray(np.linalg.qr(block, "r"))[:, :slots]
            loadings = factor[:, :rank, [*range(r), -1]].transpose(2, 1, 0)
            columns[lead + 1 : at, some] = loadings.reshape(-1, len(some))
            columns[at:, some] = factor[:, :, rank:-1].reshape(len(some), -1).T
    columns[lead, : len(sizes)] = sizes
    return columns, (slots, r, rank)


def _linked_visits(
    lead: int, values: np.ndarray, random: int, patient: np.ndarray
) -> tuple[np.ndarray, tuple[int, int, int]]:
    """``values`` are the outcome, the linear predictor, the regressors and the nuisances'."""
    sizes = np.bincount(patient)
    rows = np.argsort(patient, kind="stable")
    columns = _allocate(lead + 1, 1 + len(values), sizes.max(), len(sizes))
    # An empty slot has an outcome of zero, the lowest category, whose density is finite.
    visits = columns[lead + 1 :].reshape(sizes.max(), 1 + len(values), -1)
    slot = np.arange(len(rows)) - (np.cumsum(sizes) - sizes)[patient[rows]]
    visits[slot, 0, patient[rows]] = 1
    visits[slot, 1:, patient[rows]] = values.T[rows]
    return columns, (sizes.max(), random, 0)


def _patient_columns(
    family: Family,
    centred: Centred,
    regressors: np.ndarray,
    membership: np.ndarray,
    random: np.ndarray,
    exposure: np.ndarray,
    patient: np.ndarray,
) -> tuple[np.ndarray, tuple[int, int, int]]:
    """``regressors`` has a row for each of them, and ``membership`` one for each patient."""
    d = len(regressors)
    count, m = membership.shape
    if centred.linear is None:
        values = np.vstack([centred.outcome, regressors])
        columns, slots = _normal_visits(2 + d + m, values, random, exposure, patient)
    else:
        own = [] if centred.columns is None else [centred.columns]
        values = np.vstack([centred.outcome, centred.linear, regressors, *own])
        columns, slots = _linked_visits(2 + d + m, values, random.shape[1], patient)
    columns[0] = 1
    columns[2 : 2 + d, :count] = means(patient, regressors.T).T
    columns[2 + d : 2 + d + m, :count] = membership.T
    return columns, slots


def by_patient(
    data: MixtureData, subject: np.ndarray, random: np.ndarray, membership: np.ndarray
) -> PatientData:
    """From the problem of single visits. The arrays are in the user's order of rows."""
    n = data.n
    family = data.family
    d = data.p + data.q
    subject = subject[data.order]
    random = random[data.order]
    order = np.argsort(np.bincount(subject, np.sqrt(np.arange(n) + np.pi)), kind="stable")
    patient = np.argsort(order)[subject]
    first = first_rows(patient)
    back = orthonormaliser(random) if random.size else np.empty((0, 0))
    members, member_map, _ = standardise_membership(membership[data.order[first]])
    own = data.columns[2 + d + len(member_map) :, :n]
    linear = None if family.has_identity_link else data.columns[1, :n]
    centred = Centred(data.outcome[:n], data.origin, 1.0, data.resid, linear, columns=own)
    columns, slots = _patient_columns(
        family, centred, data.regressors[:, :n], members, random @ back, data.exposure[:n], patient
    )
    columns[1, : len(first)] = np.bincount(patient, data.informative[:n]) > 0
    resid = means(patient, data.resid)
    weight = data.weight[first]
    nuisance = data.nuisance
    if family.has_identity_link:
        within = ((data.resid - resid[patient]) ** 2).sum() / max(n - len(first), 1)
        nuisance = np.array([np.clip(within, 1e-8, 0.9)])
    changed = {
        "columns": columns,
        "outcome": np.zeros(columns.shape[1]),
        "weight": padded(weight),
        "order": order,
        "member_map": member_map,
        "resid": resid,
        "nuisance": nuisance,
        "constant": data.constant - (data.weight.sum() - weight.sum()) * np.log(data.outcome_scale),
        "cluster": None if data.cluster is None else renumbered(data.cluster[first]),
    }
    kept = {name: getattr(data, name) for name in data.__dataclass_fields__}
    return PatientData(**kept | changed, visits=slots, random_map=data.outcome_scale * back)


def patient_posterior(
    family: Family,
    layout: Layout,
    params: np.ndarray,
    parts: dict[str, np.ndarray],
    offset: np.ndarray,
    patient: np.ndarray,
) -> np.ndarray:
    """Patients x subgroups, for any rows on the user's scale."""
    outcome = parts["outcome"]
    theta = params.copy()
    empty = np.empty(0)
    centred = Centred(outcome - offset, empty, 1.0, empty)
    if isinstance(family, Linked):
        centred = Centred(outcome, empty, 1.0, empty, offset)
        centred = family.for_kernel(centred, params[layout.nuisance], np.ones(len(outcome)))
    columns, slots = _patient_columns(
        family, centred, np.vstack([parts["shared"].T, parts["varying"].T]),
        parts["membership"][first_rows(patient)], parts["random"],
        (parts["treatment"] ** 2).sum(axis=1), patient,
    )  # fmt: skip
    theta[layout.covariance] = root_of(params[layout.covariance], layout.random)
    structure = VARIANCES.index(layout.variance) if family.has_identity_link else 0
    engine = kernel.Engine(
        columns, layout.p, layout.q, layout.k, structure, False, 0.0, 0.0, 0.0, None,
        family.code, len(family.positive), slots,
    )  # fmt: skip
    unused = np.zeros(columns.shape[1])
    return engine.posterior(theta, unused, unused)[:, : patient.max() + 1].T
