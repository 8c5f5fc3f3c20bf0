"""Forecasts of outcomes that are not Gaussian: their categories' probabilities, and intervals on their own scale."""

import numpy as np
import pandas as pd

from driftline.errors import tails
from driftline.prediction.mixtures import mixture
from driftline.spec.result import Result
from driftline.spec.specification import Specification
from driftline.system import Array


def added(table: pd.DataFrame, result: Result, model: Specification, level: float) -> pd.DataFrame:
    """``table`` has a row for each new row of ``model`` and each outcome, with means and SDs."""
    data, m = model.data, len(model.data.outcomes) - len(model.data.covariates)
    rows = data.position[-len(table) // m :]
    others = {j: family for j, family in enumerate(data.families) if not family.is_plain}

    def laws(values: Array) -> tuple[Array, Array]:
        """Side by side for each outcome: its predictor, its family's parameters, and any probabilities."""
        latent, means, variances = model.moments(values).latent, [], []
        assert latent
        for j, family in others.items():
            eta, variance = latent.predictor[rows, j], latent.predictor_var[rows, j].clip(0)
            shape = latent.shapes[j][data.panel.subject[rows]]
            has_shares = family.levels or not family.is_discrete
            means.append(
                np.column_stack([eta, shape, *([family.probabilities(eta, variance, shape)] if has_shares else [])])
            )
            variances.append(np.pad(variance[:, None], [(0, 0), (0, means[-1].shape[1] - 1)]))
        return np.hstack(means), np.hstack(variances)

    (mean, variance), at = mixture(result, model, laws), 0
    columns = {name: table[name].to_numpy().reshape(-1, m).copy() for name in ("lower", "upper")}
    for j, family in others.items():
        labels = family.labels or (() if family.is_discrete else ("floor", "ceiling"))
        parts = np.split(mean[:, at:], np.cumsum([1, family.n_parameters, len(labels)]), axis=1)
        (eta,), shape, shares = parts[0].T, parts[1], parts[2]
        for name, tail in zip(("lower", "upper"), tails(level), strict=True):
            if family.levels:
                end = np.array(family.levels)[(shares.cumsum(axis=1)[:, :-1] < tail).sum(axis=1)]
            else:
                end = family.quantile(tail, eta, variance[:, at], shape)
            columns[name][:, j] = np.where(np.isnan(eta), np.nan, end)
        for label, share in zip(labels, shares.T, strict=True):
            columns.setdefault(f"p[{label}]", np.full((len(rows), m), np.nan))[:, j] = share
        at += 1 + family.n_parameters + len(labels)
    return table.assign(**{name: each.ravel() for name, each in columns.items()})
