"""Every number of a chapter in one frame, for a second programmer to check."""

import numpy as np
import pandas as pd

from ..analysis.table.results import exhibit_of
from .interactions import ALL_ARMS, TestsByKey
from .records import ChapterRecord, EntryRecord, TableRecord

_KEYS = ["table", "entry", "term", "measure", "covariate", "level", "arm", "control"]
_OF_TESTS = ["interaction_pvalue", "interaction_qvalue", "arm_interaction_pvalue", "test_left_out"]


def long_frame(record: ChapterRecord, tests: TestsByKey) -> pd.DataFrame:
    """A row for each table, subgroup and arm. One that was not fitted has only its ``failure``."""
    frame = pd.concat(
        [_of_table(entry, table, tests) for entry in record.entries for table in entry.tables],
        ignore_index=True,
    )
    last = [*_OF_TESTS, "failure"]
    frame = frame.reindex(columns=[*_KEYS, *(c for c in frame if c not in _KEYS + last), *last])
    return frame.fillna(dict.fromkeys([*_KEYS, "test_left_out", "failure"], ""))


def _of_table(entry: EntryRecord, table: TableRecord, tests: TestsByKey) -> pd.DataFrame:
    keys = {"table": table.name, "entry": entry.head.name, "term": table.term}
    keys |= dict.fromkeys(("measure", "covariate", "level", "arm", "test_left_out"), "")
    keys |= {"control": entry.head.arms[0], "failure": table.failure}
    if table.content is None or table.table is None:
        return pd.DataFrame([keys])
    findings = table.content[2]
    words = exhibit_of(table.table).words
    arms = list(findings.overall.index)
    overall = findings.overall.reset_index().assign(covariate="", level=words.everyone)
    for side, names in ("treated", arms), ("control", entry.head.arms[:1] * len(arms)):
        for name in ("population", "analysed", "imputed", "left_out"):
            overall[f"{name}_{side}"] = entry.patients.loc[names, name].to_numpy()
    rows = findings.table.reset_index()
    if len(arms) == 1:
        rows["arm"] = arms[0]
    own = [tests[table.name, name, ALL_ARMS] for name in rows["covariate"]]
    by_arm = [
        tests.get((table.name, name, arm), joint)
        for name, arm, joint in zip(rows["covariate"], rows["arm"], own, strict=True)
    ]
    rows = rows.assign(
        interaction_pvalue=[each.pvalue for each in own],
        interaction_qvalue=[each.qvalue for each in own],
        arm_interaction_pvalue=[each.pvalue for each in by_arm],
        test_left_out=[each.left_out for each in by_arm],
    )
    if findings.draws is not None:
        adjusted = rows["covariate"].map(findings.interactions["adjusted"])
        rows["adjusted_pvalue"] = adjusted.where(rows["interaction_pvalue"].notna())
    frame = pd.concat([overall, rows], ignore_index=True)
    if words.is_ratio:
        with np.errstate(over="ignore"):
            ratios = np.exp(frame[["effect", "lower", "upper"]].to_numpy())
        frame[["ratio", "ratio_lower", "ratio_upper"]] = ratios
    # The pages show a risk difference per 100, and the frames as a share.
    keys["measure"] = "log " * words.is_ratio + words.scale.removesuffix(" per 100")
    return frame.assign(**{name: v for name, v in keys.items() if name not in frame})
