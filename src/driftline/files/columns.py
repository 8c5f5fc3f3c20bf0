"""Deciding what each column holds, and converting it."""

import re
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import replace

import pandas as pd

from driftline.errors import warn
from driftline.files import codes, doubts, durations, numerals, stamps
from driftline.files.cells import MISSING, Cell, Column
from driftline.files.options import ReadOptions, option

_TRUTH = {"true": True, "false": False}
_SPREADSHEET_ERROR = re.compile(r"#(DIV/0!|VALUE!|REF!|NAME\?|NUM!|NULL!|SPILL!|#{3,})")
# 12%, $5, (0.5), 0.5- and <3: quantities, though not plain numbers
_DECORATED = re.compile(r"[-+]?[$€£¥<>]\s?-?\d[\d.,]*|-?\d[\d.,]*\s?[-%$€£¥]|\(\d[\d.,]*\)")
_CHOICES = re.compile(r"\d{1,2}(?:,\d{1,2})*")  # 1,3,4: the boxes that were ticked


def convert(columns: list[Column], options: ReadOptions, comma_separated: bool = False) -> dict[str, pd.Series]:
    """Columns of cells as typed series. What one column proves about notation holds for the undecided."""
    columns = [blank_missing(column, options) for column in columns]
    kinds = {column.name: _kind(column, options.types.get(column.name)) for column in columns}
    marks = {c.name: numerals.proven_mark(c) for c in columns if kinds[c.name] in ("number", "serial")}
    orders = {c.name: stamps.proven_dayfirst(c) for c in columns if kinds[c.name] == "date"}

    def decimal(column: Column) -> str:
        proven = {mark for mark in marks.values() if mark}
        return options.decimal or marks[column.name] or numerals.choose_mark(column, proven, comma_separated)

    def dayfirst(column: Column) -> bool | None:
        choices = (options.dayfirst, orders[column.name], _unanimous(orders.values()))
        return next((choice for choice in choices if choice is not None), None)

    converters: dict[str, Callable[[Column], pd.Series]] = {
        "number": lambda column: numerals.to_numbers(column, decimal(column)),
        "date": lambda column: stamps.to_stamps(column, dayfirst(column)),
        "serial": lambda column: stamps.from_serials(column, decimal(column), options.day_zero),
        "duration": durations.to_durations,
        "digits": stamps.from_digits,
        "truth": _to_truths,
        "text": _to_text,
    }
    series = {}
    for column in columns:
        values = converters[kinds[column.name]](column)
        values = codes.mask(values, options.codes(column.name))
        if column.name not in options.types:
            doubts.about_column(column, values)
        series[column.name] = values
    return series


def blank_missing(column: Column, options: ReadOptions) -> Column:
    """The column with its missing values as empty cells. In declared text, NA is a word like any other."""
    declared = options.codes(column.name)
    blanks: set[Cell] = {*declared, *codes.as_numbers(declared)}
    if options.types.get(column.name) != "text":
        if "NA" not in blanks and column.name not in options.types:
            _check_na_is_no_label(column)
        blanks |= MISSING
    if blanks.isdisjoint(column.values):
        return column
    return replace(column, cells=["" if cell in blanks else cell for cell in column.cells])


def _unanimous(votes: Iterable[bool | None]) -> bool | None:
    cast = set(votes) - {None}
    return cast.pop() if len(cast) == 1 else None


def _check_na_is_no_label(column: Column) -> None:
    labels = [str(cell) for cell in column.values]
    if "NA" in labels and len(labels) > 1 and all(re.fullmatch("[A-Z]{2}", label) for label in labels):
        raise column.error(
            "NA",
            f"could be a missing value or a code like the others. Pass {option('missing', 'NA')} or "
            f"{option('types', {column.name: 'text'})}.",
        )


def _kind(column: Column, declared: str | None) -> str:
    if declared == "text":
        return "text"
    if declared == "number":
        _require(column, numerals.is_number, "a number")
        return "number"
    if declared == "date":
        return _kind_of_date(column)
    if declared == "duration":
        _require(column, durations.is_duration, "a duration such as 25:30:00")
        return "duration"
    if not column.values:
        return "number"
    if _lists_choices(column):
        warn(
            f"Column {column.name!r} was read as text, since it lists several choices in a cell. Pass "
            f"{option('types', {column.name: 'text'})} to confirm."
        )
        return "text"
    if all(map(numerals.is_number, column.values)):
        return "text" if numerals.are_identifiers(column) else "number"
    if all(map(stamps.is_stamp, column.values)):
        return "date"
    if stamps.are_months(column):
        return "digits"
    if all(str(cell).lower() in _TRUTH for cell in column.values):
        return "truth"
    if any(map(durations.proves_duration, column.values)) and _mostly(column, durations.is_duration):
        _require(column, durations.is_duration, "a duration")
        return "duration"
    if _mostly(column, stamps.is_stamp):
        _require(column, stamps.is_stamp, "a date")
    if _mostly(column, _is_quantity):
        _require(column, numerals.is_number, "a plain number")
    return "text"


def _lists_choices(column: Column) -> bool:
    """Whether cells such as 1,3 are answers to a multiple choice. One like 1,3,4 shows it, and so do m-Path's names."""
    if not all(_CHOICES.fullmatch(str(cell)) for cell in column.values):
        return False
    commas = max(str(cell).count(",") for cell in column.values)
    return commas >= (1 if "_multipleChoice_" in column.name else 2)


def _kind_of_date(column: Column) -> str:
    if stamps.are_months(column) or stamps.are_compact(column):
        return "digits"
    if all(map(numerals.is_number, column.values)):
        return "serial"
    _require(column, stamps.is_stamp, "a date")
    return "date"


def _is_quantity(cell: Cell) -> bool:
    text = str(cell)
    return numerals.is_number(cell) or bool(_DECORATED.fullmatch(text) or _SPREADSHEET_ERROR.fullmatch(text))


def _mostly(column: Column, fits: Callable[[Cell], bool]) -> bool:
    """Whether at least half of the filled cells fit, or half of the distinct ones."""
    counts = Counter(cell for cell in column.cells if cell != "")
    fitting = [count for cell, count in counts.items() if fits(cell)]
    return 2 * len(fitting) >= len(counts) or 2 * sum(fitting) >= counts.total()


def _require(column: Column, fits: Callable[[Cell], bool], what: str) -> None:
    for cell in column.values:
        if not fits(cell):
            line = column.line_of(cell)
            remedies = [
                f"{option('missing', cell)} if it marks a missing value",
                f"{option('types', {column.name: 'text'})} if the column holds labels",
            ]
            if column.unit == "line":
                remedies.append(f"{option('skip', line)} if the line holds no data")
                if line == column.lines[0]:
                    remedies.append(f"{option('header', line)} if it holds the column names")
            raise column.error(cell, f"is not {what}. Correct it, or pass {'; or '.join(remedies)}.")


def _to_truths(column: Column) -> pd.Series:
    truths = [_TRUTH.get(str(cell).lower()) for cell in column.cells]
    return pd.Series(truths, dtype="boolean" if None in truths else bool)


def _to_text(column: Column) -> pd.Series:
    return pd.Series([None if cell == "" else str(cell) for cell in column.cells], dtype="str")
