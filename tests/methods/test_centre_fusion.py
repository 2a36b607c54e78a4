"""Fusion of centres, against statsmodels, closed forms and finite differences."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy.special import logsumexp
from statsmodels.discrete.conditional_models import ConditionalLogit
from statsmodels.tools.numdiff import approx_fprime
from trials import common_plots, family_fit, outcome_of

import subgroupreg as sgr

FAMILIES = ["binomial", "poisson", "negbin", "survival"]
pytestmark = pytest.mark.filterwarnings("ignore::subgroupreg.SubgroupWarning")


def centres(family, count=10, size=60, effects=(-1.2, 1.2), seed=0):
    """Unequal baselines, and an allocation that follows them."""
    generator = np.random.default_rng(seed)
    site = generator.permutation(np.arange(count).repeat(size))
    level = generator.normal(0, 0.7, count)[site]
    t = 1 * (generator.logistic(level) > 0)
    age = generator.standard_normal(len(site))
    linear = level + 0.5 * age + t * np.take(effects, site % len(effects)) - 0.5
    columns = {"site": site, "t": t, "age": age, "beds": np.sin(site) + site % 2}
    return pd.DataFrame(columns | outcome_of(family, linear, generator))


def fuse(family, data, right="age | t", **options):
    return family_fit(family, data, right, "fusion", groups="site", **options)


def assert_same(res, other, places=slice(None), rtol=1e-4):
    np.testing.assert_allclose(res.params[["age", "g1.t"]], np.array(other.params)[places], rtol)
    np.testing.assert_allclose(res.bse[["age", "g1.t"]], np.array(other.bse)[places], rtol)


def test_one_kind_of_events_is_conditional_logistic_regression():
    data = centres("binomial", 30, 12, (1,))
    exact = ConditionalLogit(data["y"], data[["age", "t"]], groups=data["site"]).fit()
    assert_same(fuse("binomial", data, k=1), exact, rtol=0.01)
    with_levels = smf.logit("y ~ C(site) + age + t", data).fit(
        disp=False, method="bfgs", maxiter=500
    )
    assert with_levels.params["t"] > 1.05 * exact.params["t"]


def test_one_kind_of_counts_is_the_regression_with_a_level_for_each_centre():
    data = centres("poisson").assign(days=lambda d: np.log(1 + d.index % 3))
    plain = smf.glm(
        "y ~ C(site) + age + t", data, family=sm.families.Poisson(), offset=data["days"]
    )
    res = fuse("poisson", data, k=1, offset="days")
    assert_same(res, plain := plain.fit(), slice(-2, None))
    assert res.llf == pytest.approx(plain.llf, abs=0.02)
    np.testing.assert_allclose(res.predict(data[::-1])[::-1], plain.fittedvalues, 1e-3)


def test_alpha_gives_pearsons_statistic_its_degrees_of_freedom():
    data = centres("negbin", effects=(0.5,))
    res = fuse("negbin", data, k=1)
    family = sm.families.NegativeBinomial(alpha=res.params["alpha"])
    plain = smf.glm("y ~ C(site) + age + t", data, family=family).fit(method="newton")
    assert_same(res, plain, slice(-2, None))
    assert plain.pearson_chi2 == pytest.approx(plain.df_resid, rel=0.02)


def test_one_kind_of_hazards_is_coxs_regression_within_centres_and_strata():
    data = centres("survival").assign(y=lambda d: d["y"].round(1) + 0.1, sex=lambda d: d.index % 2)
    strata = 2 * data["site"] + data["sex"]
    cox = sm.PHReg(data["y"], data[["age", "t"]], data["died"], strata=strata, ties="efron").fit()
    res = fuse("survival", data, k=1, strata="sex")
    assert_same(res, cox)
    assert res.llf == pytest.approx(cox.llf)


@pytest.mark.parametrize("strata", ["sex", ["site", "sex"]])
def test_strata_have_levels_of_their_own(strata):
    data = centres("poisson", 4).assign(sex=lambda d: d.index % 2)
    levels = "C(site) + sex" if strata == "sex" else "C(site) * sex"
    plain = smf.glm(f"y ~ {levels} + age + t", data, family=sm.families.Poisson()).fit()
    res = fuse("poisson", data, k=1, strata=strata)
    np.testing.assert_allclose(res.params[["age", "g1.t"]], plain.params[["age", "t"]], 1e-3)
    np.testing.assert_allclose(res.predict(data), plain.fittedvalues, 1e-3)


def test_the_likelihood_is_a_mixture_of_the_centres_own():
    data = centres("survival", effects=(-0.5, 0.5))
    res = fuse("survival", data, "age | t | beds", k=2)
    params = res.params
    joint = []
    for _, own in data.groupby("site"):
        cox = sm.PHReg(own["y"], own[["age", "t"]], own["died"], ties="efron")
        odds = [params["g1.member.Intercept"] + params["g1.member.beds"] * own["beds"].iloc[0], 0]
        logliks = [cox.loglike(params[["age", f"g{g}.t"]].to_numpy()) for g in (1, 2)]
        joint.append(odds - logsumexp(odds) + logliks)
    totals = logsumexp(joint, axis=1)
    assert res.llf == pytest.approx(totals.sum())
    np.testing.assert_allclose(res.posterior, np.exp(joint - totals[:, None]), atol=1e-8)
    assert res.bic == pytest.approx(5 * np.log(10) - 2 * res.llf)


@pytest.mark.parametrize("family", FAMILIES)
def test_the_derivatives_are_those_of_the_likelihood(family):
    fit = fuse(family, centres(family, 12, 8, (-0.4, 0.4)), "age | t + t:age | beds", k=2)._fit
    theta = np.random.default_rng(0).normal(0, 0.5, len(fit.theta))
    derivatives = fit.mixture.derivatives
    for order in (0, 1):
        slopes = approx_fprime(
            theta, lambda at, order=order: derivatives(at)[order], 1e-4, centered=True
        )
        np.testing.assert_allclose(derivatives(theta)[order + 1], slopes, atol=1e-4)


@pytest.mark.parametrize("family", FAMILIES)
def test_two_kinds_are_found_and_survive_saving(family, tmp_path):
    data = centres(family, size=120)
    res = fuse(family, data)
    assert res.labels.tolist() == [1, 2] * 5
    assert res.supported
    table = res.subgroup_effects()
    assert (np.abs(table["effect"] - [-1.2, 1.2]) < 3 * table["std_err"]).all()
    np.testing.assert_allclose(table["upper"] - table["lower"], 3.92 * table["std_err"], 0.05)
    assert res.path["k"].iloc[-1] == 1 < res.path["k"].iloc[0]
    res.save(tmp_path / "fit.sgr")
    again = sgr.load(tmp_path / "fit.sgr")
    assert str(again.summary()) == str(res.summary())
    pd.testing.assert_frame_equal(again.predict(data, "posterior"), res.predict(which="posterior"))
    assert fuse(family, centres(family, effects=(0.5,))).k == 1


def test_the_path_starts_at_petos_estimates_and_the_test_is_cochrans():
    data = centres("binomial", size=200, effects=(-0.5, 0.5))
    # Each centre twice, with the arms exchanged, makes the common effect zero.
    data = pd.concat(
        [data, data.assign(site=data["site"] + 10, t=1 - data["t"])], ignore_index=True
    )
    sites = data.groupby("site")
    excess = (data["t"] * (data["y"] - sites["y"].transform("mean"))).groupby(data["site"]).sum()
    variance = sites["t"].var(ddof=0) * sites["y"].var() * sites.size()
    res = fuse("binomial", data, "1 | t", lam=[1e-6, 10], tol=1e-8, maxiter=5000)
    np.testing.assert_allclose(res.path_params().iloc[0], excess / variance, rtol=0.02)
    test = res.test_homogeneity()
    assert (test.statistic, test.df) == (pytest.approx((excess**2 / variance).sum(), 0.01), 19)


def test_the_score_test_allows_for_the_shared_coefficients():
    data = centres("poisson", effects=(0, 0.2))
    right = "age + t:beds"
    null = smf.glm(f"y ~ C(site) + {right} + t", data, family=sm.families.Poisson()).fit()
    extra = pd.get_dummies(data["site"]).mul(data["t"], axis=0).to_numpy(float)[:, 2:]
    test = fuse("poisson", data, f"{right} | t", k=1).test_homogeneity(40)
    assert test.statistic == pytest.approx(null.score_test(exog_extra=extra)[0].item(), 1e-3)
    assert test.df == 8
    assert test.null_draws.mean() == pytest.approx(8, abs=2)


def test_classified_estimates_are_the_regression_on_the_labels():
    data = centres("poisson", effects=(-0.3, 0.3))
    res = fuse("poisson", data, k=2, estimates="classified")
    data["label"] = data["site"].map(res.labels).astype(int)
    plain = smf.glm("y ~ C(site) + age + t:C(label)", data, family=sm.families.Poisson()).fit()
    expected = plain.params.filter(like="label").to_numpy()
    np.testing.assert_allclose(res.subgroup_params["t"], expected, rtol=1e-3)
    np.testing.assert_allclose(
        res.individual_params["t"], expected[res.labels.to_numpy(int) - 1], rtol=1e-3
    )


def test_a_centre_that_says_nothing_has_no_label_and_changes_nothing():
    data = centres("binomial", size=120)
    silent = pd.concat([data[:30].assign(site=10, y=0), data[:30].assign(site=11, t=1)]).assign(
        beds=0
    )
    res = fuse("binomial", pd.concat([data, silent]), "C(site) + beds | t")
    assert res.labels.isna().tolist() == [False] * 10 + [True] * 2
    np.testing.assert_allclose(res.params, fuse("binomial", data, "1 | t").params, atol=1e-4)


def test_what_follows_a_fit():
    data = centres("binomial", 20, 80)
    res = fuse("binomial", data, "age | t | beds")
    assert res.test_k(4)["pvalue"].iloc[0] == 0.2
    drawn = np.array([0, 0, 0, *range(3, 20)])
    parts = [data[data["site"] == site].assign(site=new) for new, site in enumerate(drawn)]
    again = fuse("binomial", pd.concat(parts), "age | t", k=2)
    replicate = fuse("binomial", data, "age | t", k=2)._refitter()[0](drawn[None])[0]
    np.testing.assert_allclose(replicate, again.params, atol=1e-3)
    assert res.bootstrap(5).bse.notna().all()
    weights = res.posterior.loc[data["site"]].to_numpy()
    means = res.profile().loc[("age", "mean"), [1, 2]]
    np.testing.assert_allclose(means, data["age"] @ weights / weights.sum(axis=0))
    kinds = res.distal("kind ~ 1", data.assign(kind=data["site"] % 2 + 0.01 * data["site"]))
    np.testing.assert_allclose(kinds.table["estimate"], [0.09, 1.1], atol=0.15)
    arguments = {"plot_membership": ["beds"], "plot_subgroups": ["age", "beds"]}
    for name in common_plots(res):
        assert getattr(res, name)(*arguments.get(name, [])).axes[0].has_data()


def test_a_continuous_spread_and_overdispersion_are_warned_of():
    spread = centres("poisson", 30, 40, np.random.default_rng(1).normal(0, 0.5, 30))
    with pytest.warns(sgr.WeakSubgroupWarning, match="Normally distributed effects"):
        fuse("poisson", spread)
    with pytest.warns(sgr.ShapeWarning, match="negbin"):
        fuse("poisson", centres("negbin"), k=1)
    far_apart = fuse("poisson", centres("poisson", effects=(-3, 0, 3)))
    assert far_apart.k == 3
    assert not any("Normally" in note for note in far_apart.notes)


@pytest.mark.parametrize(
    ("right", "options", "message"),
    [
        ("age | 1 + t", {}, "own baseline"),
        ("age | beds", {}, "does not vary within"),
        ("age | t | age", {}, "changes within"),
        ("age | t", {"loss": "huber"}, "loss='huber'"),
        ("age | t", {"select": "scad"}, "select="),
        ("age | t", {"weights": "beds"}, "weights"),
        ("age | t", {"k": 11}, "too few"),
    ],
)
def test_refusals(right, options, message):
    with pytest.raises(sgr.InputError, match=message):
        fuse("binomial", centres("binomial"), right, **options)
