"""The distribution of a sample."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..errors import ModelError


class Empirical:
    """The distribution of some data, to draw from in a step as ``distribution.ppf(u[0])``.

    Parameters
    ----------
    data
        The observations, in any order.
    weights
        How often each was seen, or its probability. By default they are equally likely.
    interpolate
        Whether to draw between the observations too, as `numpy.quantile` does: the cdf then rises linearly from 0
        at the least to 1 at the greatest. That takes no weights, and halves the share of those two in the mean.

    Attributes
    ----------
    values, cdf
        The points at which the cdf jumps or bends, and its value at each.

    Examples
    --------
    >>> Empirical([4.0, 1.0, 1.0, 2.5]).ppf(0.6)
    2.5
    """

    def __init__(self, data: ArrayLike, weights: ArrayLike | None = None, interpolate: bool = False) -> None:
        observed = _finite_numbers(data, "data")
        self.interpolate = bool(interpolate)
        if interpolate:
            if weights is not None or len(observed) < 2:
                raise ModelError("Empirical with interpolate = True needs two or more observations, and no weights.")
            self.values, self.cdf = np.sort(observed), np.linspace(0.0, 1.0, len(observed))
            return
        shares = np.ones(len(observed)) if weights is None else _finite_numbers(weights, "weights")
        if len(shares) != len(observed) or shares.min() < 0.0 or not shares.any():
            raise ModelError("Empirical needs a weight of 0 or more for each observation, and not all of them 0.")
        self.values, places = np.unique(observed[shares > 0.0], return_inverse=True)
        totals = np.cumsum(np.bincount(places, shares[shares > 0.0]))
        self.cdf = totals / totals[-1]

    def __repr__(self) -> str:
        return f"Empirical({len(self.values)} values from {self.values[0]:g} to {self.values[-1]:g})"

    def ppf(self, u: Any) -> Any:
        """The least value at which the cdf reaches u, for a probability or an array of them."""
        if self.interpolate:
            found = np.interp(u, self.cdf, self.values)
        else:
            found = self.values[np.searchsorted(self.cdf[:-1], u)]
        found = np.where(np.greater_equal(u, 0.0) & np.less_equal(u, 1.0), found, np.nan)
        return found if found.ndim else found.item()

    def isf(self, u: Any) -> Any:
        """The same at 1 − u."""
        return self.ppf(np.subtract(1.0, u))


def _finite_numbers(given: ArrayLike, name: str) -> np.ndarray:
    try:
        numbers = np.atleast_1d(np.squeeze(np.asarray(given, dtype=float)))
    except (TypeError, ValueError):
        raise ModelError(f"Empirical needs numbers as its {name}.") from None
    if numbers.ndim != 1 or not len(numbers):
        raise ModelError(f"Empirical needs one row of numbers as its {name}, not the shape {np.shape(given)}.")
    if not np.isfinite(numbers).all():
        raise ModelError(f"Empirical has NaN or infinity among its {name}. Leave out what is missing.")
    return numbers
