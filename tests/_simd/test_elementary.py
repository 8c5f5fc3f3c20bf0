"""The functions that kernels take in all lanes at once, against NumPy's and SciPy's."""

import numba
import numpy as np
import pytest
from scipy import special, stats

from driftline._simd import elementary
from driftline._simd.buffer import view
from driftline._simd.lanes import LANES, one_cell, widen

NAMES = ["exp", "log", "log1p", "cdf", "density", "quantile"]


@numba.njit
def in_lanes(x):
    results, like = np.empty((6, len(x))), widen(one_cell())
    for at in range(len(x) // LANES):
        cell = view(like, x, 0)[at]
        cdf, density, _ = elementary.normal(cell)
        logs = elementary.log(cell), elementary.log1p(cell)
        for k, value in enumerate((elementary.exp(cell), *logs, cdf, density, elementary.normal_quantile(cell))):
            view(like, results[k], 0)[at] = value
    return results


def ours(name, x):
    return in_lanes(np.resize(np.asarray(x, float), len(x) * LANES))[NAMES.index(name), : len(x)]


@pytest.mark.parametrize(
    ("name", "theirs", "x", "tolerance"),
    [
        ("exp", np.exp, np.linspace(-700, 700, 10001), 1e-15),
        ("log", np.log, np.append(np.geomspace(1e-300, 1e300, 10001), np.linspace(0.5, 2, 1001)), 1e-15),
        ("log1p", np.log1p, np.geomspace(1e-30, 1e30, 10001), 1e-15),
        ("cdf", special.ndtr, np.linspace(-36.9, 36.9, 10001), 1e-12),
        ("density", stats.norm.pdf, np.linspace(-36.9, 36.9, 10001), 1e-12),
        ("quantile", special.ndtri, np.append(np.geomspace(1e-280, 0.49, 5001), np.linspace(0.51, 0.9999, 999)), 1e-9),
    ],
)
def test_over_the_whole_range(name, theirs, x, tolerance):
    np.testing.assert_allclose(ours(name, x), theirs(x), rtol=tolerance)


def test_at_the_ends():
    ends = [-np.inf, -1e300, 0.0, 1e300, np.inf, np.nan]
    np.testing.assert_array_equal(ours("exp", ends), [0, 0, 1, np.inf, np.inf, np.nan])
    np.testing.assert_allclose(ours("log", ends), [np.nan, np.nan, -np.inf, np.log(1e300), np.inf, np.nan])
    np.testing.assert_allclose(ours("cdf", ends), [0, 0, 0.5, 1, 1, np.nan])
