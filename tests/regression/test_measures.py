"""The planned measures, against R's metafor and survival, statsmodels, and slow twins."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import optimize, stats
from statsmodels.stats.meta_analysis import combine_effects, effectsize_smd
from trials import outside_data

import subgroupreg as sgr
from subgroupreg.regression.planned.homogeneity import welch_pvalue

INDO = sgr.datasets.load_indo_rct()
INDO["t"] = 1 * (INDO["rx"] == "indomethacin")
GBSG = sgr.datasets.load_gbsg()
Z = stats.norm.isf(0.025)
COLUMNS = ["effect", "std_err", "lower", "upper"]
# metafor's rma.mh(add=0) over the sites, in everyone and in the men.
MANTEL_HAENSZEL = {
    "RD": [
        [-0.074970247, 0.026937041, -0.127765878, -0.022174616],
        [-0.038912330, 0.059400388, -0.155334952, 0.077510291],
    ],
    "RR": [
        [-0.593474672, 0.220776963, -1.026189568, -0.160759775],
        [-0.305835267, 0.466476903, -1.220113197, 0.608442663],
    ],
    "OR": [
        [-0.694459782, 0.255286561, -1.194812247, -0.194107318],
        [-0.355360295, 0.541899447, -1.417463694, 0.706743104],
    ],
}


def plain(formula, data, **options):
    return sgr.subgroup_table(formula, data, shrinkage=False, **options)


def numbers(row):
    return row[COLUMNS].to_numpy(float)


def counted(**levels):
    """From each level's events and patients, of the treated and then of the controls."""
    cells = [
        pd.DataFrame({"y": 1 * (np.arange(n) < events), "t": t, "g": level})
        for level, counts in levels.items()
        for t, (events, n) in zip((1, 0), np.reshape(counts, (2, 2)), strict=True)
    ]
    data = pd.concat(cells, ignore_index=True)
    return data.assign(site=data.index % 2)


def score_squared(counts, measure, effect):
    """Miettinen and Nurminen's statistic, with the likeliest risks found by search."""
    x1, n1, x0, n0 = counts
    slope, shift = (1, effect) if measure == "RD" else (np.exp(effect), 0)

    def deviance(p):
        return -stats.binom.logpmf([x1, x0], [n1, n0], [slope * p + shift, p]).sum()

    bounds = max(0, -shift), min(1, (1 - shift) / slope)
    p0 = optimize.minimize_scalar(deviance, bounds=bounds, options={"xatol": 1e-13}).x
    p1 = slope * p0 + shift
    variance = p1 * (1 - p1) / n1 + slope**2 * p0 * (1 - p0) / n0
    return (x1 / n1 - slope * x0 / n0 - shift) ** 2 / variance * (n1 + n0 - 1) / (n1 + n0)


@pytest.mark.parametrize("measure", MANTEL_HAENSZEL)
def test_mantel_haenszel_agrees_with_r(measure):
    table = plain("outcome ~ 1 | t | gender", INDO, measure=measure, method="cmh", strata="site")
    found = [numbers(table.overall), numbers(table.table.loc["gender", "male"])]
    np.testing.assert_allclose(found, MANTEL_HAENSZEL[measure], atol=1e-8)
    q = combine_effects(table.table["effect"], table.table["std_err"] ** 2).test_homogeneity()
    assert table.interactions.loc["gender", "pvalue"] == pytest.approx(q.pvalue)


@pytest.mark.parametrize("measure", ["RD", "RR"])
def test_unadjusted_limits_invert_the_score_test(measure):
    levels = {"a": (12, 40, 5, 30), "b": (0, 10, 1, 100), "c": (7, 20, 0, 25), "d": (9, 9, 3, 12)}
    rows = plain("y ~ 1 | t | g", counted(**levels), measure=measure).table.loc["g"]
    for level, counts in levels.items():
        row = rows.loc[level]
        for limit in filter(np.isfinite, (row["lower"], row["upper"])):
            assert score_squared(counts, measure, limit) == pytest.approx(Z**2, rel=1e-5)
        assert np.sign(row["effect"]) == np.sign(counts[0] / counts[1] - counts[2] / counts[3])
    table = sm.stats.Table2x2([[12, 28], [5, 25]])
    expected = [table.log_riskratio, table.log_riskratio_se]
    if measure == "RD":
        expected = [0.3 - 1 / 6, np.sqrt(0.3 * 0.7 / 40 + 5 / 36 / 30)]
    np.testing.assert_allclose(numbers(rows.loc["a"])[:2], expected)


def test_the_limits_of_newcombes_examples():
    """Newcombe (1998), table II, method 6."""
    data = counted(a=(56, 70, 48, 80), b=(0, 10, 0, 20), c=(5, 56, 0, 29))
    rows = plain("y ~ 1 | t | g", data, measure="RD").table
    expected = [[0.0528, 0.3382], [-0.1658, 0.2844], [-0.0326, 0.1933]]
    np.testing.assert_allclose(rows[["lower", "upper"]], expected, atol=1e-4)


@pytest.mark.parametrize("measure", ["RD", "RR"])
def test_standardised_risks_have_the_variance_of_ye(measure):
    women = INDO[INDO["gender"] == "female"]
    fit = smf.logit("outcome ~ t + risk + age", women).fit(disp=0)
    mu = [fit.predict(women.assign(t=t)) for t in (0, 1)]
    y = women["outcome"]
    cov = np.zeros((2, 2))
    for a, b in np.ndindex(2, 2):
        cov[a, b] = y[women["t"] == a].cov(mu[b]) + y[women["t"] == b].cov(mu[a]) - mu[a].cov(mu[b])
        cov[a, b] += (a == b) * (y - mu[a])[women["t"] == a].var() / (women["t"] == a).mean()
    risks = np.mean(mu, axis=1)
    effect = np.diff(risks if measure == "RD" else np.log(risks))[0]
    slopes = np.array([-1, 1]) / (1 if measure == "RD" else risks)
    error = np.sqrt(slopes @ cov @ slopes / len(y))
    formula = "outcome ~ risk + age | t | gender"
    row = plain(formula, INDO, measure=measure).table.loc["gender", "female"]
    np.testing.assert_allclose(
        numbers(row), [effect, error, effect - Z * error, effect + Z * error]
    )


def test_welchs_test_agrees_with_statsmodels():
    groups = [own for _, own in GBSG.groupby("grade")["age"]]
    means, errors, df = np.array([(own.mean(), own.sem(), len(own) - 1) for own in groups]).T
    assert welch_pvalue(means, errors, df) == pytest.approx(sm.stats.anova_oneway(groups).pvalue)


def test_weighted_risks_have_the_sandwich_of_least_squares():
    data = INDO.assign(w=1 + INDO["age"] % 3)
    table = plain("outcome ~ 1 | t | gender", data, measure="RD", weights="w")
    fit = smf.wls("outcome ~ t", data, weights=data["w"]).fit(cov_type="HC2")
    assert table.overall["effect"] == pytest.approx(fit.params["t"])
    assert table.overall["std_err"] == pytest.approx(fit.bse["t"], rel=2e-3)
    # For two rows, Welch's test is his t test.
    rows = table.table
    variances = rows["std_err"].to_numpy() ** 2
    critical = (rows["upper"] - rows["effect"]) / rows["std_err"]
    df = [optimize.brentq(lambda v, c=c: stats.t.isf(0.025, v) - c, 1, 1e5) for c in critical]
    t = abs(rows["effect"].diff().iloc[1]) / np.sqrt(variances.sum())
    expected = 2 * stats.t.sf(t, variances.sum() ** 2 / np.sum(variances**2 / df))
    assert table.interactions.loc["gender", "pvalue"] == pytest.approx(expected)


def test_restricted_means_and_medians_agree_with_r():
    """survfit(conf.type="log-log") with rmean=1800, before the menopause."""
    table = plain("Surv(rfstime, status) ~ 1 | hormon | meno", GBSG, measure="RMST", horizon=1800)
    row = table.table.loc["meno", "0"]
    effect = 1411.689508 - 1268.978596
    error = np.hypot(42.81433785, 78.10296458)
    expected = [effect, error, effect - Z * error, effect + Z * error]
    np.testing.assert_allclose(numbers(row), expected, atol=2e-6)
    medians = table.overall.filter(like="median").to_numpy(float)
    np.testing.assert_array_equal(medians, [2018, 1528, 1918, 1280, np.nan, 1814])


def test_a_restricted_mean_without_events_has_room_for_some():
    data = GBSG.assign(spared=(GBSG["status"] == 0) & (GBSG["rfstime"] > 2000))
    table = plain("Surv(rfstime, status) ~ 1 | hormon | spared", data, measure="RMST", horizon=1800)
    row = table.table.loc["spared", "True"]
    risks = Z**2 / (row[["n_treated", "n_control"]].to_numpy(float) + Z**2)
    np.testing.assert_allclose([-row["lower"], row["upper"]], 1800 * risks)


def test_hedges_g_agrees_with_statsmodels():
    row = plain("age ~ 1 | hormon | meno", GBSG, measure="SMD").table.loc["meno", "1"]
    arms = GBSG[GBSG["meno"] == 1].groupby("hormon")["age"].agg(["mean", "std", "count"])
    g, variance = effectsize_smd(*arms.loc[1], *arms.loc[0])
    error = np.sqrt(variance)
    np.testing.assert_allclose(numbers(row), [g, error, g - Z * error, g + Z * error])
    assert row["difference"] == pytest.approx(arms["mean"].diff().iloc[1])
    assert row["sd_control"] == pytest.approx(arms.loc[0, "std"])


PLANS = [{}, *({"measure": measure} for measure in ("OR", "RR", "RD"))]
PLANS += [{"measure": m, "method": "cmh", "strata": "site"} for m in ("OR", "RR", "RD")]
PLANS += [{"measure": "RR", "strata": "site"}]


@pytest.mark.parametrize("options", PLANS, ids=str)
def test_rare_events_point_the_right_way_and_hide_no_interaction(options):
    levels = {
        "a": (60, 200, 10, 200),
        "b": (0, 6, 1, 100),
        "c": (0, 80, 16, 80),
        "d": (0, 20, 0, 20),
    }
    table = plain("y ~ 1 | t | g", counted(**levels), **options)
    rows = table.table.loc["g"]
    assert (rows.loc[["b", "c"], "effect"] < 0).all()
    assert rows.loc["c", "upper"] < 0 < rows.loc["b", "upper"]
    assert rows.loc["d", "difference_lower"] < -0.1 < 0.1 < rows.loc["d", "difference_upper"]
    assert not options or rows.loc["d", "lower"] < 0 < rows.loc["d", "upper"]
    assert table.interactions.loc["g", "pvalue"] < 1e-6


def test_the_score_test_of_an_empty_cell_has_a_slow_twin():
    levels = {"a": (8, 40, 5, 30), "b": (0, 30, 6, 35)}
    table = plain("y ~ 1 | t | g", counted(**levels), measure="RR")
    least = optimize.minimize_scalar(
        lambda effect: sum(score_squared(c, "RR", effect) for c in levels.values()), bounds=(-3, 3)
    )
    assert table.interactions.loc["g", "pvalue"] == pytest.approx(
        stats.chi2.sf(least.fun, 1), rel=1e-5
    )


def test_satos_limit_for_an_odds_ratio_without_events():
    data = counted(a=(0, 100, 10, 100), b=(5, 20, 5, 20)).assign(one=lambda d: d["g"])
    table = plain("y ~ 1 | t | g", data, method="cmh", strata="one")
    assert np.exp(table.table.loc[("g", "a"), "upper"]) == pytest.approx(Z**2 * 91 / 1000)


@pytest.mark.parametrize("options", PLANS, ids=str)
def test_a_whole_arm_without_events_gets_a_table(options):
    table = sgr.subgroup_table(
        "y ~ 1 | t | g", counted(a=(0, 60, 9, 60), b=(0, 40, 1, 40)), **options
    )
    assert table.overall["effect"] < table.overall["upper"] < 0
    assert table.table.loc[("g", "b"), "upper"] > 0
    assert "nothing is shrunken" in table.to_html()
    # A difference can still differ between the levels, but a ratio of zero cannot.
    assert np.isnan(table.pvalue) == (options.get("measure") != "RD")
    if not options:
        # Pearson's test rejects the odds ratio at that limit.
        ratio = np.exp(table.overall["upper"])
        odds = optimize.brentq(
            lambda o: 100 * (o / (1 + o) + ratio * o / (1 + ratio * o)) - 10, 0, 1
        )
        risks = np.array([ratio * odds / (1 + ratio * odds), odds / (1 + odds)])
        z = 100 * risks[0] * np.sqrt(np.sum(1 / (100 * risks * (1 - risks))))
        assert z == pytest.approx(stats.t.isf(0.025, 198), rel=1e-3)


def test_the_scale_decides_the_interaction_and_the_shrinkage():
    """The risk halves in both levels, from very different heights."""
    data = counted(a=(300, 1000, 600, 1000), b=(50, 1000, 100, 1000))
    ratio, difference = (sgr.subgroup_table("y ~ 1 | t | g", data, measure=m) for m in ("RR", "RD"))
    assert ratio.pvalue > 0.5 and difference.pvalue < 0.01
    np.testing.assert_allclose(ratio.table["shrunken"], np.log(0.5), atol=0.15)
    np.testing.assert_allclose(difference.table["shrunken"], [-0.3, -0.05], atol=0.015)


def test_the_risk_ratio_of_dig():
    table = plain("HOSP ~ 1 | TRTMT | SEX", pd.read_csv(outside_data("dig.csv.gz")), measure="RR")
    limits = np.exp(table.overall[["lower", "upper"]].to_numpy(float))
    np.testing.assert_allclose(limits, [0.926, 0.992], atol=5e-4)


def test_poisson_on_an_event_points_to_the_risk_ratio():
    with pytest.warns(sgr.DataWarning, match='measure="RR"'):
        plain("outcome ~ 1 | t | gender", INDO, family="poisson")


@pytest.mark.parametrize(
    ("formula", "options", "cause"),
    [
        ("outcome ~ 1 | t", {"measure": "HR"}, "does not suit"),
        ("age ~ 1 | t", {"measure": "RD"}, "does not suit"),
        ("outcome ~ 1 | t", {"method": "cmh"}, "needs strata="),
        ("outcome ~ age | t", {"method": "cmh", "strata": "site"}, "strata alone"),
        ("outcome ~ 1 | t", {"method": "cmh", "strata": "site", "weights": "age"}, "weights="),
        ("outcome ~ 1 | age", {"measure": "RR"}, "is a dose"),
        ("outcome ~ 1 | t", {"measure": "rr"}, "not one of"),
    ],
)
def test_what_a_measure_cannot_take_is_refused(formula, options, cause):
    with pytest.raises(sgr.OptionError, match=cause):
        plain(f"{formula} | gender", INDO, **options)


def trial_of_cells(*cells):
    """Each has a level, a stratum, and the events and patients of the treated and the controls."""
    return pd.DataFrame(
        {"g": level, "s": stratum, "t": t, "y": int(i < events)}
        for level, stratum, *counts in cells
        for t, events, patients in ((1, *counts[:2]), (0, *counts[2:]))
        for i in range(patients)
    )


@pytest.mark.parametrize("measure", ["RD", "RR", "OR", None])
def test_strata_that_decide_the_outcome_prove_nothing(measure):
    rows = trial_of_cells(
        ("big", 1, 15, 60, 9, 55),
        ("big", 2, 4, 40, 7, 45),
        ("pure", 1, 3, 3, 2, 2),
        ("pure", 2, 0, 4, 0, 6),
        ("sparse", 1, 2, 2, 0, 1),
        ("sparse", 2, 0, 0, 2, 2),
        ("sparse", 3, 0, 2, 0, 0),
    )
    table = sgr.subgroup_table("y ~ 1 | t | g", rows, strata="s", measure=measure, shrinkage=False)
    pure = table.table.loc["g", "pure"]
    assert np.isnan(pure["std_err"])
    assert pure["lower"] < -0.2 and pure["upper"] > 0.2
    assert table.pvalue > 0.05


def test_a_row_whose_strata_have_one_arm_each_has_no_hazard_ratio():
    rows = trial_of_cells(
        ("big", 1, 30, 60, 29, 55),
        ("big", 2, 14, 40, 17, 45),
        ("apart", 1, 3, 6, 0, 0),
        ("apart", 2, 0, 0, 2, 6),
    )
    rows["time"] = np.random.default_rng(0).exponential(size=len(rows))
    table = sgr.subgroup_table("Surv(time, y) ~ 1 | t | g", rows, strata="s", shrinkage=False)
    assert table.table["effect"].isna().to_dict() == {("g", "apart"): True, ("g", "big"): False}
