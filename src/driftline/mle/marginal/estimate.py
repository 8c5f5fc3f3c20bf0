"""A fitted population, and what it says of each subject."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from driftline import quadrature
from driftline.mle.marginal.integral import Integral
from driftline.mle.marginal.quadratics import settled
from driftline.mle.marginal.subjects import SubjectLikelihood
from driftline.mle.uncertainty import Uncertainty, carried
from driftline.spec.hierarchy import Hyperparameters
from driftline.spec.population import Population
from driftline.system import Array

DRAWS = 400  # of each subject's values
MOST_POINTS, MOST_CELLS = 2048, 10_000_000  # that they are drawn from: for one subject, and for all


@dataclass(frozen=True, eq=False)
class MarginalEstimate:
    """``uncertainty`` is that of ``values.vector``."""

    population: Population
    values: Hyperparameters
    uncertainty: Uncertainty

    def _rows(self, function: Callable[[Hyperparameters], Array]) -> tuple[Array, Uncertainty]:
        from_vector = self.population.hierarchy.from_vector
        return carried(lambda vector: function(from_vector(vector)), self.values.vector, self.uncertainty)

    @cached_property
    def rows(self) -> tuple[Array, Uncertainty]:
        """See `Population.rows`."""
        return self._rows(self.population.rows)

    @cached_property
    def link_rows(self) -> tuple[Array, Uncertainty]:
        return self._rows(self.population.link_rows)

    @cached_property
    def _integral(self) -> Integral:
        likelihood = SubjectLikelihood(self.population.hierarchy)
        S, V = likelihood.position.shape
        points = int(np.clip(1 << (MOST_CELLS // (S * V)).bit_length() >> 1, 128, MOST_POINTS))
        rule = quadrature.quasi_random(S, V, points, np.random.default_rng(0))
        return Integral(likelihood, settled(likelihood, self.values), rule)

    @cached_property
    def weights(self) -> Array:
        """(subjects, points): each subject's distribution over its points, given its data and these estimates."""
        with np.errstate(all="ignore"):
            return special.softmax(self._integral.log_terms(self.values), axis=1)

    def _values(self, population: Hyperparameters, z: Array) -> Iterator[Array]:
        """(names, subjects) at each of the points z (subjects, points, effects)."""
        points = self._integral.points(population, z)[0]
        offsets = points.swapaxes(0, 1) - self._integral.likelihood.base(population.link)
        return (self.population.values(population.link, each) for each in offsets)

    def at_all_points(self) -> Array:
        """(points, subjects, labels): the varying parameters, in their own units, that go with `weights`."""
        model, labels = self.population.hierarchy.model, self.population.hierarchy.labels
        places = model.own_values({name: i for i, name in enumerate(model.table.names)})
        own = np.array([places[label] for label in labels]).T[model.group_of], np.arange(len(model.group_of))[:, None]
        return np.array([values[own] for values in self._values(self.values, self._integral.rule.z)])

    @cached_property
    def _resampled(self) -> Array:
        """(subjects, draws, effects): points of equal weight, by systematic resampling, in a random order."""
        rng, marks = np.random.default_rng(1), (np.arange(DRAWS) + 0.5) / DRAWS
        chosen = []
        for z, weights in zip(self._integral.rule.z, self.weights, strict=True):
            order = np.argsort(z[:, 0])
            chosen.append(z[rng.permutation(order[np.searchsorted(np.cumsum(weights[order]), marks)])])
        return np.array(chosen)

    @cached_property
    def draws(self) -> Array:
        """(draws, names, subjects): the subjects' values, with the estimates taken as known."""
        return np.array(list(self._values(self.values, self._resampled)))

    @cached_property
    def uncertain_draws(self) -> Array:
        """The same, each from another population that is drawn from the estimates' sampling distribution.

        The covariance is what is taken to be normal, and not its root, whose error has no bound near an SD of 0.
        """
        from_vector, root, draws = self.population.hierarchy.from_vector, self.values.root, list[Array]()
        half = np.random.default_rng(2).standard_normal((DRAWS // 2, self.uncertainty.root.shape[1]))
        left, _, right = np.linalg.svd(root)
        for draw, shift in enumerate(np.vstack([half, -half]) @ self.uncertainty.root.T):
            change = from_vector(shift).root @ root.T
            variances, axes = np.linalg.eigh(root @ root.T + change + change.T)
            nearest = (
                axes * np.sqrt(variances.clip(0)) @ axes.T @ left @ right
            )  # the root that is most like the estimate's
            population = from_vector(self.values.vector + shift)._replace(root=nearest)
            draws.extend(self._values(population, self._resampled[:, draw : draw + 1]))
        return np.array(draws)
