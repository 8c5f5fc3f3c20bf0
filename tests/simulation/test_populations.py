"""Data sets with new subjects, drawn from a population."""

import numpy as np
import populations
import pytest
from populations import TRUTH, ar1, design

import driftline as dl
from driftline.simulation.populations import read

pytestmark = pytest.mark.filterwarnings("ignore::driftline.DriftlineWarning")
ALL = ["beta", "ar", "noise"]


def test_the_subjects_have_the_moments_that_were_asked_for():
    model = ar1(design(), varying=ALL, predictors={"noise": "age"})
    true = read(model, TRUTH | {"corr(noise, ar[1])": -0.5, "noise:age": 0.02})
    rng, age = np.random.default_rng(0), np.tile(20.0 + np.arange(40) % 7 * 3, 2500)
    covariates = np.tile(true.population.hierarchy.covariates(model.data), (2500, 1))
    mean, ar, noise = true.population.subjects(true.values, covariates, rng.standard_normal((100_000, 3)))
    slope = np.polyfit(age, noise, 1)[0]
    rest = noise - slope * age
    found = [mean.std(), ar.mean(), ar.std(), noise.mean(), rest.std(), np.corrcoef(ar, rest)[0, 1], 10 * slope]
    np.testing.assert_allclose(found, [1.0, 0.3, 0.25, 1.0, 0.5, -0.5, 0.2], atol=0.02)


@pytest.mark.slow
def test_a_study_of_power():
    model = ar1(design(30, 20), varying=["beta", "ar"], correlated=False, predictors={"ar": "group"})
    truth = {name: value for name, value in TRUTH.items() if name != "sd(noise)"} | {"ar[1]:group[T.v]": 0.5}
    table = dl.simulation_study(model, truth, 20, method="ml", progressbar=False).summary()
    assert table.truth["sd(ar[1])"] == pytest.approx(0.25, abs=1e-3)
    assert (table.bias.abs() < 4 * table.bias_se).all()
    assert table.power["ar[1]:group[T.v]"] > 0.7
    assert table.power[["noise", "sd(ar[1])"]].isna().all()


@pytest.mark.slow
def test_a_bootstrap_draws_new_subjects_and_their_outcomes():
    fit = ar1(populations.panel(), varying=["beta"], subject_outcomes={"score": ["beta"]}).fit()
    ratio = dl.bootstrap(fit, 25, progressbar=False).se / fit.summary().se
    assert ratio.between(0.6, 1.5).all()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"sd(ar)": np.nan}, r"no value for sd\(ar\[1\]\)"),
        ({"sd(ar)": -1}, "cannot be negative"),
        ({"sd(ar)": 2}, "no population"),
        ({"ar": 1.5}, "cannot have that value"),
        ({"corr(ar, beta)": 0.1}, "population has no"),
    ],
)
def test_impossible_populations_are_refused(changes, message):
    with pytest.raises(dl.SpecificationError, match=message):
        ar1(design(), varying=ALL).simulate(TRUTH | changes)
