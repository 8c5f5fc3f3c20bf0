"""From a family's starts to the maxima of the likelihood. The search is deterministic."""

import itertools
from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from driftline.errors import FitError, SpecificationError
from driftline.mle.bfgs import Peak, Point, climb
from driftline.mle.objectives import Likelihood
from driftline.spec.filling import filled, named
from driftline.spec.links import PartialAutocorrelations
from driftline.system import Array

SAME_HEIGHT = 1e-4
FAR_OUT = 5.0  # a coordinate beyond which the likelihood may be ill conditioned
WELL_DETERMINED = 0.5  # a standard error in the chart's coordinates, which are of order one
MOST_FRUITLESS = 120  # random starts in a row
MOST_WORK = 500_000  # those starts times the observed values: large data have few rival maxima, and slow climbs
MOST_GROUPS = 12  # that are given starts of their own


class Search:
    """``peaks`` are the distinct maxima met so far, highest first."""

    def __init__(self, likelihood: Likelihood) -> None:
        self.likelihood, self.chart, self.model = likelihood, likelihood.chart, likelihood.model
        self.peaks: list[Peak] = []
        self._curvatures: list[Array] = []
        regions = [region for region in self.model.family.regions if region.kind in ("noise", "covariance")]
        self._variances = {
            cell for region in regions for cells in self.model.instances(region.cells) for cell in cells.flat
        }
        blocks = self.model.family.blocks
        self._dynamic = [cell for name in ("ar", "ma", "drift") if name in blocks for cell in blocks[name].names]

    def run(self, start: Mapping[str, float] | None = None, most: int | None = None) -> list[Peak]:
        """From ``start`` alone, if there is one; otherwise from the first ``most`` starts, or all."""
        if start is not None:
            self._climb_from([self.at(start)])
            return self.peaks
        starts = enumerate(itertools.islice(self.starts(), most))
        self._climb_from(x for number, x in starts if not self._needless(number, x))
        if most is None:
            self._try_neighbours()
            self._try_random_starts()
        return self.peaks

    def _try_neighbours(self) -> None:
        for _ in range(4):
            best = self.peaks[0].value
            self._climb_from(self._neighbours())
            if self.peaks[0].value < best + SAME_HEIGHT:
                break

    def _try_random_starts(self) -> None:
        """Until as many in a row have found nothing higher as the maxima met so far call for."""
        starts, before, fruitless = self._random_starts(), self.peaks[0].value, 0
        while fruitless < self._patience():
            best = self.peaks[0].value
            if (x := next(starts)) is not None:
                self._climb_from([x])
            fruitless = 0 if self.peaks[0].value > best + 100 * SAME_HEIGHT else fruitless + 1
        if self.peaks[0].value > before + SAME_HEIGHT:
            self._try_neighbours()

    def _random_starts(self) -> Iterator[Array | None]:
        """Always the same ones, without end; None for one that is not admissible.

        Two in three are the family's. The third is the best maximum with some of its coordinates drawn anew.
        """
        rng, centre = np.random.default_rng(0), dict(self.chart.forward(self.chart.centre)[0])
        for number in itertools.count():
            if number % 3 == 2:
                redrawn = ~self.likelihood.linear & (rng.random(len(self.chart.names)) < 0.5)
                trials = (np.where(redrawn, 1.2 * rng.normal(size=len(redrawn)), self.peaks[0].x) for _ in range(10))
                yield next((x for x in trials if np.isfinite(self.likelihood.value(x))), None)
                continue
            start = dict(centre)
            for group in self.model.groups:
                start |= named(self.model, self.model.family.random_start(rng), [group])
            yield self._scaled(start)

    def other_origins(self) -> list[Array]:
        """Where else to climb from for a like objective, such as REML, whose best maximum may be another one."""
        rivals = [peak.x for peak in self.peaks[1:] if peak.value > self.peaks[0].value - 10]
        starts = itertools.islice(self._random_starts(), min(self._patience(), 10))
        return [*rivals, *(x for x in starts if x is not None)]

    def _patience(self) -> int:
        """None if the best maximum is well determined. More with richer dynamics, and with each rival."""
        if self.model.family.starts_suffice or not self._doubtful(self.peaks[0]):
            return 0
        rivals = sum(peak.value > self.peaks[0].value - 10 for peak in self.peaks[1:])
        return min((2 + 8 * len(self._dynamic) ** 2) * (1 + rivals), MOST_FRUITLESS, MOST_WORK // self.model.n_obs + 4)

    def _doubtful(self, peak: Peak) -> bool:
        """Whether a maximum lies on a ridge or near a boundary, as when two sources of variance can swap roles."""
        if not peak.converged:
            return True
        se = np.sqrt(np.abs(np.diag(peak.spread)))
        for name, x, each, linear in zip(self.chart.names, peak.x, se, self.likelihood.linear, strict=True):
            edge = self.chart.link_of[name].edge(x)
            if not linear and (each > WELL_DETERMINED or (edge is not None and abs(edge - x) < 2 * each)):
                return True
        return False

    def starts(self) -> Iterator[Array]:
        """Admissible coordinates, the best guess first. There is at least one."""
        centre = dict(self.chart.forward(self.chart.centre)[0])
        guesses = (
            self._scaled(centre | named(self.model, start, self.model.groups)) for start in self.model.family.starts()
        )
        found = False
        for x in (x for x in guesses if x is not None):
            found = True
            yield x
        rng = np.random.default_rng(0)
        for x in (rng.normal(size=len(self.chart.names)) * size for size in np.geomspace(0.3, 5, 0 if found else 300)):
            if np.isfinite(self.likelihood.value(x := np.where(self.likelihood.linear, 0, x))):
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
        """With all variances times ``factor``. A value that the chart does not reach is put at its centre."""
        u = self.chart.inverse(
            {name: values[name] * (factor if name in self._variances else 1) for name in self.chart.names}
        )
        return self.chart.standardise(np.where(np.isfinite(u), u, self.chart.centre))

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
        if not values.keys() >= set(self.chart.names):
            values = dict(zip(table.names, self.likelihood.parameters(next(self.starts())), strict=True)) | values
        for link in self.chart.links:  # on the unit circle, an MA polynomial has no coordinates of its own
            if isinstance(link, PartialAutocorrelations) and link.closed:
                values |= {name: values[name] * (1 - 1e-6) ** lag for lag, name in enumerate(link.names, 1)}
        u = self.chart.inverse({name: values[name] for name in self.chart.names})
        if outside := [name for name, each in zip(self.chart.names, u, strict=True) if not np.isfinite(each)]:
            raise SpecificationError(
                f"The start is not admissible at {', '.join(outside)}: variances must be positive, covariances valid, "
                "AR terms stationary and MA terms invertible."
            )
        if not np.isfinite(self.likelihood.value(x := self.chart.standardise(u))):
            raise SpecificationError("The likelihood is not finite at the start. Are its dynamics stable?")
        return x

    def _needless(self, number: int, x: Array) -> bool:
        """Once the main starts agree, another is worth a climb only if it fits nearly as well."""
        settled = number >= self.model.family.main_starts and len(self.peaks) == 1
        return settled and self.likelihood.value(x) < self.peaks[0].value - 50

    def _neighbours(self) -> Iterator[Array]:
        """Changes to the best maximum, made to one group at a time where groups have dynamics of their own."""
        model, family = self.model, self.model.family
        values = self.likelihood.parameters(self.peaks[0].x)
        best = dict(zip(model.table.names, values, strict=True))
        kinds = {tuple(model.table.resolve(cell, group) for cell in self._dynamic): group for group in model.groups}
        for group in list(kinds.values())[:MOST_GROUPS]:
            blocks = filled(model, values, group)
            for start in itertools.chain(family.neighbours(blocks), family.dynamic_starts() if len(kinds) > 1 else []):
                if (x := self._scaled(best | named(model, start, [group]))) is not None:
                    yield x

    def _climb_from(self, starts: Iterable[Array]) -> None:
        for x in starts:
            peak = climb(self.likelihood, x, 1e-6, give_up=self._hopeless)
            is_best = not self.peaks or peak.value > self.peaks[0].value
            if is_best and self.peaks and not self.is_sound(peak):
                continue
            same = [i for i, other in enumerate(self.peaks) if self._coincide(peak, other)]
            if (is_best or peak.converged) and all(peak.value > self.peaks[i].value for i in same):
                kept = [other for i, other in enumerate(self.peaks) if i not in same]
                self.peaks = sorted([*kept, peak], key=lambda each: -each.value)
                self._curvatures = [np.linalg.pinv(each.spread, hermitian=True) for each in self.peaks]

    def is_sound(self, peak: Peak) -> bool:
        """Where AR and MA roots cancel within 1e-10 of the unit circle, rounding can pass for a gain in likelihood."""
        if np.abs(peak.x[~self.likelihood.linear]).max(initial=0) < FAR_OUT:
            return True
        return all(abs(self.likelihood.value(peak.x * (1 + h)) - peak.value) < 1e-3 for h in (-1e-6, 1e-6, 2e-6))

    def _coincide(self, a: Peak, b: Peak) -> bool:
        """Equally high maxima count as one, unless they are aliases: oscillations of different speeds."""
        if abs(a.value - b.value) > SAME_HEIGHT:
            return False
        speeds = [self.model.frequency(self.likelihood.parameters(each.x)) for each in (a, b)]
        return abs(speeds[0] - speeds[1]) * self.model.family.scales.gap < 0.1

    def _hopeless(self, point: Point, expected: float, iteration: int) -> bool:
        """Whether a climb is slowing down far below the best maximum, or is about to reach a known one."""
        if not self.peaks or iteration < 3:
            return False
        if iteration > 5 and point.value + 100 * expected < self.peaks[0].value - 10:
            return True
        for peak, curvature in zip(self.peaks, self._curvatures, strict=True):
            drop = peak.value - point.value
            if 0 < drop < 0.3 and (away := point.x - peak.x) @ curvature @ away < 4 * drop:
                return True
        return False
