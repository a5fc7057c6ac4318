"""Comparing methods: variance reduction factors and rates of convergence, each with its uncertainty."""

import numpy as np
import xarray as xr
from scipy import special


def reduction_factors(results: xr.Dataset, confidence: float) -> xr.Dataset:
    """Add `variance`, that of one randomization's estimate, and `vrf` and `efficiency` against Monte Carlo.

    The factor is Var[Y] / (m Var[Ȳ_m]), with an interval from the F distribution. For a mean, Var[Y] comes from
    all the Monte Carlo chains at every k (L'Ecuyer, Lécot and Tuffin 2008, section 4).
    """
    error, freedom = results["std_error"], results["degrees_of_freedom"]
    # Deviations, not variances, are compared: the square of a rare event's error can underflow.
    deviation = error * np.sqrt(results["completed"] * results["chains"])
    speed = results["chains"] / results["seconds"]
    is_mc = results["point_set"] == "mc"
    base, base_freedom, base_speed = (x.where(is_mc).max("point_set") for x in (deviation, freedom, speed))
    if "output" in results.dims:
        scale = base.max("k")
        pooled = ((base / scale) ** 2 * base_freedom).sum("k", min_count=1) / base_freedom.sum("k")
        base, base_freedom = scale * np.sqrt(pooled), base_freedom.sum("k")
    vrf = ((base / deviation.where(deviation > 0)) ** 2).where(~is_mc | error.isnull(), 1.0)
    added = {"variance": error**2 * results["completed"], "vrf": vrf, "efficiency": vrf * speed / base_speed}
    for name, tail in (("low", 0.5 + confidence / 2.0), ("high", 0.5 - confidence / 2.0)):
        ratio = xr.apply_ufunc(special.fdtri, base_freedom.clip(max=1e7), freedom.clip(max=1e7), tail)
        added[f"vrf_ci_{name}"] = vrf / ratio.where(~is_mc, 1.0)
        added[f"efficiency_ci_{name}"] = added[f"vrf_ci_{name}"] * speed / base_speed
    return results.assign({name: value.transpose(*error.dims) for name, value in added.items()})


def slopes(results: xr.Dataset) -> xr.Dataset:
    """Add the `error` against the exact value, and the lines of ln variance and of ln |error| on ln m."""
    error = (results["estimate"] - results["exact"]).transpose(*results["estimate"].dims)
    size = _log(results["chains"])
    log_variance = 2.0 * _log(results["std_error"]) + _log(results["completed"])
    # An error within rounding of zero says nothing of the rate, and its logarithm would rule the fit.
    log_error = _log(abs(error).where(abs(error) > 1e-13 * abs(results["exact"])))
    fits = _line("variance", size, log_variance, 2.0 / results["degrees_of_freedom"]) | _line("error", size, log_error)
    order = [dim for dim in error.dims if dim != "k"]
    return results.assign({"error": error} | {name: value.transpose(*order) for name, value in fits.items()})


def _log(values: xr.DataArray) -> xr.DataArray:
    return xr.apply_ufunc(np.log, values.where(values > 0))


def _line(name: str, x: xr.DataArray, y: xr.DataArray, noise: xr.DataArray | None = None) -> dict[str, xr.DataArray]:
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
