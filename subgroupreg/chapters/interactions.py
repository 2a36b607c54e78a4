"""The chapter's tests of interaction: those left out as too small, and the rest taken together."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.stats import false_discovery_control

from ..analysis.levels import MISSING
from ..analysis.table.findings import TableFindings, arm_pvalue_column
from .records import ChapterRecord, EntryHead

# In the place of an arm: the test of all the arms together.
ALL_ARMS = ""


class InteractionTest(NamedTuple):
    pvalue: float
    qvalue: float
    # Why the plan leaves it out, if it does.
    left_out: str


# By table, covariate and arm.
TestsByKey = dict[tuple[str, str, str], InteractionTest]


def interaction_tests(record: ChapterRecord) -> TestsByKey:
    """The q-values are Benjamini and Hochberg's (1995), over the tests of all arms together."""
    tests: TestsByKey = {}
    for entry in record.entries:
        for table in entry.tables:
            if table.content is not None:
                own = _of_table(table.content[2], entry.head)
                tests |= {(table.name, *key): test for key, test in own.items()}
    counted = [key for key in tests if key[2] == ALL_ARMS and not np.isnan(tests[key].pvalue)]
    qvalues = false_discovery_control([tests[key].pvalue for key in counted]) if counted else []
    for key, qvalue in zip(counted, np.atleast_1d(qvalues).tolist(), strict=True):
        tests[key] = InteractionTest(tests[key].pvalue, qvalue, "")
    return tests


def _of_table(findings: TableFindings, head: EntryHead) -> dict[tuple[str, str], InteractionTest]:
    arms = list(findings.overall.index)
    table = findings.table
    covariate = table.index.get_level_values("covariate")
    # The patients whose value is missing take no part in a test.
    is_known = table.index.get_level_values("level") != MISSING
    kinds = [kind for kind in ("n", "events") if f"{kind}_control" in table]
    treated = np.column_stack([table[f"{kind}_treated"] for kind in kinds])
    control = np.column_stack([table[f"{kind}_control"] for kind in kinds])
    found = {}
    for name, pvalues in findings.interactions.to_dict("index").items():
        own = is_known & (covariate == name)
        # Levels x arms x (patients, events).
        of_arms = treated[own].reshape(-1, len(arms), len(kinds))
        of_control = control[own][:: len(arms)]
        tests = {ALL_ARMS: (pvalues["pvalue"], of_arms.sum(axis=1))}
        for j, arm in enumerate(arms if len(arms) > 1 else []):
            tests[arm] = pvalues[arm_pvalue_column(arm)], of_arms[:, j]
        for arm, (pvalue, counts) in tests.items():
            reason = _too_few(counts + of_control, head)
            found[name, arm] = InteractionTest(np.nan if reason else float(pvalue), np.nan, reason)
    return found


def _too_few(counts: np.ndarray, head: EntryHead) -> str:
    """IQWiG's rule: enough patients in every subgroup, and enough events in at least one."""
    if (counts[:, 0] < head.least_patients).any():
        return f"a subgroup has fewer than {head.least_patients} patients"
    if head.least_events and counts.shape[1] > 1 and (counts[:, 1] < head.least_events).all():
        return f"no subgroup has {head.least_events} events"
    return ""


@dataclass(frozen=True)
class Tally:
    alpha: float
    tests: int
    # Those with a p-value, and with a q-value, of at most alpha.
    small: int
    discoveries: int
    left_out: int

    @classmethod
    def of(cls, tests: TestsByKey, alpha: float) -> "Tally":
        joint = [test for (_, _, arm), test in tests.items() if arm == ALL_ARMS]
        return cls(
            alpha=alpha,
            tests=sum(not np.isnan(test.pvalue) for test in joint),
            small=sum(test.pvalue <= alpha for test in joint),
            discoveries=sum(test.qvalue <= alpha for test in joint),
            left_out=sum(bool(test.left_out) for test in joint),
        )

    @property
    def by_chance(self) -> float:
        return self.alpha * self.tests

    @property
    def false_discovery_rate(self) -> float:
        """If every small p-value were called a finding."""
        return min(self.by_chance / self.small, 1.0) if self.small else np.nan
