"""Checks, tables, and runs in other processes."""

import json
import os
import pickle
import resource
import shutil
import subprocess
import sys
import tempfile
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pandas as pd

BENCHMARKS = Path(__file__).resolve().parents[1]
PEERS = BENCHMARKS / "speed" / "peers"


def agree(ours, theirs, tolerance=1e-8):
    """Stops the run unless both sides have computed the same thing."""
    np.testing.assert_allclose(ours, theirs, rtol=0, atol=tolerance * np.abs(theirs).max(), equal_nan=False)


def row(work, figure, unit, detail="", *, at_most=None, at_least=None):
    def text(number):
        digits = f"{number:,.0f}" if number >= 100 else f"{number:.3g}"
        return digits + " " * (unit not in ("x", "")) + unit

    if at_most is None and at_least is None:
        return work, "", text(figure), "", detail
    met = figure >= at_least if at_most is None else figure <= at_most
    target = f"at least {text(at_least)}" if at_most is None else f"at most {text(at_most)}"
    return work, target, text(figure), "met" if met else "**missed**", detail


def found(folder, name):
    path = next(folder.rglob(name), None) if folder else None
    return path and pd.read_csv(path)


def skipped(work, reason):
    return work, "", "", "not run", reason


def print_table(title, rows):
    print(f"\n### {title}\n\n| Work | Target | Figure | Result | Detail |\n|---|---|---|---|---|", flush=True)
    for cells in rows():
        print(f"| {' | '.join(cells)} |", flush=True)


def output_of(command, given, **environment):
    environment = (
        os.environ | {"PYTHONPATH": os.pathsep.join([str(BENCHMARKS), os.getenv("PYTHONPATH", "")])} | environment
    )
    done = subprocess.run(command, input=given, capture_output=True, env=environment)
    if done.returncode:
        raise RuntimeError(f"{command} failed:\n{done.stderr.decode()}")
    return done


def in_new_process(function, *arguments, **environment):
    """The result of the call, in a Python that has just started."""
    script = "import pickle, sys; f, a = pickle.load(sys.stdin.buffer); pickle.dump(f(*a), sys.stdout.buffer)"
    return pickle.loads(
        output_of([sys.executable, "-c", script], pickle.dumps((function, arguments)), **environment).stdout
    )


def in_own_environment(requirement, script, **given):
    """Runs a script of `peers` where uv has installed the requirement, apart from this project's packages."""
    command = ["uv", "run", "--isolated", "--no-project", "--python", sys.executable, "--with", requirement]
    text = json.dumps(given, default=np.ndarray.tolist).encode()
    return json.loads(output_of([*command, "python", PEERS / script], text).stdout.splitlines()[-1])


def has(program):
    return shutil.which(program) is not None


@contextmanager
def empty_caches():
    """Environment variables under which nothing has been compiled yet."""
    with tempfile.TemporaryDirectory() as folder:
        yield {"NUMBA_CACHE_DIR": f"{folder}/numba", "PYTENSOR_FLAGS": f"base_compiledir={folder}/pytensor"}


def peak_memory():
    """This process's largest resident size so far, in GB. On Linux, getrusage would include its parent's."""
    if sys.platform == "linux":
        return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e9
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e9
