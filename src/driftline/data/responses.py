"""Outcomes that are not Gaussian: from the keywords and the columns to families and numbers, and back."""

import numbers
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from driftline.data import frames
from driftline.errors import DataError, SpecificationError, listed, suggest
from driftline.families import LINKS, NAMES, Family
from driftline.system import Array

MOST_CATEGORIES = 30


def read(
    columns: Mapping[str, pd.Series], covariates: Sequence[str], family: Any, link: Any, limits: Any
) -> tuple[list[Family], Array]:
    """Each column's family, and all their values as numbers (rows, columns). Covariates are Gaussian."""
    outcomes = [name for name in columns if name not in covariates]
    names = dict.fromkeys(columns, "gaussian") | _by_outcome("family", family, outcomes, outcomes)
    for name in names.values():
        if not isinstance(name, str) or name not in NAMES:
            raise SpecificationError(f"family={name!r} is not known. {suggest(name, NAMES)}")
    links = _by_outcome("link", link, outcomes, [each for each in outcomes if names[each] in ("bernoulli", "ordinal")])
    ends = _by_outcome("limits", limits, outcomes, [each for each in outcomes if names[each] == "gaussian"])
    found = []
    for name, column in columns.items():
        if names[name] in ("bernoulli", "ordinal"):
            found.append(_categories(name, column, names[name], links.get(name, "logit")))
            continue
        y = frames.numbers(column, "covariate" if name in covariates else "outcome")
        if names[name] != "gaussian" and (bad := (y < 0) | (y % 1 > 0)).any():
            fault = "negative" if y[bad][0] < 0 else "no whole number"
            raise DataError(
                f"The outcome {name!r} is a count, but {y[bad][0]:g} is {fault} ({frames.count_rows(bad)})."
            )
        found.append((Family(names[name], limits=_limits(name, ends.get(name, (None, None)), y)), y))
    return [each for each, _ in found], np.column_stack([y for _, y in found])


def _by_outcome(keyword: str, value: Any, outcomes: list[str], eligible: list[str]) -> dict[str, Any]:
    """One value stands for all the outcomes that can have it."""
    if value is None:
        return {}
    given = dict(value) if isinstance(value, Mapping) else dict.fromkeys(eligible or outcomes, value)
    for name in given:
        if name not in outcomes:
            raise SpecificationError(f"{keyword}: there is no outcome {name!r}. {suggest(name, outcomes)}")
        if name not in eligible:
            kinds = '"bernoulli" or "ordinal"' if keyword == "link" else '"gaussian"'
            raise SpecificationError(f"{keyword} is for outcomes whose family is {kinds}, and that of {name!r} is not.")
    return given


def _limits(name: str, given: Any, y: Array) -> tuple[float, float]:
    is_pair = isinstance(given, tuple | list) and len(given) == 2
    if not is_pair or not all(each is None or isinstance(each, numbers.Real) for each in given):
        raise SpecificationError(f"limits must be a pair of numbers or None, such as (0, 100); not {given!r}.")
    low, high = (end if each is None else float(each) for each, end in zip(given, (-np.inf, np.inf), strict=True))
    if not low < high:
        raise SpecificationError(f"limits: the floor of {name!r} must be below its ceiling; they are {given!r}.")
    if (beyond := (y < low) | (y > high)).any():
        raise DataError(
            f"The outcome {name!r} has the value {y[beyond][0]:g}, beyond its limits {given!r} "
            f"({frames.count_rows(beyond)})."
        )
    return low, high


def _categories(name: str, column: pd.Series, family: str, link: Any) -> tuple[Family, Array]:
    """An ordered categorical counts from 1, unless its categories are rising numbers; yes and no are 1 and 0."""
    if not isinstance(link, str) or link not in LINKS:
        raise SpecificationError(f"link={link!r} is not known. {suggest(link, LINKS)}")
    if isinstance(column.dtype, pd.CategoricalDtype) and column.cat.ordered:
        categories = column.cat.categories
        labels, levels = categories.tolist(), np.arange(len(categories)) + (family == "ordinal") * 1.0
        if family == "ordinal" and categories.dtype.kind in "iuf" and categories.is_monotonic_increasing:
            levels = categories.to_numpy(float)
        y = np.where(column.isna(), np.nan, levels[column.cat.codes])
    else:
        try:
            y = frames.numbers(column, "outcome")
        except DataError as error:
            raise DataError(
                f"{error} For labels, make it pd.Categorical(..., categories=[...], ordered=True)."
            ) from None
        levels = np.array([0.0, 1.0]) if family == "bernoulli" else _rating_scale(y)
        labels = [int(level) if level.is_integer() else float(level) for level in levels]
        labels = [False, True] if pd.api.types.infer_dtype(column) == "boolean" else labels
    _check_categories(name, family, y, levels, labels)
    return Family(family, link, levels=tuple(levels.tolist()), labels=tuple(labels)), y


def _rating_scale(y: Array) -> Array:
    """Whole numbers are taken as a scale in equal steps, so that a point that nobody chose is noticed."""
    values = np.unique(y[~np.isnan(y)])
    if not 2 <= len(values) <= MOST_CATEGORIES or (values % 1 > 0).any():
        return values
    step = np.gcd.reduce(np.diff(values).astype(np.int64))
    return np.arange(values[0], values[-1] + step, step) if np.ptp(values) / step < MOST_CATEGORIES else values


def _check_categories(name: str, family: str, y: Array, levels: Array, labels: list[Any]) -> None:
    if family == "bernoulli" and ((bad := ~np.isin(y, [0, 1]) & ~np.isnan(y)).any() or len(levels) != 2):
        fault = (
            f"the value {y[bad][0]:g} ({frames.count_rows(bad)})" if len(levels) == 2 else f"{len(levels)} categories"
        )
        raise DataError(
            f'The outcome {name!r} must be 0 or 1, or False or True, but has {fault}. See family="ordinal".'
        )
    if len(levels) < 2:
        raise DataError(
            f"The ordinal outcome {name!r} has fewer than two categories. To simulate a blank one, make it an ordered "
            "categorical."
        )
    if len(levels) > MOST_CATEGORIES:
        raise DataError(
            f"The ordinal outcome {name!r} has {len(levels):,} categories; the limit is {MOST_CATEGORIES}. For a "
            "slider with a floor or a ceiling, see limits=."
        )


def require_all_categories(name: str, family: Family, y: Array) -> None:
    """The thresholds on both sides of an unused category would coincide."""
    unused = [repr(label) for level, label in zip(family.levels, family.labels, strict=True) if level not in y]
    if unused and family.name == "ordinal" and not np.isnan(y).all():
        raise DataError(
            f"No row of {name!r} has the category {listed(unused)}, so the thresholds around it cannot be estimated. "
            "Make the column an ordered categorical with only the categories that occur."
        )


def written(family: Family, y: Array, like: Any) -> Any:
    """Numbers as the frame has this outcome: as categories or Booleans, if its dtype ``like`` is such."""
    if not family.levels:
        return y
    codes = np.where(np.isnan(y), -1, np.searchsorted(family.levels, y))
    if isinstance(like, pd.CategoricalDtype) and like.ordered:
        return pd.Categorical.from_codes(codes, dtype=like)
    if not isinstance(family.labels[0], bool):
        return y
    return pd.arrays.BooleanArray(codes == 1, codes < 0) if (codes < 0).any() else codes == 1


def working_values(family: Family, y: Array) -> Array:
    """Rough values of the linear predictor, from which starts and default priors take their sizes."""
    if not family.levels or np.isnan(y).all():
        return np.log(y + 0.5) if family.is_discrete and not family.levels else y
    cumulative = _cumulative_shares(family, y)
    scores = special.ndtri((cumulative[1:] + cumulative[:-1]) / 2)[
        np.searchsorted(family.levels, np.nan_to_num(y, nan=family.levels[0]))
    ]
    scores = np.where(np.isnan(y), np.nan, scores)
    scores = (scores - np.nanmean(scores)) / (np.nanstd(scores) or 1.0) * np.sqrt(family.link_variance)
    return scores - (rough_thresholds(family, y)[0] if family.name == "bernoulli" else 0.0)


def rough_thresholds(family: Family, y: Array) -> Array:
    """Those of a predictor that varies as much as the link's own error does."""
    return special.ndtri(_cumulative_shares(family, y)[1:-1]) * np.sqrt(2 * family.link_variance)


def _cumulative_shares(family: Family, y: Array) -> Array:
    counts = 0.5 + np.array([(y == level).sum() for level in family.levels])
    return np.append(0.0, counts.cumsum() / counts.sum())
