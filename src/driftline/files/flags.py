"""The options of `read` as command-line flags."""

import argparse
from typing import Any

from driftline.files.options import EVERY_COLUMN, TYPES


def add_options(parser: argparse.ArgumentParser) -> None:
    """Give a parser one flag for each option of `read`, under the same name."""
    add = parser.add_argument_group("reading the file", "Needed only where a file is ambiguous.").add_argument
    add("--encoding", metavar="NAME", help="text encoding, such as cp1252")
    add("--separator", metavar="CHAR", help="what separates the fields: a character, tab or space")
    add("--decimal", choices=[".", ","], metavar="MARK", help="the decimal mark: . or ,")
    add("--dayfirst", action=argparse.BooleanOptionalAction, help="whether 01/02/2020 is 1 February")
    add("--missing", action="append", metavar="[COLUMN=]CODE", help="a code for a missing value; repeatable")
    add(
        "--types",
        action="append",
        type=_column_type,
        metavar="COLUMN=TYPE",
        help=f"read a column as one of {', '.join(TYPES)}; repeatable",
    )
    add(
        "--header",
        type=_line_or_names,
        metavar="LINE|NAMES",
        help="the line of the column names, from 1; or names, such as id,t,y, for a file without them",
    )
    add("--skip", action="extend", type=_lines, metavar="LINES", help="lines to leave out, such as 2,98")
    add("--sheet", metavar="NAME", help="the sheet of a workbook: its name, or its number from 1")


def options_from(namespace: argparse.Namespace) -> dict[str, Any]:
    """The flags that were given, as keywords: `read(path, **options_from(namespace))`."""
    plain = ("encoding", "separator", "decimal", "dayfirst", "header", "skip", "sheet")
    options = {name: value for name in plain if (value := getattr(namespace, name)) is not None}
    if namespace.types:
        options["types"] = dict(namespace.types)
    for entry in namespace.missing or []:
        column, _, code = entry.rpartition("=")
        options.setdefault("missing", {}).setdefault(column or EVERY_COLUMN, []).append(code)
    return options


def _column_type(argument: str) -> tuple[str, str]:
    column, _, kind = argument.rpartition("=")
    if not column:
        raise argparse.ArgumentTypeError(f"expected COLUMN=TYPE, such as id=text, not {argument!r}")
    return column, kind


def _line_or_names(argument: str) -> int | list[str]:
    return int(argument) if argument.isdecimal() else argument.split(",")


def _lines(argument: str) -> list[int]:
    if not all(line.strip().isdecimal() for line in argument.split(",")):
        raise argparse.ArgumentTypeError(f"expected line numbers, such as 2,98, not {argument!r}")
    return [int(line) for line in argument.split(",")]
