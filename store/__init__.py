"""The zarr format. A store is read with xarray or `arrayrqmc.sweeps.open_results`; only `StoreError` is public."""

from .errors import StoreError

__all__ = ["StoreError"]
