"""Columns that describe subjects, as the standardised terms of formulas."""

from collections.abc import Sequence

import numpy as np

from driftline.data.dataset import Dataset
from driftline.data.formula import Design
from driftline.errors import DataError
from driftline.system import Array


class Predictors:
    """The distinct terms of some formulas, without intercept. ``role`` is the keyword that they were given in."""

    def __init__(self, formulas: Sequence[str], data: Dataset, role: str) -> None:
        self.role = role
        self.designs = [Design.build(text, data.baseline, intercept=False)[0] for text in formulas]
        self.terms = list(dict.fromkeys(term for each in self.designs for term in each.terms if term != "Intercept"))
        raw = self.raw(data)
        self.centre, self.scale = raw.mean(axis=0), raw.std(axis=0)
        if (constant := ~(self.scale > 1e-13 * np.abs(self.centre))).any():
            raise DataError(f"The predictor {self.terms[np.argmax(constant)]!r} is the same for all subjects.")

    @property
    def columns(self) -> list[str]:
        """Those of the frame that the terms are made from."""
        return [name for design in self.designs for name in design.columns]

    def raw(self, data: Dataset) -> Array:
        """(subjects, terms)"""
        for name in self.columns:
            data.per_subject(name, self.role)
        columns: dict[str, Array] = {}
        for design in self.designs:
            columns |= dict(zip(design.terms, design.matrix(data.baseline).T, strict=True))
        if undefined := [term for term in self.terms if not np.isfinite(columns[term]).all()]:
            raise DataError(f"The predictor {undefined[0]!r} is infinite or undefined for some subjects.")
        return np.array([columns[term] for term in self.terms]).reshape(len(self.terms), len(data.subjects)).T

    def standardised(self, data: Dataset) -> Array:
        return (self.raw(data) - self.centre) / self.scale
