"""An inverse cdf as one array, and drawing from it.

The array has a header, a guide, the probability at which each piece ends, and a row for each piece. The guide gives
the first piece of each of many equal slots (Chen and Asau 1974), so a draw looks at one piece or hardly more.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numba.core import types
from numba.extending import overload_method, register_jitable

LEAST = 2.0**-53
"""The least uniform. No table reaches further into a tail."""

LOW, HIGH, START, STRETCH, COEFFICIENTS = range(5)
DEGREE = 5
ROW_WIDTH = COEFFICIENTS + DEGREE
"""A row gives LOW + c₁t + … + c₅t⁵ for t = (u − START) · STRETCH, up to HIGH. That of an atom has only LOW."""

_CELLS, _ENDS_AT, _ROWS_AT, _WIDTH, _ROUNDS, _GUIDE_AT = range(6)
_SLOTS_A_PIECE, _MOST_SLOTS = 8, 2**22


class Pieces(NamedTuple):
    """An inverse cdf. If `rounds`, the rows give a curve through the corners of its steps, to be rounded up."""

    ends: np.ndarray
    rows: np.ndarray
    rounds: bool = False


def atoms(values: np.ndarray, cdf: np.ndarray) -> Pieces:
    """A distribution on these values."""
    return Pieces(cdf, np.reshape(values, (-1, 1)))


def lines(values: np.ndarray, cdf: np.ndarray) -> Pieces:
    """A distribution whose cdf is linear between these values."""
    rises = np.diff(cdf) > 0.0
    rows = np.zeros((rises.sum(), ROW_WIDTH))
    rows[:, LOW], rows[:, HIGH], rows[:, START] = values[:-1][rises], values[1:][rises], cdf[:-1][rises]
    rows[:, STRETCH], rows[:, COEFFICIENTS] = 1.0 / np.diff(cdf)[rises], np.diff(values)[rises]
    return Pieces(cdf[1:][rises], rows)


def table_of(pieces: Pieces) -> np.ndarray:
    ends = np.append(np.maximum.accumulate(pieces.ends[:-1]), np.inf)
    slots = min(1 << (_SLOTS_A_PIECE * len(ends)).bit_length(), _MOST_SLOTS)
    guide = np.searchsorted(ends, np.arange(slots) / slots, side="right")
    ends_at = _GUIDE_AT + slots
    header = [slots, ends_at, ends_at + len(ends), pieces.rows.shape[1], pieces.rounds]
    return np.concatenate([header, guide, ends, pieces.rows.ravel()], dtype=float)


@register_jitable(forceinline=True, error_model="numpy", fastmath={"contract"}, _nrt=False)
def draw(table: np.ndarray, u: float) -> float:
    """The inverse at u; NaN, as in scipy, if that is no probability."""
    if not u >= LEAST:
        if u > 0.0:
            raise ValueError("A law's ppf and isf take no probability between 0 and 2^-53")
        u = LEAST if u == 0.0 else math.nan
    if not u <= 1.0:
        return math.nan
    piece = int(table[_GUIDE_AT - 1 + math.ceil(u * table[_CELLS])])
    while table[int(table[_ENDS_AT]) + piece] < u:
        piece += 1
    row = int(table[_ROWS_AT]) + piece * int(table[_WIDTH])
    if table[_WIDTH] == 1.0:
        return table[row]
    t = (u - table[row + START]) * table[row + STRETCH]
    rise = 0.0
    for power in range(DEGREE - 1, -1, -1):
        rise = t * (rise + table[row + COEFFICIENTS + power])
    value = min(table[row + LOW] + max(rise, 0.0), table[row + HIGH])
    return max(np.ceil(value), table[row + LOW] + 1.0) if table[_ROUNDS] else value


@register_jitable(forceinline=True)
def complement(u: float) -> float:
    """1 − u, but for what is too small to take from 1, which `draw` then refuses."""
    return u if 0.0 < u < LEAST else 1.0 - u


class TabledDistribution(NamedTuple):
    """A distribution as compiled code has it: loc + scale · X, for X from a table."""

    table: np.ndarray
    loc: float = 0.0
    scale: float = 1.0


@register_jitable(forceinline=True)
def moved(distribution: TabledDistribution, loc: float, scale: float) -> TabledDistribution:
    return TabledDistribution(distribution.table, float(loc), float(scale) if scale > 0 else math.nan)


def _add_method(name: str, upper: bool) -> None:
    def of_number(distribution: TabledDistribution, q: Any) -> float:
        u = complement(float(q)) if upper else float(q)
        return distribution.loc + distribution.scale * draw(distribution.table, u)

    def of_sequence(distribution: TabledDistribution, q: Any) -> np.ndarray:
        drawn = np.asarray(q).astype(np.float64)
        for n in range(drawn.size):
            u = complement(drawn.flat[n]) if upper else drawn.flat[n]
            drawn.flat[n] = distribution.loc + distribution.scale * draw(distribution.table, u)
        return drawn

    def choose(distribution: TabledDistribution, q: Any) -> Any:
        if getattr(distribution, "instance_class", None) is not TabledDistribution:
            return None
        return of_number if isinstance(q, types.Number) else of_sequence

    of_number.__qualname__, of_sequence.__qualname__ = name, f"{name}_of_each"
    options: dict[str, Any] = {"jit_options": {"forceinline": True, "error_model": "numpy"}}
    overload_method(types.BaseNamedTuple, name, **options)(choose)


INVERSES = {"ppf": False, "icdf": False, "isf": True, "iccdf": True}
"""The methods that compile, and whether each counts from the upper end."""

for _name, _upper in INVERSES.items():
    _add_method(_name, _upper)
