"""The data before a fit: the table by subject, and its plots."""

import numpy as np
import pandas as pd
import pytest

import driftline as dl

pytestmark = pytest.mark.filterwarnings("ignore::driftline.DriftlineWarning")


def diary():
    """Three days of ten beeps. b misses a day and two beeps, c never varies, d gives up, e has a code for missing."""
    beeps = pd.MultiIndex.from_product([list("abcde"), [1, 2, 3], range(1, 11)], names=["id", "day", "beep"])
    data = beeps.to_frame(index=False).assign(mood=np.arange(150) % 5 + 1.0)
    data.loc[data.id == "c", "mood"] = 1.0
    data.loc[(data.id == "d") & ((data.day > 1) | (data.beep > 4)), "mood"] = np.nan
    data.loc[149, "mood"] = 99
    return data.query("id != 'b' or (day != 2 and not (day == 1 and beep in (4, 5)))").sample(frac=1, random_state=0)


def model(kind=dl.ARMA):
    return kind("mood ~ 1", diary(), order=(1, 0), time="beep", day="day", subject="id")


@pytest.mark.parametrize("kind", [dl.ARMA, dl.CARMA])
def test_the_table(kind):
    table = model(kind).describe()
    assert table.loc["a", "occasions":"floor[mood]"].tolist() == pytest.approx(
        [30, 3, 1, 1, 1, 3, (60 / 29) ** 0.5, 0.2]
    )
    assert table.loc["b", "occasions":"longest_gap"].tolist() == [18, 2, 0.6, 1, 3]
    assert table.loc["c", ["sd[mood]", "floor[mood]"]].tolist() == [0, 1]
    assert table["note"].tolist() == [
        *("", "", "mood never varies", "only 4 occasions, where 30 are usual"),
        "mood = 99 is far from all other values",
    ]


def test_one_series_with_a_gap_and_a_subject_without_rows():
    series = pd.DataFrame({"t": [1, 2, 5, 6], "y": [1.0, 2, 3, 2], "id": 1})
    assert dl.ARMA("y ~ 1", series, order=(1, 0), time="t").describe()["compliance"].item() == pytest.approx(4 / 6)
    both = pd.concat([series, pd.DataFrame({"id": [2]})])
    row = dl.ARMA("y ~ 1", both, order=(1, 0), time="t", subject="id").describe().loc[2]
    assert (row["occasions"], "no y" in row["note"]) == (0, True)


def test_lines_break_at_nights_and_missed_beeps():
    (panel,) = model().plot.series("b").axes
    y = panel.lines[0].get_ydata()
    assert (np.isfinite(y).sum(), np.flatnonzero(np.isnan(y)).tolist()) == (18, [3, 9])


def test_the_heat_map_has_every_answer():
    cells = model().plot.heatmap().axes[0].images[0].get_array()
    assert (len(cells), cells.count()) == (5, diary().mood.count())


def test_residuals_are_not_paired_across_a_night():
    data = diary().query("id in ('a', 'b')").assign(mood=lambda rows: np.sin(np.arange(len(rows))))
    assert model().update(data=data).fit().acf(1)["pairs"].item() == 3 * 9 + 6 + 9
