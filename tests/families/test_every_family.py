"""One suite for every family: the kernel against NumPy, and all that results offer."""

import copy
from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy import stats
from scipy.special import logsumexp
from statsmodels.tools.numdiff import approx_fprime
from trials import FAMILIES, family_fit, family_trial

import subgroupreg as sgr
from subgroupreg.engines.mixture.covariance import information
from subgroupreg.engines.mixture.data import Spec
from subgroupreg.engines.mixture.predictor import Predictor
from subgroupreg.engines.mixture.starts import random_starts


@pytest.fixture(scope="module", params=FAMILIES)
def family(request):
    return request.param


@pytest.fixture(scope="module")
def data(family):
    return family_trial(family, 1203)


@pytest.fixture(scope="module")
def res(family, data):
    return family_fit(family, data, k=2, n_starts=8)


def by_row(res, layout, params):
    design = res._design
    predictor = Predictor(res._family, layout, params)
    linear = layout.linear(params, design.shared, design.varying)
    density = res._family.log_density(design.outcome, linear, predictor.nuisance())
    return logsumexp(density, axis=1, b=layout.prior(params, design.membership))


@pytest.mark.parametrize("k", [1, 3])
def test_the_kernel_matches_numpy_and_finite_differences(res, family, k):
    data = res._problem.data
    spec = Spec(k, "unequal" if family == "t" else "equal")
    layout = data.layout(spec)
    engine = data.engine(spec)
    theta = random_starts(data, layout, 1, np.random.default_rng(0))[0]
    theta[layout.scale] *= np.linspace(0.8, 1.2, len(theta[layout.scale]))
    offset, matrix = data.to_user(layout)

    def derivatives(at):
        return engine.derivatives(at, data.outcome, data.weight, 1.0)

    def rows(at):
        return by_row(res, layout, offset + matrix @ at)[data.order]

    constant = data.constant * (family == "survival")
    assert data.user_loglik(derivatives(theta)[0]) == pytest.approx(
        rows(theta).sum() + constant, rel=1e-9
    )
    scores = approx_fprime(theta, rows, centered=True)
    np.testing.assert_allclose(
        engine.scores(theta, data.outcome, data.weight, 0, data.n).T, scores, 1e-4, 1e-5
    )
    np.testing.assert_allclose(derivatives(theta)[1], scores.sum(axis=0), 1e-5, 1e-3)
    hessian = approx_fprime(theta, lambda at: derivatives(at)[1], centered=True)
    np.testing.assert_allclose(-information(data, spec, theta), hessian, 1e-4, 1e-3)


def test_draws_match_the_density(res):
    family = res._family
    nuisance = res._predictor().nuisance()
    generator = np.random.default_rng(1)
    linear = res.params["Intercept"] + generator.standard_normal(20_000)
    drawn = family.draw(linear, nuisance, generator)
    scores = family.normal_scores(drawn, linear[:, None], nuisance, np.ones((20_000, 1)))
    assert stats.kstest(scores, "norm").pvalue > 0.001
    plain = family.plain(drawn, np.zeros(20_000))
    mean = family.mean(linear, nuisance)
    assert plain.mean() == pytest.approx(mean.mean(), abs=4 * stats.sem(plain))
    if not family.has_identity_link and family.name != "survival":
        below, above = family.tails(drawn, linear[:, None], nuisance)
        density = np.exp(family.log_density(drawn, linear[:, None], nuisance))
        np.testing.assert_allclose(density, 1 - below - above, atol=1e-9)


def test_subgroups_are_found_and_supported(res, family, data):
    table = res.subgroup_effects()
    assert (abs(table["effect"] - [-1, 1.5]) < 3 * table["std_err"]).all()
    assert res.converged and res.supported and res.test_homogeneity(19).pvalue == 0.05
    assert res.validate().pvalue < 0.001
    np.testing.assert_allclose(res.predict(data, "posterior"), res.posterior, atol=1e-8)
    assert family_fit(family, data, k=[1, 2, 3], n_starts=4, check=False).k == 2
    assert stats.kstest(res._standard_resid, "norm").pvalue > 0.001


def test_a_difference_is_the_change_in_the_mean(res, data):
    change = res.predict(data.assign(t=1)) - res.predict(data.assign(t=0))
    table = res.predict(data.drop(columns="t"), "difference", alpha=0.05)
    np.testing.assert_allclose(table["difference"], change, atol=1e-8)

    def at(params):
        moved = copy.copy(res)
        moved._estimate = replace(res._estimate, params=params)
        effects = moved.subgroup_effects(interval="normal")
        return np.r_[
            moved.predict(data.head(2), "difference"), effects.get("difference", effects["effect"])
        ]

    slopes = approx_fprime(res.params.to_numpy(), at, centered=True)
    errors = np.sqrt(np.diag(slopes @ res.cov_params().to_numpy() @ slopes.T))
    np.testing.assert_allclose(table["std_err"][:2], errors[:2], rtol=1e-3)
    if "ratio" in (effects := res.subgroup_effects(interval="normal")):
        np.testing.assert_allclose(
            effects["difference_upper"] - effects["difference"], 1.96 * errors[2:], rtol=2e-3
        )
        np.testing.assert_allclose(effects["ratio_lower"], np.exp(effects["lower"]))


def test_bootstrap_saving_and_plots(res, data, tmp_path):
    boot = res.bootstrap(100)
    assert boot.bse["age"] == pytest.approx(res.bse["age"], rel=0.25)
    boot.save(tmp_path / "fit.sgr")
    loaded = sgr.load(tmp_path / "fit.sgr")
    assert loaded.summary().as_text() == boot.summary().as_text()
    assert max(map(len, boot.summary().as_text().splitlines())) <= 80
    np.testing.assert_allclose(loaded.predict(data.head()), res.fittedvalues.head())
    assert abs(res.resid.mean()) < 4 * res.resid.sem()
    for plot in (res.plot_effects, res.plot_residuals, res.plot_certainty):
        assert plot().axes[0].has_data()
    plt.close("all")


def test_other_methods_and_options(family, data):
    both = family_fit(family, data, "age | 1 + t | m", "logistic-normal", n_starts=8)
    assert both.test_homogeneity(19).null == "randomization"
    assert (
        family_fit(family, data, k=2, n_starts=4, adjust="flexible")
        .predict(data, "difference")
        .notna()
        .all()
    )
    with pytest.raises(sgr.OptionError, match="null='randomization'"):
        both.test_homogeneity(null="residual")
    for method, options in (("fusion", {}), ("mdsp", {"groups": data.index // 3})):
        with pytest.raises(sgr.OptionError, match=f"{method}.*{family}.*'sgem'"):
            family_fit(family, data, "age | t", method, **options)
