"""The engines, which move the chains.

Each has one `Stepper`, on which every scheme can run. An engine may also have *fast paths*: kernels that run a whole
scheme by themselves, where that is much quicker than stepping a population.
"""

from collections.abc import Callable
from typing import NamedTuple

from ...models.query import Query
from .compiled.stepper import CompiledStepper
from .method import Method
from .recurrence.fused import FusedStages, fused_costs
from .recurrence.stepper import RecurrenceStepper
from .stepper import Record, Steering, Stepper
from .sums import CostRuns, CostSetup, CycleRuns, Histogram, StageRuns
from .table.kernel import TableCosts, TableCycles
from .table.stepper import TableStepper


class Engine(NamedTuple):
    """A stepper, and the fast paths that there are."""

    stepper: Callable[[Query, Method, Steering, Record], Stepper]
    costs: Callable[[Query, Method, CostSetup], CostRuns] | None = None
    cycles: Callable[[Query, Method, Steering, Histogram], CycleRuns] | None = None
    stages: Callable[[Query, Method, Steering], StageRuns] | None = None


_RECURRENCE = Engine(RecurrenceStepper, costs=fused_costs, stages=FusedStages)
_COMPILED = Engine(CompiledStepper)
_TABLE = Engine(TableStepper, costs=TableCosts, cycles=TableCycles, stages=TableCycles)


def engine_for(query: Query, method: Method) -> Engine:
    if not query.lists_jumps:
        return _RECURRENCE
    return _COMPILED if method.engine == "compiled" else _TABLE


def stepper_for(query: Query, method: Method, steering: Steering, record: Record) -> Stepper:
    """Raises `MethodError` or `ModelError` with the reason if the engine cannot serve."""
    return engine_for(query, method).stepper(query, method, steering, record)
