"""The hierarchical employment script, and the calibration benchmark."""

import re
import subprocess
import sys
from pathlib import Path

import pytest
import shared_data

ROOT = Path(__file__).resolve().parents[1]
pytestmark = pytest.mark.slow


def run(script, *arguments, folder=None):
    return subprocess.run(
        [sys.executable, ROOT / script, *arguments], capture_output=True, text=True, check=True, cwd=folder
    ).stdout


def test_pooled_employment_series_lie_between_the_separate_and_the_shared(tmp_path):
    output = run("models/hamaker_hierarchical.py", shared_data.folder(), folder=tmp_path)
    spreads = re.findall(r"separate \(REML\) ([\d.]+), hierarchical ([\d.]+), shared \(REML\) ([\d.]+)", output)
    assert len(spreads) == 3
    assert all(float(separate) > float(pooled) > float(shared) for separate, pooled, shared in spreads)


def test_the_coverage_benchmark_runs():
    output = run("benchmarks/calibration.py", "--only", "coverage", "--ml-replications", "2")
    assert output.count("Coverage of 95% intervals") == 3
