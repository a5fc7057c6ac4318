"""A stable sort of real keys in linear time.

A sample gives a piecewise linear cdf, which sends each key to a bucket near its rank. Buckets hold about two keys,
so a key's exact rank follows from comparing it with its neighbours, which vectorizes. The few crowded buckets
(ties, atoms, heavy tails) are put in order first, by quicksort.
"""

import math
from typing import NamedTuple

import numpy as np

from ..jit import inline, kernel

u32, u64 = np.uint32, np.uint64

_WINDOW = 7
_SMALL = 48
_CELLS = 256
_BLOCK = 512
_PAD = 16


class Workspace(NamedTuple):
    """Scratch rows for the sorts. Rows that a sort does not touch cost no memory."""

    reals: np.ndarray
    indices: np.ndarray


def workspace(size: int) -> Workspace:
    """Scratch space to sort up to `size` keys."""
    width = padded(max(size, 2 * _BLOCK) + 2 * _PAD)
    return Workspace(np.empty((5, width)), np.empty((9, width), np.uint32))


def padded(size: int) -> int:
    """A row length that keeps rows from falling on the same cache sets, as powers of two do."""
    return (size + 7) // 8 * 8 + 72


@kernel
def sort_real(keys: np.ndarray, order: np.ndarray, ranked: bool, reals: np.ndarray, indices: np.ndarray) -> None:
    """Write the keys' indices in rising order to `order` if `ranked`; else sort the keys themselves in place.

    Keys must not be NaN. Uses rows 0 and 1 of `reals` and rows 0 to 4 of `indices`.
    """
    n = len(keys)
    near, source = reals[0, _PAD : _PAD + n], indices[0, :n]
    if n <= _SMALL:
        for i in range(n):
            near[i] = keys[i]
        for i in range(n):
            rank = 0
            for other in range(n):
                rank += (near[other] < near[i]) | ((near[other] == near[i]) & (other < i))
            if ranked:
                order[u64(rank)] = i
            else:
                keys[u64(rank)] = near[i]
        return
    buckets, ends, crowded = indices[1, :n], indices[2, : n // 2 + 1], indices[3]
    _count_buckets(keys, buckets, ends, indices[4])
    crowds = _running_starts(ends, crowded)
    if ranked:
        for i in range(n):
            place = ends[buckets[i]]
            ends[buckets[i]] = place + u32(1)
            near[place], source[place] = keys[i], i
    else:
        for i in range(n):
            place = ends[buckets[i]]
            ends[buckets[i]] = place + u32(1)
            near[place] = keys[i]
    for crowd in range(crowds):
        low, high = crowded[2 * crowd], crowded[2 * crowd + 1]
        _quicksort(near[low:high], source[low:high], ranked, reals[1], buckets, indices[4])
    for i in range(_PAD):
        reals[0, i], reals[0, _PAD + n + i] = -math.inf, math.inf
    places = indices[4]
    for start in range(0, n, _BLOCK):
        size = min(_BLOCK, n - start)
        _exact_places(reals[0, _PAD - _WINDOW + start :], start, places[:size])
        if ranked:
            for i in range(size):
                order[places[i]] = source[u64(start + i)]
        else:
            for i in range(size):
                keys[places[i]] = near[u64(start + i)]


@inline
def _position(key: float, low: float, scale: float, top: float) -> np.uint32:
    """The key's place on a linear grid, in fixed point with 20 bits for the place within a cell."""
    x = (key - low) * scale
    x = x if x > 0.0 else 0.0
    return u32(np.int32(x if x < top else top))


@inline
def _sampled(i: int, stride: int) -> np.uint64:
    """One index from the i-th stride. A fixed offset would resonate with the pattern of the points."""
    return u64(i * stride + ((((i * i + i) * 0x9E3779B1) & 0xFFFFFFFF) * stride >> 32))


@kernel
def _count_buckets(keys: np.ndarray, buckets: np.ndarray, counts: np.ndarray, table: np.ndarray) -> None:
    n = len(keys)
    stride = max(4, min(int(math.sqrt(n)) // 8, 128))
    samples = n // stride
    cells = min(_CELLS, samples // 16 + 1)
    low, high = math.inf, -math.inf
    for i in range(samples):
        key = keys[_sampled(i, stride)]
        if abs(key) < math.inf:
            low, high = min(low, key), max(high, key)
    top = float((cells << 20) - 1)
    scale = top / (high - low) if high > low else 1.0
    low = low if high >= low else 0.0
    for cell in range(cells + 1):
        table[cell] = 0
    for i in range(samples):
        table[(_position(keys[_sampled(i, stride)], low, scale, top) >> u32(20)) + u32(1)] += u32(1)
    total = 0
    for cell in range(1, cells + 1):
        total += 2 * table[cell] + 1
        table[cell] = total * (len(counts) - 1) // (2 * samples + cells)
    for i in range(len(counts)):
        counts[i] = 0
    for start in range(0, n, _BLOCK):
        block, places = keys[start : start + _BLOCK], buckets[start : start + _BLOCK]
        for i in range(len(block)):
            places[i] = _position(block[i], low, scale, top)
        for i in range(len(block)):
            cell = u64(places[i]) >> u64(20)
            first = u64(table[cell])
            bucket = first + ((u64(table[cell + u64(1)]) - first) * (u64(places[i]) & u64(0xFFFFF)) >> u64(20))
            places[i] = bucket
            counts[bucket] += u32(1)


@kernel
def _running_starts(counts: np.ndarray, crowded: np.ndarray) -> int:
    """Turn counts into starts, and list the ranges of the buckets that are wider than the window."""
    total = crowds = 0
    for i in range(len(counts)):
        count = counts[i]
        counts[i] = total
        if count > _WINDOW + 1:
            crowded[2 * crowds], crowded[2 * crowds + 1] = total, total + count
            crowds += 1
        total += count
    return crowds


@kernel
def _exact_places(near: np.ndarray, start: int, places: np.ndarray) -> None:
    for i in range(len(places)):
        key, place = near[i + _WINDOW], start + i
        for offset in range(_WINDOW):
            place += (near[i + _WINDOW + 1 + offset] < key) - (near[i + offset] > key)
        places[i] = place


@kernel
def _quicksort(
    keys: np.ndarray, source: np.ndarray, ranked: bool, spare: np.ndarray, spare_source: np.ndarray, stack: np.ndarray
) -> None:
    """A stable quicksort with three-way partitions, which returns at once from a run that is in order."""
    low, high, depth = 0, len(keys), 0
    while True:
        part, origins = keys[low:high], source[low:high]
        n, falls = high - low, 0
        for i in range(n - 1):
            falls += part[i + 1] < part[i]
        if falls and n > 24:
            pivot = part[_sampled(low + high, n) - u64((low + high) * n)]
            less = equal = 0
            for i in range(n):
                less += part[i] < pivot
                equal += part[i] == pivot
                spare[i] = part[i]
            for i in range(n if ranked else 0):
                spare_source[i] = origins[i]
            left, middle, right = 0, less, less + equal
            for i in range(n):
                key = spare[i]
                place = u64(left if key < pivot else (right if key > pivot else middle))
                left, middle, right = left + (key < pivot), middle + (key == pivot), right + (key > pivot)
                part[place] = key
                if ranked:
                    origins[place] = spare_source[i]
            # The longer side waits, which bounds the stack.
            if 2 * less + equal < n:
                stack[depth], stack[depth + 1], high = low + less + equal, high, low + less
            else:
                stack[depth], stack[depth + 1], low = low, low + less, low + less + equal
            depth += 2
            continue
        for i in range(1, n if falls else 0):
            key, origin, place = part[i], origins[i], i
            while place > 0 and part[place - 1] > key:
                part[place], origins[place] = part[place - 1], origins[place - 1]
                place -= 1
            part[place], origins[place] = key, origin
        if depth == 0:
            return
        depth -= 2
        low, high = np.int64(stack[depth]), np.int64(stack[depth + 1])
