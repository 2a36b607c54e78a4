"""Concave pairwise fusion (Huang 2016), with the losses and selection of Cheng and Feng (2021)."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .. import errors
from .._notes import Note, doubt, listing, warn
from .._options import (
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
from ..design import checks
from ..errors import DataError, OptionError
from ..inference import parallel
from ..inference.bootstrap import Refit
from ..inference.regrouping import Repartition
from ..results.fusion import FusionEstimate, FusionResults
from ..solvers.fusion_choice import Choice, FusionPlan, NoPartition, choose_partition
from ..solvers.fusion_data import FusionData, prepare
from ..solvers.fusion_path import dual_bytes
from ..solvers.penalties import DEFAULT_GAMMA, robust_scale
from ..solvers.refit import label_logit
from .base import Model
from .fusion_notes import fit_notes
from .memory import available_bytes


class PairwiseFusion(Model):
    """A coefficient vector for each subject, fused into subgroups by a pairwise penalty.

    It takes the arguments of :class:`~subgroupreg.Model`, without ``time``.

    Examples
    --------
    >>> data = sgr.datasets.simulate_fusion()
    >>> sgr.PairwiseFusion.from_formula("y ~ z1 + z2 + z3 + z4 | x1", data).fit().k
    2
    """

    _design_options = ("treatment", "missing", "groups")

    def _check(self) -> None:
        super()._check()
        design = self._design
        checks.full_rank(design.varying, design.varying_names, "varying part")
        if design.subjects:
            moves = design.membership != self._by_subject(design.membership)[self._subject]
            if moves.any():
                name = design.membership_names[int(np.argmax(moves.any(axis=0)))]
                raise DataError(
                    f"The membership term {name!r} changes within subjects; use its baseline value."
                )

    @property
    def _subject(self) -> np.ndarray:
        subjects = self._design.subjects
        return subjects.codes if subjects else np.arange(self._design.nobs)

    def _by_subject(self, values: np.ndarray) -> np.ndarray:
        if not self._design.subjects:
            return values
        return values[np.unique(self._subject, return_index=True)[1]]

    def _standardised(self, plan: FusionPlan) -> FusionData:
        design = self._design
        return prepare(design.outcome, design.shared, design.varying, self._subject, plan)

    @lists_options
    def fit(
        self,
        k: int | Iterable[int] | None = None,
        *,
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
        rng: Seed = 0,
        n_jobs: int | None = 1,
        progress: bool | None = None,
    ) -> FusionResults:
        """Follow the fusion path, choose a partition, and refit it without penalty.

        ``criterion="mbic", refine=False`` is the published estimator.

        Parameters
        ----------
        k : int or several, optional
            The number of subgroups, or numbers to choose among. By default sizes
            from 1 to at most 10 are tried until the criterion stops improving.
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
        rng, n_jobs, progress
            As for :meth:`SubgroupEffects.fit`.

        Returns
        -------
        FusionResults
        """
        lams, ks = lambdas("lam", lam), None if k is None else subgroup_counts(k)
        single, early_stop = lams is not None and len(lams) == 1, flag("early_stop", early_stop)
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
        notes: list[Note] = []
        plan = self._feasible(plan, notes)
        with (
            parallel.threads(n_jobs) as threads,
            parallel.progress_bar(None, "lambdas", progress) as bar,
        ):
            data = self._standardised(plan)
            try:
                found = choose_partition(data.sample, data.standard_plan(plan), threads, bar.update)
            except NoPartition as missed:
                raise OptionError(
                    f"The path has no partition with k={listing(ks or [])}; its sizes are "
                    f"{listing(missed.args[0], 12)}. Use refine=True, or other values of lam."
                ) from None
            fitted = FusionResults(self, self._estimate(data, plan, found, notes))
        warn(fitted._notes())
        return fitted

    def _feasible(self, plan: FusionPlan, notes: list[Note]) -> FusionPlan:
        design, q = self._design, self._design.varying.shape[1]
        if plan.select is None:
            self._check_regressors()
        else:
            kept = [name == "Intercept" for name in design.shared_names]
            fixed = np.column_stack([design.shared[:, kept], design.varying])
            names = ["Intercept"] * any(kept) + design.varying_names
            checks.full_rank(fixed, names, "intercept and varying part")
            checks.has_error(fixed, design.outcome, design.outcome_name)
        exposed = design.varying.any(axis=1)
        informative = len(np.unique(self._subject[exposed]))
        fused = min(informative, plan.max_subjects)
        needed, free = dual_bytes(fused, q), available_bytes()
        if needed > 0.8 * free:
            raise OptionError(
                f"Fusing all pairs of {fused:,} subjects with {q} varying column(s) needs "
                f"{needed / 1e9:,.1f} GB of memory, and {free / 1e9:.1f} GB is free. Set "
                f"max_subjects to {int((0.1 * free / q) ** 0.5):,} or less; the path then runs on "
                "a subsample."
            )
        if fused < informative and plan.select is None and fused <= design.shared.shape[1] + q:
            raise OptionError(f"max_subjects={fused} is too few for this many columns; raise it.")
        most = min(fused // 2, exposed.sum() // (q + 1))
        if most < (plan.ks or [1])[0]:
            raise DataError(
                f"There are too few rows for k={(plan.ks or [1])[0]}: {informative} subjects have "
                f"a non-zero {listing(design.varying_names)}. Lower k or remove terms."
            )
        if plan.ks and plan.ks[-1] > most:
            notes.append(
                Note(f"There are too few subjects for k above {most}, which was not tried.")
            )
            return replace(plan, ks=[k for k in plan.ks if k <= most])
        return plan

    def _estimate(
        self, data: FusionData, plan: FusionPlan, found: Choice, notes: list[Note]
    ) -> FusionEstimate:
        design, sample = self._design, data.sample
        coefficients = data.coefficients(sample, plan, found, design.subjects is not None)
        k, p, q = int(found.labels.max()) + 1, design.shared.shape[1], design.varying.shape[1]
        labels = np.full(sample.panel.subjects, -1)
        labels[data.subjects[: sample.informative]] = found.labels

        order = self._by_effect(coefficients.values[p:].reshape(k, q), labels)
        labels = np.where(labels < 0, -1, np.argsort(order)[labels])
        moved = np.append(np.arange(p), p + (order[:, None] * q + np.arange(q)))
        params, cov = coefficients.values[moved], coefficients.cov
        cov = None if cov is None else cov[np.ix_(moved, moved)]
        fitted = np.empty(design.nobs)
        fitted[data.rows] = coefficients.fitted
        notes += fit_notes(design, plan, found, coefficients.cov, labels)

        has_logit = design.has_membership and cov is not None
        if has_logit and cov is not None and k > 1:
            logit = label_logit(
                self._by_subject(design.membership)[labels >= 0], labels[labels >= 0], k
            )
            params = np.append(params, logit.coefs)
            cov = np.pad(cov, (0, len(logit.coefs)))
            cov[len(moved) :, len(moved) :] = logit.cov
            if logit.ridge:
                text = f"Separation: a ridge of {logit.ridge} shrinks the membership slopes."
                notes.append(doubt(errors.SeparationWarning, text))

        path_shared, path_coefs = np.zeros((len(found.path), p)), []
        for shared, point in zip(path_shared, found.path, strict=True):
            shared[found.path_active] = point.shared
            shared[:], coefs = data.to_user(shared, point.coefs)
            path_coefs.append(coefs)
        fit, resid = found.components, design.outcome - fitted
        spread = robust_scale(resid) if plan.loss != "l2" else np.sqrt(np.mean(resid**2))
        converged = fit.converged if fit else found.path[found.best.point].converged
        return FusionEstimate(
            k=k,
            params=params,
            cov=cov,
            cov_type="conditional" if cov is not None else "none",
            converged=bool(converged and found.best.usable),
            labels=labels,
            fitted=fitted,
            active=found.active,
            has_logit=has_logit,
            error_variance=float(fit.variance * data.scale**2 if fit else spread**2),
            error_df=fit.df if fit else 4.0 * (plan.loss != "l2"),
            loss_scale=data.scale,
            select_lam=None if found.select_lam is None else found.select_lam * data.scale,
            chosen_point=found.best.point,
            path=_path_table(found, data.scale),
            path_subjects=data.subjects[found.fused],
            path_coefs=np.array(path_coefs),
            path_shared=path_shared,
            plan=plan,
            selection=_selection_table(found, data),
            notes=notes,
        )

    def _by_effect(self, effects: np.ndarray, labels: np.ndarray) -> np.ndarray:
        """The subgroups in ascending order of their members' mean effect."""
        design, own = self._design, labels[self._subject]
        rows, p = own >= 0, design.shared.shape[1]
        each = (design.effect[rows, :, p:].mean(axis=1) * np.nan_to_num(effects)[own[rows]]).sum(
            axis=1
        )
        return np.argsort(np.bincount(own[rows], each) / np.bincount(own[rows]), kind="stable")

    def _refitter(self, estimate: FusionEstimate) -> tuple[Refit, int]:
        if estimate.cov is None:
            raise OptionError(f"{estimate.k} subgroups are too many to bootstrap; raise lam.")
        with parallel.single_blas():
            data = self._standardised(estimate.plan)
        membership = self._by_subject(self._design.membership)[data.subjects]
        refit = Repartition(
            data,
            replace(data.standard_plan(estimate.plan), ks=[estimate.k]),
            estimate.labels[data.subjects],
            membership if estimate.has_logit and estimate.k > 1 else None,
            ~np.isnan(estimate.params),
        )
        return refit, data.sample.panel.subjects


def _path_table(found: Choice, scale: float) -> pd.DataFrame:
    rows: list[dict[str, Any]] = [
        {
            "lam": point.lam * scale,
            "k": point.k,
            "objective": point.objective * scale**2,
            "mbic": mbic + 2 * np.log(scale),
            "iterations": point.iterations,
            "converged": point.converged,
        }
        for point, mbic in zip(found.path, found.path_mbic, strict=True)
    ]
    return pd.DataFrame(rows)


def _selection_table(found: Choice, data: FusionData) -> pd.DataFrame:
    rows = [
        {
            "k": proposal.k,
            "lam": found.path[proposal.point].lam * data.scale,
            "bic": proposal.bic + 2 * found.rows * np.log(data.scale),
            "mbic": proposal.mbic + 2 * np.log(data.scale),
            "smallest": np.bincount(proposal.labels).min(),
            "status": "usable" if proposal.usable else "collapsed",
            "selected": proposal is found.best,
        }
        for proposal in found.proposals
    ]
    return pd.DataFrame(rows)
