"""Where the smaller model of a likelihood-ratio test lies in the larger, and what that does to the p-value."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy import special

from driftline.dynamics.arma import ArmaDynamics
from driftline.dynamics.carma import CarmaDynamics
from driftline.errors import listed
from driftline.implied.flow import Flow

if TYPE_CHECKING:
    from driftline.results import Fit


AR, MA = "autoregressive", "moving average"
TWINS = {"error": "noise", "noise": "error", "random": "trait", "trait": "random"}  # can describe the same variance


class Cell(NamedTuple):
    """A cell of a block, in one group. ``name`` is that of its parameter, and empty for a number."""

    block: str
    place: tuple[int, ...]
    name: str
    free: bool
    value: float
    side: str  # AR or MA for a block of the dynamics, and otherwise empty

    @property
    def is_present(self) -> bool:
        return self.free or self.value != 0

    @property
    def is_variance(self) -> bool:
        return self.block in (*TWINS, "initial_cov", "day") and self.place[0] == self.place[1]


type Cells = dict[str, Cell]


def on_nesting(null: Fit, full: Fit, statistic: float, df: int) -> Iterator[str]:
    """The notes of a test. Parameters are matched by their places in the blocks, in the groups of each subject."""
    pairs = [(_cells(null, i), _cells(full, j)) for i, j in _group_pairs(null, full)]
    yield from _on_restrictions(null, full, pairs)
    yield from _on_population(null, full)
    yield from _on_variances(pairs, _new_sds(null, full), statistic, df)
    yield from _on_orders(null, full, pairs)
    yield from _on_roots(null, pairs)


def _group_pairs(null: Fit, full: Fit) -> list[tuple[int, int]]:
    small, large = null.model, full.model
    if small.data.subjects.equals(large.data.subjects):
        if len(small.group_at) == len(large.group_at):
            return sorted(set(zip(small.group_at.tolist(), large.group_at.tolist(), strict=True)))
        return sorted(set(zip(small.group_of.tolist(), large.group_of.tolist(), strict=True)))
    return [(i, j) for i in range(len(small.groups)) for j in range(len(large.groups))]


def _cells(fit: Fit, group: int) -> Cells:
    """By block and all indices, which do not depend on the shape of the model."""
    table, levels, cells = fit.model.table, fit.model.groups[group], {}
    values = dict(zip(table.names, fit.values, strict=True))
    sides = {fit.model.dynamics.ar_block: AR, fit.model.dynamics.ma_block: MA}
    for block in fit.model.dynamics.blocks.values():
        side = sides.get(block.name, "")
        for place, cell in np.ndenumerate(block.cells):
            labels = [str(axis.labels[i]) for axis, i in zip(block.axes, place, strict=True)]
            key = f"{block.name}[{','.join(sorted(labels) if block.name in TWINS else labels)}]"
            if isinstance(cell, str):
                name = table.resolve(cell, levels)
                cells[key] = Cell(block.name, place, name, name not in table.fixed, values[name], side)
            else:
                cells[key] = Cell(block.name, place, "", False, cell, side)
    return cells


def _is_free(cells: Cells, key: str) -> bool:
    return key in cells and cells[key].free


def _is_present(cells: Cells, key: str) -> bool:
    return key in cells and cells[key].is_present


def _freed(small: Cells, large: Cells, side: str) -> bool:
    return any(cell.free and cell.side == side and not _is_free(small, key) for key, cell in large.items())


def _on_restrictions(null: Fit, full: Fit, pairs: list[tuple[Cells, Cells]]) -> Iterator[str]:
    """What the larger model restricts and the smaller does not."""
    white = not null.model.dynamics.states and bool(full.model.dynamics.states)  # its errors may be the other's process
    hosted = ["error"] if white else []
    if set(_varying_cells(null)) <= set(_varying_cells(full)) and full.subjects_differ:
        hosted.append("random")
    extra, moved, stands_for = [], [], dict[str, set[str]]()
    for small, large in pairs:
        for key, cell in small.items():
            if _is_free(large, key):
                if cell.free:
                    stands_for.setdefault(large[key].name, set()).add(cell.name)
            elif cell.free:
                if cell.block not in hosted:
                    extra.append(cell.name)
            elif cell.name and not np.isclose(cell.value, large[key].value if key in large else 0.0, atol=0):
                moved.append(cell.name)
    doubt = "The test holds only for nested models, and the larger {}. Check that they are."
    if extra:
        yield doubt.format(f"has no free {listed(list(dict.fromkeys(extra)))}")
    if moved:
        yield doubt.format(f"does not allow the value at which the smaller fixes {listed(list(dict.fromkeys(moved)))}")
    if split := [name for name, own in stands_for.items() if len(own) > 1]:
        yield doubt.format(f"has one {listed(split)} where the smaller has several")


def _new_variances(small: Cells, large: Cells) -> tuple[list[Cell], bool]:
    """The larger model's variances that are 0 in the smaller; and whether its random effects are singular there.

    A variance that only the smaller model has must be somewhere in the larger, whose new variances then stand for
    it and are not 0. So it is with compound symmetry, whose error goes into an unstructured covariance.
    """
    new = [cell for key, cell in large.items() if cell.is_variance and cell.free and not _is_present(small, key)]
    if not any(cell.block == "initial_cov" for cell in small.values()):  # a stationary start has a variance too
        new = [cell for cell in new if cell.block != "initial_cov"]
    lost = {
        cell.block
        for key, cell in small.items()
        if cell.is_variance and cell.is_present and not _is_present(large, key)
    }
    hosts = set()
    for block in lost.intersection(TWINS):
        candidates = [block, TWINS[block]]
        if block != "error" or not _freed(small, large, MA):  # MA terms can take the place of measurement error
            candidates.append("random")
        hosts.update([host for host in candidates if any(cell.block == host for cell in new)][:1])

    def effects(cells: Cells) -> int:
        return sum(
            cell.block in ("random", "trait") and cell.is_variance and cell.is_present for cell in cells.values()
        )

    between = {"random", "trait"}
    singular = bool(hosts & between) and lost <= between and effects(large) > effects(small)
    return [cell for cell in new if cell.block not in hosts], singular


def _population_rows(fit: Fit) -> list[str]:
    return fit.population.further_rows if fit.subjects_differ else []


def _varying_cells(fit: Fit) -> list[str]:
    """Those in which subjects differ: by varying, or, for the mean, by random."""
    model = fit.model
    cells = list(fit.population.hierarchy.effects) if fit.subjects_differ else []
    return cells + list(
        model.table.blocks["beta"].cells[:, np.isin(model.data.mean.terms, model.data.random.terms)].flat
    )


def _on_population(null: Fit, full: Fit) -> Iterator[str]:
    """What the smaller model's population has, and the larger's lacks."""
    if not null.subjects_differ:
        return
    lost = [f"sd({cell})" for cell in null.population.hierarchy.effects if cell not in _varying_cells(full)]
    if full.subjects_differ and null.model.table.names == full.model.table.names:
        lost = [row for row in _population_rows(null) if row not in _population_rows(full)]
    if lost:
        yield f"The test holds only for nested models, and the larger has no {listed(lost)}. Check that they are."


def _new_sds(null: Fit, full: Fit) -> list[str]:
    effects = full.population.hierarchy.effects if full.subjects_differ else []
    return [f"sd({cell})" for cell in effects if cell not in _varying_cells(null)]


def _on_variances(pairs: list[tuple[Cells, Cells]], sds: list[str], statistic: float, df: int) -> Iterator[str]:
    vanishing, singular, no_process = dict.fromkeys(sds), False, False
    for small, large in pairs:
        new, fewer_effects = _new_variances(small, large)
        vanishing |= dict.fromkeys(cell.name for cell in new)
        singular = singular or fewer_effects
        silent = {cell.place[0] for cell in new if cell.block == "noise"}
        lagged = [cell for cell in large.values() if cell.side and cell.free]
        moving = any(cell.block in ("initial_mean", "initial_cov", "input") for cell in small.values())
        no_process = no_process or (not moving and any(cell.place[-1] in silent for cell in lagged))
    if singular:
        yield (
            "The smaller model has fewer random effects, so in the larger their covariance matrix is tested at a "
            "singular one. That is a boundary, and the p-value is too large."
        )
    if not vanishing:
        return
    note = f"{listed(list(vanishing))} {'is' if len(vanishing) == 1 else 'are'} tested at 0, the boundary of a variance"
    if no_process:
        yield f"{note}. A process without noise has no dynamics to estimate, so the statistic is not chi-square."
    elif len(vanishing) == 1 and not singular:
        mixed = (special.chdtrc(df, statistic) + (special.chdtrc(df - 1, statistic) if df > 1 else 0.0)) / 2
        yield (
            f"{note}, so the p-value is too large. "
            f"An equal mixture of {df - 1} and {df} df gives p = {mixed if statistic > 1e-6 else 1:.4g}."
        )
    else:
        yield f"{note}, so the p-value is too large."


def _lags(cells: Cells, side: str, process: int, only_free: bool = False) -> set[int]:
    """Those at which a process depends on its own past, or on that of its shocks."""
    own = [cell for cell in cells.values() if cell.side == side and cell.place[1:] == (process, process)]
    return {cell.place[0] + 1 for cell in own if (cell.free if only_free else cell.is_present)}


def _has_common_factor(small: Cells, large: Cells, process: int) -> bool:
    """Whether both of the smaller model's polynomials, times any 1 + c B^d, are within the larger."""
    used = [_lags(small, side, process) | {0} for side in (AR, MA)]
    free = [_lags(large, side, process, only_free=True) for side in (AR, MA)]
    return any(
        all({lag + d for lag in lags} <= room for lags, room in zip(used, free, strict=True)) for d in free[0] & free[1]
    )


def _on_orders(null: Fit, full: Fit, pairs: list[tuple[Cells, Cells]]) -> Iterator[str]:
    lower, higher = null.model.dynamics, full.model.dynamics
    processes = range(len(higher.processes))
    if isinstance(higher, ArmaDynamics) and (isinstance(lower, ArmaDynamics) or not lower.states):
        if any(_has_common_factor(small, large, i) for small, large in pairs for i in processes):
            yield (
                "Both the AR and the MA order grow. Under the smaller model the new factors cancel whatever their "
                "value, so the statistic is not chi-square, and the p-value tends to be too small."
            )
    elif isinstance(higher, CarmaDynamics):
        comparable = isinstance(lower, CarmaDynamics) or (lower.p, lower.q) == (0, 0)
        if comparable and lower.p < higher.p and any(_freed(small, large, AR) for small, large in pairs):
            yield "A lower CARMA order is on the boundary of a higher one, at an infinite rate."
        elif isinstance(lower, CarmaDynamics) and any(
            max(_lags(large, MA, i, only_free=True), default=0) > max(_lags(small, MA, i), default=0)
            for small, large in pairs
            for i in processes
        ):
            yield "A lower CARMA order is on the boundary of a higher one, at an MA term of 0."


def _on_roots(null: Fit, pairs: list[tuple[Cells, Cells]]) -> Iterator[str]:
    """Roots that the smaller model fixes on the unit circle, and the larger leaves free."""
    model = null.model
    flows = [Flow(model, null.values, group) for group in range(len(model.groups))]
    estimated_there = any(model.table.parameters[name].block == model.dynamics.ma_block for name in null.boundary)
    if isinstance(model.dynamics, ArmaDynamics) and model.dynamics.q and not estimated_there:
        sizes = np.concatenate([np.abs(model.dynamics.ma_roots(flow.blocks)) for flow in flows])
        if np.isclose(sizes, 1).any() and any(_freed(small, large, MA) for small, large in pairs):
            yield "An MA root is tested on the unit circle, the boundary of its range, so the p-value is too large."
    long_series = len(model.data.subjects) ** 2 < len(model.data.panel.y)
    undamped = any((flow.exponents.real == 0).any() for flow in flows)
    if long_series and undamped and any(_freed(small, large, AR) for small, large in pairs):
        yield (
            "The smaller model has a unit root, which the larger need not have. In long series the statistic is then "
            "not chi-square, and the p-value tends to be too small."
        )
