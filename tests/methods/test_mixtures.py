import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats
from scipy.special import expit
from statsmodels.tools.numdiff import approx_fprime, approx_hess
from trials import assert_same_fit, outside_data

import subgroupreg as sgr
from subgroupreg.datasets import load_calcium, load_nsw, load_opt, simulate_sgem
from subgroupreg.engines.mixture import search as mixture_search

CALCIUM = "y ~ age | CA*bDCA | age + bPB"
SGEM = "y ~ 0 + z0 | x + x:z1 | z2"
NSW = "y ~ 0 | 1 + trt + educ + black + zero + high | educ + black + zero + high"


@pytest.fixture(scope="module")
def res():
    return sgr.fit(CALCIUM, load_calcium())


def nsw():
    data = load_nsw()
    change = np.log(data["re78"] + 1) - np.log(data["re75"] + 1)
    return data.assign(y=change, zero=1 * (data["re75"] == 0), high=1 * (data["re75"] > 2842.764))


def actg():
    return pd.read_csv(outside_data("actg175.csv")).query("arms < 2")


@pytest.mark.parametrize(
    ("load", "formula", "rows", "one", "two"),
    [
        (
            load_opt,
            "pd_final ~ age + pd_base | treat | pd_base + bop_base",
            659,
            -207.0206,
            -175.9546,
        ),
        (load_opt, "birthweight ~ age | treat | age + pd_base", 809, -6427.189, -6401.2158),
        (
            load_nsw,
            "I(re78/1000) ~ age + educ + re75 | trt | educ + black",
            722,
            -2327.010,
            -2272.801,
        ),
        (actg, "np.log(cd420) ~ age + cd40 | treat | cd40 + str2", 1054, -400.7463, -380.656),
    ],
)
def test_log_likelihoods_of_lcmm(load, formula, rows, one, two):
    fit = sgr.fit(formula, load(), k=[1, 2], membership_penalty=0)
    assert fit.nobs == rows
    assert fit.selection["llf"][0] == pytest.approx(one, abs=0.01)
    assert fit.selection["llf"][1] > two - 0.02


@pytest.mark.parametrize(
    ("options", "llf"), [({"variance": "equal"}, -1419.963), ({"lam": 0.4}, -1352.15)]
)
def test_best_known_nsw_maxima(options, llf):
    assert sgr.fit(NSW, nsw(), "logistic-normal", **options).llf == pytest.approx(llf, abs=0.05)


def test_published_nsw_table_from_start_params():
    first = np.array([1.25, -0.05, 0.04, -8.59, 7.11, -1.85])
    difference = np.array([-8.53, 0.11, 0.00, 16.83, 0.05, 0.25])
    start = [*first, *(first + difference), 0.98**2, 1.70, 0.02, -2.75, 0.26, -0.08]
    fit = sgr.fit(NSW, nsw(), "logistic-normal", variance="equal", start_params=start)
    assert fit.llf == pytest.approx(-1422.649, abs=0.001)
    table = fit.subgroup_differences()
    published_errors = np.array([0.54, 0.15, 0.05, 0.28, 0.18, 0.19])
    assert (abs(table["estimate"] - difference) < published_errors / 2).all()
    assert table.loc[(2, "trt"), "estimate"] == pytest.approx(0.11, abs=0.005)
    assert table.loc[(2, "trt"), "std_err"] == pytest.approx(0.15, abs=0.01)
    assert fit.starts["start"].tolist() == ["start_params"]


def test_variance_penalty_has_the_papers_fixed_point():
    data = sgr.datasets.simulate_logistic_normal(150, sigmas=(0.3, 1))
    lam = 20
    formula = "y ~ 0 | 1 + trt + x | x"
    reference = sgr.fit(formula, data, "logistic-normal", variance="equal").scale
    fit = sgr.fit(formula, data, "logistic-normal", lam=lam)
    means = data.assign(Intercept=1)[fit.subgroup_params.columns] @ fit.subgroup_params.T
    squares = (fit.posterior * means.sub(data["y"], axis=0) ** 2).sum()
    expected = (squares / 2 + lam * reference) / (fit.posterior.sum() / 2 + lam)
    np.testing.assert_allclose(fit.scale, expected, rtol=1e-6)
    density = stats.norm.pdf(data[["y"]], means, fit.scale**0.5) * fit.predict(which="membership")
    assert fit.llf == pytest.approx(np.log(density.sum(axis=1)).sum())


def test_one_group_with_equal_variance_is_ols():
    data = load_calcium()
    fit = sgr.fit(CALCIUM, data, k=1, variance="equal")
    ols = smf.ols("y ~ age + CA*bDCA", data).fit()
    names = fit.params.index[:-1].str.removeprefix("g1.")
    np.testing.assert_allclose(fit.params[:-1], ols.params[names])
    np.testing.assert_allclose(fit.bse[:-1], ols.bse[names] * (ols.df_resid / ols.nobs) ** 0.5)
    np.testing.assert_allclose(fit.resid, ols.resid, atol=1e-9)
    assert (fit.llf, fit.scale) == pytest.approx((ols.llf, ols.ssr / ols.nobs))
    robust = sgr.fit(CALCIUM, data, k=1, variance="equal", cov_type="sandwich")
    np.testing.assert_allclose(robust.bse[:-1], ols.HC0_se[names])


def calcium_logliks(params, d):
    a0, a1, a2, b1, c1, b2, c2, error, v1, v2, g0, g1, g2 = params
    rest = d.y - a0 - a1 * d.age - a2 * d.bDCA
    first = expit(g0 + g1 * d.age + g2 * d.bPB)
    one, two = (
        stats.norm.pdf(rest, d.CA * (b + c * d.bDCA), np.sqrt(error + d.CA * v))
        for b, c, v in ((b1, c1, v1), (b2, c2, v2))
    )
    return np.log(first * one + (1 - first) * two).to_numpy()


@pytest.mark.parametrize("cov_type", ["observed", "opg", "sandwich"])
def test_covariances_match_finite_differences(cov_type):
    data = load_calcium().eval("age = 30 + 5 * age\nbDCA = 2 + bDCA")
    fit = sgr.fit(CALCIUM, data, k=2, cov_type=cov_type)
    params = fit.params.to_numpy()
    assert fit.llf == pytest.approx(calcium_logliks(params, data).sum())
    bread = np.linalg.inv(-approx_hess(params, lambda p: calcium_logliks(p, data).sum()))
    scores = approx_fprime(params, calcium_logliks, args=(data,), centered=True)
    filling = scores.T @ scores
    expected = {
        "observed": bread,
        "opg": np.linalg.inv(filling),
        "sandwich": bread @ filling @ bread,
    }
    np.testing.assert_allclose(fit.bse, np.sqrt(np.diag(expected[cov_type])), rtol=2e-3)


def test_criteria(res):
    entropy = stats.entropy(res.posterior, axis=1).sum()
    bic = 13 * np.log(351) - 2 * res.llf
    assert (res.aic, res.bic, res.icl) == pytest.approx((26 - 2 * res.llf, bic, bic + entropy))
    assert res.selection["k"].tolist() == [1, 2, 3, 4]
    assert res.bic == res.selection["bic"].min()
    assert res.starts["llf"].max() == pytest.approx(res.llf)


def test_hosa_alone_recovers_separated_subgroups():
    data = simulate_sgem(600, effect_sd=0.1, error_sd=0.1)
    fit = sgr.fit(SGEM, data, k=3, n_starts=0)
    assert fit.starts["start"].tolist() == ["hosa"]
    np.testing.assert_allclose(fit.subgroup_params, [[-1, -1], [1, 1], [3, 3]], atol=0.06)
    assert (fit.labels == data["subgroup"])[data["x"] == 1].mean() > 0.95


def test_no_subgroups_is_an_answer():
    fit = sgr.fit(SGEM, simulate_sgem(400, constant_effect=True))
    assert fit.k == 1
    assert "No subgroups were found" in fit.summary().as_text()
    assert fit.membership_params.empty


def test_repeats_exactly_on_any_number_of_threads(res):
    assert sgr.fit(CALCIUM, load_calcium(), n_jobs=2).params.equals(res.params)


def test_large_data_are_searched_on_a_subsample(monkeypatch):
    data = simulate_sgem(3000)
    whole = sgr.fit(SGEM, data, k=3, n_starts=8)
    monkeypatch.setattr(mixture_search, "SEARCH_ROWS", 800)
    staged = sgr.fit(SGEM, data, k=3, n_starts=8)
    assert_same_fit(staged, whole)
    assert staged.starts["llf"].isna().any()


def test_arrays_match_the_formula():
    data = load_calcium()
    ones = np.ones(351)
    model = sgr.SubgroupEffects(
        data["y"].to_numpy(),
        np.c_[ones, data["age"]],
        data["CA"].to_numpy(),
        np.c_[ones, data["bPB"]],
    )
    fit = model.fit(k=2)
    expected = sgr.fit("y ~ age | CA | bPB", data, k=2)
    assert_same_fit(fit, expected)
    np.testing.assert_allclose(
        fit.predict({"m1": data["bPB"]}, "effect"), expected.predict(data, "effect")
    )


def test_predictions_follow_the_formulas(res):
    data = load_calcium()
    p = res.params
    first = expit(
        p["g1.member.Intercept"] + p["g1.member.age"] * data.age + p["g1.member.bPB"] * data.bPB
    )
    one, two = (p[f"g{g}.CA"] + p[f"g{g}.CA:bDCA"] * data.bDCA for g in (1, 2))
    baseline = data[["age", "bDCA", "bPB"]]
    np.testing.assert_allclose(res.predict(baseline, "membership")[1], first)
    np.testing.assert_allclose(res.predict(baseline, "effect"), first * one + (1 - first) * two)
    change = res.predict(data.assign(CA=1)) - res.predict(data.assign(CA=0))
    np.testing.assert_allclose(change, res.predict(which="effect"))
    np.testing.assert_allclose(res.predict(data, "posterior"), res.posterior, atol=1e-10)
    assert res.subgroup_effects()["effect"][1] == pytest.approx(
        np.average(one, weights=res.posterior[1])
    )


def test_effect_intervals_follow_the_delta_method(res):
    age = 0.3
    dose = 1.0
    lead = 0.5

    def effect(p):
        first = expit(p[10] + p[11] * age + p[12] * lead)
        return first * (p[3] + p[4] * dose) + (1 - first) * (p[5] + p[6] * dose)

    slope = approx_fprime(res.params.to_numpy(), effect, centered=True).ravel()
    row = res.predict({"age": [age], "bDCA": [dose], "bPB": [lead]}, "effect", alpha=0.05).iloc[0]
    assert row["std_err"] == pytest.approx((slope @ res.cov_params() @ slope) ** 0.5, rel=1e-5)
    assert row["upper"] == pytest.approx(row["effect"] + 1.959964 * row["std_err"])


def test_several_arms():
    data = simulate_sgem(900, effect_sd=0.3, error_sd=0.3)
    high = data["x"] * (np.arange(900) % 2)
    data = data.assign(
        arm=np.array(["control", "low", "high"])[data["x"] + high], y=data["y"] + high
    )
    fit = sgr.fit("y ~ z0 | arm + arm:z1 | z2", data, k=3)
    effects = fit.predict(data, "effect")
    assert (effects["high"] - effects["low"]).mean() == pytest.approx(1, abs=0.25)
    assert fit.subgroup_effects().shape[0] == 6
    assert fit.predict(data.head(), "effect", alpha=0.1).shape == (5, 8)


def doubtful(category, words, *args, **options):
    with pytest.warns(category, match=words):
        fit = sgr.fit(*args, **options)
    assert words in " ".join(fit.summary().as_text().split())
    return fit


def test_variance_at_zero():
    data = simulate_sgem(300, constant_effect=True)
    data["y"] += (1 - data["x"]) * data["z2"]
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        fit = sgr.fit(SGEM, data, k=1)
    assert "at zero" in " ".join(fit.summary().as_text().split())
    assert fit.effect_variance[1] == 0
    assert fit.pvalues.isna().tolist() == [False] * 4 + [True]
    assert np.isfinite(fit.t_test("g1.x = 0").pvalue)
    assert np.isnan(fit.t_test("g1.sigma2 = 0").pvalue)


def test_separation():
    data = load_calcium().eval("y = weight / 2 + 6 * CA * (bPB > 0)")
    auto = doubtful(sgr.SeparationWarning, "ridge penalty of 0.16", "y ~ 1 | CA | bPB", data, k=2)
    free = doubtful(
        sgr.SeparationWarning, "run away", "y ~ 1 | CA | bPB", data, k=2, membership_penalty=0
    )
    assert abs(auto.params["g1.member.bPB"]) < 20 < abs(free.params["g1.member.bPB"])
    assert_same_fit(auto, sgr.fit("y ~ 1 | CA | bPB", data, k=2, membership_penalty=0.16))


def test_other_doubtful_fits():
    assert not doubtful(
        sgr.ConvergenceWarning, "did not converge", CALCIUM, load_calcium(), k=2, maxiter=1
    ).converged
    doubtful(sgr.SmallSubgroupWarning, "nearly empty", "birthweight ~ age | treat", load_opt(), k=2)
    doubtful(sgr.ShapeWarning, "not normal", SGEM, simulate_sgem(400, errors="lognormal"), k=2)
    doubtful(sgr.ShapeWarning, "tied values", "re78 ~ age | trt", load_nsw(), k=2)
    doubtful(sgr.DataWarning, "equally exposed", "y ~ age | 1", load_calcium(), k=1)


def test_singular_information_keeps_the_other_errors():
    data = load_calcium()
    one = sgr.fit("y ~ age | CA", data, k=1, variance="equal").params.to_numpy()
    twins = [*one[:3], one[2], one[3], 0.0]
    fit = doubtful(
        sgr.SingularInformationWarning,
        "singular",
        "y ~ age | CA",
        data,
        variance="equal",
        start_params=twins,
    )
    assert np.isnan(fit.bse["g1.member.Intercept"])
    assert np.isfinite(fit.bse["sigma2"])


def test_a_collapsed_component_never_wins():
    for seed in range(5):
        data = simulate_sgem(60, exposure="continuous", constant_effect=True, rng=seed)
        fit = sgr.fit(SGEM, data, k=2, variance="unequal", n_starts=100)
        assert fit.converged or "No proper maximum" in fit.notes[0]
        assert fit.scale.min() > 1e-3 * fit.scale.max()


def test_too_few_rows_for_k():
    data = load_calcium().head(15)
    with pytest.raises(sgr.DataError, match="too few rows for k=3"):
        sgr.fit(CALCIUM, data, k=3)
    assert "k=4: 15 for 25 parameters. It was not tried" in " ".join(sgr.fit(CALCIUM, data).notes)


def test_start_params_by_name(res):
    assert_same_fit(sgr.fit(CALCIUM, load_calcium(), start_params=res.params[::-1]), res)
    with pytest.raises(sgr.OptionError, match=r"g1\.member\.bPB"):
        sgr.fit(CALCIUM, load_calcium(), k=2, start_params=res.params[:-1])
