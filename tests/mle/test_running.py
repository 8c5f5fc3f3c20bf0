"""The same results on every kind of executor, and a lost worker."""

import multiprocessing
import os
from concurrent.futures import Future, ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial

import numpy as np
import pandas as pd
import pytest

import driftline as dl
from driftline.mle.running import run_all

SPAWN = multiprocessing.get_context("spawn")


@pytest.fixture(scope="module")
def everything():
    frame = pd.DataFrame({"id": np.repeat(range(6), 20), "x": np.tile(range(20), 6), "y": np.nan})
    design = dl.ARMA("y ~ center(x)", frame, order=(1, 0), subject="id")
    fit = design.update(data=design.simulate({"beta": [1, 0.1], "ar": 0.5, "noise": 1}, 0)).fit()

    def run(executor):
        return [
            dl.simulation_study(design, fit.params, 6, executor=executor).results,
            dl.bootstrap(fit, 6, kind="subject", executor=executor).results,
            dl.cross_validate(fit, folds=3, executor=executor).pointwise,
        ]

    def check(executor):
        for here, there in zip(run(None), run(executor), strict=True):
            pd.testing.assert_frame_equal(here, there, check_exact=True)
        outcomes = run_all(int, ["1", "one", "3"], "", executor)
        assert [each.value for each in outcomes] == [1, None, 3]
        assert outcomes[1].error.startswith("ValueError: invalid literal")

    return check


@pytest.fixture(scope="module")
def client():
    distributed = pytest.importorskip("distributed")
    settings = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "scheduler_port": 0}
    with (
        distributed.LocalCluster(
            **settings,
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0", "dashboard": False},
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        yield client


@pytest.mark.slow
@pytest.mark.parametrize("workers", [1, 3])
def test_threads(everything, workers):
    with ThreadPoolExecutor(workers) as pool:
        everything(pool)


@pytest.mark.slow
def test_processes(everything):
    with ProcessPoolExecutor(2, SPAWN) as pool:
        everything(pool)


@pytest.mark.slow
def test_a_broken_process_pool_is_recorded():
    with ProcessPoolExecutor(1, SPAWN) as pool:
        for _ in "during", "after":
            assert all("BrokenProcessPool" in each.error for each in run_all(os._exit, [1, 1], "", pool))


@pytest.mark.slow
def test_dask(everything, client):
    everything(client)


@pytest.mark.slow
def test_dask_survives_the_loss_of_workers(client, tmp_path):
    def square(table, task):
        marker = tmp_path / str(task)
        if task in (0, 5) and not marker.exists():
            marker.touch()
            os._exit(1)
        return table[task] ** 2

    outcomes = run_all(partial(square, np.arange(8)), range(8), "", client)
    assert outcomes == [(task**2, None) for task in range(8)]
    assert len(list(tmp_path.iterdir())) == 2


def test_an_interrupt_cancels_what_has_not_begun():
    class Stalled:
        def __init__(self):
            self.futures = [Future() for _ in range(3)]
            self.futures[0].set_exception(KeyboardInterrupt())

        def submit(self, function, task):
            return self.futures[task]

    with pytest.raises(KeyboardInterrupt):
        run_all(int, range(3), "", pool := Stalled())
    assert [each.cancelled() for each in pool.futures] == [False, True, True]


@pytest.mark.parametrize("wanted", [True, False])
def test_the_progress_bar_is_for_terminals(monkeypatch, capsys, wanted):
    monkeypatch.setenv("TTY_COMPATIBLE", "1")
    monkeypatch.setenv("TERM", "xterm")
    run_all(int, range(3), "Counting", progressbar=wanted)
    assert ("Counting" in capsys.readouterr().err) == wanted
