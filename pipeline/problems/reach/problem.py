"""The probability of reaching the target, by plain simulation, splitting or importance sampling."""

from dataclasses import replace

import numpy as np

from ....models.base import JumpChain, declares
from ....models.budget import Budget
from ....models.errors import TooManyStates
from ....models.exact import costs_of
from ....models.reaching import asks_complement, lead_in_of, reaching
from ....models.uniformization import check_time_horizon, whole_horizon
from ...engines.choice import why_not_compiled
from ...errors import MethodError
from ...summaries import Influence, influence_on_mean
from ..engine_choice import Demand
from ..job import Request
from ..pilots import Pilots
from ..problem import MAIN, CellPlan, CellResults, Exact, Problem, Role, Roles, Simulator
from ..target import check_job
from .estimates import estimate_reach
from .pilots import choose
from .records import Columns, ReachFacts, ReachJob, ReachOptions, ReachSetup
from .run import Attempts

_PRECISION, _LEAST_SOLVED = 1e-60, 1e-50
"""What uniformization leaves out of an exact value, and the least value for which that does not matter."""


class ReachProblem(Problem[ReachOptions, ReachFacts, ReachSetup]):
    """P(`target` before `returned` or `stop`, and within the `horizon` if there is one)."""

    options, facts, setup = ReachOptions, ReachFacts, ReachSetup
    title = "probability"

    def demand(self, job: ReachJob) -> Demand:
        return Demand(prefers_compiled=True)

    def heeds_sort(self, job: ReachJob) -> bool:
        return bool(job.compiled)

    def plan(self, job: ReachJob, needs: Request, pilots: Pilots) -> CellPlan[ReachFacts, ReachSetup]:
        _check(job)
        method, wanted = job.method, job.options.method
        choice = pilots.run(choose, replace(job, point_set="sobol-lms", k=1, options=ReachOptions()), wanted)
        setup = choice.setup
        role = Role(
            draws={"point_set": job.point_set, "k": job.k, "sort": method.sort, "method": wanted},
            records={"engine": method.engine, "used": setup.used},
            methods=job.methods("reach", "fitted importance"),
            fields=Columns(reached=1, hits=1)._asdict(),
            setup=setup,
            bytes_per_chain=Attempts(job, setup).walkers.bytes_per_chain * (1 if setup.is_plain else 3),
            steps_per_chain=choice.steps,
        )
        facts = ReachFacts(
            chains=method.chains,
            guided=setup.tilted,
            split=setup.used == "splitting",
            foreseen=choice.sure,
            expected=choice.expected,
            at_least=choice.at_least,
            complement=asks_complement(job.model),
        )
        return CellPlan({MAIN: role}, facts)

    def simulator(self, job: ReachJob, setup: ReachSetup) -> Simulator:
        attempts = Attempts(job, setup)

        def missing(key: np.uint64) -> tuple[int, Columns[np.ndarray]]:
            work, columns = attempts(key)
            return work, columns._replace(reached=1.0 - columns.reached)

        return missing if asks_complement(job.model) else attempts

    def exact(self, job: ReachJob, request: Request, budget: Budget) -> Exact:
        model = job.model
        is_one_cycle = model.horizon is None and declares(model, "returned") and not declares(model, "stop")
        declared = model.exact().get("reach", model.exact().get("probability") if is_one_cycle else None)
        if declared is not None or not isinstance(model, JumpChain) or lead_in_of(model):
            return Exact({"estimate": ((), np.nan if declared is None else declared)})
        try:
            solved = costs_of(reaching(model), _PRECISION, budget, bounded=False)
        except TooManyStates:
            return Exact({"estimate": ((), np.nan)}, gave_up=True)
        assert solved is not None
        chance = solved.totals.item()
        is_cut_short = model.continuous and model.horizon is not None and chance < _LEAST_SOLVED
        if asks_complement(model):
            return Exact({"estimate": ((), max(1.0 - chance, 0.0))})
        return Exact({"estimate": ((), np.nan if is_cut_short else chance)})

    def estimate(self, roles: Roles, facts: ReachFacts, request: Request, brief: bool) -> CellResults:
        return estimate_reach(roles[MAIN], facts)

    def own_estimates(self, roles: Roles, facts: ReachFacts) -> dict[str, np.ndarray]:
        return {MAIN: roles[MAIN].read(Columns).reached.ravel()}

    def influences(self, roles: Roles, facts: ReachFacts, request: Request) -> dict[str, Influence]:
        groups, pulls = influence_on_mean(roles[MAIN], roles[MAIN].read(Columns).reached)
        return {MAIN: Influence(groups, pulls.ravel())}


def _check(job: ReachJob) -> None:
    model, name = job.model, type(job.model).__name__
    check_job(job, "reach")
    if lead_in_of(model) and not job.compiled:
        reason = why_not_compiled(model, costs=False) if isinstance(model, JumpChain) else ""
        raise MethodError(f"A lower time bound needs the compiled engine. {reason or 'Remove the key engine.'}")
    if job.options.method == "importance-sampling" and not isinstance(model, JumpChain):
        raise MethodError(f'Importance sampling needs a JumpChain, which {name} is not. Use method = "splitting".')
    if model.horizon is not None and not getattr(model, "continuous", False):
        whole_horizon(model.horizon)
    check_time_horizon(model.horizon)
