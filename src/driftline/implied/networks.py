"""The three networks of a multilevel vector autoregression (Epskamp, Waldorp, Mottus & Borsboom 2018)."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from driftline.errors import SpecificationError
from driftline.implied import responses
from driftline.implied.between import covariance_of_means
from driftline.implied.flow import Flow, Unstable
from driftline.implied.query import Query, choice, crossed
from driftline.spec.result import Result
from driftline.system import Array

KINDS = ("temporal", "contemporaneous", "between")


def network(
    result: Result,
    kind: str = "temporal",
    interval: float | None = None,
    standardised: bool = False,
    *,
    subject: Any = None,
    level: float = 0.95,
) -> pd.DataFrame:
    """The edges of a network, with their uncertainty.

    Parameters
    ----------
    kind : {"temporal", "contemporaneous", "between"}
        "temporal" has the lagged `effects`, each process's on itself included. "contemporaneous" has the partial
        correlations of the shocks, with what paths pass on. "between" has those of the subjects' means of the outcomes.
    interval : float, optional
        The lag of the temporal network: by default the step, or the median gap.
    standardised : bool
        Whether to give the temporal network in stationary within-subject SDs.
    subject : label, optional
        One subject, in place of the population.
    level : float
        The probability that the intervals cover.

    Returns
    -------
    DataFrame
        The columns of `effects`. A partial correlation has no direction, and so a row for each; its `interval` is 0.

    Examples
    --------
    >>> pair = pd.DataFrame(np.random.default_rng(1).normal(size=(200, 2)), columns=["stress", "sleep"])
    >>> edges = dl.ARMA("stress + sleep ~ 1", pair, order=(1, 0)).fit().network("contemporaneous")
    >>> edges[["cause", "affected"]].to_numpy().tolist()
    [['stress', 'sleep'], ['sleep', 'stress']]
    """
    choice("kind", kind, KINDS)
    query = Query(result, subject, level)
    if kind == "temporal":
        return responses.effects(result, [query.one_interval(interval)], standardised, subject=subject, level=level)
    if interval is not None:
        raise SpecificationError(f"interval is the lag of the temporal network; the {kind} one has none.")
    names = query.data.outcomes if kind == "between" or not query.dynamics.states else query.dynamics.processes
    if len(names) < 2:
        raise SpecificationError(f"A {kind} network needs at least two variables.")
    labels = crossed(cause=names, affected=names, interval=[0.0]).query("cause != affected").reset_index(drop=True)
    if kind == "between":
        return _between(query, labels)
    table = query.table(labels, lambda flow: _partial_correlations(_shocks(flow)))
    if table["estimate"].isna().all():
        raise SpecificationError("The shocks' covariance matrix is singular, so it has no partial correlations.")
    return table


def _shocks(flow: Flow) -> Array:
    if not flow.dynamics.states:
        return flow.system.error
    passed_on = flow.dynamics.reduced_form(flow.blocks).astype(float)
    return passed_on @ flow.blocks["noise"] @ passed_on.T


def _between(query: Query, labels: pd.DataFrame) -> pd.DataFrame:
    model = query.model
    if query.subject is not None:
        raise SpecificationError("The between network is of the subjects' means, so one subject has none.")

    def edges(rows: pd.Series, group: int) -> pd.Series:
        flow = Flow(model, rows.to_numpy()[: len(model.table.names)], group)
        try:
            return pd.Series(_partial_correlations(covariance_of_means(flow, dict(rows.items()))))
        except Unstable:
            return pd.Series(np.nan, labels.index)

    with np.errstate(all="ignore"):
        parts = [query.result._derived(partial(edges, group=group), query.level) for group in query.groups]
    table = query.stacked([labels.join(part) for part in parts])
    if table["estimate"].isna().all():
        raise SpecificationError(
            'The between network needs means that differ between subjects in every outcome, by random="1", traits or '
            "a varying beta, and whose covariance matrix is not singular."
        )
    if not table["estimate"].any():
        raise SpecificationError("This model takes the subjects' means to be uncorrelated: see correlated=.")
    return table


def _partial_correlations(cov: Array) -> Array:
    """Off the diagonal, row by row. They are NaN if the matrix is singular."""
    sd, off = np.sqrt(np.diag(cov)), ~np.eye(len(cov), dtype=bool)
    if not (sd > 0).all() or np.linalg.eigvalsh(corr := cov / np.outer(sd, sd))[0] < 1e-9:
        return np.full(off.sum(), np.nan)
    precision = np.linalg.inv(corr)
    return 0.0 - (precision / np.sqrt(np.outer(np.diag(precision), np.diag(precision))))[off]
