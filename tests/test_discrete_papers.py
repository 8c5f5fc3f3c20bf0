"""Hamaker, Dolan & Molenaar (2003) and van Buuren (1997), against refits by a dense calculation and by R."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import shared_data

import driftline as dl

pytestmark = pytest.mark.filterwarnings("ignore::driftline.DriftlineWarning")
MODELS = Path(__file__).resolve().parents[1] / "models"


def close(expected):
    return pytest.approx(expected, abs=1e-3)


def separate(formula, data, order, series, blocks, **keywords):
    return dl.ARMA(
        formula, data, order=order, time="t", subject=series, by=dict.fromkeys(blocks.split(), series), **keywords
    )


def test_hormone():
    data = shared_data.read("hormone").query("phase == 'late'")
    free, shared = (separate("lh ~ t", data, (2, 0), "series", blocks).fit() for blocks in ("beta ar noise", "beta"))
    assert [free.loglik, shared.loglik] == close([-73.8591, -74.8641])
    assert list(shared.params["ar"]) == close([0.3249, -0.3948])
    assert shared.confint("ar", method="profile").to_numpy() == close(np.array([[0.1354, 0.5139], [-0.5801, -0.2064]]))


def test_employment():
    data = shared_data.read("employment")
    free, ar, both = (
        separate("ratio ~ t + I(t**2)", data, (2, 0), "group", blocks).fit()
        for blocks in ("beta ar noise", "beta noise", "beta")
    )
    assert [free.loglik, ar.loglik, both.loglik] == close([-119.3189, -120.0025, -136.0567])
    tests = dl.lr_test(free, ar), dl.lr_test(ar, both)
    assert [test.statistic for test in tests] == close([1.3672, 32.1083])
    assert [test.df for test in tests] == [6, 3]
    assert list(ar.params["ar"]) == close([0.9534, -0.5423])
    assert [ar.params[f"noise|{group}"] for group in ("wm", "wf", "bm", "bf")] == close(
        [0.5230, 0.1452, 1.4842, 0.6349]
    )


def test_perceptual_speed():
    data = shared_data.read("speed").query("day <= 60 or day > 70").assign(t=lambda d: d.day - 70 * d.drug)

    def model(blocks, **keywords):
        return separate("speed ~ t", data, (1, 1), "drug", blocks, **keywords)

    free = model("beta ar ma noise").fit()
    assert [free.loglik, free.params["ma[1]|0"]] == close([-383.8451, 1])
    assert model("beta ar ma noise").fit(start={"ar|0": 0, "ma|0": 0}).loglik == close(-384.7096)
    shared = model("beta noise").fit()
    assert shared.loglik == close(-387.5939)
    assert list(shared.params[["ar[1]", "ma[1]", "noise|0", "noise|1"]]) == close([0.8454, -0.6674, 89.4823, 47.4783])
    assert list(shared.params["beta[Intercept]"]) == close([55.7842, 48.2020])
    maxima = model("beta").fit().maxima.loglik
    assert maxima[0] == close(-390.0113)
    assert close(-392.1091) in list(maxima)
    assert model("beta ar ma noise", fixed={"ar|0": 0, "ma|0": 0}).fit().loglik == close(-384.7819)


@pytest.mark.parametrize(
    ("p", "his_copy", "estimates", "durbin_watson"),
    [
        (0, False, [-5.7285], 1.1455),
        (1, False, [-3.4274, 0.4379], 2.3301),
        (2, False, [-2.4864, 0.2821, 0.3557], 2.0072),
        (0, True, [-6.1744], 1.2221),
        (1, True, [-3.7413, 0.4038], 2.3020),
        (2, True, [-2.7039, 0.2553, 0.3626], 2.0041),
    ],
)
def test_purse_snatchings(p, his_copy, estimates, durbin_watson):
    data = shared_data.read("purse")
    if his_copy:
        data = data.assign(count=data["count"].mask(data.t == 8, 17))[2 - p :]
    fit = dl.ARMA("count ~ 1", data, order=(p, 0), time="t", inputs="whistlestop").fit("conditional")
    assert list(fit.params[["input[whistlestop]", "ar[1]", "ar[2]"][: p + 1]]) == close(estimates)
    assert fit.durbin_watson()["count"] == close(durbin_watson)


@pytest.mark.parametrize(("p", "loglik"), [(1, -231.3723), (2, -227.1008)])
def test_purse_snatchings_with_ar_errors(p, loglik):
    assert dl.ARMA("count ~ whistlestop", shared_data.read("purse"), order=(p, 0)).fit().loglik == close(loglik)


def run(script, folder, *arguments):
    """It must draw its figure, unless it fails."""
    command = [sys.executable, MODELS / f"{script}.py", *arguments]
    done = subprocess.run(command, capture_output=True, text=True, cwd=folder)
    assert done.returncode or (folder / f"{script}.png").stat().st_size > 10_000
    return done


@pytest.mark.slow
@pytest.mark.parametrize(
    ("script", "figure"),
    [
        ("hamaker_hormone", "-74.864"),
        ("hamaker_employment", "32.108"),
        ("hamaker_speed", "-384.710"),
        ("van_buuren_purse", "-2.704"),
    ],
)
def test_scripts_on_real_data(script, figure, tmp_path):
    assert figure in run(script, tmp_path, shared_data.folder()).stdout
    assert "is published in" in run(script, tmp_path, tmp_path).stderr


@pytest.mark.slow
@pytest.mark.parametrize("script", ["hamaker_one_series", "hamaker_five_series", "tsay_examples"])
def test_scripts_that_simulate(script, tmp_path):
    done = run(script, tmp_path, "--replications", "2")
    assert done.returncode == 0, done.stderr
    assert "simulated" in done.stdout
