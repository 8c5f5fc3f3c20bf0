"""The chi-square test against the saturated model: free means and covariances for all occasions and outcomes."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import special

from driftline.comparison.likelihood_ratio import LikelihoodRatio
from driftline.errors import DataError, SpecificationError, warn
from driftline.mle.ranks import NEGLIGIBLE, column_basis
from driftline.spec.result import is_fit
from driftline.spec.specification import Specification
from driftline.system import Array

if TYPE_CHECKING:
    from driftline.results import Fit


ABSENT = "There is no saturated model for these data"
MOST_STEPS = 5000  # of the EM algorithm


def saturated_test(fit: Fit) -> LikelihoodRatio:
    """Test an ML fit against the model in which subjects' values are one multivariate normal, without structure.

    Each `by` group has its own, and every value is regressed on all covariates that differ between subjects. It
    needs occasions that subjects share, and more subjects than values per subject. Values may be missing.

    Parameters
    ----------
    fit : Fit
        A fit by ``method="ml"`` to many subjects.

    Returns
    -------
    LikelihoodRatio
        The chi-square of fit, as structural equation programs report it.
    """
    if not is_fit(fit) or fit.method != "ml":
        raise SpecificationError('saturated_test takes the result of model.fit(), by method="ml".')
    if fit.subjects_differ or fit.model.data.is_latent:
        raise SpecificationError(
            "With varying=, family= or limits=, a subject's values are not jointly normal, so the saturated model does "
            "not contain this one."
        )
    model, loglik, n_params, notes = fit.model, 0.0, 0, []
    if model.dynamics.diffuse:
        raise SpecificationError("This likelihood takes the first values as given, and the saturated model's does not.")
    for group in np.unique(model.group_of):
        y, X = _wide(model, np.flatnonzero(model.group_of == group))
        seen = ~np.isnan(y)
        loglik += _maximum(y, X)
        n_params += sum(column_basis(X[rows]).shape[1] for rows in seen.T) + np.triu(seen.T @ seen).sum()
        if len(y) < 10 * y.shape[1]:
            notes = ["With fewer than ten subjects per value of a subject, this test rejects a true model too often."]
    if (df := int(n_params) - fit.n_params) < 1:
        raise SpecificationError(
            f"The model has {fit.n_params} parameters and the saturated model {n_params}: there is nothing to test."
        )
    if fit.boundary or fit.unidentified or not fit.converged:
        notes.append("The fit is not at a regular maximum (see its notes), so the chi-square is only a guide.")
    warn(notes)
    statistic = max(2 * (loglik - fit.loglik), 0.0)
    title = f"Test against the saturated model of {n_params} parameters (log-likelihood {loglik:.4f})"
    return LikelihoodRatio(title, statistic, df, float(special.chdtrc(df, statistic)), notes)


def _occasions(model: Specification, rows: Array) -> Array:
    """Numbers the rows' occasions: by time since the subject's first row or, if that gives fewer, by the clock."""
    data, initial = model.data, model.dynamics.options.initial
    subject, times = data.rows.subject[rows], data.times[rows]
    clocks = [times - data.origin[subject]]
    if initial.mean_is_stationary and initial.cov_is_stationary and not data.inputs.terms:
        clocks.append(times)
    numbered = []
    for clock in clocks:
        order, rank = np.argsort(clock), np.empty(len(rows), int)
        rank[order] = np.cumsum(np.diff(clock[order], prepend=clock.min()) > 1e-9 * np.ptp(clock))
        replicate = pd.Series(rank).groupby([subject, rank]).cumcount().to_numpy()
        numbered.append(np.unique(np.column_stack([rank, replicate]), axis=0, return_inverse=True)[1])
    return min(numbered, key=np.max)


def _wide(model: Specification, members: Array) -> tuple[Array, Array]:
    """A row per subject: its values, and an orthonormal basis of its covariates."""
    data = model.data
    rows = np.flatnonzero(np.isin(data.rows.subject, members) & data.timed)
    who, when = np.searchsorted(members, data.rows.subject[rows]), _occasions(model, rows)
    seen = ~np.isnan(data.rows.y[rows])
    _require_subjects(len(np.unique(who[seen.any(axis=1)])), sum(len(np.unique(when[each])) for each in seen.T), 1)

    def spread(values: Array) -> Array:
        wide = np.full((len(members), when.max() + 1, values.shape[1]), np.nan)
        wide[who, when] = values[rows]
        return wide

    y, X, Z, U = (spread(getattr(data.rows, name)) for name in "yXZU")
    if _varies(Z, axis=0).any():
        raise DataError(f"{ABSENT}: the terms of random= differ between subjects, and so do their covariances.")
    present = ~np.isnan(spread(data.times[:, None])[:, :, 0])
    skips = (np.diff(present.astype(int), axis=1) > 0).any()
    if skips and (_varies(U, axis=1).any() or model.dynamics.options.error_lags):
        raise DataError(f"{ABSENT}: changing inputs and error_lags need a row at each occasion, if only a blank one.")

    both = np.concatenate([X, U], axis=2)
    constants = np.fmax.reduce(both, axis=1)[:, ~_varies(both, axis=1).any(axis=0)]
    kept = ~np.isnan(y).all(axis=(1, 2))
    y, covariates = y[kept].reshape(kept.sum(), -1), both[kept][:, _varies(both[kept], axis=0)]
    known = np.column_stack([data.rows.W[members], constants])[kept]
    for columns in (known, np.column_stack([known, data.origin[members][kept]])):  # a trend may depend on the origin
        if (basis := _basis(columns[:, _varies(columns, axis=0)], covariates)) is not None:
            return y[:, ~np.isnan(y).all(axis=0)], basis
    raise DataError(f"{ABSENT}: a covariate changes over time, and some subjects lack it at some occasions.")


def _varies(values: Array, axis: int) -> Array:
    """By more than the rounding of a term's largest value: sin(pi t) is not exactly 0. Terms are on the last axis."""
    low, high = np.fmin.reduce(values, axis=axis), np.fmax.reduce(values, axis=axis)
    largest = np.abs(np.nan_to_num(values)).max(axis=tuple(range(values.ndim - 1)))
    return high - low > 1e-11 * largest


def _basis(known: Array, covariates: Array) -> Array | None:
    """Spans a constant and the columns, which all vary. One that some subjects lack must follow from the others."""
    columns = np.column_stack([known, covariates])
    columns = (columns - np.nanmean(columns, axis=0)) / np.nanstd(columns, axis=0)
    complete = np.isfinite(columns).all(axis=0)
    basis = column_basis(np.column_stack([np.ones(len(columns)), columns[:, complete]]))
    for column in columns.T[~complete]:
        values, X = column[np.isfinite(column)], column_basis(basis[np.isfinite(column)])
        if np.linalg.norm(values - X @ (X.T @ values)) > 10 * NEGLIGIBLE * np.linalg.norm(values):
            return None
    return basis


def _require_subjects(subjects: int, values: int, covariates: int) -> None:
    if subjects < values + covariates:
        raise DataError(
            f"{ABSENT}: a free covariance matrix of {values} values (occasions by outcomes) needs at least "
            f"{values + covariates} subjects in a group, and there are {subjects}. Subjects must also share their "
            "occasions. Check the model by its residuals, or against a larger one by dl.lr_test."
        )


def _maximum(y: Array, X: Array) -> float:
    """The highest log-likelihood of y ~ N(X B, V), by the EM algorithm; for complete data that is one step."""
    _require_subjects(len(y), y.shape[1], X.shape[1])
    missing, sd = np.isnan(y), np.nanstd(y, axis=0)
    patterns, which = np.unique(missing, axis=0, return_inverse=True)
    groups = [(np.flatnonzero(gaps), np.flatnonzero(which == k)) for k, gaps in enumerate(patterns)]
    filled = np.nan_to_num((y - np.nanmean(y, axis=0)) / sd.clip(1e-300))
    constant = -(~missing).sum(axis=0) @ np.log(np.sqrt(2 * np.pi) * sd.clip(1e-300))
    unseen_cov: Any = np.diag(missing.sum(axis=0))
    last = -np.inf
    for _ in range(MOST_STEPS):
        residuals = filled - (mean := X @ (X.T @ filled))
        variances, axes = np.linalg.eigh((residuals.T @ residuals + unseen_cov) / len(y))
        if variances[0] < 1e-9:
            break
        precision, unseen_cov, logdet = axes / variances @ axes.T, 0.0 * axes, len(y) * np.log(variances).sum()
        residuals[missing] = 0
        pull = residuals @ precision
        for gaps, rows in groups:
            cov = np.linalg.inv(precision[np.ix_(gaps, gaps)])
            residuals[np.ix_(rows, gaps)] = -pull[np.ix_(rows, gaps)] @ cov
            unseen_cov[np.ix_(gaps, gaps)] += len(rows) * cov
            logdet -= len(rows) * np.linalg.slogdet(cov)[1]
        loglik = constant - 0.5 * (logdet + (residuals @ precision * residuals).sum())
        if loglik - last < 1e-8:
            return float(loglik)
        filled, last = mean + residuals, loglik
    raise DataError(
        f"{ABSENT}: its likelihood has no maximum. Some values are constant, follow from others, or are seen together "
        "in too few subjects."
    )
