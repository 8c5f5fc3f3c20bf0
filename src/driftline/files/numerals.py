"""Numbers written with a decimal point or a decimal comma, with or without thousands marks."""

import math
import re
from collections.abc import Mapping

import numpy as np
import pandas as pd

from driftline.files.cells import Cell, Column
from driftline.files.options import option

EXACT = 2**53
"""Floating point holds every whole number up to here."""

# Full-width forms, the typographic minus, and the spaces and apostrophes that group thousands
_PLAIN = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)} | str.maketrans("−–\u00a0\u202f\u2009’", "--   '")


def _pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    whole = rf"[1-9]\d{{0,2}}([{thousands} '])\d{{3}}(?:\1\d{{3}})*|\d+"
    digits = rf"(?:{whole})(?:[{decimal}]\d*)?|[{decimal}]\d+"
    return re.compile(rf"[+-]?(?:(?:{digits})(?:e[+-]?\d+)?|inf|infinity)", re.ASCII | re.IGNORECASE)


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}


def parse(cell: Cell, decimal: str) -> int | float | None:
    """The number that a cell holds under a decimal mark, or None."""
    if not isinstance(cell, str):
        return cell
    text = cell if cell.isascii() else cell.translate(_PLAIN)
    if not (match := _PATTERNS[decimal].fullmatch(text)):
        return None
    if thousands := match[1]:
        text = text.replace(thousands, "")
    if text.lstrip("+-").isdigit() and len(text) < 100:
        return int(text)
    return float(text.replace(decimal, "."))


def is_number(cell: Cell) -> bool:
    return parse(cell, ".") is not None or parse(cell, ",") is not None


def are_identifiers(column: Column) -> bool:
    """Whether a column is all digits, and numbers would lose some: 007, or more than 18 of them."""
    texts = [str(cell) for cell in column.values]
    return all(text.isdecimal() for text in texts) and any(
        (text[0] == "0" and len(text) > 1) or int(text[:20]) >= 2**63 for text in texts
    )


def proven_mark(column: Column) -> str | None:
    """The decimal mark shown by the first value that can be read in only one way."""
    for cell in column.values:
        point, comma = parse(cell, "."), parse(cell, ",")
        if (point is None) != (comma is None):
            return "." if comma is None else ","
    return None


def choose_mark(column: Column, proven: set[str], comma_separated: bool) -> str:
    """The mark of a column that proves none itself, given those that other columns prove."""
    doubtful = [cell for cell in column.values if parse(cell, ".") != parse(cell, ",")]
    if not doubtful:
        return "."
    if comma_separated and all("," not in str(cell) for cell in doubtful):
        proven = proven | {"."}
    if len(proven) == 1:
        return next(iter(proven))
    cell = doubtful[0]
    raise column.error(
        cell,
        f"is {parse(cell, '.')} with {option('decimal', '.')} and {parse(cell, ',')} with "
        f"{option('decimal', ',')}. Pass the one that is meant.",
    )


def to_numbers(column: Column, decimal: str) -> pd.Series:
    """A column of numerals as numbers."""
    numbers: dict[Cell, int | float] = {}
    for cell in column.values:
        if (number := parse(cell, decimal)) is None:
            raise column.error(
                cell,
                f"is not a number with the decimal mark {decimal!r}. A column must keep to one mark: "
                f"correct the value, pass {option('decimal', ',' if decimal == '.' else '.')}, or keep "
                f"the column as written with {option('types', {column.name: 'text'})}.",
            )
        if math.isinf(number) and str(cell)[-1].isdigit():
            raise column.error(
                cell,
                f"is too large a number. If it is a label, pass {option('types', {column.name: 'text'})}.",
            )
        numbers[cell] = number
    return _series(column, numbers)


def whole_if_possible(values: pd.Series) -> pd.Series:
    """Floats as integers where all are whole, so that 12.0 and 12 give the same column."""
    whole = (values.abs() <= EXACT) & (values == values.round())
    return values.astype("int64") if whole.all() else values


def _series(column: Column, numbers: Mapping[Cell, int | float]) -> pd.Series:
    integers = all(isinstance(number, int) for number in numbers.values())
    if integers and EXACT < max(map(abs, numbers.values()), default=0) < 2**63:
        dtype = "Int64" if "" in column.cells else "int64"
        return pd.Series([numbers.get(cell) for cell in column.cells], dtype=dtype)
    return whole_if_possible(pd.Series([numbers.get(cell, np.nan) for cell in column.cells], dtype=float))
