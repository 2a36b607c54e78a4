import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import subgroupreg as sgr

FORMULA = "y ~ age | t | m + site"


def curved(effect, n=600, seed=0):
    generator = np.random.default_rng(seed)
    age, m, e = generator.standard_normal((3, n))
    t = generator.integers(2, size=n)
    site = generator.choice(["a", "b"], n)
    untreated = 0.5 * age + 0.5 * m**2 + (site == "a")
    y = untreated + e + t * (0.5 + effect * (generator.random(n) < expit(2 * m)))
    return pd.DataFrame({"y": y, "t": t, "age": age, "m": m, "site": site, "untreated": untreated})


@pytest.fixture(scope="module")
def res():
    return sgr.fit(FORMULA, curved(3), k=2, adjust="flexible")


def test_a_curved_prognosis_is_not_taken_for_subgroups():
    assert sgr.fit(FORMULA, curved(0), check=False).k > 1
    assert sgr.fit(FORMULA, curved(0), adjust="flexible").k == 1


def test_effects_and_prognosis_are_recovered(res):
    table = res.subgroup_effects()
    new = curved(3, seed=1).assign(t=0)
    assert (abs(table["effect"] - [0.5, 3.5]) < 3 * table["std_err"]).all()
    assert np.sqrt(np.mean((res.predict(new) - new["untreated"]) ** 2)) < 0.25


def test_one_group_is_the_ridge_solution():
    one = sgr.fit(FORMULA, curved(0), k=1, variance="equal", adjust="flexible")
    design = one._design
    x = design.regressors
    precision = np.r_[0, 0, design.adjustment.precision, 0]
    information = x.T @ x / one.scale + np.diag(precision)
    expected = np.linalg.solve(information, x.T @ design.outcome / one.scale)
    np.testing.assert_allclose(one.params[:-1], expected, atol=1e-6)
    assert one.bse["g1.t"] == pytest.approx(np.linalg.inv(information)[-1, -1] ** 0.5, rel=1e-3)
    df = np.trace(np.linalg.solve(information, x.T @ x / one.scale)) + 1
    assert one.selection["n_params"][0] == pytest.approx(df, abs=0.2)


def test_it_is_remembered_and_refitted(res, tmp_path):
    data = curved(3)
    res.save(tmp_path / "fit.sgr")
    for each in (res, sgr.load(tmp_path / "fit.sgr")):
        np.testing.assert_allclose(each.predict(data.head(3)), res.fittedvalues.head(3))
        np.testing.assert_allclose(each.predict(data, "effect"), res.predict(which="effect"))
    boot = res.bootstrap(200)
    assert boot.bootstrap_params["s(m)[1]"].std() > 0
    np.testing.assert_allclose(boot.bse[["g1.t", "g2.t"]], res.bse[["g1.t", "g2.t"]], rtol=0.3)
    assert "s(m)" not in res.summary().as_text()
    assert res.test_homogeneity(9, null="residual").pvalue == 0.1


def test_fusion_refuses_it_by_name():
    with pytest.raises(sgr.OptionError, match="'adjust'"):
        sgr.fit(FORMULA, curved(0), "fusion", adjust="flexible")
