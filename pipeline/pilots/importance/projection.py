"""The importance function from the chain's projection on one coordinate.

At each value of the coordinate and in each slice of time, the rates of moving along it are averaged over the states
that an exploration saw there. The resulting chain has the same distribution at each time (Gyöngy 1986), and is small.

A slice's sample may happen to lack a jump, and too small an importance loses paths, where too large a one only costs
work. So each slice's rates are mixed with those of all the slices.

Where hundreds of steps drift one way, a slice is too long for one importance to serve all of it. And a node that is
many steps wide, or a phase that is many steps long, adds a variance that the chain does not have, which makes the
importance too flat. A *fine* projection has smaller ones of all three, at some cost.
"""

from functools import reduce
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...engines.population import GOING, ON_TARGET
from ...engines.stepper import Stepper
from ...guides.importance.backwards import SmallChain, through_slices
from ...guides.importance.function import LEAST_LOG, Importance
from .exploration import ChainSample, Exploration

_NODES, _MOST_INTEGER_NODES, _MOST_FINE_NODES = 96, 400, 8192
_CHUNK = 8192
_LEAST_SHARE_OF_HITS, _ENOUGH_STATES = 0.1, 5.0
_SHORT = 0.999
"""A step of fewer nodes than this is too short for the grid."""
_FALL = 1.5
"""Of ln V for each node, beyond those from which the sample showed a way on."""
_TINY = np.finfo(float).tiny


class _Grid(NamedTuple):
    """`weights` turn the features into a place among the nodes, after a constant. The samples have those `visited`."""

    weights: np.ndarray
    visited: np.ndarray

    def places(self, features: np.ndarray) -> np.ndarray:
        return np.nan_to_num(self.weights[0] + self.weights[1:] @ features)

    def nearest(self, places: np.ndarray) -> np.ndarray:
        """The number of the nearest visited node."""
        return np.searchsorted((self.visited[1:] + self.visited[:-1]) / 2.0, places)


class _Rates(NamedTuple):
    """From each node: the rates to each other, to the target and to a failure."""

    moves: sparse.csr_array
    hits: np.ndarray
    failures: np.ndarray

    def times(self, factors: np.ndarray) -> "_Rates":
        return _Rates(sparse.diags_array(factors) @ self.moves, factors * self.hits, factors * self.failures)

    def plus(self, other: "_Rates") -> "_Rates":
        return _Rates(self.moves + other.moves, self.hits + other.hits, self.failures + other.failures)


def projected(
    stepper: Stepper, explored: Exploration, rng: np.random.Generator, fine: bool = False
) -> Importance | None:
    """None if the projection shows no way to the target."""
    coordinate, ends, samples, steps = explored
    if not samples[0].states.size:
        return None
    values = np.hstack([coordinate @ stepper.features(sample.states) for sample in samples])
    grid = _grid(coordinate, values, _step_size(stepper, explored, rng) if fine else None)
    seen = [_rates(stepper, sample, grid, end, rng) for sample, end in zip(samples, ends, strict=True)]
    chances = through_slices(_mixed(seen), ends, stepper.query.continuous, steps if fine else None)
    chance = float(chances.at_start[grid.nearest(grid.places(stepper.features(samples[0].states[:, :1])))].item())
    if not chance > np.exp(LEAST_LOG / 2.0):
        return None
    logs = np.array([_logs(grid, middle[:, 0]) for middle in chances.middles])
    return Importance(chances.ends, logs, np.empty(0), grid.weights, chance)


def _mixed(seen: list[tuple[_Rates, np.ndarray]]) -> list[SmallChain]:
    """Each slice's chain, from its rates and the number of states that they rest on."""
    all_counts = np.maximum(sum(counts for _, counts in seen), 1.0)
    pooled = reduce(_Rates.plus, (rates.times(counts / all_counts) for rates, counts in seen))
    chains = []
    for own, counts in seen:
        share = _ENOUGH_STATES / (counts + _ENOUGH_STATES)
        moves, hits, failures = own.times(1.0 - share).plus(pooled.times(share))
        hits = np.maximum(hits, _LEAST_SHARE_OF_HITS * pooled.hits)
        chains.append(SmallChain(moves, hits[:, None], moves.sum(axis=1) + hits + failures))
    return chains


def _logs(grid: _Grid, chances: np.ndarray) -> np.ndarray:
    """At every node. Between nodes that showed a way on, one that did not is like its neighbours."""
    nodes, seen = np.arange(grid.visited[-1] + 2.0), grid.visited[chances > 0.0]
    if not len(seen):
        return np.full(len(nodes), LEAST_LOG)
    beyond = np.abs(nodes - np.clip(nodes, seen[0], seen[-1]))
    return np.maximum(np.interp(nodes, seen, np.log(chances[chances > 0.0])) - _FALL * beyond, LEAST_LOG)


def _step_size(stepper: Stepper, explored: Exploration, rng: np.random.Generator) -> float:
    """The root mean square of the steps that move the coordinate, in the largest sample."""
    coordinate, largest = explored.coordinate, max(explored.samples, key=lambda sample: len(sample.weights))
    states, clocks = largest.states[:, -_CHUNK:], largest.clocks[-_CHUNK:]
    values, squares, moving = coordinate @ stepper.features(states), 0.0, 0.0
    for rates, features, status in stepper.successors(states, clocks, rng):
        steps = np.nan_to_num(coordinate @ features - values, posinf=0.0, neginf=0.0)
        counted = np.where((status == GOING) & (steps != 0.0), rates, 0.0)
        squares, moving = squares + counted @ steps**2, moving + counted.sum()
    return float(np.sqrt(squares / moving)) if moving else np.inf


def _grid(coordinate: np.ndarray, values: np.ndarray, step_size: float | None) -> _Grid:
    """Given a step's size, a fine one."""
    values = np.nan_to_num(values, posinf=0.0, neginf=0.0)
    low, span = values.min(), np.ptp(values)
    nodes = _NODES if step_size is None else np.clip(span / step_size, _NODES, _MOST_FINE_NODES)
    is_whole = span <= max(_MOST_INTEGER_NODES, np.ceil(nodes)) and np.array_equal(values, np.round(values))
    scale = 1.0 if is_whole or not span else nodes / span
    return _Grid(scale * np.append(-low, coordinate), np.unique(np.round((values - low) * scale)))


def _rates(
    stepper: Stepper, sample: ChainSample, grid: _Grid, end: float, rng: np.random.Generator
) -> tuple[_Rates, np.ndarray]:
    """The rates, and the number of states seen at each node."""
    size = len(grid.visited)
    moves = sparse.csr_array((size, size))
    hits, failures, drift, spread, times, counts = np.zeros((6, size))
    for first in range(0, len(sample.weights), _CHUNK):
        states, weights, clocks = (part[..., first : first + _CHUNK] for part in sample)
        places = grid.places(stepper.features(states))
        nodes, outcomes = grid.nearest(places), list(stepper.successors(states, clocks, rng))
        mass = weights * _stay(sum(outcome.rates for outcome in outcomes), end - clocks, stepper.query.continuous)
        times += np.bincount(nodes, mass, size)
        counts += np.bincount(nodes, minlength=size)
        long_steps = []
        for rates, features, status in outcomes:
            flows, goes_on, hit = mass * rates, status == GOING, status == ON_TARGET
            hits += np.bincount(nodes, flows * hit, size)
            failures += np.bincount(nodes, flows * ~(goes_on | hit), size)
            steps = np.where(goes_on & (rates > 0.0), grid.places(features) - places, 0.0)
            short = np.abs(steps) < _SHORT
            drift += np.bincount(nodes, flows * short * steps, size)
            spread += np.bincount(nodes, flows * short * steps**2, size)
            sources = nodes[~short]
            places_after = np.interp(grid.visited[sources] + steps[~short], grid.visited, np.arange(size))
            upper_share = places_after % 1.0
            for node, share in ((np.floor(places_after), 1.0 - upper_share), (np.ceil(places_after), upper_share)):
                long_steps.append((sources, node.astype(int), flows[~short] * share * (node != sources)))
        if long_steps:
            sources, successors, flows = map(np.hstack, zip(*long_steps, strict=True))
            moves += sparse.csr_array((flows, (sources, successors)), shape=moves.shape)
    # Short steps become ones to a neighbour, with their mean and, if it can be, their variance.
    spread, gaps = np.maximum(spread, np.abs(drift)), np.diff(grid.visited)
    up, down = (spread + drift)[:-1] / 2.0 / gaps, (spread - drift)[1:] / 2.0 / gaps
    moves += sparse.diags_array(up, offsets=1, shape=moves.shape)
    moves += sparse.diags_array(down, offsets=-1, shape=moves.shape)
    return _Rates(moves, hits, failures).times(1.0 / np.maximum(times, _TINY)), counts


def _stay(rates: np.ndarray | int, left: np.ndarray, continuous: bool) -> np.ndarray | float:
    """The expected time to the next jump, or to the end of the slice."""
    if not continuous:
        return 1.0
    positive = np.maximum(rates, 1e-100)
    return -np.expm1(-positive * left) / positive
