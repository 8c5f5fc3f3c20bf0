"""From the groups' covariances to a result: the search, the standard errors, and what to warn of."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from driftline.errors import DataError, FitError, SpecificationError
from driftline.spec.constraints import Constraints
from driftline.system import Array
from driftline.toeplitz.layout import WindowLayout
from driftline.toeplitz.moments import SampleMoments
from driftline.toeplitz.parameters import Slots, tabulate
from driftline.toeplitz.results import LaggedFit
from driftline.toeplitz.scoring import Minimum, Problem, invert, minimise
from driftline.toeplitz.starts import admissible, reflected, starts
from driftline.toeplitz.structure import radius

_ON_CIRCLE = 1e-3  # a root this near to the unit circle counts as lying on it
_SAME_CHI2 = 1e-6


def estimate(layout: WindowLayout, groups: Sequence[SampleMoments], constraints: Constraints) -> LaggedFit:
    _require_distinct_inputs(layout, groups)
    table = tabulate(layout, groups, constraints)
    slots = Slots(table, layout, groups)
    problem = Problem(layout, groups, slots)
    n_moments = sum(_moments_to_explain(problem, g) for g in range(len(groups)))
    if slots.n_free > n_moments:
        raise SpecificationError(
            f"The model is not identified: it has {slots.n_free} free parameters "
            f"for {n_moments} covariances. Fix some, or remove a path."
        )
    best = _search(problem)

    information, negligible = problem.score_and_information(best.free)[1], problem.negligible_information(best.free)
    inverse, undetermined, _ = invert(information, negligible)
    inverse[undetermined, :] = inverse[:, undetermined] = np.nan
    nuisance = slice(slots.n_estimated, None)
    n_nuisance = invert(information[nuisance, nuisance], negligible[nuisance])[2]

    cov = np.pad(inverse, (0, len(slots.constants)))[np.ix_(slots.of_names, slots.of_names)]
    lost = [name for name, variance in zip(table.names, np.diag(cov), strict=True) if np.isnan(variance)]
    return LaggedFit(
        params=table.series(slots.expand(best.free)[slots.of_names], "estimate"),
        cov=pd.DataFrame(cov, index=table.names, columns=table.names),
        fixed=tuple(name for name in table.names if table.status(name) == "fixed"),
        chi2=best.chi2,
        df=n_moments - slots.n_estimated - n_nuisance,
        n_obs=sum(group.n for group in groups),
        n_groups=len(groups),
        order=(layout.p, layout.q),
        lags=layout.lags,
        method=layout.method,
        converged=best.converged,
        warnings=tuple(_warnings(problem, best, lost)),
        _problem=problem,
        _free=best.free,
    )


def _require_distinct_inputs(layout: WindowLayout, groups: Sequence[SampleMoments]) -> None:
    """An input may be constant in a control group, but some group must tell it from the others."""
    for position in np.r_[layout.inputs_at(0)]:
        if not any(position in group.kept for group in groups):
            raise DataError(
                f"{layout.variables[position][0]!r} is constant, or a linear combination of the inputs "
                "and predictors before it, within every series. Leave it out."
            )


def _moments_to_explain(problem: Problem, g: int) -> int:
    """The distinct cells of a group's matrix, less those that are held at their observed values."""
    size, earlier = len(problem.groups[g].kept), problem.layout.earlier
    given = size - earlier.start
    released = earlier.stop - earlier.start if "earlier" in problem.slots.groups[g] else 0
    return (size * (size + 1) - given * (given + 1) + released * (released + 1)) // 2


def _search(problem: Problem) -> Minimum:
    """The lowest minimum over the starts; among equals, an invertible one."""
    candidates = list(starts(problem))
    if "cross" in problem.slots.groups[0]:
        # The covariance method's extra parameters count only through ma, so it is hard for ma to change
        # sign on the way. The noise method has no such barrier, and ends close by.
        layout = replace(problem.layout, method="noise")
        easier = Problem(layout, problem.groups, Slots(problem.slots.table, layout, problem.groups))
        near = admissible(problem, _matrices(easier, _search(easier).free))
        candidates = candidates if near is None else [near]
    if not candidates:
        raise FitError("No starting values imply a positive definite covariance matrix. Check the values in `fixed`.")
    minima = [_invertible(problem, minimise(problem, start)) for start in candidates]
    lowest = min(each.chi2 for each in minima)
    ties = [each for each in minima if each.chi2 < lowest + _SAME_CHI2]
    return min(ties, key=lambda each: _ma_radius(problem, each.free))


def _invertible(problem: Problem, found: Minimum) -> Minimum:
    """Moving averages with mirrored roots have the same covariances. Look for the invertible one."""
    for _ in range(problem.layout.q * len(problem.layout.outcomes)):
        if _ma_radius(problem, found.free) < 1 + _ON_CIRCLE:
            break
        start = admissible(problem, [reflected(values) for values in _matrices(problem, found.free)])
        if start is None or (mirrored := minimise(problem, start)).chi2 > found.chi2 + _SAME_CHI2:
            break
        found = mirrored
    return found


def _matrices(problem: Problem, free: Array) -> list[dict[str, Array]]:
    return [problem.slots.unpack(free, g) for g in range(len(problem.groups))]


def _ma_radius(problem: Problem, free: Array) -> float:
    return max(radius(-values["ma"]) for values in _matrices(problem, free))


def _warnings(problem: Problem, best: Minimum, lost: list[str]) -> Iterator[str]:
    if problem.layout.q and not problem.layout.p:
        yield (
            "Lagged covariances estimate a pure moving average poorly: van Buuren (1997) found it biased "
            "and, in short series, nearly unrelated to the exact estimate. "
            "Prefer dl.ARMA if you have the series."
        )
    if problem.layout.q and (problem.layout.inputs or problem.layout.predictors):
        yield (
            f"With MA terms, each occasion enters {problem.layout.q + 1} equations, so the standard errors "
            "of inputs and effects are too small. Prefer dl.ARMA, or more AR terms instead."
        )
    if incomplete := sum(group.incomplete for group in problem.groups):
        possible = incomplete + sum(group.n for group in problem.groups)
        yield f"{incomplete} of {possible} windows hold a missing value and are left out."
    if not best.converged:
        yield "The search stopped before it reached a minimum, so the estimates are not reliable."

    reduced = [
        np.linalg.inv(np.eye(len(values["path"])) - values["path"]) @ values["ar"]
        for values in _matrices(problem, best.free)
    ]
    if (ar := max(map(radius, reduced))) > 1 - 1e-9:  # a unit root, whichever way it is rounded
        yield f"The autoregression is not stationary: it has a root of modulus {1 / ar:.3f}."
    if (ma := _ma_radius(problem, best.free)) > 1 - _ON_CIRCLE:
        yield f"The moving average is not invertible: it has a root of modulus {1 / ma:.3f}."
    if lost:
        yield (
            f"No standard errors for {', '.join(lost)}: they lie on a boundary, "
            "or these covariances do not identify them and other values fit as well."
        )
