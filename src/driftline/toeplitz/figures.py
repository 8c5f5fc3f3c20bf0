"""The figures of lagged fits."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import special, stats

from driftline.errors import tails
from driftline.plots.checks import quantile_plot
from driftline.plots.sheet import COLOURS, GREY, Sheet, band, curve, dots, label, percent, with_interval, zero_line
from driftline.toeplitz import residuals

if TYPE_CHECKING:
    from driftline.toeplitz.results import LaggedFit, SlidingLag


class LaggedPlots:
    """The figures of a lagged fit. They take ``ax`` as those of any result do."""

    def __init__(self, fit: LaggedFit) -> None:
        self._problem, self._free = fit._problem, fit._free

    def residuals(self, level: float = 0.95, ax: Any = None) -> Any:
        """A row per outcome: the residuals by step, against normal quantiles, and their autocorrelations."""
        each = list(residuals.by_outcome(self._problem, self._free))
        sheet = Sheet(ax, 3 * len(each))
        for series, over_time, quantiles, lags in zip(each, *(sheet.axes[i::3] for i in range(3)), strict=True):
            dots(over_time, series.time, series.values)
            label(over_time, series.outcome, "step", "residual")
            quantile_plot(sheet, quantiles, series.values / series.values.std(), stats.norm, level)
            label(quantiles, "", "normal quantile", "standardised residual")
            table = series.correlations(series.lags(None, 20))
            reach = special.ndtri(tails(level)[1]) * table["sd"]
            band(lags, table["lag"], -reach, reach, GREY)
            lags.vlines(table["lag"], 0, table["acf"], color=COLOURS[0])
            label(lags, "", "lag", f"autocorrelation, with {percent(level)} band")
            for panel in (over_time, lags):
                zero_line(panel)
        return sheet.done("Residuals")

    def covariances(self, ax: Any = None) -> Any:
        """The observed covariances of the window against the implied ones, in units of the observed SDs."""
        sheet = Sheet(ax, 1, size=(4, 3.6))
        for g, group in enumerate(self._problem.groups):
            S, cells = group.cov[np.ix_(group.kept, group.kept)], np.tril_indices(len(group.kept))
            units = np.sqrt(np.outer(np.diag(S), np.diag(S)))
            dots(sheet.axes[0], (self._problem.implied(self._free, g) / units)[cells], (S / units)[cells])
        sheet.key("perfect fit", sheet.axes[0].axline((1, 1), slope=1, color=GREY, linewidth=0.8))
        label(sheet.axes[0], "", "implied", "observed")
        return sheet.done("Lagged covariances")


def by_delay(slide: SlidingLag, ax: Any) -> Any:
    effects = slide.summary().reset_index().groupby("parameter", sort=False)
    sheet = Sheet(ax, len(effects), 2)
    for panel, (name, rows) in zip(sheet.axes, effects, strict=True):
        sheet.key(with_interval("estimate", rows, slide.level), *curve(panel, rows["delay"], rows, marker="o"))
        zero_line(panel)
        label(panel, str(name), "delay")
    return sheet.done("Effects by delay")
