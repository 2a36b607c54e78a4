import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from trials import assert_same_fit

import subgroupreg as sgr
from subgroupreg.datasets import simulate_mdsp

TWO = [(2, 0), (0, -2)]


def fit(data, **options):
    formula = f"y ~ z1 + z2 | {' + '.join(data.filter(regex='^x'))}"
    return sgr.fit(formula, data, "mdsp", **{"groups": "id", "time": "time", **options})


def with_gaps(data):
    return data.sample(frac=0.8, random_state=0)


def working_covariance(data, corr, rho):
    same = np.equal.outer(*[data["id"].to_numpy()] * 2)
    lags = np.abs(np.subtract.outer(*[data["time"].to_numpy()] * 2))
    return same * rho ** (lags if corr == "ar1" else 1 * (lags > 0))


@pytest.mark.parametrize("corr", ["independence", "exchangeable", "ar1"])
def test_lambda_zero_is_generalised_least_squares(corr):
    data = with_gaps(simulate_mdsp(15, 10, effects=TWO, corr="ar1"))
    res = fit(data, lam=0, corr=corr, estimates="classified")
    own = np.eye(15)[data["id"] - 1][:, :, None] * data[["x1", "x2"]].to_numpy()[:, None]
    design = np.c_[np.ones(len(data)), data[["z1", "z2"]], own.reshape(len(data), -1)]
    gls = sm.GLS(data["y"].to_numpy(), design, working_covariance(data, corr, res.rho)).fit()
    np.testing.assert_allclose(res.shared_params, gls.params[:3], atol=1e-8)
    np.testing.assert_allclose(res.individual_params.to_numpy().ravel(), gls.params[3:], atol=1e-8)


def test_large_lambda_is_the_clustered_oracle_fit():
    data = simulate_mdsp(30, 20, effects=TWO, corr="exchangeable")
    res = fit(data, lam=1e3, corr="exchangeable", tol=1e-10, estimates="classified")
    own = data[["x1", "x2"]].to_numpy() * (data[["beta1", "beta2"]] != 0)
    design = np.c_[np.ones(600), data[["z1", "z2"]], own]
    model = sm.GLS(data["y"].to_numpy(), design, working_covariance(data, "exchangeable", res.rho))
    gls = model.fit(cov_type="cluster", cov_kwds={"groups": data["id"].to_numpy()})
    np.testing.assert_allclose(res.params, gls.params, rtol=1e-7)
    np.testing.assert_allclose(res.bse, gls.bse, rtol=1e-6)
    assert res.subgroup_effects()["share"].tolist() == [0.5] * 4
    assert "conditional on the grouping" in " ".join(res.notes)


def test_solution_meets_the_optimality_conditions():
    data = simulate_mdsp(effects=[[1], [0]])
    lam = 3.0
    res = fit(data, lam=lam, tol=1e-10, estimates="classified")
    force = (data["x1"] * res.resid).groupby(data["id"]).sum() / (data["x1"] ** 2).mean() ** 0.5
    gap = res.individual_params["x1"] - res.labels["x1"].astype(int) * res.params["g1.x1"]
    free = gap.abs() > 1e-9
    assert 0 < free.sum() < 40
    np.testing.assert_allclose(force[free], lam * np.sign(gap[free]), atol=1e-6)
    assert force.abs().max() < lam + 1e-6
    assert force[res.labels["x1"] == 1].sum() == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize("corr", ["exchangeable", "ar1"])
@pytest.mark.parametrize("rho", [0.6, -0.08])
def test_correlation_is_estimated_across_gaps(corr, rho):
    data = simulate_mdsp(400, 10, effects=[[3], [0]], corr=corr, rho=rho).sample(
        frac=0.7, random_state=0
    )
    assert fit(data.eval("time = 4 * time"), corr=corr).rho == pytest.approx(rho, abs=0.05)


def test_row_order_and_type_of_id_do_not_matter():
    data = simulate_mdsp(corr="ar1")
    dates = pd.Timestamp("2020-01-01") + pd.to_timedelta(7 * data["time"], "D")
    other = data.assign(id="P" + data["id"].astype(str), time=dates).sample(frac=1, random_state=0)
    first = fit(data, corr="ar1")
    second = fit(other, corr="ar1")
    assert_same_fit(first, second)
    assert second.individual_params.loc["P7", "x1"] == pytest.approx(
        first.individual_params.loc[7, "x1"]
    )


def test_single_visits_constant_covariates_and_controls():
    data = simulate_mdsp(60, 6, effects=[(3, 0), (0, -3)])
    data = data[(data["id"] % 10 > 0) | (data["time"] == 1)].copy()
    data["y"] -= data["x1"] * data["beta1"]
    data["x1"] = 1.0 * (data["id"] % 3 > 0)
    data["y"] += data["x1"] * data["beta1"]
    res = fit(data)
    assert res.converged
    np.testing.assert_allclose(res.subgroup_params.loc[1], [3, -3], atol=0.3)
    assert res.labels["x1"].isna().tolist() == (res.labels.index % 3 == 0).tolist()
    assert np.isfinite(res.fittedvalues).all()


def test_k_by_term_and_by_criterion():
    data = simulate_mdsp(90, 15, effects=[(-3, 0), (0, 0), (2, 2)])
    for k in ({"x1": 3}, [1, 2, 3, 4]):
        res = fit(data, k=k)
        assert res.k == {"x1": 3, "x2": 2}
        np.testing.assert_allclose(res.subgroup_params, [[0, 0], [-3, 2], [2, np.nan]], atol=0.15)


def test_modified_bic_is_the_papers():
    data = simulate_mdsp(effects=[[3], [0]])
    res = fit(data, k=[1, 2], criterion="mbic", lam=1e3)
    expected = np.log((res.resid**2).mean()) + 2 * np.log(np.log(43)) * np.log(400) / 400 * 4
    assert res.selection["mbic"][1] == pytest.approx(expected, abs=0.005)


def test_signed_and_joint_forms():
    signed = fit(simulate_mdsp(60, effects=[[1], [0], [3]]), signed=True).subgroup_params["x1"]
    assert not signed[1] >= 0
    assert signed[2] > 0
    joint = fit(simulate_mdsp(effects=[(2, 0.3), (0, 0)]), joint=True)
    assert joint.labels["x2"].tolist() == [1] * 20 + [0] * 20


def test_noise_is_not_passed_off_as_subgroups():
    with pytest.warns(sgr.WeakSubgroupWarning):
        fit(simulate_mdsp(effects=[[0]]))


def test_new_subjects_and_later_visits():
    res = fit(simulate_mdsp(100, 20, effects=TWO))
    new = simulate_mdsp(100, 7, effects=TWO, rng=1).eval("id = id + 1000")
    first = new[new["time"] < 7]
    last = new[new["time"] == 7]
    truth = last[["beta1", "beta2"]].to_numpy()
    coefs = res.estimate_subjects(first)
    alone = [
        np.linalg.lstsq(s[["x1", "x2"]], s.eval("y - 1 - z1 - z2"), rcond=None)[0]
        for _, s in first.groupby("id")
    ]
    assert ((coefs - truth) ** 2).mean().mean() < 0.7 * ((alone - truth) ** 2).mean()
    shared = last.assign(Intercept=1)[res.shared_params.index] @ res.shared_params
    expected = shared + (last[["x1", "x2"]] * coefs.to_numpy()).sum(axis=1)
    np.testing.assert_allclose(res.predict(last, history=first), expected)
    with pytest.raises(sgr.DataError, match=r"never saw: 1001.*history="):
        res.predict(last)


def test_clear_errors():
    data = simulate_mdsp()
    with pytest.raises(sgr.OptionError, match="needs groups="):
        fit(data, groups=None)
    with pytest.raises(sgr.DataError, match="'time' repeats within a subject: id 1 has 1"):
        fit(data.assign(time=data["time"] // 2))
    with pytest.raises(sgr.FormulaError, match="no membership"):
        sgr.fit("y ~ z1 | x1 | z2", data, "mdsp", groups="id")
    with pytest.raises(sgr.OptionError, match="'x9'"):
        fit(data, k={"x9": 2})


@pytest.mark.parametrize("method", ["mdsp", "fusion"])
def test_a_subgroup_of_two_subjects_gets_no_error(method):
    data = simulate_mdsp(effects=[[0], [0]]).eval("y = y + 9 * x1 * (id < id.min() + 2)")
    with pytest.warns(sgr.SmallSubgroupWarning, match="too few for a standard error"):
        res = sgr.fit("y ~ z1 + z2 | x1", data, method, groups="id", k=2)
    for each in (res, res.bootstrap(20, interval="percentile")):
        large = each.subgroup_effects().iloc[-1]
        assert large["effect"] == pytest.approx(9, abs=1)
        assert large[["std_err", "pvalue", "lower"]].isna().all() and each.bse["z1"] > 0
