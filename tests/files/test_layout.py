"""Titles, headers, totals and notes around a simulated trial, in text and in a workbook alike."""

import csv

import numpy as np
import pandas as pd
import pytest

import subgroupreg as sgr


def trial(patients=40, seed=0):
    generator = np.random.default_rng(seed)
    return pd.DataFrame(
        {
            "id": [f"P{number:02}" for number in range(patients)],
            "arm": generator.choice(["drug", "placebo"], patients),
            "age": generator.integers(40, 80, patients),
            "died": generator.integers(2, size=patients),
            "y": generator.normal(5, 2, patients).round(2),
        }
    )


TRIAL = trial()
NAMES = list(TRIAL)
PATIENTS = TRIAL.astype(object).to_numpy().tolist()


def summary(label, statistic, patients=TRIAL):
    return [label, None, *patients[["age", "died", "y"]].agg(statistic).round(2)]


def write_text(path, rows):
    with path.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows(rows)


@pytest.fixture(params=["csv", "xlsx"])
def read(request, tmp_path):
    path = tmp_path / f"a.{request.param}"

    def read(rows, **options):
        if request.param == "csv":
            write_text(path, rows)
        else:
            pytest.importorskip("python_calamine")
            book = pytest.importorskip("openpyxl").Workbook()
            for row in rows:
                book.active.append(row)
            book.save(path)
        return sgr.read(path, **options)

    return read


def assert_is_the_trial(found, wanted=TRIAL):
    assert found.to_dict("list") == wanted.to_dict("list")
    assert [dtype.kind for dtype in found.dtypes] == [dtype.kind for dtype in wanted.dtypes]


ABOVE = {
    "a title": [["Trial 7"], [], NAMES],
    "details": [["Study:", "ABC-1"], ["Patients:", 40], NAMES],
    "a title as wide as the table": [["Study:", "ABC-1", "Site:", "Lund", "final"], NAMES],
    "groups": [["Details", None, "Baseline", None, None], NAMES],
    "repeated groups": [["Details", "Details", "Values", "Values", "Values"], NAMES],
    "two rows": [["id", "arm", "Values", None, "y"], [None, None, "age", "died", None]],
    "two rows, of which the lower has most": [["id", "All", *[None] * 3], [None, *NAMES[1:]]],
}


@pytest.mark.parametrize("way", ABOVE)
def test_the_header_is_found(way, read):
    assert_is_the_trial(read([*ABOVE[way], *PATIENTS]))


def test_names_that_repeat_are_told_apart(read):
    rows = [["id", "arm", "Before", None, "After", None], [None, None, "sbp", "hr", "sbp", "hr"]]
    rows += [[*patient, 1] for patient in PATIENTS]
    wanted = ["id", "arm", "Before sbp", "Before hr", "After sbp", "After hr"]
    assert list(read(rows)) == list(read(rows, header=[0, 1])) == wanted
    found = read([["id", "Complete?", "age", "Complete?", "y"], *PATIENTS])
    assert list(found) == ["id", "Complete?.1", "age", "Complete?.2", "y"]


def test_a_first_patient_with_words_for_numbers_stays(read):
    found = read([NAMES, ["P", "drug", "unknown", "unknown", "pending"], *PATIENTS])
    assert list(found) == NAMES and len(found) == 41


def test_a_table_of_words_alone(read):
    words = TRIAL[["id", "arm"]].assign(seen="yes")
    rows = [["Trial 7"], list(words), *words.to_numpy().tolist()]
    assert_is_the_trial(read(rows), words)


def test_a_row_of_units_is_a_guess_that_skip_rows_settles(read):
    rows = [NAMES, [None, None, "years", "0/1 flag", "mg"], *PATIENTS]
    with pytest.warns(sgr.DataWarning, match=r"units.*skip_rows=\[1\]"):
        assert_is_the_trial(read(rows))
    assert_is_the_trial(read(rows, skip_rows=[1]))
    assert len(read(rows, skip_rows=[])) == 41


BELOW = {
    "a sum in any language": [summary("Yhteensä", "sum")],
    "a sum without a label": [summary(None, "sum")],
    "one sum": [[None, None, None, TRIAL["died"].sum(), None]],
    "a mean": [summary("Ø", "mean")],
    "a pivot table's mixture": [["All", None, TRIAL["age"].mean(), TRIAL["died"].sum(), 40]],
    "several": [[], *(summary(name, name) for name in ("mean", "std", "median", "min", "count"))],
    "a median": [summary("Md", "median")],
    "a total and a note": [summary("Total (n=40)", "sum"), ["* measured at week 12"]],
    "each arm's mean": [
        ["Ø", arm, *summary("", "mean", own)[2:]] for arm, own in TRIAL.groupby("arm")
    ],
    "each arm's sum": [summary(f"{arm} (all)", "sum", own) for arm, own in TRIAL.groupby("arm")],
    "another table": [[], ["arm", "n", "mean"], ["drug", 20, 5.1], ["placebo", 20, 4.9]],
    "the header again": [NAMES],
}


@pytest.mark.parametrize("way", BELOW)
def test_rows_that_are_not_patients_are_known_by_their_values(way, read):
    with pytest.warns(sgr.DataWarning, match="not patients.*skip_rows="):
        assert_is_the_trial(read([NAMES, *PATIENTS, *BELOW[way]]))


def test_a_total_on_top_and_subtotals(read):
    with pytest.warns(sgr.DataWarning, match=r"skip_rows=\[1\]"):
        assert_is_the_trial(read([NAMES, summary("All", "sum"), *PATIENTS]))
    first = summary("first", "sum", TRIAL[:15])
    second = summary("second", "sum", TRIAL[15:])
    rows = [NAMES, *PATIENTS[:15], first, *PATIENTS[15:], second, summary("both", "sum")]
    with pytest.warns(sgr.DataWarning, match=r"skip_rows=\[16, 42, 43\]"):
        assert_is_the_trial(read(rows))
    assert_is_the_trial(read(rows, skip_rows=[16, 42, 43]))


def test_a_word_alone_makes_no_total(read):
    surgery = TRIAL.assign(arm=[*["Partial", "None"] * 19, "Partial", "Total"])
    assert_is_the_trial(read([NAMES, *surgery.astype(object).to_numpy().tolist()]), surgery)
    rows = [NAMES, *PATIENTS, ["Total", None, 1, 2, 3]]
    with pytest.raises(sgr.DataError, match=r"looks like a total.*skip_rows=\[41\]"):
        read(rows)
    assert len(read(rows, skip_rows=[])) == 41


def test_no_patient_of_a_small_trial_is_taken_for_a_total(tmp_path):
    for seed in range(100):
        patients = trial(6 + seed % 20, seed)
        # The last one has dropped out, which makes the row odd.
        patients.loc[patients.index[-1], "y"] = np.nan
        patients.iloc[:, seed % 2 :].to_csv(tmp_path / "a.csv", index=seed % 3 == 0)
        assert len(sgr.read(tmp_path / "a.csv")) == len(patients)


def test_nor_is_one_who_has_only_rare_events_and_a_rare_level(tmp_path):
    generator = np.random.default_rng(0)
    for patients in range(8, 40):
        events = pd.DataFrame(1 * (generator.random((patients, 10)) < 0.1)).add_prefix("event")
        events.assign(stage=[*"I" * (patients - 1), "IV"]).to_csv(tmp_path / "a.csv", index=False)
        assert len(sgr.read(tmp_path / "a.csv")) == patients


def test_remarks_beside_the_table_are_no_header_and_no_subgroup(read):
    rows = [list(row) for row in (NAMES, *PATIENTS)]
    rows[1] += [None, "check", "asked the site"]
    found = read(rows)
    assert_is_the_trial(found[NAMES])
    table = sgr.subgroup_table("y ~ 1 | arm | .", found)
    assert list(table.interactions.index) == ["age", "died"]
