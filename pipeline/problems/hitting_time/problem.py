"""The time to reach a rare set, by measure-specific importance sampling over regenerative cycles."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import ClassVar

import numpy as np

from ....models.base import declares
from ....models.budget import Budget
from ....models.errors import TooManyStates
from ...engines.bins import BIN_MOMENTS
from ...errors import MethodError
from ...job import Request
from ...pilots.engine_choice import Demand
from ...pilots.memo import Pilots
from ...summaries import Influence
from ..problem import CellPlan, CellResults, Exact, Problem, Role, Roles, Simulator
from ..target import Known, caveats, check_job
from ..unseen import Unseen
from .estimates import estimate_distribution, quantile_influences
from .estimators import ESTIMATORS
from .records import CRUDE, DIRECT, IMPORTANCE, CycleColumns, HittingFacts, HittingOptions, HittingSetup
from .roles import (
    HittingJob,
    crude_share,
    diagnosis_of,
    flaw_of,
    own_estimate,
    restart_note,
    rough_job,
    runs_of,
    setup_of,
    simulator_of,
    trial,
)

HittingPlan = CellPlan[HittingFacts, HittingSetup]

_LEAST_OF_A_ROLE = 2
_MOST_DIRECT_STEPS = 2e10
_SECONDS_A_STEP = 3e-9


class HittingTimeProblem(Problem[HittingOptions, HittingFacts, HittingSetup]):
    """Crude cycles give ζ = E[min(T, τ)], and cycles under importance sampling give p = P(T < τ).

    Both use mean holding times, and exact conditional moments for the higher ones (Nakayama and Tuffin 2022).
    """

    options, facts, setup = HittingOptions, HittingFacts, HittingSetup
    title = "quantiles of the hitting time"
    asks = ("estimators", "q", "t")
    dimensions = ("q", "estimator")
    estimates: ClassVar = {
        "tail_expectation": "tail_expectation",
        "cdf": "cdf",
        "mean_time": "mean_time",
        "mean_time_decomposed": "mean_time",
        "hit_probability": "hit_probability",
    }
    values = ("crude_share_used",)
    pooled = ("histogram", "atoms")
    estimating_roles = (CRUDE, IMPORTANCE, DIRECT)
    quick_settings: ClassVar = {"estimators": "bootstrap"}

    def check_replications(self, replications: int) -> None:
        if replications < 2 * _LEAST_OF_A_ROLE:
            raise MethodError("A hitting time needs replications = 4 or more: two crude and two importance-sampled.")

    def needs(self, request: Request, stored: HittingFacts | None) -> Request:
        """The estimators to be served. Stored rows that have clocks stay in use, whatever is asked now."""
        wanted = {*request.estimators, *(stored.estimators if stored else ())}
        clocks = any(ESTIMATORS[name].clocks for name in wanted)
        served = [name for name, kind in ESTIMATORS.items() if not kind.direct and (clocks or not kind.clocks)]
        served += [name for name in request.estimators if ESTIMATORS[name].direct]
        return Request(estimators=tuple(served))

    def demand(self, job: HittingJob) -> Demand:
        wanted, has_target = job.options.importance_sampling, declares(job.model, "target")
        is_automatic = wanted == "auto" and not declares(job.model, "biased_jumps")
        return Demand(prefers_compiled=wanted == "fitted", needs_paths=has_target and is_automatic)

    def plan(self, job: HittingJob, needs: Request, pilots: Pilots) -> HittingPlan:
        check_job(job, "hitting-time")
        diagnosis = diagnosis_of(job, pilots)
        clocks = any(ESTIMATORS[name].clocks for name in needs.estimators)
        crude = runs_of(job, HittingSetup(CRUDE, "none"))
        rough = rough_job(job, pilots)
        cycle, hit = trial(rough, CRUDE, pilots), trial(rough, IMPORTANCE, pilots)
        steps = {CRUDE: cycle.steps, IMPORTANCE: hit.steps}
        if any(ESTIMATORS[name].direct for name in needs.estimators):
            steps[DIRECT] = cycle.steps / hit.mean if hit.mean else math.inf
        setups = {role: setup_of(job, role, pilots, clocks) for role in steps}
        roles = {role: _role(job, setup, steps[role]) for role, setup in setups.items()}
        facts = HittingFacts(
            chains=job.method.chains,
            notes=caveats(job.model) + restart_note(job, pilots),
            guided=setups[CRUDE].guided,
            foreseen=bool(diagnosis and diagnosis.rare_jumps.complete),
            crude_share=crude_share(job, rough.k, pilots),
            clock_scale=crude.clock_scale,
            continuous=crude.continuous,
            estimators=needs.estimators,
            rough_mean=cycle.mean / hit.mean if hit.mean else None,
            unseen_length=Unseen.of(diagnosis.rare_jumps.unseen[0], job.method.chains) if diagnosis else Unseen(),
            flaw=flaw_of(job, setups[IMPORTANCE], pilots),
        )
        return CellPlan(roles, facts)

    def check_size(self, job: HittingJob, plan: HittingPlan, replications: int, experiments: int) -> None:
        if DIRECT not in plan.roles:
            return
        steps, paths = plan.roles[DIRECT].steps_per_chain, plan.facts.chains * replications
        if steps * paths > _MOST_DIRECT_STEPS:
            hours = steps * paths * _SECONDS_A_STEP / 3600
            raise MethodError(
                f"The empirical estimator simulates T itself, which would take about {steps * paths:.1e} steps at "
                f"k = {job.k} ({hours:.2g} CPU hours); the limit is {_MOST_DIRECT_STEPS:.0e}. Use bootstrap instead."
            )
        if steps * (np.log(paths * experiments) + 5.0) > job.max_steps:
            raise MethodError(
                f"The empirical estimator's paths take {steps:.1e} steps on average, so some would pass max_steps = "
                f"{job.max_steps:,}. Raise max_steps to {40 * steps:.0e}, or use bootstrap instead."
            )

    def counts(self, facts: HittingFacts, replications: int) -> dict[str, int]:
        crude = int(facts.crude_share * replications + 0.5)
        crude = min(max(crude, _LEAST_OF_A_ROLE), replications - _LEAST_OF_A_ROLE)
        counts = {CRUDE: crude, IMPORTANCE: replications - crude}
        if any(ESTIMATORS[name].direct for name in facts.estimators):
            counts[DIRECT] = replications
        return counts

    def counted(self, role: str) -> bool:
        return role != DIRECT

    def completed(self, request: Request, cells: Sequence[HittingFacts]) -> Request:
        """By default, t has round times from a fiftieth of the least mean to five times the largest."""
        if request.t:
            return request
        means = [facts.rough_mean for facts in cells if facts.rough_mean] or [1.0]
        low, high = min(means) / 50.0, max(means) * 5.0
        digits = (1, 1.5, 2, 3, 5, 7) if high / low < 1e6 else (1, 2, 5)
        decades = range(math.floor(np.log10(low)), math.ceil(np.log10(high)) + 1)
        times = (float(f"{digit}e{decade}") for decade in decades for digit in digits)
        return replace(request, t=tuple(t for t in times if low <= t <= high))

    def simulator(self, job: HittingJob, setup: HittingSetup) -> Simulator:
        return simulator_of(job, setup)

    def exact(self, job: HittingJob, request: Request, budget: Budget) -> Exact:
        known = Known(job.model, budget, wants_distribution=True)
        found = Exact({"mean_time": ((), known.mean_time), "hit_probability": ((), known.probability)}, known.gave_up)
        if (distribution := known.distribution) is None:
            return found
        try:
            found.values["estimate"] = ("q",), [distribution.quantile(q) for q in request.q]
            found.values["tail_expectation"] = ("q",), [distribution.tail_expectation(q) for q in request.q]
            found.values["cdf"] = ("t",), [distribution.cdf(t) for t in request.t]
        except TooManyStates:
            return found._replace(gave_up=True)
        return found

    def estimate(self, roles: Roles, facts: HittingFacts, request: Request, brief: bool) -> CellResults:
        return estimate_distribution(roles, facts, request, brief)

    def own_estimates(self, roles: Roles, facts: HittingFacts) -> dict[str, np.ndarray]:
        columns = {role: rows.read(CycleColumns) for role, rows in roles.items()}
        return {role: own_estimate(role, own.returning, own.hitting) for role, own in columns.items()}

    def influences(self, roles: Roles, facts: HittingFacts, request: Request) -> dict[str, Influence]:
        return quantile_influences(roles, facts, request)


def _role(job: HittingJob, setup: HittingSetup, steps: float) -> Role[HittingSetup]:
    method = job.method
    draws = {"point_set": job.point_set, "k": job.k, "sort": method.sort, "role": setup.role}
    if setup.role == IMPORTANCE:
        draws["measure"] = setup.measure
    records = {"engine": method.engine, "clocks": setup.bins > 0}
    if setup.skips_loops:
        records |= {"guided": setup.guided, "skips_loops": True}
    runs = runs_of(job, setup)
    methods = job.methods(runs.engine, "hitting time")
    if setup.measure == "fitted":
        methods += ("fitted importance",)
    widths = CycleColumns(returning=4, hitting=4, hits=2, histogram=setup.bins * BIN_MOMENTS, atoms=setup.atoms or None)
    return Role(
        draws=draws,
        records=records,
        methods=methods,
        fields={name: width for name, width in widths._asdict().items() if width is not None},
        setup=setup,
        bytes_per_chain=runs.bytes_per_chain,
        steps_per_chain=steps,
    )
