"""From a dynamics' starts to the maxima of the likelihood. The search is deterministic."""

import itertools
from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from driftline.errors import FitError, SpecificationError
from driftline.mle.bfgs import Optimum, Point, maximise
from driftline.mle.objectives import Likelihood
from driftline.spec.filling import filled, named
from driftline.spec.links import PartialAutocorrelations
from driftline.system import Array

SAME_HEIGHT = 1e-4
FAR_OUT = 5.0  # a coordinate beyond which the likelihood may be ill conditioned
WELL_DETERMINED = 0.5  # a standard error in the parameterisation's coordinates, which are of order one
MOST_FRUITLESS = 120  # random starts in a row
MOST_WORK = 500_000  # those starts times the observed values: large data have few rival maxima, and slow runs of BFGS
MOST_GROUPS = 12  # that are given starts of their own


class Search:
    """A search for the highest maximum from several starts.

    ``optima`` are the distinct maxima met so far, highest first.
    """

    def __init__(self, likelihood: Likelihood) -> None:
        self.likelihood, self.parameterisation, self.model = likelihood, likelihood.parameterisation, likelihood.model
        self.optima: list[Optimum] = []
        self._curvatures: list[Array] = []
        regions = [region for region in self.model.dynamics.regions if region.kind in ("noise", "covariance")]
        self._variances = {
            cell for region in regions for cells in self.model.instances(region.cells) for cell in cells.flat
        }
        self._dynamic = self.model.dynamics.lag_cells

    def run(self, start: Mapping[str, float] | None = None, most: int | None = None) -> list[Optimum]:
        """From ``start`` alone, if there is one; otherwise from the first ``most`` starts, or all."""
        if start is not None:
            self._maximise_from([self.at(start)])
            return self.optima
        starts = enumerate(itertools.islice(self.starts(), most))
        self._maximise_from(x for number, x in starts if not self._needless(number, x))
        if most is None:
            self._try_neighbours()
            self._try_random_starts()
        return self.optima

    def _try_neighbours(self) -> None:
        for _ in range(4):
            best = self.optima[0].value
            self._maximise_from(self._neighbours())
            if self.optima[0].value < best + SAME_HEIGHT:
                break

    def _try_random_starts(self) -> None:
        """Until as many in a row have found nothing higher as the maxima met so far call for."""
        starts, before, fruitless = self._random_starts(), self.optima[0].value, 0
        while fruitless < self._patience():
            best = self.optima[0].value
            if (x := next(starts)) is not None:
                self._maximise_from([x])
            fruitless = 0 if self.optima[0].value > best + 100 * SAME_HEIGHT else fruitless + 1
        if self.optima[0].value > before + SAME_HEIGHT:
            self._try_neighbours()

    def _random_starts(self) -> Iterator[Array | None]:
        """Always the same ones, without end; None for one that is not admissible.

        Two in three are the dynamics'. The third is the best maximum with some of its coordinates drawn anew.
        """
        rng, centre = np.random.default_rng(0), dict(self.parameterisation.forward(self.parameterisation.centre)[0])
        for number in itertools.count():
            if number % 3 == 2:
                redrawn = ~self.likelihood.linear & (rng.random(len(self.parameterisation.names)) < 0.5)
                trials = (np.where(redrawn, 1.2 * rng.normal(size=len(redrawn)), self.optima[0].x) for _ in range(10))
                yield next((x for x in trials if np.isfinite(self.likelihood.value(x))), None)
                continue
            start = dict(centre)
            for group in self.model.groups:
                start |= named(self.model, self.model.dynamics.random_start(rng), [group])
            yield self._scaled(start)

    def other_origins(self) -> list[Array]:
        """Where else to start from for a like objective, such as REML, whose best maximum may be another one."""
        rivals = [optimum.x for optimum in self.optima[1:] if optimum.value > self.optima[0].value - 10]
        starts = itertools.islice(self._random_starts(), min(self._patience(), 10))
        return [*rivals, *(x for x in starts if x is not None)]

    def _patience(self) -> int:
        """None if the best maximum is well determined. More with richer dynamics, and with each rival."""
        if self.model.dynamics.starts_suffice or not self._doubtful(self.optima[0]):
            return 0
        rivals = sum(optimum.value > self.optima[0].value - 10 for optimum in self.optima[1:])
        return min((2 + 8 * len(self._dynamic) ** 2) * (1 + rivals), MOST_FRUITLESS, MOST_WORK // self.model.n_obs + 4)

    def _doubtful(self, optimum: Optimum) -> bool:
        """Whether a maximum lies on a ridge or near a boundary, as when two sources of variance can swap roles."""
        if not optimum.converged:
            return True
        se = np.sqrt(np.abs(np.diag(optimum.inverse_hessian)))
        for name, x, each, linear in zip(
            self.parameterisation.names, optimum.x, se, self.likelihood.linear, strict=True
        ):
            edge = self.parameterisation.link_of[name].edge(x)
            if not linear and (each > WELL_DETERMINED or (edge is not None and abs(edge - x) < 2 * each)):
                return True
        return False

    def starts(self) -> Iterator[Array]:
        """Admissible coordinates, the best guess first. There is at least one."""
        centre = dict(self.parameterisation.forward(self.parameterisation.centre)[0])
        guesses = (
            self._scaled(centre | named(self.model, start, self.model.groups)) for start in self.model.dynamics.starts()
        )
        found = False
        for x in guesses:
            if x is not None:
                found = True
                yield x
        if not found:
            rng = np.random.default_rng(0)
            for size in np.geomspace(0.3, 5, 300):
                x = np.where(self.likelihood.linear, 0, rng.normal(size=len(self.parameterisation.names)) * size)
                if np.isfinite(self.likelihood.value(x)):
                    found = True
                    yield x
                    break
        if not found:
            raise FitError(
                "No parameter values were found at which the likelihood is finite. Check that fixed values leave "
                'every covariance matrix valid and the dynamics stable (or else use initial="free"), '
                "and that each outcome has a source of variance. Or give start=."
            )

    def _coordinates(self, values: Mapping[str, float], factor: float = 1.0) -> Array:
        """With all variances times ``factor``. A value that no coordinates reach is put at their centre."""
        u = self.parameterisation.inverse(
            {name: values[name] * (factor if name in self._variances else 1) for name in self.parameterisation.names}
        )
        return self.parameterisation.standardise(np.where(np.isfinite(u), u, self.parameterisation.centre))

    def _scaled(self, values: Mapping[str, float]) -> Array | None:
        """At the best common factor c of the variances: the log-likelihood is a constant - n log(c) / 2 - q / 2c."""
        for factor in (1.0, 1e2, 1e4):
            x = self._coordinates(values, factor)
            if np.isfinite(height := self.likelihood.value(x)):
                doubled = self.likelihood.value(self._coordinates(values, 2 * factor))
                best = 4 * (doubled - height) / self.model.n_obs + 2 * np.log(2)
                other = self._coordinates(values, factor * max(best, 1e-4))
                return other if self.likelihood.value(other) > height else x
        return None

    def at(self, start: Mapping[str, float]) -> Array:
        """The coordinates of a user's start, with the best guess for what it leaves out."""
        table, values = self.model.table, dict(start)
        if not values.keys() >= set(self.parameterisation.names):
            values = dict(zip(table.names, self.likelihood.parameters(next(self.starts())), strict=True)) | values
        for link in self.parameterisation.links:  # on the unit circle, an MA polynomial has no coordinates of its own
            if isinstance(link, PartialAutocorrelations) and link.closed:
                values |= {name: values[name] * (1 - 1e-6) ** lag for lag, name in enumerate(link.names, 1)}
        u = self.parameterisation.inverse({name: values[name] for name in self.parameterisation.names})
        if outside := [
            name for name, each in zip(self.parameterisation.names, u, strict=True) if not np.isfinite(each)
        ]:
            raise SpecificationError(
                f"The start is not admissible at {', '.join(outside)}: variances must be positive, covariances valid, "
                "AR terms stationary and MA terms invertible."
            )
        if not np.isfinite(self.likelihood.value(x := self.parameterisation.standardise(u))):
            raise SpecificationError("The likelihood is not finite at the start. Are its dynamics stable?")
        return x

    def _needless(self, number: int, x: Array) -> bool:
        """Once the main starts agree, another is worth a run of BFGS only if it fits nearly as well."""
        settled = number >= self.model.dynamics.main_starts and len(self.optima) == 1
        return settled and self.likelihood.value(x) < self.optima[0].value - 50

    def _neighbours(self) -> Iterator[Array]:
        """Changes to the best maximum, made to one group at a time where groups have dynamics of their own."""
        model, dynamics = self.model, self.model.dynamics
        values = self.likelihood.parameters(self.optima[0].x)
        best = dict(zip(model.table.names, values, strict=True))
        kinds = {tuple(model.table.resolve(cell, group) for cell in self._dynamic): group for group in model.groups}
        for group in list(kinds.values())[:MOST_GROUPS]:
            blocks = filled(model, values, group)
            for start in itertools.chain(
                dynamics.neighbours(blocks), dynamics.dynamic_starts() if len(kinds) > 1 else []
            ):
                if (x := self._scaled(best | named(model, start, [group]))) is not None:
                    yield x

    def _maximise_from(self, starts: Iterable[Array]) -> None:
        for x in starts:
            optimum = maximise(self.likelihood, x, 1e-6, give_up=self._hopeless)
            is_best = not self.optima or optimum.value > self.optima[0].value
            if is_best and self.optima and not self.is_sound(optimum):
                continue
            same = [i for i, other in enumerate(self.optima) if self._coincide(optimum, other)]
            if (is_best or optimum.converged) and all(optimum.value > self.optima[i].value for i in same):
                kept = [other for i, other in enumerate(self.optima) if i not in same]
                self.optima = sorted([*kept, optimum], key=lambda each: -each.value)
                self._curvatures = [np.linalg.pinv(each.inverse_hessian, hermitian=True) for each in self.optima]

    def is_sound(self, optimum: Optimum) -> bool:
        """Where AR and MA roots cancel within 1e-10 of the unit circle, rounding can pass for a gain in likelihood."""
        if np.abs(optimum.x[~self.likelihood.linear]).max(initial=0) < FAR_OUT:
            return True
        return all(abs(self.likelihood.value(optimum.x * (1 + h)) - optimum.value) < 1e-3 for h in (-1e-6, 1e-6, 2e-6))

    def _coincide(self, a: Optimum, b: Optimum) -> bool:
        """Equally high maxima count as one, unless they are aliases: oscillations of different speeds."""
        if abs(a.value - b.value) > SAME_HEIGHT:
            return False
        speeds = [self.model.frequency(self.likelihood.parameters(each.x)) for each in (a, b)]
        return abs(speeds[0] - speeds[1]) * self.model.dynamics.scales.gap < 0.1

    def _hopeless(self, point: Point, expected: float, iteration: int) -> bool:
        """Whether a run of BFGS is slowing down far below the best maximum, or is about to reach a known one."""
        if not self.optima or iteration < 3:
            return False
        if iteration > 5 and point.value + 100 * expected < self.optima[0].value - 10:
            return True
        for optimum, curvature in zip(self.optima, self._curvatures, strict=True):
            drop = optimum.value - point.value
            if 0 < drop < 0.3 and (away := point.x - optimum.x) @ curvature @ away < 4 * drop:
                return True
        return False
