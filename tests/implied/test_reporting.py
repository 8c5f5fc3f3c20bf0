"""Standardised effects, variance components and networks, against what is written out here."""

from functools import cache

import numpy as np
import pandas as pd
import populations
import pytest
from example_models import arma, carma, frame
from scipy import linalg

import driftline as dl
from driftline.plots.reading import FixedValues
from driftline.results.common import Analyses

pytestmark = pytest.mark.filterwarnings("ignore::driftline.DriftlineWarning")
A = np.array([[0.5, 0.4, 0.0], [-0.05, 0.3, 0.1], [0.2, 0.0, 0.2]])
Q = np.array([[4.0, 0.6, -0.5], [0.6, 1.0, 0.2], [-0.5, 0.2, 2.0]])


def at(model, params):
    return FixedValues(model, model.table.complete(params))


def partial(cov, i, j):
    """The correlation of what a regression on the third variable leaves."""
    k = 3 - i - j
    left = cov - np.outer(cov[k], cov[k]) / cov[k, k]
    return left[i, j] / np.sqrt(left[i, i] * left[j, j])


def test_standardised_effects_in_discrete_time():
    table = Analyses.standardised(at(arma("a + b + c ~ 1", (1, 0)), {"beta": 0, "ar": A, "noise": Q}))["estimate"]
    variance = np.diag(linalg.solve_discrete_lyapunov(A, Q))
    np.testing.assert_allclose(table[:9], (A * np.sqrt(np.outer(1 / variance, variance))).ravel())
    np.testing.assert_allclose(table[["r2[a]", "r2[b]", "r2[c]"]], 1 - np.diag(Q) / variance)


def test_standardised_effects_in_continuous_time_with_errors():
    model, drift = carma("a + b + c ~ 1", (1, 0), measurement_error=True), A - np.eye(3)
    table = Analyses.standardised(at(model, {"beta": 0, "drift": drift, "noise": Q, "error": 0.5}), 2.0)["estimate"]
    P, F = linalg.solve_continuous_lyapunov(drift, -Q), linalg.expm(2 * drift)
    assert table["drift[a,b]"] == pytest.approx(0.4 * np.sqrt(P[1, 1] / P[0, 0]))
    assert table["r2[c]"] == pytest.approx((F @ P @ F.T)[2, 2] / (P[2, 2] + 0.5))


def test_a_covariate_and_groups():
    model = arma("a ~ 1", (1, 0), frame(5), covariates=["x"], by={"ar": "group"})
    params = {"beta": 0, "ar|u": 0.2, "ar|v": 0.6, "path": 0.5, "noise": [1.0, 4.0], "random": 1.0}
    table, variance = Analyses.standardised(at(model, params))["estimate"], 2 / (1 - np.array([0.2, 0.6]) ** 2)
    assert list(table.index) == ["ar[1,a,a]|u", "ar[1,a,a]|v", "path[a,x]", "r2[a]"]
    np.testing.assert_allclose(table, [0.2, 0.6, variance**-0.5 @ [0.6, 0.4], 1 - 1 / variance @ [0.6, 0.4]])


def test_indicators_and_a_moving_average():
    model = arma("a + b ~ 1", (0, 1), indicators={"f": ["a", "b"]})
    table = Analyses.standardised(at(model, {"beta": 0, "ma": 0.75, "noise": 1.0, "loading": 2.0, "error": 1.0}))
    expected = {
        "ma[1]": 0.6,
        "loading[b]": 2.5 / np.sqrt(7.25),
        "r2[f]": 0.36,
        "r2[a]": 1.5625 / 2.5625,
        "r2[b]": 6.25 / 7.25,
    }
    assert table["estimate"].to_dict() == pytest.approx(expected)


@cache
def varying():
    return populations.ar1(populations.panel(), varying=["beta", "ar"]).fit()


@pytest.mark.slow
def test_subjects_are_standardised_first_and_then_averaged():
    table, own = varying().standardised(), varying().subjects(derived=lambda p: p["ar[1]"] ** 2)
    assert table.estimate["r2[y]"] == pytest.approx(own.mean().item())
    assert table.estimate["r2[y]"] > table.estimate["ar[1]"] ** 2 + 0.01
    assert 0.6 < table.sd["ar[1]"] / varying().se["ar[1]"] < 1.1
    assert varying().standardised(subject=4).estimate["r2[y]"] == pytest.approx(own.loc[4].item())


def test_unstable_dynamics_have_no_standardised_effects():
    params = {"beta": 0, "ar": 1.1, "noise": 1, "initial_mean": 0, "initial_cov": 1}
    with pytest.raises(dl.SpecificationError, match="not stable"):
        Analyses.standardised(at(arma("a ~ 1", (1, 0), initial="free"), params))


def test_the_icc_is_the_same_however_the_means_vary():
    data = populations.panel()
    fits = [populations.ar1(data, **each).fit() for each in ({"random": "1"}, {"traits": True}, {"varying": ["beta"]})]
    p = fits[0].params
    expected = p["random"] / (p["random"] + p["noise"] / (1 - p["ar[1]"] ** 2))
    rows = np.array([fit.variance_components().loc["icc[y]"] for fit in fits])
    np.testing.assert_allclose(rows[:, 0], expected, rtol=1e-4)
    np.testing.assert_allclose(rows, rows[[0, 0, 0]], rtol=2e-3)


def test_the_intervals_of_components_stay_in_their_range():
    table = populations.ar1(populations.panel(5), random="1 + t").fit().variance_components().dropna()
    assert (table.filter(regex="^(sd|icc)", axis=0).lower > 0).all()
    assert (table.filter(regex="^(corr|icc)", axis=0)[["lower", "upper"]].abs() < 1).all(axis=None)
    with pytest.raises(dl.SpecificationError, match="do not differ"):
        arma("a ~ 1", (1, 0)).fit().variance_components()


@cache
def network_fit():
    model = arma("a + b + c ~ 1", (1, 0), frame(40, 20), random="1")
    return model.update(data=model.simulate({"beta": 0, "ar": A, "noise": Q, "random": Q[::-1, ::-1]}, seed=0)).fit()


@pytest.mark.parametrize(("kind", "block"), [("contemporaneous", "noise"), ("between", "random")])
def test_partial_correlations(kind, block):
    fit, table = network_fit(), network_fit().network(kind)
    assert list(table.columns) == list(fit.effects([1]).columns)

    def edge(p):
        return partial(np.array([[p[f"{block}[{a},{b}]"] for b in "abc"] for a in "abc"]), 0, 2)

    for ends in (("a", "c"), ("c", "a")):
        row = table.set_index(["cause", "affected"]).loc[ends]
        np.testing.assert_allclose(row[["estimate", "sd"]], fit.derived(edge).iloc[0, :2], rtol=1e-5)


def test_the_temporal_network_runs_from_cause_to_affected():
    edges = network_fit().network().set_index(["cause", "affected"])["estimate"]
    assert edges["b", "a"] == pytest.approx(network_fit().params["ar[1,a,b]"])


def test_the_plot_shows_sign_size_and_doubt():
    table, (panel,) = network_fit().network(), network_fit().plot.network().axes
    arrows = pd.DataFrame(
        [(each.get_linewidth(), each.get_alpha(), each.get_edgecolor()[2] > 0.5) for each in panel.patches[3:]]
    )
    assert list(arrows[0].rank()) == list(table.estimate.abs().rank())
    assert list(arrows[1] == 1) == list((table.lower > 0) | (table.upper < 0))
    assert list(arrows[2]) == list(table.estimate > 0)
    assert len(network_fit().plot.network(["temporal", "contemporaneous", "between"]).axes) == 3


def test_variances_are_plotted_on_a_log_axis():
    fit = populations.ar1(populations.panel(), varying=["beta", "noise"]).fit()
    for figure in (fit.plot.subjects(separate=False), fit.plot.profile(["beta", "noise"])):
        assert [each.get_xscale() for each in figure.axes] == ["linear", "log"]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: network_fit().network("lagged"), "not known"),
        (lambda: network_fit().network("between", subject=1), "one subject has none"),
        (lambda: network_fit().network("between", 2), "has none"),
        (lambda: varying().network("between"), "two variables"),
        (lambda: arma("a + b ~ 1", (1, 0)).fit().network("between"), "means that differ"),
    ],
)
def test_networks_that_do_not_exist(call, message):
    with pytest.raises(dl.SpecificationError, match=message):
        call()
