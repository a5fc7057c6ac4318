"""Nanoseconds per chain step and peak memory on one core, beside the NumPy baseline.

python benchmarks/steps.py [MODEL ...] [K ...]
"""

import ctypes
import sys
import time
from pathlib import Path

import baseline
import numba
import numpy as np

from arrayrqmc.models.builtin import MODELS
from arrayrqmc.pipeline.engines.method import Method
from arrayrqmc.pipeline.job import Job, Request
from arrayrqmc.pipeline.pilots.memo import Pilots
from arrayrqmc.pipeline.points.family import BLOCK, FILL, RANDOMIZE
from arrayrqmc.pipeline.problems import PROBLEMS

CASES = {
    "lindley": ("mean", "main"),
    "asian": ("mean", "main"),
    "series": ("mean", "main"),
    "mm1": ("hitting-time", "importance"),
    "ornstein-uhlenbeck": ("splitting", "main"),
}
_fill, _randomize = FILL.call, RANDOMIZE.call


def simulator(model, point_set, k, engine="chains"):
    """A function from a number to the chain steps of that randomization."""
    name, role = CASES[model]
    problem = PROBLEMS[name]
    options = {"engine": engine, "levels": 16} if name == "splitting" else {"engine": engine}
    job = Job(MODELS[model](), point_set, k, problem.options(**options), seed=1)
    simulate = problem.simulator(job, problem.plan(job, Request(), Pilots()).roles[role].setup)
    return lambda index: simulate(job.seeds()[index])[0]


def nanoseconds(*contenders, rounds=7, seconds=12.0):
    """Each one's median time for a step. They take turns, so that a busy machine slows them alike."""
    times, deadline = [[] for _ in contenders], time.perf_counter() + seconds
    for turn in range(rounds):
        for run, record in zip(contenders, times, strict=True):
            began, steps, calls = time.perf_counter(), 0, 0
            while time.perf_counter() - began < 0.1:
                steps, calls = steps + run(1000 * turn + calls), calls + 1
            record.append((time.perf_counter() - began) / steps * 1e9)
        if time.perf_counter() > deadline:
            break
    return [float(np.median(record)) for record in times]


@numba.njit
def _make_points(points, chains, picks):
    for step in range(20):
        _randomize(points.randomize, (points.constants, points.state, np.uint64(step), step, chains))
        for start in range(0, chains, BLOCK):
            _fill(points.fill, (points.state, start, picks, BLOCK, points.block))
    return 20 * chains


def points_only(point_set, k):
    points = Method(point_set, k).points(2**k, 1, 0, None)
    return lambda _: _make_points(points, 2**k, np.zeros(1, np.uint32))


def peak_bytes(run):
    """How far one call raises the resident memory. Linux only; elsewhere NaN."""

    def status(name):
        lines = Path("/proc/self/status").read_text().splitlines()
        return 1024 * next(int(line.split()[1]) for line in lines if line.startswith(name))

    try:
        ctypes.CDLL("libc.so.6").malloc_trim(0)
        Path("/proc/self/clear_refs").write_text("5")
    except OSError:
        return np.nan
    before = status("VmRSS")
    run(0)
    return status("VmHWM") - before


def row(model, k):
    ours = [
        simulator(model, "sobol-lms", k),
        simulator(model, "mc", k),
        points_only("sobol-lms", k),
        points_only("mc", k),
    ]
    for run in ours:
        run(0)
    # At k = 20 one baseline randomization of the splitting run would take minutes.
    plain = getattr(baseline, model.replace("-", "_")) if (model, k) != ("ornstein-uhlenbeck", 20) else None
    theirs = [lambda index: plain(k, np.random.default_rng(index))[1]] if plain else []
    total, mc, points, mc_points, base = [*nanoseconds(*ours, *theirs), np.nan][:5]
    step = min(mc - mc_points, total - points)
    shares = " / ".join(f"{part / total:.0%}" for part in (points, step, total - points - step))
    memory = peak_bytes(ours[0]) / 2**k
    speeds = f"{total:.2f} | {base:.1f} | {base / total:.1f} | {total / mc:.1f}"
    return f"| `{model}` | {k} | {speeds} | {shares} | {memory:.0f} |"


if __name__ == "__main__":
    print(
        "| Model | k | ns a step | Baseline | Speed-up | Cost against our MC | Points / step / sort | Bytes a chain |"
    )
    print("|---|---|---|---|---|---|---|---|")
    for name in [word for word in sys.argv[1:] if word in CASES] or CASES:
        for exponent in [int(word) for word in sys.argv[1:] if word.isdigit()] or (10, 16, 20):
            print(row(name, exponent).replace("nan", "–"), flush=True)
