"""The top-level keys of a sweep, and their checks."""

import math
import re
from collections.abc import Iterable, Mapping
from typing import Annotated, Any, TypeVar

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from ...models.errors import suggest
from ...pipeline.errors import MethodError
from ...pipeline.job import Request
from ...pipeline.points import POINT_SETS
from ...pipeline.problems import PROBLEMS
from ...pipeline.problems.hitting_time.estimators import ESTIMATORS
from ..errors import SweepError
from .sweep_file import TABLES, name_of

MOST_K, MOST_REPLICATIONS = 40, 10**8

_Count = Annotated[int, Field(ge=1, le=MOST_REPLICATIONS)]
_Fraction = Annotated[float, Field(gt=0, lt=1)]
Checked = TypeVar("Checked", bound=BaseModel)


class Settings(BaseModel):
    """The top-level keys that are not method options."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    problem: str
    description: str = ""
    point_sets: Annotated[tuple[str, ...], Field(min_length=1)] = ("mc", "sobol-lms")
    k: Annotated[tuple[int, ...], Field(min_length=1)] = (8, 10, 12)
    replications: _Count = 100
    seed: Annotated[int, Field(ge=0)] = 0
    estimators: Annotated[tuple[str, ...], Field(min_length=1)] = ("exponential", "convolution")
    q: Annotated[tuple[_Fraction, ...], Field(min_length=1, max_length=1000)] = (0.1, 0.5, 0.9)
    t: Annotated[tuple[Annotated[float, Field(ge=0)], ...], Field(max_length=1000)] = ()
    confidence: _Fraction = 0.95
    experiments: _Count = 1
    relative_half_width: _Fraction | None = None
    max_replications: _Count = 100_000
    max_steps: Annotated[int, Field(ge=1, le=2**60)] = 1_000_000
    common_random_numbers: bool = False
    exact: bool | Annotated[float, Field(ge=0)] = True
    debug: bool = False

    @property
    def request(self) -> Request:
        """What is asked of the analysis."""
        asked = {key: getattr(self, key) for key in PROBLEMS[self.problem].asks}
        return Request(confidence=self.confidence, **asked)


REQUEST_KEYS = ("estimators", "q", "t")
OPTION_KEYS = tuple(dict.fromkeys(key for problem in PROBLEMS.values() for key in problem.options.model_fields))
KEYS = ("model", *TABLES, *Settings.model_fields, *OPTION_KEYS)

YIELDING_KEYS = ("common_random_numbers", "control", "method", "warm_up")
"""A model may have had a parameter of this name before it was a key, so a bare name means the parameter first."""


def read_settings(entries: Mapping[str, Any]) -> Settings:
    """Check the top-level keys."""
    given = dict(entries)
    for key in given.keys() & {"point_sets", "k", *REQUEST_KEYS}:
        given[key] = _k_values(given[key]) if key == "k" else as_list(given[key])
    settings = validated(Settings, given)
    _check_names("problem", [settings.problem], PROBLEMS)
    _check_names("point set", settings.point_sets, POINT_SETS)
    _check_names("estimator", settings.estimators, ESTIMATORS)
    _check_sizes(settings)
    tidy = {key: tuple(sorted(set(getattr(settings, key)))) for key in ("k", "q", "t")}
    tidy |= {key: tuple(dict.fromkeys(getattr(settings, key))) for key in ("point_sets", "estimators")}
    own = {key: value for key, value in PROBLEMS[settings.problem].sweep_defaults.items() if key not in given}
    return settings.model_copy(update=tidy | own)


def _check_sizes(settings: Settings) -> None:
    if 0.0 in settings.t and settings.problem != "mean":
        raise SweepError("t = 0 is not valid. Give times above 0.")
    for k in settings.k:
        if not 1 <= k <= MOST_K:
            hint = f" For {k:,} chains, write k = {round(math.log2(k))}." if k > MOST_K else ""
            raise SweepError(f"k = {k} is outside 1 to {MOST_K}. It is an exponent: there are 2^k chains.{hint}")
    try:
        PROBLEMS[settings.problem].check_replications(settings.replications)
    except MethodError as error:
        raise SweepError(str(error)) from None
    if settings.replications * settings.experiments > MOST_REPLICATIONS:
        raise SweepError(f"replications × experiments is above the limit of {MOST_REPLICATIONS:,}. Raise k instead.")
    if settings.relative_half_width and settings.experiments > 1:
        raise SweepError("Repeated experiments need a fixed count. Remove relative_half_width or experiments.")


def _check_names(what: str, names: Iterable[str], known: Iterable[str]) -> None:
    for name in names:
        if name not in known:
            raise SweepError(f"There is no {what} '{name}'. {suggest(name, known)}")


def validated(kind: type[Checked], given: Mapping[str, Any]) -> Checked:
    """Settings or options, from values as people spell them."""
    try:
        checked = kind(**{key: value if key == "description" else _spelled(value) for key, value in given.items()})
    except ValidationError as error:
        raise SweepError(_explained(error, given)) from None
    for key, value in given.items():
        has_boolean = any(isinstance(item, bool) for item in as_list(value))
        if has_boolean and not isinstance(getattr(checked, key), bool):
            raise SweepError(f"{key} = {value!r} is not valid. Give a number.")
    return checked


def _spelled(value: Any) -> Any:
    if isinstance(value, list | tuple | np.ndarray):
        return [_spelled(item) for item in value]
    if isinstance(value, str) and not re.fullmatch(r"[-+.\deE_ ]+", value):
        return name_of(value)
    return value.item() if isinstance(value, np.generic) else value


def _explained(error: ValidationError, given: Mapping[str, Any]) -> str:
    key = str(error.errors()[0]["loc"][0])
    reasons = [problem["msg"] for problem in error.errors() if problem["loc"][0] == key]
    choices = re.findall(r"'([a-z-]+)'", " ".join(dict.fromkeys(reasons)))
    message = f"{key} = {given[key]!r:.80} is not valid. {reasons[0]}."
    if isinstance(given[key], list) and key in OPTION_KEYS:
        return f"{message} To sweep over several values, put the list under [grid]."
    if len(choices) > 1:
        return f"{message} {suggest(name_of(given[key]), choices)}"
    return message


def as_list(value: Any) -> list[Any]:
    """One value may stand for a list of it."""
    if isinstance(value, np.ndarray):
        return np.atleast_1d(value).tolist()
    return list(value) if isinstance(value, list | tuple | range) else [value]


def _k_values(value: Any) -> list[Any]:
    """Exponents, where "6..14", "6-14", "6:14:2" and {from = 6, to = 14, step = 2} are ranges with both ends."""
    values = []
    for item in as_list(value):
        if isinstance(item, Mapping) and {"from", "to"} <= item.keys() <= {"from", "to", "step"}:
            item = f"{item['from']}..{item['to']}..{item.get('step', 1)}"
        mark = r"\s*(?:\.\.\.?|[-–:]|to|step|by)\s*"
        pattern = rf"\s*(\d{{1,4}}){mark}(\d{{1,4}})(?:{mark}([1-9]))?\s*"
        if isinstance(item, str) and (found := re.fullmatch(pattern, item)):
            values += range(int(found[1]), int(found[2]) + 1, int(found[3] or 1))
        elif isinstance(item, Mapping) or (isinstance(item, str) and not item.strip().isdigit()):
            raise SweepError(f'k = {item!r} is not valid. Give a number, a list, or a range such as "6..14".')
        else:
            values.append(item)
    return values
