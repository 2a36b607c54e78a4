"""What the two mixture models share: from options to the chosen, labelled estimate."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from .._notes import Note, listing, warn
from .._options import Seed, choice, number, seed_from, subgroup_counts, whole
from ..errors import DataError, OptionError
from ..inference import parallel
from ..inference.validation import LambdaChooser, Trial
from ..results.estimates import parameter_names
from ..results.mixture import MixtureEstimate, MixtureResults
from ..results.subgroups import effect_contrasts, parameter_labels
from ..solvers.mixture_choice import Candidate, Fitter, Plan, choose
from ..solvers.mixture_covariance import covariance
from ..solvers.mixture_data import Layout, MixtureData, Spec, standardise
from ..solvers.mixture_search import CONVERGED, STATUS_NAMES
from .base import Model
from .mixture_notes import fit_notes

Fitted = TypeVar("Fitted", bound=MixtureResults)

DEFAULT_STARTS = 30
MAX_PARAMETERS = 2000


class MixtureModel(Model):
    def _check(self) -> None:
        self._check_regressors()
        super()._check()

    @property
    def _exposure(self) -> np.ndarray:
        return np.einsum("ij,ij->i", self._design.treatment, self._design.treatment)

    @cached_property
    def _data(self) -> MixtureData:
        d = self._design
        with parallel.single_blas():
            return standardise(d.outcome, d.shared, d.varying, d.membership, self._exposure)

    def _trial(self, purpose: str) -> Trial:
        design = self._design
        if (treated := design.treated) is None:
            raise DataError(
                f"{purpose} compares two arms, but the treatment {design.treatment_name!r} is not "
                "binary. Fit one active arm against the control."
            )
        return Trial(design.outcome, treated, design.effect, design.membership)

    def _layout(self, k: int, variance: str) -> Layout:
        d = self._design
        return Layout(d.shared.shape[1], d.varying.shape[1], d.membership.shape[1], k, variance)

    def _names(self, layout: Layout) -> list[str]:
        d = self._design
        return parameter_names(
            parameter_labels(layout, d.shared_names, d.varying_names, d.membership_names)
        )

    def _shortfall(self, k: int, variance: str) -> str | None:
        layout, rows = self._layout(k, variance), self._design.nobs
        if layout.size > MAX_PARAMETERS:
            return f"k={k} needs {layout.size} parameters, past the limit of {MAX_PARAMETERS}."
        informative, needed = int(self._data.informative.sum()), k * (layout.q + 1)
        if rows <= layout.size:
            return f"There are too few rows for k={k}: {rows} for {layout.size} parameters."
        if informative < needed:
            return (
                f"There are too few rows for k={k}: {informative} with a non-zero "
                f"{listing(self._design.varying_names)}, where {needed} are needed."
            )
        return None

    def _require_rows(self, k: int, variance: str) -> None:
        if shortfall := self._shortfall(k, variance):
            raise DataError(f"{shortfall} Lower k or remove terms.")

    def _fit(
        self,
        results: type[Fitted],
        notes: list[Note],
        *,
        k: Any,
        criterion: str,
        variance: str,
        lam: float | None,
        n_starts: int | None,
        start_params: Any,
        membership_penalty: Any,
        cov_type: str,
        maxiter: int,
        tol: float,
        rng: Seed,
        n_jobs: int | None,
        progress: bool | None,
    ) -> Fitted:
        choice("cov_type", cov_type, ("observed", "opg", "sandwich", "bootstrap"))
        auto = isinstance(membership_penalty, str) and membership_penalty == "auto"
        if n_starts is None:
            n_starts = DEFAULT_STARTS if start_params is None else 0
        plan = Plan(
            ks=self._feasible(subgroup_counts(k), variance, notes),
            criterion=choice("criterion", criterion, ("bic", "icl", "aic")),
            variance=variance,
            n_starts=whole("n_starts", n_starts, 0, 100_000),
            ridge=None if auto else number("membership_penalty (or 'auto')", membership_penalty),
            lam=lam,
            maxiter=whole("maxiter", maxiter, 1),
            tol=number("tol", tol),
            seed=seed_from(rng),
        )
        start = None
        if start_params is not None:
            start_k, start = self._read_start(start_params, plan)
            # Folds must not start from values that have seen their outcomes.
            later = replace(plan, ks=[start_k], n_starts=plan.n_starts or DEFAULT_STARTS)
            plan = replace(plan, ks=[start_k])

        with (
            parallel.threads(n_jobs) as threads,
            parallel.progress_bar(len(plan.ks), "fit", progress) as bar,
        ):
            fitter = Fitter(self._data, plan, threads)
            lam_for = LambdaChooser(self._data, plan, lambda: self._trial("lam='cv'"), threads)
            candidates = []
            for count in plan.ks:
                candidates.append(fitter.fit(count, lam_for(count), start))
                bar.update()
            estimate = self._estimate(
                candidates, plan if start is None else later, cov_type, lam_for, notes
            )
        fitted = results(self, estimate)
        warn(fitted._notes())
        if cov_type == "bootstrap":
            return fitted.bootstrap(rng=plan.seed, n_jobs=n_jobs, progress=progress)
        return fitted

    def _feasible(self, ks: list[int], variance: str, notes: list[Note]) -> list[int]:
        self._require_rows(ks[0], variance)
        shortfalls = {k: self._shortfall(k, variance) for k in ks}
        notes += [Note(f"{text} It was not tried.") for text in shortfalls.values() if text]
        return [k for k in ks if not shortfalls[k]]

    def _read_start(self, given: Any, plan: Plan) -> tuple[int, np.ndarray]:
        """The k that the values fit, and the values on the solver's scale."""
        layouts = [self._layout(k, plan.variance) for k in plan.ks]
        labelled = isinstance(given, (pd.Series, Mapping))
        try:
            values = pd.Series(given if labelled else np.asarray(given), dtype=float)
        except (TypeError, ValueError):
            raise OptionError("start_params must be numbers, as in the results' params.") from None
        layout = next((each for each in layouts if each.size == len(values)), layouts[-1])
        names = self._names(layout)
        if labelled and not isinstance(values.index, pd.RangeIndex):
            values = values[~values.index.duplicated()].reindex(names)
        if len(given) != layout.size or not np.isfinite(values).all():
            raise OptionError(
                f"For k={layout.k}, start_params needs a finite value for each of "
                f"{listing(names, 60)}."
            )
        params = values.to_numpy()
        if (params[layout.scale] <= 0).any() or (params[layout.effect_variance] < 0).any():
            raise OptionError("The variances (sigma2) in start_params must be positive.")
        return layout.k, self._data.from_user(layout, params)

    def _estimate(
        self,
        candidates: list[Candidate],
        plan: Plan,
        cov_type: str,
        lam_for: LambdaChooser,
        notes: list[Note],
    ) -> MixtureEstimate:
        data, best = self._data, choose(candidates, plan.criterion)
        spec = best.maximum.spec
        layout = data.layout(spec)
        theta, posterior = self._by_effect(spec, best.maximum.theta)
        offset, matrix = data.to_user(layout)
        cov = covariance(data, spec, theta, cov_type)
        curve = lam_for.curves.get(spec.k)
        return MixtureEstimate(
            k=spec.k,
            params=offset + matrix @ theta,
            cov=cov,
            cov_type=cov_type,
            converged=best.maximum.status == CONVERGED,
            posterior=posterior,
            ridge=spec.ridge if spec.k > 1 else 0.0,
            lam=spec.lam,
            reference_variance=spec.reference * data.outcome_scale**2,
            plan=plan,
            selection=_selection(candidates, best),
            starts=_starts(data, best),
            lam_curve=curve and pd.DataFrame({"lam": curve[0], "tt": curve[1]}),
            notes=notes + fit_notes(self, plan, candidates, best, theta, posterior, cov),
        )

    def _by_effect(self, spec: Spec, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The parameters and posterior with subgroups in order of their mean effect."""
        data, layout = self._data, self._data.layout(spec)
        posterior = data.restore(data.posterior(spec, theta))
        offset, matrix = data.to_user(layout)
        effects = effect_contrasts(layout, self._design.effect, posterior) @ (
            offset + matrix @ theta
        )
        order = np.argsort(effects.mean(axis=1), kind="stable")
        return layout.reorder(theta, order), posterior[:, order]


def _selection(candidates: list[Candidate], best: Candidate) -> pd.DataFrame:
    rows = [
        {
            "k": c.maximum.spec.k,
            "llf": c.llf,
            "n_params": len(c.maximum.theta),
            **c.criteria,
            "entropy": c.entropy,
            "smallest": c.sizes.min(),
            "membership_penalty": c.maximum.spec.ridge,
            "status": STATUS_NAMES[c.maximum.status],
            "selected": c is best,
        }
        for c in candidates
    ]
    return pd.DataFrame(rows)


def _starts(data: MixtureData, best: Candidate) -> pd.DataFrame:
    climbs = best.maximum.climbs
    llf = np.array([data.user_loglik(value) for value in climbs.loglik])
    return pd.DataFrame(
        {
            "start": best.origins,
            "llf": np.where(np.isfinite(llf), llf, np.nan),
            "iterations": climbs.iterations.astype(int),
            "status": [STATUS_NAMES[status] for status in climbs.status],
            "selected": np.arange(len(llf)) == best.maximum.best,
        }
    )
