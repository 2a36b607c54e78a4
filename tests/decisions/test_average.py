"""Each arm's outcome, the chance of benefit, and the mean effect in another population."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from trials import FAMILIES, outcome_of

import subgroupreg as sgr
from subgroupreg.decisions import extrapolation, transport

KEPT = Path(__file__).parents[1] / "storage"


def trial(seed, n=600):
    """Simulated. The effect is 1 + b, and c is all but a."""
    generator = np.random.default_rng(seed)
    a, b, c, noise = generator.standard_normal((4, n))
    t = 1 * (generator.random(n) < 2 / 3)
    site = generator.choice(["x", "y", "z"], n, p=[0.69, 0.3, 0.01])
    columns = {"a": a, "b": b, "c": a + 0.2 * c, "site": site, "t": t}
    return pd.DataFrame(columns).assign(y=10 + a + t * (1 + b) + noise)


DATA = trial(0)
NEW = trial(1).drop(columns=["t", "y"])


@pytest.fixture(scope="module")
def report():
    return sgr.analyze("y ~ 1 | t | .", DATA)


def test_each_arms_outcome_is_near_the_truth(report):
    control = report.predict(NEW, "control", interval=True)
    treated = report.predict(NEW, "treated")
    assert np.std(control["control"] - NEW["a"]) < 0.15
    assert (10 + NEW["a"]).between(control["lower"], control["upper"]).mean() > 0.85
    np.testing.assert_allclose(treated - control["control"], report.predict(NEW), atol=1e-5)


def test_benefit_is_the_share_of_the_posterior_on_the_better_side(report):
    with pytest.raises(sgr.OptionError, match="higher_is_better"):
        report.predict(NEW, "benefit")
    with pytest.raises(sgr.OptionError, match="no interval"):
        report.predict(NEW, "benefit", interval=True, higher_is_better=True)
    higher, lower = (report.predict(NEW, "benefit", higher_is_better=b) for b in (True, False))
    np.testing.assert_allclose(higher + lower, 1)
    limits = report.predict(NEW, interval=True)
    assert (higher[limits["lower"] > 0] >= 0.97).all() and (
        higher[limits["lower"] < 0] < 0.98
    ).all()
    assert (higher[NEW["b"] < -1.5] < 0.05).all()


def test_the_average_is_that_of_a_regression_with_interactions(report):
    target = NEW.assign(b=NEW["b"] + 0.7)
    found = report.average(target)
    fit = smf.ols("y ~ t * (a + b + c + site)", DATA).fit(cov_type="HC2")
    expected = (fit.predict(target.assign(t=1)) - fit.predict(target.assign(t=0))).mean()
    assert found["effect"] == pytest.approx(expected, abs=0.04)
    error = fit.t_test(f"t + {target['b'].mean()} * t:b + 0.3 * t:site[T.y] = 0").sd
    assert found["upper"] - found["lower"] == pytest.approx(2 * 1.96 * error.item(), rel=0.1)
    assert found["predicted"] == pytest.approx(report.predict(target).mean())
    assert found["difference"] == found["effect"]
    own = (fit.predict(DATA.assign(t=1)) - fit.predict(DATA.assign(t=0))).mean()
    assert report.average()["effect"] == pytest.approx(own, abs=0.02)


def test_the_residuals_restore_a_slope_that_the_prior_shrank():
    data = DATA.assign(y=DATA["y"] - 0.85 * DATA["t"] * DATA["b"])
    target = NEW.assign(b=NEW["b"] + 1)
    found = sgr.analyze("y ~ a | t | b + c + site", data).average(target)
    fit = smf.ols("y ~ a + t * (b + c + site)", data).fit()
    expected = (fit.predict(target.assign(t=1)) - fit.predict(target.assign(t=0))).mean()
    assert abs(found["effect"] - expected) < abs(found["predicted"] - expected) / 3


def test_the_weights_balance_the_covariates_with_the_least_variance():
    generator = np.random.default_rng(2)
    lines = generator.standard_normal((50, 3))
    information = generator.uniform(0.2, 1, 50)
    target = np.array([0.7, 0, -0.2])
    weights = information * transport.tilt_towards(lines, information, target, 10**12)
    # The least norm, in units of each row's error, that meets the constraints.
    constraints = np.column_stack([np.ones(50), lines]).T * np.sqrt(information)
    expected = np.sqrt(information) * (np.linalg.pinv(constraints) @ np.r_[1, target])
    np.testing.assert_allclose(weights / information.sum(), expected, atol=1e-9)


def test_weights_count_as_repeated_rows(report):
    counts = np.arange(len(NEW)) % 3
    repeated = NEW.loc[NEW.index.repeat(counts)]
    np.testing.assert_allclose(report.average(NEW, weights=counts), report.average(repeated), 1e-5)
    with pytest.raises(sgr.DataError, match="negative or missing"):
        report.average(NEW, weights=counts - 1)
    with pytest.raises(sgr.DataError, match="no complete row"):
        report.average(NEW[:0])


@pytest.mark.parametrize(
    ("changed", "message"),
    [
        ({"b": NEW["b"] + 3}, "have 'b' outside its range"),
        ({"c": -NEW["c"]}, "a combination of covariates"),
        ({"site": "z"}, "100% have a level of 'site' that fewer than 10"),
        ({"site": NEW["site"].replace("y", "w")}, "levels that the first trial lacked: 'w'"),
        ({"b": NEW["b"].where(NEW["b"] < 0)}, "lack 'b' more often"),
    ],
)
def test_a_population_outside_the_studys_warns(report, changed, message):
    with pytest.warns(sgr.DataWarning, match=message):
        assert report.average(NEW.assign(**changed)).notna().all()


def test_a_shift_within_the_study_does_not_warn(report):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        report.average(NEW.assign(a=NEW["a"] + 0.7, b=NEW["b"] + 0.7, c=NEW["c"] + 0.7))


def test_the_ellipsoid_is_that_of_the_furthest_patient_left_out():
    study, other = np.random.default_rng(3).standard_normal((2, 40, 3)) * [[[1]], [[2]]]

    def leverage(rows, point):
        columns = np.column_stack([np.ones(len(rows)), rows])
        return np.r_[1, point] @ np.linalg.solve(columns.T @ columns, np.r_[1, point])

    furthest = max(leverage(np.delete(study, i, axis=0), study[i]) for i in range(40))
    expected = [leverage(study, point) > furthest for point in other]
    assert extrapolation.beyond_ellipsoid(study, other).tolist() == expected and any(expected)


@pytest.mark.parametrize("family", FAMILIES)
def test_every_family_averages_to_its_own_arms(family):
    data = DATA[:300].rename(columns={"a": "age", "b": "m"})
    linear = 0.5 * data["age"] + 2 * data["t"] * (data["m"] > 0)
    data = data.assign(**outcome_of(family, linear.to_numpy(), np.random.default_rng(7)))
    is_survival = family == "survival"
    options = {"horizon": 1} if is_survival else {"family": family, "higher_is_better": True}
    outcome = "Surv(y, died)" if is_survival else "y"
    report = sgr.analyze(f"{outcome} ~ age | t | m", data, **options)
    high = data[data["m"] > 0]
    found = report.average(high)
    table = report.by_risk
    for arm in ("control", "treated"):
        assert report.predict(which=arm).mean() == pytest.approx(table[arm].mean(), 0.1, 0.1)
    difference = report.predict(high, "difference").mean()
    assert found["difference_lower"] < difference < found["difference_upper"]
    assert found["lower"] < 2 < found["upper"] < found["effect"] + 1
    # The treatment raises every outcome, and so a hazard.
    benefit = report.predict(high, "benefit").mean()
    assert benefit < 0.1 if is_survival else benefit > 0.9
    if is_survival:
        shorter = report.average(high, horizon=0.5)
        expected = report.predict(high, "difference", horizon=0.5).mean()
        assert shorter["difference_lower"] < expected < shorter["difference_upper"] < 0
        assert shorter["difference_lower"] > found["difference"]


def test_several_arms_and_an_offset():
    arm = np.array(["placebo", "low", "high"])[np.arange(600) % 3]
    effect = (arm == "low") * 1.0 + (arm == "high") * 2 * DATA["b"]
    noise = np.random.default_rng(4).normal(0, 0.5, 600)
    data = DATA.assign(arm=arm, y=5 * DATA["a"] + effect + noise, known=5 * DATA["a"])
    report = sgr.analyze("y ~ 1 | arm | b", data, offset="known", higher_is_better=True)
    new = {"b": [0.5, 1.0], "known": [0.0, 3.0]}
    np.testing.assert_allclose(report.predict(new, "control"), [0, 3], atol=0.2)
    treated = report.predict(new, "treated")
    np.testing.assert_allclose(treated[["low", "high"]], [[1, 1], [4, 5]], atol=0.2)
    np.testing.assert_allclose(report.average(new)["effect"][["low", "high"]], [1, 1.5], atol=0.2)
    assert report.predict(new, "benefit").shape == (2, 2)


def test_a_patient_with_visits_counts_once():
    visits = DATA[:200].assign(id=np.arange(200)).loc[np.repeat(np.arange(200), 2)]
    visits["y"] += np.random.default_rng(5).standard_normal(400)
    report = sgr.analyze("y ~ a | t | b", visits.reset_index(drop=True), groups="id")
    patients = NEW.assign(id=np.arange(600))
    long = patients.loc[patients.index.repeat(np.where(patients["b"] > 0, 4, 1))]
    found = report.average(long)
    np.testing.assert_allclose(found, report.average(patients), 1e-5)
    assert found["lower"] < 1 + NEW["b"].mean() < found["upper"]


def test_a_dose_has_an_average_slope_and_no_arms():
    dose = np.arange(600) % 5
    noise = np.random.default_rng(6).standard_normal(600)
    with pytest.warns(sgr.DataWarning, match="dose"):
        report = sgr.analyze(
            "y ~ 1 | d | b", {"d": dose, "b": DATA["b"], "y": dose * DATA["b"] + noise}
        )
    found = report.average({"b": [0.5, 1.5]})
    assert found["lower"] < 1 < found["upper"] < 1.2
    with pytest.raises(sgr.DataError, match="is a dose"):
        report.predict(which="control")


def test_saved_analyses_give_what_they_can(report, tmp_path):
    report.save(tmp_path / "f")
    assert sgr.load(tmp_path / "f").average(NEW).equals(report.average(NEW))
    for name in ("format3/analysis", "format4/analysis"):
        old = sgr.load(KEPT / f"{name}.sgr")
        found = old.average()
        difference = old.predict(which="treated") - old.predict(which="control")
        np.testing.assert_allclose(difference, old.predict(which="difference"), atol=1e-5)
        assert found["difference_lower"] < difference.mean() < found["difference_upper"]
        assert 0.3 < old.c_statistic < 1
    oldest = sgr.load(KEPT / "format2/analysis.sgr")
    for ask in (oldest.average, lambda: oldest.predict(which="control")):
        with pytest.raises(sgr.OptionError, match=r"analyze\("):
            ask()


def test_a_population_need_not_have_the_studys_strata():
    stratified = sgr.analyze("y ~ 1 | t | .", DATA, strata="site")
    with pytest.warns(sgr.DataWarning, match="no 'site', so they were dealt"):
        found = stratified.average(NEW.drop(columns="site"))
    assert found["effect"] == pytest.approx(stratified.average(NEW)["effect"], abs=0.03)
