"""A dask cluster of local processes that listens on loopback only, and is quick to start."""

import logging
import multiprocessing
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

# Sampling profilers and monitors take a tenth of a small machine, and there is no dashboard to show them.
_QUIET = {
    "distributed.worker.profile.enabled": False,
    "distributed.scheduler.active-memory-manager.start": False,
    "distributed.admin.tick.interval": "500ms",
    "distributed.admin.system-monitor.interval": "10s",
    "distributed.admin.system-monitor.gil.enabled": False,
}


def warm_up() -> str:
    """Begin importing what workers need, once for them all and beside the driver's own start.

    Returns the method by which to start them.
    """
    if sys.platform != "linux":
        return "spawn"
    from multiprocessing import forkserver

    multiprocessing.set_forkserver_preload(["distributed", f"{__package__}.stages", "scipy.linalg"])
    forkserver.ensure_running()
    return "forkserver"


@contextmanager
def local_client(workers: int | None) -> Iterator[Any]:
    """A client of a new cluster with one thread in each process."""
    method = warm_up()
    import dask.config
    import distributed

    with (
        dask.config.set(_QUIET | {"distributed.worker.multiprocessing-method": method}),
        distributed.LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            worker_dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False},
            memory_limit=0,
            silence_logs=logging.CRITICAL,
        ) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        # Ctrl-C reaches the whole process group; the driver alone should answer it.
        client.run(lambda: signal.signal(signal.SIGINT, signal.SIG_IGN) and None)
        yield client
