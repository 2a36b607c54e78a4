"""Clusters, weights and filled gaps."""

import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from trials import assert_same_fit, family_fit, family_trial

import subgroupreg as sgr


def clustered(family="gaussian", clusters=30):
    data = family_trial(family)
    generator = np.random.default_rng(5)
    site = 2 * generator.integers(clusters // 2, size=len(data)) + data["t"]
    if family == "gaussian":
        data["y"] += generator.standard_normal(clusters)[site]
    return data.assign(site=site, w=generator.uniform(0.2, 3, len(data)))


DATA = clustered()
ONE = {"k": 1, "variance": "equal"}


@pytest.mark.parametrize("weights", [None, "w"])
@pytest.mark.parametrize("cluster", [None, "site"])
def test_errors_match_statsmodels(weights, cluster):
    ours = family_fit(
        "gaussian", DATA, weights=weights, cluster=cluster, cov_type="sandwich", **ONE
    )
    model = smf.wls("y ~ age + t", DATA, weights=DATA["w"] if weights else 1.0)
    kind = ("cluster", {"groups": DATA["site"]}) if cluster else ("HC0", None)
    theirs = model.fit(cov_type=kind[0], cov_kwds=kind[1], use_t=bool(cluster))
    np.testing.assert_allclose(ours.params[:3], theirs.params, rtol=1e-6)
    np.testing.assert_allclose(ours.conf_int()[:3], theirs.conf_int(), rtol=1e-6)
    assert ours.t_test("age = 0.5").pvalue == pytest.approx(theirs.t_test("age = 0.5").pvalue, 1e-4)
    joint = theirs.wald_test("age = 0.5, t = 0", scalar=True)
    assert ours.wald_test("age = 0.5, g1.t = 0").pvalue == pytest.approx(joint.pvalue, 1e-4)


def test_a_clustered_glm_matches_statsmodels():
    data = clustered("binomial")
    ours = family_fit("binomial", data, cluster="site", k=1)
    theirs = smf.glm("y ~ age + t", data, family=sm.families.Binomial())
    theirs = theirs.fit(cov_type="cluster", cov_kwds={"groups": data["site"]})
    np.testing.assert_allclose(ours.bse, theirs.bse, rtol=1e-4)
    assert ours.cov_type == "cluster"
    assert "30 clusters of 'site'" in " ".join(ours.notes)


@pytest.mark.parametrize("family", ["gaussian", "t", "poisson", "ordinal"])
def test_whole_weights_are_repeated_rows_in_any_unit(family):
    data = family_trial(family).assign(w=lambda d: 1 + (d["m"] > 0) + (d["age"] > 1))
    weighted = family_fit(family, data, weights="w", k=2)
    repeated = family_fit(family, data.loc[data.index.repeat(data["w"])], k=2)
    np.testing.assert_allclose(weighted.params, repeated.params, atol=1e-4)
    assert_same_fit(weighted, family_fit(family, data, weights=data["w"] * 1e6, k=2))


def test_resampling_and_validation_go_by_cluster():
    fit = family_fit("gaussian", DATA, cluster="site", **ONE)
    assert fit.bse["g1.t"] > 2 * family_fit("gaussian", DATA, **ONE).bse["g1.t"]
    assert fit.bootstrap(400).bse["g1.t"] == pytest.approx(fit.bse["g1.t"], rel=0.15)
    plain = smf.wls("y ~ t", DATA, weights=DATA["w"]).fit(
        cov_type="cluster", cov_kwds={"groups": DATA["site"]}
    )
    check = family_fit("gaussian", DATA, cluster="site", weights="w", k=2).validate()
    assert check.overall["difference"] == pytest.approx(plain.params["t"])
    assert check.overall["std_err"] == pytest.approx(plain.bse["t"], rel=0.03)


def test_few_clusters():
    with pytest.warns(sgr.DataWarning, match="only 4, 4 clusters"):
        family_fit("gaussian", clustered(clusters=8), cluster="site", k=1)
    with pytest.raises(sgr.DataError, match="4 clusters of 'site' are too few"):
        family_fit("gaussian", clustered(clusters=4), cluster="site")


@pytest.mark.parametrize("value", [-1, np.nan, np.inf])
def test_bad_weights_are_refused(value):
    with pytest.raises(sgr.DataError, match="'w'"):
        family_fit("gaussian", DATA.assign(w=DATA["w"].mask(DATA.index == 3, value)), weights="w")


def test_filled_gaps_are_a_typical_value_and_an_indicator(tmp_path):
    gaps = DATA.index % 7 == 0
    sex = np.where(DATA.index % 11 == 0, None, np.where(DATA["m"] > 0.5, "f", "m"))
    data = DATA.assign(age=DATA["age"].mask(gaps), sex=sex, y=DATA["y"].mask(DATA.index == 1))
    ours = family_fit("gaussian", data, "age + sex | t", missing="fill", **ONE)
    by_hand = data.assign(a=gaps, s=data["sex"].isna(), sex=data["sex"].fillna("m"))
    by_hand["age"] = data["age"].fillna(data["age"].drop(1).quantile(0.5, "lower"))
    theirs = smf.ols("y ~ age + sex + a + s + t", by_hand).fit()
    assert ours.nobs == 599
    assert ours.llf == pytest.approx(theirs.llf)
    assert "age 86, sex 55" in " ".join(ours.notes)
    ours.save(tmp_path / "f")
    np.testing.assert_allclose(
        sgr.load(tmp_path / "f").predict(data[:15]), theirs.predict(by_hand[:15])
    )
    np.testing.assert_allclose(ours.predict(data[:1]), theirs.predict(by_hand[:1]))


def test_errors_of_subgroups_are_near_a_jackknife_of_the_clusters():
    # One step is a refit to first order, so the clusters here have no effects of their own.
    data = family_trial("gaussian")
    options = {"k": 2, "variance": "equal", "cluster": "site"}
    data["site"] = 2 * (np.arange(len(data)) % 6) + data["t"]
    fit = family_fit("gaussian", data, **options)
    parts = (data[data["site"] != site] for site in range(12))
    refits = [family_fit("gaussian", part, start_params=fit.params, **options) for part in parts]
    jackknife = np.sqrt(sum((refit.params - fit.params) ** 2 for refit in refits))
    np.testing.assert_allclose(fit.bse[:4], jackknife[:4], rtol=0.06)
