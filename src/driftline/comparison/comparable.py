"""Whether the likelihoods of several fits may be compared."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from typing import Any, Self

import numpy as np
import pandas as pd

from driftline.errors import SpecificationError
from driftline.prediction.predictions import trend
from driftline.spec.hierarchy import Hierarchy
from driftline.spec.result import is_fit
from driftline.spec.specification import Specification
from driftline.system import Array


class CovarianceFit(ABC):
    """What comparisons need of a fit to covariances, which has a chi-square of fit in place of a likelihood."""

    chi2: float
    df: int
    n_obs: int
    converged: bool

    @property
    @abstractmethod
    def se(self) -> pd.Series:
        """The standard errors, with NaN for a parameter that is on a boundary or not identified."""

    @abstractmethod
    def summary(self) -> pd.DataFrame:
        """A row per parameter, beginning with its estimate and standard error."""

    @abstractmethod
    def _obstacle(self, other: Self) -> str | None:
        """Why the two chi-squares cannot be compared, if they cannot."""

    @abstractmethod
    def _on_nesting(self, larger: Self) -> Iterator[str]:
        """The reasons to doubt a test of this fit against a larger one."""


def require_same_covariances(fits: Mapping[str, Any]) -> None:
    """They must all be fits to the same covariances. The keys name them in messages."""
    for name, fit in fits.items():
        if not isinstance(fit, CovarianceFit):
            raise SpecificationError(
                f"A result of dl.lagged_fit has a chi-square and no likelihood, so it is compared only with others of "
                f"its kind, but {name} is of type {type(fit).__name__}. dl.table sets estimates side by side."
            )
    (first, a), *others = fits.items()
    for name, b in others:
        if obstacle := a._obstacle(b):
            raise SpecificationError(f"The chi-squares of {first} and {name} cannot be compared. {obstacle}")


def require_comparable(fits: Mapping[str, Any]) -> None:
    """They must be maxima of one kind of likelihood, of the same observations. The keys name them in messages."""
    for name, fit in fits.items():
        if not is_fit(fit):
            raise SpecificationError(
                f"Likelihoods are compared between results of model.fit(), but {name} is of type "
                f"{type(fit).__name__}. Posteriors are compared by dl.cross_validate or az.compare."
            )
        if fit.method == "map":
            raise SpecificationError(
                f'A posterior mode does not maximise the likelihood, and {name} is one (method="map"). Refit by "ml".'
            )
    (first, a), *others = fits.items()
    for name, b in others:
        if a.method != b.method:
            raise SpecificationError(
                f"The likelihoods of different methods cannot be compared: {first} is by {a.method!r} and {name} by "
                f"{b.method!r}. Refit with one method."
            )
        require_same_start(a.model, b.model, f"{first} and {name}")
        if not _same_data(a.model, b.model):
            how = f"{a.n_obs} and {b.n_obs} observed values" if a.n_obs != b.n_obs else "the observed values differ"
            message = f"The likelihoods of different data cannot be compared, as those of {first} and {name} are"
            message += f" ({how})."
            if a.model.conditional:
                message += ' A conditional fit leaves out p rows: use one p with fixed= terms, or "ml".'
            raise SpecificationError(message)
        require_same_measure(a.model, b.model, f"{first} and {name}")
        if not _same_subject_outcomes(a.model, b.model):
            raise SpecificationError(
                f"The likelihoods of {first} and {name} are of different data, since their subject_outcomes differ. "
                "Give both the same columns, and let only the regressors differ."
            )
        if a.method == "reml" and not _same_mean(a.model, b.model):
            raise SpecificationError(
                f"REML likelihoods cannot be compared between different means (fixed effects), which {first} and "
                f'{name} have. Refit with method="ml".'
            )


def require_same_start(a: Specification, b: Specification, names: str) -> None:
    if len(a.panel.values) - a.n_obs != len(b.panel.values) - b.n_obs:
        raise SpecificationError(
            f"The likelihoods of {names} cannot be compared: they differ in their differencing or diffuse start, and "
            'so in the values that they take as given. Compare forecasts, by dl.cross_validate(scheme="future").'
        )


def require_same_measure(a: Specification, b: Specification, names: str) -> None:
    """A density depends on the outcome's units, and a probability does not."""

    def probabilities(model: Specification) -> list[int]:
        return sorted(
            int(each.is_latent(y).sum()) for each, y in zip(model.data.families, model.panel.y.T, strict=True)
        )

    if probabilities(a) != probabilities(b):
        raise SpecificationError(
            f"A density cannot be compared with a probability, and {names} differ in that: one treats as Gaussian some "
            "values that are categories, counts or censored in the other. Compare their predictive plots instead."
        )


def _same_data(a: Specification, b: Specification) -> bool:
    """The same values in the order of subjects and times, or in that of the frame. Outcomes may be in any order."""

    def same(y: Array, z: Array) -> bool:
        ours, theirs = (sorted(column[~np.isnan(column)].tolist() for column in each.T) for each in (y, z))
        return list(map(len, ours)) == list(map(len, theirs)) and np.allclose(
            np.concatenate(ours), np.concatenate(theirs), rtol=1e-13, atol=0
        )

    return same(a.panel.y, b.panel.y) or (not a.conditional and same(a.data.rows.y, b.data.rows.y))


def _same_subject_outcomes(a: Specification, b: Specification) -> bool:
    def values(model: Specification) -> list[list[float]]:
        outcomes = Hierarchy(model).outcomes if model.constraints.subject_outcomes else []
        columns = (outcome.observed(model.data) for outcome in outcomes)
        return sorted(sorted(column[~np.isnan(column)].tolist()) for column in columns)

    return values(a) == values(b)


def _same_mean(a: Specification, b: Specification) -> bool:
    """However the formulas are written. The restricted likelihood also depends on the regressors' units."""
    dynamic = [
        {name for name in each.mean_parameters if each.table.parameters[name].block != "beta"} for each in (a, b)
    ]
    return dynamic[0] == dynamic[1] and np.allclose(_design_invariants(a), _design_invariants(b), rtol=0, atol=1e-7)


def _design_invariants(model: Specification) -> list[float]:
    """The design's rank, and the logs of its volume and of its distance from the data. No order affects them."""
    table, panel = model.table, model.data.panel
    zero = dict.fromkeys(table.names, 0.0)
    free = [name for name in model.mean_parameters if table.parameters[name].block == "beta"]
    columns = [trend(model, table.vector(zero | {name: 1.0}))[panel.seen] for name in free]
    y = panel.values - trend(model, table.vector(zero | table.fixed))[panel.seen]
    sizes = np.log(np.abs(np.diag(np.linalg.qr(np.column_stack([*columns, y]), mode="r"))))
    return [len(free), sizes[:-1].sum(), sizes[-1]]
