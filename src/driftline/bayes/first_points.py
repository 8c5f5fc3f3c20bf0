"""Where the sampler's chains start: only at points that nutpie will accept.

When one chain finds no start, nutpie raises an error without waiting for the threads of the others. They go on
calling back into Python and into compiled code while those are torn down, which crashes the process. So a chain is
never offered a point that has not been tried, and a model that has none is refused before any thread exists.
"""

import ctypes
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from driftline.bayes.graph import Graph
from driftline.bayes.mode import Density
from driftline.errors import FitError, listed
from driftline.mle.bfgs import inverse_of
from driftline.system import Array

TRIES = 200  # for each chain, ever closer to the centre
SHRINKAGE = 0.93  # of the scatter, from one try to the next


class FirstPoints:
    """Starts scattered about the mode, twice as widely as the posterior; with a hierarchy, about the pilot."""

    def __init__(self, graph: Graph) -> None:
        self.graph, self.density = graph, Density(graph, jacobian=True)
        if graph.hierarchy:
            self.centre = self.density.point(graph.variables.start)
            self.scatter = np.where(np.arange(graph.size) < len(graph.parameterisation.names), 0.05, 0.5)
        else:
            optimum, curvature = self.density.mode()
            self.centre, self.scatter = optimum.x, 2 * np.linalg.cholesky(inverse_of(curvature, 1.0))

    def accepted_by(self, compiled: Any) -> Callable[[int], Array]:
        """The function from a chain's seed to its start, for a model that nutpie has compiled."""

        def accepted(seed: int) -> Iterator[Array]:
            return (x for x in self._candidates(seed) if _is_accepted(compiled, x))

        reserve = next(accepted(0), None)
        if reserve is None:
            raise FitError(f"The sampler has no point to start from: {self._obstacle()}")
        return lambda seed: next(accepted(seed), reserve)

    def _candidates(self, seed: int) -> Iterator[Array]:
        rng = np.random.default_rng(seed)
        for attempt in range(TRIES):
            z = SHRINKAGE**attempt * rng.uniform(-1, 1, len(self.centre))
            yield self.centre + (self.scatter * z if self.scatter.ndim == 1 else self.scatter @ z)

    def _obstacle(self) -> str:
        graph, model = self.graph, self.graph.model
        with np.errstate(all="ignore"):
            if np.isfinite(self.density(self.centre)[0]):
                return (
                    "the density has no finite slope, or none at all, in some parameter. Give proper priors to "
                    "parameters that the data say nothing about, or fix them."
                )
            systems = model.record(graph.values, graph.size)(self.density.argument(self.centre))
            lost = np.flatnonzero(~np.isfinite(model.engine.loglik(systems)))
        advice = "Check that the priors and the fixed values allow stable dynamics and valid covariance matrices"
        if 0 < len(lost) < len(model.data.subjects):
            who = listed([str(each) for each in model.data.subjects[lost]])
            return f"the likelihood is not finite for these subjects: {who}. {advice}, and that their outcomes vary."
        return f"the posterior density is zero wherever it was tried. {advice}, and that each subject's outcomes vary."


def _is_accepted(compiled: Any, x: Array) -> bool:
    """Whether the very function that the chains call is finite at x, with a slope in every coordinate."""
    gradient, value, pointer = np.zeros(len(x)), np.zeros(1), ctypes.POINTER(ctypes.c_double)
    arrays = (array.ctypes.data_as(pointer) for array in (x, gradient, value))
    addresses = compiled.user_data.ctypes.data_as(ctypes.POINTER(ctypes.c_int64))
    status = compiled.compiled_logp_func.ctypes(len(x), *arrays, addresses)
    return bool(status == 0 and np.isfinite(x).all() and gradient.all())
