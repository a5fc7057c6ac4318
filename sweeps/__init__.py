"""Running sweeps and reading their results. Only the names in `__all__` are public.

They are imported on first use, since numba, dask and xarray take seconds to load and `--help` needs none of them.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .api import check, dry_run, estimate, run
    from .errors import SweepError
    from .output.page import report
    from .output.plots import (
        plot_cdf,
        plot_course,
        plot_errors,
        plot_estimate,
        plot_levels,
        plot_paths,
        plot_reduction,
        plot_variance,
    )
    from .output.scaffold import new
    from .output.tables import table
    from .reading.bundled_sweeps import catalogue
    from .results.opening import open_results
    from .results.post_analysis import derive, open_replications, reduction_factors, slopes
    from .sample_paths import paths

__all__ = [
    "SweepError",
    "catalogue",
    "check",
    "derive",
    "dry_run",
    "estimate",
    "new",
    "open_replications",
    "open_results",
    "paths",
    "plot_cdf",
    "plot_course",
    "plot_errors",
    "plot_estimate",
    "plot_levels",
    "plot_paths",
    "plot_reduction",
    "plot_variance",
    "reduction_factors",
    "report",
    "run",
    "slopes",
    "table",
]

_HOMES = {
    "api": ("check", "dry_run", "estimate", "run"),
    "errors": ("SweepError",),
    "output.page": ("report",),
    "output.plots": tuple(name for name in __all__ if name.startswith("plot_")),
    "output.scaffold": ("new",),
    "output.tables": ("table",),
    "reading.bundled_sweeps": ("catalogue",),
    "results.opening": ("open_results",),
    "results.post_analysis": ("derive", "open_replications", "reduction_factors", "slopes"),
    "sample_paths": ("paths",),
}


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f".{home}", __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
