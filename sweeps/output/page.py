"""The report: one HTML page that needs no other file and runs no script."""

import base64
import io
import itertools
import json
import os
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from html import escape
from pathlib import Path
from typing import Any, NamedTuple

import xarray as xr
from matplotlib.backends.backend_svg import FigureCanvasSVG
from matplotlib.figure import Figure
from matplotlib.layout_engine import TightLayoutEngine

from ...pipeline.analysis.names import variable as companion
from ..errors import SweepError
from ..results.opening import Results, opened
from . import plots
from .advice import advice
from .best import best_method
from .notices import notices
from .tables import Grid, answer_tables, estimates_in, has_only_errors, rounded
from .terminal import title

_MOST_PANELS, _MOST_ROWS, _MOST_OPEN_ROWS = 8, 2000, 20
_SVG_DPI = 72
_MEASURES: dict[Any, str] = {"bias": "Bias", "mse": "Mean squared error", "mae": "Mean absolute error"}
_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1c1c1c; max-width: 72rem; margin: 2rem auto; padding: 0 1rem }
h2 { border-bottom: 1px solid #ddd; margin-top: 2rem } summary { cursor: pointer; margin: .5rem 0 }
table { border-collapse: collapse; margin-bottom: 1rem; font-variant-numeric: tabular-nums }
.scroll { overflow-x: auto }
th, td { padding: .15rem .7rem; text-align: right; white-space: nowrap } .label { text-align: left }
th { border-bottom: 1px solid #888 } tbody tr:nth-child(even) { background: #f4f6f8 }
.notice { background: #fff4e0; border-left: 4px solid #e69f00; padding: .5rem .8rem; margin: .5rem 0 }
.plots { display: grid; grid-template-columns: repeat(auto-fill, minmax(min(26rem, 100%), 1fr)); gap: 1rem }
img { width: 100% } pre { background: #f4f6f8; padding: .8rem; overflow-x: auto } .note { color: #555 }
"""
_LEGEND = (
    "vrf is the variance of Monte Carlo over that of the method, at equal numbers of chains; efficiency is the same "
    "for each CPU second; slope is that of log variance on log chains, which is −1 for Monte Carlo."
)


def report(results: Results, out: str | os.PathLike[str]) -> Path:
    """Write one self-contained HTML page with the answer, warnings, tables, plots and sweep. Returns its path."""
    results = opened(results)
    sweep, heading = json.loads(results.attrs["sweep"]), escape(title(results))
    parts = [f"<h1>{heading}</h1><p>{escape(sweep.get('description', ''))}</p>"]
    main, *further = answer_tables(results)
    parts += ["<h2>Answer</h2>", _table(main), *map(_folded_if_long, further)]
    parts += [f'<p class="notice">{escape(notice)}</p>' for notice in (*notices(results), *advice(results))]
    largest = results.isel(k=[-1]) if "k" in results.dims else results
    parts += ["<h2>The methods compared, at the largest k</h2>", _table(rounded(largest))]
    parts.append(f'<p class="note">{_LEGEND}</p>')
    for name, images in _figures(results):
        parts.append(f'<h2>{escape(name)}</h2><div class="plots">{"".join(images[:_MOST_PANELS])}</div>')
        if len(images) > _MOST_PANELS:
            parts.append(f'<p class="note">The first {_MOST_PANELS} panels. The plot functions draw the others.</p>')
    parts.append("<h2>All results</h2>")
    for name in estimates_in(results):
        parts.append(f"<details><summary>{escape(name)}</summary>{_table(rounded(results, name))}</details>")
    for name, entries in (("Sweep", sweep), ("Versions", json.loads(results.attrs["versions"]))):
        lines = [f"{key} = {json.dumps(value, ensure_ascii=False)}" for key, value in entries.items()]
        parts.append(f"<h2>{name}</h2><pre>" + escape("\n".join(lines)) + "</pre>")
    head = f'<meta charset="utf-8"><meta name="viewport" content="width=device-width"><title>{heading}</title>'
    page = f'<!doctype html>\n<html lang="en"><head>{head}<style>{_STYLE}</style></head><body>\n'
    try:
        Path(out).parent.mkdir(parents=True, exist_ok=True)
        Path(out).write_text(page + "\n".join(parts) + "\n</body></html>\n", "utf-8")
    except OSError as error:
        raise SweepError(f"Cannot write {out}: {error.strerror}. Choose another file with --out.") from None
    return Path(out)


def _folded_if_long(grid: Grid) -> str:
    if len(grid.rows) <= _MOST_OPEN_ROWS:
        return _table(grid)
    return f"<details><summary>{escape(grid.header[grid.labels])}</summary>{_table(grid)}</details>"


def _table(grid: Grid) -> str:
    def row(tag: str, cells: list[str]) -> str:
        labels = [f'<{tag} class="label">{escape(cell)}</{tag}>' for cell in cells[: grid.labels]]
        numbers = [f"<{tag}>{escape(cell)}</{tag}>" for cell in cells[grid.labels :]]
        return f"<tr>{''.join(labels + numbers)}</tr>"

    body = "\n".join(row("td", cells) for cells in grid.rows[:_MOST_ROWS])
    table = f'<div class="scroll"><table><thead>{row("th", grid.header)}</thead><tbody>{body}</tbody></table></div>'
    if len(grid.rows) > _MOST_ROWS:
        return f'{table}<p class="note">The first {_MOST_ROWS} rows; <code>show --csv</code> gives them all.</p>'
    return table


class _Section(NamedTuple):
    """Plots of the variable `name` against `along`. Lines differ in one dimension, and panels in the others."""

    heading: str
    data: xr.Dataset
    name: str
    along: str
    draw: Callable[..., Any]
    lines: str = "point_set"


def _sections(results: xr.Dataset) -> Iterator[_Section]:
    one_q = results.isel(q=results.sizes["q"] // 2) if "q" in results.dims else results
    cdf_lines = "estimator" if results.sizes.get("estimator", 1) > 1 else "point_set"
    if swept := plots.swept_parameters(results):
        for name, heading in (("estimate", "Estimates"), ("mean_time", "Mean time")):
            draw = partial(plots.plot_estimate, along=swept[0], variable=name)
            yield _Section(f"{heading} against {swept[0]}", one_q, name, swept[0], draw)
    yield _Section("Time course", best_method(results), "time_mean", "t", plots.plot_course, lines="output")
    yield _Section("Variance", one_q, "variance", "k", plots.plot_variance)
    if (results["point_set"] != "mc").any():
        yield _Section("Variance reduction", one_q, "vrf", "k", plots.plot_reduction)
    yield _Section("Distribution", results, "cdf", "t", plots.plot_cdf, cdf_lines)
    yield _Section("Law of the costs", results, "cost_cdf", "cost_point", plots.plot_cdf)
    yield _Section("Stages", results, "stage_probability", "stage", plots.plot_levels)
    if has_only_errors(results):
        yield _Section("Error", one_q, "error", "k", plots.plot_errors)
    if "step_mean_exact" in results.data_vars:
        with_errors = results.assign(step_mean_error=abs(results["step_mean"] - results["step_mean_exact"]))
        draw = partial(plots.plot_errors, variable="step_mean")
        yield _Section("Error at each step", with_errors, "step_mean_error", "step", draw)
    for measure, heading in _MEASURES.items():
        if "cdf" in results.data_vars and measure != "mae":
            draw = partial(plots.plot_errors, measure=measure, variable="cdf")
            yield _Section(heading, results, companion("cdf", measure), "t", draw, cdf_lines)
        else:
            yield _Section(heading, results, measure, "k", partial(plots.plot_errors, measure=measure))


def _figures(results: xr.Dataset) -> Iterator[tuple[str, list[str]]]:
    """The headings and images of the plots that these results allow."""
    for heading, data, name, along, draw, lines in _sections(results):
        if name in data.data_vars and data.sizes.get(along, 0) > 1:
            if along != "k" and "k" in data.dims:
                data = data.isel(k=-1)
            if images := _panels(data, name, (lines, along), draw):
                yield heading, images


def _panels(data: xr.Dataset, name: str, within: tuple[str, ...], draw: Callable[..., Any]) -> list[str]:
    dims, images = [dim for dim in data[name].dims if dim not in within], []
    for place in itertools.product(*(range(data.sizes[dim]) for dim in dims)):
        panel = data.isel(dict(zip(dims, place, strict=True)))
        if not (panel[name].notnull() & (panel[name] != 0)).any():
            continue
        fixed = [key for key, value in panel[name].coords.items() if not value.ndim]
        caption = ", ".join(f"{key} = {panel[key].item()}" for key in fixed)
        source = f"data:image/svg+xml;base64,{base64.b64encode(_svg(partial(draw, panel), caption)).decode()}"
        images.append(f'<img src="{source}" alt="{escape(f"Plot of {name}. {caption}")}">')
        if len(images) > _MOST_PANELS:
            break
    return images


def _svg(draw: Callable[..., Any], caption: str) -> bytes:
    """The layout is done once. A figure that lays itself out measures all its text three times."""
    figure, image = Figure(figsize=(6.0, 4.2), dpi=_SVG_DPI), io.BytesIO()
    canvas = FigureCanvasSVG(figure)
    with warnings.catch_warnings(action="ignore"):  # such as of a letter that the font lacks
        draw(figure.add_subplot()).set_title(plots.as_text(caption), fontsize="medium")
        TightLayoutEngine(pad=0.4).execute(figure)
        canvas.print_svg(image, metadata={"Date": None})
    return image.getvalue()
