"""The Array-RQMC loop over a table: settle, sort, draw points, jump."""

import numpy as np

from ...compiler.jit import kernel, part
from ...points.family import RANDOMIZE, Points
from ...sorts.family import ORDER
from ...streams import ROULETTE_STREAM, uniform, word
from ..bins import deposit
from ..columns import fit_after
from ..method import Sorter
from ..sums import StageEnd
from .jumping import jump, pick_own_points
from .paying import pay_and_retire, sorts_by_rank
from .records import (
    CHAINS,
    CLOCK,
    DONE,
    GOES_ON,
    GROUPS,
    NEEDS_STATES,
    ORIGIN,
    STEP,
    STEP_LIMIT,
    WEIGHT,
    WORK,
    Chains,
    Groups,
    Rules,
    Scratch,
    TableTally,
    Values,
)
from .states import STOPS, TARGET, TableArrays

_order, _randomize = ORDER.call, RANDOMIZE.call
u64 = np.uint64


@kernel
def run(
    table: TableArrays,
    groups: Groups,
    chains: Chains,
    scratch: Scratch,
    rules: Rules,
    points: Points,
    group_sorter: Sorter,
    chain_sorter: Sorter,
    stage_end: StageEnd,
    control: Values,
    tally: TableTally,
    seed: np.uint64,
) -> int:
    """Go on from step `counters[STEP]` until the chains have stopped, or one is in a state not yet expanded."""
    counters = tally.counters
    own_points = rules.ranking.own_points
    while True:
        j = counters[STEP]
        if _any_unexpanded(table, groups.state[: counters[GROUPS]], j):
            return NEEDS_STATES
        stream = word(seed, j)
        alive = pay_and_retire(table, groups, scratch, rules, stage_end, tally, uniform(word(stream, ROULETTE_STREAM)))
        keys = scratch.keys[:1] if sorts_by_rank(table, rules) else scratch.keys
        live = _line_up(groups, keys, scratch, group_sorter, alive, j)
        if len(chains.group):
            _follow(groups, chains, scratch, rules, group_sorter, tally)
        if alive == 0:
            return DONE
        if j >= rules.stopping.max_steps:
            return STEP_LIMIT
        _randomize(points.randomize, (points.constants, points.state, stream, j, own_points or live))
        if chain_sorter.address:
            _rank(table, scratch.runs, alive, chains, rules.ranking.components, points, chain_sorter)
        if own_points:
            pick_own_points(chains, live)
        picked = chain_sorter.address != 0 or own_points != 0
        counters[GROUPS] = jump(table, groups, chains, scratch, rules, points, control, tally, alive, live, picked)
        counters[STEP] = j + 1
        counters[CHAINS] = live
        counters[WORK] += live


@part
def _any_unexpanded(table: TableArrays, states: np.ndarray, j: int) -> bool:
    """Whether a chain must go on from a state whose jumps are not in the table."""
    final = TARGET | STOPS if j else TARGET
    found = False
    for state in states:
        found |= table.first[state] >= table.edges and not table.flags[state] & final
    return bool(found)


@part
def _line_up(groups: Groups, keys: np.ndarray, scratch: Scratch, sorter: Sorter, alive: int, j: int) -> int:
    """Sort the groups that go on into runs. Returns how many chains they hold."""
    runs, order = scratch.runs, sorter.order[:alive]
    if alive:
        settings = sorter.settings[fit_after(sorter, j)]
        _order(sorter.address, (keys, settings, order, sorter.reals, sorter.indices))
    live = 0
    for run in range(alive):
        group = scratch.alive[order[run]]
        runs.state[run] = groups.state[group]
        runs.size[run] = groups.size[group]
        for column in range(runs.mass.shape[1]):
            runs.mass[run, column] = groups.mass[group, column] / groups.size[group]
        scratch.next_free[group] = live
        live += int(groups.size[group])
    return live


@kernel
def _follow(groups: Groups, chains: Chains, scratch: Scratch, rules: Rules, sorter: Sorter, tally: TableTally) -> None:
    """Move each chain's own data to its group's place in the order, or bin its clock if it has stopped.

    Within a group, chains go in the order of their clocks. Left in the order they came in, they could keep their
    ranks from step to step, and their holding times would then be far from independent.
    """
    data, moved = chains.data, chains.sorted
    order = sorter.order[: tally.counters[CHAINS]]
    if rules.clocks.sorted:
        _order(sorter.address, (data[CLOCK : CLOCK + 1], sorter.settings[0], order, sorter.reals, sorter.indices))
    for rank in range(tally.counters[CHAINS]):
        i = u64(order[rank]) if rules.clocks.sorted else u64(rank)
        group = chains.group[i]
        if scratch.ending[group] == GOES_ON:
            if groups.size[group]:  # Roulette may have left room for fewer chains than came.
                place = u64(scratch.next_free[group])
                scratch.next_free[group] += 1
                groups.size[group] -= 1
                moved[CLOCK, place] = data[CLOCK, i]
                moved[WEIGHT, place] = data[WEIGHT, i]
                if rules.ranking.own_points:
                    moved[ORIGIN, place] = data[ORIGIN, i]
        elif scratch.ending[group] == rules.clocks.binned:
            if data[CLOCK, i] < len(tally.atoms):
                tally.atoms[int(data[CLOCK, i])] += data[WEIGHT, i]
            else:
                deposit(tally.histogram, data[CLOCK, i], data[WEIGHT, i])


@kernel
def _rank(
    table: TableArrays, runs: Groups, alive: int, chains: Chains, components: int, points: Points, sorter: Sorter
) -> None:
    """Pick each chain's point by a sort in several dimensions, which may part chains of one state."""
    first = table.keys.shape[1] - components
    live = 0
    for run in range(alive):
        for row in range(components):
            for i in range(live, live + runs.size[run]):
                chains.states[row, i] = table.keys[runs.state[run], first + row]
        live += runs.size[run]
    settings = sorter.settings[0]
    _order(sorter.address, (chains.states, settings, sorter.order[:live], sorter.reals, sorter.indices))
    if len(points.leading):
        _order(sorter.pair_address, (points.leading, settings, sorter.pairs[:live], sorter.reals, sorter.indices))
    for rank in range(live):
        chains.picks[sorter.order[rank]] = sorter.pairs[rank] if len(points.leading) else rank
