import itertools
import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats
from trials import fit, trial

import subgroupreg as sgr
from subgroupreg.datasets import load_calcium, load_opt
from subgroupreg.design.build import build
from subgroupreg.heterogeneity.randomization import RandomizationTest
from subgroupreg.methods.base.trial import randomization_test
from subgroupreg.trial.assignment import Assignment

OPT = "pd_final ~ age + pd_base | treat | pd_base + bop_base"
FORGOTTEN = "y ~ age | t | m"


def constant(seed=0, n=400, prognosis=lambda m: m, chance=lambda m: 0.5):
    generator = np.random.default_rng(seed)
    age, m, e = generator.standard_normal((3, n))
    t = 1 * (generator.random(n) < chance(m))
    return pd.DataFrame({"y": 0.5 * age + prognosis(m) + e + 0.5 * t, "t": t, "age": age, "m": m})


def words(report):
    return " ".join(report.summary().as_text().split())


def pvalues(formula, frames, **options):
    fits = (sgr.fit(formula, data, k=1, **options) for data in frames)
    return np.array([res.test_homogeneity(19).pvalue for res in fits])


def assert_null(found):
    assert stats.binomtest(int((found <= 0.1).sum()), len(found), 0.1, "greater").pvalue > 0.005
    assert 0.35 < found.mean() < 0.7


def test_a_coin_flip_arm_on_real_controls():
    controls = load_opt().query("treat == 0")
    generator = np.random.default_rng(0)
    frames = (controls.assign(treat=generator.integers(2, size=410)) for _ in range(60))
    assert_null(pvalues(OPT, frames))


def test_a_confounded_treatment_is_permuted_by_its_propensity():
    frames = [constant(s, 300, np.square, lambda m: stats.norm.cdf(m)) for s in range(40)]
    assert_null(pvalues(FORGOTTEN, frames))
    assert "no confounding" in words(sgr.fit(FORGOTTEN, frames[0], k=2).test_homogeneity(9))
    assert "no confounding" not in words(sgr.fit(FORGOTTEN, constant(), k=2))


def test_arms_are_permuted_within_strata():
    data = constant().assign(site=np.arange(400) % 4, ward=np.arange(400) // 200)
    test = randomization_test(build(FORGOTTEN, data, strata=["site", "ward"]), 0, 500)
    block = test.assignment.block
    permuted = test.assignment.permute(np.random.default_rng(0))
    assert np.bincount(block).tolist() == [50] * 8
    assert (block[permuted] == block).all() and sorted(permuted) == list(range(400))
    assert (permuted != np.arange(400)).mean() > 0.9
    with pytest.raises(sgr.DataError, match="constant within every stratum"):
        sgr.fit(FORGOTTEN, data, k=2, strata="t").test_homogeneity()


def test_every_permutation_is_equally_likely():
    assignment = Assignment(np.arange(5), np.array([0, 1, 0, 1, 0]), np.eye(5)[:, :1], False)
    generator = np.random.default_rng(0)
    permutations = pd.Series(
        [tuple(assignment.permute(generator)) for _ in range(2400)]
    ).value_counts()
    assert len(permutations) == 2 * len(list(itertools.permutations(range(3))))
    assert stats.chisquare(permutations).pvalue > 0.001


def test_the_trend_is_the_robust_test_of_an_interaction():
    data = constant(n=4000).eval("y = y + 0.1 * t * m")
    z = smf.ols("y ~ age + t*m", data).fit(cov_type="HC0").tvalues["t:m"]
    test = randomization_test(build(FORGOTTEN, data), 0, 500)
    assert stats.norm.isf(np.exp(-test.trend / 2) / 2) == pytest.approx(z, abs=0.15)


@pytest.mark.parametrize("method", ["sgem", "logistic-normal", "fusion"])
def test_real_differences_are_supported(method):
    for formula, data in ((OPT, load_opt()), ("y ~ age | CA | age + bPB", load_calcium())):
        res = sgr.fit(formula, data, method, k=2)
        test = res.test_homogeneity(39, null="randomization")
        assert res.supported is True and test.pvalue == 0.025
        assert words(res).startswith("The trial supports")
    again = res.test_homogeneity(39, null="randomization", n_jobs=2)
    np.testing.assert_array_equal(again.null_draws, test.null_draws)


def test_groups_that_no_covariate_shows():
    data = constant().assign(hidden=np.arange(400) % 3 == 0).eval("y = y + 4 * t * hidden")
    assert sgr.fit(FORGOTTEN, data, k=2).test_homogeneity(99).pvalue == 0.01


def test_subjects_with_both_treatments():
    data = trial(60, 6).drop(columns="marker")
    assert sgr.fit("y ~ age | trt", data, "fusion", groups="id").supported


def test_false_subgroups_warn_and_change_no_estimate(tmp_path):
    with pytest.warns(sgr.WeakSubgroupWarning, match="prognosis.*spread.*skew.*flexible"):
        res = sgr.fit(FORGOTTEN, constant())
    assert res.k > 1 and res.supported is False
    assert words(res).startswith("The trial does not support")
    unchecked = sgr.fit(FORGOTTEN, constant(), check=False)
    assert unchecked.supported is None and unchecked.params.equals(res.params)
    assert "check=False" in words(unchecked)
    for each in (res, unchecked):
        each.save(tmp_path / "fit.sgr")
        assert sgr.load(tmp_path / "fit.sgr").supported is each.supported
    assert words(sgr.fit(FORGOTTEN, constant()[::-1])) == words(res)


def test_a_given_k_is_checked_only_when_asked(monkeypatch):
    monkeypatch.setattr(RandomizationTest, "quick", lambda self: 1 / 0)
    res = sgr.fit(FORGOTTEN, constant(), k=2)
    with pytest.raises(ZeroDivisionError):
        res.summary()


def test_where_there_is_no_check():
    assert sgr.fit(FORGOTTEN, constant(), k=1).supported is None
    untreated = sgr.fit("y ~ age | 1", constant(), k=2)
    assert untreated.supported is None and untreated.test_homogeneity(2).null == "residual"
    with pytest.raises(sgr.OptionError, match="needs a treatment"):
        untreated.test_homogeneity(null="randomization")
    with pytest.raises(sgr.OptionError, match="mdsp"):
        fit("mdsp", trial()).test_homogeneity()


def test_a_clean_trial_raises_no_warning():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        sgr.fit("y ~ age | CA*bDCA | age + bPB", load_calcium()).summary()
        sgr.fit("y ~ age + m | t | m", constant()).summary()
        sgr.fit(OPT, load_opt()).summary()


@pytest.mark.parametrize("option", ["strata", "study", "cluster"])
def test_hidden_groups_are_seen_within_strata_studies_and_centres(option):
    generator = np.random.default_rng(0)
    site = generator.integers(10, size=600)
    t = generator.integers(2, size=600)
    level = generator.standard_normal(10)[site] + generator.standard_normal(600)
    data = pd.DataFrame({"site": site, "t": t, "x": generator.standard_normal(600)})
    for effect, expected in ((6 * (generator.random(600) < 0.3), True), (1.8, False)):
        res = sgr.fit("y ~ x | t", data.assign(y=level + t * effect), k=2, **{option: "site"})
        assert res.supported is expected
