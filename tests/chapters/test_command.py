import shutil
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from studies import FOLDER, bundled, frame, last_seen

import subgroupreg as sgr
from subgroupreg._cli.main import main
from subgroupreg.chapters.plan.entries import tomllib


@pytest.fixture
def study(tmp_path, monkeypatch):
    shutil.copytree(FOLDER, tmp_path / "study")
    monkeypatch.chdir(tmp_path)
    return tmp_path / "study"


def drafted(folder):
    assert main(["draft", str(folder), "-o", "draft.toml", "-q"]) == 0
    with open("draft.toml", encoding="utf-8") as file:
        text = file.read()
    assert sgr.chapter("draft.toml").failed == {}
    plan = tomllib.loads(text)
    return plan, {entry["name"]: entry for entry in plan.get("endpoint", [])}, text


def test_the_module_runs_as_a_command():
    command = [sys.executable, "-m", "subgroupreg", "table", "--help"]
    assert "--measure" in subprocess.check_output(command, text=True)


def test_a_chapter_is_written_with_progress(study, capsys):
    assert main(["chapter", "study/plan.toml", "-o", "a.csv", "-o", "a.html"]) == 0
    assert (study.parent / "a.csv").read_text() == bundled().to_csv()
    assert (study.parent / "a.html").read_text() == bundled().to_html()
    assert "9/9" in capsys.readouterr().err


def test_an_endpoint_that_fails_is_in_the_exit_code(study, capsys):
    frame("adtte").assign(CNSR=1).to_csv(study / "adtte.csv", index=False)
    assert main(["chapter", "study/plan.toml", "-o", "a.html", "-q"]) == 3
    assert "INCOMPLETE: 1 table" in (study.parent / "a.html").read_text()
    assert "'Time to relapse (days)': Not fitted" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["chapter", "study/plan.toml", "-o", "a.pdf"], "must end in"),
        (["chapter", "study/plan.toml", "-o", "none/a.html"], "no folder"),
        (["chapter", "study/plan.toml", "-o", "study/adsl.csv"], "is an input"),
        (["chapter", "none.toml"], "none.toml"),
        (["chapter", "study/adsl.csv"], "not valid TOML"),
        (["draft", "study", "-o", "study/plan.toml"], "--force"),
        (["draft", "."], "no data file"),
        (["table", "study/adsl.csv", "AGE ~ 1 | TRT01P | SEKS"], "no column 'SEKS'"),
    ],
)
def test_bad_input_gets_a_message_and_loses_nothing(study, capsys, arguments, message):
    assert main(arguments) == 2
    assert message in capsys.readouterr().err
    assert all((study / own.name).read_bytes() == own.read_bytes() for own in FOLDER.iterdir())
    assert [path.name for path in study.parent.iterdir()] == ["study"]


def test_options_reach_the_function(study):
    last_seen().to_csv("rows.csv", index=False, sep=";")
    formula = "I(CHG < -5) ~ 1 | TRT01P | AGE"
    options = [
        "--measure",
        "RD",
        "--shrinkage",
        "false",
        "--cuts",
        "{AGE = [65]}",
        "--alpha",
        "0.1",
    ]
    assert main(["table", "rows.csv", formula, "-o", "a.sgr", "--sep", ";", *options]) == 0
    settings = {"measure": "RD", "shrinkage": False, "cuts": {"AGE": [65]}, "alpha": 0.1}
    expected = sgr.subgroup_table(formula, last_seen(), **settings)
    pd.testing.assert_frame_equal(sgr.load("a.sgr").table, expected.table)


@pytest.mark.parametrize(
    ("command", "options", "part"), [("fit", ["--k", "2"], "bPB"), ("analyze", [], "Credibility")]
)
def test_a_file_becomes_a_report(study, command, options, part):
    sgr.datasets.load_calcium().to_csv("calcium.csv", index=False)
    outputs = ["-o", "a.html", "-o", "a.tex", "-o", "a.docx", "-q"]
    assert main([command, "calcium.csv", "y ~ age | CA | bPB", *options, *outputs]) == 0
    assert all(part in (study.parent / name).read_text() for name in ("a.html", "a.tex"))


def test_a_draft_guesses_each_parameters_model(study):
    scores = frame("adeff")
    later = scores.query("AVISITN > 0").drop(columns=["CHG", "BASE"])
    others = [
        later.assign(PARAMCD="RESP", PARAM='Response "A"\n', AVAL=1 * (later["AVAL"] < 24)),
        later.assign(PARAMCD="GRADE", PARAM="Grade", AVAL=(later["AVAL"] // 8).clip(1, 4)),
        later.assign(PARAMCD="FLAT", PARAM="Flat", AVAL=1),
        scores.query("AVISITN == 4").head(5).assign(AVISIT="Unscheduled", AVISITN=99),
    ]
    pd.concat([scores, *others]).to_csv(study / "adeff.csv", index=False)
    (study / "notes.csv").write_text("a,b\n1,2\n")
    plan, entries, text = drafted(study)
    assert (plan["arm"], plan["control"], plan["subjects"]) == (
        "TRT01P",
        "Placebo",
        "study/adsl.csv",
    )
    assert {name: own.get("family", own.get("visit")) for name, own in entries.items()} == {
        "Symptom score, change from baseline, Week 12": "AVISIT",
        'Response "A", Week 12': "binomial",
        "Grade, Week 12": "ordinal",
        "Time to relapse (days)": None,
    }
    assert plan["adverse_events"][0]["population"] == {"SAFFL": "Y"}
    assert "switched off" in text and "notes.csv is not used" in text
    name = "Symptom score, change from baseline, Week 12"
    expected = bundled().tables["Symptom score, change at week 12"].overall["effect"]
    assert sgr.chapter("draft.toml").tables[name].overall["effect"] == pytest.approx(expected)


def test_a_draft_of_files_that_are_not_adam(study):
    (folder := study / "tidy").mkdir()
    subjects = frame("adsl").assign(patient=np.arange(320))
    subjects = subjects.rename(columns={"TRT01P": "allocated to", "SEX": "sex", "AGE": "age"})
    subjects[["patient", "allocated to", "sex", "age"]].to_csv(folder / "patients.csv", index=False)
    visits = frame("adeff").query("DTYPE != DTYPE").merge(subjects)
    visits = visits.rename(columns={"AVISITN": "week", "AVAL": "pain score", "BASE": "baseline"})
    visits[["patient", "week", "pain score", "baseline"]].to_csv(folder / "pain.csv", index=False)
    times = frame("adtte").merge(subjects).eval("status = 1 - CNSR").eval("days = AVAL")
    times[["patient", "days", "status"]].to_csv(folder / "relapse.csv", index=False)
    plan, entries, _ = drafted(folder)
    assert (plan["id"], plan["subgroups"], plan["cuts"]) == (
        "patient",
        ["sex", "age"],
        {"age": [65]},
    )
    models = [entry["model"] for entry in entries.values()]
    assert models == ["Q('pain score') ~ baseline", "Surv(days, status) ~ 1"]
    assert entries["pain score, week 12"]["where"] == {"week": ["4", "8", "12"]}
