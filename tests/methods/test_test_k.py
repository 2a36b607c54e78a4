"""The bootstrap test of k: its statistic, its samples, and its stopping rule."""

from itertools import product

import joblib
import numpy as np
import pandas as pd
import pytest
from trials import FAMILIES, family_fit, family_trial, visit_trial

import subgroupreg as sgr
from subgroupreg.families.survival import kaplan_meier
from subgroupreg.methods.base.counting.results import sequential_pvalue

pytestmark = pytest.mark.filterwarnings("ignore::subgroupreg.SubgroupWarning")


@pytest.fixture(scope="module")
def two():
    return family_fit("gaussian", family_trial("gaussian", 150, effects=(-2, 2)), k=[1, 2, 3])


def test_the_statistic_is_the_selections_and_the_true_k_is_kept(two):
    table = two.test_k(39)
    np.testing.assert_allclose(table["statistic"], 2 * np.diff(two.selection["llf"]), atol=1e-4)
    assert table.index.tolist() == [1, 2]
    assert table.loc[1, ["pvalue", "n_boot"]].tolist() == [1 / 40, 39]
    assert table.loc[2, "n_boot"] < 39
    assert table.loc[2, "pvalue"] == 10 / table.loc[2, "n_boot"]


def test_the_stopped_pvalue_is_exact():
    """Over all ranks of the observed statistic among six replicates, and all their orders."""
    chances = {}
    for reached in product([False, True], repeat=6):
        orders = sum(sum(other) == sum(reached) for other in product([0, 1], repeat=6))
        pvalue = sequential_pvalue(list(reached), 2)[0]
        chances[pvalue] = chances.get(pvalue, 0) + 1 / 7 / orders
    levels = sorted(chances)
    np.testing.assert_allclose(np.cumsum([chances[level] for level in levels]), levels)


def test_workers_and_saving_change_nothing(two, tmp_path, capsys):
    table = two.test_k(19, rng=3)
    two.save(tmp_path / "fit.sgr")
    again = sgr.load(tmp_path / "fit.sgr").test_k(19, rng=3, n_jobs=2, progress=True)
    pd.testing.assert_frame_equal(again, table)
    assert "2 against 3" in capsys.readouterr().err


def test_dask_gives_the_same_numbers():
    distributed = pytest.importorskip("distributed")
    res = family_fit("gaussian", family_trial("gaussian", 400, effects=(1, 1)), k=1, n_starts=4)
    options = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": None}
    client = distributed.Client(processes=False, n_workers=2, threads_per_worker=1, **options)
    with client, joblib.parallel_config(backend="dask"):
        remote = res.test_k(99)
    pd.testing.assert_frame_equal(remote, res.test_k(99))


def sample_from(res, seed=0):
    return res._count_test()[0].observed(res.k)[1].truth.sample(np.random.default_rng(seed))


def assert_recovered(res, again):
    z = ((again.params - res.params) / res.bse).dropna()
    assert z.abs().max() < 3.5
    assert z.abs().mean() > 0.1


@pytest.mark.parametrize("family", ["gaussian", *FAMILIES])
def test_a_sample_has_the_fits_parameters(family):
    data = family_trial(family, 1500)
    options = {"k": 2, "n_starts": 2, "check": False}
    options |= {"variance": "unequal"} if family == "t" else {}
    res = family_fit(family, data, **options)
    outcome = sample_from(res).outcome
    new = {"y": outcome[:, 0], "died": outcome[:, 1]} if family == "survival" else {"y": outcome}
    assert_recovered(res, family_fit(family, data.assign(**new), **options))


def test_a_sample_has_the_random_and_personal_effects():
    data = visit_trial(patients=1200, effects=(-3, 3))
    data["y"] += data["t"] * 1.5 * np.sin(data["id"])
    options = {"groups": "id", "re_formula": "~month", "k": 2, "n_starts": 2, "check": False}
    res = sgr.fit("y ~ month | t | m", data, **options)
    assert res.effect_variance.min() > 0.4
    again = sgr.fit("y ~ month | t | m", data.assign(y=sample_from(res).outcome), **options)
    assert_recovered(res, again)


def test_a_sample_keeps_each_stratums_survival_and_censoring():
    data = family_trial("survival", 3000).assign(site=np.arange(3000) % 2)
    data["y"] *= 1 + 4 * data["site"]
    res = family_fit("survival", data, k=1, strata="site", n_starts=1)
    outcome = sample_from(res).outcome
    for site, flag in product((0, 1), (0, 1)):
        rows = data["site"] == site
        grid = np.array([0.5, 1, 1.5]) * (1 + 4 * site)
        pairs = (outcome[rows, :2], data.loc[rows, ["y", "died"]].to_numpy(float))
        curves = [kaplan_meier(np.column_stack([p[:, 0], p[:, 1] == flag])) for p in pairs]
        np.testing.assert_allclose(*(np.interp(grid, *curve) for curve in curves), atol=0.05)


@pytest.mark.parametrize("options", [{}, {"groups": "id"}, {"loss": "huber"}])
def test_fusion_tests_its_own_likelihood(options):
    data = visit_trial(patients=60, effects=(-3, 3))
    fits = [sgr.fit("y ~ month | t | m", data, "fusion", k=k, **options) for k in (1, 2)]
    statistic = fits[0].test_k(1).loc[1, "statistic"]
    if "loss" in options:
        one, two = (sgr.fit("y ~ month | t | m", data, family="t", k=k) for k in (1, 2))
        assert statistic == pytest.approx(2 * (two.llf - one.llf), abs=1e-3)
    else:
        assert statistic == pytest.approx(2 * (fits[1].llf - fits[0].llf), abs=0.01)


def test_after_a_selection_every_sample_chooses_its_own_terms():
    data = family_trial("gaussian", 200, effects=(-2, 2))
    data[list("abcd")] = np.random.default_rng(1).standard_normal((200, 4))
    res = family_fit("gaussian", data, "age | t | .", select=True, k=[1, 2], check=False)
    test = res._count_test()[0]
    statistic, replicate = test.observed(1)
    assert res.selected == ["m"]
    assert statistic == pytest.approx(2 * np.diff(res.selection["llf"])[0], abs=1e-4)
    # Without subgroups, the marker has nothing to be chosen for.
    sample = replicate.truth.sample(np.random.default_rng(0))
    assert test.search.select(sample, 2).membership_names == ["Intercept"]
    assert res.test_k(3).loc[1, "pvalue"] == 0.25


@pytest.mark.parametrize("random", ["0", "month"])
def test_classes_of_trajectories(random):
    data = visit_trial(patients=100).assign(kind=lambda d: d["id"] % 2, t=0)
    data["y"] += 5 * data["kind"] * (1 + data["month"])
    options = {"groups": "id", "re_formula": random, "treatment": False}
    res = sgr.fit("y ~ 1 | 1 + month", data, k=[1, 2], **options)
    table = res.test_k(3)
    assert table.loc[1, "statistic"] == pytest.approx(2 * np.diff(res.selection["llf"])[0])
    assert table.loc[1, "pvalue"] == 0.25
    found = res.distal("I(kind + m) ~ m", data)
    assert np.diff(found.table["estimate"]) == pytest.approx(1, abs=0.1)
    assert "subgroup" not in str(found)


def test_refusals():
    data = visit_trial(patients=40)
    with pytest.raises(sgr.OptionError, match="cluster="):
        sgr.fit("y ~ month | t", data, k=1, cluster="id").test_k()
    with pytest.raises(sgr.OptionError, match="mdsp"):
        sgr.fit("y ~ month | t", data, "mdsp", groups="id").test_k()
    with pytest.raises(sgr.DataError, match="not identified"):
        sgr.fit("I(y > 0) ~ month | t", data, k=1, family="binomial").test_k()
