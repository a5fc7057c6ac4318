"""The value function for the table: the likeliest states are solved backwards, step by step.

Outside the truncated space the value is NaN, and a jump to or from there is left without a control.
"""

from functools import lru_cache

import numpy as np
from scipy import sparse

from ...models.base import JumpChain
from ...models.graph import State
from ...models.uniformization import (
    COST_IF_GOING,
    COST_IF_STOPPING,
    FINAL_IF_GOING,
    FINAL_IF_STOPPING,
    Schedule,
    schedule,
)
from ..space.truncation import FRONTIER
from .likely_states import LikelyStates, likely_states_of

_MOST_VALUES = 4_000_000
_MOST_OPERATIONS, _OPERATIONS_A_STEP = 2e9, 10_000


class SolvedValue:
    """`values` is by slice, node and output, with NaN in a last node; step j draws the state of slice j // `length`."""

    def __init__(self, likely: LikelyStates, values: np.ndarray, length: int) -> None:
        unknown = np.append(likely.solution.kinds == FRONTIER, True)
        self.values = np.where(unknown[:, None], np.nan, np.pad(values, ((0, 0), (0, 1), (0, 0))))
        self.length, self._numbers = length, likely.truncated.numbers
        midway = self.values[len(values) // 2, :, 0]
        self._keys = np.nan_to_num(midway, nan=float(np.nanmean(midway))).tolist()

    def node(self, state: State) -> int:
        return self._numbers.get(state, len(self._keys) - 1)

    def key(self, state: State) -> float:
        """The first output's value, halfway to the horizon."""
        return self._keys[self.node(state)]


@lru_cache(maxsize=4)
def solved_value(model: JumpChain, precision: float) -> SolvedValue | None:
    """None where that cannot be had at a small cost."""
    if (likely := likely_states_of(model, cycles=False)) is None:
        return None
    plan = schedule(model, precision)
    if plan.horizon is None:
        return SolvedValue(likely, likely.solution.values(*likely.truncated.costs()), length=1)
    if not 0 < plan.horizon * (len(likely.solution.edges.rates) + _OPERATIONS_A_STEP) <= _MOST_OPERATIONS:
        return None
    return _backwards(likely, plan)


def _backwards(likely: LikelyStates, plan: Schedule) -> SolvedValue:
    """A jump out of the truncated space is taken to stay where it is."""
    running, final = likely.truncated.costs()
    sources, successors, rates = likely.solution.edges
    within = likely.solution.kinds[successors] != FRONTIER
    moves = sparse.csr_array((rates * within / (plan.rate or 1.0), (sources, successors)), shape=(len(running),) * 2)
    step = sparse.csr_array(moves + sparse.diags_array(1.0 - moves.sum(axis=1)))
    stops = np.array([bool(likely.model.stop(state)) for state in likely.truncated.states])[:, None]
    steps = len(plan.weights) - 1
    length = -(-steps * running.size // _MOST_VALUES)
    sums, later = np.zeros((-(-steps // length), *running.shape)), np.zeros_like(running)
    for j in range(steps, 0, -1):
        weights = plan.weights[j]
        going = weights[COST_IF_GOING] * running + weights[FINAL_IF_GOING] * final + step @ later
        later = np.where(stops, weights[COST_IF_STOPPING] * running + weights[FINAL_IF_STOPPING] * final, going)
        sums[(j - 1) // length] += later
    return SolvedValue(likely, sums / np.bincount(np.arange(steps) // length)[:, None, None], length)
