"""Rows to evaluate a formula at: each factor at its levels, and each number at its mean."""

import itertools
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import pandas as pd

from driftline.data import frames
from driftline.data.formula.design import Design
from driftline.errors import SpecificationError

MOST_ROWS = 200_000


def is_factor(designs: Iterable[Design], column: pd.Series) -> bool:
    """Numbers are one if a formula gives each of them a level, as ``C(visit)`` does."""
    if not pd.api.types.is_numeric_dtype(column) or pd.api.types.is_bool_dtype(column):
        return True
    return any(
        list(design.variables[key].columns) == [column.name] and len(factor.levels) >= column.nunique()
        for design in designs
        for key, factor in design.factors.items()
    )


def levels(column: pd.Series) -> list[Any]:
    return list(frames.sorted_levels(column.dropna()))


def usual(designs: Iterable[Design], column: pd.Series) -> list[Any]:
    return levels(column) if is_factor(designs, column) else [float(column.mean())]


def crossed(values: Mapping[str, Sequence[Any]]) -> pd.DataFrame:
    """A row for each combination, the last column changing fastest."""
    if (rows := math.prod(map(len, values.values()))) > MOST_ROWS:
        raise SpecificationError(
            f"The levels of {', '.join(values)} make {rows:,} combinations; the limit is {MOST_ROWS:,}."
        )
    return pd.DataFrame(list(itertools.product(*values.values())), columns=list(values))
