"""What a formula may contain. formulaic evaluates its Python parts, and a formula may come from a saved file."""

import ast
import re
from collections.abc import Collection

import numpy as np
from formulaic.utils.code import sanitize_variable_names

from driftline.errors import SpecificationError

_ELEMENTWISE = (
    "abs arccos arcsin arctan ceil clip cos cosh exp exp2 expm1 floor log log10 log1p log2 maximum minimum mod power "
    "round sign sin sinh sqrt square tan tanh where"
)
_MATHS = {*_ELEMENTWISE.split(), "mean", "median", "std", "pi", "e"}
_SUMMARIES = {"mean", "median", "std", "max", "min"}
_BASES = {"bs", "cc", "cr", "cs", "poly"}
_TRANSFORMS = {"C", "I", "Q", "center", "scale", "standardize", "Treatment", "Sum", "Helmert", "Diff", "Poly"}
_NAMES = {*_MATHS, *_BASES, *_TRANSFORMS, "int", "float", "str"}
_MODULES = {"np": {*_MATHS, "max", "min"}, "contr": {"treatment", "sum", "helmert", "diff", "poly", "SAS"}}
_METHODS = {*_SUMMARIES, "abs", "astype", "between", "clip", "isin", "round", "where"}
_OPERATORS = (ast.Add, ast.Sub, ast.Mult, ast.Div, ast.FloorDiv, ast.Mod, ast.Pow, ast.BitAnd, ast.BitOr, ast.BitXor)

CONTEXT = {name: getattr(np, name) for name in _MATHS} | {"np": np}


class Expression:
    """A Python part of a formula that has passed the allow-list, as the very tree that formulaic will evaluate.

    ``names`` are the columns that it needs.
    """

    def __init__(self, text: str, columns: Collection[str]) -> None:
        self.text, self._columns = text, columns
        self.names: list[str] = []
        self._quoted: dict[str, str] = {}
        try:
            self._value(
                ast.parse(sanitize_variable_names(text, dict.fromkeys(columns), self._quoted), mode="eval").body
            )
        except (SyntaxError, IndexError, RecursionError, MemoryError):
            raise self._refusal("cannot be read") from None

    def _refusal(self, fault: str) -> SpecificationError:
        return SpecificationError(
            "A formula may use columns, numbers, arithmetic and common functions such as log, sin, poly and C; "
            f"{self.text!r} {fault}. Compute it as a column first."
        )

    def _value(self, node: ast.expr) -> None:
        parts: list[ast.expr] = []
        match node:
            case ast.Constant(str(text)):
                if re.search(r"""['"`\\]""", text) or not text.isprintable():  # formulaic pastes it into source code
                    raise self._refusal("has text with a quote, a backslash or a control character in it")
            case ast.Constant(int() | float() | None):
                pass
            case ast.Name(name):
                if name in self._quoted or name in self._columns or name not in _NAMES:
                    self.names.append(self._quoted.get(name, name))
            case ast.Attribute(ast.Name(module), name) if name in _MODULES.get(module, ()):
                pass
            case ast.BinOp(left, operator, right) if isinstance(operator, _OPERATORS):
                parts = [left, right]
            case ast.UnaryOp(_, operand):
                parts = [operand]
            case ast.Compare(left, _, others):
                parts = [left, *others]
            case ast.List(items) | ast.Tuple(items):
                parts = items
            case ast.Call(function, arguments, keywords) if all((each.arg or "_")[0] != "_" for each in keywords):
                if self._function(function) == "Q":
                    self.names += [str(each.value) for each in arguments if isinstance(each, ast.Constant)]
                parts = [*arguments, *(each.value for each in keywords)]
            case _:
                raise self._refusal(f"uses {ast.unparse(node)!r}")
        for part in parts:
            self._value(part)

    def _function(self, node: ast.expr) -> str:
        match node:
            case ast.Name(name) if name in _NAMES and name not in self._quoted:
                return name
            case ast.Attribute(ast.Name(module), name) if name in _MODULES.get(module, ()):
                return name
            case ast.Attribute(owner, name) if name in _METHODS:
                self._value(owner)
                return name
        raise self._refusal(f"calls {ast.unparse(node)!r}")
