"""Oud, Voelkle & Driver (2018), figures 1 and 2: the subject-group-reproducibility test of each of 100 subjects.

SIMULATED DATA, as in the paper, but other draws. First all subjects follow one CARMA(1,0) model; then five are
replaced by subjects with half the intercepts and a quarter of the noise.

The others are then rejected far more often than 5%, and that follows from the design: each is compared with a group
whose estimates the five have pulled away from the truth. Its statistic is a noncentral chi-square, and the script works
out by how much from the likelihood alone. On an axis that must reach the five, this still looks near the diagonal.
"""

import argparse

import matplotlib.pyplot as plt
import numpy as np
import oud_design as design
import pandas as pd
from published import save
from scipy import stats

import driftline as dl

ORDER, SUBJECTS, DEVIANTS = (1, 0), 100, 5


def report(tests):
    shares = [0.1, 0.25, 0.5, 0.75, 0.9, 0.95]
    quantiles = {"chi-square": stats.chi2.ppf(shares, 10), "ours": tests.statistic.quantile(shares)}
    print(pd.DataFrame(quantiles, shares).T.round(1))
    print(
        f"Ours: df {tests.df.max():.0f}; {(tests.p_value < 0.05).mean():.1%} of {len(tests)} rejected at 5%;", end=" "
    )
    print(f"{(tests.failure != '').sum()} failed.")


def noncentrality(pooled, rng, subjects=500):
    """Twice what a conforming subject's log-likelihood loses, on average, at the group's estimates."""
    model, truth = design.model(ORDER, design.simulate(ORDER, subjects, rng)), design.truth(ORDER)
    own = truth | {name: pooled.params[name] for name in ("v1", "v2", "c12")}  # the test leaves these shared
    return 2 * (model.loglik(own) - model.loglik(pooled.params)) / subjects


def figure(alike, mixed):
    page, panels = plt.subplots(1, 3, figsize=(11, 3.6), layout="constrained")
    titles = "Figure 1: one model", "Figure 2: five subjects differ", "The same, without showing the five"
    for ax, tests, title in zip(panels, (alike, mixed, mixed[mixed.index >= DEVIANTS]), titles, strict=True):
        ax.plot(stats.chi2.ppf((np.arange(len(tests)) + 0.5) / len(tests), 10), np.sort(tests.statistic), ".")
        ax.axline((0, 0), slope=1, color="0.5", linewidth=0.8)
        ax.set(title=title, xlabel="quantile of chi-square(10)", ylabel="statistic")
    return page


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replications", type=int, default=1, help="samples of 100 subjects (the paper: 1)")
    parser.add_argument("--subjects", type=int, default=SUBJECTS)
    parser.add_argument("--seed", type=int, default=2018)
    options = parser.parse_args()
    if options.replications < 1 or options.subjects <= 2 * DEVIANTS:
        parser.error(f"--replications must be at least 1, and --subjects more than {2 * DEVIANTS}")

    rng, alike, mixed = np.random.default_rng(options.seed), [], []
    for _ in range(options.replications):
        data = design.simulate(ORDER, options.subjects, rng)
        alike.append(dl.reproducibility_test(design.model(ORDER, data)))
        deviants = design.simulate(ORDER, DEVIANTS, rng, input=[5, 6], noise=np.eye(2))
        pooled = design.model(ORDER, pd.concat([deviants, data[data.id >= DEVIANTS]])).fit()
        mixed.append(dl.reproducibility_test(pooled))
    alike, mixed = pd.concat(alike), pd.concat(mixed)

    print("SIMULATED DATA: other draws than the paper's.\n\nFigure 1: one model for all. Quantiles of the statistic")
    report(alike)
    print("Paper: df 10; 7% rejected, the statistics a little above the chi-square's.")
    print(f"\nFigure 2: {DEVIANTS} subjects differ. Quantiles for the others")
    report(mixed[mixed.index >= DEVIANTS])
    apart = mixed.statistic[mixed.index < DEVIANTS]
    print(f"Those that differ have statistics from {apart.min():.0f} to {apart.max():.0f},", end=" ")
    print(f"and the others up to {mixed.statistic[mixed.index >= DEVIANTS].max():.0f}.")
    print("Paper: the five stand well apart, and the others are higher than in figure 1, though not by far.")
    shift = noncentrality(pooled, rng)
    expected = stats.ncx2.sf(stats.chi2.isf(0.05, 10), 10, shift)
    print(f"The five shift the others' statistics by {shift:.1f}, at which a correct test rejects {expected:.0%}.")
    print("So set aside those who stand apart, and test the rest again.")
    save(figure(alike, mixed), "figures 1 and 2")


if __name__ == "__main__":
    main()
