"""Hamaker, Dolan & Molenaar (2003), simulation 2: five series of 35, by exact likelihood and by the Toeplitz method.

The series are simulated. The paper's one data set per model is not published, so its estimates are set beside the
spread of ours over many. Moving averages have driftline's plus sign; the paper prints the two methods' estimates for
ARMA(1, 1) with opposite signs, and both are shown here as positive, like the true value.
"""

import pandas as pd
from hamaker_one_series import beside, command_line, drawn, simulated_fits
from published import save

import driftline as dl

PAPER = {  # table 3.3: the true value, Mx's estimate and standard error, and the Toeplitz estimate
    (1, 0): {"ar[1]": (0.7, 0.631, 0.058, 0.597), "noise": (1, 1.001, 0.107, 0.996)},
    (2, 0): {
        "ar[1]": (1.5, 1.491, 0.042, 1.358),
        "ar[2]": (-0.8, -0.784, 0.043, -0.674),
        "noise": (1, 0.997, 0.107, 1.660),
    },
    (0, 1): {"ma[1]": (-0.7, -0.755, 0.044, -0.872), "noise": (1, 1.017, 0.109, 0.954)},
    (0, 2): {
        "ma[1]": (-1.5, -1.472, 0.059, -1.494),
        "ma[2]": (0.8, 0.708, 0.069, 0.949),
        "noise": (1, 1.278, 0.137, 1.251),
    },
    (1, 1): {
        "ar[1]": (0.5, 0.337, 0.105, 0.329),
        "ma[1]": (0.3, 0.461, 0.099, 0.386),
        "noise": (1, 1.056, 0.113, 1.130),
    },
}


def main():
    replications, rng = command_line(__doc__)
    exact, toeplitz = {}, {}
    for order, paper in PAPER.items():
        fits = simulated_fits(order, paper, 5, 35, replications, rng)
        lagged = pd.DataFrame(
            [dl.lagged_fit(fit.model.data.frame, "y", order=order, subject="id").params for fit in fits]
        )
        exact[f"ARMA{order}"] = beside(paper, fits)
        toeplitz[f"ARMA{order}"] = pd.DataFrame([row[::3] for row in paper.values()], paper, ["true", "paper"]).assign(
            **{"our mean": lagged.mean(), "our SD": lagged.std()}
        )
    print(f"Table 3.3: N = 5, T = 35; {replications} simulated data sets per model")
    for title, tables in [("Exact maximum likelihood", exact), ("Toeplitz (lagged covariances)", toeplitz)]:
        print(f"\n{title}\n{pd.concat(tables).round(3).to_string()}")
    save(drawn(exact, "Table 3.3, exact maximum likelihood"), "the first table")


if __name__ == "__main__":
    main()
