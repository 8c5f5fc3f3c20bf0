"""Small panels of ratings, counts and censored values, and their exact likelihood on a grid."""

import numpy as np
import pandas as pd
from scipy import special, stats

import driftline as dl

RATING = pd.CategoricalDtype(["never", "seldom", "often", "always"], ordered=True)
PROCESS = {"drift": -0.5, "noise": 1.2}
KINDS = {  # the keywords, and the parameters beside the process's
    "logit": ({"family": "bernoulli"}, {"beta": [-0.5, 0.4]}),
    "probit": ({"family": "bernoulli", "link": "probit"}, {"beta": [-0.5, 0.4]}),
    "ordinal": ({"family": "ordinal"}, {"beta": 0.4, "threshold": [-1.0, 0.2, 1.5]}),
    "ordinal probit": ({"family": "ordinal", "link": "probit"}, {"beta": 0.4, "threshold": [-1.0, 0.2, 1.5]}),
    "poisson": ({"family": "poisson"}, {"beta": [0.5, 0.4]}),
    "negative binomial": ({"family": "negative_binomial"}, {"beta": [0.5, 0.4], "dispersion": 3.0}),
    "censored": ({"limits": (0, 2), "measurement_error": True}, {"beta": [0.5, 0.4], "error": 0.3}),
}


def design(subjects, occasions, seed=0):
    rng, ids = np.random.default_rng(seed), np.repeat(np.arange(subjects), occasions)
    t = rng.uniform(0.5, 1.5, (subjects, occasions)).cumsum(axis=1).ravel()
    return pd.DataFrame({"id": ids, "t": t, "x": rng.normal(size=len(ids)), "y": np.nan, "group": ids % 2})


def simulated(kind, subjects=12, occasions=10, seed=0):
    """The model, with a tenth of its outcomes blank; and its true parameters."""
    (keywords, own), data = KINDS[kind], design(subjects, occasions, seed)
    data = data.astype({"y": RATING}) if keywords.get("family") == "ordinal" else data
    model = dl.CARMA("y ~ x", data, order=(1, 0), time="t", subject="id", **keywords)
    data = model.simulate(PROCESS | own, seed)
    return model.update(data=data.assign(y=data.y.where(np.arange(len(data)) % 10 != 3))), PROCESS | own


def probability(kind, params, y, eta):
    """Or density, of one value at each predictor. Categories count from 1."""
    cdf = special.ndtr if "probit" in kind else special.expit
    if "ordinal" in kind:
        cuts = [-np.inf, *params["threshold"], np.inf]
        return cdf(cuts[int(y)] - eta) - cdf(cuts[int(y) - 1] - eta)
    if kind == "censored":
        law = stats.norm(eta, np.sqrt(params["error"]))
        return law.cdf(0) if y == 0 else law.sf(2) if y == 2 else law.pdf(y)
    if kind == "negative binomial":
        return stats.nbinom.pmf(y, params["dispersion"], 1 / (1 + np.exp(eta) / params["dispersion"]))
    return stats.poisson.pmf(y, np.exp(eta)) if kind == "poisson" else cdf((2 * y - 1) * eta)


GRID = np.linspace(-7, 7, 201)


def on_a_grid(kind, model, params, subject):
    """The subject's log-likelihood, and the distribution of the process at its last row, by the forward algorithm."""
    panel, variance = model.panel, params["noise"] / -2 / params["drift"]
    rows, law = panel.rows(subject), stats.norm.pdf(GRID, 0, np.sqrt(variance))
    beta = np.append(0.0, params["beta"])[-2:]
    for y, X, gap in zip(panel.y[rows, 0], panel.X[rows], panel.gap[rows], strict=True):
        if gap:
            kept = np.exp(params["drift"] * gap)
            law = law @ stats.norm.pdf(GRID, kept * GRID[:, None], np.sqrt(variance * (1 - kept**2))) * 0.07
        law = law if np.isnan(y) else law * probability(kind, params, y, GRID + X @ beta)
    return np.log(law.sum() * 0.07), law / law.sum()
