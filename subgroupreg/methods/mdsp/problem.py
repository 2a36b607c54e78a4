"""A design, and the options that name its terms, as the separation engine takes them."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..._notes import listing
from ..._options import subgroup_counts
from ...design.units.subjects import Subjects
from ...engines.repeated.correlation import Correlation
from ...engines.repeated.data import RepeatedData, prepare
from ...engines.separation.path import Grouping, Separator, Solution
from ...errors import DataError, FormulaError, OptionError
from ..base.problem import Problem


class SeparationProblem(Problem):
    def check(self) -> None:
        if self.design.has_membership:
            raise FormulaError(
                "method='mdsp' has no membership model; remove the formula's third part."
            )
        self.check_regressors()
        subjects = self.subjects
        if len(subjects.ids) < 2:
            raise DataError(
                f"groups {subjects.ids.name!r} has one subject; subgroups need several."
            )

    @property
    def subjects(self) -> Subjects:
        assert self.design.subjects is not None
        return self.design.subjects

    def standardised(self, corr: str) -> RepeatedData:
        design = self.design
        subjects = self.subjects
        time = self.subjects.time
        if time is None and corr == "ar1":
            time = subjects.visit_order
        return prepare(design.outcome, design.shared, design.varying, subjects.codes, time)

    def _columns_of(self, term: str, option: str) -> list[int]:
        """A column's name gives that column, and a term's name all of its columns."""
        names = self.design.varying_names
        if term in names:
            return [names.index(term)]
        columns = self.design.encoder.infos["varying"].term_name_slices.get(term)
        if columns is None:
            raise OptionError(
                f"{option} names {term!r}, but the varying terms are {listing(names, 20)}."
            )
        return list(range(columns.start, columns.stop))

    def blocks(self, joint: object) -> np.ndarray:
        blocks = np.arange(len(self.design.varying_names))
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

    def wanted_counts(self, k: object, signed: bool, blocks: np.ndarray) -> list[list[int]]:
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
        if (most := max(map(max, wanted))) > len(self.subjects.ids):
            raise DataError(f"There are too few subjects for k={most}: {len(self.subjects.ids)}.")
        return wanted


@dataclass(frozen=True)
class SeparationFit:
    correlation: Correlation
    separator: Separator
    grouping: Grouping
    selection: pd.DataFrame
    path: list[Solution]
