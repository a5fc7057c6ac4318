"""A stable sort of real keys in linear time.

One pass deals the keys into slots of equal width, about sixteen to a slot. Neighbouring slots with up to 128 keys
between them go through a sorting network, and a fuller slot is dealt out again over its own range. Integer keys
get a slot each, which makes this a counting sort. To find the order of the keys, each one's index is written into
its lowest bits.
"""

import math
from typing import NamedTuple

import numpy as np

from ..compiler.jit import bits_of, inline, kernel, real_of
from ..rows import SLACK, empty_rows
from .network import network

u32, u64 = np.uint32, np.uint64

LEAF = SLACK
_sort_16, _sort_64, _sort_128 = network(16), network(64), network(LEAF)
_ONE_PASS = 2**17
"""Longer arrays are first dealt into few slots, whose ends stay in the cache and which then fit in it."""
_LARGEST, _LEAST_NORMAL = 1.7976931348623157e308, 2.0**-1022
_MAGNITUDE = 2**63 - 1

SPARE, WORDS, GATHERED, FIRST_DERIVED, SECOND_DERIVED = range(5)
"""The rows of `Workspace.reals`. This module takes two, `refine` one, and the rest hold keys that a sort derives."""

SLOT_OF, CELL_ENDS, STACK, MOVES, BEFORE, FIRST_OWN = range(6)
OWN_ROWS = 8
"""The rows of `Workspace.indices`. This module takes three, `refine` two, and the rest are a sort's own."""

BYTES_PER_KEY = 24
"""The scratch space that a sort by one key touches, with its order."""


class Workspace(NamedTuple):
    """Scratch rows for the sorts."""

    reals: np.ndarray
    indices: np.ndarray


def workspace(size: int) -> Workspace:
    """Scratch space to sort up to `size` keys."""
    size = max(size, LEAF)
    return Workspace(empty_rows(SECOND_DERIVED + 1, size), empty_rows(FIRST_OWN + OWN_ROWS, size, np.uint32))


@kernel
def sort_values(row: np.ndarray, n: int, reals: np.ndarray, indices: np.ndarray) -> None:
    """Sort the first n values of a row with slack in place. None may be NaN."""
    _sort(row, 0, n, 0, reals[SPARE], indices)


@kernel
def sort_order(keys: np.ndarray, order: np.ndarray, reals: np.ndarray, indices: np.ndarray) -> None:
    """Write the indices of the keys, none of them NaN, in rising order."""
    n, words = len(order), reals[WORDS]
    lost = 0
    bits = 1
    while 1 << bits < n:
        bits += 1
    mask = (1 << bits) - 1
    for i in range(n):
        key = _finite_bits(keys[i])
        lost |= key & mask
        words[i] = real_of(key & ~mask | (i ^ key >> 63) & mask)
    _sort(words, 0, n, mask, reals[SPARE], indices)
    ties = 0
    for i in range(n):
        word = bits_of(words[i])
        order[i] = (word ^ word >> 63) & mask
        ties += (word ^ bits_of(words[i + 1])) & ~mask == 0
    low = 0
    while lost and ties and low < n:
        # Keys that agree but for the bits that the index took are sorted again, by those bits.
        low += _first_tie(words[low:n], mask)
        high, falls = low + 1, 0
        while high < n and (bits_of(words[high]) ^ bits_of(words[low])) & ~mask == 0:
            falls += keys[order[high]] < keys[order[high - 1]]
            high += 1
        if falls:
            for i in range(low, high):
                key = _finite_bits(keys[order[i]])
                words[i] = real_of(1 << 61 | ((key ^ key >> 63) & mask) << bits | np.int64(order[i]))
            _sort(words, low, high, mask, reals[SPARE], indices)
            for i in range(low, high):
                order[i] = bits_of(words[i]) & mask
        low = high


@inline
def _finite_bits(key: float) -> int:
    """The bits of the nearest finite key. −0 counts as 0, as does a subnormal key, which could lose all its bits."""
    key = 0.0 if abs(key) < _LEAST_NORMAL else key
    return bits_of((key if key < _LARGEST else _LARGEST) if key > -_LARGEST else -_LARGEST)


@kernel
def _first_tie(words: np.ndarray, mask: int) -> int:
    """The first place whose word agrees with the next but for the mask, or else the length."""
    for start in range(0, len(words) - 1, 64):
        block, ties = words[start : start + 65], 0
        for i in range(len(block) - 1):
            ties += (bits_of(block[i]) ^ bits_of(block[i + 1])) & ~mask == 0
        for i in range(len(block) - 1 if ties else 0):
            if (bits_of(block[i]) ^ bits_of(block[i + 1])) & ~mask == 0:
                return start + i
    return len(words)


@kernel
def _leaf(source: np.ndarray, destination: np.ndarray, start: int, count: int) -> None:
    if count > 64:
        _sort_128(source, destination, start, count)
    elif count > 16:
        _sort_64(source, destination, start, count)
    elif count:
        _sort_16(source, destination, start, count)


@inline
def _copy(source: np.ndarray, destination: np.ndarray, count: int) -> None:
    for i in range(count):
        destination[i] = source[i]


@kernel
def _sort(words: np.ndarray, low: int, high: int, mask: int, spare: np.ndarray, indices: np.ndarray) -> None:
    """Sort a range of words. Those that agree but for the mask must be in order already."""
    if high - low <= LEAF:
        _leaf(words, spare, low, high - low)
        _copy(spare[low:], words[low:], high - low)
        return
    ends, stack = indices[CELL_ENDS], indices[STACK]
    waiting = depth = 0
    while True:
        part, n = words[low:high], high - low
        slots = _deal(part, mask, depth, spare, indices[SLOT_OF, :n], ends)
        beyond = spare[len(spare) - LEAF :]
        _copy(words[high:], beyond, LEAF)
        first = done = 0
        for slot in range(slots):
            end = np.int64(ends[slot])
            if end - first > LEAF:
                _leaf(spare, part, first, done - first)
                first = done
                if end - first > LEAF:
                    _copy(spare[first:], part[first:], end - first)
                    if slot:  # Slot 0 holds only the least key.
                        stack[waiting], stack[waiting + 1], stack[waiting + 2] = low + first, low + end, depth + 1
                        waiting += 3
                    first = end
            done = end
        _leaf(spare, part, first, done - first)
        _copy(beyond, words[high:], LEAF)
        if waiting == 0:
            return
        waiting -= 3
        low, high, depth = int(stack[waiting]), int(stack[waiting + 1]), int(stack[waiting + 2])


@inline
def _ordered(bits: int) -> int:
    """Turn a real's bits into an integer in the same order, or back."""
    return bits ^ (bits >> 63 & _MAGNITUDE)


@kernel
def _deal(words: np.ndarray, mask: int, depth: int, dealt: np.ndarray, slot_of: np.ndarray, ends: np.ndarray) -> int:
    """Deal words into slots, keeping their order within each. Returns the number of slots, or 0 if all are tied."""
    n, least, most = len(words), _MAGNITUDE, -_MAGNITUDE
    for i in range(n):
        rank = _ordered(bits_of(words[i]) & ~mask)
        least, most = min(least, rank), max(most, rank)
    if least == most:
        return 0
    slots = n >> (4 if n <= _ONE_PASS else 13)
    low = real_of(_ordered(least))
    scale = (slots - 2) / (real_of(_ordered(most)) - low)
    if depth < 3 and 0.0 < scale < math.inf:
        for i in range(n):
            word = real_of(bits_of(words[i]) & ~mask)
            slot_of[i] = np.int32((word - low) * scale) + (_ordered(bits_of(word)) != least)
    else:
        # Cells of equal width in the bits, which is a logarithmic scale, bound the depth for any tail.
        shift = u64(0)
        while (u64(most) - u64(least)) >> shift > u64(slots - 2):
            shift += u64(1)
        for i in range(n):
            offset = u64(_ordered(bits_of(words[i]) & ~mask)) - u64(least)
            slot_of[i] = (offset >> shift) + u64(offset != u64(0))
    for slot in range(slots):
        ends[slot] = 0
    for i in range(n):
        ends[slot_of[i]] += u32(1)
    total = u32(0)
    for slot in range(slots):
        total, ends[slot] = u32(total + ends[slot]), total
    for i in range(n):
        slot = slot_of[i]
        place = ends[slot]
        ends[slot], dealt[place] = place + u32(1), words[i]
    return slots
