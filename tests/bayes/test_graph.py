"""The PyMC model: its density, its mode and its priors."""

import example_models
import numpy as np
import pandas as pd
import pymc as pm
import pytest
from example_models import arma, carma, frame
from scipy import stats

from driftline import SpecificationError
from driftline._autodiff.program import Program
from driftline.bayes.graph import Graph
from driftline.bayes.mode import Density

pytestmark = pytest.mark.filterwarnings("ignore::driftline.DriftlineWarning")
HIERARCHIES = {
    "all, with a predictor": lambda: carma(
        "a + b ~ 1", (1, 0), varying=["beta", "drift", "noise"], predictors={"drift": "age"}
    ),
    "part of a polynomial": lambda: arma("a ~ x", (2, 1), varying=["ar[2]", "ma", "beta[x]"], correlated=False),
    "by group": lambda: arma("a ~ 1", (1, 0), varying=["ar", "noise|u"], by={"ar": "group", "noise": "group"}),
    "own priors": lambda: carma(
        "a ~ 1",
        (1, 0),
        varying=["beta", "drift"],
        predictors={"beta": "group"},
        priors={
            "drift": pm.Uniform.dist(-3, -0.1),
            "noise": pm.Gamma.dist(2, 1),
            "sd(drift)": pm.Exponential.dist(2),
            "beta:group[T.v]": pm.Normal.dist(0, 1),
            "corr": 4,
        },
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", example_models.MODELS)
def test_the_flat_density_is_the_likelihood(name):
    model = example_models.MODELS[name]()
    density = Density(Graph(model, "flat"), jacobian=False)
    x = np.zeros(len(model.table.free))
    assert density.value(x) == pytest.approx(model.subject_loglik(density.parameters(x), "dense").sum(), rel=1e-7)


@pytest.mark.parametrize("options", [{"by": {"noise": "group"}}, {"random": "1"}, {"priors": "flat"}], ids=str)
def test_the_condensed_density_is_that_of_all_subjects(options):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"id": np.repeat(range(200), 3), "t": np.tile([0, 1, 2.5], 200), "a": rng.normal(size=600)})
    model = carma("a ~ t", (1, 0), data.assign(group=data.id % 2, a=data.a.mask(data.index % 15 == 2)), **options)
    whole, few = (Density(Graph(model, model.constraints.priors, condensed=each), True) for each in (False, True))
    assert len(model.total.subjects) < 40
    x = rng.normal(0, 0.3, whole.graph.size)
    for ours, theirs in zip(few(x), whole(x), strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-10, atol=1e-10, equal_nan=False)


@pytest.mark.slow
def test_find_map_under_flat_priors_is_the_ml_fit():
    model = carma("a + b ~ 1", (1, 0), frame(20, 30), by={"noise": "group"})
    truth = {"beta": [5, -2], "drift": [[-0.5, 0.3], [0, -1]], "noise": [[1, 0.2], [0.2, 2]]}
    model = model.update(data=model.simulate(truth, seed=1))
    fit, pymc = model.fit(), model.to_pymc(priors="flat")
    start = {"coordinates": np.random.default_rng(0).uniform(-3, 3, fit.n_params)}
    mode = pm.find_MAP(model=pymc, initvals=start, jitter=False, progressbar=False)
    np.testing.assert_allclose(mode["drift"].ravel(), fit.params["drift"], atol=0.01 * fit.se["drift"].min())
    np.testing.assert_allclose(mode["noise"][0, 1], fit.params["noise[a,b]"], atol=0.01 * fit.se["noise"].min())
    assert pymc.named_vars_to_dims["noise"] == ("process", "process_2", "by_group")


def test_the_mode_under_a_normal_prior_on_the_mean_is_the_weighted_average():
    model = arma("a ~ 1", (1, 0), fixed={"ar": 0.4, "noise": 1.5})
    ml, mode = model.fit(), model.update(priors={"beta": pm.Normal.dist(1, 0.2)}).fit(method="map")
    precision = ml.se["beta"] ** -2 + 25
    assert mode.params["beta"] == pytest.approx((ml.params["beta"] / ml.se["beta"] ** 2 + 25) / precision, rel=1e-6)
    assert mode.se["beta"] == pytest.approx(precision**-0.5, rel=1e-5)


@pytest.mark.slow
def test_default_priors_follow_the_units():
    data = frame()
    modes = [
        carma("a + b ~ 1", (1, 0), each).fit(method="map").params
        for each in (data, data.assign(a=1e4 * data.a + 7, t=data.t / 1e3))
    ]
    factors = np.array([1e4, 1, 1e3, 1e7, 1e-1, 1e3, 1e11, 1e7, 1e3])
    np.testing.assert_allclose(modes[1], modes[0] * factors + 7 * np.eye(9)[0], rtol=1e-5)


def test_priors_are_printed():
    text = repr(HIERARCHIES["own priors"]())
    for line in [
        "Uniform(-3, -0.1)",
        "Gamma(2",
        "sd(drift)",
        "on the log scale",
        "LKJ(4)",
        "beta[Intercept]:group[T.v]",
    ]:
        assert line in text


@pytest.mark.parametrize(
    ("priors", "message"),
    [
        ({"ar": 0.5}, "needs an unnamed PyMC distribution"),
        ({"ar": pm.Poisson.dist(1)}, "continuous distribution"),
        ({"beta": pm.Normal.dist()}, "beta is fixed"),
        ({"nois": pm.HalfNormal.dist()}, "Did you mean 'noise'"),
        ("vague", 'must be "flat"'),
    ],
)
def test_bad_priors_are_named(priors, message):
    with pytest.raises(SpecificationError, match=message):
        arma("a ~ 1", (1, 0), fixed={"beta": 0}, priors=priors)


@pytest.mark.slow
@pytest.mark.parametrize("name", HIERARCHIES)
def test_a_hierarchys_gradient_equals_finite_differences(name):
    model = HIERARCHIES[name]()
    graph = Graph(model, model.constraints.priors)
    density, rng = Density(graph, jacobian=True), np.random.default_rng(0)
    x = density.point(graph.variables.start) + 0.1 * rng.normal(size=graph.size)
    for step in 1e-5 * rng.normal(size=(3, graph.size)):
        terms = density(x)[1] * step
        assert abs((density.value(x + step) - density.value(x - step)) / 2 - terms.sum()) < 1e-6 * abs(terms).sum()


def test_the_samplers_coordinates_leave_the_density_exact():
    """As a function of the subjects' effects, it is their Gaussian times the dense likelihood times |d effect / dz|."""
    model = arma("a ~ 1", (1, 0), varying=["beta", "ar"])
    graph, rng, S = Graph(model), np.random.default_rng(0), 6
    density = Density(graph, jacobian=True)
    subjects = Program.record(model.table.vector(graph.values), graph.size, S)
    population = Program.record([*graph.population.link, *graph.population.root.ravel()], graph.size)

    def effects(argument):
        mean, ar, _ = subjects(argument)
        return np.column_stack([mean / graph.hierarchy.links[0].unit, np.arctanh(ar)])

    for _ in range(2):
        x = density.point(graph.variables.start) + 0.3 * rng.normal(size=graph.size)
        argument = density.argument(x)
        u, root = np.split(population(argument)[:, 0], [3])
        gaussian = stats.multivariate_normal(u[:2], root.reshape(2, 2) @ root.reshape(2, 2).T).logpdf(effects(argument))
        jacobian = [(effects(argument + e) - effects(argument)).ravel() for e in np.eye(graph.size)[-2 * S :]]
        hyper = graph.pymc.compile_logp(graph.pymc.free_RVs[:-1], mode="FAST_COMPILE")
        point = dict(zip((v.name for v in graph.pymc.value_vars), np.split(x, [3, 5, 6]), strict=True))
        point["standard_effects"] = point["standard_effects"].reshape(S, 2)
        likelihood = model.subject_loglik(subjects(argument), "dense")
        assert density.value(x) == pytest.approx(
            hyper(point) + (gaussian + likelihood).sum() + np.linalg.slogdet(jacobian)[1], abs=1e-7
        )
