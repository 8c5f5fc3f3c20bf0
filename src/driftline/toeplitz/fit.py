"""Fit an ARMA model to lagged covariances: once, or with predictors at each of several delays."""

import itertools
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import pandas as pd
from numpy.typing import ArrayLike

from driftline.errors import SpecificationError, require_count, require_level, warn
from driftline.toeplitz.estimation import estimate
from driftline.toeplitz.layout import Names, default_names, make_layout, name_list
from driftline.toeplitz.moments import from_series, from_table, read_tables
from driftline.toeplitz.parameters import read_constraints
from driftline.toeplitz.results import LaggedFit, SlidingLag
from driftline.toeplitz.series import read_series

MOST_DELAYS = 10_000


def lagged_fit(
    data: pd.DataFrame | ArrayLike | None = None,
    outcomes: str | Sequence[str] | None = None,
    *,
    order: tuple[int, int],
    autocovariances: ArrayLike | Mapping[str, ArrayLike] | None = None,
    n: int | Mapping[str, int] | None = None,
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
) -> LaggedFit:
    """Fit an ARMA model to the covariances of a series and its lags, as van Buuren (1997) does.

    Parameters
    ----------
    data : DataFrame or array, optional
        A data frame, or an array with a row per time. Leave it out to fit `autocovariances`.
    outcomes : str or list of str, optional
        A list of columns, or the left side of a formula such as "a + log(b)". For an array or autocovariances,
        the names to give them.
    order : (int, int)
        The AR and MA orders (p, q). Moving average terms have a plus sign.
    autocovariances, n : array and int, or dicts of them by group, optional
        Autocovariances from lag 0, and the length of the series behind them. With several variables,
        ``[h, a, b]`` is cov(a[t], b[t - h]), outcomes before inputs.
    time, subject : str, optional
        Columns. Without `time`, rows are consecutive. Each subject is a group with its own means.
    step, time_unit : optional
        The length of one lag, and the unit of time, as in `ARMA`. By default they are found from the times.
    inputs : str, optional
        A formula of variables that enter the outcomes' equations; with autocovariances, their names.
    paths : list of str
        Contemporaneous effects, such as ["b -> p"]. The two outcomes' noise is then uncorrelated.
    fixed, equal, by : dict, list of lists, dict
        As in `ARMA`: {"ar[2]": 0} holds parameters at a value; [["ar[1,p,p]", "ar[1,b,b]"]] estimates
        several as one; {"noise": "group"} gives each level of a column its own.
    lags : int, optional
        The longest lag in the covariance matrix, p + q by default. Models compare only at equal `lags`.
    method : {"noise", "covariance"}
        How a mixed model relates the oldest lags to the shocks.

    Returns
    -------
    LaggedFit
        The estimates and the chi-square of fit. `lr_test`, `compare` and `table` take it.

    Examples
    --------
    >>> fit = dl.lagged_fit(autocovariances=[2.0, 1.0, 0.8], n=200, order=(1, 0), lags=2)
    >>> print(f"{fit.params['ar']:.2f}, chi2 = {fit.chi2:.2f}, df = {fit.df}")
    0.50, chi2 = 8.12, df = 1
    """
    if (data is None) == (autocovariances is None):
        raise SpecificationError("Give either `data` or `autocovariances`.")
    constraints = read_constraints(fixed, equal, by)
    grouping = constraints.by.values()

    if autocovariances is None:
        if n is not None:
            raise SpecificationError("`n` goes with `autocovariances`; `data` has its own length.")
        names, series = read_series(
            data, outcomes, None, grouping, inputs=inputs, time=time, subject=subject, step=step, time_unit=time_unit
        )
        layout = make_layout(names, order, lags, paths, method)
        groups = [from_series(each, layout) for each in series]
    else:
        if any(each is not None for each in (time, subject, step, time_unit)):
            raise SpecificationError("`time`, `subject`, `step` and `time_unit` go with `data`, not autocovariances.")
        if inputs is not None and outcomes is None:
            raise SpecificationError("Name the `outcomes` too: the variables are the outcomes, then the inputs.")
        tables = read_tables(autocovariances, n, grouping)
        y = default_names(tables[0].values.shape[1]) if outcomes is None else name_list("outcomes", outcomes)
        x = [] if inputs is None else name_list("inputs", inputs)
        layout = make_layout(Names(y, x), order, lags, paths, method)
        groups = [from_table(table, layout) for table in tables]

    fit = estimate(layout, groups, constraints)
    warn(fit.warnings)
    return fit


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
