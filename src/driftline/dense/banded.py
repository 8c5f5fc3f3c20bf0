"""Ansley's (1979) exact likelihood of complete ARMA series, as Hamaker, Dolan & Molenaar (2003, 3.5-3.6) give it.

The first values of a series are kept and the AR polynomial is applied to the rest. The Jacobian is 1, and what is
left is a moving average, so the covariance matrix is banded and its Cholesky factor takes linear time.
"""

from collections.abc import Sequence

import numpy as np
from scipy import linalg

from driftline.dense.implied import Implied, stationary_covariance
from driftline.errors import SpecificationError
from driftline.system import Array, Panel, System


def loglik(systems: Sequence[System], panel: Panel) -> Array:
    """Each subject's log-likelihood; -inf where the process is not stationary or has no variance."""
    if panel.regime is not None or panel.given is not None:
        raise SpecificationError(
            'engine="banded" is for stationary ARMA with constant parameters. Use "kalman" or "dense".'
        )
    result, factors = np.full(panel.n_subjects, -np.inf), {}
    for i, system in enumerate(systems):
        if id(system) not in factors:
            _require_arma(system, panel)
            factors[id(system)] = _factor(system, int(np.diff(panel.start).max()))
        if (L := factors[id(system)]) is not None:
            z = _transformed(system, panel, i)
            e, _ = linalg.lapack.dtbtrs(L[:, : len(z)], z, uplo="L")
            result[i] = -0.5 * (len(z) * np.log(2 * np.pi) + e @ e) - np.log(L[0, : len(z)]).sum()
    return np.where(np.isfinite(result), result, -np.inf)


def _require_arma(system: System, panel: Panel) -> None:
    n = len(system.drift)
    in_arma_form = np.array_equal(system.loading, np.eye(1, n)) and np.array_equal(
        system.drift[:, 1:], np.eye(n, k=1)[:, 1:]
    )
    obstacles = {
        "is in continuous time": system.continuous,
        "has several outcomes": panel.y.shape[1] > 1,
        "has measurement error": system.error.any() or system.error_lag.size,
        "has nights": system.restart or system.day is not None,
        "has random effects or traits": system.random.size or system.trait.size,
        "does not start from the stationary covariance": system.initial_cov is not None,
        "is not in the form of an ARMA model": not in_arma_form,
        "has missing values or absent steps": not panel.seen.all(),
    }
    if obstacle := next((obstacle for obstacle, present in obstacles.items() if present), None):
        raise SpecificationError(
            f'engine="banded" is for complete series of one stationary ARMA outcome, and this model {obstacle}. '
            'Use engine="kalman" or "dense".'
        )


def _transformed(system: System, panel: Panel, subject: int) -> Array:
    """z[t] = y[t] for the first n values, and y[t] - ar[1] y[t-1] - ... after them; y is taken from its mean."""
    rows, n = panel.rows(subject), len(system.drift)
    driven = system.input.size or system.initial_mean is not None
    mean = Implied(system, panel, subject).mean(subject) if driven else panel.X[rows] @ system.beta[0]
    y = panel.y[rows, 0] - mean
    return np.append(y[:n], np.convolve(y, np.append(1, -system.drift[:, 0]))[n : len(y)])


def _factor(system: System, length: int) -> Array | None:
    """The Cholesky factor of cov(z), with row h holding its h-th subdiagonal. Shorter series use its first columns.

    With w the state's noise, y[t] = sum over j of (A^j w[t-j])[0], and a filtered z[t] = sum over i of w[t-i][i].
    """
    A, Q, n = system.drift, system.noise, len(system.drift)
    try:
        P = stationary_covariance(A, Q, continuous=False)
        response = np.array([np.linalg.matrix_power(A, j)[0] for j in range(n)])
        band = np.empty((n, length))
        for h in range(n):
            band[h] = np.trace(Q, h)  # both filtered
            band[h, :n] = np.trace(response @ Q, h)  # only the later one
            band[h, : n - h] = response[h] @ P[:, 0]  # neither
        return linalg.cholesky_banded(band, lower=True, check_finite=False) if np.isfinite(band).all() else None
    except np.linalg.LinAlgError:
        return None
