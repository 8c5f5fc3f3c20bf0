"""Seasonal ARIMA(p, d, q)(P, D, Q) with a period of s steps. With B the step back in time,

    (1 - ar(B)) (1 - seasonal_ar(B^s)) w[t] = (1 + ma(B)) (1 + seasonal_ma(B^s)) e[t],     w = (1 - B)^d (1 - B^s)^D x.

The state is that of the ARMA process w, followed by the last d + s D values of x, whose start is diffuse.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import reduce
from typing import Any

import numpy as np
from scipy import signal

from driftline._autodiff.algebra import zeros
from driftline.data.dataset import Dataset
from driftline.dynamics import arma_starts
from driftline.dynamics.arma import ArmaDynamics
from driftline.dynamics.base import StateEquation, is_order
from driftline.dynamics.declarations import Options, Start
from driftline.errors import SpecificationError
from driftline.kalman.augment import MAX_DISCRETE_STATES
from driftline.sparse.differenced import differences
from driftline.system import Array, Panel

SIDES = ("seasonal_ar", "seasonal_ma")


def arima(data: Dataset, options: Options, order: Any, seasonal: Any) -> ArmaDynamics:
    """The dynamics that the keywords ``order`` and ``seasonal`` ask for."""
    if not is_order(order, 2) and not is_order(order, 3):
        raise SpecificationError(
            f"order must be two whole numbers (p, q) or three (p, d, q), none negative; not {order!r}."
        )
    if seasonal is not None and not (is_order(seasonal, 4) and seasonal[3] >= 2):
        raise SpecificationError(
            f"seasonal must be four whole numbers (P, D, Q, s), none negative, with a period s of 2 steps or more; "
            f"not {seasonal!r}."
        )
    p, d, q = map(int, order if len(order) == 3 else (order[0], 0, order[1]))
    if d == 0 and seasonal is None:
        return ArmaDynamics(data, options, (p, q))
    return SeasonalDynamics(data, options, (p, d, q), (0, 0, 0, 1) if seasonal is None else tuple(map(int, seasonal)))


class SeasonalDynamics(ArmaDynamics):
    """ARMA with seasonal terms, differencing, or both. A covariate is not differenced."""

    def __init__(self, data: Dataset, options: Options, order: tuple[int, int, int], seasonal: tuple[int, ...]) -> None:
        (p, self.d, q), (self.P, self.D, self.Q, self.period) = order, seasonal
        self.n_differences = self.d + self.period * self.D
        if (
            n := max(p + self.period * self.P, q + self.period * self.Q + 1) + self.n_differences
        ) > MAX_DISCRETE_STATES:
            raise SpecificationError(
                f"This order and period need {n:,} states; the limit is {MAX_DISCRETE_STATES}. For a long period, put "
                "sines and cosines of time in the formula."
            )
        initial = options.initial
        if self.n_differences and not (
            initial.mean_is_stationary and initial.cov_is_stationary and not initial.diffuse
        ):
            raise SpecificationError("With differencing, each series starts from its first values: leave out initial=.")
        factors = [[1.0, -1.0]] * self.d + [[1.0, *np.zeros(self.period - 1), -1.0]] * self.D
        self.differencing = reduce(np.convolve, factors, np.ones(1))
        super().__init__(data, options, (p, q))
        self.arguments = order, seasonal
        self.title = f"ARIMA({p},{self.d},{q})" + (
            f"({self.P},{self.D},{self.Q})[{self.period}]" if self.period > 1 else ""
        )

    def rough_panel(self) -> Panel:
        """Differenced. Where that would leave few values, gaps are bridged first: this is only for sizes and starts."""
        panel = super().rough_panel()
        if not self.n_differences:
            return panel
        row, y, X = np.arange(len(panel.y)), panel.y.copy(), differences(self.differencing, panel.X)
        has_past = row - panel.start[panel.subject] >= self.n_differences
        for j, name in enumerate(self.data.outcomes):
            if name not in self.data.covariates and (seen := panel.seen[:, j]).any():
                whole = has_past & (signal.lfilter(np.abs(self.differencing), 1, ~seen) == 0)
                bridged = signal.lfilter(self.differencing, 1, np.interp(row, row[seen], y[seen, j]))
                y[:, j] = np.where(whole if 3 * whole.sum() > seen.sum() else has_past & seen, bridged, np.nan)
        return replace(panel, y=y, X=X)

    @property
    def degrees(self) -> tuple[int, int]:
        return self.p + self.period * self.P, self.q + self.period * self.Q

    def declare_dynamics(self) -> None:
        super().declare_dynamics()
        integrated = [name for name, has_past in zip(self.processes, self.has_past, strict=True) if has_past]
        earlier = [f"{name}-{lag}" for lag in range(1, self.n_differences + 1) for name in integrated]
        self.diffuse = tuple(range(len(self.states), len(self.states) + len(earlier)))
        self.states = self.states + earlier
        self.state_sd = np.append(self.state_sd, np.tile(self.sd[self.has_past], self.n_differences))

    def declare_polynomials(self) -> None:
        super().declare_polynomials()
        self.declare_polynomial("seasonal_ar", "ar", self.P)
        self.declare_polynomial("seasonal_ma", "ma", self.Q)

    @property
    def lag_blocks(self) -> list[str]:
        return [*super().lag_blocks, *SIDES]

    def polynomials(self, values: Mapping[str, Array]) -> tuple[Array, Array]:
        ar = -_product(-values["ar"], -values["seasonal_ar"], self.period)
        return ar, _product(values["ma"], values["seasonal_ma"], self.period)

    def matrices(self, values: Mapping[str, Array]) -> StateEquation:
        """x[t] is w[t] plus what the differencing takes from the earlier values, and is the next step's latest one."""
        arma, n, k = super().matrices(values), len(self.states), int(self.has_past.sum())
        own, each = slice(len(arma.drift)), np.eye(len(self.processes))[:, self.has_past]
        process = np.hstack([arma.process, np.kron(-self.differencing[1:], each)])
        A, Q, entry = zeros(n, n), zeros(n, n), zeros(n, len(self.processes))
        A[own, own], Q[own, own], entry[own] = arma.drift, arma.noise, arma.entry
        if self.diffuse:
            A[own.stop :, own.stop :] = np.eye(len(self.diffuse), k=-k)
            A[own.stop : own.stop + k] = process[self.has_past]
        return StateEquation(A, Q, entry, process)

    @property
    def n_roots(self) -> int:
        return super().n_roots + len(self.diffuse)

    def undifferenced(self, values: Mapping[str, Array]) -> Array:
        steps = self.differencing[1:, None, None] * np.diag(1.0 * self.has_past)
        return -_product(-super().undifferenced(values), steps, 1)

    def has_term(self, block: str, index: int | None, order: tuple[int, ...]) -> bool:
        if block in SIDES:
            return len(order) > 2 and (index or 1) <= order[2 + SIDES.index(block)]
        return super().has_term(block, index, order)

    @property
    def can_condition(self) -> bool:
        return False

    @property
    def outcome_differencing(self) -> Array | None:
        is_plain = not (
            self.blocks["error"].names or self.options.indicators or self.data.covariates or self.data.known_error
        )
        return self.differencing if is_plain and self.n_differences else None

    @property
    def starts_suffice(self) -> bool:
        return super().starts_suffice and not (self.P and self.Q)

    @property
    def main_starts(self) -> float:
        return np.inf if self.P or self.Q else super().main_starts

    def dynamic_starts(self) -> Iterator[Start]:
        """The seasonal terms start from the series of each season, taken one after the other."""
        by_season = (np.concatenate([each[i :: self.period] for i in range(self.period)]) for each in self.residuals)
        per_process = [arma_starts.starts(series, self.P, self.Q) for series in by_season]
        seasonal = [self._as_seasonal(list(each)) for each in zip(*per_process, strict=False)]
        regular = super().dynamic_starts()
        best = next(regular)
        yield from (best | start for start in seasonal)
        yield from (start | seasonal[0] for start in regular)

    def _as_seasonal(self, each: list[arma_starts.Polynomials]) -> Start:
        return {f"seasonal_{name}": block for name, block in self._as_start(each).items()}

    def random_dynamics(self, rng: np.random.Generator) -> Start:
        each = [arma_starts.with_roots(rng.uniform(-1, 1, self.P), rng.uniform(-1, 1, self.Q)) for _ in self.processes]
        return super().random_dynamics(rng) | self._as_seasonal(each)

    def state_equation(self) -> list[str]:
        def factors(side: str, sign: str, order: int, seasonal_order: int) -> str:
            regular = "".join(f" {sign} {side}[{lag}] {_power(lag)}" for lag in range(1, order + 1))
            lags = range(1, seasonal_order + 1)
            seasonal = "".join(f" {sign} seasonal_{side}[{lag}] {_power(lag * self.period)}" for lag in lags)
            return "".join(f"(1{each}) " for each in (regular, seasonal) if each)

        differences = "(1 - B) " * self.d + f"(1 - {_power(self.period)}) " * self.D
        pushes = [*(["path x[t]"] if self.has_paths else []), *self.pushes("[t]")]
        right = " + ".join([*pushes, factors("ma", "+", self.q, self.Q) + "e[t]"])
        return [f"{factors('ar', '-', self.p, self.P)}{differences}x[t] = {right},  cov(e) = noise", "B x[t] = x[t-1]"]


def _power(lag: int) -> str:
    return "B" if lag == 1 else f"B^{lag}"


def _product(first: Array, second: Array, period: int) -> Array:
    """The coefficients (lags, k, k) of (I + first(B)) (I + second(B^period)), from lag 1 on."""
    I = np.eye(first.shape[1])
    result = zeros(len(first) + period * len(second) + 1, *I.shape)
    for lag, coefficient in enumerate([I, *second]):
        result[lag * period : lag * period + len(first) + 1] += np.array([I, *first]) @ coefficient
    return result[1:]
