"""Profile intervals and the delta method."""

import arma_series as arma
import numpy as np
import pytest
from scipy import optimize, stats

import driftline as dl

pytestmark = pytest.mark.filterwarnings("ignore::driftline.DriftlineWarning")
DROP = stats.chi2.ppf(0.95, 1) / 2


def profile(y, ar, ma):
    """With the mean and the variance concentrated out by generalised least squares."""
    L = np.linalg.cholesky(arma.covariance(ar, ma, 1.0, len(y)))
    squares = np.linalg.lstsq(np.linalg.solve(L, np.ones((len(y), 1))), np.linalg.solve(L, y))[1][0]
    return -len(y) / 2 * (np.log(2 * np.pi * squares / len(y)) + 1) - np.log(np.diag(L)).sum()


def test_the_mean_and_variance_of_white_noise_have_closed_forms():
    data, n = arma.series([], [], 25, seed=1), 25
    table = dl.ARMA("y ~ 1", data, order=(0, 0)).fit().confint(method="profile")
    half = data.y.std(ddof=0) * np.sqrt(np.expm1(2 * DROP / n))
    np.testing.assert_allclose(table.loc["beta[Intercept]"], data.y.mean() + np.array([-half, half]), rtol=1e-5)
    ratio = table.loc["noise"] / data.y.var(ddof=0)
    np.testing.assert_allclose(n / 2 * (np.log(ratio) + 1 / ratio - 1), DROP, rtol=1e-4)


def test_limits_are_where_an_independent_profile_has_dropped():
    data = arma.series([0.8], [0.4], 60, seed=2)
    fit = dl.ARMA("y ~ 1", data, order=(1, 1)).fit()
    for limit in fit.confint("ar", method="profile").iloc[0]:
        best = optimize.minimize_scalar(lambda ma, ar=limit: -profile(data.y, [ar], [ma]), bounds=(-1, 1))
        assert fit.loglik + best.fun == pytest.approx(DROP, abs=1e-4)


def test_an_ma_root_on_the_circle_ends_its_interval():
    data = arma.series([], [-1.0], 60, seed=3)
    fit = dl.ARMA("y ~ 1", data, order=(0, 1)).fit()
    lower, upper = fit.confint("ma", method="profile").iloc[0]
    assert fit.boundary == ["ma[1]"]
    assert lower == pytest.approx(-1, abs=1e-5)
    assert fit.loglik - profile(data.y, [], [upper]) == pytest.approx(DROP, abs=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["ml", "reml"])
def test_a_profile_keeps_the_ma_terms_invertible(method):
    data = arma.series([], [-0.5, -0.5], 50, seed=3)
    fit = dl.ARMA("y ~ 1" if method == "ml" else "y ~ 0", data, order=(0, 2)).fit(method)

    def height(first, second):
        if method == "ml":
            return profile(data.y, [], [first, second])
        return fit.model.update(fixed={"ma": [first, second]}).fit().loglik

    for limit in fit.confint("ma[2]", method="profile").iloc[0]:
        edge = 1 + limit
        inside = optimize.minimize_scalar(lambda ma, b=limit: -height(ma, b), bounds=(-edge, edge))
        assert fit.loglik - max(-inside.fun, height(-edge, limit)) == pytest.approx(DROP, abs=1e-3)


def test_near_a_unit_root_the_interval_stays_stationary():
    data = arma.series([1.0], [], 80, seed=4)
    fit = dl.ARMA("y ~ 1", data, order=(1, 0)).fit()
    for limit in fit.confint("ar", method="profile").iloc[0]:
        assert limit < 1
        assert fit.loglik - profile(data.y, [limit], []) == pytest.approx(DROP, abs=1e-3)


def test_a_variance_of_zero_ends_its_interval():
    data = arma.panel([], [], [5] * 12, seed=5).assign(y=lambda d: d.y - 0.5 * d.groupby("id").y.transform("mean"))
    fit = dl.ARMA("y ~ 1", data, order=(0, 0), subject="id", random="1").fit()
    lower, upper = fit.confint("random", method="profile").iloc[0]
    assert lower == 0
    assert fit.loglik - fit.model.update(fixed={"random": upper}).fit().loglik == pytest.approx(DROP, abs=1e-4)


def test_delta_method():
    fit = dl.ARMA("y ~ 1", arma.series([0.3], [], 200, seed=6).assign(y=lambda d: d.y + 7), order=(1, 0)).fit()
    mean, ar, _ = fit.params
    gradient = np.array([1 - ar, -mean, 0])
    row = fit.derived(lambda p: {"intercept": p["beta"] * (1 - p["ar"])}).loc["intercept"]
    assert (row.estimate, row.sd) == pytest.approx((mean * (1 - ar), np.sqrt(gradient @ fit.cov @ gradient)))
    upper, reach = fit.confint(level=0.9).upper, stats.norm.ppf(0.95) * fit.se
    np.testing.assert_allclose(upper[:2], (fit.params + reach)[:2])
    assert upper["noise"] == pytest.approx(fit.params["noise"] * np.exp(reach["noise"] / fit.params["noise"]))


def test_reml_has_no_profile_of_the_mean():
    fit = dl.ARMA("y ~ 1", arma.series([0.3], [], 50, seed=7), order=(1, 0)).fit("reml")
    with pytest.raises(dl.SpecificationError, match="no profile"):
        fit.confint("beta", method="profile")
