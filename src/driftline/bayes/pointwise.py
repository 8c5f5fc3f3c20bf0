"""ArviZ's ``log_likelihood`` group: each occasion given the subject's others, computed only when it is read."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

from driftline.bayes.conditionals import given_the_rest
from driftline.bayes.recording import observed
from driftline.errors import warn
from driftline.system import Array

if TYPE_CHECKING:
    from driftline.results import Posterior


MOST_TERMS = 250_000_000  # draws times occasions: 2 GB
LEFT_OUT = "one occasion (a row of the data, by position); the subject's other occasions stay in"


class _Terms(BackendArray):
    """(chain, draw, occasion). It takes a run of the smoother per draw, which trace plots and tables can do without."""

    def __init__(self, posterior: Posterior, rows: Array) -> None:
        self.posterior, self.rows = posterior, rows
        self.shape, self.dtype = (*posterior.draws.index.levshape, len(rows)), np.dtype(float)

    @cached_property
    def values(self) -> Array:
        posterior, model = self.posterior, self.posterior.model
        terms, at = np.empty((len(posterior.value_matrix), len(self.rows))), model.data.position[self.rows]
        for draw in range(len(terms)):
            terms[draw] = given_the_rest(model.moments(posterior.values_at(draw)), at)[0]
        return terms.reshape(self.shape)

    def __getitem__(self, key: indexing.ExplicitIndexer) -> Array:
        support = indexing.IndexingSupport.BASIC
        return indexing.explicit_indexing_adapter(key, self.shape, support, self.values.__getitem__)

    def __deepcopy__(self, memo: dict) -> _Terms:
        return self  # it is never written to, and copies of a tree should share the work


def with_log_likelihood(posterior: Posterior) -> xr.DataTree:
    tree, rows = posterior.tree.copy(), np.flatnonzero(~np.isnan(posterior.model.data.rows.y).all(axis=1))
    if tree["observed_data"]["y"].ndim > 1:  # a file may hold them as rows by outcomes
        tree["observed_data"] = xr.DataTree(observed(posterior.model))
    if len(posterior.value_matrix) * len(rows) > MOST_TERMS:
        warn(["idata has no log_likelihood group: it would take over 2 GB. Use dl.cross_validate."])
    elif "log_likelihood" not in tree.children:
        coords = {dim: tree["posterior"][dim].to_numpy() for dim in ("chain", "draw")} | {"occasion_left_out": rows}
        terms: Any = indexing.LazilyIndexedArray(_Terms(posterior, rows))
        y = xr.Variable(
            tuple(coords), indexing.MemoryCachedArray(indexing.CopyOnWriteArray(terms)), {"left_out": LEFT_OUT}
        )
        tree["log_likelihood"] = xr.DataTree(xr.Dataset({"y": y}, coords))
    return tree
