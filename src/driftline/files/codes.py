"""Blanking the values that the caller declares to be codes for a missing value."""

import re

import numpy as np
import pandas as pd

from driftline.files import numerals, stamps


def as_numbers(codes: list[str]) -> list[float]:
    """The codes that are numbers."""
    return [n for code in codes if (n := numerals.parse(code, "," if "," in code else ".")) is not None]


def mask(values: pd.Series, codes: list[str]) -> pd.Series:
    """A column without the codes, however they are stored: -99 also stands for -99.00, and for a 32-bit -99."""
    if not codes:
        return values
    if isinstance(values.dtype, pd.CategoricalDtype):
        levels = values.cat.categories
        coded = levels.astype(str).isin(codes) | _is_code(levels.to_series(), codes)
        return values.cat.remove_categories(levels[coded]) if coded.any() else values
    if not (coded := _is_code(values, codes)).any():
        return values
    if values.dtype.kind in "iu" and max(int(values.max()), -int(values.min())) > numerals.EXACT:
        values = values.convert_dtypes()  # as floats, large ids would merge
    return values.mask(coded)


def _is_code(values: pd.Series, codes: list[str]) -> np.ndarray:
    numbers = as_numbers(codes)
    if values.dtype.kind in "iu":
        return values.astype(object).isin(numbers).to_numpy()
    if values.dtype.kind == "f":
        # A fraction keeps its 32-bit rounding when another program saves it in 64 bits
        narrow = [number for number in numbers if values.dtype.itemsize < 8 or number % 1]
        with np.errstate(over="ignore"):
            rounded = np.array(narrow, np.float16 if values.dtype.itemsize == 2 else np.float32)
        return np.isin(values.to_numpy(float, na_value=np.nan), np.array([*numbers, *rounded], float))
    if values.dtype.kind == "M":
        dates = [code for code in codes if re.fullmatch(r"\d{4}-\d\d-\d\d(?:[T ][\d:.]+)?", code)]
        coded = stamps.from_iso(pd.Series(dates, dtype="str")).dropna()
        return values.dt.tz_localize(None).isin(coded).to_numpy()
    return np.zeros(len(values), bool)
