"""Repeated measures, against plain likelihoods, statsmodels and published values."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import special, stats
from trials import assert_same_fit, outside_data, visit_trial

import subgroupreg as sgr
from subgroupreg.engines.mixture.data import Spec
from subgroupreg.engines.mixture.predictor import Predictor
from subgroupreg.engines.mixture.starts import random_starts

FORMULA = "y ~ month | t + t:month | m"
DATA = visit_trial()
SETTINGS = [
    ("gaussian", "1", "equal"),
    ("gaussian", "month", "random"),
    ("gaussian", "0 + month", "random"),
    ("gaussian", "month + I(month**2)", "unequal"),
    *((family, "1", "equal") for family in ("binomial", "poisson", "negbin", "ordinal")),
]


@pytest.fixture(scope="module")
def res():
    return sgr.fit(FORMULA, DATA, groups="id", re_formula="month", k=2)


def plain_densities(problem, layout, params):
    """Patients x subgroups: the prior times a multivariate normal, or an integral on a grid."""
    design = problem.design
    found = []
    linear = layout.linear(params, design.shared, design.varying)
    cov = np.zeros((layout.random,) * 2)
    cov[np.tril_indices(layout.random)] = params[layout.covariance]
    cov += np.tril(cov, -1).T
    for rows in (design.subject == i for i in range(design.subject.max() + 1)):
        z = design.random[rows]
        t = design.treatment[rows]
        y = design.outcome[rows]
        own = []
        for g, mean in enumerate(linear[rows].T):
            if design.family == "gaussian":
                scale = np.resize(params[layout.scale], layout.k)[g]
                personal = params[layout.effect_variance][g] if layout.variance == "random" else 0
                variance = z @ cov @ z.T + personal * t @ t.T + scale * np.eye(len(y))
                own.append(stats.multivariate_normal(mean, variance).logpdf(y))
                continue
            grid = np.arange(-9, 9, 0.02)
            nuisance = Predictor(problem.family, layout, params).nuisance()
            logs = problem.family.log_density(y, mean[:, None] + grid * cov[0] ** 0.5, nuisance)
            own.append(special.logsumexp(logs.sum(axis=0) + stats.norm.logpdf(grid), b=0.02))
        found.append(own + np.log(layout.prior(params, design.membership[rows])[0]))
    return np.array(found)


@pytest.mark.parametrize(("family", "random", "variance"), SETTINGS)
def test_the_kernel_matches_plain_likelihoods_and_finite_differences(family, random, variance):
    frame = visit_trial(family, 40, visits=12 if random == "1" else 3)
    options = {"groups": "id", "re_formula": random, "family": family}
    problem = sgr.SubgroupEffects.from_formula(FORMULA, frame, **options)._problem
    data = problem.data
    spec = Spec(3, variance)
    layout = data.layout(spec)
    engine = data.engine(spec)
    generator = np.random.default_rng(1)
    theta = random_starts(data, layout, 1, generator)[0]
    theta[layout.covariance] += generator.normal(0, 0.2, len(theta[layout.covariance]))

    def at(values):
        return engine.derivatives(values, data.outcome, data.weight, 1.0)

    value, gradient, upper = at(theta)
    plain = plain_densities(problem, layout, data.params(layout, theta))
    assert data.user_loglik(value) == pytest.approx(special.logsumexp(plain, 1).sum(), abs=1e-6)
    steps = [(at(theta + h), at(theta - h)) for h in 1e-5 * np.eye(len(theta))]
    for j, exact in enumerate((gradient, upper + np.triu(upper, 1).T)):
        numeric = [(up[j] - down[j]) / 2e-5 for up, down in steps]
        np.testing.assert_allclose(exact, numeric, rtol=1e-4, atol=2e-4)
    scores = engine.scores(theta, data.outcome, data.weight, 0, data.n)
    np.testing.assert_allclose(scores.sum(axis=1), gradient, atol=1e-9)


@pytest.mark.parametrize("random", ["1", "month"])
def test_one_group_is_mixedlm(random):
    ours = sgr.fit(FORMULA, DATA, groups="id", re_formula=random, k=1, variance="equal")
    theirs = smf.mixedlm("y ~ month * t", DATA, groups="id", re_formula=random)
    theirs = theirs.fit(reml=False, method="bfgs", gtol=1e-8)
    assert ours.llf == pytest.approx(theirs.llf, abs=1e-6)
    np.testing.assert_allclose(ours.params[:4], theirs.fe_params, atol=1e-5)
    np.testing.assert_allclose(ours.bse[:4], theirs.bse_fe, rtol=0.01)
    np.testing.assert_allclose(ours.cov_re, theirs.cov_re, atol=1e-4)
    assert ours.bic == pytest.approx(len(ours.params) * np.log(150) - 2 * ours.llf)


def test_beat_the_blues_reaches_lcmm():
    formula = "bdi ~ bdi_pre + month | treat | bdi_pre"
    data = sgr.datasets.load_btheb()
    fit = sgr.fit(formula, data, groups="id", variance="equal", k=[1, 2], membership_penalty=0)
    one, two = fit.selection["llf"]
    assert one == pytest.approx(-936.6938, abs=1e-4)
    assert two > -932.389


def test_actg_193a_reaches_lcmm():
    data = pd.read_csv(outside_data("actg193a.csv"))
    data = data.assign(
        y=np.log1p(data["cd4"]), base=np.log1p(data["cd4.bl"]), trt=1 * (data["treatment"] == 4),
        t=data["weekc"] / 8,
    )  # fmt: skip
    fit = sgr.fit(
        "y ~ base + t | trt + trt:t | base + age", data, groups="id", re_formula="t",
        variance="equal", k=[1, 2], membership_penalty=0,
    )  # fmt: skip
    one, two = fit.selection["llf"]
    assert one == pytest.approx(-3341.0445, abs=1e-4)
    assert two > -3326.5033


@pytest.mark.parametrize("family", ["gaussian", "binomial", "poisson", "negbin", "ordinal"])
def test_everything_goes_by_patient(family, tmp_path):
    data = visit_trial(family, 200)
    fit = sgr.fit("y ~ month | t | m", data, groups="id", family=family, k=2, n_starts=4)
    assert fit.converged
    assert fit.supported
    assert fit.labels.index.tolist() == list(range(100, 300))
    table = fit.subgroup_effects()
    assert (abs(table["effect"] - [-1, 2]) < 3 * table["std_err"]).all()
    plain = plain_densities(fit._problem, fit._layout, fit.params.to_numpy())
    np.testing.assert_allclose(fit.posterior, special.softmax(plain, 1), atol=1e-5)
    fit.save(tmp_path / "f")
    new = data.assign(id="new" + data["id"].astype(str)).iloc[::-1]
    again = sgr.load(tmp_path / "f").predict(new, "posterior")
    np.testing.assert_allclose(again, fit.posterior.loc[data["id"][::-1]], atol=1e-7)
    np.testing.assert_allclose(
        fit.bootstrap(60).subgroup_effects()["std_err"], table["std_err"], 0.6
    )
    assert "var(Intercept)" in fit.summary().as_text()


def test_the_order_of_rows_and_the_names_of_patients_do_not_matter(res):
    data = DATA.sort_values("month").assign(id=lambda d: -d["id"])
    other = sgr.fit(FORMULA, data, groups="id", re_formula="month", k=2)
    assert_same_fit(res.bootstrap(10), other.bootstrap(10))
    assert res.test_homogeneity(19).statistic == pytest.approx(other.test_homogeneity(19).statistic)


def test_effects_at_chosen_times(res):
    table = res.subgroup_effects(at={"month": [0, 1.5]})
    assert table.index.tolist() == [(1, 0), (1, 1.5), (2, 0), (2, 1.5)]
    direct = res.t_test("g2.t + 1.5 * g2.t:month = 0")
    assert table.loc[(2, 1.5), "effect"] == pytest.approx(direct.effect.item())
    assert table.loc[(2, 1.5), "std_err"] == pytest.approx(direct.sd.item())
    with pytest.raises(sgr.OptionError, match="'week' is not among"):
        res.subgroup_effects(at={"week": 1})


def test_the_course_is_the_fitted_mean(res):
    lines = res.plot_course("month").axes[0].lines
    params = res.params
    x, y = lines[3].get_data()
    slope = params["month"] + params["g2.t:month"]
    np.testing.assert_allclose(y, params["Intercept"] + params["g2.t"] + slope * x)
    plt.close("all")


def test_validation_holds_out_whole_patients(res):
    check = res.validate()
    assert check.scores.index.equals(res.labels.index)
    assert check.overall["n_treated"] + check.overall["n_control"] == 150
    assert check.pvalue < 0.05


def test_random_effects_that_are_not_there():
    data = DATA.assign(y=DATA["y"] - DATA.groupby("id")["y"].transform("mean"))
    fit = sgr.fit(FORMULA, data, groups="id", k=1, variance="equal")
    assert fit.llf == pytest.approx(smf.ols("y ~ month * t", data).fit().llf)
    assert fit.bse.isna().tolist() == [False] * 5 + [True]
    assert any("covariance is singular" in note for note in fit.notes)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({"m": lambda d: d["m"] + (d["id"] == 103) * d["month"]}, {}, "'m' changes.*id 103"),
        ({"t": lambda d: 1 * (d["month"] > 1)}, {}, "'t' changes.*in id .*crossover"),
        ({}, {"weights": "month"}, "'month' changes.*one weight"),
        ({"id": range(len(DATA))}, {}, "nothing is repeated"),
        ({}, {"family": "t"}, "cluster="),
        ({"y": lambda d: d["y"] > 0}, {"family": "binomial", "re_formula": "month"}, "intercept"),
    ],
)
def test_refusals(change, options, message):
    with pytest.raises((sgr.DataError, sgr.OptionError), match=message):
        sgr.fit(FORMULA, DATA.assign(**change), groups="id", **options)


def test_visits_without_groups_get_a_note():
    with pytest.warns(sgr.DataWarning, match="groups='id'"):
        sgr.fit(FORMULA, DATA, k=1)
    once = DATA.drop_duplicates("id").assign(site=lambda d: d["id"] % 20, dose=lambda d: d["t"] * 5)
    assert not any("groups=" in note for note in sgr.fit(FORMULA, once, k=1).notes)
