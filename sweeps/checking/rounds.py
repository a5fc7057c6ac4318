"""Running the rounds of one property, for all the values of its constants."""

import math
import time
from collections import defaultdict
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import replace
from typing import Any, NamedTuple

from ...models.errors import ModelError
from ...models.formats.file_models import FileModel, notes_of, parameter_names, question_in, reading_of
from ...models.formats.properties.reachability import evident_value
from ...models.formats.properties.starts import EmptyFilter
from ...pipeline.problems import PROBLEMS
from ..errors import SweepError
from ..execution.progress import telling_of_compiling
from ..reading.sweep import Point, Sweep, load
from ..running.stages import How, run_sweep
from .answers import Answer, verdict_of
from .sample_sizes import SampleSize
from .stopping import Aim, SequentialStopping

_EXACT_BUDGET = 0.25
"""The solver's, against a sweep's. It is given once, in the first round."""
_VERDICTS_OVER_NO_STATE = {"exists": "false", "forall": "true"}


class CheckTerms(NamedTuple):
    """What holds for all of a check. `settings` are keys of a sweep, and `progress` hears of each round."""

    aim: Aim
    settings: dict[str, Any]
    how: How
    progress: Callable[[Answer], None] | None


class PropertyRounds:
    """Answers one property. Those of its answers that need the same round share a sweep."""

    def __init__(self, title: str, kind: type[FileModel], constants: dict[str, list[Any]], terms: CheckTerms) -> None:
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
        while True:
            due: dict[SampleSize, list[tuple[Point, SequentialStopping]]] = defaultdict(list)
            for point, own in zip(self._sweep.points, begun, strict=True):
                if isinstance(own, SequentialStopping) and own.sample_size is not None:
                    due[own.sample_size].append((point, own))
            if not due:
                return [own.answer if isinstance(own, SequentialStopping) else own for own in begun]
            for sample_size, group in due.items():
                self._run(sample_size, group, store, how)

    def _begun(self, point: Point) -> SequentialStopping | Answer:
        """An answer that needs no simulation, or else its stopping rule."""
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
            return SequentialStopping(answer, question, self._terms.aim, self._has_control)
        values = dict.fromkeys(("estimate", "ci_low", "ci_high", "exact"), value)
        warning = f"{answer.warning}\n{question.why_infinite}".strip()
        answer = replace(answer, **values, std_error=0.0, method="exact", warning=warning)
        return replace(answer, verdict=verdict_of(answer, question.threshold))

    def _run(
        self, sample_size: SampleSize, group: list[tuple[Point, SequentialStopping]], store: str, how: How
    ) -> None:
        began = time.monotonic()
        sweep = self._round(sample_size, [point for point, _ in group])
        try:
            with telling_of_compiling() if self._terms.progress and not how.progress else nullcontext():
                results = run_sweep(sweep, store, how)
        except (SweepError, ModelError) as error:
            if len(group) == 1:
                group[0][1].refuse(str(error))
                return
            for member in group:  # The refusal may be that of one alone.
                self._run(sample_size, [member], store, how)
            return
        seconds = (time.monotonic() - began) / len(group)
        for point, (_, stopping) in zip(sweep.points, group, strict=True):
            at = point.values | {"point_set": sample_size.point_set, "k": sample_size.k}
            cell = results.sel({dim: at[str(dim)] for dim in results["completed"].dims})
            stopping.note(cell.squeeze(), seconds, self._terms.how.local_workers() or 1)
            if self._terms.progress:
                self._terms.progress(stopping.answer)

    def _round(self, sample_size: SampleSize, points: list[Point]) -> Sweep:
        """The points keep their models from round to round, and so their tables and their compiled code."""
        point_set, _, k, replications = sample_size
        exact = _EXACT_BUDGET if sample_size == SampleSize() else 0.0
        changes = {"point_sets": (point_set,), "k": (k,), "replications": replications, "exact": exact}
        settings = self._sweep.settings.model_copy(update=changes)
        if sample_size.control == SampleSize().control:
            return replace(self._sweep, settings=settings, points=tuple(points))
        control = {"control": sample_size.control}
        controlled = [Point(own.model, own.options.model_copy(update=control), own.values | control) for own in points]
        return replace(self._sweep, settings=settings, points=tuple(controlled), swept=(*self._sweep.swept, "control"))
