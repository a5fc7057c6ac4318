"""Matrices laid out for the kernels."""

from typing import Any

import numpy as np

REAL_BYTES = 8
SLACK = 128
"""A sorting network reads and writes this many places, whatever it is given to sort."""


def empty_rows(rows: int, size: int, dtype: Any = np.float64) -> np.ndarray:
    """Rows for `size` values and some slack, unfilled. Those never touched cost no memory.

    Each begins on a cache line, and none a power of two after another, where they would evict each other.
    """
    width = (size + 31) // 32 * 32 + SLACK + 16
    flat = np.empty(rows * width + 16, dtype)
    skip = -flat.__array_interface__["data"][0] % 64 // flat.itemsize
    return flat[skip : skip + rows * width].reshape(rows, width)
