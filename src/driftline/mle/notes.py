"""What a reader should know about a result, in words."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
from scipy import linalg

from driftline.errors import listed
from driftline.spec.filling import filled
from driftline.spec.specification import Specification
from driftline.system import Array

if TYPE_CHECKING:
    from driftline.results import Fit


ABOUT_AS_WELL = 2.0  # a difference in log-likelihood
IMPRECISE = 0.5  # an error of the log-likelihood that could turn a test
FEW_VALUES, HEAVY_END = 7, 0.25  # of an outcome that is far from Gaussian: distinct values, or a share at one end
FASTEST_TURN = 1.1 * np.pi  # per interval, of an oscillation that has no alias that is clearly slower


def on_model(model: Specification) -> Iterator[str]:
    if model.table.aliased:
        yield f"Dropped (set to 0) as aliased, being collinear with earlier terms: {listed(model.table.aliased)}."
    if findings := [] if model.data.has_families else list(_far_from_gaussian(model)):
        yield (
            f"The model is Gaussian, but {listed(findings)}. That tends to bias the dynamics. See family= for ratings "
            'and counts, and limits= for a floor or a ceiling; family="gaussian" keeps this model without this note.'
        )


def _far_from_gaussian(model: Specification) -> Iterator[str]:
    data = model.data
    for name, family, y in zip(data.outcomes, data.families, data.panel.y.T, strict=True):
        counts = np.unique(y[~np.isnan(y)], return_counts=True)[1]
        if name in data.covariates or not family.is_plain or counts.sum() < 50:
            continue
        if len(counts) <= FEW_VALUES:
            yield f"{name!r} has only {len(counts)} values"
        elif (share := counts[[0, -1]].max() / counts.sum()) >= HEAVY_END:
            yield f"{name!r} is at its {'lowest' if counts[0] >= counts[-1] else 'highest'} value in {share:.0%}"


def on_estimate(fit: Fit) -> Iterator[str]:
    model = fit.model
    yield from on_model(model)
    with_priors = fit.method == "map" and model.constraints.priors != "flat"
    height = "posterior density" if with_priors else "likelihood"
    if not fit.converged:
        yield f"The search did not converge: the {height} was still rising. Try a simpler model, or give start=."
    if fit.loglik_se > IMPRECISE:
        yield (
            f"The log-likelihood is an integral, with a numerical error of {fit.loglik_se:.2g} (loglik_se). Allow for "
            "that when you compare models."
        )
    if fit.n_obs < 2 * fit.n_params:
        yield (
            f"There are only {fit.n_obs} observations for {fit.n_params} parameters, so standard errors are unreliable."
        )
    if fit.boundary:
        edges = listed([f"{name} ({_edge(fit, name)})" for name in fit.boundary])
        yield f"On the boundary: {edges}. These get no standard error, and the others' hold them fixed."
    if fit.unidentified:
        priors = "tighter priors" if with_priors else "priors"
        yield (
            f"Not identified by these data, or run off to a boundary at zero or infinity: {listed(fit.unidentified)}. "
            f"The {height} is flat along them, so they get no standard error. Fix one, simplify, or use {priors}."
        )
    rivals = fit.maxima.loglik[1:]
    if (close := rivals[rivals > fit.loglik - ABOUT_AS_WELL]).size:
        yield (
            f"The likelihood has {len(close)} other maxim{'um' if len(close) == 1 else 'a'} within {ABOUT_AS_WELL:g} "
            "of this one "
            f"({close.max():.4f} against {fit.loglik:.4f}). See .maxima."
        )
    yield from on_dynamics(model, fit.values)


def _edge(fit: Fit, name: str) -> str:
    if name not in fit.model.table.parameters:
        return "estimated as 0" if name.startswith("sd(") else "1 or -1, or beside an SD of 0"
    if fit.model.table.parameters[name].block in (fit.model.dynamics.ma_block, "seasonal_ma"):
        if fit.model.dynamics.continuous and fit.params[name] == 0:
            return "estimated as 0"
        return "a root at the limit of invertibility"
    return "estimated as 0" if fit.params[name] == 0 else "a correlation of 1 or -1, alone or jointly"


def on_spike(names: list[str], avoided: bool) -> list[str]:
    spike = (
        f"The likelihood grows without bound at the boundary of {listed(names)}, where some values are fitted exactly."
    )
    if avoided:
        return [f"{spike} The highest maximum away from there is reported."]
    advice = "Check for outcomes that are constant within subjects, free of noise, or copies of each other."
    if any(name.startswith("initial_cov") for name in names):
        advice = 'A free initial covariance needs many subjects: try initial={"mean": "free", "cov": "stationary"}.'
    return [f"{spike} So there is no maximum, and no standard error. {advice}"]


def on_dynamics(model: Specification, values: Array) -> Iterator[str]:
    roots = model.roots(values)
    if not roots.size or not np.isfinite(roots).all():
        return
    yield from _on_unit_roots(model, values)
    yield from _on_aliases(model, values)
    yield from _on_shocks(model, values)


def _free_dynamics(model: Specification, group: int) -> dict[str, float]:
    """The free parameters that a group's roots depend on, with their typical sizes."""
    table, sizes = model.table, {}
    for region in model.dynamics.regions:
        for cell, size in zip(region.cells.flat, region.scale.flat, strict=False):
            name = table.resolve(cell, model.groups[group])
            if not isinstance(name, str) or name in table.fixed:
                continue
            if table.parameters[name].block in (model.dynamics.ar_block, "seasonal_ar", "path"):
                sizes[name] = float(size)
    return sizes


def _growth(model: Specification, values: Array, group: int) -> tuple[Array, Array]:
    """A group's roots, less the diffuse ones: the slowest first, and their rates of growth per typical gap."""
    system = model.system(values, group)
    roots = np.linalg.eigvals(system.drift[np.ix_(system.settling, system.settling)])
    rates = roots.real if model.dynamics.continuous else np.log(np.abs(roots) + 1e-300)
    order = np.argsort(-rates)
    return roots[order], rates[order] * model.dynamics.scales.gap


def _moving(model: Specification, values: Array, group: int, count: int) -> list[str]:
    """The free parameters that have a say in how fast the ``count`` slowest roots decay."""
    table, before, effects = model.table, _growth(model, values, group)[1][:count].sum(), {}
    for name, size in _free_dynamics(model, group).items():
        step = 1e-5 * size * np.array([table.master[each] == name for each in table.names])
        effects[name] = abs(_growth(model, values + step, group)[1][:count].sum() - before) / 1e-5
    least = max(0.1 * max(effects.values(), default=0.0), 1e-6)
    return [name for name, effect in effects.items() if effect > least]


def _on_unit_roots(model: Specification, values: Array) -> Iterator[str]:
    dynamics, scales = model.dynamics, model.dynamics.scales
    if not dynamics.stationary:
        return
    near = max(min(15 / max(scales.span / scales.gap, 100), 0.03), 0.002)
    names, wandering = dict[str, None](), False
    for group in range(len(model.groups)):
        roots, rates = _growth(model, values, group)
        slow, blocks = roots[rates > -near], filled(model, values, model.groups[group])
        close = [root for root in slow if dynamics.distance_from_unit_root(blocks, root) < 2 * near]
        if close and (own := _moving(model, values, group, len(slow))):
            names |= dict.fromkeys(own)
            turns = np.imag(close) if dynamics.continuous else np.angle(close)
            wandering = wandering or bool((np.abs(turns) * scales.gap < near).any())
    if names:
        doubtful = "Wald intervals are" if model.conditional else "a stationary start and Wald intervals are"
        yield (
            f"The dynamics ({listed(list(names))}) are at or near a unit root, where {doubtful} doubtful. "
            f"Consider {_remedies(model, wandering)}."
        )


def _remedies(model: Specification, wandering: bool) -> str:
    """For a level that wanders, or else for a cycle that does not die out."""
    remedies = ["a trend in the formula", "differencing"] if wandering else ["terms for the cycle in the formula"]
    if len(model.data.subjects) > 1 and not model.conditional:
        if wandering and not model.data.random.terms and not model.dynamics.options.traits:
            remedies.append("random= for subject levels")
        remedies.append('initial="free"')
    return ", or ".join(remedies)


def _on_shocks(model: Specification, values: Array) -> Iterator[str]:
    groups = [filled(model, values, group) for group in model.groups]
    roots = [model.dynamics.ma_roots(each) for each in groups]
    if model.dynamics.continuous and any((each.real > 1e-3 * model.dynamics.scales.gap).any() for each in roots):
        yield "The MA terms are not minimum phase, so the shocks cannot be recovered from the past of the process."
    if not model.dynamics.continuous and any((np.abs(each) > 1.001).any() for each in roots):
        yield "The MA terms are not invertible, so the shocks are not the one-step prediction errors."
    if model.dynamics.options.error_lags:
        rows = min(int(np.diff(model.panel.start).max()), 200)
        bands = (
            np.vstack([np.diag(each["error"]), each["error_lag"], np.zeros((rows, len(each["error"])))])
            for each in groups
        )
        if any(
            np.linalg.eigvalsh(linalg.toeplitz(band[:rows]))[0] < -1e-6 * band[0] for each in bands for band in each.T
        ):
            yield (
                "error and error_lag are no covariance matrix on their own, though the outcomes' is valid. They cannot "
                "be read as measurement error: the dynamics may be too simple."
            )


def _on_aliases(model: Specification, values: Array) -> Iterator[str]:
    gap, frequency = model.dynamics.scales.regular_gap, model.frequency(values)
    if gap is None or frequency * gap < 0.01:
        return
    if not any(_free_dynamics(model, group) for group in range(len(model.groups))):
        return
    equal = np.allclose(model.dynamics.scales.gaps, gap, rtol=1e-3, atol=0)
    spacing = f"equal intervals ({gap:g})" if equal else f"intervals that are all multiples of {gap:g}"
    fitted = f"The fitted process oscillates with period {2 * np.pi / frequency:.4g}. With {spacing}, "
    if frequency * gap < FASTEST_TURN:
        yield fitted + "faster oscillations (aliases) can fit about as well; the slowest is preferred."
    else:
        seen = abs(frequency * gap / (2 * np.pi) - round(frequency * gap / (2 * np.pi)))
        yield fitted + (
            f"that looks like its slower alias, of {seen:.3g} cycles per interval: only details of the model tell "
            "them apart. Do not rely on the period without intervals off that grid."
        )
