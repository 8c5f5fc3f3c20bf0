"""`Fit` and `Posterior`: the records of `inference`, with the analyses and plots that apply to them."""

from dataclasses import fields
from functools import cached_property
from os import PathLike
from typing import TYPE_CHECKING, Any, Self

from driftline import display, notebook
from driftline.bayes.draws import Draws
from driftline.diagnostics import serial
from driftline.implied import embedding, long_run, responses
from driftline.mle import profiles
from driftline.mle.estimate import Estimate
from driftline.mle.results import Result
from driftline.prediction import predictions

if TYPE_CHECKING:
    import xarray as xr

    from driftline.plots.accessor import Plots

_INTERNAL = {
    *("of", "values", "uncertainty", "propagate", "value_draws", "tree", "flat", "value_matrix", "diagnose"),
    *("population", "values_at", "new_subjects", "thinned"),
}


class _Analyses(Result):
    """Each method is the function of that name in `analysis`, whose first argument is the result."""

    @classmethod
    def of(cls, record: Any) -> Self:
        return cls(*(getattr(record, field.name) for field in fields(record)))

    residuals = predictions.residuals
    states = predictions.states
    forecast = predictions.forecast
    random_effects = predictions.random_effects
    acf = serial.acf
    pacf = serial.pacf
    durbin_watson = serial.durbin_watson
    ljung_box = serial.ljung_box
    discrete_model = responses.discrete_model
    effects = responses.effects
    peak_effects = responses.peak_effects
    impulse_response = responses.impulse_response
    equilibrium = long_run.equilibrium
    eigenvalues = long_run.eigenvalues
    trajectory = long_run.trajectory
    autocovariance = long_run.autocovariance
    spectrum = long_run.spectrum

    @property
    def plot(self) -> "Plots":
        """The figures, as in ``fit.plot.effects()``."""
        from driftline.plots.accessor import Plots

        return Plots(self)

    def save(self, path: str | PathLike[str]) -> None:
        """Writes one file, with the model and its data, that `load` reads."""
        from driftline import storage

        storage.save(self, path)

    def __dir__(self) -> list[str]:
        """Tab completion offers the public interface only."""
        return [name for name in super().__dir__() if name not in _INTERNAL]


class Fit(_Analyses, Estimate):
    """Point estimates with standard errors, from `Model.fit`.

    Attributes
    ----------
    loglik : float
        With all its constants. Under REML it is the restricted likelihood, in nlme's convention.
    converged : bool
        Whether the search ended at a maximum.
    boundary, unidentified : list of str
        The parameters at the edge of their range, and those that the data do not determine.
    maxima : data frame
        A row for each maximum that the search met, the reported one first.
    notes : list of str
        The warnings that were given.
    """

    confint = profiles.confint
    to_continuous = embedding.to_continuous

    def __repr__(self) -> str:
        return display.result_text(self, display.fit_line(self))

    def _repr_html_(self) -> str:
        return notebook.result_html(self, display.fit_line(self))


class Posterior(_Analyses, Draws):
    """Posterior draws, from `Model.sample`."""

    @cached_property
    def idata(self) -> "xr.DataTree":
        """The draws for ArviZ, with the log-likelihood of each occasion given all others, for ``az.loo``."""
        from driftline.bayes import pointwise

        return pointwise.with_log_likelihood(self)

    def posterior_predictive(self, draws: int = 200, seed: int | None = None) -> "xr.DataTree":
        """The same subjects' outcomes drawn anew, as ArviZ's ``posterior_predictive`` group.

        ``y`` is the vector of the observed values, labelled by ``row`` and ``outcome``. There are at most as many
        ``draws`` as the posterior has.
        """
        from driftline.bayes import predictive

        return predictive.from_posterior(self, draws, seed)

    def __repr__(self) -> str:
        return display.result_text(self, display.posterior_line(self))

    def _repr_html_(self) -> str:
        return notebook.result_html(self, display.posterior_line(self))
