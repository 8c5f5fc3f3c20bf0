"""What users of PyMC and ArviZ expect: any prior, any name, any floatX, groups that plot, and checked settings."""

from pathlib import Path

import arviz as az
import numpy as np
import pymc as pm
import pytensor
import pytest
from example_models import arma, frame
from scipy import optimize, stats

import driftline as dl
from driftline.bayes import sampling

pytestmark = pytest.mark.filterwarnings("ignore::driftline.DriftlineWarning")
SHORT = {"draws": 40, "tune": 60, "chains": 2, "cores": 1, "seed": 1, "progressbar": False}
GRID = np.linspace(0.2, 3, 15)
PRIORS = {  # with the density of each, up to a constant
    "truncated": (lambda: pm.Truncated.dist(pm.StudentT.dist(3, mu=2, sigma=0.3), lower=0), stats.t(3, 2, 0.3).pdf),
    "logit-normal": (
        lambda: pm.LogitNormal.dist(0, 1),
        lambda v: stats.norm.pdf(np.log(v / (1 - v))) / (v * (1 - v)) if v < 1 else 1e-300,
    ),
    "mixture": (
        lambda: pm.NormalMixture.dist([0.3, 0.7], mu=[1, 2], sigma=[0.5, 0.4]),
        lambda v: 0.3 * stats.norm.pdf(v, 1, 0.5) + 0.7 * stats.norm.pdf(v, 2, 0.4),
    ),
    "scaled": (lambda: 4 * pm.Beta.dist(9, 9), stats.beta(9, 9, scale=4).pdf),
    "exponentiated": (lambda: pm.math.exp(pm.Normal.dist(1, 0.3)), stats.lognorm(0.3, scale=np.e).pdf),
    "interpolated": (lambda: pm.Interpolated.dist(GRID, GRID), lambda v: v),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", PRIORS)
def test_the_mode_under_any_prior_is_that_of_its_density_times_the_likelihood(name):
    prior, density = PRIORS[name]
    model = arma("a + b ~ 0", (0, 0), fixed={"noise[a,b]": 0}, priors={"noise": prior()})
    mode = model.fit("map").params
    for outcome in "ab":
        y = model.data.frame[outcome]
        best = optimize.minimize_scalar(
            lambda v, y=y: -np.log(density(v)) - stats.norm.logpdf(y, 0, np.sqrt(v)).sum(),
            bounds=(0.3, 0.99 if name == "logit-normal" else 2.5),
        )
        assert mode[f"noise[{outcome},{outcome}]"] == pytest.approx(best.x, rel=1e-4)
    noise = model.prior_predictive(5, seed=1).prior["noise"].to_numpy()[0]
    assert len({*noise[:, 0, 0], *noise[:, 1, 1]}) == 10


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Numba will use object mode")
def test_such_priors_are_sampled_in_a_hierarchy_even_far_from_the_data():
    priors = {
        "noise": 3 + pm.LogNormal.dist(0, 0.3),
        "sd": PRIORS["truncated"][0](),
        "ar": pm.Interpolated.dist(GRID / 4, GRID),
    }
    draws = arma("a ~ 1", (1, 0), varying="beta", priors=priors).sample(**SHORT).draws
    assert (draws["noise"] > 3).all()
    assert draws["ar[1]"].between(0.05, 0.75).all()


@pytest.mark.parametrize("prior", [pm.Gamma.dist(pm.HalfNormal.dist(), 1), pm.Gamma.dist(2, 1) + pm.Beta.dist(2, 2)])
def test_a_prior_without_a_density_is_refused_at_once(prior):
    with pytest.raises(dl.SpecificationError, match="density for the prior of noise"):
        arma("a ~ 1", (1, 0), priors={"noise": prior})


@pytest.mark.parametrize("name", ["beta", "y", "draw", "term", "coordinates", "subject_values", "sd", "corr"])
def test_a_written_parameter_may_have_any_name(name):
    model = dl.StateSpace(
        "a ~ 1",
        frame().assign(a=lambda data: data.a + 500),
        subject="id",
        drift=[[name]],
        noise=[["q"]],
        continuous=False,
        varying="q",
        priors={name: pm.Uniform.dist(0.2, 0.3)},
    )
    prior, title = model.prior_predictive(5, seed=1).prior, name if name in ("sd", "corr") else f"{name}_parameter"
    assert ((prior[title] > 0.2) & (prior[title] < 0.3)).all()
    assert (prior["beta"] > 400).all()
    assert {title, "beta"} <= {each.name for each in model.to_pymc().deterministics}


@pytest.mark.slow
def test_floatx_changes_no_result():
    def results():
        model = arma("a ~ 1", (1, 0), priors={"noise": prior})
        drawn = model.prior_predictive(3, seed=1).prior_predictive["y"]
        return np.concatenate([model.fit("map").params, model.sample(**SHORT).draws, drawn], axis=None)

    prior = pm.Gamma.dist(2, 1)
    double = results()
    with pytensor.config.change_flags(floatX="float32"):
        np.testing.assert_array_equal(results(), double)
        assert pytensor.config.floatX == "float32"
        with pytest.raises(dl.SpecificationError, match=r"prior of noise is in float32.*floatX"):
            arma("a ~ 1", (1, 0), priors={"noise": pm.Gamma.dist(2, 1)}).fit("map")


def test_the_constructors_take_masked_outcomes_as_missing():
    y, values = np.array([0.3, -999, 1.2, 0.1]), {"ar": 0.5, "noise": 1}
    masked, blank = ({"y": each} for each in (np.ma.masked_equal(y, -999), np.where(y < -99, np.nan, y)))
    assert dl.ARMA("y ~ 0", masked, order=(1, 0)).loglik(values) == dl.ARMA("y ~ 0", blank, order=(1, 0)).loglik(values)


@pytest.fixture(scope="module")
def posterior():
    data = frame().assign(a=lambda data: data.a.mask(data.index == 4))
    return arma("a ~ 1", (1, 0), data, varying=["beta", "noise"], predictors={"noise": "age"}).sample(**SHORT)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
def test_arviz_plots_the_predictive_groups(posterior):
    several = posterior.model.update("a + b ~ 1").prior_predictive(60, seed=1)
    for tree, group in [(posterior.posterior_predictive(60, 1), "posterior_predictive"), (several, "prior_predictive")]:
        for plot in (az.plot_ppc_interval, az.plot_ppc_pit, az.plot_ppc_dist):
            assert plot(tree, group=group).viz["figure"].item().axes
        y, data = tree["observed_data"]["y"], posterior.model.data.frame
        cells = zip(y["row"].to_numpy(), y["outcome"].to_numpy(), strict=True)
        assert list(y.to_numpy()) == [data.at[row, outcome] for row, outcome in cells]
    assert several["observed_data"]["y"].size == 2 * len(data) - 1
    only_b = several.sel(cell=several["observed_data"]["outcome"] == "b")
    assert only_b["prior_predictive"]["y"].shape == (1, 60, len(data))


@pytest.mark.slow
def test_derived_sees_every_row_of_the_summary(posterior):
    summary = posterior.summary()
    derived = posterior.derived(lambda p: {name: p[name] for name in summary.index})
    np.testing.assert_allclose(derived, summary[["mean", "sd", "lower", "upper"]], rtol=1e-12)
    share = posterior.derived(lambda p: p["sd(beta[Intercept])"] ** 2 / p["noise"] + 0 * p["beta"])
    expected = posterior.draws["sd(beta[Intercept])"] ** 2 / posterior.draws["noise"]
    assert share["estimate"].item() == pytest.approx(expected.mean())
    with pytest.raises(KeyError, match=r"Did you mean 'sd\(noise\)'"):
        posterior.derived(lambda p: p["sd(nois)"])


@pytest.mark.slow
def test_only_a_file_with_rows_at_the_average_predictors_says_so(posterior, tmp_path):
    with pytest.warns(dl.DriftlineWarning, match="subjects with average predictors"):
        earlier = dl.load(Path(__file__).parents[1] / "storage" / "format_1" / "posterior.nc")
    assert earlier.idata["observed_data"]["y"].dims == ("row",)
    for each in (earlier, posterior):
        each.save(tmp_path / "again.nc")
        assert dl.load(tmp_path / "again.nc").notes == each.notes
    assert not any("average predictors" in note for note in posterior.notes)


BAD_SETTINGS = {
    "draws": [0, 2.5, "9", None, True, 10**12, 90_000_000],
    "tune": [0, 1e3, 10**12],
    "chains": [0, 1.5, 10**6],
    "cores": [0, -1, 1.5, "all"],
    "seed": [-1, 0.5, "a"],
    "target_accept": [0, 1, np.nan, "high"],
    "progressbar": ["no"],
}


@pytest.mark.parametrize(("name", "value"), [(name, each) for name in BAD_SETTINGS for each in BAD_SETTINGS[name]])
def test_the_samplers_settings_are_checked_before_the_work(name, value, monkeypatch):
    monkeypatch.delattr(sampling, "Graph")
    with pytest.raises(dl.SpecificationError, match=name):
        arma("a ~ 1", (1, 0)).sample(**{name: value})


@pytest.mark.parametrize("settings", [{"draws": 10**9}, {"draws": True}, {"seed": -1}], ids=str)
def test_predictive_settings_are_checked_before_the_work(settings, monkeypatch):
    monkeypatch.delattr(sampling, "Graph")
    with pytest.raises(dl.SpecificationError, match=next(iter(settings))):
        arma("a ~ 1", (1, 0)).prior_predictive(**settings)


@pytest.mark.slow
def test_the_smallest_run_ends_with_a_note():
    posterior = arma("a ~ 1", (1, 0)).sample(1, 1, np.int64(2), np.int64(1), cores=10**6, progressbar=False)
    assert len(posterior.draws) == 2
    assert "cannot be computed" in " ".join(posterior.notes)


@pytest.mark.slow
def test_a_prior_may_hold_a_shared_variable():
    priors = {"noise": pm.LogNormal.dist(pytensor.shared(np.log(50.0)), 0.01)}
    assert arma("a ~ 1", (1, 0), priors=priors).sample(**SHORT).draws["noise"].between(45, 55).all()
