"""The mixed model for repeated measures, against R's mmrm 0.3.18 with emmeans.

R was run with optimizer="BFGS" and reltol=1e-16, since its default stops up to 2e-4 short. Each
reference has the effect, its error, Kenward and Roger's linear one, the degrees of freedom, and
the least-squares means of the control and the treated.
"""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import optimize, stats
from scipy.special import expit
from trials import outside_data

import subgroupreg as sgr

BTHEB = {
    "unstructured": [-1.0546478, 2.1273896, 2.1489458, 67.7080805, 13.0762730, 12.0216251],
    "toeplitz": [-1.0546889, 2.1608361, 2.1722107, 191.6055109, 13.0303479, 11.9756591],
    "ar1": [-2.3970759, 2.3128613, 2.3165152, 209.6883011, 13.2997204, 10.9026445],
    "exchangeable": [-0.9206393, 2.1433592, 2.1450510, 208.7742386, 12.9796639, 12.0590246],
}
BTHEB_ON_DRUGS = {
    "unstructured": [1.8434976, 3.6499587, 3.7191242, 22.0313682, 12.4081641, 14.2516617],
    "toeplitz": [2.1583105, 3.5913142, 3.6148338, 73.7341627, 12.2262543, 14.3845649],
    "ar1": [1.8946573, 3.7871548, 3.7990770, 81.4216240, 11.0526101, 12.9472674],
    "exchangeable": [2.3645485, 3.5890028, 3.5938669, 75.6831544, 11.9484668, 14.3130153],
}
ANTIDEPRESSANT = {
    "unstructured": [-2.8018336, 1.1140314, 1.1162845, 150.1017650, -4.8220557, -7.6238893],
    "toeplitz": [-2.7274789, 0.9628353, 0.9645521, 359.1189875, -4.9800603, -7.7075392],
    "ar1": [-2.6884689, 0.9708352, 0.9711390, 380.8008794, -4.9945866, -7.6830555],
    "exchangeable": [-2.8382111, 0.9539164, 0.9540792, 362.4454848, -5.0093881, -7.8475992],
}
ANTIDEPRESSANT_MEN = {
    "unstructured": [-3.8837999, 1.6331110, 1.6427701, 53.6262427, -3.9926684, -7.8764683],
    "toeplitz": [-3.6556449, 1.4786733, 1.4848539, 140.9440362, -4.1648070, -7.8204519],
    "ar1": [-3.4284802, 1.4998232, 1.5011195, 151.9244481, -4.3277576, -7.7562378],
    "exchangeable": [-3.7862346, 1.4687936, 1.4695952, 142.7774979, -4.0854268, -7.8716614],
}
PILOT_BY_SITE = [
    [-0.8379832, 1.0634599, 1.0663538, 169.3262519, 2.5181442, 1.6801610],
    [-0.6824536, 1.0138967, 1.0161852, 167.2307807, 2.5181442, 1.8356906],
]
BLUES = sgr.datasets.load_btheb()
FORMULA = "bdi ~ bdi_pre | treat | drug"
VISITS = {"groups": "id", "visit": "month"}


def both_errors(formula, data, **options):
    return [
        sgr.subgroup_table(formula, data, shrinkage=False, df_method=method, **options)
        for method in ("satterthwaite", "kenward-roger")
    ]


def assert_as_in_r(plain, adjusted, expected):
    found = [plain["effect"], plain["std_err"], adjusted["std_err"], plain["df"]]
    found += [plain["lsmean_control"], plain["lsmean_treated"]]
    np.testing.assert_allclose(found, expected, rtol=1e-6, atol=2e-6)
    upper = expected[0] + stats.t.ppf(0.975, expected[3]) * expected[2]
    assert adjusted["upper"] == pytest.approx(upper, abs=1e-5)


@pytest.mark.parametrize("covariance", BTHEB)
def test_a_trial_with_dropout_agrees_with_r(covariance):
    tables = both_errors(FORMULA, BLUES, covariance=covariance, **VISITS)
    assert_as_in_r(*(each.overall for each in tables), BTHEB[covariance])
    assert_as_in_r(*(each.table.loc["drug", "1"] for each in tables), BTHEB_ON_DRUGS[covariance])
    rows = tables[0].table
    q = rows["effect"].diff().iloc[1] ** 2 / (rows["std_err"] ** 2).sum()
    assert tables[0].interactions.loc["drug", "pvalue"] == pytest.approx(stats.chi2.sf(q, 1))


@pytest.mark.parametrize("covariance", ANTIDEPRESSANT)
def test_baseline_by_visit_agrees_with_r(covariance):
    data = pd.read_csv(outside_data("antidepressant.csv"))
    formula = "CHANGE ~ BASVAL*VISIT | THERAPY | GENDER"
    tables = both_errors(formula, data, groups="PATIENT", visit="VISIT", covariance=covariance)
    assert_as_in_r(*(each.overall for each in tables), ANTIDEPRESSANT[covariance])
    men = (each.table.loc["GENDER", "M"] for each in tables)
    assert_as_in_r(*men, ANTIDEPRESSANT_MEN[covariance])


def test_three_arms_in_strata_with_visits_as_text_agree_with_r():
    data = pd.read_csv(outside_data("pilot/adadas.csv"))
    data = data[(data["ANL01FL"] == "Y") & data["DTYPE"].isna()]
    options = {"groups": "USUBJID", "visit": "AVISIT", "strata": "SITEGR1"}
    tables = both_errors("CHG ~ BASE | TRTP | SEX", data, **options)
    for arm, expected in enumerate(PILOT_BY_SITE):
        assert_as_in_r(*(each.overall.iloc[arm] for each in tables), expected)


def test_without_dropout_a_visit_is_its_own_regression():
    complete = BLUES[BLUES.groupby("id")["bdi"].transform("count") == 4]
    formula = "bdi ~ bdi_pre*month | treat | drug"
    table = sgr.subgroup_table(formula, complete, at=4, **VISITS)
    visit = complete[complete["month"] == 4]
    alone = sgr.subgroup_table("bdi ~ bdi_pre | treat | drug", visit, measure="MD")
    columns = ["effect", "lower", "upper", "mean_treated", "sd_control"]
    np.testing.assert_allclose(table.table[columns], alone.table[columns], rtol=1e-6)
    searched = sgr.analyze(formula, complete, at=4, **VISITS).by_covariate
    np.testing.assert_allclose(searched["mean_treated"], alone.table["mean_treated"])


def test_a_small_subgroup_falls_back_and_says_so():
    complete = BLUES[BLUES.groupby("id")["bdi"].transform("count") == 4]
    few = complete.drop_duplicates("id").groupby("treat").head(2)["id"]
    data = BLUES.assign(kind=np.where(BLUES["id"].isin(few), "rare", "usual"))
    table = sgr.subgroup_table("bdi ~ 1 | treat | kind", data, shrinkage=False, **VISITS)
    rare = table.table.loc["kind", "rare"]
    assert table.table.loc[("kind", "usual"), "covariance"] == "unstructured"
    assert rare["covariance"] in ("toeplitz", "ar1", "exchangeable")
    asked = sgr.subgroup_table(
        "bdi ~ 1 | treat | kind", data, shrinkage=False, covariance=rare["covariance"], **VISITS
    )
    assert asked.table.loc[("kind", "rare"), "upper"] == rare["upper"]
    assert "rare [" in table.to_html() and "could not be fitted" in table.notes[0]


def leaving_after_a_bad_visit(patients=1500):
    """Simulated, with no effect. Sex predicts the outcome, and so who leaves."""
    generator = np.random.default_rng(0)
    data = pd.DataFrame({"t": np.arange(patients) % 2, "sex": generator.integers(2, size=patients)})
    y = generator.multivariate_normal(np.zeros(4), 9 * (0.7 + 0.3 * np.eye(4)), patients)
    y += 3 * data[["sex"]].to_numpy()
    leaves = np.where(data[["t"]], expit(0.6 * y[:, :3] - 2.5), 0.05)
    stays = (generator.random((patients, 3)) > leaves).cumprod(axis=1) > 0
    long = data.loc[data.index.repeat(4)].reset_index(names="id")
    long = long.assign(visit=list("abcd") * patients, y=y.ravel())
    return long[np.column_stack([np.ones(patients, bool), stays]).ravel()]


def test_groups_alone_is_the_mixed_model_under_dropout():
    data = leaving_after_a_bad_visit(300)
    data["time"] = data.groupby("id").cumcount()
    for random in ("1", "1 + time"):
        formula = "y ~ time | t | sex"
        table = sgr.subgroup_table(formula, data, groups="id", re_formula=random, shrinkage=False)
        own = data[data["sex"] == 1]
        mixed = smf.mixedlm("y ~ time + t", own, groups="id", re_formula=random).fit(
            method="powell"
        )
        row = table.table.loc["sex", "1"]
        assert row["effect"] == pytest.approx(mixed.params["t"], abs=2e-3)
        assert row["std_err"] == pytest.approx(mixed.bse["t"], rel=0.1)


def test_dropout_makes_no_effect_and_no_subgroup():
    data = leaving_after_a_bad_visit()
    seen = data[data["visit"] == "d"].groupby("t")["y"].mean()
    assert seen[1] - seen[0] < -1
    for options in ({"visit": "visit"}, {}):
        report = sgr.analyze("y ~ visit | t | sex", data, groups="id", **options)
        table = sgr.subgroup_table("y ~ visit | t | sex", data, groups="id", **options)
        assert min(report.pvalue, table.pvalue) > 0.05
        for rows in (report.by_covariate, table.table):
            assert (rows[["effect", "shrunken"]].abs() < 0.6).all(axis=None)


def test_other_families_say_what_they_assume():
    data = leaving_after_a_bad_visit(400)
    with pytest.warns(sgr.DataWarning, match="unrelated to a patient's earlier outcomes, but"):
        sgr.subgroup_table("I(y > 2) ~ visit | t | sex", data, groups="id", shrinkage=False)


def test_an_analysis_at_a_visit_has_the_plans_estimate_and_is_saved(tmp_path):
    report = sgr.analyze(FORMULA, BLUES, **VISITS)
    assert report.unadjusted["effect"] == pytest.approx(BTHEB["unstructured"][0], abs=1e-6)
    report.save(tmp_path / "a.sgr")
    again = sgr.load(tmp_path / "a.sgr")
    assert again.to_html() == report.to_html() and "at month 8" in str(again)
    with pytest.raises(sgr.OptionError, match="visit="):
        again.confirm(BLUES)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"at": 7}, "not among the visits"),
        ({"groups": None}, "needs groups="),
        ({"visit": None, "at": 8}, "at= needs visit="),
        ({"visit": None, "covariance": "ar1"}, "covariance= needs visit="),
        ({"weights": "bdi_pre"}, "weights="),
        ({"cluster": "bdi_pre"}, "cluster="),
        ({"family": "poisson"}, "normal errors"),
        ({"measure": "SMD"}, "difference in means"),
    ],
)
def test_what_a_visit_cannot_take_is_refused(options, cause):
    with pytest.raises(sgr.OptionError, match=cause):
        sgr.subgroup_table(FORMULA, BLUES, **VISITS | options)


def test_rows_of_baseline_and_repeated_rows_are_refused():
    baseline = BLUES.drop_duplicates("id").assign(month=0, bdi=0.0)
    for further, cause in ((baseline, "same for everyone"), (BLUES.head(1), "repeats")):
        with pytest.raises(sgr.DataError, match=cause):
            sgr.subgroup_table(FORMULA, pd.concat([BLUES, further]), **VISITS)


def test_a_visit_that_a_subgroup_missed_still_counts_as_a_lag():
    kept = BLUES[(BLUES["drug"] != BLUES["drug"].iloc[0]) | (BLUES["month"] != 6)].dropna()
    table = sgr.subgroup_table(FORMULA, kept, shrinkage=False, covariance="ar1", at=8, **VISITS)
    own = kept[kept["drug"] == BLUES["drug"].iloc[0]]
    x = smf.ols("bdi ~ 0 + C(month) + C(month):treat + bdi_pre", own).exog
    y = own["bdi"].to_numpy()
    visit = np.searchsorted([2, 4, 6, 8], own["month"])
    is_same = np.equal.outer(own["id"].to_numpy(), own["id"].to_numpy())

    def generalised(rho):
        inverse = np.linalg.inv(is_same * rho ** np.abs(np.subtract.outer(visit, visit)))
        information = x.T @ inverse @ x
        coefs = np.linalg.solve(information, x.T @ inverse @ y)
        squares = (y - x @ coefs) @ inverse @ (y - x @ coefs)
        volumes = np.linalg.slogdet(information)[1] - np.linalg.slogdet(inverse)[1]
        return (len(y) - x.shape[1]) * np.log(squares) + volumes, coefs

    best = optimize.minimize_scalar(lambda rho: generalised(rho)[0], bounds=(0, 0.99))
    found = table.table.loc[table.table["n"] == own["id"].nunique(), "effect"].item()
    assert found == pytest.approx(generalised(best.x)[1][-2], abs=1e-3)
