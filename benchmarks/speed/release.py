"""This checkout beside another. Both run the same work, in new processes and through the public interface alone."""

import os
import sys
import time
from functools import partial

from speed import cases
from speed.measure import BENCHMARKS, empty_caches, found, in_new_process, output_of, row, skipped

SMALL_POSTERIOR = """
import driftline as dl
from speed import cases
cases.two_outcomes(cases.panel(20, 20)).sample(seed=1, progressbar=False).summary()
"""


def new_process(**environment):
    """The quickest of three, after one to fill the caches."""
    times = []
    for _ in range(4):
        start = time.perf_counter()
        output_of([sys.executable, "-c", SMALL_POSTERIOR], b"", **environment)
        times.append(time.perf_counter() - start)
    return min(times[1:])


def first_gradient(data):
    """Of six continuous-time processes, with PyTensor's own compiling left out."""
    model, start = cases.continuous_network(data), time.perf_counter()
    graph = model.update(varying=None).to_pymc()
    graph.compile_dlogp(mode="FAST_COMPILE")(graph.initial_point(0))
    return time.perf_counter() - start


def nothing_compiled(data, **environment):
    with empty_caches() as caches:
        return in_new_process(first_gradient, data, **caches, **environment)


def seconds_per_ess(build, data):
    build(data).sample(draws=10, tune=10, chains=2, seed=0, progressbar=False)
    start = time.perf_counter()
    posterior = build(data).sample(seed=1, cores=2, progressbar=False)
    return (time.perf_counter() - start) / posterior.summary().ess_bulk.min()


def seconds_per_chain(build, data):
    """Two default chains side by side, with their preparation."""
    start = time.perf_counter()
    build(data).sample(chains=2, seed=1, cores=2, progressbar=False)
    return time.perf_counter() - start


def rows(checkout, folder):
    if checkout is None:
        yield skipped("Another commit", "needs --against")
        return

    def compared(work, measure, at_least):
        ours, theirs = measure(), measure(PYTHONPATH=os.pathsep.join([str(checkout / "src"), str(BENCHMARKS)]))
        return row(work, theirs / ours, "x", f"{ours:.3g} against {theirs:.3g} s", at_least=at_least)

    yield compared("New process to a small posterior", new_process, 2)
    per_ess = partial(in_new_process, seconds_per_ess, cases.hierarchical, cases.varied_panel()[0])
    yield compared("96 x 50, nine varying: time per effective draw", per_ess, 2)
    if (data := found(folder, "bringmann2016.csv")) is None:
        yield skipped("Networks", "needs --data with bringmann2016.csv")
        return
    yield compared("Nothing compiled, to the first gradient of six processes", partial(nothing_compiled, data), 3)
    for work, build, target in [("The network", cases.network, 4), ("In continuous time", cases.continuous_network, 3)]:
        yield compared(f"{work}: two chains", partial(in_new_process, seconds_per_chain, build, data), target)
