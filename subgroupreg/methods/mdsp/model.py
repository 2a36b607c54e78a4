"""The multidirectional separation penalty of Tang, Xue and Qu (2021)."""

from collections.abc import Iterable, Mapping, Sequence
from functools import partial

import numpy as np
import pandas as pd

from ... import _parallel
from ..._options import (
    Seed,
    choice,
    flag,
    lambdas,
    lists_options,
    number,
    seed_from,
    whole,
)
from ..._parallel import Map
from ...design.columns.table import Column, Data
from ...engines.repeated.correlation import Correlation, visit_spacing
from ...engines.separation.choice import Counter
from ...engines.separation.path import Grouping, Separator
from ...errors import OptionError
from ..base.inference.classified import ESTIMATES
from ..base.model import TABLE_OPTIONS, Model
from ..base.results import announce
from ..base.support import NOT_CHECKED
from .estimate import separation_estimate
from .likelihood import with_likelihood
from .problem import SeparationFit, SeparationProblem
from .results import MDSPResults
from .support import check_separation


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

    _method = "mdsp"
    _problem_type = SeparationProblem
    _problem: SeparationProblem
    _design_options = ("treatment", "missing", "control", "groups", "time", *TABLE_OPTIONS)

    def _prepare(self, formula: str, data: Data, options: dict[str, Column]) -> None:
        if options.get("groups") is None:
            raise OptionError(
                "method='mdsp' needs groups=, the column that says which subject each row is from."
            )
        super()._prepare(formula, data, options)

    @lists_options
    def fit(
        self,
        k: int | Iterable[int] | Mapping[str, int | Iterable[int]] | None = None,
        *,
        estimates: str = "likelihood",
        lam: float | Iterable[float] | None = None,
        corr: str = "independence",
        signed: bool = False,
        joint: bool | Sequence[str] | Sequence[Sequence[str]] = False,
        criterion: str = "mixture",
        maxiter: int = 5000,
        tol: float = 1e-6,
        check: bool = True,
        rng: Seed = 0,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> MDSPResults:
        """Minimise the penalised generalised least squares, with lambda by GCV.

        Parameters
        ----------
        k : int, several, or a mapping from terms to either, optional
            Subgroups for each term, counting the one without an effect; 2 by default.
        estimates : {"likelihood", "classified"}
            "likelihood" maximises the mixture likelihood from the grouping, which allows
            for doubt about who is in which subgroup. "classified" gives the paper's
            penalised estimates, which are biased where subgroups overlap. ``labels``,
            ``individual_params`` and the path are the same under both.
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
        check : bool
            Whether to compare the subgroups with a mixed model, for ``supported``.
        rng, n_jobs, progress
            As for :meth:`SubgroupEffects.fit`. This fit draws no random numbers.

        Returns
        -------
        MDSPResults
        """
        choice("corr", corr, ("independence", "exchangeable", "ar1"))
        choice("criterion", criterion, ("mixture", "mbic"))
        seed_from(rng)
        choice("estimates", estimates, ESTIMATES)
        support = None if flag("check", check) else NOT_CHECKED
        lams = lambdas("lam", lam)
        blocks = self._problem.blocks(joint)
        wanted = self._problem.wanted_counts(k, flag("signed", signed), blocks)
        maxiter = whole("maxiter", maxiter, 1)
        tol = number("tol", tol)
        with (
            _parallel.threads(n_jobs) as threads,
            _parallel.progress_bar(None, "lambdas", progress) as bar,
        ):
            data = self._problem.standardised(corr)
            lams = lams and [value / data.scale for value in lams]

            def solve(correlation: Correlation) -> SeparationFit:
                separator = Separator(correlation.whiten(data.panel, data.time))
                grouping, table = self._count(separator, wanted, blocks, signed, criterion, threads)
                path = separator.path(grouping, lams, maxiter, tol, tick=bar.update)
                return SeparationFit(correlation, separator, grouping, table, path)

            fit = solve(Correlation(corr, 0.0, visit_spacing(data.panel, data.time)))
            if corr != "independence":
                # Individual least squares would leave few visits looking anti-correlated.
                resid = data.panel.residuals(fit.path[-1].shared, fit.path[-1].coefs)
                fit = solve(fit.correlation.estimated(data.panel, data.time, resid))
            timed = self._problem.subjects.time is not None
            estimate, notes = separation_estimate(timed, data, fit, criterion, maxiter, tol)
            if estimates == "likelihood":
                estimate = with_likelihood(data, estimate, notes)
            support = support or check_separation(self._problem.design, data, estimate)
        fitted = MDSPResults(self, self._problem, estimate, None, support)
        announce(fitted)
        return fitted

    def _count(
        self,
        separator: Separator,
        wanted: list[list[int]],
        blocks: np.ndarray,
        signed: bool,
        criterion: str,
        threads: Map,
    ) -> tuple[Grouping, pd.DataFrame]:
        counter = Counter(separator)
        counts = np.zeros(len(blocks), int)
        tables = []
        for block in Grouping(counts, blocks, signed).members():
            ks = wanted[block[0]]
            scores = map(vars, threads(partial(counter.score, block), ks))
            table = pd.DataFrame(list(scores)).assign(common_bic=counter.common_effect_bic(block))
            best = int(table["bic" if criterion == "mixture" else "mbic"].argmin())
            counts[block] = ks[best]
            table.insert(0, "k", ks)
            table.insert(0, "term", ", ".join(self._problem.design.varying_names[j] for j in block))
            tables.append(table.assign(selected=table.index == best))
        return Grouping(counts, blocks, signed), pd.concat(tables, ignore_index=True)
