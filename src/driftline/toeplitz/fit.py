"""Fit an ARMA model to lagged covariances."""

import warnings
from collections.abc import Mapping, Sequence

import pandas as pd
from numpy.typing import ArrayLike

from driftline.errors import DriftlineWarning, SpecificationError
from driftline.toeplitz.estimation import estimate
from driftline.toeplitz.layout import default_names, make_layout, name_list
from driftline.toeplitz.moments import from_series, from_table, read_tables
from driftline.toeplitz.parameters import make_constraints
from driftline.toeplitz.results import LaggedFit
from driftline.toeplitz.series import read_panel


def lagged_fit(
    data: pd.DataFrame | ArrayLike | None = None,
    outcomes: str | Sequence[str] | None = None,
    *,
    order: tuple[int, int],
    autocovariances: ArrayLike | Mapping[str, ArrayLike] | None = None,
    n: int | Mapping[str, int] | None = None,
    time: str | None = None,
    subject: str | None = None,
    inputs: str | None = None,
    paths: Sequence[str] = (),
    fixed: Mapping[str, float] | None = None,
    equal: Sequence[Sequence[str]] = (),
    by: Mapping[str, str] | None = None,
    lags: int | None = None,
    method: str = "noise",
) -> LaggedFit:
    """Fit an ARMA model to the covariances of a series and its lags, as van Buuren (1997) does.

    Parameters
    ----------
    data
        A data frame, or an array with a row per time. Leave it out to fit `autocovariances`.
    outcomes
        Columns of the frame, as a list or "a + b"; for an array or autocovariances, names to give them.
    order
        (p, q). Moving average terms have a plus sign.
    autocovariances, n
        Autocovariances from lag 0, and the length of the series behind them. With several variables,
        `[h, a, b]` is cov(a[t], b[t - h]), outcomes before inputs. For groups, mappings by group.
    time, subject
        Columns. Without `time`, rows are consecutive. Each subject is a group with its own means.
    inputs
        A formula of variables that enter the outcomes' equations; with autocovariances, their names.
    paths
        Contemporaneous effects, such as ["b -> p"]. The two outcomes' noise is then uncorrelated.
    fixed, equal, by
        {"ar[1,b,p]": 0} holds a parameter or block at a value; [["ar[1,p,p]", "ar[1,b,b]"]] estimates
        several as one; {"noise": "group"} gives each level of a column its own.
    lags
        The longest lag in the covariance matrix, p + q by default. Models compare only at equal `lags`.
    method
        "noise" or "covariance": how a mixed model relates the oldest lags to the shocks.
    """
    if (data is None) == (autocovariances is None):
        raise SpecificationError("Give either `data` or `autocovariances`.")
    constraints = make_constraints(fixed, equal, by)
    grouping = constraints.by.values()

    if autocovariances is None:
        if n is not None:
            raise SpecificationError("`n` goes with `autocovariances`; `data` has its own length.")
        panel = read_panel(data, outcomes, inputs=inputs, time=time, subject=subject, grouping=grouping)
        layout = make_layout(panel.outcomes, panel.inputs, order=order, lags=lags, paths=paths, method=method)
        groups = [from_series(series, layout) for series in panel.series]
    else:
        if time is not None or subject is not None:
            raise SpecificationError("`time` and `subject` name columns of `data`; autocovariances have none.")
        if inputs is not None and outcomes is None:
            raise SpecificationError("Name the `outcomes` too: the variables are the outcomes, then the inputs.")
        tables = read_tables(autocovariances, n, grouping)
        y = default_names(tables[0].values.shape[1]) if outcomes is None else name_list("outcomes", outcomes)
        x = [] if inputs is None else name_list("inputs", inputs)
        layout = make_layout(y, x, order=order, lags=lags, paths=paths, method=method)
        groups = [from_table(table, layout) for table in tables]

    fit = estimate(layout, groups, constraints)
    for message in fit.warnings:
        warnings.warn(message, DriftlineWarning, stacklevel=2)
    return fit
