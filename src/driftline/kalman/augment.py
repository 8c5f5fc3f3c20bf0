"""Folds traits, random effects, inputs and correlated errors into one state vector.

The filter then needs to know one model only,

    s <- F s + J u + w,        y_j = beta_j X + (C_j + Z_j) s + v_j,        v_j independent,

whose states are, in this order:

    dynamic   x itself
    effects   traits and random effects: constant, drawn once per subject
    forcing   a held input (and its slope), set anew from the data at each row
    errors    correlated measurement errors, drawn anew at each row
    days      day effects: constant within a day, drawn anew after each night

Across a night, F and cov(w) keep only the rows of the states that are carried over, and gain terms of their own.

The likelihood is quicker with the random effects outside the state (see `columns`). So `pack` leaves them out,
and `as_states` says how to put them in.

Where parameters change within a subject, it has one packed system after another: one for each *regime*.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from driftline._autodiff.algebra import is_zero, only_if_covariance, solve, zeros
from driftline.errors import SpecificationError
from driftline.system import Array, Hold, Panel, System

MAX_STATES = 100
MAX_DISCRETE_STATES = 256  # which seasons and differencing may bring it to


@dataclass(frozen=True)
class Layout:
    """How many states of each kind a system takes. It depends on the system's shape, not its values."""

    continuous: bool
    hold: Hold
    stationary: bool
    at_rest: bool
    n_dynamic: int
    n_traits: int
    n_random: int
    n_held: int
    n_errors: int
    n_days: int
    restart: bool
    has_nights: bool  # that the filter must know of
    driven: tuple[int, ...]  # the states that inputs act on
    singular: bool  # without the random effects, some outcome would have no variance at the first row
    is_direct: bool  # the outcomes are the dynamic states, with no error and no input
    diffuse: tuple[int, ...] = ()
    links: tuple[tuple[int, int], ...] = ()  # the cells of the drift that are not known to be 0
    starts_with_random: bool = False  # the first state covaries with the random effects
    regimes: int = 1  # the most systems that a subject has
    moves: bool = False  # whether those differ in their transitions

    @classmethod
    def of(cls, system: System) -> "Layout":
        n, m = len(system.drift), len(system.error)
        correlated = not all(is_zero(cell) for cell in system.error[np.triu_indices(m, 1)])
        held = system.continuous and system.hold != "impulse"
        driven = tuple(i for i, row in enumerate(system.input) if not all(is_zero(cell) for cell in row))
        spread = np.ones(n) if system.initial_cov is None else np.diag(system.initial_cov)
        variances = np.diag(system.error) + (system.loading * system.loading) @ spread
        return cls(
            continuous=system.continuous,
            hold=system.hold,
            stationary=system.initial_cov is None and n > 0,
            at_rest=system.initial_mean is None,
            n_dynamic=n,
            n_traits=len(system.trait),
            n_random=len(system.random),
            n_held=min(system.input.shape[1], len(driven)) if held else 0,
            n_errors=m if correlated else 0,
            n_days=0 if system.day is None else m,
            restart=system.restart and n > 0,
            has_nights=(system.restart and n > 0) or system.day is not None or system.longer_night is not None,
            driven=driven,
            singular=any(map(is_zero, variances)),
            is_direct=m == n
            and all(map(is_zero, [*(system.loading - np.eye(n)).flat, *system.error.flat, *system.input.flat])),
            diffuse=system.diffuse,
            starts_with_random=system.initial_random is not None,
            links=tuple((i, j) for i in range(n) for j in range(n) if not is_zero(system.drift[i, j])),
        )

    @cached_property
    def parts(self) -> list[slice]:
        """dynamic, traits, random, forcing, slopes, errors, days"""
        n_slopes = self.n_held if self.hold == "linear" else 0
        sizes = [self.n_dynamic, self.n_traits, self.n_random, self.n_held, n_slopes, self.n_errors, self.n_days]
        ends = np.cumsum(sizes).tolist()
        return [slice(end - size, end) for size, end in zip(sizes, ends, strict=True)]

    @cached_property
    def n_states(self) -> int:
        return max(self.parts[-1].stop, 1)

    @property
    def is_observed(self) -> bool:
        """Whether a complete row gives the whole state, which starts from its stationary law."""
        simple_nights = self.restart or not self.has_nights
        simple_start = self.stationary and self.at_rest and not self.diffuse
        alone = self.n_states == self.n_dynamic and self.regimes == 1
        return self.is_direct and alone and simple_start and simple_nights

    @cached_property
    def given_effects(self) -> "Layout":
        """The layout without the random effects."""
        return replace(self, n_random=0)

    @cached_property
    def n_columns(self) -> int:
        """The number of random effects, if the filter can run without them and then has fewer states; else 0."""
        return (
            0
            if self.singular or self.starts_with_random or self.given_effects.n_states == self.n_states
            else self.n_random
        )


def pack(system: System, layout: Layout) -> Array:
    """The augmented system given the random effects, as `block.unpack` reads it; then their covariance, 0 and 1.

    If any covariance matrix of the system is not one, the vector holds a NaN and the likelihood is -inf.
    """
    if layout.n_states > (limit := MAX_STATES if layout.continuous else MAX_DISCRETE_STATES):
        raise SpecificationError(
            f"The model has {layout.n_states} states, counting random effects, traits, held inputs and correlated "
            f"errors; the limit is {limit}."
        )
    x, traits, _, forcing, slopes, errors, days = layout.given_effects.parts
    n, m = layout.given_effects.n_states, len(system.error)
    A, Q, P, C = zeros(n, n), zeros(n, n), zeros(n, n), zeros(m, n)
    kept, settles = np.ones(n), np.zeros(n)
    kept[forcing.start : errors.stop], settles[system.settling] = 0, 1

    if not system.continuous:
        A[:] = np.diag(kept)
    A[x, x], A[x, traits], Q[x, x], C[:, x] = system.drift, system.trait_loading, system.noise, system.loading

    P[traits, traits] = system.trait
    if system.initial_cov is None:
        level = _at_rest(system, system.trait_loading)
        P[x, traits] = level @ system.trait
        P[x, x] = P[x, traits] @ level.T  # the filter adds the stationary covariance around that level
    else:
        P[x, x], P[x, traits] = system.initial_cov, system.initial_trait
    P[traits, x] = P[x, traits].T

    variances = np.diag(system.error)
    if layout.n_errors:
        C[:, errors], P[errors, errors], variances = np.eye(m), system.error, np.zeros(m)

    if system.day is not None:
        C[:, days], P[days, days] = np.eye(m), system.day

    k = system.input.shape[1]
    jump, slope_jump = zeros(n, k), zeros(n, k if layout.hold == "linear" and system.continuous else 0)
    if layout.n_held == 0:
        jump[x] = system.input
    elif layout.n_held == k:
        A[x, forcing], jump[forcing] = system.input, np.eye(k)
    else:
        driven = list(layout.driven)
        A[x, forcing], jump[forcing] = np.eye(layout.n_dynamic)[:, driven], system.input[driven]
    if layout.n_held and layout.hold == "linear":
        A[forcing, slopes], slope_jump[slopes] = np.eye(layout.n_held), jump[forcing]

    mean = system.initial_mean
    if mean is None:
        mean = zeros(layout.n_dynamic, 0) if layout.hold == "impulse" else _at_rest(system, system.input)
    first_jump = zeros(n, mean.shape[1])
    first_jump[x] = mean
    morning_jump = zeros(n, k if layout.restart and layout.hold != "impulse" else 0)
    morning_jump[x] = _at_rest(system, system.input[:, : morning_jump.shape[1]])

    joint = np.block([[P[x, x], P[x, traits]], [P[traits, x], system.trait]])
    crossed = [] if system.initial_random is None else [system.initial_random]
    if crossed:
        side = np.vstack([*crossed, zeros(layout.n_traits, layout.n_random)])
        joint = np.block([[joint, side], [side.T, system.random]])
    validity = 0.0
    for covariance in (
        system.noise,
        system.error,
        system.random,
        P[days, days],
        system.trait if layout.stationary else joint,
    ):
        validity = only_if_covariance(covariance, validity)
    G = system.random.astype(object)
    P[0, 0], G[:1, :1] = P[0, 0] + validity, G[:1, :1] + validity

    J = np.hstack([jump, slope_jump, first_jump, morning_jump])
    parts: tuple[Any, ...] = (
        A,
        Q,
        P,
        kept,
        settles,
        C,
        variances,
        system.beta,
        J.T,
        *_overnight(system, layout),
        *crossed,
        G,
        [0.0, 1.0],
    )
    return np.concatenate([np.ravel(part) for part in parts])


def _overnight(system: System, layout: Layout) -> list[Array]:
    """The states that are carried over a night, what is added to F and to cov(w) then, and its added length."""
    if not layout.has_nights:
        return []
    n, (x, traits, *_, days) = layout.given_effects.n_states, layout.given_effects.parts
    carried, F, Q = np.ones(n), zeros(n, n), zeros(n, n)
    if system.day is not None:
        carried[days], Q[days, days] = 0, system.day
    if layout.restart:  # the filter adds the stationary covariance
        carried[x], F[x, traits] = 0, _at_rest(system, system.trait_loading)
    return [carried, F, Q, zeros(1) if system.longer_night is None else system.longer_night]


def numbered(layout: Layout, m: int, terms: int, jumps: int) -> list[Array]:
    """The parts of `pack`, with each cell's position in place of its value."""
    n, q = layout.given_effects.n_states, layout.n_random
    shapes = [(n, n), (n, n), (n, n), (n,), (n,), (m, n), (m,), (m, terms), (jumps, n)]
    shapes += [(n,), (n, n), (n, n), (1,)] if layout.has_nights else []
    shapes += [(layout.n_dynamic, q), (q, q), (2,)] if layout.starts_with_random else [(q, q), (2,)]
    ends = np.cumsum([math.prod(shape) for shape in shapes])
    return [part.reshape(shape) for part, shape in zip(np.split(np.arange(ends[-1]), ends[:-1]), shapes, strict=True)]


def as_states(layout: Layout, numbers: list[Array]) -> list[Array]:
    """From `numbered`, the parts of the system whose states include the random effects. They never move."""
    A, Q, P, kept, settles, C, r, beta, J, *overnight, G, (zero, one) = numbers
    cross = overnight.pop() if layout.starts_with_random else np.full((layout.n_dynamic, layout.n_random), zero)
    x, _, random, *_ = layout.parts
    others = np.delete(np.arange(layout.n_states), random)

    def widened(M: Array, fill: int = zero) -> Array:
        wide = np.full((*M.shape[:-1], layout.n_states), fill)
        wide[..., others] = M[..., : len(others)]
        return wide

    def square(M: Array) -> Array:
        return widened(widened(M).T).T

    if overnight:
        overnight = [widened(overnight[0], one), square(overnight[1]), square(overnight[2]), overnight[3]]
    A, Q, P = square(A), square(Q), square(P)
    P[random, random], P[x, random], P[random, x] = G, cross, cross.T
    np.fill_diagonal(A[random, random], zero if layout.continuous else one)
    return [A, Q, P, widened(kept, one), widened(settles), widened(C), r, beta, widened(J), *overnight]


def _at_rest(system: System, push: Array) -> Array:
    """Where the states settle under a constant push, column by column. A diffuse state gets 0."""
    rest, own = zeros(*push.shape), system.settling
    A = system.drift[np.ix_(own, own)]
    rest[own] = solve(-A if system.continuous else np.eye(len(own)) - A, push[own])
    return rest


def jumps(panel: Panel, layout: Layout) -> Array:
    """The data u that go with the columns of J, a row per occasion."""
    first, U = panel.first[:, None], panel.U
    held = layout.hold != "impulse"
    morning = (panel.nights[:, None] > 0) & layout.restart
    columns = [U * ((panel.gap[:, None] > 0) & ~morning) if held and not layout.continuous else U]
    if layout.continuous and layout.hold == "linear":
        gap, change = np.roll(panel.gap, -1)[:, None], np.roll(U, -1, axis=0) - U
        columns.append(np.divide(change, gap, out=np.zeros_like(change), where=gap > 0))
    if not layout.at_rest:
        columns.append(panel.W[panel.subject] * first)
    elif held:
        columns.append(U * first)
    if held and layout.restart:
        columns.append(U * morning)
    return np.hstack(columns)


def random_loadings(panel: Panel, first: int, width: int) -> Array:
    """Z_j of each row: (rows, m, width), with the effects from ``first`` on. Without effects the width is 0."""
    (rows, m), k = panel.y.shape, panel.Z.shape[1]
    Z = np.zeros((rows, m, width if k else 0))
    for j in range(m if k else 0):
        Z[:, j, first + j * k : first + (j + 1) * k] = panel.Z
    return Z
