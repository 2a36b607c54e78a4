"""Profile-likelihood intervals, against likelihoods that are written out and given to SciPy."""

import numpy as np
import pytest
from likelihoods import highest, row_loglik, subject_loglik, two_classes, zero_or_slope
from scipy import stats

import subgroupreg as sgr

FORMULA = "y ~ x1 | t | x2"
CRITICAL = stats.chi2.isf(0.05, 1)


def fall(loglik, start, place, value):
    """Twice the fall in the log-likelihood when one parameter is held at a value."""
    top = highest(loglik, start)[0]
    held = highest(lambda rest: loglik(np.insert(rest, place, value)), np.delete(start, place))[0]
    return 2 * (top - held)


@pytest.mark.parametrize("options", [{"variance": "equal"}, {"method": "fusion"}])
@pytest.mark.parametrize(("name", "place"), [("g1.t", 2), ("g2.t", 3), ("g1.member.Intercept", 4)])
def test_limits_and_pvalues_are_those_of_the_likelihood_ratio(options, name, place):
    data = two_classes(400, 2.0)
    res = sgr.fit(FORMULA, data, k=2, **options)
    start = np.append(res.params.drop("sigma2", errors="ignore"), 0)

    def loglik(theta):
        return row_loglik(theta, data)

    for limit in res.conf_int().loc[name]:
        assert fall(loglik, start, place, limit) == pytest.approx(CRITICAL, abs=0.02)
    if name != "g2.t":
        expected = stats.chi2.sf(fall(loglik, start, place, 0), 1)
        assert res.pvalues[name] == pytest.approx(expected, abs=2e-3)


def test_separation_limits_are_the_profiles_widened_by_the_sandwich():
    data = zero_or_slope(80, 0.8)
    res = sgr.fit("y ~ z | x", data, "mdsp", groups="id")

    def loglik(theta):
        return subject_loglik(theta, data, "independence").sum()

    start = highest(loglik, np.append(res.params, [0, 0]))[1]
    step = 0.01
    own_variance = step**2 / fall(loglik, start, 2, start[2] + step)
    factor = max(res.bse["g1.x"] ** 2 / own_variance, 1)
    for limit in res.conf_int().loc["g1.x"]:
        assert fall(loglik, start, 2, limit) == pytest.approx(factor * CRITICAL, rel=0.03)


def test_a_variance_whose_likelihood_allows_zero_has_that_limit():
    for seed in range(25):
        res = sgr.fit(FORMULA, two_classes(300, 2.0, seed), k=2, check=False)
        equal = sgr.fit(FORMULA, two_classes(300, 2.0, seed), k=2, variance="equal", check=False)
        if 2 * (res.llf - equal.llf) < CRITICAL:
            assert res.conf_int().loc[["g1.sigma2", "g2.sigma2"], 0].tolist() == [0, 0]


def test_weakly_separated_effects_are_covered():
    covered = []
    for seed in range(60):
        res = sgr.fit(FORMULA, two_classes(300, 1.0, seed), k=2, check=False)
        table = res.subgroup_effects()
        covered += [*((table["lower"] <= [0, 1]) & (table["upper"] >= [0, 1]))]
    assert np.mean(covered) >= 0.88


def test_well_separated_ratios_and_differences_are_near_walds():
    generator = np.random.default_rng(0)
    data = two_classes(4000, 1.5)
    data["y"] = generator.poisson(np.exp(2 + 1.5 * data["t"] * data["responds"]))
    res = sgr.fit(FORMULA, data, k=2, family="poisson")
    profile = res.subgroup_effects()
    wald = res.subgroup_effects(interval="normal")
    for ends in (["lower", "upper"], ["difference_lower", "difference_upper"]):
        widths = np.diff(wald[ends], axis=1)
        np.testing.assert_allclose((profile[ends] - wald[ends]) / widths, 0, atol=0.02)


def test_a_profile_is_refused_where_there_is_none():
    data = two_classes(200, 3.0)
    fits = [
        sgr.fit(FORMULA, data, k=1),
        sgr.fit(FORMULA, data, k=2).bootstrap(5),
        sgr.fit(FORMULA, data, "fusion", estimates="classified"),
    ]
    for res in fits:
        with pytest.raises(sgr.OptionError, match="interval='profile' needs"):
            res.conf_int(interval="profile")
