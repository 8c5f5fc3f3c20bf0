"""Coordinates for a model's free parameters: unconstrained, and of order one whatever the units of the data."""

from collections import Counter
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from scipy import linalg

from driftline.spec import links
from driftline.spec.blocks import Region
from driftline.spec.links import Link, Values
from driftline.spec.polynomials import stabilised_ar, stabilised_drift
from driftline.system import Array

if TYPE_CHECKING:
    from driftline.spec.specification import Specification

# "ml" reaches every admissible value, edges included; "flat" all but the edges, with a known Jacobian;
# "prior" only those that the default prior allows, under which its standard coordinates are standard normal.
type Purpose = Literal["ml", "flat", "prior"]
WIDE = 2.5  # the prior SD of an effect, in typical sizes


class Parameterisation:
    """Standard coordinates x give link coordinates u = centre + spread x, and those the parameters.

    ``given`` parameters get no coordinate. A polynomial of which only a part is ``varying`` is not
    transformed as a whole, so that the rest of it stays the same for all subjects.
    """

    def __init__(
        self, model: "Specification", purpose: Purpose, given: Collection[str] = (), varying: Collection[str] = ()
    ) -> None:
        self.model, self.purpose, self.varying = model, purpose, set(varying)
        self.links: list[Link] = []
        self.guards: list[tuple[Array, Callable[[Array], Array]]] = []
        self._open = set(model.table.free) - set(given)
        instances = [(region, cells) for region in model.dynamics.regions for cells in model.instances(region.cells)]
        uses = Counter(cell for _, cells in instances for cell in set(cells.flat))
        self._shared = {cell for cell, count in uses.items() if count > 1}
        links_of = {
            "real": self._real,
            "beta": self._real,
            "slope": self._slope,
            "positive": self._positive,
            "noise": self._covariance,
            "covariance": self._covariance,
            "ar": self._lags,
            "ma": self._lags,
            "drift": self._drift,
            "continuous_ma": self._continuous_ma,
            "ordered": self._ordered,
        }
        for region, cells in instances:
            for link in links_of[region.kind](region, cells):
                self._open -= set(link.names)
                self.links.append(link)
        self.names = [name for link in self.links for name in link.names]
        self.link_of = {name: link for link in self.links for name in link.names}

        self.pinned = np.array([i for i, name in enumerate(self.names) if name in model.table.pinned], int)
        self.beta = np.setdiff1d([i for i, name in enumerate(self.names) if self._is_beta(name)], self.pinned).astype(
            int
        )
        centre, self._beta_spread = self._beta_coordinates()
        for i, mean, row in zip(self.beta, centre, self._beta_spread, strict=True):
            link = self.link_of[self.names[i]]
            link.centre, link.width = mean, np.linalg.norm(row)
        self.centre = np.array([self.link_of[name].centre for name in self.names])
        self.width = np.array([self.link_of[name].width if purpose == "prior" else 1.0 for name in self.names])

    def _is_beta(self, name: str) -> bool:
        return self.model.table.parameters[name].block == "beta"

    def _beta_coordinates(self) -> tuple[Array, Array]:
        """A unit step in any coordinate moves the mean by one SD, and in a direction of its own (by QR)."""
        names = [self.names[i] for i in self.beta]
        if not names:
            return np.zeros(0), np.zeros((0, 0))
        scale, prior = np.array([self.link_of[name].unit for name in names]), self.purpose == "prior"
        R, target = self.model.regression.triangular(names, towards_level=prior)
        spread = linalg.solve_triangular(R, np.eye(len(R))) / scale[:, None]
        return spread @ target, spread * (WIDE if prior else 1.0)

    def spread(self, x: Array) -> Array:
        u = x * self.width
        u[self.beta], u[self.pinned] = self._beta_spread @ x[self.beta], 0.0
        return u + self.centre

    def standardise(self, u: Array) -> Array:
        x = (u - self.centre) / self.width
        x[self.beta] = np.linalg.solve(self._beta_spread, (u - self.centre)[self.beta])
        return x

    def forward(
        self, u: Sequence[Any] | Array, given: Mapping[str, Any] | None = None, guard: bool = True
    ) -> tuple[Values, Any]:
        """The value of every master parameter, and the log of the Jacobian."""
        values, jacobian, at = Values({**self.model.table.fixed, **(given or {})}), 0.0, 0
        for link in self.links:
            jacobian = jacobian + link.forward(list(u[at : (at := at + len(link.names))]), values)
        for cells, stabilised in self.guards if guard else []:
            stable = stabilised(np.vectorize(values.of, otypes=[object])(cells))
            values.update(
                (cell, value) for cell, value in zip(cells.flat, stable.flat, strict=True) if cell in self.link_of
            )
        return values, jacobian

    def inverse(self, values: Mapping[str, Any]) -> Array:
        """Link coordinates; NaN for values that the parameterisation does not reach."""
        known = Values({**self.model.table.fixed, **values})
        with np.errstate(all="ignore"):
            return np.array([u for link in self.links for u in link.inverse(known)])

    # Each kind of region, to its links. These are generators, so that each sees what the last one has taken.

    def _owns(self, cells: Array) -> bool:
        return len(set(cells.flat)) == cells.size and self._open.issuperset(cells.flat)

    def _stable(self, region: Region) -> bool:
        return region.stable and not (self.model.conditional and region.kind == "ar")

    def _whole_polynomial(self, cells: Array) -> bool:
        return cells.shape[1] == 1 and self._owns(cells) and len({cell in self.varying for cell in cells.flat}) == 1

    def _each(self, cells: Array, link: Callable[[list[str], tuple[int, ...]], Link]) -> Iterator[Link]:
        return (link([str(cells[index])], index) for index in np.ndindex(cells.shape) if cells[index] in self._open)

    def _real(self, region: Region, cells: Array) -> Iterator[Link]:
        return self._each(cells, lambda name, at: links.Linear(name, region.scale[at], width=WIDE))

    def _slope(self, region: Region, cells: Array) -> Iterator[Link]:
        return self._each(cells, lambda name, at: links.Linear(name, region.scale[at]))

    def _positive(self, region: Region, cells: Array) -> Iterator[Link]:
        return self._each(cells, lambda name, at: links.Exponential(name, region.scale[at]))

    def _ordered(self, region: Region, cells: Array) -> Iterator[Link]:
        """If any is not its own to set, they are plain numbers, and out of order they have no likelihood."""
        rough, is_whole = region.scale, self._owns(cells)
        for k in range(len(cells)):
            if is_whole and k:
                yield links.Increment([cells[k]], cells[k - 1], rough[k] - rough[k - 1])
            elif cells[k] in self._open:
                yield links.Linear([cells[k]], 1.0, centre=rough[k], width=2 * WIDE)

    def _covariance(self, region: Region, cells: Array) -> Iterator[Link]:
        closed, variances = self.purpose == "ml", np.diag(cells)
        vanishes, width = (closed, 1.25) if region.kind == "covariance" else (False, 1.5)
        yield from self._each(variances, lambda name, at: links.Variance(name, region.scale[at], vanishes, width))
        below = cells[np.tril_indices(len(cells), -1)]
        if below.size and self._owns(below):
            yield links.Covariances(list(below), closed, list(variances))
        yield from self._each(
            np.tril(cells, -1), lambda name, at: links.Covariances(name, closed, list(variances[list(at)]))
        )

    def _lags(self, region: Region, cells: Array) -> Iterator[Link]:
        sign, k = 1.0 if region.kind == "ar" else -1.0, cells.shape[1]
        if self._stable(region) and self._whole_polynomial(cells):
            yield links.PartialAutocorrelations(list(cells.flat), self.purpose == "ml" and sign < 0, sign)
            return
        if self._stable(region) and self._can_guard(cells, zeros_stay=np.ones(cells.shape, bool)):
            margin = self.model.slowest_rate
            self.guards.append((cells, lambda phi: stabilised_ar(phi * sign, region.scale, margin) * sign))
        yield from self._each(cells, lambda name, at: links.Linear(name, region.scale[at], width=0.5 if k > 1 else 1.0))

    def _drift(self, region: Region, cells: Array) -> Iterator[Link]:
        (p, k, _), scales, prior = cells.shape, self.model.dynamics.scales, self.purpose == "prior"
        if (region.stable or prior) and self._whole_polynomial(cells) and (p > 1 or not prior):
            yield links.Routh(list(cells.flat)[::-1], scales.rate, -1.0)
            return
        stays = np.logical_and.accumulate((cells == 0)[::-1])[::-1] & ~np.eye(k, dtype=bool)
        if region.stable and p * k > 1 and self._can_guard(cells, zeros_stay=stays):
            margin = self.model.slowest_rate
            self.guards.append((cells, lambda F: stabilised_drift(F, region.scale, margin)))

        def link(name: list[str], at: tuple[int, ...]) -> Link:
            typical = region.scale[at] * (scales.rate * scales.gap) ** (p - at[0])
            if not prior:
                return links.Sinh(name, typical)
            return links.Exponential(name, -typical) if at[1] == at[2] else links.Linear(name, region.scale[at])

        yield from self._each(cells, link)

    def _continuous_ma(self, region: Region, cells: Array) -> Iterator[Link]:
        if self._whole_polynomial(cells):
            yield links.Routh(list(cells.flat), region.scale[0, 0, 0], 1.0, self.purpose == "ml")
        yield from self._each(
            cells,
            lambda name, at: (links.Exponential if self.purpose == "prior" and at[1] == at[2] else links.Linear)(
                name, region.scale[at]
            ),
        )

    def _can_guard(self, cells: Array, zeros_stay: Array) -> bool:
        """A guard moves every cell, so none may be tied, given, or fixed (but for zeros that it leaves alone)."""
        moved = cells[~((cells == 0) & zeros_stay)]
        return self.purpose == "prior" and self._owns(moved) and not self._shared.intersection(moved.flat)
