"""The population's rows of a summary, against the closed forms of a log-normal variance."""

import numpy as np
import pandas as pd
import pytest
from example_models import arma, frame

from driftline.spec.hierarchy import Hierarchy
from driftline.spec.population import Population

SUBJECTS, SPREAD, CORRELATION = 90, 0.4, 0.6


def reported(predictors, log_slopes, **keywords):
    """The rows for a noise of exp(predictors @ log_slopes + SPREAD z), its subjects' expected values, and the data."""
    data = frame(SUBJECTS, 3)
    data = data.assign(ill=1 * (data.id < 9), site=np.array(list("pqrr"))[data.id % 4], dose=(data.id / 40) ** 2)
    data = data.assign(coded=1 + data.ill, twice=2 * data.dose)
    model = arma("a ~ 1", (1, 0), data, varying=["beta", "noise"], predictors={"noise": predictors}, **keywords)
    hierarchy = Hierarchy(model)
    population, W = Population(hierarchy), hierarchy.covariates(model.data) * hierarchy.scale + hierarchy.centre
    typical = np.exp(hierarchy.centre @ log_slopes)
    link = hierarchy.parameterisation.inverse({name: typical if "noise" in name else 0.1 for name in model.table.names})
    root = np.array([[1, 0], [CORRELATION * SPREAD / 2, np.sqrt(1 - CORRELATION**2) * SPREAD / 2]])
    mean, *others = population.moments(link, root, np.array([0 * hierarchy.scale, log_slopes * hierarchy.scale / 2]))
    rows = dict(zip(model.table.names, mean, strict=True))
    for (kind, names), values in zip(population.labels.items(), others, strict=True):
        rows |= {name if kind == "slope" else f"{kind}({name})": each for name, each in zip(names, values, strict=True)}
    expected = pd.Series(np.exp(W @ log_slopes + SPREAD**2 / 2))
    return rows, expected, data.groupby("id").first()


@pytest.mark.parametrize("column", ["ill", "coded"])
def test_a_groups_slope_is_the_difference_between_the_groups(column):
    rows, expected, people = reported(column, np.array([2.5]))
    assert rows[f"noise:{column}"] == pytest.approx(np.diff(expected.groupby(people.ill).mean())[0], rel=2e-3)
    assert rows["noise"] == pytest.approx(expected.mean(), rel=2e-3)


def test_each_level_of_a_factor_is_set_against_the_reference():
    rows, expected, people = reported("site", np.array([1.0, -2.0]))
    means = expected.groupby(people.site).mean()
    for level in "qr":
        assert rows[f"noise:site[T.{level}]"] == pytest.approx(means[level] - means["p"], rel=2e-3)


@pytest.mark.parametrize("log_slopes", [{"dose": 0.7}, {"dose": 0.7, "ill": 1.5}], ids=str)
def test_rows_are_those_of_the_subjects_as_they_are(log_slopes):
    rows, expected, people = reported(" + ".join(log_slopes), np.array(list(log_slopes.values())))
    slopes = np.linalg.lstsq(people[list(log_slopes)].assign(one=1.0), expected)[0]
    sd = np.sqrt((expected**2).mean() * np.expm1(SPREAD**2))
    assert rows["noise"] == pytest.approx(expected.mean(), rel=2e-3)
    assert [rows[f"noise:{name}"] for name in log_slopes] == pytest.approx(slopes[:-1], rel=2e-3)
    assert rows["sd(noise)"] == pytest.approx(sd, rel=0.02)  # 256 points reach only so far into the tail
    assert rows["corr(beta[Intercept], noise)"] == pytest.approx(CORRELATION * SPREAD * expected.mean() / sd, rel=0.02)


def test_a_level_of_by_is_averaged_over_its_own_subjects():
    rows, expected, people = reported("dose", np.array([0.7]), by={"noise": "ill"})
    for level, own in expected.groupby(people.ill):
        assert rows[f"noise|{level}"] == pytest.approx(own.mean(), rel=2e-3)
        assert rows[f"noise|{level}:dose"] == pytest.approx(np.polyfit(people.dose[own.index], own, 1)[0], rel=0.01)


def test_collinear_predictors_share_the_slope():
    rows, expected, people = reported("dose + twice", np.array([0.5, 0.1]))
    assert rows["noise:dose"] + 2 * rows["noise:twice"] == pytest.approx(np.polyfit(people.dose, expected, 1)[0], 2e-3)
