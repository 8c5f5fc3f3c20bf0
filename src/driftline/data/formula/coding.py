"""From the values of variables to the columns of a design: levels, contrasts, and interactions of full rank."""

import itertools
from typing import Any

import numpy as np
import pandas as pd

from driftline.data import kinds
from driftline.data.formula import transforms
from driftline.data.formula.terms import Term
from driftline.data.formula.values import Labels, written
from driftline.system import Array

type Part = tuple[tuple[str, bool], ...]  # the variables of a product, each with whether it is without its reference


class Factor:
    """The levels of a variable and their contrasts. The levels are those of the ``informative`` rows."""

    def __init__(self, label: str, value: Labels, informative: Array) -> None:
        if value.values.dtype.kind in "mMc" and not value.declared:
            raise TypeError(f"{label!r} holds {value.values.dtype}. Make it numbers, or a factor with C()")
        self.label, self.spans_intercept = label, value.spans_intercept
        self.levels = _levels(value, informative)
        self.uninformative = set(value.values[~informative].dropna().unique()) - set(self.levels)
        self.scheme = (transforms.treatment() if value.contrast is None else value.contrast).scheme
        if value.contrast is not None and value.contrast.count == len(self.levels):
            raise ValueError(
                f"R takes the {len(self.levels)} in {label} for the number of levels. Leave it out, or name the "
                "reference level in Treatment()"
            )
        reference = getattr(self.scheme, "base", None)
        if isinstance(reference, str | int | float) and reference not in self.levels:
            raise self._unknown(reference)

    def _unknown(self, level: Any) -> ValueError:
        level = level.item() if isinstance(level, np.generic) else level
        if level in self.uninformative:
            return ValueError(
                f"the level {level!r} of {self.label} occurs only in rows that say nothing about it, such as those "
                "without an observed outcome"
            )
        return ValueError(f"{self.label} has no level {level!r}. Its levels are {_listed(self.levels)}")

    def codes(self, value: Labels, required: Array | bool = True) -> Array:
        """The position of each row's level: -1 if it is undefined, or unknown in a row that is not ``required``."""
        found, distinct = pd.factorize(value.values)
        position = {level: i for i, level in enumerate(self.levels)}
        codes = np.array([position[each] if each in position else self._nearest(each) for each in distinct] + [-1])
        codes = codes[found]
        if (unknown := (codes < 0) & (found >= 0) & required).any():
            raise self._unknown(distinct[found[unknown][0]])
        return codes

    def _nearest(self, value: Any) -> int:
        return -1 if value in self.uninformative else kinds.position_of_fraction(value, self.levels)

    def columns(self, codes: Array, reduced: bool) -> dict[str, Array]:
        """A column per level, or if ``reduced`` per contrast."""
        if reduced and len(self.levels) == 1:
            return {}
        coding = self.scheme.get_coding_matrix(self.levels, reduced_rank=reduced)
        form = self.scheme.get_factor_format(self.levels, reduced_rank=reduced)
        names = [
            form.format(name=self.label, field=each)
            for each in self.scheme.get_coding_column_names(self.levels, reduced_rank=reduced)
        ]
        if len(set(names)) < len(names):
            raise ValueError(f"{self.label} has levels that are written alike, such as 1 and '1'")
        rows = np.vstack([coding.to_numpy(float), np.full(len(names), np.nan)])
        return dict(zip(names, rows[codes].T, strict=True))


def _levels(value: Labels, informative: Array) -> list[Any]:
    occurring = value.values[informative].dropna().astype("category").cat.remove_unused_categories().cat.categories
    levels = [written(each, value.kind) for each in occurring]
    if value.levels is not None:
        if len(set(value.levels)) < len(value.levels):
            raise ValueError("a level is listed twice")
        by_text = {str(each): each for each in levels}
        listed = [each if each in levels else by_text.get(str(each), each) for each in value.levels]
        if left_out := [each for each in levels if each not in listed]:
            raise ValueError(f"the list of levels lacks {_listed(left_out)}")
        levels = [each for each in listed if value.keeps_unused or each in levels]
    if not levels:
        raise ValueError("a factor has no level in the rows that count")
    if value.reference is not None:
        first = [each for each in levels if value.reference in (str(each), _short(each))]
        if not first:
            raise ValueError(f"the reference {value.reference!r} is not among the levels {_listed(levels)}")
        levels = first[:1] + [each for each in levels if each is not first[0]]
    return levels


def _short(level: Any) -> str:
    """A level as R writes it."""
    if isinstance(level, bool):
        return str(level).upper()
    return str(written(level, "whole")) if isinstance(level, float) else str(level)


def _listed(levels: list[Any]) -> str:
    return ", ".join(map(repr, levels[:10])) + (", ..." if len(levels) > 10 else "")


def parts(terms: list[Term], spanning: set[str]) -> list[Part]:
    """The products that span the terms with nothing twice. The columns of ``spanning`` variables sum to 1.

    Such a variable is its contrasts plus a constant. Each term is multiplied out that way, what earlier terms have
    is left out, and pieces are joined again where they can be. This is the method of patsy.
    """
    spanned: set[frozenset[tuple[str, bool]]] = set()
    result = []
    for term in terms:
        choices = [[((key, True),), ()] if key in spanning else [((key, False),)] for key in term]
        pieces: list[Part] = [tuple(itertools.chain(*each)) for each in itertools.product(*choices)]
        pieces = [piece for piece in pieces if frozenset(piece) not in spanned]
        spanned.update(map(frozenset, pieces))
        result += _joined(pieces)
    return result


def _joined(pieces: list[Part]) -> list[Part]:
    """A piece, and that piece times the contrasts of a factor, are the piece times all levels of the factor."""
    done: list[Part] = []
    for piece in sorted(pieces, key=len):
        for other in done:
            extra = set(piece) - set(other)
            if len(piece) == len(other) + 1 and len(extra) == 1 and all(reduced for _, reduced in extra):
                whole = tuple((key, reduced and (key, reduced) not in extra) for key, reduced in piece)
                done = _joined([*(each for each in done if each != other), whole])
                break
        else:
            done.append(piece)
    return done


def product(factors: list[dict[str, Array]]) -> list[tuple[str, Array]]:
    """The named products of a column from each, the first changing fastest."""
    result = []
    for combination in itertools.product(*(each.items() for each in reversed(factors))):
        names, columns = zip(*reversed(combination), strict=True)
        result.append((":".join(names), np.prod(columns, axis=0)))
    return result
