"""The variate `gamma` where all chains share its shape: from a table, to 11 digits or more, and without a branch.

The table has ln x against the *depth* −ln min(u, 1 − u), for each side of the median. That is nearly a line in the
lower tail and a logarithm in the upper. The leading bits of the depth name a slot, which has a polynomial.
"""

from functools import lru_cache
from typing import Any

import numpy as np
from scipy import special

from ....models.variates import gamma
from ..elementary import exp, log_of_probability
from ..jit import bits_of, inline, real_of

_SHAPES = (0.01, 1e4)
"""Outside them, the inverse is too steep or scipy's too rough."""
_TERMS, _CELL_BITS = 9, 4
_SHIFT = 52 - _CELL_BITS
_FIRST, _LAST = (int(np.float64(depth).view(np.int64)) >> _SHIFT for depth in (0.69, 700.0))
_CELLS = _LAST - _FIRST + 1
_LEAST = 2.0**-1000
_ONE, _WITHIN = 1023 << 52, (1 << _SHIFT) - 1
_ERROR, _SERIES_BELOW = 2e-12, -40.0


@lru_cache(maxsize=1024)
def gamma_table(shape: float) -> np.ndarray | None:
    """By side, slot and power; or None if the shape cannot have one."""
    if not _SHAPES[0] <= shape <= _SHAPES[1]:
        return None
    nodes = np.polynomial.chebyshev.chebpts1(_TERMS)
    coefficients = np.linalg.solve(np.vander(nodes, increasing=True), _logs(shape, nodes).T).T
    between = np.array([-1.0, 0.17, 1.0])
    fitted, true = coefficients @ np.vander(between, _TERMS, increasing=True).T, _logs(shape, between)
    return coefficients.ravel() if (np.abs(fitted - true) <= _ERROR * np.maximum(np.abs(true), 1.0)).all() else None


def _logs(shape: float, places: np.ndarray) -> np.ndarray:
    """ln x at these places from −1 to 1 of each slot: first below the median, then above."""
    ends = (np.arange(_FIRST, _LAST + 2) << _SHIFT).view(float)
    depths = ends[:-1, None] + np.diff(ends)[:, None] * (places + 1.0) / 2.0
    tails = np.exp(-depths)
    series = (special.gammaln(shape + 1.0) + np.vstack([-depths, np.log1p(-tails)])) / shape
    with np.errstate(divide="ignore"):
        logs = np.log(np.vstack([special.gammaincinv(shape, tails), special.gammainccinv(shape, tails)]))
    return np.where(series < _SERIES_BELOW, series, logs)


@inline
def _draw(table: np.ndarray, u: float) -> float:
    tail = min(u, 1.0 - u)
    bits = bits_of(-log_of_probability(tail if tail > _LEAST else _LEAST))
    place = real_of(_ONE | (bits & _WITHIN) << _CELL_BITS) * 2.0 - 3.0
    row = ((bits >> _SHIFT) - _FIRST + _CELLS * (u > 0.5)) * _TERMS
    log = 0.0
    for power in range(_TERMS - 1, -1, -1):
        log = log * place + table[np.uint64(row + power)]
    at_the_ends = 0.0 if u == 0.0 else np.inf if u == 1.0 else np.nan
    return exp(log) if tail > 0.0 else at_the_ends


def gamma_by_table(mark: Any, table: np.ndarray | None, u: float, shape: float, scale: float) -> float:
    """`gamma`, with the table of this shape. A wrong scale sets the `mark` of a fault, if there is one."""
    if table is None:
        return gamma(u, shape, scale)
    if mark is None:
        return scale * _draw(table, u) if scale >= 0.0 else gamma(u, shape, scale)
    mark[0] |= not scale >= 0.0
    return scale * _draw(table, u)
