"""Elementary functions of small matrices, cell by cell, in all lanes at once. The C library would take them in turn."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import special

from driftline._simd.emitter import DOUBLE, INTEGER, Emitter, vector_type
from driftline._simd.matrix import Matrix, absolute, exponent, if_less, mantissa, mapped, sqrt
from driftline._simd.parts import step

LOG_2_HEAD = round(math.log(2) * 2**32) / 2**32  # its product with an exponent is exact
LOG_2_REST = -4.2009150726810846e-11
LEAST_EXPONENT, GREATEST_EXPONENT = -708.0, 709.0
SMALLEST = float(np.finfo(float).smallest_normal)
FAR, MIDDLE = 37.0, 4.0  # SDs: beyond the first the normal density counts as 0; the second is the centre of a series
ROOT_2_PI = math.sqrt(2 * math.pi)


def polynomial(coefficients: Sequence[float]) -> Any:
    """The function with these, the constant first. In Estrin's scheme few steps wait for each other."""

    def cell(e: Emitter, x: Any) -> Any:
        terms = [e.splat(DOUBLE(float(each))) for each in coefficients]
        while len(terms) > 1:
            pairs = [e.add(low, e.multiply(high, x)) for low, high in zip(terms[::2], terms[1::2], strict=False)]
            terms, x = pairs + terms[2 * len(pairs) :], e.multiply(x, x)
        return terms[0]

    return mapped("polynomial", cell)


def _two_to_the(e: Emitter, whole_number: Any) -> Any:
    bits = e.b.bitcast(e.b.fadd(whole_number, e.splat(DOUBLE(2.0**52 + 1023))), vector_type(e.width, INTEGER))
    return e.b.bitcast(e.b.shl(bits, e.splat(INTEGER(52))), e.cell)


def _mills_coefficients() -> Any:
    """Of (x + MIDDLE) times Mills' ratio, which is nearly straight in t = (x - MIDDLE) / (x + MIDDLE)."""

    def scaled(t: Any) -> Any:
        x = MIDDLE * (1 + t) / (1 - t)
        return (x + MIDDLE) * special.erfcx(x / math.sqrt(2)) * ROOT_2_PI / 2

    series = np.polynomial.Chebyshev.interpolate(scaled, 20, [-1, (FAR - MIDDLE) / (FAR + MIDDLE)])
    return series.convert(kind=np.polynomial.Polynomial).coef


_rounded = mapped("rounded", lambda e, cell: e.call("rint", cell))
_power_of_two = mapped("power_of_two", _two_to_the)
_exp_series = polynomial([1 / math.factorial(k) for k in range(14)])
_atanh_series = polynomial([2 / (2 * k + 1) for k in range(11)])
_mills_series = polynomial(_mills_coefficients())


@step
def clip(x: Matrix, low: Any, high: Any) -> Matrix:
    """NaN stays."""
    return if_less(x, low, low, if_less(high, x, high, x))


@step
def exp(x: Matrix) -> Matrix:
    k = _rounded(x * (1 / math.log(2)))
    value = _exp_series(x - k * LOG_2_HEAD - k * LOG_2_REST) * _power_of_two(k)
    return if_less(x, LEAST_EXPONENT, 0.0, if_less(GREATEST_EXPONENT, x, np.inf, value))


@step
def log(x: Matrix) -> Matrix:
    """A subnormal number counts as 0."""
    is_high = if_less(math.sqrt(2), mantissa(x), 1.0, 0.0)
    near_1 = mantissa(x) * (1.0 - 0.5 * is_high)
    u = (near_1 - 1.0) / (near_1 + 1.0)
    value = (exponent(x) + is_high) * math.log(2) + u * _atanh_series(u * u)
    return if_less(x, SMALLEST, if_less(x, 0.0, np.nan, -np.inf), if_less(x, np.inf, value, x))


@step
def log1p(x: Matrix) -> Matrix:
    """The second term makes up for the rounding of 1 + x."""
    return log(1.0 + x) + (x - ((1.0 + x) - 1.0)) / (1.0 + x)


@step
def normal(x: Matrix) -> tuple[Matrix, Matrix, Matrix]:
    """The standard normal distribution function, the density, and x times the density."""
    x = clip(x, -FAR, FAR)
    size, shrink = absolute(x), 1.0 / (absolute(x) + MIDDLE)
    density = if_less(size, FAR, exp(-0.5 * x * x) * (1 / ROOT_2_PI), 0.0)
    tail = density * shrink * _mills_series((size - MIDDLE) * shrink)
    return if_less(0.0, x, 1.0 - tail, tail), density, x * density


@step
def normal_quantile(p: Matrix) -> Matrix:
    """Abramowitz and Stegun's formula 26.2.23, and then a step of Halley's method: to about 1e-9."""
    tail = clip(if_less(p, 0.5, p, 1.0 - p), 1e-290, 0.5)
    t = sqrt(-2.0 * log(tail))
    x = (2.515517 + t * (0.802853 + t * 0.010328)) / (1.0 + t * (1.432788 + t * (0.189269 + t * 0.001308))) - t
    reached, density, _ = normal(x)
    x = x - (reached - tail) / (density + 0.5 * (reached - tail) * x)
    return if_less(p, 0.5, x, 0.0 - x)
