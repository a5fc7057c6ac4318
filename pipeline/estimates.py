"""An estimate with what is known of its error, and the interval that follows."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import special

_ROUNDING = 1e-13
"""No estimate is taken to be more exact than this, relatively."""

_SKEW_SIGNIFICANCE = 2.0
_SKEW_ALLOWANCE = 2.0
"""A sample shows only a part of the skew that its distribution has."""


class Estimate(NamedTuple):
    """A value or an array of them. Each field is a number, or an array of that shape.

    Attributes
    ----------
    error, freedom
        The standard error, and its degrees of freedom.
    skew
        The skewness of the value itself, or 0 if the sample shows none beyond chance.
    unseen
        The part of the standard error that was added for what the sample cannot show.
    least, most
        What the true value is known to lie between.
    low, high
        An interval of the estimator's own, or NaN for the usual one.
    """

    value: Any
    error: Any
    freedom: Any
    skew: Any = 0.0
    unseen: Any = 0.0
    least: Any = -np.inf
    most: Any = np.inf
    low: Any = np.nan
    high: Any = np.nan

    def with_error_at_least(self, floor: Any) -> "Estimate":
        """Allow for an error of this size that no replication would show."""
        error = np.maximum(self.error, floor)
        measured = np.divide(self.error, error, out=np.ones_like(error), where=error > 0.0)
        added = error * np.sqrt(1.0 - measured**2)
        return self._replace(error=error, skew=self.skew * measured**3, unseen=np.hypot(self.unseen, added))

    def rounded(self) -> "Estimate":
        """With the error of floating point, unless the replications agree to the last bit."""
        return self.with_error_at_least(np.where(self.error > 0.0, _ROUNDING * np.abs(self.value), 0.0))

    def interval(self, confidence: float) -> tuple[Any, Any]:
        """Student's interval, lengthened on the side of any skew by the first term of Hall's (1992) expansion."""
        t = student(self.freedom, 1.0 - confidence)
        further = _SKEW_ALLOWANCE * self.skew * (2.0 * t * t + 1.0) / 6.0
        low = np.where(np.isnan(self.low), self.value - self.error * (t - np.minimum(further, 0.0)), self.low)
        high = np.where(np.isnan(self.high), self.value + self.error * (t + np.maximum(further, 0.0)), self.high)
        return np.clip(low, self.least, self.most), np.clip(high, self.least, self.most)


NO_ESTIMATE = Estimate(np.nan, np.nan, np.nan)


def student(freedom: Any, chance: Any) -> Any:
    """How many standard errors an estimate misses by, to either side, with that chance."""
    return special.stdtrit(np.minimum(freedom, 1e9), 1.0 - chance / 2.0)


def stacked(estimates: Sequence[Estimate], size: int) -> Estimate:
    """Estimates of `size` values each, as the columns of one."""
    table = np.empty((len(Estimate._fields), size, len(estimates)))
    for column, estimate in enumerate(estimates):
        for field, values in zip(table, estimate, strict=True):
            field[:, column] = values
    return Estimate(*table)


def sample_mean(values: np.ndarray) -> Estimate:
    """The mean along the first axis. Scaling first keeps the squares of rare-event estimates from underflowing."""
    n, scale = len(values), np.abs(values).max(axis=0)
    scale = np.where(scale > 0.0, scale, 1.0)
    scaled = values / scale
    error = scale * np.std(scaled, axis=0, ddof=1) / np.sqrt(n) if n > 1 else np.full_like(scale, np.nan)
    residuals = scaled - scaled.mean(axis=0)
    skew = skewness((residuals**2).sum(axis=0), (residuals**3).sum(axis=0), n)
    return Estimate(values.mean(axis=0), error, np.full_like(scale, n - 1.0), skew)


def skewness(squares: Any, cubes: Any, count: Any) -> Any:
    """Of an estimate, from the sums of the squares and cubes of `count` influence values. It is 1 if one rules."""
    with np.errstate(all="ignore"):
        skew = cubes / squares**1.5
        by_chance = np.sqrt(6.0 * (count - 2.0) / (count * (count + 1.0) * (count + 3.0)))  # of a normal sample
        return np.where((np.abs(skew) > _SKEW_SIGNIFICANCE * by_chance) & (count > 2), skew, 0.0)
