"""What a reader should know about a result, in words."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import linalg

from driftline.inference.estimate import Estimate
from driftline.spec.filling import filled
from driftline.spec.model import Model
from driftline.spec.polynomials import companion
from driftline.system import Array

ABOUT_AS_WELL = 2.0  # a difference in log-likelihood
FASTEST_TURN = 1.1 * np.pi  # per interval, of an oscillation that has no alias that is clearly slower


def listed(names: Sequence[str], most: int = 8) -> str:
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")


def on_model(model: Model) -> Iterator[str]:
    if model.table.aliased:
        yield f"Dropped (set to 0) as aliased, being collinear with earlier terms: {listed(model.table.aliased)}."


def on_estimate(fit: Estimate) -> Iterator[str]:
    model = fit.model
    yield from on_model(model)
    if not fit.converged:
        yield "The search did not converge: the likelihood was still rising. Try a simpler model, or give start=."
    if fit.n_obs < 2 * fit.n_params:
        yield f"There are only {fit.n_obs} observations for {fit.n_params} parameters, so errors are unreliable."
    if fit.boundary:
        edges = listed([f"{name} ({_edge(fit, name)})" for name in fit.boundary])
        yield f"On the boundary: {edges}. These get no standard error, and the others' hold them fixed."
    if fit.unidentified:
        yield (
            f"Not identified by these data, or run off to a boundary at zero or infinity: {listed(fit.unidentified)}. "
            "The likelihood is flat along them, so they get no standard error. Fix one, simplify, or use priors."
        )
    rivals = fit.maxima.loglik[1:]
    if (close := rivals[rivals > fit.loglik - ABOUT_AS_WELL]).size:
        yield (
            f"The likelihood has {len(close)} other maxim{'um' if len(close) == 1 else 'a'} within {ABOUT_AS_WELL:g} "
            "of this one "
            f"({close.max():.4f} against {fit.loglik:.4f}). See .maxima."
        )
    yield from on_dynamics(model, fit.values)


def _edge(fit: Estimate, name: str) -> str:
    if fit.model.table.parameters[name].block == "ma":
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


def on_dynamics(model: Model, values: Array) -> Iterator[str]:
    family, scales, roots = model.family, model.family.scales, model.roots(values)
    if not roots.size or not np.isfinite(roots).all():
        return
    names = listed([name for name, each in model.table.parameters.items() if each.block in ("ar", "drift")])
    growth = roots.real.max() if family.continuous else np.log(np.abs(roots).max() + 1e-300)
    steps = max(scales.span / scales.gap, 100)
    if names and family.stationary and growth * scales.gap > -max(min(15 / steps, 0.03), 0.002):
        yield (
            f"The dynamics ({names}) are at or near a unit root, where a stationary start and Wald intervals are "
            'doubtful. Consider a trend in the formula, differencing, random= for subject levels, or initial="free".'
        )
    yield from _on_aliases(model, values)
    yield from _on_shocks(model, values)


def _on_shocks(model: Model, values: Array) -> Iterator[str]:
    groups = [filled(model, values, group) for group in model.groups]
    roots = [np.linalg.eigvals(companion(-each["ma"])) for each in groups if len(each.get("ma", []))]
    if model.family.continuous and any((each.real > 1e-3 * model.family.scales.gap).any() for each in roots):
        yield "The MA terms are not minimum phase, so the shocks cannot be recovered from the past of the process."
    if not model.family.continuous and any((np.abs(each) > 1.001).any() for each in roots):
        yield "The MA terms are not invertible, so the shocks are not the one-step prediction errors."
    if model.family.options.error_lags:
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


def _on_aliases(model: Model, values: Array) -> Iterator[str]:
    gap, frequency = model.family.scales.regular_gap, model.frequency(values)
    if gap is None or frequency * gap < 0.01:
        return
    fitted = f"The fitted process oscillates with period {2 * np.pi / frequency:.4g}. With equal intervals ({gap:g}), "
    if frequency * gap < FASTEST_TURN:
        yield fitted + "faster oscillations (aliases) can fit about as well; the slowest is preferred."
    else:
        seen = abs(frequency * gap / (2 * np.pi) - round(frequency * gap / (2 * np.pi)))
        yield fitted + (
            f"that looks like its slower alias, of {seen:.3g} cycles per interval: only details of the model tell "
            "them apart. Do not rely on the period without unequal intervals."
        )
