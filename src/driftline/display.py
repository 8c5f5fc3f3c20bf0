"""Models and results as text."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from driftline.errors import counted
from driftline.spec import priors
from driftline.spec.specification import Specification

if TYPE_CHECKING:
    from driftline.results import Fit, Posterior


METHODS = {
    "ml": "Maximum likelihood",
    "reml": "REML",
    "map": "Posterior mode",
    "conditional": "Conditional likelihood",
}
FORMATS = {
    "df": "{:.1f}".format,
    "p": "{:.3g}".format,
    "ess_bulk": "{:.0f}".format,
    "ess_tail": "{:.0f}".format,
    "r_hat": "{:.3f}".format,
}


def heading(model: Specification) -> list[str]:
    data = model.data
    subjects = "one series" if data.subject is None else counted(len(data.subjects), "subject")
    unit = f" {data.clock.unit}" if data.clock.unit else ""
    time = "row order" if data.time is None else f"time in {data.time!r}" + (f" ({unit.strip()})" if unit else "")
    step = f", step {data.step:g}{unit}" if data.step and data.time else ""
    rounding = f" ({data.rounding})" if data.rounding else ""
    given = f" after {count:,} that are given" if (count := len(model.panel.values) - model.n_obs) else ""
    return [
        f"{model.dynamics.title}: {model.recipe.formula}",
        f"{model.n_obs:,} observed values{given}, {subjects}, {time}{step}{rounding}",
    ]


def _is_direct(model: Specification) -> bool:
    """Whether the processes are the outcomes' own deviations."""
    loading = model.dynamics.blocks["loading"].cells
    return model.dynamics.processes == model.data.outcomes and bool((loading == np.eye(len(loading))).all())


def equations(model: Specification) -> list[str]:
    """In letters and the names of blocks. They hold none of the user's names: those are in `glossary`."""
    dynamics, data = model.dynamics, model.data
    when, errors = "(t)" if dynamics.continuous else "[t]", bool((dynamics.blocks["error"].cells != 0).any())
    process = f"x{when}" if _is_direct(model) else f"loading x{when}"
    terms = _present({"beta X": data.mean.terms, "b Z": data.random.terms, process: dynamics.states, "v": errors})
    covariances = _present({"cov(b) = random": data.random.terms, "cov(v) = error": errors})
    lines = [",  ".join([f"y{when} = {' + '.join(terms)}", *covariances]), *dynamics.state_equation()]
    return lines + _present({"cov(gamma) = trait": dynamics.options.traits})


def _present(conditions: dict[str, Any]) -> list[str]:
    return [text for text, holds in conditions.items() if holds]


def glossary(model: Specification) -> list[str]:
    """What the letters of the equations stand for, and what else it takes to read them."""
    dynamics, data, constraints = model.dynamics, model.data, model.constraints
    lists = {
        "y": data.outcomes,
        "x": [] if _is_direct(model) else dynamics.processes,
        "X": data.mean.terms,
        "Z": data.random.terms,
        "u": data.inputs.terms,
    }
    lines = [";  ".join(f"{letter} = ({', '.join(names)})" for letter, names in lists.items() if names)]
    for block in (block for block in dynamics.blocks.values() if block.by_hand):
        rows = (", ".join(cell if isinstance(cell, str) else f"{cell:g}" for cell in row) for row in block.cells)
        lines.append(f"{block.name} = [{', '.join(f'[{row}]' for row in rows)}]")
    if dynamics.states:
        mean = "stationary" if dynamics.options.initial.mean_is_stationary else "initial_mean"
        cov = (
            "stationary" if dynamics.stationary else "initial_cov" if "initial_cov" in dynamics.blocks else "of a shock"
        )
        start = "given the rows before" if model.conditional else f"mean {mean}, covariance {cov}"
        if dynamics.diffuse:
            start = f"diffuse, with {counted(len(model.panel.values) - model.n_obs, 'value')} taken as given"
        lines.append(f"x at the first row: {start}")
    if data.inputs.terms:
        lines.append(f"inputs between rows: {data.hold}")
    if dynamics.options.error_lags:
        lines.append(f"v also covaries up to {dynamics.options.error_lags} rows apart: error_lag")
    if data.days:
        rules = {"restart": "x starts afresh each morning", "estimate": "a night counts as the parameter night"}
        rule = rules.get(str(data.days.night), f"a night counts as {data.days.length:g}")
        lines.append(f"days in {data.days.column!r}: {rule}")
    if dynamics.options.day_effects:
        lines.append("the mean also shifts from day to day, with covariance day")
    lines += [
        f"{name}: {family}" for name, family in zip(data.outcomes, data.families, strict=True) if not family.is_plain
    ]
    if data.is_latent:
        lines.append("For these, y in the equation is the linear predictor.")
    if data.covariates:
        lines.append(f"{', '.join(data.covariates)}: centred on latent means, and acting on that occasion by path")
    lines += [f"{key} differs by {column}" for key, column in constraints.by.items()]
    lines += [f"{key} shifts with {design.text}, on its link scale" for key, design in data.moderators.items()]
    if data.log_sd.terms:
        lines.append(f"x and v are multiplied by exp(log_sd ({', '.join(data.log_sd.terms)}))")
    lines += [f"{name} has a further error, of the variance in {column!r}" for name, column in data.known_error.items()]
    if constraints.varying:
        lines.append(f"each subject has their own {', '.join(constraints.varying)}")
    lines += [f"{key} depends on {formula}" for key, formula in constraints.predictors.items()]
    if isinstance(constraints.correlated, list):
        lines += [f"subjects' values correlate among {', '.join(keys)}" for keys in constraints.correlated]
    lines += [f"{name} is regressed on {', '.join(keys)}" for name, keys in constraints.subject_outcomes.items()]
    if len(dynamics.processes) > 1 and dynamics.states:
        lines.append("An effect [a,b] is that of b on a.")
    return lines


def parameter_lines(model: Specification) -> dict[str, str]:
    """Each parameter's prior, or what constrains it."""
    table, text = model.table, priors.describe(model)
    constrained = {name: table.status(name) for name in table.names if name not in text}
    fixed = {
        name: f"{status} at {table.fixed[table.master[name]]:g}"
        for name, status in constrained.items()
        if table.master[name] in table.fixed
    }
    return dict.fromkeys(table.names, "") | text | constrained | fixed


def model_text(model: Specification) -> str:
    lines = parameter_lines(model)
    width = max(map(len, lines), default=0)
    listing = [f"  {name:{width}}  {text}" for name, text in lines.items()]
    return "\n".join(
        [
            *heading(model),
            "",
            *(f"  {line}" for line in [*equations(model), *glossary(model)]),
            "",
            "Parameters and priors",
            *listing,
        ]
    )


def fit_line(fit: Fit) -> str:
    error = f" (numerical error {fit.loglik_se:.2g})" if fit.loglik_se >= 1e-4 else ""
    line = f"{METHODS[fit.method]}: log-likelihood {fit.loglik:.4f}{error}, {counted(fit.n_params, 'parameter')}"
    if fit.method == "map":  # the criteria are defined at the maximum of the likelihood
        return line
    return f"{line}, AIC {fit.aic:.2f}, BIC {fit.bic:.2f}"


def posterior_line(posterior: Posterior) -> str:
    chains, draws = posterior.draws.index.levshape
    divergent = int(posterior.divergent.sum())
    return f"Posterior: {counted(chains, 'chain')} of {counted(draws, 'draw')}, {divergent} divergent"


def summary_cells(result: Any) -> pd.DataFrame:
    """The summary as text. What has no number is a dash."""
    table: pd.DataFrame = result.summary().rename_axis(None)

    def cells(column: pd.Series) -> pd.Series:
        form = FORMATS.get(str(column.name), _number)
        return column if column.name == "note" else column.map(lambda value: "-" if np.isnan(value) else form(value))

    return table.apply(cells) if len(table) else table


def _number(value: float) -> str:
    """Four digits, or all of a whole part of up to nine."""
    return f"{value:.0f}" if 1e3 <= abs(value) < 1e9 or value == 0 else f"{value:#.4g}".removesuffix(".")


def result_text(result: Any, line: str) -> str:
    cells = summary_cells(result)
    columns = [["", *cells.index], *([name, *cells[name]] for name in cells)]
    left = [True, *(name == "note" for name in cells)]
    padded = [
        [(cell.ljust if flush else cell.rjust)(width) for width in [max(map(len, column))] for cell in column]
        for column, flush in zip(columns, left, strict=True)
    ]
    body = ("  ".join(row).rstrip() for row in zip(*padded, strict=True))
    return "\n".join([*heading(result.model), line, "", *body, *(f"\nWarning: {note}" for note in result.notes)])
