"""What the scripts share: finding the data, setting numbers side by side, and saving a figure."""

import argparse
import sys
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import driftline as dl


def read(file, source, description):
    """The file in the folder that the command line names. Without it, says where the data are published."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("folder", type=Path, nargs="?", default=Path(), help=f"the folder that holds {file}")
    path = parser.parse_args().folder / file
    if not path.is_file():
        sys.exit(f"{path} was not found. The data set is published in {source}")
    warnings.simplefilter("ignore", dl.DriftlineWarning)  # the scripts print the notes that matter, where they belong
    return pd.read_csv(path)


def show(title, rows, notes=()):
    """``rows`` maps a label to the paper's figure, as printed, and ours. Differences beyond rounding are marked."""

    def differs(paper, ours):
        return bool(paper) and abs(float(paper) - ours) > 0.5001 * 10.0 ** -len(paper.partition(".")[2])

    table = [(paper, f"{ours:.3f}", np.where(differs(paper, ours), "differs", "")) for paper, ours in rows.values()]
    print(title, pd.DataFrame(table, rows, ["paper", "ours", ""]).to_string(), *notes, sep="\n", end="\n\n")


def with_interval(fit, name, paper):
    """Rows for an estimate and its 95% profile interval."""
    ours = fit.params[name], *fit.confint(name, method="profile").iloc[0]
    return dict(zip([name, f"{name} lower", f"{name} upper"], zip(paper.split(), ours, strict=True), strict=True))


def beside(title, published, results, function):
    """``function`` gives the published quantities from a result's rows; each is shown with its 95% interval."""
    columns = {"published": pd.Series(published)}
    for name, result in results.items():
        columns[name] = result.derived(function).apply(
            lambda row: f"{row.estimate:.2f} [{row.lower:.2f}, {row.upper:.2f}]", axis=1
        )
    notes = [f"Warning ({name}): {note}" for name, result in results.items() for note in result.notes]
    print(title, pd.DataFrame(columns).to_string(), *notes, sep="\n", end="\n\n")


def save(figure, shows):
    """Writes the figure to the current folder, under the name of the script."""
    name = f"{Path(sys.argv[0]).stem}.png"
    figure.savefig(name, dpi=150)
    plt.close(figure)
    print(f"{name} shows {shows}.")


def against_the_truth(true, paper, ours, spread, title):
    """A figure for a table of simulation results: Series by row label, each less the true value."""
    figure, ax = plt.subplots(figsize=(6.5, 1.5 + 0.25 * len(true)), layout="constrained")
    rows = np.arange(len(true))
    ax.errorbar(ours - true, rows, xerr=2 * spread, fmt="o", label="ours, with two SDs")
    ax.plot(paper - true, rows, "x", label="the paper's", zorder=3)
    ax.axvline(0, color="0.5", linewidth=0.6)
    ax.set_yticks(rows, [" ".join(map(str, np.atleast_1d(each))) for each in true.index])
    ax.set(xlabel="estimate less true value", title=title, ylim=(len(rows) - 0.5, -0.5))
    figure.legend(loc="outside lower center", ncols=2, frameon=False)
    return figure
