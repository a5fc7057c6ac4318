"""The reasons to distrust an estimate that hold for every problem."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import xarray as xr

from ..estimates import Estimate, student
from ..problems.problem import CellResults
from .names import variable

FALSE_ALARM = 1e-4
"""The chance that a sound estimate, with all its entries, is said to be off."""

_EXACT_TO = 1e-9
_RULING_SKEW = 0.45
_IMPRECISE, _NOTICEABLE = 0.01, 0.3
_CURVES = ("t", "step", "cost_point")
"""Far out on a curve, a few replications carry the estimate as a matter of course."""


def doubts(results: CellResults, exact: Mapping[str, np.ndarray], foreseen: bool) -> Iterator[str]:
    """The warnings for one cell, given the exact values that its estimates aim at."""
    headline = {name: one for name, (dims, one) in results.estimates.items() if not set(dims) & set(_CURVES)}
    if heavy := [name for name, estimate in headline.items() if _is_heavy_tailed(estimate, foreseen)]:
        yield (
            f"A few replications carry {_listed(heavy)}. The interval is lengthened on their side, but under tails "
            "this heavy it may still be too short. Use more chains."
        )
    if blind := [name for name, estimate in headline.items() if _is_mostly_unseen(estimate)]:
        yield (
            f"The error of {_listed(blind)} comes mostly from jumps too rare for these chains to have met, and the "
            "interval allows for them. Use more chains."
        )
    known = {name: estimate for name, (_, estimate) in results.estimates.items() if name in exact}
    off = [name for name in known if _is_off(known[name], exact[name], results.excused.get(name, False))]
    if off:
        yield (
            f"Chance cannot explain how far {_listed(off)} lies from the exact value, so do not trust the interval. "
            "Use more chains or another method, or check the model's exact()."
        )


def _listed(names: list[str]) -> str:
    return ", ".join("the estimate" if name == "estimate" else name for name in names)


def _is_heavy_tailed(estimate: Estimate, foreseen: bool) -> bool:
    """Where every rare jump is foreseen, a skewed sample hides nothing, and matters only if it is imprecise."""
    matters = estimate.error > (_IMPRECISE if foreseen else _EXACT_TO) * np.abs(estimate.value)
    return bool(np.any((np.abs(estimate.skew) > _RULING_SKEW) & matters))


def _is_mostly_unseen(estimate: Estimate) -> bool:
    return bool(np.any((estimate.unseen > 0.9 * estimate.error) & (estimate.error > _NOTICEABLE * abs(estimate.value))))


def _is_off(estimate: Estimate, exact: np.ndarray, excused: np.ndarray | bool) -> bool:
    exact = exact.reshape(exact.shape + (1,) * (np.ndim(estimate.value) - exact.ndim))
    allowed = student(estimate.freedom, FALSE_ALARM / max(np.size(estimate.value), 1)) * estimate.error
    return bool(np.any((np.abs(estimate.value - exact) > allowed + _EXACT_TO * np.abs(exact)) & ~np.asarray(excused)))


def disagreements(results: xr.Dataset, methods: Sequence[str], names: Sequence[str]) -> xr.Variable:
    """The cells whose estimates lie too far from the most precise of those that differ only along `methods`.

    The most precise one is marked too, since it may be the one that is wrong.
    """
    cells = results.variables["completed"]
    marked = xr.zeros_like(cells, bool)
    for name in names:
        value, error = results.variables[name], results.variables[variable(name, "std_error")]
        within = [dim for dim in value.dims if dim not in cells.dims]
        best = (error == error.where(error > 0.0).min(methods)) & value.notnull()
        gap = abs(value - value.where(best).max(methods))
        fewest = cells.where(cells > 1).min(methods).fillna(2)
        chance = FALSE_ALARM / max(value.size // cells.size, 1) / np.prod([cells.sizes[d] for d in methods])
        allowed = student(np.maximum(fewest / 2.0 - 1.0, 1.0), chance) * np.hypot(error, error.where(best).max(methods))
        far = (gap > allowed + _EXACT_TO * abs(value)) & (error > 0.0)
        marked = marked | (far | (best & far.any(methods))).any(within)
    return marked.transpose(*cells.dims)
