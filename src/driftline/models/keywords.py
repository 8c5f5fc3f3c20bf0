"""The keywords that all constructors share: their defaults, their checks and their help."""

import inspect
from collections.abc import Callable, Iterable, Mapping
from functools import wraps
from typing import Any

import numpy as np
import pandas as pd

from driftline.errors import SpecificationError, suggest

DEFAULTS: dict[str, Any] = {
    "time": None,
    "subject": None,
    "step": None,
    "time_unit": None,
    "round_time": False,
    "day": None,
    "night": "restart",
    "day_effects": False,
    "covariates": None,
    "family": None,
    "link": None,
    "limits": None,
    "random": None,
    "traits": False,
    "measurement_error": None,
    "error_lags": 0,
    "indicators": None,
    "inputs": None,
    "hold": "step",
    "paths": None,
    "initial": "stationary",
    "fixed": None,
    "equal": None,
    "by": None,
    "varying": None,
    "predictors": None,
    "correlated": True,
    "subject_outcomes": None,
    "priors": None,
    "moderators": None,
    "log_sd": None,
    "known_error": None,
}

FORMULA_AND_DATA = """\
    formula : str
        Outcomes and their mean, as in ``"y ~ 1"`` or ``"worry + tired ~ age"``.
    data : data frame
        A row per occasion, in any order. A blank outcome is a missing value.
"""
SHARED = """\
    time, subject : str
        Columns. Without ``subject`` the rows are one series. In discrete time ``time`` may be left out, for row order.
    step : number or duration
        The step of discrete time. By default it is the largest that fits all gaps. "B" counts business days.
    time_unit : str
        The unit that time stamps and Unix times are counted in: "ms", "s", "min", "h" (the default), "d", "w", "month"
        or "y".
    round_time : bool
        Moves the times onto the grid of ``step``, and reports how far they moved.
    day : str
        A column that marks each subject's days. ``time`` may then start anew each day, as a beep number does.
    night : "restart", "estimate" or number
        What passes between days. By default the state is drawn afresh from its stationary distribution. A number is
        the interval from one day's last occasion to the next day's first; "estimate" makes it the parameter ``night``.
    day_effects : bool
        A Gaussian shift of the mean for each subject and day, with covariance ``day``, integrated out exactly.
    covariates : list of str
        Predictors that change from row to row. They are centred on latent person means and may be blank. Their
        effects are ``path[outcome,covariate]``.
    family : str or dict
        "gaussian", "bernoulli", "ordinal", "poisson" or "negative_binomial": one for all outcomes, or by outcome. The
        mean and the process are then those of the linear predictor.
    link : str or dict
        "logit" (the default) or "probit", for "bernoulli" and "ordinal".
    limits : pair or dict
        The floor and the ceiling at which a Gaussian outcome is censored, as in ``(0, 100)``. Either may be None.
    random : str
        A formula of Gaussian subject effects on the mean, integrated out exactly.
    traits : bool
        A random intercept in the state equation, integrated out exactly.
    measurement_error : bool or "correlated"
        True gives each outcome an independent error, and "correlated" a full covariance matrix.
    error_lags : int
        Lets each outcome's measurement errors covary up to so many rows apart. It needs the dense engine.
    indicators : dict
        Latent factors and the outcomes that measure them. The first has a loading of 1.
    inputs, hold : str
        A formula of inputs to the state equation, and their course between rows: "step", "linear" or "impulse".
    paths : list of str
        Effects within one discrete step, as in ``["b -> p"]``.
    initial : "stationary", "free", "diffuse", "expected" or dict
        The state at each subject's first row. ``{"mean": ..., "cov": ...}`` sets the two apart: each is
        "stationary", "free" or numbers, and the mean may be a formula. With "diffuse" nothing is known of it, and the
        first values are taken as given; ``{"diffuse": ["level"]}`` says so of some states only. "expected" puts all
        earlier values and shocks at their expectations. ``"random": "free"`` lets it covary with the random effects.
    fixed : dict
        Values to hold parameters at, as in ``{"ar[2]": 0}``.
    equal : list of lists
        Parameters to estimate as one, as in ``[["noise|a", "noise|b"]]``.
    by : dict
        Parameters with a value per level of a column, as in ``{"noise": "group"}``. The column may change within a
        subject, as a phase does, and the state then carries over.
    varying : list of str
        The parameters of which each subject has their own value.
    predictors : dict
        Formulas of subject covariates that shift varying parameters, as in ``{"drift": "age"}``.
    correlated : bool or list of lists
        Whether subjects' values of the varying parameters correlate. They do by default. With lists, as in
        ``[["beta"], ["drift"]]``, they correlate within each list only.
    subject_outcomes : dict
        Columns with a value per subject, each with the varying parameters and subject columns that it is regressed
        on, as in ``{"depression": ["drift", "age"]}``. They may be blank.
    priors : dict or "flat"
        PyMC distributions by parameter or block. The defaults are weakly informative and scaled to the data.
    moderators : dict
        Formulas whose terms shift parameters from row to row, on their link scales, as in ``{"drift": "stress"}``. The
        slopes are called ``drift:stress``.
    log_sd : str
        A formula, without intercept, for the log of a factor on the process and its measurement error.
    known_error : str or dict
        A column of measurement variances that are known; with several outcomes, a column by outcome.
"""


def documented(doc: str | None) -> str | None:
    """A constructor's docstring, with its lines ``{formula and data}`` and ``{shared}`` filled in."""
    if doc is None:
        return None
    doc = inspect.cleandoc(doc)
    for mark, text in {"{formula and data}": FORMULA_AND_DATA, "{shared}": SHARED}.items():
        doc = doc.replace(mark, inspect.cleandoc("\n" + text))
    return doc


def checked(constructor: Callable[..., None]) -> Callable[..., None]:
    """The constructor, with an error for a misspelt keyword that suggests the nearest one."""
    parameters = inspect.signature(constructor).parameters
    if any(each.kind is each.VAR_KEYWORD for each in parameters.values()):
        return constructor

    @wraps(constructor)
    def checking(*arguments: Any, **keywords: Any) -> None:
        _require_known(keywords, list(parameters)[1:])
        constructor(*arguments, **keywords)

    return checking


def _require_known(names: Iterable[str], known: list[str]) -> None:
    if unknown := [name for name in names if name not in known]:
        raise SpecificationError(f"There is no keyword {unknown[0]!r}. {suggest(unknown[0], known)}")


def among(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """The shared keywords among a constructor's arguments."""
    return {name: arguments[name] for name in DEFAULTS}


def given(shared: Mapping[str, Any], own: Iterable[str]) -> dict[str, Any]:
    """Those that are not None or their default, each checked and copied."""
    _require_known(shared, [*DEFAULTS, *own])
    return {
        name: _normal(name, value)
        for name, value in shared.items()
        if value is not None and not (type(value) is type(DEFAULTS[name]) and value == DEFAULTS[name])
    }


def check_pairs(given: Mapping[str, Any], continuous: bool) -> None:
    """Refuses keywords that cannot work together."""
    night = given.get("night")
    estimated = isinstance(night, str) and night == "estimate"
    faults = {
        "step is for discrete time; a continuous-time model takes the times as they are.": continuous
        and "step" in given,
        "round_time is for discrete time; a continuous-time model takes the times as they are.": continuous
        and given.get("round_time"),
        "round_time puts the times on a grid, so it needs step=.": given.get("round_time") and "step" not in given,
        "predictors shift varying parameters, so name those in varying= too.": given.get("predictors")
        and not given.get("varying"),
        "subject_outcomes are regressed on varying parameters, so name those in varying= too.": given.get(
            "subject_outcomes"
        )
        and not given.get("varying"),
        "The lists of correlated are of varying parameters, so name those in varying= too.": isinstance(
            given.get("correlated"), list
        )
        and not given.get("varying"),
        "night and day_effects need day=, the column that marks each subject's days.": (
            night is not None or given.get("day_effects")
        )
        and "day" not in given,
        'night="estimate" needs continuous time. In discrete time, give a number of steps or "restart".': estimated
        and not continuous,
        'With night="estimate" an input has no slope across the night, so hold cannot be "linear".': estimated
        and given.get("hold") == "linear"
        and "inputs" in given,
        "error_lags cannot be combined with covariates, whose paths the errors would pass along.": given.get(
            "error_lags"
        )
        and given.get("covariates"),
    }
    for message, is_so in faults.items():
        if is_so:
            raise SpecificationError(message)


def _names(value: Any) -> list[str] | None:
    """One name or several as a list; None for anything else."""
    names = [value] if isinstance(value, str) else value
    return list(names) if isinstance(names, list | tuple) and all(isinstance(each, str) for each in names) else None


def _normal(name: str, value: Any) -> Any:
    """Checks the container, and copies it; one name may stand for a list of one."""
    if name == "subject_outcomes":
        lists = {key: _names(each) for key, each in value.items()} if hasattr(value, "items") else {"": None}
        if not all(isinstance(key, str) and each for key, each in lists.items()):
            raise SpecificationError(
                f'subject_outcomes must be a dict such as {{"depression": ["drift", "age"]}}, not {value!r}.'
            )
        return lists
    if name == "correlated" and not isinstance(value, bool | np.bool_):
        nested = isinstance(value, list | tuple) and not any(isinstance(each, str) for each in value)
        if not (nested and all(map(_names, value))):
            raise SpecificationError(
                f'correlated must be True, False or a list of lists such as [["beta"], ["drift"]], not {value!r}.'
            )
        return [_names(each) for each in value]
    if name in ("fixed", "by", "predictors", "indicators", "moderators"):
        if not hasattr(value, "items"):
            raise SpecificationError(f"{name} must be a dict, not {value!r}.")
        return {key: [each] if name == "indicators" and isinstance(each, str) else each for key, each in value.items()}
    if name in ("varying", "paths", "equal", "covariates"):
        if not isinstance(value, str | list | tuple):
            raise SpecificationError(f"{name} must be a list, not {value!r}.")
        return [value] if isinstance(value, str) else list(value)
    if name in ("traits", "round_time", "day_effects") and not isinstance(value, bool | np.bool_):
        raise SpecificationError(f"{name} must be True or False, not {value!r}.")
    if name == "step" and type(value) is pd.offsets.BusinessDay:
        return f"{value.n}B"
    if name == "error_lags" and not (isinstance(value, int | np.integer) and 0 <= value <= 100):
        raise SpecificationError(f"error_lags must be a whole number from 0 to 100, not {value!r}.")
    return value
