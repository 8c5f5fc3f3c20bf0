"""The options of `read`, checked once, and how messages spell them."""

import json
import shlex
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from driftline.errors import SpecificationError, suggest

type Codes = str | float | Iterable[str | float]

TYPES = ("text", "number", "date", "duration")
EVERY_COLUMN = "*"


@dataclass(frozen=True)
class ReadOptions:
    """What the caller has settled. None or empty leaves the matter to the file."""

    encoding: str | None
    separator: str | None
    decimal: str | None
    dayfirst: bool | None
    missing: Mapping[str, list[str]]
    types: Mapping[str, str]
    header: int | None
    names: list[str] | None
    skip: frozenset[int]
    sheet: str | int | None
    day_zero: str = "1899-12-30"  # of day numbers; a workbook may name another

    def __post_init__(self) -> None:
        if self.separator is not None and (len(self.separator) != 1 or self.separator in '"\r\n'):
            raise SpecificationError(f'separator must be one character or "tab", not {self.separator!r}.')
        if self.decimal not in (None, ".", ","):
            raise SpecificationError(f'decimal must be "." or ",", not {self.decimal!r}.')
        if self.dayfirst not in (None, True, False):
            raise SpecificationError(f"dayfirst must be True or False, not {self.dayfirst!r}.")
        if self.names is not None and not (self.names and all(name.strip() for name in self.names)):
            raise SpecificationError(f"header must give every column a name; got {self.names!r}.")
        for name, lines in (("header", [] if self.header is None else [self.header]), ("skip", self.skip)):
            for line in lines:
                if type(line) is not int or line < 1:
                    raise SpecificationError(f"{name} counts lines from 1, as an editor does; got {line!r}.")
        for column, kind in self.types.items():
            if kind not in TYPES:
                raise SpecificationError(f"Unknown type {kind!r} for {column!r}. {suggest(kind, TYPES)}")

    def codes(self, column: str) -> list[str]:
        """The missing-value codes declared for a column."""
        return [*self.missing.get(EVERY_COLUMN, []), *self.missing.get(column, [])]

    def leaves_out(self, line: int) -> bool:
        """Whether the caller has excluded a line, by `skip` or by placing the header below it."""
        return line in self.skip or line < (self.header or 0)

    def check_columns(self, names: list[str]) -> None:
        """Refuse options that name a column the file does not have."""
        for name, columns in (("missing", self.missing.keys() - {EVERY_COLUMN}), ("types", self.types)):
            for column in columns:
                if column not in names:
                    raise SpecificationError(f"{name} names no column: {column!r}. {suggest(column, names)}")

    def refuse(self, *names: str, kind: str) -> None:
        """Refuse options that would have no effect on this kind of file."""
        for name in names:
            if getattr(self, name) not in (None, frozenset()):
                shown = "header" if name == "names" else name
                raise SpecificationError(f"The option {shown} does not apply to {kind} files.")


def listed(values: Any) -> list[Any]:
    """One value or several, as a list."""
    return list(values) if isinstance(values, Iterable) and not isinstance(values, str) else [values]


def codes_by_column(missing: Codes | Mapping[str, Codes]) -> dict[str, list[str]]:
    """Every form of the `missing` option as one: text codes by column name."""
    given = missing if isinstance(missing, Mapping) else {EVERY_COLUMN: missing}
    return {column: [str(code).strip() for code in listed(codes)] for column, codes in given.items()}


def option(name: str, value: Any) -> str:
    """An option as typed in Python and on the command line: `decimal="," (--decimal ,)`."""
    if isinstance(value, bool):
        return f"{name}={value} (--{'' if value else 'no-'}{name})"
    argument = "=".join(*value.items()) if isinstance(value, dict) else ",".join(str(each) for each in listed(value))
    joint = "=" if argument.startswith("-") else " "
    return f"{name}={json.dumps(value, ensure_ascii=False)} (--{name}{joint}{shlex.quote(argument)})"
