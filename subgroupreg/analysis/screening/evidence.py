"""What a trial's own values prove about its columns."""

from collections.abc import Container

import numpy as np

from ...design.covariates.dot import Expanded
from ...design.design import Design
from ...design.guesses.guess import words
from ...families.censored import time_of
from ...methods.base.family import family_of
from ...methods.base.trial import canonical_rows
from ...screening import follow_up, leaks
from .randomised import Randomised

DISGUISE = "gives the outcome away"
TOGETHER = "gives the outcome away with another column"
FOLLOWS = "follows the outcome"
GIVES_ARM = "gives the arm away"
# The signs need no more rows than this, so they are read in an even sample.
MOST_ROWS = 20_000
# Of two columns, one differs between the arms decisively more if its squared z is this much
# larger: a likelihood ratio of 20.
DECISIVE = 2 * np.log(20)
_BASELINE_NAMES = {
    "base", "baseline", "bl", "pre", "before", "entry", "start", "screening", "initial", "0",
}  # fmt: skip


class ColumnEvidence:
    """Of the analysed rows. Columns go by their place in ``randomised.names``."""

    def __init__(self, design: Design, formula: Expanded, randomised: Randomised) -> None:
        rows = np.arange(design.nobs)
        if design.nobs > MOST_ROWS:
            rows = canonical_rows(design)[:: 1 + design.nobs // MOST_ROWS]
        self._design = design
        self._formula = formula
        self._family = family_of(design)
        self._names = randomised.names
        self._columns = randomised.columns.take(design.rows[rows])
        self._outcome = design.outcome.reshape(design.nobs, -1)[rows]
        self._treatment = design.treatment[rows]
        # The outcome, or a survival time and its event, each with the columns that go with it.
        self._targets = [(each, self._columns.related(each)) for each in self._outcome.T[:2]]

    def later_columns(self) -> dict[str, str]:
        """The covariates that the outcome itself shows to be later, each with the reason."""
        found: dict[int, str] = {}
        for target, related in self._targets:
            found |= dict.fromkeys(self._giving(target, related), DISGUISE)
        if self._family.is_censored:
            found = dict.fromkeys(self._later_times(), FOLLOWS) | found
        for target, _ in self._targets:
            while together := leaks.giving_together(self._columns, self._others(found), target):
                blamed = self._blame(together)
                found |= dict.fromkeys(blamed, DISGUISE if len(blamed) == 1 else TOGETHER)
        if self._family.has_binary_events and not self._design.subjects:
            event, related = self._targets[-1]
            for j in related:
                if any(follow_up.has_pure_level(self._columns, j, e) for e in (event, 1 - event)):
                    found.setdefault(j, FOLLOWS)
        for j in [j for j in found if found[j] == FOLLOWS]:
            found = dict.fromkeys(self._copies_of(j, found), FOLLOWS) | found
        return {self._names[j]: found[j] for j in sorted(found)}

    def copies_of_arms(self) -> list[str]:
        """The covariates that say who had one of the arms."""
        arms = list(self._treatment.T)
        if self._design.arm is not None and len(arms) > 1:
            arms.append(self._treatment.sum(axis=1))
        found = {j for arm in arms for j in self._giving(arm, self._columns.related(arm))}
        return [self._names[j] for j in sorted(found)]

    def _giving(self, target: np.ndarray, related: list[int]) -> list[int]:
        return [j for j in related if leaks.gives(self._columns, j, target)]

    def _others(self, found: Container[int]) -> list[int]:
        return [j for j in range(len(self._names)) if j not in found]

    def _later_times(self) -> list[int]:
        """The times that the survival time bounds, or one of those; and their events' flags."""
        columns = self._columns
        numbers = np.flatnonzero(~columns.unordered).tolist()
        event = self._targets[-1][0]
        later = []
        bounds = [time_of(self._outcome)]
        while bounds:
            time = bounds.pop()
            for j in numbers.copy():
                if (parted := follow_up.follows_time(columns.values[:, j], time)) is None:
                    continue
                numbers.remove(j)
                if not np.isnan(columns.values[:, j]).any():
                    bounds.append(columns.values[:, j])
                # Its flag may count deaths too, as that of progression-free survival does.
                later += [j, *self._flags_of(1.0 * parted), *self._flags_of(np.fmax(parted, event))]
        return later

    def _flags_of(self, event: np.ndarray) -> list[int]:
        columns = self._columns
        return [
            j
            for j in columns.related(event)
            if leaks.gives(columns, j, event) or follow_up.has_pure_level(columns, j, 1 - event)
        ]

    def _copies_of(self, j: int, found: Container[int]) -> list[int]:
        """As a count of admissions holds the flag of any admission."""
        values = self._columns.values[:, j]
        if self._columns.levels[j].max() != 1 or np.isnan(values).any():
            return []
        return self._giving(values, [k for k in self._columns.related(values) if k not in found])

    def _blame(self, together: list[int]) -> list[int]:
        """Of columns that give the outcome together, those that are not its baseline.

        The user's word decides, then the balance between the arms, and then the name.
        """
        names = self._names
        adjusted_for = self._design.encoder.variables("shared")
        suspects = (
            [j for j in together if names[j] in self._formula.found]
            or [j for j in together if names[j] not in adjusted_for]
            or together
        )
        if len(suspects) == 2:
            first, second = map(self._imbalance, suspects)
            if abs(first - second) > DECISIVE:
                return [suspects[int(second > first)]]
        unlike = [j for j in suspects if not _BASELINE_NAMES.intersection(words(names[j]))]
        return unlike or suspects

    def _imbalance(self, j: int) -> float:
        """The largest squared z of a column's correlation with an arm."""
        values = self._columns.values[:, j]
        known = ~np.isnan(values)
        with np.errstate(invalid="ignore"):
            correlations = np.corrcoef(values[known], self._treatment[known].T)[0, 1:]
        return float(known.sum() * np.max(np.nan_to_num(correlations) ** 2))
