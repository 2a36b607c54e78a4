"""What a mixture says of the membership covariates that it tried, and of those that it kept."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from ..._notes import ADVICE, Note, doubt, listing
from ..._parallel import Map, single_blas
from ...engines.mixture.choice import Plan
from ...engines.mixture.selection import MOST_KEPT, TermSet
from ...errors import DataWarning
from ...report.summary import Cell, Facts, Section
from ...screening.balance import Balance
from ...trial.assignment import assignment_of
from .estimate import MixtureEstimate, spec_of
from .predictions import MixturePredictions
from .problem import MixtureProblem
from .selection import Searched, SelectingRefit, Selector, term_name

# The summary shows so many of the best sets of terms, and names so many candidates.
SETS_SHOWN = 5
MOST_NAMED = 50


def fit_selected(
    problem: MixtureProblem,
    plan: Plan,
    estimate_of: Callable[[MixtureProblem], MixtureEstimate],
    threads: Map,
) -> tuple[MixtureProblem, MixtureEstimate]:
    """Search the terms, and fit those that are kept as if the user had written them."""
    selector = Selector(problem)
    searched = selector.search(selector.feasible(plan), threads)
    for kept in (searched.kept, ()):
        problem = MixtureProblem(selector.keeping(kept))
        estimate = estimate_of(problem)
        # One group has no membership for any term to predict.
        if estimate.k > 1 or not kept:
            break
    notes = [*_selection_notes(selector, searched, kept), *estimate.notes]
    return problem, replace(estimate, covariate_search=searched.table, notes=notes)


def _selection_notes(selector: Selector, searched: Searched, kept: TermSet) -> list[Note]:
    design = selector.design
    names = selector.names(tuple(range(len(selector.codes))))
    text = (
        f"select=True tried {listing(names, MOST_NAMED)} for membership, and kept "
        f"{listing(selector.names(kept), MOST_KEPT) or 'none'}."
    )
    if len(kept) == MOST_KEPT:
        text += " That is the most that it keeps."
    notes = [Note(text)]
    filling = design.encoder.rules.filling
    for mark in selector.names(kept):
        if filling and (name := filling.marks.get(mark)):
            text = (
                f"Those who lack {name!r} were given {filling.typical[name]!r}, and {mark} sets "
                "them against those who have that value. It need not mean that a gap says anything."
            )
            notes.append(Note(text))
    if searched.prognostic:
        text = (
            f"The controls' outcomes depend on {listing(selector.names(searched.prognostic))}. The "
            f"search and its table adjust for that, but this model does not.{ADVICE}Add any that "
            "is truly prognostic to the shared part, or give adjust='flexible'."
        )
        notes.append(Note(text))
    if design.treatment_name and (unlike := _imbalanced(selector)):
        text = (
            f"The arms differ in {listing(unlike, MOST_NAMED)} far beyond chance. A candidate "
            "that was measured after treatment makes subgroups out of nothing, and `supported` "
            f"cannot tell.{ADVICE}Keep only baseline covariates in the third part; '. - name' "
            "takes one from the dot."
        )
        notes.append(doubt(DataWarning, text))
    return notes


def _imbalanced(selector: Selector) -> list[str]:
    design = selector.design
    strata = np.zeros(design.nobs, int) if design.strata is None else design.strata
    given = assignment_of(design.treatment, design.subject, design.cluster, strata)
    if not given.centred.size:
        return []
    lines = design.membership[:, 1:]
    spread = lines.std(axis=0)
    lines = (lines - lines.mean(axis=0)) / np.where(spread > 0, spread, 1)
    widths = [len(columns) for columns in selector.terms.columns]
    owner = np.repeat(np.arange(len(widths)), widths)
    return selector.names(tuple(Balance(given, lines, owner, lines[:, :0]).imbalanced()))


class MixtureSelected(MixturePredictions):
    @property
    def selected(self) -> list[str] | None:
        """The membership terms that ``select=True`` kept, by name; None without it."""
        if not self._design.is_selected:
            return None
        return [term_name(term) for term in self._design.encoder.kept_terms if term]

    @property
    def covariate_search(self) -> pd.DataFrame | None:
        """The sets of membership terms that ``select=True`` fitted, from the best; None without it.

        Each has its ``terms``, its best ``k``, the criterion there, the ``penalty`` for the
        search, and their sum, ``extended``.
        """
        table = self._estimate.covariate_search
        return None if table is None else table.copy()

    def _selecting_refit(self) -> SelectingRefit:
        estimate = self._estimate
        plan = estimate.plan
        # The search goes by the variances under which the estimate's k won.
        won = estimate.selection[estimate.selection["selected"]].iloc[0]
        if won.get(f"equal_{plan.criterion}", np.nan) < won[plan.criterion]:
            plan = replace(plan, variance="equal")
        with single_blas():
            selector = Selector(self._problem)
            spec = spec_of(estimate, selector.problem.data)
            kept = selector.numbers(self._design)
            return SelectingRefit(selector, kept, plan, spec, estimate.params)

    def _selection_facts(self) -> Facts:
        if (selected := self.selected) is None:
            return []
        tried = len(self._design.encoder.formula.membership) - 1
        return [("Candidates tried", tried), ("Kept", ", ".join(selected) or "none")]

    def _search_sections(self) -> list[Section]:
        if (table := self._estimate.covariate_search) is None:
            return []
        name = self._estimate.plan.criterion.upper()
        # With one group the terms play no part, so those sets only repeat the empty one.
        is_empty = table["terms"] == "1"
        table = table[is_empty | ((table["k"] > 1) & (table.index < SETS_SHOWN))]
        rows: list[list[Cell]] = [
            ["none" if terms == "1" else terms, *values]
            for terms, *values in table.itertuples(index=False)
        ]
        title = f"The best sets of membership terms, by {name} plus a penalty for the search"
        if self._variance != "equal" and len(self._estimate.plan.ks) > 1:
            title += f" ({name} is that of equal variances, where it is lower)"
        return [Section(title, ["", "k", name, "penalty", "sum"], rows, [0, 1, 1, 1])]

    def _bootstrap_notes(self) -> list[Note]:
        notes = super()._bootstrap_notes()
        if not self._design.is_selected or self.k == 1:
            return notes
        if self._draws is None:
            text = (
                "The errors take the kept terms as given. bootstrap() allows for their selection."
            )
            return [*notes, Note(text)]
        layout = self._layout
        slopes = self._draws.params[:, layout.membership].reshape(-1, self.k - 1, layout.m)
        shares = [
            f"{term_name(term)} in {slopes[..., own].any(axis=(1, 2)).mean():.0%}"
            for term, own in self._design.encoder.membership_slices.items()
            if term
        ]
        text = "Each replicate chose its own membership terms."
        if shares:
            text += f" They kept {', '.join(shares)}; a dropped term's slopes count as zero."
        return [*notes, Note(text)]
