"""The effect with and without the columns in doubt, and the formula for each case."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache

import numpy as np

from .._notes import listing
from .._parallel import Run
from ..design.covariates.dot import Expanded
from ..regression.contrasts import EffectEstimate
from .fitted import FittedAnalysis
from .screening.policy import NOT_RANDOMISED, Screened
from .text.wording import digits_for
from .trial_data import TrialData


class Caveat:
    """``overall`` rests on what the user named. It is None if they named every column in doubt."""

    def __init__(
        self,
        screened: Screened,
        analysis: FittedAnalysis,
        trial_data_of: Callable[[Expanded], TrialData],
        run: Run,
    ) -> None:
        self._screened = screened
        self._analysis = analysis
        formula = screened.formula

        @cache
        def effect_without(*names: str) -> EffectEstimate:
            rest = formula.lacking(list(names))
            if rest.count:
                return FittedAnalysis(trial_data_of(rest), analysis.alpha, run).overall
            if rest.head == formula.head:
                return analysis.unadjusted
            # Only a trial with a candidate can be fitted, and no candidate is adjusted for here.
            unadjusted = trial_data_of(replace(formula, head=rest.head))
            return FittedAnalysis(unadjusted, analysis.alpha, run).unadjusted

        self._names = [*screened.undecided, *screened.named_later]
        named = [name for name in self._names if name not in formula.found]
        self._unnamed = [name for name in self._names if name in formula.found]
        # A dot that took in some follow-up may hold more, which no sign shows.
        self._doubts_the_dot = bool(self._unnamed) and screened.has_follow_up
        if self._doubts_the_dot:
            self._unnamed = list(formula.found)
        self._without = effect_without(*self._unnamed, *named)
        self.overall = None
        if self._unnamed:
            own = effect_without(*self._unnamed)
            self.overall = replace(
                own,
                lower=np.fmin(own.lower, analysis.overall.lower),
                upper=np.fmax(own.upper, analysis.overall.upper),
            )

    @property
    def text(self) -> str:
        undecided = self._screened.undecided
        formula = self._screened.formula
        them = "it" if len(self._names) == 1 else "them"
        texts = []
        if undecided:
            texts.append(
                f"The arms differ beyond chance in {listing(undecided)}. The numbers cannot tell "
                "a confounder, measured before treatment, from a column measured after it."
            )
        if later := self._screened.named_later:
            texts.append(f"The values of {listing(later)} follow the outcome, as later ones do.")
        rest = " and the rest of the dot" * self._doubts_the_dot
        texts.append(
            f"The {self._analysis.trial.family.ratio or 'difference'} is "
            f"{self._in_words(self._analysis.overall)} with {them}{rest}, and "
            f"{self._in_words(self._without)} without."
        )
        if undecided:
            texts.append(f'If before, write "{formula.adjusting_for(undecided).written}".')
        after = formula.lacking(self._names)
        texts.append(f'If after, write "{after.written}".' if after.count else "If after, omit it.")
        if undecided:
            texts.append(NOT_RANDOMISED)
        return " ".join(texts)

    @property
    def on_overall(self) -> str:
        """What a search says of its overall effect."""
        if self.overall is None:
            return "This report keeps what the formula names."
        unused = "the dot" if self._doubts_the_dot else listing(self._unnamed)
        return (
            f"Until then the overall effect does without {unused}, and its limits span both "
            "cases. The subgroups and their test use every candidate."
        )

    def _in_words(self, estimate: EffectEstimate) -> str:
        arms = self._analysis.design.contrast_names
        texts = []
        for a, arm in enumerate(arms):
            values = np.array([estimate.effect[a], estimate.lower[a], estimate.upper[a]])
            digits = digits_for(estimate.std_err[a])
            if self._analysis.trial.family.ratio:
                with np.errstate(over="ignore"):
                    values = np.exp(values)
                digits = max(digits - 1, 2)
            effect, lower, upper = (f"{value:.{digits}f}" for value in values)
            texts.append(f"{effect} ({lower} to {upper})" + f" for {arm}" * (len(arms) > 1))
        return ", ".join(texts)
