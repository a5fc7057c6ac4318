"""Can the intervals be trusted? Every problem on seeded random chains that are made to be awkward.

    python benchmarks/random_chains.py [CHAINS] [--sweep-defaults] [--first=SEED] [--only=PATTERN] [--workers=N]

Each run has the size and estimator of `estimate`, or else those of a sweep file, and exact = false.
It is then held against the exact solver. The standard: 93% of the intervals cover, no estimate is over 6 standard
errors off without a warning, and at most one sound run in ten warns.
A run is sound if all its estimates lie within 4 standard errors.
"""

import argparse
import re
import warnings
from collections import defaultdict
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import NamedTuple

import numpy as np

from arrayrqmc.models.asking import cost_chain
from arrayrqmc.models.builtin import MODELS
from arrayrqmc.models.exact.costs import expected_costs
from arrayrqmc.models.exact.hitting import HittingTime
from arrayrqmc.models.exact.steady import long_run_costs
from arrayrqmc.models.query import reach_query
from arrayrqmc.models.uniformization import schedule
from arrayrqmc.sweeps import run

Matrix = MODELS["matrix"]
ESTIMATE_DEFAULTS = {"point_sets": "sobol-lms", "k": 14, "replications": 32}
PROBLEMS_OWN = {"hitting-time": {"estimators": "bootstrap"}, "steady-state": {"k": 10}}
SOUND, FAR_OFF = 4.0, 6.0


def spread(rng, low, high, size=None):
    """Numbers whose logarithms are uniform."""
    return 10.0 ** rng.uniform(low, high, size)


# Each family gives a matrix of rates, in which state 0 is the start and the last state the target.


def birth_and_death(rng):
    size = rng.integers(4, 25)
    load = rng.uniform(0.1, 0.9)
    return np.diag(load * spread(rng, -0.2, 0.2, size - 1), 1) + np.diag(spread(rng, -0.2, 0.2, size - 1), -1)


def stiff(rng):
    """States of every time scale, with jumps whose rates lie decades apart."""
    size = rng.integers(4, 30)
    rates = spread(rng, -4, 0, (size, size)) * (rng.random((size, size)) < 2.5 / size)
    rates += np.diag(spread(rng, -3, 0, size - 1), 1)
    for state in range(1, size):
        rates[state, rng.integers(state)] += spread(rng, -1, 0)
    return rates * spread(rng, -3, 3, (size, 1))


def rare_slow_states(rng):
    """Permanent faults: seldom entered, and left so slowly that they may hold most of the time."""
    base = (birth_and_death if rng.random() < 0.7 else several_paths)(rng)
    faults, size = rng.integers(1, 4), len(base)
    rates = np.zeros((size + faults, size + faults))
    kept = [*range(size - 1), -1]
    rates[np.ix_(kept, kept)] = base
    for fault in range(size - 1, size + faults - 1):
        chance, source = spread(rng, -8, -2), rng.integers(min(3, size - 1))
        rates[source, fault] = chance * base[source].sum()
        rates[fault, rng.choice([0, 0, source, -1])] = chance / spread(rng, -3, 2)
    return rates


def several_paths(rng):
    """Ways to fail of different lengths, each step of which is a rare failure against a repair."""
    lengths = rng.integers(0, 6, rng.integers(2, 5))
    lengths[0] = max(lengths[0], 1)
    rates, state = np.zeros((lengths.sum() + 2,) * 2), 0
    total = rng.uniform(2, 9)
    for length in lengths:
        path = [0, *range(state + 1, state + length + 1), -1]
        state += length
        decades = rng.dirichlet(np.full(length + 1, 3.0)) * (total + rng.normal())
        for step, decade in enumerate(decades):
            rates[path[step], path[step + 1]] += 10.0**-decade
            if step:
                rates[path[step], path[step - 1] if rng.random() < 0.7 else 0] += spread(rng, -0.5, 0.5)
    return rates


FAMILIES = (birth_and_death, stiff, rare_slow_states, several_paths)


def random_chain(seed):
    """The rates or, for one chain in three, the probabilities of a step; and which of the two they are."""
    rng = np.random.default_rng(seed)
    rates = FAMILIES[seed % len(FAMILIES)](rng)
    np.fill_diagonal(rates, 0.0)
    rates[-1] = 0.0
    if seed % 3:
        return rates, "rates", rng
    totals = rates.sum(axis=1, keepdims=True)
    # Steps are simulated one by one, so only a rare state may be left slowly.
    is_rare = (rates / np.maximum(totals, 1e-300)).max(axis=0)[:, None] < 0.01
    is_rare[0] = False
    leaving = np.where(is_rare, np.minimum(totals, 1.0), np.clip(totals, 0.05, 1.0)) * (totals > 0.0)
    probabilities = rates / np.maximum(totals, 1e-300) * leaving
    return probabilities + np.diag(np.maximum(1.0 - probabilities.sum(axis=1), 0.0).round(15)), "probabilities", rng


def questions(seed):
    """For each kind of question, its problem, the model's parameters and any options."""
    matrix, entries, rng = random_chain(seed)
    target = len(matrix) - 1
    chain = {"matrix": matrix, "entries": entries, "target_states": [target]}
    costs = {"costs": {"running": dict(enumerate(spread(rng, -1, 1, target)))}, "final_costs": {"failed": {target: 1}}}
    fastest = matrix.sum(axis=1).max()
    horizon = spread(rng, 0.5, 2.5) / fastest
    # One cycle: the jumps back to the start go to a new last state instead, in which costs end.
    cycle = np.pad(matrix, (0, 1))
    cycle[1:, -1], cycle[1:, 0] = cycle[1:, 0], 0.0
    horizon = horizon if entries == "rates" else int(horizon)
    asked = {
        "hitting-time": ("hitting-time", chain, {}),
        "splitting": ("splitting", chain, {}),
        "mean, to a horizon": ("mean", chain | costs | {"horizon": horizon}, {}),
        "mean, until absorbed": ("mean", chain | costs | {"matrix": cycle}, {}),
        "reach, within a horizon": ("reach", chain | {"horizon": horizon}, {}),
        "reach, before absorbed": ("reach", chain | {"matrix": cycle}, {}),
    }
    # The target is left again, after a stay that may be long.
    endless, leaving = matrix.copy(), spread(rng, -2, 0)
    endless[-1, 0], endless[-1, -1] = leaving, (1.0 - leaving) * (entries == "probabilities")
    long_run = {"costs": costs["costs"] | costs["final_costs"], "matrix": endless, "entries": entries}
    asked["steady state"] = "steady-state", long_run, {}
    for question, (problem, parameters, _) in list(asked.items()):
        if problem != "reach":
            asked[f"{question}, compiled"] = problem, parameters, {"engine": "compiled"}
        if problem == "mean":
            asked[f"{question}, control"] = problem, parameters, {"control": "fitted"}
            asked[f"{question}, compiled, control"] = problem, parameters, {"engine": "compiled", "control": "fitted"}
    return asked


def exact_values(problem, model, results):
    """By the name of each estimate, shaped like its last dimensions."""
    if problem == "mean":
        return {"estimate": expected_costs(model, schedule(model, 1e-15)).totals}
    if problem == "steady-state":
        return {"estimate": long_run_costs(model)}
    if problem == "reach":
        chain = cost_chain(reach_query(model))
        return {"estimate": expected_costs(chain, schedule(chain, 1e-100)).totals.item()}
    time = HittingTime(model)
    if problem == "splitting":
        return {"estimate": time.probability, "mean_time": time.mean}
    return {
        "estimate": np.array([[time.quantile(q)] for q in results.q.values]),
        "tail_expectation": np.array([[time.tail_expectation(q)] for q in results.q.values]),
        "cdf": np.array([[time.cdf(t)] for t in results.t.values]),
        "mean_time": time.mean,
        "hit_probability": time.probability,
    }


class Verdict(NamedTuple):
    """One cell: the share of each estimate's intervals that cover, its worst miss in standard errors, its warnings."""

    question: str
    seed: int
    coverage: dict
    worst: float
    warning: str


def verdicts(seed, sweep_defaults=False, only=""):
    """Run every question on one chain, or those whose names match the regular expression `only`."""
    found = []
    for question, (problem, parameters, options) in questions(seed).items():
        if not re.search(only, question):
            continue
        sweep = {"problem": problem, "model": "matrix", "parameters": parameters, "exact": False, "seed": seed}
        if not sweep_defaults:
            sweep |= ESTIMATE_DEFAULTS | PROBLEMS_OWN.get(problem, {})
        with warnings.catch_warnings(action="ignore"):
            results = run(sweep | options, workers=1)
            failed = (results.failure != "").all()
            exact = {"estimate": np.nan} if failed else exact_values(problem, Matrix(**parameters), results)
            for place in np.ndindex(results.completed.shape):
                found.append(judged(results.isel(point_set=place[0], k=place[1]), exact, question, seed))
    return found


def judged(cell, exact, question, seed):
    if cell.failure.item():
        return Verdict(question, seed, dict.fromkeys(exact, 0.0), np.inf, cell.failure.item())
    coverage, worst = {}, 0.0
    for name, truth in exact.items():
        prefix = "" if name == "estimate" else f"{name}_"
        low, high, error = (cell[prefix + part].values for part in ("ci_low", "ci_high", "std_error"))
        slack = 1e-12 * np.abs(truth)  # The solver's own rounding.
        coverage[name] = np.mean(((low - slack <= truth) & (truth <= high + slack)) | np.isnan(truth))
        misses = np.maximum(np.abs(cell[name].values - truth) - slack, 0.0) / (error + 1e-300)
        worst = max(worst, np.where(np.isnan(truth), 0.0, np.nan_to_num(misses, nan=np.inf)).max())
    return Verdict(question, seed, coverage, worst, cell.warning.item())


def summary(found):
    """The share of intervals that cover, the runs far off in silence, and the share of sound ones that warn."""
    coverage = np.mean([share for verdict in found for share in verdict.coverage.values()])
    silent = [verdict for verdict in found if verdict.worst > FAR_OFF and not verdict.warning]
    sound = [verdict for verdict in found if verdict.worst <= SOUND]
    return coverage, silent, np.mean([bool(verdict.warning) for verdict in sound])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("chains", type=int, nargs="?", default=300)
    parser.add_argument("--sweep-defaults", action="store_true")
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--only", default="")
    parser.add_argument("--workers", type=int)
    given = parser.parse_args()
    by_question = defaultdict(list)
    with ProcessPoolExecutor(given.workers) as pool:
        seeds = range(given.first, given.first + given.chains)
        for found in pool.map(partial(verdicts, sweep_defaults=given.sweep_defaults, only=given.only), seeds):
            for verdict in found:
                by_question[verdict.question].append(verdict)
    everything = [verdict for found in by_question.values() for verdict in found]
    print(
        "| Question | Runs | Intervals that cover | Far off in silence | Sound runs that warn |\n|---|---|---|---|---|"
    )
    for question, found in (*by_question.items(), ("All", everything)):
        coverage, silent, warning = summary(found)
        print(f"| {question} | {len(found):,} | {coverage:.1%} | {len(silent)} | {warning:.1%} |")
    for verdict in summary(everything)[1]:
        print(f"Far off in silence: {verdict}")


if __name__ == "__main__":
    main()
