"""Correlations by blocks, subject outcomes, link scales, and functions of one subject's parameters."""

from functools import cache

import numpy as np
import pandas as pd
import populations
import pymc as pm
import pytest
from populations import ar1

import driftline as dl

pytestmark = pytest.mark.filterwarnings("ignore::driftline.DriftlineWarning")
DATA, ALL = populations.panel(), ["beta", "ar", "noise"]
KEYWORDS = {
    "correlated": [["beta", "noise"]],
    "predictors": {"noise": "age"},
    "subject_outcomes": {"score": ["beta", "age"]},
}


@cache
def posterior():
    return ar1(DATA, varying=ALL, **KEYWORDS).sample(300, 300, chains=2, seed=1, progressbar=False)


@pytest.mark.slow
@pytest.mark.parametrize("scale", ["natural", "link"])
def test_the_posterior_lies_around_the_marginal_maximum(scale):
    drawn, best = posterior().summary(scale=scale), posterior().model.fit().summary(scale=scale)
    assert list(drawn.index) == list(best.index)
    assert [name for name in drawn.index if name.startswith("corr")] == ["corr(beta[Intercept], noise)"]
    assert ((drawn["median"] - best["estimate"]).abs() < 0.6 * best["se"]).all()
    assert (drawn["sd"] / best["se"]).between(0.75, 1.6).all()


@pytest.mark.slow
def test_link_rows_are_the_regression_of_the_subjects_values(tmp_path):
    posterior().save(tmp_path / "between.nc")
    again = dl.load(tmp_path / "between.nc")
    pd.testing.assert_frame_equal(again.summary(scale="link"), posterior().summary(scale="link"))
    logs = again.subjects(derived=lambda p: {"log": np.log(p["noise"])})["log"]
    slope, intercept = np.polyfit(DATA.groupby("id").age.first(), logs, 1)
    table = again.summary(scale="link").loc[["noise", "noise:age"]]
    assert ((table["mean"] - [intercept, slope]).abs() < 0.3 * table["sd"]).all()
    at_30 = again.derived(lambda p: p["noise"] + 30 * p["noise:age"], scale="link")["estimate"].item()
    assert at_30 == pytest.approx(table["mean"] @ [1, 30])


@pytest.mark.slow
def test_a_function_of_a_subjects_parameters_is_taken_draw_by_draw():
    own = posterior().idata["posterior"]["subject_values"].sel(subject=5)
    variance = own.sel(subject_parameter="noise") / (1 - own.sel(subject_parameter="ar[1]") ** 2)
    table = posterior().subjects(0.9, derived=lambda p: {"variance": p["noise"] / (1 - p["ar[1]"] ** 2)})
    expected = [variance.mean(), variance.std(), *variance.quantile([0.05, 0.95])]
    np.testing.assert_allclose(table.loc[5, "variance"], expected)


def test_the_link_scale_of_a_fit_without_varying():
    fit = dl.CARMA("y ~ age", DATA, order=(1, 0), time="t", subject="id", random="1", fixed={"beta[age]": 0}).fit()
    natural, link, names = fit.summary(), fit.summary(scale="link"), ["drift", "noise", "random"]
    np.testing.assert_allclose(link.estimate[names], np.log(natural.estimate[names].abs()))
    np.testing.assert_allclose(link.se[names], natural.se[names] / natural.estimate[names].abs(), rtol=1e-5)
    np.testing.assert_allclose(
        np.exp(link.loc["random", ["lower", "upper"]].astype(float)), fit.confint("random").iloc[0], 1e-5
    )
    assert link.note["beta[age]"] == "fixed"
    with pytest.raises(dl.SpecificationError, match="link"):
        fit.summary(scale="log")


def test_the_interval_of_a_poorly_known_variance_stays_above_zero():
    row = ar1(DATA[DATA.id < 4], random="1").fit().summary().loc["random"]
    assert row["estimate"] - 1.96 * row["se"] < 0 < row["lower"]


def test_priors_of_subject_outcomes_are_printed_and_can_be_given():
    model = ar1(DATA, varying=ALL, priors={"outcome[score, beta[Intercept]]": pm.Normal.dist(7, 1e-3)}, **KEYWORDS)
    assert "score is regressed on beta, age" in repr(model)
    assert "outcome_variance[score]" in repr(model)
    slopes = model.prior_predictive(5, seed=0)["prior"]["population_outcome"]
    np.testing.assert_allclose(slopes.sel(population_outcome_of="outcome[score,beta[Intercept]]"), 7, atol=0.01)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"correlated": ["beta", "ar"]}, "list of lists"),
        ({"correlated": [["beta", "ar"], ["ar"]]}, r"ar\[1\] is in two lists"),
        ({"correlated": [["beta", "noise"]]}, "noise is the same for all subjects"),
        ({"correlated": [["bta"]]}, "Did you mean"),
        ({"subject_outcomes": ["score"]}, "must be a dict"),
        ({"subject_outcomes": {"score": []}}, "must be a dict"),
        ({"subject_outcomes": {"scor": ["ar"]}}, "no column 'scor'"),
        ({"subject_outcomes": {"score": ["noise"]}}, "Add it to varying"),
        ({"subject_outcomes": {"score": ["ar[2]"]}}, "no parameter"),
        ({"subject_outcomes": {"score": ["agee"]}}, "agee"),
        ({"subject_outcomes": {"t": ["ar"]}}, "Subject 0 has several values"),
        ({"subject_outcomes": {"group": ["ar"]}}, "'group'"),
        ({"subject_outcomes": {"age": ["score"]}}, "'score' is blank.* of subject 0"),
        ({"predictors": {"ar": "score"}}, "'score' is blank.* of subject 0"),
        ({"subject_outcomes": {"age": ["age"]}}, "on itself"),
        ({"subject_outcomes": {"score": ["ar"]}, "varying": None}, "name those in varying"),
    ],
)
def test_bad_keywords_are_named(keywords, message):
    with pytest.raises((dl.SpecificationError, dl.DataError), match=message):
        ar1(DATA, **{"varying": ["beta", "ar"]} | keywords)
