"""The record of what a store is meant to hold. It is all that the analysis needs besides the rows."""

import json
from typing import Any

import numpy as np
from pydantic import BaseModel, ValidationError

from ...pipeline.analysis.assemble import METHOD_AXES
from ...pipeline.analysis.cell import Labelled
from ...pipeline.job import Request
from ...pipeline.problems import PROBLEMS, AnyProblem
from ...store import StoreError
from ...store.reader import MANIFEST
from ..reading.fingerprints import Fingerprints


class RoleRecord(BaseModel):
    """The unit whose first `count` rows a cell uses in one role, and the `revisions` past the first that made them."""

    unit: str
    count: int
    fields: dict[str, int]
    revisions: dict[str, int] = {}

    @property
    def columns(self) -> int:
        return sum(self.fields.values())


class CellRecord(BaseModel):
    """A cell, by its value on each axis."""

    at: dict[str, Any]
    replications: int = 0
    experiments: int = 1
    facts: dict[str, Any] = {}
    roles: dict[str, RoleRecord] = {}
    failure: str = ""
    short_of_target: bool = False

    @property
    def outputs(self) -> tuple[str, ...]:
        """The labels of its dimension `output`. They are among the facts even of a cell whose plan failed."""
        return tuple(self.facts.get("outputs", ()))


class ExactRecord(BaseModel):
    """Exact values at a grid point, as dimensions and numbers with None for NaN, for the q and t given.

    If a solver gave up on some of them, `gave_up_at` is the budget that it had.
    """

    at: dict[str, Any]
    q: tuple[float, ...]
    t: tuple[float, ...]
    values: dict[str, tuple[tuple[str, ...], Any]]
    gave_up_at: float | None = None

    def known(self, request: Request) -> Labelled:
        """The values at the q and t now asked for; NaN at those that were never solved."""
        found = {}
        for name, (dims, values) in self.values.items():
            values = np.array(values, dtype=float)
            if dims[:1] in (("q",), ("t",)):
                solved, shape = dict(zip(getattr(self, dims[0]), values, strict=True)), values.shape[1:]
                asked = [solved.get(label, np.full(shape, np.nan)) for label in getattr(request, dims[0])]
                values = np.reshape(asked, (len(asked), *shape))
            found[name] = dims, values
        return found


class Manifest(BaseModel):
    """Everything that has been asked of a store. Axes only grow: the swept keys, then point set and k.

    `fingerprints` are those of the model that made the rows, and `versions` those of the last run that added any.
    A parameter that the model has `gained` since has no part in seeds or units' names while it has the value given
    here. `identity`, which has, then keeps the first hash of the model's code, and `code` is the present one.
    """

    identity: dict[str, Any]
    sweep: dict[str, Any]
    fixed: dict[str, Any]
    axes: dict[str, list[Any]]
    labels: dict[str, str] = {}
    request: Request = Request()
    cells: list[CellRecord] = []
    exact: list[ExactRecord] = []
    fingerprints: Fingerprints | None = None
    versions: dict[str, str] = {}
    gained: dict[str, Any] = {}
    code: str = ""

    @property
    def problem(self) -> AnyProblem:
        return PROBLEMS[self.identity["problem"]]

    @property
    def swept(self) -> list[str]:
        """The axes that make up a grid point."""
        return list(self.axes)[: -len(METHOD_AXES)]

    def point_of(self, record: CellRecord) -> dict[str, Any]:
        """A cell's grid point."""
        return {key: record.at[key] for key in self.swept}

    def facts_of(self, record: CellRecord) -> Any:
        """A cell's typed facts, or None if it was never planned."""
        return self.problem.facts.model_validate(record.facts) if record.roles else None

    def as_json(self) -> dict[str, Any]:
        return self.model_dump(mode="json")


def parse(content: dict[str, Any], name: str) -> Manifest:
    """A stored manifest."""
    try:
        return Manifest.model_validate(content)
    except ValidationError as error:
        raise StoreError(
            f"The manifest of {name} is damaged: {error.errors()[0]['msg']}. Delete its file {MANIFEST}, and run the "
            "sweep again."
        ) from None


def places(manifest: Manifest) -> list[tuple[int, ...]]:
    """Each cell's position along each axis."""
    positions = {key: {json.dumps(value): n for n, value in enumerate(values)} for key, values in manifest.axes.items()}
    return [tuple(positions[key][json.dumps(record.at[key])] for key in manifest.axes) for record in manifest.cells]


def axis_labels(manifest: Manifest) -> dict[str, list[Any]]:
    """The axes as the results show them: one of numbers or of booleans as it is, and any other as text."""
    return {key: _labels(values, manifest.labels) for key, values in manifest.axes.items()}


def _labels(values: list[Any], files: dict[str, str]) -> list[Any]:
    if {type(value) for value in values} in ({bool}, {int}, {float}, {int, float}):
        return values
    texts = [files.get(value, value) if isinstance(value, str) else json.dumps(value) for value in values]
    return [text if texts.count(text) == 1 else f"{text} ({value})" for text, value in zip(texts, values, strict=True)]


def place_key(at: dict[str, Any]) -> str:
    """A place as a key for a dict."""
    return json.dumps(at, sort_keys=True)


def without_nan(values: Any) -> Any:
    """Numbers as strict JSON can hold them."""
    array = np.asarray(values, dtype=float)
    return np.where(np.isfinite(array), array, np.array(None)).tolist()
