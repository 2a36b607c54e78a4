"""Refining a proposed partition by a mixture with a common scale, normal or Student t."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import softmax

from ..._parallel import Map
from ..._streams import Starts
from ..mixing import Mixing
from ..mixture.data import Spec, standardise
from ..mixture.search import COLLAPSED, CONVERGED, Effort, climb, search
from ..mixture.starts import blank, from_partition, random_starts
from ..panel import Panel
from ..repeated.correlation import Correlation
from ..repeated.mixture import error_log_density, normalised

# The search runs at the first; the best of them all is kept.
DEGREES_OF_FREEDOM = (4.0, 2.5, 1.5, 8.0, 30.0)
RANDOM_STARTS = 8
EFFORT = Effort(200, 1e-6, 4)
# A subgroup needs this many subjects or, in a small trial, this share of them.
HANDFUL = 10
SMALL_SHARE = 0.02
ROBUST_SMALL_SHARE = 0.05


@dataclass(frozen=True)
class Components:
    shared: np.ndarray
    effects: np.ndarray
    shares: np.ndarray
    variance: float
    # 0 for normal errors.
    df: float
    loglik: float = -np.inf
    proper: bool = False
    converged: bool = False

    def residuals(self, panel: Panel) -> np.ndarray:
        return (panel.outcome - panel.shared @ self.shared)[
            :, None
        ] - panel.varying @ self.effects.T

    def joint(self, panel: Panel) -> np.ndarray:
        """Subjects x components: the log of the prior times the density."""
        density = log_density(self.residuals(panel), self.variance, self.df)
        return panel.total(density) + np.log(np.maximum(self.shares, 1e-300))


def log_density(resid: np.ndarray, variance: float, df: float) -> np.ndarray:
    scale = np.sqrt(max(variance, 1e-200))
    return error_log_density(resid / scale, df) - np.log(scale)


def split_design(panel: Panel, labels: np.ndarray, k: int) -> np.ndarray:
    """The varying columns once for each subgroup; unlabelled subjects have only zeros."""
    design = np.zeros((len(panel.outcome), k, panel.varying.shape[1]))
    design[np.arange(len(design)), labels[panel.subject]] = panel.varying
    return design.reshape(len(design), -1)


def smallest_subgroup(panel: Panel, informative: int, robust: bool) -> float:
    """The expected number of informative subjects below which a component is only outliers."""
    if panel.subjects < len(panel.outcome):
        return max(1.5, min(SMALL_SHARE * informative, HANDFUL))
    # A handful of outliers on one side is what the robust losses are meant to ignore.
    share = ROBUST_SMALL_SHARE if robust else SMALL_SHARE
    return max(panel.varying.shape[1] + 1.5, min(share * informative, HANDFUL))


class Refiner:
    """Mixture fits for one panel, whose first ``informative`` subjects have varying terms."""

    def __init__(
        self, panel: Panel, informative: int, robust: bool, seed: int, threads: Map = map
    ) -> None:
        self.panel = panel
        self.robust = robust
        self.seed = seed
        self.threads = threads
        self.informative = informative
        self.smallest = smallest_subgroup(panel, informative, robust)
        self.repeated = panel.subjects < len(panel.outcome)
        if not self.repeated:
            ones = np.ones((panel.subjects, 1))
            self.data = standardise(panel.outcome, panel.shared, panel.varying, ones, ones[:, 0])

    def fit(self, k: int, proposals: list[np.ndarray], explore: bool) -> Components:
        """The best maximum from the proposed partitions and, to ``explore``, random starts."""
        dfs = DEGREES_OF_FREEDOM if self.robust else (0.0,)
        if self.repeated:
            fits = [self._subject_em(self._from_labels(k, labels, dfs[0])) for labels in proposals]
            best = max(fits, key=_merit)
        else:
            best = self._search(
                Spec(k, "equal", df=dfs[0], smallest=self.smallest), proposals, explore
            )
        others = [self.polish(replace(best, df=df)) for df in dfs[1:] if best.proper]
        return max([best, *others], key=_merit)

    def bic(self, fit: Components) -> float:
        size = len(fit.shared) + fit.effects.size + len(fit.shares) + self.robust
        return float(size * np.log(self.panel.subjects) - 2 * fit.loglik)

    def polish(self, start: Components) -> Components:
        """The nearest maximum."""
        if self.repeated:
            return self._subject_em(start)
        spec = Spec(len(start.shares), "equal", df=start.df)
        shares = np.maximum(start.shares, 1e-12)
        logits = np.log(shares[:-1] / shares[-1])
        params = np.r_[start.shared, start.effects.ravel(), start.variance, logits]
        theta = self.data.from_user(self.data.layout(spec), params)
        ended = climb(self.data, spec, theta[None], 2, EFFORT.maxiter, EFFORT.tol)
        return self._components(spec, ended.thetas[0], ended.loglik[0], ended.status[0])

    def _search(self, spec: Spec, proposals: list[np.ndarray], explore: bool) -> Components:
        data = self.data
        layout = self.data.layout(spec)
        rows = np.arange(data.n)
        starts = [blank(data, layout, 1)]
        if spec.k > 1:
            starts = [
                from_partition(data, layout, rows, labels[data.order]) for labels in proposals
            ]
        if spec.k > 1 and explore:
            generator = Starts.first(self.seed, spec.k)
            starts.append(random_starts(data, layout, RANDOM_STARTS, generator))
        found = search(data, spec, np.vstack(starts), EFFORT, self.threads)
        return self._components(spec, found.theta, found.loglik, found.status)

    def _components(self, spec: Spec, theta: np.ndarray, loglik: float, status: int) -> Components:
        layout = self.data.layout(spec)
        offset, matrix = self.data.to_user(layout)
        params = offset + matrix @ theta
        shares = softmax(layout.logits(params)[:, 0])
        return Components(
            params[: layout.p], layout.effects(params), shares, float(params[layout.scale][0]),
            spec.df, self.data.user_loglik(loglik),
            status != COLLAPSED and self._is_large(shares), status == CONVERGED,
        )  # fmt: skip

    def _is_large(self, shares: np.ndarray) -> bool:
        return len(shares) == 1 or bool(shares.min() * self.informative >= self.smallest)

    # The kernel mixes rows. With repeated measures a subject's rows move together.

    def _from_labels(self, k: int, labels: np.ndarray, df: float) -> Components:
        return self._maximise(np.eye(k)[labels], np.ones((len(self.panel.outcome), k)), df)

    def _maximise(self, posterior: np.ndarray, tails: np.ndarray, df: float) -> Components:
        panel = self.panel
        k = posterior.shape[1]
        p = panel.shared.shape[1]
        q = panel.varying.shape[1]
        weights = posterior[panel.subject] * tails
        both = np.column_stack([panel.shared, panel.varying])
        gram = 1e-9 * np.eye(p + k * q)
        moment = np.zeros(p + k * q)
        for g in range(k):
            at = np.r_[:p, p + g * q : p + (g + 1) * q]
            weighted = both.T * weights[:, g]
            gram[np.ix_(at, at)] += weighted @ both
            moment[at] += weighted @ panel.outcome
        coefs = np.linalg.lstsq(gram, moment, rcond=None)[0]
        shares = posterior[: self.informative].mean(axis=0)
        fit = Components(coefs[:p], coefs[p:].reshape(k, q), shares, 1.0, df)
        return replace(
            fit, variance=float((weights * fit.residuals(panel) ** 2).sum() / len(weights))
        )

    def _subject_em(self, fit: Components) -> Components:
        loglik = -np.inf
        converged = False
        for _ in range(5 * EFFORT.maxiter):
            if fit.variance < 1e-13:
                return replace(fit, proper=False)
            posterior, totals = normalised(fit.joint(self.panel))
            converged = totals.sum() - loglik < 1e-4
            loglik = float(totals.sum())
            if converged:
                break
            squares = fit.residuals(self.panel) ** 2 / fit.variance
            tails = (fit.df + 1) / (fit.df + squares) if fit.df else np.ones_like(squares)
            fit = self._maximise(posterior, tails, fit.df)
        return replace(
            fit, loglik=loglik, proper=self._is_large(fit.shares), converged=bool(converged)
        )


def _merit(fit: Components) -> tuple[bool, float]:
    return fit.proper, fit.loglik


def subject_posterior(
    resid: np.ndarray, subject: np.ndarray, prior: np.ndarray, mixing: Mixing
) -> tuple[np.ndarray, np.ndarray]:
    """Each subject's posterior and log-likelihood. ``resid`` and ``prior`` are rows x subgroups."""
    rows = np.argsort(subject, kind="stable")
    panel = Panel.of(np.zeros(len(rows)), np.empty((len(rows), 0)), resid[rows], subject[rows])
    correlation = Correlation("exchangeable", mixing.rho)
    no_times = np.empty(0)
    whitened = correlation.whiten(panel, no_times).varying
    joint = panel.total(log_density(whitened, mixing.variance, mixing.df))
    posterior, logliks = normalised(joint + np.log(prior[rows[panel.bounds[:-1]]].clip(1e-300)))
    return posterior, logliks - correlation.log_determinants(panel, no_times) / 2
