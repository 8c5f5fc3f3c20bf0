"""Rows and columns of cells that remember where in the file they came from."""

import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from driftline.errors import DataError

type Cell = str | int | float
"""Text as written, or a number that the file stores as a number. An empty cell is ""."""

MISSING = frozenset({"", ".", "NA", "N/A", "n/a", "#N/A", "<NA>", "NaN", "nan", "NaT", "NULL", "null"})

_INVISIBLE = " \t\r\n\0\u00a0\u2009\u200b\u200e\u200f\u202f\u3000\ufeff"


class Row(NamedTuple):
    """The cells of a record, and the line it starts on, from 1."""

    line: int
    cells: list[Cell]

    @property
    def filled(self) -> list[Cell]:
        return [cell for cell in self.cells if cell != ""]

    @property
    def excerpt(self) -> str:
        text = " | ".join(str(cell) for cell in self.filled)
        return repr(text if len(text) <= 60 else text[:57] + "...")


@dataclass(frozen=True)
class Column:
    """A named column, with the line (or, in a file without lines, the row) of each cell."""

    name: str
    cells: Sequence[Cell]
    lines: Sequence[int]
    unit: str = "line"

    @cached_property
    def values(self) -> list[Cell]:
        """The distinct cells that are not empty, in order of appearance."""
        return [cell for cell in dict.fromkeys(self.cells) if cell != ""]

    def line_of(self, cell: Cell) -> int:
        return self.lines[self.cells.index(cell)]

    def error(self, cell: Cell, problem: str) -> DataError:
        """An error that points at the first occurrence of a cell."""
        return DataError(f"{self.unit} {self.line_of(cell)}, column {self.name!r}: {cell!r} {problem}")


def clean(text: str) -> str:
    """Text without the differences that no reader sees: padding, and how accents are composed."""
    return unicodedata.normalize("NFC", text.strip(_INVISIBLE))
