"""Fits and posteriors side by side."""

import pandas as pd

from driftline.bayes.draws import Draws
from driftline.errors import SpecificationError
from driftline.mle.estimate import Estimate


def table(**results: Estimate | Draws) -> pd.DataFrame:
    """A row per parameter; for each fit its estimate and standard error, and for each posterior its mean and SD.

    >>> dl.table(ml=model.fit(), map=model.fit(method="map"), posterior=model.sample())  # doctest: +SKIP
    """
    if not results or not all(isinstance(each, Estimate | Draws) for each in results.values()):
        raise SpecificationError("table takes fits and posteriors by name, as in dl.table(ml=fit, posterior=post).")
    return pd.concat({name: result.summary().iloc[:, :2] for name, result in results.items()}, axis=1)
