"""CARMA(p, q), q < p, for one process or several (Oud, Voelkle & Driver 2018, equation 2). With D = d/dt:

    D^p x = drift[0] x + ... + drift[p-1] D^(p-1) x + (1 + ma[1] D + ... + ma[q] D^q) w.

Oud's G_0 is the Cholesky factor of ``noise``, and his G_k is ma[k] G_0. The state is a process and its
derivatives (his equation 11; Jones & Ackerson's 10) wherever that form exists. With MA terms it does only
for one process without inputs; otherwise the state is that of his equation 10, in reverse order.
"""

from collections.abc import Iterator, Mapping

import numpy as np

from driftline._autodiff.algebra import zeros
from driftline.data.dataset import Dataset
from driftline.dynamics.base import Dynamics, StateEquation, read_order
from driftline.dynamics.declarations import Options, Start
from driftline.errors import SpecificationError
from driftline.spec.blocks import Axis, Block
from driftline.spec.polynomials import companion, minimum_phase, mixed
from driftline.system import Array

WHITE_NOISE = "w white, with covariance noise per unit of time"


class CarmaDynamics(Dynamics):
    """CARMA(p, q) in continuous time."""

    def __init__(self, data: Dataset, options: Options, order: tuple[int, int]) -> None:
        self.p, self.q = read_order(order)
        if self.q >= max(self.p, 1):
            raise SpecificationError(
                f"A continuous-time order (p, q) needs q < p; {order} would have no finite variance."
            )
        self.title = f"CARMA({self.p},{self.q})"
        super().__init__(data, options, order)

    def declare_dynamics(self) -> None:
        p, gap, rate = self.p, self.scales.gap, self.scales.rate
        self.in_derivatives = self.q == 0 or (len(self.processes) == 1 and not self.data.inputs.terms)
        mark = "'" if self.in_derivatives else "*"
        self.states = [name + mark * order for order in range(p) for name in self.processes]
        self.state_sd, self.push = np.outer(rate ** np.arange(p), self.sd).ravel(), self.sd * rate**p
        if p == 0:
            return
        drift = Block.named("drift", Axis("derivative", range(p)), self.process_axis, self.cause_axis)
        self.declare(drift, "drift", np.multiply.outer(gap ** np.arange(-p, 0.0), self.ratio), stable=self.settles)
        ma = Block.named(
            "ma", Axis("ma_derivative", range(1, self.q + 1), always=True), self.process_axis, self.cause_axis
        )
        self.declare(ma, "continuous_ma", np.multiply.outer(gap ** np.arange(1.0, self.q + 1), self.ratio))
        self.declare(Block.covariance("noise", self.process_axis), "noise", self.push * np.sqrt(2 / rate))

    def matrices(self, values: Mapping[str, Array]) -> StateEquation:
        k, n = len(self.processes), len(self.states)
        if n == 0:
            return StateEquation(zeros(0, 0), zeros(0, 0), zeros(0, k), zeros(k, 0))
        first, last = np.eye(k, n), np.eye(n, k, k - n)
        ma = np.concatenate([[np.eye(k)], values["ma"], zeros(self.p - self.q - 1, k, k)])
        if self.in_derivatives:
            return StateEquation(
                self.autoregression(values), last @ values["noise"] @ last.T, last, np.hstack(list(ma))
            )
        shock = np.vstack(list(ma[::-1]))
        return StateEquation(companion(values["drift"][::-1]), shock @ values["noise"] @ shock.T, last, first)

    def autoregression(self, values: Mapping[str, Array]) -> Array:
        k = len(self.processes)
        A = np.eye(len(self.states), k=k).astype(object)
        A[-k:] = np.hstack(list(values["drift"]))
        return A

    def mirrored(self, values: Mapping[str, Array]) -> Start | None:
        """With MA terms that are minimum phase."""
        return minimum_phase(values["ma"], values["noise"]) if self.q else None

    def has_term(self, block: str, index: int | None, order: tuple[int, int]) -> bool:
        """Whether a model of another order has this block, and this first index of it."""
        return {"drift": (index or 0) < order[0], "ma": (index or 1) <= order[1]}.get(block, True)

    def raised(self, values: dict[str, Array]) -> dict[str, Array]:
        """The blocks of a lower order, as those of this one with nearly the same likelihood.

        The differential equation is multiplied by (D + rate), with a rate too fast for the data to show.
        """
        rate = 1e4 / self.scales.gap
        while "drift" in values and len(drift := values["drift"]) < self.p:
            higher = np.array([0 * drift[0], *drift]) + rate * np.array([*drift, -np.eye(drift.shape[1])])
            scaled = {name: values[name] * rate**power for name, power in {"input": 1, "noise": 2, "trait": 2}.items()}
            values = values | {"drift": higher} | scaled
        if "ma" not in values:
            return values
        return values | {"ma": np.pad(values["ma"], [(0, self.q - len(values["ma"])), (0, 0), (0, 0)])}

    def dynamic_starts(self) -> Iterator[Start]:
        if self.p == 0:
            yield {}
            return
        persistence = [self.scales.persistence(j) for j in self.markers]
        rates = np.array([-np.log(max(correlation, 0.1)) / gap for correlation, gap in persistence])
        for factor in (1.0, 0.2, 3.0):
            yield self._start([-factor * rate * np.arange(1.0, self.p + 1) ** 2 for rate in rates])
        if self.p > 1:
            for frequency in frequencies(self):
                pair = frequency * np.array([-0.15 + 1j, -0.15 - 1j])
                for rest in (0.3, 5.0)[: 1 + (self.p > 2)]:
                    yield self._start([np.append(pair, -rest * rate * np.arange(1.0, self.p - 1)) for rate in rates])
        elif len(rates) > 1:
            start = self._start([np.array([-rate]) for rate in rates])
            turn = (np.eye(len(rates), k=1) - np.eye(len(rates), k=-1)) * self.ratio / self.scales.gap
            yield from (start | {"drift": start["drift"] + angle * turn} for angle in (1.5, -1.5))

    def random_dynamics(self, rng: np.random.Generator) -> Start:
        if self.p == 0:
            return {}
        k = len(self.processes)
        if self.p == 1:
            drift = mixed(self.scales.random_roots(rng, k), rng) * self.ratio
            return {"drift": drift[None], "noise": np.diag(-2 * np.trace(drift) / k * self.sd**2)}
        start = self._start([self.scales.random_roots(rng, self.p) for _ in range(k)])
        return start | {"ma": start["ma"] * np.exp(rng.normal(0.5, 1.5)) ** np.arange(1, self.q + 1)[:, None, None]}

    def neighbours(self, best: Mapping[str, Array]) -> Iterator[Start]:
        if self.p and (A := slowest_alias(self, self.autoregression(best).astype(float), self.p)) is not None:
            yield {"drift": np.array(np.hsplit(A[-len(self.processes) :], self.p))}

    def _start(self, roots: list[Array]) -> Start:
        """Processes that do not affect each other, with these roots and about their observed variances."""
        polynomials = np.array([np.poly(each).real[:0:-1] for each in roots]).T
        shortest = np.array([0.5 / np.abs(each).max() for each in roots])
        ma = np.array([np.poly(np.full(self.q, -each))[1:] if self.q else [] for each in shortest]).T
        slope = polynomials[1] if self.p > 1 else 1.0
        I = np.eye(len(roots))
        noise = np.diag(2 * polynomials[0] * slope * self.sd**2)
        return {"drift": -polynomials[:, :, None] * I, "ma": ma[:, :, None] * I, "noise": noise}

    def state_equation(self) -> list[str]:
        if self.p == 0:
            return []
        own = ["drift x"] if self.p == 1 else [f"drift[{order}] x{chr(39) * order}" for order in range(self.p)]
        shocks = ["w", *(f"ma[{order}] w{chr(39) * order}" for order in range(1, self.q + 1))]
        terms = " + ".join([*own, *self.pushes("(t)"), *shocks])
        return [f"x{chr(39) * self.p} = {terms},  {WHITE_NOISE}"]


def frequencies(dynamics: Dynamics) -> Array:
    """Angular frequencies to start an oscillation from: with equal intervals, none beyond Nyquist's."""
    each = np.array([0.03, 0.1, 0.3, 0.7, 1.3, 2.0, 2.7, 3.3, 4.5, 6.5, 9.0]) / dynamics.scales.gap
    return each[each * (dynamics.scales.regular_gap or 0.0) < 3.4]


def slowest_alias(dynamics: Dynamics, A: Array, order: int = 1) -> Array | None:
    """The drift with its oscillations slowed by whole turns per interval, if intervals are equal and any can be.

    Above first order, the state is the processes and their derivatives.
    """
    gap, (roots, modes) = dynamics.scales.regular_gap, np.linalg.eig(A)
    if gap is None or np.abs(roots.imag).max() * gap <= np.pi:
        return None
    roots = roots - 2j * np.pi / gap * np.rint(roots.imag * gap / (2 * np.pi))
    modes = np.vstack([modes[: len(A) // order] * roots**derivative for derivative in range(order)])
    return (modes * roots @ np.linalg.pinv(modes)).real
