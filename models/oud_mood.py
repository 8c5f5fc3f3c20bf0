"""Oud, Voelkle & Driver (2018), table 5 and figures 3-7: mood at home and mood at work, which are never seen together.

SIMULATED DATA. The diaries of Klumb and colleagues are not available. 55 women are simulated from table 5, with
seven reports a day for seven days, less the first, and 9% missing, as in the paper. The daily schedule is invented.
So this shows that the design can recover such values; it cannot confirm the published findings.
"""

import argparse
import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from published import save

import driftline as dl

WOMEN, DAYS, ANSWERED = 55, 7, 2403 / (55 * 48)
TABLE_5 = {  # estimate and standard error
    "drift[home,home]": (-0.465, 0.060),
    "drift[work,work]": (-0.165, 0.023),
    "drift[home,work]": (0.324, 0.051),
    "drift[work,home]": (0.064, 0.022),
    "input[home,Intercept]": (0.499, 0.095),
    "input[work,Intercept]": (0.415, 0.048),
    "noise[home,home]": (0.458, 0.044),
    "noise[work,work]": (0.160, 0.011),
    "initial_mean[home]": (3.923, 0.171),
    "initial_mean[work]": (4.118, 0.123),
    "initial_cov[home,home]": (0.343, 0.137),
    "initial_cov[work,work]": (0.708, 0.155),
    "initial_cov[home,work]": (0.306, 0.177),
}
TRUTH = {name: estimate for name, (estimate, _) in TABLE_5.items()}
PRINTED = {
    "figure 3: work after 24 h": "about 0.1",
    "figure 3: home after 24 h": "almost 0",
    "figure 4: peak of work -> home": "just over 0.4",
    "figure 4: its interval": "a few hours",
    "figure 4: peak of home -> work": "just under 0.1",
    "figure 5: home after 2 h": "just over 3.923",
    "figure 6: equilibrium, home": "3.88",
    "figure 6: equilibrium, work": "4.03",
    "figure 6: highest home from (2, 6)": "over 3.88",
}


def simulate(rng, women):
    """Reports about three hours apart from 6 o'clock on. Those in working hours are mostly made at work."""
    hour = 6 + 2.8 * np.arange(7) + rng.uniform(-1, 1, (women, DAYS, 7))
    at_work = (hour > 8) & (hour < 18) & (rng.random(hour.shape) < 0.7)
    hours, at_work = (
        (each.reshape(women, -1)[:, 1:]).ravel() for each in (hour + 24 * np.arange(DAYS)[:, None], at_work)
    )
    answered = rng.random(len(hours)) < ANSWERED
    design = pd.DataFrame({"id": np.repeat(range(women), 7 * DAYS - 1), "hours": hours})
    design["home"], design["work"] = (np.where(answered & place, 0.0, np.nan) for place in (~at_work, at_work))
    keywords = {"time": "hours", "subject": "id", "inputs": "1", "initial": "free", "fixed": {"noise[home,work]": 0}}
    model = dl.CARMA("home + work ~ 0", design, order=(1, 0), **keywords)
    return model.update(data=model.simulate(TRUTH, seed=rng))


def figures(fit):
    """In the order of PRINTED."""
    day = fit.effects(24).set_index(["cause", "affected"]).estimate
    peak = fit.peak_effects().set_index(["cause", "affected", "quantity"]).estimate
    recovery = fit.trajectory(np.arange(0, 24, 0.1), start={"home": 2, "work": 6}).query("outcome == 'home'")
    return [
        *day[[("work", "work"), ("home", "home")]],
        *peak[[("work", "home", "effect"), ("work", "home", "interval"), ("home", "work", "effect")]],
        fit.trajectory(2).estimate[0],
        *fit.equilibrium().query("quantity == 'mean'").estimate,
        recovery.estimate.max(),
    ]


def second_order(model):
    """The paper's rival, as in its simulations: the derivatives start at 0, with variances of their own."""
    cov = [["v1", "c", 0, 0], ["c", "v2", 0, 0], [0, 0, "vx1", 0], [0, 0, 0, "vx2"]]
    fixed = dict.fromkeys(["noise[home,work]", "drift[1,home,work]", "drift[1,work,home]"], 0)
    return model.update(order=(2, 0), initial={"mean": ["m1", "m2", 0, 0], "cov": cov}, fixed=fixed).fit(starts=3)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replications", type=int, default=20, help="simulated studies")
    parser.add_argument("--women", type=int, default=WOMEN)
    parser.add_argument("--seed", type=int, default=2018)
    options = parser.parse_args()
    if options.replications < 2 or options.women < 10:
        parser.error("--replications must be at least 2, and --women at least 10")
    warnings.simplefilter("ignore", dl.DriftlineWarning)

    rng = np.random.default_rng(options.seed)
    fits = [simulate(rng, options.women).fit() for _ in range(options.replications)]
    first = fits[0]
    print(
        f"SIMULATED DATA: {len(fits)} studies drawn from table 5; the first has {first.n_obs} reports (paper: 2403).\n"
    )
    table = pd.DataFrame.from_dict(TABLE_5, "index", columns=["paper", "its se"])
    estimates = pd.DataFrame([fit.params for fit in fits])
    table = table.assign(first=first.params, se=first.se, mean=estimates.mean(), sd=estimates.std())
    print("Table 5", table.round(3), sep="\n")

    columns = {"from table 5": figures(first.model.update(fixed=TRUTH | {"noise[home,work]": 0}).fit())}
    print("", pd.DataFrame({"paper": PRINTED}).assign(**columns, first=figures(first)).round(3), sep="\n")
    print(
        "Table 5's rounded estimates give an equilibrium 0.01 below the paper's, and 7% of work after a day, not 10%."
    )

    criteria = dl.compare(first_order=first, second_order=second_order(first.model))
    print("\nThe paper's BIC prefers CARMA(1,0) by 11.1, and its CARMA(2,0) has no usable standard errors. Ours:")
    print(criteria[["loglik", "n_params", "bic", "delta_bic", "note"]].round(1).to_string())

    tests = dl.reproducibility_test(first)
    print(
        f"\nFigure 7: the paper rejects 70% of 44 women and loses 11. Ours rejects {(tests.p_value < 0.05).mean():.0%} "
        f"of {len(tests)} and loses {(tests.failure != '').sum()}."
    )
    print("They must differ: the simulated women share one model.")

    figure = plt.figure(figsize=(13, 5.5), layout="constrained")
    left, right = figure.subfigures(1, 2, width_ratios=[3, 2])
    first.plot.effects(np.linspace(0, 24, 97), ax=left)
    first.plot.phase(ax=right)
    save(figure, "figures 3, 4 and 6: the effects over the interval, and the phase portrait")


if __name__ == "__main__":
    main()
