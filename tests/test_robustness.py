"""Interrupts, seeds, simultaneous compilation and read-only installs."""

import os
import shutil
import signal
import subprocess
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import linalg, stats

import driftline as dl

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::driftline.DriftlineWarning")]


@pytest.fixture(scope="module")
def model():
    design = dl.ARMA("y ~ 1", pd.DataFrame({"id": np.arange(60) // 15, "y": np.nan}), order=(1, 0), subject="id")
    return design.update(data=design.simulate({"beta": 3, "ar": 0.5, "noise": 1}, seed=0))


def interrupt_at(monkeypatch, iteration):
    """Ctrl-C, once a chain has got so far."""
    import nutpie

    sent = []

    def watch(chains):
        if not sent and chains[0].finished_draws >= iteration:
            sent.append(True)
            signal.raise_signal(signal.SIGINT)

    monkeypatch.setattr(nutpie, "sample", partial(nutpie.sample, progress_callback=watch, progress_rate=10))


@pytest.fixture
def ctrl_c():
    """A process that was started in the background ignores SIGINT."""
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, previous)


def test_an_interrupt_returns_the_draws_so_far(model, monkeypatch, ctrl_c, tmp_path):
    whole = model.sample(50, 100, 2, seed=1, progressbar=False)
    interrupt_at(monkeypatch, 400)
    with pytest.warns(dl.DriftlineWarning, match="interrupted"):
        part = model.sample(500_000, 100, 2, seed=1, progressbar=False)
    assert 100 <= len(part.draws) < 500_000 and np.isfinite(part.draws).all(axis=None)
    for _, chain in part.draws.groupby(level=0):  # which chains remain depends on how fast each ran
        assert any(np.array_equal(chain[:50], whole.draws.loc[each]) for each in (0, 1))
    part.save(tmp_path / "part.nc")
    pd.testing.assert_frame_equal(dl.load(tmp_path / "part.nc").summary(), part.summary())


@pytest.mark.parametrize(
    ("finished", "kept", "length"),
    [([50, 40, 45], [0, 1, 2], 40), ([10, 50, 45], [1, 2], 45), ([0, 0, 30], [2], 30), ([20, 0, 20], [0, 2], 20)],
)
def test_uneven_chains_give_the_largest_block_and_say_what_is_left_out(model, monkeypatch, finished, kept, length):
    import nutpie

    whole, sample = model.sample(50, 100, 3, seed=1, progressbar=False), nutpie.sample

    def cut_short(*args, **keywords):
        """nutpie fills up unfinished chains with NaN."""
        trace = sample(*args, **keywords)
        is_done = xr.DataArray(np.arange(50) < np.c_[finished], dims=("chain", "draw"))
        trace["posterior"] = trace.posterior.to_dataset().where(is_done)
        return trace

    monkeypatch.setattr(nutpie, "sample", cut_short)
    part = model.sample(50, 100, 3, seed=1, progressbar=False)
    np.testing.assert_array_equal(part.draws, pd.concat([whole.draws.loc[chain][:length] for chain in kept]))
    (note,) = [note for note in part.notes if "interrupted" in note]
    left_out = sum(finished) - len(kept) * length
    assert f"{len(kept)} chains of {length} draws" in note
    assert f"so {left_out} finished draws are left out" in note if left_out else "left out" not in note


def test_an_interrupt_during_tuning_says_that_there_are_no_draws(model, monkeypatch, ctrl_c):
    interrupt_at(monkeypatch, 10)
    with pytest.raises(KeyboardInterrupt, match="during tuning"):
        model.sample(10, 500_000, 1, seed=1, progressbar=False)


@pytest.mark.parametrize("varying", [None, ["ar"]])
def test_the_same_seed_gives_the_same_result(model, varying):
    def run(seed, cores):
        posterior = model.update(varying=varying).sample(20, 50, 2, seed=seed, cores=cores, progressbar=False)
        predicted = posterior.posterior_predictive(3, seed=seed)["posterior_predictive/y"]
        return np.concatenate([posterior.draws, predicted, posterior.forecast(1)["mean"]], axis=None)

    first = run(1, cores=1)
    assert (first == run(1, cores=2)).all() and (first != run(2, cores=2)).all()
    assert model.fit().params.equals(model.update().fit().params)


LOGLIK = """
import driftline as dl
print(dl.ARMA("y ~ 0", {"y": [1.0, 2.0, 0.5]}, order=(1, 0)).loglik({"ar": 0.5, "noise": 0.75}))
"""
EXPECTED = stats.multivariate_normal(cov=linalg.toeplitz([1, 0.5, 0.25])).logpdf([1, 2, 0.5])


@pytest.fixture
def start(tmp_path):
    """Starts a process, with a given home folder, on a read-only copy of the package that has compiled nothing."""
    prefix = ["setpriv", "--bounding-set=-all", "--inh-caps=-all"]  # permission bits bind root only without these
    if os.name != "posix" or (os.geteuid() == 0 and not shutil.which("setpriv")):
        pytest.skip("permission bits do not prevent writing here")
    package = tmp_path / "driftline"
    shutil.copytree(Path(dl.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__"))
    script = f"import os, driftline; assert driftline.__path__[0] == {str(package)!r}; "
    script += f"assert not os.access({str(package / 'kalman')!r}, os.W_OK)" + LOGLIK

    def started(home=tmp_path):
        environment = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
        environment |= {"PYTHONPATH": str(tmp_path), "HOME": str(home), "XDG_CACHE_HOME": str(home)}
        command = [*prefix * (os.geteuid() == 0), sys.executable, "-c", script]
        return subprocess.Popen(command, env=environment, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)

    files = {tmp_path, *tmp_path.rglob("*")}
    for path in files:
        path.chmod(0o555)
    yield started
    for path in files:
        path.chmod(0o755)
    assert {tmp_path, *tmp_path.rglob("*")} == files


def messages_of(child):
    out, messages = child.communicate()
    assert child.returncode == 0, messages
    assert float(out) == pytest.approx(EXPECTED, abs=1e-12)
    return messages


def test_two_processes_compile_at_once_and_a_third_uses_their_work(start, tmp_path_factory):
    home = tmp_path_factory.mktemp("home")
    messages = [messages_of(child) for child in [start(home), start(home)]]
    assert "compiling" in "".join(messages) and any(home.rglob("*.nbc"))
    assert "compiling" not in messages_of(start(home))


def test_with_nowhere_to_write_kernels_are_compiled_anew(start):
    assert "NUMBA_CACHE_DIR" in messages_of(start())
