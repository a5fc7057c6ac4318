"""Laying out a recurrence's chains, and handing them to the fused loop."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ....models.base import Recurrence, start_of
from ...compiler.kernel_source import FAULTS
from ...compiler.program import build
from ...compiler.variant import Variant
from ...points.family import BLOCK
from ...rows import REAL_BYTES, empty_rows
from ...sorts import BY_KEYS
from ...sorts.buckets import new_buckets, new_pool
from ..method import Method, sorter
from ..population import ABSENT
from ..sums import NO_STAGE_END, StageEnd
from . import fused_loop
from .bucket_loop import LEAST_CHAINS, run_in_buckets
from .faults import Tracer, fault_error
from .fused_loop import LIVE, STEP, SURVIVOR_STATE, Layout, Population, Tally

_COPIES_OF_SURVIVORS = 3
"""As recorded, in sorted order, and as the next stage's initial states."""


class FusedLoop:
    """One variant of a recurrence's kernel, by one method."""

    def __init__(self, model: Recurrence, method: Method, variant: Variant) -> None:
        self.model, self.method, self._variant = model, method, variant
        self.program = build(model, method.key_method(model), variant, method.python)
        self.shape = shape = self.program.shape
        self._sort = method.ordering_of_chains()
        self.uniforms, self._draws = shape.most_uniforms, shape.most_draws
        self.outputs = variant.rows(model)
        self.last = method.max_steps if shape.horizon is None else shape.horizon
        method.check_points(self.uniforms, self._draws, self._sort.leading(len(shape.is_integer)))
        method.check_counting(obstacle="only a jump chain has runs of equal states to count")

    def bytes_per_chain(self, layout: Layout) -> int:
        rows = layout.carried + self.shape.keys
        if self._sort.order is not None and not layout.values_only:
            rows *= 2  # The chains are sorted into a second matrix, or dealt into a pool.
        if layout.splitting:
            rows += _COPIES_OF_SURVIVORS * (SURVIVOR_STATE + layout.components)
        return rows * REAL_BYTES + self._sort.bytes_per_key

    def layout(self, totals: bool = False, roulette: bool = False, from_start: bool = True) -> Layout:
        components, keys = len(self.shape.is_integer), self.shape.keys
        carried = components
        origin = first_total = weight = ABSENT
        if self.method.family.classical:
            origin = carried
            carried += 1
        if totals:
            first_total = carried
            carried += self.outputs
        if roulette:
            weight = carried
            carried += 2
        by_own_keys = keys > 0 and not self._sort.on_state
        return Layout(
            components=components,
            carried=carried,
            origin=origin,
            totals=first_total,
            weight=weight,
            first_key=carried if by_own_keys else 0,
            last_key=carried + keys if by_own_keys else components,
            values_only=self._sort is BY_KEYS and carried + keys == 1,
            random_start=from_start and self.shape.start_uniforms > 0,
            splitting=self._variant.scores,
        )

    def run(
        self,
        layout: Layout,
        start: np.ndarray | None,
        size: int,
        seed: np.uint64,
        stage_end: StageEnd = NO_STAGE_END,
        steps: int = 0,
    ) -> Tally:
        """`steps` is how many get a sum of their own."""

        def attempt(run: Callable[..., int], kernel: Any) -> int:
            tally.counters[:] = 0
            tally.counters[LIVE] = size
            population = self._population(layout, start, size)
            aim = stage_end if layout.splitting else None
            common = kernel, self.program.values, population, layout, points, order
            if run is not fused_loop.run or not self._takes_buckets(layout, size):
                return run(*common, aim, tally, seed, self.last)
            pool, buckets = new_pool(len(population.chains), size), (new_buckets(), new_buckets())
            return run(*common, aim, tally, seed, 0) or run_in_buckets(*common, pool, buckets, tally, seed, self.last)

        outputs = self.outputs
        tally = Tally(
            costs=np.zeros(outputs),
            squares=np.zeros(outputs),
            by_step=np.zeros((steps, outputs)),
            survivors=np.empty((SURVIVOR_STATE + layout.components, size if layout.splitting else 0)),
            counters=np.zeros(4, np.int64),
        )
        points = self.method.points(size, self.uniforms, self._sort.leading(layout.components), self._draws)
        order = sorter(self._sort, self.method, size, layout.values_only)
        try:
            flags = attempt(fused_loop.run.py_func if self.method.python else fused_loop.run, self.program.kernel)
        except Exception:
            if not self.method.python:
                attempt(fused_loop.run.py_func, Tracer(self.model, self.program, tally.counters[STEP]))
            raise
        if flags & FAULTS:
            step = tally.counters[STEP]
            if not self.method.python:
                attempt(fused_loop.run.py_func, Tracer(self.model, self.program, step))
            raise fault_error(self.model, flags, f"at step {step}")
        if tally.counters[LIVE] and self.shape.horizon is None:
            raise self.method.step_limit(self.model)
        return tally

    def _takes_buckets(self, layout: Layout, size: int) -> bool:
        has_one_key = self._sort is BY_KEYS and layout.last_key == layout.first_key + 1
        has_only_costs = layout.totals == ABSENT and not layout.splitting
        return size >= LEAST_CHAINS and has_one_key and has_only_costs and not layout.values_only

    def chains(self, layout: Layout, start: np.ndarray | None, size: int) -> np.ndarray:
        chains = empty_rows(layout.carried + self.shape.keys, size)
        chains[: layout.carried] = 0.0
        if not layout.random_start:
            fixed = np.reshape(start_of(self.model), (-1, 1)) if start is None else start
            chains[: layout.components, :size] = fixed
        if layout.origin != ABSENT:
            chains[layout.origin, :size] = np.arange(size)
        if layout.weight != ABSENT:
            chains[layout.weight] = 1.0
        return chains

    def _population(self, layout: Layout, start: np.ndarray | None, size: int) -> Population:
        chains = self.chains(layout, start, size)
        return Population(
            chains=chains,
            spare=empty_rows(len(chains), size),
            out=empty_rows(self.outputs, BLOCK),
            status=np.empty(BLOCK, np.uint8),
            picks=np.empty(BLOCK, np.uint32),
        )
