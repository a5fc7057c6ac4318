"""Pilot runs, each done once for a model and then remembered."""

import contextlib
import inspect
from collections.abc import Callable
from typing import Any, TypeVar

from ..job import Job
from ..keeping import digest, from_text, to_text

Found = TypeVar("Found")


class Pilots:
    """What the pilot runs of one model have found. `kept` has it as text, for a store."""

    def __init__(self, kept: dict[str, str] | None = None) -> None:
        self.kept = dict(kept or {})
        self._found: dict[str, Any] = {}

    def run(self, pilot: Callable[..., Found], job: Job[Any], *arguments: Any, **found_before: Any) -> Found:
        """``pilot(job, *arguments)``, unless that is known. The pilot's return type says how to keep its result.

        The arguments' `repr` must tell them apart. It is also given what other pilots have `found_before`.
        """
        options = job.options.model_dump() | {"sort": job.method.sort}
        name = digest([pilot.__name__, job.point_set, job.k, options, job.compiled, repr(arguments)])
        kind = inspect.get_annotations(pilot)["return"]
        if name not in self._found and name in self.kept:
            with contextlib.suppress(ValueError):
                self._found[name] = from_text(kind, self.kept[name])
        if name not in self._found:
            self._found[name] = pilot(job, *arguments, **found_before)
            self.kept[name] = to_text(kind, self._found[name])
        return self._found[name]
