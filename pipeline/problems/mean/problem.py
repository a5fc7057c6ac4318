"""The expected total cost up to a fixed or random stopping time."""

from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from ....models.base import JumpChain, has_costs, output_names
from ....models.budget import Budget
from ....models.errors import TooManyStates
from ....models.exact import costs_of
from ....models.formats.file_models import TimeCourse
from ....models.formats.formula_chain import appointments_of
from ....models.uniformization import NoBound, at_times, schedule
from ...engines.choice import why_not_compiled
from ...engines.protocol import Engine
from ...errors import MethodError
from ...sorts.fitted import NO_FIT
from ...summaries import Influence, influence_on_mean
from ..engine_choice import Demand
from ..job import Request
from ..pilots import Pilots
from ..problem import MAIN, CellPlan, CellResults, Exact, Problem, Role, Roles, Simulator
from ..sort_choice import FIRST_AUTO
from ..unseen import Unseen
from .control import Control, choose_control, wants_control
from .estimates import estimate_means
from .law import LAW_ESTIMATES, add_law
from .law_role import law_role, law_simulator
from .pilots import MeanJob, engine_of, fitted_key, foresight, never_negative, path_length
from .records import LAW, Columns, MeanFacts, MeanOptions, MeanSetup

_PILOT_K = 4
_SAFE_MULTIPLE, _LEAST_MULTIPLE, _FINEST_PRECISION = 1e6, 1e3, 1e-60
_ANY_QUANTILE = (0.5,)


class MeanProblem(Problem[MeanOptions, MeanFacts, MeanSetup]):
    """E[Y] for each of the model's outputs (L'Ecuyer, Lécot and Tuffin 2008)."""

    options, facts, setup = MeanOptions, MeanFacts, MeanSetup
    title = "expected costs"
    asks = ("q", "t")
    dimensions = ("output",)
    estimates: ClassVar = {name: name for name in ("step_mean", "time_mean", "time_sd", *LAW_ESTIMATES)}
    values = ("cost_level", "cost_point")
    on_request: ClassVar = {"t": ("time_mean", "time_sd"), "q": (*LAW_ESTIMATES, *values)}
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
        counts_steps = job.model.horizon is not None and not getattr(job.model, "continuous", False)
        needs_table = bool(job.options.per_step) and not counts_steps
        prefers_compiled = isinstance(job.model, TimeCourse) or bool(appointments_of(job.model))
        return Demand(True, job.options.precision, needs_table, prefers_compiled)

    def plan(self, job: MeanJob, needs: Request, pilots: Pilots) -> CellPlan[MeanFacts, MeanSetup]:
        method, outputs = job.method, self.outputs(job)
        if not has_costs(job.model):
            name = type(job.model).__name__
            raise MethodError(f'{name} has no costs, which problem = "mean" adds up. Give it a cost.')
        engine = _plain_engine(job)
        _check_times(job, needs.t, engine)
        if job.compiled and self.demand(job).needs_table:
            raise MethodError(
                "per_step on the compiled engine needs discrete time and a horizon. In continuous time, give the "
                'times as t; or use engine = "auto".'
            )
        steps = _recorded_steps(job.options.per_step, engine.horizon)
        pilot = replace(job, point_set="mc", k=_PILOT_K, options=MeanOptions(precision=job.options.precision))
        ahead = pilots.run(foresight, pilot)
        guided = bool(ahead.outlook and ahead.outlook.guided)
        skips_loops = ahead.skips_loops and not steps  # A step of its own would no longer be one of the chain's.
        length = pilots.run(path_length, pilot, guided, skips_loops) if engine.horizon is None else engine.horizon
        control = Control()
        if wants_control(job):
            control = pilots.run(choose_control, pilot, job.options.control, guided, skips_loops, length)
        fitted = pilots.run(fitted_key, pilot) if method.needs_fit else NO_FIT
        setup = MeanSetup(steps, fitted, guided, skips_loops, needs.t, control.used, control.value)
        facts = MeanFacts(
            chains=method.chains,
            deterministic=not method.family.random,
            notes=ahead.notes,
            guided=guided,
            foreseen=bool(ahead.outlook and ahead.outlook.complete),
            independent=job.point_set == "mc" and not guided,
            outputs=outputs,
            unseen=_unseen(ahead.outlook.unseen, job) if ahead.outlook else (),
            unseen_unguided=_unseen(ahead.outlook.unguided, job) if ahead.outlook and needs.q else (),
            truncation=ahead.truncation,
            never_negative=pilots.run(never_negative, replace(pilot, k=1), guided, skips_loops),
            precision=ahead.precision,
            times=needs.t,
            controlled=control.used,
        )
        roles = {MAIN: _role(job, setup, len(outputs), engine.bytes_per_chain, length)}
        if needs.q:
            roles[LAW] = law_role(job, pilot, length, pilots)
            facts = facts.model_copy(update={"edges": roles[LAW].setup.edges})
        return CellPlan(roles, facts)

    def counts(self, facts: MeanFacts, replications: int) -> dict[str, int]:
        return dict.fromkeys((MAIN, LAW) if facts.edges else (MAIN,), 1 if facts.deterministic else replications)

    def counted(self, role: str) -> bool:
        return role == MAIN

    def outputs(self, job: MeanJob) -> tuple[str, ...]:
        return output_names(job.model)

    def simulator(self, job: MeanJob, setup: MeanSetup) -> Simulator:
        if setup.edges:
            return law_simulator(job, setup)
        engine = engine_of(job, setup)
        chains = engine.method.chains

        def simulate(key: np.uint64) -> tuple[int, Columns[np.ndarray]]:
            sums = engine.costs(key, squares=job.point_set == "mc", steps=setup.steps)
            squares_by_time = sums.squares_by_time if _has_deviations(job) else np.empty(0)
            parts = sums.totals, sums.squares, sums.by_step, sums.by_time, squares_by_time
            return sums.work, Columns(*(part / chains for part in parts))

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
        found.values["estimate"] = ("output",), np.where(np.isnan(totals), _whole(job, solved.totals, budget), totals)
        if solved.by_step is not None and job.options.per_step:
            steps = _recorded_steps(job.options.per_step, horizon=len(solved.by_step) - 1)
            found.values["step_mean"] = ("step", "output"), solved.by_step[:steps]
        if solved.by_fate is not None and request.t and isinstance(job.model, JumpChain):
            rate = schedule(job.model, job.options.precision).rate or 1.0
            means = at_times(solved.by_fate, rate, request.t)
            found.values["time_mean"] = ("t", "output"), np.where(np.isnan(solved.totals), np.nan, means)
        return found

    def estimate(self, roles: Roles, facts: MeanFacts, request: Request, brief: bool) -> CellResults:
        results = estimate_means(roles[MAIN], facts, request.t)
        if request.q and LAW in roles:
            add_law(results, roles[LAW], facts, request)
        elif request.q:
            results.warnings.append("The law of the costs was not recorded. Run the sweep with q to get quantiles.")
        return results

    def own_estimates(self, roles: Roles, facts: MeanFacts) -> dict[str, np.ndarray]:
        return {MAIN: roles[MAIN].read(Columns).cost}

    def influences(self, roles: Roles, facts: MeanFacts, request: Request) -> dict[str, Influence]:
        return {MAIN: influence_on_mean(roles[MAIN], self.own_estimates(roles, facts)[MAIN])}


def _unseen(rows: np.ndarray, job: MeanJob) -> tuple[Unseen, ...]:
    return tuple(Unseen.of(row, job.method.chains) for row in rows)


def _whole(job: MeanJob, totals: np.ndarray, budget: Budget) -> np.ndarray:
    """Exact totals. Those so small that uniformization may have left out a part of them are solved for again."""
    is_small = np.abs(totals) < _SAFE_MULTIPLE * job.options.precision
    if not (is_small.any() and job.model.horizon is not None and getattr(job.model, "continuous", False)):
        return totals
    try:
        again = costs_of(job.model, _FINEST_PRECISION, budget, bounded=False)
    except TooManyStates:
        again = None
    rough = np.where(np.abs(totals) < _LEAST_MULTIPLE * job.options.precision, np.nan, totals)
    return rough if again is None else np.where(np.isnan(again.totals), rough, again.totals)


def _plain_engine(job: MeanJob) -> Engine:
    """Where the rates have no bound and the model does not compile either, both are said."""
    try:
        return engine_of(job, MeanSetup())
    except NoBound as error:
        assert isinstance(job.model, JumpChain)
        raise NoBound(f"{error} {why_not_compiled(job.model, costs=True)}".strip()) from None


def _check_times(job: MeanJob, times: tuple[float, ...], engine: Engine) -> None:
    if times and not engine.continuous:
        raise MethodError('t with problem = "mean" is for a jump chain in continuous time. Use per_step instead.')
    if times and (job.model.horizon is None or max(times) > job.model.horizon):
        raise MethodError(f"t = {max(times):g} needs the model to have a horizon of that or more. Raise its horizon.")


def _has_deviations(job: MeanJob) -> bool:
    """Whether the rows have the squares of the costs at each time. The table cannot give them."""
    return isinstance(job.model, TimeCourse) and bool(job.compiled or not isinstance(job.model, JumpChain))


def _role(job: MeanJob, setup: MeanSetup, outputs: int, bytes_per_chain: int, length: float) -> Role[MeanSetup]:
    method = job.method
    records: dict[str, Any] = {"engine": method.engine, "steps": setup.steps}
    if setup.guided or setup.skips_loops:
        records |= {"guided": setup.guided, "skips_loops": setup.skips_loops}
    if setup.times:
        records["times"] = setup.times
    if setup.controlled:
        records["control"] = job.options.control
    methods = job.methods("mean")
    if wants_control(job):
        methods += ("fitted control",)
    if setup.fitted.stride > 1:
        methods += ("sort fitted to long paths",)
    sort = "auto" if method.sort == FIRST_AUTO else method.sort
    by_time = len(setup.times) * outputs or None
    widths = Columns(outputs, outputs, setup.steps * outputs, by_time, by_time if _has_deviations(job) else None)
    return Role(
        draws={"point_set": job.point_set, "k": job.k, "sort": sort, "precision": job.options.precision},
        records=records,
        methods=methods,
        fields={name: width for name, width in widths._asdict().items() if width is not None},
        setup=setup,
        bytes_per_chain=bytes_per_chain,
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
