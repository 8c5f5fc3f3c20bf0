"""What all dynamics share: the mean, subject effects, measurement, inputs, paths and the initial state."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

import numpy as np

from driftline._autodiff.algebra import solve, zeros
from driftline.data.dataset import Dataset
from driftline.dynamics.initial import Initial
from driftline.errors import SpecificationError, suggest
from driftline.kalman.augment import MAX_STATES
from driftline.spec.blocks import Axis, Block, Kind, Region
from driftline.spec.polynomials import companion
from driftline.spec.scales import Scales, root_mean_square
from driftline.system import Array, System

type Start = dict[str, Any]  # a value for each block, as an array of its shape or a number


@dataclass(frozen=True)
class Options:
    """The constructors' keywords that shape the matrices."""

    initial: Initial
    measurement_error: bool | str | None = None
    error_lags: int = 0
    indicators: Mapping[str, Sequence[str]] = field(default_factory=dict)
    traits: bool = False
    paths: Sequence[str] = ()


class StateEquation(NamedTuple):
    drift: Array  # (n, n)
    noise: Array  # (n, n)
    entry: Array  # (n, processes): where inputs and traits act
    process: Array  # (processes, n)


class Dynamics:
    """A subclass declares its dynamics, fills them in, suggests starts for them and prints them.

    ``processes`` are the series that have dynamics: outcomes, or latent factors. ``sd`` is their typical size,
    and ``push`` that of an input that moves them by as much.
    """

    title: str
    p, q = 1, 0  # the order
    ar_block, ma_block = "drift", "ma"  # the blocks by which the past of the processes acts, and that of their shocks
    states: list[str]
    state_sd: Array
    push: Array

    def __init__(self, data: Dataset, options: Options, *arguments: Any) -> None:
        """``arguments`` are the further ones of the subclass's own ``__init__``, such as its order."""
        self.arguments = arguments
        self.data, self.options, self.continuous = data, options, data.continuous
        self.scales = Scales(data.panel, data.outcomes)
        self.stationary = options.initial.cov_is_stationary
        self.blocks: dict[str, Block] = {}
        self.regions: list[Region] = []
        self.first_guess: Start = {}
        self.implied: dict[str, float] = {}  # parameters that the shape of the model fixes

        self.outcome_axis = Axis("outcome", data.outcomes)
        beta = Block.named("beta", self.outcome_axis, Axis("term", data.mean.terms, always=True))
        self.declare(beta, "beta", np.outer(self.scales.sd, 1 / root_mean_square(data.panel.X)))
        self.processes, self.sd = self.find_processes()
        self.process_axis = Axis("process", self.processes)
        effects = len(data.outcomes) * len(data.random.terms) + len(self.processes) * options.traits
        if (n := len(self.processes) * max(self.p, self.q + bool(self.q)) + effects) > MAX_STATES:
            raise SpecificationError(
                f"The model has {n} states, counting random effects and traits; the limit is {MAX_STATES}."
            )
        self.declare_dynamics()
        self._declare_paths()
        self.declare_inputs()
        self.declare_loadings()
        self.declare_errors()
        self._declare_effects()
        if self.states:
            self._declare_initial()
        elif data.inputs.terms or options.traits or options.indicators or not self.stationary:
            raise SpecificationError("inputs, traits, indicators and initial need dynamics: an order above (0, 0).")

    def on(self, data: Dataset, options: Options) -> Self:
        """The same dynamics, with scales and starts from other rows."""
        return type(self)(data, options, *self.arguments)

    def declare_dynamics(self) -> None:
        """Declares the blocks of the dynamics, and sets ``states``, ``state_sd`` and ``push``."""
        raise NotImplementedError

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

    def declare(
        self, block: Block, kind: Kind | None, scale: Any = 1.0, guess: Any = None, stable: bool = False
    ) -> None:
        self.blocks[block.name] = block
        if guess is not None:
            self.first_guess[block.name] = guess
        if kind and block.cells.size:
            cells = block.cells[None] if kind in ("ar", "drift") and block.cells.ndim == 2 else block.cells
            shape = cells.shape[:1] if kind in ("noise", "covariance") else cells.shape
            self.regions.append(Region(kind, cells, np.broadcast_to(scale, shape), stable))

    @property
    def ratio(self) -> Array:
        """The typical size of the effect of one process on another."""
        return np.outer(self.sd, 1 / self.sd)

    @property
    def cause_axis(self) -> Axis:
        return Axis("cause", self.processes)

    @property
    def markers(self) -> list[int]:
        """The outcome that gives each process its units."""
        return [self.data.outcomes.index(names[0]) for names in self.measures.values()]

    def find_processes(self) -> tuple[list[str], Array]:
        outcomes, factors = self.data.outcomes, self.options.indicators
        for factor, indicators in factors.items():
            for name in indicators:
                if name not in outcomes:
                    raise SpecificationError(
                        f"The indicator {name!r} of {factor!r} is not in the formula. {suggest(name, outcomes)}"
                    )
        self.measures = {
            process: list(factors[process]) if claimed else [name]
            for name in outcomes
            for claimed in [[factor for factor in factors if name in factors[factor]]]
            for process in claimed or [name]
        }
        if len(self.measures) != len(factors) + len(set(outcomes).difference(*factors.values())):
            raise SpecificationError("Each factor needs indicators, and a name that no other outcome has.")
        return list(self.measures), self.scales.sd[self.markers]

    def _declare_paths(self) -> None:
        if self.options.paths and self.continuous:
            raise SpecificationError("paths are effects within one step, so they need discrete time. Use drift here.")
        linked = np.zeros((len(self.processes),) * 2, bool)
        for path in self.options.paths:
            ends = [end.strip().strip("`") for end in re.split("->", str(path))]
            if len(ends) != 2 or ends[0] == ends[1]:
                raise SpecificationError(f'A path joins two different processes, as in "a -> b"; {path!r} does not.')
            for end in (end for end in ends if end not in self.processes):
                raise SpecificationError(f"paths: there is no process {end!r}. {suggest(end, self.processes)}")
            linked[self.processes.index(ends[1]), self.processes.index(ends[0])] = True
        if linked.any():
            self.declare(Block.named("path", self.process_axis, self.cause_axis, free=linked), "real", self.ratio, 0.0)
            noise = self.blocks["noise"]  # a path and a covariance between the same two cannot both be estimated
            self.implied |= {} if noise.by_hand else dict.fromkeys(noise.cells[linked], 0.0)

    @property
    def input_scale(self) -> Array:
        reach = self.sd if self.data.hold == "impulse" and not self.continuous else self.push
        reach = reach * self.scales.gap if self.data.hold == "impulse" and self.continuous else reach
        return np.outer(reach, 1 / root_mean_square(self.data.panel.U))

    def declare_inputs(self) -> None:
        terms = Axis("input_term", self.data.inputs.terms, always=True)
        self.declare(Block.named("input", self.process_axis, terms), "real", self.input_scale, 0.0)

    def declare_loadings(self) -> None:
        outcomes, measures = self.data.outcomes, self.measures.values()
        loads = np.array([[name in names for names in measures] for name in outcomes])
        marker = np.array([[name == names[0] for names in measures] for name in outcomes])
        scale = np.outer(self.scales.sd, 1 / self.sd)
        block = Block.named(
            "loading", self.outcome_axis, self.process_axis, free=loads & ~marker, otherwise=marker * 1.0
        )
        residuals = np.nan_to_num(self.scales.residuals)
        sign = np.where(residuals.T @ residuals[:, marker.argmax(axis=0)] < 0, -1, 1)
        self.declare(block, "real", scale, sign * scale)

    def declare_errors(self) -> None:
        asked, outcomes = self.options.measurement_error, self.data.outcomes
        if asked not in (None, False, True, "correlated"):
            raise SpecificationError(f'measurement_error must be True, False or "correlated", not {asked!r}.')
        implied = [any(name in names for names in self.options.indicators.values()) for name in outcomes]
        has_error = (
            np.array(implied) | bool(asked) | (asked is None and (not self.states or self.options.error_lags > 0))
        )
        free = np.outer(has_error, has_error) if asked == "correlated" else np.diag(has_error)
        sd = self.scales.sd * 0.5
        self.declare(Block.covariance("error", self.outcome_axis, free), "covariance", sd, np.diag(sd**2))

    def _declare_effects(self) -> None:
        data, sd = self.data, self.scales.sd
        lags = Axis("error_lags", range(1, self.options.error_lags + 1), always=True)
        self.declare(Block.named("error_lag", lags, self.outcome_axis), "real", 0.1 * sd**2, 0.0)

        several = len(data.outcomes) > 1, len(data.random.terms) > 1 or len(data.outcomes) == 1
        pairs = [(name, term) for name in data.outcomes for term in data.random.terms]
        labels = [",".join(part for part, shown in zip(pair, several, strict=True) if shown) for pair in pairs]
        scale = 0.5 * np.outer(sd, 1 / root_mean_square(data.panel.Z)).ravel()
        self.declare(Block.covariance("random", Axis("random_effect", labels)), "covariance", scale, np.diag(scale**2))

        traits = Axis("trait_of", self.processes if self.options.traits else [])
        scale = self.trait_sd = 0.5 * self.push[: len(traits.labels)]
        kind: Kind | None = "covariance" if self.stationary else None
        self.declare(Block.covariance("trait", traits), kind, scale, np.diag(scale**2))
        if (pairs or self.options.traits) and data.subject is None:
            raise SpecificationError("random and traits vary between subjects, so they need subject=.")

    def _declare_initial(self) -> None:
        initial, states = self.options.initial, Axis("state", self.states)
        if not initial.mean_is_stationary:
            terms = Axis("initial_term", self.data.initial.terms, always=self.data.initial.terms != ["Intercept"])
            scale = np.outer(self.state_sd, 1 / root_mean_square(self.data.panel.W))
            self.declare(initial.mean_block(states, terms), "real", scale, 0.0)
        if not self.stationary:
            cov, trait = initial.cov_block(states), self.blocks["trait"]
            cross = Block.named("initial_trait", states, trait.axes[0], free=initial.cov_is_free)
            self.declare(cov, None, guess=np.diag(self.state_sd**2))
            self.declare(cross, None, guess=0.0)
            joint = np.block([[cov.cells, cross.cells], [cross.cells.T, trait.cells]])
            self.regions.append(Region("covariance", joint, np.append(self.state_sd, self.trait_sd)))

    def system(self, cells: Mapping[str, Any]) -> System:
        """The matrices, given the value of each cell."""
        values = {name: block.fill(cells) for name, block in self.blocks.items()}
        A, Q, entry, process = self.matrices(values)
        traits = len(values["trait"])
        return System(
            continuous=self.continuous,
            hold=self.data.hold,
            drift=A,
            noise=Q,
            input=entry @ values["input"],
            loading=values["loading"] @ process,
            error=values["error"],
            beta=values["beta"],
            random=values["random"],
            trait_loading=entry[:, :traits],
            trait=values["trait"],
            initial_mean=values.get("initial_mean"),
            initial_cov=values.get("initial_cov"),
            initial_trait=values.get("initial_trait", zeros(len(A), traits)),
            error_lag=values["error_lag"],
            process=process,
        )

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

    def ma_roots(self, values: Mapping[str, Array]) -> Array:
        """The reciprocals of the zeros of the moving-average polynomial."""
        return np.linalg.eigvals(companion(-self.moving_average(values)))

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

    def reduced_form(self, values: Mapping[str, Array]) -> Array:
        """inv(I - paths): how what acts on one process within a step is passed on to the others."""
        I = np.eye(len(self.processes))
        return solve(I - values["path"], I) if "path" in values else I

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
        for name in ("error", "random", "trait"):
            if self.blocks[name].names and len(self.first_guess.get(name, [])):
                yield from (best | {name: best[name] * factor} for factor in (0.05, 8.0))
        yield from (self.first_guess | start for start in dynamic)

    def random_start(self, rng: np.random.Generator) -> Start:
        """Random dynamics, with the variance shared at random among the process, the errors and the subjects.

        Errors cannot exceed what changes from one row to the next. A process may be far below that, or, if it is
        slow, take all that subjects differ by.
        """
        start, rough = self.first_guess | self.random_dynamics(rng), self.scales.roughness
        limits = {"noise": (0.05 * rough.min(), 1.0), "error": (0.1 * rough, 4 * rough), "initial_cov": (0.1, 1.0)}
        for name in ("noise", "error", "random", "trait", "initial_cov"):
            if n := len(start.get(name, [])):
                low, high = np.log(limits.get(name, (0.03, 4.0)))
                sd = np.sqrt(np.diag(start[name]) * np.exp(rng.uniform(low, high, n)))
                common = rng.uniform(-0.95, 0.95, n)
                start[name] = np.outer(sd, sd) * (np.outer(common, common) + np.diag(1 - common**2))
        if self.options.indicators and rng.random() < 0.5:
            start["loading"] = start["loading"] * rng.normal(0, 2, start["loading"].shape)
        return start

    def pushes(self, when: str) -> list[str]:
        """The inputs' and traits' terms in the printed state equation."""
        return [f"input u{when}"] * bool(self.data.inputs.terms) + ["gamma"] * self.options.traits


def read_order(order: Any) -> tuple[int, int]:
    whole = isinstance(order, tuple | list) and all(isinstance(n, int | np.integer) and n >= 0 for n in order)
    if not whole or len(order) != 2:
        raise SpecificationError(f"order must be two whole numbers (p, q), neither negative; not {order!r}.")
    if max(order) > MAX_STATES:
        raise SpecificationError(f"order={order} needs more states than the limit of {MAX_STATES}.")
    return int(order[0]), int(order[1])
