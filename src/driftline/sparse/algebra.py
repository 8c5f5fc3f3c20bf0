"""The few operations on plain arrays that the recursions are made of."""

from typing import NamedTuple

import numpy as np

from driftline._simd.parts import loop, routine
from driftline.system import Array


class Sparse(NamedTuple):
    """A square matrix by those of its cells that need not be 0."""

    cells: Array
    rows: Array
    columns: Array


@routine
def sparse(M: Array, links: Array) -> Sparse:
    """``links`` (2, cells) are the rows and the columns."""
    cells = np.empty(links.shape[1])
    for e in range(len(cells)):
        cells[e] = M[links[0, e], links[1, e]]
    return Sparse(cells, links[0], links[1])


@routine
def transposed(F: Sparse) -> Sparse:
    return Sparse(F.cells, F.columns, F.rows)


@loop
def add(to: Array, factor: float, vector: Array) -> None:
    for i in range(len(to)):
        to[i] += factor * vector[i]


@loop
def copy(to: Array, M: Array) -> None:
    for i in range(to.size):
        to.flat[i] = M.flat[i]


@loop
def dot(a: Array, b: Array) -> float:
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@routine
def scaled(factor: float, vector: Array) -> Array:
    result = np.zeros(len(vector))
    add(result, factor, vector)
    return result


@routine
def weighted(weights: Array, M: Array) -> Array:
    """M' weights, which is M weights if M is symmetric."""
    result = np.zeros(M.shape[1])
    for k in range(len(weights)):
        if weights[k] != 0:
            for j in range(len(result)):
                result[j] += weights[k] * M[k, j]
    return result


@routine
def applied(M: Array, vector: Array) -> Array:
    result = np.empty(len(M))
    for i in range(len(M)):
        result[i] = dot(M[i], vector)
    return result


@loop
def add_outer(to: Array, factor: float, u: Array, g: Array) -> None:
    for i in range(len(u)):
        for j in range(len(g)):
            to[i, j] += factor * u[i] * g[j]


@loop
def rank_two(to: Array, M: Array, u: Array, g: Array, a: float) -> None:
    """to <- M - u g' - g u' + a u u', which stays exactly symmetric. With g = M k and a = k' g it is L' M L, for
    L = I - k u'.
    """
    for i in range(len(u)):
        u_i, g_i = u[i], g[i] - a * u[i]
        for j in range(i + 1):
            to[i, j] = to[j, i] = M[i, j] - u_i * g[j] - g_i * u[j]


@routine
def times(F: Sparse, M: Array) -> Array:
    result = np.zeros(M.shape)
    for e in range(len(F.cells)):
        i, k, cell = np.uint64(F.rows[e]), np.uint64(F.columns[e]), F.cells[e]
        for j in range(M.shape[1] if cell != 0 else 0):
            result[i, j] += cell * M[k, j]
    return result


@routine
def moved(F: Sparse, x: Array) -> Array:
    result = np.zeros(len(x))
    for e in range(len(F.cells)):
        result[F.rows[e]] += F.cells[e] * x[F.columns[e]]
    return result


@routine
def transpose(M: Array) -> Array:
    result = np.empty((M.shape[1], M.shape[0]))
    for i in range(M.shape[1]):
        for j in range(M.shape[0]):
            result[i, j] = M[j, i]
    return result


@routine
def sandwich(to: Array, F: Sparse, M: Array) -> Array:
    """to <- F M F', for a symmetric M. Returns F M."""
    half = times(F, M)
    to.fill(0.0)
    for e in range(len(F.cells)):
        i, k, cell = np.uint64(F.rows[e]), np.uint64(F.columns[e]), F.cells[e]
        for j in range(i + np.uint64(1) if cell != 0 else np.uint64(0)):
            to[i, j] = to[j, i] = to[i, j] + cell * half[j, k]
    return half


@routine
def product(A: Array, B: Array) -> Array:
    result = np.zeros((len(A), B.shape[1]))
    for i in range(len(A)):
        for k in range(len(B)):
            if A[i, k] != 0:
                add(result[i], A[i, k], B[k])
    return result
