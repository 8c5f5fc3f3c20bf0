"""Files from before Unix times and local days were recognised.

Those in times_1 are of simulated data, saved by the release that took them as they stood. They must never be rewritten.
"""

from pathlib import Path

import pytest

import driftline as dl

FOLDER = Path(__file__).parent / "times_1"


@pytest.mark.parametrize("name", ["unix_seconds", "daily_offsets"])
def test_the_model_is_the_one_that_was_fitted_and_a_note_says_how_it_differs(name, tmp_path):
    path = FOLDER / f"{name}.nc"
    with pytest.warns(dl.DriftlineWarning, match="took its times as they stand"):
        dl.load(path).save(tmp_path / "again.nc")
    fit = dl.load(tmp_path / "again.nc")
    assert fit.model.loglik(fit.params) == pytest.approx(fit.loglik, abs=1e-8)
    assert any("as they stand" in note for note in fit.notes)


def test_plain_numbers_with_a_unit_open_without_a_note():
    fit = dl.load(FOLDER / "plain_hours.nc")
    assert fit.model.loglik(fit.params) == pytest.approx(fit.loglik, abs=1e-8)
    assert not any("as they stand" in note for note in fit.notes)
