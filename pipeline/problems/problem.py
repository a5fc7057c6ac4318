"""What a sweep needs from a problem: how to plan a cell, simulate a randomization and estimate from the rows.

A cell's randomizations come in one or more *roles*: a hitting time has crude cycles and importance-sampled ones,
and a mean has just one kind. Planning a cell gives its roles and its *facts*, which are whatever the estimates need
besides the rows. A store holds the facts, so results can be worked out again without the model.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, ClassVar, Generic, NamedTuple, TypeVar

import numpy as np
from pydantic import BaseModel

from ...models.base import output_names
from ...models.budget import Budget
from ...models.query import query_of
from ..errors import MethodError
from ..estimates import Estimate
from ..job import Job, OptionsT, Request
from ..pilots.engine_choice import Demand, with_engine
from ..pilots.memo import Pilots
from ..pilots.sort_choice import FIRST_AUTO, Trial, choose_sort
from ..revisions import raised
from ..summaries import COMMON_FIELDS, Influence, Summaries, influence_on_mean

MAIN = "main"
"""The role of a problem that has only one."""

Dims = tuple[str, ...]
Roles = Mapping[str, Summaries]
Simulator = Callable[[np.uint64], tuple[int, Sequence[Any]]]
"""From a seed to the work of that randomization and the values of its fields."""


class PlanFacts(BaseModel):
    """The facts that every problem has. A field that is added must have a default, which old stores then get.

    Attributes
    ----------
    deterministic
        Whether the points are not random, so that one run is all there is.
    notes
        Warnings that hold whatever the rows say.
    guided
        Whether chains were steered towards rare jumps that carry a part of the answer.
    foreseen
        Whether every rare jump of the chain is known, so that replications which all agree hide nothing.
    compiled
        Whether a jump chain ran on the compiled engine, and not on the table.
    sort
        The one that sort = "auto" chose.
    """

    chains: int
    deterministic: bool = False
    notes: tuple[str, ...] = ()
    guided: bool = False
    foreseen: bool = False
    compiled: bool = False
    sort: str = ""


def settled(job: Job[OptionsT], facts: PlanFacts | None) -> Job[OptionsT]:
    """The job on the engine and with the sort that these facts name. So a cell with stored rows keeps its method."""
    if facts is None:
        return job
    is_automatic = job.options.sort == "auto" and job.method.family.sorts
    return replace(job, compiled=facts.compiled, chosen_sort=(facts.sort or FIRST_AUTO) if is_automatic else "")


FactsT = TypeVar("FactsT", bound=PlanFacts)
SetupT = TypeVar("SetupT")


@dataclass(frozen=True)
class Role(Generic[SetupT]):
    """One kind of randomization in a cell.

    Attributes
    ----------
    draws
        What, with the model and the seed, decides its random numbers.
    records
        What else decides its rows. Cells with equal draws and records share their randomizations.
    methods
        The names in `REVISIONS` of all that has a part in making them.
    fields
        The names and widths of a row's columns, after the work and the CPU seconds.
    setup
        What the problem's `simulator` needs besides the job.
    steps_per_chain
        Roughly, or 0 if it is not known.
    """

    draws: dict[str, Any]
    records: dict[str, Any]
    methods: tuple[str, ...]
    fields: dict[str, int]
    setup: SetupT
    bytes_per_chain: float
    steps_per_chain: float

    @property
    def layout(self) -> dict[str, int]:
        """The names and widths of all the columns of a stored row."""
        return COMMON_FIELDS | self.fields

    @property
    def about(self) -> dict[str, Any]:
        """All that tells its rows from those of other roles of the same model."""
        about = {**self.draws, **self.records, "fields": self.layout}
        if revisions := raised(self.methods):
            about["revisions"] = revisions
        return about

    @property
    def columns(self) -> int:
        return sum(self.layout.values())


@dataclass(frozen=True)
class CellPlan(Generic[FactsT, SetupT]):
    """A cell's roles, and the facts for its analysis."""

    roles: dict[str, Role[SetupT]]
    facts: FactsT


@dataclass
class CellResults:
    """A cell's estimates and plain values by name, each with its dimensions, and its warnings.

    `excused` marks the entries of an estimate that a warning already says are biased.
    """

    estimates: dict[str, tuple[Dims, Estimate]] = field(default_factory=dict)
    values: dict[str, tuple[Dims, Any]] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    excused: dict[str, np.ndarray] = field(default_factory=dict)


class Exact(NamedTuple):
    """Exact values by the name of their estimate, each with its dimensions, and whether a solver gave up on some."""

    values: dict[str, tuple[Dims, Any]]
    gave_up: bool = False


class Problem(ABC, Generic[OptionsT, FactsT, SetupT]):
    """A question about a chain.

    Attributes
    ----------
    title
        What its main estimate is.
    asks
        The fields of a `Request` that it reads, besides the confidence.
    dimensions
        Those of its main estimate within a cell; the exact value has the first.
    estimates
        The names of its further estimates, each with the name of the exact value that it aims at.
    values
        The names of its results that have no interval.
    on_request
        For a field of the `Request`, how the names begin of the results that only it brings.
    exact_options
        The options that its exact values depend on.
    pooled
        The wide fields of its rows, which are needed only as sums over groups of randomizations.
    estimating_roles
        The roles that `own_estimates` may have.
    sweep_defaults
        The settings whose defaults it has of its own.
    quick_settings
        What `estimate` uses for it in place of a sweep's defaults.
    fits_sorts
        Whether it fits the remaining cost for the sorts that need that.
    """

    options: type[OptionsT]
    facts: type[FactsT]
    setup: type[SetupT]

    title: ClassVar[str]
    asks: ClassVar[tuple[str, ...]] = ()
    dimensions: ClassVar[Dims] = ()
    estimates: ClassVar[dict[str, str]] = {}
    values: ClassVar[tuple[str, ...]] = ()
    on_request: ClassVar[dict[str, tuple[str, ...]]] = {}
    exact_options: ClassVar[tuple[str, ...]] = ()
    pooled: ClassVar[tuple[str, ...]] = ()
    estimating_roles: ClassVar[tuple[str, ...]] = (MAIN,)
    sweep_defaults: ClassVar[dict[str, Any]] = {}
    quick_settings: ClassVar[dict[str, Any]] = {}
    fits_sorts: ClassVar[bool] = False

    def check_replications(self, replications: int) -> None:
        """Raise `MethodError` if they are too few to run at all."""

    def needs(self, request: Request, stored: FactsT | None) -> Request:
        """The part of a request that a plan depends on, given the facts of the cell's stored rows."""
        return Request()

    def planned(self, job: Job[OptionsT], needs: Request, pilots: Pilots) -> CellPlan[FactsT, SetupT]:
        """The plan, on the engine and with the sort that the job names or that suit it."""
        job = with_engine(job, self.demand(job), pilots)
        if job.method.needs_fit and not self.fits_sorts:
            raise MethodError(f'sort = "{job.method.sort}" serves only problem = "mean". Use sort = "auto".')
        if job.method.sort == "auto":
            trial = partial(self._trial, pilots=pilots)
            chosen = choose_sort(job, trial, self.fits_sorts, pilots) if self.heeds_sort(job) else "key"
            job = replace(job, chosen_sort=chosen)
        plan = self.plan(job, needs, pilots)
        notes = (*query_of(job.model).notes, *plan.facts.notes)
        choices = {"compiled": job.compiled, "sort": job.chosen_sort, "notes": notes}
        return CellPlan(plan.roles, plan.facts.model_copy(update=choices))

    def _trial(self, job: Job[OptionsT], pilots: Pilots) -> Trial:
        plan = self.plan(job, Request(), pilots)
        simulators = {name: self.simulator(job, role.setup) for name, role in plan.roles.items()}

        def run(seed: np.uint64) -> tuple[int, np.ndarray]:
            roles = {}
            for name, simulate in simulators.items():
                work, fields = simulate(seed)
                row = np.concatenate([work, 0.0, *fields], axis=None)
                roles[name] = Summaries.of(row[None], plan.roles[name].layout, self.pooled)
            work = sum(int(rows.work.item()) for rows in roles.values())
            return work, np.concatenate(list(self.own_estimates(roles, plan.facts).values()), axis=None)

        return run

    def heeds_sort(self, job: Job[OptionsT]) -> bool:
        """Whether the job's chains follow `sort`, and not an order of the problem's own."""
        return True

    def demand(self, job: Job[OptionsT]) -> Demand:
        """What the choice of an engine depends on."""
        return Demand()

    @abstractmethod
    def plan(self, job: Job[OptionsT], needs: Request, pilots: Pilots) -> CellPlan[FactsT, SetupT]:
        """Check that the method applies, and run what pilots it needs."""

    def check_size(
        self, job: Job[OptionsT], plan: CellPlan[FactsT, SetupT], replications: int, experiments: int
    ) -> None:
        """Raise `MethodError` if so many randomizations are hopeless."""

    def outputs(self, job: Job[OptionsT]) -> tuple[str, ...]:
        """The labels of the dimension `output`, which the results need even if the plan fails."""
        return output_names(job.model) if "output" in self.dimensions else ()

    def counts(self, facts: FactsT, replications: int) -> dict[str, int]:
        """How many randomizations each role takes. No count falls as the replications grow."""
        return {MAIN: 1 if facts.deterministic else replications}

    def counted(self, role: str) -> bool:
        """Whether a role's randomizations are among the cell's replications, or else come on top of them."""
        return True

    def completed(self, request: Request, cells: Sequence[FactsT]) -> Request:
        """The request, with the defaults that depend on what the plans found."""
        return request

    @abstractmethod
    def simulator(self, job: Job[OptionsT], setup: SetupT) -> Simulator:
        """Get ready to simulate one role."""

    @abstractmethod
    def exact(self, job: Job[OptionsT], request: Request, budget: Budget) -> Exact:
        """The exact answers that can be had within the budget."""

    @abstractmethod
    def estimate(self, roles: Roles, facts: FactsT, request: Request, brief: bool) -> CellResults:
        """Estimates from at least one finished randomization of each role. If `brief`, warnings are not needed."""

    @abstractmethod
    def own_estimates(self, roles: Roles, facts: FactsT) -> dict[str, np.ndarray]:
        """For each role, what each of its randomizations estimates by itself, along the first axis."""

    def influences(self, roles: Roles, facts: FactsT, request: Request) -> dict[str, Influence]:
        """For each role, the influence of its randomizations on the main estimate. By default, that is a mean."""
        own = self.own_estimates(roles, facts)[MAIN]
        groups, influences = influence_on_mean(roles[MAIN], own.reshape(len(own), -1))
        return {MAIN: Influence(groups, influences if self.dimensions else influences.ravel())}
