"""The covariance of the window that a model implies.

With k outcomes y, inputs x, predictors z and white noise f of covariance `noise`, the equation

    y[t] = path y[t] + sum_j ar[j] y[t-j] + input x[t] + effect (weight' z[t]) + f[t] + sum_j ma[j] f[t-j]

is written down at lags 0..q, which brings in f at lags 0..2q. Stack the window and these shocks as
w = B w + s, where the sources s are the earlier outcomes, the inputs and the shocks, with covariance Phi:

    cov(w) = inv(I - B) Phi inv(I - B)'                                      (van Buuren's equation 3)

An earlier outcome covaries with the shocks of its own time and before. The covariance method estimates
these covariances freely, and holds the earlier outcomes' own at their observed values. The noise method
derives them from the model, and estimates the earlier outcomes' own.

Matrices may have leading axes and complex entries, so that one call yields every derivative.
"""

from collections.abc import Mapping
from itertools import product

import numpy as np

from driftline.spec.polynomials import companion
from driftline.system import Array
from driftline.toeplitz.layout import WindowLayout


def nuisance_patterns(layout: WindowLayout) -> dict[str, Array]:
    """The unnamed parameters that each group has for itself, numbered from 0; a cell of -1 is zero."""
    k, q, count = len(layout.outcomes), layout.q, layout.lags - layout.q
    if q == 0 or count == 0:
        return {}
    if layout.method == "noise":
        free = np.tri(k * count, dtype=bool)
        numbers = np.cumsum(free).reshape(free.shape) - 1
        return {"earlier": np.where(free, numbers, numbers.T)}
    free = np.kron(np.triu(np.ones((count, q))), np.ones((k, k))) > 0
    return {"cross": np.where(free, np.cumsum(free).reshape(free.shape) - 1, -1)}


def implied_covariance(layout: WindowLayout, values: Mapping[str, Array], observed: Array) -> Array:
    """(..., window, window). `observed` supplies the covariances that the model does not explain."""
    k, q, size = len(layout.outcomes), layout.q, len(observed)
    y, noise = layout.outcomes_at, values["noise"]
    total = size + k * (2 * q + 1)

    def f(lag: int) -> slice:
        return slice(size + k * lag, size + k * (lag + 1))

    B = np.zeros((*noise.shape[:-2], total, total), dtype=noise.dtype)
    composite = values["effect"][..., :, None] * values["weight"][..., None, :]
    for i in range(q + 1):
        B[..., y(i), y(i)] = values["path"]
        B[..., y(i), layout.inputs_at(i)] = np.concatenate([values["input"], composite], axis=-1)
        B[..., y(i), f(i)] = np.eye(k)
        for j in range(layout.p):
            B[..., y(i), y(i + j + 1)] = values["ar"][..., j, :, :]
        for j in range(q):
            B[..., y(i), f(i + j + 1)] = values["ma"][..., j, :, :]

    Phi = np.zeros_like(B)
    earlier, given = layout.earlier, slice(layout.earlier.start, size)
    Phi[..., given, given] = observed[given, given]
    for i in range(2 * q + 1):
        Phi[..., f(i), f(i)] = noise
    if "earlier" in values or "cross" in values:
        cross = values["cross"] if "cross" in values else shock_covariances(layout, values)
        Phi[..., earlier, f(q).stop :] = cross
        Phi[..., f(q).stop :, earlier] = cross.mT
    if "earlier" in values:
        Phi[..., earlier, earlier] = values["earlier"]

    reach = np.linalg.inv(np.eye(total) - B)[..., :size, :]
    return reach @ Phi @ reach.mT


def shock_covariances(layout: WindowLayout, values: Mapping[str, Array]) -> Array:
    """The earlier outcomes against the shocks at lags q+1..2q: cov(y[t-i], f[t-j]) = psi[j-i] noise.

    The impulse responses follow (I - path) psi[h] = sum_j ar[j] psi[h-j] + ma[h], with ma[0] = I.
    """
    k, q, count = len(layout.outcomes), layout.q, layout.lags - layout.q
    y, noise = layout.outcomes_at, values["noise"]
    psi = [np.linalg.inv(np.eye(k) - values["path"])]
    for h in range(1, q):
        carried = sum(values["ar"][..., j, :, :] @ psi[h - j - 1] for j in range(min(h, layout.p)))
        psi.append(psi[0] @ (carried + values["ma"][..., h - 1, :, :]))

    cross = np.zeros((*noise.shape[:-2], k * count, k * q), dtype=noise.dtype)
    for i, j in product(range(count), range(q)):
        if j >= i:
            cross[..., y(i), y(j)] = psi[j - i] @ noise
    return cross


def radius(coefficients: Array) -> float:
    """The largest eigenvalue, in modulus, of x[t] = sum_j coefficients[j] x[t-j]: stable below 1."""
    if not len(coefficients):
        return 0.0
    return float(np.abs(np.linalg.eigvals(companion(coefficients))).max())
