"""Outcomes drawn from the prior or the posterior, as ArviZ groups."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from driftline.bayes.arguments import check_predictive
from driftline.bayes.recording import observed, outcomes
from driftline.bayes.sampling import sample_prior
from driftline.spec.specification import Specification

if TYPE_CHECKING:
    from driftline.results import Posterior


def from_prior(model: Specification, draws: int, seed: int | None) -> xr.DataTree:
    check_predictive(model, draws, seed)
    prior = sample_prior(model, draws, seed)
    groups = {
        "prior": prior.tree["posterior"].to_dataset(),
        "prior_predictive": _outcomes(prior, draws, seed),
    }
    return xr.DataTree.from_dict(groups | {"observed_data": observed(model)})


def from_posterior(posterior: Posterior, draws: int, seed: int | None) -> xr.DataTree:
    check_predictive(posterior.model, draws, seed, available=len(posterior.value_matrix))
    groups = {
        "posterior_predictive": _outcomes(posterior, draws, seed),
        "observed_data": observed(posterior.model),
    }
    return xr.DataTree.from_dict(groups)


def _outcomes(result: Posterior, draws: int, seed: int | None) -> xr.Dataset:
    model, rng = result.model, np.random.default_rng(seed).spawn(1)[0]
    y = np.array([model.draw(values, rng) for values in result.value_draws(draws=draws)])
    return outcomes(model, y[None])
