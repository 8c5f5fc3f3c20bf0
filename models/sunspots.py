"""The yearly sunspot numbers of 1749-1924 as CARMA(2,1), the example that Oud, Voelkle & Driver (2018) time.

They print no estimates. The published figures here are from section 2.4 of ctsem's manual, for a free initial mean
and an initial covariance of I. They are medians and SDs of draws, so they differ a little from a maximum.
"""

import numpy as np
import pandas as pd
from published import read, save

import driftline as dl

SOURCE = "Tong (1996), Non-Linear Time Series, p. 471; sunspot.year in R's datasets. Columns: year, spots."
PUBLISHED = {  # median and SD
    "beta[Intercept]": (44.56, 3.3733),
    "drift[0]": (-0.362, 0.0466),
    "drift[1]": (-0.334, 0.1024),
    "ma[1]": (0.628, 0.1693),
    "root of noise": (15.713, 2.7234),
    "initial_mean[spots]": (25.89, 12.9799),
    "initial_mean[spots']": (17.015, 20.7168),
}


def estimates(fit):
    return fit.derived(lambda p: dict(p) | {"root of noise": np.sqrt(p["noise"])})[["estimate", "sd"]]


def main():
    data = read("sunspots.csv", SOURCE, __doc__)
    model = dl.CARMA("spots ~ 1", data, order=(2, 1), time="year")
    fits = {"ours": model.update(initial={"mean": "free", "cov": 1}).fit(), "ours, stationary": model.fit()}
    published = pd.DataFrame.from_dict(PUBLISHED, "index", columns=["median", "sd"])
    table = pd.concat({"ctsem": published} | {name: estimates(fit) for name, fit in fits.items()}, axis=1)
    print(table.loc[published.index].to_string(float_format="{:.3f}".format, na_rep=""))
    print("\nctsem's figures summarise draws, and ours are maxima: they differ by a fraction of an SD.")
    print("Log-likelihoods:", ", ".join(f"{fit.loglik:.4f} ({name})" for name, fit in fits.items()))

    stationary = fits["ours, stationary"]
    print("\nThe cycle of the stationary model, in years")
    cycle = stationary.eigenvalues().query("root == 1").set_index("quantity").drop(columns="root")
    print(cycle.loc[["half_life", "period"]].round(2))
    print(*stationary.notes, sep="\n")
    save(stationary.plot.states(ahead=22), "the series, with a forecast of two cycles")


if __name__ == "__main__":
    main()
