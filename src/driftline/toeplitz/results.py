"""What `lagged_fit` and `sliding_lag` return."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
from scipy import stats

from driftline.comparison.comparable import CovarianceFit
from driftline.diagnostics import serial
from driftline.errors import tails
from driftline.system import Array
from driftline.toeplitz import indices, nesting, residuals
from driftline.toeplitz.scoring import Problem

if TYPE_CHECKING:
    from driftline.toeplitz.figures import LaggedPlots


@dataclass(frozen=True, repr=False, eq=False)
class LaggedFit(CovarianceFit):
    """A model fitted to lagged covariances.

    `params` holds every parameter. Those named in `fixed` have no variance in `cov`; those on a boundary
    or not identified have NaN. `n_obs` counts windows, over all groups.
    """

    params: pd.Series
    cov: pd.DataFrame
    fixed: tuple[str, ...]
    chi2: float
    df: int
    n_obs: int
    n_groups: int
    order: tuple[int, int]
    lags: int
    method: str
    converged: bool
    warnings: tuple[str, ...]
    _problem: Problem
    _free: Array

    @property
    def se(self) -> pd.Series:
        """The standard errors, by name."""
        return self._problem.slots.table.series(np.sqrt(np.diag(self.cov)), "se")

    @property
    def p_value(self) -> float:
        """The p-value of the chi-square of fit. NaN when df is 0: a saturated model cannot be tested."""
        return float(stats.chi2.sf(self.chi2, self.df)) if self.df else np.nan

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """Tabulate the estimates, with their standard errors and Wald intervals.

        Parameters
        ----------
        level : float
            The coverage of the intervals.

        Returns
        -------
        DataFrame
            A row per parameter, with ``estimate``, ``se``, ``lower``, ``upper`` and whether it is ``fixed``.
        """
        lower, upper = (self.params + stats.norm.ppf(tail) * self.se for tail in tails(level))
        table = pd.DataFrame({"estimate": self.params, "se": self.se, "lower": lower, "upper": upper})
        return table.assign(fixed=table.index.isin(self.fixed))

    def fit_indices(self) -> pd.Series:
        """The descriptive indices of structural equation programs.

        Returns
        -------
        Series
            `gfi` and `agfi` (Jöreskog and Sörbom), `nfi` (Bentler and Bonett), `ifi` (Bollen's delta 2), `cfi`,
            `rmsea` and `srmr`. The baseline model has all variables of the window uncorrelated.
        """
        return indices.fit_indices(self._problem, self._free, self.chi2, self.df)

    def modification_indices(self) -> pd.DataFrame:
        """By how much the chi-square is expected to fall if one fixed or tied parameter is set free.

        Returns
        -------
        DataFrame
            A row per such parameter, the largest first, with `chi2`, `expected_change` and `p_value`. They are blank
            for one that would not be identified.
        """
        return indices.modification_indices(self._problem, self._free)

    def r2(self) -> pd.DataFrame:
        """The squared multiple correlations: the share of each outcome's variance that its equation explains.

        Returns
        -------
        DataFrame
            A row per series and a column per outcome.
        """
        series = pd.Index([group.name for group in self._problem.groups], name="series")
        return pd.DataFrame(indices.explained(self._problem, self._free), series, list(self._problem.layout.outcomes))

    def residuals(self) -> pd.DataFrame:
        """The shocks that the estimates imply, with those before the first taken as 0.

        Returns
        -------
        DataFrame
            A column per outcome, and a row per series and step at which no term of the equation is missing.
        """
        return residuals.stacked(self._problem, self._free)

    def durbin_watson_test(self) -> pd.DataFrame:
        """The Durbin-Watson statistic of the residuals, with the p-value of `Fit.durbin_watson_test`.

        Returns
        -------
        DataFrame
            A row per outcome, with `durbin_watson`, `t` and a two-sided `p_value`.
        """
        slopes = residuals.slopes(self._problem, self._free).swapaxes(0, 1)
        return serial.durbin_table(residuals.by_outcome(self._problem, self._free), slopes)

    @property
    def plot(self) -> "LaggedPlots":
        """The figures: ``plot.residuals()`` and ``plot.covariances()``."""
        from driftline.toeplitz.figures import LaggedPlots

        return LaggedPlots(self)

    def _obstacle(self, other: Self) -> str | None:
        return nesting.obstacle(self._problem, other._problem)

    def _on_nesting(self, larger: Self) -> Iterator[str]:
        yield from nesting.on_restrictions(self._problem, larger._problem)
        if q := self.order[1]:
            yield (
                f"With MA terms each occasion enters {q + 1} equations, so the statistic is not chi-square, and the "
                "p-value tends to be too small. Prefer dl.ARMA if you have the series."
            )

    def __repr__(self) -> str:
        p, q = self.order
        title = f"ARMA({p},{q}) fitted to covariances at lags 0 to {self.lags}"
        title += f", {self.method} method" if q and self.lags > q else ""
        size = f"{self.n_obs} windows" + (f" in {self.n_groups} groups" if self.n_groups > 1 else "")
        test = f"chi2 = {self.chi2:.2f}, df = {self.df}" + (f", p = {self.p_value:.3g}" if self.df else "")

        table = self.summary().drop(columns="fixed").map("{:.4g}".format)
        table.loc[list(self.fixed), ["se", "lower", "upper"]] = ["fixed", "", ""]
        table = table.rename(columns={"lower": "2.5%", "upper": "97.5%"})
        notes = ["With MA terms, standard errors tend to be too small and p too large."] if q else []
        notes += [f"Warning: {warning}" for warning in self.warnings]
        return "\n".join([title, f"{size}; {test}", "", table.to_string(index_names=False), *notes])


@dataclass(frozen=True, repr=False, eq=False)
class SlidingLag:
    """The same model fitted with the predictors at each of several delays."""

    fits: dict[int, LaggedFit]
    level: float

    def summary(self) -> pd.DataFrame:
        """Tabulate the composite's effect at each delay.

        Returns
        -------
        DataFrame
            A row per delay and effect, with ``estimate``, ``se``, ``lower`` and ``upper``.
        """
        return self._block("effect").drop(columns="fixed")

    def weights(self) -> pd.DataFrame:
        """Tabulate the predictors' weights in the composite at each delay.

        Returns
        -------
        DataFrame
            A row per delay and weight, with the columns of `LaggedFit.summary`.
        """
        return self._block("weight")

    def plot(self, ax: Any = None) -> Any:
        """Draw each effect against the delay, with its interval.

        Parameters
        ----------
        ax : matplotlib axes or figure, optional
            Where to draw: an axes for each panel, one axes to divide, or a figure or subfigure to fill.

        Returns
        -------
        Figure or axes
            A new matplotlib figure, or what was drawn in if ``ax`` is given.
        """
        from driftline.toeplitz.figures import by_delay

        return by_delay(self, ax)

    def _block(self, block: str) -> pd.DataFrame:
        tables = {delay: fit.summary(self.level) for delay, fit in self.fits.items()}
        table = pd.concat(tables, names=["delay", "parameter"])
        return table[table.index.get_level_values("parameter").str.startswith(block)]

    def __repr__(self) -> str:
        table = self.summary().to_string(float_format="{:.4g}".format)
        return f"Effects by delay, with {100 * self.level:g}% intervals\n\n{table}"
