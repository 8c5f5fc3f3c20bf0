"""What a reader should know about a sampler's draws, in words."""

from collections.abc import Iterator

import pandas as pd

from driftline.errors import listed
from driftline.mle.notes import on_model
from driftline.spec.specification import Specification

AGREED, SLIGHT, SERIOUS = 1.01, 1.05, 1.1  # the grades of R-hat
INDISTINCT = 2.0  # a population SD whose posterior mean is fewer posterior SDs than this above 0 may well be 0


def on_draws(
    model: Specification, draws: pd.DataFrame, diagnostics: pd.DataFrame, divergent: int, suspect: str | None
) -> Iterator[str]:
    """Notes on R-hat, the effective sample size and divergences.

    ``suspect`` is the parameter whose value differs most between divergent and other draws.
    """
    yield from on_model(model)
    chains = draws.index.levshape[0]
    unmixed = diagnostics.r_hat[diagnostics.r_hat > AGREED].sort_values(ascending=False)
    if unmixed.size:
        yield _on_r_hat(unmixed, _advice(model, _at_fault(model, draws, list(unmixed.index))))
    if unmixed.max() > SERIOUS and _drift_varies_without_noise(model):
        yield (
            "Subjects have their own drift but share the noise, so the drift alone must explain why some fluctuate "
            "more than others. That distorts it, and can give the posterior several modes. Add the variances in noise "
            "to varying."
        )
    if unknown := list(diagnostics.index[diagnostics.ess_bulk.isna() | (diagnostics.r_hat.isna() & (chains > 1))]):
        yield (
            f"R-hat or the effective sample size (ESS) cannot be computed for {listed(unknown)}: the chains are too "
            "short, or did not move. Do not rely on these results. Run more draws and tuning steps."
        )
    scarce = diagnostics.ess_bulk[diagnostics.ess_bulk < 100 * chains].sort_values()
    if scarce.size:
        yield (
            f"The effective sample size (ESS) is below {100 * chains} for {listed(list(scarce.index))} "
            f"(down to {scarce.min():.0f}), so means and intervals are imprecise. Run more draws."
        )
    if divergent:
        where = f", mostly at unusual values of {suspect}" if suspect else ""
        advice = _advice(model, _at_fault(model, draws, [suspect])) if suspect else "simplify the model or its priors"
        yield (
            f"{divergent} of {len(draws)} draws were divergent{where}: the sampler may have missed part of the "
            f"posterior. Try sample(target_accept=0.99); if that does not help, {advice}."
        )


def _on_r_hat(unmixed: pd.Series, advice: str) -> str:
    worst = unmixed.max()
    finding = f"R-hat is above {AGREED} for {listed(list(unmixed.index))} (up to {worst:.3f})."
    if worst <= SLIGHT:
        verdict = f"The chains disagree slightly: {finding} That usually means only that they are a little short."
    elif worst <= SERIOUS:
        verdict = f"The chains disagree: {finding} Treat the estimates and intervals of these parameters as rough."
    else:
        verdict = f"The chains disagree strongly: {finding} Do not rely on these results."
    return f"{verdict} Run more draws and tuning steps; if that does not help, {advice}."


def _drift_varies_without_noise(model: Specification) -> bool:
    table = model.table
    free = {table.parameters[name].block for name in table.free}
    varying = {table.parameters[name].block for name in table.select_all(model.constraints.varying)}
    return model.dynamics.continuous and model.dynamics.ar_block in varying and "noise" in free - varying


def _at_fault(model: Specification, draws: pd.DataFrame, troubled: list[str]) -> str:
    """The cause of the trouble in these rows, of which the worst comes first.

    A varying parameter's mean, slopes and correlations are computed with its SD, and inherit the SD's trouble.
    A correlation is also undetermined beside an SD that may be 0.
    """
    worst = model.table.master.get(troubled[0], troubled[0])
    varying = [name for name in model.table.names if f"sd({name})" in draws]
    correlated = [name for name in varying if worst.startswith(f"corr({name}, ") or worst.endswith(f", {name})")]
    involved = correlated or [name for name in varying if worst == name or worst.startswith(f"{name}:")]
    sds = [f"sd({name})" for name in involved]
    if also_troubled := [name for name in troubled if name in sds]:
        return also_troubled[0]
    if correlated:
        distinct = draws[sds].mean() / draws[sds].std()
        if distinct.min() < INDISTINCT:
            return str(distinct.idxmin())
    return worst


def _advice(model: Specification, name: str) -> str:
    table = model.table
    if name in table.parameters:
        varies = any(table.master[each] == name for each in table.select_all(model.constraints.varying))
        return f"give {name} a tighter prior" if varies else f"fix {name} or give it a tighter prior"
    if name.startswith("corr("):
        return f"try correlated=False, since the data say little about {name}"
    if name.startswith("sd("):
        return f"take {name[3:-1]} out of varying, or give {name} a tighter prior"
    return f"give {name} a tighter prior, or take that term out of predictors"


def on_flat_priors(model: Specification) -> list[str]:
    """A rate's likelihood levels off at that of white noise, and so on: these have tails that need not shrink."""
    table, risky = model.table, {"random", "trait", "loading", "initial_cov", "night"}
    if model.dynamics.continuous:
        risky.update(model.dynamics.lag_blocks)
    elif model.dynamics.stationary:
        risky.add(model.dynamics.ar_block)
    names = [name for name in table.free if table.parameters[name].block in risky]
    if model.constraints.varying:
        names.append("the population's SDs")
    if not names:
        return []
    return [
        f"With flat priors the posterior may be improper in {listed(names)}: the likelihood can level off as a rate "
        "or a variance grows, or leave the mean free at a unit root. Check that the chains stay near the ML estimate."
    ]
