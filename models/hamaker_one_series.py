"""Hamaker, Dolan & Molenaar (2003), simulation 1: raw-data maximum likelihood is exact ARMA maximum likelihood.

The series are simulated. The paper fits one series of 100 per model with Mx and with SPSS, and finds that they agree.
Here its two methods are the dense and the banded engine. Its series are not published, so its estimates are set beside
the spread of ours over many series. Moving averages are shown with driftline's plus sign.
"""

import argparse
import warnings

import numpy as np
import pandas as pd
from published import against_the_truth, save

import driftline as dl

PAPER = {  # table 3.2: the true value, Mx's estimate, and its standard error
    (1, 0): {"ar[1]": (0.7, 0.551, 0.084), "noise": (1, 0.844, 0.120)},
    (2, 0): {"ar[1]": (1.5, 1.495, 0.059), "ar[2]": (-0.8, -0.807, 0.059), "noise": (1, 0.858, 0.122)},
    (0, 1): {"ma[1]": (-0.7, -0.726, 0.070), "noise": (1, 1.004, 0.142)},
    (0, 2): {"ma[1]": (-1.5, -1.485, 0.062), "ma[2]": (0.8, 0.776, 0.079), "noise": (1, 1.019, 0.144)},
    (1, 1): {"ar[1]": (0.5, 0.529, 0.136), "ma[1]": (0.3, 0.166, 0.161), "noise": (1, 0.967, 0.137)},
}


def command_line(description):
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--replications", type=int, default=100, help="data sets per model (the paper: 1)")
    parser.add_argument("--seed", type=int, default=2003)
    options = parser.parse_args()
    if options.replications < 2:
        parser.error("--replications must be at least 2")
    warnings.simplefilter("ignore", dl.DriftlineWarning)  # some of many fits have an MA root on the circle
    return options.replications, np.random.default_rng(options.seed)


def simulated_fits(order, paper, subjects, length, replications, rng):
    design = pd.DataFrame({"id": np.repeat(range(subjects), length), "y": np.nan})
    model = dl.ARMA("y ~ 1", design, order=order, subject="id")
    truth = {"beta": 0} | {name: row[0] for name, row in paper.items()}
    return [model.update(data=model.simulate(truth, rng)).fit() for _ in range(replications)]


def beside(paper, fits):
    """The paper's one estimate and error, and ours over all data sets."""
    table = pd.DataFrame([row[:3] for row in paper.values()], paper, ["true", "paper", "paper se"])
    estimates, errors = pd.DataFrame([fit.params for fit in fits]), pd.DataFrame([fit.se for fit in fits])
    table = table.assign(**{"our mean": estimates.mean(), "our SD": estimates.std(), "our median se": errors.median()})
    far = abs(table.paper - table["our mean"]) > 2 * table["our SD"]
    return table.assign(note=np.where(far, "differs by over 2 SD", ""))


def drawn(tables, title):
    table = pd.concat(tables)
    return against_the_truth(table["true"], table["paper"], table["our mean"], table["our SD"], title)


def main():
    replications, rng = command_line(__doc__)
    tables, disagreement = {}, 0.0
    for order, paper in PAPER.items():
        fits = simulated_fits(order, paper, 1, 100, replications, rng)
        tables[f"ARMA{order}"] = beside(paper, fits)
        dense, banded = (fits[0].model.fit(engine=engine) for engine in ("dense", "banded"))
        disagreement = max(disagreement, *abs(dense.params - banded.params), *abs(dense.params - fits[0].params))
    print(f"Table 3.2: N = 1, T = 100; {replications} simulated series per model")
    print(pd.concat(tables).round(3).to_string(), end="\n\n")
    print(f"On each model's first series, the dense, banded and Kalman estimates differ by {disagreement:.0e} at most.")
    save(drawn(tables, "Table 3.2"), "the table")


if __name__ == "__main__":
    main()
