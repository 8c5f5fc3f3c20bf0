"""A quicker route for complete ARIMA series: their differences are stationary, with half the states."""

from dataclasses import replace

import numpy as np
from scipy import signal

from driftline.kalman.augment import Layout, numbered
from driftline.system import Array, Panel


def differences(polynomial: Array, columns: Array) -> Array:
    """Of each column. A mean without terms has none, which SciPy's filter refuses."""
    return signal.lfilter(polynomial, 1, columns, axis=0) if columns.size else columns


def differenced(panel: Panel, layout: Layout, polynomial: Array) -> tuple[Panel, Layout, Array] | None:
    """The differences, their layout, and where each cell of their packed system is in that of ``layout``.

    None if the route does not apply. The outcomes must be the processes, without measurement error.
    """
    lost, length = len(polynomial) - 1, np.diff(panel.start)
    has_more = layout.n_states > layout.n_dynamic or layout.regimes > 1 or layout.has_nights or panel.U.size
    if has_more or not panel.seen.all() or length.min() <= lost:
        return None
    kept = np.arange(len(panel.y)) - panel.start[panel.subject] >= lost
    y, X = (differences(polynomial, each)[kept] for each in (panel.y, panel.X))
    start = np.append(0, np.cumsum(length - lost))
    changes = Panel(y, panel.time[kept], start, X, panel.Z[kept], panel.U[kept], panel.W)

    n = layout.n_dynamic - len(layout.diffuse)
    stationary = replace(layout, n_dynamic=n, diffuse=(), links=tuple(link for link in layout.links if max(link) < n))
    A, Q, P, moves, settles, C, *rest = numbered(layout, y.shape[1], X.shape[1], 0)
    places = [A[:n, :n], Q[:n, :n], P[:n, :n], moves[:n], settles[:n], C[:, :n], *rest]
    return changes, stationary, np.concatenate(places, axis=None)
