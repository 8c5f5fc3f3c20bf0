"""Checks of the counts, seeds and workers that an analysis is given, to be made before it starts."""

import numbers
from collections.abc import Mapping, Sized
from typing import Any

import numpy as np

from driftline.bayes.draws import MOST_DRAWS, Draws
from driftline.errors import SpecificationError, suggest
from driftline.mle.results import Result

MOST_REPLICATIONS = 1_000_000
MOST_LAGS = 100_000
MOST_ROWS = 5_000_000  # of a table of implied quantities
MOST_VALUES = 250_000_000  # held at once: 2 GB
SAMPLER = ("draws", "tune", "chains", "target_accept", "cores")


def require_count(name: str, value: Any, least: int, most: int | None = None) -> None:
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or value < least:
        raise SpecificationError(f"{name} must be a whole number, at least {least}; not {value!r}.")
    if most is not None and value > most:
        raise SpecificationError(f"{name}={value:,} is too many; the limit is {most:,}.")


def require_level(level: Any) -> None:
    if not isinstance(level, numbers.Real) or not 0 < float(level) < 1:
        raise SpecificationError(f"level must be between 0 and 1, such as 0.95; not {level!r}.")


def generator(seed: Any) -> np.random.Generator:
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise SpecificationError(f"seed must be a whole number, 0 or more, or None; not {seed!r}.") from None


def require_executor(executor: Any) -> None:
    if executor is not None and (isinstance(executor, type) or not hasattr(executor, "submit")):
        raise SpecificationError(
            "executor must be a concurrent.futures executor, such as ProcessPoolExecutor(2), or a Dask client."
        )


def require_sampler(sampler: Any) -> None:
    """The keywords of `sample`. Found out later, a bad one would be the failure of every refit."""
    if not isinstance(sampler, Mapping | None):
        raise SpecificationError(f'sampler must be a dict such as {{"draws": 500}}, not {sampler!r}.')
    for name, value in (sampler or {}).items():
        if name not in SAMPLER:
            raise SpecificationError(f"sampler has no setting {name!r}. {suggest(name, SAMPLER)}")
        if value is None and name in ("target_accept", "cores"):
            continue
        if name != "target_accept":
            require_count(f"sampler: {name}", value, 1)
        elif not isinstance(value, numbers.Real) or not 0 < float(value) < 1:
            raise SpecificationError(f"sampler: target_accept must be between 0 and 1, not {value!r}.")


def require_points(result: Result, name: str, points: Any, rows_each: int) -> None:
    """The intervals or frequencies of a table that has ``rows_each`` rows for each, in every group."""
    if not isinstance(points, Sized) or getattr(points, "ndim", 1) == 0:
        return
    most = MOST_ROWS // len(result.model.groups)
    if isinstance(result, Draws):
        most = min(most, MOST_VALUES // min(len(result.value_matrix), MOST_DRAWS))
    most //= max(rows_each, 1)
    if len(points) > most:
        raise SpecificationError(f"{name} has {len(points):,} values; for this result the limit is {most:,}.")
