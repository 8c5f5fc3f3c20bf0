"""The score of one model, and a comparison of several."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

LEFT_OUT = {
    "subject": "subjects, each predicted from none of its own outcomes",
    "future": "later occasions, each predicted from the subject's earlier ones",
    "occasion": "single occasions, each predicted from the subject's other ones",
}


def _total(terms: pd.Series) -> tuple[float, float]:
    """The sum, and its standard error."""
    return float(terms.sum()), float(np.sqrt(len(terms) * terms.var()))


def _text(title: str, table: pd.DataFrame, notes: list[str]) -> str:
    formats = {name: "{:.2f}".format for name in ("elpd", "se", "elpd_diff", "se_diff") if name in table}
    body = table.to_string(float_format="{:.4g}".format, formatters=formats, index_names=False)
    return "\n".join([title, "", body, *(f"\nWarning: {note}" for note in notes)])


@dataclass(frozen=True, eq=False, repr=False)
class CrossValidation:
    """The result of `cross_validate` for one model.

    Attributes
    ----------
    pointwise : DataFrame
        A row for each subject or occasion that was left out. Its `elpd` is NaN where the fold failed.
    estimates : DataFrame
        A row per fold, and a column per parameter.
    failures : dict
        The reason for each fold that has no estimates.
    notes : list of str
        The warnings that were given.
    """

    scheme: str
    method: str
    pointwise: pd.DataFrame
    estimates: pd.DataFrame
    failures: dict[int, str]
    notes: list[str]
    _squares: pd.DataFrame  # these two by unit and outcome
    _counts: pd.DataFrame

    @property
    def elpd(self) -> float:
        """The expected log predictive density, summed over what was left out. Higher is better."""
        return self._figures()["elpd"]

    @property
    def se(self) -> float:
        """The standard error of `elpd`."""
        return self._figures()["se"]

    @property
    def rmse(self) -> float:
        """The root mean squared error over all left-out values. `summary` has one for each outcome too."""
        return self._figures()["rmse"]

    def _figures(self, kept: Any = None) -> dict[str, Any]:
        kept = self.pointwise["elpd"].notna().to_numpy() if kept is None else kept
        (elpd, se), squares, counts = _total(self.pointwise["elpd"][kept]), self._squares[kept], self._counts[kept]
        figures = {"elpd": elpd, "se": se, "rmse": float(np.sqrt(squares.to_numpy().sum() / counts.to_numpy().sum()))}
        if squares.shape[1] > 1:
            figures |= np.sqrt(squares.sum() / counts.sum()).rename("rmse[{}]".format).to_dict()
        return figures | {"n": int(kept.sum()), "method": self.method}

    def summary(self) -> pd.DataFrame:
        """The score as a table.

        Returns
        -------
        DataFrame
            One row, with the columns `elpd`, `se`, `rmse`, `n` and `method`, and `rmse[name]` for each of several
            outcomes. `n` counts the subjects or occasions that were scored.
        """
        return pd.DataFrame([self._figures()], index=[self.scheme])

    def __repr__(self) -> str:
        return _text(f"Cross-validation of {LEFT_OUT[self.scheme]}", self.summary(), self.notes)


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """Several models' scores of the same left-out data. ``comparison[name]`` is one model's `CrossValidation`."""

    scheme: str
    _scores: dict[Any, CrossValidation]

    def __getitem__(self, name: Any) -> CrossValidation:
        return self._scores[name]

    @property
    def pointwise(self) -> pd.DataFrame:
        """The log predictive densities, with a column per model."""
        columns = {name: each.pointwise["elpd"].to_numpy() for name, each in self._scores.items()}
        return pd.DataFrame(columns, next(iter(self._scores.values())).pointwise.index)

    @property
    def notes(self) -> list[str]:
        """The warnings that were given, each after its model's name."""
        return [f"{name}: {note}" for name, each in self._scores.items() for note in each.notes]

    def summary(self) -> pd.DataFrame:
        """The models' scores, over what all of them scored.

        Returns
        -------
        DataFrame
            A row per model, best first, with the columns of `CrossValidation.summary`. `elpd_diff` is the difference
            from the best, and `se_diff` its standard error, from the paired terms.
        """
        kept = self.pointwise.notna().all(axis=1).to_numpy()
        terms = [each.pointwise["elpd"][kept].reset_index(drop=True) for each in self._scores.values()]
        best = max(terms, key=pd.Series.sum)
        table = pd.DataFrame([each._figures(kept) for each in self._scores.values()], index=list(self._scores))
        difference, se = zip(*(_total(each - best) for each in terms), strict=True)
        table.insert(2, "elpd_diff", difference)
        table.insert(3, "se_diff", se)
        return table.sort_values("elpd", ascending=False, kind="stable").rename_axis("model")

    @property
    def elpd(self) -> pd.Series:
        """Each model's expected log predictive density, best first."""
        return self.summary()["elpd"]

    @property
    def se(self) -> pd.Series:
        """The standard error of each model's `elpd`."""
        return self.summary()["se"]

    @property
    def rmse(self) -> pd.Series:
        """Each model's root mean squared error."""
        return self.summary()["rmse"]

    def __repr__(self) -> str:
        return _text(f"Cross-validation of {LEFT_OUT[self.scheme]}", self.summary(), self.notes)
