"""The base of all dynamics: from the values of the blocks to the matrices, and to starts for the search."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple, Self

import numpy as np

from driftline._autodiff.algebra import solve, zeros
from driftline._autodiff.trace import exp, select
from driftline.data.dataset import Dataset
from driftline.dynamics.declarations import Declarations, Options, Start
from driftline.errors import SpecificationError
from driftline.kalman.augment import MAX_STATES
from driftline.spec import diffuse
from driftline.spec.polynomials import companion
from driftline.spec.regimes import Circumstances
from driftline.system import Array, System


class StateEquation(NamedTuple):
    drift: Array  # (n, n)
    noise: Array  # (n, n)
    entry: Array  # (n, processes): where inputs and traits act
    process: Array  # (processes, n)


class Dynamics(Declarations):
    """How the processes evolve. A subclass declares their blocks, fills them in, suggests starts and prints them."""

    title: str
    ar_block, ma_block = "drift", "ma"  # the blocks by which the past of the processes acts, and that of their shocks

    def __init__(self, data: Dataset, options: Options, *arguments: Any) -> None:
        """``arguments`` are the further ones of the subclass's own ``__init__``, such as its order."""
        self.arguments = arguments
        super().__init__(data, options)
        if self.diffuse:
            self._check_diffuse()
            self._leave_out_levels()

    def _check_diffuse(self) -> None:
        if self.data.is_latent or self.options.error_lags:
            raise SpecificationError(
                "Differencing and a diffuse start are for Gaussian outcomes, without family=, limits= or error_lags=. "
                'For several subjects, initial="free" serves a process that does not settle.'
            )
        if self.restarts:
            raise SpecificationError(
                'With differencing or a diffuse start there is no stationary distribution for night="restart" to draw '
                "from. Give night a length."
            )
        system = self.system(diffuse.general_values(self))
        if len(pairs := np.argwhere(system.drift[np.ix_(system.settling, self.diffuse)] != 0)):
            driven, cause = self.states[system.settling[pairs[0, 0]]], self.states[self.diffuse[pairs[0, 1]]]
            raise SpecificationError(f"initial: the diffuse state {cause!r} drives {driven!r}, so that is diffuse too.")

    def _leave_out_levels(self) -> None:
        """The intercepts that the start absorbs."""
        absorbed = np.outer(diffuse.absorbed_levels(self), np.isin(self.data.mean.terms, ["Intercept"]))
        beta = self.blocks["beta"]
        beta.cells[absorbed] = 0.0  # its region has the same array
        self.blocks["beta"] = replace(beta, spellings={cell: beta.spellings[cell] for cell in beta.names})

    def on(self, data: Dataset, options: Options) -> Self:
        """The same dynamics, with scales and starts from other rows."""
        return type(self)(data, options, *self.arguments)

    def matrices(self, values: Mapping[str, Array]) -> StateEquation:
        raise NotImplementedError

    def dynamic_starts(self) -> Iterator[Start]:
        """The best guess first. The noise need only be right up to a common factor."""
        raise NotImplementedError

    def random_dynamics(self, rng: np.random.Generator) -> Start:
        """Any speed that these gaps can show, with noise that gives the processes about the size ``sd``."""
        raise NotImplementedError

    def neighbours(self, best: Mapping[str, Array]) -> Iterator[Start]:
        """Changes to a maximum that may lead to a higher one."""
        return iter(())

    def state_equation(self) -> list[str]:
        raise NotImplementedError

    def system(self, cells: Mapping[str, Any], at: Circumstances | None = None) -> System:
        """The matrices, given the value of each cell. By default the terms of log_sd are 0, and no error is known."""
        values = {name: block.fill(cells) for name, block in self.blocks.items()}
        A, Q, entry, process = self.matrices(values)
        traits, factor = len(values["trait"]), None
        if at is not None and "log_sd" in values:
            factor = np.array([exp(each) for each in values["log_sd"] @ at.log_sd])
            values["loading"], values["error"] = (
                factor[:, None] * values["loading"],
                np.outer(factor, factor) * values["error"],
            )
        return System(
            continuous=self.continuous,
            hold=self.data.hold,
            drift=A,
            noise=Q,
            input=entry @ values["input"],
            loading=values["loading"] @ process,
            error=self._error(values) + (0.0 if at is None else np.diag(at.known_error)),
            beta=values["beta"],
            random=values["random"],
            trait_loading=entry[:, :traits],
            trait=values["trait"],
            initial_mean=values.get("initial_mean"),
            initial_cov=Q if self.options.initial.is_expected else values.get("initial_cov"),
            initial_trait=values.get("initial_trait", zeros(len(A), traits)),
            error_lag=values["error_lag"],
            process=process,
            restart=self.restarts,
            longer_night=self._longer_night(values),
            day=values.get("day"),
            shape=tuple(self._shape(values)),
            diffuse=self.diffuse,
            factor=factor,
            initial_random=values.get("initial_random"),
        )

    def _shape(self, values: Mapping[str, Array]) -> Iterator[Any]:
        """The families' parameters. A threshold that is out of order is NaN."""
        for j, family in enumerate(self.data.families):
            if family.name == "negative_binomial":
                yield values["dispersion"][j]
            elif family.name == "ordinal":
                cuts = values["threshold"][j, : family.n_parameters]
                yield from [cuts[0], *(select(cut - before, cut, np.nan) for before, cut in pairwise(cuts))]

    def _error(self, values: Mapping[str, Array]) -> Array:
        """In continuous time a covariate is all error, which its paths pass on to the outcomes of that occasion."""
        if not (self.continuous and self.data.covariates):
            return values["error"]
        passed_on = np.eye(len(values["error"])) + values["path"]
        return passed_on @ values["error"] @ passed_on.T

    def _longer_night(self, values: Mapping[str, Array]) -> Array | None:
        if self.data.days is None or "night" not in values:
            return None
        (night,) = values["night"]
        return np.array([select(night, night - self.data.days.length, np.nan)], object)

    # What analyses ask of the blocks. ``values`` has an array for each block, of numbers or of names.

    @property
    def lag_blocks(self) -> list[str]:
        """The autoregressive and the moving-average block, if there are such."""
        return [name for name in (self.ar_block, self.ma_block) if name in self.blocks]

    @property
    def effect_blocks(self) -> list[str]:
        """Those by which something acts on a process."""
        return [*self.lag_blocks, "path", "input"]

    @property
    def lag_cells(self) -> list[str]:
        return [cell for name in self.lag_blocks for cell in self.blocks[name].names]

    @property
    def n_roots(self) -> int:
        """The number of the drift's eigenvalues that belong to the processes."""
        return len(self.states)

    def lags(self, values: Mapping[str, Array]) -> Array:
        """(p, processes, processes): the effects of the processes 1, 2, ... steps back, or of their derivatives."""
        return np.reshape(values.get(self.ar_block, []), (-1, len(self.processes), len(self.processes)))

    def moving_average(self, values: Mapping[str, Array]) -> Array:
        """(q, processes, processes): the same for the shocks."""
        return np.reshape(values.get(self.ma_block, []), (-1, len(self.processes), len(self.processes)))

    def polynomials(self, values: Mapping[str, Array]) -> tuple[Array, Array]:
        """`lags` and `moving_average` of numbers or traced scalars, with any seasonal terms multiplied in."""
        return self.lags(values), self.moving_average(values)

    def ma_roots(self, values: Mapping[str, Array]) -> Array:
        """The reciprocals of the zeros of the moving-average polynomial."""
        return np.linalg.eigvals(companion(-self.polynomials(values)[1].astype(float)))

    def mirrored(self, values: Mapping[str, Array]) -> Start | None:
        """Other blocks with the same spectrum that are preferred to these, if there are any."""
        return None

    def distance_from_unit_root(self, values: Mapping[str, Array], root: complex) -> float:
        """How far the coefficients are from giving this slow root no decay at all; 0 if only the root can tell."""
        return 0.0

    def conditioned(self, system: System) -> System:
        """The system of the conditional likelihood, where ``can_condition``."""
        raise NotImplementedError

    @property
    def can_condition(self) -> bool:
        """Whether the outcomes can be regressed on their own past."""
        return False

    @property
    def outcome_differencing(self) -> Array | None:
        """A polynomial in the lag that turns the outcomes into a stationary process with the leading states."""
        return None

    @property
    def has_paths(self) -> bool:
        """Whether processes act on each other within a step. In continuous time, paths join the outcomes."""
        return "path" in self.blocks and not self.continuous

    def reduced_form(self, values: Mapping[str, Array]) -> Array:
        """inv(I - paths): how what acts on one process within a step is passed on to the others."""
        I = np.eye(len(self.processes))
        return solve(I - values["path"], I) if self.has_paths else I

    def shock(self, values: Mapping[str, Array]) -> Array:
        """S (n, processes), with S noise S' the state's noise. It is ``entry``, with MA terms in the other rows."""
        _, SS, entry, _ = self.matrices({**values, "noise": np.eye(len(self.processes))})
        return SS.astype(float) @ np.linalg.pinv(entry.astype(float)).T

    def autoregression(self, values: Mapping[str, Array]) -> Array:
        """The drift of a state that starts with the processes, and goes on with their past or their derivatives."""
        return self.matrices(values).drift

    @property
    def starts_suffice(self) -> bool:
        """Whether `starts` and `neighbours` can be trusted to find the best maximum, even a doubtful one."""
        return False

    @property
    def main_starts(self) -> float:
        """How many of `starts` are always tried."""
        return np.inf

    def starts(self) -> Iterator[Start]:
        """The best guess first. With several sources of variance, it is also tried with each of them dominant."""
        dynamic = self.dynamic_starts()
        yield (best := self.first_guess | next(dynamic))
        for name in ("error", "random", "trait", "day"):
            if name in self.blocks and self.blocks[name].names and len(self.first_guess.get(name, [])):
                yield from (best | {name: best[name] * factor} for factor in (0.05, 8.0))
        yield from (self.first_guess | start for start in dynamic)

    def random_start(self, rng: np.random.Generator) -> Start:
        """Random dynamics, with the variance shared at random among the process, the errors and the subjects.

        Errors cannot exceed what changes from one row to the next. A process may be far below that, or, if it is
        slow, take all that subjects differ by.
        """
        start, rough = self.first_guess | self.random_dynamics(rng), self.scales.roughness
        limits = {"noise": (0.05 * rough.min(), 1.0), "error": (0.1 * rough, 4 * rough), "initial_cov": (0.1, 1.0)}
        for name in ("noise", "error", "random", "trait", "day", "initial_cov"):
            if n := len(start.get(name, [])):
                low, high = np.log(limits.get(name, (0.03, 4.0)))
                sd = np.sqrt(np.diag(start[name]) * np.exp(rng.uniform(low, high, n)))
                common = rng.uniform(-0.95, 0.95, n)
                start[name] = np.outer(sd, sd) * (np.outer(common, common) + np.diag(1 - common**2))
        if "night" in start:
            start["night"] = start["night"] * np.exp(rng.normal())
        if self.options.indicators and rng.random() < 0.5:
            start["loading"] = start["loading"] * rng.normal(0, 2, start["loading"].shape)
        return start

    def pushes(self, when: str) -> list[str]:
        """The inputs' and traits' terms in the printed state equation."""
        present = {f"input u{when}": self.data.inputs.terms, "gamma": self.options.traits}
        return [term for term, is_there in present.items() if is_there]


def is_order(order: Any, length: int) -> bool:
    whole = isinstance(order, tuple | list) and all(isinstance(n, int | np.integer) and n >= 0 for n in order)
    return whole and len(order) == length


def read_order(order: Any) -> tuple[int, int]:
    if not is_order(order, 2):
        raise SpecificationError(f"order must be two whole numbers (p, q), neither negative; not {order!r}.")
    if max(order) > MAX_STATES:
        raise SpecificationError(f"order={order} needs more states than the limit of {MAX_STATES}.")
    return int(order[0]), int(order[1])
