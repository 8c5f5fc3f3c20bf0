"""The log-likelihood of a whole panel, for an optimiser: on as few subjects as will do, and on free cores."""

import multiprocessing
import threading
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numba
import numpy as np

from driftline._simd.compiling import Size
from driftline.kalman.batches import Batches
from driftline.kalman.condense import condense
from driftline.kalman.engine import Engine
from driftline.kalman.likelihood import GRADIENT, VALUE, kalman_filter
from driftline.system import Array

WORK_PER_THREAD = 400_000  # observed cells times states: about 3 ms, beside the 0.1 ms that a thread takes to start


class Total:
    """``systems`` is (cells, len(subjects)): a column for each of ``subjects``, as `Program.among` gives them.

    ``group_of`` numbers the panel's subjects, alike where they have the same parameters.
    """

    def __init__(self, engine: Engine, group_of: Array) -> None:
        panel, self.subjects, self.weight = condense(engine.panel, group_of)
        self.engine = engine if panel is engine.panel else engine.on(panel)

    def loglik(self, systems: Array) -> float:
        return (self._filter(VALUE, systems)[0] * self.weight).sum()

    def loglik_and_gradient(self, systems: Array) -> tuple[float, Array]:
        loglik, dsystems = self._filter(GRADIENT, systems)
        dsystems *= self.weight
        return (loglik * self.weight).sum(), dsystems

    def _filter(self, want: int, systems: Array) -> tuple[Array, Array]:
        return self.engine.run(want, systems, _in_threads)


def _in_threads(size: Size, want: int, systems: Array, values: Array, data: tuple[Array, ...]) -> Any:
    """A thread takes whole blocks, and nothing is summed across them, so the threads cannot change a digit."""
    batches = Batches(*data)
    threads = min(len(values) * size.states // WORK_PER_THREAD, len(batches.subject))
    if threads < 2 or (threads := min(threads, free_cores())) < 2:
        return kalman_filter(size, want, systems, values, data)
    kernel = kalman_filter.compiled(size)
    loglik, dsystems = np.empty(systems.shape[1]), np.empty(systems.shape if want == GRADIENT else (0, 0))

    def run(first: int, last: int) -> None:
        subject = batches.subject[first:last]
        mine = subject[subject >= 0]
        renumbered = np.where(subject >= 0, np.arange(subject.size).reshape(subject.shape), -1)
        part = batches._replace(subject=renumbered, start=batches.start[first : last + 1])
        loglik[mine], gradient, _ = kernel(size, want, systems.take(mine, axis=1), values, tuple(part))
        if want == GRADIENT:
            dsystems[:, mine] = gradient

    cuts = np.searchsorted(batches.start[:, 0], np.linspace(0, batches.start[-1, 0], threads + 1)[:-1])
    with ThreadPoolExecutor(threads) as pool:
        list(pool.map(run, cuts, [*cuts[1:], len(batches.subject)]))
    return loglik, dsystems


def free_cores() -> int:
    """NUMBA_NUM_THREADS, by default all cores; but 1 in the worker of a pool, whose peers have the others."""
    is_worker = (
        multiprocessing.parent_process() is not None or threading.current_thread() is not threading.main_thread()
    )
    return 1 if is_worker else numba.config.NUMBA_NUM_THREADS
