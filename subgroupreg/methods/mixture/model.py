"""What the two mixture models share: from options to the chosen, labelled estimate."""

from collections.abc import Iterable
from dataclasses import replace
from typing import TypeVar

from ... import _parallel
from ..._notes import Note
from ..._options import Seed, choice, flag, number, seed_from, subgroup_counts, whole
from ...design.build import build
from ...design.checks import MAX_CANDIDATES
from ...design.columns.table import Column, Data
from ...design.covariates.dot import has_dot
from ...design.design import Design
from ...design.dotted import build_with_dot
from ...engines.mixture.choice import Plan
from ...errors import OptionError
from ..base.model import Model, rebuild
from ..base.results import announce
from ..base.support import NOT_CHECKED
from .estimate import MixtureEstimate, default_starts, fit_mixture
from .problem import MixtureProblem
from .prognostic import prognostic_notes
from .results import MixtureResults
from .selected import fit_selected

Fitted = TypeVar("Fitted", bound=MixtureResults)


class MixtureModel(Model):
    _problem_type = MixtureProblem
    _problem: MixtureProblem
    _finds_classes = True

    def _design_of(self, formula: str, data: Data, options: dict[str, Column]) -> Design:
        options = options | {"most_members": MAX_CANDIDATES}
        return (build_with_dot if has_dot(formula) else build)(formula, data, **options)

    @classmethod
    def _check(cls, design: Design) -> None:
        MixtureProblem(design).check_candidates()

    def _fit(
        self,
        results: type[Fitted],
        notes: list[Note],
        *,
        k: int | Iterable[int],
        criterion: str,
        variance: str,
        lam: float | None,
        select: bool,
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
        if not flag("select", select):
            problem.check_membership()
        elif start_params is not None:
            raise OptionError("start_params fixes the membership terms, so leave select=True out.")
        support = None if flag("check", check) else NOT_CHECKED
        cov_type = problem.settle_cov_type(cov_type)
        auto = isinstance(membership_penalty, str) and membership_penalty == "auto"
        persist = n_starts is None and start_params is None
        if n_starts is None:
            n_starts = default_starts(problem.design) if start_params is None else 0
        plan = Plan(
            ks=subgroup_counts(k),
            criterion=choice("criterion", criterion, ("bic", "icl", "aic")),
            variance=variance,
            n_starts=whole("n_starts", n_starts, 0, 100_000),
            ridge=None if auto else number("membership_penalty (or 'auto')", membership_penalty),
            lam=lam,
            maxiter=whole("maxiter", maxiter, 1),
            tol=number("tol", tol),
            seed=seed_from(rng),
        )
        with (
            _parallel.threads(n_jobs) as threads,
            _parallel.progress_bar(len(plan.ks), "fit", progress) as bar,
        ):

            def estimate_of(problem: MixtureProblem) -> MixtureEstimate:
                remarks = notes.copy()
                feasible = replace(plan, ks=problem.feasible(plan.ks, variance, remarks))
                start = None
                if start_params is not None:
                    start_k, start = problem.read_start(start_params, feasible)
                    feasible = replace(plan, ks=[start_k])
                bar.total = bar.n + len(feasible.ks)
                return fit_mixture(
                    problem, feasible, cov_type, remarks, start, threads, bar.update, persist
                )

            if select:
                problem, estimate = fit_selected(problem, plan, estimate_of, threads)
            else:
                estimate = estimate_of(problem)
            model = rebuild(type(self), problem.design)[0] if select else self
            cautions = prognostic_notes(model, problem, estimate, threads)
        estimate = replace(estimate, notes=cautions + estimate.notes)
        fitted = results(model, problem, estimate, None, support)
        announce(fitted, chosen=select or len(estimate.plan.ks) > 1)
        if cov_type == "bootstrap":
            return fitted.bootstrap(rng=plan.seed, n_jobs=n_jobs, progress=progress)
        return fitted
