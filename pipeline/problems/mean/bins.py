"""The distribution of a total cost as a summary of fixed size, which adds up over chains and randomizations.

A pilot run chooses the *edges*: its own quantiles, the values that it met most often, and wider and wider steps beyond
its extremes. Each bin lies between two edges, and has its chance and two moments. An edge has a chance of its own, so a
value that many paths share is known exactly.
"""

import numpy as np
from pydantic import BaseModel
from scipy import special

ATOM, MASS, FIRST, SECOND = range(4)
"""What a bin holds: the chance of its upper edge; and Σ y^r within it, where y runs from 0 to 1 across it."""
MOMENTS = 4

_QUANTILES, _MOST_ATOMS, _OUTER = 128, 96, 24
BINS = _QUANTILES + _MOST_ATOMS + 2 * _OUTER + 1
_GROWTH, _BLIND_GROWTH, _BLIND_STEP = 1.3, 6.0, 1e-6
_DIGITS = 11
_SHOWN = 41


class BinEdges(BaseModel):
    """Those of one output.

    Attributes
    ----------
    unit
        Costs are rounded to multiples of this, so that sums in another order give the same value.
    grain
        If costs lie on a grid, its spacing; else 0.
    shown
        The edges at which the results give the cdf.
    """

    values: tuple[float, ...]
    unit: float
    grain: float
    shown: tuple[float, ...]

    @classmethod
    def of(cls, sample: np.ndarray) -> "BinEdges":
        typical = np.abs(sample[sample != 0.0]).tolist() or [0.0]
        unit = 2.0 ** np.floor(np.log2(np.median(typical) * 10.0**-_DIGITS or 2.0**-1000))
        sample = np.sort(_rounded(sample, unit))
        reach = -special.ndtri(0.5 / len(sample))
        quantiles = sample[(special.ndtr(np.linspace(-reach, reach, _QUANTILES)) * len(sample)).astype(int)]
        distinct, counts = np.unique(sample, return_counts=True)
        common = np.argsort(-counts, kind="stable")[:_MOST_ATOMS]
        inner = np.union1d(quantiles, distinct[common[counts[common] > 1]])
        is_grainy = np.count_nonzero(counts > 1) > 2 and counts[counts > 1].sum() - counts.max() > 2
        grain = float(np.diff(distinct[counts > 1]).min()) if is_grainy else 0.0
        below, above = -_beyond(-inner[::-1], grain)[::-1], _beyond(inner, grain)
        values = np.unique(_rounded(np.concatenate([below, inner, above]), unit))
        shown = inner[np.linspace(0, len(inner) - 1, _SHOWN).round().astype(int)]
        return cls(values=tuple(values.tolist()), unit=unit, grain=grain, shown=tuple(shown.tolist()))

    @property
    def lows_and_widths(self) -> tuple[np.ndarray, np.ndarray]:
        """The first bin and the last have no end, and their y is measured from their one edge."""
        values = np.array(self.values)
        return np.append(values[0], values), np.concatenate([[1.0], np.diff(values), [1.0]])

    def summary(self, costs: np.ndarray) -> np.ndarray:
        """The means over these costs, by bin and moment."""
        costs, (lows, widths) = _rounded(costs, self.unit), self.lows_and_widths
        bins = np.searchsorted(self.values, costs)
        is_atom = costs == np.append(self.values, np.nan)[bins]
        y = np.where(is_atom, 0.0, (costs - lows[bins]) / widths[bins])
        return np.transpose([np.bincount(bins, each, BINS) for each in (is_atom, ~is_atom, y, y * y)]) / len(costs)


def _rounded(costs: np.ndarray, unit: float) -> np.ndarray:
    with np.errstate(over="ignore"):
        units = np.round(costs / unit)
    return np.where(np.isfinite(units), units * unit, costs)


def _beyond(edges: np.ndarray, grain: float) -> np.ndarray:
    """Edges above the last. A pilot that saw one value knows no scale, so the steps then span many decades."""
    if len(edges) == 1:
        return edges + _BLIND_STEP * (abs(edges[0]) or 1.0) * _BLIND_GROWTH ** np.arange(_OUTER)
    last = edges[-4:]
    steps = (last[-1] - last[0]) / (len(last) - 1) / 2.0 * _GROWTH ** np.arange(_OUTER)
    return edges[-1] + np.cumsum(np.ceil(steps / grain) * grain if grain else steps)
