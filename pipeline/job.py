"""One cell of a sweep, what is asked of it, and where its random numbers come from."""

from dataclasses import dataclass, field, replace
from typing import Any, Generic, Literal, TypeVar

import numpy as np
from pydantic import BaseModel, ConfigDict

from ..models.base import Model, parameter_values
from ..models.builtin import MODELS
from ..models.identity import plain
from ..models.query import query_of
from .engines.method import Method
from .keeping import digest
from .sorts import SORTS

_NOT_SHARED = ("role", "point_set", "k")
"""Under common random numbers, randomizations that differ in these stay independent."""


class Options(BaseModel):
    """The method options that every problem has. A sweep may fix or vary them, and those that a problem adds."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    sort: str = "key"
    engine: Literal["auto", "chains", "counts", "compiled"] = "auto"


OptionsT = TypeVar("OptionsT", bound=Options)


@dataclass(frozen=True)
class Request:
    """What is asked of finished randomizations. It can change without a new simulation."""

    q: tuple[float, ...] = ()
    t: tuple[float, ...] = ()
    estimators: tuple[str, ...] = ()
    confidence: float = 0.95


@dataclass(frozen=True)
class Seeds:
    """A seed for each randomization of one kind."""

    seed: int
    values: int

    def __getitem__(self, index: int) -> np.uint64:
        return np.random.SeedSequence(self.seed, spawn_key=(self.values, index)).generate_state(1, np.uint64)[0]


@dataclass(frozen=True)
class Job(Generic[OptionsT]):
    """A model, a method and a seed: one cell of a sweep.

    `compiled` is None until its engine has been chosen, and `chosen_sort` takes the place of sort = "auto" once that
    has been. The parameters in `unnamed` are left out of its `parameters` while they have the values given
    there.
    """

    model: Model
    point_set: str
    k: int
    options: OptionsT
    seed: int
    max_steps: int = 1_000_000
    debug: bool = False
    common_random_numbers: bool = False
    compiled: bool | None = None
    chosen_sort: str = ""
    wraps: bool = False
    unnamed: dict[str, Any] = field(default_factory=dict, compare=False)

    @property
    def parameters(self) -> dict[str, Any]:
        """The model's, as they enter its seeds and the names of its rows."""
        values = plain(parameter_values(self.model))
        return {name: value for name, value in values.items() if (name, value) not in self.unnamed.items()}

    @property
    def method(self) -> Method:
        engine = "compiled" if self.compiled else self.options.engine
        sort = self.chosen_sort if self.chosen_sort and self.options.sort == "auto" else self.options.sort
        method = Method(self.point_set, self.k, sort, engine, self.max_steps, self.debug, wraps=self.wraps)
        method.key_method(self.model)  # An unknown sort is refused even where it would not be used.
        return method if method.family.sorts else replace(method, sort="key")

    def methods(self, *own: str) -> tuple[str, ...]:
        """The names in `REVISIONS` of its model if that is ours, its points and its sort, and then `own`."""
        models = [f"model {name}" for name, kind in MODELS.items() if isinstance(self.model, kind)]
        if query_of(self.model).is_from_a_file:
            models.append("model files")
        sort = self.method.sort if self.method.sort in SORTS else "key"
        return *models, f"point set {self.point_set}", f"sort {sort}", *own

    def seeds(self, **values: Any) -> Seeds:
        """Streams that depend on the seed, the model and these values, and on nothing else."""
        if self.common_random_numbers:
            named = [{name: values.get(name) for name in _NOT_SHARED}]
        else:
            named = [type(self.model).__name__, self.parameters, plain(values)]
        return Seeds(self.seed, int(digest(named), 16))
