import _thread
import threading
import warnings

import joblib
import numpy as np
import pytest
from distributed import Client, LocalCluster
from threadpoolctl import threadpool_info, threadpool_limits
from trials import METHODS, fit, trial

import subgroupreg as sgr
from subgroupreg import _parallel as parallel
from subgroupreg._parallel import Run
from subgroupreg.datasets import load_calcium, simulate_sgem
from subgroupreg.engines import bootstrap
from subgroupreg.engines.mixture.data import Spec
from subgroupreg.engines.mixture.layout import Layout
from subgroupreg.engines.mixture.search import climb
from subgroupreg.engines.mixture.starts import random_starts


@pytest.fixture(scope="module")
def res():
    return sgr.fit("y ~ 0 + z0 | x + x:z1 | z2", simulate_sgem(1000), k=3)


@pytest.mark.parametrize("method", METHODS)
def test_same_numbers_for_any_threads_and_row_order(method):
    data = trial()
    original = fit(method, data)
    one = original.bootstrap(12)
    assert one.bootstrap_params.equals(original.bootstrap(12, n_jobs=2).bootstrap_params)
    assert not one.bse.equals(original.bootstrap(12, rng=1).bse)
    np.testing.assert_allclose(fit(method, data[::-1]).bootstrap(12).bse, one.bse, rtol=1e-4)
    np.testing.assert_allclose(one.bse, one.bootstrap_params.std())
    assert (abs(one.bootstrap_params.mean() - one.params) <= 2 * one.bse + 1e-9).all()
    assert (original.bootstrap_params, one.cov_type) == (None, "bootstrap")


def test_errors_agree_with_the_information(res):
    boot = res.bootstrap(300, interval="percentile")
    np.testing.assert_allclose(boot.bse, res.bse, rtol=0.35)
    np.testing.assert_allclose(boot.conf_int(0.1), boot.bootstrap_params.quantile([0.05, 0.95]).T)
    np.testing.assert_allclose(
        boot.conf_int(interval="normal")[1], boot.params + 1.959964 * boot.bse
    )
    assert boot.pvalues["g3.x"] == 2 / (1 + len(boot.bootstrap_params))
    with pytest.raises(sgr.OptionError, match="bootstrap"):
        res.conf_int(interval="percentile")


def test_switched_labels_are_matched_and_rebased(res):
    refit = res._refitter()[0]
    refit.theta = refit.layout.reorder(refit.theta, np.array([2, 0, 1]))
    np.testing.assert_allclose(refit(np.arange(1000)[None])[0], res.params, atol=1e-6)


def test_a_replicate_is_the_fit_to_the_drawn_rows(res):
    drawn = np.random.default_rng(0).integers(1000, size=1000)
    rows = simulate_sgem(1000).iloc[res._problem.data.order[drawn]]
    expected = sgr.fit(res.model.formula, rows, start_params=res.params)
    np.testing.assert_allclose(res._refitter()[0](drawn[None])[0], expected.params, atol=1e-6)


def test_rebasing_keeps_the_log_odds():
    moved = Layout(0, 1, 1, 3, "unequal").reorder(
        np.array([1.0, 2, 3, 4, 5, 6, 10, 30]), np.array([2, 1, 0])
    )
    assert moved.tolist() == [3, 2, 1, 6, 5, 4, -10, 20]


def test_failed_replicates_are_counted():
    data = load_calcium().assign(rare=1 * (np.arange(351) == 0))
    with pytest.warns(sgr.ConvergenceWarning, match="failed"):
        boot = sgr.fit("y ~ rare | CA", data, k=1).bootstrap(200)
    assert boot.bootstrap_failed == pytest.approx(200 / np.e, abs=25)
    assert f"{boot.bootstrap_failed} failed" in " ".join(boot.notes)
    with pytest.raises(sgr.DataError, match="Only 0 of 5"):
        bootstrap.resample(lambda resamples: [None], 10, 5, "normal", 1, Run(0))


def test_cov_type_bootstrap_and_progress(capsys):
    boot = sgr.fit("y ~ age | CA", load_calcium(), k=1, cov_type="bootstrap")
    assert len(boot.bootstrap_params) == 1000
    assert capsys.readouterr().err == ""
    boot.bootstrap(10, progress=True)
    assert "10/10" in capsys.readouterr().err


def test_blas_is_limited_and_restored():
    def counts():
        return [pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"]

    # Workers and small machines start at one thread, where no limit would show.
    with threadpool_limits(2, "blas"):
        assert set(counts()) == {2}
        assert Run(0, 2).replicates(lambda batch: [max(counts())], 4, 1, "") == [1] * 4
        assert set(counts()) == {2}


@pytest.mark.parametrize("batch", [1, 7])
def test_replicates_leave_the_shared_start_alone(batch):
    res = sgr.fit("y ~ age | CA | age + bPB", load_calcium().head(70), k=2)
    refit = res._refitter()[0]
    start = refit.theta.copy()
    runs = [bootstrap.resample(refit, 70, 211, "normal", batch, Run(0, n)) for n in (1, 2, 1)]
    np.testing.assert_array_equal(refit.theta, start)
    for other in runs[1:]:
        np.testing.assert_array_equal(other.params, runs[0].params)
    assert res.bootstrap(501, n_jobs=2).bse.equals(res.bootstrap(501).bse)


def test_joblibs_setting_is_honoured():
    meeting = threading.Barrier(2, timeout=20)
    with joblib.parallel_config(n_jobs=2):
        assert sorted(Run(0, None).replicates(lambda batch: [meeting.wait()], 2, 1, "")) == [0, 1]
        with parallel.threads(None) as threads:
            assert sorted(threads(lambda item: meeting.wait(), range(2))) == [0, 1]


def test_the_warning_filters_are_never_touched():
    filters = list(warnings.filters)
    assert Run(0, 1).replicates(lambda batch: [warnings.filters == filters], 1, 1, "") == [True]
    with parallel.threads(1):
        assert warnings.filters == filters


def test_t_test_follows_percentile_intervals(res):
    boot = res.bootstrap(100, interval="percentile")
    test = boot.t_test("g2.x = 0, g3.x = 0")
    np.testing.assert_allclose(test.conf_int(0.2), boot.conf_int(0.2).loc[["g2.x", "g3.x"]])
    np.testing.assert_allclose(test.summary_frame()["P>|z|"], boot.pvalues[["g2.x", "g3.x"]])


@pytest.mark.usefixtures("ctrl_c")
def test_ctrl_c_is_heard_inside_the_kernel(res):
    data = res._problem.data
    spec = Spec(3, "random")
    starts = random_starts(data, data.layout(spec), 1, np.random.default_rng(0))
    threading.Timer(0.2, _thread.interrupt_main).start()
    with pytest.raises(KeyboardInterrupt):
        climb(data, spec, starts, 10**9, 0, 0.0)


def test_dask_gives_the_local_numbers_even_if_a_worker_dies(res, monkeypatch):
    small = sgr.fit("y ~ age | CA | bPB", load_calcium(), k=2, n_starts=2)

    def everything():
        draws = res.bootstrap(400).bootstrap_params.to_numpy()
        return draws, small.test_homogeneity(20).null_draws, small.validate().scores

    local = everything()
    killed = []
    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(n_workers=2, processes=True, **options) as cluster, Client(cluster) as client:

        def kill_once(bar, count):
            if not killed:
                killed.append(cluster.workers[0].pid)
                cluster.workers[0].process.process._process.kill()

        monkeypatch.setattr(parallel.tqdm, "update", kill_once)
        with joblib.parallel_config(backend="dask"):
            remote = everything()
        tasks = client.run(lambda dask_worker: dask_worker.state.executed_count)
    assert killed
    # The dead worker's count is lost, and joblib works locally until it is replaced.
    assert sum(tasks.values()) >= 2
    for ours, theirs in zip(local, remote, strict=True):
        np.testing.assert_array_equal(ours, theirs)
