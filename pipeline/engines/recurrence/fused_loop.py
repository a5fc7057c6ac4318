"""The fused loop of a recurrence's costs and stages: sort, draw points, step, retire the chains that stopped."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ...compiler.jit import kernel
from ...compiler.kernel_source import AT_LEVEL, DRAW_START, FAULTS, NOT_A_NUMBER, ON_TARGET, STOPPED
from ...compiler.program import ADVANCE
from ...points.family import BLOCK, FILL, PICKED, RANDOMIZE, Points
from ...streams import ROULETTE_STREAM, uniform, word
from ..columns import fill_own_points, gather, sort_columns
from ..method import Sorter
from ..population import ABSENT
from ..sums import StageEnd

_advance, _randomize, _fill = ADVANCE.call, RANDOMIZE.call, FILL.call

LIVE, STEP, WORK, SURVIVORS = range(4)
"""The entries of `Tally.counters`."""

SURVIVOR_SCORE, SURVIVOR_WEIGHT, SURVIVOR_ON_TARGET, SURVIVOR_STATE = range(4)
"""The rows of `Tally.survivors`. The state takes all the rest."""


class Layout(NamedTuple):
    """What the rows of the matrix hold. A row that is not there is ABSENT.

    Attributes
    ----------
    carried
        The rows before this one move with a chain when it is sorted.
    origin
        The chain's own point, for a classical set.
    totals
        The first of the chain's total costs.
    weight
        The chain's weight under Russian roulette; the next row counts the floors that it has survived.
    values_only
        Whether the sort moves a lone row in place.
    """

    components: int
    carried: int
    origin: int
    totals: int
    weight: int
    first_key: int
    last_key: int
    values_only: bool
    random_start: bool
    splitting: bool


class Population(NamedTuple):
    """The chains, a second matrix to sort them into, and scratch space for one block."""

    chains: np.ndarray
    spare: np.ndarray
    out: np.ndarray
    status: np.ndarray
    picks: np.ndarray


class Tally(NamedTuple):
    """What a run adds up.

    Attributes
    ----------
    costs, squares
        For each output, the costs and the squares of the chains' total costs. In splitting, the cost is the time.
    survivors
        A column for each chain that reached the level.
    """

    costs: np.ndarray
    squares: np.ndarray
    by_step: np.ndarray
    survivors: np.ndarray
    counters: np.ndarray


@kernel
def run(
    model: Any,
    values: np.ndarray,
    population: Population,
    layout: Layout,
    points: Points,
    sorter: Sorter,
    stage_end: StageEnd | None,
    tally: Tally,
    seed: np.uint64,
    last: int,
) -> int:
    """Run to step `last`, or until no chain is left. Returns the flags of a fault, which arose at `counters[STEP]`.

    With a `stage_end`, this is a stage of splitting. Without one, that part is not compiled.
    """
    level = np.inf if stage_end is None else stage_end.level
    counters, out, status = tally.counters, population.out, population.status
    chains, spare = population.chains, population.spare
    paired = 0
    for j in range(last + 1):
        live = counters[LIVE]
        counters[STEP] = j
        if live == 0:
            break
        stream = np.uint64(word(seed, j))
        sorts = j > 0 and sorter.address != 0
        if sorts:
            paired = sort_columns(chains[layout.first_key : layout.last_key], live, j, paired, points, sorter)
        draws = j > 0 or layout.random_start
        if draws:
            reach = live if layout.origin == ABSENT else len(sorter.order)
            _randomize(points.randomize, (points.constants, points.state, stream, j - 1 + layout.random_start, reach))
        mode = DRAW_START if j == 0 and layout.random_start else j
        moves = sorts and not layout.values_only
        kept = 0
        for start in range(0, live, BLOCK):
            size = min(BLOCK, live - start)
            block, at = (spare, kept) if moves else (chains, start)
            if moves:
                gather(chains[: layout.carried], sorter.order[start : start + size], spare, kept)
            if draws and layout.origin != ABSENT:
                fill_own_points(block[layout.origin, at : at + size], population.picks, points)
            elif draws:
                first = PICKED if paired else start
                _fill(points.fill, (points.state, first, sorter.pairs[start:], size, points.block))
            flags = _advance(model, (values, block, points.block, out, status, at, size, mode, level))
            if stage_end is not None:
                _watch(block, at, size, layout, population, tally, j)
                if layout.weight != ABSENT:
                    luck = uniform(np.uint64(word(stream, ROULETTE_STREAM - start)))
                    flags |= _roulette(block, at, size, layout, population, stage_end, luck)
            else:
                flags |= pay(block, at, size, layout, out, status, tally, j, j == last)
            if flags & FAULTS:
                return flags
            if flags or at != kept:
                kept += retire(block, at, kept, status[:size], population.picks)
            else:
                kept += size
        counters[LIVE] = kept
        if j > 0:
            counters[WORK] += live
        if moves:
            chains, spare = spare, chains
    return 0


@partial(kernel, fastmath={"reassoc"})
def _sum(values: np.ndarray) -> float:
    total = 0.0
    for i in range(len(values)):
        total += values[i]
    return total


@kernel
def pay(
    chains: np.ndarray,
    at: int,
    size: int,
    layout: Layout,
    costs: np.ndarray,
    status: np.ndarray,
    tally: Tally,
    j: int,
    final: bool,
) -> int:
    """Add up a block's costs, step by step, so that they need not travel through the sort."""
    for output in range(len(costs)):
        paid = costs[output, :size]
        total = _sum(paid)
        if total != total:
            return NOT_A_NUMBER
        tally.costs[output] += total
        if j < len(tally.by_step):
            tally.by_step[j, output] += total
        if layout.totals != ABSENT:
            totals = chains[layout.totals + output, at:]
            for i in range(size):
                totals[i] += paid[i]
                paid[i] = totals[i] ** 2 if (status[i] != 0) | final else 0.0
            tally.squares[output] += _sum(paid)
    return 0


@kernel
def _watch(
    chains: np.ndarray, at: int, size: int, layout: Layout, population: Population, tally: Tally, j: int
) -> None:
    """Add up a block's weighted time, and record the chains that reached the level."""
    scores, status = population.out[0], population.status
    weighted = layout.weight != ABSENT
    weights = chains[layout.weight if weighted else 0, at : at + size]
    if len(population.out) > 1:
        times = population.out[1]
        for i in range(size):
            tally.costs[0] += times[i] * weights[i] if weighted else times[i]
    elif j > 0:
        tally.costs[0] += _sum(weights) if weighted else size
    arrivals = 0
    for i in range(size):
        arrivals += status[i] & AT_LEVEL
    if not arrivals:
        return
    for i in range(size):
        if status[i] & AT_LEVEL:
            column = tally.counters[SURVIVORS]
            tally.survivors[SURVIVOR_SCORE, column] = scores[i]
            tally.survivors[SURVIVOR_WEIGHT, column] = weights[i] if weighted else 1.0
            tally.survivors[SURVIVOR_ON_TARGET, column] = status[i] & ON_TARGET
            for row in range(layout.components):
                tally.survivors[SURVIVOR_STATE + row, column] = chains[row, at + i]
            tally.counters[SURVIVORS] += 1


@kernel
def _roulette(
    chains: np.ndarray, at: int, size: int, layout: Layout, population: Population, stage_end: StageEnd, credit: float
) -> int:
    """Kill some of the chains that have fallen below a new floor, and give the others their weight.

    One uniform, `credit`, serves the block: each chain keeps its chance, and survivors are evenly spread in the order.
    """
    scores, status = population.out[0], population.status
    weights, depths = chains[layout.weight, at:], chains[layout.weight + 1, at:]
    flags = 0
    for i in range(size):
        depth = int(depths[i])
        while depth < len(stage_end.floors) and scores[i] < stage_end.floors[depth] and status[i] == 0:
            credit += weights[i] / stage_end.weights[depth]
            if credit >= 1.0:
                credit -= 1.0
                weights[i] = stage_end.weights[depth]
                depths[i] = depth + 1
            else:
                status[i] = flags = STOPPED
            depth += 1
    return flags


@kernel
def retire(chains: np.ndarray, at: int, to: int, status: np.ndarray, picks: np.ndarray) -> int:
    """Move a block's live chains up to column `to`, and return how many there are."""
    kept = 0
    for i in range(len(status)):
        picks[np.uint64(kept)] = at + i
        kept += status[i] == 0
    gather(chains, picks[:kept], chains, to)
    return kept
