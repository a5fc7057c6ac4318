"""Clusters that grow, start with no worker, or lose workers to a deadly cell; and a coarse clock."""

import logging
import os
import sys
import threading
import time

import dask.config
import distributed
import numpy as np
import pytest
from conftest import run
from dask_jobqueue.local import LocalCluster as JobCluster

from arrayrqmc.models import JumpChain
from arrayrqmc.sweeps import SweepError, dry_run
from arrayrqmc.sweeps.execution.cluster import Cluster
from arrayrqmc.sweeps.execution.local_cluster import warm_up
from arrayrqmc.sweeps.execution.tasks import Call, CallQueue, PendingCall
from arrayrqmc.sweeps.running import work_queue

LOOPBACK = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
QUIET = LOOPBACK | {"worker_dashboard_address": "127.0.0.1:0", "silence_logs": logging.CRITICAL}
IN_PROCESS = QUIET | {"processes": False, "protocol": "tcp://", "threads_per_worker": 1}
LINDLEY = {"problem": "mean", "model": "lindley", "k": 6, "point_sets": "mc"}

GATE = threading.Event()


def wait_at_the_gate(is_first):
    """The first call shows how long calls take. The others end only when the test has seen enough."""
    time.sleep(0.5) if is_first else GATE.wait(60)
    return distributed.get_worker().address


def workers_used(cluster, enough):
    GATE.clear()
    used, calls = set(), [Call(wait_at_the_gate, (number == 0,)) for number in range(60)]
    errands = CallQueue(PendingCall(lambda call=call: call, used.add, pytest.fail) for call in calls)

    def tick():
        if (
            sum(bool(worker.state.executing) for worker in cluster.workers.values() if hasattr(worker, "state"))
            >= enough
        ):
            GATE.set()

    with distributed.Client(cluster, set_as_default=False) as client:
        Cluster(client).run(errands, tick)
    assert GATE.is_set()
    return len(used)


@pytest.mark.study
def test_an_adaptive_cluster_sees_the_work_and_grows():
    with distributed.LocalCluster(n_workers=0, **IN_PROCESS) as cluster:
        cluster.adapt(minimum=0, maximum=5, interval="100ms")
        assert workers_used(cluster, enough=5) >= 5


def test_workers_that_come_late_get_work():
    with distributed.LocalCluster(n_workers=1, **IN_PROCESS) as cluster:
        threading.Timer(1.0, cluster.scale, [6]).start()
        assert workers_used(cluster, enough=6) == 6


@pytest.mark.study
def test_the_memory_check_waits_for_a_batch_systems_first_worker(here):
    too_large = LINDLEY | {"k": 27, "point_sets": "sobol-lms", "replications": 2}
    extra = ["--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0", "--no-dashboard", "--no-nanny"]
    options = {"cores": 1, "memory": "1GB", "python": sys.executable, "worker_extra_args": extra}
    with JobCluster(**options, scheduler_options=LOOPBACK) as jobs, distributed.Client(jobs) as client:
        jobs.adapt(minimum=0, maximum=1, interval="200ms", wait_count=300)
        assert Cluster(client).capacity() == pytest.approx((1e9, 1), rel=0.01)
        with pytest.raises(SweepError, match=r"there are 0\.9 GiB of memory"):
            run(too_large, client=client)


class Deadly(JumpChain):
    number: int = 0
    driver: int = 0
    start, horizon, continuous = 0, 1, False

    def jumps(self, n):
        if os.getpid() != self.driver and n == 0 and not hasattr(self, "_has_waited"):
            self._has_waited = time.sleep(0.5 if self.number == 0 else 1.0)
            if self.number == 0:
                os._exit(1)
        return [(1, 0.5), (0, 0.5)]

    def cost(self, n):
        return n


@pytest.mark.study
def test_a_deadly_cell_fails_alone():
    sweep = LINDLEY | {"model": Deadly, "replications": 2, "exact": False, "engine": "chains"}
    sweep |= {"parameters": {"driver": os.getpid()}, "grid": {"number": [1, 0, 2]}}
    settings = {"distributed.worker.multiprocessing-method": warm_up(), "distributed.scheduler.allowed-failures": 0}
    with (
        dask.config.set(settings),
        distributed.LocalCluster(n_workers=1, threads_per_worker=3, **QUIET) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        results = run(sweep, client=client).squeeze()
    assert results.completed.values.tolist() == [2, 0, 2]
    assert "died" in results.failure.sel(number=0).item()


def test_a_coarse_clock_still_times_short_randomizations(monkeypatch):
    sweep, fine = LINDLEY | {"k": 10, "point_sets": ["mc", "sobol-lms"], "replications": 10}, time.thread_time
    monkeypatch.setattr(work_queue.time, "thread_time", lambda: fine() // 0.015625 * 0.015625)
    assert np.isfinite(run(sweep).efficiency).all()
    assert (dry_run(sweep | {"replications": 100_000}).tasks > 10).all()
