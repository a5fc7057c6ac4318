"""The Array-RQMC loop over a population: sort, draw points, step, set aside the chains that are done.

A step is a routine of formulas. For a recurrence the model's kernel comes first, and the routine keeps the books.
"""

from typing import Any, NamedTuple

import numpy as np

from ..compiler.elementary import log_of_probability
from ..compiler.jit import kernel
from ..compiler.program import ADVANCE
from ..compiler.routine import call_routine
from ..points.family import BLOCK, FILL, PICKED, RANDOMIZE, Points
from ..rows import REAL_BYTES
from ..streams import word
from .columns import fill_own_points, gather, sort_columns
from .method import Sorter
from .population import ABSENT

_advance, _randomize, _fill = ADVANCE.call, RANDOMIZE.call, FILL.call

LIVE, ASIDE, STEP, WORK = range(4)
"""The counters: chains that are going, chains set aside, steps of the loop, and steps of all chains."""


class LoopRows(NamedTuple):
    """The rows that the loop needs. It sorts by those from `first_key` to before `last_key`."""

    origin: int
    status: int
    first_key: int
    last_key: int


class Matrices(NamedTuple):
    """The chains that are going, room to sort them into, those set aside, and scratch space for a block.

    A recurrence's kernel fills `flags` and all but the last row of `out`. That row gets the flags as reals.
    """

    chains: np.ndarray
    spare: np.ndarray
    aside: np.ndarray
    picks: np.ndarray
    out: np.ndarray
    flags: np.ndarray


class Step(NamedTuple):
    """A routine's address and its numbers. A recurrence's kernel takes `values`, and the loop's step plus `offset`."""

    routine: int
    numbers: np.ndarray
    values: np.ndarray
    offset: int


@kernel
def run(
    model: Any,
    step: Step,
    matrices: Matrices,
    rows: LoopRows,
    points: Points,
    sorter: Sorter,
    counters: np.ndarray,
    seed: np.uint64,
    last: int,
) -> None:
    """Step until no chain is going, or to step `last`, where those that still are get set aside too.

    `model` is a recurrence's kernel, or 0.
    """
    chains, spare, draws, out = matrices.chains, matrices.spare, points.block, matrices.out
    inputs = out if model else draws
    live = _set_aside(chains, counters[LIVE], rows.status, matrices.aside, counters)
    paired = 0
    while live and counters[STEP] < last:
        j = counters[STEP]
        if sorter.address:
            paired = sort_columns(chains[rows.first_key : rows.last_key], live, j + 1, paired, points, sorter)
        reach = live if rows.origin == ABSENT else len(sorter.order)
        _randomize(points.randomize, (points.constants, points.state, np.uint64(word(seed, j)), j, reach))
        moved = spare if sorter.address else chains
        for start in range(0, live, BLOCK):
            size = min(BLOCK, live - start)
            if sorter.address:
                gather(chains[: rows.status], sorter.order[start : start + size], moved, start)
            if rows.origin == ABSENT:
                _fill(points.fill, (points.state, PICKED if paired else start, sorter.pairs[start:], size, draws))
            else:
                fill_own_points(moved[rows.origin, start : start + size], matrices.picks, points)
            if model:
                _advance(model, (step.values, moved, draws, out, matrices.flags, start, size, j + step.offset, np.inf))
                _make_real(matrices.flags, out[len(out) - 1], size)
            elif len(draws) > 1:
                _make_exponential(draws[1], size)
            block, numbers = moved.ctypes.data + REAL_BYTES * start, step.numbers.ctypes.data
            call_routine(step.routine, block, moved.strides[0], inputs.ctypes.data, inputs.strides[0], numbers, size)
        if sorter.address:
            chains, spare = spare, chains
        counters[STEP] += 1
        counters[WORK] += live
        live = _set_aside(chains, live, rows.status, matrices.aside, counters)
    for column in range(live):
        _copy(chains, column, matrices.aside, counters[ASIDE] + column)
    counters[ASIDE] += live
    counters[LIVE] = live


@kernel
def _make_real(flags: np.ndarray, reals: np.ndarray, size: int) -> None:
    for i in range(size):
        reals[i] = flags[i]


@kernel
def _make_exponential(uniforms: np.ndarray, size: int) -> None:
    for i in range(size):
        uniforms[i] = -log_of_probability(1.0 - uniforms[i])


@kernel
def _set_aside(chains: np.ndarray, live: int, status: int, aside: np.ndarray, counters: np.ndarray) -> int:
    """Move out the chains that have a status, and fill each gap with the last chain. Returns how many are left."""
    statuses = chains[status]
    for end in range(live, 0, -64):
        run = statuses[max(end - 64, 0) : end]
        found = 0
        for i in range(len(run)):
            found += run[i] != 0.0
        column = end
        while found:
            column -= 1
            if statuses[column] != 0.0:
                _copy(chains, column, aside, counters[ASIDE])
                counters[ASIDE] += 1
                live -= 1
                found -= 1
                _copy(chains, live, chains, column)
    return live


@kernel
def _copy(source: np.ndarray, column: int, destination: np.ndarray, to: int) -> None:
    for row in range(len(source)):
        destination[row, to] = source[row, column]
