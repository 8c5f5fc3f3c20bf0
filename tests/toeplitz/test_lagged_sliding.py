"""The sliding-lag analysis against regressions on shifted columns."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy.signal import lfilter
from statsmodels.multivariate.cancorr import CanCorr

from driftline.errors import DriftlineWarning, SpecificationError
from driftline.toeplitz import sliding_lag

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture(scope="module")
def data():
    """u - 0.5 v raises a by 0.8, and lowers b by 0.4, two steps later."""
    u, v, w, e, f = np.random.default_rng(0).standard_normal((5, 300))
    composite = np.roll(u - 0.5 * v, 2)
    a, b = lfilter([1], [1, -0.5], [0.8 * composite + e, -0.4 * composite + f])
    return pd.DataFrame({"a": a, "b": b, "u": u, "v": v, "w": w})


@pytest.mark.parametrize("predictors", [["u"], ["u", "v", "w"]])
def test_with_one_outcome_each_delay_is_a_regression(data, predictors):
    slide = sliding_lag(data, "a", predictors=predictors, delays=range(4), order=(1, 0), level=0.9)
    for delay in range(4):
        X = data[predictors].shift(delay).assign(before=data["a"].shift(), constant=1)
        ols = sm.OLS(data["a"], X, missing="drop").fit()
        effect, se = ols.params["u"], ols.bse["u"] * np.sqrt(ols.df_resid / (ols.nobs - 1))
        expected = [effect, se, effect - 1.6448536 * se, effect + 1.6448536 * se]
        assert_allclose(slide.summary().loc[(delay, "effect")], expected, atol=1e-7)
        assert_allclose(slide.weights().loc[delay, "estimate"], ols.params[predictors] / effect, rtol=1e-6)
    assert slide.summary()["estimate"].idxmax() == (2, "effect")
    assert "90% intervals" in repr(slide)


@pytest.mark.parametrize("delay", [0, 2])
def test_a_shared_composite_is_the_first_partial_canonical_variate(data, delay):
    fit = sliding_lag(data, "a + b", predictors="u + v + w", delays=[delay], order=(1, 0)).fits[delay]

    outcomes = data[["a", "b"]]
    W = pd.concat([outcomes, data[["u", "v", "w"]].shift(delay), outcomes.shift()], axis=1).dropna().to_numpy()
    given = sm.add_constant(W[:, 5:])
    partial = W[:, :5] - given @ np.linalg.lstsq(given, W[:, :5])[0]
    canonical = CanCorr(partial[:, :2], partial[:, 2:])
    weights = canonical.x_cancoef[:, 0] / canonical.x_cancoef[0, 0]
    composite = partial[:, 2:] @ weights

    assert_allclose(fit.params.filter(like="weight"), weights, rtol=1e-6)
    assert_allclose(fit.params.filter(like="effect"), composite @ partial[:, :2] / (composite @ composite), rtol=1e-6)
    assert_allclose(fit.chi2, -(len(W) - 1) * np.log(1 - canonical.cancorr[1] ** 2), rtol=1e-6)
    assert fit.df == 2


def test_weights_can_be_fixed(data):
    settings = {"outcomes": "a + b", "delays": [1, 2], "order": (1, 0), "paths": ["a -> b"]}
    fixed = sliding_lag(data, predictors="u + v", fixed={"weight[v]": -0.5}, **settings)
    formed = sliding_lag(data.assign(z=data["u"] - 0.5 * data["v"]), predictors="z", **settings)
    assert_allclose(fixed.summary(), formed.summary(), atol=1e-7)


def test_a_warning_comes_once_with_its_delays(data):
    with pytest.warns(DriftlineWarning, match="At delay 1, 2: With MA terms") as caught:
        sliding_lag(data, "a", predictors="u", delays=[1, 2], order=(1, 1))
    assert len(caught) == 1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"delays": 3}, "`delays`"),
        ({"delays": [-1]}, "`delays`"),
        ({"delays": [1, 1]}, "`delays`"),
        ({"level": 90}, "level must be between"),
        ({"predictors": []}, "`predictors`"),
        ({"predictors": "a"}, "appears twice"),
    ],
)
def test_refusals(data, arguments, message):
    with pytest.raises(SpecificationError, match=message):
        sliding_lag(data, "a", **{"predictors": "u", "delays": [0], "order": (1, 0)} | arguments)
