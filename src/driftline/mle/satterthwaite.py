"""Satterthwaite's degrees of freedom for the mean's coefficients under REML (Giesbrecht & Burns 1985).

The variance v of a contrast depends on the variance parameters, and so has a sampling variance of its own. It is taken
for a multiple of a chi-square with 2 v^2 / var(v) degrees of freedom, where var(v) is by the delta method.
"""

from collections.abc import Callable

import numpy as np

from driftline._autodiff import trace
from driftline._autodiff.replay import run, run_adjoint
from driftline.mle.uncertainty import Uncertainty
from driftline.spec.specification import Specification
from driftline.system import Array

STEP = 1e-5  # in standard errors


class Satterthwaite:
    """``is_mean`` marks the names that are coefficients of the mean, and ``axes`` is a root of their covariance."""

    def __init__(self, model: Specification, values: Array, uncertainty: Uncertainty) -> None:
        table, means = model.table, set(model.mean_parameters)
        self.is_mean = np.array([table.master[name] in means for name in table.names])
        self.is_fixed = np.array([table.master[name] in table.fixed for name in table.names])
        root = uncertainty.root
        self.axes, others = _root(root * self.is_mean[:, None], len(means)), root * ~self.is_mean[:, None]
        gradient = _gradient(model, self.axes)

        def information(at: Array) -> Array:
            """Along the axes. The log-likelihood is quadratic there, so whole steps give it exactly."""
            return gradient(at) - np.array([gradient(at + axis) for axis in self.axes.T]).reshape(
                len(means), len(means)
            )

        steps = STEP * _root(others, root.shape[1] - len(means)).T
        changes = [(information(values + step) - information(values - step)) / (2 * STEP) for step in steps]
        self.changes = np.reshape(changes, (len(steps), len(means), len(means)))

    def df(self, weights: Array) -> Array:
        """For each row of weights on the names. It is NaN for one that involves more than the mean."""
        along = weights @ self.axes
        with np.errstate(all="ignore"):
            slopes = np.einsum("ci,kij,cj->ck", along, self.changes, along)
            df = 2 * (along**2).sum(axis=1) ** 2 / (slopes**2).sum(axis=1)
        return np.where(weights[:, ~(self.is_mean | self.is_fixed)].any(axis=1), np.nan, df)

    def joint_df(self, weights: Array) -> float:
        """The denominator of an F-test, from the rows' uncorrelated combinations (Fai & Cornelius 1996)."""
        df = self.df(np.linalg.svd(weights @ self.axes, full_matrices=False)[0].T @ weights)
        if len(df) == 1 or df.min() <= 2:
            return float(df[0] if len(df) == 1 else 2.0)
        return float(2 + len(df) / (1 / (df - 2)).sum())


def _root(root: Array, rank: int) -> Array:
    """The same covariance, from as few columns as it has directions."""
    size = np.linalg.norm(root, axis=1, keepdims=True)
    return root @ np.linalg.svd(root / np.where(size > 0, size, 1.0))[2][:rank].T


def _gradient(model: Specification, axes: Array) -> Callable[[Array], Array]:
    """That of the log-likelihood along the axes, as a function of a value for each name."""
    if model.choose_engine(None) == "dense":
        return lambda at: np.array(
            [(model.subject_loglik(at + a) - model.subject_loglik(at - a)).sum() / 2 for a in axes.T]
        )
    names = model.table.names
    program = model.record(dict(zip(names, trace.inputs(range(len(names))), strict=True)), len(names))
    program = program.among(model.total.subjects)

    def gradient(at: Array) -> Array:
        systems, memory = run(at, *program)
        return run_adjoint(model.total.loglik_and_gradient(systems)[1], memory, *program) @ axes

    return gradient
