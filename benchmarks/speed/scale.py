"""The wait at first use, and the cost of large models and large data."""

import os
import sys
import time

import numpy as np

import driftline as dl
from driftline.kalman.likelihood import GRADIENT, kalman_filter
from driftline.mle.objectives import Likelihood
from driftline.mle.search import Search
from driftline.spec.parameterisation import Parameterisation
from speed import cases
from speed.measure import agree, empty_caches, in_new_process, output_of, peak_memory, row
from speed.timing import fastest

FIRST_USE = """
import sys, pandas, driftline as dl
model = dl.CARMA("a + b ~ 1", pandas.read_csv(sys.stdin), order=(1, 0), time="t", subject="id")
print(model.{}.summary())
"""


def timed(function):
    start = time.perf_counter()
    return function(), time.perf_counter() - start


def waits():
    data = cases.panel(20, 20).to_csv(index=False).encode()
    with empty_caches() as caches:

        def wait(call):
            done, seconds = timed(lambda: output_of([sys.executable, "-c", FIRST_USE.format(call)], data, **caches))
            return seconds, "s", "says what it is compiling" if b"compiling" in done.stderr else ""

        yield row("New process to an ML table, nothing compiled", *wait("fit()"), at_most=45)
        yield row("The same, from the cache on disk", *wait("fit()"), at_most=8)
        yield row("New process to a posterior table, only the kernels compiled", *wait("sample(seed=1)"))
        yield row("The same, from the cache on disk", *wait("sample(seed=1)"))
    data, truth = cases.factor_panel()
    with empty_caches() as caches:
        compiling, fitting, detail = in_new_process(many_states, data, truth, **caches)
    yield row("10 states and 20 indicators, 40 x 50: to the first likelihood", compiling, "s", at_most=120)
    yield row("Then its ML fit, from one start", fitting, "s", detail)


def many_states(data, truth):
    model = cases.factors(data)
    loglik, compiling = timed(lambda: model.loglik(truth))
    agree(loglik, model.loglik(truth, engine="dense"))
    fit, fitting = timed(lambda: model.fit(starts=1))
    if not fit.converged or fit.loglik < loglik:
        raise RuntimeError("the fit of the model with 10 states has failed")
    return compiling, fitting, f"{fit.n_params} parameters"


def sizes():
    """What the optimiser calls, at its first start, for CAR(1) with as many outcomes as states."""
    for states in (1, 2, 4, 6, 8, 10):
        likelihood, x = at_first_start(states)
        value, gradient = nanoseconds(likelihood.value, x), nanoseconds(likelihood, x)
        work = f"{states} state{'s' * (states > 1)}, 96 x 50, unequal times, gradient"
        yield row(work, gradient, "ns per occasion", f"value alone: {value:,.0f}")


def random_effects():
    """The filter's gradient for the same models with random effects, as columns and as states."""
    for states, terms in [(1, "1"), (1, "1 + t"), (2, "1"), (2, "1 + t"), (4, "1")]:
        likelihood, x = at_first_start(states, random=terms)
        model, times, logliks = likelihood.model, [], []
        systems = model.record(dict(zip(model.table.names, likelihood.parameters(x), strict=True)), 0)(np.zeros(0))
        for size, tracks in model.engine.routes():
            arguments = size, GRADIENT, systems, model.panel.values, tuple(tracks)
            logliks.append(kalman_filter(*arguments)[0])
            times.append(nanoseconds(kalman_filter, *arguments))
        agree(*logliks)
        work = f"{states} state{'s' * (states > 1)}, `random={terms!r}`, gradient".replace("'", '"')
        yield row(work, times[1] / times[0], "x", "{:,.0f} against {:,.0f} ns per occasion".format(*times))


def at_first_start(states, **options):
    outcomes = [f"y{j}" for j in range(states)]
    data = cases.design(96, 50, outcomes)
    data[outcomes] = np.random.default_rng(0).normal(size=(len(data), states))
    model = dl.CARMA(" + ".join(outcomes) + " ~ 1", data, order=(1, 0), time="t", subject="id", **options)
    likelihood = Likelihood(Parameterisation(model, "ml"))
    return likelihood, next(Search(likelihood).starts())


def nanoseconds(function, *arguments):
    return fastest(lambda: function(*arguments), 0.3) / (96 * 50) * 1e9


def fitted(build, data):
    """The seconds of the quickest of three fits, the peak memory of one, and how much of that it added."""
    build(data[:500]).fit()  # loads the kernels
    before = peak_memory()
    fit, seconds = timed(lambda: build(data).fit())
    if not fit.converged:
        raise RuntimeError("a large fit has not converged")
    peak = peak_memory()
    return min(seconds, *(timed(lambda: build(data).fit())[1] for _ in range(2))), peak, peak - before


def rows():
    def on_one_core(build, data):
        return in_new_process(fitted, build, data, NUMBA_NUM_THREADS="1")

    def limits(work, result):
        yield row(f"{work}: ML fit", result[0], "s", at_most=60)
        yield row("Its peak memory", result[1], "GB", at_most=2)

    def growth(work, small, large):
        yield row(f"{work}: time", large[0] / small[0], "x", f"{small[0]:.2f} to {large[0]:.2f} s", at_most=12)
        detail = f"{small[2]:.3f} to {large[2]:.3f} GB of it added by the fit"
        yield row(f"{work}: peak memory", large[1] / small[1], "x", detail, at_most=12)

    small, wide = on_one_core(cases.two_outcomes, cases.panel(1000, 100)), cases.panel(10_000, 100)
    yield from growth("1,000 x 100 to 10,000 x 100", small, alone := on_one_core(cases.two_outcomes, wide))
    yield from growth("1,000 x 100 to 1,000 x 1,000", small, on_one_core(cases.two_outcomes, cases.panel(1000, 1000)))
    yield from limits("10,000 x 100, unequal times", threaded := in_new_process(fitted, cases.two_outcomes, wide))
    yield row(f"Its speed on {os.cpu_count()} cores, against one", alone[0] / threaded[0], "x")
    yield from limits("10,000 x 100, the same times", on_one_core(cases.two_outcomes, cases.panel(10_000, 100, True)))
    with_effects = in_new_process(fitted, cases.growth_curves, cases.growth_panel(10_000, 100))
    yield from limits("10,000 x 100, CAR(1) with a random intercept and slope", with_effects)
    for name, build, series in [
        ("ARMA(2,1)", cases.arma, cases.arma_series),
        ("CARMA(2,1), unequal times", cases.carma, cases.carma_series),
    ]:
        short, long = (on_one_core(build, series(length)) for length in (100_000, 1_000_000))
        yield from growth(f"{name}, T = 100,000 to 1,000,000", short, long)
        yield from limits(f"{name}, T = 1,000,000", long)
