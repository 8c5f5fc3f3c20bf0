"""Saving and loading. The files in format_1 are of simulated data; they must open for ever, and never be rewritten."""

import dataclasses
import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import driftline as dl
from driftline.mle import fitting
from driftline.spec.parameterisation import Parameterisation
from driftline.spec.predictors import Predictors
from driftline.spec.scales import Scales
from driftline.storage import container

pytestmark = pytest.mark.filterwarnings("ignore::driftline.DriftlineWarning")
FORMAT_1 = Path(__file__).parent / "format_1"
EXPECTED = json.loads((FORMAT_1 / "expected.json").read_text())


@pytest.fixture(scope="module")
def frame():
    rng = np.random.default_rng(0)
    design = pd.DataFrame({"id": np.repeat(list("abcd"), 15), "t": np.tile(np.arange(15), 4), "y": np.nan})
    design = design.assign(x=rng.normal(size=60), g=design.id < "c")
    model = dl.ARMA("y ~ 1", design, order=(1, 0), time="t", subject="id")
    return model.simulate({"beta": 9, "ar": 0.5, "noise": 1}, seed=1)


def arma(frame, formula="y ~ x", **keywords):
    return dl.ARMA(formula, frame, order=(1, 0), time="t", subject="id", **keywords)


@pytest.fixture(scope="module")
def fit(frame):
    return arma(frame).fit()


@pytest.fixture
def path(tmp_path):
    return tmp_path / "résultat 1.nc"


def reloaded(result, path):
    result.save(path)
    return dl.load(path)


def assert_same_fit(one, other):
    assert type(one.model) is type(other.model) and repr(one) == repr(other) and repr(one.model) == repr(other.model)
    for name in {field.name for field in dataclasses.fields(one)} - {"model", "maxima"}:
        np.testing.assert_equal(getattr(one, name), getattr(other, name), err_msg=name)
    pd.testing.assert_frame_equal(one.maxima, other.maxima, check_exact=True)
    pd.testing.assert_frame_equal(one.model.data.frame, other.model.data.frame, check_exact=True)
    pd.testing.assert_frame_equal(one.residuals(), other.residuals())


FITS = {
    "ml": lambda frame: arma(frame, "np.log(y) ~ center(x) + C(g)").fit(),
    "reml, on a boundary": lambda frame: arma(frame, random="1").fit("reml"),
    "conditional": lambda frame: arma(frame).fit("conditional"),
    "dense, aliased": lambda frame: arma(frame, "y ~ x + I(2 * x)").fit(engine="dense"),
    "constrained": lambda frame: arma(
        frame, by={"noise": "g", "ar": "g"}, equal=[["ar"]], fixed={"beta": np.array([9, 0.0])}
    ).fit(),
    "all fixed": lambda frame: arma(frame, fixed={"beta": 1, "ar": 0.1, "noise": np.float32(2)}).fit(),
    "by hand": lambda frame: dl.StateSpace(
        "y ~ 1",
        frame.assign(t=pd.Timestamp("2021-03-28", tz="Europe/Berlin") + pd.to_timedelta(frame.t, "h")),
        drift=np.array([["pull"]]),
        noise=pd.DataFrame([["q"]]),
        continuous=True,
        time="t",
        subject="id",
        initial={"mean": "0 + g", "cov": 1.0},
    ).fit(),
    "a duration as step": lambda frame: arma(
        frame.assign(t=pd.to_timedelta(frame.t, "h")).set_index(["id", "t"]), step=pd.Timedelta("30min")
    ).fit(),
}


@pytest.mark.parametrize("name", FITS)
def test_a_fit_comes_back_whole(name, frame, path):
    fit = FITS[name](frame)
    assert_same_fit(fit, reloaded(fit, path))


def test_altered_constraints_and_outcomes_are_saved_as_they_are(frame, fit, path):
    fixed = fitting.fit(fit.model.derive(fixed={"ar": 0.25}))
    assert_same_fit(fixed, reloaded(fixed, path))
    logs = arma(frame, "log(y) ~ x")
    other = fitting.fit(logs.derive(data=logs.data.with_outcomes(logs.data.rows.y[::-1])))
    loaded = reloaded(other, path)
    assert loaded.model.loglik(loaded.params) == pytest.approx(other.loglik, abs=1e-9)


def test_a_model_that_its_arguments_no_longer_give_is_refused(frame, fit, path):
    extended = fit.model.derive(data=fit.model.data.extended(frame.assign(t=frame.t + 15)))
    with pytest.raises(dl.SpecificationError, match="altered"):
        dataclasses.replace(fit, model=extended).save(path)
    drift = [[0.5]]
    by_hand = dl.StateSpace("y ~ 1", frame, drift=drift, noise=["q"], continuous=False).fit()
    drift[0][0] = 0.6
    try:
        assert_same_fit(by_hand, reloaded(by_hand, path))
    except dl.SpecificationError as error:
        assert "altered" in str(error) and not path.exists()


def test_a_failed_save_leaves_the_old_file_and_nothing_else(fit, path, monkeypatch):
    fit.save(path)
    before = path.read_bytes()

    def interrupted(_, target, **keywords):
        Path(target).write_bytes(b"half")
        raise KeyboardInterrupt

    monkeypatch.setattr(xr.DataTree, "to_netcdf", interrupted)
    with pytest.raises(KeyboardInterrupt):
        fit.save(path)
    assert path.read_bytes() == before and list(path.parent.iterdir()) == [path]
    with pytest.raises(FileNotFoundError, match="no folder"):
        fit.save(path.parent / "absent" / "fit.nc")


def test_damage_anywhere_is_found(path):
    content, rng = (FORMAT_1 / "posterior.nc").read_bytes(), np.random.default_rng(0)
    for at in [0, 8, len(content) - 70, len(content) - 1, *rng.integers(len(content), size=50)]:
        for damaged in (content[:at], content[:at] + bytes([content[at] ^ 1]) + content[at + 1 :]):
            path.write_bytes(damaged)
            with pytest.raises(dl.DataError, match="damaged"):
                dl.load(path)


def test_other_files_are_refused(frame, path):
    frame.to_csv(path)
    with pytest.raises(dl.DataError, match="not a saved driftline result"):
        dl.load(path)
    xr.Dataset({"a": 1}).to_netcdf(path, engine="h5netcdf")
    with pytest.raises(dl.DataError, match="another program"):
        dl.load(path)


def test_a_newer_format_is_refused(fit, path, monkeypatch):
    with monkeypatch.context() as later:
        later.setattr(container, "FORMAT", container.FORMAT + 1)
        fit.save(path)
    with pytest.raises(dl.DataError, match=r"newer driftline.*Upgrade"):
        dl.load(path)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda model: model.update(formula="y ~ I(print('ran'))"), "A formula may use"),
        (lambda model: model["keywords"].update(random="I(print('ran'))"), "A formula may use"),
        (lambda model: model["keywords"].update(inputs="I(print('ran'))"), "A formula may use"),
        (lambda model: model["keywords"].update(initial=["I(print('ran'))", "free"]), "A formula may use"),
        (
            lambda model: model["keywords"].update(
                varying="drift", predictors={"dict": [["drift", "I(print('ran'))"]]}
            ),
            "may",
        ),
        (lambda model: model["keywords"].update(step={"print": ["ran"]}), "damaged"),
        (lambda model: model.update(constructor="print"), "is of the class"),
        (lambda model: model.pop("data"), "damaged"),
        (lambda model: model["facts"].update(step=2.0), "step was 2.0"),
    ],
)
def test_a_changed_record_is_refused_and_not_run(change, message, path, capsys):
    record, groups = container.read(container.verified(FORMAT_1 / "fit.nc"))
    change(record["model"])
    container.write(path, record, groups)
    with pytest.raises(dl.DataError, match=message):
        dl.load(path)
    assert not capsys.readouterr().out


NEW_ROWS = pd.DataFrame({"id": ["s1", "new"], "when": pd.Timestamp("2021-04-02", tz="UTC"), "x": 1.0, "age": [0, 70]})


def test_the_fit_of_format_1_gives_its_numbers():
    fit, expected = dl.load(FORMAT_1 / "fit.nc"), EXPECTED["fit"]
    assert (fit.method, fit.loglik, fit.params.to_dict()) == ("ml", expected["loglik"], expected["params"])
    assert fit.se.to_dict() == pytest.approx(expected["se"], rel=1e-12)
    assert fit.model.loglik(fit.params) == pytest.approx(expected["loglik"], abs=1e-8)
    assert fit.model.data.frame.dtypes.astype(str).to_dict() == expected["dtypes"]
    assert fit.forecast(NEW_ROWS)["mean"].tolist() == pytest.approx(expected["forecast"], rel=1e-8)


def assert_gives_the_numbers_of_format_1(posterior):
    expected = EXPECTED["posterior"]
    assert posterior.draws.mean().to_dict() == pytest.approx(expected["means"], rel=1e-12)
    assert posterior.subjects().loc["s1"].to_dict() == pytest.approx(expected["s1"], rel=1e-12)
    hierarchy = posterior.population.hierarchy
    covariates = hierarchy.covariates(posterior.model.data.extended(NEW_ROWS))[-1:]
    values = posterior.new_subjects(3, covariates, np.array([[0.5, -1.0, 2.0]]))[:, 0]
    assert dict(zip(posterior.model.table.names, values, strict=True)) == pytest.approx(expected["new"], rel=1e-10)


@pytest.mark.slow
def test_the_posterior_of_format_1_gives_its_numbers(path):
    import arviz as az

    posterior = dl.load(FORMAT_1 / "posterior.nc")
    assert_gives_the_numbers_of_format_1(posterior)
    assert posterior.model.parameters.prior["beta[x]"] == "Normal(0, 2)"
    assert posterior.plot.effects().axes[0].lines
    assert reloaded(posterior, path).tree.identical(posterior.tree)
    summary = az.summary(az.from_netcdf(FORMAT_1 / "posterior.nc"), var_names=["drift"], round_to="none")
    assert summary.loc["drift", "mean"] == pytest.approx(EXPECTED["posterior"]["means"]["drift"])


@pytest.mark.slow
def test_a_release_with_other_scales_reads_the_same_population(monkeypatch):
    link = dl.load(FORMAT_1 / "posterior.nc").flat("by_name/link")

    def afterwards(owner, change):
        original = owner.__init__
        monkeypatch.setattr(owner, "__init__", lambda self, *a, **k: original(self, *a, **k) or change(vars(self)))

    afterwards(Scales, lambda s: s.update(sd=s["sd"] * 3, rate=s["rate"] / 7, gap=s["gap"] * 2))
    afterwards(Predictors, lambda h: h.update(centre=h["centre"] + 5, scale=h["scale"] * 2))
    posterior = dl.load(FORMAT_1 / "posterior.nc")
    assert not np.allclose(posterior.flat("by_name/link"), link)
    assert_gives_the_numbers_of_format_1(posterior)


@pytest.mark.slow
def test_a_change_that_cannot_be_undone_is_noticed(monkeypatch):
    forward = Parameterisation.forward

    def other(self, *arguments, **keywords):
        values, jacobian = forward(self, *arguments, **keywords)
        values["drift"] = values["drift"] * 1.01
        return values, jacobian

    monkeypatch.setattr(Parameterisation, "forward", other)
    with pytest.warns(dl.DriftlineWarning, match="subjects who are not in the data"):
        dl.load(FORMAT_1 / "posterior.nc")


@pytest.mark.slow
def test_posterior_means_are_reloaded_to_the_last_digit(fit, path):
    posterior = fit.model.sample(500, 100, 2, seed=1, progressbar=False)
    pd.testing.assert_series_equal(reloaded(posterior, path).params, posterior.params, check_exact=True)


EVERY_METHOD = """
import pandas as pd, driftline as dl

def every_method(result):
    new = result.model.data.frame.head(2).assign(id=["a", "new"], t=20)
    calls = {"forecast": [new], "derived": [lambda p: p["noise"] ** 0.5], "spectrum": [[0.1]], "peak_effects": None}
    calls |= dict.fromkeys(["save", "of", "propagate", "flat", "values_at", "new_subjects", "thinned", "value_draws"])
    calls |= {"posterior_predictive": [5, 1], "random_effects": None, "population_at": None, "propagate_subjects": None}
    calls |= {"contrast": [{"beta[x]": 1}], "marginal_means": ["x"], "rows": None}
    for name in (name for name in dir(type(result)) if name[0] != "_" and callable(getattr(type(result), name))):
        if (arguments := calls.get(name, [])) is not None:
            try:
                value = getattr(result, name)(*arguments)
            except dl.SpecificationError as error:  # it does not apply to this model
                value = error
            yield f"{name}: {value.to_csv(float_format='%.9g') if hasattr(value, 'to_csv') else value}"
    yield repr(result) + repr(result.model) + result.model.simulate(result.params, seed=1).to_csv()
    yield str(result.idata["log_likelihood/y"].values) if isinstance(result, dl.Posterior) else str(result.cov)
"""


@pytest.mark.slow
def test_every_method_gives_the_same_in_a_new_process(frame, fit, tmp_path):
    import pymc as pm

    priors = {"beta[x]": pm.Normal.dist(0, 1), "sd(ar)": pm.HalfNormal.dist(0.5), "corr": 3}
    hierarchical = arma(frame, varying=["beta[Intercept]", "ar"], predictors={"ar": "g"}, priors=priors)
    results = [fit, *(model.sample(20, 60, 2, seed=1, progressbar=False) for model in (fit.model, hierarchical))]
    exec(EVERY_METHOD, scope := {})
    for i, result in enumerate(results):
        result.save(tmp_path / f"{i}.nc")
    script = EVERY_METHOD + "import json; print(json.dumps([list(every_method(dl.load(f'{i}.nc'))) for i in range(3)]))"
    child = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True)
    assert child.returncode == 0, child.stderr
    assert json.loads(child.stdout) == [list(scope["every_method"](result)) for result in results]
