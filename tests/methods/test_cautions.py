"""What a fit must notice: prognostic markers, small subgroups, and an unfinished search."""

import re
import warnings

import numpy as np
import pytest
from likelihoods import two_classes

import subgroupreg as sgr

FORMULA = "y ~ x1 | t | x2"


@pytest.mark.parametrize("method", ["sgem", "logistic-normal", "fusion"])
def test_a_prognostic_marker_is_named_with_the_adjusted_effects(method):
    data = two_classes(800, 2.5, prognosis=0.7)
    with pytest.warns(sgr.DataWarning, match="depends on 'x2' whatever the treatment") as caught:
        sgr.fit(FORMULA, data, method, k=2)
    text = next(str(w.message) for w in caught if "whatever" in str(w.message))
    shown = np.array(re.findall(r"(\S+) \((\S+) to (\S+)\)", text), float)
    adjusted = sgr.fit("y ~ x1 + x2 | t | x2", data, method, k=2)
    expected = adjusted.subgroup_effects()[["effect", "lower", "upper"]]
    np.testing.assert_allclose(shown, expected, atol=0.011)
    assert "whatever" not in " ".join(adjusted.notes)


def test_a_marker_is_named_when_the_prognosis_has_passed_for_a_third_subgroup():
    for seed in range(12):
        res = sgr.fit(FORMULA, two_classes(600, 1.5, seed, 0.7), k=3, check=False)
        assert "depends on 'x2'" in " ".join(res.notes)


def test_a_marker_that_is_not_prognostic_gets_no_warning():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        sgr.fit(FORMULA, two_classes(800, 2.5))


@pytest.mark.parametrize("method", ["sgem", "fusion"])
def test_a_small_clear_subgroup_is_found_and_supported(method):
    data = two_classes(2000, 0)
    data.loc[data.index[data["t"] == 1][:15], "y"] += 8
    res = sgr.fit("y ~ x1 | t", data, method)
    assert (res.k, res.supported) == (2, True)
    np.testing.assert_allclose(res.subgroup_effects()["effect"], [0, 8], atol=0.6)


def test_k_is_chosen_under_equal_variances_too():
    chosen = []
    for seed in range(10):
        data = two_classes(300, 1.5, seed)
        res = sgr.fit(FORMULA, data, k=[1, 2], check=False)
        equal = sgr.fit(FORMULA, data, k=[1, 2], variance="equal", check=False)
        lowest = np.minimum(res.selection["bic"], equal.selection["bic"])
        assert res.k == 1 + lowest.argmin()
        assert "g1.sigma2" in res.params
        chosen.append(res.k != 1 + res.selection["bic"].argmin())
    assert any(chosen)


def test_one_group_still_gets_the_tests_result():
    constant = two_classes(400, 0)
    graded = two_classes(400, 0).eval("y = y + 0.35 * t * x2")
    for data, words in ((constant, "gives no evidence"), (graded, "yet the trial supports")):
        res = sgr.fit(FORMULA, data, criterion="icl")
        assert (res.k, res.supported) == (1, None)
        assert words in " ".join(str(res.summary()).split())


def test_plots_of_unsupported_subgroups_say_so():
    titles = [
        sgr.fit(FORMULA, two_classes(300, gap), k=2).plot_effects().axes[0].get_title()
        for gap in (0, 4)
    ]
    assert ["do not support" in title for title in titles] == [True, False]


def test_the_search_goes_on_until_its_best_is_repeated_or_says_that_it_was_not():
    data = sgr.datasets.load_nsw()
    data["y"] = np.log1p(data["re78"]) - np.log1p(data["re75"])
    terms = "educ + black + I(re75 == 0)"
    for seed in range(4):
        formula = f"y ~ 0 | 1 + trt + {terms} | {terms}"
        res = sgr.fit(formula, data, "logistic-normal", k=3, rng=seed, check=False)
        finished = res.starts.query("status == 'converged'")
        repeats = np.isclose(finished["llf"], res.llf, rtol=0, atol=0.1).sum()
        assert repeats > 1 or "reached only once" in " ".join(res.notes)
    few = sgr.fit(formula, data, "logistic-normal", k=4, n_starts=1, check=False)
    assert "reached only once in 2 starts" in " ".join(few.notes)
