"""Excel workbooks: from a sheet to rows of cells."""

import datetime
import io
import re
from collections.abc import Iterable, Iterator
from contextlib import closing
from typing import Any, NamedTuple

import pandas as pd

from driftline.errors import DataError, SpecificationError, suggest
from driftline.files import codes, sizes
from driftline.files.cells import Cell, Row, clean
from driftline.files.extras import library
from driftline.files.options import ReadOptions, option

_DAY_ZERO = {False: "1899-12-30", True: "1904-01-01"}
_LITERALS = re.compile(r'"[^"]*"|\\.|\[(?![hms]+\])[^]]*\]', re.IGNORECASE)


class SheetCells(NamedTuple):
    """A sheet's rows, and the date from which its workbook counts days."""

    rows: list[Row]
    day_zero: str


def read_xlsx(content: bytes, options: ReadOptions) -> SheetCells:
    """A sheet, with the results that were saved for its formulas."""
    with library("openpyxl", "Excel") as openpyxl:
        sizes.check_archive(content)
        with closing(openpyxl.load_workbook(io.BytesIO(content), read_only=True)) as book:
            used = {
                page.title: any(cell["value"] is not None for cell in _stored_cells(page, results=False))
                for page in book.worksheets
            }
            page = book[_choose(used, options.sheet)]
            pairs = zip(_stored_cells(page, results=True), _stored_cells(page, results=False), strict=True)
            blanks = _numeric_codes(options)
            cells = ((saved["row"], saved["column"], _result(page, saved, typed, blanks)) for saved, typed in pairs)
            return SheetCells(_rows(cells, options), _DAY_ZERO[book.epoch.year == 1904])


def _stored_cells(page: Any, results: bool) -> Iterator[dict[str, Any]]:
    """The cells that the file holds, with dates as day numbers. openpyxl's own rows fill every gap between them."""
    from openpyxl.worksheet._reader import WorkSheetParser

    with page._get_source() as source:
        for _, cells in WorkSheetParser(source, page._shared_strings, data_only=results).parse():
            yield from cells


def _result(page: Any, saved: dict[str, Any], typed: dict[str, Any], blanks: list[float]) -> Any:
    from openpyxl.cell.read_only import ReadOnlyCell

    cell = ReadOnlyCell(page, **saved)
    if cell.data_type == "n" and cell.value is None and typed["data_type"] == "f":
        raise DataError(
            f"cell {cell.coordinate} holds a formula without a saved result. Open the workbook in a "
            "spreadsheet program and save it again."
        )
    if cell.data_type == "n" and cell.value is not None and saved["style_id"] in page.parent._date_formats:
        return _time(cell.value, cell.number_format, page.parent.epoch.year == 1904, blanks)
    return cell.value


def read_xls(content: bytes, options: ReadOptions) -> SheetCells:
    """A sheet in the format of Excel 2003 and earlier."""
    with library("xlrd", "Excel") as xlrd:
        book = xlrd.open_workbook(file_contents=content, logfile=io.StringIO(), formatting_info=True, ragged_rows=True)
        decoders = {xlrd.XL_CELL_BOOLEAN: bool, xlrd.XL_CELL_ERROR: xlrd.error_text_from_code.get}
        blanks = _numeric_codes(options)

        def value(cell: Any) -> Any:
            if cell.ctype == xlrd.XL_CELL_DATE:
                display = book.format_map[book.xf_list[cell.xf_index].format_key].format_str
                return _time(cell.value, display or "y", bool(book.datemode), blanks)
            return decoders[cell.ctype](cell.value) if cell.ctype in decoders else cell.value

        used = {page.name: any(cell.value != "" for row in page.get_rows() for cell in row) for page in book.sheets()}
        rows = enumerate(book.sheet_by_name(_choose(used, options.sheet)).get_rows(), 1)
        cells = ((line, column, value(cell)) for line, row in rows for column, cell in enumerate(row, 1))
        return SheetCells(_rows(cells, options), _DAY_ZERO[bool(book.datemode)])


def _numeric_codes(options: ReadOptions) -> list[float]:
    """The declared codes, such as -99 or 999, that are no plausible date or duration in days."""
    declared = codes.as_numbers([code for column in options.missing.values() for code in column])
    return [code for code in declared if code < 0 or 99 <= code < 10_000 or code == 99_999]


def _time(days: float, display: str, from_1904: bool, blanks: list[float]) -> Any:
    """A day number as the date, time of day or duration that its format shows, to the millisecond."""
    letters = _LITERALS.sub("", display.lower())
    if days in blanks or not abs(days) < 2_957_000:  # no date after the year 9999
        return days
    length = datetime.timedelta(milliseconds=round(days * 86_400_000))
    if "[" in letters:
        return length
    if length.days == 0:
        return (datetime.datetime.min + length).time()
    if days < 10_000 and re.search("[hs]", letters) and not re.search("[dy]", letters):
        return length  # 25:00, which such a format shows as 1:00
    if days < 0:
        return days  # shown as ####, and most likely a code such as -99
    leap_day = datetime.timedelta(days=int(days < 60 and not from_1904))  # Excel counts a 29 February 1900
    return datetime.datetime.fromisoformat(_DAY_ZERO[from_1904]) + length + leap_day


def _choose(used: dict[str, bool], sheet: str | int | None) -> str:
    """The sheet asked for, or the only one in use."""
    names = list(used)
    if sheet is None:
        candidates = [name for name in names if used[name]] or names[:1]
        if len(candidates) > 1:
            raise DataError(
                f"several sheets hold data: {', '.join(map(repr, candidates))}. Choose one, as in "
                f"{option('sheet', candidates[0])}."
            )
        return candidates[0]
    if isinstance(sheet, str) and sheet in names:
        return sheet
    if str(sheet).isdecimal() and 1 <= int(sheet) <= len(names):
        return names[int(sheet) - 1]
    raise SpecificationError(f"There is no sheet {sheet!r} (numbers count from 1). {suggest(sheet, names)}")


def _rows(cells: Iterable[tuple[int, int, Any]], options: ReadOptions) -> list[Row]:
    """Cells, given by line and column, as rows that reach as far as the values do."""
    filled: dict[int, dict[int, Cell]] = {}
    last = 0
    for line, column, value in cells:
        last = max(last, line)
        if not options.leaves_out(line) and (cell := _cell(value)) != "":
            filled.setdefault(line, {})[column] = cell
    height = max(filled, default=0)
    width, widest = max(((max(row), line) for line, row in filled.items()), default=(0, 0))
    sizes.check_padding(
        height * width,
        sum(map(len, filled.values())),
        f"Its values reach line {height}, and column {width} on line {widest}. Clear any cell far from the table.",
    )
    empty: list[Cell] = [""] * width
    rows = [
        Row(line, [filled[line].get(column, "") for column in range(1, width + 1)] if line in filled else empty)
        for line in range(1, height + 1)
    ]
    return [*rows, Row(last, empty)] if last > height else rows


def _cell(value: Any) -> Cell:
    match value:
        case None:
            return ""
        case bool():
            return str(value)
        case float() if value.is_integer() and abs(value) < 1e15:
            return int(value)
        case int() | float():
            return value
        case datetime.date() | datetime.time():
            return value.isoformat()
        case datetime.timedelta():
            return str(pd.Timedelta(value))
        case _:
            return clean(str(value))
