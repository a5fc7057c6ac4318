"""Choosing which engine a cell runs on."""

from dataclasses import replace
from typing import Any, NamedTuple

from ...models.base import JumpChain
from ...models.errors import ModelError
from ..engines.method import MOST_STEPPED_K
from ..guides.importance.by_states import paths_are_known
from ..job import Job, Options, OptionsT
from .memo import Pilots
from .table_size import outgrows_the_table, why_not_compiled


class Demand(NamedTuple):
    """Whether chains add up costs or else run to the target; and an engine that the problem's options call for.

    With `needs_paths`, the table serves only if the ways to the target are known.
    """

    costs: bool = False
    precision: float = 1e-10
    needs_table: bool = False
    prefers_compiled: bool = False
    needs_paths: bool = False


def with_engine(job: Job[OptionsT], demand: Demand, pilots: Pilots) -> Job[OptionsT]:
    """The job, with `compiled` settled. A cell that has stored rows comes with it settled, and keeps its engine."""
    model, asked = job.model, job.options.engine
    if not isinstance(model, JumpChain) or asked in ("chains", "counts"):
        return replace(job, compiled=False)
    if asked == "compiled":
        if reason := why_not_compiled(model, demand.costs):
            raise ModelError(f'{reason} Use engine = "auto", which then keeps a table.')
        return replace(job, compiled=True)
    if job.debug or job.k > MOST_STEPPED_K or demand.needs_table:
        return replace(job, compiled=False)
    if job.compiled is not None:
        return job
    model_alone = replace(job, point_set="mc", k=1, options=Options())
    return replace(job, compiled=pilots.run(_compiles_better, model_alone, demand))


def _compiles_better(job: Job[Any], demand: Demand) -> bool:
    model = job.model
    assert isinstance(model, JumpChain)
    wanted = demand.prefers_compiled or outgrows_the_table(model, demand.costs, demand.precision)
    wanted = wanted or (demand.needs_paths and not paths_are_known(model))
    return wanted and not why_not_compiled(model, demand.costs)
