"""Slide predictors along a model, to see at which delay they act."""

import itertools
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import pandas as pd

from driftline.errors import DataError, DriftlineWarning, SpecificationError
from driftline.toeplitz.estimation import estimate
from driftline.toeplitz.layout import is_count, make_layout, name_list
from driftline.toeplitz.moments import from_series
from driftline.toeplitz.parameters import make_constraints
from driftline.toeplitz.results import SlidingLag, check_level
from driftline.toeplitz.series import read_panel

MOST_DELAYS = 10_000


def sliding_lag(
    data: pd.DataFrame,
    outcomes: str | Sequence[str],
    *,
    predictors: str | Sequence[str],
    delays: Iterable[int],
    order: tuple[int, int],
    level: float = 0.95,
    time: str | None = None,
    subject: str | None = None,
    inputs: str | None = None,
    paths: Sequence[str] = (),
    fixed: Mapping[str, float] | None = None,
    equal: Sequence[Sequence[str]] = (),
    by: Mapping[str, str] | None = None,
    lags: int | None = None,
    method: str = "noise",
) -> SlidingLag:
    """Estimate the effect of a predictor, or of a composite of several, at each delay (van Buuren, 1997).

    For each delay d, the model of `lagged_fit` gains the term effect[outcome] * composite[t - d], where
    the composite is the sum of weight[predictor] * predictor. The weights are estimated anew at each
    delay. The first is 1, so effects are per unit of the first predictor: put the most important first.

    Parameters
    ----------
    predictors
        Columns, as a list or "a + b".
    delays
        In steps, such as range(7).
    level
        The coverage of each interval, taken alone.

    The other arguments are those of `lagged_fit`; `fixed`, `equal` and `by` also reach `effect` and `weight`.
    """
    if not isinstance(data, pd.DataFrame):
        raise DataError("`data` must be a data frame that holds the outcomes and the predictors.")
    steps = list(itertools.islice(delays, MOST_DELAYS + 1)) if isinstance(delays, Iterable) else []
    if len(steps) > MOST_DELAYS:
        raise SpecificationError(f"There are too many `delays`; the limit is {MOST_DELAYS:,}.")
    if not steps or not all(map(is_count, steps)) or len(set(steps)) < len(steps):
        raise SpecificationError(f"`delays` must be distinct whole numbers from 0, as range(7), not {delays!r}.")
    check_level(level)
    constraints = make_constraints(fixed, equal, by)
    z = name_list("predictors", predictors)
    panel = read_panel(
        data,
        outcomes,
        inputs=inputs,
        time=time,
        subject=subject,
        grouping=constraints.by.values(),
        predictors=z,
    )
    layout = make_layout(panel.outcomes, panel.inputs, order=order, lags=lags, paths=paths, method=method, predictors=z)

    for series in panel.series:  # a series that is too short for the longest delay is refused before any fit
        from_series(series, replace(layout, delay=int(max(steps))))
    fits = {}
    for delay in map(int, steps):
        delayed = replace(layout, delay=delay)
        fits[delay] = estimate(delayed, [from_series(series, delayed) for series in panel.series], constraints)

    for message in dict.fromkeys(message for fit in fits.values() for message in fit.warnings):
        affected = ", ".join(str(delay) for delay, fit in fits.items() if message in fit.warnings)
        warnings.warn(f"At delay {affected}: {message}", DriftlineWarning, stacklevel=2)
    return SlidingLag(fits, level)
