"""Bins, labels and legends that are true of the data and the model."""

import numpy as np
import pandas as pd
import pytest
from at_values import design, known

import driftline as dl
from driftline.plots import binning

NORMAL = np.random.default_rng(0).normal(size=2000)


@pytest.mark.parametrize(
    ("y", "step"),
    [
        (np.rint(3 + NORMAL).clip(1, 5), 1),
        (1.0 * (NORMAL > 0), 1),
        (10 * np.rint(5 + 2 * NORMAL), 10),
        (np.round(np.rint(12 + 3 * NORMAL) / 3, 2), 1 / 3),
        (np.rint(50 + 12 * NORMAL), 1),
        (np.r_[np.rint(3 + NORMAL), [3.137] * 30, 2.5], 1),
        ((np.rint(3 + NORMAL) - 3.21) / 1.1, 1 / 1.1),
    ],
)
def test_each_bin_holds_equally_many_values_of_the_scale(y, step):
    edges = binning.edges(binning.Scale.of(y), y.min() - 0.7, y.max() + 0.4, 30)
    widths, offsets = np.diff(edges) / step, (edges - y[0]) / step
    np.testing.assert_allclose(widths, max(round(widths[0]), 1), atol=0.01)
    np.testing.assert_allclose(offsets % 1, 0.5, atol=0.05)
    assert np.histogram(y, edges)[0].sum() == len(y)


def test_transformed_ratings_get_a_bin_each():
    y = np.log(np.rint(4 + 1.3 * NORMAL).clip(1, 7))
    edges = binning.edges(binning.Scale.of(y), y.min(), y.max(), 30)
    assert list(np.histogram(y, edges)[0]) == list(np.unique(y, return_counts=True)[1])


def test_a_continuous_outcome_has_no_scale():
    assert binning.Scale.of(NORMAL) is None
    assert binning.Scale.of(NORMAL.clip(0)) is None


def test_ratings_from_the_right_model_lie_within_the_bands():
    frame = pd.DataFrame({"id": np.repeat(range(40), 50), "y": np.rint(3.3 + 1.5 * NORMAL)})
    fit = known(dl.ARMA("y ~ 1", frame, order=(1, 0), subject="id"), {"beta": 3.3, "ar": 0, "noise": 2.25})
    figure = fit.plot.predictive(level=0.999)
    counts, edges, _ = figure.axes[0].patches[0].get_data()
    shares = figure.axes[0].collections[0].get_paths()[0]
    assert shares.contains_points(np.column_stack([edges[:-1] + 0.5, counts])[counts > 20]).all()
    medians = figure.axes[1].collections[0].get_paths()[0].vertices[:, 1]
    assert medians.min() <= 3 <= medians.max()
    assert "rounded" in figure.get_suptitle()


def legend(figure):
    return [text.get_text() for text in figure.legends[0].get_texts()]


def test_known_dynamics_are_drawn_without_a_claim_of_intervals():
    fit = known(dl.ARMA("a + b ~ 0", design("ab"), order=(1, 0)), {"ar": 0.3, "noise": np.diag([4, 9])})
    figure = fit.plot.effects(kind="impulse", standardised=True)
    assert figure.axes[0].get_ylabel() == "response to a shock of 1 SD"
    assert legend(figure) == ["estimate"]
    assert "under plausible parameters" not in legend(fit.plot.phase())


def test_random_slopes_are_not_drawn_as_power():
    frame = design(times=np.arange(50.0), subjects=40).assign(y=NORMAL)
    model, values = dl.ARMA("y ~ 0", frame, order=(1, 0), time="t", subject="id"), {"ar": 0.2, "noise": 1}
    assert "periodogram" in legend(known(model.update(random="1"), values | {"random": 1}).plot.spectrum())
    assert "periodogram" not in legend(known(model.update(random="0 + t"), values | {"random": 1}).plot.spectrum())


def test_an_indicator_is_drawn_at_the_time_of_its_factor():
    model = dl.ARMA("a + b ~ 0", design("ab"), order=(1, 0), indicators={"f": ["a", "b"]})
    figure = known(model, {"ar": 0.5, "noise": 1, "loading": 0.8, "error": 1}).plot.paths()
    assert {"f [t−1]", "a [t−1]", "b [t−1]"} <= {text.get_text() for text in figure.axes[0].texts}
