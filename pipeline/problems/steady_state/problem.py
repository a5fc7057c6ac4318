"""The long-run cost, by cycles or by long runs."""

from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from ....models.base import declares, output_names
from ....models.budget import Budget
from ....models.errors import TooManyStates
from ....models.exact.steady import long_run_costs
from ....models.query import Query, long_run_query
from ....models.samples import sample_states
from ....models.tracing.reading import events_of
from ...errors import MethodError
from ...job import Request
from ...pilots.control_choice import choose_control, wants_control
from ...pilots.engine_choice import Demand
from ...pilots.memo import Pilots
from ...pilots.steady_state.classes import Classes, classes_of
from ...pilots.steady_state.cycles import has_rare_cost, plan_cycles
from ...pilots.steady_state.long_runs import RunControl, long_runs, run_control
from ...pilots.steady_state.warm_up import WarmUpEstimate, detect_warm_up
from ...schemes.long_runs import LongRuns, LongRunSetup
from ...schemes.regenerative import RegenerativeCycles
from ...summaries import Influence, influence_on_mean
from ..problem import MAIN, CellPlan, CellResults, Exact, Problem, Role, Roles, Simulator
from ..unseen import Unseen
from .estimates import estimate_rates, own_rates
from .records import SteadyColumns, SteadyFacts, SteadyJob, SteadyOptions, SteadySetup

SteadyPlan = CellPlan[SteadyFacts, SteadySetup]

_MOST_CYCLE_STEPS = 400
"""A state recurs often if a cycle from it takes no more steps than this on average."""
_LARGE_MODEL = 600
"""Events times variables."""
_PILOT_K = 4
_UNSEEN_INCREMENTS = 4.0
_MOST_RUN_STEPS = 1e12


class SteadyStateProblem(Problem[SteadyOptions, SteadyFacts, SteadySetup]):
    """The limit of the expected total cost over the time, for each of the model's outputs."""

    options, facts, setup = SteadyOptions, SteadyFacts, SteadySetup
    title = "long-run costs"
    dimensions = ("output",)
    values = ("warm_up_used",)
    sweep_defaults: ClassVar = {"k": (6, 8, 10)}
    quick_settings: ClassVar = {"k": 10}

    def demand(self, job: SteadyJob) -> Demand:
        _check(job)
        by_cycles = job.options.method != "long-runs" and job.options.warm_up == "auto"
        is_small = by_cycles and classes_of(job.model).cycle_steps <= _MOST_CYCLE_STEPS
        return Demand(costs=True, needs_table=is_small, prefers_compiled=True)

    def plan(self, job: SteadyJob, needs: Request, pilots: Pilots) -> SteadyPlan:
        job, options = replace(job, wraps=True), job.options
        pilot = replace(job, point_set="mc", k=_PILOT_K, options=SteadyOptions())
        known = classes_of(job.model)
        wants_cycles = options.method == "cycles" or (options.method == "auto" and options.warm_up == "auto")
        most_steps = np.inf if options.method == "cycles" else _MOST_CYCLE_STEPS
        if wants_cycles and 0.0 < known.cycle_steps < most_steps:
            return _by_cycles(job, pilot, known.regeneration_state, pilots)
        if known.cycle_steps == 0.0:
            return _when_absorbed(job, known)
        seen = pilots.run(detect_warm_up, pilot)
        regenerates = wants_cycles and not (known.warning or known.regeneration_state) and seen.cycle_steps < most_steps
        if regenerates and options.method == "auto" and _has_long_steps(job):
            regenerates = pilots.run(has_rare_cost, pilot, seen.regeneration_state)
        if regenerates:
            return _by_cycles(job, pilot, seen.regeneration_state, pilots)
        if options.method == "cycles":
            reason = known.warning or seen.trouble or f"No state of {type(job.model).__name__} recurs often enough."
            raise MethodError(f'method = "cycles" does not apply. {reason} Use method = "auto".')
        return _by_long_runs(job, pilot, seen, known, pilots)

    def simulator(self, job: SteadyJob, setup: SteadySetup) -> Simulator:
        runs, nothing = _runs(replace(job, wraps=True), setup), np.empty(0)

        def simulate(seed: np.uint64) -> tuple[int, SteadyColumns[np.ndarray]]:
            if isinstance(runs, LongRuns):
                totals, early, work = runs(seed)
                return work, SteadyColumns(totals, early, hits=nothing)
            totals, hits, work = runs(seed)
            return work, SteadyColumns(totals, early=nothing, hits=hits)

        return simulate

    def exact(self, job: SteadyJob, request: Request, budget: Budget) -> Exact:
        declared = job.model.exact()
        rates = np.array([declared.get(f"long_run_{name}", np.nan) for name in self.outputs(job)], dtype=float)
        if np.isnan(rates).any() and (query := long_run_query(job.model)).lists_jumps:
            try:
                rates = np.where(np.isnan(rates), long_run_costs(query.jump_chain, budget), rates)
            except TooManyStates:
                return Exact({"estimate": (("output",), rates)}, gave_up=True)
        return Exact({"estimate": (("output",), rates)})

    def estimate(self, roles: Roles, facts: SteadyFacts, request: Request, brief: bool) -> CellResults:
        return estimate_rates(roles[MAIN], facts)

    def own_estimates(self, roles: Roles, facts: SteadyFacts) -> dict[str, np.ndarray]:
        return {MAIN: np.array(facts.usual or 0.0) + own_rates(roles[MAIN].read(SteadyColumns).totals)}

    def influences(self, roles: Roles, facts: SteadyFacts, request: Request) -> dict[str, Influence]:
        return {MAIN: influence_on_mean(roles[MAIN], own_rates(roles[MAIN].read(SteadyColumns).totals))}


def _check(job: SteadyJob) -> None:
    model, options = job.model, job.options
    if not (model.outputs and (declares(model, "cost") or declares(model, "step_cost"))):
        raise MethodError(f'{type(model).__name__} has no cost, which problem = "steady-state" averages. Give it one.')
    wants_control(job, long_run_query(job.model))  # It refuses one that cannot be had.
    if options.method == "cycles" and options.warm_up != "auto":
        raise MethodError('Cycles have no warm-up. Remove warm_up, or use method = "long-runs".')


def _has_long_steps(job: SteadyJob) -> bool:
    """Such a model's cycles are slow to guide, and their control takes longer to compile than most runs last."""
    if not job.compiled:
        return False
    chain = events_of(long_run_query(job.model).jump_chain)
    return len(chain.events()) * chain.width > _LARGE_MODEL


def _by_cycles(job: SteadyJob, pilot: SteadyJob, regeneration_state: tuple[float, ...], pilots: Pilots) -> SteadyPlan:
    found = pilots.run(plan_cycles, pilot, regeneration_state)
    cycles, costs = found.setup, found.setup.costs
    is_too_slow = job.options.control == "auto" and _has_long_steps(job)
    has_common_cost = len(cycles.rare) < len(cycles.baseline)
    if costs and wants_control(job, long_run_query(job.model)) and has_common_cost and not is_too_slow:
        query = cycles.costs_query(job.model)
        controlled = pilots.run(choose_control, pilot, query, costs, job.options.control, found.steps)
        cycles = replace(cycles, costs=controlled)
    if not job.method.family.random:
        cycles = replace(cycles, rounds=1)
    unseen = () if found.unseen is None else found.unseen
    facts = _facts(job, found.notes, regenerative=True).model_copy(
        update={
            "guided": bool(costs and costs.guided) or any(setup.tilted for _, setup in cycles.rare),
            "split": any(not (setup.is_plain or setup.tilted) for _, setup in cycles.rare),
            "controlled": bool(cycles.costs and cycles.costs.control),
            "foreseen": found.complete,
            "usual": cycles.baseline,
            "unseen": tuple(Unseen.of(row, job.method.chains * cycles.rounds) for row in unseen),
            "rare": tuple(output for output, _ in cycles.rare),
        }
    )
    return CellPlan({MAIN: _role(job, SteadySetup(cycles=cycles), found.steps * cycles.rounds)}, facts)


def _by_long_runs(job: SteadyJob, pilot: SteadyJob, seen: WarmUpEstimate, known: Classes, pilots: Pilots) -> SteadyPlan:
    runs, warning = long_runs(job, seen, from_start=bool(known.warning)), known.warning or seen.trouble
    if (steps := (runs.warm_up + runs.length) * seen.pace) > _MOST_RUN_STEPS:
        raise MethodError(f"warm_up = {runs.warm_up:g} would take about {steps:.0e} steps for each chain. Lower it.")
    control = RunControl()
    if wants_control(job, long_run_query(job.model)) and job.compiled and not warning:
        control = pilots.run(run_control, pilot, job.options.control, seen=seen)
    # What a state or a jump could add that the chains have not met, if it is like the worst of those that they have.
    increments = np.maximum(np.array(seen.extremes) * seen.relaxation, control.changes or 0.0)
    unseen = [Unseen.constant(_UNSEEN_INCREMENTS * increment / job.method.chains) for increment in (*increments, 0.0)]
    facts = _facts(job, (warning,) if warning else (), regenerative=False).model_copy(
        update={"controlled": control.value is not None, "warm_up": runs.warm_up, "unseen": tuple(unseen)}
    )
    setup = SteadySetup(long_runs=replace(runs, control=control.value))
    return CellPlan({MAIN: _role(job, setup, steps)}, facts)


def _when_absorbed(job: SteadyJob, known: Classes) -> SteadyPlan:
    """Every chain ends up in one state, so it may as well begin there."""
    runs = LongRunSetup(np.reshape(known.regeneration_state, (-1, 1)), warm_up=0.0, length=4.0)
    note = f"{type(job.model).__name__} is bound to end up in one absorbing state, whose cost is then the answer."
    facts = _facts(job, (note,), regenerative=False).model_copy(update={"foreseen": True})
    return CellPlan({MAIN: _role(job, SteadySetup(long_runs=runs), steps=1.0)}, facts)


def _facts(job: SteadyJob, notes: tuple[str, ...], regenerative: bool) -> SteadyFacts:
    return SteadyFacts(
        chains=job.method.chains,
        deterministic=not job.method.family.random,
        notes=(*_caveats(long_run_query(job.model)), *notes),
        outputs=output_names(job.model),
        regenerative=regenerative,
    )


def _caveats(query: Query) -> tuple[str, ...]:
    """A jump chain's `stop` counts only if it holds somewhere: that of a matrix with no target never does."""
    if not declares(query.model, "stop"):
        return ()
    if query.lists_jumps and not any(map(query.jump_chain.stop, sample_states(query.jump_chain))):
        return ()
    return (f"A steady state takes no heed of {query.name}.stop: the chains go on for ever.",)


def _runs(job: SteadyJob, setup: SteadySetup) -> RegenerativeCycles | LongRuns:
    if setup.cycles:
        return RegenerativeCycles(job.model, job.method, setup.cycles)
    assert setup.long_runs is not None
    return LongRuns(job.model, job.method, setup.long_runs)


def _role(job: SteadyJob, setup: SteadySetup, steps: float) -> Role[SteadySetup]:
    """Rows are mixed only if they are of the same cycles, or of runs of the same length."""
    method, outputs, scheme = job.method, len(output_names(job.model)), _runs(job, setup)
    records: dict[str, Any] = {"engine": method.engine}
    if cycles := setup.cycles:
        widths = SteadyColumns(totals=outputs + 1, early=0, hits=outputs)
        records |= {"home": cycles.state, "usual": cycles.baseline, "rounds": cycles.rounds}
        records |= {"rare": [[output, way.used] for output, way in cycles.rare]}
        records |= {"guided": bool(cycles.costs and cycles.costs.guided)}
        controlled = bool(cycles.costs and cycles.costs.control)
        methods = job.methods(*scheme.engines, "steady state by cycles")
        if cycles.rare:
            methods += ("fitted importance",)
    else:
        runs = setup.long_runs
        assert runs is not None
        widths = SteadyColumns(totals=outputs + 1, early=outputs + 1, hits=0)
        records |= {"warm_up": f"{runs.warm_up:.6g}", "length": f"{runs.length:.6g}", "from_start": runs.pool is None}
        controlled = runs.control is not None
        methods = job.methods(*scheme.engines, "steady state by long runs")
    if wants_control(job, long_run_query(job.model)):
        methods += ("fitted control",)
    if controlled:
        records["control"] = job.options.control
    return Role(
        draws={"point_set": job.point_set, "k": job.k, "sort": method.sort},
        records=records,
        methods=methods,
        fields=widths._asdict(),
        setup=setup,
        bytes_per_chain=scheme.bytes_per_chain,
        steps_per_chain=steps,
    )
