"""Warnings about values that were read as written, but may not mean what they say."""

import re
import unicodedata
from collections.abc import Callable, Hashable, Iterable

import numpy as np
import pandas as pd

from driftline.errors import warn
from driftline.files import numerals, stamps
from driftline.files.cells import Column
from driftline.files.options import option

_TIME_WORD = re.compile("date|datum|fecha|day|time|when|stamp", re.IGNORECASE)
_SERIALS = (25_569, 62_094)  # 1970 to 2070 in a spreadsheet's day numbers


def about_column(column: Column, values: pd.Series) -> None:
    """Warn of labels that are nearly the same, and of numbers that look like dates or labels."""
    texts = [cell for cell in column.values if isinstance(cell, str)]
    as_text = option("types", {column.name: "text"})
    if pd.api.types.is_string_dtype(values):
        if pair := _lookalikes(texts, _label_key):
            warn(f"{_both(column, pair)}, which were kept apart. If that is right, pass {as_text}.")
    elif pd.api.types.is_numeric_dtype(values) and values.notna().any():
        _about_dates(column, values)
        about_rounded_ids(column.name, values)
        # Subjects 1.1 and 1.10 would become one
        labels = [text for text in texts if re.fullmatch(r"\d+\.[1-9]0?", text)]
        if values.nunique() < values.count() / 2 and (pair := _lookalikes(labels, float)):
            warn(f"{_both(column, pair)}, which were read as one number. If they are labels, pass {as_text}.")


def about_rounded_ids(name: str, values: pd.Series) -> None:
    """Warn of repeated whole numbers that are too long for the floating point in which they were saved."""
    if values.dtype.kind == "f" and numerals.EXACT < values.abs().max() < 2**64:
        present = values.dropna()
        if (present % 1 == 0).all() and present.duplicated().any():
            warn(
                f"Column {name!r} has numbers such as {present.abs().max():.0f}, whose last digits were lost when the "
                "file was saved. If they are ids, different ones may have become equal: save them as text. Otherwise "
                f"pass {option('types', {name: 'number'})}."
            )


def about_last_row(frame: pd.DataFrame, line: int) -> None:
    """Warn of a row of totals that has no label."""
    filled = frame.loc[:, frame.tail(1).notna().all()]
    numbers = filled.select_dtypes("number")
    if len(frame) > 3 and 0 < numbers.shape[1] == filled.shape[1] < frame.shape[1]:
        totals, sums = numbers.iloc[-1].to_numpy(float), numbers.iloc[:-1].sum().to_numpy(float)
        if totals.any() and np.allclose(totals, sums, rtol=1e-6, atol=0):
            warn(f"Line {line} equals the sum of those above. To leave it out, pass {option('skip', line)}.")


def _about_dates(column: Column, values: pd.Series) -> None:
    if stamps.are_compact(column):
        form = "year, month and day"
    elif _TIME_WORD.search(column.name) and values.dropna().between(*_SERIALS).all():
        form = "a spreadsheet's serial numbers for dates"
    else:
        return
    warn(
        f"Column {column.name!r} was read as numbers, but values such as {column.values[0]} look like "
        f"{form}. Pass {option('types', {column.name: 'date'})} or "
        f"{option('types', {column.name: 'number'})}."
    )


def _label_key(label: str) -> Hashable:
    if label.isdecimal():
        return numerals.parse(label, ".") or 0
    return " ".join(unicodedata.normalize("NFKC", label).casefold().rstrip(".").split())


def _lookalikes(texts: Iterable[str], key: Callable[[str], Hashable]) -> tuple[str, str] | None:
    seen: dict[Hashable, str] = {}
    for text in texts:
        if (earlier := seen.setdefault(key(text), text)) != text:
            return earlier, text
    return None


def _both(column: Column, pair: tuple[str, str]) -> str:
    places = (f"{text!r} ({column.unit} {column.line_of(text)})" for text in pair)
    return f"Column {column.name!r} has both {' and '.join(places)}"
