import gc
import os
import re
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


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if (mark := item.get_closest_marker("study_where")) and re.search(mark.args[0], item.callspec.id):
            item.add_marker("study")


def pytest_sessionfinish():
    """Or the collector would go through all that was compiled several times more, for many seconds."""
    gc.freeze()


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


def assert_within_errors(estimate, error, exact, within=0.1):
    """The estimate is near the exact value by its own standard error, and that is `within` a share of the value.

    A correct method misses by 4.5 standard errors once in about 10,000 tries with 40 replications.
    """
    zeros = 0 * (estimate - exact)
    errors, sizes = np.asarray(zeros + error), np.asarray(zeros + abs(exact))
    misses = np.abs(np.asarray(estimate - exact))
    assert misses.size
    assert (misses <= 4.5 * (errors + 1e-11 * sizes)).all(), misses / errors
    shares = errors[sizes > 0] / sizes[sizes > 0]
    assert (shares <= within).all(), shares


def assert_same_results(first, second):
    """Every bit agrees, but for what depends on the clock."""
    first, second = (results.drop_vars(TIMINGS).variables for results in (first, second))
    assert set(first) == set(second)
    for name in first:
        assert first[name].dims == second[name].dims, name
        np.testing.assert_array_equal(first[name].values.tolist(), second[name].values.tolist(), err_msg=name)


@pytest.fixture(scope="session", autouse=True)
def share_the_compiling(worker_id):
    """Each of two workers compiles one engine's loop into the cache. Else both would compile both."""
    if model := {"gw0": "lindley", "gw1": "geo-queue"}.get(worker_id):
        point_sets = ["mc", "sobol-lms"] if model == "lindley" else "mc"
        run({"problem": "mean", "model": model, "point_sets": point_sets, "k": 4, "replications": 2})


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
