"""Coordinates for a population, in which the search for the marginal maximum runs."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from driftline._autodiff import trace
from driftline._autodiff.algebra import zeros
from driftline._autodiff.program import Program
from driftline._autodiff.replay import run, run_adjoint
from driftline.spec.hierarchy import Hierarchy, Hyperparameters
from driftline.spec.links import Covariances, PartialAutocorrelations, Variance
from driftline.system import Array

VANISHED, SATURATED = -800.0, 20.0  # link coordinates whose exp is 0, and whose tanh is 1


class Edge(NamedTuple):
    """A boundary that the maximum may lie on: these coordinates at this value."""

    indices: list[int]
    value: float


class Coordinates:
    """A map from a vector to a population whose root is triangular when the effects are taken in ``order``."""

    hierarchy: Hierarchy
    order: list[int]
    program: Program  # to `Hyperparameters.vector`

    def population(self, x: Array) -> Hyperparameters:
        return self.hierarchy.from_vector(self.program(x)[:, 0])

    def gradient(self, x: Array, dpopulation: Hyperparameters) -> Array:
        return run_adjoint(dpopulation.vector[:, None], run(x, *self.program)[1], *self.program)

    def log_prior(self, x: Array) -> tuple[float, Array]:
        """With its gradient."""
        return 0.0, np.zeros(len(x))

    def of(self, population: Hyperparameters) -> Array:
        """The reverse of `population`, but for the subject outcomes, which start without slopes."""
        raise NotImplementedError

    def edges(self, x: Array, se: Array) -> Iterator[Edge]:
        """Those that are near enough to be tried."""
        return iter(())


class Cholesky(Coordinates):
    """For ML. The cells of the root are free, so that an SD of 0 and a correlation of 1 are ordinary points."""

    def __init__(self, hierarchy: Hierarchy, order: list[int]) -> None:
        self.hierarchy, self.order, parameterisation = hierarchy, order, hierarchy.parameterisation
        self.scale, V = np.array([0.25 * link.width for link in hierarchy.links]), len(order)
        # The effect and the column of each free cell
        self.cells = [(i, k) for k, j in enumerate(order) for i in order[k:] if hierarchy.correlates[i, j]]
        sizes = [len(parameterisation.names), len(self.cells), len(hierarchy.slopes), len(hierarchy.outcome_names)]
        standard, cells, slopes, outcomes = np.split(trace.inputs(range(sum(sizes))), np.cumsum(sizes[:3]))
        link, root = parameterisation.spread(standard), zeros(V, V)
        for (effect, column), cell in zip(self.cells, cells, strict=True):
            root[effect, column] = cell * self.scale[effect]
        slopes = hierarchy.slope_matrix(slopes) * self.scale[:, None]
        population = Hyperparameters(link, root, slopes, hierarchy.outcomes_from_standard(link, outcomes, {}))
        self.program = Program.record(population.vector, sum(sizes))

    def of(self, population: Hyperparameters) -> Array:
        hierarchy, root = self.hierarchy, np.zeros(population.root.shape)
        root[self.order] = np.linalg.cholesky((population.root @ population.root.T)[np.ix_(self.order, self.order)])
        cells = [root[effect, column] / self.scale[effect] for effect, column in self.cells]
        slopes = hierarchy.slope_list(population.slopes / self.scale[:, None])
        standard = hierarchy.parameterisation.standardise(population.link)
        return np.concatenate([standard, cells, slopes, np.zeros(len(hierarchy.outcome_names))])

    def edges(self, x: Array, se: Array) -> Iterator[Edge]:
        """A column of the root at 0, the last first; a shared variance at 0; a shared correlation or root at 1."""
        parameterisation, first = self.hierarchy.parameterisation, len(self.hierarchy.parameterisation.names)
        for column in reversed(range(len(self.order))):
            indices = [first + k for k, cell in enumerate(self.cells) if cell[1] == column]
            if (np.abs(x[indices]) < 1.5 * se[indices]).all():
                yield Edge(indices, 0.0)
        for i, name in enumerate(parameterisation.names):
            link = parameterisation.link_of[name]
            if name in self.hierarchy.names:
                continue
            if isinstance(link, Variance) and x[i] * link.width < -1:
                yield Edge([i], VANISHED / link.width)
            if isinstance(link, Covariances | PartialAutocorrelations) and abs(x[i] * link.width) > 2:
                yield Edge([i], np.sign(x[i]) * SATURATED / link.width)
