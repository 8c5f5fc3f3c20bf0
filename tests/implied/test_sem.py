"""The SEM matrices, against those that Hamaker, Dolan & Molenaar (2003) write out in section 3.3.2."""

import arma_series as arma
import numpy as np
import pytest
from numpy.testing import assert_allclose

import driftline as dl

T, I = 6, np.eye(6)


def matrices(ar, ma, length=T):
    model = dl.ARMA("y ~ 0", arma.series([], [], length, seed=0), order=(len(ar), len(ma)))
    return model.sem_matrices(arma.params(ar, ma, 2.0))


def test_ma2():
    sem = matrices([], [0.5, -0.3])
    assert_allclose(sem.Lambda, -0.3 * np.eye(T, T + 2) + 0.5 * np.eye(T, T + 2, 1) + np.eye(T, T + 2, 2))
    assert_allclose(sem.Psi, 2 * np.eye(T + 2))
    assert not sem.B.any(axis=None)
    assert sem.Lambda.loc["y[1]", "e[-1]"] == -0.3


def test_ar2():
    a, b = 1.5, -0.8
    sem, K = matrices([a, b], []), 1 / (b + a**2 + b * a**2 + b**2 - b**3 - 1)
    B, Psi = a * np.eye(T, k=-1) + b * np.eye(T, k=-2), 2 * I
    B[1, 0], Psi[:2, :2] = 0, 2 * K * np.array([[b - 1, -a], [-a, b - 1]])
    assert_allclose(sem.Lambda, I)
    assert_allclose(sem.B, B)
    assert_allclose(sem.Psi, Psi)


def test_arma11():
    sem, below = matrices([0.5], [0.3]), np.eye(T, k=-1)
    assert_allclose(sem.Lambda, np.eye(T, 2 * T))
    assert_allclose(sem.B, np.block([[0.5 * below, I + 0.3 * below], [0 * I, 0 * I]]))
    assert_allclose(sem.Psi, np.diag([2 * 0.8**2 / (1 - 0.5**2), *[0] * (T - 1), *[2] * T]))


@pytest.mark.parametrize("length", [1, 2, 9])
@pytest.mark.parametrize(
    ("ar", "ma"), [([], []), ([0.5, -0.3, 0.2], []), ([], [0.7]), ([0.5, -0.3, 0.2], [0.4]), ([0.6], [0.4, 0.2, -0.5])]
)
def test_implied_covariance(ar, ma, length):
    assert_allclose(matrices(ar, ma, length).cov, arma.covariance(ar, ma, 2.0, length), atol=1e-12)


@pytest.mark.parametrize(
    ("family", "keywords"),
    [
        (dl.ARMA, {"order": (2, 0), "paths": ["a -> b"]}),
        (dl.ARMA, {"order": (0, 1), "paths": ["a -> b"]}),
        (dl.ARMA, {"order": (0, 1), "measurement_error": True, "error_lags": 1}),
        (dl.ARMA, {"order": (2, 1), "paths": ["b -> a"], "random": "1", "inputs": "u"}),
        (dl.ARMA, {"order": (1, 1), "indicators": {"f": ["a", "b"]}, "by": {"ar": "id"}}),
        (dl.ARMA, {"order": (1, 0), "traits": True, "initial": "free"}),
        (dl.CARMA, {"order": (1, 0), "traits": True}),
        (dl.CARMA, {"order": (0, 0), "random": "1"}),
    ],
)
def test_any_model_has_the_likelihood_of_its_matrices(family, keywords):
    data = arma.vector_ar(np.eye(2) / 2, 12, seed=1).assign(id=[0] * 5 + [1] * 7, u=np.cos(np.arange(12)))
    model = family("a + b ~ t", data, time="t", subject="id", **keywords)
    params = dict(zip(model.table.free, np.random.default_rng(2).uniform(0.02, 0.15, 100), strict=False))
    for name in model.table.free:
        block, _, indices = name.rstrip("]").partition("[")
        if len(set(indices.split(","))) == 1:
            params[name] += {"drift": -1, "noise": 1, "error": 1, "random": 1, "trait": 1, "initial_cov": 1}.get(
                block, 0
            )
    total = 0
    for subject, rows in data.groupby("id"):
        sem = model.sem_matrices(params, subject)
        total += arma.density(rows[["a", "b"]], sem.mean, sem.cov.to_numpy())
    assert total == pytest.approx(model.loglik(params, "dense"), rel=1e-10)
    assert_allclose(model.sem_matrices(params, 1, occasions=3).cov, sem.cov.iloc[:6, :6], atol=1e-12)


@pytest.mark.parametrize(
    ("ar", "keywords", "message"),
    [
        (1.1, {"occasions": 5}, "not stable"),
        (0.5, {}, "fewer"),
        (0.5, {"occasions": 0}, "from 1"),
        (0.5, {"subject": 3}, "no subject"),
    ],
)
def test_refusals(ar, keywords, message):
    model = dl.ARMA("y ~ 0", arma.series([], [], 5000, seed=0), order=(1, 0))
    with pytest.raises(dl.SpecificationError, match=message):
        model.sem_matrices({"ar": ar, "noise": 1}, **keywords)
