"""What the two mixture models share: from options to the chosen, labelled estimate."""

from collections.abc import Iterable
from dataclasses import replace
from typing import TypeVar

from ... import _parallel
from ..._notes import Note
from ..._options import Seed, choice, flag, number, seed_from, subgroup_counts, whole
from ...design.columns.table import Column
from ...engines.mixture.choice import Plan
from ..base.model import Model
from ..base.results import announce
from ..base.support import NOT_CHECKED
from .estimate import default_starts, fit_mixture
from .problem import MixtureProblem
from .prognostic import prognostic_notes
from .results import MixtureResults

Fitted = TypeVar("Fitted", bound=MixtureResults)


class MixtureModel(Model):
    _problem_type = MixtureProblem
    _problem: MixtureProblem
    _finds_classes = True

    def _fit(
        self,
        results: type[Fitted],
        notes: list[Note],
        *,
        k: int | Iterable[int],
        criterion: str,
        variance: str,
        lam: float | None,
        n_starts: int | None,
        start_params: Column,
        membership_penalty: float | str,
        cov_type: str,
        maxiter: int,
        tol: float,
        check: bool,
        rng: Seed,
        n_jobs: int | None,
        progress: bool | None,
    ) -> Fitted:
        problem = self._problem
        support = None if flag("check", check) else NOT_CHECKED
        cov_type = problem.settle_cov_type(cov_type)
        auto = isinstance(membership_penalty, str) and membership_penalty == "auto"
        persist = n_starts is None and start_params is None
        if n_starts is None:
            n_starts = default_starts(problem.design) if start_params is None else 0
        plan = Plan(
            ks=problem.feasible(subgroup_counts(k), variance, notes),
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
            start_k, start = problem.read_start(start_params, plan)
            plan = replace(plan, ks=[start_k])

        with (
            _parallel.threads(n_jobs) as threads,
            _parallel.progress_bar(len(plan.ks), "fit", progress) as bar,
        ):
            estimate = fit_mixture(
                problem, plan, cov_type, notes, start, threads, bar.update, persist
            )
            cautions = prognostic_notes(self, problem, estimate, threads)
        estimate = replace(estimate, notes=cautions + estimate.notes)
        fitted = results(self, problem, estimate, None, support)
        announce(fitted, chosen=len(plan.ks) > 1)
        if cov_type == "bootstrap":
            return fitted.bootstrap(rng=plan.seed, n_jobs=n_jobs, progress=progress)
        return fitted
