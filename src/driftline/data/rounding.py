"""Puts response times on a grid of equal steps, as Mplus's TINTERVAL does."""

import numpy as np
import pandas as pd
from scipy import optimize

from driftline.system import Array


def onto_grid(times: Array, series: Array, observed: Array, step: float) -> Array:
    """Each time at the nearest point of its series' grid, except that observed rows never come to share one.

    A series' grid is placed where its times cluster: at their circular mean. Rows that would collide move apart, in
    their order and by the least sum of squares. For whole steps k that rise by at least 1, k - rank may not fall, so
    that is an isotonic regression.
    """
    rounded, order = np.empty(len(times)), np.argsort(series, kind="stable")
    for rows in np.split(order, np.flatnonzero(np.diff(series[order])) + 1):
        own, seen = times[rows], observed[rows]
        distinct, which = np.unique(own[seen] if seen.any() else own, return_inverse=True)
        shift = np.angle(np.exp(2j * np.pi * (distinct - distinct[0]) / step).sum()) / (2 * np.pi)
        origin, rank = distinct[0] + step * np.round(shift, 9), np.arange(len(distinct))
        steps = np.floor((own - origin) / step + 0.5)
        if seen.any():
            apart = optimize.isotonic_regression((distinct - origin) / step - rank).x
            steps[seen] = (np.floor(apart + 0.5) + rank)[which]
        rounded[rows] = origin + step * steps
    return rounded


def onto_same_grid(times: Array, series: Array, old: pd.DataFrame, step: float) -> Array:
    """New rows' times. ``old`` has the data's ``series``, ``recorded`` and ``rounded`` times, whose places stand."""
    anchor = old.groupby("series")["rounded"].first().reindex(series).to_numpy()
    alone = onto_grid(times, series, np.zeros(len(times), bool), step)
    nearest = np.where(np.isnan(anchor), alone, anchor + step * np.floor((times - anchor) / step + 0.5))
    places = old.groupby(["series", (old["recorded"] / step).round(6)])["rounded"].first()
    same = places.reindex(pd.MultiIndex.from_arrays([series, (times / step).round(6)])).to_numpy()
    return np.where(np.isnan(same), nearest, same)


def report(moved: Array, step: float) -> str:
    """How far the times moved, in words."""
    steps = np.abs(moved) / step
    text = f"times moved by {steps.mean():.2f} steps on average and by {steps.max():.2f} at most"
    if pushed := int((steps > 0.5 + 1e-9).sum()):
        text += f"; {pushed:,} of {len(steps):,} rows gave way to a neighbour"
    return text
