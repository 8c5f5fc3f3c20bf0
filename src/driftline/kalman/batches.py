"""Lays a ragged panel out for the kernels: subjects of like length side by side, in blocks of SIMD lanes."""

from typing import NamedTuple

import numba
import numpy as np

from driftline._simd.compiling import Size, floats, integers
from driftline._simd.lanes import gaps_at_once, subjects_at_once
from driftline.kalman.augment import Layout, as_states, jumps, numbered, random_loadings
from driftline.system import Array, Panel

CONTINUOUS, STATIONARY, HAS_NIGHTS, RESTART, PACKED_LENGTH, REGIMES = range(6)


class Batches(NamedTuple):
    """A step is one row from each subject of a block. Lanes with nothing in them hold -1, or zeros.

    A *stretch* is those steps of a block in which each lane has one system. Unless parameters change, it is all steps.
    """

    flags: Array  # numbered as above
    source: Array  # for each cell that the kernel reads, its position in a packed system
    subject: Array  # (blocks, lanes)
    start: Array  # (blocks + 1, 3): each block's first step, first distinct gap and first stretch
    regimes: Array  # (stretches, 2, lanes): the regime of the drift and the noise, and that of the rest
    first_gap: Array  # (stretches + 1,): a stretch has no gaps of its own if it shares those of the block's first
    stretch_at: Array  # (steps,): which of its block's stretches a step is in
    gaps: Array  # (distinct gaps of each stretch, lanes), with zeros to fill the last `gaps_at_once`
    nights: Array  # the nights in each of those gaps, if the system has nights; otherwise it has no rows
    gap_at: Array  # (steps,): which of its block's gaps leads to a step
    repeats: Array  # (steps,): whether the next step has this one's system, gap, missing cells and Z
    cell: Array  # (steps, m, lanes): the position among the observed values
    X: Array  # (steps, terms, lanes)
    U: Array  # (steps, jumps, lanes)
    Z: Array  # (steps, m, states or 0, lanes): the design of random effects that are states
    columns: Array  # (steps, m, effects or 0, lanes): the design of those that are columns


BATCHES = numba.types.Tuple(
    (
        integers(),
        integers(),
        integers(2),
        integers(2),
        integers(3),
        integers(),
        integers(),
        floats(2),
        floats(2),
        integers(),
        integers(),
        integers(3),
        floats(3),
        floats(3),
        floats(4),
        floats(4),
    )
)


def side_by_side(panel: Panel, layout: Layout, columns: int = 0) -> tuple[Size, Batches]:
    """The layout for the likelihood. Rows after a subject's last observation cannot affect it, and are left out."""
    position = np.arange(len(panel.y)) - panel.start[panel.subject]
    length = np.maximum.reduceat((position + 1) * panel.seen.any(axis=1), panel.start[:-1])
    pattern = np.add.reduceat(panel.gap * np.sqrt(position), panel.start[:-1])
    order = np.lexsort((pattern, -length))
    states = (layout.given_effects if columns else layout).n_states
    lanes = subjects_at_once(max(states, columns))
    size = Size(states, lanes if 2.5 * length[order[::lanes]].sum() < length.sum() else 1, columns)
    return size, _arrange(panel, layout, size, order, length)


def one_by_one(panel: Panel, layout: Layout) -> tuple[Size, Batches]:
    """The layout for results per row: step t is row t."""
    size = Size(layout.n_states)
    return size, _arrange(panel, layout, size, np.arange(panel.n_subjects), np.diff(panel.start))


def _arrange(panel: Panel, layout: Layout, size: Size, order: Array, length: Array) -> Batches:
    lanes, U = size.lanes, jumps(panel, layout)
    subject = np.concatenate([order, np.full(-len(order) % lanes, -1)]).reshape(-1, lanes)
    lane_length = np.where(subject >= 0, length[subject], 0)
    n_steps = lane_length.max(axis=1)
    first_step = np.concatenate([[0], np.cumsum(n_steps)])
    block = np.repeat(np.arange(len(subject)), n_steps)
    position = (np.arange(len(block)) - first_step[block])[:, None]
    row = np.where(position < lane_length[block], panel.start[subject][block] + position, -1)

    def in_lanes(by_row: Array, padding: int = 0) -> Array:
        padded = np.concatenate([by_row, np.full((1, *by_row.shape[1:]), padding, by_row.dtype)])
        return np.ascontiguousarray(np.moveaxis(padded[row], 1, -1))

    gap = in_lanes(panel.gap)
    night = in_lanes(panel.nights * 1.0) if layout.has_nights else gap[:, :0]
    regimes, first_stretch, stretch = _stretches(
        None if panel.regime is None else in_lanes(panel.regime), block, subject
    )
    owner = stretch if layout.moves else first_stretch[block]
    first_use, gap_number = _distinct(np.hstack([gap, night]), owner)
    count = np.bincount(owner[first_use], minlength=len(regimes))
    first_gap = np.concatenate([[0], np.cumsum(count + -count % gaps_at_once(size.states, lanes))])
    place = first_gap[owner] + gap_number - (np.cumsum(count) - count)[owner]
    gaps = np.zeros((first_gap[-1], lanes))
    gaps[place] = gap
    nights = np.zeros((len(gaps) if layout.has_nights else 0, lanes))
    if layout.has_nights:
        nights[place] = night

    cell = in_lanes(np.where(panel.seen, np.cumsum(panel.seen).reshape(panel.seen.shape) - 1, -1), -1)
    design = in_lanes(random_loadings(panel, 0 if size.columns else layout.parts[2].start, size.columns or size.states))
    nothing = design[:, :, :0].copy()
    Z, columns = (nothing, design) if size.columns else (design, nothing)
    repeats = position[:, 0] > 0
    for each in (stretch, gap_number, cell >= 0, Z):
        repeats[:-1] &= (each[:-1] == each[1:]).all(axis=tuple(range(1, each.ndim)))
    numbers = numbered(layout, panel.y.shape[1], panel.X.shape[1], U.shape[1])
    flags = [layout.continuous, layout.stationary, layout.has_nights, layout.restart]
    return Batches(
        flags=np.array([*flags, sum(part.size for part in numbers), layout.regimes], np.int64),
        source=np.concatenate(numbers[:-1] if size.columns else as_states(layout, numbers), axis=None),
        subject=subject,
        start=np.column_stack([first_step, first_gap[first_stretch], first_stretch]),
        regimes=regimes,
        first_gap=first_gap,
        stretch_at=stretch - first_stretch[block],
        gaps=gaps,
        nights=nights,
        gap_at=place - first_gap[first_stretch[block]],
        repeats=repeats.astype(np.int64),
        cell=cell,
        X=in_lanes(panel.X),
        U=in_lanes(U),
        Z=Z,
        columns=columns,
    )


def _stretches(regime: Array | None, block: Array, subject: Array) -> tuple[Array, Array, Array]:
    """The regimes of each stretch, each block's first stretch, and that of each step. A block has at least one."""
    blocks, lanes = subject.shape
    if regime is None:
        return np.zeros((blocks, 2, lanes), np.int64), np.arange(blocks + 1), block
    first_use, number = _distinct(regime.reshape(len(block), 2 * lanes), block)
    count = np.bincount(block[first_use], minlength=blocks)
    first = np.concatenate([[0], np.cumsum(count.clip(1))])
    stretch = first[block] + number - (np.cumsum(count) - count)[block]
    regimes = np.zeros((first[-1], 2, lanes), np.int64)
    regimes[stretch] = regime
    return regimes, first, stretch


def _distinct(gap: Array, block: Array) -> tuple[Array, Array]:
    """The first step with each distinct row of ``gap`` in each block, and each step's place in that list."""
    by_gap = np.lexsort((*gap.T, block))
    is_new = (np.diff(block, prepend=-1) > 0) | (np.diff(gap[by_gap], axis=0, prepend=-1.0) != 0).any(axis=1)
    first_use = by_gap[is_new]
    order = np.lexsort((first_use, block[first_use]))  # so that a long series reads them in the order of storage
    number = np.empty(len(block), np.int64)
    number[by_gap] = np.argsort(order)[np.cumsum(is_new) - 1]
    return first_use[order], number
