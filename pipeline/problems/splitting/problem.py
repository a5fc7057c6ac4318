"""The probability of reaching the target before returning, by multilevel splitting."""

from dataclasses import replace
from functools import partial
from typing import ClassVar

import numpy as np

from ....models.base import declares
from ....models.budget import Budget
from ....models.query import cycle_query
from ...engines.sums import FIRST_MOMENT, CycleRuns, StageRuns
from ...errors import MethodError
from ...guides.likely_cycles import rare_jumps_of_splitting
from ...guides.likely_states import TOLERATED_TRAP, RareJumps, likely_states_of
from ...job import Job, Request
from ...pilots.levels import Ascent, climb, equal_probability_levels, equidistant_levels
from ...pilots.memo import Pilots
from ...schemes.cycles import cycle_runs
from ...schemes.stages import stage_runs
from ..problem import MAIN, CellPlan, CellResults, Exact, Problem, Role, Roles, Simulator
from ..target import Known, caveats, check_job, diagnose_cycles, zero_variance_flaw
from ..unseen import Unseen
from .estimates import estimate_probability, probabilities
from .records import LENGTH, SplittingColumns, SplittingFacts, SplittingOptions, SplittingSetup
from .stages import split

SplittingJob = Job[SplittingOptions]
_PILOT_K, _FACTOR_RUNS = 11, 4
_UNSPLIT = SplittingSetup(levels=())


class SplittingProblem(Problem[SplittingOptions, SplittingFacts, SplittingSetup]):
    """P(τ_B < τ_A) and the mean time E[min(τ_A, τ_B)] / P(τ_B < τ_A) (Demers, L'Ecuyer and Tuffin 2005)."""

    options, facts, setup = SplittingOptions, SplittingFacts, SplittingSetup
    title = "probability"
    estimates: ClassVar = {"mean_time": "mean_time"}
    values = ("extinct", "stage_threshold", "stage_probability", "stage_work")

    def plan(self, job: SplittingJob, needs: Request, pilots: Pilots) -> CellPlan[SplittingFacts, SplittingSetup]:
        method, options = job.method, job.options
        check_job(job, "splitting")
        runs = _stage_runs(job, _UNSPLIT)
        pilot = replace(job, point_set="sobol-lms", k=_PILOT_K, options=SplittingOptions(roulette=True))
        diagnosis = pilots.run(diagnose_cycles, pilot, TOLERATED_TRAP)
        slow = bool(diagnosis and diagnosis.rare_jumps.guided)
        at_best = pilots.run(_rare_jumps, pilot, None) if options.levels == "auto" else None
        unseen_chance, flaw = Unseen(), 0.0
        if at_best and at_best.guided:  # Single jumps are too rare for any levels.
            setup = SplittingSetup(levels=(), measure="zero-variance", skips_loops=True)
            flaw = pilots.run(zero_variance_flaw, pilot)
        else:
            setup = _splitting_setup(options, pilot, pilots, skips_loops=bool(diagnosis and diagnosis.skips_loops))
            if rare_jumps := pilots.run(_rare_jumps, pilot, setup.levels):
                unseen_chance = Unseen.of(rare_jumps.unseen[0], method.chains)
        roles = {MAIN: _splitting_role(job, setup, runs)}
        if slow or setup.measure != "none":
            roles[LENGTH] = _length_role(job, slow, runs)
        facts = SplittingFacts(
            chains=method.chains,
            notes=caveats(job.model) + (diagnosis.notes if diagnosis else ()),
            guided=LENGTH in roles,
            foreseen=bool(diagnosis and diagnosis.rare_jumps.complete),
            thresholds=setup.levels,
            unseen_chance=unseen_chance,
            flaw=flaw,
            unseen_length=Unseen.of(diagnosis.rare_jumps.unseen[0], method.chains) if diagnosis else Unseen(),
        )
        return CellPlan(roles, facts)

    def counts(self, facts: SplittingFacts, replications: int) -> dict[str, int]:
        return dict.fromkeys((MAIN, LENGTH) if facts.guided else (MAIN,), replications)

    def counted(self, role: str) -> bool:
        return role == MAIN

    def simulator(self, job: SplittingJob, setup: SplittingSetup) -> Simulator:
        if setup.cycles:
            return partial(_length_of_cycles, _cycle_runs(job, setup))
        runs = _stage_runs(job, setup)

        def simulate(seed: np.uint64) -> tuple[int, SplittingColumns[np.ndarray]]:
            columns = split(runs, job.options, setup, seed)
            return int(columns.stage_work.sum()), columns

        return simulate

    def exact(self, job: SplittingJob, request: Request, budget: Budget) -> Exact:
        known = Known(job.model, budget, wants_distribution=False)
        return Exact({"estimate": ((), known.probability), "mean_time": ((), known.mean_time)}, known.gave_up)

    def estimate(self, roles: Roles, facts: SplittingFacts, request: Request, brief: bool) -> CellResults:
        return estimate_probability(roles, facts)

    def own_estimates(self, roles: Roles, facts: SplittingFacts) -> dict[str, np.ndarray]:
        return {MAIN: probabilities(roles[MAIN])}


def _stage_runs(job: SplittingJob, setup: SplittingSetup) -> StageRuns:
    return stage_runs(cycle_query(job.model), job.method, setup.steering)


def _cycle_runs(job: SplittingJob, setup: SplittingSetup) -> CycleRuns:
    return cycle_runs(cycle_query(job.model), job.method, setup.steering)


def _length_of_cycles(runs: CycleRuns, seed: np.uint64) -> tuple[int, SplittingColumns[np.ndarray]]:
    sums = runs.cycles(seed)
    length = (sums.returning + sums.hitting)[[FIRST_MOMENT]] / runs.method.chains
    return sums.work, SplittingColumns(length, np.empty(0), np.empty(0))


def _splitting_setup(
    options: SplittingOptions, pilot: SplittingJob, pilots: Pilots, skips_loops: bool
) -> SplittingSetup:
    levels, factors = _levels(options.levels, pilot, pilots, skips_loops), ()
    if options.policy == "fixed-splitting":
        given = options.splitting_factor
        factors = pilots.run(_factors, pilot, levels, skips_loops) if given == "auto" else (given,) * len(levels)
    return SplittingSetup(levels, factors, skips_loops=skips_loops)


def _splitting_role(job: SplittingJob, setup: SplittingSetup, runs: StageRuns) -> Role[SplittingSetup]:
    method, options = job.method, job.options
    draws = {"point_set": job.point_set, "k": job.k, "sort": method.sort}
    draws |= {"policy": options.policy, "roulette": options.roulette, "levels": options.levels}
    growth = 1.0
    if options.policy == "fixed-splitting":
        growth = options.population_cap
        draws |= {"splitting_factor": options.splitting_factor, "population_cap": growth}
    if setup.skips_loops:
        draws |= {"measure": setup.measure, "skips_loops": True}
    stages = len(setup.levels) + 1
    records = {"engine": method.engine, "thresholds": setup.levels, "factors": setup.factors}
    if declares(job.model, "step_time"):
        records["timed"] = True
    return Role(
        draws=draws,
        records=records,
        methods=job.methods(runs.engine, "splitting"),
        fields=SplittingColumns(time=1, reached=stages, stage_work=stages)._asdict(),
        setup=setup,
        bytes_per_chain=growth * runs.bytes_per_chain,
        steps_per_chain=stages,
    )


def _length_role(job: SplittingJob, guided: bool, runs: StageRuns) -> Role[SplittingSetup]:
    return Role(
        draws={"point_set": job.point_set, "k": job.k, "sort": job.method.sort, "role": LENGTH},
        records={"engine": job.method.engine, "guided": guided},
        methods=job.methods(runs.engine, "splitting"),
        fields=SplittingColumns(time=1, reached=0, stage_work=0)._asdict(),
        setup=SplittingSetup(levels=(), cycles=True, guided=guided, skips_loops=True),
        bytes_per_chain=runs.bytes_per_chain,
        steps_per_chain=0.0,
    )


def _rare_jumps(job: SplittingJob, levels: tuple[float, ...] | None) -> RareJumps | None:
    likely = likely_states_of(job.model, cycles=True)
    return rare_jumps_of_splitting(likely, levels) if likely else None


def _levels(
    wanted: str | int | tuple[float, ...], pilot: SplittingJob, pilots: Pilots, skips_loops: bool
) -> tuple[float, ...]:
    """The thresholds before the last stage, which runs to the target."""
    score_range = pilot.model.score_range
    if isinstance(wanted, str):
        return equal_probability_levels(pilots.run(_ascent, pilot, skips_loops))
    if isinstance(wanted, int):
        if score_range is None:
            scores = pilots.run(_ascent, pilot, skips_loops).scores
            score_range = scores[0].item(), scores[-1].item()
        low, high = score_range
        return equidistant_levels(low, high, wanted)
    if any(np.diff(wanted) <= 0.0):
        raise MethodError(f"levels = {list(wanted)} must rise. To compare numbers of levels, list them in [grid].")
    top = np.inf if score_range is None else score_range[1]
    return tuple(level for level in wanted if level < top)


def _ascent(job: SplittingJob, skips_loops: bool) -> Ascent:
    return climb(_stage_runs(job, replace(_UNSPLIT, skips_loops=skips_loops)), job.seeds(role="level pilot")[0])


def _factors(job: SplittingJob, levels: tuple[float, ...], skips_loops: bool) -> tuple[float, ...]:
    """1 / p for each stage, which keeps the population about level."""
    setup = SplittingSetup(levels, skips_loops=skips_loops)
    stages, seeds = _stage_runs(job, setup), job.seeds(role="factor pilot")
    runs = [split(stages, job.options, setup, seeds[index]) for index in range(_FACTOR_RUNS)]
    reached = np.mean([run.reached for run in runs], axis=0)[:-1]
    if not reached.all():
        raise MethodError("The pilot run for splitting_factor died out. Use more levels, or give splitting_factor.")
    return tuple((np.append(1.0, reached)[:-1] / reached).tolist())
