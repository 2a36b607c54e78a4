"""``distal`` and ``profile``, against closed forms, statsmodels and the jackknife."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats
from scipy.special import expit
from statsmodels.stats.proportion import proportion_confint
from trials import FAMILIES, family_fit, family_trial, visit_trial

import subgroupreg as sgr

pytestmark = pytest.mark.filterwarnings("ignore::subgroupreg.SubgroupWarning")


def two_classes(n, gap, seed=0, slope=1.0):
    generator = np.random.default_rng(seed)
    marker, noise = generator.standard_normal((2, n))
    kind = 1 * (generator.logistic(slope * marker) > 0)
    t = 1 * (generator.random(n) < 0.7)
    frailty = kind + generator.standard_normal(n)
    return pd.DataFrame(
        {
            "marker": marker,
            "kind": kind,
            "t": t,
            "frailty": frailty,
            "y": gap * kind * t + noise,
            "w": kind + frailty + marker + generator.exponential(size=n),
            "event": 1 * (generator.random(n) < expit(kind + 0.5 * frailty - 1)),
            "weight": generator.uniform(0.5, 2, n),
            "ward": np.arange(n) // 2,
        }
    )


def fit(data, formula="y ~ 1 | t | marker", **options):
    return sgr.fit(formula, data, **{"k": 2, "variance": "equal", "check": False, **options})


@pytest.fixture(scope="module")
def certain():
    """Everyone is exposed, and the classes are forty standard deviations apart."""
    data = two_classes(90, 0).assign(y=lambda d: d["y"] + 40 * d["kind"])
    return fit(data, "y ~ 0 | 1"), data


def test_known_classes_give_students_intervals_and_welchs_test(certain):
    res, data = certain
    found = res.distal("w ~ 1", data, alpha=0.1)
    groups = [own for _, own in data.groupby("kind")["w"]]
    for own, (_, row) in zip(groups, found.table.iterrows(), strict=True):
        limits = stats.t.interval(0.9, len(own) - 1, own.mean(), own.sem())
        np.testing.assert_allclose(row, [own.mean(), own.sem(), *limits], rtol=1e-6)
    assert found.pvalue == pytest.approx(stats.ttest_ind(*groups, equal_var=False).pvalue, 1e-4)


def test_known_classes_give_wilsons_limits_even_without_events(certain):
    res, data = certain
    data = data.assign(event=data["event"] * data["kind"])
    found = res.distal("event ~ 1", data)
    counts = data.groupby("kind")["event"].agg(["sum", "size"])
    # Student's quantile stands in for the normal one.
    alpha = 2 * stats.norm.sf(stats.t.isf(0.025, counts["size"] - 1))
    wilson = [proportion_confint(*counts.loc[c], alpha[c], "wilson") for c in (0, 1)]
    np.testing.assert_allclose(found.table[["lower", "upper"]], wilson, atol=2e-3)
    assert 0 < found.pvalue < 1e-4


@pytest.mark.parametrize(("name", "regression"), [("w", smf.ols), ("event", smf.logit)])
def test_known_classes_give_standardised_means(certain, name, regression):
    res, data = certain
    plain = regression(f"{name} ~ kind + frailty", data).fit(disp=False)
    expected = [plain.predict(data.assign(kind=kind)).mean() for kind in (0, 1)]
    found = res.distal(f"{name} ~ frailty", data).table["estimate"]
    np.testing.assert_allclose(found, expected, rtol=1e-6)


def test_without_covariates_the_weights_are_bolck_croon_and_hagenaarss():
    data = two_classes(300, 0).assign(y=lambda d: d["y"] + 3 * d["kind"])
    res = fit(data, "y ~ 0 | 1", tol=1e-13)
    posterior = res.posterior.to_numpy()
    errors = posterior.T @ posterior / posterior.sum(axis=0)[:, None]
    weights = posterior @ np.linalg.inv(errors)
    expected = data["w"] @ weights / weights.sum(axis=0)
    np.testing.assert_allclose(res.distal("w ~ 1", data).table["estimate"], expected, rtol=1e-6)
    np.testing.assert_allclose(res.profile(data).loc[("w", "mean"), [1, 2]], expected, rtol=1e-6)


def test_a_large_trial_gives_the_true_means_although_the_marker_acts_directly():
    data = two_classes(40_000, 2.5)
    res = fit(data, n_starts=2)
    truth = data.groupby("kind")[["w", "event"]].mean()
    naive = data["w"] @ res.posterior / res.posterior.sum()
    assert np.abs(naive.to_numpy() - truth["w"]).min() > 0.4
    np.testing.assert_allclose(res.distal("w ~ 1", data).table["estimate"], truth["w"], atol=0.06)
    adjusted = res.distal("w ~ frailty + marker", data).table["estimate"]
    assert adjusted[2] - adjusted[1] == pytest.approx(1, abs=0.08)
    table = res.profile(data.assign(event=data["event"] > 0), ["w", "event"])[[1, 2]]
    np.testing.assert_allclose(
        table.loc["w"], data.groupby("kind")["w"].agg(["mean", "std"]).T, atol=0.06
    )
    np.testing.assert_allclose(table.loc[("event", "share True")], truth["event"], atol=0.02)


@pytest.mark.parametrize("formula", ["w ~ 1", "event ~ frailty"])
def test_the_errors_are_the_infinitesimal_jackknifes_of_both_steps(formula):
    data = two_classes(120, 3.0, seed=1)
    data["ward"] = np.arange(120) % 8
    data.loc[::7, ["w", "event"]] = np.nan
    options = {"weights": "weight", "cluster": "ward", "tol": 1e-14}
    res = fit(data, **options)
    found = res.distal(formula, data)

    def refitted(ward, step):
        moved = data.assign(weight=data["weight"] * (1 + step * (data["ward"] == ward)))
        again = fit(moved, start_params=res.params, **options)
        return again.distal(formula, moved).table["estimate"].to_numpy()

    slopes = np.array([(refitted(w, 1e-3) - found.table["estimate"]) / 1e-3 for w in range(8)])
    # The small-sample factor is a little over 8/7, since the wards' shares are unequal.
    inflation = found.cov_params().to_numpy() / (slopes.T @ slopes)
    np.testing.assert_allclose(inflation, 1.17, atol=0.025)


def test_limits_are_walds_only_where_the_fits_likelihood_is_quadratic():
    def reaches(n):
        data = two_classes(n, 0).assign(y=lambda d: d["y"] + 2.2 * d["kind"])
        res = fit(data, "y ~ 0 | 1", variance="unequal", n_starts=4)
        table = res.distal("I(10 * kind + frailty) ~ 1", data).table
        errors = table[["lower", "upper"]].sub(table["estimate"], axis=0).abs()
        return errors.div(table["std_err"], axis=0).to_numpy()

    np.testing.assert_allclose(reaches(20_000).mean(axis=1), 1.96, rtol=0.03)
    assert reaches(300).max() > 2.5


@pytest.mark.parametrize("family", FAMILIES)
def test_every_family_agrees_with_the_posterior_on_a_membership_covariate(family):
    data = family_trial(family, 400)
    res = family_fit(family, data, k=2, n_starts=4, check=False)
    found = res.distal("m ~ 1", data)
    expected = data["m"] @ res.posterior / res.posterior.sum()
    np.testing.assert_allclose(found.table["estimate"], expected, atol=1e-6)
    assert found.table["std_err"].between(0.04, 0.3).all()


@pytest.mark.parametrize("method", ["sgem", "fusion", "mdsp"])
def test_subjects_are_matched_by_id_and_a_saved_fit_agrees(method, tmp_path):
    data = visit_trial(patients=80, effects=(0, 4))
    data["w"] = np.sin(data["id"])
    res = sgr.fit("y ~ month | t", data, method, groups="id", k=2)
    found = res.distal("w ~ m", data)
    assert found.nobs == 80
    res.save(tmp_path / "fit.sgr")
    one_row_each = data.drop_duplicates("id")[["id", "w", "m"]][::-1]
    on_one_visit = data.assign(w=data["w"].mask(data.duplicated("id")))
    for other in (one_row_each, one_row_each.set_index("id"), on_one_visit):
        again = sgr.load(tmp_path / "fit.sgr").distal("w ~ m", other)
        pd.testing.assert_frame_equal(again.table, found.table)
    assert res.distal("w ~ 1", one_row_each[:50]).nobs == 50
    with pytest.raises(sgr.DataError, match="'month' changes within id"):
        res.distal("month ~ 1", data)


def test_fusion_has_the_errors_of_the_same_mixture():
    data = visit_trial(patients=100, effects=(0, 3))
    data["w"] = np.sin(data["id"]) + data["m"]
    mixture = fit(data, "y ~ month | t", groups="id").distal("w ~ 1", data)
    fusion = sgr.fit("y ~ month | t", data, "fusion", groups="id", k=2).distal("w ~ 1", data)
    # The limits differ, since fusion's profile is scaled to its sandwich.
    columns = ["estimate", "std_err"]
    np.testing.assert_allclose(fusion.table[columns], mixture.table[columns], atol=2e-3)


def test_one_group_has_the_plain_mean_and_no_test():
    data = two_classes(50, 0)
    found = fit(data, k=1).distal("w ~ 1", data)
    assert found.table.iloc[0, :2].tolist() == pytest.approx([data["w"].mean(), data["w"].sem()])
    assert np.isnan(found.pvalue)


def test_labels_name_their_event(certain):
    res, data = certain
    data = data.assign(state=np.where(data["event"], "relapsed", "well"))
    found = res.distal("state ~ 1", data, event="well")
    np.testing.assert_allclose(found.table["estimate"], 1 - data.groupby("kind")["event"].mean())
    assert "well" in str(found)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ 1", "by construction"),
        ("w ~ I(y > 0)", "by construction"),
        ("w", "variable ~ covariates"),
        ("w ~ 1 | t", "variable ~ covariates"),
        ("ww ~ 1", "no column 'ww'"),
        ("Surv(weight, event) ~ 1", "continuous or binary"),
        ("stage ~ 1", "continuous or binary"),
        ("w ~ marker + I(2 * marker)", "collinear"),
    ],
)
def test_refusals(certain, formula, message):
    res, data = certain
    with pytest.raises(sgr.InputError, match=message):
        res.distal(formula, data.assign(stage=["I", "II", "III"] * 30))


def test_other_rows_and_classified_estimates_are_refused(certain):
    res, data = certain
    with pytest.raises(sgr.DataError, match="not those of the fit"):
        res.distal("w ~ 1", data[::-1].reset_index(drop=True))
    classified = sgr.fit("y ~ 0 | 1", data, "fusion", k=2, estimates="classified")
    with pytest.raises(sgr.OptionError, match="estimates='classified'"):
        classified.distal("w ~ 1", data)


def test_a_variable_of_the_fit_may_have_been_filled():
    data = two_classes(200, 4)
    data.loc[::9, "marker"] = np.nan
    assert fit(data, missing="fill").distal("w ~ 1", data).nobs == 200
