"""What every model offers, whatever its dynamics."""

from os import PathLike
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np
import pandas as pd

from driftline import display, notebook, storage
from driftline.bayes import estimator
from driftline.data import ties
from driftline.data.dataset import Dataset
from driftline.dynamics.base import Dynamics
from driftline.dynamics.declarations import Options
from driftline.errors import SpecificationError, warn
from driftline.implied import sem
from driftline.models import assembly, keywords
from driftline.results import Fit, Posterior
from driftline.spec import priors
from driftline.spec.hierarchy import Hierarchy
from driftline.spec.specification import Specification
from driftline.system import Array

if TYPE_CHECKING:
    import pymc as pm
    import xarray as xr


class Recipe(NamedTuple):
    """The constructor's arguments, less the data."""

    formula: str
    keywords: dict[str, Any]


class Model(Specification):
    """What `ARMA`, `CARMA` and `StateSpace` share: their keywords, and every method."""

    recipe: Recipe
    _result_types = Fit, Posterior

    def __init_subclass__(cls) -> None:
        """Lets a constructor's help list every keyword, and its errors suggest the nearest one."""
        if "__init__" in vars(cls):
            cls.__init__ = keywords.checked(cls.__init__)  # type: ignore[method-assign]
        cls.__doc__ = keywords.documented(cls.__doc__)

    def _build(self, formula: str, data: Any, continuous: bool, own: dict[str, Any], shared: dict[str, Any]) -> None:
        """``own`` are the arguments of `_dynamics`, and ``shared`` the keywords that all constructors take."""
        given = keywords.given(shared, own)
        dataset, options, constraints = assembly.parts(formula, data, continuous, given)
        super().__init__(self._dynamics(dataset, options, **own), constraints)
        self.recipe = Recipe(formula, own | given)
        ties.warn_of_beeps(dataset)
        if constraints.varying:
            Hierarchy(self)
        priors.Priors.read(self, constraints.priors)

    def _dynamics(self, data: Dataset, options: Options, **own: Any) -> Dynamics:
        raise NotImplementedError

    def update(self, formula: str | None = None, data: Any = None, **changes: Any) -> Self:
        """A new model with some of the constructor's arguments changed."""
        data = self.data.frame if data is None else data
        return type(self)(formula or self.recipe.formula, data, **(self.recipe.keywords | changes))  # type: ignore[arg-type]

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
        fit = estimator.fit(self, method, engine, start, starts)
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

        posterior = sampling.sample(model, draws, tune, chains, seed, target_accept, cores, progressbar, announce)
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


def load(path: str | PathLike[str]) -> Fit | Posterior:
    """The fit or posterior that ``save`` wrote, in this release or an earlier one. No code from the file is run."""
    return storage.load(path, _constructors(Model))


def _constructors(base: type[Model]) -> list[type[Model]]:
    """All that are defined now, the user's own included."""
    return [each for child in base.__subclasses__() for each in (child, *_constructors(child))]
