"""Putting the cells' numbers into one Dataset."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from ..job import Request
from ..problems import AnyProblem
from ..problems.problem import Dims
from .cell import CellAnalysis, Labelled
from .names import SORT_USED, free_name, variable

Place = tuple[int, ...]
Axes = Mapping[str, list[Any]]

METHOD_AXES = ("point_set", "k")
"""The last axes of the grid. Those before them make up a grid point."""

_MAIN = ("estimate", "std_error", "ci_low", "ci_high", "degrees_of_freedom")
_COSTS = ("chains", "work", "seconds")
_FIRST_NUMBER = {"step": 0, "stage": 1, "cost_point": 0}


@dataclass(frozen=True)
class Cell:
    """A place in the grid, and what is known there."""

    place: Place
    outputs: tuple[str, ...]
    analysis: CellAnalysis
    exact: Labelled
    failure: str
    notes: tuple[str, ...]
    chosen_sort: str = ""


class Collector:
    """Gathers arrays from places in the grid into variables over all of it. What is not given reads as NaN."""

    def __init__(self, axes: Axes, request: Request, outputs: Sequence[Sequence[str]]) -> None:
        """`outputs` has those of each cell, since a swept parameter may change which there are."""
        self._axes = axes
        names = list(dict.fromkeys(name for names in outputs for name in names))
        self.labels = {"q": request.q, "t": request.t, "estimator": request.estimators, "output": names}
        self._sizes = {dim: len(values) for dim, values in {**self.labels, **axes}.items()}
        self._columns = {name: column for column, name in enumerate(names)}
        self._parts: dict[str, dict[Place, np.ndarray]] = {}
        self._dims: dict[str, Dims] = {}

    def add(self, place: Place, outputs: Sequence[str], values: Mapping[str, tuple[Dims, np.ndarray]]) -> None:
        """Take arrays for a cell or, with a shorter place, for a grid point. `output` is their last dimension."""
        for name, (dims, array) in values.items():
            if "output" in dims:
                spread = np.full((*array.shape[:-1], len(self._columns)), np.nan)
                spread[..., [self._columns[output] for output in outputs]] = array
                array = spread
            if name not in self._dims:
                self._dims[name] = (*list(self._axes)[: len(place)], *dims)
                self._parts[name] = {}
            self._parts[name][place] = array

    def expect(self, name: str, dims: Dims) -> None:
        """Have this variable even if no cell gives it."""
        self._dims.setdefault(name, dims)
        self._parts.setdefault(name, {})

    def dataset(self) -> xr.Dataset:
        """The variables, with their labels."""
        found = xr.Dataset({name: (dims, self._stacked(name)) for name, dims in self._dims.items()})
        labels = {**self._axes, **{dim: values for dim, values in self.labels.items() if dim in found.dims}}
        coordinates = {dim: _index(list(values)) for dim, values in labels.items()}
        for dim, first in _FIRST_NUMBER.items():
            if dim in found.dims:
                coordinates[dim] = first + np.arange(found.sizes[dim])
        return found.assign_coords(coordinates)

    def _stacked(self, name: str) -> np.ndarray:
        """Padded with NaN where cells differ, as in their steps or stages."""
        parts, dims = self._parts[name], self._dims[name]
        shapes = {array.shape for array in parts.values()}
        largest = dict(zip(reversed(dims), reversed([max(sizes) for sizes in zip(*shapes, strict=True)]), strict=False))
        whole = np.full([(largest | self._sizes)[dim] for dim in dims], np.nan)
        for place, array in parts.items():
            whole[(*place, *map(slice, array.shape))] = array
        return whole


def assemble(problem: AnyProblem, axes: Axes, cells: Sequence[Cell], request: Request) -> xr.Dataset:
    """Estimates with intervals, exact values and warnings."""
    collector = Collector(axes, request, [cell.outputs for cell in cells])
    shape = tuple(map(len, axes.values()))
    completed, missing = np.zeros(shape, np.int64), np.zeros(shape, np.int64)
    warning, failure = np.full(shape, "", object), np.full(shape, "", object)
    for cell in cells:
        values = {free_name(name, axes): entry for name, entry in cell.analysis.values.items()}
        collector.add(cell.place, cell.outputs, values)
        exact = {variable(name, "exact"): entry for name, entry in cell.exact.items()}
        collector.add(cell.place[: -len(METHOD_AXES)], cell.outputs, exact)
        completed[cell.place] = cell.analysis.completed
        missing[cell.place] = cell.analysis.missing
        warning[cell.place] = "\n".join((*cell.notes, *cell.analysis.warnings))
        failure[cell.place] = cell.failure
    for name in _MAIN:
        collector.expect(name, (*axes, *problem.dimensions))
    for name in _COSTS:
        collector.expect(name, tuple(axes))
    collector.expect("exact", (*list(axes)[: -len(METHOD_AXES)], *problem.dimensions[:1]))
    status = {"completed": completed, "missing": missing, "warning": warning, "failure": failure}
    if any(cell.chosen_sort for cell in cells):
        sorts = status[free_name(SORT_USED, axes)] = np.full(shape, "", object)
        for cell in cells:
            sorts[cell.place] = cell.chosen_sort
    numbers = collector.dataset()
    results = xr.Dataset({name: (tuple(axes), values) for name, values in status.items()})
    return results.assign(numbers.data_vars).assign_coords(numbers.coords)


def _index(values: list[Any]) -> np.ndarray:
    return np.array(values, dtype=object if not values or isinstance(values[0], str) else None)
