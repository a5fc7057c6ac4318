"""Putting the cells' estimates into one Dataset."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from scipy import special

from ..problems.options import Request
from ..problems.problem import CellResults, Facts, Problem
from ..summaries import Estimate, Summaries

Labelled = Mapping[str, tuple[Sequence[str], Any]]

_MAIN: tuple[str, ...] = ("estimate", "std_error", "ci_low", "ci_high", "degrees_of_freedom")
_COSTS: tuple[str, ...] = ("chains", "work", "seconds")
_RESERVED = re.compile(
    r"point_set|k|q|t|estimator|output|step|stage|completed|missing|warning|failure|chains|work|seconds|extinct"
    r"|replications|lease|degrees_of_freedom|crude_share_used|stage_(threshold|probability|work)"
    r"|(estimate|exact|std_error|ci_low|ci_high|bias|mse|mae|coverage|vrf|efficiency|variance|error|cdf|step_mean"
    r"|tail_expectation|mean_time|hit_probability)(_(decomposed|exact|std_error|ci_low|ci_high|bias|mse|mae|coverage"
    r"|slope|intercept))*"
)


@dataclass(frozen=True)
class Cell:
    """A place in the grid (the swept values, then point set and k), and what was simulated for it."""

    place: tuple[int, ...]
    roles: Mapping[str, Summaries]
    facts: Facts
    exact: Labelled
    experiments: int = 1
    failure: str = ""
    notes: tuple[str, ...] = ()


def is_reserved(name: str) -> bool:
    """Whether the results may use this name, so that a swept parameter cannot."""
    return bool(_RESERVED.fullmatch(name))


def variable(estimate: str, part: str) -> str:
    """The name of an estimate's companion: `std_error` for the main one, else as in `cdf_std_error`."""
    return part if estimate == "estimate" else f"{estimate}_{part}"


def half_width(estimate: Estimate, confidence: float) -> Any:
    """Half of Student's interval."""
    return special.stdtrit(np.minimum(estimate.freedom, 1e9), 0.5 + confidence / 2.0) * estimate.error


def assemble(problem: Problem, axes: Mapping[str, list[Any]], cells: Iterable[Cell], request: Request) -> xr.Dataset:
    """Estimates with intervals, exact values and warnings. A cell that was not simulated reads as NaN."""
    found: dict[str, dict[tuple[int, ...], tuple[Sequence[str], np.ndarray]]] = {}
    shape, outputs = tuple(map(len, axes.values())), {}
    texts = {"warning": np.full(shape, "", object), "failure": np.full(shape, "", object)}
    counts = {"completed": np.zeros(shape, np.int64), "missing": np.zeros(shape, np.int64)}
    for cell in cells:
        values, warnings, done, missing = _cell_values(problem, cell, request)
        columns = [outputs.setdefault(name, len(outputs)) for name in cell.facts.get("outputs", ())]
        known = {variable(key, "exact"): entry for key, entry in cell.exact.items()}
        for place, entries in ((cell.place, values), (cell.place[:-2], known)):
            for key, (dims, value) in entries.items():
                array = np.asarray(value, dtype=float)
                if "output" in dims:  # A swept parameter may change which outputs there are.
                    array = np.full((*array.shape[:-1], len(outputs)), np.nan)
                    array[..., columns] = value
                found.setdefault(key, {})[place] = dims, array
        texts["warning"][cell.place], texts["failure"][cell.place] = "\n".join(warnings), cell.failure
        counts["completed"][cell.place], counts["missing"][cell.place] = done, missing
    labels = {"q": request.q, "t": request.t, "estimator": request.estimators, "output": tuple(outputs)}
    results = xr.Dataset({key: (tuple(axes), value) for key, value in (counts | texts).items()})
    sizes = {dim: len(values) for dim, values in {**labels, **axes}.items()}
    # These stand in the results even if no cell has them.
    always = dict.fromkeys(_MAIN, (*axes, *problem.dimensions)) | dict.fromkeys(_COSTS, tuple(axes))
    always["exact"] = (*list(axes)[:-2], *problem.dimensions[:1])
    for key, parts in found.items():
        results[key] = _stacked(parts, axes, sizes)
    for key in [key for key in always if key not in found]:
        results[key] = always[key], np.full([sizes[dim] for dim in always[key]], np.nan)
    numbered = {
        dim: np.arange(results.sizes[dim]) + (dim == "stage") for dim in ("step", "stage") if dim in results.dims
    }
    coordinates = {**axes, **{dim: list(values) for dim, values in labels.items() if dim in results.dims}}
    return results.assign_coords({dim: _index(values) for dim, values in coordinates.items()} | numbered)


def _index(values: list[Any]) -> np.ndarray:
    return np.array(values, dtype=object if not values or isinstance(values[0], str) else None)


def _stacked(
    parts: Mapping[tuple[int, ...], tuple[Sequence[str], np.ndarray]], axes: Iterable[str], sizes: dict[str, int]
) -> tuple[tuple[str, ...], np.ndarray]:
    """One array from those of the cells, padded with NaN where cells differ in their steps or stages."""
    place, (dims, _) = next(iter(parts.items()))
    outer = list(axes)[: len(place)]
    largest = dict(zip(dims, np.max([value.shape for _, value in parts.values()], axis=0), strict=True))
    array = np.full([(largest | sizes)[dim] for dim in (*outer, *dims)], np.nan)
    for place, (_, value) in parts.items():
        array[(*place, *map(slice, value.shape))] = value
    return (*outer, *dims), array


def _cell_values(problem: Problem, cell: Cell, request: Request) -> tuple[Labelled, list[str], int, int]:
    """A cell's numbers and warnings, and its replications done and missing."""
    costs = {role: np.hstack(rows.load("work", "seconds")) for role, rows in cell.roles.items()}
    counted = [role for role in costs if role != "direct"]
    done = sum(len(costs[role]) for role in counted)
    missing = sum(rows.stop - len(costs[role]) for role, rows in cell.roles.items())
    warnings = list(cell.notes)
    if cell.failure or not costs or not all(map(len, costs.values())):
        # What finished before a failure is no fair sample: it leaves out the paths that fail.
        return {}, warnings, done, missing
    results = problem.estimate(cell.roles, cell.facts, request, brief=False)
    if min(map(len, costs.values())) < 2 and not cell.facts.get("deterministic"):
        warnings.append("One replication gives no interval. Use two or more.")
    work = sum(costs[role][:, 0].sum() for role in counted) / done
    # The median time for a step leaves out the randomizations that had to compile or to build a table.
    seconds = (
        sum(np.median(c[:, 1] / (c[:, 0] + 1)) * (c[:, 0] + 1).sum() for c in (costs[role] for role in counted)) / done
    )
    values = {"chains": ((), cell.facts["chains"]), "work": ((), work), "seconds": ((), seconds), **results.values}
    for name, (dims, estimate) in results.estimates.items():
        half = half_width(estimate, request.confidence)
        low, high = estimate.value - half, estimate.value + half
        if name == "cdf":
            low, high = np.clip(low, 0.0, 1.0), np.clip(high, 0.0, 1.0)
        values[name] = dims, estimate.value
        for part, value in (("std_error", estimate.error), ("ci_low", low), ("ci_high", high)):
            values[variable(name, part)] = dims, value
    values["degrees_of_freedom"] = results.estimates["estimate"][0], results.estimates["estimate"][1].freedom
    if cell.experiments > 1 and not missing:
        values |= _experiments(problem, cell, request)
    return values, warnings + results.warnings, done, missing


def _experiments(problem: Problem, cell: Cell, request: Request) -> Labelled:
    """Bias, errors and coverage over independent experiments (Glynn, Nakayama and Tuffin 2020, equation 14)."""
    count, values = cell.experiments, {}
    runs: list[CellResults] = [
        problem.estimate({role: rows.part(n, count) for role, rows in cell.roles.items()}, cell.facts, request, True)
        for n in range(count)
    ]
    for name, (dims, first) in runs[0].estimates.items():
        known = cell.exact.get("mean_time" if name == "mean_time_decomposed" else name)
        exact = np.asarray(np.nan if known is None else known[1], dtype=float)
        exact = exact.reshape(exact.shape + (1,) * (np.ndim(first.value) - exact.ndim))
        estimates = Estimate(*map(np.array, zip(*(run.estimates[name][1] for run in runs), strict=True)))
        errors = estimates.value - exact
        covered = np.where(np.isnan(errors), np.nan, np.abs(errors) <= half_width(estimates, request.confidence))
        for part, samples in (("bias", errors), ("mse", errors**2), ("mae", np.abs(errors)), ("coverage", covered)):
            values[variable(name, part)] = dims, samples.mean(axis=0)
            values[variable(name, f"{part}_std_error")] = dims, samples.std(axis=0, ddof=1) / np.sqrt(count)
    return values
