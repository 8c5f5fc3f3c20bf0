"""Are the intervals honest? Simulation-based calibration of the sampler, and coverage of ML intervals.

Simulation-based calibration (Talts et al. 2018) draws parameters from the prior and data from the model, and samples
the posterior. If all is right, the true value's rank among the draws is uniform. The log-likelihood is ranked too,
since it shows faults that no single parameter does. Default priors are scaled to the data, so they are taken once
from a template data set and held fixed. No replication is dropped for its diagnostics.
"""

import argparse
import multiprocessing
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import nullcontext
from functools import partial

import numpy as np
import pandas as pd
from scipy import stats

import driftline as dl
from driftline.bayes import sampling
from driftline.mle.running import run_all

RANKED, BINS = 99, 10  # draws, thinned so as to be nearly independent; their 100 ranks fall into equal bins
SAMPLER = {"draws": 500, "tune": 500, "chains": 2, "cores": 1, "progressbar": False}
ARMA = {"beta[Intercept]": 0.0, "ar[1]": 0.6, "ma[1]": 0.3, "noise": 1.0}
CARMA = {"beta[Intercept]": 0.0, "drift": -0.5, "noise": 1.0}


def arma(length):
    return dl.ARMA("y ~ 1", {"y": np.full(length, np.nan)}, order=(1, 1))


def carma(subjects, occasions, **keywords):
    times = np.random.default_rng(0).uniform(0.2, 1.8, (subjects, occasions)).cumsum(axis=1)
    frame = {"id": np.repeat(range(subjects), occasions), "t": times.ravel(), "y": np.nan}
    return dl.CARMA("y ~ 1", frame, order=(1, 0), time="t", subject="id", **keywords)


def with_varying_means(categories=None, **keywords):
    """10 subjects by 15 occasions, each with their own mean and drift."""
    frame = carma(10, 15).data.frame
    frame = frame.astype({"y": pd.CategoricalDtype(categories, ordered=True)}) if categories else frame
    return carma(10, 15).update(data=frame, varying=["beta", "drift"], **keywords)


def with_data(design, params):
    return design.update(data=design.simulate(params, seed=0))


def ranks(model, task):
    """Of the true values among the posterior draws; and the sampler's diagnostics."""
    values, truth, seed = task
    rng = np.random.default_rng(seed)
    model = model.derive(data=model.data.with_outcomes(model.draw(values, rng)))  # which keeps the priors
    posterior = sampling.sample(model, seed=int(rng.integers(2**63)), **SAMPLER)
    kept = posterior.thinned(RANKED)
    result = (posterior.draws.iloc[kept] < truth).sum()
    own = [posterior.values_at(draw) for draw in kept]
    if values.ndim == 2:
        first = (np.array(own)[:, :, 0] < values[:, 0]).sum(axis=0)
        result = pd.concat([result, pd.Series(first, model.table.names).add_prefix("first subject's ")])
    result["log-likelihood"] = sum(
        model.subject_loglik(each).sum() < model.subject_loglik(values).sum() for each in own
    )
    checks = posterior.diagnostics
    divergent = posterior.flat("sample_stats/diverging").mean()
    return result, {"smallest ESS": checks.ess_bulk.min(), "largest R-hat": checks.r_hat.max(), "divergent": divergent}


def calibrate(model, replications, seed, executor):
    prior = sampling.sample_prior(model, replications, seed)
    tasks = [(prior.values_at(k), prior.draws.iloc[k], (seed, k, 1)) for k in range(replications)]
    outcomes = run_all(partial(ranks, model), tasks, "Sampling", executor)
    for k, each in enumerate(outcomes):
        if each.error:
            print(f"Replication {k} failed: {each.error}")
    if not any(each.value for each in outcomes):
        raise SystemExit("Every replication failed.")
    table, checks = map(pd.DataFrame, zip(*(each.value for each in outcomes if each.value), strict=True))
    counts = table.apply(lambda rank: np.bincount(rank * BINS // (RANKED + 1), minlength=BINS))
    summary = {
        "p_value": pd.Series(stats.chisquare(counts).pvalue, counts.columns),
        "in 50%": ((table >= 25) & (table < 75)).mean(),
        "in 90%": ((table >= 5) & (table < 95)).mean(),
        "ranks by tenth": counts.apply(lambda column: " ".join(f"{n:3}" for n in column)),
    }
    print(pd.DataFrame(summary).to_string(float_format="{:.3f}".format, index_names=False))
    print(f"{len(table)} of {replications} replications; p_value is a chi-square test of uniform ranks.")
    print(checks.quantile([0, 0.05, 0.5, 0.95, 1]).T.to_string(float_format="{:.4g}".format))


def cover(model, params, replications, seed, executor):
    """Both kinds of interval are from the same data sets."""
    columns = {}
    for kind in ("wald", "profile"):
        table = dl.simulation_study(model, params, replications, intervals=kind, seed=seed, executor=executor).summary()
        columns |= {kind: table["coverage"], f"n_{kind}": table["n_intervals"]}
    print(table[["truth", "bias", "rmse"]].assign(**columns).to_string(float_format="{:.3f}".format, index_names=False))
    print(f"Coverage of 95% intervals; its Monte Carlo error is {np.sqrt(0.95 * 0.05 / replications):.3f}.")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replications", type=int, default=200, help="of each calibration")
    parser.add_argument("--ml-replications", type=int, default=500, help="of each coverage study")
    parser.add_argument("--only", choices=["sbc", "coverage"])
    parser.add_argument("--model", default="", help="words of the titles to run, such as ordinal")
    parser.add_argument("--workers", type=int, default=1, help="processes; the results do not depend on it")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    if min(options.replications, options.ml_replications) < 2 or options.workers < 1:
        parser.error("at least 2 replications and 1 worker are needed")

    parts = {}
    if options.only != "coverage":
        models = {
            "ARMA(1,1), 100 occasions": with_data(arma(100), ARMA),
            "CARMA(1,0), 10 subjects by 15 occasions, all varying": with_data(
                carma(10, 15, varying=["beta", "drift", "noise"]), CARMA
            ),
            "The same as an ordinal rating, means and drift varying": with_data(
                with_varying_means([1, 2, 3, 4], family="ordinal", link="probit"), CARMA | {"threshold": [-1, 0, 1]}
            ),
            "The same censored at 0, means and drift varying": with_data(with_varying_means(limits=(0, None)), CARMA),
        }
        parts |= {f"Calibration: {name}": partial(calibrate, m, options.replications) for name, m in models.items()}
    if options.only != "sbc":
        cases = {
            "ARMA(1,1), 50 occasions": (arma(50), ARMA),
            "ARMA(1,1), 200 occasions": (arma(200), ARMA),
            "CARMA(1,0), 30 subjects by 10 occasions, random levels": (
                carma(30, 10, random="1"),
                CARMA | {"random": 1},
            ),
        }
        parts |= {f"Coverage: {name}": partial(cover, *case, options.ml_replications) for name, case in cases.items()}

    spawn = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(options.workers, spawn) if options.workers > 1 else nullcontext() as executor:
        for title, run in parts.items():
            if options.model not in title:
                continue
            print(title, flush=True)
            began = time.perf_counter()
            run(options.seed, executor)
            print(f"{time.perf_counter() - began:.0f} s\n", flush=True)


if __name__ == "__main__":
    main()
