"""Checks of the arguments of sampling and of predictive draws, made before any work."""

import numbers
from typing import Any

import numpy as np

from driftline.errors import SpecificationError
from driftline.spec.specification import Specification

MOST_STEPS = 100_000_000  # draws, or tuning steps, of one chain
MOST_CHAINS = 1_000
MOST_NUMBERS = 1_000_000_000  # in one result: 8 GB
SAMPLER_STATISTICS = 20  # about so many numbers are kept with each draw, besides the parameters


def check_sampler(
    model: Specification,
    draws: Any,
    tune: Any,
    chains: Any,
    seed: Any,
    target_accept: Any,
    cores: Any,
    progressbar: Any,
) -> None:
    """Refuses settings that the sampler would fail on, wait on for ever, or run out of memory with."""
    _check_count("draws", draws, MOST_STEPS)
    _check_count("tune", tune, MOST_STEPS)
    _check_count("chains", chains, MOST_CHAINS)
    if cores is not None:
        _check_count("cores", cores)
    _check_seed(seed)
    if target_accept is not None and not (isinstance(target_accept, numbers.Real) and 0 < float(target_accept) < 1):
        raise SpecificationError(f"target_accept must be between 0 and 1, such as 0.95; not {target_accept!r}.")
    if progressbar not in (True, False, None):
        raise SpecificationError(f"progressbar must be True or False, not {progressbar!r}.")
    _check_size(int(draws) * int(chains), _numbers_per_draw(model), "draws or chains")


def check_predictive(model: Specification, draws: Any, seed: Any, available: int | None = None) -> None:
    """Refuses bad settings for predictive draws. A posterior gives no more than the ``available`` draws it has."""
    _check_count("draws", draws)
    _check_seed(seed)
    made = int(draws) if available is None else min(int(draws), available)
    _check_size(made, _numbers_per_draw(model) + model.data.rows.y.size, "draws")


def _check_count(name: str, value: Any, most: int | None = None) -> None:
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or value < 1:
        raise SpecificationError(f"{name} must be a whole number, at least 1; not {value!r}.")
    if most is not None and value > most:
        raise SpecificationError(f"{name} must be at most {most:,}; not {value:,}.")


def _check_seed(seed: Any) -> None:
    try:
        np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise SpecificationError(f"seed must be a whole number, at least 0, or None; not {seed!r}.") from None


def _numbers_per_draw(model: Specification) -> int:
    table = model.table
    varying = {table.parameters[name].cell for key in model.constraints.varying for name in table.select(key)}
    return SAMPLER_STATISTICS + len(table.names) + len(varying) * len(model.data.subjects)


def _check_size(draws: int, each: int, fewer: str) -> None:
    if draws * each > MOST_NUMBERS:
        raise SpecificationError(
            f"{draws:,} draws of {each:,} numbers each are more than the limit of {MOST_NUMBERS:,} numbers (8 GB). "
            f"Ask for fewer {fewer}."
        )
