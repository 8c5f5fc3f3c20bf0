"""Oud, Voelkle & Driver (2018), tables 2-4: bivariate CARMA models for 1,000, 100 and 50 subjects, and for each alone.

SIMULATED DATA, as in the paper, but other draws: estimates differ from the printed ones by sampling error.
The paper leaves out the N = 1 fits that it lost; here all count, so the N = 1 columns give medians.
"""

import argparse
import warnings

import numpy as np
import oud_design as design
import pandas as pd
from published import against_the_truth, save

import driftline as dl

NAMES = {
    **{f"f0.{i}{j}": f"drift[0,y{i},y{j}]" for i, j in ["11", "22", "12", "21"]},
    **{f"f1.{i}{i}": f"drift[1,y{i},y{i}]" for i in "12"},
    **{f"b{i}": f"input[y{i},Intercept]" for i in "12"},
    **{f"q0.{i}{i}": f"noise[y{i},y{i}]" for i in "12"},
    **{f"q1.{i}{i}": f"ma[1,y{i},y{i}]" for i in "12"},
    **{name: name for name in ("m1", "m2", "v1", "v2", "c12", "vx1", "vx2")},
}
_ = np.nan  # not printed, or not legible in our copy of table 2
PAPER = {  # in the order of NAMES; for N = 1, the mean estimate
    (1, 0): {
        1000: [_, _, 0.19, 0.31, 10.1, 12.0, 4.0, 4.0, -0.05, 0.02, 1.14, 1.01, 0.00],
        100: [-1.00, -1.39, 0.24, 0.24, 9.6, 11.5, 3.9, 3.9, 0.11, -0.08, 0.95, 0.95, -0.13],
        50: [-1.06, -1.44, _, _, 10.0, 11.5, 4.0, 3.8, 0.09, -0.07, 0.68, 0.76, -0.03],
        1: [-1.08, -1.67, 0.28, 0.38, _, 12.8, 3.8, 4.2, 0.11, -0.08, _, _, _],
    },
    (2, 0): {
        1000: [-1.00, -1.50, 0.20, 0.29, -2.41, -2.60, 10.0, 12.1, 4.0, 4.1,
               -0.07, -0.02, 1.02, 0.99, -0.09, 1.17, 1.20],
        100: [-1.02, -1.42, 0.21, 0.22, -2.38, -2.62, 10.1, 12.0, 4.1, 4.0,
              0.19, 0.04, 1.04, 1.23, 0.10, 0.93, 1.28],
        50: [-1.03, -1.35, 0.24, 0.16, -2.36, -2.62, 9.8, 12.0, 4.1, 4.0,
             0.13, 0.09, 0.82, 1.25, 0.13, 1.09, 2.10],
        1: [-1.37, -1.71, 0.44, 0.33, -2.90, -2.93, 12.0, 13.8, 5.8, 5.1,
            0.15, 0.04, _, _, _, _, _],
    },
    (2, 1): {
        1000: [-0.99, -1.48, 0.19, 0.29, -2.38, -2.60, 10.0, 12.0, 4.0, 4.0, 0.25, 0.26,
               0.00, -0.05, 1.07, 0.93, -0.09, 0.89, 0.87],
        100: [-0.92, -1.57, 0.16, 0.32, -2.29, -2.70, 9.3, 12.5, 3.5, 4.0, 0.29, 0.28,
              -0.11, 0.19, 1.08, 1.13, -0.03, 0.87, 1.20],
        50: [-0.87, -1.68, 0.16, 0.39, -2.20, -2.69, 8.8, 12.8, 3.2, 4.6, 0.34, 0.25,
             -0.07, 0.27, 1.35, 1.12, 0.02, 2.02, 3.03],
        1: _,
    },
}  # fmt: skip
SINGLE = {  # for N = 1: the mean standard error, and the SD of the estimates
    (1, 0): ([0.46, 1.17, 0.64, 0.69, 3.8, 5.9, 1.2, 2.4, 0.98, 0.98], [0.37, 1.29, 0.57, 0.73, 3.5, *[_] * 5]),
    (2, 0): ([0.71, 0.74, 0.57, 0.38, 1.62, 1.42, 6.1, 6.9, 6.7, 5.4, 1.00, 1.00],
             [0.65, 0.65, 0.63, 0.44, 1.61, 1.62, 4.8, 6.7, 5.3, 5.9, 1.04, 1.13]),
}  # fmt: skip
CHI_SQUARE = {(1, 0): (3603.7, 3472, 0.058), (2, 0): (3582.3, 3468, 0.086), (2, 1): (3550.8, 3466, 0.154)}
LOST = {(1, 0): 1, (2, 0): 8, (2, 1): 40}


def as_printed(values):
    """By the paper's names. Its q1 is the square of G1 = ma G0."""
    values = pd.Series(values).rename(lambda name: name.replace("drift[y", "drift[0,y"))
    printed = pd.Series({theirs: values[ours] for theirs, ours in NAMES.items() if ours in values.index})
    for cell in ("11", "22") if "q1.11" in printed else ():
        printed[f"q1.{cell}"] = printed[f"q1.{cell}"] ** 2 * printed[f"q0.{cell}"]
    return printed


def single_subject_errors(order, alone):
    """As in the paper, without the fits that have no standard errors or one above 100."""
    errors = alone.filter(like="se(").rename(columns=lambda name: name[3:-1])
    regular = (alone.note == "") & (errors.max(axis=1) <= 100)
    se, sd = as_printed(errors[regular].mean()), as_printed(alone.loc[regular, errors.columns].std())
    table = pd.DataFrame({"se: paper": SINGLE[order][0], "ours": se, "SD: paper": SINGLE[order][1], "ours ": sd})
    print(f"N = 1, {regular.sum()} regular fits", table.to_string(float_format="{:.2f}".format, na_rep=""), sep="\n")


def table(order, replications, seed):
    data = design.simulate(order, 1000, seed)
    fits = {n: design.model(order, data[data.id < n]).fit() for n in (1000, 100, 50)}
    model = fits[50].model
    truth = as_printed(model.update(fixed=design.truth(order)).parameters.value)
    columns = {("", "true"): truth}
    for n, fit in fits.items():
        ours, title = fit.derived(as_printed), f"N = {n}"
        columns[title, "paper"] = pd.Series(PAPER[order][n], truth.index)
        columns |= {(title, "ours"): ours.estimate, (title, "se"): ours.sd}
    alone = dl.fit_subjects(design.model(order, data[data.id < replications], single=True))
    columns["N = 1", "paper"] = pd.Series(PAPER[order][1], truth.index)
    columns["N = 1", "ours"] = alone.apply(as_printed, axis=1).median()
    print(pd.DataFrame(columns).loc[truth.index].to_string(float_format="{:.2f}".format, na_rep=""))

    if order in SINGLE:
        single_subject_errors(order, alone)

    test = dl.saturated_test(fits[1000])
    print("Against the saturated model: paper {} on {} df, p = {};".format(*CHI_SQUARE[order]), end=" ")
    print(f"ours {test.statistic:.1f} on {test.df} df, p = {test.p_value:.3f}")
    named = alone.note != ""
    large = ~named & (alone.filter(like="se(").max(axis=1) > 100)
    print(
        f"N = 1: the paper lost {LOST[order]} of 100. Of our {len(alone)}, {(alone.failure != '').sum()} failed, "
        f"{(~alone.converged).sum()} did not converge, {named.sum()} name parameters that ran to a boundary, and "
        f"{large.sum()} more have a standard error above 100.\n"
    )
    return pd.DataFrame({"true": truth} | {name: columns["N = 1000", name] for name in ("paper", "ours", "se")})


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replications", type=int, default=30, help="subjects to fit alone (the paper: 100)")
    parser.add_argument("--tables", type=int, nargs="+", choices=[2, 3, 4], default=[2, 3, 4])
    parser.add_argument("--seed", type=int, default=2018)
    options = parser.parse_args()
    if not 2 <= options.replications <= 1000:
        parser.error("--replications must be from 2 to 1000")
    warnings.simplefilter("ignore", dl.DriftlineWarning)
    print("SIMULATED DATA: other draws than the paper's, so the estimates differ by sampling error.\n")
    drawn = {}
    for number in options.tables:
        order = list(PAPER)[number - 2]
        print("Table {}: CARMA({},{})".format(number, *order))
        drawn[f"CARMA{order}"] = table(order, options.replications, options.seed)
    rows = pd.concat(drawn).dropna()
    save(against_the_truth(*(rows[name] for name in rows), "N = 1,000"), "the estimates of the largest samples")


if __name__ == "__main__":
    main()
