"""What the commands print."""

import json
import math

import xarray as xr

from ...pipeline.problems import PROBLEMS
from ..execution.progress import duration
from .advice import advice
from .best import method_names
from .notices import notices, printable, wrapped
from .tables import aligned, answer_tables, further_answers, table

_MOST_BRIEF_ROWS = 60


def title(results: xr.Dataset) -> str:
    """What the main estimate is."""
    return printable(f"{results.attrs['model']}: {PROBLEMS[results.attrs['problem']].title}")


def results_text(results: xr.Dataset, variable: str = "estimate") -> str:
    """Every cell's estimates, and the notices."""
    heading = title(results) if variable == "estimate" else printable(results.attrs["model"])
    names = [variable, *further_answers(results)] if variable == "estimate" else [variable]
    tables = [table(results, variable=name).rstrip() for name in names]
    return "\n\n".join([heading, *tables, *map(wrapped, notices(results))])


def summary_text(results: xr.Dataset) -> str:
    """The answer, then the methods side by side, then the notices. A long comparison keeps only its largest k."""
    description = printable(json.loads(results.attrs["sweep"]).get("description", ""))
    parts = [f"{title(results)}\n{description}".rstrip(), *(aligned(grid).rstrip() for grid in answer_tables(results))]
    if math.prod(results.sizes[name] for name in method_names(results)) > 1:
        shown, heading = results, "The methods compared"
        if results["estimate"].size > _MOST_BRIEF_ROWS and results.sizes["k"] > 1:
            shown = results.isel(k=[-1])
            heading += f", at the largest of {results.sizes['k']} values of k (`arrayrqmc show` prints them all)"
        parts += [heading, table(shown).rstrip()]
    return "\n\n".join([*parts, *map(wrapped, [*notices(results), *advice(results)])])


def forecast_text(forecast: xr.Dataset, workers: int | None) -> str:
    """The totals of a dry run."""
    seconds = float(forecast["cpu_seconds"].sum())
    lines = [
        f"Cells:             {forecast.sizes['cell']:,}",
        f"Randomizations:    {int(forecast['randomizations'].sum()):,} to do",
        f"Tasks:             about {int(forecast['tasks'].sum()):,}",
        f"Estimated time:    {duration(seconds)} of CPU"
        + (f", {duration(seconds / workers)} on {workers} worker(s)" if workers else ""),
        f"Memory for a task: {float(forecast['task_bytes'].max()) / 2**20 + 0.1:,.1f} MiB at most",
    ]
    failures = dict.fromkeys(filter(None, forecast["failure"].values.tolist()))
    return "\n".join([*lines, *(f"Would fail: {printable(failure)}" for failure in failures)])
