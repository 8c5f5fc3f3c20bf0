"""The two sides of a model's formula, and the outcomes on its left."""

import ast
import re

import numpy as np
import pandas as pd

from driftline.data import frames
from driftline.data.formula import syntax, version_1
from driftline.data.formula.design import complete_rows, computing
from driftline.data.formula.expressions import Variable
from driftline.data.formula.terms import is_variable, summands
from driftline.data.formula.values import Numbers
from driftline.errors import DataError, SpecificationError, suggest
from driftline.system import MAX_CELLS

MAX_OUTCOMES = 500


def sides(formula: str) -> tuple[str, str]:
    """The text before and after the tilde: the first that is outside brackets, quotes and backticks."""
    if isinstance(formula, str):
        depth = 0
        for token in re.finditer(r"""`[^`]*`|"[^"]*"|'[^']*'|[~(){}]""", formula):
            depth += (token[0] in "({") - (token[0] in ")}")
            left, right = formula[: token.start()].strip(), formula[token.end() :].strip()
            if token[0] == "~" and depth == 0 and left and right:
                if isinstance(formula, version_1.Text):
                    return version_1.Text(left), version_1.Text(right)
                return left, right
        if depth and "~" in formula:
            raise SpecificationError(f"The formula {formula!r} cannot be read: its brackets do not match.")
    raise SpecificationError(f'The formula must be text such as "y ~ 1" or "a + b ~ age", not {formula!r}.')


def outcomes(text: str, frame: pd.DataFrame, factors: dict[str, list[str]]) -> dict[str, pd.Series]:
    """Each outcome's values. A latent factor named in the formula stands for its indicators.

    A column called ``log(y)``, as simulated data have it, is that outcome.
    """
    if isinstance(text, version_1.Text):
        return version_1.outcomes(text, frame, factors)
    nodes: dict[str, ast.expr | None] = {}
    for node in _listed(syntax.parse(text), text):
        label = syntax.label(node)
        if isinstance(node, ast.Name) or label in frame.columns:
            for name in factors.get(label, [label]):
                if not isinstance(name, str) or name not in frame.columns:
                    raise DataError(f"There is no column {name!r}. {suggest(name, frame.columns)}")
                nodes[name] = None
        else:
            nodes[label] = node
    if not nodes:
        raise SpecificationError(f"The formula names no outcome: {text!r}.")
    if len(nodes) > MAX_OUTCOMES:
        raise SpecificationError(f"The formula has {len(nodes):,} outcomes; the limit is {MAX_OUTCOMES}.")
    if len(nodes) * len(frame) > MAX_CELLS:
        raise DataError(f"{len(nodes)} outcomes in {len(frame):,} rows are more than the limit of {MAX_CELLS:,} cells.")
    return {name: frame[name] if node is None else _computed(node, frame) for name, node in nodes.items()}


def _listed(tree: ast.expr, text: str) -> list[ast.expr]:
    """The variables that are joined by '+'. Any other operator would be arithmetic in R, and is refused."""
    if is_variable(tree):
        return [tree]
    parts = summands(tree)
    if len(parts) == 1 or not all(added for added, _ in parts):
        raise SpecificationError(
            f"The outcomes must be columns joined by '+'; {text!r} is not that. "
            f"To compute one outcome from columns, write I({text}) ~ ..."
        )
    return [node for _, part in parts for node in _listed(part, text)]


def _computed(node: ast.expr, frame: pd.DataFrame) -> pd.Series:
    variable = Variable(node, frame.columns)
    complete = complete_rows(variable.label, frame, variable.columns)
    with computing(variable.label):
        value = variable.evaluate({name: frame[name][complete] for name in variable.columns})
    if not isinstance(value, Numbers):
        raise SpecificationError(f"The outcome {variable.label!r} must be one column of numbers.")
    values = np.full(len(frame), np.nan)
    values[complete] = value.floats
    if (undefined := np.isnan(values) & complete).any():
        raise DataError(f"The outcome {variable.label!r} is undefined in {frames.count_rows(undefined)}.")
    return pd.Series(values, name=variable.label)
