"""A jackknife for any function of the estimates of many cells.

Randomization i of a role is left out of every cell at once. That is right whether the cells are independent or
share their random numbers, since either way the randomizations of different i are independent of each other.
"""

from collections.abc import Callable, Iterator, Mapping
from itertools import pairwise

import numpy as np
import xarray as xr

from ..estimates import Estimate, skewness
from ..summaries import Influence

_UNSEEN_GROUPS = 32

GROUP = "jackknife group"
"""The dimension along which influence values are given. No parameter can have this name."""


def jackknife(
    function: Callable[[xr.DataArray], xr.DataArray],
    estimate: xr.DataArray,
    has_interval: xr.DataArray,
    influences: Mapping[str, xr.DataArray],
    confidence: float,
) -> xr.Dataset:
    """The function of the estimate, with its interval.

    `influences` has each role's `Influence` over the estimate's dimensions and `GROUP`, with 0 where a cell has no such
    group. What depends on an estimate that has no interval gets none itself.
    """
    centre = function(estimate)
    scale = np.abs(centre.values)
    scale = np.where((scale > 0.0) & np.isfinite(scale), scale, 1.0)  # The squares of rare events could underflow.
    blocks: list[tuple[np.ndarray, int]] = []
    cubes = np.zeros(centre.shape)
    for influence in influences.values():
        influence = influence.transpose(GROUP, *estimate.dims).values
        groups = len(influence)
        stretch = np.sqrt(groups / max(groups - 1, 1))
        versions = np.array([function(estimate.copy(data=estimate.values - stretch * one)).values for one in influence])
        shifts = (versions - centre.values) / scale
        own_influences = (shifts.mean(axis=0) - shifts) / stretch
        squares = own_influences**2
        cubes += (own_influences**3).sum(axis=0)
        blocks += [(squares[start:stop].sum(axis=0), stop - start) for start, stop in _blocks(influence)]
    variance = sum((part for part, _ in blocks), np.zeros(centre.shape))
    with np.errstate(all="ignore"):
        # Welch's rule, less one for the mean.
        freedom = 1.0 / sum(((part / variance) ** 2 / size for part, size in blocks), np.zeros(centre.shape)) - 1.0
    freedom = np.where(variance == 0.0, np.inf, np.maximum(freedom, 1.0))
    nudged = function(estimate.where(has_interval, estimate + _nudges(estimate)))
    error = np.where(nudged.values == centre.values, scale * np.sqrt(variance), np.nan)
    skew = skewness(variance, cubes, sum(size for _, size in blocks))
    low, high = Estimate(centre.values, error, freedom, skew).interval(confidence)
    parts = {
        "estimate": centre.values,
        "std_error": error,
        "ci_low": low,
        "ci_high": high,
        "degrees_of_freedom": freedom,
    }
    return xr.Dataset({name: (centre.dims, values) for name, values in parts.items()}, centre.coords)


def influence_of_unseen(estimate: Estimate, seed: tuple[int, ...]) -> Influence:
    """Influence values for the error that no replication shows. Their signs are independent from entry to entry."""
    shape = (_UNSEEN_GROUPS, *np.shape(estimate.value))
    signs = np.random.default_rng(seed).random(shape).argsort(axis=0) % 2 * 2.0 - 1.0
    return Influence(np.arange(_UNSEEN_GROUPS), signs * estimate.unseen / np.sqrt(_UNSEEN_GROUPS))


def _blocks(influence: np.ndarray) -> Iterator[tuple[int, int]]:
    """Ranges of groups that the same cells have. A cell with few randomizations has only the first."""
    influenced = (influence != 0.0).reshape(len(influence), -1)
    counts = len(influence) - np.argmax(influenced[::-1], axis=0)
    return pairwise(sorted({0, len(influence), *counts.tolist()}))


def _nudges(estimate: xr.DataArray) -> np.ndarray:
    """Small changes, each of another size so that none cancel."""
    sizes = 1e-6 * np.random.default_rng(0).uniform(1.0, 2.0, estimate.shape)
    return sizes * np.where(estimate.values == 0.0, 1.0, estimate.values)
