"""Hamaker, Dolan and Molenaar (2003), illustration 2, with a step that the paper does not take: partial pooling.

The paper fits an AR(2) about a quadratic trend to the employment ratios of four groups, and asks of each parameter
whether it is separate or shared. Here each group's AR terms and variance come from a population, whose spread is
estimated. The trends stay separate, as in the paper. The paper has no hierarchical figures to compare with.
"""

import pandas as pd
from hamaker_employment import GROUPS, SOURCE
from published import read, save

import driftline as dl

PAPER_AR = {"ar[1]": ".95", "ar[2]": "-.54"}  # of the paper's chosen model: AR terms shared, variances separate
QUANTILES = {"hierarchical": 0.5, "lower": 0.05, "upper": 0.95}


def main():
    data, trends = read("employment.csv", SOURCE, __doc__), {"beta": "group"}
    shared = dl.ARMA("ratio ~ t + I(t**2)", data, order=(2, 0), time="t", subject="group", by=trends)
    models = {"separate": shared.update(by=trends | {"ar": "group", "noise": "group"}), "shared": shared}
    ml, reml = ({name: model.fit(method).params for name, model in models.items()} for method in ("ml", "reml"))
    chosen = shared.update(by=trends | {"noise": "group"}).fit().params
    posterior = shared.update(varying=["ar", "noise"], correlated=False).sample(seed=2003, progressbar=False)
    draws = posterior.idata["posterior"]["subject_values"]

    for name in ("ar[1]", "ar[2]", "noise"):
        rows = {}
        for group, figures in GROUPS.items():
            own = draws.sel(subject=group, subject_parameter=name)
            rows[group] = {
                "paper's choice": PAPER_AR.get(name, figures[-1]),
                "our refit": chosen[name if name in PAPER_AR else f"{name}|{group}"],
                "separate": ml["separate"][f"{name}|{group}"],
                "shared": ml["shared"][name],
                "separate (REML)": reml["separate"][f"{name}|{group}"],
                **{title: own.quantile(q).item() for title, q in QUANTILES.items()},
                "shared (REML)": reml["shared"][name],
            }
        table = pd.DataFrame.from_dict(rows, orient="index")
        fits = table[["separate (REML)", "hierarchical", "shared (REML)"]]
        spread = fits.max() / fits.min() if name == "noise" else fits.max() - fits.min()
        print(f"{name}: the paper's ML fits; then the posterior median and 90% interval, between the REML fits")
        print(table.to_string(float_format="{:.3f}".format))
        print("Largest over smallest:" if name == "noise" else "Range:", end=" ")
        print(", ".join(f"{fit} {value:.2f}" for fit, value in spread.items()), end="\n\n")

    print(
        "The posterior averages over the twelve trend coefficients, as REML does. ML takes them as known, which in\n"
        "series of 27 years lowers the variances and the AR terms; hence the REML columns. Four groups say\n"
        "little about a population, so the mean of its log-normal variances has a long tail, and lies beyond all four.",
        *(f"Warning: {note}" for note in posterior.notes),
        sep="\n",
    )
    save(posterior.plot.subjects(separate=False), "each group's own parameters")


if __name__ == "__main__":
    main()
