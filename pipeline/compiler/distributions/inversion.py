"""From a distribution to the table of its inverse, by the best that it offers: its ppf, its cdf, or its density."""

import math
import sys
import threading
import warnings
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

import numpy as np

from ....models.errors import ModelError, describe
from ....models.identity import compiled_identity
from ....models.variates import Empirical
from .fitting import ABSOLUTE_ERRORS, TooRough, fit
from .table import LEAST, Pieces, atoms, lines, table_of

_TAILS = 2.0 ** np.arange(-53, 0)
_EDGES = np.append(_TAILS, 1.0 - _TAILS[-2::-1])
_MAY_BE_CUT = 1e-11
"""A distribution's own functions often fail in the last digits of a tail."""
_MOST_ATOMS, _MOST_SUMMED = 2**16, 2**22
_PINV_ERROR = 1e-12
_CHECKED = np.array([1e-6, 1e-3, 0.02, 0.1, 0.3, 0.5, 0.7, 0.9, 0.98, 1 - 1e-3, 1 - 1e-6])
_QUADRATURE_ERROR = 1e-9
_BY_QUADRATURE = ("geninvgauss", "levy_stable", "studentized_range")
"""Each value of their cdf is a numerical integral, too slow and too rough for the full precision."""
_TABLES_KEPT = 128

_TABLES: dict[str, np.ndarray] = {}
_LOCK = threading.Lock()


def is_family(value: Any) -> bool:
    """Whether it is like `scipy.stats.beta`. Nothing is, unless someone has imported that slow module."""
    stats = sys.modules.get("scipy.stats")
    return isinstance(value, tuple(getattr(stats, name, ()) for name in ("rv_continuous", "rv_discrete")))


def is_distribution(value: Any) -> bool:
    """Whether it is one distribution, with all its parameters."""
    if is_family(value):
        return not value.numargs
    from_scipy = any(kind.__module__.startswith("scipy.stats") for kind in type(value).__mro__)
    return isinstance(value, Empirical) or (from_scipy and (hasattr(value, "ppf") or hasattr(value, "icdf")))


def inverse_of(distribution: Any) -> np.ndarray:
    """Its table. Equal distributions share one, since a property makes its distribution anew each time."""
    identity = compiled_identity(distribution)
    with _LOCK:
        if identity not in _TABLES:
            if len(_TABLES) >= _TABLES_KEPT:
                del _TABLES[next(iter(_TABLES))]
            _TABLES[identity] = table_of(invert(distribution)[0])
        return _TABLES[identity]


def invert(distribution: Any) -> tuple[Pieces, float]:
    """The distribution's inverse, and the absolute part of its error in u."""
    family = getattr(distribution, "dist", distribution)
    name = getattr(family, "name", None) if is_family(family) else None
    try:
        with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
            return _invert(distribution() if is_family(distribution) else distribution)
    except TooRough:
        reason = f"its own functions are not good to {ABSOLUTE_ERRORS[-1]:g}. Use Empirical on a large sample of it"
    except Exception as error:  # The distribution may be the user's, and raise anything.
        reason = describe(error)
    raise ModelError(f"The law {name or type(family).__name__} cannot be inverted: {reason}.")


def _invert(distribution: Any) -> tuple[Pieces, float]:
    if isinstance(distribution, Empirical):
        return (lines if distribution.interpolate else atoms)(distribution.values, distribution.cdf), 0.0
    return _of_scipys(distribution)


def _of_scipys(distribution: Any) -> tuple[Pieces, float]:
    from scipy import stats

    ends = distribution.support() if hasattr(distribution, "support") else (0.0, 1.0)
    if np.ndim(ends[0]):
        raise ModelError("its parameters are arrays. Make a tuple of laws instead")
    if not ends[0] <= ends[1]:
        raise ModelError("its parameters are not valid")
    family: Any = getattr(distribution, "dist", None)
    if not is_family(family):
        if any(kind.__name__ == "DiscreteDistribution" for kind in type(distribution).__mro__):
            return _from_counts(distribution.cdf, distribution.ccdf, _anchor(distribution.median(), ends), ends)
        return _from_ppf(distribution.ppf if hasattr(distribution, "ppf") else distribution.icdf)
    if isinstance(family, stats.rv_discrete):
        return _discrete(distribution, family, ends)
    if isinstance(family, stats.rv_histogram) and "_hbins" in vars(family):  # scipy shows the bins in no public way.
        edges = np.asarray(vars(family)["_hbins"], dtype=float)
        return lines(np.interp(edges, edges[[0, -1]], ends), family.cdf(edges)), 0.0
    if _has_own(family, "_ppf"):
        return _from_ppf(distribution.ppf)
    if not _has_own(family, "_cdf") and (ppf := _by_scipys_inversion(distribution, ends)):
        return _from_ppf(ppf)[0], ABSOLUTE_ERRORS[2]
    least = 0.0 if _has_own(family, "_cdf") and family.name not in _BY_QUADRATURE else _QUADRATURE_ERROR
    median = float(distribution.median())
    edges = _bracket(distribution.cdf, distribution.sf, median, ends, first=2.0**-10, least=max(least / 4.0, LEAST))
    return fit(lambda x: (distribution.cdf(x), x), edges, least=least)


def _has_own(family: Any, method: str) -> bool:
    """scipy's fallbacks take milliseconds for a number, or sum without end."""
    owner = next(kind for kind in type(family).__mro__ if method in vars(kind))
    return not owner.__name__.startswith("rv_") or not owner.__module__.startswith("scipy.")


def _from_ppf(ppf: Callable[[np.ndarray], np.ndarray]) -> tuple[Pieces, float]:
    values = ppf(_EDGES)
    middle = len(_EDGES) // 2
    sound = np.isfinite(values)
    sound[:middle] &= values[:middle] <= values[1 : middle + 1]
    sound[middle:] &= values[middle:] >= values[middle - 1 : -1]
    cut = np.minimum(_EDGES, 1.0 - _EDGES)[~sound].max(initial=0.0)
    if cut > _MAY_BE_CUT and not np.isfinite(values[np.minimum(_EDGES, 1.0 - _EDGES) > _MAY_BE_CUT]).all():
        raise TooRough
    cut = min(cut, _MAY_BE_CUT)
    pieces, error = fit(lambda u: (u, ppf(u)), _EDGES[np.minimum(_EDGES, 1.0 - _EDGES) > cut])
    return pieces, max(error, 2.0 * cut)


def _by_scipys_inversion(distribution: Any, ends: tuple[float, float]) -> Callable[[np.ndarray], np.ndarray] | None:
    """PINV needs only a density. It fails at a pole, and overlooks what lies beyond a gap."""
    from scipy.stats import sampling

    density: Any = SimpleNamespace(pdf=lambda x: float(distribution.pdf(x)))
    try:
        inverse = sampling.NumericalInversePolynomial(
            density, center=float(distribution.median()), domain=ends, u_resolution=_PINV_ERROR
        )
    except sampling.UNURANError:
        return None
    error = np.abs(distribution.cdf(inverse.ppf(_CHECKED)) - _CHECKED).max()
    return inverse.ppf if error < 10.0 * _QUADRATURE_ERROR else None


def _bracket(cdf: Any, sf: Any, middle: float, ends: tuple[float, float], first: float, least: float) -> np.ndarray:
    """Points at doubling distances from the middle, until each tail is spent, or its digits are."""
    points = [middle]
    for direction, tail, end in ((-1.0, cdf, ends[0]), (1.0, sf, ends[1])):
        distance, before = first, math.inf
        while True:
            point = middle + direction * distance
            if direction * point >= direction * end:
                points += [end] if math.isfinite(end) else []
                break
            left = float(tail(point))
            if not left < before and before < ABSOLUTE_ERRORS[-2]:
                break
            points.append(point)
            if left <= least:
                break
            distance, before = 2.0 * distance, left
    return np.unique(points)


def _discrete(distribution: Any, family: Any, ends: tuple[float, float]) -> tuple[Pieces, float]:
    from scipy import special

    if hasattr(family, "xk"):
        likely = family.pk > 0.0
        return atoms(family.xk[likely] + (ends[0] - family.xk[0]), np.cumsum(family.pk[likely])), 0.0
    if _has_own(family, "_cdf") or _has_own(family, "_sf"):
        sf = distribution.sf
    elif family.name == "zipf":
        (power,) = distribution.args[:1] or (distribution.kwds["a"],)

        def sf(k: Any) -> Any:
            return special.zeta(power, k - ends[0] + 2.0) / special.zeta(power)
    else:
        return _from_masses(distribution.pmf, ends)
    cdf = distribution.cdf if _has_own(family, "_cdf") else lambda k: 1.0 - sf(k)
    return _from_counts(cdf, sf, _anchor(0.0, ends), ends)


def _anchor(guess: float, ends: tuple[float, float]) -> float:
    """A point of the distribution's lattice, which a fraction as its loc may have shifted."""
    return float(next((end for end in ends if math.isfinite(end)), guess))


def _from_counts(cdf: Any, sf: Any, anchor: float, ends: tuple[float, float]) -> tuple[Pieces, float]:
    """Each atom, if they are few; else a curve through the corners of the cdf."""
    edges = _bracket(cdf, sf, anchor, (ends[0] - 1.0, ends[1]), first=1.0, least=LEAST)
    low, high = _last_where(lambda k: cdf(k) < LEAST, edges[0], edges[-1]), edges[-1]
    high = min(high, _last_where(lambda k: sf(k) > LEAST, low, high) + 1.0)
    if high - low <= _MOST_ATOMS:
        values = low + np.arange(1.0, high - low + 1.0)
        return atoms(values, cdf(values)), ABSOLUTE_ERRORS[0]
    if anchor != round(anchor):
        raise ModelError("it has too many values for a loc that is a fraction. Add that to the draw instead")
    inner = edges[(edges > low) & (edges < high)]
    return fit(lambda k: (cdf(k), k), np.array([low, *inner, high]), is_integer=True)


def _last_where(holds: Callable[[float], bool], low: float, high: float) -> float:
    """By bisection, in whole steps from `low`."""
    while low < (middle := low + (high - low) // 2.0) < high:
        low, high = (middle, high) if holds(middle) else (low, middle)
    return low


def _from_masses(pmf: Any, ends: tuple[float, float]) -> tuple[Pieces, float]:
    """Add up ever more atoms, until they hold all of the distribution and further ones add nothing."""
    anchor, reach, before = _anchor(0.0, ends), 64, -1.0
    while True:
        values = anchor + np.arange(-reach, reach + 1.0)
        values = values[(values >= ends[0]) & (values <= ends[1])]
        masses = pmf(values)
        total = math.fsum(masses)
        missing = abs(1.0 - total)
        if (missing < ABSOLUTE_ERRORS[-2] and total - before < LEAST) or reach >= _MOST_SUMMED:
            break
        reach, before = 4 * reach, total
    if not missing < ABSOLUTE_ERRORS[-1]:
        raise ModelError(f"its first {len(values):,} probabilities sum to {total:.9g}. Give it a method _cdf")
    cdf = (np.cumsum(masses.astype(np.longdouble)) / total).astype(float)
    rises = np.diff(cdf, prepend=0.0) > 0.0
    return atoms(values[rises], cdf[rises]), max(missing, ABSOLUTE_ERRORS[0])
