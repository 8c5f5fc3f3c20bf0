"""A model estimated again, on part of its data or on other outcomes."""

import copy
import threading
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from driftline.bayes.draws import Draws
from driftline.bayes.limits import generator, require_sampler
from driftline.data.dataset import Dataset
from driftline.dynamics.base import Dynamics
from driftline.errors import DataError, SpecificationError, suggest
from driftline.mle import fitting
from driftline.mle.estimate import Estimate
from driftline.spec.specification import Specification
from driftline.system import Array, Rows

METHODS = (*fitting.METHODS, "posterior")
_PYTENSOR = threading.Lock()  # its configuration and rewriting are shared by all threads


@dataclass(frozen=True)
class Estimator:
    """How to estimate: a method of `fit`, or "posterior" with keywords of `sample`."""

    method: str
    engine: str | None = None
    sampler: Mapping[str, Any] = field(default_factory=dict)

    @classmethod
    def read(cls, model: Specification, method: str | None, sampler: Mapping[str, Any] | None) -> "Estimator":
        """By default ML, or the posterior if parameters vary."""
        method = method or ("posterior" if model.constraints.varying else "ml")
        if method not in METHODS:
            raise SpecificationError(f"method={method!r} is not known. {suggest(method, METHODS)}")
        if model.constraints.varying and method != "posterior":
            raise SpecificationError(f'A model with varying parameters needs method="posterior", not {method!r}.')
        require_sampler(sampler)
        return cls(method, sampler=dict(sampler or {}))

    def __call__(self, model: Specification, seed: int = 0) -> Estimate | Draws:
        if self.method not in ("map", "posterior"):
            return fitting.fit(model, self.method, self.engine)
        with _PYTENSOR:
            if self.method == "map":
                return fitting.fit(model, self.method, self.engine)
            from driftline.bayes import sampling

            return sampling.sample(model, seed=seed, progressbar=False, **self.sampler)


def seeds(seed: int | None, n: int) -> list[int]:
    """One for each task. Asking for more leaves the first ones as they were."""
    return generator(seed).integers(2**63, size=n).tolist()


def rebuilt(model: Specification, data: Dataset) -> Specification:
    """The model as if it had been given these data: with their scales, and so their starts and default priors.

    `Model.altered` would keep the scales of the old outcomes. The columns of the design keep their meaning.
    """
    dynamics, other = copy.copy(model.dynamics), copy.copy(model)
    Dynamics.__init__(dynamics, data, dynamics.options)
    Specification.__init__(other, dynamics, model.constraints)
    if lost := [name for name in model.table.names if name not in other.table.parameters]:
        raise DataError(f"No subject is left to estimate {', '.join(lost)} from.")
    return other


def of_subjects(data: Dataset, chosen: Array) -> Dataset:
    """The subjects at these positions, numbered anew, so that one that is chosen twice counts as two.

    The rows are subject by subject, each subject's in the order of the frame.
    """
    old, other = data.rows, copy.copy(data)
    own = np.split(np.argsort(old.subject, kind="stable"), np.cumsum(np.bincount(old.subject))[:-1])
    rows = np.concatenate([own[subject] for subject in chosen])
    subject = np.repeat(np.arange(len(chosen)), [len(own[each]) for each in chosen])
    other.rows = Rows(old.y[rows], old.time[rows], subject, old.X[rows], old.Z[rows], old.U[rows], old.W[chosen])
    other.frame, other.table = data.frame.iloc[rows], data.table.iloc[rows].reset_index(drop=True)
    other.times, other.timed = data.times[rows], data.timed[rows]
    other.origin, other.baseline = data.origin[chosen], data.baseline.iloc[chosen].reset_index(drop=True)
    other.subjects = pd.RangeIndex(len(chosen), name=data.subjects.name)
    return other.with_outcomes(other.rows.y)
