"""The lagged-covariance estimator against regressions, known processes and the paper's own programs."""

import numpy as np
import pandas as pd
import pytest
import shared_data
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import optimize, stats
from scipy.signal import lfilter
from statsmodels.stats.stattools import durbin_watson
from statsmodels.tsa.arima_process import arma_acovf

from driftline.errors import DriftlineWarning
from driftline.implied.asymptotic import asymptotic_covariance
from driftline.toeplitz import lagged_fit

pytestmark = pytest.mark.filterwarnings("error")
METHODS = ["noise", "covariance"]


def simulate(ar, ma, n, seed=0):
    shocks = np.random.default_rng(seed).standard_normal(n + 100)
    return lfilter([1, *ma], [1, *np.negative(ar)], shocks)[100:]


def autocovariances(ar, ma, noise=1.0):
    return arma_acovf(np.r_[1, np.negative(ar)], np.r_[1, ma], nobs=10, sigma2=noise)


def windows(y, lags):
    return np.column_stack([y[lags - lag : len(y) - lag] for lag in range(lags + 1)])


def regress(target, regressors):
    return sm.OLS(np.asarray(target), sm.add_constant(np.asarray(regressors))).fit()


@pytest.fixture(scope="module")
def pair():
    """b drives p, at once and after a step; p does not drive b."""
    b = simulate([0.6], [], 201, seed=1)
    p = lfilter([1], [1, -0.3], 0.5 * b[1:] + 0.2 * b[:-1] + simulate([], [], 200, seed=2))
    return pd.DataFrame({"p": p, "b": b[1:]})


def test_autoregression_is_least_squares():
    y = 50 + simulate([0.8, -0.2], [], 120)
    fit, W = lagged_fit(y, order=(2, 0)), windows(y, 2)
    ols, n = regress(W[:, 0], W[:, 1:]), len(W)
    noise = ols.ssr / (n - 1)

    assert list(fit.params.index) == ["ar[1]", "ar[2]", "noise"]
    assert_allclose(fit.params, [*ols.params[1:], noise], rtol=1e-8)
    assert_allclose(fit.cov.iloc[:2, :2], ols.cov_params()[1:, 1:] * ols.df_resid / (n - 1), rtol=1e-8)
    assert_allclose(fit.se["noise"], noise * np.sqrt(2 / (n - 1)), rtol=1e-8)
    assert (fit.df, fit.n_obs, fit.converged) == (0, n, True)
    assert np.isnan(fit.p_value)


def test_a_longer_window_tests_the_omitted_lags():
    y = simulate([0.5, 0.2], [], 150)
    fit, W = lagged_fit(y, order=(1, 0), lags=4), windows(y, 4)
    chi2 = (len(W) - 1) * np.log(regress(W[:, 0], W[:, 1]).ssr / regress(W[:, 0], W[:, 1:]).ssr)
    assert fit.df == 3
    assert_allclose([fit.chi2, fit.p_value], [chi2, stats.chi2.sf(chi2, 3)], rtol=1e-8)


def test_autoregressive_errors_from_autocovariances_are_tsays():
    fit = lagged_fit(autocovariances=autocovariances([1.2, -0.8], [], 3), n=101, order=(2, 0))
    assert_allclose(fit.cov.iloc[:2, :2], asymptotic_covariance(ar=[1.2, -0.8], n=100), rtol=1e-8)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("extra", [0, 2])
@pytest.mark.parametrize(
    ("ar", "ma"),
    [([0.8], [-0.2]), ([0.3], [-0.7]), ([-0.5], [0.9]), ([0.5, 0.2], [0.4]), ([0.6], [0.5, -0.3])],
)
def test_exact_autocovariances_give_back_the_process(ar, ma, extra, method):
    order = (len(ar), len(ma))
    table = autocovariances(ar, ma, 2.5)
    fit = lagged_fit(autocovariances=table, n=100, order=order, lags=sum(order) + extra, method=method)
    assert_allclose(fit.params, [*ar, *ma, 2.5], atol=1e-6)
    assert fit.chi2 < 1e-10


@pytest.mark.parametrize("ma", [[0.8], [-0.8, 0.2], [-1.2, 0.8]])
def test_pure_moving_average_is_invertible_and_warns(ma):
    with pytest.warns(DriftlineWarning, match="pure moving average"):
        fit = lagged_fit(autocovariances=autocovariances([], ma), n=100, order=(0, len(ma)))
    assert_allclose(fit.params, [*ma, 1], atol=1e-6)


def test_a_correlation_no_moving_average_reaches_ends_on_the_boundary():
    with pytest.warns(DriftlineWarning) as caught:
        fit = lagged_fit(autocovariances=[1, 0.6], n=100, order=(0, 1))
    assert fit.params["ma[1]"] == pytest.approx(1, abs=1e-5)
    assert fit.se.isna().all()
    assert fit.converged
    assert "not invertible" in str(caught[1].message)
    assert "No standard errors for ma[1], noise" in str(caught[2].message)


@pytest.mark.parametrize(("method", "df"), [("noise", 2), ("covariance", 1)])
def test_mixed_model_is_the_one_in_the_papers_appendix(method, df):
    y = simulate([0.7], [0.3], 60)
    S, n = np.cov(windows(y, 2).T), len(y) - 2

    def implied(x):
        phi, theta, sigma2, extra = x
        f0, f1, f2, last = np.eye(4)
        Phi = np.diag([sigma2, sigma2, sigma2, extra if method == "noise" else S[2, 2]])
        if method == "covariance":
            Phi[2, 3] = Phi[3, 2] = extra
        v2 = f2 + last if method == "noise" else last
        v1 = phi * v2 + f1 + theta * f2
        v0 = phi * v1 + f0 + theta * f1
        return np.array([v0, v1, v2]) @ Phi @ np.array([v0, v1, v2]).T

    def discrepancy(x, S=S):
        ratio = np.linalg.solve(implied(x), S)
        return (n - 1) * (np.trace(ratio) - np.linalg.slogdet(ratio)[1] - 3)

    best = optimize.minimize(
        discrepancy, [0.7, 0.3, 1, 1], method="Nelder-Mead", options={"xatol": 1e-8, "maxiter": 5000}
    )
    expected_hessian = sm.tools.numdiff.approx_hess(best.x, lambda x: discrepancy(x, implied(best.x)) / 2)

    fit = lagged_fit(y, order=(1, 1), method=method)
    assert_allclose(fit.params, best.x[:3], atol=1e-5)
    assert_allclose(fit.cov, np.linalg.inv(expected_hessian)[:3, :3], atol=1e-6)
    assert_allclose(fit.chi2, best.fun, atol=1e-8)
    assert fit.df == df


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("q", [1, 2])
def test_vector_arma_with_a_path_from_exact_autocovariances(method, q):
    A, Q = np.array([[0.5, 0.2], [0, 0.6]]), np.diag([1.0, 2.0])
    M = np.array([[[0.3, 0.1], [-0.2, 0.4]], [[0.2, 0], [0.1, -0.2]]])[:q]
    solve = np.linalg.inv([[1, -0.4], [0, 1]])
    psi = [solve]
    for h in range(200):
        psi.append(solve @ (A @ psi[-1] + (M[h] if h < q else 0)))
    table = [sum(psi[j + h] @ Q @ psi[j].T for j in range(190)) for h in range(4)]

    fit = lagged_fit(autocovariances=table, n=200, outcomes="p + b", order=(1, q), paths=["b -> p"], method=method)
    assert_allclose(fit.params, [0.4, *A.ravel(), *M.ravel(), 1, 0, 2], atol=1e-6)


def test_a_recursive_path_model_is_two_regressions(pair):
    fit = lagged_fit(pair, order=(1, 0), paths=["b -> p"])
    now, before = pair.to_numpy()[1:], pair.to_numpy()[:-1]
    p, b = regress(now[:, 0], np.c_[now[:, 1], before]), regress(now[:, 1], before)
    assert_allclose(fit.params[["path[p,b]", "ar[1,p,p]", "ar[1,p,b]"]], p.params[1:], atol=1e-8)
    assert_allclose(fit.params[["ar[1,b,p]", "ar[1,b,b]"]], b.params[1:], atol=1e-8)
    assert (fit.fixed, fit.df) == (("noise[p,b]",), 0)


def test_a_fixed_cell_gives_the_granger_test(pair):
    fit = lagged_fit(pair, order=(1, 0), fixed={"ar[1,p,b]": 0})
    now, before = pair.to_numpy()[1:], pair.to_numpy()[:-1]
    ratio = regress(now[:, 0], before[:, 0]).ssr / regress(now[:, 0], before).ssr
    assert_allclose(fit.chi2, (len(now) - 1) * np.log(ratio), rtol=1e-8)
    assert (fit.df, fit.params["ar[1,p,b]"], fit.se["ar[1,p,b]"]) == (1, 0, 0)


def test_equal_cells_give_the_stacked_regression(pair):
    fit = lagged_fit(
        pair,
        order=(1, 0),
        fixed={"ar[1,p,b]": 0, "ar[1, b, p]": 0, "noise[b,p]": 0},
        equal=[["ar[1,p,p]", "ar[1,b,b]"], ["noise[p,p]", "noise[b,b]"]],
    )
    now, before = ((part - part.mean()).to_numpy().ravel() for part in (pair[1:], pair[:-1]))
    assert_allclose(fit.params[["ar[1,p,p]", "ar[1,b,b]"]], now @ before / (before @ before), rtol=1e-8)
    assert fit.df == 5


def test_groups_share_coefficients_by_weighted_least_squares():
    series = {"a": simulate([0.5], [], 80, seed=3), "b": 9 + 3 * simulate([0.6], [], 40, seed=4)}
    data = pd.concat(pd.DataFrame({"y": y, "group": name}) for name, y in series.items())
    fit = lagged_fit(data, "y", order=(1, 0), subject="group", by={"noise": "group"})

    S, weight, ar = np.array([np.cov(windows(y, 1).T) for y in series.values()]), np.array([78, 38]), 0
    for _ in range(50):
        noise = S[:, 0, 0] - 2 * ar * S[:, 0, 1] + ar**2 * S[:, 1, 1]
        ar = (weight / noise) @ S[:, 0, 1] / ((weight / noise) @ S[:, 1, 1])
    separate = S[:, 0, 0] - S[:, 0, 1] ** 2 / S[:, 1, 1]

    assert list(fit.params.index) == ["ar[1]", "noise|a", "noise|b"]
    assert_allclose(fit.params, [ar, *noise], rtol=1e-7)
    assert_allclose(fit.chi2, weight @ np.log(noise / separate), rtol=1e-7)
    assert fit.df == 1


@pytest.mark.parametrize("method", METHODS)
def test_groups_of_autocovariances(method):
    fit = lagged_fit(
        autocovariances={"a": autocovariances([0.7], [0.3], 1), "b": autocovariances([0.7], [-0.4], 5)},
        n={"a": 50, "b": 200},
        order=(1, 1),
        by={"ma": "group", "noise": "group"},
        fixed={"noise|a": 1},
        method=method,
    )
    expected = {"ar[1]": 0.7, "ma[1]|a": 0.3, "ma[1]|b": -0.4, "noise|a": 1, "noise|b": 5}
    assert fit.params.to_dict() == pytest.approx(expected, abs=1e-6)


def test_inputs_from_autocovariances():
    # y[t] = 0.5 y[t-1] + 2 x[t] + f[t], with x and f white and of variance 1.
    variance = 5 / 0.75
    table = [[[variance, 2], [2, 1]], [[0.5 * variance, 1], [0, 0]]]
    fit = lagged_fit(autocovariances=table, n=100, outcomes="y", inputs="x", order=(1, 0))
    assert fit.params.to_dict() == pytest.approx({"ar[1]": 0.5, "input[x]": 2, "noise": 1})


def test_a_trend_with_moving_average_terms_is_estimated_and_warned_of():
    t = np.arange(5000) / 1000
    data = pd.DataFrame({"t": t, "y": simulate([0.5], [0.4], len(t)) + lfilter([1], [1, -0.5], t)})
    with pytest.warns(DriftlineWarning, match="standard errors of inputs"):
        fit = lagged_fit(data, "y", order=(1, 1), inputs="t")
    assert_allclose(fit.params, [0.5, 0.4, 1, 1], atol=0.06)


@pytest.mark.parametrize("order", [(1, 0), (1, 1)])
def test_results_follow_the_units(pair, order):
    fit, scaled = (lagged_fit(data, order=order) for data in (pair, pair * [1e6, 1e-5]))
    for name, factor in [("ar[1,p,p]", 1), ("ar[1,p,b]", 1e11), ("noise[b,b]", 1e-10)]:
        assert_allclose(scaled.params[name], factor * fit.params[name], rtol=1e-6)
        assert_allclose(scaled.se[name], factor * fit.se[name], rtol=1e-6)


def test_summary_and_repr(pair):
    fit = lagged_fit(pair, order=(1, 0), fixed={"ar[1,b,p]": 0})
    table = fit.summary(level=0.9)
    assert_allclose(table["upper"] - table["estimate"], 1.644854 * fit.se, rtol=1e-6)
    assert list(table.index[table["fixed"]]) == ["ar[1,b,p]"]
    assert f"199 windows; chi2 = {fit.chi2:.2f}, df = 1" in repr(fit)


@pytest.mark.parametrize(
    ("p", "amended", "expected", "dw"),
    [
        (0, False, [-5.7285], 1.1455),
        (1, False, [0.4379, -3.4274], 2.3301),
        (2, False, [0.2821, 0.3557, -2.4864], 2.0072),
        (0, True, [-6.1744], 1.2221),
        (1, True, [0.4038, -3.7413], 2.3020),
        (2, True, [0.2553, 0.3626, -2.7039], 2.0041),
    ],
)
def test_purse_snatchings(p, amended, expected, dw):
    """Table 4. The paper's copy of the series seems to have had 17 at t = 8, and he used rows 3 to 71."""
    purse = shared_data.read("purse")
    if amended:
        purse.loc[purse["t"] == 8, "count"] = 17
    lags = 2 if amended else p
    fit = lagged_fit(purse, "count", order=(p, 0), inputs="whistlestop", time="t", lags=lags)
    assert_allclose(fit.params.drop("noise"), expected, atol=1e-3)

    W = windows(purse["count"].to_numpy(), lags)
    residuals = W[:, 0] - np.c_[W[:, 1 : p + 1], purse["whistlestop"][lags:]] @ fit.params.drop("noise").to_numpy()
    assert durbin_watson(residuals - residuals.mean()) == pytest.approx(dw, abs=1e-3)
    if amended:
        assert_allclose(fit.se.drop("noise"), [[1.69], [0.11, 1.69], [0.11, 0.11, 1.60]][p], atol=0.005)
