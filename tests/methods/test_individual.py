"""Each subject's own effect, given its outcome."""

import numpy as np
import pandas as pd
import pytest
from likelihoods import two_classes
from scipy import stats
from trials import visit_trial

import subgroupreg as sgr


def with_personal_effects(n):
    data = two_classes(n, 3.0)
    departure = 0.8 * np.random.default_rng(1).standard_normal(n)
    return data.assign(y=data["y"] + data["t"] * departure, own=3 * data["responds"] + departure)


def test_the_mean_is_bayes_rule_on_a_grid():
    data = with_personal_effects(600)
    res = sgr.fit("y ~ x1 | t | x2", data, k=2)
    grid = np.linspace(-8, 12, 4001)
    classes = stats.norm.pdf(grid[:, None], res.subgroup_params["t"], res.effect_variance**0.5)
    resid = (data["y"] - res.params["Intercept"] - res.params["x1"] * data["x1"]).to_numpy()
    likelihood = stats.norm.pdf(resid[:, None], data[["t"]].to_numpy() * grid, res.scale**0.5)
    weights = res.predict(which="membership").to_numpy() @ classes.T * likelihood
    expected = weights @ grid / weights.sum(axis=1)
    np.testing.assert_allclose(res.individual_params["t"], expected, atol=1e-6)
    np.testing.assert_allclose(res.individual_effects()["effect"], expected, atol=1e-6)


def test_the_intervals_cover_the_true_effects():
    data = with_personal_effects(20_000)
    table = sgr.fit("y ~ x1 | t | x2", data, k=2).individual_effects(alpha=0.1)
    covered = (table["lower"] < data["own"]) & (data["own"] < table["upper"])
    np.testing.assert_allclose(covered.groupby(data["t"]).mean(), 0.9, atol=0.02)
    standard = (table["effect"] - data["own"]) / table["std_err"]
    assert standard.std() == pytest.approx(1, abs=0.05)


def test_with_visits_it_is_the_mixed_models_best_linear_predictor():
    data = visit_trial()
    res = sgr.fit("y ~ month | t | m", data, k=1, groups="id")
    spread = res.effect_variance[1]
    effect = res.params["g1.t"]
    assert spread > 0
    for name, own in list(data.groupby("id"))[:20]:
        t = own["t"].to_numpy()
        cov = res.scale * np.eye(len(t)) + res.cov_re.iloc[0, 0] + spread * np.outer(t, t)
        expected = effect + spread * t @ np.linalg.solve(cov, own["y"] - res.predict(own))
        assert res.individual_params.loc[name, "t"] == pytest.approx(expected)


def test_without_personal_variances_it_is_the_posterior_mean_of_the_subgroups():
    res = sgr.fit("y ~ 0 | 1 + t | x2", two_classes(300, 3.0), "logistic-normal")
    np.testing.assert_allclose(res.individual_params, res.posterior @ res.subgroup_params)


@pytest.mark.parametrize("dose", [50, 0.1])
def test_own_effects_do_not_depend_on_how_two_arms_are_coded(dose):
    generator = np.random.default_rng(0)
    t = generator.integers(2, size=600)
    own = 6 * (generator.random(600) < 0.4) + generator.standard_normal(600)
    data = pd.DataFrame({"t": t, "y": t * own + generator.standard_normal(600)})
    coded, dosed = (sgr.fit("y ~ 1 | t", data.assign(t=t * size), k=2) for size in (1, dose))
    np.testing.assert_allclose(dosed.individual_effects(), coded.individual_effects(), atol=1e-4)
