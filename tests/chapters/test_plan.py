import pandas as pd
import pytest
from studies import FOLDER, ancova, events, frame, plan_of

import subgroupreg as sgr
from subgroupreg.chapters.plan.table_call import TableCall


def slips(plan):
    with pytest.raises(sgr.PlanError) as caught:
        sgr.chapter(plan)
    return str(caught.value)


def test_every_slip_is_named_at_once_and_nothing_is_fitted(monkeypatch):
    monkeypatch.setattr(TableCall, "__call__", lambda *_: pytest.fail("a table was fitted"))
    stranger = pd.concat([frame("adae"), pd.DataFrame({"USUBJID": ["SIM-999"]})])
    plan = plan_of(
        ancova(name="fine"),
        ancova(name="a", mesure="RR", where={"AVISIT": "Week12"}),
        ancova(name="b", where={"DTYPE": ""}, measure="XY", covariance="banded"),
        ancova(name="c", where={"DTYPE": ""}, visit="AVISIT", at="Week 9", model="CHG ~ BASEL"),
        ancova(name="d", where={"AVISIT": "Week 4", "DTYPE": "LOCF"}),
        ancova(name="e", file=str(FOLDER / "adef.csv")),
        ancova(name="f", control="Sham", cuts={"SEX": [1], "WEIGHT": [2]}),
        adverse_events=events(file=stranger, by="TERM"),
        titel="A study",
    )
    text = slips(plan)
    for part in (
        "no key 'titel' here. Did you mean 'title'?",
        "'a': There is no key 'mesure' here. Did you mean 'measure'?",
        "'a': No row has AVISIT = Week12. Did you mean 'Week 12'? There are: 'Baseline', ",
        "'b': The filter leaves several rows for one patient",
        "AVISIT ('Baseline', 'Week 4', 'Week 8', 'Week 12')",
        "'b': measure='XY' is not one of",
        "'b': covariance='banded' is not one of",
        "'c': at = 'Week 9' is not among the visits",
        "no column 'BASEL'. Did you mean 'BASE'?",
        "'d': No row has DTYPE = LOCF where AVISIT = Week 4. There are: ''.",
        "Did you mean 'adeff.csv'?",
        "control = 'Sham' is no arm of 'TRT01P'. There are: 'Drug', 'Placebo'.",
        "cuts names 'SEX', which does not hold numbers",
        "cuts names 'WEIGHT', which is no subgroup",
        "USUBJID 'SIM-999', not among the subjects",
        "no column 'TERM'",
    ):
        assert part in text
    assert "'fine'" not in text


def test_a_slip_at_the_top_is_named_once():
    text = slips(plan_of(ancova(name="a"), ancova(name="b"), population={"ITTFL": "Yes"}))
    assert "a slip" in text and "endpoint 'a', endpoint 'b': No row has ITTFL = Yes" in text


@pytest.mark.parametrize(
    ("plan", "part"),
    [
        (plan_of(), r"no \[\[endpoint\]\]"),
        (plan_of(ancova(), ancova()), "Several are called 'score'"),
        (plan_of(ancova(model="")), "It needs model"),
        (plan_of(ancova(model="CHG ~ BASE | TRT01P")), "keys of their own"),
        (plan_of(ancova(where="AVISITN == 12")), "where takes a table"),
        (plan_of(ancova(subgroups="TRT01P")), "The arm cannot be a subgroup"),
        (plan_of(ancova(title="x")), "belongs at the top"),
        (plan_of(ancova(columns=["efect"])), "Did you mean 'effect'"),
        (plan_of(ancova(model="I(CHG < 0) ~ 1", absent=2)), "no value of the outcome"),
        (plan_of(ancova(model="Surv(AVAL, BASE > 30) ~ 1", absent=0)), "has two"),
        (plan_of(ancova(absent=0, visit="AVISIT")), "absent is for one row a patient"),
        (
            plan_of(ancova(where={"AVISIT": "Week 12", "SAFFL": "N"}), population={"SAFFL": "Y"}),
            "is of the population",
        ),
        (plan_of(ancova(), population={"TRT01P": "Drug"}), "2 to 12 arms"),
        (
            plan_of(ancova(), subjects=frame("adsl").iloc[[0, *range(320)]]),
            "several rows for USUBJID 'SIM-001'",
        ),
        (plan_of(ancova(), subjects=3), "not int"),
        (plan_of(adverse_events=events(subgroups=["AEDECOD"])), "no column 'AEDECOD'"),
        (plan_of(adverse_events=events(visit="AVISIT")), "no key 'visit'"),
    ],
)
def test_a_slip_names_its_cause(plan, part):
    with pytest.raises(sgr.PlanError, match=part):
        sgr.chapter(plan)


def test_a_listed_value_that_no_row_has_warns():
    entry = ancova(where={"AVISIT": ["Week 12", "Week12"], "DTYPE": ""})
    with pytest.warns(sgr.DataWarning, match="No row has AVISIT = 'Week12'"):
        sgr.chapter(plan_of(entry))


def test_a_file_that_is_no_toml_says_where(tmp_path):
    (tmp_path / "plan.toml").write_text('title = "A"\narm = TRT01P\n')
    assert "line 2" in slips(tmp_path / "plan.toml")


@pytest.mark.parametrize(
    "term",
    [
        "I(open('{path}', 'w') and BASE)",
        "I(__import__('pathlib').Path('{path}').touch() or BASE)",
        "BASE.to_csv('{path}')",
        "np.savetxt('{path}', BASE)",
        "I([open('{path}', 'w') for _ in [1]] and BASE)",
        "C(BASE, lambda: open('{path}', 'w'))",
        "I(BASE + 9**9**9**9)",
        "I(BASE * ('a' * 10**12))",
        "np.log(BASE, BASE)",
        "I(BASE.isin(open('{path}', 'w')))",
    ],
)
def test_a_plan_runs_no_code(term, tmp_path):
    term = term.format(path=(path := tmp_path / "touched").as_posix())
    for settings in (
        {"model": f"CHG ~ {term}"},
        {"model": f"{term} ~ 1", "absent": 0},
        {"subgroups": [term]},
        {"groups": "USUBJID", "re_formula": term},
    ):
        assert "A plan runs no code" in slips(plan_of(ancova(**settings)))
    assert not path.exists()


def test_a_term_that_is_subtracted_again_is_not_run(tmp_path):
    term = f"open('{(tmp_path / 'touched').as_posix()}', 'w')"
    assert sgr.chapter(plan_of(ancova(model=f"CHG + {term} - {term} ~ 1", absent=0))).tables
    assert not list(tmp_path.iterdir())


def test_usual_terms_are_allowed_and_see_none_of_the_callers_names():
    def center(values):
        pytest.fail("the caller's function was run")

    model = "I(100 * CHG / BASE) ~ center(BASE) + I(BASE**2) + np.log(Q('BMIBL')) + C(REGION1)"
    entry = ancova(model=model, subgroups=["SEX", "I(AGEGR1.isin(['<65']) & (BMIBL > 30))"])
    assert list(sgr.chapter(plan_of(entry)).tables) == ["score"]
