"""``select=True``: the search among a design's membership terms, in the fit and in its repeats."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ..._codes import means
from ..._factors import residuals
from ..._notes import listing
from ..._parallel import Map
from ...design.design import Design
from ...design.formula.parts import Codes, shown
from ...engines.fusion.personal import FusedEffects
from ...engines.mixture.choice import Plan
from ...engines.mixture.data import Spec
from ...engines.mixture.prognostic import forward_selection
from ...engines.mixture.resample import MixtureRefit, resample_weights
from ...engines.mixture.selection import CandidateTerms, TermSearch, TermSet, carried
from ...errors import DataError, FormulaError, OptionError
from ..base.prognostic import Markers
from .problem import MixtureProblem

# Terms that leave less than this share of the outcome's spread give it away.
EXACT = 1e-6


def term_name(term: Codes) -> str:
    return ":".join(map(shown, term))


class Selector:
    """Its own ``problem`` has every candidate in the membership part."""

    def __init__(self, problem: MixtureProblem) -> None:
        if problem.design.is_selected:
            problem = MixtureProblem(problem.design.keeping(None))
        self.problem = problem
        self.design = design = problem.design
        if design.membership_names[0] != "Intercept" or len(design.membership_names) == 1:
            raise OptionError(
                "select=True chooses among the terms of the formula's third part, beside its "
                "intercept: write 'outcome ~ shared | varying | a + b', or '| .' for every column."
            )
        slices = design.encoder.membership_slices
        self.codes = [term for term in slices if term]
        factors = [set(term) for term in self.codes]
        self.terms = CandidateTerms(
            [list(range(slices[term].start, slices[term].stop)) for term in self.codes],
            [{j for j, other in enumerate(factors) if other < own} for own in factors],
        )

    def names(self, kept: TermSet) -> list[str]:
        return [term_name(self.codes[term]) for term in kept]

    def numbers(self, design: Design) -> TermSet:
        """Of the terms that a selected design has kept."""
        return tuple(j for j, term in enumerate(self.codes) if term in design.encoder.kept_terms)

    def keeping(self, kept: TermSet) -> Design:
        design = self.design.keeping([self.codes[term] for term in kept])
        searched = [self.design.membership_names[j] for j in self.terms.columns_of(kept)]
        if design.membership_names != searched:
            raise FormulaError(
                "select=True needs each interaction's own terms among the candidates, as in a*b."
            )
        return design

    def feasible(self, plan: Plan) -> Plan:
        """Without the k that are too large even for one covariate."""
        ks = [k for k in plan.ks if not self.problem.shortfall(k, plan.variance, members=2)]
        return replace(plan, ks=ks or [1])

    def prognostic(self, weight: np.ndarray | None = None) -> TermSet:
        """The candidates that predict the controls' outcomes, beyond the shared part.

        ``weight`` has one for each subject, in the user's order.
        """
        design = self.design
        data = self.problem.data
        weight = data.restore(data.weight) if weight is None else weight
        controls = np.flatnonzero(~self.problem.informed & (weight > 0))
        if design.adjustment or design.has_classes or not len(controls):
            return ()
        return forward_selection(
            data.restore(data.resid)[controls],
            means(design.subject, design.shared)[controls],
            design.by_subject(design.membership)[controls],
            self.terms.columns,
            weight[controls],
        )

    def adjusted_for(self, prognostic: TermSet) -> MixtureProblem:
        """The problem in which the search runs.

        A prognosis that the shared part lacks can only be fitted through the subgroups, and its
        covariates would be chosen for that.
        """
        if not prognostic:
            return self.problem
        columns = {str(term): self.terms.columns[term] for term in prognostic}
        adjusted = Markers(self.design, columns).adjusted()
        if self.problem.family.has_identity_link:
            left = residuals(adjusted.regressors, adjusted.outcome)
            if left.std() < EXACT * adjusted.outcome.std():
                raise DataError(
                    f"The outcome is a sum of the candidates {listing(self.names(prognostic))} and "
                    "the other terms, as a change from baseline is. Take such columns out of the "
                    "third part."
                )
        return MixtureProblem(adjusted)

    def search(self, plan: Plan, threads: Map = map) -> "Searched":
        prognostic = self.prognostic()
        search = TermSearch(self.adjusted_for(prognostic).data, self.terms, plan, threads)
        kept = search.run(FusedEffects) if plan.ks[-1] > 1 else ()
        rows = [
            {
                "terms": " + ".join(self.names(each)) or "1",
                "k": search.best_fit(each).maximum.spec.k,
                plan.criterion: search.best_fit(each).score(plan.criterion),
                "penalty": self.terms.price(each),
                "extended": search.criterion(each),
            }
            for each in search.tried
        ]
        table = pd.DataFrame(rows, columns=["terms", "k", plan.criterion, "penalty", "extended"])
        return Searched(
            kept, prognostic, table.sort_values("extended", kind="stable", ignore_index=True)
        )

    def without(self, plan: Plan, held_out: np.ndarray) -> list[int]:
        """The membership columns that are chosen without some of the subjects of ``data``."""
        data = self.problem.data
        weight = data.restore(data.weight[: data.n] * ~held_out)
        training = self.adjusted_for(self.prognostic(weight)).data.weighted(weight)
        kept = TermSearch(training, self.terms, plan).run(FusedEffects) if plan.ks[-1] > 1 else ()
        return self.terms.columns_of(kept)


@dataclass(frozen=True)
class Searched:
    kept: TermSet
    prognostic: TermSet
    # A row for each set of terms that was fitted, from the best.
    table: pd.DataFrame


class SelectingRefit:
    """A bootstrap replicate that chooses its own terms, at the estimate's k.

    It gives the estimate's parameters. A term that it drops has slopes of zero, and one that it
    adds is held at its mean.
    """

    def __init__(
        self, selector: Selector, kept: TermSet, plan: Plan, spec: Spec, params: np.ndarray
    ) -> None:
        self.data = selector.problem.data
        self.terms = selector.terms
        self.kept = kept
        self.plan = replace(plan, ks=[spec.k])
        self.spec = spec
        self.params = params
        # The data in which the search runs, and the maximum there from which replicates start.
        self.adjusted = selector.adjusted_for(selector.prognostic()).data
        search = TermSearch(self.adjusted, self.terms, self.plan)
        search.fit(kept, FusedEffects, plan.n_starts)
        self.maxima = search.maxima(kept)

    def __call__(self, resamples: np.ndarray) -> list[np.ndarray | None]:
        weights = resample_weights(self.data, resamples)
        return [self._replicate(*each) for each in zip(resamples, weights, strict=True)]

    def _replicate(self, drawn: np.ndarray, weight: np.ndarray) -> np.ndarray | None:
        resample = self.adjusted.weighted(self.data.restore(weight))
        search = TermSearch(resample, self.terms, replace(self.plan, n_starts=0))
        search.fit(self.kept, search.starter(self.maxima, self.kept), 0)
        chosen = search.run(search.starter(self.maxima, ()))
        params = self._refit(chosen)(drawn[None])[0]
        return None if params is None else self._carried(params, chosen, self.kept)

    def _refit(self, chosen: TermSet) -> MixtureRefit:
        data = self.data.with_members(self.terms.columns_of(chosen))
        start = self._carried(self.params, self.kept, chosen)
        plan = self.plan
        return MixtureRefit(data, self.spec, start, plan.ridge is None, plan.maxiter, plan.tol)

    def _carried(self, params: np.ndarray, old: TermSet, new: TermSet) -> np.ndarray:
        """On the user's scale."""
        k = self.spec.k
        to_user = self.data.member_map
        before, after = (self.terms.columns_of(each) for each in (old, new))
        others = len(params) - (k - 1) * len(before)
        logits = params[others:].reshape(k - 1, -1)
        standard = np.linalg.solve(to_user[np.ix_(before, before)], logits.T).T
        moved = carried(standard.ravel(), k, before, after).reshape(k - 1, -1)
        return np.append(params[:others], moved @ to_user[np.ix_(after, after)].T)
