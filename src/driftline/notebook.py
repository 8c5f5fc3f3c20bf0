"""Models and results as HTML. It has no script and no LaTeX, and takes its text colour from the notebook's theme."""

import html
import re
from collections.abc import Iterable
from typing import Any

import pandas as pd

from driftline import display
from driftline.spec.specification import Specification

MUTED = "opacity:0.75"
RULE = "1px solid rgba(128,128,128,0.5)"
NOTATION = {
    r"\b([xyuvewbXZ])\b": r"<i>\1</i>",
    r"\[(t(?:-\d+)?|\d+)\]": r"<sub>\1</sub>",
    r"(?<=t)-(?=\d)": "−",
    r"'": "′",
    r"(?<=[\w>′]) (?=<i>)": "&thinsp;·&thinsp;",
    r",  ": ",&emsp;",
}


def text(words: Any) -> str:
    """Escaped for HTML. MathJax and KaTeX look for their delimiters within one element, so each gets its own."""
    return re.sub(r"[$\\]", r"<span>\g<0></span>", html.escape(str(words)))


def _lines(lines: Iterable[str], style: str = "") -> str:
    return f'<div style="margin:0.4em 0;{style}">{"<br>".join(lines)}</div>'


def _typeset(equation: str) -> str:
    for pattern, replacement in NOTATION.items():
        equation = re.sub(pattern, replacement, equation)
    return equation


def _equations(model: Specification) -> str:
    maths = "font-family:'STIX Two Text',Cambria,Georgia,serif;font-size:1.15em;line-height:1.6;padding-left:1em"
    words = f"{MUTED};padding-left:1.15em;white-space:pre-wrap"
    return _lines(map(_typeset, display.equations(model)), maths) + _lines(map(text, display.glossary(model)), words)


def _table(cells: pd.DataFrame, words: Iterable[str]) -> str:
    """Columns of ``words`` are flush left, and numbers flush right. A long table scrolls."""
    sides = ["left", *("left" if name in words else "right" for name in cells)]

    def row(tag: str, contents: Iterable[Any], style: str = "") -> str:
        looks = (f"text-align:{side};padding:0.2em 0.7em;{style}" for side in sides)
        each = (f'<{tag} style="{look}">{text(cell)}</{tag}>' for cell, look in zip(contents, looks, strict=True))
        return f"<tr>{''.join(each)}</tr>"

    head = row("th", ["parameter", *cells], f"border-bottom:{RULE}")
    body = "".join(row("td", contents) for contents in cells.itertuples())
    style = "border-collapse:collapse;margin:0;color:inherit;font-variant-numeric:tabular-nums;table-layout:auto"
    table = f'<table style="{style}"><thead>{head}</thead><tbody>{body}</tbody></table>'
    return f'<div style="max-height:60em;overflow:auto;margin:0.4em 0">{table}</div>'


def _page(model: Specification, *parts: str) -> str:
    title, *rest = map(text, display.heading(model))
    heading = _lines([f"<strong>{title}</strong>", *(f'<span style="{MUTED}">{line}</span>' for line in rest)])
    return f'<div class="driftline tex2jax_ignore mathjax_ignore">{heading}{"".join(parts)}</div>'


def model_html(model: Specification) -> str:
    cells = pd.DataFrame({"prior or constraint": pd.Series(display.parameter_lines(model), dtype=object)})
    return _page(model, _equations(model), _table(cells, list(cells)))


def result_html(result: Any, line: str) -> str:
    """Warnings come before the numbers that they are about."""
    box = "border-left:4px solid #E69F00;background:rgba(230,159,0,0.12);padding:0.4em 0.7em;max-width:60em"
    warnings = [_lines([f"<strong>Warning:</strong> {text(note)}"], box) for note in result.notes]
    equations = f'<details><summary style="cursor:pointer">Equations</summary>{_equations(result.model)}</details>'
    table = _table(display.summary_cells(result), ["note"])
    return _page(result.model, _lines([text(line)]), *warnings, table, equations)
