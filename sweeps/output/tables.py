"""Results as tables: aligned text, CSV and LaTeX."""

import csv
import io
import math
import re
from collections.abc import Iterable, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np
import xarray as xr

from ...models.errors import suggest
from ...pipeline.analysis.names import SORT_USED
from ...pipeline.analysis.names import variable as companion
from ..errors import SweepError
from ..results.opening import Results, opened
from .best import best_method, method_names
from .notices import printable

_HEADINGS = {"time_mean": "mean at t", "time_sd": "sd at t"}
_COMPARISONS = ("vrf", "efficiency", "variance_slope", "error_slope")
_LATEX = {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "<": r"\textless{}"}
_LATEX |= {">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "*": "{*}", "±": r"$\pm$"}
_LATEX |= {char: f"\\{char}" for char in "&%$#_{}"}


class Grid(NamedTuple):
    """A table's cells as text. The first `labels` columns say which row it is."""

    header: list[str]
    rows: list[list[str]]
    labels: int


def table(results: Results, format: Literal["text", "csv", "latex"] = "text", *, variable: str = "estimate") -> str:
    """One row for each estimate, with its interval, the exact value and the comparisons.

    Parameters
    ----------
    results
        Results, a selection from them, or the path of a store.
    format
        Text and LaTeX are rounded to the interval. CSV has every digit and every variable that fits the rows.
    variable
        The estimate to tabulate, such as "cdf", "tail_expectation" or "mean_time".
    """
    results = opened(results)
    if format not in ("text", "csv", "latex"):
        raise SweepError(f"There is no table format '{format}'. {suggest(format, ('text', 'csv', 'latex'))}")
    if format == "csv":
        return _csv(results, variable)
    return (aligned if format == "text" else _latex)(rounded(results, variable))


def estimates_in(results: xr.Dataset) -> list[str]:
    """The variables that have an interval."""
    names = map(str, results.data_vars)
    return [name for name in names if {companion(name, part) for part in ("ci_low", "std_error")} <= results.keys()]


def has_only_errors(results: xr.Dataset) -> bool:
    """Whether some method has an error against the exact value, and no interval."""
    return "error" in results and bool((results["std_error"].isnull() & results["error"].notnull()).any())


def further_answers(results: xr.Dataset) -> list[str]:
    """The estimates that are shown after the main one without being asked for."""
    names = "mean_time", "cost_quantile", "cost_tail_expectation", "time_mean", "time_sd"
    return [name for name in names if name in results.data_vars]


def _columns(results: xr.Dataset, name: str, wanted: list[str]) -> tuple[list[str], dict[str, np.ndarray]]:
    """The dimensions of an estimate, and their labels and some variables as flat columns."""
    if name not in estimates_in(results):
        raise SweepError(f"The results have no estimate '{name}'. {suggest(name, estimates_in(results))}")
    main = results[name]
    dims = [str(dim) for dim in main.dims]
    fitting = [key for key in (*dims, *wanted) if key in results.variables and set(results[key].dims) <= set(dims)]
    return dims, {key: results[key].broadcast_like(main).transpose(*dims).values.ravel() for key in fitting}


def answer_tables(results: xr.Dataset) -> list[Grid]:
    """At each grid point, the estimates of its most precise method."""
    best = best_method(results)
    methods = [name for name in method_names(results) if name in best.coords]
    brief = best.drop_vars(_COMPARISONS, errors="ignore")
    if "time_mean" in brief:
        brief = brief.transpose(..., "output", "t", missing_dims="ignore")
    further = [name for name in further_answers(results) if name != "time_sd"]
    return [rounded(brief, named=methods), *(rounded(brief, name) for name in further)]


def rounded(results: xr.Dataset, name: str = "estimate", named: Sequence[str] = ()) -> Grid:
    """The table for people. The `named` coordinates get the last columns."""
    low, high, exact = (companion(name, part) for part in ("ci_low", "ci_high", "exact"))
    extras = {companion(name, part): part for part in ("bias", "mse", "coverage")}
    if name == "estimate":
        extras |= {"vrf": "vrf", "efficiency": "efficiency", "variance_slope": "slope"}
        marks = {"regenerative": "by cycles", "warm_up_used": "warm-up"}
        extras |= {key: title for key, title in marks.items() if key in results.data_vars}
        if has_only_errors(results):
            extras |= {"error": "error", "error_slope": "error slope"}
    extras |= {"time_sd": "sd over paths"} if name == "time_mean" else {}
    extras |= {"extinct": "extinct"} if "extinct" in results.data_vars and results["extinct"].fillna(0).any() else {}
    extras |= {"missing": "missing"} if "missing" in results and results["missing"].any() else {}
    if name == "estimate" and SORT_USED in results.data_vars:
        named = [*named, SORT_USED]
    dims, columns = _columns(results, name, [name, low, high, exact, *extras, *named])
    with np.errstate(invalid="ignore", over="ignore"):  # An infinite estimate has no half-width.
        halves = np.maximum(columns[high] - columns[name], columns[name] - columns[low])
    known = columns.get(exact, np.full(len(columns[name]), np.nan))
    shown = {dim: [printable(f"{x:.10g}" if isinstance(x, float) else x) for x in columns[dim]] for dim in dims}
    texts = {
        _HEADINGS.get(name, name.replace("_", " ")): list(map(_to_interval, columns[name], halves)),
        f"± {100 * results.attrs.get('confidence', 0.95):g}%": [_short(half, 2) for half in halves],
        "exact": list(map(_to_interval, known, np.fmin(halves / 10.0, 1e-6 * np.abs(known)))),
    }
    for key, title in extras.items():
        slope = "slope" in key
        texts[title] = [f"{x:.2f}" if slope and np.isfinite(x) else _short(x, 3) for x in columns.get(key, ())]
    texts |= {key.replace("_", " "): list(map(printable, columns[key])) for key in named}
    main = next(iter(texts))
    texts[main] = [text or "NaN" for text in texts[main]]
    cells = [*shown.items(), *((title, column) for title, column in texts.items() if any(column))]
    rows = [list(row) for row in zip(*(column for _, column in cells), strict=True)]
    return Grid([printable(title) for title, _ in cells], rows, len(dims))


def _short(value: float, digits: int) -> str:
    if not math.isfinite(value):
        return "" if math.isnan(value) else str(value)
    return f"{value:.0f}" if 10 ** (digits - 1) <= abs(value) < 10 ** (digits + 3) else f"{value:.{digits}g}"


def _to_interval(value: float, half: float) -> str:
    """A value with the digits that its interval leaves meaningful."""
    if not (value and math.isfinite(value)):
        return _short(value, 1)
    place = math.floor(math.log10(abs(value)))
    digits = min(max(place - math.floor(math.log10(half)) + 2, 2), 15) if 0.0 < half < math.inf else 10
    return f"{value:.{max(digits - 1 - place, 0)}f}" if -4 <= place < 9 else f"{value:.{digits - 1}e}"


def aligned(grid: Grid) -> str:
    """A table as plain text."""
    widths = [max(map(len, column)) for column in zip(grid.header, *grid.rows, strict=True)]
    lines = [
        "  ".join(cell.ljust(widths[n]) if n < grid.labels else cell.rjust(widths[n]) for n, cell in enumerate(row))
        for row in (grid.header, ["-" * width for width in widths], *grid.rows)
    ]
    return "".join(f"{line.rstrip()}\n" for line in lines)


def _latex(grid: Grid) -> str:
    def line(row: list[str], numbers: bool) -> str:
        cells = ["".join(_LATEX.get(char, char) for char in cell) for cell in row]
        for n in range(grid.labels, len(row) if numbers else 0):
            if re.match(r"-?\d", row[n]):
                cells[n] = "$" + re.sub(r"e\+?(-?)0*(\d+)", r" \\times 10^{\1\2}", row[n]) + "$"
        return " & ".join(cells) + " \\\\\n"

    columns = "l" * grid.labels + "r" * (len(grid.header) - grid.labels)
    body = "".join(line(row, True) for row in grid.rows)
    head = f"\\begin{{tabular}}{{{columns}}}\n"
    return "\\hline\n".join([head, line(grid.header, False), body, "\\end{tabular}\n"])


def csv_text(rows: Iterable[Iterable[Any]]) -> str:
    """Numbers have every digit, and NaN is left empty."""
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(_csv_cell, row) for row in rows)
    return text.getvalue()


def _csv_cell(value: Any) -> Any:
    if not isinstance(value, str):
        return "" if value != value else value
    # A spreadsheet would run a cell that begins like a formula.
    apostrophe = "'" if re.match(r"\s*[=+\-@]|[\t\r]", value) else ""
    return apostrophe + value.replace("\n", " ")


def _csv(results: xr.Dataset, name: str) -> str:
    first = [name, *(companion(name, part) for part in ("std_error", "ci_low", "ci_high", "exact"))]
    others = tuple(other for other in estimates_in(results) if other not in (name, "estimate"))
    rest = [key for key in map(str, results.data_vars) if not (key in ("warning", "failure") or key.startswith(others))]
    if name != "estimate":
        rest = [key for key in rest if key.startswith(name) or key in ("completed", "missing")]
    _, columns = _columns(results, name, [*first, *rest, "warning", "failure"])
    rows = zip(*(column.tolist() for column in columns.values()), strict=True)
    return csv_text([columns, *rows])
