"""The fingerprints of a sweep's code and parameters, as a store records them."""

import uuid
from typing import Any

from pydantic import BaseModel, Field

from ...models.base import Model, parameter_values
from ...models.identity import Fingerprint, fingerprint, plain
from ...pipeline.keeping import digest


class Mark(BaseModel):
    """One fingerprint. It can be compared only with one that was taken under the same `versions`."""

    hash: str
    versions: dict[str, str]

    def contradicts(self, other: "Mark") -> bool:
        shared = self.versions.keys() & other.versions.keys()
        return self.hash != other.hash and all(self.versions[name] == other.versions[name] for name in shared)


class Fingerprints(BaseModel):
    """A mark for the model's code, and for each value of a parameter that is more than numbers and texts.

    `parameters` goes by name, and then by a hash of the value's label. `unseen` and `outdated` are as for a
    `Fingerprint`, and are not stored.
    """

    code: Mark
    parameters: dict[str, dict[str, Mark]] = {}
    unseen: list[str] = Field(default=[], exclude=True)
    outdated: list[str] = Field(default=[], exclude=True)

    def changed_parameter(self, new: "Fingerprints") -> str | None:
        """A parameter that has other contents under the same label."""
        return next((name for name, old, now in self._pairs(new) if old.contradicts(now)), None)

    def vouch_for(self, new: "Fingerprints") -> bool:
        """Whether the new ones are those of the same model, as far as fingerprints can tell."""
        same_parameters = all(old.hash == now.hash for _, old, now in self._pairs(new))
        return self.code.hash == new.code.hash and same_parameters and not new.unseen

    def with_values_of(self, old: "Fingerprints") -> "Fingerprints":
        """These, and the marks of the values that only an earlier sweep had."""
        names = old.parameters | self.parameters
        parameters = {name: old.parameters.get(name, {}) | self.parameters.get(name, {}) for name in names}
        return self.model_copy(update={"parameters": parameters})

    def version(self, model: Model) -> list[str]:
        """What a kept result for one of the sweep's models depends on, besides its parameters' labels."""
        if self.unseen:
            return [uuid.uuid4().hex]
        objects = {name: value for name, value in parameter_values(model).items() if not is_simple(value)}
        return [self.code.hash, *(self.parameters[name][digest(plain(value))].hash for name, value in objects.items())]

    def _pairs(self, new: "Fingerprints") -> list[tuple[str, Mark, Mark]]:
        return [
            (name, self.parameters[name][label], mark)
            for name, marks in new.parameters.items()
            for label, mark in marks.items()
            if label in self.parameters.get(name, {})
        ]


def fingerprints_of(models: list[Model]) -> Fingerprints:
    """Those of some models of one class."""
    code = fingerprint(type(models[0]))
    values = {(name, id(value)): value for model in models for name, value in parameter_values(model).items()}
    parameters: dict[str, dict[str, Mark]] = {}
    unseen, outdated = set(code.unseen), set(code.outdated)
    for (name, _), value in values.items():
        if not is_simple(value):
            found = fingerprint(value)
            parameters.setdefault(name, {})[digest(plain(value))] = _mark(found)
            unseen |= found.unseen
            outdated |= found.outdated
    return Fingerprints(code=_mark(code), parameters=parameters, unseen=sorted(unseen), outdated=sorted(outdated))


def is_simple(value: Any) -> bool:
    """Whether JSON holds all of a value."""
    if type(value) in (tuple, list):
        return all(map(is_simple, value))
    if type(value) is dict:
        return all(type(key) is str and is_simple(item) for key, item in value.items())
    return value is None or type(value) in (bool, int, float, str)


def _mark(found: Fingerprint) -> Mark:
    return Mark(hash=found.hash, versions=found.versions)
