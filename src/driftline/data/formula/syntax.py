"""The grammar of formulas: R's operators with R's precedence, and Python's spellings beside them.

The tree is made of `ast` nodes, since `ast.unparse` gives a variable its name. It is never compiled. A name's ``id``
is its text, backticks and dots included; ``a:b`` is a `MatMult`, and ``{a}`` a `Set`.
"""

import ast
import re
from typing import Any, NamedTuple

from driftline.errors import SpecificationError

RANDOM_EFFECTS = 'Subject effects go in random=, as in random="1 + age", subject="id".'
_BACKTICKS = "A name with spaces or signs in it goes in backticks, as in `heart rate`."
_ADVICE = {
    "&&": "Write & for 'and'.",
    "and": "Write & for 'and'.",
    "||": f"Write | for 'or'. {RANDOM_EFFECTS}",
    "or": "Write | for 'or'.",
    "in": "Write x %in% c(1, 2).",
    "=": "Write == to compare.",
    "~": "A formula has one '~', and only the model's own formula has outcomes before it.",
    "$": "Write the column's name alone, without its data frame.",
    "[": "Rows and columns cannot be picked with brackets. Compute it as a column first.",
}
_TOKEN = re.compile(
    r"""\s*(?:
      (?P<number>(?:[0-9]+(?:_[0-9]+)*\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?L?(?![\w.]))
    | (?P<name>[\w.]+|`(?:[^`]|``)+`)
    | (?P<text>"(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*')
    | (?P<sign>%(?:in|/)?%|\*\*|//|&&|\|\||[<>=!]=|\S)
    )""",
    re.VERBOSE,
)

_NOT, _COMPARISON, _SIGN, _POWER = 3, 4, 9, 10
_BINARY: dict[str, tuple[int, Any]] = {
    "|": (1, ast.BitOr),
    "&": (2, ast.BitAnd),
    "==": (_COMPARISON, ast.Eq),
    "!=": (_COMPARISON, ast.NotEq),
    "<": (_COMPARISON, ast.Lt),
    "<=": (_COMPARISON, ast.LtE),
    ">": (_COMPARISON, ast.Gt),
    ">=": (_COMPARISON, ast.GtE),
    "+": (5, ast.Add),
    "-": (5, ast.Sub),
    "*": (6, ast.Mult),
    "/": (6, ast.Div),
    "//": (6, ast.FloorDiv),
    "%": (6, ast.Mod),
    "%%": (7, ast.Mod),
    "%/%": (7, ast.FloorDiv),
    "%in%": (7, ast.In),
    ":": (8, ast.MatMult),
    "^": (_POWER, ast.Pow),
    "**": (_POWER, ast.Pow),
}
_UNARY: dict[str, tuple[int, Any]] = {
    "!": (_NOT, ast.Invert),
    "~": (_SIGN, ast.Invert),
    "-": (_SIGN, ast.USub),
    "+": (_SIGN, ast.UAdd),
}
_MAX_DEPTH = 150  # of operations within one variable


class Token(NamedTuple):
    """A number, name, text or sign, as it was written."""

    kind: str
    text: str


def parse(text: str) -> ast.expr:
    """The tree of one side of a formula."""
    parser = _Parser(text)
    try:
        tree = parser.expression()
    except RecursionError:
        raise parser.unreadable("it is nested too deeply.") from None
    parser.expect("")
    return tree


def column_name(node: ast.Name) -> str:
    """A name without its backticks."""
    return node.id[1:-1].replace("``", "`") if node.id.startswith("`") else node.id


def label(node: ast.expr) -> str:
    """What a variable is called in the names of parameters."""
    if isinstance(node, ast.Name):
        return column_name(node)
    level: list[ast.AST] = [node]
    for _ in range(_MAX_DEPTH):
        level = [child for each in level for child in ast.iter_child_nodes(each)]
        if not level:
            return ast.unparse(_spelt(node.elts[0] if isinstance(node, ast.Set) else node))
    raise SpecificationError(f"A term has more than the limit of {_MAX_DEPTH} operations in a row. Make it a column.")


def _spelt(node: Any) -> Any:
    """A copy of the tree in which the two operators that Python lacks are written out."""
    if isinstance(node, list):
        return [_spelt(each) for each in node]
    if not isinstance(node, ast.AST):
        return node
    copy = type(node)(**{name: _spelt(value) for name, value in ast.iter_fields(node)})
    match copy:
        case ast.BinOp(left, ast.MatMult(), right):
            return _joined(left, ":", right)
        case ast.Compare(left, [ast.In()], [right]):
            return _joined(left, " %in% ", right)
    return copy


def _joined(left: ast.expr, sign: str, right: ast.expr) -> ast.Name:
    def operand(node: ast.expr) -> str:
        compound = isinstance(node, ast.BinOp | ast.UnaryOp | ast.Compare)
        return f"({ast.unparse(node)})" if compound else ast.unparse(node)

    return ast.Name(operand(left) + sign + operand(right))


class _Parser:
    """Precedence climbing over the tokens of a text."""

    def __init__(self, text: str) -> None:
        self.text, self.position = text, 0
        self.tokens = [Token(str(each.lastgroup), each[0].strip()) for each in _TOKEN.finditer(text.rstrip())]
        self.tokens += [Token("end", "")] * 2

    @property
    def next(self) -> Token:
        return self.tokens[self.position]

    def take(self) -> Token:
        self.position += 1
        return self.tokens[self.position - 1]

    def accept(self, sign: str) -> bool:
        found = self.next.text == sign
        if found:
            self.take()
        return found

    def expect(self, sign: str) -> None:
        if not self.accept(sign):
            raise self.unexpected(self.next)

    def unreadable(self, reason: str) -> SpecificationError:
        return SpecificationError(f"The formula {self.text!r} cannot be read: {reason}")

    def unexpected(self, token: Token) -> SpecificationError:
        if token.kind == "end":
            return self.unreadable("it ends too early. Is a bracket left open?")
        return self.unreadable(f"{token.text!r} is not expected there. {_ADVICE.get(token.text, _BACKTICKS)}")

    def expression(self, above: int = 0) -> ast.expr:
        """As far as the operators bind more tightly than ``above``."""
        left, previous = self.operand(), 0
        while self.next.text in _BINARY and _BINARY[self.next.text][0] > above:
            precedence, operator = _BINARY[self.take().text]
            if precedence == previous == _COMPARISON:
                raise self.unreadable("comparisons cannot be chained. Write a < x & x < b.")
            right, previous = self.expression(_SIGN if precedence == _POWER else precedence), precedence
            if issubclass(operator, ast.cmpop):
                left = ast.Compare(left, [operator()], [right])
            else:
                left = ast.BinOp(left, operator(), right)
        return left

    def operand(self) -> ast.expr:
        if self.next.text in _UNARY:
            precedence, operator = _UNARY[self.take().text]
            return ast.UnaryOp(operator(), self.expression(precedence))
        node = self.atom()
        if isinstance(node, ast.Name) and self.accept("("):
            node = self.call(node)
        while re.fullmatch(r"\.\w+", self.next.text) and self.next.kind == "name":
            method = ast.Attribute(node, self.take().text[1:])
            self.expect("(")
            node = self.call(method)
        return node

    def atom(self) -> ast.expr:
        token = self.take()
        if token.kind == "name":
            return ast.Name(token.text)
        if token.kind in ("number", "text"):
            return self.constant(token)
        if token.text == "[":
            return ast.List(self.items("]"))
        if token.text not in ("(", "{"):
            raise self.unexpected(token)
        inner = self.expression()
        if token.text == "(" and self.accept(","):
            return ast.Tuple([inner, *self.items(")")])
        self.expect(")" if token.text == "(" else "}")
        return inner if token.text == "(" else ast.Set([inner])

    def constant(self, token: Token) -> ast.Constant:
        try:
            if token.kind == "text":
                return ast.Constant(ast.literal_eval(token.text))
            digits = token.text.removesuffix("L").replace("_", "")
            return ast.Constant(int(digits) if digits.isdigit() else float(digits))
        except (SyntaxError, ValueError):
            raise self.unreadable(f"{token.text} is no valid {token.kind}.") from None

    def items(self, closing: str) -> list[ast.expr]:
        items = []
        while not self.accept(closing):
            items.append(self.expression())
            if self.next.text != closing:
                self.expect(",")
        return items

    def call(self, function: ast.expr) -> ast.Call:
        call = ast.Call(function, [], [])
        while not self.accept(")"):
            if self.next.kind == "name" and self.tokens[self.position + 1].text == "=":
                name, _ = self.take(), self.take()
                call.keywords.append(ast.keyword(name.text, self.expression()))
            else:
                call.args.append(self.expression())
            if self.next.text != ")":
                self.expect(",")
        return call
