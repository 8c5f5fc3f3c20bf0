"""Against Tsay's closed forms, whose theta is minus our ma, and against Whittle's integral."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from driftline.errors import SpecificationError
from driftline.implied.asymptotic import asymptotic_covariance


@pytest.mark.parametrize("c", [-0.999, -0.6, 0.0, 0.3, 0.95])
def test_first_order(c):
    assert_allclose(asymptotic_covariance(ar=c, n=200), [[(1 - c**2) / 200]], rtol=1e-10)
    assert_allclose(asymptotic_covariance(ma=[-c], n=200), [[(1 - c**2) / 200]], rtol=1e-10)


@pytest.mark.parametrize(("c1", "c2"), [(0.8, -0.2), (1.2, -0.8), (-0.3, 0.5), (1.0, -0.25)])
def test_second_order(c1, c2):
    tsay = np.array([[1 - c2**2, -c1 * (1 + c2)], [-c1 * (1 + c2), 1 - c2**2]]) / 50
    assert_allclose(asymptotic_covariance(ar=[c1, c2], n=50), tsay, rtol=1e-10)
    assert_allclose(asymptotic_covariance(ma=[-c1, -c2], n=50), tsay, rtol=1e-10)


@pytest.mark.parametrize(("phi", "theta"), [(0.6, -0.4), (0.8, 0.2), (-0.5, 0.7)])
def test_mixed(phi, theta):
    a, b, c = 1 - phi**2, 1 - theta**2, 1 - phi * theta
    tsay = c / (phi - theta) ** 2 * np.array([[a * c, a * b], [a * b, b * c]]) / 300
    assert_allclose(asymptotic_covariance(ar=phi, ma=-theta, n=300), tsay * [[1, -1], [-1, 1]], rtol=1e-10)


def test_higher_orders_match_the_spectral_information():
    ar, ma = [0.5, -0.3, 0.2], [0.4, 0.25]
    z = np.exp(2j * np.pi * np.arange(512) / 512)
    phi, theta = np.polyval([*np.negative(ar[::-1]), 1], z), np.polyval([*ma[::-1], 1], z)
    log_spectrum_slopes = 2 * np.real([z / phi, z**2 / phi, z**3 / phi, z / theta, z**2 / theta])
    information = log_spectrum_slopes @ log_spectrum_slopes.T / (2 * len(z))

    covariance = asymptotic_covariance(ar=ar, ma=ma)
    assert_allclose(covariance, np.linalg.inv(information), rtol=1e-9)
    assert list(covariance.index) == list(covariance.columns) == ["ar[1]", "ar[2]", "ar[3]", "ma[1]", "ma[2]"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "at least one"),
        ({"ar": 1.0}, "not stationary"),
        ({"ma": [0.5, 1.2]}, "not invertible"),
        ({"ar": 0.5, "ma": -0.5}, "share a factor"),
        ({"ar": [0.5, 0], "ma": [0.3, 0]}, "end in zero"),
        ({"ar": [np.nan]}, "finite"),
        ({"ar": [[0.5]]}, "sequence"),
        ({"ar": 0.5, "n": 0}, "positive"),
    ],
)
def test_refusals(arguments, message):
    with pytest.raises(SpecificationError, match=message):
        asymptotic_covariance(**arguments)
