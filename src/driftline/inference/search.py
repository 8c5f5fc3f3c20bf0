"""From a family's starts to the maxima of the likelihood. The search is deterministic."""

import itertools
from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from driftline.errors import FitError, SpecificationError
from driftline.inference.climbing import Peak, Point, climb
from driftline.inference.objectives import Likelihood
from driftline.spec.filling import filled, named
from driftline.spec.links import PartialAutocorrelations
from driftline.system import Array

SAME_HEIGHT = 1e-4
FAR_OUT = 5.0  # a coordinate beyond which the likelihood may be ill conditioned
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

    def run(self, start: Mapping[str, float] | None = None, most: int | None = None) -> list[Peak]:
        """From ``start`` alone, if there is one; otherwise from the first ``most`` starts, or all."""
        if start is not None:
            self._climb_from([self.at(start)])
            return self.peaks
        starts = enumerate(itertools.islice(self.starts(), most))
        self._climb_from(x for number, x in starts if not self._needless(number, x))
        for _ in range(4 if most is None else 0):
            best = self.peaks[0].value
            self._climb_from(self._neighbours())
            if self.peaks[0].value < best + SAME_HEIGHT:
                break
        return self.peaks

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
        dynamics = [
            cell for name in ("ar", "ma", "drift") if name in family.blocks for cell in family.blocks[name].names
        ]
        kinds = {tuple(model.table.resolve(cell, group) for cell in dynamics): group for group in model.groups}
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
