"""A model as a structural equation model of one subject's occasions (Hamaker, Dolan & Molenaar 2003, 3.10-3.12).

y = mean + Lambda eta + epsilon,    eta = B eta + zeta,    cov(zeta) = Psi,    cov(epsilon) = Theta
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import linalg

from driftline.dense import Implied
from driftline.dynamics.arma import ArmaDynamics
from driftline.dynamics.base import Dynamics
from driftline.errors import SpecificationError, suggest
from driftline.spec.filling import filled
from driftline.spec.specification import Specification
from driftline.system import Array

MOST_VARIABLES = 4000


class SemMatrices(NamedTuple):
    """The matrices of a model that is written as a structural equation model.

    They are labelled by variable and occasion, as in "y[1]".

    Attributes
    ----------
    Lambda, B : DataFrame
        The loadings, and the regressions among the latent variables.
    Psi, Theta : DataFrame
        The covariances of the latent residuals, and of the measurement errors.
    cov : DataFrame
        The implied covariance, Lambda inv(I - B) Psi inv(I - B)' Lambda' + Theta.
    mean : Series
        The implied mean.
    """

    Lambda: pd.DataFrame
    B: pd.DataFrame
    Psi: pd.DataFrame
    Theta: pd.DataFrame
    cov: pd.DataFrame
    mean: pd.Series


class _Latent(NamedTuple):
    """The latent variables' names, loadings, regressions and residual covariance."""

    names: list[str]
    Lambda: Array
    B: Array
    Psi: Array


def sem_matrices(model: Specification, params: Any, subject: Any = None, occasions: int | None = None) -> SemMatrices:
    """The model as a structural equation model of one subject's occasions.

    A stationary ARMA model has Hamaker's form, in which the latent variables are the process and its shocks e. In any
    other model they are the states. Traits and random effects come last. Blank cells are included.

    Parameters
    ----------
    params : dict or Series
        The parameters' values by name, such as ``fit.params``.
    subject : label, optional
        Whose occasions to use. By default it is the first subject.
    occasions : int, optional
        How many of the first occasions to use. By default it is all.

    Returns
    -------
    SemMatrices
        The labelled matrices `Lambda`, `B`, `Psi` and `Theta`, and the `cov` and `mean` that they imply.
    """
    model, dynamics = model.derive(conditional=False), model.dynamics
    if model.changes or dynamics.diffuse:
        raise SpecificationError("sem_matrices needs parameters that do not change, and a start that is not diffuse.")
    if "initial_random" in dynamics.blocks:
        raise SpecificationError("sem_matrices needs a start that does not covary with the random effects.")
    data, values = model.data, model.table.complete(params)
    if subject is not None and subject not in data.subjects:
        raise SpecificationError(f"There is no subject {subject!r}. {suggest(subject, data.subjects)}")
    i = 0 if subject is None else data.subjects.get_loc(subject)
    start, group = data.panel.start.copy(), model.group_of[i]
    longest = start[i + 1] - start[i]
    T = longest if occasions is None else occasions
    if not isinstance(T, int | np.integer) or not 1 <= T <= longest:
        raise SpecificationError(f"occasions must be a whole number from 1 to {longest}, not {occasions!r}.")
    if T * max(len(dynamics.states), len(data.outcomes)) > MOST_VARIABLES:
        raise SpecificationError(f"{T:,} occasions need over {MOST_VARIABLES:,} variables. Ask for fewer occasions=.")
    start[i + 1] = start[i] + T
    implied = Implied(model.system(values, group), replace(data.panel, start=start), i)
    if not np.isfinite(implied.state_cov).all():
        raise SpecificationError("These dynamics are not stable, so there is no stationary covariance to start from.")

    if (
        type(dynamics) is ArmaDynamics
        and dynamics.stationary
        and not dynamics.options.traits
        and implied.gaps.all()
        and not implied.restarts.any()
    ):
        latent = _hamaker(dynamics, filled(model, values, model.groups[group]), implied)
    else:
        latent = _states(dynamics, implied)
    return _assembled(dynamics, implied, latent)


def _labels(names: Sequence[str], occasions: Iterable[int]) -> list[str]:
    return [f"{name}[{t + 1}]" for t in occasions for name in names]


def _by_lag(matrices: Iterable[Array], rows: int, columns: int) -> Array:
    """The block matrix with the first of these on the diagonal that ends in the last corner, and the rest below it."""
    return np.sum([np.kron(np.eye(rows, columns, columns - rows - lag), M) for lag, M in enumerate(matrices)], axis=0)


def _hamaker(dynamics: ArmaDynamics, blocks: Mapping[str, Array], implied: Implied) -> _Latent:
    """Section 3.3.2, for any order and any number of processes."""
    system, T, p, q, k = implied.system, implied.T, dynamics.p, dynamics.q, len(dynamics.processes)
    I, path = np.eye(k), blocks.get("path", np.zeros((k, k)))
    shocks = ["e"] if k == 1 else [f"e_{name}" for name in dynamics.processes]
    process, loading = _labels(dynamics.processes, range(T)), np.kron(np.eye(T), blocks["loading"])
    ar, ma = _by_lag([path, *dynamics.lags(blocks)], T, T), [I, *dynamics.moving_average(blocks)]
    noise = np.kron(np.eye(T), blocks["noise"])

    if q == 0:  # the first p occasions have no predictors, and the stationary covariance
        first = min(p, T) * k
        ar[:first] = 0
        noise[:first, :first] = implied.state_cov[:p, :k, :p, :k].reshape(first, first)
        return _Latent(process, loading, ar, noise)
    if p == 0 and "path" not in blocks:  # the shocks alone, from q occasions before the first
        Psi = np.kron(np.eye(T + q), blocks["noise"])
        return _Latent(_labels(shocks, range(-q, T)), loading @ _by_lag(ma, T, T + q), np.zeros_like(Psi), Psi)

    # Both. The process's own residuals are what is owed to the time before the first occasion.
    first, before = min(dynamics.depth, T) * k, np.zeros_like(noise)
    carried = np.kron(np.eye(dynamics.depth), I - path) @ system.drift
    before[:first, :first] = (carried @ implied.state_cov[0, :, 0] @ carried.T)[:first, :first]
    B = np.vstack([np.hstack([ar, _by_lag(ma, T, T)]), np.zeros((T * k, 2 * T * k))])
    Lambda = np.hstack([loading, np.zeros_like(loading)])
    return _Latent(process + _labels(shocks, range(T)), Lambda, B, linalg.block_diag(before, noise))


def _states(dynamics: Dynamics, implied: Implied) -> _Latent:
    system, T, n = implied.system, implied.T, implied.n
    names = _labels(dynamics.states, range(T)) + [f"trait[{name}]" for name in dynamics.blocks["trait"].axes[0].labels]
    B, Psi = np.zeros((2, len(names), len(names)))
    initial = np.r_[:n, T * n : len(names)]
    Psi[np.ix_(initial, initial)] = implied.state_cov[0, :, 0]
    for t, (F, step, _, Q) in enumerate(zip(*implied.transitions, strict=True), 1):
        now = slice(t * n, (t + 1) * n)
        B[now, (t - 1) * n : t * n], B[now, T * n :], Psi[now, now] = F, step @ system.trait_loading, Q
    return _Latent(names, np.kron(np.eye(T), system.loading) @ np.eye(T * n, len(names)), B, Psi)


def _assembled(dynamics: Dynamics, implied: Implied, latent: _Latent) -> SemMatrices:
    """With the random effects and the measurement errors."""
    system, T = implied.system, implied.T
    y = _labels(dynamics.data.outcomes, range(T))
    eta = latent.names + [f"random[{name}]" for name in dynamics.blocks["random"].axes[0].labels]
    Lambda = np.hstack([latent.Lambda, implied.Z])
    B, Psi = np.pad(latent.B, (0, len(system.random))), linalg.block_diag(latent.Psi, system.random)
    below = _by_lag([system.error / 2, *map(np.diag, system.error_lag)], T, T)
    if system.day is not None:  # day effects are errors that the occasions of a day share
        below = below + np.kron(implied.day[:, None] == implied.day, system.day / 2)
    Theta, reach = below + below.T, np.linalg.solve((np.eye(len(B)) - B).T, Lambda.T).T
    return SemMatrices(
        pd.DataFrame(Lambda, y, eta),
        pd.DataFrame(B, eta, eta),
        pd.DataFrame(Psi, eta, eta),
        pd.DataFrame(Theta, y, y),
        pd.DataFrame(reach @ Psi @ reach.T + Theta, y, y),
        pd.Series(implied.mean(implied.subject), y, name="mean"),
    )
