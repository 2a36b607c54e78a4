import csv
import io

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from trials import METHODS, common_plots, fit, trial

import subgroupreg as sgr

DATA = trial()


@pytest.fixture(scope="module", params=METHODS)
def res(request):
    return fit(request.param, DATA, "y ~ age + site | trt")


def test_inference_is_consistent(res):
    frame = res.summary_frame(0.1)
    cov = res.cov_params()
    np.testing.assert_array_equal(frame[["lower", "upper"]], res.conf_int(0.1))
    wald = res.conf_int(0.1, interval="normal")
    np.testing.assert_allclose(wald[0], res.params - 1.644854 * res.bse, rtol=1e-5)
    test = res.t_test("age = 0.05")
    assert test.tvalue.item() == pytest.approx((res.params["age"] - 0.05) / res.bse["age"])
    names = ["age", "g1.trt"]
    expected = res.params[names] @ np.linalg.solve(cov.loc[names, names], res.params[names])
    assert res.wald_test("age = 0, g1.trt = 0").statistic == pytest.approx(expected)
    assert res.t_test(np.eye(len(cov))[:2]).summary_frame().shape == (2, 6)
    with pytest.raises(sgr.OptionError, match=r"g1\.trt"):
        res.t_test("nothing = 0")


def test_changing_an_output_does_not_change_the_fit(res):
    before = res.summary().as_text()
    for name in ("params", "subgroup_params", "shared_params", "labels", "fittedvalues"):
        value = getattr(res, name)
        value.iloc[:] = value.iloc[::-1].to_numpy()
    assert res.summary().as_text() == before


@pytest.mark.parametrize("method", METHODS)
def test_summaries_fit_80_columns_and_escape_names(method):
    name = "<b>a_very long & costly $name$ " * 3
    level = "=cmd|<i>100%"
    data = DATA.assign(**{name: DATA["age"] * 1e9, "=1+1": DATA["y"]})
    data["arm"] = data["arm"].replace({"placebo": level})
    summary = fit(method, data, f"Q('=1+1') ~ Q({name!r}) | arm").summary()
    assert max(map(len, summary.as_text().splitlines())) <= 80
    assert "<b>" not in summary.as_html() and "<i>" not in summary._repr_html_()
    assert "&lt;b&gt;a_very long &amp;" in summary.as_html()
    assert r"a\_very long \& costly \$name\$" in summary.as_latex()
    assert r"100\%" in summary.as_latex()
    cells = [
        c
        for row in csv.reader(io.StringIO(summary.as_csv()), quoting=csv.QUOTE_NONNUMERIC)
        for c in row
    ]
    assert {"'=1+1", f"'{level}"} <= set(cells)
    assert not [c for c in cells if isinstance(c, str) and c.startswith(tuple("=+-@"))]


def test_profile_matches_a_group_by():
    res = fit("fusion", DATA, "y ~ age + site | trt", estimates="classified")
    table = res.profile()
    groups = DATA.groupby(res.labels)
    np.testing.assert_allclose(
        table.loc[("age", "mean")], [*groups["age"].mean(), DATA["age"].mean()]
    )
    np.testing.assert_allclose(table.loc[("age", "sd"), [1, 2]], groups["age"].std())
    assert table.loc[("site", "share west"), "all"] == pytest.approx(
        (DATA["site"] == "west").mean()
    )
    other = res.profile(DATA[::-1], ["smoker"])
    np.testing.assert_allclose(other.loc[("smoker", "share True"), [1, 2]], groups["smoker"].mean())


def test_profile_weights_by_the_posterior_and_counts_subjects_once():
    res = fit("sgem", DATA)
    expected = np.average(DATA["marker"], weights=res.posterior[2])
    assert res.profile().loc[("marker", "mean"), 2] == pytest.approx(expected)
    assert fit("mdsp", DATA).profile().loc[("subjects", "n"), "all"] == 60


def test_every_plot_is_labelled_and_draws_on_the_given_axes(res):
    arguments = {"plot_subgroups": ("age", "site"), "plot_membership": ("marker",)}
    plots = [(getattr(res, n), arguments.get(n, ())) for n in common_plots(res)]
    plots.append((res.plot_residuals, ("fitted",)))
    if hasattr(res, "validate"):
        plots.append((res.validate().plot, ()))
    assert len(plots) >= 6
    for plot, args in plots:
        figure, ax = plt.subplots()
        assert plot(*args, ax=ax) is figure
        figure.canvas.draw()
        assert ax.get_xlabel() and ax.get_ylabel() and ax.has_data()
        plt.close(figure)


def test_forest_plot_shows_the_estimates():
    res = fit("sgem", DATA, "y ~ 1 | trt")
    ax = res.plot_effects().axes[0]
    points = [line.get_xdata()[0] for line in ax.lines if line.get_marker() in ("s", "D")]
    overall = DATA.groupby("trt")["y"].mean().diff()[1]
    np.testing.assert_allclose(points, [*res.subgroup_effects()["effect"], overall])
    assert "trt on y" in ax.get_xlabel()
    with pytest.raises(sgr.OptionError, match="'marker'"):
        res.plot_membership("age")
    plt.close("all")


@pytest.mark.filterwarnings("error:.*xlims")
def test_path_of_one_lambda():
    ax = sgr.fit("y ~ age | trt", DATA, "fusion", lam=0.3, maxiter=20).plot_path().axes[0]
    assert len(ax.lines) == 1 + DATA["trt"].sum()
    plt.close("all")


def test_membership_plot_of_a_category():
    res = sgr.fit("y ~ age | trt | site + marker", DATA, k=2)
    first = res.plot_membership("site").axes[0].lines[0]
    typical = pd.DataFrame(
        {"site": ["north", "south", "west"], "marker": DATA["marker"].quantile(0.5, "lower")}
    )
    np.testing.assert_allclose(first.get_ydata(), res.predict(typical, "membership")[1])
    plt.close("all")


def test_the_membership_band_is_that_of_the_log_odds():
    res = fit("sgem", DATA)
    ax = res.plot_membership("marker").axes[0]
    corners = ax.collections[0].get_paths()[0].vertices
    x = corners[:, 0].min()
    odds = res.t_test(np.r_[np.zeros(len(res.params) - 2), 1, x]).conf_int()[0]
    limits = np.unique(corners[corners[:, 0] == x, 1])
    np.testing.assert_allclose(limits, 1 / (1 + np.exp(-odds)), rtol=1e-6)
    plt.close("all")
