"""Concave pairwise fusion (Huang 2016), with the losses and selection of Cheng and Feng (2021)."""

from collections.abc import Iterable
from dataclasses import replace

from ... import _parallel
from ..._notes import Note, listing
from ..._options import (
    Seed,
    choice,
    flag,
    lambdas,
    lists_options,
    number,
    seed_from,
    subgroup_counts,
    whole,
)
from ...design.checks import MAX_COLUMNS
from ...engines.fusion.choice import FusionPlan, NoPartition, choose_partition
from ...engines.penalties import DEFAULT_GAMMA
from ...errors import OptionError
from ..base.inference.classified import ESTIMATES
from ..base.model import TABLE_OPTIONS, Model, rebuild
from ..base.results import announce
from ..base.support import NOT_CHECKED
from .centre_design import without_levels
from .centres.estimate import centre_estimate, check_plan
from .centres.results import CentreResults
from .estimate import FusionEstimate, fusion_estimate
from .likelihood import with_likelihood
from .problem import FusionProblem
from .prognostic import prognostic_notes
from .results import FusionResults


class PairwiseFusion(Model):
    """A coefficient vector for each subject, fused into subgroups by a pairwise penalty.

    It takes the arguments of :class:`~subgroupreg.Model`, without ``time``. For an event, a count
    or survival, ``groups`` names the centres, regions or tumour types to fuse by their effect.

    Examples
    --------
    >>> data = sgr.datasets.simulate_fusion()
    >>> sgr.PairwiseFusion.from_formula("y ~ z1 + z2 + z3 + z4 | x1", data).fit().k
    2
    """

    _method = "fusion"
    _problem_type = FusionProblem
    _problem: FusionProblem
    _design_options = (
        "treatment",
        "missing",
        "control",
        "groups",
        "strata",
        "study",
        "family",
        "event",
        "offset",
        *TABLE_OPTIONS,
    )
    # Whether selection will thin them out is not known until the fit.
    _most_regressors = MAX_COLUMNS["shared"] + MAX_COLUMNS["varying"]

    @lists_options
    def fit(
        self,
        k: int | Iterable[int] | None = None,
        *,
        estimates: str = "likelihood",
        penalty: str = "mcp",
        gamma: float | None = None,
        lam: float | Iterable[float] | None = None,
        loss: str = "l2",
        huber: float = 1.345,
        select: str | None = None,
        select_lam: float | Iterable[float] | None = None,
        criterion: str = "mixture",
        mbic_constant: float | None = None,
        refine: bool | None = None,
        early_stop: bool = False,
        max_subjects: int = 3000,
        maxiter: int | None = None,
        tol: float | None = None,
        check: bool = True,
        rng: Seed = 0,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> FusionResults:
        """Follow the fusion path, choose a partition, and estimate its subgroups' effects.

        ``estimates="classified", criterion="mbic", refine=False`` is the published estimator.

        Parameters
        ----------
        k : int or several, optional
            The number of subgroups, or numbers to choose among. By default sizes
            from 1 to at most 10 are tried until the criterion stops improving.
        estimates : {"likelihood", "classified"}
            "likelihood" maximises the mixture likelihood from the partition, which allows
            for doubt about who is in which subgroup. "classified" is the papers' refit on
            the labels, which is biased where subgroups overlap. ``labels``,
            ``individual_params`` and the path are the same under both.
        penalty : {"mcp", "scad", "l1"}
        gamma : float, optional
            The penalty's concavity: 3 for MCP and 3.7 for SCAD.
        lam : float or several, optional
            In the outcome's units. One number solves just that problem; by default
            the grid is automatic.
        loss : {"l2", "l1", "huber"}
        huber : float
            Huber's constant, in units of a robust scale.
        select : {"scad", "mcp", "lasso"}, optional
            A penalty that drops shared covariates, which may outnumber the rows.
        select_lam : float or several, optional
            Its lambda, in the outcome's units; searched by default.
        criterion : {"mixture", "mbic"}
            The BIC of a mixture with a common scale, or the modified BIC.
        mbic_constant : float, optional
            The multiplier of ``log(n) / n`` for each coefficient. By default
            ``log(n q + p)`` for squared loss, and ``5 log log(n + p)`` otherwise.
        refine : bool, optional
            Absorb tiny clusters and reassign subjects by the mixture. It is on,
            unless ``lam`` is one number and ``k`` is not given.
        early_stop : bool
            Stop each lambda after 50 iterations, and cluster by k-means with the
            best silhouette width.
        max_subjects : int
            Beyond this many, the path runs on a random subsample.
        maxiter, tol : optional
            For each lambda: 200 and 1e-3 on a path that is refined, 2000 and 1e-4 on one
            that is not, and 100000 and 1e-6 for a single lambda. ``tol=0`` runs
            exactly ``maxiter`` iterations.
        check, rng, n_jobs, progress
            As for :meth:`SubgroupEffects.fit`.

        Returns
        -------
        FusionResults
        """
        choice("estimates", estimates, ESTIMATES)
        lams = lambdas("lam", lam)
        ks = None if k is None else subgroup_counts(k)
        single = lams is not None and len(lams) == 1
        early_stop = flag("early_stop", early_stop)
        refine = bool(ks or not single) if refine is None else flag("refine", refine)
        # A path that only proposes partitions can be rough.
        most, least_change = (100_000, 1e-6) if single else (200, 1e-3) if refine else (2000, 1e-4)
        if maxiter is None:
            maxiter = 50 if early_stop else most
        if choice("penalty", penalty, tuple(DEFAULT_GAMMA)) == "l1" and gamma is not None:
            raise OptionError("gamma shapes the 'mcp' and 'scad' penalties; 'l1' has none.")
        if select is None and select_lam is not None:
            raise OptionError("select_lam needs select='scad', 'mcp' or 'lasso'.")
        least = 2.0 if penalty == "scad" else 1.0
        plan = FusionPlan(
            penalty=penalty,
            gamma=DEFAULT_GAMMA[penalty] if gamma is None else number("gamma", gamma, least, True),
            loss=choice("loss", loss, ("l2", "l1", "huber")),
            huber=number("huber", huber, strictly=True),
            select=choice("select", select, (None, "scad", "mcp", "lasso")),
            lams=lams,
            select_lams=lambdas("select_lam", select_lam),
            ks=ks,
            criterion=choice("criterion", criterion, ("mixture", "mbic")),
            mbic_constant=None if mbic_constant is None else number("mbic_constant", mbic_constant),
            refine=refine,
            early_stop=early_stop,
            max_subjects=whole("max_subjects", max_subjects, 10),
            maxiter=whole("maxiter", maxiter, 1),
            tol=least_change if tol is None else number("tol", tol),
            seed=seed_from(rng),
        )
        support = None if flag("check", check) else NOT_CHECKED
        if self._problem.is_of_centres:
            check_plan(plan, self._problem.design)
            with _parallel.single_blas():
                model, problem = rebuild(type(self), without_levels(self._problem.design))
                estimate = centre_estimate(problem.design, plan, estimates)
            fitted: FusionResults = CentreResults(model, problem, estimate, None, support)
        else:
            estimate = self._fuse_subjects(plan, estimates, n_jobs, progress)
            fitted = FusionResults(self, self._problem, estimate, None, support)
        announce(fitted, chosen=ks is None or len(ks) > 1)
        return fitted

    def _fuse_subjects(
        self, plan: FusionPlan, estimates: str, n_jobs: int | None, progress: bool | None
    ) -> FusionEstimate:
        notes: list[Note] = []
        plan = self._problem.feasible(plan, notes)
        with (
            _parallel.threads(n_jobs) as threads,
            _parallel.progress_bar(None, "lambdas", progress) as bar,
        ):
            data = self._problem.standardised(plan)
            try:
                found = choose_partition(data.sample, data.standard_plan(plan), threads, bar.update)
            except NoPartition as missed:
                raise OptionError(
                    f"The path has no partition with k={listing(plan.ks or [])}; its sizes are "
                    f"{listing(missed.args[0], 12)}. Use refine=True, or other values of lam."
                ) from None
            design = self._problem.design
            refit, notes = fusion_estimate(design, data, plan, found, notes)
            estimate = with_likelihood(design, refit, notes) if estimates == "likelihood" else refit
            cautions = prognostic_notes(self, self._problem, refit, estimate)
        return replace(estimate, notes=cautions + estimate.notes)
