"""The records that every engine reads and writes: the data of a panel, the matrices of a model, its moments.

dx = (A x + B u + S gamma) dt + dW      or      x[t] = A x[t-1] + B u[t] + S gamma + w[t]
y  = beta X + Z b + d + C x + v
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from driftline.errors import DataError

type Array = NDArray
type Hold = Literal["step", "linear", "impulse"]

MAX_GRID = 10_000_000  # steps, over all subjects, that a discrete time column may imply
MAX_CELLS = 250_000_000  # rows times columns, of a design matrix or of that grid: 2 GB a copy
BY_ROW = ("y", "time", "X", "Z", "U", "day", "regime", "given")  # of a panel's arrays


@dataclass(frozen=True, eq=False)
class Panel:
    """Occasions sorted by subject, then time. Subject i owns rows ``start[i]:start[i + 1]``.

    In discrete time a subject's rows are one step apart, or tied.
    """

    y: Array  # (rows, outcomes), NaN where not observed
    time: Array  # (rows,)
    start: Array  # (subjects + 1,)
    X: Array  # (rows, terms): the design of the mean
    Z: Array  # (rows, random terms)
    U: Array  # (rows, inputs)
    W: Array  # (subjects, terms): the design of the initial mean
    day: Array | None = None  # (rows,): the nights since the subject's first row, if days are marked
    regime: Array | None = None  # (rows, 2): which of its subject's systems leads to a row, and which holds there
    given: Array | None = None  # (rows, outcomes): the cells that a diffuse start takes as given

    @property
    def n_subjects(self) -> int:
        return len(self.start) - 1

    @cached_property
    def subject(self) -> Array:
        """The subject of each row."""
        return np.repeat(np.arange(self.n_subjects), np.diff(self.start))

    @cached_property
    def first(self) -> Array:
        """Whether a row is its subject's first."""
        return np.diff(self.subject, prepend=-1) > 0

    @cached_property
    def gap(self) -> Array:
        """The time since the subject's previous row; 0 at the first."""
        return np.where(self.first, 0.0, np.diff(self.time, prepend=0.0))

    @cached_property
    def nights(self) -> Array:
        """The nights since the subject's previous row."""
        return np.zeros(len(self.y), int) if self.day is None else np.diff(self.day, prepend=0) * ~self.first

    @cached_property
    def seen(self) -> Array:
        return ~np.isnan(self.y)

    @property
    def counted(self) -> Array:
        """The cells that are observed; or, in an outcome that is blank throughout, are there to be simulated."""
        return self.seen | ~self.seen.any(axis=0)

    @cached_property
    def values(self) -> Array:
        """The observed cells, row by row."""
        return self.y[self.seen]

    def rows(self, subject: int) -> slice:
        return slice(self.start[subject], self.start[subject + 1])

    def of_subjects(self, subjects: Array) -> "Panel":
        """``subjects`` are in rising order."""
        rows, start = np.isin(self.subject, subjects), np.append(0, np.cumsum(np.diff(self.start)[subjects]))
        by_row = {name: each[rows] for name in BY_ROW if (each := getattr(self, name)) is not None}
        return Panel(start=start, W=self.W[subjects], **by_row)


@dataclass(frozen=True, eq=False)
class Rows:
    """Occasions in any order, with subjects numbered from 0. In discrete time, ``time`` counts steps.

    A row of NaN in ``U`` stands for whatever the input is between the rows around it.
    """

    y: Array
    time: Array
    subject: Array
    X: Array
    Z: Array
    U: Array
    W: Array
    day: Array | None = None

    def arrange(self, continuous: bool, hold: Hold, padding: Array | None = None) -> tuple[Panel, Array]:
        """The panel, and where each row went. In discrete time, absent steps become rows with nothing observed.

        Tied rows keep their order, but those without inputs, and those numbered in ``padding``, come last.
        """
        late = np.isnan(self.U).any(axis=1)
        if padding is not None:
            late[padding] = True
        order = np.lexsort((late, self.time, self.subject))
        first, time = np.diff(self.subject[order], prepend=-1) > 0, self.time[order]
        advance = np.where(first | continuous, 1, np.diff(time, prepend=0.0).clip(1))
        limit = min(MAX_GRID, MAX_CELLS // sum(each.shape[1] for each in (self.y, self.X, self.Z, self.U)))
        if not advance.sum() <= max(limit, len(order)):
            raise DataError(
                f"The times imply a grid of {advance.sum():,.0f} steps for {len(order):,} rows; the limit is "
                f"{limit:,}. Unequally spaced data need a continuous-time model, or times rounded to a step."
            )
        placed = np.cumsum(advance.astype(np.int64)) - 1
        position = np.empty_like(placed)
        position[order] = placed
        every = np.arange(placed[-1] + 1)

        def spread(values: Array, absent: float) -> Array:
            result = np.full((len(every), values.shape[1]), absent)
            result[position] = values
            return result

        previous = np.searchsorted(placed, every, side="right") - 1
        time, start = time[previous] + (every - placed[previous]), np.append(placed[first], len(every))
        U = _fill_inputs(spread(self.U, np.nan), time, start, hold)
        y, X, Z = spread(self.y, np.nan), spread(self.X, 0.0), spread(self.Z, 0.0)
        return Panel(y, time, start, X, Z, U, self.W, None if self.day is None else self.day[order][previous]), position


def _fill_inputs(U: Array, time: Array, start: Array, hold: Hold) -> Array:
    known = ~np.isnan(U).any(axis=1)
    if known.all() or hold == "impulse":
        return np.where(known[:, None], U, 0.0)
    rows, subject = np.arange(len(U)), np.repeat(np.arange(len(start) - 1), np.diff(start))
    before = np.maximum.accumulate(np.where(known, rows, -1))
    after = np.minimum.accumulate(np.where(known, rows, len(U))[::-1])[::-1]
    before = np.where(before >= start[subject], before, after)
    after = np.where(after < start[subject + 1], after, before)
    length = time[after] - time[before]
    share = np.divide(time - time[before], length, out=np.zeros(len(U)), where=(length > 0) & (hold == "linear"))
    return U[before] + share[:, None] * (U[after] - U[before])


@dataclass(frozen=True, eq=False)
class System:
    """One subject's matrices, with n states and m outcomes. Cells are numbers or traced scalars."""

    continuous: bool
    hold: Hold
    drift: Array  # A (n, n)
    noise: Array  # Q (n, n)
    input: Array  # B (n, inputs)
    loading: Array  # C (m, n)
    error: Array  # R (m, m)
    beta: Array  # (m, terms)
    random: Array  # cov(b), outcome by outcome: (m * random terms, m * random terms)
    trait_loading: Array  # S (n, traits)
    trait: Array  # cov(gamma) (traits, traits)
    initial_mean: Array | None  # (n, terms of W); None: at rest under the first input
    initial_cov: Array | None  # (n, n); None: stationary
    initial_trait: Array  # cov(x at the first row, gamma) (n, traits), read with initial_cov
    error_lag: Array  # (lags, m): cov of an outcome's errors 1, 2, ... rows apart
    process: Array  # (processes, n): reads the processes that have names off the state
    restart: bool = False  # after a night the state is drawn afresh from its stationary law
    longer_night: Array | None = None  # (1,): by how much a night outlasts what the panel's times show
    day: Array | None = None  # (m, m): the covariance of a shift of the mean that lasts a day
    shape: tuple[Any, ...] = ()  # the thresholds and dispersions, outcome by outcome
    diffuse: tuple[int, ...] = ()  # the states of whose start nothing is known
    factor: Array | None = None  # (m,): what log_sd has multiplied the process and the errors by
    initial_random: Array | None = None  # cov(x at the first row, b) (n, random effects), read with initial_cov

    @property
    def settling(self) -> Array:
        """The states that are not diffuse."""
        return np.delete(np.arange(len(self.drift)), self.diffuse)


class LatentMoments(NamedTuple):
    """What `Moments` adds where outcomes are not Gaussian. All but the last are (rows, m)."""

    whitened: Array  # quantile residuals
    log_past: Array  # a cell's log probability, or density, given the earlier cells
    log_over_site: Array  # that given all other cells, less the log density of the site that stands in for it
    error: Array  # y less its mean given all other cells; NaN in Gaussian outcomes
    predictor: Array  # the mean of the linear predictor, given all cells
    predictor_var: Array
    shapes: list[Array]  # for each outcome, its family's parameters (subjects, parameters)


@dataclass(frozen=True, eq=False)
class Moments:
    """What the data say about each row of a panel. Cells that were not observed have no innovation."""

    innovation: Array  # (rows, m): y less its mean given all earlier cells
    innovation_var: Array  # (rows, m)
    filtered: Array  # (rows, processes): given the rows up to this one
    filtered_var: Array
    smoothed: Array  # (rows, processes): given all rows
    smoothed_var: Array
    outcome: Array  # (rows, m): a cell that was not observed, given all that were
    outcome_var: Array
    effects: Array  # (subjects, traits + random effects): given all rows
    effects_var: Array
    score: Array  # (rows, m): inv(V) (y - mean), with V the covariance of the subject's cells
    precision: Array  # (rows, m, m): the diagonal blocks of inv(V)
    latent: LatentMoments | None = None  # with it, score and precision are those of the Gaussian stand-in

    @property
    def whitened(self) -> Array:
        return self.latent.whitened if self.latent else self.innovation / np.sqrt(self.innovation_var)
