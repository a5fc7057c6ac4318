"""Simulating each role of a hitting time, and the pilot runs that share the replications out between them."""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from ....models.base import Model, declares
from ....models.query import cycle_query
from ...engines.bins import ATOMS, bins_up_to
from ...engines.population import ENDED, Until
from ...engines.stepper import Measure, Steering
from ...engines.sums import FIRST_MOMENT, NO_HISTOGRAM, TOTAL_WEIGHT, CycleRuns, Histogram
from ...errors import MethodError
from ...guides.importance.by_states import paths_are_known
from ...guides.importance.function import Importance
from ...guides.mixture import MIXTURE_WEIGHT
from ...job import Job, Options
from ...pilots.importance.choice import choose
from ...pilots.memo import Pilots
from ...schemes.attempts import Attempts
from ...schemes.cycles import cycle_runs
from ..problem import Simulator
from ..target import RESTARTS, CycleDiagnosis, diagnose_cycles, zero_variance_flaw
from .records import CRUDE, DIRECT, IMPORTANCE, CycleColumns, HittingOptions, HittingSetup

HittingJob = Job[HittingOptions]

_PILOT_RUNS, _PILOT_STEPS = 24, 1e6
_TINY_K, _LEAST_PILOT_K, _MOST_PILOT_K = 3, 4, 12
_LEAST_SHARE = 0.2
_RETURN_STEPS = 1000
_MEANS_IN_THE_BINS = 64.0


def setup_of(job: HittingJob, role: str, pilots: Pilots, clocks: bool = False) -> HittingSetup:
    """How a role is simulated. Whole paths always have clocks."""
    diagnosis = diagnosis_of(job, pilots)
    measure = _measure(job) if role == IMPORTANCE else "none"
    # A measure of the user's choice is left as it is.
    guided = bool(diagnosis and diagnosis.rare_jumps.guided) and (role == CRUDE or measure == "zero-variance")
    setup = HittingSetup(role, measure, guided, skips_loops=bool(diagnosis and diagnosis.skips_loops))
    if measure == "fitted":
        setup = replace(setup, importance=pilots.run(_fitted_importance, _model_alone(job)))
    if not clocks and role != DIRECT:
        return setup
    runs = runs_of(job, HittingSetup(CRUDE, "none"))
    longest = 0.0 if diagnosis is None else diagnosis.longest_path if role == DIRECT else diagnosis.longest_cycle
    bins = bins_up_to(_MEANS_IN_THE_BINS * longest / runs.clock_scale)
    return replace(setup, bins=bins, atoms=0 if runs.continuous else ATOMS)


def diagnosis_of(job: HittingJob, pilots: Pilots) -> CycleDiagnosis | None:
    """What the likeliest states say. A chain that can be trapped has no finite mean time, however seldom it is."""
    return pilots.run(diagnose_cycles, _model_alone(job), 0.0)


def flaw_of(job: HittingJob, setup: HittingSetup, pilots: Pilots) -> float:
    """The share of a role's importance-sampled chains that may differ from the rest."""
    if setup.measure != "zero-variance" or setup.guided:
        return 1.0
    return pilots.run(zero_variance_flaw, _model_alone(job))


def _model_alone(job: HittingJob) -> HittingJob:
    return replace(job, point_set="mc", k=_TINY_K, options=HittingOptions())


def _measure(job: HittingJob) -> Measure:
    wanted, query = job.options.importance_sampling, cycle_query(job.model)
    method = "biased_jumps" if query.lists_jumps else "biased_step"
    if wanted == "model" and not declares(job.model, method):
        raise MethodError(f'importance_sampling = "model" needs a method {method} in {query.name}.')
    if wanted in ("zero-variance", "failure-biasing") and not query.lists_jumps:
        raise MethodError(f'importance_sampling = "{wanted}" needs a JumpChain, which {query.name} is not. Use "auto".')
    if wanted != "auto":
        return wanted
    if declares(job.model, method):
        return "model"
    return "fitted" if not query.lists_jumps or (job.compiled and not paths_are_known(job.model)) else "zero-variance"


def _fitted_importance(job: HittingJob) -> Importance:
    return _importance_of(job.model, job.seed, job.max_steps, job.debug, job.compiled)


@lru_cache(maxsize=4)
def _importance_of(model: Model, seed: int, max_steps: int, debug: bool, compiled: bool | None) -> Importance:
    """As for the probability of reaching the target within one cycle."""
    query, job = cycle_query(model), Job(model, "sobol-lms", 1, Options(), seed, max_steps, debug, compiled=compiled)
    choice = choose(job, query, "importance-sampling" if query.lists_jumps else "splitting")
    importance = choice.setup.steering(query).importance
    assert importance is not None
    return importance


def restart_note(job: HittingJob, pilots: Pilots) -> tuple[str, ...]:
    """A caveat for a recurrence that is seen to return elsewhere than at its start."""
    if cycle_query(job.model).lists_jumps or not pilots.run(_returns_elsewhere, _model_alone(job)):
        return ()
    return (RESTARTS,)


def _returns_elsewhere(job: HittingJob) -> bool:
    attempts, size = Attempts(cycle_query(job.model), job.method, Steering()), 2**_LEAST_PILOT_K
    start, rows = attempts.begin(job.seeds(role="return pilot")[0], size, size), attempts.stepper.rows
    returned = rows.with_status(attempts.stepper.advance(start, Until(), steps=_RETURN_STEPS), ENDED)
    return bool((returned[: rows.width] != start[: rows.width, :1]).any())


def runs_of(job: HittingJob, setup: HittingSetup) -> CycleRuns:
    """Those of a role."""
    mixture_weight = MIXTURE_WEIGHT if setup.importance else 0.0
    steering = Steering(setup.measure, setup.guided, setup.importance, mixture_weight, setup.skips_loops)
    histogram = NO_HISTOGRAM
    if setup.bins:
        histogram = Histogram("returning" if setup.role == CRUDE else "hitting", setup.bins, setup.atoms)
    return cycle_runs(cycle_query(job.model, restarts=setup.role == DIRECT), job.method, steering, histogram)


def simulator_of(job: HittingJob, setup: HittingSetup) -> Simulator:
    """From a seed to a role's row."""
    runs = runs_of(job, setup)
    chains = runs.method.chains

    def simulate(seed: np.uint64) -> tuple[int, CycleColumns[np.ndarray]]:
        sums = runs.cycles(seed)
        hits = np.array([sums.hits, sums.hit_norm])
        histogram, atoms = sums.histogram / chains, sums.atoms / chains
        return sums.work, CycleColumns(sums.returning / chains, sums.hitting / chains, hits, histogram, atoms)

    return simulate


def own_estimate(role: str, returning: np.ndarray, hitting: np.ndarray) -> np.ndarray:
    """What a role estimates, from moments along the last axis: the chance of a hit, or else the mean length."""
    if role == IMPORTANCE:
        return hitting[..., TOTAL_WEIGHT]
    return returning[..., FIRST_MOMENT] + hitting[..., FIRST_MOMENT]


@dataclass(frozen=True)
class RoleTrial:
    """Of one role: the mean that it estimates, that mean's relative variance, and the steps for a chain."""

    mean: float
    spread: float
    steps: float


def trial(job: HittingJob, role: str, pilots: Pilots) -> RoleTrial:
    """A pilot run of one role."""
    setup = setup_of(job, role, pilots)
    return pilots.run(_trial, job, role, setup.measure, setup.guided, setup.skips_loops)


def _trial(job: HittingJob, role: str, measure: Measure, guided: bool, skips_loops: bool) -> RoleTrial:
    importance = _fitted_importance(job) if measure == "fitted" else None
    runs = runs_of(job, HittingSetup(role, measure, guided, skips_loops, importance=importance))
    seeds = job.seeds(role=f"{role} pilot", point_set=job.point_set)
    chains = runs.method.chains
    sums = [runs.cycles(seeds[index]) for index in range(_PILOT_RUNS)]
    values = np.array([own_estimate(role, each.returning / chains, each.hitting / chains) for each in sums])
    mean = float(values.mean())
    spread = float(np.var(values / mean)) if mean else np.inf
    return RoleTrial(mean, spread, float(np.mean([each.work for each in sums])) / chains)


def rough_job(job: HittingJob, pilots: Pilots) -> HittingJob:
    """Monte Carlo with as many chains as a pilot can afford, which is fewer where cycles are long."""
    options = HittingOptions.model_validate({"importance_sampling": _measure(job)})
    tiny = replace(job, point_set="mc", k=_TINY_K, options=options)
    steps = sum(trial(tiny, role, pilots).steps for role in (CRUDE, IMPORTANCE))
    return replace(tiny, k=int(np.clip(np.log2(_PILOT_STEPS / _PILOT_RUNS / steps), _LEAST_PILOT_K, _MOST_PILOT_K)))


def crude_share(job: HittingJob, pilot_k: int, pilots: Pilots) -> float:
    """The crude share that minimizes work × variance: in proportion to √(relative variance / steps) for each role.

    Both roles keep a fifth at least, since the pilot is rough and the other estimators have other needs.
    """
    if job.options.crude_share != "auto":
        return job.options.crude_share
    options = HittingOptions.model_validate({"sort": job.method.sort, "importance_sampling": _measure(job)})
    small = replace(job, k=min(job.k, pilot_k), options=options)
    trials = [trial(small, role, pilots) for role in (CRUDE, IMPORTANCE)]
    crude, biased = (np.sqrt(found.spread / found.steps) for found in trials)
    if crude + biased == 0.0:
        return 0.5
    return round(float(np.clip(crude / (crude + biased), _LEAST_SHARE, 1 - _LEAST_SHARE)), 2)
