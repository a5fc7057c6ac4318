"""How well the driver feeds a large or an adaptive cluster. Sleeping stands for work, so two cores can play many.

python benchmarks/clusters.py
"""

import logging
import time
import warnings

import dask.config
import numpy as np
from distributed import Client, LocalCluster

from arrayrqmc.store.chunks import packed
from arrayrqmc.sweeps import run
from arrayrqmc.sweeps.running import work_queue

SECONDS_EACH = 0.05
SWEEP = {"problem": "mean", "model": "lindley", "k": 6, "point_sets": "mc", "exact": False}
IN_PROCESS = {"processes": False, "protocol": "tcp://", "host": "127.0.0.1", "silence_logs": logging.CRITICAL}
IN_PROCESS |= {"dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}
NAPS = []


def sleeper(order, indices, time_limit):
    began = time.perf_counter()
    time.sleep(SECONDS_EACH * len(indices))
    NAPS.append((began, time.perf_counter()))
    rows = np.random.default_rng().random((len(indices), order.columns))
    return work_queue.Outcome(len(indices), packed(indices, rows), SECONDS_EACH)


def adaptive(seconds_of_work=40):
    def timed(work):
        with LocalCluster(n_workers=0, threads_per_worker=1, **IN_PROCESS) as cluster, Client(cluster) as client:
            cluster.adapt(minimum=0, maximum=16)
            began = time.perf_counter()
            work(client)
            return time.perf_counter() - began

    ours = timed(lambda client: run(SWEEP | {"replications": round(seconds_of_work / SECONDS_EACH)}, client=client))
    plain = timed(lambda client: client.gather(client.map(time.sleep, [1] * seconds_of_work, pure=False)))
    print(f"{seconds_of_work} s of work on up to 16 workers: {ours:.1f} s, and {plain:.1f} s by client.map")


def large(workers=8, threads=32, seconds=60):
    with (
        LocalCluster(n_workers=workers, threads_per_worker=threads, **IN_PROCESS) as cluster,
        Client(cluster) as client,
    ):
        NAPS.clear()
        run(SWEEP | {"replications": round(workers * threads * seconds / SECONDS_EACH)}, client=client)
    starts, ends = np.transpose(NAPS)
    busy = (ends - starts).sum() / (ends.max() - starts.min()) / (workers * threads)
    print(f"{workers * threads} threads are {busy:.1%} busy from the first randomization to the last")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    dask.config.set({"distributed.worker.profile.enabled": False})  # Each worker would sample all 256 threads.
    run(SWEEP)
    work_queue.simulate = sleeper
    adaptive()
    large()
