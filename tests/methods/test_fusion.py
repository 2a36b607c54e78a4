import _thread
import threading
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy.optimize import linprog, minimize
from trials import trial

import subgroupreg as sgr
from subgroupreg.datasets import simulate_fusion, simulate_intercepts, simulate_mdsp
from subgroupreg.engines.clusters import silhouette

HUANG = "y ~ z1 + z2 + z3 + z4 | x1"


def sum_of(data):
    return f"y ~ {' + '.join(data.filter(like='x'))} | 1"


def convex_minimum(data, loss, lam, scale, select_lam):
    """By SciPy, over the coefficients and the positive and negative parts of what is penalised."""
    n = len(data)
    y = data["y"].to_numpy()
    design = np.c_[data["x1"], np.eye(n)]
    penalised = np.array(
        [
            np.eye(n + 1)[0],
            *(np.eye(n + 1)[i] - np.eye(n + 1)[j] for i, j in combinations(range(1, n + 1), 2)),
        ]
    )
    weights = np.r_[n * select_lam * data["x1"].std(ddof=0), np.full(len(penalised) - 1, lam)]
    if loss == "l1":
        rows = np.r_[design, penalised]
        costs = np.r_[np.full(n, scale), weights]
        parts = np.eye(len(rows))
        return linprog(
            np.r_[np.zeros(n + 1), costs, costs],
            A_eq=np.c_[rows, parts, -parts],
            b_eq=np.r_[y, np.zeros(len(penalised))],
            bounds=[(None, None)] * (n + 1) + [(0, None)] * 2 * len(rows),
        ).fun
    cap = 1.345 * scale if loss == "huber" else np.inf

    def objective(v):
        resid = y - design @ v[: n + 1]
        clipped = resid.clip(-cap, cap)
        value = clipped @ (resid - clipped / 2) + weights @ v[n + 1 :]
        return value, np.r_[-design.T @ clipped, weights]

    bounds = np.block([[penalised, np.eye(len(weights))], [-penalised, np.eye(len(weights))]])
    limits = {"type": "ineq", "fun": lambda v: bounds @ v, "jac": lambda v: bounds}
    start = np.zeros(bounds.shape[1])
    return minimize(
        objective, start, jac=True, constraints=limits, options={"ftol": 1e-12, "maxiter": 1000}
    ).fun


@pytest.mark.parametrize("loss", ["l2", "l1", "huber"])
@pytest.mark.parametrize("select_lam", [0, 0.2])
def test_l1_objective_matches_a_convex_solver(loss, select_lam):
    data = simulate_intercepts(12, covariates=1, errors="t3", rng=1)
    options = {"select": "lasso", "select_lam": select_lam} if select_lam else {}
    res = sgr.fit(
        "y ~ x1 | 1", data, "fusion", penalty="l1", loss=loss, lam=0.12, tol=1e-9, **options
    )
    expected = convex_minimum(data, loss, 0.12, res.loss_scale, select_lam)
    assert res.path["objective"].item() == pytest.approx(expected, rel=1e-6)


def test_one_lambda_reports_the_penalised_solution():
    data = simulate_intercepts(30, covariates=1)
    res = sgr.fit("y ~ x1 | 1", data, "fusion", penalty="l1", lam=0.02)
    own = res.individual_params["Intercept"].to_numpy()
    resid = data["y"] - own - res.path_params("x1").item() * data["x1"]
    expected = (resid**2).sum() / 2 + 0.02 * np.abs(own[:, None] - own).sum() / 2
    assert res.path["objective"].item() == pytest.approx(expected)
    assert res.lam == 0.02


@pytest.mark.parametrize(
    ("loss", "oracle"), [("l2", sm.OLS), ("huber", sm.RLM), ("l1", sm.QuantReg)]
)
@pytest.mark.parametrize("options", [{}, {"penalty": "scad"}, {"lam": 1.5}])
def test_separated_groups_give_the_oracle_estimator(loss, oracle, options):
    data = simulate_intercepts(101, centers=(-10, 0, 10), covariates=2)
    res = sgr.fit("y ~ x1 + x2 | 1", data, "fusion", loss=loss, estimates="classified", **options)
    expected = oracle(data["y"], np.c_[data[["x1", "x2"]], np.eye(3)[data["subgroup"] - 1]]).fit()
    assert res.labels.tolist() == data["subgroup"].tolist()
    np.testing.assert_allclose(res.params, expected.params, atol=1e-3)
    np.testing.assert_allclose(res.bse, expected.bse, rtol=0.05 if loss == "l1" else 1e-3)
    assert "conditional on the partition" in " ".join(res.notes)


@pytest.mark.parametrize(("effects", "treatments"), [((-2, 2), 1), ((-2, 2), 3), ((2,), 1)])
def test_huangs_examples(effects, treatments):
    data = simulate_fusion(effects=effects, treatments=treatments)
    res = sgr.fit(f"y ~ z1 + z2 + z3 + z4 | {' + '.join(data.filter(like='x'))}", data, "fusion")
    np.testing.assert_allclose(res.subgroup_params, np.outer(effects, [1] * treatments), atol=0.2)
    assert res.path["k"].iloc[-1] == 1


def test_modified_bic_is_huangs():
    data = simulate_fusion()
    res = sgr.fit(HUANG, data, "fusion", criterion="mbic", refine=False)
    shared = pd.Series({name: res.path_params(name)[res.lam] for name in res.shared_params.index})
    resid = (
        data["y"]
        - data.assign(Intercept=1)[shared.index] @ shared
        - data["x1"] * res.individual_params["x1"]
    )
    expected = np.log((resid**2).mean()) + np.log(205) * np.log(200) / 200 * (res.k + 5)
    assert res.selection["mbic"].min() == pytest.approx(expected)
    assert sgr.fit(HUANG, data, "fusion", criterion="mbic", refine=False, mbic_constant=500).k == 1


def test_early_stop_and_silhouette():
    data = simulate_intercepts(centers=(-3, 0, 3))
    res = sgr.fit(
        sum_of(data), data, "fusion", loss="huber", criterion="mbic", refine=False, early_stop=True
    )
    assert (res.k, res.path["iterations"].max()) == (3, 50)
    widths = [(4.5 - 1) / 4.5, (3.5 - 1) / 3.5] * 2
    assert silhouette(np.array([[0.0], [1], [4], [5]]), np.array([0, 0, 1, 1])) == pytest.approx(
        np.mean(widths)
    )


def test_k_fixes_or_limits_the_number():
    data = simulate_intercepts(centers=(-3, 0, 3))
    assert [sgr.fit(sum_of(data), data, "fusion", k=k).k for k in (1, 2, [1, 2], range(1, 5))] == [
        1,
        2,
        2,
        3,
    ]
    with pytest.raises(sgr.OptionError, match="no partition with k=19"):
        sgr.fit(sum_of(data), data, "fusion", k=19, lam=[1, 2], refine=False)


def test_zero_tolerance_runs_exactly_maxiter():
    with pytest.warns(sgr.ConvergenceWarning):
        res = sgr.fit(HUANG, simulate_fusion(), "fusion", lam=100, tol=0, maxiter=321)
    assert res.path["iterations"].tolist() == [321]


def test_too_many_clusters_are_not_refitted():
    with pytest.warns(sgr.SmallSubgroupWarning, match="too many to refit"):
        res = sgr.fit(HUANG, simulate_fusion(60), "fusion", lam=0)
    assert res.k == 60
    assert res.bse.isna().all()
    np.testing.assert_allclose(res.resid, 0, atol=0.02)


@pytest.mark.parametrize("select", ["scad", "mcp", "lasso"])
def test_selection_with_more_covariates_than_rows(select):
    data = simulate_intercepts(120, covariates=150)
    res = sgr.fit(sum_of(data), data, "fusion", select=select, loss="huber", k=[1, 2, 3])
    assert res.k == 2
    np.testing.assert_allclose(res.shared_params[:5], 1, atol=0.2)
    assert (res.shared_params[5:] == 0).sum() >= 144


def test_controls_have_no_label_but_inform_the_shared_terms():
    data = trial(200, 1)
    res = sgr.fit("y ~ age | trt | marker", data, "fusion", estimates="classified")
    assert res.labels.isna().tolist() == (data["trt"] == 0).tolist()
    design = np.c_[np.ones(200), data["age"], pd.get_dummies(res.labels, dtype=float)]
    np.testing.assert_allclose(res.params[:4], sm.OLS(data["y"], design).fit().params)
    known = res.labels.dropna()
    logit = sm.Logit((known == 1).astype(float), sm.add_constant(data["marker"][known.index])).fit(
        disp=0
    )
    np.testing.assert_allclose(res.params[4:], logit.params, rtol=1e-6)
    np.testing.assert_allclose(res.bse[4:], logit.bse, rtol=1e-5)
    prior = logit.predict(sm.add_constant(data["marker"]))
    expected = np.c_[prior, 1 - prior] @ res.subgroup_params["trt"]
    np.testing.assert_allclose(res.predict(data[["marker"]], "effect"), expected, rtol=1e-6)


def test_predict_says_what_it_cannot_give():
    data = simulate_fusion()
    res = sgr.fit(HUANG, data, "fusion")
    with pytest.raises(sgr.OptionError, match=r"membership part.*which='mean'"):
        res.predict(data, "effect")
    np.testing.assert_allclose(res.predict(), res.fittedvalues)
    own = res.subgroup_params["x1"][res.labels]
    np.testing.assert_allclose(res.predict(which="effect"), own)
    assert (res.predict(data, "posterior").idxmax(axis=1) == res.labels).mean() > 0.98


@pytest.mark.parametrize("loss", ["l2", "huber"])
def test_repeated_measures_share_one_coefficient(loss):
    data = simulate_mdsp(effects=[[-2], [2]])
    res = sgr.fit(
        "y ~ z1 + z2 | x1", data, "fusion", groups="id", loss=loss, estimates="classified"
    )
    assert res.labels.to_dict() == data.groupby("id")["subgroup"].first().to_dict()
    design = np.c_[
        np.ones(400), data[["z1", "z2"]], data[["x1"]].to_numpy() * np.eye(2)[data["subgroup"] - 1]
    ]
    expected = sm.OLS(data["y"], design).fit(cov_type="cluster", cov_kwds={"groups": data["id"]})
    np.testing.assert_allclose(res.bse, expected.bse, rtol=1e-6 if loss == "l2" else 0.2)
    np.testing.assert_allclose(res.predict(data), res.fittedvalues)


@pytest.mark.parametrize("options", [{}, {"criterion": "mbic", "refine": False, "k": 2}])
def test_subsample_route_labels_everyone(options):
    data = simulate_intercepts(2000, centers=(-2, 2))
    res = sgr.fit(sum_of(data), data, "fusion", max_subjects=150, **options)
    assert (res.labels == data["subgroup"]).mean() > 0.995
    assert "subsample of 150 of 2000" in " ".join(res.notes)
    assert res.path_params().shape[1] == 150


def test_a_request_past_the_memory_is_refused():
    data = simulate_intercepts(10**6, covariates=0)
    with pytest.raises(sgr.OptionError, match=r"4,000\.0 GB.*max_subjects"):
        sgr.fit("y ~ 0 | 1", data, "fusion", max_subjects=10**6)


@pytest.mark.usefixtures("ctrl_c")
def test_an_interrupt_stops_the_path():
    data = simulate_fusion(500)
    threading.Timer(1.0, _thread.interrupt_main).start()
    with pytest.raises(KeyboardInterrupt):
        sgr.fit(HUANG, data, "fusion", lam=0.3, tol=0, maxiter=10**8)


@pytest.mark.parametrize(("shift", "number"), [(-30, 1), (30, 2)])
def test_a_small_subgroup_is_named_by_its_reported_number(shift, number):
    data = simulate_intercepts(centers=[0])
    data.loc[:5, "y"] += shift
    with pytest.warns(
        sgr.SmallSubgroupWarning, match=f"Subgroup {number}: nearly empty, with about 6"
    ):
        sgr.fit(sum_of(data), data, "fusion", k=2)
