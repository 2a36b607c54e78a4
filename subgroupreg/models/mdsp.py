"""The multidirectional separation penalty of Tang, Xue and Qu (2021)."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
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
from ..design.subjects import Subjects
from ..errors import DataError, FormulaError, OptionError
from ..inference import parallel
from ..inference.bootstrap import Refit
from ..inference.regrouping import Regroup
from ..results.mdsp import MDSPEstimate, MDSPResults
from ..solvers import Map
from ..solvers.correlation import Correlation, visit_spacing
from ..solvers.penalties import Loss
from ..solvers.refit import refit
from ..solvers.separation import Grouping, Separator, Solution, in_ascending_order, lowest_gcv
from ..solvers.separation_choice import Counter
from ..solvers.separation_data import SeparationData, filled_subgroups, prepare
from .base import Model


class MultidirectionalSelection(Model):
    """Each subject's effect of each term, pulled to zero or to a value shared with others.

    It takes the arguments of :class:`~subgroupreg.Model`. ``groups`` is required, and
    there is no membership part.

    Examples
    --------
    >>> data = sgr.datasets.simulate_mdsp(effects=[[2], [0]])
    >>> model = sgr.MultidirectionalSelection.from_formula("y ~ z1 + z2 | x1", data, groups="id")
    >>> model.fit().labels["x1"].value_counts().sort_index().tolist()
    [20, 20]
    """

    _design_options = ("treatment", "missing", "groups", "time")

    def _prepare(self, formula: str, data: Any, options: dict[str, Any]) -> None:
        if options.get("groups") is None:
            raise OptionError(
                "method='mdsp' needs groups=, the column that says which subject each row is from."
            )
        super()._prepare(formula, data, options)

    def _check(self) -> None:
        if self._design.has_membership:
            raise FormulaError(
                "method='mdsp' has no membership model; remove the formula's third part."
            )
        self._check_regressors()
        subjects = self._subjects
        if len(subjects.ids) < 2:
            raise DataError(
                f"groups {subjects.ids.name!r} has one subject; subgroups need several."
            )

    @property
    def _subjects(self) -> Subjects:
        assert self._design.subjects is not None
        return self._design.subjects

    def _standardised(self, corr: str) -> SeparationData:
        design, subjects, time = self._design, self._subjects, self._subjects.time
        if time is None and corr == "ar1":
            time = subjects.visit_order
        return prepare(design.outcome, design.shared, design.varying, subjects.codes, time)

    @lists_options
    def fit(
        self,
        k: int | Iterable[int] | Mapping[str, int | Iterable[int]] | None = None,
        *,
        lam: float | Iterable[float] | None = None,
        corr: str = "independence",
        signed: bool = False,
        joint: bool | Sequence[str] | Sequence[Sequence[str]] = False,
        criterion: str = "mixture",
        maxiter: int = 5000,
        tol: float = 1e-6,
        rng: Seed = 0,
        n_jobs: int | None = 1,
        progress: bool | None = None,
    ) -> MDSPResults:
        """Minimise the penalised generalised least squares, with lambda by GCV.

        Parameters
        ----------
        k : int, several, or a mapping from terms to either, optional
            Subgroups for each term, counting the one without an effect; 2 by default.
        lam : float or several, optional
            In the outcome's units. By default the grid is automatic.
        corr : {"independence", "exchangeable", "ar1"}
            The working correlation of a subject's errors.
        signed : bool
            Three subgroups for each term: 0 without an effect, 1 negative, 2 positive.
        joint : bool, list of terms, or list of such lists
            Terms that share one subgrouping; True for all.
        criterion : {"mixture", "mbic"}
            What chooses among several k: the BIC of a mixture, or the paper's modified
            BIC, which tends to choose too many.
        maxiter, tol
            For each lambda.
        rng, n_jobs, progress
            As for :meth:`SubgroupEffects.fit`. This fit draws no random numbers.

        Returns
        -------
        MDSPResults
        """
        choice("corr", corr, ("independence", "exchangeable", "ar1"))
        choice("criterion", criterion, ("mixture", "mbic"))
        seed_from(rng)
        lams, blocks = lambdas("lam", lam), self._blocks(joint)
        wanted = self._wanted_counts(k, flag("signed", signed), blocks)
        maxiter, tol = whole("maxiter", maxiter, 1), number("tol", tol)
        with (
            parallel.threads(n_jobs) as threads,
            parallel.progress_bar(None, "lambdas", progress) as bar,
        ):
            data = self._standardised(corr)
            lams = lams and [value / data.scale for value in lams]

            def solve(correlation: Correlation) -> _Fit:
                separator = Separator(correlation.whiten(data.panel, data.time))
                grouping, table = self._count(separator, wanted, blocks, signed, criterion, threads)
                path = separator.path(grouping, lams, maxiter, tol, tick=bar.update)
                return _Fit(correlation, separator, grouping, table, path)

            fit = solve(Correlation(corr, 0.0, visit_spacing(data.panel, data.time)))
            if corr != "independence":
                # Individual least squares would leave few visits looking anti-correlated.
                resid = data.panel.residuals(fit.path[-1].shared, fit.path[-1].coefs)
                fit = solve(fit.correlation.estimated(data.panel, data.time, resid))
            fitted = MDSPResults(self, self._estimate(data, fit, criterion, maxiter, tol))
        warn(fitted._notes())
        return fitted

    def _columns_of(self, term: Any, option: str) -> list[int]:
        """A column's name gives that column, and a term's name all of its columns."""
        names = self._design.varying_names
        if term in names:
            return [names.index(term)]
        columns = self._design.encoder.infos["varying"].term_name_slices.get(term)
        if columns is None:
            raise OptionError(
                f"{option} names {term!r}, but the varying terms are {listing(names, 20)}."
            )
        return list(range(columns.start, columns.stop))

    def _blocks(self, joint: Any) -> np.ndarray:
        blocks = np.arange(len(self._design.varying_names))
        if isinstance(joint, (bool, np.bool_)):
            return 0 * blocks if joint else blocks
        if not isinstance(joint, (list, tuple)) or not all(
            isinstance(t, (str, list, tuple)) for t in joint
        ):
            raise OptionError("joint must be True, a list of terms, or a list of such lists.")
        sets = [joint] if all(isinstance(term, str) for term in joint) else joint
        used: list[int] = []
        for terms in sets:
            terms = [terms] if isinstance(terms, str) else terms
            columns = [j for term in terms for j in self._columns_of(term, "joint")]
            blocks[columns] = min(columns, default=0)
            used += columns
        if len(set(used)) < len(used):
            raise OptionError("joint names a term twice.")
        return blocks

    def _wanted_counts(self, k: Any, signed: bool, blocks: np.ndarray) -> list[list[int]]:
        """Each column's candidates."""
        default = 3 if signed else 2
        given = {}
        if isinstance(k, Mapping):
            given = {
                j: subgroup_counts(v) for term, v in k.items() for j in self._columns_of(term, "k")
            }
        usual = subgroup_counts(default if k is None or isinstance(k, Mapping) else k)
        wanted = []
        for block in blocks:
            own = [given[j] for j in np.flatnonzero(blocks == block).tolist() if j in given] or [
                usual
            ]
            if any(other != own[0] for other in own):
                raise OptionError("Terms that share a subgrouping (joint=) need the same k.")
            wanted.append(own[0])
        if signed and any(counts != [3] for counts in wanted):
            raise OptionError(
                "signed=True has three subgroups (zero, negative, positive); leave k out."
            )
        if (most := max(map(max, wanted))) > len(self._subjects.ids):
            raise DataError(f"There are too few subjects for k={most}: {len(self._subjects.ids)}.")
        return wanted

    def _count(
        self,
        separator: Separator,
        wanted: list[list[int]],
        blocks: np.ndarray,
        signed: bool,
        criterion: str,
        threads: Map,
    ) -> tuple[Grouping, pd.DataFrame]:
        counter, counts, tables = Counter(separator), np.zeros(len(blocks), int), []
        for block in Grouping(counts, blocks, signed).members():
            ks = wanted[block[0]]
            scores = threads(lambda k, block=block: vars(counter.score(block, k)), ks)
            table = pd.DataFrame(list(scores)).assign(common_bic=counter.common_effect_bic(block))
            best = int(table["bic" if criterion == "mixture" else "mbic"].argmin())
            counts[block] = ks[best]
            table.insert(0, "k", ks)
            table.insert(0, "term", ", ".join(self._design.varying_names[j] for j in block))
            tables.append(table.assign(selected=table.index == best))
        return Grouping(counts, blocks, signed), pd.concat(tables, ignore_index=True)

    def _estimate(
        self, data: SeparationData, fit: "_Fit", criterion: str, maxiter: int, tol: float
    ) -> MDSPEstimate:
        grouping, panel = fit.grouping, fit.separator.panel
        at = lowest_gcv(fit.path, len(panel.outcome))
        best = in_ascending_order(fit.path[at], grouping)
        columns, labels = filled_subgroups(best.labels)
        own = panel.varying[:, columns] * (best.labels[:, columns] == labels)[panel.subject]
        refitted = refit(np.column_stack([panel.shared, own]), panel.outcome, Loss(), panel.subject)
        matrix, offset = data.linear_map(columns)
        cov = refitted.mapped(matrix, offset).cov

        back, units = np.argsort(data.subjects), data.scale / data.sizes
        table = {name: [getattr(s, name) for s in fit.path] for name in _PATH_COLUMNS}
        path, selection = pd.DataFrame(table), fit.selection.copy()
        path["lam"] *= data.scale
        path[["rss", "gcv"]] *= data.scale**2
        selection["mbic"] += 2 * np.log(data.scale)
        selection[["bic", "common_bic"]] += 2 * len(panel.outcome) * np.log(data.scale)
        return MDSPEstimate(
            counts=grouping.counts,
            blocks=grouping.blocks,
            signed=grouping.signed,
            params=offset + matrix @ np.append(best.shared, best.centres[columns, labels]),
            cov=cov,
            cov_type="conditional",
            converged=best.converged,
            coefs=np.where(best.labels < 0, np.nan, best.coefs * units)[back],
            labels=best.labels[back],
            corr=fit.correlation.kind,
            rho=fit.correlation.rho,
            spacing=fit.correlation.spacing,
            criterion=criterion,
            maxiter=maxiter,
            tol=tol,
            path=path.assign(selected=path.index == at),
            selection=selection,
            notes=self._fit_notes(fit, best, cov, maxiter),
        )

    def _fit_notes(self, fit: "_Fit", best: Solution, cov: np.ndarray, maxiter: int) -> list[Note]:
        notes, visits = [], np.diff(fit.separator.panel.bounds)
        if not best.converged:
            text = f"ADMM did not converge in maxiter={maxiter} iterations. Raise it."
            notes.append(doubt(errors.ConvergenceWarning, text))
        chosen = fit.selection[fit.selection["selected"]].itertuples()
        for block, row in zip(fit.grouping.members(), chosen, strict=True):
            own = best.labels[:, block[0]]
            sizes = np.bincount(own[own >= 0], minlength=row.k)
            if np.count_nonzero(sizes) == 1:
                notes.append(
                    Note(f"No subgroups were found for {row.term}: all subjects fall in one.")
                )
            elif row.common_bic <= row.bic:
                text = (
                    f"By BIC, one effect of {row.term} for everyone fits better than these "
                    "subgroups, which may only sort the noise."
                )
                notes.append(doubt(errors.WeakSubgroupWarning, text))
            elif few := [g for g, size in enumerate(sizes) if size < 5]:
                text = f"For {row.term}, subgroup {listing(few)} has fewer than 5 subjects."
                notes.append(doubt(errors.SmallSubgroupWarning, text))
            if (own < 0).any():
                text = f"{(own < 0).sum()} subjects have only zeros in {row.term}, so no label."
                notes.append(Note(text))
        if visits.max() == 1:
            text = "Every subject has one row, which says little about its own effects."
            notes.append(doubt(errors.DataWarning, text))
        if np.isnan(np.diag(cov)).any():
            text = "The refit on the grouping is singular, so some standard errors are missing."
            notes.append(doubt(errors.SingularInformationWarning, text))
        if fit.correlation.kind == "ar1" and self._subjects.time is None:
            notes.append(
                Note("Without time=, AR(1) takes each subject's rows as consecutive visits.")
            )
        return notes

    def _refitter(self, estimate: MDSPEstimate) -> tuple[Refit, int]:
        with parallel.single_blas():
            data = self._standardised(estimate.corr)
        whitened = replace(data, panel=estimate.correlation.whiten(data.panel, data.time))
        regroup = Regroup(
            whitened,
            estimate.grouping,
            estimate.lam,
            estimate.maxiter,
            estimate.tol,
            estimate.labels,
        )
        return regroup, data.panel.subjects


_PATH_COLUMNS = ("lam", "rss", "df", "gcv", "iterations", "converged")


@dataclass(frozen=True)
class _Fit:
    correlation: Correlation
    separator: Separator
    grouping: Grouping
    selection: pd.DataFrame
    path: list[Solution]
