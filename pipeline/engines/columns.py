"""Sorting chains that are the columns of a matrix, and finding their points."""

import numpy as np

from ..compiler.jit import inline, kernel
from ..points.family import FILL, PICKED, Points
from ..sorts.family import ORDER
from .method import Sorter

_order, _fill = ORDER.call, FILL.call


@inline
def fit_after(sorter: Sorter, steps: int) -> int:
    """The row of a sort's settings after so many steps. Between two the later serves, as the first saw one state."""
    return min((steps + sorter.stride - 1) // sorter.stride, len(sorter.settings) - 1)


@kernel
def sort_columns(keys: np.ndarray, live: int, j: int, paired: int, points: Points, sorter: Sorter) -> int:
    """Order the chains for step j and, where the sort matches them with points, the points.

    The points' order depends only on their number. `paired` is the number that it was last found for, and is returned.
    """
    settings = sorter.settings[fit_after(sorter, j - 1)]
    _order(sorter.address, (keys, settings, sorter.order[:live], sorter.reals, sorter.indices))
    if len(points.leading) and paired != live:
        _order(sorter.pair_address, (points.leading, settings, sorter.pairs[:live], sorter.reals, sorter.indices))
        return live
    return paired


@kernel
def fill_own_points(origins: np.ndarray, picks: np.ndarray, points: Points) -> None:
    """Under a classical set, each chain keeps the point whose index it carries."""
    for i in range(len(origins)):
        picks[i] = origins[i]
    _fill(points.fill, (points.state, PICKED, picks, len(origins), points.block))


@kernel
def gather(source: np.ndarray, order: np.ndarray, destination: np.ndarray, at: int) -> None:
    """Copy the columns in that order to the destination, from its column `at` on."""
    for row in range(len(source)):
        old, new = source[row], destination[row, at:]
        for i in range(len(order)):
            new[i] = old[order[i]]
