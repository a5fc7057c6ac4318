"""The probability of reaching the target, by plain simulation, splitting or importance sampling."""

from dataclasses import replace

import numpy as np

from ....models.asking import cost_chain
from ....models.base import declares
from ....models.budget import Budget
from ....models.errors import TooManyStates
from ....models.exact import costs_of
from ....models.query import reach_query
from ...errors import MethodError
from ...job import Request
from ...pilots.engine_choice import Demand
from ...pilots.importance.choice import choose
from ...pilots.memo import Pilots
from ...schemes.attempts import Attempts, AttemptSetup
from ..problem import MAIN, CellPlan, CellResults, Exact, Problem, Role, Roles, Simulator
from ..target import check_job
from .estimates import estimate_reach
from .records import ReachColumns, ReachFacts, ReachJob, ReachOptions

_PRECISION, _LEAST_SOLVED = 1e-60, 1e-50
"""What uniformization leaves out of an exact value, and the least value for which that does not matter."""


class ReachProblem(Problem[ReachOptions, ReachFacts, AttemptSetup]):
    """P(`target` before `returned` or `stop`, and within the `horizon` if there is one)."""

    options, facts, setup = ReachOptions, ReachFacts, AttemptSetup
    title = "probability"

    def demand(self, job: ReachJob) -> Demand:
        return Demand(prefers_compiled=True)

    def heeds_sort(self, job: ReachJob) -> bool:
        return bool(job.compiled)

    def plan(self, job: ReachJob, needs: Request, pilots: Pilots) -> CellPlan[ReachFacts, AttemptSetup]:
        check_job(job, "reach")
        query, method, wanted = reach_query(job.model), job.method, job.options.method
        if wanted == "importance-sampling" and not query.lists_jumps:
            mend = 'Use method = "splitting".'
            raise MethodError(f"Importance sampling needs a JumpChain, which {query.name} is not. {mend}")
        choice = pilots.run(choose, replace(job, point_set="sobol-lms", k=1, options=ReachOptions()), query, wanted)
        setup = choice.setup
        stepper = Attempts.of(query, method, setup).stepper
        role = Role(
            draws={"point_set": job.point_set, "k": job.k, "sort": method.sort, "method": wanted},
            records={"engine": method.engine, "used": setup.used},
            methods=job.methods(stepper.engine, "reach", "fitted importance"),
            fields=ReachColumns(reached=1, hits=1)._asdict(),
            setup=setup,
            bytes_per_chain=stepper.bytes_per_chain * (1 if setup.is_plain else 3),
            steps_per_chain=choice.steps,
        )
        facts = ReachFacts(
            chains=method.chains,
            guided=setup.tilted,
            split=setup.used == "splitting",
            foreseen=choice.sure,
            expected=choice.expected,
            at_least=choice.at_least,
            complement=query.complement,
        )
        return CellPlan({MAIN: role}, facts)

    def simulator(self, job: ReachJob, setup: AttemptSetup) -> Simulator:
        query = reach_query(job.model)
        attempts, chains = Attempts.of(query, job.method, setup), job.method.chains

        def simulate(seed: np.uint64) -> tuple[int, ReachColumns[float]]:
            hits, work = attempts(seed)
            reached = hits[attempts.stepper.rows.weight].sum() / chains
            return work, ReachColumns(1.0 - reached if query.complement else reached, hits.shape[1])

        return simulate

    def exact(self, job: ReachJob, request: Request, budget: Budget) -> Exact:
        model, query = job.model, reach_query(job.model)
        is_one_cycle = not query.is_timed and query.heeds_returned and not declares(model, "stop")
        declared = model.exact().get("reach", model.exact().get("probability") if is_one_cycle else None)
        if declared is not None or not query.lists_jumps or query.first_phase:
            return Exact({"estimate": ((), np.nan if declared is None else declared)})
        try:
            solved = costs_of(cost_chain(query), _PRECISION, budget, bounded=False)
        except TooManyStates:
            return Exact({"estimate": ((), np.nan)}, gave_up=True)
        assert solved is not None
        chance = solved.totals.item()
        if query.complement:
            return Exact({"estimate": ((), max(1.0 - chance, 0.0))})
        is_cut_short = query.continuous and query.is_timed and chance < _LEAST_SOLVED
        return Exact({"estimate": ((), np.nan if is_cut_short else chance)})

    def estimate(self, roles: Roles, facts: ReachFacts, request: Request, brief: bool) -> CellResults:
        return estimate_reach(roles[MAIN], facts)

    def own_estimates(self, roles: Roles, facts: ReachFacts) -> dict[str, np.ndarray]:
        return {MAIN: roles[MAIN].read(ReachColumns).reached.ravel()}
