"""Exact expected costs of a jump chain."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..base import JumpChain, output_names
from ..budget import Budget
from ..graph import Graph, explore, initial_states, state_costs
from ..uniformization import NoBound, Schedule
from .elimination import expected_rewards

_MOST_STATES = 1_000_000
_NEGLIGIBLE, _FEW_STATES, _ROUNDING = 1e-19, 2000, 2e-9
_OPERATIONS_A_STEP, _OPERATIONS_A_NEW_STATE, _OPERATIONS_A_GROWTH = 20_000, 3000, 100_000


class ExpectedCosts(NamedTuple):
    """The expected total of each output and, given a horizon, the mean of cost plus final cost at each step.

    `by_fate` has those as `at_times` takes them.
    """

    totals: np.ndarray
    by_step: np.ndarray | None = None
    by_fate: np.ndarray | None = None


def expected_costs(model: JumpChain, schedule: Schedule, budget: Budget | None = None) -> ExpectedCosts:
    """Solve for the costs that the schedule weighs."""
    budget = budget or Budget()
    if schedule.horizon is None:
        return ExpectedCosts(_until_stopped(model, budget))
    return _transient(model, schedule, budget)


def _transient(model: JumpChain, schedule: Schedule, budget: Budget) -> ExpectedCosts:
    """Push the distribution forward. A state is expanded once its probability is no longer negligible."""
    budget.spend(_OPERATIONS_A_STEP * len(schedule.weights))
    initial = initial_states(model)
    truncated = _Projection(model, Graph(model, initial, budget), schedule.rate or 1.0, budget)
    distribution = np.array(list(initial.values()))
    outputs = len(output_names(model))
    total, doubt, by_step, by_fate = np.zeros(outputs), np.zeros(outputs), [], []
    for weights in schedule.weights:
        budget.spend(truncated.operations_a_step)
        ending = distribution[truncated.stopped] @ truncated.costs[truncated.stopped]
        distribution[truncated.stopped] = 0.0
        going = distribution @ truncated.costs
        total += weights @ np.concatenate([going, ending]).reshape(len(weights), outputs)
        by_step.append((going + ending).reshape(2, outputs).sum(axis=0))
        by_fate.append([going[:outputs] + going[outputs:], ending[outputs:]])
        least = _NEGLIGIBLE if len(distribution) > _FEW_STATES else 0.0
        due = truncated.waiting[distribution[truncated.waiting] > least]
        if len(due):
            truncated.expand(due)
            distribution = np.concatenate([distribution, np.zeros(len(truncated.costs) - len(distribution))])
        # An output that no state has yet shown a cost for is taken to have costs of size 1 beyond.
        costs_beyond = np.where(truncated.largest_costs > 0.0, truncated.largest_costs, 1.0)
        doubt += distribution[truncated.waiting].sum() * costs_beyond
        distribution = truncated.moved(distribution)
    # Probability that waited in unexpanded states could be all there is to a tiny answer.
    total = np.where(doubt <= 1e-6 * np.abs(total), total, np.nan)
    return ExpectedCosts(total, np.array(by_step), np.array(by_fate))


class _Projection:
    """The states found so far, and one step of the chain from those that are expanded. The others are `waiting`."""

    def __init__(self, model: JumpChain, graph: Graph, rate: float, budget: Budget) -> None:
        self._model, self._graph, self._rate, self._budget = model, graph, rate, budget
        outputs = len(output_names(model))
        self.costs = np.empty((0, 2 * outputs))
        self.largest_costs = np.zeros(outputs)
        self.stopped = self.waiting = self._expanded = np.empty(0, np.int64)
        self._stay = np.empty(0)
        self._forward = sparse.csc_array((0, 0))
        self.expand(self.waiting)

    @property
    def operations_a_step(self) -> int:
        return self._forward.nnz + self.costs.size + 2 * len(self.costs)

    def moved(self, distribution: np.ndarray) -> np.ndarray:
        """The distribution one step later."""
        return self._forward @ distribution[self._expanded] + self._stay * distribution

    def expand(self, due: np.ndarray) -> None:
        """Add the jumps out of some waiting states, each state as one more column."""
        self._budget.spend(_OPERATIONS_A_GROWTH + self.operations_a_step)
        jumps = [self._graph.expand(number) for number in due.tolist()]
        jumps = [[jump for jump in row if jump[0] != own] for own, row in zip(due, jumps, strict=True)]
        if any(sum(rate for _, rate in row) > self._rate * (1.0 + _ROUNDING) for row in jumps):
            raise NoBound(f"The rates of {type(self._model).__name__} exceed {self._rate:g}. Raise max_rate.")
        self.waiting = np.setdiff1d(self.waiting, due, assume_unique=True)
        self._describe_new_states()
        successors = np.array([successor for row in jumps for successor, _ in row], np.int32)
        shares = np.array([rate for row in jumps for _, rate in row]) / self._rate
        old = self._forward
        ends = old.nnz + np.cumsum([len(row) for row in jumps], dtype=np.int32)
        parts = np.append(old.data, shares), np.append(old.indices, successors), np.append(old.indptr, ends)
        self._expanded = np.append(self._expanded, due)
        self._forward = sparse.csc_array(parts, shape=(len(self.costs), len(self._expanded)))
        self._stay[due] = [max(1.0 - sum(rate for _, rate in row) / self._rate, 0.0) for row in jumps]

    def _describe_new_states(self) -> None:
        new = self._graph.states[len(self.costs) :]
        if not new:
            return
        self._budget.spend(_OPERATIONS_A_NEW_STATE * len(new))
        numbers = len(self.costs) + np.arange(len(new))
        stops = np.array([bool(self._model.stop(state)) for state in new])
        costs = np.array([state_costs(self._model, state) for state in new], dtype=float)
        self.stopped = np.append(self.stopped, numbers[stops])
        self.waiting = np.append(self.waiting, numbers[~stops])
        self.costs = np.concatenate([self.costs, costs])
        self._stay = np.append(self._stay, np.ones(len(new)))
        largest = np.abs(costs).reshape(-1, len(self.largest_costs)).max(axis=0)
        self.largest_costs = np.maximum(self.largest_costs, largest)


def _until_stopped(model: JumpChain, budget: Budget) -> np.ndarray:
    space = explore(model, model.stop, _MOST_STATES, budget=budget)
    budget.spend(_OPERATIONS_A_NEW_STATE * len(space.states))
    running, final = np.hsplit(np.array([state_costs(model, state) for state in space.states], dtype=float), 2)
    live = space.rates.sum(axis=1) > 0.0
    within, exits = space.rates[live][:, live], space.rates[live][:, ~live]
    value = final.copy()
    value[live] = expected_rewards(within, exits.sum(axis=1), running[live] + exits @ final[~live], budget)
    initial = np.array(list(initial_states(model).values()))
    return initial @ value[: len(initial)]
