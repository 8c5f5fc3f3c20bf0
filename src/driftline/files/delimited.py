"""CSV, TSV and their relatives: from bytes to rows of cells."""

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from driftline.errors import DataError, SpecificationError, warn
from driftline.files.cells import Row, clean
from driftline.files.layout import is_value
from driftline.files.options import ReadOptions, option

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",  # before UTF-16, whose mark it starts with
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_SEPARATORS = "\t;|,"  # in a tie the first wins: a comma is the likeliest to be part of a value
_SAMPLE = 200


def read_rows(content: bytes, options: ReadOptions) -> tuple[list[Row], str]:
    """The rows of a text file, and its separator."""
    lines = _lines(_decode(content, options.encoding))
    separator = options.separator
    if lines and (declared := re.fullmatch(r'"?sep=(.)"?[\r\n]*', lines[0])):
        separator, lines[0] = separator or declared[1], "\r\n"
    with _fields_of_any_length():
        separator = separator or _find_separator(lines, options)
        rows = list(_split(lines, separator, options))
    if lines and not lines[-1].endswith(("\r", "\n")):
        _check_not_cut_off([row for row in rows if row.filled and not options.leaves_out(row.line)], len(lines))
    return rows, separator


def _lines(text: str) -> list[str]:
    return io.StringIO(text, newline="").readlines()


@contextmanager
def _fields_of_any_length() -> Iterator[None]:
    before = csv.field_size_limit(2**31 - 1)
    try:
        yield
    finally:
        csv.field_size_limit(before)


def _quoted(separators: str) -> str:
    """A pattern for a field in quotes, which may span lines."""
    return rf'(?<![^{re.escape(separators)}\r\n]) *+"(?P<inside>(?:[^"]++|"")*+)"'


def _check_not_cut_off(rows: list[Row], last_line: int) -> None:
    """A file that ends within its only short row may also end within a value."""
    widths = {len(row.cells) for row in rows[:-1]}
    if len(rows) > 2 and rows[-1].line == last_line and len(rows[-1].cells) < min(widths):
        raise DataError(
            f"line {last_line}: {rows[-1].excerpt} has {len(rows[-1].cells)} field(s) instead of {min(widths)}, and "
            f"the file ends there, as if cut off. Complete it, or leave it out with {option('skip', last_line)}."
        )


def _decode(content: bytes, encoding: str | None) -> str:
    marked = next((name for mark, name in _MARKS.items() if content.startswith(mark)), None)
    if not (marked or encoding) and content[:200].count(0) > len(content[:200]) / 4:
        raise DataError(
            "this is not a text file, or it is UTF-16 without a byte-order mark. For that, pass "
            f"{option('encoding', 'utf-16-be' if content[0] == 0 else 'utf-16-le')}."
        )
    chosen = encoding or marked or "utf-8"
    try:
        if marked and not codecs.lookup(chosen).name.startswith(marked):
            raise DataError(f"the file marks itself as {marked}, not {chosen}. Leave out the encoding.")
        return content.decode(chosen).removeprefix("\ufeff")
    except LookupError:
        raise SpecificationError(f"Unknown encoding {chosen!r}. Common ones are utf-8 and cp1252.") from None
    except UnicodeDecodeError as error:
        raise _undecodable(error, chosen) from None


def _undecodable(error: UnicodeDecodeError, encoding: str) -> DataError:
    before = error.object[: error.start]
    line = len(re.split(r"\r\n|\r|\n", before.decode(encoding, "replace")))
    word = re.split(rb"[\s,;]", before[-20:])[-1] + re.split(rb"[\s,;]", error.object[error.start :][:20])[0]
    western, central, cyrillic = (word.decode(page, "replace") for page in ("cp1252", "cp1250", "cp1251"))
    return DataError(
        f"line {line} is not valid {encoding}, and the file does not name its code page. It reads "
        f"{western!r} with {option('encoding', 'cp1252')}, {central!r} with cp1250 and {cyrillic!r} with "
        "cp1251. Pass the encoding that it was saved in."
    )


def _find_separator(lines: list[str], options: ReadOptions) -> str:
    """The separator that yields the most numbers and dates, and then the most rows of equal length."""
    sample = [line for n, line in enumerate(lines, 1) if line.strip() and not options.leaves_out(n)][:_SAMPLE]
    # What is inside quotes separates nothing
    sample = _lines(re.sub(_quoted(_SEPARATORS + " "), _stand_in, "".join(sample)))

    def score(separator: str) -> tuple[int, int]:
        rows: list[list[str]] = []
        with suppress(csv.Error):  # reported, with its line, when the whole file is split
            rows.extend(csv.reader(sample, delimiter=separator, skipinitialspace=True))
        values = sum(is_value(clean(cell)) for row in rows for cell in row)
        return values, max(Counter(map(len, rows)).values(), default=0)

    present = [each for each in _SEPARATORS if sum(each in line for line in sample) >= min(2, len(sample))]
    if options.decimal == "," and present == [","] and _is_one_column(sample, options):
        return ";"
    best = max(present, key=score, default=";" if options.decimal == "," else ",")
    return " " if not score(best)[0] and score(" ")[0] and " " in sample[0].strip() else best


def _stand_in(field: re.Match[str]) -> str:
    return "0" if is_value(clean(field["inside"])) else "x"


def _without_padding(text: str, separator: str) -> str:
    """The text without the spaces after closing quotes or, if spaces separate, at either end of a line."""
    if separator == " ":
        padding = r"[ \t]++(?![^\r\n])|(?<![^\r\n])[ \t]++"
        return re.sub(rf"{padding}|(?P<field>{_quoted(separator)})", r"\g<field>", text)
    padding = rf"(?: ++(?![^{re.escape(separator)}\r\n]))?"
    return re.sub(rf"(?P<field>{_quoted(separator)}){padding}", r"\g<field>", text) if '" ' in text else text


def _is_one_column(lines: list[str], options: ReadOptions) -> bool:
    """Whether there is a single column name, and no line has more commas than a number does."""
    one_name = len(options.names) == 1 if options.names else all("," not in line for line in lines[:1])
    return one_name and all(line.count(",") <= 1 for line in lines)


def _split(lines: list[str], separator: str, options: ReadOptions) -> Iterator[Row]:
    lines = _lines(_without_padding("".join(lines), separator))
    records = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True)
    while (line := records.line_num + 1) <= len(lines):
        try:
            cells = next(records)
        except csv.Error as error:
            if not (options.leaves_out(line) and records.line_num == line):
                raise DataError(
                    f"line {line}: the quotes in {lines[line - 1].strip()[:60]!r} do not pair up ({error}). "
                    "Put the whole value in quotes, and double any quote inside it."
                ) from None
            cells = []
        if records.line_num > line and any(_holds_a_row(cell, separator, len(cells)) for cell in cells):
            warn(f"Quotes join lines {line} to {records.line_num} into one row. Check for a stray quote.")
        yield Row(line, [clean(cell) for cell in cells])


def _holds_a_row(cell: str, separator: str, width: int) -> bool:
    return ("\n" in cell or "\r" in cell) and cell.count(separator) >= width - 1
