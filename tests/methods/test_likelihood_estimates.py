"""What fusion and separation report by default: the maximum of a mixture likelihood."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from likelihoods import highest, row_loglik, subject_loglik, two_classes, zero_or_slope
from statsmodels.tools.numdiff import approx_fprime, approx_hess

import subgroupreg as sgr
from subgroupreg.datasets import load_calcium, simulate_mdsp

FORMULA = "y ~ x1 | t | x2"
FREE = (None, None)


def clustered_errors(logliks, theta):
    bread = np.linalg.inv(approx_hess(theta, lambda at: logliks(at).sum()))
    scores = approx_fprime(theta, logliks, centered=True)
    return np.sqrt(np.diag(bread @ scores.T @ scores @ bread) * len(scores) / (len(scores) - 1))


def test_fusion_maximises_the_normal_mixture():
    data = two_classes(500, 2.5)
    res = sgr.fit(FORMULA, data, "fusion")
    llf, theta = highest(lambda at: row_loglik(at, data), [0, 0, 0, 2, 0, 0, 0])
    cov = np.linalg.inv(-approx_hess(theta, lambda at: row_loglik(at, data)))
    np.testing.assert_allclose(res.params, theta[:-1], atol=1e-4)
    np.testing.assert_allclose(res.bse, np.sqrt(np.diag(cov))[:-1], rtol=1e-3)
    assert res.llf == pytest.approx(llf, abs=1e-6)
    assert res.bic == pytest.approx(7 * np.log(500) - 2 * llf)
    np.testing.assert_allclose(res.subgroup_effects()["share"], res.posterior.mean())


@pytest.mark.parametrize("loss", ["huber", "l1"])
def test_a_robust_fusion_maximises_the_t_mixture(loss):
    data = two_classes(500, 4.0)
    data["y"] += np.random.default_rng(1).standard_t(2, 500) / 2
    res = sgr.fit(FORMULA, data, "fusion", loss=loss, k=2)
    llf, theta = highest(
        lambda at: row_loglik(at[:-1], data, np.exp(at[-1])), [0, 0, 0, 4, 0, 0, 0, 1]
    )
    np.testing.assert_allclose(res.params, theta[:-2], atol=1e-3)
    assert (res.llf, res.df_model) == pytest.approx((llf, 8), abs=1e-5)


def test_fusion_of_subjects_maximises_their_mixture():
    data = zero_or_slope(80, 1.5, rho=0.4)
    res = sgr.fit("y ~ z | x", data, "fusion", groups="id", k=2)

    def logliks(theta):
        return subject_loglik(np.delete(theta, 2), data, "exchangeable", first=theta[2])

    llf, theta = highest(
        lambda at: logliks(at).sum(), [1, 1, 0, 1, 0, 0, 0.3], [FREE] * 6 + [(0, 0.9)]
    )
    np.testing.assert_allclose(res.params, theta[:4], atol=1e-4)
    np.testing.assert_allclose(res.bse, clustered_errors(logliks, theta)[:4], rtol=2e-3)
    assert res.llf == pytest.approx(llf, abs=1e-5)


@pytest.mark.parametrize("corr", ["independence", "exchangeable", "ar1"])
def test_separation_maximises_a_mixture_with_one_class_at_zero(corr):
    data = zero_or_slope(80, 1.0, rho=0.4)
    res = sgr.fit("y ~ z | x", data, "mdsp", groups="id", time="time", corr=corr)
    rho = [0.3] * (corr != "independence")

    def logliks(theta):
        return subject_loglik(theta, data, corr)

    bounds = [FREE] * 5 + [(0, 0.9)] * len(rho)
    llf, theta = highest(lambda at: logliks(at).sum(), [1, 1, 1, 0, 0, *rho], bounds)
    np.testing.assert_allclose(res.params, theta[:3], atol=1e-4)
    np.testing.assert_allclose(res.bse, clustered_errors(logliks, theta)[:3], rtol=2e-3)
    assert res.rho == pytest.approx(theta[5:].sum(), abs=1e-4)
    assert (res.llf, res.df_model) == pytest.approx((llf, len(theta)), abs=1e-5)
    assert res.posterior[1].mean() == pytest.approx(1 / (1 + np.exp(-theta[3])), abs=1e-3)


def test_overlap_biases_only_the_classified_estimates():
    data = zero_or_slope(3000, 0.5)
    res = sgr.fit("y ~ z | x", data, "mdsp", groups="id")
    papers = sgr.fit("y ~ z | x", data, "mdsp", groups="id", estimates="classified")
    assert res.params["g1.x"] == pytest.approx(0.5, abs=0.08)
    assert papers.params["g1.x"] > 0.7
    assert "biased" in " ".join(papers.notes)
    assert res.labels.equals(papers.labels)
    assert res.individual_params.equals(papers.individual_params)


def test_fusions_interval_holds_the_calcium_trials_true_slope():
    res = sgr.fit("y ~ age | CA*bDCA | age + bPB", load_calcium(), "fusion")
    lower, upper = res.conf_int().loc["g1.member.bPB"]
    assert lower < -4.95 < upper


@pytest.mark.parametrize("method", ["fusion", "mdsp"])
def test_the_bootstrap_is_centred_on_the_likelihoods_estimate(method):
    res = sgr.fit("y ~ z | x", zero_or_slope(300, 1.0), method, groups="id", k=2)
    draws = res.bootstrap(100).bootstrap_params
    np.testing.assert_allclose((draws.mean() - res.params) / res.bse, 0, atol=0.4)
    np.testing.assert_allclose(draws.std(), res.bse, rtol=0.25)


def test_separation_is_compared_with_statsmodels_mixed_model():
    data = zero_or_slope(80, 2.0, rho=0.4)
    res = sgr.fit("y ~ z | x", data, "mdsp", groups="id", corr="exchangeable")
    rival = smf.mixedlm("y ~ z + x", data, groups="id", re_formula="x").fit(reml=False)
    assert res.supported
    assert f"likelihood ratio {2 * (res.llf - rival.llf):.1f}," in str(res.summary()).replace(
        "\n", " "
    )


@pytest.mark.parametrize("spread", [0.0, 1.0])
def test_one_slope_or_normal_slopes_are_not_supported(spread):
    fits = [
        sgr.fit(
            "y ~ z | x", zero_or_slope(100, 0.7, seed, 0.5, spread, share=1), "mdsp", groups="id"
        )
        for seed in range(10)
    ]
    assert sum(res.supported for res in fits) <= 1


def test_false_subgroups_do_not_absorb_the_correlation():
    data = zero_or_slope(400, 0, rho=0.5).eval("y = y - 0.3 * time")
    res = sgr.fit("y ~ z | time", data, "mdsp", groups="id", corr="exchangeable")
    assert res.rho == pytest.approx(0.5, abs=0.07)
    assert res.supported is False
    with pytest.warns(sgr.DataWarning, match="errors are correlated"):
        sgr.fit("y ~ z | x", zero_or_slope(100, 1.0, rho=0.5), "mdsp", groups="id")


def test_predictions_of_fitted_subjects_are_those_from_their_visits():
    data = simulate_mdsp(effects=[[1], [0]], corr="ar1")
    res = sgr.fit("y ~ z1 + z2 | x1", data, "mdsp", groups="id", time="time", corr="ar1")
    own = res.estimate_subjects(data)["x1"][data["id"]].to_numpy()
    shared = data.assign(Intercept=1)[res.shared_params.index] @ res.shared_params
    np.testing.assert_allclose(res.fittedvalues, shared + own * data["x1"], atol=1e-8)


def patients_with_levels(levels, effects, seed=1):
    generator = np.random.default_rng(seed)
    ids = np.repeat(np.arange(len(levels)), 4)
    arm = 1 * (ids % 3 > 0)
    y = levels[ids] + arm * effects[ids] + generator.standard_normal(len(ids))
    return pd.DataFrame({"id": ids, "arm": arm, "time": np.arange(len(ids)) % 4, "y": y})


def test_one_group_of_a_fusion_with_visits_is_the_mixed_model():
    data = patients_with_levels(np.random.default_rng(0).standard_normal(90), np.ones(90))
    res = sgr.fit("y ~ time | arm", data, "fusion", groups="id", k=1)
    mixed = smf.mixedlm("y ~ time + arm", data, groups="id").fit(reml=False)
    assert res.llf == pytest.approx(mixed.llf, abs=1e-4)
    np.testing.assert_allclose(res.params, mixed.fe_params, atol=1e-4)


def test_a_fusion_says_when_patients_levels_passed_for_subgroups():
    generator = np.random.default_rng(0)
    data = patients_with_levels(generator.standard_normal(150), 4 * (generator.random(150) < 0.3))
    with pytest.warns(sgr.DataWarning, match="Fit again with k=2"):
        assert sgr.fit("y ~ time | arm", data, "fusion", groups="id").k > 2


def test_skewed_levels_are_no_subgroups_of_the_arms_effect():
    generator = np.random.default_rng(0)
    levels = 3 * generator.exponential(size=300)
    options = {"groups": "id", "corr": "exchangeable", "k": 2}
    alike = sgr.fit("y ~ time | arm", patients_with_levels(levels, np.ones(300)), "mdsp", **options)
    assert alike.supported is False
    assert "skew in the subjects' levels" in " ".join(alike.summary().as_text().split())
    data = patients_with_levels(levels / 3, 8 * (generator.random(300) < 0.4))
    assert sgr.fit("y ~ time | arm", data, "mdsp", **options).supported
