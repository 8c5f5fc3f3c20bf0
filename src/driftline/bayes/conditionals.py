"""Log densities of single occasions: given the subject's earlier ones, or given all its others."""

import numpy as np

from driftline.system import Array, Moments


def given_the_past(moments: Moments, rows: Array) -> Array:
    """The log density of each of these rows of the panel. Over all rows they sum to the log-likelihood."""
    if moments.latent:
        return np.nansum(moments.latent.log_past[rows], axis=1)
    v, s = moments.innovation[rows], moments.innovation_var[rows]
    return -0.5 * np.nansum(np.log(2 * np.pi * s) + v**2 / s, axis=1)


def given_the_rest(moments: Moments, rows: Array) -> tuple[Array, Array]:
    """The log density of each of these rows, and the errors of predicting it (rows, m), which are 0 in blank cells.

    With D a row's block of inv(V) and u its part of inv(V) (y - mean), the errors are inv(D) u, with precision D.
    Gauss-Jordan elimination runs over all rows at once.
    """
    seen, m = ~np.isnan(moments.innovation.T), moments.score.shape[1]
    table = np.concatenate([moments.precision, moments.score[:, None]], axis=1).T.copy()  # (m, m + 1, rows)
    density = np.zeros(seen.shape[1])
    for j in range(m):
        pivot = np.where(seen[j], table[j, j], 1.0)
        density += 0.5 * (seen[j] * np.log(pivot / (2 * np.pi)) - table[j, m] ** 2 / pivot)
        row = table[j] / pivot
        table -= table[:, j, None] * row
        table[j] = row
    errors = table[:, m].T
    if latent := moments.latent:
        density, errors = (
            density + latent.log_over_site.sum(axis=1),
            np.where(np.isnan(latent.error), errors, latent.error),
        )
    return density[rows], errors[rows]
