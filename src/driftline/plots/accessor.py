"""``result.plot`` and ``model.plot``: each method is the function of that name, with its owner as first argument."""

import inspect
from collections.abc import Callable
from functools import wraps
from typing import Any, Concatenate

from driftline.errors import require_level
from driftline.plots import changes, checks, dynamics, networks, parameters, paths, people, phase, raw, series
from driftline.plots.sheet import require_room


def _method[T, **P](figure: Callable[Concatenate[T, P], Any]) -> Callable[Concatenate["_Accessor", P], Any]:
    @wraps(figure)
    def method(self: "_Accessor", /, *arguments: P.args, **keywords: P.kwargs) -> Any:
        require_level(keywords.get("level", 0.95))
        require_room(keywords.get("ax"))
        return figure(self._owner, *arguments, **keywords)

    return method


class _Accessor:
    def __init__(self, owner: Any) -> None:
        self._owner = owner

    def __repr__(self) -> str:
        names = [name for name, each in vars(type(self)).items() if inspect.isfunction(each)]
        return f"Plots: {', '.join(f'{name}()' for name in names)}"


class DataPlots(_Accessor):
    """The figures of a model's data. They take ``ax`` as those of a result do."""

    series = _method(raw.series)
    heatmap = _method(raw.heatmap)


class Plots(_Accessor):
    """The figures of a fit or a posterior. Each returns a new matplotlib figure, or draws in ``ax`` and returns that.

    ``ax`` is an axes for each panel, one axes to divide between the panels, or a figure or subfigure to fill.
    For traces, ranks, pairs and energy, give ``posterior.idata`` to ArviZ.
    """

    effects = _method(dynamics.effects)
    spectrum = _method(dynamics.spectrum)
    phase = _method(phase.phase)
    paths = _method(paths.paths)
    network = _method(networks.network)
    moderated = _method(changes.moderated)
    states = _method(series.states)
    residuals = _method(checks.residuals)
    acf = _method(checks.acf)
    predictive = _method(checks.predictive)
    subjects = _method(people.subjects)
    reproducibility = _method(people.reproducibility)
    profile = _method(parameters.profile)
    compare = _method(parameters.compare)
