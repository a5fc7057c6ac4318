"""A sweep whose model is a file, such as a PRISM file: finding its property, and naming its constants."""

import math
import re
from collections.abc import Mapping
from contextlib import suppress
from numbers import Real
from pathlib import Path
from typing import Any

from ...models.base import Model
from ...models.errors import ModelError
from ...models.formats.file_models import (
    HORIZON,
    LEAP,
    Asked,
    FileModel,
    TimeCourse,
    model_class,
    parameter_names,
    read_model,
    reading_of,
    text_of,
)
from ...models.formats.language.expressions import Text
from ...models.formats.language.parsing import number_of
from ...models.formats.networks.network import NetworkFile
from ...models.formats.properties.files import read_properties
from ...pipeline.analysis.names import is_reserved
from ...pipeline.problems import PROBLEMS
from ..errors import SweepError
from .paths import from_home
from .settings import OPTION_KEYS, as_list
from .sweep_file import TABLES, key_of, name_of

PROPERTY = "property"
"""The key is one only where the model is a file, so that any other model may have a parameter of this name."""

_TIMES = 20
_INLINE = "The property"
_KEYS_FIRST = ("k", "model", "problem")
"""As a bare name, each of these is the key even where a constant has the name."""


def file_class(model: str | Path, folder: Path, *places: dict[str, Any]) -> type[FileModel]:
    """The class for a model file. The key `property` is taken out of the places, which are entries and overrides."""
    text, given = text_of(folder / from_home(str(model).strip())), _take_property(*places)
    if isinstance(read_model(text), NetworkFile):
        leaps = any(_values_of(LEAP, place) for place in places)
        if given is None:
            return class_of(Asked(text, leaps=leaps))
        if leaps:
            raise SweepError("leap is for a time course. A property is simulated exactly, so remove one of the two.")
    if not isinstance(given, str | Path):
        raise SweepError(
            f"{text.name} needs one property, as in property = 'P=? [ F<=10 x=0 ]' or property = \"file.props:name\", "
            "above the first [table]."
        )
    properties, chosen = properties_of(given, folder)
    if len(chosen) > 1:
        raise SweepError(
            f'A sweep takes one property, and {properties.name} has {len(chosen)}. Name one, as in "file.props:name", '
            f"from: {read_properties(properties).choices()}. `arrayrqmc check` answers them all."
        )
    return class_of(Asked(text, properties, chosen[0]))


def class_of(asked: Asked) -> type[FileModel]:
    return model_class(asked, _is_taken)


def properties_of(given: str | Path, folder: Path) -> tuple[Text, list[int]]:
    """A text and the indices of the properties meant, from the properties themselves, "FILE" or "FILE:NAME,NAME"."""
    written = str(given).strip()
    file, _, names = written.rpartition(":")
    if _is_file(folder, written):
        text, names = text_of(folder / from_home(written)), ""
    elif file and _is_file(folder, file):
        text = text_of(folder / from_home(file))
    elif isinstance(given, Path) or re.fullmatch(r"[^\[\]=<>]*\.[A-Za-z]+(:.*)?", written):
        raise ModelError(f"There is no file of properties {written}. Check the path.")
    else:
        text, names = Text(_INLINE, written), ""
    properties = read_properties(text)
    if not names.strip():
        return text, list(range(len(properties.statements)))
    return text, list(dict.fromkeys(properties.find(name) for name in names.split(",")))


def _take_property(*places: dict[str, Any]) -> Any:
    """Take the key out of each place. A later one's value comes first."""
    values = [place.pop(key) for place in places for key in list(place) if key_of(key) == PROPERTY]
    return values[-1] if values else None


def settle_problem(entries: dict[str, Any], kind: type[FileModel]) -> None:
    """The problem follows from the property, which also describes the sweep."""
    reading = reading_of(kind)
    if name_of(entries.setdefault("problem", reading.problem)) != reading.problem:
        raise SweepError(f'{reading.shown} is a matter for problem = "{reading.problem}". Remove the key problem.')
    entries.setdefault("description", reading.shown)


def check_given_once(entries: Mapping[str, Any]) -> None:
    """Before any override, a time course's keys must not stand both at the top and in a table."""
    for key in entries.keys() & {HORIZON, LEAP}:
        if key in entries["parameters"] or key in entries["grid"]:
            raise SweepError(f"'{key}' is given both at the top and in a table. Keep one of the two.")


def settle_course(entries: dict[str, Any]) -> None:
    """`horizon` and `leap` may stand at the top. Of the horizon and the times, either follows from the other."""
    for key in entries.keys() & {HORIZON, LEAP}:
        if (value := entries.pop(key)) is not None and not _values_of(key, entries):
            entries["grid" if isinstance(value, list | tuple | range) else "parameters"][key] = value
    horizons, leaps, times = (_values_of(key, entries) for key in (HORIZON, LEAP, "t"))
    if not all(isinstance(value, Real) and 0 <= float(value) < math.inf for value in (*horizons, *leaps, *times)):
        return  # The checks of the settings and parameters say what is wrong.
    if times and not horizons:
        entries["parameters"][HORIZON] = max(times)
    if horizons and min([*horizons, *leaps]) > 0 and "t" not in entries:
        entries["t"] = _default_times(min(horizons), leaps)


def _default_times(horizon: float, leaps: list[float]) -> list[float]:
    """They cut no leap short."""
    if len(leaps) > 1:
        return [horizon]
    step = leaps[0] * math.ceil(horizon / _TIMES / leaps[0] - 1e-9) if leaps else horizon / _TIMES
    times = [float(f"{step * number:.12g}") for number in range(_TIMES)]
    return [*(time for time in times if time < horizon * (1.0 - 1e-9)), horizon]


def _values_of(name: str, place: Mapping[str, Any]) -> list[Any]:
    """What entries or overrides give for a name, at the top or in a table."""
    values = []
    for key, value in place.items():
        if key_of(key) in TABLES and isinstance(value, Mapping):
            values += as_list(value[name]) if name in value else []
        elif key in (name, *(f"{table}.{name}" for table in TABLES)) and value is not None:
            values += as_list(value)
    return values


def with_parameter_names(entries: dict[str, Any], overrides: Mapping[str, Any], kind: type[Model]) -> dict[str, Any]:
    """Put each constant of the tables under its parameter's name, and return the overrides likewise.

    A value such as "1/3" is worked out.
    """
    own = {HORIZON, LEAP} if issubclass(kind, TimeCourse) else set()
    names = {constant: name for constant, name in parameter_names(kind).items() if constant not in own}
    if not names:
        return dict(overrides)
    for table in TABLES:
        entries[table] = _renamed(entries[table], names)
    renamed = {}
    for key, value in overrides.items():
        table, _, name = key.rpartition(".")
        if key_of(key) in TABLES and isinstance(value, Mapping):
            value = _renamed(value, names)
        elif table:
            key, value = f"{table}.{names.get(name, name)}", _worked_out(value)
        elif name in names and name not in _KEYS_FIRST:
            key = f"{'grid' if names[name] in entries['grid'] else 'parameters'}.{names[name]}"
            value = _worked_out(value)
        elif name in names.values() and name not in _KEYS_FIRST:
            value = _worked_out(value)
        renamed[key] = value
    return renamed


def _renamed(table: Mapping[str, Any], names: Mapping[str, str]) -> dict[str, Any]:
    renamed = {names.get(key, key): _worked_out(value) for key, value in table.items()}
    if len(renamed) < len(table):
        raise SweepError("A constant is given twice, with and without a trailing underscore. Keep one.")
    return renamed


def _worked_out(value: Any) -> Any:
    """What is no expression is left for the check of the parameters."""
    if isinstance(value, list | tuple):
        return [_worked_out(item) for item in value]
    with suppress(ModelError):
        return number_of(value) if isinstance(value, str) else value
    return value


def _is_taken(name: str) -> bool:
    """Whether an option or the results of any problem have this name."""
    return name in OPTION_KEYS or any(is_reserved(problem, name) for problem in PROBLEMS.values())


def _is_file(folder: Path, name: str) -> bool:
    try:
        return (folder / from_home(name)).is_file()
    except (OSError, ValueError, RuntimeError):  # A property is seldom a valid path.
        return False
