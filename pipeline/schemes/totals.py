"""Chains that each add up their own costs, from any states. They follow the model's own rates, and have no weights."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...models.query import Query, costs_query
from ..engines import stepper_for
from ..engines.method import Method
from ..engines.population import Until
from ..engines.stepper import SMALL_STEP, Record, Steering
from ..guides.steady_value import SteadyValue


class Totals(NamedTuple):
    """A column for each chain: its last state, and its totals."""

    states: np.ndarray
    totals: np.ndarray
    work: int


class TotalRuns:
    """The totals of a query that heeds `stop` are the model's total costs, with holding times that are drawn.

    Those of any other are the running costs and then the time, with holding times that may be means.
    `slowness` is what a step costs, against 1 for that of a small compiled model.
    """

    def __init__(self, query: Query, method: Method, control: SteadyValue | None = None) -> None:
        if query.leaps:
            query = costs_query(query.leaps.recurrence((), is_course=False))
        record = Record(costs=True, control=control, origins=not method.family.sorts)
        record = replace(record, draws_times=True) if query.heeds_stop else replace(record, cumulants=1)
        self.query, self.stepper = query, stepper_for(query, method, Steering(), record)
        self.slowness = self.stepper.operations_a_step / SMALL_STEP

    def totals(self, seed: np.uint64, states: np.ndarray | None = None, duration: float | None = None) -> Totals:
        """Of chains from these states, or else of the method's number from the start, by default to the horizon.

        Under points that do not sort, they keep their order.
        """
        query, stepper, rows = self.query, self.stepper, self.stepper.rows
        size = stepper.method.chains if states is None else states.shape[1]
        duration = query.horizon if duration is None else duration
        stepper.begin(seed, size)
        chains = stepper.initial(size) if states is None else stepper.fresh(states)
        advance = stepper.advance if stepper.method.family.sorts else stepper.advance_in_order
        chains = advance(chains, Until(np.inf if duration is None else duration))
        totals = chains[[*rows.costs, *rows.cumulants]]
        if query.heeds_stop:
            totals += stepper.state_costs(chains)[1]
        return Totals(chains[: rows.width].copy(), totals, stepper.work)
