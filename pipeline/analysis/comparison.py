"""Comparing methods: variance reduction factors and rates of convergence, each with its uncertainty.

The stages work on bare variables. Those of one Dataset need no aligning, which would take most of a small run's time.
"""

from collections.abc import Callable, Hashable, Mapping
from functools import partial

import numpy as np
import xarray as xr
from scipy import special

from .assemble import METHOD_AXES

_Given = Mapping[Hashable, xr.Variable]
_Added = dict[str, xr.Variable]


def reduction_factors(results: xr.Dataset) -> xr.Dataset:
    """Add `variance`, `vrf` and `efficiency`. Where Monte Carlo is not among the results, old factors are kept."""
    has_baseline = "point_set" in results.coords and (results["point_set"] == "mc").any()
    if "vrf" in results and not has_baseline:
        return results
    is_mean = "output" in results.coords or results.attrs.get("problem") == "mean"
    return _with(partial(_factors, confidence=results.attrs.get("confidence", 0.95), pools_k=is_mean), results)


def slopes(results: xr.Dataset) -> xr.Dataset:
    """Add the `error` against the exact value, and the lines of ln variance and of ln |error| on ln m."""
    return _with(_slopes, results)


def _with(stage: Callable[[_Given], _Added], results: xr.Dataset) -> xr.Dataset:
    """Add a stage's variables. A point set or k that was selected by itself is a dimension for the stage's sake."""
    single = [dim for dim in METHOD_AXES if dim not in results.dims]
    whole = (results.expand_dims(single) if single else results).variables
    with np.errstate(all="ignore"):
        added = stage(whole)
    order = whole["estimate"].dims
    for name, values in added.items():
        values = values.transpose(*(dim for dim in order if dim in values.dims))
        added[name] = values.isel(dict.fromkeys(single, 0), missing_dims="ignore")
    return results.assign(added)


def _factors(results: _Given, confidence: float, pools_k: bool) -> _Added:
    error, freedom = results["std_error"], results["degrees_of_freedom"]
    # Deviations, not variances, are compared: the square of a rare event's error can underflow.
    deviation = error * (results["completed"] * results["chains"]) ** 0.5
    speed = results["chains"] / results["seconds"]
    is_mc = results["point_set"].to_base_variable() == "mc"
    base = deviation.where(is_mc).max("point_set")
    base_freedom = freedom.where(is_mc).max("point_set")
    base_speed = speed.where(is_mc).max("point_set")
    if pools_k:
        scale = base.max("k")
        pooled = ((base / scale) ** 2 * base_freedom).sum("k", min_count=1) / base_freedom.sum("k")
        base, base_freedom = scale * pooled**0.5, base_freedom.sum("k")
    vrf = ((base / deviation.where(deviation > 0)) ** 2).where(~is_mc | error.isnull(), 1.0)
    added = {"variance": error**2 * results["completed"], "vrf": vrf, "efficiency": vrf * speed / base_speed}
    for name, tail in (("low", 0.5 + confidence / 2.0), ("high", 0.5 - confidence / 2.0)):
        ratio = xr.apply_ufunc(special.fdtri, base_freedom.clip(max=1e7), freedom.clip(max=1e7), tail)
        added[f"vrf_ci_{name}"] = vrf / ratio.where(~is_mc, 1.0)
        added[f"efficiency_ci_{name}"] = added[f"vrf_ci_{name}"] * speed / base_speed
    return added


def _slopes(results: _Given) -> _Added:
    error = results["estimate"] - results["exact"]
    size = _log(results["chains"])
    log_variance = 2.0 * _log(results["std_error"]) + _log(results["completed"])
    # An error within rounding of zero says nothing of the rate, and its logarithm would rule the fit.
    log_error = _log(abs(error).where(abs(error) > 1e-13 * abs(results["exact"])))
    noise = 2.0 / results["degrees_of_freedom"]
    return {"error": error} | _line("variance", size, log_variance, noise) | _line("error", size, log_error)


def _log(values: xr.Variable) -> xr.Variable:
    return xr.apply_ufunc(np.log, values.where(values > 0))


def _line(name: str, x: xr.Variable, y: xr.Variable, noise: xr.Variable | None = None) -> _Added:
    """Least squares along k. The slope's error is the larger of what the residuals and each point's `noise` give."""
    x = x.where(y.notnull())
    count = y.notnull().sum("k")
    centre = x.sum("k") / count.where(count > 1)
    dx = x - centre
    spread = (dx**2).sum("k").where(count > 1)
    slope = (dx * y).sum("k") / spread
    intercept = y.sum("k") / count.where(count > 1) - slope * centre
    variance = ((y - intercept - slope * x) ** 2).sum("k") / (count - 2).where(count > 2) / spread
    if noise is not None:
        variance = xr.apply_ufunc(np.fmax, variance, (dx**2 * noise).sum("k") / spread**2)
    return {f"{name}_slope": slope, f"{name}_intercept": intercept, f"{name}_slope_std_error": variance**0.5}
