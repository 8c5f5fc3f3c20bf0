"""Formats that store each column's type: Parquet, SPSS, Stata and SAS."""

import codecs
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from driftline.errors import DataError, SpecificationError, warn
from driftline.files import calendars, codes, columns, doubts, durations, numerals, sizes, stamps
from driftline.files.cells import Cell, Column, clean
from driftline.files.extras import library
from driftline.files.options import ReadOptions, option

STATISTICAL = {
    ".sav": ("SPSS", "read_sav"),
    ".zsav": ("SPSS", "read_sav"),
    ".por": ("SPSS portable", "read_por"),
    ".dta": ("Stata", "read_dta"),
    ".sas7bdat": ("SAS", "read_sas7bdat"),
    ".xpt": ("SAS transport", "read_xport"),
}
_TEXT_ONLY = ("separator", "header", "names", "skip", "sheet")
_ICONV_NAMES = {"utf-8-sig": "utf-8", "mac-roman": "macintosh", "shift_jis": "shift_jis"}


def read_parquet(path: Path, options: ReadOptions) -> pd.DataFrame:
    """A Parquet file, with a stored index as ordinary columns."""
    options.refuse("encoding", *_TEXT_ONLY, kind="Parquet")
    with library("pyarrow.parquet", "Parquet") as parquet:
        metadata = parquet.read_metadata(path)
        sizes.check_table(metadata.num_rows, metadata.num_columns)
        frame = parquet.read_table(path).to_pandas(integer_object_nulls=True)
        row_numbers = frame.index.names == [None] and pd.api.types.is_integer_dtype(frame.index)
        frame = frame.reset_index(drop=row_numbers)
    return _finish(frame, options)


def read_statistical(path: Path, options: ReadOptions) -> pd.DataFrame:
    """An SPSS, Stata or SAS file. Labelled values keep their codes; the labels go to `attrs`."""
    kind, function = STATISTICAL[path.suffix.lower()]
    options.refuse(*_TEXT_ONLY, *(["encoding"] if function == "read_por" else []), kind=kind)
    with library("pyreadstat", kind) as pyreadstat:
        frame, metadata = _load(getattr(pyreadstat, function), path, options.encoding)
    for name, stored in metadata.readstat_variable_types.items():
        if stored != "string":
            values = frame[name].astype("float32" if stored == "float" else float)
            frame[name] = _interpret(values, metadata.original_variable_types[name], kind.split()[0], options)
    frame = _finish(frame, options)
    if metadata.variable_value_labels:
        frame.attrs["value_labels"] = metadata.variable_value_labels
    return frame


def _load(read: Any, path: Path, encoding: str | None) -> tuple[pd.DataFrame, Any]:
    """The numbers as stored, and the file's description of them."""
    keywords = {"encoding": _iconv_name(encoding)} if encoding else {}
    try:
        _, metadata = read(str(path), metadataonly=True, **keywords)
        sizes.check_table(metadata.number_rows or 0, metadata.number_columns)
        return read(str(path), disable_datetime_conversion=True, **keywords)
    except Exception as error:
        if encoding and "unsupported character set" in str(error):
            raise SpecificationError(f"Unknown encoding {encoding!r}. Common ones are utf-8 and cp1252.") from None
        if isinstance(error, UnicodeDecodeError) or "requested encoding" in str(error):
            raise DataError(
                f"its text is not valid in {encoding or 'the encoding that it names'}. Pass the encoding that it was "
                f"saved in, as in {option('encoding', 'cp1252')}."
            ) from None
        raise


def _iconv_name(encoding: str) -> str:
    """Python's name for an encoding, as the C library that reads these files spells it."""
    try:
        name = codecs.lookup(encoding).name
    except LookupError:
        return encoding
    return _ICONV_NAMES.get(name) or re.sub("^iso(?=\\d)", "iso-", name).replace("_", "-")


def _interpret(values: pd.Series, display: str, program: str, options: ReadOptions) -> pd.Series:
    """A column of stored numbers as the numbers, dates or durations that its display format shows."""
    name = clean(str(values.name))
    declared, count = options.types.get(name), calendars.counted_by(display, program)
    if count is None or declared == "number":
        if declared == "date" and program != "SPSS" and values.between(10_000, 100_000).any():
            warn(
                f"Column {name!r} has no date format, so its numbers were read as a spreadsheet's day numbers. If "
                f"they count from 1960, as {program}'s own do, give the column a date format there."
            )
        return numerals.whole_if_possible(codes.mask(values, options.codes(name)))
    # A code for all columns, such as 0 or 999, is an ordinary duration or month unless it is negative
    negative = [code for code in options.codes(name) if code.startswith("-")]
    own = [*negative, *options.missing.get(name, [])] if count.kind in ("duration", "months") else options.codes(name)
    times = calendars.to_times(codes.mask(values, own), display, count, program)
    return times.dt.date if declared == "text" and count.kind == "date" else times


def _finish(frame: pd.DataFrame, options: ReadOptions) -> pd.DataFrame:
    if frame.empty:
        raise DataError("there are no data.")
    frame.columns = pd.Index([clean(str(name)) for name in frame.columns])
    if frame.columns.has_duplicates:
        raise DataError(f"two columns are named {frame.columns[frame.columns.duplicated()][0]!r}. Rename one.")
    options.check_columns(list(frame.columns))
    return pd.DataFrame({name: _convert(name, frame[name], options) for name in frame.columns})


def _convert(name: str, values: pd.Series, options: ReadOptions) -> pd.Series:
    """A column in its stored type, unless the caller declares another or it is text that spells times."""
    stored = pd.api.types.infer_dtype(values)
    if stored == "date" and name not in options.types:  # by NumPy, since pandas 2 stops at the year 2262
        values = pd.Series(values.to_numpy(object, na_value=None).astype("M8[us]"), values.index, name=values.name)
    elif stored == "datetime" and name not in options.types:
        values = pd.to_datetime(values).dt.as_unit("us")
    elif values.dtype == object and stored in ("decimal", "integer", "floating", "empty") and name not in options.types:
        values = _numbers(name, values, stored)
    values = codes.mask(values, options.codes(name))
    if name in options.types or stored == "string":
        if values.dtype == "float32" and (values % 1).any():  # its 0.1 is 0.1, not 0.10000000149
            values = values.astype(str).astype(float)
        column = Column(name, [_cell(value) for value in values], range(1, len(values) + 1), unit="row")
        present = [cell for cell in column.values if cell not in options.codes(name)]
        if name not in options.types and not _spell_times(present):
            options = replace(options, types={name: "text"})
        return columns.convert([column], options)[name]
    doubts.about_rounded_ids(name, values)
    return values


def _spell_times(cells: list[Cell]) -> bool:
    if cells and all(map(stamps.is_stamp, cells)):
        return True
    return all(map(durations.is_duration, cells)) and any(map(durations.proves_duration, cells))


def _numbers(name: str, values: pd.Series, stored: str) -> pd.Series:
    """Python's numbers as a column that keeps every digit of a whole one."""
    if stored == "integer":
        present = values.dropna()
        if max(present.max(), -present.min()) <= numerals.EXACT:
            return numerals.whole_if_possible(values.astype(float))
        return pd.Series(pd.array(values.tolist(), "UInt64" if present.max() >= 2**63 else "Int64"))
    cells = ["" if pd.isna(value) else re.sub(r"\.0+$", "", str(value)) for value in values]
    column = Column(name, cells, range(1, len(values) + 1), unit="row")
    if numerals.are_identifiers(column):
        return pd.Series([cell or None for cell in cells], dtype="str")
    return numerals.to_numbers(column, ".")


def _cell(value: object) -> Cell:
    if pd.isna(value):
        return ""
    if isinstance(value, float):
        return int(value) if value.is_integer() else value
    return value if type(value) is int else clean(str(value))
