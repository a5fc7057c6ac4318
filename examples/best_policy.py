"""Post-analysis with xarray alone: the cheapest policy of the inventory sweep, and its rivals.

arrayrqmc run examples/inventory.toml
python examples/best_policy.py inventory.zarr
"""

import sys

import numpy as np
import xarray as xr

results = xr.open_zarr(sys.argv[1]).sel(point_set="sobol-lms", output="weekly_cost").isel(k=-1).load()
best = results.isel(results.estimate.argmin(...))
print(f"Cheapest: s = {best.reorder_point.item()}, S = {best.order_up_to.item()}, at {best.estimate.item():.3f} a week")

# Cells have independent random numbers, so the errors of a difference add in squares.
gaps = (results.estimate - best.estimate) / np.hypot(results.std_error, best.std_error)
print("Standard errors above it:")
print(gaps.to_pandas().round(1))
