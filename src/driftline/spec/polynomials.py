"""Stable polynomials from free numbers and back, and the guard that keeps matrix polynomials stable."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from driftline._autodiff.algebra import softplus, zeros
from driftline._autodiff.trace import exp, log
from driftline.system import Array


def from_partial(partial: Sequence[Any]) -> Array:
    """AR coefficients from partial autocorrelations (the Durbin-Levinson recursion)."""
    phi = zeros(0)
    for r in partial:
        phi = np.append(phi - phi[::-1] * r, r)
    return phi


def to_partial(coefficients: Sequence[Any]) -> list[Any]:
    phi, partial = np.array(coefficients, dtype=object), []
    while len(phi):
        partial.append(r := phi[-1])
        phi = (phi[:-1] + phi[:-1][::-1] * r) * np.divide(1.0, 1.0 - r * r)
    return partial[::-1]


def from_routh(ratios: Sequence[Any]) -> Array:
    """c_1, c_2, ... of 1 + c_1 z + ...: Routh's table, built upwards. Positive ratios give just the stable ones."""
    c = zeros(1) + 1.0
    for degree, ratio in enumerate(ratios):
        c = np.append(c, 0.0)
        c[1 + degree % 2 :: 2] += c[degree % 2 : -1 : 2] * ratio
    return c[1:]


def to_routh(coefficients: Sequence[Any]) -> list[Any]:
    c, ratios = np.array([1.0, *coefficients], dtype=object), []
    for degree in range(len(c) - 2, -1, -1):
        ratios.append(np.divide(c[-1], c[-2]))
        c[1 + degree % 2 :: 2] -= c[degree % 2 : -1 : 2] * ratios[-1]
        c = c[:-1]
    return ratios[::-1]


def companion(coefficients: Array, blocks: int | None = None) -> Array:
    """The matrices (order, k, k) down the first block column, and identities above the diagonal."""
    order, k, _ = coefficients.shape
    n = k * (order if blocks is None else blocks)
    A = np.eye(n, k=k).astype(coefficients.dtype)
    A[: order * k, :k] = coefficients.reshape(order * k, k)[:, : min(k, n)]
    return A


def mixed(roots: Array, rng: np.random.Generator) -> Array:
    """A real matrix with these eigenvalues, of which only the first two may be complex, and random eigenvectors."""
    block = np.diag(roots.real)
    if len(roots) > 1:
        block[0, 1], block[1, 0] = roots[0].imag, -roots[0].imag
    modes = np.linalg.qr(rng.normal(size=block.shape))[0] + rng.uniform(-0.4, 0.4, block.shape) / len(roots) ** 0.5
    return modes @ block @ np.linalg.inv(modes)


def sampled_roots(roots: Array, rng: np.random.Generator) -> Array:
    """Roots of continuous time as those of a step; each real one alternates in sign one time in three."""
    return np.exp(roots) * np.where((roots.imag == 0) & (rng.random(len(roots)) < 1 / 3), -1, 1)


def log_radius(T: Array, squarings: int) -> Any:
    """An upper bound on the log of the spectral radius, smooth in T: log |T^N| / N, with N = 2^squarings."""
    bound = 0.0
    for level in range(squarings + 1):
        if level % 3 == 0 or level == squarings:
            size = (T * T).sum() + 1e-300
            bound, T = bound + log(size) * 0.5 ** (level + 1), T * exp(-0.5 * log(size))
        T = T @ T
    return bound


def _excess(growth: Any, margin: float) -> Any:
    """By how much a growth rate must be lowered: nothing well below -margin, and never to above -margin / 4."""
    return softplus(growth * (1 / margin) + 0.25) * margin


def stabilised_ar(phi: Array, scale: Array, margin: float) -> Array:
    """Matrix AR coefficients (p, k, k) with all roots drawn in by one factor, as far as stability needs."""
    growth = log_radius(companion(phi / scale), math.ceil(math.log2(10 / margin)))
    excess = _excess(growth, margin)
    return np.array([each * exp(-float(lag) * excess) for lag, each in enumerate(phi, 1)])


def stabilised_drift(F: Array, scale: Array, margin: float) -> Array:
    """Oud's F_0 ... F_(p-1) with all roots moved left by one distance, as far as stability needs.

    ``scale`` is that of the cells, in which the last matrix's diagonal is the fastest rate that the data show.
    An Euler step I + A h grows at least as fast as the system, and hardly faster if h is short.
    """
    (p, k, _), fastest = F.shape, float(scale[-1, 0, 0])
    h = margin / fastest / 25
    A = companion((F / scale)[::-1])
    radius = exp(log_radius(np.eye(p * k) + A * h, math.ceil(math.log2(10 * fastest / margin / h))))
    growth = (radius - 1.0) * (fastest / h)
    shift, polynomial = _excess(growth, margin), [*F, -np.eye(k).astype(object)]
    for i in range(p):  # Horner's scheme for the coefficients of P(z + shift)
        for j in range(p - 1, i - 1, -1):
            polynomial[j] = polynomial[j] + polynomial[j + 1] * shift
    return np.array(polynomial[:p])


def on_the_right(ma: Array) -> Array:
    """The reciprocals of the MA polynomial's zeros in the right half-plane."""
    inverse_roots = np.linalg.eigvals(companion(-ma))
    return inverse_roots[inverse_roots.real > 1e-10 * np.abs(inverse_roots).max()]


def minimum_phase(ma: Array, noise: Array) -> dict[str, Array] | None:
    """The same spectrum from M(z) = (I + ma[1] z + ...) root(noise) with no zero on the right, if it has any now.

    If M(1 / r) v = 0, then M(z) v has the factor 1 - r z, which becomes 1 + conj(r) z: of one size on the axis.
    """
    if not (wrong := on_the_right(ma)).size:
        return None
    try:
        M = np.concatenate([[np.eye(len(noise))], ma]) @ np.linalg.cholesky(noise).astype(complex)
    except np.linalg.LinAlgError:
        return None
    for r in wrong:
        v = np.linalg.svd(np.tensordot(r ** np.arange(len(M))[::-1], M, 1))[2][-1].conj()
        quotient = np.zeros(len(noise), complex)
        for coefficient in M:
            column = coefficient @ v
            coefficient += np.outer(2 * r.real * quotient, v.conj())
            quotient = column + r * quotient
    return {"ma": (M[1:] @ np.linalg.inv(M[0])).real, "noise": (M[0] @ M[0].conj().T).real}
