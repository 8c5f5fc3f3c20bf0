"""Maps from unconstrained coordinates to parameters. A link owns some parameters, with a coordinate for each.

They are written on scalars, which may be numbers or traced. ``closed`` links reach the edge of their range
(a variance of 0, a correlation of 1) at a finite coordinate, so that a maximum there is an ordinary one.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from driftline._autodiff.algebra import zeros
from driftline._autodiff.trace import cos, exp, log, log1p, sin, sinh, sqrt, tanh
from driftline.spec.polynomials import from_partial, from_routh, to_partial, to_routh
from driftline.system import Array


class Values(dict[str, Any]):
    """Parameter values by name, with the signed roots of the variances that have come from coordinates."""

    def __init__(self, *known: Any) -> None:
        super().__init__(*known)
        self.roots: dict[str, Any] = {}

    def of(self, cell: Any) -> Any:
        return self[cell] if isinstance(cell, str) else cell

    def root(self, cell: Any) -> Any:
        return self.roots[cell] if cell in self.roots else sqrt(self.of(cell))


@dataclass(eq=False)
class Link:
    """Under the default prior each coordinate is Normal(``centre``, ``width``)."""

    names: Sequence[str]
    centre = 0.0
    width = 1.0
    unit = 1.0  # of the link scale (the parameter, its log or its atanh) per unit of the coordinate

    def forward(self, u: Sequence[Any], values: Values) -> Any:
        """Sets the link's parameters in ``values``. Returns the log of the Jacobian, up to a constant."""
        raise NotImplementedError

    def inverse(self, values: Values) -> Sequence[Any]:
        raise NotImplementedError

    def prior(self) -> str:
        raise NotImplementedError

    def on_link_scale(self) -> tuple[str, float]:
        """How a parameter is written on the link scale, and its value there at a coordinate of 0."""
        return "{}", 0.0

    def edge(self, u: float) -> float | None:
        """The nearest coordinate at which the range ends, if there is one."""
        return None


@dataclass(eq=False)
class Linear(Link):
    scale: float
    centre: float = 0.0
    width: float = 1.0

    @property
    def unit(self) -> float:  # type: ignore[override]
        return self.scale

    def forward(self, u: Sequence[Any], values: Values) -> Any:
        values[self.names[0]] = u[0] * self.scale
        return 0.0

    def inverse(self, values: Values) -> Sequence[Any]:
        return [values[self.names[0]] / self.scale]

    def prior(self) -> str:
        return f"Normal({(round(self.centre, 9) + 0.0) * self.scale:.3g}, {self.width * self.scale:.3g})"


@dataclass(eq=False)
class Sinh(Link):
    """Linear near zero and logarithmic far from it: a rate can change sign, or run off to white noise."""

    scale: float

    def forward(self, u: Sequence[Any], values: Values) -> Any:
        ratio = sinh(u[0])
        values[self.names[0]] = ratio * self.scale
        return 0.5 * log1p(ratio * ratio)

    def inverse(self, values: Values) -> Sequence[Any]:
        return [np.arcsinh(values[self.names[0]] / self.scale)]


@dataclass(eq=False)
class Exponential(Link):
    """A parameter with the sign of ``scale``."""

    scale: float
    width: float = 1.5

    def forward(self, u: Sequence[Any], values: Values) -> Any:
        values[self.names[0]] = exp(u[0]) * self.scale
        return u[0]

    def inverse(self, values: Values) -> Sequence[Any]:
        return [log(values[self.names[0]] / self.scale)]

    def on_link_scale(self) -> tuple[str, float]:
        return "log(-{})" if self.scale < 0 else "log({})", np.log(abs(self.scale))

    def prior(self) -> str:
        return f"{'-' if self.scale < 0 else ''}LogNormal(log {abs(self.scale):.3g}, {self.width:.3g})"


@dataclass(eq=False)
class Increment(Link):
    """A threshold, as the log of its distance above the ``previous`` one."""

    previous: Any
    scale: float

    def forward(self, u: Sequence[Any], values: Values) -> Any:
        values[self.names[0]] = values.of(self.previous) + exp(u[0]) * self.scale
        return u[0]

    def inverse(self, values: Values) -> Sequence[Any]:
        return [log((values[self.names[0]] - values.of(self.previous)) / self.scale)]

    def on_link_scale(self) -> tuple[str, float]:
        return "log(step to {})", np.log(self.scale)

    def prior(self) -> str:
        return f"its step from the one before ~ LogNormal(log {self.scale:.3g}, 1)"


@dataclass(eq=False)
class Variance(Link):
    """``scale`` is that of the standard deviation."""

    scale: float
    closed: bool
    width: float = 1.25
    unit = 2.0

    def forward(self, u: Sequence[Any], values: Values) -> Any:
        root = values.roots[self.names[0]] = (sinh if self.closed else exp)(u[0]) * self.scale
        values[self.names[0]] = root * root
        return 2.0 * u[0]

    def inverse(self, values: Values) -> Sequence[Any]:
        return [(np.arcsinh if self.closed else log)(sqrt(values[self.names[0]]) / self.scale)]

    def on_link_scale(self) -> tuple[str, float]:
        return "log({})", 2 * np.log(self.scale)

    def prior(self) -> str:
        return f"its square root ~ LogNormal(log {self.scale:.3g}, {self.width:.3g})"

    def edge(self, u: float) -> float | None:
        return 0.0 if self.closed else None


@dataclass(eq=False)
class _Bounded(Link):
    """Coordinates that stand for numbers between -1 and 1."""

    closed: bool

    def squash(self, u: Any) -> tuple[Any, Any]:
        """r and the root of 1 - r^2."""
        return (sin(u), cos(u)) if self.closed else (tanh(u), 2.0 / (exp(u) + exp(-u)))

    def stretch(self, r: Any) -> Any:
        return np.arcsin(np.round(r, 15)) if self.closed else 0.5 * (log1p(r) - log1p(-r))

    def edge(self, u: float) -> float | None:
        return np.pi * (np.floor(u / np.pi) + 0.5) if self.closed else None


@dataclass(eq=False)
class Covariances(_Bounded):
    """The cells below the diagonal of a covariance matrix, row by row, through partial correlations."""

    variances: Sequence[Any]
    width = 0.8

    def forward(self, u: Sequence[Any], values: Values) -> Any:
        n, jacobian = len(self.variances), 0.0
        sd, L = (
            [values.root(cell) for cell in self.variances],
            correlation_root([self.squash(each) for each in u], n),
        )
        for name, each, i, j in zip(self.names, u, *np.tril_indices(n, -1), strict=True):
            values[name] = (L[i] @ L[j]) * sd[i] * sd[j]
            jacobian += log(sd[i] * sd[j]) + float(n - j) * log(self.squash(each)[1])
        return jacobian

    def inverse(self, values: Values) -> Sequence[Any]:
        n = len(self.variances)
        sd, L, u = [sqrt(values.of(cell)) for cell in self.variances], np.eye(n).astype(object), []
        for name, i, j in zip(self.names, *np.tril_indices(n, -1), strict=True):
            L[i, j] = _ratio(_ratio(values[name], sd[i] * sd[j]) - L[i, :j] @ L[j, :j], L[j, j])
            u.append(self.stretch(_ratio(L[i, j], L[i, i])))
            L[i, i] = L[i, i] * self.squash(u[-1])[1]
        return u

    def on_link_scale(self) -> tuple[str, float]:
        return "atanh(correlation of {})", 0.0

    def prior(self) -> str:
        what = "partial correlation" if len(self.names) > 1 else "correlation"
        return f"atanh of its {what} ~ Normal(0, {self.width:g})"


def _ratio(a: Any, b: Any) -> Any:
    """0 / 0 is 0: beside a variance of zero, any correlation will do."""
    return 0.0 if isinstance(a, float) and a == 0 else np.divide(a, b)


def correlation_root(partial: Sequence[tuple[Any, Any]], n: int) -> Array:
    """The Cholesky factor of a correlation matrix, from each partial correlation r with the root of 1 - r^2."""
    L = zeros(n, n) + np.eye(n)
    for (r, rest), i, j in zip(partial, *np.tril_indices(n, -1), strict=True):
        L[i, j], L[i, i] = r * L[i, i], rest * L[i, i]
    return L


@dataclass(eq=False)
class PartialAutocorrelations(_Bounded):
    """The coefficients of a stationary AR polynomial (``sign`` 1) or an invertible MA one (-1)."""

    sign: float

    def forward(self, u: Sequence[Any], values: Values) -> Any:
        r, rest = zip(*map(self.squash, u), strict=True)
        values.update(zip(self.names, from_partial([self.sign * each for each in r]) * self.sign, strict=True))
        odd = sum(log1p(-self.sign * each) for each in r[1::2])
        return odd + sum(2.0 * (k // 2 + 1) * log(each) for k, each in enumerate(rest))

    def inverse(self, values: Values) -> Sequence[Any]:
        return [self.stretch(self.sign * r) for r in to_partial([self.sign * values[name] for name in self.names])]

    def on_link_scale(self) -> tuple[str, float]:
        return "atanh({})" if len(self.names) == 1 else "atanh(partial {})", 0.0

    def prior(self) -> str:
        return f"atanh of {'it' if len(self.names) == 1 else 'its partial autocorrelation'} ~ Normal(0, 1)"


@dataclass(eq=False)
class Routh(Link):
    """``sign`` times the coefficients c_1, c_2, ... of a polynomial 1 + c_1 z + ... with no root on the right."""

    scale: float
    sign: float
    closed: bool = False
    width = 1.5

    def forward(self, u: Sequence[Any], values: Values) -> Any:
        ratios = [(sinh(each) * sinh(each) if self.closed else exp(each)) * self.scale for each in u]
        values.update(zip(self.names, from_routh(ratios) * self.sign, strict=True))
        return sum(float(len(u) - k) * each for k, each in enumerate(u))

    def inverse(self, values: Values) -> Sequence[Any]:
        ratios = [each / self.scale for each in to_routh([self.sign * values[name] for name in self.names])]
        return [np.arcsinh(sqrt(each)) if self.closed else log(each) for each in ratios]

    def on_link_scale(self) -> tuple[str, float]:
        return "log(Routh ratio of {})", np.log(self.scale)

    def prior(self) -> str:
        sign = "-" if self.sign < 0 else ""
        what = sign if len(self.names) == 1 else "its Routh ratio ~ "
        return f"{what}LogNormal(log {self.scale:.3g}, {self.width:g})"

    def edge(self, u: float) -> float | None:
        return 0.0 if self.closed else None
