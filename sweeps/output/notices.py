"""A run's failures, gaps and warnings, each said once with the cells that it concerns."""

from collections import defaultdict

import numpy as np
import xarray as xr


def notices(results: xr.Dataset) -> list[str]:
    """One line for each thing that a reader of the numbers must know."""
    lines: dict[str, list[tuple[int, ...]]] = defaultdict(list)
    cells = results["completed"]
    completed, missing, failures, warnings = (
        results[name].values if name in results else np.zeros(cells.shape, object)
        for name in ("completed", "missing", "failure", "warning")
    )
    lacking = f"{np.sum(missing[~failures.astype(bool)]):,} randomizations are missing"
    for place in np.ndindex(cells.shape):
        if failures[place]:
            lines[f"Failed: {failures[place]}"].append(place)
        elif missing[place]:
            lines[f"Partial: {lacking}. Run the same sweep into this store to finish it."].append(place)
        elif not completed[place]:
            lines["Not run: no sweep has asked for these cells."].append(place)
        for warning in str(warnings[place] or "").splitlines():
            lines[f"Warning: {warning}"].append(place)
    return [printable(line + _where(cells, places)) for line, places in sorted(lines.items())]


def printable(text: object) -> str:
    """Text without the control characters that a terminal would obey."""
    return "".join(char if char.isprintable() else " " for char in str(text))


def _where(cells: xr.DataArray, places: list[tuple[int, ...]]) -> str:
    if len(places) == cells.size:
        return " [all cells]" if cells.size > 1 else ""
    parts, box = [], 1
    for dim, positions in zip(cells.dims, zip(*places, strict=True), strict=True):
        used = sorted(set(positions))
        box *= len(used)
        if len(used) < cells.sizes[dim]:
            parts.append(f"{dim} = {', '.join(map(str, cells[dim].values[used][:12]))}{', …' * (len(used) > 12)}")
    count = f"{len(places)} of {cells.size} cells" if box > len(places) else ""
    return f" [{' with '.join(filter(None, [count, '; '.join(parts)]))}]"
