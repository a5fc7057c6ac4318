"""Running the rounds of one property, for all the values of its constants."""

import math
import sys
import time
from collections import defaultdict
from contextlib import nullcontext
from dataclasses import replace
from typing import Any, NamedTuple

from ...models.errors import ModelError
from ...models.formats.file_models import FileModel, notes_of, parameter_names, question_in, reading_of
from ...models.formats.properties.reachability import evident_value
from ...models.formats.properties.starts import EmptyFilter
from ...pipeline.problems import PROBLEMS
from ..errors import SweepError
from ..output.answers import progress_line
from ..reading.sweep import Point, Sweep, load
from ..running.progress import telling_of_compiling
from ..running.stages import How, run_sweep
from .answers import Answer, verdict_of
from .efforts import Effort
from .pursuit import Aim, Pursuit

_EXACT_BUDGET = 0.25
"""The solver's, against a sweep's. It is given once, in the first round."""
_VERDICTS_OVER_NO_STATE = {"exists": "false", "forall": "true"}


class Terms(NamedTuple):
    """What holds for all the properties of a check. `settings` are keys of a sweep."""

    aim: Aim
    settings: dict[str, Any]
    how: How
    progress: bool


class PropertyRounds:
    """Answers one property. Those of its answers that need the same round share a sweep."""

    def __init__(self, title: str, kind: type[FileModel], constants: dict[str, list[Any]], terms: Terms) -> None:
        self._title, self._terms = title, terms
        reading = reading_of(kind)
        self._names = {name: own for name, own in parameter_names(kind).items() if name in reading.used & {*constants}}
        grid = {own: constants[name] for name, own in self._names.items()}
        self._sweep = load({"model": kind, "grid": grid, "k": 1, "point_sets": "mc"} | terms.settings)
        self._has_control = "control" in PROBLEMS[reading.problem].options.model_fields
        asked = reading.property
        self._verdict_over_no_state = _VERDICTS_OVER_NO_STATE.get(asked.filter) if asked and asked.bound else None

    def answers(self, store: str, how: How) -> list[Answer]:
        begun = [self._begun(point) for point in self._sweep.points]
        pursued = [
            (point, own) for point, own in zip(self._sweep.points, begun, strict=True) if isinstance(own, Pursuit)
        ]
        while True:
            due: dict[Effort, list[tuple[Point, Pursuit]]] = defaultdict(list)
            for point, pursuit in pursued:
                if pursuit.effort is not None:
                    due[pursuit.effort].append((point, pursuit))
            if not due:
                return [own.answer if isinstance(own, Pursuit) else own for own in begun]
            for effort, group in due.items():
                self._run(effort, group, store, how)

    def _begun(self, point: Point) -> Pursuit | Answer:
        """An answer that needs no simulation, or else its pursuit."""
        assert isinstance(point.model, FileModel)
        answer = Answer(self._title, {name: point.values[own] for name, own in self._names.items()})
        try:
            question = question_in(point.model)
            value = math.inf if question.why_infinite else evident_value(question.chain)
        except ModelError as error:
            if isinstance(error, EmptyFilter) and self._verdict_over_no_state:
                return replace(answer, verdict=self._verdict_over_no_state, method="exact", warning=str(error))
            return replace(answer, failure=str(error))
        answer = replace(answer, warning="\n".join(notes_of(point.model)), remarks=question.remarks)
        if value is None:
            return Pursuit(answer, question, self._terms.aim, self._has_control)
        values = dict.fromkeys(("estimate", "ci_low", "ci_high", "exact"), value)
        warning = f"{answer.warning}\n{question.why_infinite}".strip()
        answer = replace(answer, **values, std_error=0.0, method="exact", warning=warning)
        return replace(answer, verdict=verdict_of(answer, question.threshold))

    def _run(self, effort: Effort, group: list[tuple[Point, Pursuit]], store: str, how: How) -> None:
        began = time.monotonic()
        sweep = self._round(effort, [point for point, _ in group])
        try:
            with telling_of_compiling() if self._terms.progress and not how.progress else nullcontext():
                results = run_sweep(sweep, store, how)
        except (SweepError, ModelError) as error:
            if len(group) == 1:
                group[0][1].refuse(str(error))
                return
            for member in group:  # The refusal may be that of one alone.
                self._run(effort, [member], store, how)
            return
        seconds = (time.monotonic() - began) / len(group)
        for point, (_, pursuit) in zip(sweep.points, group, strict=True):
            at = point.values | {"point_set": effort.point_set, "k": effort.k}
            cell = results.sel({dim: at[str(dim)] for dim in results["completed"].dims})
            pursuit.note(cell.squeeze(), seconds, self._terms.how.local_workers() or 1)
            if self._terms.progress:
                print(progress_line(pursuit.answer), file=sys.stderr, flush=True)

    def _round(self, effort: Effort, points: list[Point]) -> Sweep:
        """The points keep their models from round to round, and so their tables and their compiled code."""
        sizes = {"point_sets": (effort.point_set,), "k": (effort.k,), "replications": effort.replications}
        settings = self._sweep.settings.model_copy(
            update=sizes | {"exact": _EXACT_BUDGET if effort == Effort() else 0.0}
        )
        if effort.control == Effort().control:
            return replace(self._sweep, settings=settings, points=tuple(points))
        control = {"control": effort.control}
        controlled = [Point(own.model, own.options.model_copy(update=control), own.values | control) for own in points]
        return replace(self._sweep, settings=settings, points=tuple(controlled), swept=(*self._sweep.swept, "control"))
