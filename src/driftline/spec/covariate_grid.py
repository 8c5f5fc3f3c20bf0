"""Averages and regression slopes over the subjects' predictors, from a function's values at a few of them."""

import numpy as np

from driftline.system import Array

POINTS_PER_PREDICTOR = 32
NEAR = 1e-3  # SDs, within which a second point would only make the spline ill conditioned
COLLINEAR = 1e-8  # a singular value of standardised predictors below this counts as 0


def grid(covariates: Array) -> tuple[Array, Array]:
    """Some of the subjects' rows (points, terms), and each subject's weights on them (subjects, points).

    Few distinct rows, as groups have, are all taken. Of many, well spread ones are, and the weights are those of a
    cubic spline through them, which is exact for a linear function.
    """
    if not covariates.shape[1]:
        return covariates[:1], np.ones((len(covariates), 1))
    distinct, which = np.unique(covariates.round(12), axis=0, return_inverse=True)
    count = POINTS_PER_PREDICTOR * covariates.shape[1]
    if len(distinct) <= count:
        return distinct, np.eye(len(distinct))[which]
    from scipy.interpolate import RBFInterpolator  # it is slow to import

    basis, singular, _ = np.linalg.svd(distinct - distinct.mean(axis=0), full_matrices=False)
    position = basis[:, singular > COLLINEAR] * np.sqrt(len(distinct))
    chosen = _spread(position, count)
    spline = RBFInterpolator(position[chosen], np.eye(len(chosen)), kernel="cubic", degree=1)
    return distinct[chosen], spline(position)[which]


def _spread(position: Array, count: int) -> list[int]:
    """At most so many of these sorted rows: half evenly among them, and then each the farthest from those before."""
    chosen: list[int] = []
    distance = np.full(len(position), np.inf)
    even = np.linspace(0, len(position) - 1, count // 2).round().astype(int)
    for step in range(count):
        row = int(even[step] if step < len(even) else distance.argmax())
        if distance[row] > NEAR:
            chosen.append(row)
            distance = np.minimum(distance, np.linalg.norm(position - position[row], axis=1))
    return chosen


def regression(covariates: Array) -> tuple[Array, Array]:
    """The map (terms, subjects) from values to their least-squares slopes, beside an intercept.

    Also the projection (terms, terms) on the combinations of slopes that these subjects cannot tell apart.
    """
    basis, singular, axes = np.linalg.svd(covariates - covariates.mean(axis=0), full_matrices=False)
    kept = singular > COLLINEAR
    undetermined = np.eye(covariates.shape[1]) - axes[kept].T @ axes[kept]
    return axes[kept].T / singular[kept] @ basis[:, kept].T, np.where(np.abs(undetermined) > COLLINEAR, undetermined, 0)
