"""What ``recommend`` returns."""

import textwrap
from collections.abc import Callable

import pandas as pd

from ..._notes import doubt, warn
from ...design.columns.table import Data
from ...errors import WeakSubgroupWarning
from ...report.summary import WIDTH


class Rule:
    """Whom to treat. Made by :meth:`Analysis.recommend`, never directly.

    Attributes
    ----------
    text : str
        The rule in the data's units and labels. Unless it is ``supported``, it says to treat
        everyone alike, and how.
    share : float
        The share of the trial's patients to whom ``predict`` gives an arm other than the control.
    gain, gain_lower, gain_upper : float
        The mean benefit, net of the threshold, over giving everyone the best single arm. It is
        that of rules made without each fold, in that fold's patients.
    supported : bool
        Whether ``gain_lower`` is above zero.
    """

    def __init__(
        self,
        text: str,
        share: float,
        gain: tuple[float, float, float],
        chooses: bool,
        choose: Callable[[Data], pd.Series],
    ) -> None:
        self.text = text
        self.share = share
        self.gain, self.gain_lower, self.gain_upper = gain
        self.supported = self.gain_lower > 0
        self._is_unproven = chooses and not self.supported
        self._choose = choose

    def predict(self, data: Data = None) -> pd.Series:
        """Return each row's arm, as the data spell it; by default for the analysed rows.

        A best rule that is not ``supported`` is still applied, for a new trial to test, and warns.
        """
        if self._is_unproven:
            text = "This rule is not shown to gain. Use it to plan a trial, and not to treat."
            warn([doubt(WeakSubgroupWarning, text)])
        return self._choose(data)

    def __repr__(self) -> str:
        return "\n".join(textwrap.fill(line, WIDTH) for line in self.text.splitlines())
