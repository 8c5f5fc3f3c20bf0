"""The conditional likelihood of an ARMA model: each subject's first p rows are given, and earlier shocks are 0."""

from __future__ import annotations

from dataclasses import fields, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from driftline.errors import DataError, SpecificationError
from driftline.system import Array, Moments, Panel, System

if TYPE_CHECKING:
    from driftline.dynamics.base import Dynamics
    from driftline.spec.specification import Specification


def _checked(model: Specification) -> Dynamics:
    if model.changes:
        raise SpecificationError('method="conditional" is for parameters and variances that do not change. Use "ml".')
    if not model.dynamics.can_condition:
        raise SpecificationError(
            'method="conditional" regresses outcomes on their own past. It needs an ARMA model without measurement '
            "error, indicators, random, traits, day, initial, seasonal terms or differencing."
        )
    return model.dynamics


def system(model: Specification, exact: System) -> System:
    return _checked(model).conditioned(exact)


def panel(model: Specification) -> tuple[Panel, Array]:
    """The rows after the first p observed ones, with those as the initial design; and which rows they are."""
    p, data, full = _checked(model).p, model.data, model.data.panel
    first = np.minimum.reduceat(np.where(full.seen.any(axis=1), full.time, np.inf), full.start[:-1])
    kept = full.time >= first[full.subject] + p  # by time, since blank rows may be tied to the given ones
    given = ~kept & full.seen.all(axis=1)
    n_kept, n_given = (np.bincount(full.subject[rows], minlength=full.n_subjects) for rows in (kept, given))
    if (unfit := (n_kept == 0) | (n_given != p)).any():
        raise DataError(
            f"{data.name(int(np.argmax(unfit)))} does not begin with {p} complete rows and one more, as "
            'method="conditional" needs. The exact likelihood (method="ml") has no such need.'
        )
    latest_first = np.flatnonzero(given).reshape(full.n_subjects, p).T[::-1]
    past = [np.hstack([full.y[rows], full.X[rows]]) for rows in latest_first]
    W = np.hstack([*past, full.U[full.start[1:] - n_kept, : 0 if data.hold == "impulse" else None]])
    start = np.append(0, np.cumsum(n_kept))
    return Panel(full.y[kept], full.time[kept], start, full.X[kept], full.Z[kept], full.U[kept], W), kept


def padded(moments: Moments, kept: Array) -> Moments:
    """With NaN in the rows that were given."""
    changes: dict[str, Any] = {}
    for name in (f.name for f in fields(moments) if not f.name.startswith(("effects", "latent"))):
        changes[name] = np.full((len(kept), *getattr(moments, name).shape[1:]), np.nan)
        changes[name][kept] = getattr(moments, name)
    return replace(moments, **changes)
