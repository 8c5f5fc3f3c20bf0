"""Neither condensing a panel nor sharing it among threads changes its likelihood."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
import random_systems as make

from driftline import dense
from driftline.kalman import total
from driftline.kalman.total import Total


def waves(rng, continuous=True, subjects=400, **options):
    """Three waves, with a trend and a covariate; two groups, some dropout, and a few subjects like no other."""
    data = make.panel(rng, [3] * subjects, 2, continuous=continuous, missing=0, **options)
    time = np.tile([0.0, 1.0, 2.5 if continuous else 2.0], subjects)
    data.X[:, 0], data.Z[:] = time, time[:, None] + 1
    data.y[2::9], data.y[4], data.y[6:9] = np.nan, [np.nan, 1.0], np.nan
    data.Z[9], time[14] = 0.3, 7.0 if continuous else 2.0
    return replace(data, time=time), np.arange(subjects) % 2


@pytest.mark.parametrize("continuous", [True, False], ids=["continuous", "discrete"])
@pytest.mark.parametrize(
    ("of_panel", "of_system"),
    [
        ({}, {}),
        ({"terms": 1}, {"free": (True, True)}),
        ({"random": 1}, {}),
        ({"inputs": 1}, {"hold": "linear"}),
        ({"inputs": 2}, {"hold": "impulse", "traits": 1}),
        ({}, {"correlated": True}),
    ],
)
def test_stand_ins_have_the_likelihood_and_gradient_of_their_subjects(of_panel, of_system, continuous):
    rng = np.random.default_rng(0)
    data, group = waves(rng, continuous, **of_panel)
    systems = [make.system(rng, data, 1, continuous=continuous, **of_system) for _ in range(2)]
    engine, at, _ = make.packed(systems, data)
    few = Total(engine, group)
    assert len(few.subjects) < 100

    loglik, gradient = engine.loglik_and_gradient(at.take(group, axis=1))
    ours, our_gradient = few.loglik_and_gradient(at.take(group[few.subjects], axis=1))
    assert ours == few.loglik(at.take(group[few.subjects], axis=1)) == pytest.approx(loglik.sum(), rel=1e-12)
    for g in range(2):
        summed = our_gradient[:, group[few.subjects] == g].sum(axis=1)
        np.testing.assert_allclose(summed, gradient[:, group == g].sum(axis=1), rtol=1e-9, atol=1e-9)


def test_a_mean_far_from_zero_costs_no_more_than_its_own_rounding():
    rng = np.random.default_rng(1)
    data, _ = waves(rng, subjects=100)
    system = replace(make.system(rng, data, 1), beta=np.full((2, 2), 1e7))
    data = replace(data, y=data.y + data.X @ system.beta.T)
    engine, at, _ = make.packed([system], data)
    few = Total(engine, np.zeros(100, int))
    assert len(few.subjects) < 50
    assert few.loglik(at.repeat(len(few.subjects), 1)) == pytest.approx(dense.loglik([system] * 100, data).sum(), 1e-8)
    assert few.loglik(np.nan * at.repeat(len(few.subjects), 1)) == -np.inf


def test_subjects_that_share_nothing_are_left_alone():
    rng = np.random.default_rng(2)
    data = make.panel(rng, [3] * 50, 2)
    engine, _, _ = make.packed([make.system(rng, data, 1)], data)
    assert Total(engine, np.zeros(50, int)).engine is engine


@pytest.mark.parametrize("lengths", [[200, 3, 1, 2], list(range(1, 44))], ids=["one lane", "eight lanes"])
@pytest.mark.parametrize("cores", [2, 3, 50])
def test_threads_change_no_digit(monkeypatch, lengths, cores):
    rng = np.random.default_rng(3)
    data = make.panel(rng, lengths, 2)
    engine, at, _ = make.packed([make.system(rng, data, 2) for _ in lengths], data)
    whole = Total(engine, np.arange(len(lengths)))
    expected = whole.loglik_and_gradient(at)
    monkeypatch.setattr(total, "WORK_PER_THREAD", 1)
    monkeypatch.setattr(total, "free_cores", lambda: cores)
    np.testing.assert_equal(whole.loglik_and_gradient(at), expected)
    assert whole.loglik(at) == expected[0]


def test_a_worker_starts_no_threads_of_its_own():
    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(total.free_cores).result() == 1
