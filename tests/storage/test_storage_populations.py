"""Saved fits with varying parameters, and of ratings. The files in populations_1 are simulated; never rewrite them."""

import json
from pathlib import Path

import pandas as pd
import pytest

import driftline as dl

FOLDER = Path(__file__).parent / "populations_1"
EXPECTED = json.loads((FOLDER / "expected.json").read_text())


@pytest.mark.parametrize("name", EXPECTED)
def test_the_file_opens_with_the_results_that_were_saved(name):
    fit, expected = dl.load(FOLDER / f"{name}.nc"), EXPECTED[name]
    assert (fit.loglik, fit.loglik_se) == (expected["loglik"], expected["loglik_se"])
    pd.testing.assert_frame_equal(
        fit.summary()[["estimate", "se"]], pd.DataFrame(expected["summary"]), rtol=1e-4, check_names=False
    )
    forecast = fit.forecast(pd.DataFrame({"id": [0], "t": [15], "age": fit.model.data.frame.age[0]}))
    assert forecast["mean"].item() == pytest.approx(expected["forecast"], abs=0.05 * forecast["sd"].item())
