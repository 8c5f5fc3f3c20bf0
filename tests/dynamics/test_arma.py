"""The discrete-time likelihood against closed forms, statsmodels, and densities written out by hand."""

import arma_series as arma
import numpy as np
import pandas as pd
import pytest
from scipy import linalg, optimize, signal
from statsmodels.tsa.api import VAR, VARMAX, AutoReg, DynamicFactor

import driftline as dl

pytestmark = [
    pytest.mark.filterwarnings("ignore::driftline.DriftlineWarning"),
    pytest.mark.filterwarnings("ignore:Estimation of VARMA"),
]
AR = np.array([[[0.5, 0.3], [-0.1, 0.4]], [[-0.2, 0.0], [0.1, 0.15]]])
MA = np.array([[[0.4, -0.2], [0.1, 0.3]]])
NOISE = np.array([[1.0, 0.3], [0.3, 0.7]])


def tsay_ar1(z, phi, variance):
    squares = (1 - phi**2) * z[0] ** 2 + ((z[1:] - phi * z[:-1]) ** 2).sum()
    return -len(z) / 2 * np.log(2 * np.pi * variance) + np.log(1 - phi**2) / 2 - squares / (2 * variance)


def tsay_ma1(z, theta, variance):
    """For z[t] = a[t] - theta a[t-1], with the shock before the first integrated out."""
    Lz, X = np.append(0, signal.lfilter([1], [1, -theta], z)), theta ** np.arange(len(z) + 1)
    shocks = Lz - X * (X @ Lz) / (X @ X)
    return -len(z) / 2 * np.log(2 * np.pi * variance) - np.log(X @ X) / 2 - shocks @ shocks / (2 * variance)


@pytest.mark.parametrize("engine", ["kalman", "dense", "banded"])
@pytest.mark.parametrize("value", [-0.999, -0.5, 0.0, 0.6, 0.999999])
def test_tsays_exact_likelihoods(engine, value):
    data = arma.series([0.5], [], 60, seed=1)
    z = data.y.to_numpy()
    ar = dl.ARMA("y ~ 0", data, order=(1, 0)).loglik({"ar": value, "noise": 1.3}, engine)
    ma = dl.ARMA("y ~ 0", data, order=(0, 1)).loglik({"ma": -value, "noise": 1.3}, engine)
    assert (ar, ma) == pytest.approx((tsay_ar1(z, value, 1.3), tsay_ma1(z, value, 1.3)), rel=1e-10)


def test_tsays_conditional_ma1():
    data = arma.series([], [-0.6], 100, seed=2)
    best = optimize.minimize_scalar(lambda theta: np.mean(signal.lfilter([1], [1, -theta], data.y) ** 2), (0, 0.5))
    fit = dl.ARMA("y ~ 0", data, order=(0, 1)).fit("conditional")
    assert list(fit.params) == pytest.approx([-best.x, best.fun], rel=1e-5)
    assert fit.loglik == pytest.approx(-50 * (np.log(2 * np.pi * best.fun) + 1))


@pytest.mark.parametrize("ar", [[0.5, -0.3], [1.01, 0.0]])
def test_conditional_ar_is_least_squares_stationary_or_not(ar):
    data = arma.series(ar, [], 100, seed=3)
    fit, theirs = dl.ARMA("y ~ 1", data, order=(2, 0)).fit("conditional"), AutoReg(data.y, 2).fit()
    intercept = fit.params["beta"] * (1 - fit.params["ar"].sum())
    assert [intercept, *fit.params["ar"]] == pytest.approx(list(theirs.params), rel=1e-5)
    assert (fit.loglik, fit.n_obs) == pytest.approx((theirs.llf, 98))


def test_conditional_vector_ar_is_least_squares():
    data = arma.vector_ar(AR[0], 150, seed=4)[["a", "b"]]
    fit, theirs = dl.ARMA("a + b ~ 1", data, order=(2, 0)).fit("conditional"), VAR(data).fit(2)
    np.testing.assert_allclose(fit.params["ar"], theirs.coefs.ravel(), atol=1e-6)
    assert fit.loglik == pytest.approx(theirs.llf)


def test_conditional_refusals():
    data = arma.series([0.5], [], 30, seed=5)
    with pytest.raises(dl.DataError, match="2 complete rows"):
        dl.ARMA("y ~ 1", data.drop(index=1), order=(2, 0), time="t").fit("conditional")
    with pytest.raises(dl.SpecificationError, match="without measurement"):
        dl.ARMA("y ~ 1", data, order=(1, 0), measurement_error=True).fit("conditional")


def test_few_long_series_of_unequal_length_with_gaps_and_their_own_parameters():
    data = arma.panel([0.5], [0.3], [35, 1, 60, 7], seed=6)
    data.loc[[0, 5, 6, 50], "y"] = np.nan
    slopes, variances = [0.1, 0.0, -0.05, 0.2], [1.0, 2.0, 0.5, 1.5]
    expected = sum(
        arma.density(rows.y, 1 + slopes[i] * rows.t, arma.covariance([0.6, -0.2], [0.3], variances[i], len(rows)))
        for i, rows in data.groupby("id")
    )
    params = arma.params([0.6, -0.2], [0.3], variances) | {"beta[Intercept]": 1, "beta[t]": slopes}
    for rows in (data, data.dropna().sample(frac=1, random_state=0)):
        model = dl.ARMA("y ~ t", rows, order=(2, 1), time="t", subject="id", by={"beta[t]": "id", "noise": "id"})
        assert model.loglik(params) == pytest.approx(expected, rel=1e-11)


@pytest.fixture(scope="module")
def outcomes():
    y = pd.DataFrame(np.random.default_rng(7).normal(size=(40, 4)), columns=list("abcd"))
    return y.mask(np.random.default_rng(8).random(y.shape) < 0.15)


@pytest.mark.parametrize(("p", "q", "error"), [(1, 0, True), (2, 0, False), (0, 1, False), (1, 1, True), (2, 1, False)])
def test_vector_arma_against_statsmodels(outcomes, p, q, error):
    theirs = VARMAX(outcomes[["a", "b"]], order=(p, q), trend="n", measurement_error=error, tolerance=0)
    by_equation = [each.transpose(1, 0, 2).ravel() for each in (AR[:p], MA[:q])]
    vector = np.concatenate([*by_equation, np.linalg.cholesky(NOISE)[np.tril_indices(2)], [0.2, 0.4] * error])
    model = dl.ARMA("a + b ~ 0", outcomes, order=(p, q), measurement_error=error)
    params = arma.params(AR[:p], MA[:q], NOISE) | ({"error": [0.2, 0.4]} if error else {})
    assert model.loglik(params) == pytest.approx(theirs.loglike(vector), rel=1e-10)


def test_one_factor_against_statsmodels(outcomes):
    """Their factor has shocks of variance 1, and ours a first loading of 1."""
    loading, error = np.array([0.8, 0.5, -1.2, 1.0]), [0.3, 0.5, 0.7, 0.9]
    theirs = DynamicFactor(outcomes, k_factors=1, factor_order=2, tolerance=0).loglike([*loading, *error, 0.6, -0.2])
    model = dl.ARMA("a + b + c + d ~ 0", outcomes, order=(2, 0), indicators={"f": list("abcd")})
    params = {"ar": [0.6, -0.2], "noise": 0.8**2, "loading": loading[1:] / 0.8, "error": error}
    assert model.loglik(params) == pytest.approx(theirs, rel=1e-10)


def test_two_factors_against_statsmodels(outcomes):
    error = [0.3, 0.5, 0.7, 0.9]
    vector = [1, 0, 0.5, 0, 0, 1, 0, -0.7, *error, *AR[0].ravel()]
    theirs = DynamicFactor(outcomes, k_factors=2, factor_order=1, tolerance=0).loglike(vector)
    model = dl.ARMA("a + b + c + d ~ 0", outcomes, order=(1, 0), indicators={"f": ["a", "b"], "g": ["c", "d"]})
    params = {"ar": AR[0], "noise": np.eye(2), "loading": [0.5, -0.7], "error": error}
    assert model.loglik(params) == pytest.approx(theirs, rel=1e-10)


@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ConvergenceWarning")
def test_a_vector_arma_fit_is_as_high_as_statsmodels():
    design = pd.DataFrame(np.nan, range(150), ["a", "b"])
    data = dl.ARMA("a + b ~ 0", design, order=(1, 1)).simulate(arma.params(AR[:1], MA, NOISE), seed=9)
    theirs = VARMAX(data, order=(1, 1), trend="n").fit(disp=False, maxiter=25)
    assert dl.ARMA("a + b ~ 0", data, order=(1, 1)).fit().loglik > theirs.llf - 1e-6


def test_paths(outcomes):
    """b[t] = 0.7 a[t] + ..., which statsmodels gets in reduced form."""
    G, noise = np.linalg.inv([[1, 0], [-0.7, 1]]), np.diag([1.0, 0.5])
    reduced = [G @ AR[0], G @ MA[0] @ np.linalg.inv(G), np.linalg.cholesky(G @ noise @ G.T)[np.tril_indices(2)]]
    theirs = VARMAX(outcomes[["a", "b"]], order=(1, 1), trend="n", tolerance=0)
    model = dl.ARMA("a + b ~ 0", outcomes, order=(1, 1), paths=["a -> b"])
    ours = model.loglik({"ar": AR[0], "ma": MA[0], "noise": noise, "path[b,a]": 0.7})
    assert ours == pytest.approx(theirs.loglike(np.concatenate(reduced, axis=None)), rel=1e-10)


@pytest.mark.parametrize(
    ("hold", "before", "absent"), [("step", 2.0, [1.0, 1.0]), ("linear", 2.0, [2.0, 3.0]), ("impulse", 0.0, [0, 0])]
)
def test_inputs_act_through_the_dynamics(hold, before, absent):
    """``before`` is the input before the first row, and ``absent`` that at the two steps which have no row."""
    data = arma.series([0.5], [], 9, seed=10).assign(u=[2.0, 0, 1, *absent, 4, 0, 0, 1])
    data.loc[[3, 4], "y"] = np.nan
    mean = 1 + signal.lfilter([0.8], [1, -0.6, 0.2], np.append(np.full(200, before), data.u))[200:]
    model = dl.ARMA("y ~ 1", data.dropna(), order=(2, 1), time="t", inputs="u", hold=hold)
    expected = arma.density(data.y, mean, arma.covariance([0.6, -0.2], [0.3], 1.5, 9))
    assert model.loglik(arma.params([0.6, -0.2], [0.3], 1.5, beta=1, input=0.8)) == pytest.approx(expected, rel=1e-11)


G, TIMES = np.array([[0.8, -0.1], [-0.1, 0.3]]), np.column_stack([np.ones(6), np.arange(1, 7)])


@pytest.mark.parametrize(
    ("keywords", "params", "added"),
    [
        ({"measurement_error": True}, {"error": 0.4}, 0.4 * np.eye(6)),
        ({"random": "1 + t"}, {"random": G}, TIMES @ G @ TIMES.T),
        ({"traits": True}, {"trait": 0.5}, np.full((6, 6), 0.5 / (1 - 0.6) ** 2)),
    ],
)
def test_further_sources_of_variance(keywords, params, added):
    data, V = arma.panel([0.5], [], [6, 6, 6], seed=11), arma.covariance([0.6], [0.3], 1.5, 6) + added
    data.loc[8, "y"] = np.nan
    model = dl.ARMA("y ~ 0", data, order=(1, 1), time="t", subject="id", **keywords)
    expected = sum(arma.density(rows.y, 0, V) for _, rows in data.groupby("id"))
    assert model.loglik(arma.params([0.6], [0.3], 1.5, **params)) == pytest.approx(expected, rel=1e-11)


def test_a_trait_that_covaries_with_a_free_start():
    data, t = arma.panel([0.5], [], [5, 5], seed=12), np.arange(5)
    shocks = np.tril(linalg.toeplitz(0.6**t))[:, 1:]
    start = np.column_stack([0.6**t, shocks.sum(axis=1)])
    V = start @ G @ start.T + 1.5 * shocks @ shocks.T
    model = dl.ARMA("y ~ 0", data, order=(1, 0), subject="id", traits=True, initial="free")
    params = {"ar": 0.6, "noise": 1.5, "initial_mean": 2, "initial_cov": 0.8, "initial_trait": -0.1, "trait": 0.3}
    expected = sum(arma.density(rows.y, 2 * 0.6**t, V) for _, rows in data.groupby("id"))
    assert model.loglik(params) == pytest.approx(expected, rel=1e-11)


def test_an_arma_model_written_by_hand():
    data = arma.series([0.5], [], 30, seed=13)
    matrices = {"drift": [["phi", 0.3], [0, 0]], "noise": [["s", "s"], ["s", "s"]], "loading": [1, 0]}
    model = dl.StateSpace("y ~ 0", data, continuous=False, **matrices)
    expected = arma.density(data.y, 0, arma.covariance([0.6], [0.3], 1.5, 30))
    assert model.loglik({"phi": 0.6, "s": 1.5}) == pytest.approx(expected, rel=1e-11)
