"""A sweep, checked: its settings, and a model and options for each point of its grid."""

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from ...models.base import Model, parameter_types, parameter_values
from ...models.errors import suggest
from ...models.formats.file_models import LEAP, FileModel, TimeCourse, is_model_file
from ...models.identity import fingerprint, plain
from ...pipeline.analysis.names import is_reserved
from ...pipeline.job import Options
from ...pipeline.problems import PROBLEMS, AnyProblem
from ..errors import SweepError
from . import sweep_file
from .fingerprints import Fingerprints, fingerprints_of, is_simple
from .loading import load_model, modules_of
from .model_files import PROPERTY, check_given_once, file_class, settle_course, settle_problem, with_parameter_names
from .paths import from_home
from .settings import KEYS, OPTION_KEYS, REQUEST_KEYS, YIELDING_KEYS, Settings, as_list, read_settings, validated
from .sweep_file import key_of

MOST_CELLS = 10_000


@dataclass(frozen=True)
class Point:
    """One point of the grid. `values` has every parameter and option, as JSON can hold it."""

    model: Model
    options: Options
    values: dict[str, Any]


@dataclass(frozen=True)
class Sweep:
    """A sweep that is known to be well formed. `labels` gives the text for a swept value that is a file."""

    name: str
    settings: Settings
    model_name: str
    swept: tuple[str, ...]
    points: tuple[Point, ...]
    labels: dict[str, str]
    fingerprints: Fingerprints

    @property
    def model_class(self) -> type[Model]:
        return type(self.points[0].model)

    @property
    def problem(self) -> AnyProblem:
        return PROBLEMS[self.settings.problem]


@dataclass(frozen=True)
class _Values:
    """A sweep's parameters and options, by their proper names."""

    parameters: dict[str, Any]
    options: dict[str, Any]
    grid: dict[str, list[Any]]


def load(source: sweep_file.Source, overrides: Mapping[str, Any] | None = None) -> Sweep:
    """Read and check a sweep, with every parameter of every point."""
    entries, folder, name = sweep_file.read(source)
    overrides = dict(overrides or {})
    # The model comes first, since its parameters decide what some of the other names mean.
    first = {key: overrides.pop(key) for key in list(overrides) if key_of(key) in ("problem", "model")}
    sweep_file.override(entries, first, KEYS)
    if is_model_file(entries.get("model")):
        entries["model"] = file_class(entries["model"], folder, entries, overrides)
    if isinstance(entries.get("model"), type) and issubclass(entries["model"], FileModel):
        settle_problem(entries, entries["model"])
    _check_named(entries, "problem", example="mean")
    _check_named(entries, "model", example="lindley")
    given = entries.pop("model")
    kind, model_name = load_model(given, folder)
    parameters = list(parameter_types(kind))
    yielded = set(YIELDING_KEYS) & set(map(key_of, parameters))
    if issubclass(kind, TimeCourse):
        check_given_once(entries)
    overrides = with_parameter_names(entries, overrides, kind)
    sweep_file.override(entries, overrides, [key for key in KEYS if key not in yielded], parameters)
    if issubclass(kind, TimeCourse):
        settle_course(entries)

    values = _take_values(entries, parameters)
    settings = read_settings(entries)
    _check_meaningful(settings.problem, [*entries, *values.options], values.grid, parameters)
    _check_grid(settings, values, parameters)
    if isinstance(given, Model):
        _check_rebuilds(given)
        for key, value in parameter_values(given).items():
            if key not in values.grid:
                values.parameters.setdefault(key, value)
    with modules_of(kind).in_place():
        points, labels = _points(kind, PROBLEMS[settings.problem], values, folder)
        fingerprints = fingerprints_of([point.model for point in points])
    return Sweep(name, settings, model_name, tuple(values.grid), points, labels, fingerprints)


def _check_named(entries: Mapping[str, Any], key: str, example: str) -> None:
    if key not in entries:
        near = [other for other in entries if other not in KEYS and suggest(other, [key]).startswith("Did")]
        hint = f"Did you mean '{key}' for '{near[0]}'?" if near else f'Add a line such as {key} = "{example}".'
        raise SweepError(f"The sweep names no {key} before its first [table]. {hint}")


def _take_values(entries: dict[str, Any], parameters: list[str]) -> _Values:
    """Take the tables and the options out of the entries, which leaves the settings."""
    fixed = _named(entries.pop("parameters"), "parameters", parameters)
    grid = _named(entries.pop("grid"), "grid", parameters)
    for key in entries:
        if key not in KEYS:
            is_parameter = key in map(key_of, parameters)
            hint = "It is a parameter: put it under [parameters]." if is_parameter else suggest(key, KEYS)
            if key == PROPERTY and not is_parameter:
                hint = 'It is for a model that is a file, as in model = "queue.prism".'
            if key == LEAP and not is_parameter:
                hint = "It is for a reaction network in SBML."
            raise SweepError(f"A sweep has no key '{key}'. {hint}")
    options = {key: entries.pop(key) for key in OPTION_KEYS if key in entries}
    return _Values(fixed, options, {key: as_list(values) for key, values in grid.items()})


def _check_meaningful(name: str, top_level: list[str], grid: Mapping[str, Any], parameters: list[str]) -> None:
    problem = PROBLEMS[name]
    used = (*problem.options.model_fields, *problem.asks)
    asked = [key for key in top_level if key in REQUEST_KEYS]
    options = [key for key in (*top_level, *grid) if key in OPTION_KEYS and key not in parameters]
    for key in (*options, *asked):
        if key not in used:
            raise SweepError(f"'{key}' has no meaning for problem = \"{name}\". Remove it.")


def _check_grid(settings: Settings, values: _Values, parameters: list[str]) -> None:
    for key in values.grid:
        if key in (values.parameters if key in parameters else values.options):
            raise SweepError(f"'{key}' is both fixed and in [grid]. Keep one of the two.")
        if is_reserved(PROBLEMS[settings.problem], key, settings.request):
            raise SweepError(f"'{key}' is a name in the results, so it cannot be swept. Rename that parameter.")
    cells = math.prod(map(len, values.grid.values())) * len(settings.point_sets) * len(settings.k)
    if not 0 < cells <= MOST_CELLS:
        mend = f"The limit is {MOST_CELLS:,}: split the sweep." if cells else "Give each key of [grid] a value."
        raise SweepError(f"The sweep has {cells:,} cells (grid points × point sets × k). {mend}")


def _points(
    kind: type[Model], problem: AnyProblem, values: _Values, folder: Path
) -> tuple[tuple[Point, ...], dict[str, str]]:
    """The distinct points of the grid, and the name of each file among their values."""
    names = parameter_types(kind)
    fixed_options = {key: value for key, value in values.options.items() if key in problem.options.model_fields}
    points, labels, models = {}, {}, {}
    for combination in itertools.product(*values.grid.values()):
        swept = dict(zip(values.grid, combination, strict=True))
        swept_parameters = {key: value for key, value in swept.items() if key in names}
        swept_options = {key: value for key, value in swept.items() if key not in names}
        parameters = _resolved(kind, values.parameters | swept_parameters, folder)
        # Points that differ only in options share one model, and so its tables and pilot runs.
        identity = repr(plain(parameters))
        if identity not in models:
            models[identity] = kind(**parameters)
        elif not is_simple(swept_parameters):
            _check_same(models[identity], kind(**parameters), list(swept_parameters))
        options = validated(problem.options, fixed_options | swept_options)
        described = dict(options) | parameter_values(models[identity])
        labels |= {plain(value): value.name for value in described.values() if isinstance(value, Path)}
        point = Point(models[identity], options, plain(described))
        if earlier := points.get(repr(point.values)):
            _check_same(earlier.model, point.model, list(swept_parameters))
        points[repr(point.values)] = point
    return tuple(points.values()), labels


def _check_same(one: Model, other: Model, swept: list[str]) -> None:
    """Two models whose values look alike would share their rows, so they must be alike."""
    for name in swept:
        if fingerprint(getattr(one, name)).hash != fingerprint(getattr(other, name)).hash:
            raise SweepError(
                f"Two values of '{name}' in [grid] differ, but would get the same label in the results. "
                "Sweep over numbers or names, and make the object from them in the model."
            )


def _check_rebuilds(model: Model) -> None:
    """A sweep makes its models afresh from their parameters, which would lose anything else set on an instance."""
    fresh = type(model)(**parameter_values(model))
    for name, value in vars(model).items():
        if not name.startswith("_") and fingerprint(value).hash != fingerprint(getattr(fresh, name, None)).hash:
            raise SweepError(
                f"'{name}' was set on the model, but is not a parameter. Declare it in the class with a type, as in "
                f"'{name}: {type(value).__name__} = ...', and write no __init__."
            )


def _named(table: Mapping[str, Any], title: str, parameters: list[str]) -> dict[str, Any]:
    """A table's entries under the names that the model and the options use."""
    known = [*parameters, *(OPTION_KEYS if title == "grid" else ())]
    named = {}
    for key, value in table.items():
        name = key if key in known else next((name for name in known if key_of(name) == key_of(key)), None)
        if name is None and key_of(key) in KEYS:
            raise SweepError(f"'{key}' cannot stand under [{title}]. Move it to the top, above the first [table].")
        if name is None:
            hint = suggest(key, [*known, *KEYS]) if known else "A parameter needs a type, as in 'rate: float = 1.0'."
            hint = hint if hint.startswith(("Did", "A ")) else suggest(key, known)
            raise SweepError(f"The model has no parameter '{key}'. {hint}")
        if name in named:
            raise SweepError(f"[{title}] gives '{name}' twice. Keep one.")
        named[name] = value
    return named


def _resolved(kind: type[Model], parameters: dict[str, Any], folder: Path) -> dict[str, Any]:
    """Paths among the parameters start from the sweep file's folder."""
    resolved = dict(parameters)
    for name, value in parameters.items():
        try:
            if isinstance(value, str) and isinstance(parameter_types(kind)[name].validate_python(value), Path):
                resolved[name] = folder / from_home(value)
        except ValidationError:
            continue  # The model reports it.
    return resolved
