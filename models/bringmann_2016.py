"""Bringmann et al. (2016), data set 1: do more neurotic students have denser emotion networks?

Every mean and all 36 slopes of a lag-1 network vary. A person's density is their mean absolute slope. The paper fits
each outcome's equation apart and takes the predicted slopes as data; so the densities here are of the posterior means.
The source has no times: its nights were inferred, and stand as a gap of 7 in `step`. It takes a few minutes.
"""

import pandas as pd
from published import read, save, show

import driftline as dl

SOURCE = "github.com/jmbh/EmotionTimeSeries, for Assessment 23, 425-435."
NEGATIVE, POSITIVE = ["angry", "dysphoric", "sad", "anxious"], ["relaxed", "happy"]
PUBLISHED = {"overall": (NEGATIVE + POSITIVE, ".49"), "negative": (NEGATIVE, ".51"), "positive": (POSITIVE, ".12")}


def density(slopes, emotions):
    return slopes[[f"ar[1,{a},{b}]" for a in emotions for b in emotions]].abs().mean(axis=1)


def main():
    data = read("bringmann2016.csv", SOURCE, __doc__)
    own = {"varying": ["beta", "ar"], "correlated": [["beta"]]}
    model = dl.ARMA(" + ".join(NEGATIVE + POSITIVE) + " ~ 1", data, order=(1, 0), time="step", subject="id", **own)
    posterior = model.sample(seed=2016, progressbar=False)
    slopes, neuroticism = posterior.subjects(), data.groupby("id")["neuroticism"].first()
    rows = {name: (paper, density(slopes, among).corr(neuroticism)) for name, (among, paper) in PUBLISHED.items()}
    show("The correlation of density with neuroticism", rows, [f"Warning: {note}" for note in posterior.notes])
    edges = posterior.network("temporal").pivot(index="affected", columns="cause", values="estimate")
    print("The population's temporal network", pd.DataFrame(edges).round(2), sep="\n")
    save(posterior.plot.network(["temporal", "contemporaneous", "between"]), "the three networks")


if __name__ == "__main__":
    main()
