"""The large-sample covariance of ARMA coefficient estimates (Tsay, Time Series Analysis, lecture 8)."""

import numbers

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from scipy.linalg import block_diag, solve_discrete_lyapunov

from driftline.errors import SpecificationError

# Beyond this condition number, the inverse of the information keeps fewer than four digits.
_SINGULAR = 1e12
_MOST_TERMS = 100  # the equations for the information take their number to the fourth power in memory


def asymptotic_covariance(*, ar: ArrayLike = (), ma: ArrayLike = (), n: float = 1) -> pd.DataFrame:
    """The covariance of the maximum likelihood estimates of `ar` and `ma` from `n` observations.

    For the stationary and invertible process

        y[t] = ar[1] y[t-1] + ... + ar[p] y[t-p] + e[t] + ma[1] e[t-1] + ... + ma[q] e[t-q],

    the derivatives of -e[t] are the lags of two autoregressions that e itself drives,

        u[t] = ar[1] u[t-1] + ... + e[t]        v[t] = -ma[1] v[t-1] - ... + e[t],

    so the information in one observation is the covariance of (u[t-1..t-p], v[t-1..t-q]) when e has
    variance one. The default, n = 1, gives the limiting covariance of sqrt(n) (estimate - truth).

    Parameters
    ----------
    ar : array of float
        The autoregressive coefficients, from lag 1 on.
    ma : array of float
        The moving-average coefficients, from lag 1 on.
    n : float
        The number of observations.

    Returns
    -------
    DataFrame
        The covariance matrix, with a row and a column for each of ``ar[1]``, ..., ``ma[1]``, ...

    Examples
    --------
    >>> dl.asymptotic_covariance(ar=[0.5], n=100)
            ar[1]
    ar[1]  0.0075
    """
    phi, theta = _coefficients("ar", ar), _coefficients("ma", ma)
    names = [f"ar[{k + 1}]" for k in range(len(phi))] + [f"ma[{k + 1}]" for k in range(len(theta))]
    if not names:
        raise SpecificationError("Give at least one coefficient in `ar` or `ma`.")
    if len(names) > _MOST_TERMS:
        raise SpecificationError(f"`ar` and `ma` have {len(names):,} coefficients; the limit is {_MOST_TERMS}.")
    if isinstance(n, bool) or not isinstance(n, numbers.Real) or not 0 < float(n) < np.inf:
        raise SpecificationError(f"`n` is the number of observations and must be positive, not {n!r}.")

    u, v = _companion(phi), _companion(-theta)
    for name, transition, quality in [("ar", u, "stationary"), ("ma", v, "invertible")]:
        if (radius := np.abs(np.linalg.eigvals(transition)).max(initial=0)) > 1 - 1e-12:
            raise SpecificationError(
                f"`{name}` is not {quality}: its polynomial has a root of modulus {1 / radius:.6g}, "
                "and the asymptotic theory needs every root outside the unit circle."
            )

    shock = np.concatenate([np.arange(len(phi)) == 0, np.arange(len(theta)) == 0]).astype(float)
    information = solve_discrete_lyapunov(block_diag(u, v), np.outer(shock, shock), method="direct")
    if np.linalg.cond(information) > _SINGULAR:
        raise SpecificationError(
            "`ar` and `ma` are not identified: their polynomials share a factor, or nearly so, "
            "or both end in zero. Lower both orders."
        )
    covariance = np.linalg.inv(information) / n
    return pd.DataFrame((covariance + covariance.T) / 2, index=names, columns=names)


def _companion(coefficients: NDArray[np.float64]) -> NDArray[np.float64]:
    """The transition matrix of (x[t], ..., x[t-p+1]) for an autoregression."""
    matrix = np.eye(len(coefficients), k=-1)
    matrix[:1] = coefficients
    return matrix


def _coefficients(name: str, values: ArrayLike) -> NDArray[np.float64]:
    message = f"`{name}` must be a finite number or a sequence of them, not {values!r}."
    try:
        array = np.atleast_1d(np.asarray(values, dtype=float))
    except (TypeError, ValueError):
        raise SpecificationError(message) from None
    if array.ndim > 1 or not np.isfinite(array).all():
        raise SpecificationError(message)
    return array
