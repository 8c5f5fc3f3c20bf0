"""What driftline raises and warns with, and the checks of arguments that many calls share."""

import difflib
import numbers
import warnings
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np


class DataError(ValueError):
    """The data cannot be used as they are. The message names the column, row or subject."""


class SpecificationError(ValueError):
    """The model or a call is ill specified. The message names the argument or parameter."""


class FitError(ValueError):
    """The model is well specified, but these data give it no finite likelihood to work from."""


class DriftlineWarning(UserWarning):
    """A result was produced, and there is something its reader should know."""


def suggest(name: object, known: Iterable[object]) -> str:
    """The end of an error message about an unknown name: the nearest known one, or all of them."""
    names = [str(each) for each in known]
    folded = {each.casefold(): each for each in names}
    if close := difflib.get_close_matches(str(name).casefold(), folded, n=1):
        return f"Did you mean {folded[close[0]]!r}?"
    shown = ", ".join(names[:20]) + (", ..." if len(names) > 20 else "")
    return f"Choose from: {shown}." if names else "There are none."


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}" if number == 1 else f"{number:,} {noun}s"


def listed(names: Sequence[str], most: int = 8) -> str:
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")


def warn(notes: str | Iterable[str]) -> None:
    """A warning for each note. It points at the user's line, however deep in the library this is called."""
    for note in [notes] if isinstance(notes, str) else notes:
        warnings.warn(note, DriftlineWarning, skip_file_prefixes=(str(Path(__file__).parent),))


def require_count(name: str, value: Any, least: int, most: int | None = None) -> None:
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or value < least:
        raise SpecificationError(f"{name} must be a whole number, at least {least}; not {value!r}.")
    if most is not None and value > most:
        raise SpecificationError(f"{name}={value:,} is too many; the limit is {most:,}.")


def require_level(level: Any) -> None:
    if not isinstance(level, numbers.Real) or not 0 < float(level) < 1:
        raise SpecificationError(f"level must be between 0 and 1, such as 0.95; not {level!r}.")


def generator(seed: Any) -> np.random.Generator:
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise SpecificationError(f"seed must be a whole number, 0 or more, or None; not {seed!r}.") from None


def tails(level: float) -> tuple[float, float]:
    """The probabilities at the two ends of a central interval."""
    require_level(level)
    return (1 - level) / 2, (1 + level) / 2
