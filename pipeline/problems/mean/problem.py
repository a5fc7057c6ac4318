"""The expected total cost up to a fixed or random stopping time."""

from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from ....models.base import has_costs, output_names
from ....models.budget import Budget
from ....models.errors import TooManyStates
from ....models.exact import costs_of
from ....models.query import Query, costs_query
from ....models.uniformization import NoBound, at_times, schedule
from ...engines.sums import CostRuns, CostSetup
from ...errors import MethodError
from ...job import Request
from ...pilots.control_choice import choose_control, wants_control
from ...pilots.costs import diagnose_costs, never_negative, path_length
from ...pilots.engine_choice import Demand
from ...pilots.key_fit import fit_key
from ...pilots.memo import Pilots
from ...pilots.sort_choice import FIRST_AUTO
from ...pilots.table_size import why_not_compiled
from ...schemes.horizon import cost_runs
from ..problem import MAIN, CellPlan, CellResults, Exact, Problem, Role, Roles, Simulator
from ..unseen import Unseen
from .distribution import QUANTILE_ESTIMATES, add_distribution
from .estimates import estimate_means
from .quantile_role import quantile_role, quantile_simulator
from .records import QUANTILES, MeanColumns, MeanFacts, MeanJob, MeanOptions, MeanSetup

_PILOT_K = 4
_SAFE_MULTIPLE, _LEAST_MULTIPLE, _FINEST_PRECISION = 1e6, 1e3, 1e-60
_ANY_QUANTILE = (0.5,)


class MeanProblem(Problem[MeanOptions, MeanFacts, MeanSetup]):
    """E[Y] for each of the model's outputs (L'Ecuyer, Lécot and Tuffin 2008)."""

    options, facts, setup = MeanOptions, MeanFacts, MeanSetup
    title = "expected costs"
    asks = ("q", "t")
    dimensions = ("output",)
    estimates: ClassVar = {name: name for name in ("step_mean", "time_mean", "time_sd", *QUANTILE_ESTIMATES)}
    values = ("cost_level", "cost_point")
    on_request: ClassVar = {"t": ("time_mean", "time_sd"), "q": (*QUANTILE_ESTIMATES, *values)}
    pooled = ("cost_bins",)
    sweep_defaults: ClassVar = {"q": ()}
    exact_options = ("precision", "per_step")
    quick_settings: ClassVar = {"control": "auto"}
    fits_sorts = True

    def needs(self, request: Request, stored: MeanFacts | None) -> Request:
        """The times, and whether any quantile is asked for. Stored rows that have all the times stay in use."""
        times = stored.times if stored and set(request.t) <= set(stored.times) else request.t
        return Request(q=_ANY_QUANTILE if request.q else (), t=times)

    def demand(self, job: MeanJob) -> Demand:
        """The table has the means by step at no further cost."""
        query = costs_query(job.model)
        needs_table = bool(job.options.per_step) and query.most_steps is None
        return Demand(True, job.options.precision, needs_table, query.has_deviations or bool(query.scheduled_events))

    def plan(self, job: MeanJob, needs: Request, pilots: Pilots) -> CellPlan[MeanFacts, MeanSetup]:
        query, method, precision = costs_query(job.model), job.method, job.options.precision
        if not has_costs(job.model):
            raise MethodError(f'{query.name} has no costs, which problem = "mean" adds up. Give it a cost.')
        runs = _plain_runs(job, query)
        _check_times(query, needs.t)
        steps = _recorded_steps(job.options.per_step, _last_step(job, query, runs))
        pilot = replace(job, point_set="mc", k=_PILOT_K, options=MeanOptions())
        diagnosis = pilots.run(diagnose_costs, pilot, query, precision)
        # With loops skipped, a step would no longer be one of the chain's.
        plain = costs = CostSetup(precision, diagnosis.guided, skips_loops=diagnosis.skips_loops and not steps)
        length = pilots.run(path_length, pilot, query, plain) if runs.horizon is None else runs.horizon
        if wants_control(job, query):
            costs = pilots.run(choose_control, pilot, query, plain, job.options.control, length)
        if method.needs_fit:
            costs = replace(costs, fitted=pilots.run(fit_key, pilot, query, precision))
        facts = MeanFacts(
            chains=method.chains,
            deterministic=not method.family.random,
            notes=diagnosis.notes,
            guided=diagnosis.guided,
            foreseen=bool(diagnosis.rare_jumps and diagnosis.rare_jumps.complete),
            independent=job.point_set == "mc" and not diagnosis.guided,
            outputs=self.outputs(job),
            unseen=_unseen(diagnosis.rare_jumps.unseen, job) if diagnosis.rare_jumps else (),
            unseen_unguided=_unseen(diagnosis.rare_jumps.unguided, job) if diagnosis.rare_jumps and needs.q else (),
            truncation=diagnosis.truncation,
            never_negative=pilots.run(never_negative, replace(pilot, k=1), query, plain),
            precision=diagnosis.precision,
            times=needs.t,
            controlled=costs.control is not None,
        )
        roles = {MAIN: _role(job, query, MeanSetup(replace(costs, times=needs.t), steps), runs, length)}
        if needs.q:
            roles[QUANTILES] = quantile_role(job, pilot, length, pilots)
            facts = facts.model_copy(update={"edges": roles[QUANTILES].setup.edges})
        return CellPlan(roles, facts)

    def counts(self, facts: MeanFacts, replications: int) -> dict[str, int]:
        return dict.fromkeys((MAIN, QUANTILES) if facts.edges else (MAIN,), 1 if facts.deterministic else replications)

    def counted(self, role: str) -> bool:
        return role == MAIN

    def simulator(self, job: MeanJob, setup: MeanSetup) -> Simulator:
        if setup.edges:
            return quantile_simulator(job, setup)
        query, chains = costs_query(job.model), job.method.chains
        runs = cost_runs(query, job.method, setup.costs)

        def simulate(seed: np.uint64) -> tuple[int, MeanColumns[np.ndarray]]:
            sums = runs.costs(seed, squares=job.point_set == "mc", steps=setup.steps)
            squares_by_time = sums.squares_by_time if query.has_deviations else np.empty(0)
            parts = sums.totals, sums.squares, sums.by_step, sums.by_time, squares_by_time
            return sums.work, MeanColumns(*(part / chains for part in parts))

        return simulate

    def exact(self, job: MeanJob, request: Request, budget: Budget) -> Exact:
        declared = job.model.exact()
        totals = np.array([declared.get(name, np.nan) for name in self.outputs(job)], dtype=float)
        found = Exact({"estimate": (("output",), totals)})
        if not (np.isnan(totals).any() or request.t):
            return found
        try:
            solved = costs_of(job.model, job.options.precision, budget, bounded=not job.compiled)
        except TooManyStates:
            return found._replace(gave_up=True)
        if solved is None:
            return found
        totals = np.where(np.isnan(totals), _untruncated(job, solved.totals, budget), totals)
        found.values["estimate"] = ("output",), totals
        if solved.by_step is not None and job.options.per_step:
            steps = _recorded_steps(job.options.per_step, horizon=len(solved.by_step) - 1)
            found.values["step_mean"] = ("step", "output"), solved.by_step[:steps]
        if solved.by_fate is not None and request.t:
            rate = schedule(costs_query(job.model).jump_chain, job.options.precision).rate or 1.0
            means = at_times(solved.by_fate, rate, request.t)
            found.values["time_mean"] = ("t", "output"), np.where(np.isnan(solved.totals), np.nan, means)
        return found

    def estimate(self, roles: Roles, facts: MeanFacts, request: Request, brief: bool) -> CellResults:
        results = estimate_means(roles[MAIN], facts, request.t)
        if request.q and QUANTILES in roles:
            add_distribution(results, roles[QUANTILES], facts, request)
        elif request.q:
            results.warnings.append("The law of the costs was not recorded. Run the sweep with q to get quantiles.")
        return results

    def own_estimates(self, roles: Roles, facts: MeanFacts) -> dict[str, np.ndarray]:
        return {MAIN: roles[MAIN].read(MeanColumns).cost}


def _unseen(rows: np.ndarray, job: MeanJob) -> tuple[Unseen, ...]:
    return tuple(Unseen.of(row, job.method.chains) for row in rows)


def _untruncated(job: MeanJob, totals: np.ndarray, budget: Budget) -> np.ndarray:
    """Exact totals. Those so small that uniformization may have left out a part of them are solved for again."""
    is_small = np.abs(totals) < _SAFE_MULTIPLE * job.options.precision
    if not (is_small.any() and job.model.horizon is not None and costs_query(job.model).continuous):
        return totals
    try:
        again = costs_of(job.model, _FINEST_PRECISION, budget, bounded=False)
    except TooManyStates:
        again = None
    rough = np.where(np.abs(totals) < _LEAST_MULTIPLE * job.options.precision, np.nan, totals)
    return rough if again is None else np.where(np.isnan(again.totals), rough, again.totals)


def _plain_runs(job: MeanJob, query: Query) -> CostRuns:
    """Where the rates have no bound and the model does not compile either, both are said."""
    try:
        return cost_runs(query, job.method, CostSetup(job.options.precision))
    except NoBound as error:
        raise NoBound(f"{error} {why_not_compiled(query.jump_chain, costs=True)}".strip()) from None


def _check_times(query: Query, times: tuple[float, ...]) -> None:
    if times and not (query.continuous or query.leaps):
        raise MethodError('t with problem = "mean" is for a jump chain in continuous time. Use per_step instead.')
    if times and (query.horizon is None or max(times) > query.horizon):
        raise MethodError(f"t = {max(times):g} needs the model to have a horizon of that or more. Raise its horizon.")


def _last_step(job: MeanJob, query: Query, runs: CostRuns) -> int | None:
    """That which `per_step` can reach. Up to a horizon in continuous time, the steps are those of uniformization."""
    if not (job.options.per_step and query.continuous and query.is_timed):
        return runs.horizon
    if query.scheduled_events:
        raise MethodError(f"{query.name} changes at fixed times, so its steps have no means. Give t, not per_step.")
    try:
        return schedule(query.jump_chain, job.options.precision).horizon
    except NoBound:
        raise MethodError(
            f"In continuous time per_step counts the steps of uniformization, and no bound was found on the rates of "
            f"{query.name}. Give the times as t, or give the model a max_rate."
        ) from None


def _role(job: MeanJob, query: Query, setup: MeanSetup, runs: CostRuns, length: float) -> Role[MeanSetup]:
    method, costs, outputs = job.method, setup.costs, len(output_names(job.model))
    records: dict[str, Any] = {"engine": method.engine, "steps": setup.steps}
    if costs.guided or costs.skips_loops:
        records |= {"guided": costs.guided, "skips_loops": costs.skips_loops}
    if costs.times:
        records["times"] = costs.times
    if costs.control:
        records["control"] = job.options.control
    methods = job.methods(runs.engine, "mean")
    if wants_control(job, query):
        methods += ("fitted control",)
    if costs.fitted.stride > 1:
        methods += ("sort fitted to long paths",)
    if query.has_deviations and costs.times and query.lists_jumps and not job.compiled:
        methods += ("deviations on the table",)
    sort = "auto" if method.sort == FIRST_AUTO else method.sort
    by_time = len(costs.times) * outputs or None
    widths = MeanColumns(outputs, outputs, setup.steps * outputs, by_time, by_time if query.has_deviations else None)
    return Role(
        draws={"point_set": job.point_set, "k": job.k, "sort": sort, "precision": job.options.precision},
        records=records,
        methods=methods,
        fields={name: width for name, width in widths._asdict().items() if width is not None},
        setup=setup,
        bytes_per_chain=runs.bytes_per_chain,
        steps_per_chain=length,
    )


def _recorded_steps(wanted: bool | int, horizon: int | None) -> int:
    """How many steps, from step 0 on, get a mean of their own."""
    if not wanted:
        return 0
    if horizon is None:
        if wanted is True:
            raise MethodError("per_step = true needs a horizon. Give the last step instead, as in per_step = 100.")
        return wanted + 1
    last = horizon if wanted is True else min(wanted, horizon)
    return last + 1
