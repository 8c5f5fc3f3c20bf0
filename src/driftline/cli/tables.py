"""The tables of a results section, printed and as CSV files."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

import driftline as dl
from driftline.implied.networks import KINDS

PRINTED = {"standardised": "Standardised within subjects", "variance_components": "Between subjects"}


def show(table: pd.DataFrame, title: str = "") -> None:
    text = table.rename_axis(None).to_string(float_format="{:.5g}".format)
    print(f"{title}\n{text}" if title else text, end="\n\n", flush=True)


def show_data(description: pd.DataFrame) -> None:
    """The spread over subjects of each column, and the subjects with a note."""
    show(description.drop(columns="note").agg(["min", "median", "max"]).T, "The data, over subjects")
    for subject, note in description["note"].items():
        if note:
            print(f"Subject {subject}: {note}")


def write(folder: Path, model: dl.Model, results: dict[str, Any]) -> None:
    """Those of the last result. A table that this model does not have is named, with the reason."""
    method, result = list(results.items())[-1]
    makers: dict[str, Callable[[], pd.DataFrame]] = {
        "describe": model.describe,
        "estimates": partial(dl.table, **results),
        "summary": result.summary,
        "summary_link": partial(result.summary, scale="link"),
        "standardised": result.standardised,
        "variance_components": result.variance_components,
        "subjects": partial(result.subjects, 0.95),
        **{f"network_{kind}": partial(result.network, kind) for kind in KINDS},
    }
    written = []
    for name, make in makers.items():
        try:
            table = make()
        except dl.SpecificationError as error:
            print(f"No table {name}: {error}")
            continue
        if name in PRINTED:
            show(table, f"{PRINTED[name]} ({method})")
        table.to_csv(folder / f"{name}.csv", index=not name.startswith("network"))
        written.append(name)
    if len(model.dynamics.processes) > 1 and (kinds := [kind for kind in KINDS if f"network_{kind}" in written]):
        from matplotlib.figure import Figure

        page = Figure(figsize=(5.5 * len(kinds), 6.2), layout="constrained")
        result.plot.network(kinds, ax=page).savefig(folder / "networks.png", dpi=150)
    print(f"These tables are in {folder}: {', '.join(written)}")
