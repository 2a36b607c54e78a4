import numpy as np
import pytest
from scipy import stats

import subgroupreg as sgr
from subgroupreg.datasets import load_calcium, simulate_logistic_normal, simulate_sgem
from subgroupreg.decisions.validation import MeanDifference, assign_folds, crossed_pvalue

FORMULA = "y ~ age | CA | age + bPB"


def test_gain_with_subgroups_in_either_direction():
    data = load_calcium()
    res = sgr.fit(FORMULA, data, k=2, n_starts=4)
    lower = res.validate(higher_is_better=False)
    higher = res.validate(n_jobs=2)
    assert lower.scores.equals(higher.scores)
    assert lower.table.loc[0.2, "difference"] < -0.8 and higher.table.loc[0.2, "difference"] > 1.5
    assert min(lower.gain, higher.gain) > 0.7
    assert lower.table.index.tolist() == [share / 100 for share in range(20, 85, 5)]
    arms = data.groupby("CA")["y"]
    welch = stats.ttest_ind(arms.get_group(1), arms.get_group(0), equal_var=False)
    np.testing.assert_allclose(lower.overall[["lower", "upper"]], welch.confidence_interval())


def test_scores_come_from_fits_without_the_fold():
    data = load_calcium()
    options = {"k": 2, "membership_penalty": 0}
    res = sgr.fit(FORMULA, data, **options)
    order = res._problem.data.order
    generator = np.random.default_rng(np.random.default_rng(0).integers(2**63))
    held_out = order[assign_folds(data["CA"].to_numpy()[order] == 1, 5, generator) == 0]
    expected = sgr.fit(FORMULA, data.drop(held_out), **options).predict(
        data.loc[held_out], "effect"
    )
    np.testing.assert_allclose(res.validate().scores[held_out], expected, atol=1e-3)


def test_no_gain_without_subgroups():
    gains = []
    for seed in range(20):
        data = simulate_sgem(200, constant_effect=True, rng=seed).eval("y = y - x * z1")
        gains.append(sgr.fit("y ~ z0 | x | z2", data, k=2, n_starts=2).validate().gain)
    assert abs(np.mean(gains)) < 3 * stats.sem(gains)


def test_tied_scores_are_called_random():
    check = sgr.fit(FORMULA, load_calcium(), k=1).validate()
    assert "ranked at random" in " ".join(check.summary().as_text().split())


def test_a_treatment_that_is_not_binary_is_refused():
    data = simulate_sgem(exposure="continuous")
    with pytest.raises(sgr.DataError, match="'x' is not binary"):
        sgr.fit("y ~ z0 | x", data, k=1).validate()
    with pytest.raises(sgr.DataError, match="'x' is not binary"):
        sgr.fit("y ~ z0 | x", data, "logistic-normal", lam="cv")


def test_cross_validated_lambda():
    data = simulate_logistic_normal(200, sigmas=(0.5, 1.5))
    res = sgr.fit("y ~ 0 | 1 + trt + x | x", data, "logistic-normal", lam="cv", n_starts=4)
    curve = res.lam_curve
    assert res.lam == curve["lam"][curve["tt"].idxmax()]
    np.testing.assert_allclose(curve["lam"].iloc[[0, -1]], [200**-1.1 * np.log(200) ** 3, 200**0.9])


def test_the_gain_has_an_error_and_a_one_sided_pvalue():
    res = sgr.fit(FORMULA, load_calcium(), k=2, n_starts=4)
    check = res.validate()
    assert check.pvalue < 0.001 and 0.05 < check.gain_std_err < 0.25
    generator = np.random.default_rng(0)
    treated = np.arange(200) % 4 == 0
    ranks = generator.permutation(200) / 200
    found = [
        MeanDifference(y, treated, np.ones(200), None).gain(ranks)
        for y in generator.standard_normal((500, 200))
    ]
    error = np.mean([np.linalg.norm(terms) for _, terms in found])
    assert error == pytest.approx(np.std([gain for gain, _ in found]), rel=0.1)
    assert 0.05 < crossed_pvalue(1.645, 5, 1, generator) < crossed_pvalue(1.645, 5, 9, generator)


def test_several_arms_are_each_compared_with_the_control():
    data = sgr.datasets.simulate_calcium(900)
    data["arm"] = np.where(data["CA"], np.tile(["high", "low"], 450), "placebo")
    check = sgr.fit("y ~ age | arm | age + bPB", data, k=2, n_starts=4).validate()
    means = data.groupby("arm")["y"].mean()
    np.testing.assert_allclose(check.overall["difference"], means[:2] - means["placebo"])
    assert check.gain == pytest.approx(check.table["gain"].mean()) and check.pvalue < 0.001
    assert list(check.scores) == ["high", "low"] and "low minus control" in str(check)
