"""Sorting along a Hilbert curve through the ranks of the state's components."""

import numpy as np

from ..compiler.jit import kernel
from .family import Sort
from .real import FIRST_DERIVED, FIRST_OWN, SECOND_DERIVED, sort_order

u32 = np.uint32
_KEY_BITS = 52
_BLOCK = 256


@kernel
def curve_positions(packed: np.ndarray, axes: int, bits: int, boxes: np.ndarray) -> None:
    """Replace each box, whose coordinates are packed into an integer, by how far along the curve it lies.

    This is the method of Skilling (2004), with the loop over the boxes innermost so that it vectorizes.
    """
    n = len(packed)
    for axis in range(axes):
        own = boxes[axis * n :]
        for i in range(n):
            own[i] = packed[i] >> axis * bits & (1 << bits) - 1
    for level in range(bits - 1, 0, -1):
        bit, lower = u32(1 << level), u32((1 << level) - 1)
        for i in range(n):
            boxes[i] ^= lower if boxes[i] & bit else u32(0)
        for axis in range(1, axes):
            own = boxes[axis * n :]
            for i in range(n):
                first, other = boxes[i], own[i]  # Reading either after a write would keep the loop scalar.
                reflects = other & bit != 0
                swap = u32(0) if reflects else u32((first ^ other) & lower)
                own[i] = other ^ swap
                boxes[i] = first ^ (lower if reflects else swap)
    for i in range(n):
        packed[i] = 0
    for axis in range(axes):
        own = boxes[axis * n :]
        for level in range(bits):
            bit, place = u32(1 << level), 1 << level * axes + axes - 1 - axis
            for i in range(n):
                packed[i] |= place if own[i] & bit else 0
    for i in range(n):
        position = packed[i]
        for doubling in range(6):  # From a Gray code.
            position ^= position >> (1 << doubling)
        packed[i] = position


@kernel
def _order(keys: np.ndarray, settings: np.ndarray, order: np.ndarray, reals: np.ndarray, indices: np.ndarray) -> int:
    """Ranks map any scale, tails and infinities included, to the unit cube. Tied values share their lowest rank."""
    n, axes = len(order), min(len(keys), _KEY_BITS)
    bits = 1
    while bits < _KEY_BITS // axes and 1 << bits < n:
        bits += 1
    packed, positions = reals[FIRST_DERIVED].view(np.int64), reals[SECOND_DERIVED, :n]
    for i in range(n):
        packed[i] = 0
    for axis in range(axes):
        sort_order(keys[axis, :n], order, reals, indices)
        rank, before = 0, keys[axis, order[0]]
        for i in range(n):
            key = keys[axis, order[i]]
            rank = rank if key == before else i
            packed[order[i]] += np.int64((rank << bits) / n) << axis * bits
            before = key
    boxes = indices[FIRST_OWN]
    block = min(_BLOCK, len(boxes) // axes)
    for start in range(0, n, block):
        curve_positions(packed[start : min(start + block, n)], axes, bits, boxes)
    for i in range(n):
        positions[i] = packed[i]
    sort_order(positions, order, reals, indices)
    return 0


HILBERT = Sort("Along a Hilbert curve through the components' ranks", _order, cost=24.0)
