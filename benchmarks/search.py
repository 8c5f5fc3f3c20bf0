"""How often does the default fit miss the best maximum, over all kinds of model?

The kind of model, the spacing and origin of time, the speed of the process and the shares of variance are drawn at
random. The rival climbs from the true values and from many random coordinates, with time centred, and uses none of
the library's starts. A miss is a default fit that the rival beats by more than 0.01.
"""

import argparse
import time
import warnings

import numpy as np
import pandas as pd
from scipy import linalg

import driftline as dl
from driftline import dense
from driftline.mle.bfgs import maximise, polish
from driftline.mle.objectives import Likelihood
from driftline.mle.search import Search
from driftline.mle.uncertainty import collapsed
from driftline.spec.parameterisation import Parameterisation

MISS = 0.01
KINDS = {  # continuous time, order, processes, and the ways of writing the rest
    "mixed model": (True, (0, 0), 1, ["slopes"]),
    "CAR(1)": (True, (1, 0), 1, ["plain", "intercepts", "slopes", "slopes", "traits"]),
    "AR(1)": (False, (1, 0), 1, ["plain", "intercepts", "slopes", "slopes", "traits"]),
    "AR(2)": (False, (2, 0), 1, ["plain", "intercepts"]),
    "ARMA(1,1)": (False, (1, 1), 1, ["plain", "intercepts", "slopes"]),
    "CAR(2)": (True, (2, 0), 1, ["plain", "intercepts"]),
    "CARMA(2,1)": (True, (2, 1), 1, ["plain", "intercepts"]),
    "vector CAR(1)": (True, (1, 0), 2, ["plain", "intercepts"]),
    "vector AR(1)": (False, (1, 0), 2, ["plain", "intercepts"]),
    "latent CAR(1)": (True, (1, 0), 1, ["indicators"]),
    "by hand, continuous": (True, (1, 0), 1, ["plain", "intercepts", "slopes"]),
    "by hand, discrete": (False, (1, 0), 1, ["plain", "intercepts", "slopes"]),
}


def times(continuous, subjects, occasions, rng):
    """Equal gaps, irregular ones, bursts with nights between, or visits about a week apart."""
    shape, spacing = (subjects, occasions), rng.choice(["equal", "irregular", "bursts", "visits"])
    if spacing == "equal":
        gaps = np.ones(shape)
    elif spacing == "irregular":
        gaps = 0.05 + rng.exponential(size=shape) if continuous else rng.geometric(0.5, shape)
    elif spacing == "bursts":
        gaps = np.where(np.arange(occasions) % 4 == 0, 8, rng.uniform(0.5, 1.5, shape) if continuous else 1)
        gaps = np.broadcast_to(gaps, shape)
    else:
        gaps = rng.integers(5, 10, shape)
    return np.cumsum(gaps, axis=1) * (10 ** rng.uniform(-2, 2) if continuous else 1)


def dynamics(continuous, order, k, gap, span, rng):
    """Roots whose time constants lie between half a gap and the whole span."""
    (p, q), rates = order, 1 / np.exp(rng.uniform(np.log(gap / 2), np.log(span), 2))
    roots = -rates[: p * k].astype(complex)
    if p * k == 2 and rng.random() < 0.4:
        roots = -rates[0] + np.array([1j, -1j]) * rng.uniform(0.2, 1.5) / gap
    if not continuous:
        roots = np.exp(roots) * (-1 if rng.random() < 0.15 else 1)
    if k == 2:
        modes = np.eye(2) + rng.uniform(-0.5, 0.5, (2, 2))
        block = np.diag(roots.real) + roots[0].imag * np.array([[0, 1], [-1, 0]])
        return {"drift" if continuous else "ar": modes @ block @ np.linalg.inv(modes)}
    coefficients = -np.poly(roots).real[1:]
    ma = {"ma": gap * rng.uniform(0.2, 2) if continuous else rng.uniform(-0.7, 0.7)} if q else {}
    return {"drift": coefficients[::-1], **ma} if continuous else {"ar": coefficients, **ma}


def process_variance(model, truth):
    system = model.system(model.table.complete(truth))
    if system.continuous:
        state = linalg.solve_continuous_lyapunov(system.drift, -system.noise)
    else:
        state = linalg.solve_discrete_lyapunov(system.drift, system.noise)
    return np.diag(system.process @ state @ system.process.T).mean()


def simulate(kind, rng):
    """A model with time centred, its true values, and the same model on time from another origin."""
    continuous, order, k, forms = KINDS[kind]
    form, error = rng.choice(forms), order[0] == 0 or (order[1] == 0 and rng.random() < 0.5)
    sizes = [(12, 25), (25, 9), (60, 6), (30, 20)] + [(1, 200)] * int(form in ("plain", "indicators"))
    subjects, occasions = sizes[rng.integers(len(sizes))]
    t = times(continuous, subjects, occasions, rng)
    t = t - (t.mean() if continuous else round(t.mean()))
    gap, span = np.median(np.diff(t)), np.ptp(t, axis=1).mean()
    outcomes = ["a", "b", "c"][: 3 if form == "indicators" else k]
    data = pd.DataFrame(
        {"id": np.repeat(range(subjects), occasions), "t": t.ravel(), **dict.fromkeys(outcomes, np.nan)}
    )

    formula = " + ".join(outcomes) + (" ~ t" if form == "slopes" else " ~ 1")
    keywords = {"time": "t", "subject": "id", "measurement_error": bool(error)} | {
        "plain": {},
        "intercepts": {"random": "1"},
        "slopes": {"random": "1 + t"},
        "traits": {"traits": True},
        "indicators": {"indicators": {"f": outcomes}},
    }[form]
    if kind.startswith("by hand"):
        model = dl.StateSpace(formula, data, drift=[["d"]], noise=[["q"]], continuous=continuous, **keywords)
    else:
        model = (dl.CARMA if continuous else dl.ARMA)(formula, data, order=order, **keywords)

    process, noise, intercepts, slopes = 0.02 + rng.dirichlet(np.full(4, 0.7))
    intercepts *= rng.choice([1, 1, 10, 100])  # in growth curves, subjects' levels often dwarf the rest
    truth = dict.fromkeys(model.table.free, 0.0)
    truth |= {name: noise for name in truth if name.startswith("error")}
    truth |= {name: rng.uniform(0.5, 1.5) for name in truth if name.startswith("loading")}
    if form == "intercepts":
        truth |= model.table.read({"random": intercepts * (0.7 * np.eye(k) + 0.3)}, "truth")
    if form == "slopes":
        sd, r = np.sqrt([intercepts, slopes / t.var()]), rng.uniform(-0.8, 0.8)
        truth |= model.table.read({"random": np.outer(sd, sd) * [[1, r], [r, 1]]}, "truth")
    if order[0]:
        drawn = dynamics(continuous, order, k, gap, span, rng)
        own = {"drift": next(iter(drawn.values()))} if kind.startswith("by hand") else drawn
        shape = 0.7 * np.eye(k) + 0.3
        truth |= model.table.read(own | {"noise": shape}, "truth")
        truth |= model.table.read({"noise": shape * process / process_variance(model, truth)}, "truth")
        if form == "traits":
            pull = own["drift"] if continuous else 1 - own["ar"]
            truth["trait"] = intercepts * float(pull[0]) ** 2

    y = dense.simulate(model.systems(model.table.complete(truth)), model.panel, rng)[model.data.position]
    data[outcomes] = np.where(rng.random(y.shape) < rng.choice([0, 0.15]), np.nan, y * 1.0)
    origin = rng.choice([0, span / 2, span, 30 * span, 5000 * span])
    moved = data.assign(t=data.t + (origin if continuous else round(origin)))
    return model.update(data=data), truth, model.update(data=moved)


def rival(model, truth, starts, rng):
    """The highest proper maximum that climbs from the truth and from random coordinates reach."""
    likelihood = Likelihood(Parameterisation(model, "ml"))
    search, random = Search(likelihood), ~likelihood.linear
    with np.errstate(all="ignore"):
        origins = [search.at(truth)]
        origins += [random * rng.normal(size=len(random)) * rng.choice([0.7, 1.5]) for _ in range(20 * starts)]
        admissible = (x for x in origins if np.isfinite(likelihood.value(x)))
        peaks = [maximise(likelihood, x, 1e-6) for x, _ in zip(admissible, range(starts + 1), strict=False)]
        for peak in sorted(peaks, key=lambda peak: -peak.value):
            peak = polish(likelihood, peak)[0]
            values = likelihood.parameters(peak.x)
            if search.is_sound(peak) and (peak.converged or not collapsed(model, values)):
                return peak.value
    return -np.inf


def trial(kind, starts, rng):
    centred, truth, moved = simulate(kind, rng)
    best = rival(centred, truth, starts, rng)
    began = time.process_time()
    default = moved.fit().maxima.loglik.max()  # of aliases that fit about as well, the slowest is reported first
    return {
        "fits": 1,
        "missed": best > default + MISS,
        "largest miss": max(best - default, 0),
        "beat the rival": default > best + MISS,
        "median seconds": time.process_time() - began,
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replications", type=int, default=85, help="data sets of each kind")
    parser.add_argument("--starts", type=int, default=30, help="the rival's random starts per data set")
    parser.add_argument("--seed", type=int, default=2026)
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    trials = pd.DataFrame(
        {"kind": kind, "number": i, **trial(kind, options.starts, np.random.default_rng([options.seed, k, i]))}
        for k, kind in enumerate(KINDS)
        for i in range(options.replications)
    )
    totals = dict.fromkeys(trials.columns[2:], "sum") | {"largest miss": "max", "median seconds": "median"}
    print(trials.groupby("kind", sort=False).agg(totals).round(3).to_string())
    print(f"{trials.missed.sum()} of {len(trials)} fits missed a maximum that {options.starts} random starts found")
    if trials.missed.any():
        print(trials.loc[trials.missed, ["kind", "number", "largest miss"]].to_string(index=False))


if __name__ == "__main__":
    main()
