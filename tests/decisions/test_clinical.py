"""Published risk scores, a threshold for each patient, and budgets."""

import pickle
from itertools import product

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from arrays import arrays_of
from scipy import stats
from trials import lopsided_trial

import subgroupreg as sgr
from subgroupreg.decisions import budget, trees
from subgroupreg.decisions.concordance import c_statistic
from subgroupreg.decisions.risk import quarters_of_score


def trial(seed, n=600):
    """Simulated. The benefit is 1 + b, and the harm, a bleed, comes with a high a."""
    generator = np.random.default_rng(seed)
    a, b, noise = generator.standard_normal((3, n))
    t = generator.integers(2, size=n)
    data = pd.DataFrame({"a": a, "b": b, "t": t, "y": a + t * (1 + b) + noise})
    data["bleed"] = 1 * (generator.logistic(-2 + a + 2 * t * (a > 0)) > 0)
    data["cost"] = generator.choice([1.0, 5.0], n)
    # Three patients are not analysed, and the index is in no order.
    data.loc[:2, "y"] = np.nan
    return data.set_axis(generator.permutation(n) + 1000)


DATA = trial(0)
NEW = trial(1)


@pytest.fixture(scope="module")
def report():
    return sgr.analyze("y ~ 1 | t | a + b", DATA, higher_is_better=True)


@pytest.fixture(scope="module")
def harm():
    return sgr.analyze("bleed ~ 1 | t | a + b", DATA, risk="a")


def test_a_published_score_makes_the_quarters(harm, tmp_path):
    table = harm.by_risk
    for (_, row), (_, own) in zip(
        table.iterrows(), DATA.groupby(pd.qcut(DATA["a"], 4, False)), strict=True
    ):
        fit = smf.logit("bleed ~ t", own).fit(disp=0)
        risks = own.groupby("t")["bleed"].mean()
        expected = [*risks, *np.exp([fit.params["t"], *fit.conf_int().loc["t"]]), own["a"].max()]
        columns = ["control", "treated", "ratio", "ratio_lower", "ratio_upper", "score_to"]
        np.testing.assert_allclose(row[columns], expected, 1e-5)
    wins = pairs = 0
    for _, arm in DATA.groupby("t"):
        cases, others = (arm["a"][arm["bleed"] == value] for value in (1, 0))
        wins += stats.mannwhitneyu(cases, others).statistic
        pairs += len(cases) * len(others)
    assert harm.c_statistic == pytest.approx(wins / pairs)
    page = " ".join(harm.to_html().split())
    assert (
        f"c-statistic within the arms is {wins / pairs:.2f}" in page
        and "a given score, a (" in page
    )
    harm.save(tmp_path / "f")
    assert sgr.load(tmp_path / "f").by_risk.equals(table)

    fitted = sgr.analyze("bleed ~ 1 | t | a + b", DATA)
    assert fitted.overall.equals(harm.overall) and "score_to" not in fitted.by_risk
    assert fitted.c_statistic == pytest.approx(harm.c_statistic, abs=0.03)


def test_patients_with_one_score_stay_together():
    points = np.repeat([0, 1, 2, 5, np.nan], [60, 20, 15, 5, 3])
    assert quarters_of_score(points).tolist() == [0] * 60 + [1] * 20 + [2] * 20 + [-1] * 3
    assert quarters_of_score(np.repeat([0.0, 1], [10, 90])).tolist() == [0] * 10 + [1] * 90


def test_a_score_is_checked():
    def analysed(risk):
        return sgr.analyze("bleed ~ 1 | t | b", DATA, risk=risk)

    with pytest.warns(sgr.DataWarning, match="100 patients have no 'a'"):
        backwards = analysed(-DATA["a"].mask(np.arange(600) < 100))
    assert backwards.by_risk["n"].sum() == 500 and "fewer events" in backwards.to_html()
    with pytest.raises(sgr.DataError, match="does not differ"):
        analysed(np.ones(600))
    with pytest.raises(sgr.DataError, match="must hold numbers"):
        analysed(DATA["t"].astype(str))


@pytest.mark.parametrize("family", ["survival", "competing", "ordinal"])
def test_the_c_statistic_counts_every_pair(family):
    data = lopsided_trial(family.replace("competing", "survival")).round({"y": 1, "age": 0})
    if family != "ordinal":
        data = data.assign(y=data["y"] + 1, died=data["died"] * (1 + (data["ward"] == 5)))
    outcome = {"survival": "Surv(y, died > 0)", "competing": "Surv(y, died, cause=1)"}
    options = {} if family in outcome else {"family": family}
    formula = f"{outcome.get(family, 'y')} ~ 1 | t | age"
    trial_data, rows = arrays_of(data, formula, weights="weight", **options)
    counted = np.zeros(2)
    for i, j in product(rows.itertuples(), repeat=2):
        if family == "ordinal":
            is_worse = i.y > j.y
        else:
            cases = (1,) if family == "competing" else (1, 2)
            outlives = j.y > i.y or (j.died not in cases and (j.y == i.y or j.died == 2))
            is_worse = i.died in cases and outlives
        if is_worse and i.t == j.t:
            counted += i.weight * j.weight * np.array([(np.sign(i.age - j.age) + 1) / 2, 1])
    found = c_statistic(trial_data.trial, rows["age"].to_numpy(), 1)
    assert found == pytest.approx(counted[0] / counted[1])


def test_one_analysiss_harm_is_set_against_anothers_benefit(report, harm):
    price = 3 * harm.predict(which="difference")
    rule = report.recommend(price.sort_index(), depth=None)
    benefit = report.predict()
    assert (rule.predict() == (benefit > price[benefit.index])).all() and rule.supported
    with pytest.raises(sgr.OptionError, match="threshold="):
        rule.predict(NEW)
    own = 3 * harm.predict(NEW, "difference")
    assert (rule.predict(NEW, threshold=own) == (report.predict(NEW) > own)).all()


@pytest.mark.parametrize("depth", [2, None])
def test_a_rule_asks_for_a_threshold_that_no_candidate_explains(report, depth, tmp_path):
    rule = report.recommend("cost", depth)
    best = (NEW["cost"] < 1 + NEW["b"]) * 1
    assert (rule.predict(NEW) == best).mean() > 0.95
    assert rule.gain_lower < (best * (1 + NEW["b"] - NEW["cost"])).mean() < rule.gain_upper
    for same in (DATA["cost"], DATA["cost"].to_numpy(), DATA["cost"].to_numpy()[3:]):
        assert report.recommend(same, depth).gain == rule.gain
    rule.save(tmp_path / "f")
    gaps = NEW.assign(cost=NEW["cost"].mask(NEW["a"] > 1))
    assert sgr.load(tmp_path / "f").predict(gaps).equals(rule.predict(NEW).mask(NEW["a"] > 1))


def test_a_column_of_one_number_is_that_number(report):
    column = report.recommend(np.full(600, 0.8))
    number = report.recommend(0.8)
    assert (column.text, column.gain) == (number.text, pytest.approx(number.gain))
    assert column.predict(NEW).equals(number.predict(NEW))
    with pytest.raises(sgr.OptionError, match="one threshold for everyone"):
        number.predict(NEW, threshold="cost")


def test_thresholds_that_cannot_be_placed_are_refused(report):
    with pytest.raises(sgr.DataError, match="no value for 7 of the 597"):
        report.recommend(DATA["cost"].iloc[10:])
    with pytest.raises(sgr.DataError, match="has 5 values"):
        report.recommend(np.ones(5))
    assert DATA["cost"].iloc[3:].to_numpy().tobytes() not in pickle.dumps(report)
    with pytest.raises(sgr.OptionError, match=r"threshold=data\['cost'\]"):
        pickle.loads(pickle.dumps(report)).recommend("cost")
    data = DATA.copy()
    sorted_since = sgr.analyze("y ~ 1 | t | b", data, higher_is_better=True)
    data.iloc[:] = data.sort_values("a").to_numpy()
    with pytest.raises(sgr.OptionError, match="rows have changed"):
        sorted_since.recommend("cost")


def test_each_arm_may_have_its_own_thresholds():
    arm = np.array(["placebo", "low", "high"])[np.arange(600) % 3]
    noise = np.random.default_rng(2).normal(0, 0.5, 600)
    data = DATA.assign(arm=arm, y=(arm == "low") + 2 * (arm == "high") + noise)
    report = sgr.analyze("y ~ 1 | arm | a", data, higher_is_better=True)
    thresholds = pd.DataFrame({"low": 0.0, "high": data["cost"] - 1})
    expected = np.where(data["cost"] > 1, "low", "high")
    for depth in (1, None):
        assert (report.recommend(thresholds, depth).predict() == expected).all()
    limited = report.recommend(thresholds, budget=0.55)
    assert limited.share <= 0.55 and (limited.predict()[data["cost"] == 1] == "high").all()


@pytest.mark.parametrize("depth", [1, 2, None])
def test_a_budget_goes_to_those_who_gain_most(report, depth):
    rule = report.recommend(depth=depth, budget=0.2)
    treated = rule.predict() == 1
    assert 0.19 < treated.mean() == rule.share <= 0.2
    assert DATA["b"][treated.index][treated].min() > 0.5
    assert rule.predict(DATA)[treated.index].equals(rule.predict())
    # Over a fifth by lot, the top fifth of a normal slope gains the density at its edge.
    assert rule.gain_lower < stats.norm.pdf(stats.norm.isf(0.2)) < rule.gain_upper
    ample = report.recommend(depth=depth, budget=0.99)
    assert ample.share == pytest.approx(report.recommend(depth=depth).share, abs=0.02)


@pytest.mark.parametrize("share", [0, 20, "half"])
def test_a_budget_is_a_share(report, share):
    with pytest.raises(sgr.OptionError, match="budget"):
        report.recommend(budget=share)


def test_patients_who_are_alike_fit_the_budget_together():
    benefits = np.array([3.0, 2, 2, 1, -1])
    prices = [budget.price_of(benefits, np.ones(5), share) for share in (0.1, 0.4, 0.6, 0.8, 1)]
    assert [(benefits > price).sum() for price in prices] == [0, 1, 3, 4, 4]


@pytest.mark.parametrize("limit", [0.15, 0.4, 0.7])
def test_no_tree_within_the_budget_does_better(limit):
    generator = np.random.default_rng(3)
    values = 1.0 * generator.integers(3, size=(60, 2))
    rewards = np.column_stack([np.zeros(60), generator.normal(0.3, 1, (60, 2))])
    shares = generator.dirichlet(np.ones(60))
    conditions = [values[:, j] > cut for j in range(2) for cut in (0, 1)]
    best = 0
    for root, left, right in product(conditions, repeat=3):
        leaf = np.where(root, left, 2 + right)
        for arms in product(range(3), repeat=4):
            chosen = np.array(arms)[leaf]
            if shares @ (chosen > 0) <= limit:
                best = max(best, rewards[np.arange(60), chosen].sum())
    tree = budget.best_trees_within(values, np.zeros(2, bool), [0, 1], rewards, shares, limit)[-1]
    chosen = trees.choices(tree, values)
    assert shares @ (chosen > 0) <= limit
    assert rewards[np.arange(60), chosen].sum() == pytest.approx(best)


def test_at_a_visit_scores_and_thresholds_find_their_patients():
    patients = DATA[3:153].reset_index(drop=True).assign(id=lambda d: 149 - d.index)
    rows = pd.concat([patients.assign(week=week) for week in (1, 2)], ignore_index=True)
    rows["y"] += np.random.default_rng(4).normal(0, 0.5, 300)
    report = sgr.analyze(
        "y ~ a | t | b", rows, groups="id", visit="week", risk="a", higher_is_better=True
    )
    assert report.by_risk["control"].is_monotonic_increasing
    cost = patients.set_index("id")["cost"]
    benefit = report.predict()
    for given in ("cost", cost, rows["cost"][::-1]):
        assert (report.recommend(given, None).predict() == (benefit > cost[benefit.index])).all()
