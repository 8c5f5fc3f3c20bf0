"""ARMA(p, q) for one process or several:

    x[t] = paths x[t] + ar[1] x[t-1] + ... + ar[p] x[t-p] + e[t] + ma[1] e[t-1] + ... + ma[q] e[t-q].

The state is Harvey's: max(p, q + 1) blocks, the first being x[t] and the others what is already known of
x[t+1], x[t+2], ...
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from driftline._autodiff.algebra import zeros
from driftline.data.dataset import Dataset
from driftline.dynamics import arma_starts
from driftline.dynamics.base import Dynamics, StateEquation, read_order
from driftline.dynamics.declarations import Options, Start
from driftline.spec.blocks import Axis, Block, Kind
from driftline.spec.polynomials import companion, mixed, sampled_roots
from driftline.system import Array, System


class ArmaDynamics(Dynamics):
    """ARMA(p, q) in discrete time."""

    ar_block = "ar"

    def __init__(self, data: Dataset, options: Options, order: tuple[int, int]) -> None:
        self.p, self.q = read_order(order)
        self.title = f"ARMA({self.p},{self.q})"
        super().__init__(data, options, order)

    @property
    def degrees(self) -> tuple[int, int]:
        """Of `polynomials`."""
        return self.p, self.q

    def declare_polynomials(self) -> None:
        self.declare_polynomial("ar", "ar", self.p)
        self.declare_polynomial("ma", "ma", self.q)

    def declare_polynomial(self, name: str, kind: Kind, order: int) -> None:
        lags, own = Axis(f"{name}_lag", range(1, order + 1), always=True), np.outer(self.has_past, self.has_past)
        block = Block.named(name, lags, self.process_axis, self.cause_axis, free=own)
        self.declare(block, kind, self.ratio, stable=self.settles or kind == "ma")

    def declare_dynamics(self) -> None:
        self.declare_polynomials()
        (p, q), covariates = self.degrees, np.outer(~self.has_past, ~self.has_past)
        # White noise in a rating could not be told from the link's own error.
        rated = [name for name, family in zip(self.data.outcomes, self.data.families, strict=True) if family.levels]
        shocked = self.has_past & ~(np.isin(self.processes, rated) & (p == q == 0))
        noise = Block.covariance("noise", self.process_axis, np.outer(shocked, shocked) | covariates)
        self.declare_apart(noise, "noise", 0.7 * self.sd, np.diag(self.sd**2), [shocked, ~self.has_past])
        self.depth = max(p, q + 1)
        self.states = [name + (f"+{ahead}" if ahead else "") for ahead in range(self.depth) for name in self.processes]
        self.state_sd, self.push = np.tile(self.sd, self.depth), 0.5 * self.sd

    def matrices(self, values: Mapping[str, Array]) -> StateEquation:
        k, passed_on = len(self.processes), self.reduced_form(values)
        (ar, ma), shock = self.polynomials(values), zeros(self.depth * k, k)
        shock[: (len(ma) + 1) * k] = np.vstack([passed_on, *(passed_on @ ma)])
        first = np.eye(self.depth * k, k)
        A = companion(passed_on @ ar, self.depth)
        return StateEquation(A, shock @ values["noise"] @ shock.T, first @ passed_on, first.T)

    @property
    def n_roots(self) -> int:
        """Less the zeros that MA terms add to the state."""
        return self.degrees[0] * len(self.processes)

    def undifferenced(self, values: Mapping[str, Array]) -> Array:
        """(lags, processes, processes): all that the earlier values of the processes pass on to them."""
        return self.reduced_form(values) @ self.polynomials(values)[0]

    def autoregression(self, values: Mapping[str, Array]) -> Array:
        if len(ar := self.undifferenced(values)) == 0:
            return super().autoregression(values)
        k = len(self.processes)
        A = np.eye(len(ar) * k, k=-k)
        A[:k] = np.hstack(list(ar))
        return A

    def distance_from_unit_root(self, values: Mapping[str, Array], root: complex) -> float:
        """A seasonal ar[12] = 0.8 has roots of modulus 0.98, but is 0.2 away."""
        ar = (self.reduced_form(values) @ self.polynomials(values)[0]).astype(float)
        polynomial = np.eye(ar.shape[1]) - np.tensordot((abs(root) / root) ** np.arange(1, len(ar) + 1), ar, 1)
        return float(np.abs(np.linalg.eigvals(polynomial)).min())

    def has_term(self, block: str, index: int | None, order: tuple[int, ...]) -> bool:
        """Whether a model of another order has this block, and this first index of it."""
        return block not in ("ar", "ma") or (index or 1) <= order[block == "ma"]

    def raised(self, values: dict[str, Array]) -> dict[str, Array]:
        """The blocks of a lower order, as those of this one with the same likelihood."""
        lags = {name: len(self.blocks[name].cells) for name in self.lag_blocks}
        return values | {
            name: np.pad(values[name], [(0, n - len(values[name])), (0, 0), (0, 0)]) for name, n in lags.items()
        }

    @property
    def can_condition(self) -> bool:
        latent = ("error", "random", "trait", "initial_mean", "initial_cov")
        if self.diffuse or (self.data.days and (self.restarts or self.options.day_effects)):
            return False
        return self.stationary and not any(self.blocks[name].names for name in latent if name in self.blocks)

    def conditioned(self, system: System) -> System:
        """The system at row p + 1, given the rows before and no earlier shock.

        Its initial design is [y, X] one row back, two rows back, ..., and then the row's held inputs.
        """
        k, n = len(self.processes), len(system.drift)
        ar = np.vstack([system.drift[:, :k], zeros(self.p * k, k)])
        deviation = np.hstack([np.eye(k), -system.beta])
        columns = [ar[lag * k : lag * k + n] @ deviation for lag in range(self.p)]
        held = system.input if system.hold != "impulse" else zeros(n, 0)
        return replace(system, initial_mean=np.hstack([*columns, held]), initial_cov=system.noise)

    @property
    def residuals(self) -> list[Array]:
        """Of the outcome that marks each process, in SDs, with blanks between subjects."""
        scales, panel = self.scales, self.data.panel
        return [np.insert(scales.residuals[:, j] / scales.sd[j], panel.start[1:-1], np.nan) for j in self.markers]

    def _as_start(self, each: list[arma_starts.Polynomials]) -> Start:
        """Processes that do not affect each other."""
        ar, ma = (np.array(part).T[:, :, None] * np.eye(len(each)) for part in zip(*each, strict=True))
        return {"ar": ar, "ma": ma}

    @property
    def starts_suffice(self) -> bool:
        """Those of `arma_starts` do for one series observed at most steps, with no other source of variance."""
        latent = any(self.blocks[name].names for name in ("error", "random", "trait")) or self.options.day_effects
        return len(self.data.outcomes) == 1 and not latent and self.stationary and self.scales.gap < 1.5

    @property
    def main_starts(self) -> float:
        """All, unless the rest only add a real root to each side."""
        return arma_starts.MAIN if self.starts_suffice and min(self.p, self.q) == 1 else np.inf

    def dynamic_starts(self) -> Iterator[Start]:
        yield from self._across_gaps()
        per_process = [arma_starts.starts(series, self.p, self.q) for series in self.residuals]
        yield from (self._as_start(list(each)) for each in zip(*per_process, strict=False))
        if self.p and self.blocks["error"].names:
            faint = {"noise": np.diag(0.03 * self.sd**2), "error": np.diag(0.8 * self.scales.sd**2)}
            per_process = [arma_starts.under_noise(series, self.p, self.q) for series in self.residuals]
            yield from (self._as_start(list(each)) | faint for each in zip(*per_process, strict=False))
        if len(self.processes) > 1 and self.p and self.q:
            for ar, ma in arma_starts.coupled(self.residuals, self.p, self.q):
                yield {"ar": ar * self.ratio, "ma": ma * self.ratio}

    def _across_gaps(self) -> Iterator[Start]:
        """Where most rows are several steps apart, regressions on the last step see nothing. These see the gaps."""
        correlation, gap = np.array([self.scales.persistence(j) for j in self.markers]).T
        if self.p == 0 or (gap < 1.5).all():
            return
        for sign in (1, -1):
            roots = sign * np.abs(correlation).clip(0.1) ** (1 / gap)
            start = self._as_start([(root * np.eye(self.p)[0], np.zeros(self.q)) for root in roots])
            yield start | {"noise": np.diag((1 - roots**2) * self.sd**2)}

    def random_dynamics(self, rng: np.random.Generator) -> Start:
        k = len(self.processes)
        if self.p == 1 and self.q == 0:
            roots = sampled_roots(self.scales.random_roots(rng, k, step=1), rng)
            noise = (1 - np.mean(np.abs(roots) ** 2)) * self.sd**2
            return {"ar": mixed(roots, rng)[None] * self.ratio, "noise": np.diag(noise)}
        each = [
            arma_starts.with_roots(
                sampled_roots(self.scales.random_roots(rng, self.p, step=1), rng), rng.uniform(-1, 1, self.q)
            )
            for _ in range(k)
        ]
        return self._as_start(each) | {"noise": np.diag(self.sd**2 / [arma_starts.variance(*one) for one in each])}

    def neighbours(self, best: Mapping[str, Array]) -> Iterator[Start]:
        if len(self.processes) == 1:
            for each in arma_starts.neighbours(self.residuals[0], best["ar"].ravel(), best["ma"].ravel()):
                yield self._as_start([each])

    def state_equation(self) -> list[str]:
        terms = (["path x[t]"] if self.has_paths else []) + [f"ar[{lag}] x[t-{lag}]" for lag in range(1, self.p + 1)]
        terms += [*self.pushes("[t]"), "e[t]", *(f"ma[{lag}] e[t-{lag}]" for lag in range(1, self.q + 1))]
        return [f"x[t] = {' + '.join(terms)},  cov(e) = noise"]
