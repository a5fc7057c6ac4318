"""The importance function from a jump chain's likeliest states. For a small chain it is all but exact."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from ....models.asking import cost_chain
from ....models.base import Model
from ....models.query import Query, cycle_query
from ...space.truncation import END, FRONTIER, INSIDE, TruncatedSpace
from ..likely_states import likely_states_of
from .backwards import SmallChain, by_one_chain, through_slices
from .function import LEAST_LOG, Importance, slice_ends

_TRUNCATION_SIZES = (400, 4000)
_SMALL_LEAK, _LARGE_LEAK = 1e-4, 0.1
_ROUGH_PHASES, _PHASES = 16, 1024
_HIT = 0


class Solved(NamedTuple):
    """`sure` says that the paths which leave the truncated space could add next to nothing to the probability."""

    importance: Importance
    sure: bool


@lru_cache(maxsize=4)
def importance_by_states(query: Query, steps: float | None) -> Solved | None:
    """None if those states hold no path to the target, or most paths leave them. A rough solution tells that first.

    Given the `steps` of a path, time is cut finely enough for so many.
    """
    if query.first_phase or not query.lists_jumps:
        return None
    truncated = TruncatedSpace(cost_chain(query), cycles=False)
    whole = np.array([np.inf if query.horizon is None else query.horizon])
    ends, chance, left = slice_ends(query), 0.0, 0.0
    for size in _TRUNCATION_SIZES:
        truncated.grow(size)
        rough, left = _solve(query, truncated, whole, _ROUGH_PHASES, leaks=True)
        chance = rough.chance
        if left <= _SMALL_LEAK * chance:
            importance, left = _solve(query, truncated, ends, _PHASES, leaks=True, steps=steps)
            if left <= _SMALL_LEAK * importance.chance:
                return Solved(importance, sure=True)
    if chance == 0.0 or left > _LARGE_LEAK:
        return None
    return Solved(_solve(query, truncated, ends, _PHASES, leaks=False, steps=steps)[0], sure=False)


def paths_are_known(model: Model) -> bool:
    """Whether all the ways from the start to the target that matter in a cycle lie among the likeliest states."""
    if (likely := likely_states_of(model, cycles=True)) and likely.complete:
        return True
    solved = importance_by_states(cycle_query(model), None)
    return solved is not None and solved.sure


def _solve(
    query: Query, truncated: TruncatedSpace, ends: np.ndarray, phases: int, leaks: bool, steps: float | None = None
) -> tuple[Importance, float]:
    """Also the chance of leaving the truncated space. Unless it `leaks`, a jump out of it is taken for a loop."""
    kinds, (sources, successors, rates) = truncated.kinds(), truncated.edges()
    on_target = truncated.costs()[1][:, 0] * (kinds == END)
    if not leaks:
        # A state whose only ways to the target lead out of the truncated space must not pass for a hopeless one.
        back = sparse.csr_array((rates, (successors, sources)), shape=(len(kinds),) * 2)
        is_cut_off = _leading_to(kinds == FRONTIER, back) & ~_leading_to(on_target > 0.0, back)
        kinds = np.where(is_cut_off, FRONTIER, kinds)
    outside = 1.0 * (kinds == FRONTIER)
    counted = (sources != successors) & (leaks | (kinds[successors] != FRONTIER))
    inside = np.union1d(np.flatnonzero(kinds == INSIDE), [0]).astype(int)
    jumps = sparse.csr_array((rates * counted, (sources, successors)), shape=(len(kinds),) * 2)[inside]
    endings = np.column_stack([on_target, outside])
    chain = SmallChain(sparse.csr_array(jumps[:, inside]), jumps @ endings, jumps.sum(axis=1))
    if steps:
        chances = through_slices([chain] * len(ends), ends, query.continuous, steps)
    else:
        chances = by_one_chain(chain, ends, query.continuous, phases)
    chance, left = truncated.initial()[inside] @ chances.at_start + truncated.initial() @ endings
    middles = [middle[:, _HIT] for middle in chances.middles]
    when_time_is_up = np.zeros(len(inside))
    logs = np.log(np.maximum([*middles, when_time_is_up], np.exp(LEAST_LOG)))
    states = np.array([truncated.states[number][:-1] for number in inside], dtype=float).T
    return Importance(chances.ends, logs, states, np.empty(0), float(chance)), float(left)


def _leading_to(successors: np.ndarray, back: sparse.csr_array) -> np.ndarray:
    """Which nodes have a path to one of the goals, given the jumps in reverse."""
    return np.isfinite(csgraph.dijkstra(back, indices=np.flatnonzero(successors), unweighted=True, min_only=True))
