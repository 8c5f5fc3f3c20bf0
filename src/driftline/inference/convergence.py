"""What a reader should know about a sampler's draws, in words."""

from collections.abc import Iterator

import pandas as pd

from driftline.inference.notes import listed, on_model
from driftline.spec.model import Model


def on_draws(
    model: Model, diagnostics: pd.DataFrame, chains: int, divergent: int, total: int, suspect: str | None
) -> Iterator[str]:
    """``suspect`` is the parameter whose value differs most between divergent and other draws."""
    yield from on_model(model)
    unmixed = (
        diagnostics.r_hat[~(diagnostics.r_hat <= 1.01)].sort_values(ascending=False) if chains > 1 else pd.Series()
    )
    if unmixed.size:
        yield (
            f"The chains disagree: R-hat is above 1.01 for {listed(list(unmixed.index))} (up to {unmixed.max():.3f}). "
            f"Do not rely on these results. Run more draws and tuning steps; if that does not help, "
            f"{_advice(unmixed.index[0])}."
        )
    scarce = diagnostics.ess_bulk[~(diagnostics.ess_bulk >= 100 * chains)].sort_values()
    if scarce.size:
        yield (
            f"The effective sample size (ESS) is below {100 * chains} for {listed(list(scarce.index))} "
            f"(down to {scarce.min():.0f}), so means and intervals are imprecise. Run more draws."
        )
    if divergent:
        where = f", mostly at unusual values of {suspect}" if suspect else ""
        yield (
            f"{divergent} of {total} draws were divergent{where}: the sampler may have missed part of the posterior. "
            f"Try sample(target_accept=0.99); if that does not help, {_advice(suspect)}."
        )


def _advice(name: str | None) -> str:
    if name is None:
        return "simplify the model or give tighter priors"
    if name.startswith("corr("):
        return "try correlated=False"
    if name.startswith("sd("):
        return f"take {name[3:-1]} out of varying, or give {name} a tighter prior"
    return f"fix {name} or give it a tighter prior"


def on_flat_priors(model: Model) -> list[str]:
    """A rate's likelihood levels off at that of white noise, and so on: these have tails that need not shrink."""
    table, risky = model.table, {"random", "trait", "loading", "initial_cov"}
    risky |= {"drift", "ma"} if model.family.continuous else {"ar", "drift"} if model.family.stationary else set()
    names = [name for name in table.free if table.parameters[name].block in risky] + ["the population's SDs"] * bool(
        model.constraints.varying
    )
    if not names:
        return []
    return [
        f"With flat priors the posterior may be improper in {listed(names)}: the likelihood can level off as a rate "
        "or a variance grows, or leave the mean free at a unit root. Check that the chains stay near the ML estimate."
    ]
