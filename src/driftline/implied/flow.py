"""A model's dynamics at one set of values, run for any length of time. Quick, since a posterior runs it per draw."""

from functools import cached_property

import numpy as np
from scipy import linalg, special

from driftline import dense
from driftline.errors import SpecificationError
from driftline.spec.filling import filled
from driftline.spec.specification import Specification
from driftline.system import Array, System

TAYLOR_TERMS = 15  # enough for double precision where |A h| <= 1/2
SPLIT = 2e-5  # how far rounding can move a double or triple root off the real axis, relative to its size
ROUNDING = 1e-13  # how far it can move a single root, relative to the largest
MOST_STEPS = 2**53  # beyond this a float does not count whole steps
LONGEST = 1e100  # of an interval in continuous time, so that its product with a rate is finite


class Unstable(Exception):
    """The signal that a quantity does not exist, because the dynamics do not settle."""


class Flow:
    """One group's dynamics at one set of parameter values.

    All times are in the unit of the time column, in discrete time too.
    """

    def __init__(self, model: Specification, values: Array, group: int) -> None:
        self.model, self.values, self.group = model, values, group
        self.dynamics, self.step = model.dynamics, model.data.step

    @cached_property
    def system(self) -> System:
        return self.model.system(self.values, self.group)

    @cached_property
    def blocks(self) -> dict[str, Array]:
        """The parameters as they are named, block by block."""
        return filled(self.model, self.values, self.model.groups[self.group])

    @cached_property
    def autoregression(self) -> Array:
        """The dynamics of the processes, followed by their derivatives or by their earlier values."""
        return self.dynamics.autoregression(self.blocks).astype(float)

    @cached_property
    def roots(self) -> Array:
        """The drift's eigenvalues, the slowest to decay first, less the zeros that MA terms add to a discrete state.

        Of those that decay equally fast, as the roots of a seasonal lag do, the slowest to turn is first.
        """
        roots = np.linalg.eigvals(self.system.drift).astype(complex)
        roots = np.where(np.abs(roots.imag) < SPLIT * np.abs(roots), roots.real, roots)
        decay = -(roots.real if self.step is None else np.abs(roots))
        roots, decay = roots[np.argsort(decay)], np.sort(decay)
        tier = np.cumsum(np.diff(decay, prepend=decay[:1]) > 100 * ROUNDING * np.abs(roots))
        turn = np.abs(roots.imag if self.step is None else np.angle(roots))
        roots = roots[np.lexsort((-roots.imag, turn, tier))]
        return roots[: self.dynamics.n_roots]

    @cached_property
    def exponents(self) -> Array:
        """The roots as rates: a mode is exp(exponent t). A rate that only rounding keeps from 0 is 0."""
        if self.step is None:
            rates, rounding = self.roots, ROUNDING * np.abs(self.roots).max(initial=0.0)
        else:
            with np.errstate(divide="ignore"):
                rates = np.log(np.abs(self.roots)) / self.step + 1j * np.angle(self.roots) / self.step
            rounding = ROUNDING / self.step
        return np.where(np.abs(rates.real) <= rounding, 1j * rates.imag, rates)

    @property
    def is_stable(self) -> bool:
        return bool((self.exponents.real < 0).all())

    @cached_property
    def stationary_cov(self) -> Array:
        """Of the state, within a subject."""
        if not self.is_stable:
            raise Unstable
        cov = dense.stationary_covariance(self.system.drift, self.system.noise, self.system.continuous)
        if np.isnan(cov).any():
            raise Unstable
        return cov

    def at_rest(self, push: Array) -> Array:
        """The state that a constant push keeps where it is."""
        A = self.system.drift
        if push.any() and (self.exponents == 0).any():
            raise Unstable
        try:
            return np.linalg.solve(-A if self.step is None else np.eye(len(A)) - A, push) if push.any() else push
        except np.linalg.LinAlgError:
            raise Unstable from None

    def reader(self, of: str) -> Array:
        """The matrix that reads the outcomes, or the processes, off the state."""
        return self.system.loading if of == "outcomes" else self.system.process

    def transitions(self, intervals: Array, A: Array | None = None) -> Array:
        """What the drift, or another, makes of a state over each interval: (intervals, n, n)."""
        A = self.system.drift if A is None else A
        return exponentials(A, intervals) if self.step is None else powers(A, np.rint(intervals / self.step))

    def sustained(self, intervals: Array, push: Array) -> Array:
        """The state after each interval, if each column of ``push`` acts from time 0 on: (intervals, n, columns)."""
        (n, k), discrete = push.shape, self.step is not None
        joint = np.block([[self.system.drift, push], [np.zeros((k, n)), np.eye(k) * discrete]])
        return self.transitions(intervals + (self.step or 0.0), joint)[:, :n, n:]


def exponentials(A: Array, times: Array) -> Array:
    """exp(A t) for all times at once: one table of Taylor terms, then squaring.

    SciPy's `expm` starts afresh for each time. Squaring exp(A t) - I keeps slow modes exact beside fast ones.
    """
    n, longest = len(A), times.max(initial=0.0)
    if n == 0 or longest == 0:
        return np.tile(np.eye(n), (len(times), 1, 1))
    if longest > LONGEST:
        raise SpecificationError(f"An interval of {longest:.3g} is too long; the limit is {LONGEST:g}.")
    A, (scale, _) = linalg.matrix_balance(A * longest, permute=False, separate=True)
    squarings = int(np.ceil(np.log2(max(2 * np.abs(A).sum(axis=0).max(), 1.0))))
    orders = np.arange(1, TAYLOR_TERMS)
    terms = powers(A / 2.0**squarings, orders).reshape(len(orders), -1)
    E = ((times[:, None] / longest) ** orders / special.gamma(orders + 1) @ terms).reshape(-1, n, n)
    for _ in range(squarings):
        E = E @ E + 2 * E
    return (E + np.eye(n)) * np.outer(scale, 1 / scale)


def powers(A: Array, exponents: Array) -> Array:
    """A^k for all whole numbers k at once, bit by bit."""
    if exponents.max(initial=0) > MOST_STEPS:
        raise SpecificationError(f"An interval of {exponents.max():.3g} steps is too long; the limit is 2**53.")
    result, left = np.tile(np.eye(len(A)), (len(exponents), 1, 1)), exponents.astype(np.int64)
    while left.any():
        result = np.where((left & 1 > 0)[:, None, None], result @ A, result)
        A, left = A @ A, left >> 1
    return result


def accumulate(F: Array, jumps: Array) -> Array:
    """z[k] = F[k] z[k-1] + jumps[k] from z = 0, by doubling the stretch that each entry has summed."""
    F, z, reach = F.copy(), jumps[:, :, None].copy(), 1
    while reach < len(z):
        z[reach:] += F[reach:] @ z[:-reach]
        F[reach:] = F[reach:] @ F[:-reach]
        reach *= 2
    return z[:, :, 0]
