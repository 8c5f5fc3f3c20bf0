"""Small panels of subjects who differ, simulated from a population."""

import numpy as np
import pandas as pd

import driftline as dl

TRUTH = {"beta": 2.0, "ar": 0.3, "noise": 1.0, "sd(beta)": 1.0, "sd(ar)": 0.25, "sd(noise)": 0.5}


def design(subjects=40, occasions=25):
    ids = np.repeat(np.arange(subjects), occasions)
    columns = {"id": ids, "t": np.tile(np.arange(occasions), subjects), "age": 20.0 + ids % 7 * 3}
    return pd.DataFrame(columns | {"group": np.array(["u", "v"])[ids % 2], "y": np.nan, "score": np.nan})


def ar1(data, **keywords):
    return dl.ARMA("y ~ 1", data, order=(1, 0), time="t", subject="id", **keywords)


def panel(subjects=40, occasions=25, seed=0):
    """With a score that depends on the subject's mean and autoregression, and is blank for the first subject."""
    outcome = {"score": ["beta", "ar", "age"]}
    model = ar1(design(subjects, occasions), varying=["beta", "ar", "noise"], subject_outcomes=outcome)
    slopes = {"Intercept": 1.0, "beta[Intercept]": 0.5, "ar[1]": 2.0, "age": 0.02}
    truth = TRUTH | {f"outcome[score,{name}]": slope for name, slope in slopes.items()}
    data = model.simulate(truth | {"outcome_variance[score]": 0.25}, seed)
    return data.assign(score=data.score.where(data.id > 0))
