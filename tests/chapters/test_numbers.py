import inspect

import joblib
import numpy as np
import pandas as pd
import polars as pl
import pytest
import statsmodels.formula.api as smf
from distributed import Client, LocalCluster
from statsmodels.stats.multitest import multipletests
from studies import FOLDER, ancova, bundled, events, frame, last_seen, plan_of

import subgroupreg as sgr
from subgroupreg.chapters.plan.table_call import TABLE_OPTIONS

ARM = "C(TRT01P, Treatment('Placebo'))"


def test_an_entry_takes_every_option_of_the_table():
    assert set(TABLE_OPTIONS) == set(inspect.signature(sgr.subgroup_table).parameters) - {
        "formula",
        "data",
    }


def test_an_ancova_equals_statsmodels_in_each_subgroup():
    table = sgr.chapter(plan_of(ancova())).tables["score"].table
    for sex, rows in last_seen().groupby("SEX"):
        fit = smf.ols(f"CHG ~ {ARM} + BASE", rows).fit()
        found = table.loc[("SEX", sex), ["effect", "std_err", "n"]].to_numpy(float)
        np.testing.assert_allclose(found, [fit.params.iloc[1], fit.bse.iloc[1], fit.nobs])


@pytest.mark.parametrize(
    ("settings", "options"),
    [
        ({"visit": "AVISIT", "at": "Week 8"}, {"groups": "USUBJID"}),
        ({"groups": "USUBJID"}, {}),
        ({"visit": "AVISIT", "covariance": "ar1", "strata": "REGION1"}, {"groups": "USUBJID"}),
    ],
)
def test_a_table_is_that_of_the_rows_merged_by_hand(settings, options):
    entry = ancova(where={"DTYPE": "", "AVISITN": [4, 8, 12]}, **settings)
    found = sgr.chapter(plan_of(entry, subgroups=["SEX:AGEGR1", "BASE"])).tables["score"]
    rows = frame("adeff").query("DTYPE != DTYPE and AVISITN > 0").merge(frame("adsl"))
    formula = "CHG ~ BASE | TRT01P | SEX:AGEGR1 + BASE"
    expected = sgr.subgroup_table(formula, rows, shrinkage=False, **settings, **options)
    pd.testing.assert_frame_equal(found.table, expected.table)
    pd.testing.assert_frame_equal(found.interactions, expected.interactions)


@pytest.mark.parametrize("model", ["CHG ~ BASE", "AVAL ~ BASE"])
def test_the_baseline_is_no_visit_of_a_mixed_model(model):
    scores = frame("adeff").fillna({"CHG": 0})
    entry = ancova(file=scores, where={"DTYPE": ""}, model=model, visit="AVISIT")
    chapter = sgr.chapter(plan_of(entry))
    expected = bundled().tables["Symptom score, change at week 12"].overall[["effect", "n", "df"]]
    found = chapter.tables["score"].overall[expected.index]
    np.testing.assert_allclose(found.astype(float), expected.astype(float), rtol=1e-6)
    assert "'Baseline' is left out" in str(chapter)


def test_shrinkage_is_there_when_asked_for():
    chapter = sgr.chapter(plan_of(ancova(shrinkage=True, rng=3)))
    rows = last_seen().dropna(subset="CHG")
    expected = sgr.subgroup_table("CHG ~ BASE | TRT01P | SEX + AGEGR1", rows, rng=3)
    pd.testing.assert_frame_equal(chapter.tables["score"].table, expected.table)
    assert "Adjusted p" in chapter.to_html() and "adjusted_pvalue" in chapter.results


def test_a_patient_without_an_outcome_is_a_non_responder_with_their_own_baseline():
    scores = frame("adeff")
    # A row without a value is not "more than -6".
    blank = scores.query("AVISIT == 'Week 12' and DTYPE != DTYPE").index[:9]
    scores.loc[blank, "CHG"] = np.nan
    entry = ancova(file=scores, model="I(CHG > -6) ~ BASE", absent=1)
    chapter = sgr.chapter(plan_of(entry))
    rows = last_seen().set_index("USUBJID")
    rows.loc[scores.loc[blank, "USUBJID"], "CHG"] = np.nan
    rows["BASE"] = scores.groupby("USUBJID")["BASE"].first()
    rows["failed"] = 1 * ~(rows["CHG"] <= -6)
    fit = smf.logit(f"failed ~ {ARM} + BASE", rows).fit(disp=0)
    assert chapter.tables["score"].overall["effect"] == pytest.approx(fit.params.iloc[1])
    imputed = rows["CHG"].isna().groupby(rows["TRT01P"]).sum()
    assert chapter.populations.loc["score", "imputed"].to_dict() == imputed.to_dict()
    assert (chapter.populations["left_out"] == 0).all()


def test_every_patient_is_accounted_for():
    subjects = frame("adsl")
    subjects.loc[:3, "TRT01P"] = ""
    subjects.loc[4:9, "REGION1"] = None
    entry = ancova(where={"AVISIT": "Week 12"}, strata="REGION1", population={"SAFFL": "Y"})
    counts = sgr.chapter(plan_of(entry, subjects=subjects)).populations.loc["score"]
    rows = subjects.query("SAFFL == 'Y'").merge(frame("adeff").query("AVISITN == 12"), how="left")
    analysed = rows["CHG"].notna() & rows["REGION1"].notna() & (rows["TRT01P"] != "")
    expected = {
        "population": 1,
        "analysed": analysed,
        "imputed": analysed & (rows["DTYPE"] == "LOCF"),
        "left_out": ~analysed,
        "no_record": rows["CHG"].isna(),
    }
    expected = pd.DataFrame(expected).groupby(rows["TRT01P"].replace("", "(no arm)")).sum()
    assert counts.to_dict() == expected.to_dict()
    assert expected.loc["Drug"].min() > 0


def test_adverse_events_count_each_patient_once_among_all_the_treated():
    safety = frame("adsl").query("SAFFL == 'Y'")
    records = frame("adae").query("TRTEMFL == 'Y'")
    counts = records.groupby("AEDECOD")["USUBJID"].nunique().sort_values(ascending=False)
    tables = {n: t for n, t in bundled().tables.items() if n.startswith("Adverse")}
    common = counts.index[counts >= 10]
    assert list(tables) == ["Adverse events", *(f"Adverse events: {term}" for term in common)]
    assert records.duplicated().any() and len(common) < len(counts)
    for name, table in tables.items():
        term = name.partition(": ")[2]
        had = safety["USUBJID"].isin(records["USUBJID"][(records["AEDECOD"] == term) | (not term)])
        risks = had[safety["SEX"] == "F"].groupby(safety["TRT01A"]).mean()
        ratio = np.exp(table.table.loc[("SEX", "F"), "effect"])
        assert ratio == pytest.approx(risks["Drug"] / risks["Placebo"])


def test_least_is_reached_by_exactly_so_many_patients():
    count = frame("adae").query("AEDECOD == 'Dizziness'")["USUBJID"].nunique()
    for least, is_there in (count, True), (count + 1, False):
        tables = sgr.chapter(plan_of(adverse_events=events(least=least), subgroups="SEX")).tables
        assert ("AE: Dizziness" in tables) == is_there


def test_events_outside_the_safety_population_warn():
    with pytest.warns(sgr.DataWarning, match="not the 310 of the safety population"):
        sgr.chapter(plan_of(adverse_events=events(by="")))


def test_the_overview_counts_and_corrects_all_the_tests():
    chapter = bundled()
    pvalues = chapter.interactions.stack()
    for name, table in chapter.tables.items():
        assert chapter.interactions.loc[name].tolist() == table.interactions["pvalue"].tolist()
    tests = chapter.results.query("covariate != ''").drop_duplicates(["table", "covariate"])
    expected = multipletests(pvalues, method="fdr_bh")[1]
    np.testing.assert_allclose(tests["interaction_qvalue"], expected)
    small = (pvalues <= 0.05).sum()
    text = " ".join(str(chapter).split())
    assert f"Of 36 interaction tests, {small} have" in text and "about 1.8 would by" in text
    assert f"would be about {1.8 / small:.0%}" in text


def test_tests_of_too_few_patients_or_events_are_left_out_and_named():
    subjects = frame("adsl")
    subjects.loc[:2, "SEX"] = None
    fewest = last_seen().dropna(subset="CHG")["AGEGR1"].value_counts().min()
    had = subjects["USUBJID"].isin(frame("adae").query("AEDECOD == 'Dizziness'")["USUBJID"])
    most = int(had.groupby(subjects["SEX"]).sum().max())
    for extra in 0, 1:
        top = {"least_patients": int(fewest) + extra, "least_events": most + extra}
        plan = plan_of(ancova(), subjects=subjects, adverse_events=events(), **top)
        chapter = sgr.chapter(plan)
        is_tested = chapter.interactions.notna()
        assert is_tested.loc["score"].to_dict() == {"SEX": True, "AGEGR1": not extra}
        assert is_tested.loc["AE: Dizziness", "SEX"] == (not extra)
        assert is_tested.loc["AE: Nausea", "SEX"]
    assert f"compared, for AGEGR1, a subgroup has fewer than {fewest + 1} " in chapter.to_html()
    assert f"no subgroup has {most + 1} events" in set(chapter.results["test_left_out"])


def test_an_endpoint_that_cannot_be_fitted_is_marked_and_the_others_go_on():
    flat = ancova(name="flat", file=frame("adeff").assign(CHG=1.0))
    with pytest.warns(sgr.DataWarning, match="'flat': Not fitted"):
        chapter = sgr.chapter(plan_of(flat, ancova()))
    assert list(chapter.tables) == ["score"] and list(chapter.failed) == ["flat"]
    assert chapter.interactions.loc["flat"].isna().all()
    assert chapter.results.set_index("table").loc["flat", "failure"] == chapter.failed["flat"]
    for text in chapter.to_html(), chapter.to_latex(), str(chapter):
        assert "flat could not be fitted" in text


def test_tidy_files_of_any_kind_are_joined_by_their_identifier():
    numbers = {name: j for j, name in enumerate(frame("adsl")["USUBJID"], 1)}
    subjects = frame("adsl").assign(patient=[f"{j:04}" for j in numbers.values()])
    subjects["dose"] = subjects["TRT01P"].map({"Placebo": 0.0, "Drug": 50.0})
    scores = frame("adeff").assign(patient=lambda rows: rows["USUBJID"].map(numbers))
    scores = pl.from_pandas(scores.drop(columns="USUBJID").sample(frac=1, random_state=0))
    entry = ancova(file=scores, where={"AVISITN": "12", "DTYPE": ""})
    found = sgr.chapter(plan_of(entry, subjects=subjects, id="patient", arm="dose"))
    expected = sgr.chapter(plan_of(ancova()))
    pd.testing.assert_frame_equal(found.tables["score"].table, expected.tables["score"].table)


def test_an_outcome_may_be_among_the_subjects():
    subjects = last_seen()[["USUBJID", "TRT01P", "SEX", "AGEGR1", "CHG", "BASE"]]
    found = sgr.chapter(plan_of({"model": "CHG ~ BASE"}, subjects=subjects))
    expected = sgr.chapter(plan_of(ancova()))
    pd.testing.assert_frame_equal(found.tables["CHG"].table, expected.tables["score"].table)


def test_the_subjects_column_wins_and_a_difference_warns():
    entry = ancova(file=frame("adeff").assign(SEX="F"))
    with pytest.warns(sgr.DataWarning, match="'SEX' differs between the two files"):
        table = sgr.chapter(plan_of(entry)).tables["score"].table
    assert table.loc["SEX"].index.tolist() == ["F", "M"]


def test_an_entry_takes_back_a_setting_from_the_top():
    entries = ancova(name="own"), ancova(name="none", strata=[], subgroups=["SEX"])
    top = {"strata": "REGION1", "subgroups": ["SEX", "AGE"], "cuts": {"AGE": [70]}}
    tables = sgr.chapter(plan_of(*entries, **top)).tables
    assert ["REGION1" in table.notes[0] for table in tables.values()] == [True, False]
    assert ("AGE", ">= 70") in tables["own"].table.index


def test_a_saved_chapter_writes_the_same_document(tmp_path):
    bundled().save(tmp_path / "chapter.sgr")
    again = sgr.load(tmp_path / "chapter.sgr")
    assert again.to_html() == bundled().to_html() and again.to_csv() == bundled().to_csv()


def test_workers_give_the_same_numbers():
    plan = FOLDER / "plan.toml"
    assert sgr.chapter(plan, n_jobs=2).to_csv() == bundled().to_csv()
    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with (
        LocalCluster(n_workers=2, processes=False, protocol="tcp", **options) as cluster,
        Client(cluster),
    ):
        with joblib.parallel_config(backend="dask"):
            assert sgr.chapter(plan).to_csv() == bundled().to_csv()
        assert sum(worker.state.executed_count for worker in cluster.workers.values()) > 2


def test_dropout_is_made_up_for_in_the_whole_population():
    """Those without a row have their baseline on their other rows."""
    found = sgr.chapter(plan_of(ancova() | {"dropout": "weight"})).tables["score"]
    scores = frame("adeff").merge(frame("adsl"), on="USUBJID")
    everyone = scores.drop_duplicates("USUBJID").drop(columns="CHG")
    everyone = everyone.merge(last_seen()[["USUBJID", "CHG"]], how="left")
    subgroups = " + ".join(found.interactions.index)
    expected = sgr.subgroup_table(
        f"CHG ~ BASE | TRT01P | {subgroups}", everyone, dropout="weight", shrinkage=False
    )
    assert found.overall["effect"] == pytest.approx(expected.overall["effect"])
    assert "weighted to stand for" in " ".join(found.notes)


def test_a_cohorts_tables_name_their_target_and_assumption(tmp_path):
    study = sgr.chapter(plan_of(ancova() | {"randomized": False, "target": "treated"}))
    assert study.results["level"][0] == "The treated"
    study.to_html(tmp_path / "chapter.html")
    assert "assumes no unmeasured confounding" in (tmp_path / "chapter.html").read_text()


def counts():
    generator = np.random.default_rng(0)
    days = generator.integers(30, 400, len(subjects := frame("adsl")))
    return subjects.assign(days=days, n=generator.poisson(days / 100))


def test_an_exposure_may_be_logged_and_its_rate_is_called_a_rate(tmp_path):
    entry = {"name": "n", "model": "n ~ 1", "family": "poisson", "offset": "log(days)"}
    study = sgr.chapter(plan_of(entry, subjects=(data := counts())))
    totals = data.groupby("TRT01P")[["n", "days"]].sum()
    rates = totals["n"] / totals["days"]
    overall = study.tables["n"].overall
    assert overall["effect"] == pytest.approx(np.log(rates["Drug"] / rates["Placebo"]))
    assert overall["mean_control"] == pytest.approx(rates["Placebo"])
    study.to_html(tmp_path / "chapter.html")
    page = (tmp_path / "chapter.html").read_text()
    assert ">Rate<" in page and "(SD)" not in page and "Arms: TRT01P" in page


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ({"model": "n ~ 1", "offset": "log(days)", "absent": 0}, "no exposure"),
        ({"model": "I(1 + (n > 2)) ~ 1", "absent": 0}, "no value of the outcome"),
        ({"model": "days ~ 1", "offset": "log(n)"}, "above zero"),
    ],
)
def test_an_outcome_is_not_made_up_out_of_nothing(entry, message):
    with pytest.raises(sgr.PlanError, match=message):
        sgr.chapter(plan_of(entry, subjects=counts()))


def test_a_text_that_no_row_has_gets_a_warning():
    entry = {"model": "I(REGION1.isin(['Asia', 'europe'])) ~ 1"}
    with pytest.warns(sgr.DataWarning, match="No row has REGION1 = 'europe'.*'Europe'"):
        sgr.chapter(plan_of(entry))


def test_terms_that_differ_by_case_get_a_warning():
    rows = frame("adae")
    rows.loc[::3, "AEDECOD"] = rows["AEDECOD"].str.upper()
    with pytest.warns(sgr.DataWarning, match="differ only by case or spaces"):
        sgr.chapter(plan_of(adverse_events=events(file=rows, least=40, population={"SAFFL": "Y"})))


def test_adverse_events_take_only_a_measure_that_suits_them():
    safety = events(least=400, population={"SAFFL": "Y"})
    for top, scale in ("HR", "log odds ratio"), (["MD", "RR"], "log risk ratio"):
        study = sgr.chapter(plan_of(adverse_events=safety, measure=top))
        assert set(study.results["measure"]) == {scale}


def test_a_plan_can_say_that_na_is_a_level(tmp_path):
    data = counts().replace({"REGION1": {"Americas": "NA", "Europe": "EU", "Asia": "APAC"}})
    data.to_csv(path := tmp_path / "adsl.csv", index=False)
    plan = plan_of({"model": "days ~ 1"}, subjects=path, subgroups=["REGION1"])
    with pytest.warns(sgr.DataWarning, match="North America"):
        assert "North America" in " ".join(str(sgr.chapter(plan)).split())
    levels = sgr.chapter(plan | {"missing_codes": {"REGION1": []}}).results["level"]
    assert set(levels[1:]) == {"NA", "EU", "APAC"}


def test_a_table_of_restricted_means_shows_each_arms():
    entry = {"file": frame("adtte"), "model": "Surv(AVAL, censored=CNSR) ~ 1", "measure": "RMST"}
    table = sgr.chapter(plan_of(entry | {"name": "time", "horizon": 170})).tables["time"]
    # Nobody is censored before day 180.
    times = frame("adtte").merge(frame("adsl")).query("TRT01P == 'Placebo'")["AVAL"]
    assert table.overall["mean_control"] == pytest.approx(times.clip(upper=170).mean())
    assert "median" not in str(table)
