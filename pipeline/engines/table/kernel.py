"""The table's fast paths: setting up its loop, and extending the table whenever the loop asks."""

from collections.abc import Iterator

import numpy as np

from ....models.query import Query
from ....models.uniformization import (
    COST_IF_GOING,
    COST_IF_STOPPING,
    FINAL_IF_GOING,
    FINAL_IF_STOPPING,
    Schedule,
    at_times,
    schedule,
)
from ...guides.solved_value import solved_value
from ...points import POINT_SETS
from ...sorts import BY_KEYS, SORTS
from ...sorts.fitted import FITTED_VALUE
from ..bins import BIN_MOMENTS
from ..method import NEVER, Method
from ..refusals import start_error
from ..stepper import Steering
from ..sums import (
    NO_HISTOGRAM,
    NO_STAGE_END,
    SECOND_MOMENT,
    TOTAL_WEIGHT,
    CostSetup,
    CostSums,
    CycleSums,
    Histogram,
    Snapshot,
    Stage,
    StageEnd,
)
from . import loop
from .records import (
    CHAINS,
    DONE,
    ENDED,
    EXPONENTIAL_TIMES,
    GEOMETRIC_TIMES,
    GOES_ON,
    GROUPS,
    HIT_COUNT,
    HIT_NORM,
    MEAN_TIMES,
    NO_HORIZON,
    REACHED,
    STEP_LIMIT,
    WORK,
    Clocks,
    Groups,
    Paying,
    Ranking,
    Rules,
    Stopping,
    TableTally,
    Values,
)
from .states import INITIAL, STOPS, TARGET, TableArrays, table_of
from .workspace import TableWorkspace, bytes_per_chain

_TIME_SPENT = Schedule(np.eye(1, 4, COST_IF_GOING), None)
_BINNED_ENDING = {"none": GOES_ON, "returning": ENDED, "hitting": REACHED}
_NO_VALUES = Values(np.empty((0, 0, 0)), np.empty(0, np.int64), 0, 1)
_OPERATIONS_WITH_A_CONTROL = 1.5
_SHORTEST_COUNTED = 512
"""Stepping a shorter run is quicker than counting it."""


class _TableKernel:
    """Costs are weighted step by step, as the schedule says. A cycle's one cost is its time."""

    engine = "table kernel"

    def __init__(
        self, query: Query, method: Method, steering: Steering, setup: CostSetup, histogram: Histogram
    ) -> None:
        self.model, self.method, self._times, self._histogram = query.jump_chain, method, setup.times, histogram
        model, pays = self.model, not query.has_target
        plan = schedule(model, setup.precision) if pays else _TIME_SPENT
        self._value = solved_value(model, setup.precision) if setup.control else None
        self._nodes, self._rate = np.empty(0, np.int64), plan.rate
        self._table = table = table_of(query, method.key_method(model), steering, self._value, plan.rate)
        if not pays and (table.source or table.arrays.flags[INITIAL] & TARGET):
            raise start_error(model)
        self.horizon = plan.horizon
        self.continuous = query.continuous
        self.clock_scale = float(table.arrays.holding_time[INITIAL]) if self.continuous else 1.0

        clocked = histogram.binned != "none"
        self._draws = None if self.horizon is None else self.horizon + table.source
        self._uniforms = 2 if clocked else 1
        sort = method.ordering(keeps_states=True)
        obstacle = _obstacle_to_counting(method, clocked)
        method.check_points(self._uniforms, self._draws, sort.leading(table.components))
        method.check_counting(obstacle)

        sort = sort if method.family.sorts else BY_KEYS
        self._group_sort = sort if sort is FITTED_VALUE else BY_KEYS
        self._chain_sort = SORTS["none"] if sort is self._group_sort else sort
        self._own_points = method.family.classical or sort.order is None
        self._counts = method.engine != "chains" and not obstacle

        holding = MEAN_TIMES
        if not pays and (self.continuous or steering.skips_loops):
            holding = EXPONENTIAL_TIMES if self.continuous else GEOMETRIC_TIMES
        self._space: TableWorkspace | None = None
        shortest_counted = 1 if method.engine == "counts" else _SHORTEST_COUNTED
        source_weights = np.zeros((int(table.source), plan.weights.shape[1]))
        self._rules = Rules(
            Stopping(
                horizon=NO_HORIZON if self._draws is None else self._draws,
                max_steps=method.max_steps if self.horizon is None else NEVER,
                leaves_start=not pays,
            ),
            Paying(np.vstack([source_weights, plan.weights]), moments=0, holding=holding),
            Clocks(
                binned=_BINNED_ENDING[histogram.binned],
                scale=self.clock_scale,
                sorted=clocked and holding != MEAN_TIMES and method.family.sorts and not self._own_points,
            ),
            Ranking(
                first_key=table.arrays.keys.shape[1] - table.components if sort is FITTED_VALUE else 0,
                components=table.components,
                own_points=0,
                shortest_counted=shortest_counted if self._counts else NEVER,
            ),
        )
        self.bytes_per_chain = bytes_per_chain(self._rules, self._own_points, self._group_sort, self._chain_sort)
        self.operations_a_step = _OPERATIONS_WITH_A_CONTROL if self._value else 1.0

    def _run(
        self,
        seed: np.uint64,
        moments: int = 0,
        steps: int = 0,
        start: tuple[np.ndarray, np.ndarray] | None = None,
        stage_end: StageEnd = NO_STAGE_END,
    ) -> TableTally:
        """One randomization, from the initial state or from given numbers of chains in given states."""
        table = self._table.arrays
        states, sizes = start or (np.array([INITIAL]), np.array([self.method.chains]))
        groups = Groups(states, sizes, np.zeros((len(states), 1 + self._table.outputs * moments)))
        groups.mass[:, TOTAL_WEIGHT] = sizes
        tally = self._tally(groups, steps)
        space = self._workspace(int(tally.counters[CHAINS]), moments)
        space.begin(sizes)
        while True:
            groups = space.make_room(table, groups, tally.counters[GROUPS])
            if start and len(tally.reached) < len(table.first):
                new = np.zeros(len(table.first) - len(tally.reached))
                tally = tally._replace(reached=np.append(tally.reached, new))
            sorters = space.group_sorter, space.chain_sorter
            arrays = table, groups, space.chains, space.scratch
            why = loop.run(*arrays, space.rules, space.points, *sorters, stage_end, self._values(), tally, seed)
            if why == DONE:
                self._table.note_steps(int(tally.counters[WORK]))
                return tally
            if why == STEP_LIMIT:
                raise self.method.step_limit(self.model, self._table.text_of(space.scratch.runs.state[0]))
            table = self._expanded(groups.state[: tally.counters[GROUPS]])

    def _values(self) -> Values:
        if self._value is None:
            return _NO_VALUES
        if new := self._table.states_from(len(self._nodes)):
            self._nodes = np.append(self._nodes, [self._value.node(state) for state in new])
        return Values(self._value.values, self._nodes, int(self._table.source), self._value.length)

    def _workspace(self, size: int, moments: int) -> TableWorkspace:
        if self._space is None or (self._space.size, self._space.rules.paying.moments) != (size, moments):
            self._space = None  # Its memory is given back before the new one is taken.
            stopping, paying, clocks, ranking = self._rules
            if self._own_points:
                ranking = ranking._replace(own_points=size)
            rules = Rules(stopping, paying._replace(moments=moments), clocks, ranking)
            leading = self._chain_sort.leading(self._table.components)
            points = self.method.points(size, self._uniforms, leading, self._draws, self._counts)
            self._space = TableWorkspace(size, rules, points, self.method, self._group_sort, self._chain_sort)
        return self._space

    def _tally(self, groups: Groups, steps: int) -> TableTally:
        outputs = self._table.outputs
        counters = np.zeros(4, np.int64)
        counters[GROUPS] = len(groups.state)
        counters[CHAINS] = groups.size.sum()
        return TableTally(
            costs=np.zeros(outputs),
            by_step=np.zeros((steps, outputs)),
            by_fate=np.zeros((len(self._rules.paying.weights) if self._times else 0, 2, 2 * outputs)),
            ended=np.zeros((2, groups.mass.shape[1])),
            hits=np.zeros(2),
            reached=np.zeros(0),
            histogram=np.zeros((self._histogram.bins, BIN_MOMENTS)),
            atoms=np.zeros(self._histogram.atoms),
            counters=counters,
        )

    def _expanded(self, states: np.ndarray) -> TableArrays:
        table = self._table.arrays
        due = (table.first[states] >= table.edges) & (table.flags[states] == 0)
        if due.any():
            self._table.expand(np.unique(states[due]).tolist())
        return self._table.arrays


class TableCosts(_TableKernel):
    """The `CostRuns` of a jump chain on the table."""

    def __init__(self, query: Query, method: Method, setup: CostSetup) -> None:
        steering = Steering(guided=setup.guided, skips_loops=setup.skips_loops)
        super().__init__(query, method, steering, setup, NO_HISTOGRAM)

    def costs(self, seed: np.uint64, squares: bool = False, steps: int = 0) -> CostSums:
        moments = 2 if squares else 0
        skipped = int(self._table.source)
        tally = self._run(seed, moments, steps=steps + skipped)
        second = tally.ended[ENDED, SECOND_MOMENT::moments] if squares else np.zeros_like(tally.costs)
        by_time, squares_by_time = np.hsplit(at_times(tally.by_fate[skipped:], self._rate or 1.0, self._times), 2)
        work = int(tally.counters[WORK])
        return CostSums(tally.costs, second, tally.by_step[skipped:], by_time, work, squares_by_time)

    def snapshots(self, rng: np.random.Generator, size: int) -> Iterator[Snapshot]:
        stopping, schedule_rows = self._rules.stopping, self._rules.paying.weights
        states = np.full(size, INITIAL)
        for j in range(stopping.max_steps + 1):
            table = self._expanded(states)
            live = (table.flags[states] & STOPS == 0) & (table.degree[states] > 0)
            weights = schedule_rows[min(j, len(schedule_rows) - 1)]
            cost, final_cost = table.costs[states, 0], table.costs[states, self._table.outputs]
            paid = np.where(live, weights[COST_IF_GOING] * table.holding_time[states], weights[COST_IF_STOPPING]) * cost
            paid += np.where(live, weights[FINAL_IF_GOING], weights[FINAL_IF_STOPPING]) * final_cost
            live &= j != stopping.horizon
            states = states[live]
            yield Snapshot(paid, live, table.keys[states, -self._table.components :].T)
            if not live.any():
                return
            states = _next_states(table, states, rng.random(len(states)))
        raise self.method.step_limit(self.model)


class TableCycles(_TableKernel):
    """Its `CycleRuns` and `StageRuns`."""

    def __init__(self, query: Query, method: Method, steering: Steering, histogram: Histogram = NO_HISTOGRAM) -> None:
        super().__init__(query, method, steering, CostSetup(), histogram)

    def cycles(self, seed: np.uint64) -> CycleSums:
        tally = self._run(seed, moments=3)
        return CycleSums(
            returning=tally.ended[ENDED],
            hitting=tally.ended[REACHED],
            hits=tally.hits[HIT_COUNT],
            hit_norm=tally.hits[HIT_NORM],
            histogram=tally.histogram,
            atoms=tally.atoms,
            work=int(tally.counters[WORK]),
        )

    def stage(self, states: np.ndarray | None, copies: np.ndarray, seed: np.uint64, stage_end: StageEnd) -> Stage:
        states = np.array([INITIAL]) if states is None else states
        tally = self._run(seed, start=(states[copies > 0], copies[copies > 0]), stage_end=stage_end)
        table = self._table.arrays
        found = np.flatnonzero(tally.reached)
        found = found[np.lexsort(table.keys[found].T[::-1])]
        return Stage(
            states=found,
            weights=tally.reached[found],
            scores=table.score[found],
            on_target=table.flags[found] & TARGET > 0,
            time=tally.costs.item(),
            work=int(tally.counters[WORK]),
        )


def _obstacle_to_counting(method: Method, clocked: bool) -> str | None:
    """Why runs cannot be counted instead of stepped, if so."""
    if method.family.count is None:
        countable = ", ".join(name for name, family in POINT_SETS.items() if family.count)
        return f"the points of '{method.point_set}' cannot be counted in a box (those of {countable} can)"
    if clocked:
        return "estimators other than exponential and gamma need a clock for each chain"
    if method.family.sorts and method.ordering(keeps_states=True) not in (BY_KEYS, FITTED_VALUE):
        return f"sort '{method.sort}' does not keep chains of one state together"
    return None


def _next_states(table: TableArrays, states: np.ndarray, uniforms: np.ndarray) -> np.ndarray:
    edges = table.first[states]
    last = edges + table.degree[states] - 1
    while (further := (edges < last) & (uniforms >= table.bounds[edges])).any():
        edges = edges + further
    return table.to[edges]
