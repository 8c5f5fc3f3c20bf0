"""The three constructors, and what every model offers."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, Self, TypedDict, Unpack

import numpy as np
import pandas as pd

from driftline import display, notebook
from driftline.data.dataset import Dataset
from driftline.dynamics.arma import ArmaDynamics
from driftline.dynamics.base import Dynamics, Options
from driftline.dynamics.by_hand import WrittenDynamics
from driftline.dynamics.carma import CarmaDynamics
from driftline.dynamics.initial import Initial
from driftline.errors import SpecificationError, suggest
from driftline.implied import sem
from driftline.mle import fitting
from driftline.mle.results import warn
from driftline.results import Fit, Posterior
from driftline.spec import priors
from driftline.spec.hierarchy import Hierarchy
from driftline.spec.specification import Constraints, Specification
from driftline.system import Array, Hold

if TYPE_CHECKING:
    import pymc as pm
    import xarray as xr


class Keywords(TypedDict, total=False):
    """The keywords that all constructors share. `Model` describes them."""

    time: str | None
    subject: str | None
    step: Any
    time_unit: str | None
    random: str | None
    traits: bool
    measurement_error: bool | str | None
    error_lags: int
    indicators: Mapping[str, Sequence[str]] | None
    inputs: str | None
    hold: Hold
    paths: Sequence[str] | None
    initial: Any
    fixed: Mapping[str, Any] | None
    equal: Sequence[Sequence[str]] | None
    by: Mapping[str, str] | None
    varying: Sequence[str] | None
    predictors: Mapping[str, str] | None
    correlated: bool
    priors: Any


class Recipe(NamedTuple):
    """The constructor's arguments, less the data."""

    formula: str
    keywords: dict[str, Any]


class Model(Specification):
    """What `ARMA`, `CARMA` and `StateSpace` share.

    Parameters
    ----------
    formula : str
        Outcomes and their mean, as in ``"y ~ 1"`` or ``"worry + tired ~ age"``.
    data : data frame
        A row per occasion, in any order. A blank outcome is a missing value.
    time, subject : str
        Columns. Without ``subject`` the rows are one series. In discrete time ``time`` may be left out, for row order.
    step : number or duration
        The step of discrete time. By default it is the largest that fits all gaps.
    time_unit : str
        The unit that time stamps are counted in: "ms", "s", "min", "h" (the default), "d", "w", "month" or "y".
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
    initial : "stationary", "free" or dict
        The state at each subject's first row. ``{"mean": ..., "cov": ...}`` sets the two apart: each is
        "stationary", "free" or numbers, and the mean may be a formula.
    fixed : dict
        Values to hold parameters at, as in ``{"ar[2]": 0}``.
    equal : list of lists
        Parameters to estimate as one, as in ``[["noise|a", "noise|b"]]``.
    by : dict
        Parameters with a value per level of a column, as in ``{"noise": "group"}``.
    varying : list of str
        The parameters of which each subject has their own value.
    predictors : dict
        Formulas of subject covariates that shift varying parameters, as in ``{"drift": "age"}``.
    correlated : bool
        Whether subjects' values of the varying parameters correlate. They do by default.
    priors : dict or "flat"
        PyMC distributions by parameter or block. The defaults are weakly informative and scaled to the data.
    """

    recipe: Recipe

    def _build(self, formula: str, data: Any, continuous: bool, own: dict[str, Any], keywords: Keywords) -> None:
        for name in keywords.keys() - Keywords.__annotations__:
            raise SpecificationError(
                f"There is no keyword {name!r}. {suggest(name, [*Keywords.__annotations__, *own])}"
            )
        given: dict[str, Any] = {name: _normal(name, value) for name, value in keywords.items() if value is not None}
        if continuous and "step" in given:
            raise SpecificationError("step is for discrete time; a continuous-time model takes the times as they are.")
        if "predictors" in given and given["predictors"] and not given.get("varying"):
            raise SpecificationError("predictors shift varying parameters, so name those in varying= too.")

        def among(*names: str) -> dict[str, Any]:
            return {name: given[name] for name in names if name in given}

        initial = Initial.read(given.get("initial", "stationary"))
        layout = among("time", "subject", "step", "time_unit", "random", "inputs", "hold")
        dataset = Dataset(
            formula,
            data,
            continuous=continuous,
            initial=initial.formula,
            factors=given.get("indicators"),
            **layout,
        )
        options = Options(initial, **among("measurement_error", "error_lags", "indicators", "traits", "paths"))
        constraints = Constraints(**among("fixed", "equal", "by", "varying", "predictors", "correlated", "priors"))
        super().__init__(self._dynamics(dataset, options, **own), constraints)
        self.recipe = Recipe(formula, own | given)
        if constraints.varying:
            Hierarchy(self)
        priors.Priors.read(self, constraints.priors)

    def _dynamics(self, data: Dataset, options: Options, **own: Any) -> Dynamics:
        raise NotImplementedError

    def update(self, formula: str | None = None, data: Any = None, **keywords: Any) -> Self:
        """A new model with some of the constructor's arguments changed."""
        data = self.data.frame if data is None else data
        return type(self)(formula or self.recipe.formula, data, **(self.recipe.keywords | keywords))  # type: ignore[arg-type]

    @property
    def parameters(self) -> pd.DataFrame:
        """A row per parameter: its block, whether it is free, its value if it is fixed, and its prior."""
        table, text = self.table, priors.describe(self)
        rows = [
            (each.block, table.status(name), table.fixed.get(table.master[name], np.nan), text.get(name, ""))
            for name, each in table.parameters.items()
        ]
        return pd.DataFrame(rows, pd.Index(table.names, name="parameter"), ["block", "status", "value", "prior"])

    def _values(self, params: Any) -> Array:
        if not isinstance(params, pd.DataFrame):
            return self.table.complete(params)
        if (absent := params.index.get_indexer(self.data.subjects) < 0).any():
            raise SpecificationError(f"params has no row for subject {self.data.subjects[absent][0]}.")
        return np.array([self.table.complete(row) for _, row in params.loc[self.data.subjects].iterrows()]).T

    def loglik(self, params: Any, engine: str | None = None) -> float:
        """The exact log-likelihood, with all constants; -inf where the parameters are not admissible.

        ``params`` maps names or blocks to values; a data frame with a row per subject gives each their own.
        ``engine`` is "kalman" (the default), "dense" (the direct method), or "banded" (Ansley's, for
        complete series of one ARMA outcome).
        """
        with np.errstate(all="ignore"):
            return float(self.subject_loglik(self._values(params), engine).sum())

    def simulate(self, params: Any, seed: Any = None) -> pd.DataFrame:
        """The data frame with outcomes drawn from the model, at ``params`` as in `loglik`.

        Blank cells stay blank, unless an outcome is blank throughout: such a frame is a design to be filled.
        """
        y = self.draw(self._values(params), np.random.default_rng(seed))
        if not np.isfinite(y).all():
            raise SpecificationError(
                "These parameters cannot be simulated from: a covariance matrix is not valid, or the dynamics are "
                "unstable while the start is stationary."
            )
        return self.data.with_outcomes(np.where(self.data.blank, np.nan, y)).frame

    sem_matrices = sem.sem_matrices

    def to_pymc(self, priors: Any = None) -> "pm.Model":
        """The PyMC model, under its own priors, or ``"flat"`` ones, or others given as in the constructor.

        Each block of parameters is a labelled deterministic variable, and the observed values are ``y``.
        """
        from driftline.bayes.graph import Graph

        graph = Graph(self, self.constraints.priors if priors is None else priors)
        warn(graph.notes)
        return graph.with_deterministics()

    def fit(
        self, method: str = "ml", *, engine: str | None = None, start: Any = None, starts: int | None = None
    ) -> Fit:
        """Point estimates with standard errors.

        Parameters
        ----------
        method
            "ml", "reml", "map" (the posterior mode), or "conditional" (ARMA, given each subject's first p rows).
        engine
            As in `loglik`.
        start
            Values of some or all parameters. The result is then the maximum that is reached from there.
        starts
            The most starts to try. By default all of the dynamics' are, for the best maximum.
        """
        fit = Fit.of(fitting.fit(self, method, engine, start, starts))
        warn(fit.notes)
        return fit

    def sample(
        self,
        draws: int = 1000,
        tune: int = 1000,
        chains: int = 4,
        seed: int | None = None,
        *,
        priors: Any = None,
        target_accept: float | None = None,
        cores: int | None = None,
        progressbar: bool = True,
    ) -> Posterior:
        """Draws from the posterior by NUTS. An interrupt returns the draws so far.

        ``priors`` replaces the model's. ``target_accept`` is 0.9 by default, and 0.97 for small data.
        """
        from driftline.bayes import sampling

        model = self if priors is None else self.update(priors=priors)
        announced: list[str] = []

        def announce(notes: list[str]) -> None:
            announced.extend(notes)
            warn(notes)

        result = sampling.sample(model, draws, tune, chains, seed, target_accept, cores, progressbar, announce)
        posterior = Posterior.of(result)
        warn([note for note in posterior.notes if note not in announced])
        return posterior

    def prior_predictive(self, draws: int = 200, seed: int | None = None) -> "xr.DataTree":
        """Parameters and outcomes drawn from the priors, as ArviZ's ``prior`` and ``prior_predictive`` groups."""
        from driftline.bayes import predictive

        return predictive.from_prior(self, draws, seed)

    def __dir__(self) -> list[str]:
        """Tab completion offers the public interface only."""
        return [name for name in super().__dir__() if name.startswith("_") or name in vars(Model)]

    def __repr__(self) -> str:
        return display.model_text(self)

    def _repr_html_(self) -> str:
        return notebook.model_html(self)


def _normal(name: str, value: Any) -> Any:
    """Checks the container, and copies it; one name may stand for a list of one."""
    if name in ("fixed", "by", "predictors", "indicators"):
        if not hasattr(value, "items"):
            raise SpecificationError(f"{name} must be a dict, not {value!r}.")
        return {key: [each] if name == "indicators" and isinstance(each, str) else each for key, each in value.items()}
    if name in ("varying", "paths", "equal"):
        if not isinstance(value, str | list | tuple):
            raise SpecificationError(f"{name} must be a list, not {value!r}.")
        return [value] if isinstance(value, str) else list(value)
    if name in ("traits", "correlated") and not isinstance(value, bool | np.bool_):
        raise SpecificationError(f"{name} must be True or False, not {value!r}.")
    if name == "error_lags" and not (isinstance(value, int | np.integer) and 0 <= value <= 100):
        raise SpecificationError(f"error_lags must be a whole number from 0 to 100, not {value!r}.")
    return value


class ARMA(Model):
    """A regression with ARMA(p, q) errors, for one outcome or several. The other keywords are those of `Model`.

    y[t] = mean + x[t],    x[t] = ar[1] x[t-1] + ... + ar[p] x[t-p] + e[t] + ma[1] e[t-1] + ... + ma[q] e[t-q]
    """

    def __init__(self, formula: str, data: Any, *, order: tuple[int, int], **keywords: Unpack[Keywords]) -> None:
        self._build(formula, data, False, {"order": order}, keywords)

    def _dynamics(self, data: Dataset, options: Options, **own: Any) -> Dynamics:
        return ArmaDynamics(data, options, own["order"])


class CARMA(Model):
    """A regression with continuous-time ARMA(p, q) errors, q < p, at any times. For keywords see `Model`.

        y(t) = mean + x(t),    dx = drift x dt + dW,    cov(dW) = noise dt          (order (1, 0))

    Order (0, 0) has no serial process, which leaves the ordinary mixed model.
    """

    def __init__(self, formula: str, data: Any, *, order: tuple[int, int], **keywords: Unpack[Keywords]) -> None:
        self._build(formula, data, True, {"order": order}, keywords)

    def _dynamics(self, data: Dataset, options: Options, **own: Any) -> Dynamics:
        return CarmaDynamics(data, options, own["order"])


class StateSpace(Model):
    """A model whose matrices are written by hand. A cell is a number or a parameter's name.

        dx = (drift x + input u) dt + dW      or      x[t] = drift x[t-1] + input u[t] + w[t]
        y  = mean + loading x + v

    Parameters
    ----------
    drift, noise
        n by n. A covariance matrix may be given as its diagonal. Cells with one name are equal.
    continuous : bool
        Whether time is continuous or discrete.
    loading
        Outcomes by states. By default the outcomes are the first states.
    error
        The covariance of the measurement errors. By default, as ``measurement_error`` says.
    input
        States by the terms of ``inputs``. By default every cell is free.
    states : list of str
        The states' names.
    **keywords
        Those of `Model`.
    """

    def __init__(
        self,
        formula: str,
        data: Any,
        *,
        drift: Any,
        noise: Any,
        continuous: bool,
        loading: Any = None,
        error: Any = None,
        input: Any = None,
        states: Sequence[str] | None = None,
        **keywords: Unpack[Keywords],
    ) -> None:
        matrices = {"drift": drift, "noise": noise, "loading": loading, "error": error, "input": input}
        self._build(formula, data, continuous, {**matrices, "continuous": continuous, "states": states}, keywords)

    def _dynamics(self, data: Dataset, options: Options, **own: Any) -> Dynamics:
        return WrittenDynamics(data, options, own, own["states"])
