"""What `lagged_fit` and `sliding_lag` return."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import stats

from driftline.errors import SpecificationError
from driftline.toeplitz.layout import is_number


@dataclass(frozen=True, repr=False, eq=False)
class LaggedFit:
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

    @property
    def se(self) -> pd.Series:
        return pd.Series(np.sqrt(np.diag(self.cov)), index=self.params.index, name="se")

    @property
    def p_value(self) -> float:
        """Of the chi-square of fit. NaN when df is 0: a saturated model cannot be tested."""
        return float(stats.chi2.sf(self.chi2, self.df)) if self.df else np.nan

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """By parameter: the estimate, its standard error, a Wald interval, and whether it is fixed."""
        check_level(level)
        margin = stats.norm.ppf((1 + level) / 2) * self.se
        return pd.DataFrame(
            {
                "estimate": self.params,
                "se": self.se,
                "lower": self.params - margin,
                "upper": self.params + margin,
                "fixed": self.params.index.isin(self.fixed),
            }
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
        return "\n".join([title, f"{size}; {test}", "", table.to_string(), *notes])


@dataclass(frozen=True, repr=False, eq=False)
class SlidingLag:
    """The same model fitted with the predictors at each of several delays."""

    fits: dict[int, LaggedFit]
    level: float

    def summary(self) -> pd.DataFrame:
        """The effects, with intervals: a row per delay and parameter."""
        return self._block("effect").drop(columns="fixed")

    def weights(self) -> pd.DataFrame:
        """The composite's weights, with intervals: a row per delay and parameter."""
        return self._block("weight")

    def _block(self, block: str) -> pd.DataFrame:
        tables = {delay: fit.summary(self.level) for delay, fit in self.fits.items()}
        table = pd.concat(tables, names=["delay", "parameter"])
        return table[table.index.get_level_values("parameter").str.startswith(block)]

    def __repr__(self) -> str:
        table = self.summary().to_string(float_format="{:.4g}".format)
        return f"Effects by delay, with {100 * self.level:g}% intervals\n\n{table}"


def check_level(level: float) -> None:
    if not (is_number(level) and 0 < level < 1):
        raise SpecificationError(f"`level` must lie between 0 and 1, such as 0.95, not {level!r}.")
