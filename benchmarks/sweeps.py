"""Whole sweeps from the command line: one worker against two, start-up, and the driver's size.

python benchmarks/sweeps.py [workers] [start] [scale]
"""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import psutil
import xarray as xr

COMMAND = str(Path(sys.executable).with_name("arrayrqmc"))


def timed(*words):
    """The seconds that a command takes, and the peak memory of its own process in MiB."""
    began, peak = time.perf_counter(), 0
    process = psutil.Popen([COMMAND, *words], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    while process.poll() is None:
        peak = max(peak, process.memory_info().rss)
        time.sleep(0.01)
    assert process.returncode == 0, words
    return time.perf_counter() - began, peak / 2**20


def sweep(name, settings, *words):
    """Seconds, peak memory, and the CPU seconds spent in the randomizations themselves."""
    with tempfile.TemporaryDirectory() as folder:
        store = f"{folder}/results.zarr"
        seconds, memory = timed("run", name, "--out", store, *(f"--set={text}" for text in settings), *words)
        with xr.open_zarr(store, group="replications", chunks=None) as units:
            return seconds, memory, sum(float(unit[:, 1].sum()) for unit in units.data_vars.values())


def workers():
    settings = ["point_sets=sobol-lms,lattice-baker", "k=14,16", "rho=0.5,0.8", "replications=280"]
    sweep("llt08-table-1", [*settings, "replications=2"])
    print("| Scheduler | One worker, s | Two, s | Speed-up | Fixed cost, s | Scheduling and storing, one / two |")
    print("|---|---|---|---|---|---|")
    for scheduler in ("threads", "processes"):
        times, shares, fixed = [], [], 0.0
        for count in (1, 2):
            words = "--scheduler", scheduler, "--workers", str(count)
            # The same sweep with next to no work gives the cost of imports, start-up and analysis.
            short, _, short_cpu = sweep("llt08-table-1", [*settings, "replications=2"], *words)
            seconds, _, cpu = sweep("llt08-table-1", settings, *words)
            fixed = short - short_cpu / count
            times.append(seconds)
            shares.append(f"{(seconds - fixed - cpu / count) / seconds:.0%}")
        speeds = f"{times[0]:.1f} | {times[1]:.1f} | {times[0] / times[1]:.2f}"
        print(f"| {scheduler} | {speeds} | {fixed:.1f} | {' / '.join(shares)} |", flush=True)


def start():
    print(f"arrayrqmc --help: {min(timed('--help')[0] for _ in range(5)):.2f} s")
    print(f"hitting-time, compiled already: {min(sweep('hitting-time', [])[0] for _ in range(2)):.1f} s")


def scale():
    for count in (100_000, 1_000_000):
        seconds, memory, _ = sweep("hitting-time", ["point_sets=sobol-lms", "k=4", f"replications={count}"])
        print(f"{count:,} randomizations of 16 chains: {seconds:.0f} s, {memory:.0f} MiB at the peak", flush=True)


if __name__ == "__main__":
    for part in (workers, start, scale):
        if part.__name__ in sys.argv or len(sys.argv) == 1:
            part()
