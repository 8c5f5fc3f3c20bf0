"""Finding the table among a file's rows: its header, its body, and what belongs to neither."""

import re
from collections import Counter
from itertools import zip_longest

from driftline.errors import DataError, SpecificationError, warn
from driftline.files import sizes
from driftline.files.cells import MISSING, Cell, Column, Row, clean
from driftline.files.numerals import is_number
from driftline.files.options import EVERY_COLUMN, ReadOptions, option
from driftline.files.stamps import is_stamp

_SUMMARY = re.compile(
    r"((grand |sub-?)?totals?|sum|mean|average|summe|gesamt|totaal|totale|gemiddelde|moyenne):?",
    re.IGNORECASE,
)


def is_value(cell: Cell) -> bool:
    """Whether a cell looks like data rather than a name."""
    return is_number(cell) or is_stamp(cell)


def to_columns(rows: list[Row], options: ReadOptions, aligned: bool = False) -> list[Column]:
    """The named columns of the table that the rows hold. In one `aligned` by spaces, an empty cell leaves no trace."""
    if rows and (beyond := [line for line in options.skip if line > rows[-1].line]):
        raise SpecificationError(f"skip names line {min(beyond)}, but the last line is {rows[-1].line}.")
    rows = [row for row in rows if not options.leaves_out(row.line)]
    filled = [row for row in rows if row.filled]
    if not filled:
        raise DataError("there are no data.")
    header = _header(filled, options)
    if not (body := [row for row in filled if row.line > header.line]):
        raise DataError(f"line {header.line} has column names, but no data follow.")
    body, short = _complete(header, body, options, aligned)
    blank = [row for row in rows if body[0].line < row.line < body[-1].line and not row.filled]
    if len(header.filled) == len(body[0].cells) == 1:  # a series can also start with a missing value
        blank = [row for row in rows if header.line < row.line < body[-1].line and not row.filled]
    kept = sorted(body + _missing_occasions(blank, len(body[0].cells), options))
    columns = _name_columns(header, kept)
    options.check_columns([column.name for column in columns])
    _check_no_summaries(body, header, options)
    if short:
        warn(
            f"{len(short):,} row(s) stop before the last column, the first on line {short[0].line}. Their values were "
            "read into the first columns, and the rest are missing. That is right if only empty cells at the end were "
            "left out, as in m-Path's exports."
        )
    return columns


def _header(rows: list[Row], options: ReadOptions) -> Row:
    if options.names is not None:
        return Row(0, [clean(name) for name in options.names])
    if options.header is not None:
        if rows[0].line != options.header:
            raise DataError(f"line {options.header} should hold the column names, but it is empty.")
        return rows[0]
    width = _commonest([len(row.filled) for row in rows])
    header = next((row for row in rows if not _is_title(row, width)), rows[0])
    if values := [cell for cell in header.cells if is_value(cell)]:
        raise DataError(
            f"line {header.line} should hold the column names, but {values[0]!r} looks like data. If it is a "
            f"name, pass {option('header', header.line)}. If the names are on another line, pass its number. "
            f"If there are none, give them, as in {option('header', ['t', 'y'])}. For one column with "
            f"decimal commas, pass {option('decimal', ',')}."
        )
    if header is not rows[0]:
        warn(
            f"The column names were taken from line {header.line}, and what is above it, starting with "
            f"{rows[0].excerpt}, was left out. Pass {option('header', header.line)} to confirm."
        )
    return header


def _is_title(row: Row, width: int) -> bool:
    if str(row.cells[0]).startswith("#") and len(row.filled) < width:
        return True
    over_row_labels = row.cells[0] == "" and len(row.filled) == len(row.cells) - 1
    return 2 * len(row.filled) <= width and not over_row_labels


def _commonest(counts: list[int]) -> int:
    tally = Counter(counts)
    return max(tally, key=lambda count: (tally[count], count))


def _complete(header: Row, body: list[Row], options: ReadOptions, aligned: bool) -> tuple[list[Row], list[Row]]:
    """The rows at full width, and those that stopped early. A row whose values may have moved is refused."""
    named = max(index for index, cell in enumerate(header.cells, 1) if cell != "")
    widths = [len(row.cells) for row in body]
    expected = len(header.cells) if len(header.cells) in widths else max(named, _commonest(widths))
    short = [row for row in body if len(row.cells) < named]
    full = [row for row in body if len(row.cells) >= named]
    held = {
        index: {_sort(row.cells[index]) for row in full if row.cells[index] not in MISSING}
        for index in {len(row.cells) - 1 for row in short}
    }

    def stops_early(row: Row) -> bool:
        index, last = len(row.cells) - 1, row.cells[-1]
        name = str(header.cells[index])
        if aligned or (index == 0 and not is_value(last)):
            return False
        if not is_value(last) or name in options.types or last in options.codes(name):
            return True
        return not held[index] or _sort(last) in held[index]

    for row in body:
        if len(row.cells) > expected or (len(row.cells) < named and not stops_early(row)):
            raise DataError(
                f"line {row.line}: {row.excerpt} has {len(row.cells)} field(s) instead of {expected}. "
                f"Correct it (a value that contains the separator needs quotes), leave it out with "
                f"{option('skip', row.line)}, or name another separator, as in {option('separator', ';')}."
            )
    sizes.check_padding(expected * len(body), sum(widths), f"Line {header.line} has far more fields than the rows.")
    padded = [Row(row.line, row.cells + [""] * (expected - len(row.cells))) for row in body]
    return padded, short


def _sort(cell: Cell) -> str:
    return "number" if is_number(cell) else "stamp" if is_stamp(cell) else "text"


def _missing_occasions(blank: list[Row], width: int, options: ReadOptions) -> list[Row]:
    """The empty rows inside the table that stand for an occasion on which nothing was observed."""
    blank = [row for row in blank if width == 1 or len(row.cells) == width]
    if not blank or "" in options.codes(EVERY_COLUMN):
        return blank
    keep, drop = option("missing", ""), option("skip", [row.line for row in blank[:10]])
    if width == 1:
        raise DataError(
            f"line {blank[0].line} is empty. In a single column that may be a missing value, and leaving it "
            f"out would shift the series. Keep such lines with {keep}, or leave them out with {drop}."
        )
    warn(
        f"Left out {len(blank)} row(s) of empty cells, the first on line {blank[0].line}. Keep them as "
        f"missing values with {keep}, or confirm with {drop}."
    )
    return []


def _name_columns(header: Row, body: list[Row]) -> list[Column]:
    lines = [row.line for row in body]
    names = [str(cell) for cell in header.cells]
    columns: dict[str, Column] = {}
    renaming = f"or give all names, as in {option('header', ['t', 'y'])}, and skip the file's own"
    for index, cells in enumerate(zip_longest(*(row.cells for row in body), fillvalue="")):
        name = names[index] if index < len(names) else ""
        if not name and all(cell == "" for cell in cells):
            continue
        if not name and index == 0 and "index" not in names:
            name = "index"  # pandas and R write their row labels under no name
        if not name:
            line, cell = next((line, cell) for line, cell in zip(lines, cells, strict=True) if cell != "")
            raise DataError(
                f"line {line}: {cell!r} is in column {index + 1}, which has no name in {header.excerpt}. "
                f"Name it, or pass the line of the names, as in {option('header', lines[0])}, {renaming}."
            )
        if name in columns:
            raise DataError(
                f"{f'line {header.line}' if header.line else 'header'}: columns {names.index(name) + 1} and "
                f"{index + 1} are both named {name!r}. Rename one, {renaming}."
            )
        columns[name] = Column(name, cells, lines)
    return list(columns.values())


def _check_no_summaries(body: list[Row], header: Row, options: ReadOptions) -> None:
    """Refuse totals and footnotes, which in a column of labels would pass for one more subject."""
    start = next(index for index in range(len(body[0].cells)) if any(row.cells[index] != "" for row in body))
    name = str(header.cells[start]) or "index"
    if options.types.get(name) == "text" or len(header.filled) == 1:
        return
    counts = Counter(row.cells[start] for row in body)
    for row in body:
        label = row.cells[start]
        closes = row is body[-1] and counts[label] == 1
        total = _SUMMARY.fullmatch(str(label)) and (closes or len(row.filled) < len(header.filled))
        note = closes and row.filled == [label] and label not in MISSING and not is_value(label)
        if total or note:
            raise DataError(
                f"line {row.line}: {row.excerpt} looks like {'a summary row' if total else 'a footnote'}. "
                f"Leave it out with {option('skip', row.line)} or, if it is data, pass "
                f"{option('types', {name: 'text'})}."
            )
