"""The functions that look at all rows, and those that make factors.

``state`` belongs to one place in one formula. It is filled from the data, and only read for new rows.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from formulaic import transforms
from formulaic.transforms import contrasts

from driftline.data.formula.values import Basis, Labels, Numbers, labels, numbers, option, options, whole_number
from driftline.system import Array

type State = dict[str, Any]

_TRUE, _ONE, _ZERO = Numbers.of(True), Numbers.of(1), Numbers.of(0)


def summary(function: Any) -> Callable[..., Numbers]:
    """One number from all rows of the data. Blank rows never count, so ``na_rm`` changes nothing."""

    def summarise(state: State, x: Any, *, na_rm: Any = None) -> Numbers:
        if not state:
            state["value"] = function(numbers(x).floats)
        return Numbers(np.asarray(state["value"]), x.kind if function in (np.min, np.max) else "real")

    return summarise


def spread(function: Any, usual: int) -> Callable[..., Numbers]:
    """A variance or an SD, whose divisor is n less ``usual`` unless the formula says otherwise."""

    def summarise(state: State, x: Any, *, ddof: Any = None, na_rm: Any = None) -> Numbers:
        lost = usual if ddof is None else option(ddof)
        return summary(lambda values: function(values, ddof=lost))(state, x)

    return summarise


def scale(state: State, x: Any, center: Any = _TRUE, scale: Any = _TRUE, ddof: Any = _ONE) -> Numbers:
    values = numbers(x).floats
    if not state:
        known, centre, unit = values[np.isfinite(values)], option(center), option(scale)
        state["centre"] = known.mean() if centre is True else float(centre)
        if unit is True:
            if centre is True and known.min() == known.max():
                raise ValueError("a value that is the same in all rows cannot be scaled")
            unit = np.sqrt(np.sum((known - state["centre"]) ** 2) / (len(known) - option(ddof)))
        state["unit"] = 1.0 if unit is False else float(unit)
    return Numbers((values - state["centre"]) / state["unit"])


def center(state: State, x: Any) -> Numbers:
    return scale(state, x, scale=Numbers.of(False))


def standardize(state: State, x: Any, center: Any = _TRUE, rescale: Any = _TRUE, ddof: Any = _ZERO) -> Numbers:
    return scale(state, x, center, rescale, ddof)


def _basis(x: Any, width: int, function: Callable[[Array], Any], spans_intercept: bool = False) -> Basis:
    """``function`` gives labelled columns, and sees only the values that are defined."""
    values = numbers(x).floats

    def compute() -> dict[str, Array]:
        defined, columns = np.isfinite(values), {}
        if not defined.any():
            raise ValueError("the argument of a polynomial or a spline is undefined in every row")
        for name, column in function(values[defined]).items():
            columns[str(name)] = np.full(len(values), np.nan)
            columns[str(name)][defined] = column
        return columns

    return Basis(width, compute, spans_intercept)


def poly(state: State, x: Any, degree: Any = _ONE, raw: Any = _ZERO) -> Basis:
    n = whole_number(degree, "the degree")
    if n < 1:
        raise ValueError("the degree must be at least 1")

    def columns(values: Array) -> dict[int, Array]:
        if option(raw):
            return {k: values ** (k + 1) for k in range(n)}
        if not state and n >= len(np.unique(values)):
            raise ValueError(f"a polynomial of degree {n} needs more than {n} different values")
        return dict(enumerate(np.asarray(transforms.poly(values, n, _state=state)).T, 1))

    return _basis(x, n, columns)


def _spline(function: Any, state: State, x: Any, extra: int, given: dict[str, Any]) -> Basis:
    """``extra``: at most so many columns more than inner knots."""
    settings = {name: option(value) for name, value in given.items() if value is not None}
    if "knots" in settings:
        settings["knots"] = sorted(options(given["knots"]))
    for name in settings.keys() & {"df", "degree"}:
        settings[name] = whole_number(given[name], name)
    width = max(settings.get("df") or len(settings.get("knots", [])) + extra, settings.get("degree", 0))
    spans_intercept = bool(settings.get("include_intercept"))
    return _basis(x, width, lambda values: function(values, _state=state, **settings), spans_intercept)


def b_spline(
    state: State,
    x: Any,
    df: Any = None,
    knots: Any = None,
    degree: Any = None,
    include_intercept: Any = None,
    lower_bound: Any = None,
    upper_bound: Any = None,
    extrapolation: Any = None,
) -> Basis:
    given = {"df": df, "knots": knots, "degree": degree, "include_intercept": include_intercept}
    given |= {"lower_bound": lower_bound, "upper_bound": upper_bound, "extrapolation": extrapolation}
    extra = (3 if degree is None else whole_number(degree, "degree")) + bool(option(include_intercept))
    return _spline(transforms.basis_spline, state, x, extra, given)


def cubic_spline(cyclic: bool) -> Callable[..., Basis]:
    """A natural cubic spline, or one whose ends meet."""

    def spline(
        state: State,
        x: Any,
        df: Any = None,
        knots: Any = None,
        lower_bound: Any = None,
        upper_bound: Any = None,
        constraints: Any = None,
        *,
        extrapolation: Any = None,
    ) -> Basis:
        given = {"df": df, "knots": knots, "constraints": constraints}
        given |= {"lower_bound": lower_bound, "upper_bound": upper_bound, "extrapolation": extrapolation}
        return _spline(
            transforms.cyclic_cubic_spline if cyclic else transforms.natural_cubic_spline, state, x, 2, given
        )

    return spline


class Contrast(NamedTuple):
    """A way to code a factor. ``count`` is an argument that R would take for the number of levels."""

    scheme: Any
    count: Any = None


def treatment(reference: Any = None) -> Contrast:
    return Contrast(contrasts.TreatmentContrasts(*([] if reference is None else [option(reference)])))


def based(scheme: Any) -> Callable[..., Contrast]:
    """contr.treatment or contr.SAS, whose one argument is the reference level."""

    def contrast(level: Any = None, /, *, base: Any = None) -> Contrast:
        given = [option(each) for each in (level, base) if each is not None]
        if len(given) > 1:
            raise TypeError("name the reference level alone, as in C(group, Treatment('control'))")
        return Contrast(scheme(*given), option(level))

    return contrast


r_treatment = based(contrasts.TreatmentContrasts)
r_sas = based(contrasts.SASContrasts)


def sum_to_zero() -> Contrast:
    return Contrast(contrasts.SumContrasts())


def helmert(reverse: Any = _TRUE, scale: Any = _ZERO) -> Contrast:
    return Contrast(contrasts.HelmertContrasts(bool(option(reverse)), bool(option(scale))))


def differences(backward: Any = _TRUE) -> Contrast:
    return Contrast(contrasts.DiffContrasts(bool(option(backward))))


def polynomial(scores: Any = None) -> Contrast:
    if scores is not None and not isinstance(scores, list):
        raise TypeError("write C(x, contr.poly), without the number of levels")
    return Contrast(contrasts.PolyContrasts(option(scores)))


def coded(data: Any, contrasts: Any = None, *, levels: Any = None, spans_intercept: Any = _TRUE) -> Labels:
    """C(): a factor with its contrasts. Levels that are listed all get a parameter."""
    result = replace(labels(data), declared=True, spans_intercept=bool(option(spans_intercept)))
    if contrasts is not None:
        result = replace(result, contrast=_contrast(contrasts))
    return result if levels is None else replace(result, levels=options(levels), keeps_unused=True)


def _contrast(given: Any) -> Contrast:
    if isinstance(given, list):
        return Contrast(contrasts.CustomContrasts(option(given)))
    if not isinstance(given, Contrast):
        raise TypeError("the second argument of C() is a contrast, such as Sum or Treatment('control')")
    return given


def factor(x: Any, levels: Any = None) -> Labels:
    result = replace(labels(x), declared=True)
    return result if levels is None else replace(result, levels=options(levels))


def relevel(x: Any, ref: Any) -> Labels:
    if not isinstance(ref, str):
        raise TypeError("ref names a level in quotes, as in ref='10'")
    return replace(labels(x), declared=True, reference=ref)
