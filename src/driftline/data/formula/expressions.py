"""One variable of a formula, with each name settled as a column, a constant or a function, and its value."""

import ast
import inspect
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from difflib import get_close_matches
from typing import Any

import pandas as pd

from driftline.data.formula import functions, syntax
from driftline.data.formula.values import Labels, Numbers
from driftline.errors import DataError, SpecificationError, suggest

_TABLES = {"function": functions.FUNCTIONS, "method": functions.METHODS, "operator": functions.OPERATORS}


@dataclass(frozen=True)
class ColumnReference:
    """A column of the data."""

    name: str

    def evaluate(self, columns: Mapping[str, Any]) -> Any:
        return columns[self.name]


@dataclass(frozen=True)
class Constant:
    """A number, a text or a setting."""

    value: Any

    def evaluate(self, columns: Mapping[str, Any]) -> Any:
        return self.value


@dataclass(frozen=True)
class Call:
    """A function, method or operator at one place in a formula. ``state`` is what it learnt from the data."""

    table: str
    name: str
    arguments: list["Expression"]
    keywords: dict[str, "Expression"]
    state: dict[str, Any] | None = None

    def evaluate(self, columns: Mapping[str, Any]) -> Any:
        arguments = [] if self.state is None else [self.state]
        for argument in self.arguments:
            arguments.append(argument.evaluate(columns))
        keywords = {name: each.evaluate(columns) for name, each in self.keywords.items()}
        return _TABLES[self.table][self.name](*arguments, **keywords)


type Expression = ColumnReference | Constant | Call


class Variable:
    """A column, or something computed from columns. Anything that is not allowed is refused before it is computed."""

    def __init__(self, node: ast.expr, available: Collection[Any]) -> None:
        self.label = syntax.label(node)
        resolver = _Resolver(self.label, available)
        self.expression = resolver.column(self.label) if isinstance(node, ast.Name) else resolver.resolve(node)
        self.columns = list(resolver.columns)

    @property
    def is_plain(self) -> bool:
        """Whether this is a column as it stands, or made a factor."""
        node = self.expression
        while isinstance(node, Call) and node.name in ("C", "I", "factor", "as.factor", "relevel") and node.arguments:
            node = node.arguments[0]
        return isinstance(node, ColumnReference)

    def evaluate(self, columns: Mapping[str, pd.Series]) -> Any:
        """Numbers, labels or a basis, from columns without blanks."""
        return self.expression.evaluate({name: _value(columns[name]) for name in self.columns})


def _value(column: pd.Series) -> Numbers | Labels:
    column = column.reset_index(drop=True)
    return Numbers.of(column.to_numpy()) if column.dtype.kind in "biuf" else Labels(column)


class _Resolver:
    """The translator from a tree of `syntax` to an `Expression`.

    A name is a column if there is one, unless it is called.
    """

    def __init__(self, label: str, available: Collection[Any]) -> None:
        self.label, self.available = label, available
        self.columns: dict[str, None] = {}

    def _refusal(self, fault: str, advice: str = "") -> SpecificationError:
        return SpecificationError(
            "A formula may use columns, numbers, arithmetic and common functions such as log, sin, poly and C; "
            f"{self.label!r} {fault}. {advice or 'Compute it as a column first.'}"
        )

    def column(self, name: str) -> ColumnReference:
        if name not in self.available:
            raise DataError(f"There is no column {name!r}. {suggest(name, self.available)}")
        self.columns[name] = None
        return ColumnReference(name)

    def resolve(self, node: ast.expr) -> Expression:
        match node:
            case ast.Constant(str(text)):
                return Constant(text)
            case ast.Constant(int() | float() as number):
                return Constant(Numbers.of(number if abs(number) < 2**63 else float(str(number))))
            case ast.Name(name) if name in functions.CONSTANTS and name not in self.available:
                return Constant(functions.CONSTANTS[name])
            case ast.Name(name):
                if name not in self.available and name.partition(".")[0] in self.available:
                    raise self._refusal(f"uses {name!r}, which is no column")
                return self.column(syntax.column_name(node))
            case ast.Set([inner]):
                return self.resolve(inner)
            case ast.List(items) | ast.Tuple(items):
                return Call("operator", ast.List.__name__, [self.resolve(each) for each in items], {})
            case ast.UnaryOp(sign, operand):
                return Call("operator", type(sign).__name__, [self.resolve(operand)], {})
            case ast.BinOp(left, operator, right):
                return Call("operator", type(operator).__name__, [self.resolve(left), self.resolve(right)], {})
            case ast.Compare(left, [test], [right]):
                return Call("operator", type(test).__name__, [self.resolve(left), self.resolve(right)], {})
            case ast.Call(ast.Name("Q"), [ast.Constant(str(name))], []):
                return self.column(name)
            case ast.Call():
                return self._call(node)
        raise self._refusal(f"uses {ast.unparse(node)!r}")

    def _call(self, node: ast.Call) -> Call:
        table, name, nodes = self._callee(node)
        named = {functions.KEYWORDS.get(str(each.arg), str(each.arg)): each.value for each in node.keywords}
        if len(named) < len(node.keywords):
            raise self._refusal("gives an argument twice", "Give it once.")
        signature, stateful = _signature(_TABLES[table][name])
        try:
            signature.bind(*nodes, **named)
        except TypeError as error:
            takes = ", ".join(signature.parameters).replace("na_rm", "na.rm") or "no arguments"
            advice = f"It takes {takes}. {functions.ADVICE_ON_ARGUMENTS.get(name, '')}".strip()
            raise self._refusal(f"calls {name} wrongly: {error}", advice) from None
        arguments = [self._argument(each, role) for each, role in zip(nodes, _roles(signature, nodes), strict=False)]
        keywords = {role: self._argument(each, role) for role, each in named.items()}
        return Call(table, name, arguments, keywords, {} if stateful else None)

    def _callee(self, node: ast.Call) -> tuple[str, str, list[ast.expr]]:
        """The table that has the function, its name, and its arguments, among them the owner of a method."""
        match node.func:
            case ast.Name(name) if name in functions.FUNCTIONS:
                return "function", name, node.args
            case ast.Name(name) if name not in functions.ADVICE and not name.startswith("np."):
                owner, _, method = name.rpartition(".")
                if owner and method in functions.METHODS:
                    return "method", method, [ast.Name(owner), *node.args]
            case ast.Attribute(value, method) if method in functions.METHODS:
                return "method", method, [value, *node.args]
        name = ast.unparse(node.func)
        similar = [f"Did you mean {each}?" for each in get_close_matches(name, functions.FUNCTIONS, 1, 0.8)]
        raise self._refusal(f"calls {name!r}", functions.ADVICE.get(name, "".join(similar)))

    def _argument(self, node: ast.expr, role: str) -> Expression:
        """Where a type, a contrast or a switch is expected, its name is not looked for among the columns."""
        if isinstance(node, ast.Name):
            contrast = next((each for each in (node.id, f"contr.{node.id}") if each in functions.CONTRASTS), None)
            if role == "contrasts" and contrast:
                return Call("function", contrast, [], {})
            if role == "dtype":
                return Constant(node.id)
            if role in ("raw", "center", "scale", "na_rm", "include_intercept") and node.id in ("T", "F"):
                return Constant(Numbers.of(node.id == "T"))
        return self.resolve(node)


def _signature(function: Callable[..., Any]) -> tuple[inspect.Signature, bool]:
    """The parameters that a formula can give, and whether a state comes before them."""
    signature = inspect.signature(function)
    given = [each for each in signature.parameters.values() if each.name != "state"]
    return signature.replace(parameters=given), "state" in signature.parameters


def _roles(signature: inspect.Signature, nodes: list[ast.expr]) -> list[str]:
    """The parameter of each positional argument; the last one takes all that are left."""
    names = list(signature.parameters)
    return names + names[-1:] * len(nodes)
