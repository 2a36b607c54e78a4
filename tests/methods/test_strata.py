"""fit adjusts for the strata; and competing risks."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from statsmodels.duration.survfunc import CumIncidenceRight, SurvfuncRight

import subgroupreg as sgr
from subgroupreg.design.build import build
from subgroupreg.methods.base.family import family_of

GENERATOR = np.random.default_rng(0)
N = 600
DATA = pd.DataFrame({"site": GENERATOR.choice(list("abc"), N), "x": GENERATOR.normal(size=N)})
LATE = (DATA["site"] == "c").to_numpy()
DATA["t"] = 1 * (GENERATOR.random(N) < np.where(LATE, 0.8, 0.4))
DATA["y"] = 3 * LATE + DATA["x"] + GENERATOR.normal(size=N)
DATA["days"] = np.ceil(
    np.where(LATE, 20, 200) * GENERATOR.weibull(1 + 2 * LATE) * np.exp(0.3 * DATA["t"])
)
DATA["cause"] = GENERATOR.choice([0, 1, 1, 2], N) + 1 * (GENERATOR.random(N) < 0.3) * DATA["t"]


@pytest.mark.parametrize(
    ("left", "family", "model"),
    [("y", "gaussian", smf.ols), ("I(1 * (y > 1))", "binomial", smf.logit)],
)
def test_strata_are_adjusted_for(left, family, model, tmp_path):
    sgr.fit(f"{left} ~ x | t", DATA, k=1, family=family, strata="site", variance="equal").save(
        tmp_path / "f"
    )
    res = sgr.load(tmp_path / "f")
    plain = model(f"{left} ~ x + site + t", DATA).fit(disp=0)
    assert res.params.index[:5].tolist() == ["Intercept", "x", "strata[b]", "strata[c]", "g1.t"]
    assert res.params["g1.t"] == pytest.approx(plain.params["t"], abs=1e-4)
    assert res.bse["g1.t"] == pytest.approx(plain.bse["t"], rel=0.01)
    np.testing.assert_allclose(res.predict(DATA), plain.predict(DATA), atol=1e-4)
    assert res.predict(DATA.drop(columns="site")).notna().all()


def test_strata_in_the_formula_and_small_ones_get_no_levels():
    assert not sgr.fit("y ~ site | t", DATA, k=1, strata="site").params.filter(like="strata").size
    data = DATA.assign(block=DATA.groupby("site").cumcount() // 4 * 3 + DATA["site"].factorize()[0])
    res = sgr.fit("y ~ 1 | t", data, k=1, strata="block", variance="equal")
    assert res.params["g1.t"] == pytest.approx(
        smf.ols("y ~ t + C(block)", data).fit().params["t"], abs=1e-5
    )


def test_each_stratum_has_its_own_hazard():
    res = sgr.fit("Surv(days, cause > 0) ~ x | t", DATA, k=1, strata="site", horizon=60)
    plain = smf.phreg(
        "days ~ x + t", DATA, status=1 * (DATA["cause"] > 0), strata=DATA["site"], ties="efron"
    ).fit()
    np.testing.assert_allclose(res.params[["x", "g1.t"]], plain.params, atol=1e-4)
    np.testing.assert_allclose(res.bse[["x", "g1.t"]], plain.bse, rtol=0.02)
    assert res.llf == pytest.approx(plain.llf, abs=1e-3)
    for _, own in DATA[~LATE].groupby("site"):
        curve = SurvfuncRight(own["days"], 1 * (own["cause"] > 0))
        area = np.diff(np.r_[0, curve.surv_times.clip(max=60), 60]) @ np.r_[1, curve.surv_prob]
        assert res.predict(own).mean() == pytest.approx(area, rel=0.01)
    assert res.predict(DATA[LATE]).mean() < 35


def incidence(data, horizon):
    # statsmodels divides by the empty risk set after the last time.
    with np.errstate(divide="ignore", invalid="ignore"):
        curve = CumIncidenceRight(data["days"], data["cause"].clip(upper=2))
    at = np.searchsorted(curve.times, horizon, "right") - 1
    return curve.cinc[0][at], curve.cinc_se[0][at]


def test_a_difference_in_incidence_allows_for_the_arm_moving_the_other_cause():
    t = np.arange(3000) % 2
    times = np.random.default_rng(1).exponential([0 * t + 600, 200 * 1.5**t, 300 * 0.4**t])
    data = pd.DataFrame({"t": t, "days": times.min(axis=0), "cause": times.argmin(axis=0)})
    res = sgr.fit("Surv(days, cause, cause=1) ~ 1 | t", data, k=1, horizon=150)
    control, treated = (incidence(own, 150)[0] for _, own in data.groupby("t"))
    assert res.subgroup_effects().loc[1, "difference"] == pytest.approx(treated - control, abs=0.02)


def test_competing_risks_have_cause_specific_ratios_and_incidences():
    formula = "Surv(days, cause, cause=1) ~ 1 | t"
    res = sgr.fit(formula, DATA, k=1, horizon=150)
    plain = smf.phreg("days ~ t", DATA, status=1 * (DATA["cause"] == 1), ties="efron").fit()
    assert res.params["g1.t"] == pytest.approx(plain.params[0], abs=1e-4)
    ax = res.plot_survival().axes[0]
    assert ax.get_ylabel() == "Cumulative incidence"
    assert ax.lines[0].get_ydata()[-1] == pytest.approx(incidence(DATA.query("t == 0"), np.inf)[0])

    design = build(formula, DATA, horizon=150)
    values = family_of(design).plain(design.outcome, 0)
    np.testing.assert_allclose(
        [values.mean(), values.std() / N**0.5], incidence(DATA, 150), rtol=0.02
    )
    with pytest.raises(sgr.DataError, match="cause="):
        sgr.fit("Surv(days, cause) ~ 1 | t", DATA)
