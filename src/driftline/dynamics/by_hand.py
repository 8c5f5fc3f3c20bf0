"""A state space model whose matrices the user has written, in discrete or continuous time."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from driftline.data.dataset import Dataset
from driftline.dynamics.base import Dynamics, StateEquation
from driftline.dynamics.carma import WHITE_NOISE, frequencies, slowest_alias
from driftline.dynamics.declarations import Options, Start
from driftline.errors import SpecificationError
from driftline.spec.blocks import Axis, Block, written
from driftline.spec.polynomials import sampled_roots
from driftline.system import Array


class WrittenDynamics(Dynamics):
    """Its processes are its states."""

    def __init__(
        self, data: Dataset, options: Options, matrices: Mapping[str, Any], states: Sequence[str] | None
    ) -> None:
        if options.indicators:
            raise SpecificationError("In a StateSpace model, write the measurement model as loading= and error=.")
        self.written, self.title = (
            matrices,
            f"State space model in {'continuous' if data.continuous else 'discrete'} time",
        )
        n = len(np.array(matrices["drift"], dtype=object, ndmin=1))
        self.measured = Axis("outcome", [name for name in data.outcomes if name not in data.covariates])
        direct = matrices["loading"] is None and n == len(self.measured.labels)
        self.states = list(map(str, states or (self.measured.labels if direct else [f"x{i + 1}" for i in range(n)])))
        if len(set(self.states)) != n or n == 0:
            raise SpecificationError(f"drift has {n} rows, so states needs as many different names (at least one).")
        super().__init__(data, options, matrices, states)

    def find_processes(self) -> tuple[list[str], Array]:
        states, loading = Axis("process", self.states), self.written["loading"]
        if loading is None and len(self.states) < len(self.measured.labels):
            raise SpecificationError("With fewer states than outcomes, give loading=.")
        loading = np.eye(len(self.measured.labels), len(self.states)) if loading is None else loading
        self.loading = written("loading", loading, self.measured, states)
        self.drift = written("drift", self.written["drift"], states, states)
        self.noise = written("noise", self.written["noise"], states, states, symmetric=True)
        if self.data.covariates:
            self._add_covariates()
        return self.states, self._sizes(self.scales.rate if self.continuous else 1.0)

    def _add_covariates(self) -> None:
        """Rows for them below what was written; in discrete time, a state for each too."""
        added = [] if self.continuous else self.data.covariates
        if set(added) & set(self.states):
            raise SpecificationError("A state cannot have the name of a covariate.")
        self.states = self.states + added
        states, new = Axis("process", self.states), np.isin(self.states, added)
        reading = np.equal.outer(np.array(self.data.outcomes), np.array(self.states)) & new
        self.loading = self.loading.within(
            Block.named("loading", self.outcome_axis, states, free=False, otherwise=1.0 * reading)
        )
        self.drift = self.drift.within(Block.named("drift", states, states, free=False))
        self.noise = self.noise.within(Block.covariance("noise", states, np.outer(new, new)))

    def _sizes(self, rate: float) -> Array:
        """A state is as large as what it feeds with a known weight: an outcome, or (at this rate) another state."""
        C, A = _numbers(self.loading.cells), _numbers(self.drift.cells) / rate
        sd = np.full(len(A), np.nan)
        for weights, sizes in [(C, self.scales.sd), *[(A, sd)] * len(A)]:
            for fed, state in np.argwhere(weights):
                sd[state] = sizes[fed] / abs(weights[fed, state]) if np.isnan(sd[state]) else sd[state]
        from_noise = np.sqrt(np.abs(np.diag(_numbers(self.noise.cells))) / rate)
        return np.where(np.isnan(sd), np.where(from_noise > 0, from_noise, np.median(self.scales.sd)), sd)

    def declare_dynamics(self) -> None:
        self.state_sd = self.sd
        self.push = self.sd * (self.scales.rate if self.continuous else 0.5)
        scale = self.ratio / (self.scales.gap if self.continuous else 1.0)
        self.declare(self.drift, "drift" if self.continuous else "ar", scale, stable=self.settles)
        self.declare_apart(
            self.noise, "covariance", np.sqrt(self.sd * self.push), None, [self.has_past, ~self.has_past]
        )

    def declare_inputs(self) -> None:
        if self.written["input"] is None:
            return super().declare_inputs()
        own, terms = Axis("process", self.states[: self.has_past.sum()]), Axis("input_term", self.data.inputs.terms)
        block = written("input", self.written["input"], own, terms)
        self.declare(
            block.within(Block.named("input", self.process_axis, terms, free=False)), "real", self.input_scale, 0.0
        )

    def declare_loadings(self) -> None:
        scale = np.outer(self.scales.sd, 1 / self.sd)
        self.declare(self.loading, "real", scale, 0.5 * scale)

    def declare_errors(self) -> None:
        if self.written["error"] is None:
            return super().declare_errors()
        if self.options.measurement_error is not None:
            raise SpecificationError("Give error= or measurement_error=, not both.")
        block = written("error", self.written["error"], self.measured, self.measured, symmetric=True)
        for name, family, cell in zip(self.data.outcomes, self.data.families, np.diag(block.cells), strict=False):
            if family.levels and cell != 0:
                raise SpecificationError(
                    f"The link sets the scale of {name!r}, so an error of its own is not identified."
                )
        self.declare_error(
            block.within(Block.covariance("error", self.outcome_axis, self.with_covariates(np.array(False))))
        )

    def matrices(self, values: Mapping[str, Array]) -> StateEquation:
        passed_on, I = self.reduced_form(values), np.eye(len(self.states))
        return StateEquation(passed_on @ values["drift"], passed_on @ values["noise"] @ passed_on.T, passed_on, I)

    def dynamic_starts(self) -> Iterator[Start]:
        """Over a range of speeds: each state decays, and one that cannot is pulled back through another."""
        rng, per_gap = np.random.default_rng(0), np.array([0.5, 0.9, 0.1, -0.5])
        if self.continuous:
            speeds = frequencies(self)[[3, 2, 4, 1, 5, 0, 6, 7, -1]]
        else:
            speeds = np.sign(per_gap) * np.abs(per_gap) ** (1 / self.scales.gap)
        for speed, roughness in [(speed, 0.0) for speed in speeds] + [(speed, 0.3) for speed in speeds[:4]] * 2:
            yield self._start(speed, roughness, rng)

    def random_dynamics(self, rng: np.random.Generator) -> Start:
        rate = self.scales.random_rates(rng, 1)
        speed = 2 * rate[0] if self.continuous else sampled_roots(-rate, rng)[0]
        start = self._start(speed, float(rng.choice([0, 0.3])) if len(self.states) > 1 else 0.0, rng)
        return start if self.continuous else start | {"noise": start["noise"] * (1 - speed**2)}

    def _start(self, speed: float, roughness: float, rng: np.random.Generator) -> Start:
        """``speed`` is a rate in continuous time, and an autoregression in discrete time."""
        n, rate = len(self.states), speed if self.continuous else 1.0
        sd = self._sizes(rate)
        if self.continuous:
            named = np.vectorize(lambda cell: isinstance(cell, str))(self.drift.cells)
            undamped = ~np.diag(named) & (np.diag(_numbers(self.drift.cells)) == 0)
            binomial = np.poly(-np.ones(n))[:0:-1]  # all roots at -1, if the cells are a companion matrix's last row
            pattern = -np.where(undamped, binomial, np.eye(n) * (n if n > 2 and undamped.any() else 0.5))
        else:
            pattern = speed * np.eye(n)
        drift = (pattern + roughness * rng.normal(size=(n, n))) * rate * np.outer(sd, 1 / sd)
        spread = 1 + 5 * roughness * rng.normal(size=self.loading.cells.shape)
        loading = 0.5 * np.outer(self.scales.sd, 1 / sd) * spread
        return {"drift": drift, "noise": np.diag(sd**2 * rate), "loading": loading}

    def neighbours(self, best: Mapping[str, Array]) -> Iterator[Start]:
        A, n = best["drift"], len(self.states)
        order = next(
            p for p in range(n, 0, -1) if n % p == 0 and (A[: n - n // p] == np.eye(n - n // p, n, n // p)).all()
        )
        if self.continuous and (slower := slowest_alias(self, A, order)) is not None:
            yield {"drift": slower}

    def state_equation(self) -> list[str]:
        if self.continuous:
            return [f"x' = {' + '.join(['drift x', *self.pushes('(t)'), 'w'])},  {WHITE_NOISE}"]
        terms = (["path x[t]"] if self.has_paths else []) + ["drift x[t-1]", *self.pushes("[t]"), "e[t]"]
        return [f"x[t] = {' + '.join(terms)},  cov(e) = noise"]


def _numbers(cells: Array) -> Array:
    """With 0 for the named cells."""
    return np.array([0.0 if isinstance(cell, str) else cell for cell in cells.flat]).reshape(cells.shape)
