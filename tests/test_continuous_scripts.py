"""The continuous-time scripts run, and show the papers' figures."""

import runpy
import sys
from pathlib import Path

import pytest
import shared_data

pytestmark = pytest.mark.slow
MODELS = Path(__file__).resolve().parents[1] / "models"


@pytest.fixture
def run(monkeypatch, capsys, tmp_path):
    def output(name, *arguments):
        monkeypatch.chdir(tmp_path)
        monkeypatch.syspath_prepend(MODELS)
        monkeypatch.setattr(sys, "argv", [name, *map(str, arguments)])
        runpy.run_path(str(MODELS / f"{name}.py"), run_name="__main__")
        assert name == "flat_priors" or (tmp_path / f"{name}.png").stat().st_size > 10_000
        return capsys.readouterr().out

    return output


@pytest.mark.parametrize(("name", "figure"), [("jones_ackerson_dental", "424.6455"), ("sunspots", "-730.9840")])
def test_real_data(run, name, figure, tmp_path):
    with pytest.raises(SystemExit, match="published in"):
        run(name, tmp_path)
    assert figure in run(name, shared_data.folder())


def test_ouds_tables(run):
    output = run("oud_tables", "--replications", 3, "--tables", 2)
    assert "SIMULATED" in output
    assert output.count("on 3472 df") == 2
    assert "0 failed, 0 did not converge" in output


def test_ouds_reproducibility_simulations(run):
    output = run("oud_reproducibility", "--subjects", 12)
    assert "SIMULATED" in output
    assert output.count("Ours: df 10") == 2


def test_ouds_mood_analysis(run):
    output = run("oud_mood", "--replications", 2, "--women", 10)
    assert "SIMULATED" in output
    assert "3.872" in output


def test_flat_priors_recover_the_ml_fits_from_a_neutral_start(run):
    lines = [line.split() for line in run("flat_priors", shared_data.folder()).splitlines()]
    pairs = [(float(line[-2]), float(line[-1])) for line in lines if line[:1] == ["log-likelihood"]]
    assert len(pairs) == 4
    assert all(abs(ml - mode) < 0.005 for ml, mode in pairs)
