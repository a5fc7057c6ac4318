"""Exact long-run costs of a jump chain."""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph, linalg

from ..base import JumpChain
from ..budget import Budget
from ..graph import explore, initial_states, running_costs
from .elimination import expected_rewards

_MOST_STATES = 200_000
_OPERATIONS_A_COST = 3000
_LEAK = 1e-12
_MOST_STATES_TO_ELIMINATE = 5000


def long_run_costs(model: JumpChain, budget: Budget | None = None) -> np.ndarray:
    """By output. Where there are several closed classes, each counts by the chance of ending in it."""
    budget = budget or Budget()
    space = explore(model, lambda state: False, _MOST_STATES, budget=budget)
    budget.spend(_OPERATIONS_A_COST * len(space.states))
    costs = np.array([running_costs(model, state) for state in space.states], dtype=float)
    rates = without_loops(space.rates)
    values, closed = np.zeros_like(costs), np.zeros(len(costs), bool)
    for members in closed_classes(rates):
        values[members] = _mean_in_class(rates[members][:, members], costs[members], budget)
        closed[members] = True
    exits = rates[~closed][:, closed]
    values[~closed] = expected_rewards(rates[~closed][:, ~closed], exits.sum(axis=1), exits @ values[closed], budget)
    initial = np.array(list(initial_states(model).values()))
    return initial @ values[: len(initial)]


def without_loops(rates: sparse.csr_array) -> sparse.csr_array:
    moves = sparse.csr_array(rates - sparse.diags_array(rates.diagonal()))
    moves.eliminate_zeros()
    return moves


def closed_classes(rates: sparse.csr_array) -> list[np.ndarray]:
    """The states of each. One with an empty row is a class by itself."""
    _, classes = csgraph.connected_components(rates, connection="strong")
    sources, successors = rates.nonzero()
    closed = np.flatnonzero(~np.isin(classes, classes[sources[classes[sources] != classes[successors]]]))
    closed = closed[np.argsort(classes[closed], kind="stable")]
    return np.split(closed, np.flatnonzero(np.diff(classes[closed])) + 1)


def shares_of_jumps(rates: sparse.csr_array) -> np.ndarray:
    """Roughly, the share of the jumps that enter each state of a closed class. No state may jump to itself."""
    exits = rates.sum(axis=1)
    matrix = sparse.csc_array(sparse.diags_array(exits * (1.0 + _LEAK)) - rates)
    visits = np.abs(linalg.splu(matrix, "MMD_AT_PLUS_A", 0.0).solve(np.ones(len(exits)), "T")) * exits
    return visits / visits.sum()


def _mean_in_class(rates: sparse.csr_array, costs: np.ndarray, budget: Budget) -> np.ndarray:
    """The cost of a cycle over its length."""
    if len(costs) == 1:
        return costs[0]
    is_small = len(costs) <= _MOST_STATES_TO_ELIMINATE
    regeneration_state = shares_of_jumps(rates).argmax() if is_small else _crowded_state(rates, budget)
    away = np.arange(len(costs)) != regeneration_state
    rewards = np.column_stack([costs, np.ones(len(costs))])
    returns = rates[away][:, ~away].sum(axis=1)
    to_regeneration = expected_rewards(rates[away][:, away], returns, rewards[away], budget)
    cycle = rewards[regeneration_state] + (rates[~away][:, away] @ to_regeneration)[0]
    return cycle[:-1] / cycle[-1]


def _crowded_state(rates: sparse.csr_array, budget: Budget) -> int:
    """Where chains that begin everywhere gather, after as many jumps as a square grid of states is wide."""
    exits = rates.sum(axis=1)
    steps = 4 * int(np.sqrt(len(exits)))
    budget.spend(2 * steps * rates.nnz)
    forward = sparse.csr_array((sparse.diags_array(1.0 / exits) @ rates).T)
    distribution = np.ones(len(exits))
    for _ in range(steps):
        distribution = 0.1 * distribution + 0.9 * (forward @ distribution)
    return int(distribution.argmax())
