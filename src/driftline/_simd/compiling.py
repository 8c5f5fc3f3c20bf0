"""Compiles a kernel once per size, and keeps the machine code on disk."""

import hashlib
import inspect
import logging
import sys
import types as python_types
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core import event
from numba.extending import NativeValue, intrinsic, models, register_model, typeof_impl, unbox

from driftline._simd.emitter import Emitter, matrix_type
from driftline._simd.matrix import diagonal
from driftline.errors import counted

log = logging.getLogger("driftline")


@dataclass(frozen=True)
class Size:
    """What is fixed at compile time: how many states, subjects side by side, and random effects as columns."""

    states: int
    lanes: int = 1
    columns: int = 0

    def __str__(self) -> str:
        return f"{self.states}x{self.lanes}x{self.columns}"


class _SizeType(numba.types.Dummy):
    def __init__(self, size: Size) -> None:
        self.size = size
        super().__init__(f"Size{size}")


register_model(_SizeType)(models.OpaqueModel)
typeof_impl.register(Size)(cache(lambda size, context: _SizeType(size)))
unbox(_SizeType)(lambda kind, value, c: NativeValue(c.context.get_dummy_value()))


def _zero(size: _SizeType, rows: int) -> Any:
    if rows == 0:
        return numba.types.none(size), lambda context, *_: context.get_dummy_value()
    kind = matrix_type(rows, rows, size.size.lanes)
    return kind(size), lambda context, builder, *_: diagonal(Emitter(context, builder, kind.lanes), kind, 0.0)


@intrinsic
def zero_square(_: Any, size: _SizeType) -> Any:
    """The zero matrix of a size, from whose type a kernel takes all its others."""
    return _zero(size, size.size.states)


@intrinsic
def zero_effects(_: Any, size: _SizeType) -> Any:
    """The same for its columns. Without any it is None, and Numba leaves out the branches that handle them."""
    return _zero(size, size.size.columns)


def floats(ndim: int = 1) -> Any:
    return numba.types.Array(numba.float64, ndim, "C", readonly=True)


def integers(ndim: int = 1) -> Any:
    return numba.types.Array(numba.int64, ndim, "C", readonly=True)


@cache
def _source_digest(*folders: Path) -> str:
    """Numba watches only a kernel's own file for changes, so its cache entry is named after all that it may use."""
    sources = [path for folder in (Path(__file__).parent, *folders) for path in sorted(folder.glob("*.py"))]
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()[:12]


class Kernel:
    """A function that is compiled at first use: once per size, if its first argument is a `Size`."""

    def __init__(self, function: Any, arguments: tuple[Any, ...], borrowed: Any = None, title: str = "") -> None:
        self.function, self.arguments = function, arguments
        self.title = title or function.__name__.replace("_", " ")
        self.folders = [Path(inspect.getfile(inspect.unwrap(each))).parent for each in (function, borrowed) if each]
        self.compiled = cache(self._compile)
        self.__doc__ = function.__doc__

    def __call__(self, *arguments: Any) -> Any:
        return self.compiled(arguments[0] if isinstance(arguments[0], Size) else None)(*arguments)

    def name(self, size: Size | None) -> str:
        """One for each size, and each version of the source."""
        digest = _source_digest(*self.folders)
        return f"{self.function.__name__}_{size}_{digest}" if size else f"{self.function.__name__}_{digest}"

    def _compile(self, size: Size | None) -> Any:
        # Each size gets a name, and so cache files, of its own: two processes that add different sizes
        # to one Numba cache index at once can leave it pointing at each other's code.
        function = python_types.FunctionType(self.function.__code__, self.function.__globals__)
        function.__qualname__ = self.name(size)
        options = {"error_model": "numpy", "nogil": True, "no_cfunc_wrapper": True}
        try:
            dispatcher = numba.njit(cache=True, **options)(function)
        except RuntimeError:
            log.warning("No folder can be written to, so kernels are compiled anew. Set NUMBA_CACHE_DIR.")
            dispatcher = numba.njit(**options)(function)
        about = f" for {counted(size.states, 'state')}" if size else ""
        about += f" and {counted(size.columns, 'random effect')}" if size and size.columns else ""
        with event.install_listener("numba:compile", _Notice(self.title + about)):
            dispatcher.compile((*([_SizeType(size)] if size else []), *self.arguments))
        dispatcher.disable_compile()
        return dispatcher


def kernel(*arguments: Any, borrowed: Any = None, title: str = "") -> Callable[[Any], Kernel]:
    """Marks an entry point, given the Numba types of its arguments after the size.

    If it uses steps from another folder than its own, ``borrowed`` is one of them. ``title`` is what a waiting user is
    told, where its name would say nothing to them.
    """
    return lambda function: Kernel(function, arguments, borrowed, title)


class _Notice(event.Listener):
    """Explains the wait, when the cache on disk does not have the kernel."""

    def __init__(self, what: str) -> None:
        self.pending = f"driftline: compiling {what} (once; it is kept on disk)"

    def on_start(self, _: Any) -> None:
        if self.pending and log.isEnabledFor(logging.WARNING):
            print(self.pending, file=sys.stderr)
        self.pending = ""

    def on_end(self, _: Any) -> None:
        pass
