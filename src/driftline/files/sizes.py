"""Limits on what a file may unfold to, checked before the memory is taken."""

import io
import zipfile

from driftline.errors import DataError

MAX_CELLS = 250_000_000
MAX_EMPTY_CELLS = 20_000_000
MAX_UNPACKED_BYTES = 1_000_000_000


def check_table(rows: int, columns: int) -> None:
    """Refuse a table that its file's own description shows to be too large."""
    if rows * columns > MAX_CELLS:
        raise DataError(
            f"it has {rows:,} rows of {columns:,} column(s), and the limit is {MAX_CELLS:,} cells. Save the rows and "
            "columns that you need in a file of their own."
        )


def check_padding(cells: int, stored: int, cause: str) -> None:
    """Refuse a table that would be huge, and almost wholly made of cells that the file does not store."""
    if cells - stored > max(MAX_EMPTY_CELLS, 20 * stored):
        raise DataError(
            f"the table would have {cells - stored:,} empty cells; the limit is {MAX_EMPTY_CELLS:,}. {cause}"
        )


def check_archive(content: bytes) -> None:
    """Refuse a workbook that unpacks to too much."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        size = sum(member.file_size for member in archive.infolist())
    if size > MAX_UNPACKED_BYTES:
        raise DataError(
            f"it unpacks to {size:,} bytes, and the limit is {MAX_UNPACKED_BYTES:,}. Save the sheet as CSV or Parquet."
        )
