"""Every way to estimate a model, behind one call."""

from __future__ import annotations

import threading
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from driftline.bayes.arguments import require_sampler
from driftline.data.dataset import Dataset
from driftline.errors import DataError, SpecificationError, generator, suggest
from driftline.mle import fitting
from driftline.spec.specification import Specification

if TYPE_CHECKING:
    from driftline.results import Fit, Posterior


METHODS = (*fitting.METHODS, "posterior")
_PYTENSOR = threading.Lock()  # its configuration and rewriting are shared by all threads


def fit(
    model: Specification, method: str, engine: str | None = None, start: Any = None, starts: int | None = None
) -> Fit:
    """Point estimates by any method. Under flat priors the posterior mode is the maximum of the likelihood."""
    if method != "map" or model.constraints.priors == "flat":
        return fitting.fit(model, method, engine, start, starts)
    model, engine, start = fitting.checked(model, method, engine, start, starts)
    from driftline.bayes.marginal_mode import marginal_mode  # PyMC takes seconds to import, and ML has no need of it
    from driftline.bayes.mode import posterior_mode

    with np.errstate(all="ignore"):
        if model.constraints.varying:
            return marginal_mode(model, start, starts)
        return posterior_mode(model, engine, start)


@dataclass(frozen=True)
class Estimator:
    """How to estimate: a method of `fit`, or "posterior" with keywords of `sample`."""

    method: str
    engine: str | None = None
    sampler: Mapping[str, Any] = field(default_factory=dict)

    @classmethod
    def read(cls, model: Specification, method: str | None, sampler: Mapping[str, Any] | None) -> Estimator:
        """By default ML, or the posterior if parameters vary."""
        method = method or ("posterior" if model.constraints.varying else "ml")
        if method not in METHODS:
            raise SpecificationError(f"method={method!r} is not known. {suggest(method, METHODS)}")
        if model.constraints.varying and method not in ("ml", "map", "posterior"):
            raise SpecificationError(
                f'With varying parameters the method is "ml", "map" or "posterior", not {method!r}.'
            )
        require_sampler(sampler)
        return cls(method, sampler=dict(sampler or {}))

    def __call__(self, model: Specification, seed: int = 0) -> Fit | Posterior:
        if self.method not in ("map", "posterior"):
            return fitting.fit(model, self.method, self.engine)
        with _PYTENSOR:
            if self.method == "map":
                return fit(model, self.method, self.engine)
            from driftline.bayes import sampling

            return sampling.sample(model, seed=seed, progressbar=False, **self.sampler)


def seeds(seed: int | None, n: int) -> list[int]:
    """One for each task. Asking for more leaves the first ones as they were."""
    return generator(seed).integers(2**63, size=n).tolist()


def refitting(model: Specification, data: Dataset) -> Specification:
    """The model to estimate on other rows or outcomes, which must leave every group with a subject."""
    other = model.derive(data=data, rescale=True)
    if lost := [name for name in model.table.names if name not in other.table.parameters]:
        raise DataError(f"No subject is left to estimate {', '.join(lost)} from.")
    return other
