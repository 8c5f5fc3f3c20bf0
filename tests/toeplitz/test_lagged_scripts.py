"""The van Buuren scripts run, and say that their data are simulated."""

import subprocess
import sys
from pathlib import Path

import pytest

MODELS = Path(__file__).resolve().parents[2] / "models"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "last"), [("simulations", "Table 2"), ("bivariate", "Model C2"), ("absence", "Figure 9")]
)
def test_script(name, last, tmp_path):
    command = [sys.executable, MODELS / f"van_buuren_{name}.py", "--replications", "2"]
    output = subprocess.run(command, capture_output=True, text=True, check=True, cwd=tmp_path).stdout
    assert (tmp_path / f"van_buuren_{name}.png").stat().st_size > 10_000
    assert "simulated" in output.lower()
    assert last in output
