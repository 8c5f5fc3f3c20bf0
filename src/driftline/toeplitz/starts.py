"""Starting values, from regressions within the observed covariance matrix."""

from collections.abc import Iterator

import numpy as np
from scipy.linalg import eigh

from driftline.system import Array
from driftline.toeplitz.scoring import Problem
from driftline.toeplitz.structure import radius, shock_covariances


def starts(problem: Problem) -> Iterator[Array]:
    """Least squares and, for a mixed model, the consistent extended Yule-Walker estimate."""
    layout = problem.layout
    for skip in [0, layout.q] if layout.p and layout.q else [0]:
        guesses = [_regression(problem, group.cov, skip) for group in problem.groups]
        if (start := admissible(problem, guesses)) is not None:
            yield start


def admissible(problem: Problem, guesses: list[dict[str, Array]]) -> Array | None:
    """The guesses under the constraints, with the noise variances rescaled if fixed values require it."""
    layout = problem.layout
    for factor in [1, 4, 1 / 4, 100, 1 / 100, 1e4]:
        complete = []
        for guess, group in zip(guesses, problem.groups, strict=True):
            values = guess | {"noise": guess["noise"] + (factor - 1) * np.diag(np.diag(guess["noise"]))}
            values["earlier"] = group.cov[layout.earlier, layout.earlier]
            values["cross"] = shock_covariances(layout, values)
            complete.append(values)
        if np.isfinite(problem.chi2(start := problem.slots.pack(complete))):
            return start
    return None


def reflected(values: dict[str, Array]) -> dict[str, Array]:
    """Move a moving average's worst root to its mirror image across the unit circle, the others with it."""
    excess = max(radius(-values["ma"]), 1) ** 2
    powers = excess ** np.arange(1, len(values["ma"]) + 1)
    return values | {"ma": values["ma"] / powers[:, None, None], "noise": values["noise"] * excess}


def _regression(problem: Problem, S: Array, skip: int) -> dict[str, Array]:
    """Regress the outcomes on their lags and the inputs, with lags `skip` steps older as instruments."""
    layout = problem.layout
    k, p, m = len(layout.outcomes), layout.p, len(layout.predictors)
    y, x = layout.outcomes_at, layout.inputs_at(0)
    regressors, instruments = np.r_[y(1, p), x], np.r_[y(1 + skip, p + skip), x]
    slopes = _solve(S, instruments, regressors, y(0))
    residual = np.eye(k, len(S))
    residual[:, regressors] -= slopes

    values = {name: np.zeros(block.cells.shape) for name, block in problem.slots.table.blocks.items()}
    values["ar"] = slopes[:, : k * p].reshape(k, p, k).swapaxes(0, 1)
    values["input"] = slopes[:, k * p : len(regressors) - m]
    noise = residual @ S @ residual.T
    values["noise"] = np.diag(np.diag(noise))
    if m:
        # Reduced-rank regression: the one combination of the predictors that explains most.
        others, z = regressors[:-m], regressors[-m:]
        spread = S[np.ix_(z, z)] - _solve(S, others, others, z) @ S[np.ix_(others, z)]
        G = slopes[:, -m:]
        best = eigh(G @ spread @ G.T, noise)[1][:, -1]
        weights = best @ G
        values["weight"] = weights / (weights[0] or 1)
        values["effect"] = noise @ best * (weights[0] or 1)
    return values


def _solve(S: Array, instruments: Array, regressors: Array, targets: Array | slice) -> Array:
    """Slopes (targets, regressors) that leave residuals uncorrelated with the instruments, in any units."""
    sd = np.sqrt(np.where(np.diag(S) > 0, np.diag(S), 1))
    R = (S / np.outer(sd, sd))[instruments]
    slopes = np.linalg.lstsq(R[:, regressors], R[:, targets], rcond=1e-12)[0].T
    return slopes * np.outer(sd[targets], 1 / sd[regressors])
