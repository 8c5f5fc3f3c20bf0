"""Bias and coverage of marginal ML, and how far a second step on subjects' estimates misses a slope. All simulated."""

import argparse
import warnings

import numpy as np
import pandas as pd

import driftline as dl

POPULATION = {"beta": 0.0, "ar": 0.3, "noise": 1.0, "sd(beta)": 1.0, "sd(ar)": 0.2, "sd(noise)": 0.5}
OUTCOME = {"outcome[score,Intercept]": 0.0, "outcome[score,ar[1]]": 2.0, "outcome_variance[score]": 0.5}
SLOPE = "outcome[score,ar[1]]"


def panel(subjects, occasions, **keywords):
    design = pd.DataFrame({"id": np.repeat(range(subjects), occasions), "y": np.nan, "score": np.nan})
    return dl.ARMA("y ~ 1", design, order=(1, 0), subject="id", varying=["beta", "ar", "noise"], **keywords)


def three_ways(model, seed):
    """The slope on the subjects' atanh(ar), and its standardised form: jointly, and in two steps."""
    data = model.simulate(POPULATION | OUTCOME, seed)
    joint = model.update(data=data).fit().summary(scale="link")["estimate"]
    explained = joint[SLOPE] * joint["sd(ar[1])"]
    found = {"in one model": (joint[SLOPE], explained / np.sqrt(explained**2 + joint["outcome_variance[score]"]))}
    first_step, score = model.update(data=data, subject_outcomes=None), data.groupby("id")["score"].first()
    lagged = data.groupby("id")["y"].apply(lambda y: y.autocorr())
    for name, own in {
        "on posterior means": first_step.fit().subjects()["ar[1]"],
        "on separate estimates": lagged,
    }.items():
        found[name] = np.polyfit(np.arctanh(own), score, 1)[0], np.arctanh(own).corr(score)
    return pd.DataFrame(found, ["slope", "standardised slope"]).stack(), joint["sd(ar[1])"]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replications", type=int, default=200)
    replications = parser.parse_args().replications
    warnings.simplefilter("ignore", dl.DriftlineWarning)
    truth = POPULATION | {"corr(ar[1], noise)": 0.3}
    study = dl.simulation_study(panel(100, 30), truth, replications, method="ml", progressbar=False)
    print(study, end="\n\n")

    model = panel(200, 30, correlated=False, subject_outcomes={"score": ["ar"]})
    slopes, sds = zip(*(three_ways(model, seed) for seed in range(replications // 4)), strict=True)
    explained = OUTCOME[SLOPE] * np.mean(sds)
    print(f"True slope {OUTCOME[SLOPE]:g}; standardised, about {explained / np.sqrt(explained**2 + 0.5):.2f}")
    print(pd.DataFrame(slopes).agg(["mean", "sem"]).T.round(3))


if __name__ == "__main__":
    main()
