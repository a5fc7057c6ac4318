import gc
import os
import subprocess
import sys
import warnings
from pathlib import Path

import dask.system
import numpy as np
import pytest
import threadpoolctl
from hypothesis import settings
from typer.testing import CliRunner

from arrayrqmc import sweeps
from arrayrqmc.sweeps.cli import app

# Property tests draw the same examples on every run. The first one may have to compile.
settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")
os.environ["MPLBACKEND"] = "Agg"

# For speed: compiling makes millions of lasting objects, the cores are taken, and each command imports afresh.
gc.set_threshold(100_000)
threadpoolctl.threadpool_limits(1)
os.environ["OPENBLAS_NUM_THREADS"] = "1"
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)

ROOT = Path(__file__).parent.parent
BIN = Path(sys.executable).parent
TIMINGS = ["seconds", "efficiency", "efficiency_ci_low", "efficiency_ci_high"]


def run(sweep, out=None, **arguments):
    """`run`, for tests that read warnings from the results."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Warning:|Note:|Failed:|Not run:|Partial:", RuntimeWarning)
        return sweeps.run(sweep, out, **arguments)


def command(*words, cwd=None, status=0, **arguments):
    """Run the command line, which must end with this status and without a traceback."""
    done = subprocess.run([BIN / "arrayrqmc", *map(str, words)], cwd=cwd, capture_output=True, text=True, **arguments)
    assert "Traceback" not in done.stderr, done.stderr
    assert done.returncode == status, done.stdout + done.stderr
    return done


def output_of(*words):
    """What a command prints. It runs in this process, which spares the imports, and must succeed."""
    done = CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False)
    assert done.exit_code == 0, done.output
    return done.stdout


def assert_within_errors(estimate, error, exact, limit=4.5):
    """A correct method misses by 4.5 standard errors once in about 10,000 tries with 40 replications."""
    misses = np.abs(np.asarray(estimate - exact)) / np.asarray(error + 1e-11 * abs(exact) + 0 * estimate)
    assert misses.size
    assert (misses < limit).all(), misses.round(1)


def assert_same_results(first, second):
    """Every bit agrees, but for what depends on the clock."""
    first, second = (results.drop_vars(TIMINGS).variables for results in (first, second))
    assert set(first) == set(second)
    for name in first:
        assert first[name].dims == second[name].dims, name
        np.testing.assert_array_equal(first[name].values.tolist(), second[name].values.tolist(), err_msg=name)


@pytest.fixture(autouse=True)
def one_thread_for_statistics(request, monkeypatch):
    """Tiny randomizations run slower on two threads than on one, and other tests have the other core."""
    if request.path.is_relative_to(ROOT / "tests" / "pipeline"):
        monkeypatch.setattr(dask.system, "CPU_COUNT", 1)


@pytest.fixture(autouse=True)
def no_wait_for_the_disk(monkeypatch):
    """Only a power cut could tell. Commands still wait, and `store/test_damage.py` checks the order of the waits."""
    monkeypatch.setattr(os, "fsync", lambda descriptor: None)


@pytest.fixture
def here(tmp_path, monkeypatch):
    """An empty working folder."""
    monkeypatch.chdir(tmp_path)
    return tmp_path
