"""Files from before formulas had their present meaning.

Those in formulas_1 are of simulated data, saved by the release that read formulas so. They must never be rewritten.
"""

import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import driftline as dl
from driftline.storage import container, recipes

FOLDER = Path(__file__).parent / "formulas_1"
EXPECTED = json.loads((FOLDER / "expected.json").read_text())
MISREAD = {
    "caret": r"had the terms Intercept, I\(k \^ 2\)",
    "change_score": r"now refused.*I\(y - x\)",
    "count_as_input": r"the values of I\(a \+ b\) were different",
    "intercept_column": "now refused.*Rename it",
    "blank_reference": r"had the terms Intercept, C\(t\)\[T.1\]",
}


def silently(path):
    with warnings.catch_warnings():
        warnings.simplefilter("error", dl.DriftlineWarning)
        return dl.load(path)


def assert_has_its_numbers(fit, name):
    assert (fit.loglik, fit.params.to_dict()) == (EXPECTED[name]["loglik"], EXPECTED[name]["params"])
    assert fit.model.loglik(fit.params) == pytest.approx(fit.loglik, abs=1e-8)


@pytest.mark.parametrize("name", MISREAD)
def test_a_misread_fit_opens_with_its_estimates_and_says_so_even_when_saved_again(name, tmp_path):
    path = FOLDER / f"{name}.nc"
    for _ in range(2):
        with pytest.warns(dl.DriftlineWarning, match=f"misread its formula.*{MISREAD[name]}"):
            fit = dl.load(path)
        assert_has_its_numbers(fit, name)
        assert sum("misread" in note for note in fit.notes) == 1 and "misread" in repr(fit)
        assert np.isfinite(fit.forecast(fit.model.data.frame.tail(1).assign(id=99))["mean"]).all()
        fit.save(path := tmp_path / "again.nc")


def test_update_reads_a_misread_formula_anew(tmp_path):
    with pytest.warns(dl.DriftlineWarning):
        model = dl.load(FOLDER / "caret.nc").model.update()
    np.testing.assert_array_equal(model.data.rows.X[:, 1], model.data.frame.k**2)
    (fit := model.fit()).save(tmp_path / "new.nc")
    assert silently(tmp_path / "new.nc").params.equals(fit.params)


def test_a_fit_that_was_read_rightly_opens_silently_and_takes_new_rows_rightly():
    fit = silently(FOLDER / "read_rightly.nc")
    assert_has_its_numbers(fit, "read_rightly")
    assert not any("misread" in note for note in fit.notes)
    row = fit.model.data.extended(fit.model.data.frame.iloc[[4]].assign(id=99, dose=10)).rows.X[-1]
    np.testing.assert_allclose(row, fit.model.data.rows.X[4])
    silently(FOLDER.with_name("format_1") / "fit.nc")


@pytest.mark.parametrize(
    "keywords",
    [
        {"random": "0 + I(id^2)"},
        {"initial": {"mean": "I(id^2)"}},
        {"initial": ["I(id^2)", "free"]},
        {"varying": "ar", "predictors": {"ar": ["I(id^2)"]}},
    ],
)
def test_a_misreading_is_found_in_any_keyword(keywords):
    frame = pd.DataFrame({"id": np.repeat(range(4), 3), "y": np.sin(np.arange(12))})
    stored = recipes.encode_model(dl.ARMA("y ~ 1", frame, order=(1, 0), subject="id", **keywords), False)
    assert recipes.decode_model(stored, [dl.ARMA, dl.CARMA])[1] == []
    del stored["formulas"]
    stored["facts"]["parameters"] = [name.replace("**", "^") for name in stored["facts"]["parameters"]]
    assert "I(id ^ 2)" in recipes.decode_model(stored, [dl.ARMA, dl.CARMA])[1][0]


def test_formulas_of_a_later_release_are_refused(tmp_path):
    record, groups = container.read(container.verified(FOLDER / "caret.nc"))
    record["model"]["formulas"] = 3
    container.write(tmp_path / "later.nc", record, groups)
    with pytest.raises(dl.DataError, match="Upgrade"):
        dl.load(tmp_path / "later.nc")
