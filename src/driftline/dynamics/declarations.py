"""The blocks that all dynamics share: the mean, paths, inputs, measurement, subject and day effects, the start."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from driftline.data.dataset import Dataset
from driftline.data.responses import rough_thresholds
from driftline.dynamics import moderators
from driftline.dynamics.initial import Initial
from driftline.errors import SpecificationError, suggest
from driftline.kalman.augment import MAX_STATES
from driftline.spec.blocks import Axis, Block, Kind, Region, read_paths
from driftline.spec.scales import Scales, root_mean_square
from driftline.system import Array, Panel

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
    day_effects: bool = False
    means_vary: bool = False  # so that an ordinal outcome needs an intercept for its subjects to differ in
    random_for_centring: bool = False  # the random intercepts are there for the covariates' person means alone


class Declarations:
    """A model's blocks of parameters, with their constraints and typical sizes.

    ``processes`` are the series that have dynamics: outcomes, or latent factors. ``sd`` is their typical size,
    and ``push`` that of an input that moves them by as much. In discrete time the covariates are processes too,
    with no past; in continuous time they are not, and have only a measurement error.
    """

    p, q, period = 1, 0, 1  # the order, and the steps of a season
    states: list[str]
    state_sd: Array
    push: Array
    diffuse: tuple[int, ...] = ()  # the states of whose start nothing is known

    def __init__(self, data: Dataset, options: Options) -> None:
        self.data, self.options, self.continuous = data, options, data.continuous
        self.scales = Scales(self.rough_panel(), data.outcomes)
        self.stationary = options.initial.cov_is_stationary
        self.restarts = data.days is not None and data.days.night == "restart"
        self.settles = (
            self.stationary and not options.initial.diffuse
        ) or self.restarts  # so the dynamics must be stable
        self.is_covariate = np.isin(data.outcomes, data.covariates)
        self.blocks: dict[str, Block] = {}
        self.regions: list[Region] = []
        self.first_guess: Start = {}
        self.implied: dict[str, float] = {}  # parameters that the shape of the model fixes

        self.outcome_axis = Axis("outcome", data.outcomes)
        terms = Axis("term", data.mean.terms, always=True)
        self.is_discrete = np.array([family.is_discrete for family in data.families])
        in_mean = self._in_mean(data.mean.terms)
        replaced = np.outer([each.name == "ordinal" for each in data.families], np.isin(data.mean.terms, ["Intercept"]))
        beta = Block.named("beta", self.outcome_axis, terms, free=in_mean & (options.means_vary | ~replaced))
        self.ordinal_intercepts = list(beta.cells[replaced]) if options.means_vary else []
        self.implied |= dict.fromkeys(beta.cells[in_mean & np.isin(data.mean.terms, data.mean.offsets)], 1.0)
        self.declare(beta, "beta", np.outer(self.scales.sd, 1 / root_mean_square(data.panel.X)))
        self.processes, self.sd = self.find_processes()
        self.process_axis = Axis("process", self.processes)
        self.has_past = ~np.isin(self.processes, data.covariates)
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
        self._declare_families()
        self._declare_effects()
        self._declare_days()
        self._declare_log_sd()
        if self.states:
            self._declare_initial()
        elif (
            data.inputs.terms or options.traits or options.indicators or not self.stationary or options.initial.diffuse
        ):
            raise SpecificationError("inputs, traits, indicators and initial need dynamics: an order above (0, 0).")
        self.slopes: list[moderators.Slope] = []
        if data.moderators:
            self.slopes, block, sizes = moderators.declared(data, self.blocks, self.regions)
            self.declare(block, "slope", sizes, 0.0)

    def rough_panel(self) -> Panel:
        """The one that typical sizes and starts are taken from."""
        return self.data.working_panel

    def declare_dynamics(self) -> None:
        """Declares the blocks of the dynamics, and sets ``states``, ``state_sd`` and ``push``."""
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

    def declare_apart(self, block: Block, kind: Kind, sd: Array, guess: Array | None, parts: list[Array]) -> None:
        """A covariance matrix that is 0 outside some square parts, each given as a mask of its rows."""
        self.declare(block, None, guess=guess)
        for part in parts:
            if part.any():
                self.regions.append(Region(kind, block.cells[np.ix_(part, part)], sd[part]))

    def _in_mean(self, terms: list[str]) -> Array:
        """(outcomes, terms): a covariate has only a level, if the formula has an intercept."""
        level = np.isin(terms, ["Intercept"] if "Intercept" in terms else terms)
        return ~self.is_covariate[:, None] | level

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
                if name in self.data.covariates:
                    raise SpecificationError(f"{name!r} is a covariate, so it cannot be an indicator of {factor!r}.")
        outcomes = [name for name in outcomes if not (self.continuous and name in self.data.covariates)]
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
        if self.continuous and self.data.covariates:
            causes, linked = Axis("covariate", self.data.outcomes), np.outer(~self.is_covariate, self.is_covariate)
            ratio = np.outer(self.scales.sd, 1 / self.scales.sd)
            return self.declare(Block.named("path", self.outcome_axis, causes, free=linked), "real", ratio, 0.0)
        linked = read_paths(self.options.paths, self.processes)
        if linked[~self.has_past].any():
            name = self.processes[int(np.argmax(linked.any(axis=1) & ~self.has_past))]
            raise SpecificationError(f"paths: nothing acts on the covariate {name!r}. Make it an outcome.")
        if not (linked.any() or self.data.covariates):
            return None
        noise = self.blocks["noise"]  # a path and a covariance between the same two cannot both be estimated
        if not noise.by_hand:
            self.implied |= {cell: 0.0 for cell in noise.cells[linked] if isinstance(cell, str)}
        linked |= np.outer(self.has_past & (np.diag(noise.cells) != 0), ~self.has_past)
        return self.declare(
            Block.named("path", self.process_axis, self.cause_axis, free=linked), "real", self.ratio, 0.0
        )

    @property
    def input_scale(self) -> Array:
        reach = self.sd if self.data.hold == "impulse" and not self.continuous else self.push
        reach = reach * self.scales.gap if self.data.hold == "impulse" and self.continuous else reach
        return np.outer(reach, 1 / root_mean_square(self.data.panel.U))

    def declare_inputs(self) -> None:
        terms = Axis("input_term", self.data.inputs.terms, always=True)
        self.declare(
            Block.named("input", self.process_axis, terms, free=self.has_past[:, None]), "real", self.input_scale, 0.0
        )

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
        is_needed = np.array(implied) | (asked is None and (not self.states or self.options.error_lags > 0))
        has_categories = np.array([bool(family.levels) for family in self.data.families])
        if asked and (has_categories | self.is_covariate).all():
            raise SpecificationError(
                "measurement_error is not identified for ordinal and yes/no outcomes: the link has an error of its "
                "own, which sets their scale. Leave it out."
            )
        has_error = is_needed & ~self.is_discrete | bool(asked) & ~has_categories
        free = np.outer(has_error, has_error) if asked == "correlated" else np.diag(has_error)
        self.declare_error(Block.covariance("error", self.outcome_axis, self.with_covariates(free)))

    def with_covariates(self, free: Array) -> Array:
        """Which errors covary, given those of the outcomes. Covariates do among themselves, in continuous time."""
        others = ~self.is_covariate
        return free & np.outer(others, others) | np.outer(~others, ~others) & self.continuous

    def declare_error(self, block: Block) -> None:
        sd = self.scales.sd * np.where(self.is_covariate, 0.7, 0.5)
        self.declare_apart(block, "covariance", sd, np.diag(sd**2), [~self.is_covariate, self.is_covariate])

    def _declare_families(self) -> None:
        families, y = self.data.families, self.data.panel.y
        counts = np.array([family.n_parameters * (family.name == "ordinal") for family in families])
        if counts.any():
            cuts = Axis("cut", range(1, counts.max() + 1), always=True)
            block = Block.named("threshold", self.outcome_axis, cuts, free=np.arange(counts.max()) < counts[:, None])
            self.declare(block, None)
            for j in np.flatnonzero(counts):
                self.regions.append(
                    Region("ordered", block.cells[j, : counts[j]], rough_thresholds(families[j], y[:, j]))
                )
        if any(has_size := [family.name == "negative_binomial" for family in families]):
            self.declare(Block.named("dispersion", self.outcome_axis, free=has_size), "positive", 5.0)

    def _declare_effects(self) -> None:
        data, sd = self.data, self.scales.sd
        lags = Axis("error_lags", range(1, self.options.error_lags + 1), always=True)
        self.declare(Block.named("error_lag", lags, self.outcome_axis), "real", 0.1 * sd**2, 0.0)

        several = len(data.outcomes) > 1, len(data.random.terms) > 1 or len(data.outcomes) == 1
        pairs = [(name, term) for name in data.outcomes for term in data.random.terms]
        labels = [",".join(part for part, shown in zip(pair, several, strict=True) if shown) for pair in pairs]
        scale = 0.5 * np.outer(sd, 1 / root_mean_square(data.panel.Z)).ravel()
        free = self._in_mean(data.random.terms) & (self.is_covariate[:, None] | (not self.options.random_for_centring))
        free = free.ravel()
        random = Block.covariance("random", Axis("random_effect", labels), np.outer(free, free))
        self.random_sd, apart = scale, [] if self.options.initial.with_random else [free]
        self.declare_apart(random, "covariance", scale, np.diag(scale**2), apart)

        traits = Axis("trait_of", self.processes if self.options.traits else [])
        scale = self.trait_sd = 0.5 * self.push[: len(traits.labels)]
        kind: Kind | None = "covariance" if self.stationary else None
        self.declare(Block.covariance("trait", traits), kind, scale, np.diag(scale**2))
        if (pairs or self.options.traits) and data.subject is None:
            raise SpecificationError("random and traits vary between subjects, so they need subject=.")

    def _declare_days(self) -> None:
        if self.options.day_effects:
            sd = 0.4 * self.scales.sd
            self.declare(
                Block.covariance("day", Axis("day_effect", self.data.outcomes)), "covariance", sd, np.diag(sd**2)
            )
        if self.data.days and self.data.days.night == "estimate":
            if not self.states:
                raise SpecificationError('night="estimate" needs dynamics to carry over: an order above (0, 0).')
            length = self.data.days.length
            self.declare(Block.named("night", Axis("night_of", [""])), "positive", length, length)

    def _declare_log_sd(self) -> None:
        if design := self.data.log_sd.terms:
            terms, spread = (
                Axis("log_sd_term", design, always=True),
                np.nanstd(self.data.log_sd.matrix(self.data.table), axis=0),
            )
            block = Block.named("log_sd", self.outcome_axis, terms, free=~self.is_covariate[:, None])
            self.declare(block, "slope", 0.5 / np.where(spread > 0, spread, 1.0), 0.0)

    def _declare_initial(self) -> None:
        initial, states = self.options.initial, Axis("state", self.states)
        if initial.diffuse:
            modelled = [name for name in self.states if name.split("+")[0] not in self.data.covariates]
            self.diffuse = tuple(self.states.index(modelled[i]) for i in initial.diffuse_among(modelled))
        if not initial.mean_is_stationary:
            terms = Axis("initial_term", self.data.initial.terms, always=self.data.initial.terms != ["Intercept"])
            scale = np.outer(self.state_sd, 1 / root_mean_square(self.data.panel.W))
            self.declare(initial.mean_block(states, terms), "real", scale, 0.0)
        if initial.is_expected:
            if self.continuous or self.options.traits:
                raise SpecificationError('initial="expected" is for discrete time, without traits.')
        elif not self.stationary:
            cov, trait = initial.cov_block(states), self.blocks["trait"]
            cross = Block.named("initial_trait", states, trait.axes[0], free=initial.cov_is_free)
            self.declare(cov, None, guess=np.diag(self.state_sd**2))
            self.declare(cross, None, guess=0.0)
            joint = np.block([[cov.cells, cross.cells], [cross.cells.T, trait.cells]])
            sd = np.append(self.state_sd, self.trait_sd)
            if initial.with_random:
                joint, sd = self._with_random(joint, states), np.append(sd, self.random_sd)
            self.regions.append(Region("covariance", joint, sd))

    def _with_random(self, joint: Array, states: Axis) -> Array:
        """The covariance of the first state and the traits, with the random effects added. Those two are unrelated."""
        random = self.blocks["random"]
        cross = Block.named("initial_random", states, random.axes[0], free=np.diag(random.cells) != 0)
        self.declare(cross, None, guess=0.0)
        side = np.vstack([cross.cells, np.zeros((len(joint) - len(cross.cells), len(random.cells)))])
        return np.block([[joint, side], [side.T, random.cells]])
