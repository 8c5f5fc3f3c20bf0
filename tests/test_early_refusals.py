"""A count, level, seed or size that an analysis or a figure cannot use is refused before any model is fitted."""

import itertools

import numpy as np
import pytest
from at_values import design
from matplotlib.figure import Figure

import driftline as dl
from driftline.bayes.estimator import Estimator
from driftline.mle import fitting

pytestmark = pytest.mark.filterwarnings("ignore::driftline.DriftlineWarning")


@pytest.fixture(scope="module")
def fit():
    frame = design("ab", times=np.arange(20.0), subjects=4)
    frame[["a", "b"]] = np.random.default_rng(0).normal(size=(80, 2))
    return dl.ARMA("a + b ~ 1", frame, order=(1, 0), time="t", subject="id").fit("reml")


def study(fit, **keywords):
    return dl.simulation_study(fit.model, fit.params, **keywords)


def two_axes():
    return Figure().subplots(2)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: dl.bootstrap(fit, 10**12), "replications=.* the limit"),
        (lambda fit: dl.bootstrap(fit, level="95%"), "level must"),
        (lambda fit: dl.bootstrap(fit, seed=-1), "seed must"),
        (lambda fit: study(fit, seed=0.5), "seed must"),
        (lambda fit: study(fit, method="posterior", sampler={"cores": 0}), "cores must"),
        (lambda fit: study(fit, method="posterior", sampler={"draws": 10.5}), "draws must"),
        (lambda fit: dl.cross_check(fit.model, sampler={"target_accept": 95}), "target_accept must"),
        (lambda fit: dl.cross_validate(fit.model, method="posterior", executor=4), "executor must"),
        (lambda fit: dl.cross_validate(fit.model, method="posterior", sampler={"draws": 10}), "at least 100 draws"),
        (lambda fit: dl.cross_validate(fit.model, folds=10**30), "folds=.* the limit"),
        (lambda fit: dl.reproducibility_test(fit.model, executor=2), "executor must"),
        (lambda fit: dl.fit_subjects(fit.model.update(initial="free"), executor=2), "executor must"),
        (lambda fit: dl.granger_test(fit.model, "c"), "no process 'c'"),
        (lambda fit: dl.select_order(fit.model, p=10**10), "too many orders"),
        (lambda fit: dl.select_order(fit.model, p=itertools.count()), "too many orders"),
        (lambda fit: dl.select_order(fit.model, p=50, q=50), "grid of 2,601"),
        (lambda fit: fit.confint(["ar", "beta"], method="profile"), "no profile"),
        (lambda fit: fit.confint(level=None, method="profile"), "level must"),
        (lambda fit: fit.effects(range(10**10)), "intervals has"),
        (lambda fit: fit.effects(1e300), "too long"),
        (lambda fit: fit.impulse_response(range(10**10)), "intervals has"),
        (lambda fit: fit.autocovariance(range(10**10)), "intervals has"),
        (lambda fit: fit.spectrum(range(10**10)), "frequencies has"),
        (lambda fit: fit.trajectory(range(10**10)), "elapsed has"),
        (lambda fit: fit.discrete_model(10**12), "the limit"),
        (lambda fit: fit.acf(10**11), "lags=.* the limit"),
        (lambda fit: fit.plot.subjects(level=95), "level must"),
        (lambda fit: fit.plot.subjects(ax=two_axes()), "6 panels"),
        (lambda fit: fit.plot.profile(ax=two_axes()), "6 panels"),
        (lambda fit: fit.plot.profile(["ar", "beta"]), "no profile"),
        (lambda fit: fit.plot.reproducibility(ax="left"), "ax takes"),
        (lambda fit: fit.plot.predictive(draws=10**9), "draws=.* the limit"),
        (lambda fit: fit.plot.acf(seed="one"), "seed must"),
        (lambda fit: fit.plot.states(ahead=1e12), "ahead is"),
        (lambda fit: dl.lagged_fit(fit.model.data.frame, "a", order=(1, 0), lags=10**10), "the limit"),
        (lambda fit: dl.asymptotic_covariance(ar=np.full(500, 1e-4)), "the limit"),
    ],
)
def test_refused_before_the_first_fit(fit, monkeypatch, call, message):
    def started(*arguments, **keywords):
        pytest.fail("The work began before the arguments were checked.")

    monkeypatch.setattr(fitting, "fit", started)
    monkeypatch.setattr(Estimator, "__call__", started)
    with pytest.raises(dl.SpecificationError, match=message):
        call(fit)
