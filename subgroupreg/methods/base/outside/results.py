"""``profile`` and ``distal``, which the results of every method have."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from .... import _parallel
from ...._notes import warn
from ...._options import interval_level, lists_options
from ....design.columns.table import Data
from ....design.design import Design
from ....engines.classification import FirstStep
from ....errors import DataError, OptionError
from ....regression.distal import Classified, class_means
from ..inference.estimates import Estimates
from .characteristics import by_class, by_label, columns_at, first_visits
from .distal import Distal, distal_notes
from .variable import read_variable

# Fewer expected subjects than this make no class.
FEWEST_MEMBERS = 0.5


class OutsideVariables(Estimates):
    _design: Design
    # Whether ``groups`` names centres, whose rows are patients, and not patients with visits.
    _subjects_are_centres = False

    def _first_step(self, term: str | None) -> tuple[FirstStep | None, pd.Index]:
        """The mixture, or None if the estimates are not its own; and the names of its classes."""
        raise NotImplementedError

    def _row_labels(self, term: str | None) -> pd.Series:
        raise NotImplementedError

    def _classified(self, term: str | None) -> tuple[Classified | None, pd.Index]:
        design = self._design
        first, classes = self._first_step(term)
        classes = classes.rename(design.noun)
        if len(classes) == 1:
            first = FirstStep.of_one_class(len(design.subject_index))
        if first is None:
            return None, classes
        is_filled = first.probabilities.posterior.sum(axis=0) >= FEWEST_MEMBERS
        parts = (design.membership, design.row_weights, design.cluster)
        first = first.merged(np.eye(len(classes))[:, is_filled])
        return Classified(first, *map(design.by_subject, parts)), classes[is_filled]

    def profile(
        self, data: Data = None, columns: Sequence[str] | None = None, *, term: str | None = None
    ) -> pd.DataFrame:
        """Return baseline characteristics by subgroup, counting each patient once.

        The formula's own variables are weighted by the posterior probabilities. That would
        draw the subgroups together on any other, so those get the correction of :meth:`distal`,
        and rest on its assumption. A column that changes between visits is read at the first.
        Under ``estimates="classified"`` each subject counts towards its label.

        Parameters
        ----------
        data : DataFrame, optional
            The data that were fitted or, with ``groups``, a table with one row for each id, to
            describe columns outside the formula.
        columns : list of str, optional
            By default the formula's covariates, or all of ``data``.
        term : str, optional
            For "mdsp" with several varying terms, whose subgroups to use.

        Returns
        -------
        DataFrame
            A column per subgroup, and "all". Numbers get a mean and a standard
            deviation, and categories the share of each level.

        Examples
        --------
        >>> res.profile().loc["age"].index.tolist()
        ['mean', 'sd']
        """
        design = self._design
        rows = np.arange(design.nobs) if self._subjects_are_centres else first_visits(design)
        described = columns_at(design, rows, data, columns)
        with _parallel.single_blas():
            subjects, classes = self._classified(term)
            if subjects is None:
                return by_label(self._row_labels(term).iloc[rows], described)
            return by_class(design, subjects, classes, design.subject[rows], described)

    @lists_options
    def distal(
        self,
        formula: str,
        data: Data,
        *,
        family: str | None = None,
        event: object = None,
        alpha: float = 0.05,
        term: str | None = None,
    ) -> Distal:
        """Return the mean or risk of an outside variable in each subgroup, and test their equality.

        The subgroups stay as they were fitted. The estimates are corrected for doubt about who
        is in which, and their errors allow for the subgroups having been estimated.

        Parameters
        ----------
        formula : str
            ``variable ~ covariates``. The estimates are adjusted for the covariates, by linear
            or logistic regression, and averaged over those of all the subjects.
        data : DataFrame
            The data that were fitted or, with ``groups``, any table with the subjects' ids and
            one value for each. Subjects who lack a value are left out of this step alone.
        family : {"gaussian", "binomial"}, optional
            By default a variable with two values is binary.
        event : optional
            Which of its two values is the event.
        alpha : float
        term : str, optional
            As for ``profile``.

        Returns
        -------
        Distal

        Examples
        --------
        >>> list(res.distal("I(bDCA > 0) ~ age", calcium).table)
        ['estimate', 'std_err', 'lower', 'upper']
        """
        alpha = interval_level(alpha)
        variable = read_variable(self._design, formula, data, family, event)
        with _parallel.single_blas():
            subjects, classes = self._classified(term)
            if subjects is None:
                raise OptionError(
                    "distal needs the likelihood's estimates, and this fit has those of "
                    "estimates='classified'."
                )
            _require_enough(subjects, variable.seen, len(classes) + variable.covariates.shape[1])
            is_binary = variable.event is not None
            means = class_means(
                subjects, variable.seen, variable.values, variable.covariates, is_binary
            )
        notes = distal_notes(variable, means, classes)
        warn(notes)
        profiler = self._profiler if self._estimate.interval == "profile" else None
        return Distal(formula, variable, means, classes, alpha, profiler, notes)


def _require_enough(subjects: Classified, seen: np.ndarray, coefficients: int) -> None:
    needed = coefficients + subjects.membership.shape[1]
    if len(seen) <= needed or len(np.unique(subjects.cluster[seen])) < 2:
        raise DataError(
            f"The {len(seen)} subjects who have this variable and its covariates are too few: it "
            f"takes more than {needed}, in at least two clusters."
        )
