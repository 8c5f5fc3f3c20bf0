"""Stride intervals of 15 walkers (Hausdorff et al. 1996), beside the results of the R package mlts.

Each walker has an AR(1) with a mean, an autoregression and an innovation variance of their own. mlts takes the
autoregression itself to be normal, where driftline takes its atanh; the priors differ too, which shows with 15 people.
Its figures are posterior means, with SDs in brackets.
"""

import pandas as pd
from published import read, save

import driftline as dl

SOURCE = "PhysioNet's gaitdb; there is a copy in github.com/munchfab/mlts."
PUBLISHED = {  # by the rows of a summary
    "beta[Intercept]": "1.096 (0.033)",
    "ar[1]": "0.348 (0.080)",
    "noise": "-6.958 (0.397)",
    "sd(beta[Intercept])": "0.132 (0.028)",
    "sd(ar[1])": "0.296 (0.065)",
    "sd(noise)": "1.553 (0.310)",
    "corr(beta[Intercept], noise)": "0.480 (0.197)",
}
ON_HEALTH = {
    "beta[Intercept]:healthy": "-0.096 (0.073)",
    "ar[1]:healthy": "0.285 (0.155)",
    "noise:healthy": "-2.540 (0.479)",
}


def on_their_scales(result):
    """The variance as a log, and the autoregression as it is."""
    natural, link = (result.summary(scale=scale).iloc[:, :2] for scale in ("natural", "link"))
    link.update(natural.filter(like="ar[1]", axis=0))
    return link.apply(lambda row: "{:.3f} ({:.3f})".format(*row), axis=1)


def main():
    data, own = read("gait.csv", SOURCE, __doc__), ["beta", "ar", "noise"]
    first = dl.ARMA("stride_interval ~ 1", data, order=(1, 0), subject="subject", varying=own)
    for model, published in [(first, PUBLISHED), (first.update(predictors=dict.fromkeys(own, "healthy")), ON_HEALTH)]:
        results = {"posterior": model.sample(seed=1996, progressbar=False), "ML": model.fit()}
        table = pd.DataFrame({"mlts": published} | {name: on_their_scales(each) for name, each in results.items()})
        notes = [f"Warning ({name}): {note}" for name, each in results.items() for note in each.notes]
        print(table.loc[list(published)].to_string(), *notes, sep="\n", end="\n\n")
    print("noise stands for its logarithm.")
    save(results["posterior"].plot.subjects(separate=False), "each walker's own parameters")


if __name__ == "__main__":
    main()
