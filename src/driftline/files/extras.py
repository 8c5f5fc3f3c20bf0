"""The optional libraries that read binary formats."""

import importlib
from collections.abc import Iterator
from contextlib import contextmanager
from types import ModuleType

from driftline.errors import DataError, SpecificationError


@contextmanager
def library(name: str, kind: str) -> Iterator[ModuleType]:
    """A reader's library. Its absence, and whatever it raises on a damaged file, become a DataError."""
    try:
        module = importlib.import_module(name)
    except ImportError as error:
        raise DataError(
            f'reading {kind} files needs {name.partition(".")[0]}. Install the extra "files": in the '
            'folder of driftline, pip install ".[files]".'
        ) from error
    try:
        yield module
    except (DataError, SpecificationError, MemoryError, Warning):
        raise
    except Exception as error:
        raise DataError(f"this is not a readable {kind} file: {error}") from error
