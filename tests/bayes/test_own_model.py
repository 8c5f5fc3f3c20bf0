"""A model inside PyMC: the readable graph, the likelihood in a model of one's own, and draws from either."""

import example_models
import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytest
import xarray as xr
from example_models import arma, carma, frame
from pymc.model_graph import ModelGraph

import driftline as dl
from driftline.bayes.graph import Graph
from driftline.bayes.mode import Density
from driftline.ops import kalman_loglik

pytestmark = pytest.mark.filterwarnings("ignore::driftline.DriftlineWarning")
VALUES = {"beta": [0.2, -0.1], "drift": -0.7, "noise": 1.3}


@pytest.fixture(autouse=True)
def without_compiling():
    with pytensor.config.change_flags(mode="FAST_COMPILE"):
        yield


def hierarchy():
    return carma("a ~ x", (1, 0), varying=["beta[Intercept]", "drift"], predictors={"drift": "age"})


def terms(pymc, point):
    return pymc.compile_logp(pymc["y"], sum=False)({each.name: point[each.name] for each in pymc.value_vars})[0]


def somewhere(pymc):
    rng = np.random.default_rng(0)
    return {name: each + rng.normal(0, 0.3, each.shape) for name, each in pymc.initial_point(0).items()}


def evaluated(pymc, point, *names):
    outputs = pymc.replace_rvs_by_values([pymc[name] for name in names])
    return pymc.compile_fn(outputs, inputs=pymc.value_vars, on_unused_input="ignore")(point)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["subset AR by group", "three outcomes", "mixed", "written"])
def test_the_readable_model_has_the_density_that_the_sampler_runs(name):
    model = example_models.MODELS[name]()
    pymc, density = model.to_pymc(), Density(Graph(model), jacobian=True)
    x, parameterisation = np.random.default_rng(0).normal(0, 0.3, density.graph.size), density.graph.parameterisation
    order = [*parameterisation.beta[::-1], *np.setdiff1d(range(len(x)), parameterisation.beta)]
    point = {value.name: x[i] for value, i in zip(pymc.value_vars, order, strict=True)}
    assert pymc.compile_logp()(point) == pytest.approx(density.value(x), abs=1e-8)


@pytest.mark.slow
def test_the_readable_hierarchy_has_the_density_that_the_sampler_runs():
    data = frame().assign(score=lambda rows: np.sin(rows.id).where(rows.id != 2))
    keywords = {"varying": ["beta", "drift"], "correlated": [["beta"]], "subject_outcomes": {"score": ["drift"]}}
    model = carma("a ~ x", (1, 0), data, predictors={"drift": "age"}, **keywords)
    pymc, density = model.to_pymc(), Density(Graph(model), jacobian=True)
    x, n = np.random.default_rng(0).normal(0, 0.3, density.graph.size), len(model.table.names)
    ordered = np.concatenate([x[[1, 0, 2, 3]], x[n:]])  # the mean's coefficients are declared last to first
    shapes = {name: each.shape for name, each in pymc.initial_point(0).items()}
    parts = np.split(ordered, np.cumsum([np.prod(shape, dtype=int) for shape in shapes.values()])[:-1])
    point = {name: part.reshape(shape) for (name, shape), part in zip(shapes.items(), parts, strict=True)}
    assert pymc.compile_logp()(point) == pytest.approx(density.value(x), abs=1e-8)
    assert {"coordinates", "standard_effects", "subject_outcome", "observed(score)"} <= set(pymc.named_vars)


def test_new_data_can_be_observed_and_the_graph_drawn():
    model = carma("a ~ x", (1, 0))
    other = model.update(data=frame().assign(a=frame(seed=1).a))
    pymc = pm.observe(pm.do(model.to_pymc(), {k: np.array(v) for k, v in VALUES.items()}), {"y": other.panel.values})
    assert terms(pymc, somewhere(pymc)).sum() == pytest.approx(other.loglik(VALUES, "dense"))
    parents = ModelGraph(hierarchy().to_pymc()).make_compute_graph()
    assert parents["drift"] == {"log(-drift)"}
    assert {"drift", "subject_sd", "subject_slope", "standard_effects"} <= parents["subject_values"]
    assert "subject_values" in parents["y"]


def test_priors_show_under_their_parameters_names():
    text = carma("a ~ x", (1, 0)).to_pymc().str_repr()
    assert all(f"{name} ~ Normal(" in text for name in ["beta[x]", "log(-drift)", "log(noise)"])


def test_an_intervention_on_a_block_changes_the_likelihood():
    model = carma("a ~ x", (1, 0))
    pymc = pm.do(model.to_pymc(), {name: np.array(value) for name, value in VALUES.items()})
    each = model.subject_loglik(model.table.complete(VALUES), "dense")
    np.testing.assert_allclose(terms(pymc, somewhere(pymc)), each)


def test_subjects_values_follow_from_the_population_and_give_the_likelihood():
    model = hierarchy()
    pymc = pm.do(model.to_pymc(), {"drift": np.array(-2.0), "subject_slope": np.array([0.05])})
    point = somewhere(pymc)
    names = "subject_values", "subject_sd", "subject_corr", "standard_effects", "beta", "noise"
    own, sd, corr, z, beta, noise = evaluated(pymc, point, *names)
    effects, age = z @ np.linalg.cholesky(np.outer(sd, sd) * corr).T, 3 * np.arange(6) - 7.5
    np.testing.assert_allclose(own, np.column_stack([beta[0] + effects[:, 0], -2 * np.exp(0.05 * age + effects[:, 1])]))
    params = pd.DataFrame(own, model.subjects, ["beta[Intercept]", "drift"]).assign(**{"beta[x]": beta[1]}, noise=noise)
    assert terms(pymc, point).sum() == pytest.approx(model.loglik(params, "dense"))


def test_a_hierarchy_draws_from_its_prior_and_comes_back_as_a_posterior(tmp_path):
    model = hierarchy()
    pymc = model.to_pymc()
    drawn = pm.sample_prior_predictive(20, model=pymc, random_seed=1)
    assert drawn["prior_predictive"]["y"].shape == (1, 20, model.n_obs)
    idata = xr.DataTree.from_dict({"posterior": drawn["prior"].to_dataset()})
    pointwise = pm.compute_log_likelihood(idata, model=pymc, extend_inferencedata=False, progressbar=False)
    assert pointwise["y"].shape == (1, 20, 6)
    model.posterior(idata).save(tmp_path / "own.nc")
    posterior = dl.load(tmp_path / "own.nc")
    np.testing.assert_allclose(pointwise["y"][0, 3], model.subject_loglik(posterior.values_at(3)))
    z, covariates = (
        idata["posterior"]["standard_effects"][0, 3].values,
        posterior.population.hierarchy.covariates(model.data),
    )
    np.testing.assert_allclose(posterior.new_subjects(3, covariates, z), posterior.values_at(3))
    assert {"sd(drift)", "drift:age"} <= set(posterior.summary().index)


def test_the_likelihood_in_a_model_of_ones_own():
    model, rates = carma("a ~ x", (1, 0), random="1", by={"noise": "group"}), np.linspace(0.3, 2, 6)
    with pm.Model(coords={"subject": model.subjects}) as pymc:
        shared = {"beta": pm.Flat("beta", shape=2), "noise": [1.0, 2.0], "random": 0.4}
        model.likelihood("y", shared, subject_params={"drift": -pm.Flat("rate", dims="subject")})
    point = {"beta": np.array([0.2, -0.1]), "rate": rates}

    def dense(rates):
        rest = {"beta[Intercept]": 0.2, "beta[x]": -0.1, "noise|u": 1, "noise|v": 2, "random": 0.4}
        return model.loglik(pd.DataFrame({"drift": -rates, **rest}), "dense")

    assert pymc.compile_logp()(point) == pytest.approx(dense(rates))
    h = 1e-3  # five points, since a shorter step would show the dense engine's rounding
    differences = [
        (8 * (dense(rates + e) - dense(rates - e)) - dense(rates + 2 * e) + dense(rates - 2 * e)) / (12 * h)
        for e in h * np.eye(6)
    ]
    np.testing.assert_allclose(pymc.compile_dlogp()(point)[2:], differences, atol=1e-6)


@pytest.mark.parametrize(
    ("params", "own", "message"),
    [
        ({"beta": 0}, None, "has a value for noise"),
        ({"beta": [1, 2, 3], "noise": 1}, None, "beta takes one value"),
        ({"beta": 0, "nois": 1}, None, "Did you mean 'noise'"),
        ({"beta": 0}, {"noise": [1, 2]}, "first axis for the 6 subjects"),
        ({"beta": 0, "noise": 1, "drift": -2}, None, "fixed at -1"),
    ],
)
def test_bad_values_are_named(params, own, message):
    with pm.Model(), pytest.raises(dl.SpecificationError, match=message):
        carma("a ~ x", (1, 0), fixed={"drift": -1}).likelihood("y", params, own)


def test_draws_with_subjects_own_values_forecast_each_by_their_own():
    model, ar = arma("a ~ 1", (1, 0)), np.linspace(0.1, 0.6, 6)
    noise = np.random.default_rng(0).uniform(1, 2, (2, 10))
    draws = xr.Dataset(
        {"beta": (("chain", "draw"), 0 * noise), "noise": (("chain", "draw"), noise)}
        | {"ar": (("chain", "draw", "subject"), np.tile(ar[::-1], (2, 10, 1)))},
        {"subject": model.subjects[::-1].to_numpy()},
    )
    posterior = model.posterior(xr.DataTree.from_dict({"posterior": draws}))
    np.testing.assert_allclose(posterior.forecast(1)["mean"], ar * frame().groupby("id").a.last())
    np.testing.assert_allclose(posterior.subjects()["ar[1]"], ar)
    assert posterior.summary().loc[["ar[1]", "sd(ar[1])"], "mean"].tolist() == pytest.approx([ar.mean(), ar.std()])
    with pytest.raises(dl.SpecificationError, match="no population"):
        posterior.forecast(pd.DataFrame({"id": [99], "step": 0}))
    with pytest.raises(dl.SpecificationError, match="no variable for noise"):
        model.posterior(xr.DataTree.from_dict({"posterior": draws.drop_vars("noise")}))


def test_the_op_integrates_random_effects_out():
    data, G = frame(), np.array([[0.5, 0.1], [0.1, 0.2]])
    design = {"time": data.t, "subject": data.id, "random_design": np.column_stack([data.t**0, data.t])}
    each = kalman_loglik(data.a, drift=[[-0.7]], noise=[[1.3]], random=G, **design).eval()
    right = carma("a ~ 0", (1, 0), random="1 + t").loglik({"drift": -0.7, "noise": 1.3, "random": G}, "dense")
    assert each.sum() == pytest.approx(right)
