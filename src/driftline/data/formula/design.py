"""The design matrix of a right-hand side: built once from the data, and applied unchanged to new rows."""

import math
import re
import warnings
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from driftline.data import frames, kinds
from driftline.data.formula import coding, version_1
from driftline.data.formula.coding import Factor, Part
from driftline.data.formula.expressions import Variable
from driftline.data.formula.terms import MAX_TERMS, Term, expand
from driftline.data.formula.values import Basis, Labels, numbers
from driftline.errors import DataError, SpecificationError, warn
from driftline.system import MAX_CELLS, Array

INTERCEPT = "Intercept"


@dataclass(frozen=True, eq=False)
class Design:
    """A right-hand side, with the kinds, levels and centres it found in the data, to be applied to new rows too."""

    text: str | None
    columns: list[str]  # of the frame
    terms: list[str]  # of the matrix
    examples: dict[str, pd.Series] = field(default_factory=dict)  # of each column, for `kinds.cast`
    variables: dict[str, Variable] = field(default_factory=dict)
    factors: dict[str, Factor] = field(default_factory=dict)
    parts: list[Part] = field(default_factory=list)
    earlier: version_1.Reading | None = None  # stands for the last three, in a result that was saved with it
    origins: list[tuple[str, ...]] = field(default_factory=list)  # for each term, the variables that it is made of

    @classmethod
    def build(
        cls, text: str | None, frame: pd.DataFrame, intercept: bool = True, informative: Array | None = None
    ) -> tuple["Design", Array]:
        """The design and its matrix, with a row of NaN where a column that is needed is blank.

        Without ``intercept`` it appears only where written; factors have a reference level all the same. Their
        levels are those of the ``informative`` rows, by default all; a row with another level has NaN.
        """
        if text is None:
            return cls(None, [], []), np.zeros((len(frame), 0))
        if not isinstance(text, str):
            raise SpecificationError(f'A formula must be text such as "1 + age", not {text!r}.')
        if isinstance(text, version_1.Text):
            reading, matrix = version_1.Reading.build(text, frame, intercept)
            examples = {name: kinds.example(frame[name]) for name in reading.columns}
            return cls(str(text), reading.columns, reading.terms, examples, earlier=reading), matrix

        written = expand(text)
        terms: list[Term] = written.terms if written.intercept is False else [(), *written.terms]
        variables = {key: Variable(node, frame.columns) for key, node in written.variables.items()}
        columns = list(dict.fromkeys(name for each in variables.values() for name in each.columns))
        _refuse_too_large(text, terms, variables, {}, len(frame))
        complete = complete_rows(text, frame, columns)
        counted = np.ones(complete.sum(), bool) if informative is None else informative[complete]
        counted = counted if counted.any() else ~counted  # the blanks are then for the caller to report
        data = {name: frame[name][complete] for name in columns}
        with computing(text):
            values = {key: each.evaluate(data) for key, each in variables.items()}
            factors = {
                key: Factor(variables[key].label, value, counted)
                for key, value in values.items()
                if isinstance(value, Labels)
            }
        widths = {key: value.width for key, value in values.items() if isinstance(value, Basis)}
        widths |= {key: max(len(factor.levels), 2) for key, factor in factors.items()}
        _refuse_too_large(text, terms, variables, widths, len(frame))

        spanning = {key for key in widths if values[key].spans_intercept}
        parts = [part for part in coding.parts(terms, spanning) if part or intercept or written.intercept]
        design = cls(
            text, columns, [], {name: kinds.example(data[name]) for name in columns}, variables, factors, parts
        )
        with computing(text):
            codes = {key: factor.codes(values[key], required=counted) for key, factor in factors.items()}
            names, matrix, origins = design._assemble(values | codes, complete)
        design = replace(design, terms=names, origins=origins)
        design._check_names(matrix[complete])
        return design, matrix

    @property
    def offsets(self) -> list[str]:
        """The terms whose coefficient is 1."""
        labels = [each.label for each in self.variables.values() if each.label.startswith("offset(")]
        if inside := [
            term
            for term in self.terms
            if re.search(r"(?<![\w.`])offset\(", term) and term not in labels and not self.earlier
        ]:
            raise SpecificationError(f"offset() must be a term of its own, and not part of {inside[0]!r}.")
        return [term for term in self.terms if term in labels]

    def matrix(self, frame: pd.DataFrame, recorded: pd.DataFrame | None = None) -> Array:
        """The matrix of any rows, each on its own. It has a row of NaN where a column that is needed is blank.

        ``recorded`` has a row of the data for each. With it, a column that is a factor keeps its recorded level,
        and so does a computed factor where it comes to a level that the data lack.
        """
        for name in self.columns:
            if name not in frame.columns:
                raise DataError(f"The new rows need the column {name!r}, for {self.text!r}.")
        if not self.columns and not self.variables:
            return np.ones((len(frame), len(self.terms)))
        complete = frame[self.columns].notna().all(axis=1).to_numpy()
        if not complete.any():
            return np.full((len(frame), len(self.terms)), np.nan)
        if self.earlier is not None:
            with computing(self.text):
                rows = pd.DataFrame(self._cast(frame, complete, self.columns))
            matrix = np.full((len(frame), len(self.terms)), np.nan)
            matrix[complete] = self.earlier.matrix(rows, None if recorded is None else recorded[complete])
            return matrix
        with computing(self.text):
            values = {key: self._value(key, frame, recorded, complete) for key in self.variables}
            return self._assemble(values, complete)[1]

    def _cast(self, frame: pd.DataFrame, rows: Array, names: list[str]) -> dict[str, pd.Series]:
        return {name: kinds.cast(frame[name][rows], self.examples[name]) for name in names}

    def _value(self, key: str, frame: pd.DataFrame, recorded: pd.DataFrame | None, rows: Array) -> Any:
        """A variable at new rows; for a factor, its codes."""
        variable = self.variables[key]

        def at(source: pd.DataFrame) -> Any:
            return variable.evaluate(self._cast(source, rows, variable.columns))

        if key not in self.factors:
            return at(frame)
        if recorded is None:
            return self.factors[key].codes(at(frame))
        codes = self.factors[key].codes(at(recorded))
        if variable.is_plain:
            return codes
        new = self.factors[key].codes(at(frame), required=False)
        return np.where(new < 0, codes, new)

    def _assemble(self, values: dict[str, Any], complete: Array) -> tuple[list[str], Array, list[tuple[str, ...]]]:
        """The names, the matrix and the origins, from the variables (or factors' codes) in the ``complete`` rows."""
        n = int(complete.sum())
        bases = {key: value.compute() for key, value in values.items() if isinstance(value, Basis)}

        def columns(key: str, reduced: bool) -> dict[str, Array]:
            label = self.variables[key].label
            if key in self.factors:
                return self.factors[key].columns(values[key], reduced)
            if key in bases:
                return {f"{label}[{name}]": column for name, column in list(bases[key].items())[int(reduced) :]}
            return {label: np.broadcast_to(numbers(values[key]).floats, n)}

        named: list[tuple[str, Array]] = []
        origins: list[tuple[str, ...]] = []
        for part in self.parts:
            named += coding.product([columns(*each) for each in part]) if part else [(INTERCEPT, np.ones(n))]
            origins += [tuple(key for key, _ in part)] * (len(named) - len(origins))
        matrix = np.full((len(complete), len(named)), np.nan)
        for k, (_, column) in enumerate(named):
            matrix[complete, k] = column
        for key in self.factors:
            matrix[np.flatnonzero(complete)[values[key] < 0]] = np.nan
        return [name for name, _ in named], matrix, origins

    def _check_names(self, matrix: Array) -> None:
        """A name must stand for one term, and the intercept's for a constant."""
        repeated = [name for name, count in Counter(self.terms).items() if count > 1]
        if INTERCEPT in self.columns and INTERCEPT in self.terms:
            column = matrix[:, self.terms.index(INTERCEPT)]
            if INTERCEPT in repeated or (column[~np.isnan(column)] != 1).any():
                raise SpecificationError(
                    f"In {self.text!r}, the column 'Intercept' has the name of the constant term. "
                    "Rename it, or write I(Intercept)."
                )
        if repeated:
            raise SpecificationError(f"{self.text!r} has two terms called {repeated[0]!r}. Rename the column.")
        for key, factor in self.factors.items():
            if len(factor.levels) == 1 and any((key, True) in part for part in self.parts):
                warn(
                    f"In {self.text!r}, {factor.label} has only the level {factor.levels[0]!r} in the rows that count, "
                    "so it has no effect to estimate."
                )


def complete_rows(text: str, frame: pd.DataFrame, columns: list[str]) -> Array:
    """Which rows have a value in all these columns. There must be some."""
    if not columns:
        return np.ones(len(frame), bool)
    complete = frame[columns].notna().all(axis=1).to_numpy()
    if not complete.any():
        name = max(columns, key=lambda name: frame[name].isna().sum())
        blank = frames.count_rows(frame[name].isna().to_numpy())
        raise DataError(f"No row has all that {text!r} needs: the column {name!r} is blank in {blank}.")
    return complete


@contextmanager
def computing(text: str | None) -> Iterator[None]:
    """Turns what the functions of a formula raise into an error that names the formula."""
    try:
        with np.errstate(all="ignore"), warnings.catch_warnings():
            warnings.simplefilter("ignore", RuntimeWarning)  # the value is then undefined, which is reported
            yield
    except (ArithmeticError, AttributeError, LookupError, TypeError, ValueError) as error:
        reason = (str(error) or type(error).__name__).splitlines()[0].rstrip(".")
        raise DataError(f"{text!r} cannot be computed from the data: {reason}.") from None


def _refuse_too_large(
    text: str, terms: list[Term], variables: dict[str, Variable], widths: dict[str, int], rows: int
) -> None:
    """A factor counts with all its levels; a variable that is not in ``widths``, as one column."""
    total = sum(math.prod(widths.get(key, 1) for key in term) for term in terms)
    if total <= MAX_TERMS and total * rows <= MAX_CELLS:
        return
    message = (
        f"{text!r} would have {total:,} terms in {rows:,} rows; the limits are {MAX_TERMS:,} terms and "
        f"{MAX_CELLS:,} cells."
    )
    if widths:
        widest = max(widths, key=widths.__getitem__)
        message += (
            f" {variables[widest].label!r} has {widths[widest]:,} levels or columns. If it holds numbers as text, "
            'convert it; for a level per subject, use random="1".'
        )
    raise DataError(message)
