"""One page about a model and its results: the command line's figure. It needs no display."""

import math
import textwrap
from typing import Any

from matplotlib.figure import Figure

from driftline.plots import checks, dynamics, parameters, series
from driftline.plots.sheet import PLAIN
from driftline.spec.result import Result


def figure(**results: Result) -> Figure:
    """The parameters of all results; and the paths, dynamics and residuals of the first, for up to three outcomes."""
    name, main = next(iter(results.items()))
    model, data = main.model, main.model.data
    outcomes, processes, count = data.outcomes[:3], model.dynamics.processes[:3], min(len(model.table.free), 12)
    members = list(data.subjects[: 2 if len(outcomes) == 1 else 1]) if data.subject else None
    columns = 5 if count in (5, 9, 10) else 4
    heights = {
        "parameters": 0.7 + 1.3 * math.ceil(count / columns) if count else 0.0,
        "course": 1.2 + max(1.5 * len(outcomes), 2.4),
        "residuals": 0.7 + (2.2 if len(outcomes) == 1 else 1.8) * len(outcomes),
    }
    heights = {part: height for part, height in heights.items() if height}
    page = Figure(figsize=(12, sum(heights.values()) + 0.5), layout="constrained")
    grid = page.add_gridspec(len(heights), height_ratios=[*heights.values()], hspace=0.04)
    parts: dict[str, Any] = {part: page.add_subfigure(grid[i]) for i, part in enumerate(heights)}
    heading = textwrap.fill(f"{model.dynamics.title}: {model.recipe.formula}", 120, max_lines=2)
    title = parameters.METHODS.get(name, name)
    more = f"; the first 3 of {len(data.outcomes)} outcomes" if len(data.outcomes) > 3 else ""
    shown = "Paths, effects and residuals" if model.dynamics.states else "Paths and residuals"
    page.suptitle(f"{heading}\n{shown} by {title}{more}", **PLAIN)

    if count:
        titled = {parameters.METHODS.get(name, name): result for name, result in results.items()}
        parameters.side_by_side(titled, None, 0.95, parts["parameters"], columns=columns)
    course = parts["course"]
    if model.dynamics.states:
        course, effects = course.subfigures(1, 2, width_ratios=[2, 1] if len(processes) == 1 else [1, 1])
        dynamics.effects(main, processes=processes, ax=effects)
    series.states(main, members, variables=outcomes, ax=course)
    checks.residuals(main, outcomes=outcomes, ax=parts["residuals"])
    return page
