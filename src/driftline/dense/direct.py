"""Raw-data maximum likelihood (Jones & Ackerson 1990, section 4), and Gaussian conditioning by Cholesky."""

from collections.abc import Iterator, Sequence
from dataclasses import fields
from typing import Any

import numpy as np
from scipy import linalg

from driftline.dense.implied import Implied, threads_for
from driftline.errors import SpecificationError
from driftline.system import Array, Moments, Panel, System

MAX_SIDE = 12_000  # of a subject's covariance matrix: 1.2 GB a copy

type Systems = Sequence[System | Sequence[System]]  # for each subject one, or one for each regime


def _alike(systems: Systems, panel: Panel) -> Iterator[tuple[Implied, Array, list[int]]]:
    """Groups of subjects with one covariance matrix: its source, the observed cells, and the members."""
    like = systems[0] if isinstance(systems[0], System) else systems[0][0]
    side = np.diff(panel.start).max() * max(len(like.error), len(like.drift) + len(like.trait))
    if side > MAX_SIDE:
        raise SpecificationError(
            f"The dense engine would need a {side:,} by {side:,} covariance matrix for one subject; "
            f'its limit is {MAX_SIDE:,}. Use engine="kalman".'
        )
    groups: dict[tuple, dict[bytes, list[int]]] = {}
    for i, system in enumerate(systems):
        rows = panel.rows(i)
        key = id(system), panel.gap[rows].tobytes(), panel.nights[rows].tobytes(), panel.Z[rows].tobytes()
        groups.setdefault(key, {}).setdefault(panel.seen[rows].tobytes(), []).append(i)
    for patterns in groups.values():
        one = next(iter(patterns.values()))[0]
        implied = Implied(systems[one], panel, one)
        for members in patterns.values():
            yield implied, panel.seen[panel.rows(members[0])].ravel(), members


def _residuals(implied: Implied, members: list[int]) -> Array:
    """(cells, members)"""
    panel = implied.panel
    rows = panel.start[members] + np.arange(implied.T)[:, None]
    if (
        panel.regime is None and panel.U.size == 0 and (panel.W[members] == panel.W[members[0]]).all()
    ):  # one mean path for all states
        mean = (
            panel.X[rows] @ implied.system.beta.T + (implied.state_mean(members[0]) @ implied.system.loading.T)[:, None]
        )
        return (panel.y[rows] - mean).transpose(0, 2, 1).reshape(-1, len(members))
    return np.column_stack([panel.y[panel.rows(i)].ravel() - implied.mean(i) for i in members])


def _beyond_the_given(response: Array, given: Array) -> Array:
    """The matrix that takes from each other cell what the given ones say of a diffuse start. Its Jacobian is 1."""
    response = response / np.abs(response[given]).max(axis=0, initial=1e-300).clip(1e-150)
    I = np.eye(len(given))
    return I[~given] - response[~given] @ np.linalg.pinv(response[given], 1e-13) @ I[given]


def loglik(systems: Systems, panel: Panel) -> Array:
    """Each subject's log-likelihood; -inf where the covariance of its observed cells is not positive definite."""
    result = np.full(panel.n_subjects, -np.inf)
    for implied, seen, members in _alike(systems, panel):
        try:
            with np.errstate(all="ignore"), threads_for(len(seen)):
                V, residuals = implied.cov[np.ix_(seen, seen)], _residuals(implied, members)[seen]
                if panel.given is not None:
                    T = _beyond_the_given(
                        implied.start_response[seen], panel.given[panel.rows(members[0])].ravel()[seen]
                    )
                    V, residuals = T @ V @ T.T, T @ residuals
                L = np.linalg.cholesky(V)
                z = linalg.solve_triangular(L, residuals, lower=True, check_finite=False)
                values = -0.5 * (len(L) * np.log(2 * np.pi) + (z**2).sum(axis=0)) - np.log(np.diag(L)).sum()
        except np.linalg.LinAlgError:
            continue
        result[members] = np.where(np.isfinite(values), values, -np.inf)
    return result


def moments(systems: Systems, panel: Panel) -> Moments:
    parts = {i: _condition(implied, seen, i) for implied, seen, members in _alike(systems, panel) for i in members}
    names = [each.name for each in fields(Moments) if each.name != "latent"]
    joined: dict[str, Any] = {name: np.concatenate([getattr(parts[i], name) for i in sorted(parts)]) for name in names}
    return Moments(**joined)


def _condition(implied: Implied, seen: Array, subject: int) -> Moments:
    """With V = L L' and z = inv(L) (y - mean), whatever has covariance G with y is moved by (inv(L) G')' z."""
    system, T, n, m = implied.system, implied.T, implied.n, len(implied.system.error)
    V, H = implied.cov, implied.at_rows("process")
    L = np.linalg.cholesky(V[np.ix_(seen, seen)])
    whiten = linalg.solve_triangular(L, np.eye(len(L)), lower=True)
    z = whiten @ _residuals(implied, [subject])[seen, 0]

    def given(mean: Array, variance: Array, G: Array, known: Array | bool = True) -> tuple[Array, Array]:
        weights = G[..., seen] @ whiten.T * known
        return mean + weights @ z, variance - (weights**2).sum(axis=-1)

    def by_cell(values: Array, elsewhere: float) -> Array:
        full = np.full(T * m, elsewhere)
        full[seen] = values
        return full.reshape(T, m)

    process = (
        np.matvec(H, implied.state_mean(subject)),
        np.einsum("tki,titj,tkj->tk", H, implied.state_cov[:, :n, :, :n], H),
        H @ implied.state_outcome_cov[:, :n],
    )
    so_far = (np.flatnonzero(seen) // m <= np.arange(T)[:, None])[:, None]
    outcome, outcome_var = given(implied.mean(subject), np.diag(V), V)
    variances = np.concatenate([np.diag(system.trait), np.diag(system.random)])
    effects, effects_var = given(
        0 * variances, variances, np.vstack([implied.state_outcome_cov[0, n:], implied.random_outcome_cov])
    )
    inverse = np.zeros_like(V)
    inverse[np.ix_(seen, seen)] = whiten.T @ whiten
    return Moments(
        by_cell(z * np.diag(L), np.nan),
        by_cell(np.diag(L) ** 2, np.nan),
        *given(*process, so_far),
        *given(*process),
        np.where(seen, np.nan, outcome).reshape(T, m),
        np.where(seen, np.nan, outcome_var).reshape(T, m),
        effects[None],
        effects_var[None],
        by_cell(whiten.T @ z, 0.0),
        np.einsum("titj->tij", inverse.reshape(T, m, T, m)),
    )


def simulate(systems: Systems, panel: Panel, rng: np.random.Generator) -> Array:
    """Outcomes for every cell, observed or not. NaN if the system implies no covariance matrix."""
    y = np.full(panel.y.shape, np.nan)
    for implied, _, members in _alike(systems, panel):
        if not np.isfinite(implied.cov).all():
            continue
        variances, axes = np.linalg.eigh(implied.cov)
        for i in members if variances[0] > -1e-10 * variances[-1] else []:
            draw = implied.mean(i) + axes @ (np.sqrt(variances.clip(0)) * rng.standard_normal(len(axes)))
            y[panel.rows(i)] = draw.reshape(implied.T, -1)
    return y
