"""A recurrence's fast paths, which add up costs and run stages within the fused loop."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from ....models.base import Recurrence, declares
from ....models.query import Leaps, Query
from ...compiler.kernel_source import DRAW_START
from ...compiler.variant import COSTS, Variant
from ...points.family import BLOCK
from ..method import Method
from ..stepper import Steering
from ..sums import CostRuns, CostSetup, CostSums, Snapshot, Stage, StageEnd
from .faults import traced_step
from .fused_loop import SURVIVOR_ON_TARGET, SURVIVOR_SCORE, SURVIVOR_STATE, SURVIVOR_WEIGHT, SURVIVORS, WORK
from .runs import FusedLoop

_MOST_NUMBERS_OF_PATHS, _LONG_PATH = 2**25, 512


def fused_costs(query: Query, method: Method, setup: CostSetup) -> CostRuns:
    if query.leaps:
        return _LeapCosts(query.leaps, method, setup.times)
    assert isinstance(query.model, Recurrence)
    return _FusedCosts(query.model, method)


class _FusedCosts:
    engine, operations_a_step = "fused loop", 1.0

    def __init__(self, model: Recurrence, method: Method) -> None:
        self.method, self._loop = method, FusedLoop(model, method, COSTS)
        self.horizon = self._loop.shape.horizon
        self.bytes_per_chain = self._loop.bytes_per_chain(self._loop.layout(totals=method.point_set == "mc"))

    def costs(self, seed: np.uint64, squares: bool = False, steps: int = 0) -> CostSums:
        tally = self._loop.run(self._loop.layout(totals=squares), None, self.method.chains, seed, steps=steps)
        return CostSums(tally.costs, tally.squares, tally.by_step, np.empty(0), int(tally.counters[WORK]))

    def snapshots(self, rng: np.random.Generator, size: int) -> Iterator[Snapshot]:
        loop = self._loop
        shape, width = loop.shape, len(loop.shape.is_integer)
        if shape.arrays.state:  # Fewer paths leave room for more of their steps.
            size = min(size, max(BLOCK, _MOST_NUMBERS_OF_PATHS // (width * (self.horizon or _LONG_PATH))))
        chains = loop.chains(loop.layout(), None, size)[:, :size]
        for j in range(loop.last + 1):
            chains = np.ascontiguousarray(chains)
            size = chains.shape[1]
            costs, status = np.empty((loop.outputs, size)), np.empty(size, np.uint8)
            mode = DRAW_START if j == 0 and shape.start_uniforms else j
            uniforms = rng.uniform(2.0**-53, 1.0, (loop.uniforms, size))
            traced_step(loop.model, loop.program, chains, uniforms, costs, status, 0, size, mode, np.inf)
            live = (status == 0) & (j != self.horizon)
            yield Snapshot(costs[0], live, chains[:width, live])
            chains = chains[:, live]
            if not live.any():
                return
        raise self.method.step_limit(loop.model)


class _LeapCosts(_FusedCosts):
    """Tau-leaping: the outputs at a time are the costs of the step that ends there."""

    def __init__(self, leaps: Leaps, method: Method, times: tuple[float, ...]) -> None:
        super().__init__(leaps.recurrence(times, is_course=True), method)
        self._leaps, self._steps_of_times = leaps, np.searchsorted(leaps.leap_ends(times), times)

    def costs(self, seed: np.uint64, squares: bool = False, steps: int = 0) -> CostSums:
        sums = super().costs(seed, steps=self._loop.last + 1)
        amounts, squared = np.split(sums.by_step, 2, axis=1)
        at = self._steps_of_times
        return CostSums(amounts[-1], squared[-1], amounts[:steps], amounts[at], sums.work, squared[at])

    def snapshots(self, rng: np.random.Generator, size: int) -> Iterator[Snapshot]:
        return self._to_the_end.snapshots(rng, size)

    @cached_property
    def _to_the_end(self) -> _FusedCosts:
        return _FusedCosts(self._leaps.recurrence((), is_course=False), self.method)


class FusedStages:
    """The `StageRuns` of a recurrence."""

    engine = "fused loop"

    def __init__(self, query: Query, method: Method, steering: Steering) -> None:
        assert isinstance(query.model, Recurrence)
        variant = Variant(scores=True, stops=False, timed=declares(query.model, "step_time"))
        self.method, self._loop = method, FusedLoop(query.model, method, variant)
        self.bytes_per_chain = self._loop.bytes_per_chain(self._loop.layout(method.point_set == "mc", roulette=True))

    def stage(self, states: np.ndarray | None, copies: np.ndarray, seed: np.uint64, stage_end: StageEnd) -> Stage:
        start = None if states is None else np.repeat(states, copies, axis=0).T
        layout = self._loop.layout(roulette=len(stage_end.floors) > 0, from_start=start is None)
        tally = self._loop.run(layout, start, int(copies.sum()), seed, stage_end)
        found = tally.survivors[:, : tally.counters[SURVIVORS]]
        found = found[:, np.argsort(found[SURVIVOR_SCORE], kind="stable")]
        return Stage(
            states=found[SURVIVOR_STATE:].T,
            weights=found[SURVIVOR_WEIGHT],
            scores=found[SURVIVOR_SCORE],
            on_target=found[SURVIVOR_ON_TARGET] > 0,
            time=float(tally.costs[0]),
            work=int(tally.counters[WORK]),
        )
