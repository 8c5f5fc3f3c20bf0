"""The models that are timed, and seeded data simulated from them."""

import numpy as np
import pandas as pd

import driftline as dl

DRIFT = {"drift[a,a]": -0.5, "drift[a,b]": 0.2, "drift[b,a]": 0.1, "drift[b,b]": -0.8}
NOISE = {"noise[a,a]": 1.0, "noise[b,a]": 0.2, "noise[b,b]": 1.0}
NAMES = ["angry", "dysphoric", "sad", "anxious", "relaxed", "happy"]
EMOTIONS = " + ".join(NAMES) + " ~ 1"
MEAN = {"beta[a,Intercept]": 1.0, "beta[b,Intercept]": 2.0}


def design(subjects, occasions, outcomes, regular=False):
    """Blank outcomes, at times that are one apart on average."""
    shape = (subjects, occasions)
    gaps = np.ones(shape) if regular else np.random.default_rng(0).uniform(0.2, 1.8, shape)
    columns = {"id": np.repeat(np.arange(subjects), occasions), "t": gaps.cumsum(axis=1).ravel()}
    return pd.DataFrame(columns | dict.fromkeys(outcomes, np.nan))


def arma(data):
    return dl.ARMA("y ~ 1", data, order=(2, 1))


def arma_series(length, seed=1):
    truth = {"beta": 0, "ar": [0.9, -0.3], "ma": 0.4, "noise": 1}
    return arma(design(1, length, "y", regular=True)).simulate(truth, seed=seed)


def own_autoregression(data):
    return dl.ARMA("y ~ 1", data, order=(1, 0), time="t", subject="id", varying=["beta", "ar"])


def autoregressive_panel():
    truth = {"beta": 0, "ar": 0.4, "noise": 1, "sd(beta)": 1, "sd(ar)": 0.15}
    return own_autoregression(design(40, 30, "y", regular=True)).simulate(truth, seed=1)


def carma(data):
    return dl.CARMA("y ~ 1", data, order=(2, 1), time="t", measurement_error=True)


def carma_series(length):
    truth = {"beta": 0, "drift": [-0.6, -0.4], "ma": 0.7, "noise": 1, "error": 0.1}
    return carma(design(1, length, "y")).simulate(truth, seed=1)


def two_outcomes(data):
    return dl.CARMA("a + b ~ 1", data, order=(1, 0), time="t", subject="id")


def hierarchical(data):
    return two_outcomes(data).update(varying=["beta", "drift", "noise"])


def panel(subjects, occasions, regular=False):
    return two_outcomes(design(subjects, occasions, "ab", regular)).simulate(DRIFT | NOISE | MEAN, seed=1)


def varied_panel(n=96, occasions=50):
    """The data, and the parameters that each of the n subjects has."""
    rng = np.random.default_rng(2)
    subjects = pd.DataFrame(DRIFT | NOISE | MEAN, index=range(n))
    subjects[["drift[a,a]", "drift[b,b]", *NOISE]] *= rng.lognormal(0, 0.25, (n, 5))
    subjects[["drift[a,b]", "drift[b,a]", *MEAN]] += rng.normal(0, [0.1, 0.1, 1, 1], (n, 4))
    return two_outcomes(design(n, occasions, "ab")).simulate(subjects, seed=1), subjects


def matrices(subjects):
    """Each subject's drift, noise and mean."""
    cells = subjects[list(DRIFT)], subjects[list(NOISE)].iloc[:, [0, 1, 1, 2]]
    return [*(each.to_numpy().reshape(-1, 2, 2).copy() for each in cells), subjects[list(MEAN)].to_numpy().copy()]


def network(data):
    own = {"varying": ["beta", "ar"], "correlated": False}
    return dl.ARMA(EMOTIONS, data, order=(1, 0), time="step", subject="id", **own)


def continuous_network(data):
    """Without the people who never vary in some emotion, whose own drift has no maximum."""
    data = data.groupby("id").filter(lambda own: (own[NAMES].nunique() > 1).all())
    own = {"varying": ["beta", "drift"], "correlated": False}
    return dl.CARMA(EMOTIONS, data, order=(1, 0), time="step", subject="id", **own)


def continuous_network_with_own_noise(data):
    return continuous_network(data).update(varying=["beta", "drift", *(f"noise[{name},{name}]" for name in NAMES)])


def cross_lagged(data):
    return dl.CARMA("anomia + auth ~ 1", data, order=(1, 0), time="time", subject="id", initial="free")


def growth_curves(data):
    return dl.CARMA("y ~ t", data, order=(1, 0), time="t", subject="id", random="1 + t")


def growth_panel(subjects, occasions):
    truth = {"beta": [1, 0.05], "drift": -0.7, "noise": 1, "random": [1, 0.01, 0.002]}
    return growth_curves(design(subjects, occasions, "y")).simulate(truth, seed=1)


def factors(data):
    """Ten processes that all affect each other, each measured by two indicators."""
    indicators = {f"f{k}": [f"y{2 * k}", f"y{2 * k + 1}"] for k in range(10)}
    formula = " + ".join(f"y{j}" for j in range(20)) + " ~ 1"
    return dl.CARMA(formula, data, order=(1, 0), time="t", subject="id", indicators=indicators)


def factor_panel():
    model = factors(design(40, 50, [f"y{j}" for j in range(20)]))
    truth = {f"drift[f{i},f{j}]": {0: -0.7, 1: 0.2}.get(j - i, 0.0) for i in range(10) for j in range(10)}
    truth |= {f"noise[f{i},f{j}]": float(i == j) for i in range(10) for j in range(i + 1)}
    by_block = {"beta": 0.0, "loading": 0.8, "error": 0.3}
    free = model.parameters.query("status == 'free'").block
    truth |= {name: by_block[block] for name, block in free.items() if block in by_block}
    return model.simulate(truth, seed=1), truth
