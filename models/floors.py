"""What a floor does to a Gaussian model, and two ratings of Bringmann et al. (2013) taken as ordinal.

First, in simulated data, two processes are seen through sliders on which most answers of one are at the floor. Then
`fearful`, which is at its floor in 64% of answers, and `worry` get each person's own means and dynamics. That
is by marginal ML, in about a minute. The two processes are so alike that their joint posterior mixes slowly.
"""

import numpy as np
import pandas as pd
from published import read, save

import driftline as dl

SOURCE = "supplement S4 of PLoS ONE 8(4), e60188."
AR = {"ar[1,a,a]": 0.5, "ar[1,a,b]": 0.3, "ar[1,b,a]": 0.2, "ar[1,b,b]": 0.4}
TRUTH = AR | {"beta": [-0.6, 0.8], "noise": [[1.0, 0.2], [0.2, 1.0]], "random": [[0.5, 0.1], [0.1, 0.5]]}
REPLICATIONS = 10


def bias_from_a_floor():
    design = pd.DataFrame({"id": np.repeat(range(50), 40), "a": np.nan, "b": np.nan})
    censored = dl.ARMA("a + b ~ 1", design, order=(1, 0), subject="id", random="1", limits=(0, None))
    print("The share at the floor:", censored.simulate(TRUTH, 0)[["a", "b"]].eq(0).mean().round(2).to_dict())
    for name, fitted in {"Gaussian": censored.update(limits=None, family="gaussian"), "With limits": censored}.items():
        study = dl.simulation_study(censored, TRUTH, REPLICATIONS, fitted=fitted, progressbar=False)
        table = study.summary().loc[list(AR), ["truth", "mean", "bias", "bias_se", "coverage"]]
        print(f"{name}, {REPLICATIONS} data sets of 50 people by 40 occasions", table.round(3), sep="\n", end="\n\n")


def ratings(data):
    layout = {"time": "beep", "day": "day", "subject": "id", "varying": ["beta", "ar"], "correlated": [["beta"]]}
    model = dl.ARMA("fearful + worry ~ 1", data, order=(1, 0), family="ordinal", link="probit", **layout)
    print(fit := model.fit())
    save(fit.plot.predictive(), "the predicted and observed shares of the categories")


if __name__ == "__main__":
    diary = read("bringmann2013.csv", SOURCE, __doc__)
    bias_from_a_floor()
    ratings(diary)
