"""Tsay, Time Series Analysis (Bus 41910), lecture 8, examples 1 and 2: do estimates vary as theory says?

The series are simulated. The lecture prints formulas and no figures, so its closed forms stand beside
`asymptotic_covariance` and the variances of exact and conditional estimates. Its third example names no data.
It writes moving averages with a minus sign: his theta is -ma[1].
"""

import argparse
import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from published import save

import driftline as dl


def ma1(theta):
    return [1 - theta**2]


def arma11(phi, theta):
    return [((1 - phi * theta) / (phi - theta)) ** 2 * (1 - each**2) for each in (phi, theta)]


EXAMPLES = {
    "Example 1": ([], [-0.6], ma1(0.6)),
    "Example 2": ([0.6], [0.4], arma11(0.6, -0.4)),
}


def study(ar, ma, closed_form, length, replications, rng):
    theory = dl.asymptotic_covariance(ar=ar, ma=ma)
    truth = dict(zip(theory.index, [*ar, *ma], strict=True))
    design = dl.ARMA("y ~ 0", pd.DataFrame({"y": np.full(length, np.nan)}), order=(len(ar), len(ma)))
    models = [design.update(data=design.simulate(truth | {"noise": 1}, rng)) for _ in range(replications)]
    estimates = {method: pd.DataFrame([each.fit(method).params for each in models]) for method in ("ml", "conditional")}
    columns = {("mean", "true"): list(truth.values())}
    columns |= {("mean", method): each.mean() for method, each in estimates.items()}
    columns |= {("n x variance", "Tsay"): closed_form, ("n x variance", "asymptotic"): np.diag(theory)}
    columns |= {("n x variance", method): length * each.var() for method, each in estimates.items()}
    return pd.DataFrame(columns, theory.index)


def near_the_unit_circle(replications, rng, length=50):
    """Section 4: setting the presample shock to 0 does harm where its weight, theta^t, dies out slowly."""
    design, rows = dl.ARMA("y ~ 0", {"y": np.full(length, np.nan)}, order=(0, 1)), []
    for theta in (0.5, 0.9, 1.0):
        for _ in range(replications):
            exact = design.update(data=design.simulate({"ma": -theta, "noise": 1}, rng))
            fit, conditional = exact.fit(), exact.update(initial="expected").fit()
            rows.append((theta, -fit.params["ma"], -conditional.params["ma"], fit.presample_shocks()["y"].item()))
    table = pd.DataFrame(rows, columns=["theta", "exact", "with a0 = 0", "the shock a0 itself"])
    print(
        f"\nEstimates of theta, and of the presample shock: MA(1), {length} points",
        table.groupby("theta").agg(["mean", "std"]).round(3),
        sep="\n",
    )

    figure, panels = plt.subplots(1, 3, figsize=(10, 3.2), layout="constrained", sharey=True)
    for ax, (theta, own) in zip(panels, table.groupby("theta"), strict=True):
        ax.hist(own[["exact", "with a0 = 0"]], np.linspace(0.2, 1, 17), label=["exact", "with a0 = 0"])
        ax.set(title=f"theta = {theta}", xlabel="estimate")
    panels[0].legend(frameon=False)
    save(figure, "the two estimates of theta; the lecture has no figure")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replications", type=int, default=300)
    parser.add_argument("--length", type=int, default=400)
    parser.add_argument("--seed", type=int, default=8)
    options = parser.parse_args()
    if options.replications < 2:
        parser.error("--replications must be at least 2")
    warnings.simplefilter("ignore", dl.DriftlineWarning)
    rng = np.random.default_rng(options.seed)
    tables = {name: study(*each, options.length, options.replications, rng) for name, each in EXAMPLES.items()}
    print(f"{options.replications} simulated series of {options.length} points per example")
    print(pd.concat(tables).round(3).to_string(), end="\n\n")
    print(f"A simulated variance has a relative standard error of {np.sqrt(2 / (options.replications - 1)):.0%}.")
    near_the_unit_circle(options.replications, rng)


if __name__ == "__main__":
    main()
