"""Checks of the arguments of sampling and of predictive draws, made before any work."""

import numbers
from collections.abc import Mapping
from typing import Any

from driftline.errors import SpecificationError, generator, require_count, suggest
from driftline.spec.specification import Specification

MOST_STEPS = 100_000_000  # draws, or tuning steps, of one chain
MOST_CHAINS = 1_000
MOST_NUMBERS = 1_000_000_000  # in one result: 8 GB
SAMPLER = ("draws", "tune", "chains", "target_accept", "cores")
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
    require_count("draws", draws, 1, MOST_STEPS)
    require_count("tune", tune, 1, MOST_STEPS)
    require_count("chains", chains, 1, MOST_CHAINS)
    if cores is not None:
        require_count("cores", cores, 1)
    generator(seed)
    if target_accept is not None and not (isinstance(target_accept, numbers.Real) and 0 < float(target_accept) < 1):
        raise SpecificationError(f"target_accept must be between 0 and 1, such as 0.95; not {target_accept!r}.")
    if progressbar not in (True, False, None):
        raise SpecificationError(f"progressbar must be True or False, not {progressbar!r}.")
    _check_size(int(draws) * int(chains), _numbers_per_draw(model), "draws or chains")


def check_predictive(model: Specification, draws: Any, seed: Any, available: int | None = None) -> None:
    """Refuses bad settings for predictive draws. A posterior gives no more than the ``available`` draws it has."""
    require_count("draws", draws, 1)
    generator(seed)
    made = int(draws) if available is None else min(int(draws), available)
    _check_size(made, _numbers_per_draw(model) + model.data.rows.y.size, "draws")


def _numbers_per_draw(model: Specification) -> int:
    table = model.table
    varying = {table.parameters[name].cell for name in table.select_all(model.constraints.varying)}
    return SAMPLER_STATISTICS + len(table.names) + len(varying) * len(model.data.subjects)


def _check_size(draws: int, each: int, fewer: str) -> None:
    if draws * each > MOST_NUMBERS:
        raise SpecificationError(
            f"{draws:,} draws of {each:,} numbers each are more than the limit of {MOST_NUMBERS:,} numbers (8 GB). "
            f"Ask for fewer {fewer}."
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
