"""From draws under the likelihood of expectation propagation to draws under the exact one, by importance weights."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from driftline.latent.engine import LatentEngine
from driftline.latent.importance import FEWEST_DRAWS, Importance
from driftline.quadrature import power_of_two
from driftline.system import Array

if TYPE_CHECKING:
    from driftline.results import Posterior

TRIAL = 100  # draws, on which the weights are tried first
NEGLIGIBLE = 0.1  # an SD of the log weights. No posterior mean can move by more than so many posterior SDs
UNEVEN = 1.0  # above that SD few draws lie where the exact posterior is, whatever their Pareto k
MOST_NOISE = 0.3  # the variance that simulating a log weight may add to it
MOST_WORK = 3e8  # latent cells times importance draws times posterior draws


def corrected(posterior: Posterior, seed: int | None) -> Posterior:
    """Each chain's draws are resampled in their order, unless the weights are too even to matter.

    The tree's attributes keep the weights' Pareto k and the SD of their logs.
    """
    model, n, rng = posterior.model, posterior.n_draws, np.random.default_rng(seed).spawn(1)[0]
    if not model.data.is_latent:
        return posterior
    engine, subjects, weight = model.engine, np.arange(model.panel.n_subjects), np.ones(model.panel.n_subjects)
    if not posterior.subjects_differ:
        engine, subjects, weight = model.total.engine, model.total.subjects, model.total.weight
    assert isinstance(engine, LatentEngine)
    cells = max(int(engine.is_latent.sum()), 1)

    def log_weights(draws: Array, points: int) -> Array:
        """With the same random numbers for all, most of their noise cancels between the draws."""
        sampler = Importance(engine, points, rng)
        systems = (np.ascontiguousarray(model.packed(posterior.values_at(draw))[:, subjects]) for draw in draws)
        return np.array([sampler.log_ratio(each) @ weight for each in systems])

    points = power_of_two(np.clip(MOST_WORK / 20 / TRIAL / cells, FEWEST_DRAWS, 512))
    first, second = (log_weights(posterior.thinned(TRIAL), points) for _ in range(2))
    noise, logs = np.var(first - second) / 2, (first + second) / 2
    sd, notes, tree = float(np.sqrt(max(np.var(logs) - noise / 2, 0.0))), list(posterior.notes), posterior.tree.copy()
    if sd > NEGLIGIBLE:
        affordable = MOST_WORK / cells / n
        if affordable >= max(points * noise / min(MOST_NOISE, sd**2), 8):
            # The draws share their noise, which so tilts the posterior: it is made negligible where that is cheap.
            wanted = max(2 * points * noise / NEGLIGIBLE**2, min(points, affordable / 8), 8)
            logs = log_weights(np.arange(n), power_of_two(min(wanted, affordable)))
            tree = _resampled(tree, _smoothed(logs)[0].reshape(posterior.draws.index.levshape))
        else:
            notes.append(
                "The likelihood of these draws is approximate, and the data are too large to correct it. No posterior "
                f"mean is off by more than about {sd:.2g} posterior SDs, and most by far less. fit() is corrected."
            )
    k = _smoothed(logs)[1] if sd > NEGLIGIBLE else 0.0  # the tail of even weights is that of their simulation's noise
    if k > 0.7 or sd > UNEVEN:
        notes.append(
            f"The correction of the approximate likelihood is unreliable (Pareto k = {k:.2f}, and an SD of {sd:.2g} in "
            "the log weights), so the posterior may be off. That happens when the predictor varies far more than the "
            "link's own error. Compare it with fit()."
        )
    tree["by_name"].attrs |= {"pareto_k": k, "sd_of_log_weights": sd}
    return model.new_posterior(tree, notes)


def _smoothed(logs: Array) -> tuple[Array, float]:
    """Pareto-smoothed weights (Vehtari et al. 2024), and the shape of their tail: 0 if they have none."""
    from arviz_stats.base import array_stats

    if len(logs) < 25 or np.ptp(logs) < 1e-6:
        return np.exp(logs - logs.max()), 0.0
    smoothed, k = array_stats.psislw(-logs)
    return np.exp(smoothed), float(k)


def _resampled(tree: xr.DataTree, weights: Array) -> xr.DataTree:
    """Systematically, which leaves most draws where they are if the weights are nearly even."""
    marks = (np.arange(weights.shape[1]) + 0.5) / weights.shape[1]
    chosen = np.array([np.searchsorted(np.cumsum(each) / each.sum(), marks) for each in weights])
    groups = {name: child.to_dataset() for name, child in tree.children.items()}
    for name in ("posterior", "by_name"):
        for key, variable in groups[name].data_vars.items():
            groups[name][key] = variable.copy(data=variable.to_numpy()[np.arange(len(chosen))[:, None], chosen])
    return xr.DataTree.from_dict(groups)
