"""The mixture likelihood that a partition is the start for."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._streams import Starts
from ...families.gaussian import GAUSSIAN
from ...families.student import Student
from ..classification import FirstStep, kernel_first_step, repeated_first_step
from ..clusters import match
from ..mixing import Mixing, MixingFit
from ..mixture.covariance import covariance
from ..mixture.data import MixtureData, Spec, standardise
from ..mixture.layout import Layout
from ..mixture.search import CONVERGED, Effort, search_guarded
from ..mixture.starts import random_starts
from ..mixture.surface import mixture_surface
from ..panel import Panel
from ..profile import Surface
from ..repeated.correlation import Correlation
from ..repeated.data import prepare
from ..repeated.mixture import FEWEST_SUBJECTS, SubjectMixture
from ..repeated.patterns import free_patterns
from .refine import smallest_subgroup

# The partition was found without the membership covariates, which can point to a better maximum.
RANDOM_STARTS = 12
EFFORT = Effort(finalists=4)


@dataclass(frozen=True)
class PartitionLikelihood:
    """``panel`` is on the user's scale, and ``membership`` has a row for each of its subjects."""

    panel: Panel
    membership: np.ndarray
    k: int
    robust: bool

    @property
    def layout(self) -> Layout:
        """Of ``Mixing.params``."""
        p = self.panel.shared.shape[1]
        q = self.panel.varying.shape[1]
        return Layout(p, q, self.membership.shape[1], self.k, "none")

    @property
    def cov_type(self) -> str:
        raise NotImplementedError

    def _maximum(self, start: Mixing, seed: int | None) -> MixingFit:
        raise NotImplementedError

    def covariance(self, mixing: Mixing) -> np.ndarray:
        raise NotImplementedError

    def first_step(self, mixing: Mixing) -> FirstStep:
        raise NotImplementedError

    def surface(
        self, mixing: Mixing, effects: np.ndarray, seed: int
    ) -> tuple[Surface, np.ndarray, np.ndarray]:
        """With the offset and matrix to ``mixing.params``, of which ``effects`` are contrasts."""
        raise NotImplementedError

    def fit(self, start: Mixing, labels: np.ndarray, seed: int | None = None) -> MixingFit:
        """Subgroups are numbered like ``labels``, where -1 is none. A seed adds random starts."""
        found = self._maximum(start, seed)
        if not found.is_proper:
            return found
        members = 1.0 * (labels[:, None] == np.arange(self.k))
        order = match(members.T @ found.posterior / members.sum(axis=0).clip(1)[:, None])
        mixing = replace(found.mixing, params=self.layout.reorder(found.mixing.params, order))
        return MixingFit(mixing, found.posterior[:, order], True)


class RowLikelihood(PartitionLikelihood):
    """A row for each subject. Under a robust loss the errors are t, with estimated df."""

    @property
    def cov_type(self) -> str:
        return "sandwich" if self.robust else "observed"

    @cached_property
    def _data(self) -> MixtureData:
        panel = self.panel
        return standardise(
            panel.outcome,
            panel.shared,
            panel.varying,
            self.membership,
            np.ones(panel.subjects),
            Student() if self.robust else GAUSSIAN,
        )

    def _spec(self, mixing: Mixing) -> Spec:
        smallest = smallest_subgroup(self.panel, int(self._data.informative.sum()), self.robust)
        return Spec(self.k, "equal", mixing.ridge, smallest=smallest)

    @cached_property
    def _own_layout(self) -> Layout:
        return self._data.layout(Spec(self.k, "equal"))

    @cached_property
    def _reported(self) -> np.ndarray:
        """Where ``Mixing.params`` lie among the kernel's."""
        return np.delete(np.arange(self._own_layout.size), self._own_layout.nuisance)

    def _theta(self, mixing: Mixing) -> np.ndarray:
        nuisance = [mixing.variance] + [1 / mixing.df if mixing.df else 0.0] * self.robust
        params = np.insert(mixing.params, self._own_layout.nuisance.start, nuisance)
        return self._data.from_user(self._own_layout, params)

    def _maximum(self, start: Mixing, seed: int | None) -> MixingFit:
        data = self._data
        layout = self._own_layout
        starts = self._theta(start)[None]
        if seed is not None and layout.m > data.member_intercept:
            generator = Starts.FUSION_LIKELIHOOD.generator(seed, self.k)
            starts = np.vstack([starts, random_starts(data, layout, RANDOM_STARTS, generator)])
        found = search_guarded(data, self._spec(start), starts, EFFORT, auto=True)
        params = data.params(layout, found.theta)
        inverse_df = params[layout.effect_variance].sum()
        mixing = Mixing(
            params=params[self._reported],
            variance=float(params[layout.scale][0]),
            df=float(1 / inverse_df) if inverse_df > 0 else 0.0,
            rho=0.0,
            ridge=found.spec.ridge,
        )
        posterior = data.restore(data.posterior(found.spec, found.theta))
        return MixingFit(mixing, posterior, found.status == CONVERGED)

    def covariance(self, mixing: Mixing) -> np.ndarray:
        whole = covariance(self._data, self._spec(mixing), self._theta(mixing), self.cov_type)
        return whole[np.ix_(self._reported, self._reported)]

    def first_step(self, mixing: Mixing) -> FirstStep:
        theta = self._theta(mixing)
        return kernel_first_step(self._data, self._spec(mixing), theta, self.membership)

    def surface(
        self, mixing: Mixing, effects: np.ndarray, seed: int
    ) -> tuple[Surface, np.ndarray, np.ndarray]:
        effects = effects @ np.eye(self._own_layout.size)[self._reported]
        found = mixture_surface(self._data, self._spec(mixing), self._theta(mixing), effects, seed)
        offset, matrix = self._data.to_user(self._own_layout)
        return found, offset[self._reported], matrix[self._reported]


class SubjectLikelihood(PartitionLikelihood):
    """Several rows for a subject, equally correlated. A robust loss keeps the refinement's df."""

    @property
    def cov_type(self) -> str:
        return "cluster"

    @cached_property
    def _unpenalised(self) -> SubjectMixture:
        panel = self.panel
        data = prepare(panel.outcome, panel.shared, panel.varying, panel.subject, None)
        patterns = free_patterns(self.k, self.layout.q)
        correlation = Correlation("exchangeable")
        return SubjectMixture(data, patterns, correlation, self.membership, least_rho=0.0)

    def _mixture(self, mixing: Mixing) -> SubjectMixture:
        return replace(self._unpenalised, df=mixing.df, ridge=mixing.ridge)

    def _maximum(self, start: Mixing, seed: int | None) -> MixingFit:
        mixture = self._mixture(start)
        found = mixture.fit(start, np.empty((0, self.layout.size)))
        is_filled = mixture.sizes(found.posterior).min() > FEWEST_SUBJECTS
        return replace(found, is_proper=found.is_proper and bool(is_filled))

    def covariance(self, mixing: Mixing) -> np.ndarray:
        return self._mixture(mixing).covariance(mixing)

    def first_step(self, mixing: Mixing) -> FirstStep:
        return repeated_first_step(self._mixture(mixing), mixing)

    def _loglik(self, mixing: Mixing) -> float:
        return self._mixture(mixing).evaluate(mixing)[0]

    def _without(self, mixing: Mixing, subgroup: int) -> Mixing:
        layout = self.layout
        effects = np.delete(layout.effects(mixing.params), subgroup, axis=0)
        logits = np.delete(layout.logits(mixing.params), subgroup, axis=0)
        parts = mixing.params[: layout.p], effects.ravel(), (logits[:-1] - logits[-1]).ravel()
        return replace(mixing, params=np.concatenate(parts))

    def bics_down_to_one(self, mixing: Mixing) -> dict[int, float]:
        """By k, up to a constant. Each fit starts from the last, less its least missed subgroup."""
        bics = {self.k: self.layout.size * np.log(self.panel.subjects) - 2 * self._loglik(mixing)}
        if self.k == 1:
            return bics
        fewer = replace(self, k=self.k - 1)
        start = max((self._without(mixing, g) for g in range(self.k)), key=fewer._loglik)
        return bics | fewer.bics_down_to_one(fewer._maximum(start, None).mixing)

    def surface(
        self, mixing: Mixing, effects: np.ndarray, seed: int
    ) -> tuple[Surface, np.ndarray, np.ndarray]:
        mixture = self._mixture(mixing)
        gaps = np.diff(effects[np.argsort(effects @ mixing.params, kind="stable")], axis=0)
        return mixture.surface(mixing, gaps), *mixture.to_user


def likelihood_of(
    panel: Panel, membership: np.ndarray, k: int, robust: bool
) -> PartitionLikelihood:
    kind = SubjectLikelihood if panel.subjects < len(panel.outcome) else RowLikelihood
    return kind(panel, membership, k, robust)
