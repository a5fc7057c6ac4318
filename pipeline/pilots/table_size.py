"""Whether a jump chain is better compiled, or kept in a table. The choice counts work, and never looks at a clock."""

import math
from functools import lru_cache
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from ...models.base import JumpChain, declares, has_costs
from ...models.formulas.events import DoesNotCompile
from ...models.graph import State, initial_states, outcomes
from ...models.tracing.reading import events_of
from ...models.uniformization import MOST_STEPS, NoBound, largest_rate
from ..guides.likely_states import likely_states_of

_PATHS, _LEAST_PATHS, _STEPS, _STEPS_A_PATH = 400, 12, 30_000, 2500
_SELDOM_NEW = 0.05
"""A table pays if fewer of the steps than this lead to a state that no earlier path has met."""
_CHAINS = 4096
_OPERATIONS_A_GROUP, _OPERATIONS_A_COMPILED_STEP = 80.0, 30.0
"""Against 1 for a chain's step on the table. Half of the states that the paths met are taken to be occupied at once."""
_FEW_STEPS = 20_000
"""So many steps of a tiny chain are always worth uniformization, which also takes away the noise of time."""
_STATES_FOR_A_BOUND = 50_000


class _Walks(NamedTuple):
    """The share of the later paths' steps that led to new states; the states met; and the jumps of a whole path."""

    new_share: float
    states: int
    jumps: float


def why_not_compiled(model: JumpChain, costs: bool) -> str:
    """The reason why the model does not compile, for costs or else for the target; empty if it does."""
    methods = ["key", "stop", "cost", "final_cost"] if costs and has_costs(model) else ["key", "score", "stop"]
    try:
        chain = events_of(model)
        chain.events()
        for method in methods if costs else (*methods, "target", "returned"):
            chain.formulas(method)
        if not costs and declares(model, "biased_jumps"):
            chain.events("biased_jumps")
    except DoesNotCompile as error:
        return str(error)
    return ""


@lru_cache(maxsize=16)
def outgrows_the_table(model: JumpChain, costs: bool, precision: float) -> bool:
    """Whether its states seldom recur, or uniformization has no bound or would mostly stand still."""
    likely = likely_states_of(model, cycles=not costs)
    small = bool(likely and likely.complete)
    horizon = model.horizon or 0.0
    uniformized = costs and model.continuous and 0 < horizon < math.inf
    if small and not uniformized:
        return False
    walks = _walk(model, costs)
    if walks.new_share > _SELDOM_NEW and not small:
        return True
    # A step of all the chains on the table costs 1 for each, and more for each group. Compiled, a jump costs more
    # for each chain, but no step stands still. So the table pays as long as it takes few enough steps for a jump.
    groups = min(walks.states / 2.0, _CHAINS)
    table_step = _CHAINS + _OPERATIONS_A_GROUP * groups
    affordable_steps_a_jump = _CHAINS * _OPERATIONS_A_COMPILED_STEP / table_step
    if not uniformized:
        return affordable_steps_a_jump < 1.0
    affordable_steps = max(affordable_steps_a_jump * walks.jumps, _FEW_STEPS * _CHAINS / table_step)
    most_rate = min(affordable_steps, MOST_STEPS) / horizon
    try:
        return (model.max_rate or largest_rate(model, precision, _STATES_FOR_A_BOUND, most_rate)) > most_rate
    except NoBound:
        return True


def _walk(model: JumpChain, costs: bool) -> _Walks:
    """Some paths in plain Python, with mean holding times. Whatever fails here, the simulation reports."""
    rng = np.random.default_rng(0)
    horizon = model.horizon if costs and model.horizon is not None else math.inf
    starts = initial_states(model)
    known: dict[State, tuple[list[State], list[float]]] = {}
    first_path: dict[State, int] = {}
    lengths, news, jumps = [], [], []
    while len(lengths) < _PATHS and (sum(lengths) < _STEPS or len(lengths) < _LEAST_PATHS):
        path, state = len(lengths), list(starts)[rng.choice(len(starts), p=list(starts.values()))]
        time, steps, new = 0.0, 0, 0
        while time < horizon and steps < _STEPS_A_PATH:
            if state not in known:
                known[state] = _ways_out(model, state, costs)
            successors, sums = known[state]
            if not successors or (steps and not costs and model.returned(state)):
                break
            time += 1.0 / sums[-1] if model.continuous else 1.0
            level = rng.random() * sums[-1]
            state = next(successor for successor, partial in zip(successors, sums, strict=True) if level <= partial)
            steps += 1
            new += first_path.setdefault(state, path) == path
        lengths.append(steps)
        news.append(new)
        jumps.append(steps * horizon / time if steps == _STEPS_A_PATH and horizon < math.inf else steps)
    later = len(lengths) // 2
    return _Walks(sum(news[later:]) / max(sum(lengths[later:]), 1), len(known), float(np.mean(jumps)))


def _ways_out(model: JumpChain, state: State, costs: bool) -> tuple[list[State], list[float]]:
    try:
        rates = {} if (model.stop if costs else model.target)(state) else outcomes(model, state)
    except Exception:
        rates = {}
    return list(rates), list(accumulate(rates.values()))
