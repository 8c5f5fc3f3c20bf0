"""What figures read off a result, be it a fit or a posterior; and which part of it they show."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from driftline.errors import DataError, SpecificationError, generator, require_count, suggest
from driftline.spec.link_scale import positive
from driftline.spec.result import Interval, Result, is_posterior
from driftline.spec.specification import Specification
from driftline.system import MAX_CELLS, Array

if TYPE_CHECKING:
    from driftline.results import Posterior


MOST_SIMULATIONS = 100_000


@dataclass
class FixedValues(Result):
    """Values without uncertainty, to put through an analysis."""

    model: Specification
    values: Array
    notes: list[str] = field(default_factory=list)

    def propagate(self, function: Callable[[Array], Any], level: float = 0.95, subject: int | None = None) -> Interval:
        value = np.asarray(function(self.values), float)
        return Interval(value, 0 * value, value, value)

    def value_draws(self, model: Specification | None = None, draws: int = 400) -> Iterator[Array]:
        yield self.values


def estimates(result: Any, level: float = 0.95) -> pd.DataFrame:
    """`estimate`, `sd`, `lower` and `upper` for all of the model's names, and for the population's."""
    table = result.summary(level).rename(columns={"mean": "estimate", "se": "sd"})[list(Interval._fields)]
    values = pd.Series(result.params)
    fixed = pd.DataFrame({"estimate": values, "sd": 0.0, "lower": values, "upper": values})
    return pd.concat([table, fixed.drop(table.index, errors="ignore")])


def is_variance(model: Specification, name: str) -> bool:
    """Of a parameter, a cell or a row of a summary. Variances are drawn on a log axis."""
    names = [each for each, parameter in model.table.parameters.items() if parameter.cell == name] or [name]
    return bool(positive(model, names)) and not name.startswith("sd(")


def own_values(result: Result) -> Array:
    """(names, subjects): each subject's posterior means."""
    return np.mean(list(result.value_draws()), axis=0)


def plausible_values(result: Any, count: int, subject: int | None) -> list[Array]:
    """Posterior draws, or draws from the normal approximation around a fit."""
    own = subject is not None and result.subjects_differ
    if not is_posterior(result) and not own:
        root = result.uncertainty.root
        return list(result.values + np.random.default_rng(0).standard_normal((count, root.shape[1])) @ root.T)
    return [result.values_at(i)[:, subject] if own else result.value_matrix[i] for i in result.thinned(count)]


def prior_of(model: Specification, draws: int, seed: int | None) -> Posterior:
    generator(seed)
    from driftline.bayes.sampling import sample_prior

    return sample_prior(unconditional(model), draws, seed)


def unconditional(model: Specification) -> Specification:
    return model.derive(conditional=False) if model.conditional else model


def simulations(result: Result, draws: int | None, seed: int | None) -> list[tuple[Array, Array]]:
    """Values, and the outcomes drawn from them at the data's own rows, blank where the data are."""
    model, rng = unconditional(result.model), generator(seed)
    count = number_of_draws(model, draws)
    values, blank = list(result.value_draws(draws=count)), model.data.blank
    drawn = [(each := values[i % len(values)], model.draw(each, rng)) for i in range(count)]
    if not all(np.isfinite(y[~blank]).all() for _, y in drawn):
        raise SpecificationError("This plot simulates from a stationary start, and the dynamics are not stable.")
    return [(each, np.where(blank, np.nan, y)) for each, y in drawn]


def number_of_draws(model: Specification, draws: int | None) -> int:
    if draws is None:
        return int(np.clip(1e6 / max(model.n_obs, 1), 40, 200))
    require_count("draws", draws, 2, min(MOST_SIMULATIONS, max(MAX_CELLS // model.data.rows.y.size, 200)))
    return int(draws)


def listed(asked: Any) -> list[Any]:
    return list(asked) if pd.api.types.is_list_like(asked) else [asked]


def chosen(known: Sequence[Any], asked: Any, what: str, most: int) -> tuple[list[int], str]:
    """The positions of those asked for, or of the first few; and a remark if that leaves some out unasked."""
    known = list(known)
    if asked is None:
        remark = f"the first {most} of {len(known):,} {what}{'es' if what.endswith('s') else 's'}"
        return list(range(min(len(known), most))), remark if len(known) > most else ""
    if not (names := listed(asked)):
        raise SpecificationError(f"Name at least one {what}.")
    for name in names:
        if name not in known:
            error = DataError if what == "subject" else SpecificationError
            raise error(f"There is no {what} {name!r}. {suggest(name, known)}")
    return [known.index(name) for name in names], ""


def chosen_parameters(model: Specification, known: Sequence[str], asked: Any, most: int) -> tuple[list[str], str]:
    """By name or by block. Where there are too many to show, those of the dynamics come first."""
    table = model.table
    if asked is not None:
        selected = [[key] if key in known else table.select(key, "parameters") for key in listed(asked)]
        for key, names in zip(listed(asked), selected, strict=True):
            if not set(known) & {*names, *(table.master.get(name) for name in names)}:
                raise SpecificationError(f"parameters: this plot has nothing to show for {key!r}. {suggest('', known)}")
        wanted = [name if name in known else table.master[name] for names in selected for name in names]
        known, most = [name for name in dict.fromkeys(wanted) if name in known], len(wanted)
    if not known:
        raise SpecificationError("There is no free parameter to show.")
    dynamic = [
        name
        for name in known
        if name in table.parameters and table.parameters[name].block in model.dynamics.effect_blocks
    ]
    kept = list(dict.fromkeys([*dynamic, *known]))[:most]
    return [name for name in known if name in kept], f"{most} of {len(known):,} parameters" if len(known) > most else ""


def spread(count: int, most: int) -> Array:
    """At most so many of 0 .. count - 1, evenly spaced, with both ends."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(int)


def group_name(group: Mapping[str, str]) -> str:
    return ", ".join(f"{column} = {level}" for column, level in group.items())


def subject_name(model: Specification, subject: Any) -> str:
    return "" if subject is None or model.data.subject is None else f"{model.data.subject} = {subject}"


def by_group(columns: Sequence[str], table: pd.DataFrame, most: int = 6) -> tuple[dict[str, pd.DataFrame], str]:
    """Splits the table of an analysis, whose first ``columns`` are those of `by`."""
    if not columns:
        return {"": table}, ""
    groups = table.groupby(list(table.columns[: len(columns)]), sort=False)
    parts = [(group_name(dict(zip(columns, levels, strict=True))), part) for levels, part in groups]
    return dict(parts[:most]), chosen(parts, None, "group", most)[1]
