"""The importance function from a jump chain's likeliest states. For a small chain it is all but exact."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from ....models.base import JumpChain, Model
from ....models.graph import components
from ....models.reaching import cycling, lead_in_of, reaching
from ..region import BORDER, END, INSIDE, Region
from ..survey import survey_of
from .backwards import SmallChain, by_one_chain, through_slices
from .function import LEAST_LOG, Importance, slice_ends

_REGION_SIZES = (400, 4000)
_SMALL_LEAK, _LARGE_LEAK = 1e-4, 0.1
_ROUGH_PHASES, _PHASES = 16, 1024
_HIT = 0


class Solved(NamedTuple):
    """`sure` says that the paths which leave the region could add next to nothing to the probability."""

    importance: Importance
    sure: bool


@lru_cache(maxsize=4)
def importance_by_states(model: JumpChain, steps: float | None) -> Solved | None:
    """None if those states hold no path to the target, or most paths leave them. A rough solution tells that first.

    Given the `steps` of a path, time is cut finely enough for so many.
    """
    if lead_in_of(model):
        return None
    region = Region(reaching(model), cycles=False)
    whole = np.array([np.inf if model.horizon is None else model.horizon])
    ends, chance, left = slice_ends(model, model.continuous), 0.0, 0.0
    for size in _REGION_SIZES:
        region.grow(size)
        rough, left = _solve(model, region, whole, _ROUGH_PHASES, leaks=True)
        chance = rough.chance
        if left <= _SMALL_LEAK * chance:
            importance, left = _solve(model, region, ends, _PHASES, leaks=True, steps=steps)
            if left <= _SMALL_LEAK * importance.chance:
                return Solved(importance, sure=True)
    if chance == 0.0 or left > _LARGE_LEAK:
        return None
    return Solved(_solve(model, region, ends, _PHASES, leaks=False, steps=steps)[0], sure=False)


def paths_are_known(model: Model) -> bool:
    """Whether all the ways from the start to the target that matter in a cycle lie among the likeliest states."""
    if not isinstance(model, JumpChain) or ((survey := survey_of(model, cycles=True)) and survey.complete):
        return True
    solved = importance_by_states(cycling(model), None)
    return solved is not None and solved.sure


def _solve(
    model: JumpChain, region: Region, ends: np.ndarray, phases: int, leaks: bool, steps: float | None = None
) -> tuple[Importance, float]:
    """Also the chance of leaving the region. Unless it `leaks`, a jump out of it is taken to stay where it is."""
    kinds, (sources, goals, rates) = region.kinds(), region.edges()
    on_target = region.costs()[1][:, 0] * (kinds == END)
    if not leaks:
        # A state whose only ways to the target lead out of the region must not pass for a hopeless one.
        back = sparse.csr_array((rates, (goals, sources)), shape=(len(kinds),) * 2)
        is_cut_off = _leading_to(kinds == BORDER, back) & ~_leading_to(on_target > 0.0, back)
        kinds = np.where(is_cut_off, BORDER, kinds)
    outside = 1.0 * (kinds == BORDER)
    counted = (sources != goals) & (leaks | (kinds[goals] != BORDER))
    inside = np.union1d(np.flatnonzero(kinds == INSIDE), [0]).astype(int)
    jumps = sparse.csr_array((rates * counted, (sources, goals)), shape=(len(kinds),) * 2)[inside]
    goals_of = np.column_stack([on_target, outside])
    chain = SmallChain(sparse.csr_array(jumps[:, inside]), jumps @ goals_of, jumps.sum(axis=1))
    if steps:
        chances = through_slices([chain] * len(ends), ends, model.continuous, steps)
    else:
        chances = by_one_chain(chain, ends, model.continuous, phases)
    chance, left = region.initial()[inside] @ chances.at_start + region.initial() @ goals_of
    middles = [middle[:, _HIT] for middle in chances.middles]
    when_time_is_up = np.zeros(len(inside))
    logs = np.log(np.maximum([*middles, when_time_is_up], np.exp(LEAST_LOG)))
    states = np.array([components(model, region.states[number][0]) for number in inside], dtype=float).T
    return Importance(chances.ends, logs, states, np.empty(0), float(chance)), float(left)


def _leading_to(goals: np.ndarray, back: sparse.csr_array) -> np.ndarray:
    """Which nodes have a path to one of the goals, given the jumps in reverse."""
    return np.isfinite(csgraph.dijkstra(back, indices=np.flatnonzero(goals), unweighted=True, min_only=True))
