"""Fits and posteriors side by side."""

from __future__ import annotations

from typing import TYPE_CHECKING

import pandas as pd

from driftline.errors import SpecificationError
from driftline.spec.result import Result

if TYPE_CHECKING:
    from driftline.results import Fit, Posterior


def table(**results: Fit | Posterior) -> pd.DataFrame:
    """A row per parameter; for each fit its estimate and standard error, and for each posterior its mean and SD.

    >>> dl.table(ml=model.fit(), map=model.fit(method="map"), posterior=model.sample())  # doctest: +SKIP
    """
    if not results or not all(isinstance(each, Result) for each in results.values()):
        raise SpecificationError("table takes fits and posteriors by name, as in dl.table(ml=fit, posterior=post).")
    return pd.concat({name: result.summary().iloc[:, :2] for name, result in results.items()}, axis=1)
