"""Logarithmic bins for a positive time, with three moments in each, so that summaries add up and stay small.

Times are in units of a scale. Bin 0 is [0, 2^−10), and each octave from there to 2^30 has four equal bins.
A bin holds Σ w, Σ w y and Σ w y², where y runs from −1 to 1 across it. Later times count at the very end.
"""

import numpy as np

from ..jit import bits_of, inline

_LOWEST, _HIGHEST = -10, 30
EDGES = np.concatenate([[0.0], np.outer(2.0 ** np.arange(_LOWEST, _HIGHEST), np.arange(4, 8) / 4).ravel(), [2.0**30]])
BINS = len(EDGES) - 1


@inline
def deposit(histogram: np.ndarray, time: float, weight: float) -> None:
    """Add one weighted time."""
    bits = bits_of(min(time, 2.0**_HIGHEST - 2.0**-22))
    place = (bits >> 50) - 4 * (1023 + _LOWEST) + 1
    y = (bits & (1 << 50) - 1) * 2.0**-49 - 1.0
    if place <= 0:
        place, y = 0, time * 2.0 ** (1 - _LOWEST) - 1.0
    histogram[place, 0] += weight
    histogram[place, 1] += weight * y
    histogram[place, 2] += weight * y * y
