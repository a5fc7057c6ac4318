"""The second half of a step: each run's chains take their outcomes, and gather into new groups."""

import math

import numpy as np

from ...compiler.elementary import log_of_probability
from ...compiler.jit import inline, kernel, part
from ...points.family import BLOCK, COUNT, FILL, PICKED, Points
from ..sums import TOTAL_WEIGHT
from .records import (
    CLOCK,
    GEOMETRIC_TIMES,
    GOES_ON,
    HOLDING,
    MEAN_TIMES,
    ORIGIN,
    OUTCOME,
    STEP,
    WEIGHT,
    Chains,
    Groups,
    Rules,
    Scratch,
    TableTally,
    Values,
)
from .states import TableArrays

_fill, _count = FILL.call, COUNT.call


@kernel
def jump(
    table: TableArrays,
    groups: Groups,
    chains: Chains,
    scratch: Scratch,
    rules: Rules,
    points: Points,
    control: Values,
    tally: TableTally,
    alive: int,
    live: int,
    picked: bool,
) -> int:
    """Returns how many groups there are afterwards. If `picked`, a chain's point is its pick, not its rank."""
    runs = scratch.runs
    followed = len(chains.group) > 0
    occupied = 0
    low = 0
    made = (0, 0)
    for run in range(alive):
        state = runs.state[run]
        high = low + runs.size[run]
        first, degree = table.first[state], table.degree[state]
        bounds = table.bounds[first : first + degree - 1]
        below = scratch.below[:degree]
        if high - low >= rules.ranking.shortest_counted:
            _count(points.count_boxes, (points.state, low, high, bounds, below))
        elif degree > 1 or followed:
            made = _step_run(table, state, (low, high), made, live, picked, chains, rules, points, below)
        below[degree - 1] = high - low
        if len(control.nodes):
            _subtract_martingale(table, runs, run, below, control, tally)
        occupied = _regroup(table, runs, run, below, groups, scratch.place, occupied)
        members = chains.group[low:high]
        for i in range(len(members)):
            members[i] = below[members[i]]
        low = high
    return occupied


@part
def _step_run(
    table: TableArrays,
    state: int,
    ranks: tuple[int, int],
    made: tuple[int, int],
    live: int,
    picked: bool,
    chains: Chains,
    rules: Rules,
    points: Points,
    below: np.ndarray,
) -> tuple[int, int]:
    """Look at each point of a run. `made` is the range of ranks whose points are in the block; returns the new one."""
    at, high = ranks
    made_from, made_to = made
    first = table.first[state]
    bounds = table.bounds[first : first + len(below) - 1]
    for edge in range(len(below)):
        below[edge] = 0
    while at < high:
        if at >= made_to:
            # Where the next run may be counted, points made for it would go to waste.
            useful = max(high, at + rules.ranking.shortest_counted)
            made_from, made_to = at, min(at + BLOCK, live, useful)
            _make_points(points, PICKED if picked else at, chains.picks[at:], made_to - at, rules)
        size = min(high, made_to) - at
        uniforms = points.block[OUTCOME, at - made_from :][:size]
        _tally_outcomes(uniforms, bounds, below)
        if len(chains.group):
            # Without clocks there is no row of holding times. The last row then stands in, to no effect.
            holds = points.block[len(points.block) - 1, at - made_from :]
            mean = table.holding_time[state] / rules.clocks.scale
            if rules.paying.holding == GEOMETRIC_TIMES and rules.clocks.binned != GOES_ON:
                _make_geometric(holds[:size], mean)
                mean = 1.0
            _move(uniforms, holds, bounds, table.ratio[first:], mean, chains, at)
        at += size
    return made_from, made_to


@part
def _make_points(points: Points, start: int, picks: np.ndarray, size: int, rules: Rules) -> None:
    """Fill the block, and turn the coordinate for the clocks into holding times of mean 1."""
    block = points.block
    _fill(points.fill, (points.state, start, picks, size, block))
    if rules.clocks.binned != GOES_ON:
        random = rules.paying.holding != MEAN_TIMES
        for i in range(size):
            block[HOLDING, i] = -log_of_probability(1.0 - block[HOLDING, i]) if random else 1.0


@part
def _make_geometric(holds: np.ndarray, mean: float) -> None:
    """Turn exponential times of mean 1 into whole numbers of steps, of the given mean."""
    scale = -1.0 / math.log1p(-1.0 / mean) if mean > 1.0 else 0.0
    for i in range(len(holds)):
        holds[i] = np.floor(holds[i] * scale) + 1.0


@inline
def _tally_outcomes(uniforms: np.ndarray, bounds: np.ndarray, below: np.ndarray) -> None:
    for edge in range(len(bounds)):
        bound, count = bounds[edge], 0
        for i in range(len(uniforms)):
            count += uniforms[i] < bound
        below[edge] += count


@kernel
def _move(
    uniforms: np.ndarray,
    holds: np.ndarray,
    bounds: np.ndarray,
    ratios: np.ndarray,
    holding_time: float,
    chains: Chains,
    at: int,
) -> None:
    """Note the edge that each followed chain takes, and bring its clock and weight up to date."""
    edges, clocks, weights = chains.group[at:], chains.data[CLOCK, at:], chains.data[WEIGHT, at:]
    old_clocks, old_weights = chains.sorted[CLOCK, at:], chains.sorted[WEIGHT, at:]
    for i in range(len(uniforms)):
        edges[i] = 0
        clocks[i] = old_clocks[i] + holding_time * holds[i]
    for bound in bounds:
        for i in range(len(uniforms)):
            edges[i] += uniforms[i] >= bound
    for i in range(len(uniforms)):
        weights[i] = old_weights[i] * ratios[edges[i]]


@kernel
def _subtract_martingale(
    table: TableArrays, runs: Groups, run: int, below: np.ndarray, control: Values, tally: TableTally
) -> None:
    """Take from the costs each edge's change of value, times how many more chains took the edge than expected.

    The new value is weighted by the edge's likelihood ratio, and the old one is not. Else an edge that guided chains
    avoid, which leads to a small value, would carry a large part of the control, and no sample would show it.
    """
    state = runs.state[run]
    first = table.first[state]
    part_of_time = max(tally.counters[STEP] - control.first, 0) // control.length
    values = control.values[min(part_of_time, len(control.values) - 1)]
    before, covered = 0, 0.0
    for edge in range(len(below)):
        bound = 1.0 if edge == len(below) - 1 else table.bounds[first + edge]
        surplus = below[edge] - before - runs.size[run] * (bound - covered)
        before, covered = below[edge], bound
        weight, ratio = surplus * runs.mass[run, TOTAL_WEIGHT], table.ratio[first + edge]
        for output in range(len(tally.costs)):
            after = values[control.nodes[table.to[first + edge]], output]
            change = ratio * after - values[control.nodes[state], output]
            if change == change:
                tally.costs[output] -= weight * change


@part
def _regroup(
    table: TableArrays, runs: Groups, run: int, below: np.ndarray, groups: Groups, place: np.ndarray, occupied: int
) -> int:
    """Add the chains that took each edge to the group of its state, and leave that group's number in `below`."""
    first = table.first[runs.state[run]]
    before = 0
    for edge in range(len(below)):
        taken = below[edge] - before
        before = below[edge]
        if taken:
            state = table.to[first + edge]
            group = np.int64(place[state])
            if group >= occupied or groups.state[group] != state:
                group = occupied
                occupied += 1
                place[state] = group
                _open_group(groups, group, state)
            groups.size[group] += taken
            for column in range(groups.mass.shape[1]):
                groups.mass[group, column] += runs.mass[run, column] * (taken * table.ratio[first + edge])
            below[edge] = group
    return occupied


@part
def _open_group(groups: Groups, group: int, state: int) -> None:
    groups.state[group] = state
    groups.size[group] = 0
    for column in range(groups.mass.shape[1]):
        groups.mass[group, column] = 0.0


@part
def pick_own_points(chains: Chains, live: int) -> None:
    """Give each chain the point that it began with."""
    for i in range(live):
        chains.picks[i] = chains.sorted[ORIGIN, i]
        chains.data[ORIGIN, i] = chains.sorted[ORIGIN, i]
