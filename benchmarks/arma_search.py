"""How often does the default ARMA fit miss the best maximum?

Each simulated series is fitted with default settings, and then climbed from many random starts, from the true
values, and from statsmodels' estimates. A miss is a default fit that any of those beats by more than 0.01.
"""

import argparse
import time
import warnings

import numpy as np
import pandas as pd
from scipy.signal import lfilter
from statsmodels.tsa.arima.model import ARIMA

import driftline as dl
from driftline.mle.bfgs import maximise
from driftline.mle.objectives import Likelihood
from driftline.mle.search import Search
from driftline.spec.parameterisation import Parameterisation
from driftline.spec.polynomials import from_partial

MISS = 0.01
KINDS = {  # the orders that are fitted, and the lengths
    "ordinary": ([(1, 1), (2, 1), (1, 2), (0, 2)], [50, 200, 1000]),
    "unit root": ([(1, 1), (2, 1), (2, 2)], [100, 500]),
    "MA on the circle": ([(0, 1), (0, 2), (1, 1), (1, 2), (2, 2)], [60, 300]),
    "(2,2)": ([(2, 2)], [60, 200, 600]),
    "(3,3)": ([(3, 3)], [100, 300]),
    "overfitted": ([(2, 2), (3, 3), (3, 2)], [100, 300]),
    "missing": ([(1, 1), (2, 2), (3, 3)], [150, 400]),
    "groups": ([(1, 1), (2, 2)], [60, 150]),
    "long": ([(1, 1), (2, 1), (2, 2), (3, 3)], [8000]),
}


def polynomials(kind, p, q, rng):
    ar, ma = rng.uniform(-0.9, 0.9, p), rng.uniform(-0.9, 0.9, q)
    if kind == "unit root":
        ar[0] = rng.choice([0.98, 0.999, 1.0])
    if kind == "MA on the circle":
        ma[rng.integers(q)] = rng.choice([-1.0, 1.0])
    if kind == "overfitted":
        ar[rng.integers(2) :], ma[rng.integers(2) :] = 0, 0
    return from_partial(ar).astype(float), -from_partial(ma).astype(float)


def simulate(kind, rng):
    """A model, and starts for it."""
    order, length = (options[rng.integers(len(options))] for options in KINDS[kind])
    parts, truth, theirs = [], {}, {}
    for suffix in ["|0", "|1", "|2"] if kind == "groups" else [""]:
        ar, ma = polynomials(kind, *order, rng)
        y = lfilter([1, *ma], [1, *-ar], rng.standard_normal(length + 200))[200:]
        y[rng.random(length) < 0.25 * (kind == "missing")] = np.nan
        parts.append(pd.DataFrame({"y": y, "group": len(parts)}))
        names = [f"{side}[{k + 1}]{suffix}" for side, n in zip(["ar", "ma"], order, strict=True) for k in range(n)]
        truth |= dict(zip(names, [*ar, *ma], strict=True))
        try:
            estimates = ARIMA(y, order=(order[0], 0, order[1])).fit(return_params=True)
        except np.linalg.LinAlgError:
            continue
        theirs |= dict(zip([f"beta[Intercept]{suffix}", *names, f"noise{suffix}"], estimates, strict=True))
    by = dict.fromkeys(["beta", "ar", "ma", "noise"], "group") if kind == "groups" else None
    return dl.ARMA("y ~ 1", pd.concat(parts), order=order, subject="group", by=by), truth, theirs


def from_start(model, start):
    try:
        return model.fit(start=start).loglik
    except dl.SpecificationError:  # on or beyond the unit circle
        return -np.inf


def from_random_starts(model, starts, rng):
    """Groups share no parameter here, so each is searched alone, which is more thorough."""
    if model.constraints.by:
        alone = (model.update(data=rows, by=None) for _, rows in model.data.frame.groupby("group"))
        return sum(from_random_starts(each, starts, rng) for each in alone)
    search, order = Search(Likelihood(Parameterisation(model, "ml"))), model.recipe.keywords["order"]
    with np.errstate(all="ignore"):
        origins = (search.at(model.table.read(random_start(*order, rng), "start")) for _ in range(starts))
        peaks = [maximise(search.likelihood, x, 1e-6) for x in origins]
        return next(peak.value for peak in sorted(peaks, key=lambda peak: -peak.value) if search.is_sound(peak))


def random_start(p, q, rng):
    """Random partial autocorrelations; half of the time, times a nearly cancelling factor at a random frequency."""
    degree = rng.integers(1, min(p, q, 2) + 1) if p and q and rng.random() < 0.5 else 0
    angle, start = rng.uniform(0, np.pi), {"beta": 0.0, "noise": 1.0}
    directions = [[], [np.sign(np.cos(angle))], np.exp([1j * angle, -1j * angle])][degree]
    for side, order, sign in [("ar", p, -1), ("ma", q, 1)]:
        rest = np.append(1, -from_partial(rng.uniform(-0.9, 0.9, order - degree)).astype(float))
        factor = np.poly(np.multiply(directions, 1 - 10 ** rng.uniform(-2.3, -0.7))).real
        start |= {side: sign * np.convolve(rest, factor)[1:]} if order else {}
    return start


def trial(kind, starts, rng):
    model, truth, theirs = simulate(kind, rng)
    model.fit(starts=1)  # loads the kernel
    began = time.process_time()
    default = model.fit().loglik
    seconds, statsmodels = time.process_time() - began, from_start(model, theirs)
    rival = max(from_random_starts(model, starts, rng), from_start(model, truth), statsmodels)
    return {
        "missed": rival > default + MISS,
        "largest miss": max(rival - default, 0),
        "beat all rivals": default > rival + MISS,
        "statsmodels missed": max(rival, default) > statsmodels + MISS,
        "median seconds": seconds,
    }


def easy_case():
    """Seconds for a new model and its fit, in driftline and in statsmodels."""
    seconds = []
    for seed in range(30):
        y = lfilter([1, 0.4], [1, -0.5, 0.3], np.random.default_rng(seed).standard_normal(1000))
        data, began = pd.DataFrame({"y": y}), time.process_time()
        dl.ARMA("y ~ 1", data, order=(2, 1)).fit()
        between = time.process_time()
        ARIMA(y, order=(2, 0, 1)).fit()
        seconds.append((between - began, time.process_time() - between))
    return np.median(seconds, axis=0)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replications", type=int, default=20, help="series of each kind")
    parser.add_argument("--starts", type=int, default=50, help="random starts per series")
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    trials = [
        {"kind": kind, **trial(kind, options.starts, np.random.default_rng([options.seed, k, i]))}
        for k, kind in enumerate(KINDS)
        for i in range(options.replications)
    ]
    totals = dict.fromkeys(list(trials[0])[1:], "sum") | {"largest miss": "max", "median seconds": "median"}
    print(f"{options.replications} simulated series of each kind, against {options.starts} random starts")
    print(pd.DataFrame(trials).groupby("kind", sort=False).agg(totals).round(3).to_string())
    print("ARMA(2,1) on 1,000 points: {:.1f} ms; statsmodels {:.1f} ms".format(*1000 * easy_case()))


if __name__ == "__main__":
    main()
