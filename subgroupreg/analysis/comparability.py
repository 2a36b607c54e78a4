"""The part of a report that says how alike the arms are."""

from typing import TYPE_CHECKING

import pandas as pd

from ..design.design import Design
from ..errors import OptionError
from ..trial.weighting import effective_sizes
from .diagnostics import Diagnostics
from .frames import one_or_several
from .observational.checks import balance_table
from .text.observational import overlap_charts
from .text.wording import Wording
from .trial_data import TrialData

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class Comparability:
    _design: Design
    _words: Wording

    @property
    def _diagnostics(self) -> Diagnostics:
        raise NotImplementedError

    @property
    def _trial_data(self) -> TrialData:
        raise NotImplementedError

    @property
    def balance(self) -> pd.DataFrame | None:
        """Each covariate's standardised difference from the control arm; None for a dose.

        ``before`` is without any weights, and ``after`` with those for confounding, dropout and
        sampling. A factor has a row for each level.
        """
        if checks := self._diagnostics.confounding:
            return checks.balance.copy()
        if self._design.arm is None:
            return None
        return balance_table(self._trial_data, self._trial_data.trial.weights)

    @property
    def effective_n(self) -> pd.Series | None:
        """Each arm's effective sample size under those weights; None for a dose."""
        if self._design.arm is None:
            return None
        trial = self._trial_data.trial
        checks = self._diagnostics.confounding
        sizes = checks.effective_sizes if checks else effective_sizes(trial, trial.weights)
        return pd.Series(sizes, pd.Index(self._design.arm_names, name="arm"), name="effective_n")

    @property
    def e_value(self) -> pd.Series | pd.DataFrame | None:
        """Without randomisation, the E-values of ``overall``; otherwise None.

        ``estimate`` is the least risk ratio, with both the arm and the outcome, by which an
        unmeasured confounder could explain the effect away; ``limit`` is that for its interval.
        """
        checks = self._diagnostics.confounding
        return one_or_several(checks.e_values, "e_value") if checks else None

    @property
    def propensity(self) -> pd.DataFrame | None:
        """Without randomisation, each patient's cross-fitted chance of each arm; otherwise None."""
        if (found := self._words.request.weighting.propensities) is None:
            return None
        arms = pd.Index(self._design.arm_names, name="arm")
        return pd.DataFrame(found.chances, self._design.subject_index, arms, copy=True)

    def plot_overlap(self, *, ax: "Axes | None" = None) -> "Figure":
        """Draw the propensities in each arm. It needs ``randomized=False``.

        Several arms get a panel each or, on a given ``ax``, the control's panel alone.
        """
        if self._words.request.weighting.propensities is None:
            raise OptionError(
                "plot_overlap() draws propensities, which a randomised trial does not have. Give "
                "randomized=False."
            )
        from ..report.plots.overlap_plot import draw_overlap

        return draw_overlap(overlap_charts(self._words), ax)
