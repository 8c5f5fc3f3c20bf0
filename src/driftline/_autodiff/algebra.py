"""Linear algebra on small arrays whose cells are numbers or traced scalars."""

from typing import Any

import numpy as np

from driftline._autodiff.trace import Traced, exp, log1p, select, sqrt
from driftline.system import Array

ROUNDING = 1e-9  # how far past 1 a correlation may be, for having been rounded


def zeros(*shape: int) -> Array:
    return np.full(shape, 0.0, dtype=object)


def is_zero(cell: Any) -> bool:
    """Whether a cell is known to be zero."""
    return not isinstance(cell, Traced) and cell == 0


def softplus(x: Any) -> Any:
    return select(x, x, 0.0) + log1p(exp(select(x, -x, x)))


def solve(A: Array, B: Array) -> Array:
    """inv(A) B, by Gauss-Jordan elimination with partial pivoting."""
    n = len(A)
    if B.size == 0:
        return B
    rows = list(np.hstack([A, B]).astype(object))
    for k in range(n):
        for i in range(k + 1, n):
            if not is_zero(rows[i][k]):
                larger = 1.0 if is_zero(rows[k][k]) else rows[i][k] * rows[i][k] - rows[k][k] * rows[k][k]
                rows[k], rows[i] = _select(larger, rows[i], rows[k]), _select(larger, rows[k], rows[i])
        rows[k] = rows[k] * (np.nan if is_zero(rows[k][k]) else 1.0 / rows[k][k])
        for i in range(n):
            if i != k:
                rows[i] = rows[i] - rows[k] * rows[i][k]
    return np.array(rows)[:, n:]


def _select(condition: Any, then: Array, otherwise: Array) -> Array:
    return np.array([select(condition, a, b) for a, b in zip(then, otherwise, strict=True)], dtype=object)


def cholesky(S: Array) -> Array:
    """The lower triangular L with L L' = S, of which only the lower triangle is read."""
    L = zeros(*S.shape)
    for j in range(len(S)):
        L[j, j] = sqrt(S[j, j] - L[j, :j] @ L[j, :j])
        L[j + 1 :, j] = (S[j + 1 :, j] - L[j + 1 :, :j] @ L[j, :j]) * (1.0 / L[j, j])
    return L


def solve_lower(L: Array, B: Array) -> Array:
    """inv(L) B for a lower triangular L."""
    X = zeros(*B.shape)
    for i in range(len(L)):
        X[i] = (B[i] - L[i, :i] @ X[:i]) / L[i, i]
    return X


def solve_upper(U: Array, B: Array) -> Array:
    return solve_lower(U[::-1, ::-1], B[::-1])[::-1]


def only_if_covariance(S: Array, value: Any) -> Any:
    """``value`` if S is positive semi-definite, else NaN."""
    S = S.astype(object)
    np.fill_diagonal(S, np.diag(S) * (1 + ROUNDING) + np.finfo(float).tiny)
    for k in range(len(S)):
        value = select(S[k, k], value, np.nan)
        S[k + 1 :, k + 1 :] -= np.outer(S[k + 1 :, k], S[k, k + 1 :] * select(S[k, k], 1.0 / S[k, k], 0.0))
    return value
