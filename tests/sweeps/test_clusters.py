"""Real schedulers and workers on loopback, and what happens when parts of a run die."""

import json
import os
import random
import re
import signal
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager

import distributed
import psutil
import pytest
from conftest import BIN, assert_same_results, assert_within_errors, command, output_of, run

from arrayrqmc.models import JumpChain, Recurrence
from arrayrqmc.store import StoreError
from arrayrqmc.sweeps import SweepError, estimate, open_results
from arrayrqmc.sweeps.execution.schedulers import open_scheduler

SWEEPS = [
    {"problem": "hitting-time", "model": "hrms", "k": [4, 9], "replications": 12, "point_sets": ["mc", "lattice"]},
    {"problem": "splitting", "model": "tandem", "k": 7, "replications": 6, "parameters": {"threshold": 8}},
    {"problem": "mean", "model": "asian", "k": 8, "replications": 6, "grid": {"sort": ["key", "auto"]}},
]
LONG = {"k": 15, "replications": 100, "point_sets": "sobol-lms", "rho": 0.8}
LONG_WORDS = ["run", "llt08-table-1", "--out", "out", *(f"--set={key}={value}" for key, value in LONG.items())]


@contextmanager
def started(*words, **arguments):
    process = subprocess.Popen(list(map(str, words)), stderr=subprocess.PIPE, stdout=subprocess.DEVNULL, **arguments)
    try:
        yield process
    finally:
        process.kill()
        process.communicate()


def wait_until(condition):
    deadline = time.monotonic() + 180
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


@contextmanager
def cluster(folder, workers, prelude=""):
    """`dask scheduler` and `dask worker` processes, in a folder where the driver's files are not."""
    folder.mkdir()
    file, loopback = folder / "scheduler.json", ["--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0"]
    shared = [*loopback, "--no-dashboard", "--scheduler-file", file]
    quiet = {"cwd": folder, "env": os.environ | {"DASK_LOGGING__DISTRIBUTED": "critical"}}
    worker = sys.executable, "-c", f"{prelude}\nfrom dask.__main__ import main; main()", "worker"
    with ExitStack() as stack:
        stack.enter_context(started(BIN / "dask", "scheduler", "--port", "0", *shared, **quiet))
        wait_until(lambda: file.exists() and file.read_text().rstrip().endswith("}"))
        processes = [
            stack.enter_context(started(*worker, *shared, "--nthreads", "1", "--no-nanny", **quiet))
            for _ in range(workers)
        ]
        client = stack.enter_context(distributed.Client(json.loads(file.read_text())["address"], set_as_default=False))
        client.wait_for_workers(workers)
        yield client, processes


@pytest.mark.study
def test_threads_processes_and_a_cluster_give_identical_bits(tmp_path):
    with cluster(tmp_path / "cluster", 2) as (client, _):
        for sweep in SWEEPS:
            expected = run(sweep, workers=1, batch=1)
            assert_same_results(run(sweep, workers=3), expected)
            assert_same_results(run(sweep, client=client), expected)
        assert_same_results(run(sweep, scheduler=client.scheduler.address, batch=4), expected)
    assert_same_results(run(SWEEPS[0], scheduler="processes", workers=2), run(SWEEPS[0]))


class Elsewhere(JumpChain):
    """Its methods refuse to run in the driver's process."""

    driver: int
    start = 0

    def jumps(self, n):
        assert os.getpid() != self.driver
        return [(n + 1, 1.0), (n - 1, 3.0 * (n > 0))]

    def target(self, n):
        return n == 5


def test_every_stage_runs_on_the_workers(tmp_path, monkeypatch):
    monkeypatch.setattr("arrayrqmc.pipeline.problems.hitting_time.problem.estimate_distribution", None)
    with cluster(tmp_path / "cluster", 1) as (client, _):
        result = estimate(Elsewhere, k=8, driver=os.getpid(), client=client, experiments=2)
    assert_within_errors(result.estimate, result.std_error, result.exact)
    assert result.mse.notnull().all()


def test_local_clusters_listen_on_loopback_only():
    with open_scheduler("processes", 1, None, False):
        processes = [psutil.Process(), *psutil.Process().children(recursive=True)]
        hosts = {
            c.laddr.ip for p in processes if p.status() != "zombie" for c in p.net_connections() if c.status == "LISTEN"
        }
    assert hosts == {"127.0.0.1"}


@pytest.mark.study
def test_a_users_model_reaches_workers_that_cannot_see_it(here):
    class Notebook(Recurrence):
        start, horizon = 0.0, 4

        def step(self, x, u, j):
            return x + u[0]

        def cost(self, x, j):
            return x

    command("new", "project/mine")
    model = here / "project" / "mine.py"
    (here / "project" / "shapes.py").write_text("def shape():\n    return 1.5\n")
    model.write_text(model.read_text().replace("1.5", "shapes.shape()") + "\nimport shapes\n")
    small = {"k": 5, "replications": 4}
    with cluster(here / "cluster", 1) as (client, _):
        for sweep in ("project/mine.toml", {"problem": "mean", "model": Notebook}):
            results = run(sweep, overrides=small, client=client)
            assert results.attrs["status"] == "complete"
            assert_same_results(results, run(sweep, overrides=small))


@pytest.mark.parametrize(
    ("prelude", "message"),
    [
        ("import sys; sys.modules['arrayrqmc'] = None", "cannot import arrayrqmc.*Install arrayrqmc"),
        ("import sys; sys.path.insert(0, '../old')", "has arrayrqmc 0.0.1, but the driver has"),
    ],
)
@pytest.mark.study_where("old")
def test_a_worker_without_this_version_gives_a_clear_message(tmp_path, prelude, message):
    (tmp_path / "old" / "arrayrqmc-0.0.1.dist-info").mkdir(parents=True)
    (tmp_path / "old" / "arrayrqmc-0.0.1.dist-info" / "METADATA").write_text("Name: arrayrqmc\nVersion: 0.0.1\n")
    with cluster(tmp_path / "cluster", 1, prelude) as (client, _), pytest.raises(SweepError, match=message):
        run(SWEEPS[0], client=client)


@pytest.fixture(scope="module")
def undisturbed():
    return run("llt08-table-1", overrides=LONG)


def stored(store):
    try:
        return int(open_results(store).completed.sum())
    except StoreError:
        return 0


@pytest.mark.study
def test_a_lost_workers_tasks_run_again(here, undisturbed):
    with (
        cluster(here / "cluster", 2) as (client, workers),
        started(BIN / "arrayrqmc", *LONG_WORDS, "--scheduler", client.scheduler.address) as driver,
    ):
        wait_until(lambda: any(client.processing().values()))
        workers[0].kill()
        assert driver.wait(180) == 0
    assert_same_results(open_results("out"), undisturbed)


@pytest.mark.study
def test_a_killed_driver_leaves_a_store_that_resumes(here, undisturbed):
    """ARRAYRQMC_TEST_KILLS sets how many times."""
    moments, interrupted = random.Random(1), 0
    for attempt in range(int(os.environ.get("ARRAYRQMC_TEST_KILLS", 3))):
        store = here / f"{attempt}.zarr"
        if attempt % 2:
            run("llt08-table-1", store, overrides=LONG | {"replications": 10})
        with started(BIN / "arrayrqmc", *LONG_WORDS, "--out", store) as driver:
            while b"randomizations to do" not in driver.stderr.readline():
                assert driver.poll() is None
            time.sleep(moments.uniform(0, 1.6))
        interrupted += driver.returncode == -signal.SIGKILL
        assert_same_results(run("llt08-table-1", store, overrides=LONG), undisturbed)
    assert interrupted


NO_WRITE_IS_DUE = """
from pathlib import Path
from arrayrqmc.sweeps.cli import main
from arrayrqmc.sweeps.running.write_buffer import WriteBuffer
WriteBuffer.flush_if_due = lambda self: self._bytes and Path("rows-wait").touch()
main()
"""


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
@pytest.mark.study_where("15")
def test_a_signal_saves_the_work_and_says_how_to_go_on(here, number):
    words = *LONG_WORDS, "--set", "replications=100000", "--workers", 1
    with started(sys.executable, "-c", NO_WRITE_IS_DUE, *words, text=True) as driver:
        wait_until((here / "rows-wait").exists)
        with pytest.raises(StoreError, match="Another run"):
            run("llt08-table-1", "out", overrides=LONG)
        assert stored("out") == 0
        driver.send_signal(number)
        message = driver.stderr.read()
        assert driver.wait() == 128 + number
    assert "run the same sweep into the same store" in message
    assert "Traceback" not in message
    assert stored("out") > 0
    shown = " ".join(output_of("show", "out").split())
    assert f"Partial: {100_000 - stored('out'):,} randomizations are missing" in shown


@pytest.mark.study
def test_an_exception_is_recorded_with_its_cell_and_the_others_finish(here):
    command("new", "mine")
    late = "if j == 50 and self.service_scale > 0.8: raise ValueError('overloaded')\n        service ="
    (here / "mine.py").write_text((here / "mine.py").read_text().replace("service =", late))
    done = command("run", "mine.toml", "--set", "k=5", status=1)
    assert re.search(r"Failed: ValueError: overloaded .*\[service_scale = 0.9\]", " ".join(done.stdout.split()))
    results = open_results("mine.zarr")
    assert results.attrs["status"] == "failed"
    assert (results.completed.sel(service_scale=0.6) == 50).all()
    assert results.estimate.sel(service_scale=0.9).isnull().all()
