"""Stratified sampling: one independent point in each box of a grid (L'Ecuyer, Lécot and Tuffin 2008, Assumption 3).

The k bits of the index are shared out between the rank and the other coordinates. Consecutive ranks form a column
of boxes, and take its boxes in a random order.
"""

import numpy as np

from ..compiler.jit import kernel
from ..streams import STRATA_STREAM, uniform, word
from .family import PointSet, picked

u64 = np.uint64

# A row holds the number of bits that index a column's boxes, the share of them for this coordinate, and two keys.
_COLUMN, _OFFSET, _WIDTH, _ORDER, _JITTER = range(5)


def _constants(chains: int, dimensions: int) -> np.ndarray:
    k = chains.bit_length() - 1
    widths = [(k + dimensions - 1 - position) // (dimensions + 1) for position in range(dimensions)]
    return np.array([[sum(widths), sum(widths[:position]), width] for position, width in enumerate(widths)], u64)


@kernel
def _randomize(constants: np.ndarray, state: np.ndarray, seed: np.uint64, step: int, live: int) -> int:
    for dimension in range(len(state)):
        for setting in range(_ORDER):
            state[dimension, setting] = constants[dimension, setting]
        state[dimension, _ORDER], state[dimension, _JITTER] = word(seed, STRATA_STREAM), word(seed, dimension)
    return 0


@kernel
def _fill(state: np.ndarray, start: int, picks: np.ndarray, size: int, out: np.ndarray) -> int:
    for dimension in range(len(state)):
        row, points = state[dimension], out[dimension]
        bits, offset, width, order, jitter = row[_COLUMN], row[_OFFSET], row[_WIDTH], row[_ORDER], row[_JITTER]
        mask, half = (u64(1) << bits) - u64(1), (bits >> u64(1)) + u64(1)
        for i in range(size):
            index = picked(start, picks, i)
            box, column = index & mask, word(order, np.int64(index >> bits))
            for turn in range(4):  # Each turn is one to one, and its random sum makes the box uniform.
                mixer = word(column, turn)
                box = (box * (mixer | u64(1)) + (mixer >> u64(32))) & mask
                box ^= box >> half
            stratum = box >> offset << u64(63) - width << u64(1)
            points[i] = uniform(stratum | word(jitter, np.int64(index)) >> width)
    return 0


STRATIFIED = PointSet("One independent point in each box of a grid", _constants, _randomize, _fill)
