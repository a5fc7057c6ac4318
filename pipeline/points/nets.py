"""Digital nets in base 2: Sobol' points under several randomizations, and a deterministic (0,2)-sequence.

Coordinate x_i is a shift XOR the generator columns picked by the bits of i. Columns are 64-bit fractions.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import accumulate
from typing import Any

import numpy as np

from ..compiler.jit import inline, kernel
from ..streams import BITS, uniform, word
from .family import PointSet, grid_bound, picked

u64 = np.uint64

# A row of constants holds the natural columns, then these settings.
_GRAY, _SCRAMBLED, _DEPTH = BITS, BITS + 1, BITS + 2
# A row of the state holds the natural columns, those in the order used, and the XORs of the lowest eight of them.
_ORDERED, _SHIFT, _KEY, _LEVELS, _TABLE = BITS, 2 * BITS, 2 * BITS + 1, 2 * BITS + 2, 128


def sobol_columns(dimensions: int) -> np.ndarray:
    """The generator columns of Joe and Kuo (2008), from scipy."""
    if dimensions <= 2:  # Importing scipy.stats takes half a second, and these are the identity and Pascal's matrix.
        identity = [1 << (63 - bit) for bit in range(BITS)]
        pascal = list(accumulate(range(BITS - 1), lambda column, _: column ^ column >> 1, initial=1 << 63))
        return np.array([identity, pascal][:dimensions], u64)
    from scipy.stats import qmc

    engine: Any = qmc.Sobol(dimensions, scramble=False, bits=BITS)
    return engine._sv.astype(u64) << u64(64 - BITS)


def _constants(chains: int, dimensions: int, gray: bool, scrambled: bool) -> np.ndarray:
    settings = np.array([gray, scrambled, chains.bit_length() - 1], u64)
    return np.hstack([sobol_columns(dimensions), np.tile(settings, (dimensions, 1))])


def _unrandomized(constants: np.ndarray, chains: int) -> np.ndarray:
    index = np.arange(chains, dtype=u64)
    index ^= (index >> u64(1)) * constants[0, _GRAY]
    points = np.zeros((len(constants), chains), u64)
    for bit in range(chains.bit_length() - 1):
        points ^= constants[:, bit, None] * (index >> u64(bit) & u64(1))
    return points / 2.0**64


@inline
def _tabulate(row: np.ndarray, live: int) -> None:
    row[_TABLE] = 0
    for bit in range(8):
        if 1 << bit <= live:
            column, made, new = row[_ORDERED + bit], row[_TABLE:], row[_TABLE + (1 << bit) :]
            for i in range(1 << bit):
                new[i] = made[i] ^ column


@kernel
def _randomize(constants: np.ndarray, state: np.ndarray, seed: np.uint64, step: int, live: int) -> int:
    """A random lower triangular matrix (Matoušek 1998), if asked for, and a digital shift.

    Constants with more rows than the state are those of a classical set, where each step has its own coordinates.
    """
    first = step * len(state) % len(constants) if len(constants) > len(state) else 0
    depth = 1
    while live >> depth:
        depth += 1
    for dimension in range(len(state)):
        columns, row, stream = constants[first + dimension], state[dimension], word(seed, dimension)
        for j in range(depth):
            row[j] = u64(0) if columns[_SCRAMBLED] else columns[j]
        for bit in range(depth if columns[_SCRAMBLED] else 0):
            image = (word(stream, bit) | u64(1 << 63)) >> u64(bit)
            for j in range(depth):
                row[j] ^= image * (columns[j] >> u64(63 - bit) & u64(1))
        for j in range(depth):
            row[_ORDERED + j] = row[j] ^ (row[j - 1] if j and columns[_GRAY] else u64(0))
        row[_SHIFT], row[_KEY], row[_LEVELS] = word(stream, 64), word(stream, 65), columns[_DEPTH]
        _tabulate(row, live)
    return 0


@kernel
def _advance_sequence(constants: np.ndarray, state: np.ndarray, seed: np.uint64, step: int, live: int) -> int:
    """Points step·m to (step + 1)·m − 1 of the sequence, ordered by their first coordinate.

    That coordinate reverses the bits of the index, so the rank picks the second one's columns in reverse.
    """
    columns, row, depth = constants[1], state[0], np.int64(constants[1, _DEPTH])
    row[_SHIFT] = 0
    for j in range(depth):
        row[_ORDERED + j] = columns[depth - 1 - j]
    for j in range(depth, BITS):
        if step >> (j - depth) & 1:
            row[_SHIFT] ^= columns[j]
    _tabulate(row, live)
    return 0


@inline
def _block_start(row: np.ndarray, index: int) -> np.uint64:
    """The first point of the block of 256 that holds an index."""
    value, rest, column = row[_SHIFT], index >> 8, u64(_ORDERED + 8)
    while rest:
        value ^= row[column] & u64(-(rest & 1))
        rest, column = rest >> 1, column + u64(1)
    return value


@inline
def _point(row: np.ndarray, index: int) -> np.uint64:
    return _block_start(row, index) ^ row[u64(_TABLE + (index & 255))]


@kernel
def _fill(state: np.ndarray, start: int, picks: np.ndarray, size: int, out: np.ndarray) -> int:
    for dimension in range(len(state)):
        row, done = state[dimension], 0
        for i in range(size if start < 0 else 0):
            out[dimension, i] = uniform(_point(row, np.int64(picks[i])))
        while start >= 0 and done < size:
            offset = (start + done) & 255
            high, low, run = _block_start(row, start + done), row[_TABLE + offset :], out[dimension, done:]
            length = min(256 - offset, size - done)
            for i in range(length):
                run[i] = uniform(high ^ low[i])
            done += length
    return 0


@kernel
def _fill_nested(state: np.ndarray, start: int, picks: np.ndarray, size: int, out: np.ndarray) -> int:
    """Owen's (1995) scramble: each digit flips by a random bit of the digits before it.

    One word holds the bits of a subtree of six digits. Past digit k, every point has a subtree to itself.
    """
    for dimension in range(len(state)):
        row = state[dimension]
        depth = np.int64(row[_LEVELS])
        for i in range(size):
            index = np.int64(picked(start, picks, i))
            point = _point(row, index)
            path, flips = point >> u64(1) | u64(1 << 63), u64(0)
            for digit in range(0, depth + 1, 6):
                tree = word(row[_KEY], np.int64(path >> u64(63 - digit)))
                below = point << u64(digit) >> u64(1) | u64(1 << 63)
                for level in range(6):
                    flips |= (tree >> (below >> u64(63 - level)) & u64(1)) << u64(63 - digit - level)
            rest = word(~row[_KEY], index) >> u64(depth)
            out[dimension, i] = uniform(point ^ flips ^ rest)
    return 0


@kernel
def _count(state: np.ndarray, low: int, high: int, bounds: np.ndarray, out: np.ndarray) -> int:
    """Count the first `high` points below each bound, less the first `low`.

    The first n indices fall into one aligned block for each bit b of n. A block has one point in each interval of
    length 2^−b, so only the point that shares the bound's interval is in doubt. Clearing the leading b digits with
    the triangular columns finds it. The blocks of the leading bits that `low` and `high` share cancel.
    """
    row = state[0]
    first, last = _point(row, low) ^ row[_SHIFT], _point(row, high) ^ row[_SHIFT]
    for i in range(len(bounds)):
        integer = grid_bound(bounds[i])
        bound, lower, upper, total, bit = u64(integer) << u64(64 - BITS), first, last, 0, 0
        reduced = row[_SHIFT] ^ bound
        while (low ^ high) >> bit:
            in_low, in_high, column = -(low >> bit & 1), -(high >> bit & 1), row[u64(_ORDERED + bit)]
            lower, upper = lower ^ column & u64(in_low), upper ^ column & u64(in_high)
            sure, near = integer >> BITS - bit, bound ^ reduced
            total += (sure + ((near ^ upper) < bound) & in_high) - (sure + ((near ^ lower) < bound) & in_low)
            reduced ^= row[u64(bit)] & u64(np.int64(reduced << u64(bit)) >> 63)
            bit += 1
        out[i] = total
    return 0


def _sobol(gray: bool, scrambled: bool) -> Callable[[int, int], np.ndarray]:
    return partial(_constants, gray=gray, scrambled=scrambled)


LMS = PointSet(
    "Sobol' in Gray-code order, with a matrix scramble and a digital shift",
    _sobol(gray=True, scrambled=True),
    _randomize,
    _fill,
    _count,
    _unrandomized,
)
SHIFT = replace(LMS, summary="Sobol' in Gray-code order, with a digital shift", constants=_sobol(True, False))
OWEN = replace(SHIFT, summary="Sobol' in Gray-code order, with a nested scramble", fill=_fill_nested, count=None)
NATURAL = replace(LMS, summary="sobol-lms in natural order", constants=_sobol(gray=False, scrambled=True))
CLASSICAL = PointSet(
    "One scrambled Sobol' point for each path, no sort",
    LMS.constants,
    _randomize,
    _fill,
    sorts=False,
    classical=True,
    path_dimensions=21201,
)
NIEDERREITER = PointSet(
    "A deterministic (0,2)-sequence: an error, but no interval",
    lambda chains, dimensions: _constants(chains, 2, gray=False, scrambled=False),
    _advance_sequence,
    _fill,
    random=False,
    most_dimensions=1,
)
