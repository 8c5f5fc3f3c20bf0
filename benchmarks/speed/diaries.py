"""Models with varying parameters, and outcomes that are not Gaussian."""

import json
import time
from functools import partial

import numpy as np
import pandas as pd

import driftline as dl
from driftline.bayes.graph import Graph
from speed import cases
from speed.fits import sampled
from speed.gradients import density_times
from speed.measure import PEERS, found, has, in_new_process, output_of, peak_memory, row, skipped
from speed.timing import fastest

COUNTS = {"driverskilled": "y ~ law + cos12 + sin12", "epil": "y ~ lbase + progabide + lage + v4"}


def timed_fit(work, model, at_most):
    model.loglik(model.update(varying=None).fit(starts=1).params)  # which loads the kernels
    start = time.perf_counter()
    fit = model.fit()
    return row(work, time.perf_counter() - start, "s", f"`loglik_se` {fit.loglik_se:.2g}", at_most=at_most)


def timed_posterior(work, build, data, at_most=None):
    seconds, ess, detail = in_new_process(sampled, build, data)
    return row(work, seconds, "s", f"smallest ESS {ess:,.0f}, {detail}", at_most=at_most)


def networks(folder):
    if (data := found(folder, "bringmann2016.csv")) is None:
        yield skipped("Networks", "needs --data with bringmann2016.csv")
        return
    yield timed_fit("Six emotions of 95 people, 42 varying: `fit()`", cases.network(data), 60)
    yield timed_posterior("Its default posterior", cases.network, data, 180)
    yield timed_posterior("The same in continuous time", cases.continuous_network, data)
    yield timed_posterior("With their own noise too", cases.continuous_network_with_own_noise, data)


def gradient_time(model):
    graph = Graph(model).pymc
    return density_times(graph, graph.initial_point(0))[1]


def gradient_and_memory(subjects):
    return gradient_time(cases.hierarchical(cases.varied_panel(subjects)[0])), peak_memory()


def hierarchies():
    yield timed_fit("96 x 50, nine varying: `fit()`", cases.hierarchical(cases.varied_panel()[0]), 10)
    yield timed_posterior("300 x 5, nine varying: default posterior", cases.hierarchical, cases.varied_panel(300, 5)[0])
    few, many = (np.array(in_new_process(gradient_and_memory, subjects)) for subjects in (96, 960))
    for what, ratio in zip(["time per gradient", "peak memory"], many / few, strict=True):
        yield row(f"96 to 960 people: {what}", ratio, "x", at_most=12)


def twin(data, **keywords):
    return dl.CARMA("y ~ 1", data, order=(1, 0), time="t", subject="id", varying=["beta", "drift", "noise"], **keywords)


def against_glmmtmb(name, formula, data):
    work = f"Poisson counts of `{name}`, against glmmTMB"
    if data is None or not has("Rscript"):
        return skipped(work, f"needs --data with {name}.csv, and Rscript with glmmTMB")
    peer = json.loads(output_of(["Rscript", PEERS / "counts.R", formula], data.to_csv(index=False).encode()).stdout)

    def fit():
        return dl.CARMA(formula, data, order=(1, 0), time="time", subject="id", family="poisson").fit()

    ours, logliks = fastest(fit), f"log-likelihood {fit().loglik:.2f}, and {peer['loglik']:.2f} by Laplace"
    return row(work, peer["seconds"] / ours, "x", f"{ours:.2f} against {peer['seconds']:.2f} s; {logliks}", at_least=1)


def families(folder):
    for name, formula in COUNTS.items():
        yield against_glmmtmb(name, formula, found(folder, f"{name}.csv"))
    design = cases.design(100, 50, "y").astype({"y": pd.CategoricalDtype(range(1, 6), ordered=True)})
    truth = {"threshold": [-2.5, -1, 1, 2.5], "drift": -0.5, "noise": 3}
    data = twin(design, family="ordinal").simulate(truth | {"sd(beta)": 1.5, "sd(drift)": 0.2, "sd(noise)": 1}, seed=1)
    gaussian, ess, detail = in_new_process(sampled, twin, data.astype({"y": float}))
    yield row("100 x 50 ratings as Gaussian: default posterior", gaussian, "s", f"smallest ESS {ess:,.0f}, {detail}")
    for link in ("probit", "logit"):
        seconds, ess, detail = in_new_process(sampled, partial(twin, family="ordinal", link=link), data)
        detail = f"{seconds:.0f} s, smallest ESS {ess:,.0f}, {detail}"
        yield row(f"As ordinal ({link}), over that", seconds / gaussian, "x", detail, at_most=5)
