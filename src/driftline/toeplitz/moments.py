"""The observed covariance matrix of the window, from a series or from its autocovariances."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from driftline.errors import DataError, SpecificationError, require_count
from driftline.system import Array
from driftline.toeplitz.layout import WindowLayout
from driftline.toeplitz.series import Series

# A variable is determined by others when they leave less than this share of its variance.
_DETERMINED = 1e-11


@dataclass(frozen=True)
class SampleMoments:
    """All that the estimator sees of one group."""

    name: str
    levels: dict[str, str]
    cov: Array  # (window, window)
    n: int  # the number of windows behind `cov`
    kept: Array  # positions in the window, less the inputs that repeat others, as a trend's lag does
    incomplete: int = 0  # windows lost to missing values
    series: pd.DataFrame | None = None  # by step, unless only the covariances were given


def from_series(series: Series, layout: WindowLayout) -> SampleMoments:
    """The covariance of the complete windows, each lagged variable about its own mean."""
    values, steps = series.values, series.values.index
    windows = np.column_stack([values[name].reindex(steps - lag) for name, lag in layout.variables])
    windows = windows[~np.isnan(windows).any(axis=1)]
    n, size = windows.shape
    _require_enough(series.name, n, size)
    possible = steps[-1] - steps[0] + 1 - max(lag for _, lag in layout.variables)
    # Subtracting a row first gives a constant column a variance of exactly zero.
    cov = np.atleast_2d(np.cov(windows - windows[0], rowvar=False))
    return SampleMoments(
        series.name, series.levels, cov, n, _independent(cov, layout, series.name), possible - n, values
    )


class Autocovariances(NamedTuple):
    """The autocovariances of one group: values[h, a, b] = cov(a[t], b[t - h])."""

    name: str
    levels: dict[str, str]
    values: Array
    n: int


def read_tables(
    autocovariances: ArrayLike | Mapping[str, ArrayLike],
    n: int | Mapping[str, int] | None,
    grouping: Iterable[str],
) -> list[Autocovariances]:
    """Check one table of autocovariances, or a mapping from group to table."""
    grouping = set(grouping)
    if not isinstance(autocovariances, Mapping):
        if grouping:
            raise SpecificationError("`by` needs several groups: give a mapping of autocovariances by group.")
        return [_table("the series", {}, autocovariances, n)]
    if not autocovariances:
        raise DataError("`autocovariances` holds no groups.")
    if others := grouping - {"group"}:
        raise SpecificationError(f"With autocovariances, `by` knows only 'group', not {others.pop()!r}.")
    sizes = n if isinstance(n, Mapping) else dict.fromkeys(autocovariances, n)
    if unmatched := sizes.keys() ^ autocovariances.keys():
        raise DataError(f"Group {unmatched.pop()!r} must be in both `autocovariances` and `n`.")
    return [
        _table(f"group {str(group)!r}", {"group": str(group)}, values, sizes[group])
        for group, values in autocovariances.items()
    ]


def from_table(table: Autocovariances, layout: WindowLayout) -> SampleMoments:
    """The block Toeplitz matrix that the autocovariances form."""
    names = [*layout.outcomes, *layout.inputs]
    count, width, _ = table.values.shape
    if width != len(names):
        raise DataError(f"The autocovariances of {table.name} are of {width} variables, not of {names}.")
    if count <= layout.lags:
        raise DataError(
            f"The model needs autocovariances at lags 0 to {layout.lags}, "
            f"but those of {table.name} end at lag {count - 1}."
        )
    window = [(names.index(name), lag) for name, lag in layout.variables]
    _require_enough(table.name, table.n, len(window))
    C = table.values
    cov = np.array([[C[j - i, a, b] if j >= i else C[i - j, b, a] for b, j in window] for a, i in window])
    if np.linalg.eigvalsh(_correlation(cov))[0] < -1e-8:
        raise DataError(
            f"No process has the autocovariances of {table.name}: their matrix up to lag {layout.lags} "
            "is not positive definite. They must start with the variance, at lag 0."
        )
    return SampleMoments(table.name, table.levels, cov, table.n, _independent(cov, layout, table.name))


def _table(name: str, levels: dict[str, str], values: ArrayLike, n: Any) -> Autocovariances:
    require_count(f"n, the length of {name},", n, 0)
    try:
        C = np.asarray(values, dtype=float)
    except (TypeError, ValueError):
        raise DataError(f"The autocovariances of {name} must be an array of numbers.") from None
    if C.ndim == 1:
        C = C[:, None, None]
    if C.ndim != 3 or C.shape[1] != C.shape[2] or not C.size:
        raise DataError(
            f"The autocovariances of {name} must have the shape (lags,) or (lags, variables, variables), "
            f"not {np.shape(values)}."
        )
    if not np.isfinite(C).all():
        lag = np.argwhere(~np.isfinite(C))[0, 0]
        raise DataError(f"The autocovariances of {name} are not finite at lag {lag}.")
    if (np.diag(C[0]) <= 0).any() or not np.allclose(_correlation(C[0]), _correlation(C[0]).T):
        raise DataError(f"At lag 0, the autocovariances of {name} must be symmetric with positive variances.")
    return Autocovariances(name, levels, C, int(n))


def _require_enough(name: str, n: int, size: int) -> None:
    if n <= size:
        raise DataError(
            f"Too few data in {name}: {n} complete windows for the covariances of {size} lagged variables, "
            f"which need at least {size + 1}."
        )


def _correlation(cov: Array) -> Array:
    sd = np.sqrt(np.diag(cov))
    sd = np.where(sd > 0, sd, 1)
    return cov / np.outer(sd, sd)


def _independent(cov: Array, layout: WindowLayout, name: str) -> Array:
    """Sweep out the inputs, then the outcomes from the oldest on, keeping what still varies."""
    first_input = layout.earlier.stop
    residual = _correlation(cov)
    kept = []
    for i in [*range(first_input, len(cov)), *reversed(range(first_input))]:
        if residual[i, i] > _DETERMINED:
            residual = residual - np.outer(residual[i], residual[i]) / residual[i, i]
            kept.append(i)
        elif i < first_input:
            cause = "determined by the other lagged variables" if cov[i, i] else "constant"
            raise DataError(f"In {name}, {layout.variables[i][0]!r} is {cause}, so it has no noise to model.")
    return np.sort(kept)
