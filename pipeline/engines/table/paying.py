"""The first half of a step: each group pays its costs, and those that stop are retired."""

import math

import numpy as np

from ....models.uniformization import (
    COST_IF_GOING,
    COST_IF_STOPPING,
    FINAL_IF_GOING,
    FINAL_IF_STOPPING,
    GOING_ON,
    STOPPING,
)
from ...compiler.jit import inline, kernel, part
from ..sums import FIRST_MOMENT, SECOND_MOMENT, THIRD_MOMENT, TOTAL_WEIGHT, StageEnd
from .records import (
    ENDED,
    EXPONENTIAL_TIMES,
    GEOMETRIC_TIMES,
    GOES_ON,
    GROUPS,
    HIT_COUNT,
    HIT_NORM,
    REACHED,
    STEP,
    Groups,
    Paying,
    Rules,
    Scratch,
    TableTally,
)
from .states import STOPS, TARGET, TableArrays


@kernel
def pay_and_retire(
    table: TableArrays,
    groups: Groups,
    scratch: Scratch,
    rules: Rules,
    stage_end: StageEnd,
    tally: TableTally,
    luck: float,
) -> int:
    """Returns how many groups go on, and leaves their keys in place for the sort. `luck` is the roulette's uniform."""
    j = tally.counters[STEP]
    may_stop = j > 0 or not rules.stopping.leaves_start
    alive = 0
    for group in range(tally.counters[GROUPS]):
        state = groups.state[group]
        ending = _ending(table, state, stage_end.level, may_stop)
        if ending == GOES_ON and len(stage_end.floors) and table.score[state] < stage_end.floors[0]:
            luck = _roulette(groups, group, table.score[state], stage_end, luck)
            ending = GOES_ON if groups.size[group] else ENDED
        _pay(table, state, groups.mass[group], ending == GOES_ON, rules.paying, tally)
        if j == rules.stopping.horizon:
            ending = ENDED
        scratch.ending[group] = ending
        if ending == GOES_ON:
            if sorts_by_rank(table, rules):
                scratch.keys[0, alive] = table.rank[state]
            else:
                for row in range(len(scratch.keys)):
                    scratch.keys[row, alive] = table.keys[state, rules.ranking.first_key + row]
            scratch.alive[alive] = group
            alive += 1
        else:
            _retire(groups, group, ending, tally)
    return alive


@part
def sorts_by_rank(table: TableArrays, rules: Rules) -> bool:
    """Whether a state's rank can stand for its keys. A fitted sort needs the state itself."""
    return len(table.rank) > 0 and rules.ranking.first_key == 0


@part
def _ending(table: TableArrays, state: int, level: float, may_stop: bool) -> int:
    if table.flags[state] & STOPS and may_stop:
        return ENDED
    if table.flags[state] & TARGET or table.score[state] >= level:
        return REACHED
    return ENDED if table.degree[state] == 0 else GOES_ON


@part
def _roulette(groups: Groups, group: int, score: float, stage_end: StageEnd, luck: float) -> float:
    """Thin a group to chains of its floor's weight. The fraction of a chain left over is the next group's luck."""
    floor = 0
    while floor + 1 < len(stage_end.floors) and score < stage_end.floors[floor + 1]:
        floor += 1
    due = groups.mass[group, TOTAL_WEIGHT] / stage_end.weights[floor]
    if due >= groups.size[group]:
        return luck
    groups.size[group] = int(due + luck)
    groups.mass[group, TOTAL_WEIGHT] = groups.size[group] * stage_end.weights[floor]
    return due + luck - groups.size[group]


@part
def _pay(table: TableArrays, state: int, mass: np.ndarray, going: bool, paying: Paying, tally: TableTally) -> None:
    j = tally.counters[STEP]
    outputs = len(tally.costs)
    weights = paying.weights[min(j, len(paying.weights) - 1)]
    cost_weight = weights[COST_IF_GOING] * table.holding_time[state] if going else weights[COST_IF_STOPPING]
    final_weight = weights[FINAL_IF_GOING] if going else weights[FINAL_IF_STOPPING]
    for output in range(outputs):
        cost = table.costs[state, output]
        final_cost = table.costs[state, outputs + output]
        paid = cost_weight * cost + final_weight * final_cost
        tally.costs[output] += mass[TOTAL_WEIGHT] * paid
        if j < len(tally.by_step):
            tally.by_step[j, output] += mass[TOTAL_WEIGHT] * (cost + final_cost)
        if j < len(tally.by_fate):
            fate, now = (GOING_ON, cost + final_cost) if going else (STOPPING, final_cost)
            tally.by_fate[j, fate, output] += mass[TOTAL_WEIGHT] * now
            tally.by_fate[j, fate, outputs + output] += mass[TOTAL_WEIGHT] * now * now
        if paying.holding == GEOMETRIC_TIMES:
            _add_geometric_to_moments(mass, paying.moments, paid)
        else:
            is_exponential = paying.holding == EXPONENTIAL_TIMES
            _add_to_moments(mass, 1 + output * paying.moments, paying.moments, paid, is_exponential)


@inline
def _add_to_moments(mass: np.ndarray, first: int, moments: int, mean: float, random: bool) -> None:
    """Turn Σ w A^r into Σ w (A + H)^r, for H exponential or constant. The moments begin at column `first`."""
    second, third = first + 1, first + 2
    square = mean * mean * (2.0 if random else 1.0)
    if moments > 2:
        mixed = mass[second] * mean + mass[first] * square
        mass[third] += 3.0 * mixed + mass[TOTAL_WEIGHT] * square * mean * (1.0 + 2.0 * random)
    if moments > 1:
        mass[second] += 2.0 * mass[first] * mean + mass[TOTAL_WEIGHT] * square
        mass[first] += mass[TOTAL_WEIGHT] * mean


@part
def _add_geometric_to_moments(mass: np.ndarray, moments: int, mean: float) -> None:
    """The same for the length of a cycle, and a geometric H of that mean."""
    if moments:
        square = mean * (2.0 * mean - 1.0)
        cube = mean * (6.0 * mean * (mean - 1.0) + 1.0)
        mixed = mass[SECOND_MOMENT] * mean + mass[FIRST_MOMENT] * square
        mass[THIRD_MOMENT] += 3.0 * mixed + mass[TOTAL_WEIGHT] * cube
        mass[SECOND_MOMENT] += 2.0 * mass[FIRST_MOMENT] * mean + mass[TOTAL_WEIGHT] * square
        mass[FIRST_MOMENT] += mass[TOTAL_WEIGHT] * mean


@part
def _retire(groups: Groups, group: int, ending: int, tally: TableTally) -> None:
    mass, size = groups.mass[group], groups.size[group]
    for column in range(len(mass)):
        tally.ended[ending, column] += mass[column]
    if ending == REACHED:
        tally.hits[HIT_COUNT] += size
        tally.hits[HIT_NORM] = math.hypot(tally.hits[HIT_NORM], mass[TOTAL_WEIGHT] / math.sqrt(size))
        if len(tally.reached):
            tally.reached[groups.state[group]] += mass[TOTAL_WEIGHT]
