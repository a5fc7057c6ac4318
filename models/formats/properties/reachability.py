"""What the states nearest the start prove: that a goal can no longer be reached, or that an answer needs no run."""

from collections import defaultdict
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from ...errors import ModelError
from ...exact.steady import closed_classes
from ...formulas.evaluation import evaluated
from ...formulas.formula import ONE, Formula, all_of, any_of, equal, variable
from ...graph import Graph
from ..formula_chain import FormulaChain, FormulaModel, Paths
from ..system import State

_MOST_STATES, _MOST_JUMPS = 4000, 100_000
"""Proofs on larger chains against the time of the search, which is then under a second."""


@dataclass(frozen=True)
class Explored:
    """Some states, and the rates among them. `is_frontier` marks those that the search did not get round to."""

    states: list[State]
    rates: sparse.csr_array
    is_frontier: np.ndarray

    def where(self, condition: Formula) -> np.ndarray:
        return evaluated([condition], np.transpose(self.states))[0] != 0.0

    def cut_off_from(self, goal: Formula) -> np.ndarray:
        """Marks the states from which no path leads to the goal, whatever lies beyond the frontier."""
        ways_out = np.flatnonzero(self.where(goal) | self.is_frontier)
        if not len(ways_out):
            return np.ones(len(self.states), bool)
        return np.isinf(csgraph.dijkstra(self.rates.T, indices=ways_out, unweighted=True, min_only=True))


def _never(state: State) -> bool:
    return False


def explored(
    chain: FormulaChain,
    starts: list[State],
    ends: Callable[[State], bool] = _never,
    is_sought: Callable[[State], bool] = _never,
) -> Explored:
    """Breadth first. A path goes no further where it `ends`, and the whole search ends at a state that `is_sought`."""
    graph = Graph(Paths(chain), starts)
    done = jumps = 0
    for state in graph.states:
        if done == _MOST_STATES or jumps > _MOST_JUMPS or is_sought(state):
            break
        if not ends(state):
            jumps += len(graph.expand(done))
        done += 1
    return Explored(graph.states, graph.rates(), np.arange(len(graph.states)) >= done)


def why_infinite(chain: FormulaChain) -> str:
    """A reward until the chain stops is infinite if it may never do so. A message if that is proved; else nothing."""
    near = explored(chain, [chain.start], ends=Paths(chain).stop)
    is_cut_off = near.cut_off_from(*chain.methods["stop"])
    if not is_cut_off.any():
        return ""
    state = chain.state_name(near.states[int(is_cut_off.argmax())])
    return (
        f"{chain.place}: the answer is infinite, since the chain can come to the state {state}, from which no "
        "path leads to the goal."
    )


def stopped_in_closed_classes(chain: FormulaChain) -> FormulaChain:
    """With no horizon, a path would go round for ever in a closed class without the target. This stops it instead."""
    model, (target,), (stop,) = Paths(chain), chain.methods["target"], chain.methods["stop"]
    ends = model.stop if chain.first_phase else lambda state: model.target(state) or model.stop(state)
    try:
        near = explored(chain, [chain.start], ends)
    except ModelError:  # A faulty state is an error only if a simulation comes to it.
        return chain
    is_lost = near.cut_off_from(target) & (near.rates.sum(axis=1) > 0.0)
    if not is_lost[np.concatenate(closed_classes(near.rates))].any():
        return chain
    lost = [state for state, own in zip(near.states, is_lost, strict=True) if own]
    return replace(chain, methods=chain.methods | {"stop": (any_of(stop, _is_among(lost)),)})


def evident_value(chain: FormulaChain) -> float | None:
    """The answer, if the chain ends where it starts or no path leads to its target."""
    model = Paths(chain)
    has_ended = not chain.first_phase and (chain.horizon == 0.0 or model.stop(chain.start))
    if "target" not in chain.methods:
        return chain.values("final_cost", chain.start)[0] if has_ended else None
    is_reached = not chain.first_phase and model.target(chain.start)
    if is_reached or has_ended or _is_out_of_reach(model, chain):
        return float(is_reached != chain.complement)
    return None


def _is_out_of_reach(model: FormulaModel, chain: FormulaChain) -> bool:
    with suppress(ModelError):
        return not explored(chain, [chain.start], model.stop, is_sought=model.target).is_frontier.any()
    return False


def _is_among(states: list[State]) -> Formula:
    """A decision diagram, built from the last variable to the first. Values with the same continuation share it."""
    continuations: dict[State, Formula] = dict.fromkeys(states, ONE)
    for index in reversed(range(len(states[0]))):
        tests: dict[State, dict[Formula, list[Formula]]] = defaultdict(lambda: defaultdict(list))
        for values, continuation in sorted(continuations.items()):
            tests[values[:index]][continuation].append(equal(variable(index), values[index]))
        continuations = {
            values: any_of(*(all_of(any_of(*own), continuation) for continuation, own in branches.items()))
            for values, branches in tests.items()
        }
    return continuations[()]
