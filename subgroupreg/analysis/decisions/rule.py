"""What ``recommend`` returns."""

import os
import textwrap
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..._notes import doubt, listing, warn
from ...decisions.rules import Preference
from ...decisions.trees import Leaf
from ...design.columns.table import Column, Data
from ...design.covariates.candidates import Source
from ...design.questions import Questions
from ...errors import OptionError, SavedFileError, WeakSubgroupWarning
from ...methods.base.records import BASE_RECORDS
from ...report.summary import WIDTH
from ...storage.archive import write_file
from ..records import SHARED_RECORDS
from .choosers import ByDifference, ByEffect, ByTree, Chooser
from .thresholds import ThresholdSource


@dataclass(frozen=True)
class Policy:
    chooser: Chooser
    # As the data spell them, the control first.
    arms: list[object]
    treatment_name: str | None
    # None if the patients have no thresholds of their own.
    thresholds: ThresholdSource | None

    def choices(self, data: Data, threshold: Column) -> pd.Series:
        """Each row's arm as a number."""
        if self.thresholds is None and threshold is not None:
            raise OptionError(
                "This rule has one threshold for everyone. Give recommend() a column to make one "
                "with a threshold for each patient."
            )
        is_unasked = isinstance(self.chooser, ByTree) and not self.chooser.asks_for_thresholds
        if self.thresholds is None or is_unasked:
            return self.chooser(data, None)
        own = self.thresholds.read(data, threshold)
        return self.chooser(data, own).mask(np.isnan(own).any(axis=1))

    def spelt(self, numbers: pd.Series) -> pd.Series:
        return numbers.map(dict(enumerate(self.arms))).rename(self.treatment_name)


RULE_RECORDS = {
    "policy": Policy,
    "by tree": ByTree,
    "by effect": ByEffect,
    "questions": Questions,
    "source": Source,
    "leaf": Leaf,
    "preference": Preference,
    "threshold source": ThresholdSource,
}


class Rule:
    """Whom to treat. Made by :meth:`Analysis.recommend`, never directly.

    Hand it on with :meth:`save`, which writes none of the patients' data. A pickle may hold some.

    Attributes
    ----------
    text : str
        The rule in the data's units and labels. Unless it is ``supported``, it says to treat
        everyone alike, and how.
    share : float
        The share of the trial's patients to whom ``predict`` gives an arm other than the control.
    gain, gain_lower, gain_upper : float
        The mean benefit, net of the threshold, over giving everyone the best single arm. It is
        that of rules made without each fold, in that fold's patients. Under a budget, that arm
        goes to the budget's share of the patients, by lot.
    supported : bool
        Whether ``gain_lower`` is above zero.
    """

    def __init__(
        self,
        text: str,
        share: float,
        gain: tuple[float, float, float],
        chooses: bool,
        policy: Policy,
        analysed: pd.Series | None = None,
    ) -> None:
        self.text = text
        self.share = share
        self.gain, self.gain_lower, self.gain_upper = gain
        self.supported = self.gain_lower > 0
        self._is_unproven = chooses and not self.supported
        self._policy = policy
        # The number of each analysed row's arm, which a saved rule does not have.
        self._analysed = analysed

    def predict(self, data: Data = None, *, threshold: Column = None) -> pd.Series:
        """Return each row's arm, as the data spell it; by default for the analysed rows.

        A best rule that is not ``supported`` is still applied, for a new trial to test, and warns.

        Parameters
        ----------
        data : DataFrame, optional
        threshold : str or array, optional
            These rows' own, for a rule that was made with a threshold for each patient. By default
            it is the data's column of the same name.
        """
        if data is None and self._analysed is None:
            raise OptionError("A saved rule holds no patients, so give predict the data of some.")
        if data is None and threshold is not None:
            raise OptionError("threshold= is that of new rows, so give predict their data too.")
        if self._is_unproven:
            text = "This rule is not shown to gain. Use it to plan a trial, and not to treat."
            warn([doubt(WeakSubgroupWarning, text)])
        policy = self._policy
        if data is None and self._analysed is not None:
            return policy.spelt(self._analysed)
        return policy.spelt(policy.choices(data, threshold))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the rule to a file that holds no patient's rows, and that :func:`load` reads.

        A rule that cannot be applied without them is refused; see :doc:`saving`.
        """
        chooser = self._policy.chooser
        if isinstance(chooser, ByDifference):
            raise SavedFileError(
                "Where the effect is a ratio, a rule with depth=None takes each patient's risk "
                "from the whole analysis, which holds the patients' data. Save a rule with "
                "depth=2 or, if the data may go along, save the analysis."
            )
        if chooser.questions.holds_patients:
            terms = listing(dict.fromkeys(each.candidate for each in chooser.questions.sources))
            raise SavedFileError(
                f"The rule asks about {terms}, and a term among these is computed from the trial's "
                "patients, as with a mean or a quantile. Write that number into the formula, and "
                "analyse again."
            )
        gain = (self.gain, self.gain_lower, self.gain_upper)
        content = [self.text, self.share, gain, self._is_unproven, self._policy]
        write_file(path, "rule", content, BASE_RECORDS | SHARED_RECORDS | RULE_RECORDS)

    def __repr__(self) -> str:
        return "\n".join(textwrap.fill(line, WIDTH) for line in self.text.splitlines())
