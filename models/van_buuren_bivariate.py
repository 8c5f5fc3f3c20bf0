"""van Buuren (1997), table 3: six models for the evaluation of pregnancy (p) and bodily changes (b).

SIMULATED DATA. The series, which he read off a figure in Schmitz (1990), is not available. His model B1 is
saturated, so its rounded estimates stand in for the series' covariances. Each model is fitted twice: to the
autocovariances that B1 implies, which should give the paper's column up to rounding, and to series of 82 days
simulated from B1, whose mean estimate carries the small-sample bias of an autoregression.
"""

import argparse

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from published import save
from scipy.linalg import solve_discrete_lyapunov

from driftline import ARMA, lagged_fit

DAYS, BURN_IN = 82, 100

MODELS = {
    "A1": {},
    "A2": {"fixed": {"ar[1,b,p]": 0}},
    "B1": {"paths": ["b -> p"]},
    "B2": {"paths": ["b -> p"], "fixed": {"ar[1,b,p]": 0, "ar[1,p,b]": 0}},
    "C1": {"paths": ["p -> b"]},
    "C2": {"paths": ["p -> b"], "fixed": {"ar[1,b,p]": 0, "ar[1,p,b]": 0}},
}

# Estimate and standard error in each of the six models.
_ = None
PAPER = {
    "path[p,b]": [_, _, (0.47, 0.11), (0.50, 0.10), _, _],
    "path[b,p]": [_, _, _, _, (0.37, 0.09), (0.38, 0.08)],
    "ar[1,p,p]": [(0.43, 0.11), (0.35, 0.10), (0.35, 0.10), (0.38, 0.09), (0.43, 0.11), (0.60, 0.09)],
    "ar[1,p,b]": [(0.30, 0.12), (0.36, 0.12), (0.08, 0.13), _, (0.30, 0.13), _],
    "ar[1,b,p]": [(0.18, 0.10), _, (0.18, 0.10), _, (0.02, 0.10), _],
    "ar[1,b,b]": [(0.48, 0.11), (0.61, 0.09), (0.48, 0.11), (0.61, 0.09), (0.37, 0.11), (0.38, 0.09)],
    "noise[p,p]": [(0.13, 0.02), (0.13, 0.02), (0.11, 0.02), (0.11, 0.02), (0.13, 0.02), (0.14, 0.02)],
    "noise[b,b]": [(0.10, 0.02), (0.11, 0.02), (0.10, 0.02), (0.11, 0.02), (0.09, 0.01), (0.09, 0.01)],
    "noise[p,b]": [(0.04, 0.01), (0.05, 0.01), _, _, _, _],
}
PAPER_FIT = [(0, 0), (3.15, 1), (0, 0), (3.52, 2), (0, 0), (5.62, 2)]  # chi-square, df
PAPER_R2 = [(0.41, 0.40), (0.41, 0.37), (0.51, 0.40), (0.51, 0.38), (0.41, 0.50), (0.36, 0.50)]  # of p and of b
PAPER_DW = [(2.21, 2.07), (2.21, 2.07), (2.15, 2.07), (2.22, 2.07), (2.21, 2.00), (2.32, 2.02)]


def reduced_form():
    """Model B1 as y[t] = A y[t-1] + L z[t], with z standard normal."""
    b1 = {name: row[2][0] for name, row in PAPER.items() if row[2]}
    solve = np.linalg.inv([[1, -b1["path[p,b]"]], [0, 1]])
    A = solve @ [[b1[f"ar[1,{to},{source}]"] for source in "pb"] for to in "pb"]
    return A, solve @ np.diag(np.sqrt([b1["noise[p,p]"], b1["noise[b,b]"]]))


def simulate(A, L, rng):
    y = rng.standard_normal((BURN_IN + DAYS, 2)) @ L.T
    for t in range(1, len(y)):
        y[t] += A @ y[t - 1]
    return pd.DataFrame(y[BURN_IN:], columns=["p", "b"])


def compare(column, implied, simulated):
    """One column of table 3, beside our fits."""
    printed = {name: row[column] for name, row in PAPER.items() if row[column]}
    estimates = pd.DataFrame([fit.params for fit in simulated])
    table = pd.DataFrame(printed, index=["paper", "paper se"]).T
    table["implied"], table["implied se"] = implied.params, implied.se
    table["simulated mean"], table["simulated SD"] = estimates.mean(), estimates.std()
    chi2, df = PAPER_FIT[column]
    checks = {"R2: paper": PAPER_R2[column], "implied": implied.r2().iloc[0], "Durbin-Watson: paper": PAPER_DW[column]}
    checks["simulated median"] = pd.DataFrame([fit.durbin_watson_test()["durbin_watson"] for fit in simulated]).median()
    return (
        f"{table.to_string(float_format='{:.2f}'.format)}\n"
        f"chi-square: paper {chi2:.2f} on {df} df; implied {implied.chi2:.2f} on {implied.df} df; "
        f"simulated median {np.median([fit.chi2 for fit in simulated]):.2f}\n"
        f"{pd.DataFrame(checks).round(2).to_string()}\n"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replications", type=int, default=200, help="simulated series")
    parser.add_argument("--seed", type=int, default=1997)
    options = parser.parse_args()
    if options.replications < 2:
        parser.error("--replications must be at least 2")

    A, L = reduced_form()
    variance = solve_discrete_lyapunov(A, L @ L.T)
    rng = np.random.default_rng(options.seed)
    series = [simulate(A, L, rng) for _ in range(options.replications)]

    print(f"SIMULATED DATA: {options.replications} series of {DAYS} days from the paper's model B1.")
    print("'implied' is the fit to that model's exact autocovariances.\n")
    for column, (name, model) in enumerate(MODELS.items()):
        implied = lagged_fit(autocovariances=[variance, A @ variance], n=DAYS, outcomes="p + b", order=(1, 0), **model)
        simulated = [lagged_fit(each, order=(1, 0), **model) for each in series]
        print(f"Model {name}\n{compare(column, implied, simulated)}")

    figure = plt.figure(figsize=(8.5, 10), layout="constrained")
    for part, name in zip(figure.subfigures(3), ["A2", "B2", "C2"], strict=True):
        ARMA("p + b ~ 1", series[0], order=(1, 0), **MODELS[name]).fit().plot.paths(ax=part)
        part.suptitle(f"Model {name}")
    save(figure, "figure 4, for the first simulated series")


if __name__ == "__main__":
    main()
