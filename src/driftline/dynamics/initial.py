"""The ``initial`` keyword: the mean and the covariance of the state at each subject's first row."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from driftline.errors import SpecificationError, suggest
from driftline.spec.blocks import Axis, Block, written

WORDS = ("stationary", "free", "diffuse", "expected")


@dataclass(frozen=True, eq=False)
class Initial:
    """Each part is "stationary", "free", or cells written out. The mean may also be a formula.

    ``diffuse`` names the states of whose start nothing is known, or is True for all. The others are then stationary.
    A covariance of "expected" is that of one step's shocks. ``with_random``: it covaries with the random effects.
    """

    mean: Any = "stationary"
    cov: Any = "stationary"
    diffuse: bool | tuple[str, ...] = ()
    with_random: bool = False

    @classmethod
    def read(cls, initial: Any) -> "Initial":
        if isinstance(initial, str) and initial == "diffuse":
            return cls(diffuse=True)
        if isinstance(initial, str) and initial == "expected":
            return cls(cov="expected")
        if isinstance(initial, Mapping) and "random" in initial:
            rest = cls.read({key: value for key, value in initial.items() if key != "random"})
            if not (isinstance(initial["random"], str) and initial["random"] == "free" and rest.cov_is_free):
                raise SpecificationError('initial: "random" can only be "free", and needs "cov": "free" beside it.')
            return replace(rest, with_random=True)
        if isinstance(initial, Mapping) and set(initial) == {"diffuse"}:
            names = initial["diffuse"]
            return cls(diffuse=tuple(map(str, names)) if isinstance(names, list | tuple) else (str(names),))
        if isinstance(initial, str):
            initial = initial, initial
        elif isinstance(initial, Mapping) and set(initial) <= {"mean", "cov"}:
            initial = initial.get("mean", "stationary"), initial.get("cov", "stationary")
        elif not isinstance(initial, tuple | list) or len(initial) != 2:
            raise SpecificationError(
                'initial must be "stationary", "free", "diffuse", "expected", {"mean": ..., "cov": ...} or '
                '{"diffuse": [...]}.'
            )
        if isinstance(initial[1], str) and initial[1] not in ("stationary", "free"):
            raise SpecificationError(f"initial={initial[1]!r} is not known. {suggest(initial[1], WORDS)}")
        return cls(*initial)

    @property
    def formula(self) -> str:
        return self.mean if isinstance(self.mean, str) and self.mean not in ("stationary", "free") else "1"

    @property
    def mean_is_stationary(self) -> bool:
        return isinstance(self.mean, str) and self.mean == "stationary"

    @property
    def cov_is_stationary(self) -> bool:
        return isinstance(self.cov, str) and self.cov == "stationary"

    @property
    def is_expected(self) -> bool:
        return isinstance(self.cov, str) and self.cov == "expected"

    @property
    def cov_is_free(self) -> bool:
        return isinstance(self.cov, str) and self.cov == "free"

    def diffuse_among(self, states: list[str]) -> tuple[int, ...]:
        for name in (names := states if isinstance(self.diffuse, bool) else self.diffuse):
            if name not in states:
                raise SpecificationError(f"initial: there is no state {name!r}. {suggest(name, states)}")
        return tuple(i for i, name in enumerate(states) if name in names)

    def mean_block(self, states: Axis, terms: Axis) -> Block:
        if isinstance(self.mean, str):
            return Block.named("initial_mean", states, terms)
        cells = np.array(self.mean, dtype=object)
        return written("initial_mean", np.full(len(states.labels), cells) if cells.ndim == 0 else cells, states, terms)

    def cov_block(self, states: Axis) -> Block:
        if self.cov_is_free:
            return Block.covariance("initial_cov", states)
        cells = np.array(self.cov, dtype=object)
        cells = np.full(len(states.labels), cells) if cells.ndim == 0 else cells
        return written("initial_cov", cells, states, states, symmetric=True)
