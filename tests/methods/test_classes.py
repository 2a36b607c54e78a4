"""Classes without a treatment, against plain likelihoods, statsmodels and lcmm's values."""

import re

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import integrate, special, stats
from statsmodels.tools.numdiff import approx_hess
from support.cohorts import CROSSING, straight_courses
from trials import assert_same_fit, outcome_of, outside_data

import subgroupreg as sgr

FORMULA = "y ~ 0 | 1 + time | marker"
DATA = straight_courses(0, CROSSING, 120).sample(frac=0.9, random_state=0)
LINKED = ["binomial", "poisson", "negbin", "ordinal"]


def classes(formula=FORMULA, data=DATA, **options):
    return sgr.fit(formula, data, **{"treatment": False, "groups": "id", "k": 2} | options)


@pytest.fixture(scope="module")
def res():
    return classes(re_formula="time")


def linked_data(family):
    generator = np.random.default_rng(1)
    level = generator.normal(0, 0.5, 120)[DATA["id"]]
    own = CROSSING[DATA["member"] - 1]
    return DATA.assign(
        **outcome_of(family, own[:, 0] + own[:, 1] * DATA["time"] + level, generator)
    )


def test_the_trajectories_of_lcmm():
    data = pd.read_csv(outside_data("trajectories.csv"))
    formula = "Y ~ X1 + Time:X1 | 1 + Time | X2 + X3"
    fit = sgr.fit(formula, data, treatment=False, groups="ID", re_formula="Time")
    assert fit.llf == pytest.approx(-773.82, abs=0.005)
    np.testing.assert_allclose(fit.subgroup_params, [[20.706, -1.004], [29.393, 0.131]], atol=1e-3)
    assert fit.labels.value_counts().sort_index().tolist() == [46, 54]


@pytest.mark.parametrize(("random", "formula"), [("time", "y ~ time"), ("0", "y ~ C(time)")])
def test_one_class_is_a_mixed_model_or_least_squares(random, formula):
    ours = classes(formula.replace("~", "~ 0 | 1 +"), re_formula=random, k=1)
    if random == "0":
        theirs = smf.ols(formula, DATA).fit()
    else:
        theirs = smf.mixedlm(formula, DATA, groups="id", re_formula=random)
        theirs = theirs.fit(reml=False, method="bfgs", gtol=1e-8)
    assert ours.llf == pytest.approx(theirs.llf, abs=1e-6)
    coefs = ours.subgroup_params.loc[1]
    np.testing.assert_allclose(coefs, theirs.params[coefs.index], atol=1e-5)
    if random != "0":
        own = pd.DataFrame(theirs.random_effects).T.to_numpy() + coefs.to_numpy()
        np.testing.assert_allclose(ours.individual_params, own, atol=1e-4)
        np.testing.assert_allclose(ours.predict(which="course"), theirs.fittedvalues, atol=1e-4)


def test_every_varying_term_and_level_varies():
    assert classes("y ~ 1 | time * marker").subgroup_params.columns.tolist() == [
        "time", "marker", "time:marker",
    ]  # fmt: skip
    assert classes("y ~ 0 | C(time)", k=1).subgroup_params.shape == (1, 5)
    assert classes("y ~ 1 | C(time)", k=1).subgroup_params.shape == (1, 4)


@pytest.mark.parametrize("family", ["gaussian", *LINKED])
def test_without_random_effects_the_visits_are_independent(family):
    data = DATA if family == "gaussian" else linked_data(family)
    fit = classes(data=data, re_formula="0", family=family, n_starts=6)
    design = fit._design

    def joint(params):
        linear = fit._layout.linear(params, design.shared, design.varying)
        logs = fit._family.log_density(design.outcome, linear, params[fit._layout.nuisance])
        prior = fit._layout.prior(params, design.by_subject(design.membership))
        return pd.DataFrame(logs).groupby(design.subject).sum().to_numpy() + np.log(prior)

    params = fit.params.to_numpy()
    assert fit.cov_re.empty
    assert fit.llf == pytest.approx(special.logsumexp(joint(params), axis=1).sum(), abs=1e-6)
    np.testing.assert_allclose(fit.posterior, special.softmax(joint(params), 1), atol=1e-7)
    new = fit.predict(data, "posterior")
    np.testing.assert_allclose(new, fit.posterior.loc[data["id"]], atol=1e-7)
    hessian = approx_hess(params, lambda at: special.logsumexp(joint(at), axis=1).sum())
    np.testing.assert_allclose(fit.bse, np.sqrt(np.diag(np.linalg.inv(-hessian))), rtol=1e-3)


def new_subject():
    return pd.DataFrame(
        {"id": "new", "time": [0, 1.5, 3, 6], "marker": 0.4, "y": [0.5, 1, None, None]}
    )


@pytest.mark.parametrize("variance", ["equal", "unequal"])
def test_a_later_course_is_the_conditional_normal_mixture(variance):
    fit = classes(re_formula="time", variance=variance)
    new = new_subject()
    design = np.column_stack([np.ones(4), new["time"]])
    seen = design[:2]
    between = design @ fit.cov_re.to_numpy() @ seen.T
    weights, means, sds = [], [], []
    for g, scale in zip((1, 2), np.resize(fit.scale, 2), strict=True):
        coefs = fit.subgroup_params.loc[g].to_numpy()
        marginal = between[:2] + scale * np.eye(2)
        gain = between @ np.linalg.inv(marginal)
        weights.append(stats.multivariate_normal(seen @ coefs, marginal).pdf([0.5, 1]))
        means.append(design @ coefs + gain @ ([0.5, 1] - seen @ coefs))
        slopes = design - gain @ seen
        names = [f"g{g}.Intercept", f"g{g}.time"]
        cov = design @ fit.cov_re.to_numpy() @ design.T - gain @ between.T
        cov += slopes @ fit.cov_params().loc[names, names].to_numpy() @ slopes.T
        sds.append(np.sqrt(np.diag(cov) + scale))
    weights *= fit.predict(new, "membership").iloc[0].to_numpy()
    weights /= weights.sum()
    np.testing.assert_allclose(fit.predict(new, "posterior").iloc[0], weights, atol=1e-8)
    course = fit.predict(new, "course", alpha=0.1)
    np.testing.assert_allclose(course["mean"], weights @ means)
    for end, share in (("lower", 0.05), ("upper", 0.95)):
        below = weights @ stats.norm.cdf(course[end].to_numpy(), means, sds)
        np.testing.assert_allclose(below, share, atol=1e-5)


def test_a_course_before_any_visit_is_the_prior_mean(res):
    new = new_subject().assign(y=None)
    np.testing.assert_allclose(res.predict(new, "course"), res.predict(new))
    assert res.predict(new.assign(marker=np.nan), "course", alpha=0.05).isna().all(axis=None)


def test_a_later_count_is_an_integral_over_the_random_intercept():
    fit = classes(data=linked_data("poisson"), family="poisson", n_starts=6)
    new = new_subject().assign(y=[9, 4, None, None])
    sd = fit.cov_re.iloc[0, 0] ** 0.5
    prior = fit.predict(new, "membership").iloc[0].to_numpy()

    def moments(u):
        rates = np.exp(fit.subgroup_params.to_numpy() @ [np.ones(4), new["time"]] + u)
        density = prior * stats.poisson.pmf([9, 4], rates[:, :2]).prod(axis=1)
        return stats.norm.pdf(u, scale=sd) * np.append(density @ rates, density.sum())

    *sums, total = integrate.quad_vec(moments, -8 * sd, 8 * sd, epsabs=0, epsrel=1e-8)[0]
    np.testing.assert_allclose(fit.predict(new, "course"), np.array(sums) / total, rtol=1e-5)


def test_class_means_are_the_lines(res):
    table = res.class_means(at={"time": [0, 2.5]})
    direct = res.t_test("g2.Intercept + 2.5 * g2.time = 0")
    assert table.index.tolist() == [(1, 0), (1, 2.5), (2, 0), (2, 2.5)]
    assert table.loc[(2, 2.5), "mean"] == pytest.approx(direct.effect.item())
    np.testing.assert_allclose(table.loc[(2, 2.5), ["lower", "upper"]], direct.conf_int()[0])
    assert np.diff(res.subgroup_params @ [1, DATA["time"].mean()]) > 0


def test_courses_that_cross_keep_whole_intervals(res):
    # Their means are alike, so an order by the mean would cut the profile short on one side.
    own = res.params.index.str.match(r"g\d\.(Intercept|time)")
    reach = res.conf_int()[own].sub(res.params[own], axis=0).div(res.bse[own], axis=0)
    np.testing.assert_allclose(reach.abs(), 1.96, rtol=0.05)


def test_the_plot_draws_each_course_over_its_subjects():
    fit = classes("y ~ 0 | 1 + time + squared", DATA.assign(squared=DATA["time"] ** 2))
    ax = fit.plot_course().axes[0]
    for g, line in enumerate(ax.lines, 1):
        x, y = line.get_data()
        np.testing.assert_allclose(y, fit.subgroup_params.loc[g] @ [x**0, x, x**2])
        assert line.get_label().startswith(f"class {g}")
    paths = [each.get_segments() for each in ax.collections if hasattr(each, "get_segments")]
    assert [len(each) for each in paths] == fit.labels.value_counts().sort_index().tolist()
    first = DATA[DATA["id"] == fit.labels.idxmin()].sort_values("time")
    np.testing.assert_allclose(paths[0][0], first[["time", "y"]])


@pytest.mark.parametrize("method", ["sgem", "logistic-normal"])
@pytest.mark.parametrize("groups", ["id", None])
def test_the_summary_speaks_of_classes(method, groups):
    fit = classes(method=method, groups=groups, n_starts=6)
    text = fit.summary().as_text()
    assert not re.search("(?i)subgroup|effect|treat|trial", text)
    assert "Class 2:" in text
    assert any("Skew" in note for note in fit.notes)
    assert fit.supported is None
    assert any("groups='id'" in note for note in fit.notes) == (groups is None)


@pytest.mark.parametrize("spread", [0.8, 2])
def test_a_skewed_population_gets_a_warning(spread):
    data = straight_courses(0, CROSSING[:1], 300, lambda g, size: g.exponential(spread, size))
    with pytest.warns(sgr.ShapeWarning, match="skewness.*Classes may only"):
        assert classes(data=data, k=[1, 2]).k == 2


def test_row_order_units_and_saving_change_nothing(res, tmp_path):
    assert_same_fit(res, classes(data=DATA.sort_index(), re_formula="time"))
    days = classes(data=DATA.assign(time=365 * DATA["time"] + 20_000), re_formula="time")
    assert days.llf == pytest.approx(res.llf)
    res.save(tmp_path / "f")
    again = sgr.load(tmp_path / "f")
    assert again.summary().as_text() == res.summary().as_text()
    assert again.predict(new_subject(), "course").equals(res.predict(new_subject(), "course"))


def test_a_missing_time_is_never_filled():
    data = DATA.assign(time=DATA["time"].mask(np.arange(len(DATA)) < 7))
    assert classes(data=data, missing="fill", k=1).nobs == len(DATA) - 7


@pytest.mark.parametrize(
    "call",
    [
        lambda res: sgr.fit(FORMULA, DATA, groups="id"),
        lambda res: sgr.fit("y ~ 0 | 1 + I((time - 2.2)**2)", DATA, groups="id"),
        lambda res: sgr.analyze("y ~ 1 | time | marker", DATA, treatment=False),
        lambda res: sgr.subgroup_table("y ~ 1 | time | marker", DATA, treatment=False),
        lambda res: classes(method="fusion"),
        lambda res: classes("y ~ 1 | time", method="mdsp"),
        lambda res: classes(strata="member"),
        lambda res: res.subgroup_effects(),
        lambda res: res.individual_effects(),
        lambda res: res.plot_effects(),
        lambda res: res.validate(),
        lambda res: res.predict(which="effect"),
    ],
)
def test_refusals_name_the_option(res, call):
    with pytest.raises(sgr.InputError, match="treatment=False"):
        call(res)


def fanning(seed, subjects, slope_sd, gap=0.0):
    generator = np.random.default_rng(seed)
    i = np.arange(subjects).repeat(6)
    time = np.tile(np.arange(6.0), subjects)
    level, slope = (generator.normal(size=subjects)[i] for _ in range(2))
    y = 25 + gap * (i % 2) + level + slope_sd * slope * time + generator.normal(size=len(i))
    return pd.DataFrame({"id": i, "time": time, "y": y})


@pytest.mark.filterwarnings("ignore::subgroupreg.SubgroupWarning")
@pytest.mark.parametrize("seed", [3, 11])
def test_emptying_a_class_does_not_make_its_intercept_doubtful(seed):
    fit = classes("y ~ 0 | 1 + time", fanning(seed, 100, 0.3, 2.8), re_formula="time")
    assert fit.summary_frame().loc["g1.Intercept", "pvalue"] < 1e-6


@pytest.mark.filterwarnings("ignore::subgroupreg.SubgroupWarning")
def test_random_slopes_are_not_taken_for_heavy_tails():
    fit = classes("y ~ 0 | 1 + time", fanning(0, 300, 1.0), re_formula="time")
    assert not any("not normal" in note for note in fit.notes)


def test_a_model_without_any_intercept_gets_a_warning():
    with pytest.warns(sgr.DataWarning, match="no intercept"):
        classes("y ~ 0 | time", k=1)


def test_a_profile_is_of_the_first_visit_in_any_order(res):
    data = DATA.assign(later=DATA["time"] + DATA["member"])
    first = data.sort_values("time").drop_duplicates("id").reset_index(drop=True)
    found = res.profile(data, ["later"])
    assert found.loc[("later", "mean"), "all"] == pytest.approx(first["later"].mean())
    pd.testing.assert_frame_equal(res.profile(first, ["later"]), found)


def test_a_class_is_drawn_only_where_it_has_members():
    data = DATA[(DATA["member"] == 1) | (DATA["time"] <= 3)].assign(
        y=lambda d: d["y"] + 20 * d["member"]
    )
    fit = classes(data=data)
    ends = data["time"].groupby(data["id"].map(fit.labels)).max()
    assert [line.get_xdata()[-1] for line in fit.plot_course().axes[0].lines] == ends.tolist()
    assert ends.nunique() == 2


def test_a_mean_beyond_a_splines_range_is_refused():
    fit = classes("y ~ 0 | 1 + bs(time, df=3)")
    with pytest.raises(sgr.DataError, match=r"no value at .*30"):
        fit.class_means(at={"time": [30]})
