"""Counting against stepping, and a run with four billion chains."""

import time
import warnings

import numpy as np
from steps import nanoseconds, simulator

from arrayrqmc.sweeps import run

if __name__ == "__main__":
    print("| `series`, k = 24 | Stepping, ms | Counting, ms | Ratio |\n|---|---|---|---|")
    for point_set in ("sobol-lms", "lattice", "lattice-baker", "mc"):
        contenders = [simulator("series", point_set, 24, engine) for engine in ("chains", "counts")]
        steps = max(contender(0) for contender in contenders)
        stepping, counting = (steps * each / 1e6 for each in nanoseconds(*contenders))
        print(f"| `{point_set}` | {stepping:.0f} | {counting:.1f} | {stepping / counting:.0f} |", flush=True)

    sweep = {"problem": "hitting-time", "model": "mm1", "estimators": "exponential", "q": 0.1, "replications": 40}
    warnings.simplefilter("ignore")  # At this precision the estimator's bias is rightly reported.
    for k in (32, 40):
        began = time.perf_counter()
        results = run(sweep | {"point_sets": "sobol-lms", "k": k, "seed": 1}).squeeze()
        limit = -np.log1p(-0.1) * float(results.mean_time_exact)
        error = abs(float(results.estimate) / limit - 1)
        print(f"mm1, k = {k}, 40 replications: {time.perf_counter() - began:.1f} s, relative error {error:.1e}")
