"""Outcomes with one value per subject, regressed on the subjects' varying parameters and on their columns."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from driftline._autodiff import trace
from driftline._autodiff.algebra import zeros
from driftline.data import frames
from driftline.data.dataset import Dataset
from driftline.errors import DataError, SpecificationError, suggest
from driftline.spec.predictors import Predictors
from driftline.system import Array

if TYPE_CHECKING:
    from driftline.spec.hierarchy import Hierarchy

WIDE = 2.5  # the prior SD of the level, and of a column's slope per SD, in SDs of the outcome
SMALL = 0.1  # as a share of its mean's prior SD, a difference in a varying parameter that may move the outcome by 1 SD
UNEXPLAINED = 0.7  # the prior median of the residual SD, in SDs of the outcome


class Equation(NamedTuple):
    """residual = slopes' (a - mean) + an error of this variance, in the coordinates a of all effects. It is traced."""

    slopes: Array
    residual: Any
    variance: Any
    is_known: Any  # 1 or 0, for each subject


class SubjectOutcome:
    """outcome = intercept + slopes' (effects on their link scales, terms) + a normal error.

    Its parameters are in the order of ``names``: the intercept, the slopes, and the error's variance.
    """

    def __init__(self, hierarchy: Hierarchy, column: str, regressors: Sequence[str]) -> None:
        self.hierarchy, self.column, data = hierarchy, column, hierarchy.model.data
        found = {key: self._effects(key) for key in regressors}
        self.effects = list(dict.fromkeys(effect for each in found.values() for effect in each))
        self.predictors = Predictors([key for key, each in found.items() if not each], data, "subject_outcomes")
        if column in self.predictors.columns:
            raise SpecificationError(f"subject_outcomes: {column!r} cannot be regressed on itself.")
        labels = ["Intercept", *(hierarchy.effects[effect] for effect in self.effects), *self.predictors.terms]
        self.names = [*(f"outcome[{column},{label}]" for label in labels), f"outcome_variance[{column}]"]

        known = pd.Series(self.observed(data)).dropna()
        if len(known) and known.nunique() < 2:
            raise DataError(f"The subject outcome {column!r} is the same for all subjects who have it.")
        self.n_known = len(known)
        self.mean, self.sd = (float(known.mean()), float(known.std())) if len(known) else (0.0, 1.0)
        links = [hierarchy.links[effect] for effect in self.effects]
        steps = np.append([SMALL * link.width * link.unit for link in links], self.predictors.scale / WIDE)
        self.slope_scale = self.sd / steps

    def _effects(self, key: str) -> list[int]:
        """The effects that a regressor names; none if it is a formula of columns."""
        hierarchy, table, columns = self.hierarchy, self.hierarchy.model.table, self.hierarchy.model.data.table.columns
        try:
            names = [table.master[name] for name in table.select(key, "subject_outcomes")]
        except SpecificationError:
            if key in columns or "[" not in key:
                return []
            raise
        effects = [hierarchy.effect_of[name] for name in names if name in hierarchy.effect_of]
        if not effects and key not in columns:
            raise SpecificationError(f"subject_outcomes: {key} is the same for all subjects. Add it to varying.")
        if (hierarchy.position[:, effects] < 0).any():
            raise SpecificationError(f"subject_outcomes: {key} is fixed in a group, so it is no regressor there.")
        return effects

    def observed(self, data: Dataset) -> Array:
        """A value for each subject, from whichever of its rows have one; NaN if none has."""
        if self.column not in data.table.columns:
            raise DataError(
                f"There is no column {self.column!r}, given in subject_outcomes. "
                f"{suggest(self.column, data.table.columns)}"
            )
        values = pd.Series(frames.numbers(data.table[self.column], "subject outcome"))
        by_subject = values.groupby(data.rows.subject[: len(values)])
        if (several := by_subject.nunique() > 1).any():
            raise DataError(
                f"The subject outcome {self.column!r} must be constant within a subject. "
                f"{data.name(int(several.idxmax()))} has several values."
            )
        return by_subject.first().to_numpy()

    def require_information(self) -> None:
        if self.n_known < len(self.names):
            raise DataError(
                f"The subject outcome {self.column!r} is known for {self.n_known} subjects, too few for its "
                f"{len(self.names)} parameters."
            )

    def from_standard(self, x: Mapping[str, Any], given: Mapping[str, Any], average: Array) -> list[Any]:
        """The parameters, from coordinates that are standard normal under the default prior, but for ``given`` ones.

        ``average`` is the mean of each effect on its link scale: the level there is what has a prior.
        """
        intercept, *names, variance = self.names
        slopes = [
            given[name] if name in given else x[name] * scale
            for name, scale in zip(names, self.slope_scale, strict=True)
        ]
        centre = [*average[self.effects], *self.predictors.centre]
        shift = sum(slope * each for slope, each in zip(slopes, centre, strict=True))
        return [
            given[intercept] if intercept in given else x[intercept] * (WIDE * self.sd) + self.mean - shift,
            *slopes,
            given[variance] if variance in given else trace.exp(2.0 * x[variance]) * (UNEXPLAINED * self.sd) ** 2,
        ]

    def priors(self) -> dict[str, str]:
        """The defaults, in words."""
        texts = [
            f"at average regressors, Normal({self.mean:.3g}, {WIDE * self.sd:.3g})",
            *(f"Normal(0, {scale:.3g})" for scale in self.slope_scale),
            f"its square root ~ LogNormal(log {UNEXPLAINED * self.sd:.3g}, 1)",
        ]
        return dict(zip(self.names, texts, strict=True))

    def expected(self, values: Sequence[Any] | Array, effects: Array, data: Dataset) -> Any:
        """For each subject, from the effects on their link scales: traced, or an array (effects, subjects)."""
        columns = list(self.predictors.raw(data).T)
        if effects.dtype == object:
            columns = [trace.constant(each) for each in columns]
        regressors = [*effects[self.effects], *columns]
        return sum((slope * each for slope, each in zip(values[1:-1], regressors, strict=True)), values[0])

    def equation(self, values: Array, mean: Array, data: Dataset) -> Equation:
        observed, slopes = self.observed(data), zeros(len(mean))
        slopes[self.effects] = values[1 : 1 + len(self.effects)] * self.hierarchy.units[self.effects]
        expected = self.expected(values, self.hierarchy.on_link_scale(mean), data)
        residual = trace.constant(np.nan_to_num(observed)) - expected
        return Equation(slopes, residual, values[-1], trace.constant(np.isfinite(observed)))
