"""The operators between the variables of a formula, expanded into terms as R does it."""

import ast
from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache
from itertools import chain

from driftline.data.formula import syntax
from driftline.errors import SpecificationError

MAX_TERMS = 2_000  # columns of a design matrix

type Term = tuple[str, ...]  # keys of `Terms.variables`; the intercept has none


@dataclass(frozen=True)
class Terms:
    """A right-hand side as products of variables, main effects first."""

    terms: list[Term]
    variables: dict[str, ast.expr]
    intercept: bool | None  # None if the formula does not say


@lru_cache(maxsize=256)
def expand(text: str) -> Terms:
    """The terms of a right-hand side. Too many are refused as soon as they arise."""
    expansion = _Expansion(text)
    body = text.strip().removeprefix("~")
    try:
        terms = expansion.of(syntax.parse(body)) if body.strip() else []
    except RecursionError:
        raise SpecificationError(f"The formula {text!r} cannot be read: it is nested too deeply.") from None
    variables = {key: expansion.variables[key] for term in terms for key in term}
    return Terms(sorted(terms, key=len), variables, expansion.intercept)


def summands(node: ast.expr) -> list[tuple[bool, ast.expr]]:
    """The parts of a sum, each with whether it is added or taken away."""
    parts = []
    while isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add | ast.Sub):
        parts.append((isinstance(node.op, ast.Add), node.right))
        node = node.left
    return [(True, node), *reversed(parts)]


def is_variable(node: ast.expr) -> bool:
    """Whether this is a column, a call, or arithmetic in braces."""
    return isinstance(node, ast.Name | ast.Call | ast.Set)


class _Expansion:
    """The expansion of a formula's operators into a list of terms."""

    def __init__(self, text: str) -> None:
        self.text = text
        self.variables: dict[str, ast.expr] = {}
        self.intercept: bool | None = None

    def of(self, node: ast.expr, kept: bool = True) -> list[Term]:
        """``kept`` is False within something that is taken away."""
        match node:
            case ast.Name("."):
                raise self._refusal("has a '.' for all other columns. Name them, as in a + b + c.")
            case _ if is_variable(node):
                return [(self._key(node),)]
            case ast.Constant(0 | 1 as number):
                self.intercept = kept == (number == 1)
                return []
            case ast.UnaryOp(ast.UAdd(), operand):
                return self.of(operand, kept)
            case ast.UnaryOp(ast.USub(), operand):
                return self._without([], operand, kept)
            case ast.BinOp(_, ast.Add() | ast.Sub(), _):
                return self._sum(node, kept)
            case ast.BinOp(left, ast.Pow(), ast.Constant(int(power))) if power > 0:
                return self._power(self._operand(left, node, kept), power, node)
            case ast.BinOp(left, ast.Mult() | ast.Div() | ast.MatMult() as operator, right):
                return self._product(self._operand(left, node, kept), operator, self._operand(right, node, kept))
            case ast.Compare(left, [ast.In()], [right]) if not _is_list(right):
                return self._nested(self._operand(left, node, kept), self._operand(right, node, kept))
            case ast.BinOp(_, ast.BitOr(), _):
                raise self._refusal(f"has a '|'. {syntax.RANDOM_EFFECTS} For 'or', write I(a | b).")
        raise self._arithmetic(node)

    def _key(self, node: ast.expr) -> str:
        """A column called ``log(x)`` is another variable than the logarithm of x."""
        inner = node.elts[0] if isinstance(node, ast.Set) else node
        key = f"column {syntax.label(inner)}" if isinstance(inner, ast.Name) else f"value {syntax.label(node)}"
        self.variables.setdefault(key, node)
        return key

    def _refusal(self, fault: str) -> SpecificationError:
        return SpecificationError(f"The formula {self.text!r} {fault}")

    def _arithmetic(self, node: ast.expr) -> SpecificationError:
        shown = syntax.label(node)
        if isinstance(node, ast.BinOp) and isinstance(node.op, ast.MatMult):
            node = ast.BinOp(node.left, ast.Mult(), node.right)
        return self._refusal(
            f"has {shown!r}, which is no term. Arithmetic goes inside I(), as in I({syntax.label(node)})."
        )

    def _distinct(self, terms: Iterable[Term]) -> list[Term]:
        found: dict[frozenset[str], Term] = {}
        for term in terms:
            if frozenset(term) not in found:
                found[frozenset(term)] = tuple(dict.fromkeys(term))
            if len(found) > MAX_TERMS:
                raise self._refusal(f"expands to more than the limit of {MAX_TERMS:,} terms.")
        return list(found.values())

    def _sum(self, node: ast.expr, kept: bool) -> list[Term]:
        terms: list[Term] = []
        for added, part in summands(node):
            terms = self._distinct(terms + self.of(part, kept)) if added else self._without(terms, part, kept)
        return terms

    def _without(self, terms: list[Term], node: ast.expr, kept: bool) -> list[Term]:
        removed = {frozenset(term) for term in self.of(node, not kept)}
        rest = [term for term in terms if frozenset(term) not in removed]
        if removed and len(rest) == len(terms):
            raise self._refusal(
                f"takes away {syntax.label(node)!r}, which is not among the terms before it. "
                "For a difference, write I(a - b)."
            )
        return rest

    def _operand(self, node: ast.expr, whole: ast.expr, kept: bool) -> list[Term]:
        terms = [] if isinstance(node, ast.Constant) else self.of(node, kept)
        if not terms:
            raise self._arithmetic(whole)
        if isinstance(whole, ast.BinOp) and isinstance(whole.op, ast.MatMult) and _adds_one(node):
            raise self._refusal("has a 1 inside an interaction. For a:(1 + b), write a + a:b.")
        return terms

    def _product(self, left: list[Term], operator: ast.operator, right: list[Term]) -> list[Term]:
        if isinstance(operator, ast.Div):
            return self._distinct(left + self._nested(right, left))
        crossed = (a + b for a in left for b in right)
        return self._distinct(chain(left, right, crossed) if isinstance(operator, ast.Mult) else crossed)

    def _nested(self, inner: list[Term], outer: list[Term]) -> list[Term]:
        common = tuple(dict.fromkeys(chain(*outer)))
        return self._distinct(common + term for term in inner)

    def _power(self, base: list[Term], power: int, node: ast.expr) -> list[Term]:
        if len(base) == 1 and power > 1:
            raise self._arithmetic(node)
        terms = base
        for _ in range(min(power, len(base)) - 1):
            terms = self._product(terms, ast.MatMult(), base)
        return terms


def _adds_one(node: ast.expr) -> bool:
    return any(added and isinstance(part, ast.Constant) and part.value == 1 for added, part in summands(node))


def _is_list(node: ast.expr) -> bool:
    return isinstance(node, ast.List | ast.Tuple) or (isinstance(node, ast.Call) and ast.unparse(node.func) == "c")
