"""``result.plot``: each method is the function of that name, whose first argument is the result."""

import inspect
from collections.abc import Callable
from functools import wraps
from typing import Any, Concatenate

from driftline.errors import require_level
from driftline.plots import checks, dynamics, parameters, paths, people, phase, series
from driftline.plots.sheet import require_room
from driftline.spec.result import Result


def _method[**P](figure: Callable[Concatenate[Result, P], Any]) -> Callable[Concatenate["Plots", P], Any]:
    @wraps(figure)
    def method(self: "Plots", /, *arguments: P.args, **keywords: P.kwargs) -> Any:
        require_level(keywords.get("level", 0.95))
        require_room(keywords.get("ax"))
        return figure(self._result, *arguments, **keywords)

    return method


class Plots:
    """The figures of a fit or a posterior. Each returns a new matplotlib figure, or draws in ``ax`` and returns that.

    ``ax`` is an axes for each panel, one axes to divide between the panels, or a figure or subfigure to fill.
    For traces, ranks, pairs and energy, give ``posterior.idata`` to ArviZ.
    """

    def __init__(self, result: Result) -> None:
        self._result = result

    effects = _method(dynamics.effects)
    spectrum = _method(dynamics.spectrum)
    phase = _method(phase.phase)
    paths = _method(paths.paths)
    states = _method(series.states)
    residuals = _method(checks.residuals)
    acf = _method(checks.acf)
    predictive = _method(checks.predictive)
    subjects = _method(people.subjects)
    reproducibility = _method(people.reproducibility)
    profile = _method(parameters.profile)
    compare = _method(parameters.compare)

    def __repr__(self) -> str:
        names = [name for name, each in vars(Plots).items() if inspect.isfunction(each) and not name.startswith("_")]
        return f"Plots: {', '.join(f'{name}()' for name in names)}"
