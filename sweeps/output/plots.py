"""Plots of results. Each takes a Dataset, or a selection from one, and draws a line for each series in it."""

from collections.abc import Hashable, Iterator
from typing import Any, Literal

import numpy as np
import xarray as xr
from matplotlib import ticker
from matplotlib.axes import Axes

from ...models.errors import suggest
from ...pipeline.analysis.names import DIMENSIONS
from ...pipeline.analysis.names import variable as companion
from ..errors import SweepError
from ..results.opening import Results, opened
from .best import best_method
from .notices import printable
from .tables import estimates_in

_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#7f7f7f", "#6a3d9a")
_MARKERS = "os^Dv<>P"
_TOO_MANY_MARKERS = 40
_SELF_EVIDENT = ("point_set", "estimator", "output")
"""The dimensions whose labels need no name beside them."""


def plot_estimate(
    results: Results, ax: Axes | None = None, *, along: str | None = None, variable: str = "estimate"
) -> Axes:
    """An estimate with its interval against a swept parameter, at the largest k, and the exact values as crosses.

    `along` is by default the swept parameter with the most values, numbers before labels. An axis becomes logarithmic
    if its values span more than two decades. The results of `derive` can be plotted too.
    """
    results = opened(results)
    along = along or _default_parameter(results, variable)
    results = results if along == "k" else _largest_k(results)
    ax = _axes(ax, as_text(along), as_text(variable.replace("_", " ")))
    drawn = set()
    for series, label, style in _series(results, variable, along):
        numeric = series[along].dtype.kind in "iuf"
        series = series.sortby(along) if numeric else series
        x = series[along] if numeric else xr.DataArray(np.arange(series.sizes[along]))
        y, low, high = (series[name] for name in _with_bounds(series, variable))
        if numeric and len(x) > 1:
            ax.plot(x, y, **style, label=label)
            _band(ax, x, low, high, style)
        else:
            ax.errorbar(x, y, (y - low, high - y), fmt=style["marker"], color=style["color"], capsize=3, label=label)
            ax.set_xticks(x.values, [as_text(value) for value in series[along].values])
        exact = series.get(companion(variable, "exact"), y * np.nan).broadcast_like(y)
        if exact.notnull().any() and exact.values.tobytes() not in drawn:
            ax.plot(x, exact, "kx", ms=5, zorder=3, label="" if drawn else "exact")
            drawn.add(exact.values.tobytes())
    if _spans_decades(results[along]):
        ax.set_xscale("log")
    if _spans_decades(results[variable]):
        ax.set_yscale("log")
    return _finished(ax)


def swept_parameters(results: xr.Dataset, variable: str = "estimate") -> list[str]:
    """The dimensions of a variable that are not the results' own: those of numbers first, the longest first."""
    dims = [str(dim) for dim in results[variable].dims if dim not in DIMENSIONS]
    return sorted(
        dims, key=lambda dim: (results.sizes[dim] < 2, results[dim].dtype.kind not in "iuf", -results.sizes[dim])
    )


def plot_variance(results: Results, ax: Axes | None = None) -> Axes:
    """The variance of one randomization against the number of chains, with the fitted lines and their slopes.

    Where a deterministic point set is all that varies, `plot_errors` shows its error instead.
    """
    results = opened(results)
    ax = _axes(ax, "chains $m$", "variance of one randomization")
    for series, label, style in _series(results, "variance", "k"):
        chains, slope = series["chains"], float(series["variance_slope"])
        text = f"{label}  (slope {slope:.2f})" if np.isfinite(slope) else label
        ax.loglog(chains, series["variance"].where(series["variance"] > 0), **style | {"ls": ""}, label=text.strip())
        ax.loglog(chains, np.exp(series["variance_intercept"]) * chains**slope, **style | {"marker": "", "lw": 1})
    ax.set_xscale("log", base=2)
    return _finished(ax)


def plot_reduction(results: Results, ax: Axes | None = None, *, efficiency: bool = False) -> Axes:
    """The variance reduction factor against the number of chains, with its interval; or the same per CPU second."""
    results = opened(results)
    name = "efficiency" if efficiency else "vrf"
    ax = _axes(ax, "chains $m$", "efficiency against Monte Carlo" if efficiency else "variance reduction factor")
    for series, label, style in _series(results, name, "k"):
        if series["point_set"] != "mc":
            ax.loglog(series["chains"], series[name], **style, label=label)
            _band(ax, series["chains"], series[f"{name}_ci_low"], series[f"{name}_ci_high"], style)
    ax.axhline(1.0, color="black", lw=0.8)
    ax.set_xscale("log", base=2)
    return _finished(ax)


def plot_cdf(results: Results, ax: Axes | None = None, *, error: bool = False) -> Axes:
    """The hitting time's cdf at the largest k, with bands and the exact curve; or its `error` from that curve.

    For a mean with `q` it is the cdf of the total cost, with the quantiles' intervals as bars.
    """
    results = opened(results)
    if "cost_cdf" in results.data_vars and not error:
        return _plot_cost_cdf(_largest_k(results), ax)
    ax = _axes(ax, "time $t$", "estimate − exact cdf" if error else r"$P(T \leq t)$")
    results, drawn = _largest_k(results), set()
    for series, label, style in _series(results, "cdf", "t"):
        exact = series.get("cdf_exact", series["cdf"] * np.nan)
        base = exact if error else 0.0
        ax.semilogx(series["t"], series["cdf"] - base, **style, label=label)
        _band(ax, series["t"], series["cdf_ci_low"] - base, series["cdf_ci_high"] - base, style)
        if exact.notnull().any() and (curve := (exact - base).values).tobytes() not in drawn:
            ax.semilogx(series["t"], curve, "k--", lw=1, zorder=3, label="" if drawn else "exact")
            drawn.add(curve.tobytes())
    return _finished(ax)


def _plot_cost_cdf(results: xr.Dataset, ax: Axes | None) -> Axes:
    ax = _axes(ax, "total cost $y$", r"$P(Y \leq y)$")
    for series, label, style in _series(results, "cost_cdf", "cost_point"):
        levels, cdf = series["cost_level"], series["cost_cdf"]
        is_stepped = len(np.unique(levels)) < len(levels)
        ax.plot(levels, cdf, **_unmarked(style), drawstyle="steps-post" if is_stepped else "default", label=label)
        if not is_stepped:
            _band(ax, levels, series["cost_cdf_ci_low"], series["cost_cdf_ci_high"], style)
        value, low, high = (np.ravel(series[name]) for name in _with_bounds(series, "cost_quantile"))
        bars = value - low, high - value
        ax.errorbar(value, np.ravel(series["q"]), xerr=bars, fmt=style["marker"], color=style["color"], capsize=3)
    return _finished(ax)


def plot_course(results: Results, ax: Axes | None = None) -> Axes:
    """`time_mean` against the time, by the most precise method.

    The band is one standard deviation to either side where the results have `time_sd`, and else the interval.
    """
    results = best_method(opened(results))
    has_deviations = "time_sd" in results.data_vars
    ax = _axes(ax, "time $t$", "mean ± standard deviation" if has_deviations else "mean")
    for series, label, style in _series(results, "time_mean", "t"):
        mean, low, high = (series[name] for name in _with_bounds(series, "time_mean"))
        if has_deviations:
            low, high = mean - series["time_sd"], mean + series["time_sd"]
        ax.plot(series["t"], mean, **_unmarked(style), label=label)
        _band(ax, series["t"], low, high, style)
    return _finished(ax)


def plot_paths(paths: xr.Dataset, ax: Axes | None = None) -> Axes:
    """The sample paths that `paths` gives, or a selection from them, with a colour for each variable."""
    if not (isinstance(paths, xr.Dataset) and "state" in paths and "t" in paths["state"].dims):
        raise SweepError("plot_paths needs 'state' along 't'. Give it what paths(model, times) returns.")
    states = paths["state"].expand_dims([dim for dim in ("path", "variable") if dim not in paths.dims])
    states = states.transpose("variable", "t", "path")
    names = list(map(as_text, states["variable"].values))
    ax = _axes(ax, "time $t$", names[0] if len(names) == 1 else "state")
    for number, (name, own) in enumerate(zip(names, states.values, strict=True)):
        colour = _COLOURS[number % len(_COLOURS)]
        lines = ax.plot(states["t"], own, color=colour, lw=0.8, alpha=0.6, drawstyle="steps-post")
        if 1 < len(names) <= len(_COLOURS):
            lines[0].set_label(name)
    return _finished(ax)


def plot_errors(
    results: Results,
    ax: Axes | None = None,
    *,
    measure: Literal["error", "bias", "mse", "mae", "coverage"] = "error",
    variable: str = "estimate",
) -> Axes:
    """How far an estimate lies from the exact value: against the number of chains or, for the cdf, against time.

    The absolute "error" is that of the one estimate; the other measures need a sweep with `experiments`.
    """
    results = opened(results)
    along = "t" if variable == "cdf" else "step" if variable == "step_mean" else "k"
    titles = {"error": "absolute error", "mse": "mean squared error", "mae": "mean absolute error"}
    ax = _axes(ax, {"t": "time $t$", "step": "step", "k": "chains $m$"}[along], titles.get(measure, measure))
    name, results = companion(variable, measure), results if along == "k" else _largest_k(results)
    if measure == "error" and companion(variable, "exact") in results:
        results = results.assign({name: abs(results[variable] - results[companion(variable, "exact")])})
    for series, label, style in _series(results, name, along):
        x, y = series["chains" if along == "k" else along], series[name]
        if name == "error" and np.isfinite(slope := float(series["error_slope"])):
            label = f"{label}  (slope {slope:.2f})".strip()
        if len(x) >= _TOO_MANY_MARKERS:
            style["marker"] = ""
        ax.plot(x, y.where(y > 0) if measure in titles else y, **style, label=label)
        if (error := series.get(f"{name}_std_error")) is not None:
            _band(ax, x, y - 1.96 * error, y + 1.96 * error, style)
    if along != "step":
        ax.set_xscale("log", base=2 if along == "k" else 10)
    if measure not in titles:
        ax.axhline(0.0 if measure == "bias" else results.attrs.get("confidence", 0.95), color="black", lw=0.8)
    elif (results[name] > 0).any():
        ax.set_yscale("log")
    return _finished(ax)


def plot_levels(results: Results, ax: Axes | None = None) -> Axes:
    """The conditional probability of passing each splitting stage, at the largest k."""
    results = opened(results)
    ax = _axes(ax, "stage", "conditional probability")
    for series, label, style in _series(_largest_k(results), "stage_probability", "stage"):
        ax.plot(series["stage"], series["stage_probability"], **style, label=label)
    ax.set_ylim(0.0, 1.03)
    ax.xaxis.set_major_locator(ticker.MaxNLocator(integer=True))
    return _finished(ax)


def _default_parameter(results: xr.Dataset, variable: str) -> str:
    if variable not in results.data_vars:
        raise SweepError(f"The results have no estimate '{variable}'. {suggest(variable, estimates_in(results))}")
    if not (swept := swept_parameters(results, variable)):
        raise SweepError("This plot needs a swept parameter. Put one under [grid], or name a dimension with along.")
    return swept[0]


def _with_bounds(results: xr.Dataset, variable: str) -> tuple[str, str, str]:
    if variable not in estimates_in(results):
        raise SweepError(f"'{variable}' has no interval. {suggest(variable, estimates_in(results))}")
    return variable, companion(variable, "ci_low"), companion(variable, "ci_high")


def _spans_decades(values: xr.DataArray) -> bool:
    return values.dtype.kind in "iuf" and bool(0 < 100 * values.min() < values.max())


def as_text(label: object) -> str:
    """A label that matplotlib shows as it is: no mathematics, and no leading underscore to hide it."""
    text = printable(label).replace("$", r"\$")
    return f" {text}" if text.startswith("_") else text


def _axes(ax: Axes | None, x: str, y: str) -> Axes:
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.figure(layout="constrained").add_subplot()
    ax.set(xlabel=x, ylabel=y)
    ax.grid(alpha=0.25)
    return ax


def _finished(ax: Axes) -> Axes:
    if ax.get_legend_handles_labels()[0]:
        ax.legend(fontsize="small", framealpha=0.6)
    return ax


def _unmarked(style: dict[str, Any]) -> dict[str, Any]:
    return style | {"marker": ""}


def _band(ax: Axes, x: xr.DataArray, low: xr.DataArray, high: xr.DataArray, style: dict[str, Any]) -> None:
    ax.fill_between(x.values, low.values, high.values, color=style["color"], alpha=0.15, lw=0)


def _largest_k(results: xr.Dataset) -> xr.Dataset:
    return results.isel(k=-1) if "k" in results.dims else results


def _series(results: xr.Dataset, name: str, along: str) -> Iterator[tuple[xr.Dataset, str, dict[str, Any]]]:
    """Each selection that leaves only one dimension and holds a value, with a label and a style for it."""
    if name not in results or along not in results[name].dims:
        raise SweepError(f"This plot needs '{name}' along '{along}', which these results do not have.")
    if results[name].isnull().all():
        raise SweepError(f"There is nothing to plot: '{name}' is NaN. Errors need exact values, and factors need mc.")
    dims = [dim for dim in results[name].dims if dim != along]
    for number, place in enumerate(np.ndindex(*(results.sizes[dim] for dim in dims))):
        series = results.isel(dict(zip(dims, place, strict=True)))
        if series[name].notnull().any():
            varying = [dim for dim in dims if results.sizes[dim] > 1]
            parts = [_label(dim, series[dim].item()) for dim in varying]
            turn, position = divmod(number, len(_COLOURS))
            style = {
                "color": _COLOURS[position],
                "marker": _MARKERS[position],
                "ms": 4,
                "ls": ("-", "--", ":")[turn % 3],
            }
            yield series, as_text(", ".join(parts)), style


def _label(dim: Hashable, value: object) -> str:
    return str(value) if dim in _SELF_EVIDENT else f"{dim} = {value}"
