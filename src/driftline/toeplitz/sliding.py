"""Slide predictors along a model, to see at which delay they act."""

import itertools
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import pandas as pd

from driftline.errors import SpecificationError, require_count, require_level, warn
from driftline.toeplitz.estimation import estimate
from driftline.toeplitz.layout import make_layout, name_list
from driftline.toeplitz.moments import from_series
from driftline.toeplitz.parameters import read_constraints
from driftline.toeplitz.results import SlidingLag
from driftline.toeplitz.series import read_series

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
    step: float | str | None = None,
    time_unit: str | None = None,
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
    data : DataFrame
        The outcomes and the predictors, with a row per occasion.
    outcomes, predictors : str or list of str
        Lists of columns, or sums such as "a + log(b)".
    delays : iterable of int
        The delays in steps, such as range(7).
    level : float
        The coverage of each interval, taken alone.
    order, time, subject, step, time_unit, inputs, paths, fixed, equal, by, lags, method
        As in `lagged_fit`. `fixed`, `equal` and `by` also reach ``effect`` and ``weight``.

    Returns
    -------
    SlidingLag
        The effects in ``summary()``, the weights in ``weights()``, and each delay's whole fit in ``fits``.

    Examples
    --------
    >>> sales = pd.DataFrame(np.random.default_rng(1).normal(size=(200, 2)), columns=["advert", "sold"])
    >>> sales["sold"] += sales["advert"].shift(2, fill_value=0)
    >>> slide = dl.sliding_lag(sales, "sold", predictors="advert", delays=range(4), order=(1, 0))
    >>> print(slide.summary()["estimate"].idxmax()[0])
    2
    """
    steps = list(itertools.islice(delays, MOST_DELAYS + 1)) if isinstance(delays, Iterable) else []
    if len(steps) > MOST_DELAYS:
        raise SpecificationError(f"There are too many `delays`; the limit is {MOST_DELAYS:,}.")
    for delay in steps:
        require_count("Each of the `delays`", delay, 0)
    if not steps or len(set(steps)) < len(steps):
        raise SpecificationError(f"`delays` must be distinct whole numbers from 0, as range(7), not {delays!r}.")
    require_level(level)
    name_list("predictors", predictors)
    constraints = read_constraints(fixed, equal, by)
    grouping = constraints.by.values()
    names, series = read_series(
        data, outcomes, predictors, grouping, inputs=inputs, time=time, subject=subject, step=step, time_unit=time_unit
    )
    layout = make_layout(names, order, lags, paths, method)

    for each in series:  # a series that is too short for the longest delay is refused before any fit
        from_series(each, replace(layout, delay=int(max(steps))))
    fits = {}
    for delay in map(int, steps):
        delayed = replace(layout, delay=delay)
        fits[delay] = estimate(delayed, [from_series(each, delayed) for each in series], constraints)

    for message in dict.fromkeys(message for fit in fits.values() for message in fit.warnings):
        affected = ", ".join(str(delay) for delay, fit in fits.items() if message in fit.warnings)
        warn(f"At delay {affected}: {message}")
    return SlidingLag(fits, level)
