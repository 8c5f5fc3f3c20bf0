"""Lays a panel out for `transitions`: each subject's rows sorted by the gap that leads to them.

A *slot* holds those rows of a subject that have one covariance given the row before: complete rows after complete
ones, at one gap. A row with blanks, and the row after it, each have a slot of their own, next to each other.
"""

from typing import NamedTuple

import numba
import numpy as np

from driftline._simd.compiling import Size, floats, integers
from driftline._simd.lanes import subjects_at_once
from driftline.kalman.augment import Layout, jumps, numbered
from driftline.system import Array, Panel

FEWEST_CELLS = 5000  # below which the filter is quick enough not to compile another kernel
LONGEST_GAP = 200  # in units


class Slots(NamedTuple):
    """Subjects are side by side in blocks, as in `batches.Batches`. A step is one row from each; lanes pad with 0."""

    unit: Array  # (1,): the time that all gaps are multiples of; 0 in discrete time
    room: Array  # (2,): the most slots, and steps, of any block
    source: Array  # the positions in a packed system of the drift, noise, start, loadings, and beta by term
    subject: Array  # (blocks, lanes)
    longest: Array  # (blocks,): of the gaps
    first_slot: Array  # (blocks + 1,)
    first_step: Array  # (slots + 1,)
    gap: Array  # (slots, lanes): in units; 0 at a stationary start
    follows: Array  # (slots, lanes): 1 where the state comes from the slot before
    seen: Array  # (slots, m, lanes)
    present: Array  # (steps, lanes)
    Y: Array  # (steps, 2, m, lanes): the row, and the complete row before it
    X: Array  # (steps, 2, terms, lanes)


SLOTS = numba.types.Tuple(
    (
        floats(),
        integers(),
        integers(),
        integers(2),
        integers(),
        integers(),
        integers(),
        integers(2),
        floats(2),
        floats(3),
        floats(2),
        floats(4),
        floats(4),
    )
)


def in_slots(panel: Panel, layout: Layout) -> tuple[Size, Slots] | None:
    """None where the route does not apply, or would not be quicker than the filter."""
    if not layout.is_observed or layout.n_states < 2 or len(panel.values) < FEWEST_CELLS:
        return None
    rows = np.flatnonzero(panel.seen.any(axis=1))
    subject, complete = panel.subject[rows], panel.seen[rows].all(axis=1)
    starts = np.diff(subject, prepend=-1) > 0
    if layout.restart and panel.day is not None:
        starts |= np.diff(panel.day[rows], prepend=0) != 0
    interval = np.diff(panel.time[rows], prepend=0.0) * ~starts
    unit = interval[~starts].min(initial=np.inf) if layout.continuous else 1.0
    if not 0 < unit < np.inf or (interval[~starts] <= 0).any() or interval.max() > LONGEST_GAP * unit:
        return None
    gap, follows = np.rint(interval / unit).astype(np.int64), ~starts & ~np.roll(complete, 1)
    slot = _slot_numbers(subject, gap, alone=follows | ~complete)
    n_slots = np.zeros(panel.n_subjects, int)
    np.maximum.at(n_slots, subject, slot + 1)
    if np.abs(gap * unit - interval).max() > 1e-11 * unit or 3 * n_slots.sum() > len(rows):
        return None

    length = np.bincount(subject, minlength=panel.n_subjects)
    order = np.lexsort((-length, -(n_slots // 3)))
    lanes = subjects_at_once(layout.n_states)
    if 2.5 * np.maximum.reduceat(length[order], np.arange(0, len(order), lanes)).sum() > len(rows):
        lanes = 1
    block, lane = np.divmod(np.argsort(order)[subject], lanes)
    first_slot = np.append(0, np.cumsum(np.maximum.reduceat(n_slots[order], np.arange(0, len(order), lanes))))
    slot += first_slot[block]
    turn = _rank_within(slot * lanes + lane)
    n_steps = np.zeros(first_slot[-1], np.int64)
    np.maximum.at(n_steps, slot, turn + 1)
    first_step = np.append(0, np.cumsum(n_steps))

    def in_lanes(values: Array, place: Array, count: int) -> Array:
        result = np.zeros((count, *values.shape[1:], lanes), values.dtype)
        result[place, ..., lane] = values
        return result

    def with_the_row_before(values: Array) -> Array:
        before = np.where((starts | follows)[:, None], 0.0, np.roll(values, 1, axis=0))
        return in_lanes(np.stack([values, before], axis=1), first_step[slot] + turn, first_step[-1])

    longest = np.ones(len(first_slot) - 1, np.int64)
    np.maximum.at(longest, block, gap)
    A, Q, P, _, _, C, _, beta, *_ = numbered(layout, panel.y.shape[1], panel.X.shape[1], jumps(panel, layout).shape[1])
    return Size(layout.n_states, lanes), Slots(
        unit=np.array([unit if layout.continuous else 0.0]),
        room=np.array([np.diff(first_slot).max(), np.diff(first_step[first_slot]).max()]),
        source=np.concatenate([A, Q, P, C, beta.T], axis=None),
        subject=np.append(order, np.full(-len(order) % lanes, -1)).reshape(-1, lanes),
        longest=longest,
        first_slot=first_slot,
        first_step=first_step,
        gap=in_lanes(gap, slot, len(n_steps)),
        follows=in_lanes(follows * 1.0, slot, len(n_steps)),
        seen=in_lanes(panel.seen[rows] * 1.0, slot, len(n_steps)),
        present=in_lanes(np.ones(len(rows)), first_step[slot] + turn, first_step[-1]),
        Y=with_the_row_before(np.nan_to_num(panel.y[rows])),
        X=with_the_row_before(panel.X[rows]),
    )


def _slot_numbers(subject: Array, gap: Array, alone: Array) -> Array:
    """Within each subject: the fullest first, so that lanes match, and then the rows that are alone, in their order."""
    key = np.where(alone, LONGEST_GAP + 1 + np.arange(len(gap)), gap)
    distinct, which, count = np.unique(subject * (key.max() + 1) + key, return_inverse=True, return_counts=True)
    owner = distinct // (key.max() + 1)
    order = np.lexsort((-count, owner))
    number = np.empty(len(order), np.int64)
    number[order] = _rank_within(owner[order])
    return number[which]


def _rank_within(group: Array) -> Array:
    """How many earlier entries are of the same group."""
    order, rank = np.argsort(group, kind="stable"), np.empty(len(group), np.int64)
    rank[order] = np.arange(len(group)) - np.searchsorted(group[order], group[order])
    return rank
