"""van Buuren (1997), figures 7-9: at which delay does the weather affect absence from work?

SIMULATED DATA. The records of Smulders and van Deursen (1995) are not available. A year of days is simulated
from a model of the same shape. Its weekday effects, and the weather's effect on incidence after three days,
are the paper's. Every other value is invented, and the weather acts at no other delay. So this shows how the
method behaves on an effect of the published size; it cannot confirm the published finding.
"""

import argparse

import numpy as np
import pandas as pd
from published import save
from scipy.signal import lfilter

from driftline.toeplitz import sliding_lag

DAYS, BURN_IN = 365, 70
WEEKDAYS = ["mon", "tue", "wed", "thu", "fri"]

# From the paper. Its weather effects are in hundredths of a percentage point per degree.
WEEKDAY_EFFECTS = {
    "incidence": [1.06, 0.50, 0.49, 0.46, 0.33],
    "prevalence": [-1.12, -0.28, -0.24, -0.23, -0.11],
}
PAPER_EFFECTS = {0: -0.36, 3: -0.35, 4: -0.34}
DELAY = 3

# Invented. The noise in incidence makes the effect barely significant at the 10% level, as in the paper.
WEIGHTS = {"temperature": 1.0, "wind": -0.3, "rain": -0.4, "sunshine": 0.02}
AR = {"incidence": 0.2, "prevalence": 0.85}
NOISE_SD = {"incidence": 0.22, "prevalence": 0.15}
PATH, HOLIDAY = 0.9, -0.15

MODEL = {
    "order": (1, 0),
    "inputs": " + ".join([*WEEKDAYS, "holiday"]),
    "paths": ["incidence -> prevalence"],
    "fixed": {
        "ar[1,incidence,prevalence]": 0,
        "ar[1,prevalence,incidence]": 0,
        "input[prevalence,holiday]": 0,
    },
}


def simulate(rng):
    day = np.arange(-BURN_IN, DAYS)

    def autoregression(coefficient, sd, drive=0):
        return lfilter([1], [1, -coefficient], drive + rng.normal(0, sd, len(day)))

    year = pd.DataFrame({name: (day % 7 == i) * 1.0 for i, name in enumerate(WEEKDAYS)})
    year["holiday"] = ((day >= 190) & (day < 232) | (day >= 357)) * 1.0
    year["temperature"] = 10 - 7 * np.cos(2 * np.pi * (day - 20) / 365) + autoregression(0.7, 2.2)
    year["wind"] = np.exp(1.3 + autoregression(0.5, 0.35))
    year["rain"] = np.maximum(0, autoregression(0.3, 3))
    year["sunshine"] = np.clip(35 + autoregression(0.4, 25), 0, 100)

    weather = (year[list(WEIGHTS)] @ pd.Series(WEIGHTS)).shift(DELAY).bfill()  # the fill is in the burn-in
    week = year[WEEKDAYS] @ pd.DataFrame(WEEKDAY_EFFECTS, index=WEEKDAYS)
    drive = week["incidence"] + HOLIDAY * year["holiday"] + PAPER_EFFECTS[DELAY] / 100 * weather
    year["incidence"] = autoregression(AR["incidence"], NOISE_SD["incidence"], drive)
    drive = 0.5 + week["prevalence"] + PATH * year["incidence"]
    year["prevalence"] = autoregression(AR["prevalence"], NOISE_SD["prevalence"], drive)
    return year[day >= 0]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replications", type=int, default=50, help="simulated years")
    parser.add_argument("--seed", type=int, default=1997)
    options = parser.parse_args()
    if options.replications < 2:
        parser.error("--replications must be at least 2")

    rng = np.random.default_rng(options.seed)
    slides = [
        sliding_lag(simulate(rng), list(AR), predictors=list(WEIGHTS), delays=range(7), level=0.9, **MODEL)
        for _ in range(options.replications)
    ]
    print(f"SIMULATED DATA: {options.replications} years; the weather acts on incidence after {DELAY} days.\n")

    means = pd.DataFrame([slide.fits[DELAY].params for slide in slides]).mean()
    paper = {
        f"input[{outcome},{day}]": effect
        for outcome, effects in WEEKDAY_EFFECTS.items()
        for day, effect in zip(WEEKDAYS, effects, strict=True)
    }
    print("Figure 7: weekday effects")
    print(pd.DataFrame({"paper": paper, "ours, mean": means[list(paper)]}).round(2), end="\n\n")

    indices = slides[0].fits[min(slides[0].fits)].fit_indices()[["agfi", "nfi", "ifi"]]
    print("Fit indices", pd.DataFrame({"paper": [0.96, 0.99, 0.99], "ours": indices}).round(2), sep="\n", end="\n\n")
    effects = 100 * pd.concat([slide.summary() for slide in slides], keys=range(len(slides)))
    for outcome, printed in [("incidence", PAPER_EFFECTS), ("prevalence", {})]:
        own = effects.xs(f"effect[{outcome}]", level="parameter")
        table = own.loc[0, ["estimate", "lower", "upper"]].add_prefix("first year: ")
        table.insert(0, "paper", pd.Series(printed, dtype=float))
        table["mean"] = own["estimate"].groupby("delay").mean()
        table["excludes 0"] = (own["lower"] * own["upper"] > 0).groupby("delay").mean()
        print(f"Figure 9: effect on {outcome}, in 0.01 points per degree, with 90% intervals")
        print(table.to_string(float_format="{:.2f}".format, na_rep=""), end="\n\n")
    save(slides[0].plot(), "figure 9, for the first simulated year")


if __name__ == "__main__":
    main()
