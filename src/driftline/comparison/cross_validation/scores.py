"""Predictive densities and errors of held-out units, from estimates or draws that have not seen them, or by PSIS."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy import special

from driftline.bayes import conditionals
from driftline.comparison.cross_validation.marginal import NewSubjects
from driftline.errors import SpecificationError
from driftline.spec.result import MOST_DRAWS, Result, is_fit, is_posterior
from driftline.spec.specification import Specification
from driftline.system import Array

if TYPE_CHECKING:
    from driftline.results import Posterior


MOST_CELLS = 50_000_000  # draws times held-out values
FEWEST_DRAWS = 100


class HeldOutTerms(NamedTuple):
    """The predictions of left-out data, by draw of the parameters. An estimate is one draw."""

    density: Array  # (draws, units), logarithms
    error: Array  # (draws, rows, outcomes), NaN in blank cells; one draw stands for all
    unit: Array  # of each row, counting from 0
    noise: Array | float = 0.0  # the relative variance of a draw's density, where that is itself simulated


class Scores(NamedTuple):
    """The predictive scores of each unit that was left out."""

    elpd: Array
    squares: Array  # (units, outcomes): sums of squared errors
    pareto_k: Array
    noise: Array


def score(result: Result, model: Specification, scheme: str, held: Array, seed: int, reweight: bool = False) -> Scores:
    """``model`` has all the data. With ``reweight`` the draws have seen them all too, and PSIS takes each unit out."""
    with np.errstate(all="ignore"):
        if scheme == "subject":
            terms = _subjects(result, model.derive(data=model.data.of_subjects(held)), seed)
        else:
            terms = _future(result, model, held) if scheme == "future" else _occasions(result, model, held)
        weight, k = np.full(terms.density.shape, -np.log(len(terms.density))), np.full(len(held), np.nan)
        if reweight:
            weight, k = _pareto_smoothed(terms.density)
        error = np.einsum("dt,dtm->tm", np.exp(weight)[:, terms.unit], terms.error)
        squares = np.zeros((len(held), error.shape[1]))
        np.add.at(squares, terms.unit, np.nan_to_num(error) ** 2)
        return Scores(special.logsumexp(terms.density + weight, axis=0), squares, k, terms.noise + np.zeros(len(held)))


def _n_draws(cells: int, wanted: int) -> int:
    return max(FEWEST_DRAWS, min(wanted, MOST_CELLS // cells))


def _occasions(result: Result, model: Specification, rows: Array) -> HeldOutTerms:
    at, blank = model.data.position[rows], np.isnan(model.data.rows.y[rows])
    draws = result.value_draws(draws=_n_draws(blank.size, MOST_CELLS))
    pairs = (conditionals.given_the_rest(model.moments(values), at) for values in draws)
    density, error = map(np.array, zip(*pairs, strict=True))
    return HeldOutTerms(density, np.where(blank, np.nan, error), np.arange(len(rows)))


def _future(result: Result, model: Specification, rows: Array) -> HeldOutTerms:
    at, density, error = model.data.position[rows], [], np.zeros(())
    for values in result.value_draws(draws=_n_draws(len(rows), MOST_DRAWS)):
        moments = model.moments(values)
        density.append(conditionals.given_the_past(moments, at))
        error = error + moments.innovation[at]
    error = error / len(density) if len(model.data.outcomes) == 1 else _errors_ahead(result, model, rows)
    return HeldOutTerms(np.array(density), error[None], np.arange(len(rows)))


def _errors_ahead(result: Result, model: Specification, rows: Array) -> Array:
    """An innovation is given the row's earlier outcomes too, and a forecast is not. So each step is blanked in turn."""
    data, errors = model.data, model.data.rows.y.copy()
    rows_left = rows[np.argsort(data.position[rows])]
    while len(rows_left):
        first = np.diff(data.rows.subject[rows_left], prepend=-1) > 0
        now, rows_left = rows_left[first], rows_left[~first]
        cut = np.full(len(data.subjects), np.inf)
        cut[data.rows.subject[now]] = data.position[now]
        past = model.derive(data=data.without(data.position >= cut[data.rows.subject]))
        forecasts = [past.moments(each).outcome[data.position[now]] for each in result.value_draws(draws=FEWEST_DRAWS)]
        errors[now] -= np.mean(forecasts, axis=0)
    return errors[rows]


def _subjects(result: Result, model: Specification, seed: int) -> HeldOutTerms:
    """``model`` has only the held-out subjects. They are predicted from no outcome that is not given."""
    data, given = model.data, model.panel.given
    known = (
        data.without(data.timed)
        if given is None
        else data.with_outcomes(np.where(given[data.position], data.rows.y, np.nan))
    )
    unseen, n_draws = model.derive(data=known), _n_draws(data.rows.y.size, MOST_DRAWS)

    def by_draw() -> Iterator[tuple[Array, Array | float, list[Array]]]:
        if (is_fit(result) or is_posterior(result)) and model.constraints.varying:
            new = NewSubjects(result, model, np.random.default_rng(seed))
            return ((*new.density(draw), new.opposite_pair(draw)) for draw in result.thinned(n_draws))
        correction = model.correction(result.values)  # it hardly changes from draw to draw
        return (
            (model.subject_loglik(values) + correction, 0.0, [values]) for values in result.value_draws(draws=n_draws)
        )

    def error(options: list[Array]) -> Array:
        return data.rows.y - np.mean([unseen.moments(values).outcome[data.position] for values in options], axis=0)

    density, noise, errors = map(np.array, zip(*((d, v, error(each)) for d, v, each in by_draw()), strict=True))
    if np.isnan(errors[:, ~np.isnan(data.rows.y)]).any():  # a draw that is not admissible has no mean
        errors = np.where(np.isnan(errors), np.ma.masked_invalid(errors).mean(axis=0).filled(np.nan), errors)
    return HeldOutTerms(density, errors, data.rows.subject, np.nan_to_num(noise).mean(axis=0))


def require_draws(count: int) -> None:
    if count < FEWEST_DRAWS:
        raise SpecificationError(f"Importance sampling needs at least {FEWEST_DRAWS} draws; there are {count}.")


def _pareto_smoothed(density: Array) -> tuple[Array, Array]:
    """Log weights that turn draws given all data into draws given all but a unit, and the shape of their tails."""
    from arviz_stats.base import array_stats

    require_draws(len(density))
    weight, k = np.full(density.shape, -np.log(len(density))), np.zeros(density.shape[1])
    finite = np.isfinite(density).all(axis=0)
    if (varies := finite & (np.ptp(density, axis=0) > 1e-10)).any():
        smoothed, k[varies] = array_stats.psislw(density[:, varies].T)
        weight[:, varies] = smoothed.T
    return weight, np.where(finite, k, np.inf)


def pareto_limit(posterior: Posterior, scheme: str, cells: int) -> float:
    """The largest Pareto k that the number of draws can cope with (Vehtari et al. 2024)."""
    draws = _n_draws(cells, MOST_DRAWS if scheme == "subject" else MOST_CELLS)
    return min(1 - 1 / np.log10(min(draws, len(posterior.value_matrix))), 0.7)
