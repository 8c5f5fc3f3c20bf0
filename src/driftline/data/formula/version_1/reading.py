"""Designs and outcomes by formulaic."""

import warnings
from dataclasses import dataclass
from typing import Any

import formulaic
import numpy as np
import pandas as pd
from formulaic.errors import DataMismatchWarning
from formulaic.parser import DefaultFormulaParser

from driftline.data.formula.version_1.allowed import CONTEXT, Expression
from driftline.errors import DataError, SpecificationError
from driftline.system import Array


class Text(str):
    """A formula that is to be read as in version 1."""


def _parse(text: str, intercept: bool = True) -> Any:
    try:
        terms = formulaic.Formula(
            text.strip().removeprefix("~"),
            _parser=DefaultFormulaParser(include_intercept=intercept),
            _ordering="degree" if intercept else "none",
        )
    except Exception:  # of many kinds, all of which are about the text
        terms = None
    if not isinstance(terms, formulaic.SimpleFormula):
        raise SpecificationError(f"The formula {text!r} cannot be read.")
    return terms


def _columns(terms: Any, frame: pd.DataFrame) -> list[str]:
    """The columns that the terms use. Refuses anything but columns, numbers, arithmetic and known functions."""
    used = []
    factors = [factor for term in terms for factor in term.factors]
    for factor in factors:
        if factor.eval_method.value == "lookup":
            used.append(factor.expr)
        elif factor.eval_method.value == "python":
            used += Expression(factor.expr, frame.columns).names
    if absent := [name for name in used if name not in frame.columns]:
        raise DataError(f"There is no column {absent[0]!r}.")
    return list(dict.fromkeys(used))


def _evaluate(spec: Any, text: str, frame: pd.DataFrame) -> Any:
    try:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("error", DataMismatchWarning)
            return spec.get_model_matrix(frame, context=CONTEXT, output="numpy", na_action="ignore")
    except Exception as error:  # whatever the formula's own functions raise
        raise DataError(f"{text!r} cannot be computed from the data: {error}") from None


def _select(matrix: Any, terms: list[str]) -> Array:
    return np.asarray(matrix, float)[:, [matrix.model_spec.column_names.index(name) for name in terms]]


@dataclass(frozen=True, eq=False)
class Reading:
    """A right-hand side as formulaic reads it, with the complete ``rows`` of the data and their ``values``."""

    text: str
    columns: list[str]
    terms: list[str]
    spec: Any
    rows: pd.DataFrame
    values: Array

    @classmethod
    def build(cls, text: str, frame: pd.DataFrame, intercept: bool = True) -> tuple["Reading", Array]:
        """The reading and its matrix, as in `Design.build`."""
        terms = _parse(text)
        columns = _columns(terms, frame)
        keep_intercept = intercept or "1" in _parse(text, intercept=False)
        if not columns and all(term == "1" for term in terms):
            names = ["Intercept"] if len(terms) and keep_intercept else []
            ones = np.ones((len(frame), len(names)))
            return cls(str(text), [], names, None, frame[[]], ones), ones
        complete = frame[columns].notna().all(axis=1).to_numpy()
        rows = frame[columns][complete]
        matrix = _evaluate(terms, text, rows.copy())
        names = [name for name in matrix.model_spec.column_names if keep_intercept or name != "Intercept"]
        result = np.full((len(frame), len(names)), np.nan)
        result[complete] = _select(matrix, names)
        return cls(str(text), columns, names, matrix.model_spec, rows, result[complete]), result

    def matrix(self, rows: pd.DataFrame, recorded: pd.DataFrame | None) -> Array:
        """For complete rows of the data's kinds. They are computed along with the data, whose terms must stand."""
        if recorded is not None:
            held = [name for name in self.columns if any(f"C({name}" in term for term in self.terms)]
            rows = rows.assign(**{name: recorded[name].to_numpy() for name in held})
        both = pd.concat([self.rows, rows], ignore_index=True)
        for name in self.columns:
            if isinstance(self.rows[name].dtype, pd.CategoricalDtype) and both[name].dtype != self.rows[name].dtype:
                raise DataError(f"{self.text!r} cannot be computed: {name!r} has a level that the data lack.")
        values = _select(_evaluate(self.spec, self.text, both), self.terms)
        if not np.allclose(values[: len(self.rows)], self.values, rtol=1e-9, atol=1e-12, equal_nan=True):
            raise SpecificationError(
                f"{self.text!r}, as it was read when this result was saved, cannot be applied to other rows. "
                "Fit it again with result.model.update().fit()."
            )
        return values[len(self.rows) :]


def outcomes(text: str, frame: pd.DataFrame, factors: dict[str, list[str]]) -> dict[str, pd.Series]:
    """Each outcome's values."""
    result = {}
    for term in _parse(text, intercept=False):
        name, is_computed = term.factors[0].expr, term.factors[0].eval_method.value == "python"
        if is_computed and name not in frame.columns:
            result[name] = pd.Series(Reading.build(f"0 + {{{name}}}", frame)[1][:, 0], name=name)
        else:
            result |= {each: frame[each] for each in factors.get(name, [name])}
    return result
