"""van Buuren (1997), tables 1 and 2: the lagged-covariance estimator under ten ARMA models.

The series are simulated, as his were, so the figures agree to within Monte Carlo error. The paper writes
moving averages with a minus sign; its figures are shown here with driftline's plus sign. The same series are
fitted by exact maximum likelihood (ML), whose SD also stands beside Tsay's asymptotic one.
"""

import argparse
import warnings

import numpy as np
import pandas as pd
from published import against_the_truth, save
from scipy.signal import lfilter

from driftline import ARMA, DriftlineWarning, asymptotic_covariance, lagged_fit

# Per parameter: the true value, and its row of table 1 and of table 2. "ML" is the paper's SPSS ARIMA, and "r" the
# correlation between the two methods' estimates.
COLUMNS = {500: ["mean", "SD", "ML mean", "ML SD"], 50: ["mean", "SD", "se", "ML mean", "ML SD", "ML se", "r"]}
PAPER = [
    {
        "ar[1]": (0.8, (0.80, 0.03, 0.80, 0.03), (0.76, 0.08, 0.10, 0.79, 0.07, 0.09, 0.77)),
        "noise": (1.0, (1.00, 0.06, 1.00, 0.06), (1.03, 0.22, 0.20, 1.02, 0.22, np.nan, 0.97)),
    },
    {
        "ar[1]": (-0.8, (-0.80, 0.02, -0.79, 0.02), (-0.77, 0.09, 0.09, -0.76, 0.09, 0.09, 0.97)),
        "noise": (1.0, (1.00, 0.06, 1.00, 0.06), (1.03, 0.21, 0.20, 1.02, 0.21, np.nan, 0.97)),
    },
    {
        "ar[1]": (0.8, (0.80, 0.04, 0.80, 0.04), (0.79, 0.13, 0.14, 0.80, 0.12, 0.14, 0.97)),
        "ar[2]": (-0.2, (-0.20, 0.05, -0.20, 0.05), (-0.23, 0.13, 0.14, -0.22, 0.13, 0.14, 0.98)),
        "noise": (1.0, (1.00, 0.06, 1.00, 0.06), (0.99, 0.22, 0.20, 1.02, 0.22, np.nan, 0.99)),
    },
    {
        "ar[1]": (1.2, (1.19, 0.02, 1.19, 0.02), (1.17, 0.09, 0.09, 1.19, 0.08, 0.09, 0.87)),
        "ar[2]": (-0.8, (-0.79, 0.02, -0.79, 0.02), (-0.77, 0.09, 0.09, -0.78, 0.09, 0.09, 0.89)),
        "noise": (1.0, (1.01, 0.07, 0.99, 0.06), (1.10, 0.22, 0.27, 1.02, 0.22, np.nan, 0.82)),
    },
    {
        "ma[1]": (-0.8, (-0.82, 0.15, -0.80, 0.03), (-0.73, 0.24, 0.32, -0.81, 0.10, 0.11, 0.00)),
        "noise": (1.0, (0.98, 0.14, 1.00, 0.07), (1.07, 0.30, 0.33, 1.02, 0.22, np.nan, 0.70)),
    },
    {
        "ma[1]": (0.8, (0.80, 0.16, 0.80, 0.03), (0.71, 0.25, 0.28, 0.83, 0.09, 0.09, -0.07)),
        "noise": (1.0, (0.99, 0.15, 1.00, 0.07), (1.05, 0.30, 0.30, 1.02, 0.21, np.nan, 0.69)),
    },
    {
        "ma[1]": (-0.8, (-0.83, 0.10, -0.80, 0.05), (-0.87, 0.21, 0.25, -0.80, 0.13, 0.14, 0.66)),
        "ma[2]": (0.2, (0.20, 0.10, 0.21, 0.05), (0.22, 0.22, 0.29, 0.22, 0.18, 0.14, 0.58)),
        "noise": (1.0, (0.96, 0.09, 1.00, 0.06), (0.89, 0.22, 0.24, 1.02, 0.22, np.nan, 0.81)),
    },
    {
        "ma[1]": (-1.2, (-1.24, 0.14, -1.20, 0.03), (-1.34, 0.26, 9.11, -1.21, 0.11, 0.11, 0.21)),
        "ma[2]": (0.8, (0.76, 0.19, 0.80, 0.03), (0.79, 0.26, 12.94, 0.83, 0.12, 0.11, 0.16)),
        "noise": (1.0, (0.97, 0.14, 1.00, 0.06), (0.85, 0.23, 12.37, 1.00, 0.22, np.nan, 0.59)),
    },
    {
        "ar[1]": (0.8, (0.79, 0.04, 0.79, 0.04), (0.70, 0.18, 0.16, 0.75, 0.15, 0.13, 0.78)),
        "ma[1]": (-0.2, (-0.19, 0.07, -0.19, 0.07), (-0.12, 0.21, 0.23, -0.15, 0.22, 0.20, 0.85)),
        "noise": (1.0, (1.00, 0.07, 1.00, 0.07), (0.99, 0.21, 0.14, 1.02, 0.22, np.nan, 0.97)),
    },
    {
        "ar[1]": (0.8, (0.79, 0.03, 0.79, 0.03), (0.71, 0.14, 0.10, 0.77, 0.10, 0.10, 0.68)),
        "ma[1]": (0.2, (0.20, 0.05, 0.20, 0.05), (0.29, 0.21, 0.23, 0.24, 0.18, 0.16, 0.62)),
        "noise": (1.0, (0.99, 0.07, 0.99, 0.07), (1.00, 0.23, 0.17, 1.03, 0.22, np.nan, 0.89)),
    },
]
BURN_IN = 200


def study(model, length, replications, method, rng):
    """One model's rows of a table."""
    ar, ma = ([row[0] for name, row in model.items() if name.startswith(block)] for block in ("ar", "ma"))
    shocks = rng.standard_normal((replications, BURN_IN + length))
    series = lfilter([1, *ma], [1, *np.negative(ar)], shocks)[:, BURN_IN:]
    fits = [lagged_fit(y, order=(len(ar), len(ma)), method=method) for y in series]
    exact = [ARMA("y ~ 1", pd.DataFrame({"y": y}), order=(len(ar), len(ma))).fit() for y in series]

    estimates, errors = pd.DataFrame([fit.params for fit in fits]), pd.DataFrame([fit.se for fit in fits])
    ml, ml_errors = pd.DataFrame([fit.params for fit in exact]), pd.DataFrame([fit.se for fit in exact])
    ours = {"mean": estimates.mean(), "SD": estimates.std(), "se": errors.median(), "r": estimates.corrwith(ml)}
    ours |= {"ML mean": ml.mean(), "ML SD": ml.std(), "ML se": ml_errors.median()}
    paper = pd.DataFrame([row[1 if length == 500 else 2] for row in model.values()], list(model), COLUMNS[length])
    table = pd.DataFrame({("", "true"): [row[0] for row in model.values()]}, paper.index)
    for column in paper:
        table[column, "paper"], table[column, "ours"] = paper[column], ours[column]
    table["ML SD", "Tsay"] = np.sqrt([*np.diag(asymptotic_covariance(ar=ar, ma=ma, n=length)), 2 / length])
    table["share", "no se"] = errors.isna().mean()
    return table.set_axis(pd.MultiIndex.from_product([[f"ARMA({len(ar)},{len(ma)})"], table.index]))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replications", type=int, default=100, help="series per model (the paper: 100)")
    parser.add_argument("--method", choices=["noise", "covariance"], default="noise")
    parser.add_argument("--seed", type=int, default=1997)
    options = parser.parse_args()
    if options.replications < 2:
        parser.error("--replications must be at least 2")

    # The tables measure what the warnings are about: pure moving averages, and estimates on a boundary.
    warnings.simplefilter("ignore", DriftlineWarning)
    rng = np.random.default_rng(options.seed)
    for number, length in [(1, 500), (2, 50)]:
        table = pd.concat(study(model, length, options.replications, options.method, rng) for model in PAPER)
        print(f"Table {number}: {options.replications} simulated series of {length} points per model")
        print(table.to_string(float_format="{:.2f}".format, na_rep=""), end="\n\n")
    print("A fit with a root on the unit circle has no standard errors; our se is the median of the others.")
    columns = table["", "true"], table["mean", "paper"], table["mean", "ours"], table["SD", "ours"]
    save(against_the_truth(*columns, "Table 2: series of 50 points"), "the bias of the estimator in short series")


if __name__ == "__main__":
    main()
