"""Expected costs up to a horizon, or until the chains stop."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...models.base import declares
from ...models.query import Query
from ...models.uniformization import schedule
from ..engines import engine_for, stepper_for
from ..engines.method import Method
from ..engines.population import GOING, Until
from ..engines.stepper import Record, Steering
from ..engines.sums import CostRuns, CostSetup, CostSums, Snapshot
from ..errors import MethodError
from ..guides.value import FittedValue
from ..streams import next_seed


def cost_runs(query: Query, method: Method, setup: CostSetup) -> CostRuns:
    """No fast path heeds scheduled events."""
    if not (query.is_timed or query.lists_jumps or declares(query.model, "stop")):
        mend = 'Give it a horizon or a method stop, or use problem = "steady-state".'
        raise MethodError(f"{query.name} never stops. {mend}")
    method, fast_path = replace(method, fitted=setup.fitted), engine_for(query, method).costs
    return (fast_path if fast_path and not query.scheduled_events else _SteppedCosts)(query, method, setup)


class _SteppedCosts:
    """Advances the chains from each time at which something is wanted, or a control changes, to the next."""

    def __init__(self, query: Query, method: Method, setup: CostSetup) -> None:
        self._query, self.method, self._setup = query, method, setup
        self._value = setup.control if isinstance(setup.control, FittedValue) else None
        record = Record(costs=True, control=self._value)
        self._stepper = stepper_for(query, method, Steering(guided=setup.guided), record)
        self.engine, self.horizon = self._stepper.engine, query.most_steps
        self.bytes_per_chain, self.operations_a_step = self._stepper.bytes_per_chain, self._stepper.operations_a_step

    def costs(self, seed: np.uint64, squares: bool = False, steps: int = 0) -> CostSums:
        if steps and self.horizon is None:
            sums = self.costs(seed, squares)
            by_jump = self._embedded(steps).costs(next_seed(np.random.default_rng(seed)), steps=steps)
            return sums._replace(by_step=by_jump.by_step, work=sums.work + by_jump.work)
        stepper, rows, times = self._stepper, self._stepper.rows, np.array(self._setup.times)
        totals, by_step = np.zeros((2, len(rows.costs))), np.zeros((steps, len(rows.costs)))
        of_finished, by_time = np.zeros_like(totals), np.zeros((len(times), *totals.shape))
        stepper.begin(seed, self.method.chains)
        going, ends = stepper.initial(self.method.chains), self._ends(steps)
        for end in ends:
            chains = stepper.advance(going, Until(end), self._settings(end))
            stopped = ~rows.unfinished(chains)
            finished = chains if end == ends[-1] else chains.compress(stopped, axis=1)
            _, final = stepper.state_costs(finished)
            own = finished[rows.costs] + final * rows.weights(finished)
            totals += own.sum(axis=1), (own * own).sum(axis=1)
            if end < steps:
                by_step[int(end)] = sum(stepper.state_costs(chains)) @ rows.weights(chains)
            if end in self._setup.times:
                running, final_now = stepper.state_costs(chains)
                by_time[times == end] = of_finished + _moments(final_now + running * ~stopped, rows.weights(chains))
            if len(times):
                of_finished += _moments(final, rows.weights(finished))
            going = chains.compress(~stopped, axis=1) if stopped.any() else chains
        return CostSums(totals[0], totals[1], by_step, by_time[:, 0], stepper.work, by_time[:, 1])

    def snapshots(self, rng: np.random.Generator, size: int) -> Iterator[Snapshot]:
        stepper = stepper_for(self._query, self.method, Steering(), Record(costs=True, origins=True))
        rows, end = stepper.rows, self._ends(0)[-1]
        stepper.begin(next_seed(rng), size)
        chains = stepper.advance(stepper.initial(size), Until(end), steps=0)
        while True:
            live = chains[rows.status] == GOING
            _, final = stepper.state_costs(chains)
            paid = chains[rows.costs[0]] + np.where(live, 0.0, final[0])
            chains = chains[:, live]
            yield Snapshot(paid, live, chains[: rows.width].copy())
            if not live.any():
                return
            chains[rows.costs[0]] = 0.0
            chains = stepper.advance_in_order(chains, Until(end), steps=1)

    def _ends(self, steps: int) -> np.ndarray:
        if self._query.horizon is None:
            return np.array([np.inf])
        fitted = self._value.ends if self._value else ()
        return np.unique(np.concatenate([fitted, self._setup.times, np.arange(steps), [self._query.horizon]]))

    def _settings(self, end: float) -> np.ndarray:
        return self._value.settings_until(end) if self._value else np.empty(0)

    def _embedded(self, steps: int) -> "_SteppedCosts":
        """Where the horizon does not count steps, the means by step are those of further chains, which do."""
        rate = schedule(self._query.jump_chain, self._setup.precision).rate
        query = replace(self._query, horizon=steps - 1, embedded=True, uniform_rate=rate)
        return _SteppedCosts(query, self.method, CostSetup(guided=self._setup.guided, fitted=self._setup.fitted))


def _moments(costs: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The weighted sums of the costs, and of their squares."""
    weighted = costs * weights
    return np.array([weighted.sum(axis=1), (weighted * costs).sum(axis=1)])
