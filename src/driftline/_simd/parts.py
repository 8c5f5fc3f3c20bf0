"""Compiles the functions that kernels are made of.

Numba would optimise each and make machine code of it, though it is only ever linked into a kernel. That would nearly
double the wait.
"""

from typing import Any

import numba
from numba.core import codegen, compiler

from driftline._simd.buffer import Buffer
from driftline._simd.emitter import LARGEST_FLAT, Matrix


class _NoMachineCode(codegen.JITCodeLibrary):
    """It keeps the LLVM module as it is, for linking."""

    def _optimize_functions(self, module: Any) -> None:
        """The kernel is optimised as a whole."""

    def _optimize_final_module(self) -> None:
        """Likewise."""

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        return 0

    @property
    def codegen(self) -> Any:
        return self

    def set_env(self, name: str, environment: Any) -> None:
        """Numba tells the machine code of its Python objects here, and there is neither."""


class _Pipeline(compiler.Compiler):
    def define_pipelines(self) -> Any:
        self.state.library = _NoMachineCode(self.state.targetctx.codegen(), "part")
        self.state.library.enable_object_caching()
        return super().define_pipelines()


class _StepPipeline(_Pipeline):
    """Only a matrix on the heap needs its references counted. Counting those of the arrays would slow short series.

    So a step must never return an array or a buffer that it was given, which its caller would release once too often.
    It may return views of them.
    """

    def __init__(
        self, typing: Any, target: Any, library: Any, arguments: Any, returned: Any, flags: Any, names: Any
    ) -> None:
        flags = flags.copy()
        flags.nrt = any(map(_may_reach_the_heap, arguments))
        super().__init__(typing, target, library, arguments, returned, flags, names)


def _may_reach_the_heap(kind: Any) -> bool:
    if isinstance(kind, numba.types.Optional):
        return _may_reach_the_heap(kind.type)
    if isinstance(kind, numba.types.BaseTuple):
        return any(map(_may_reach_the_heap, kind))
    matrix = kind.item if isinstance(kind, Buffer) else kind
    return isinstance(matrix, Matrix) and max(matrix.rows, matrix.cols) > LARGEST_FLAT


_OPTIONS = {"error_model": "numpy", "no_cpython_wrapper": True, "no_cfunc_wrapper": True}

step = numba.njit(forceinline=True, pipeline_class=_StepPipeline, **_OPTIONS)  # it makes no array, and is inlined
loop = numba.njit(pipeline_class=_StepPipeline, **_OPTIONS)  # the same, inlined only where LLVM sees fit
routine = numba.njit(pipeline_class=_Pipeline, **_OPTIONS)  # it may make arrays
