"""`read`: one call for every format."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import pandas as pd

from driftline.errors import DataError
from driftline.files import columns, delimited, doubts, excel, layout, typed
from driftline.files.cells import Row
from driftline.files.options import Codes, ReadOptions, codes_by_column, listed

_SEPARATOR_NAMES: dict[str | None, str] = {"tab": "\t", "\\t": "\t", "space": " "}
_UNSUPPORTED = {
    **dict.fromkeys([".gz", ".bz2", ".xz", ".zip", ".zst"], "Unpack it first."),
    **dict.fromkeys([".ods", ".xlsb", ".numbers"], "Save it as .xlsx or CSV."),
    **dict.fromkeys([".json", ".jsonl", ".rds", ".rda", ".rdata", ".feather"], "Save it as CSV or Parquet."),
}


def read(
    path: str | os.PathLike[str],
    *,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    dayfirst: bool | None = None,
    missing: Codes | Mapping[str, Codes] = (),
    types: Mapping[str, str] | None = None,
    header: int | Sequence[str] | None = None,
    skip: int | Iterable[int] = (),
    sheet: str | int | None = None,
) -> pd.DataFrame:
    """Read a CSV, TSV, Excel, Parquet, SPSS, Stata or SAS file into a data frame.

    Whatever the file itself settles needs no option. Where it can be read in two ways, a `DataError`
    names the line, the value and the option to pass. Lines count from 1, as in an editor.

    Parameters
    ----------
    path : str or path
        The file.
    encoding : str, optional
        The code page of a text file that is neither UTF-8 nor has a byte-order mark, such as "cp1252".
    separator : str, optional
        One character, "tab" or "space".
    decimal : {".", ","}, optional
        The decimal mark. The other one may then group thousands.
    dayfirst : bool, optional
        Whether 01/02/2020 is 1 February.
    missing : code, list or dict
        Codes for a missing value, besides an empty cell, "NA", "." and the like: one, several, or a mapping from column
        names to codes.
    types : dict, optional
        "text", "number", "date" or "duration" by column name, where the values would suggest otherwise.
    header : int or list of str, optional
        The line that holds the column names, or the names themselves if the file has none.
    skip : int or list of int
        Numbers of lines to leave out, such as a row of units or of totals.
    sheet : str or int, optional
        The name or number of a sheet, if a workbook has data on several.

    Returns
    -------
    DataFrame
        The file's columns, under their own names.

    Examples
    --------
    >>> from pathlib import Path
    >>> _ = Path("diary.csv").write_text("day;mood\\n1;3,5\\n2;-99\\n3;4,0\\n")
    >>> dl.read("diary.csv", missing=-99)["mood"].tolist()
    [3.5, nan, 4.0]
    """
    names = listed(header) if isinstance(header, Iterable) else None
    options = ReadOptions(
        encoding=encoding,
        separator=_SEPARATOR_NAMES.get(separator, separator),
        decimal=decimal,
        dayfirst=dayfirst,
        missing=codes_by_column(missing),
        types=dict(types or {}),
        header=None if isinstance(header, Iterable) else header,
        names=None if names is None else [str(name) for name in names],
        skip=frozenset(listed(skip)),
        sheet=sheet,
    )
    try:
        return _read(Path(path).expanduser(), options)
    except OSError as error:
        raise DataError(f"{path}: {error.strerror}.") from error
    except DataError as error:
        raise DataError(f"{path}: {error}") from error.__cause__


def _read(path: Path, options: ReadOptions) -> pd.DataFrame:
    suffix = path.suffix.lower()
    with path.open("rb") as file:
        signature = file.read(4)
        if suffix in _UNSUPPORTED:
            raise DataError(f"{suffix} files are not supported. {_UNSUPPORTED[suffix]}")
        if suffix in typed.STATISTICAL:
            return typed.read_statistical(path, options)
        if suffix in (".parquet", ".pq") or signature == b"PAR1":
            return typed.read_parquet(path, options)
        content = signature + file.read()
    # By content, because many an export named .xls is text
    if signature == b"PK\x03\x04" or suffix in (".xlsx", ".xlsm"):
        workbook = excel.read_xlsx
    elif signature == b"\xd0\xcf\x11\xe0" or (suffix == ".xls" and signature[:1] == b"\t" and 0 in signature):
        workbook = excel.read_xls
    else:
        options.refuse("sheet", kind="text")
        rows, separator = delimited.read_rows(content, options)
        return _to_frame(rows, options, separator)
    options.refuse("encoding", "separator", kind="Excel")
    sheet = workbook(content, options)
    return _to_frame(sheet.rows, replace(options, day_zero=sheet.day_zero), separator=None)


def _to_frame(rows: list[Row], options: ReadOptions, separator: str | None) -> pd.DataFrame:
    table = layout.to_columns(rows, options, aligned=separator == " ")
    frame = pd.DataFrame(columns.convert(table, options, comma_separated=separator == ","))
    doubts.about_last_row(frame, table[0].lines[-1])
    return frame
