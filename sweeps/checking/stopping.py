"""The rounds of one answer: what each has shown, and whether another is needed."""

import math
from dataclasses import replace
from typing import NamedTuple

import xarray as xr

from ...models.formats.properties.questions import Question
from .answers import (
    UNDECIDED,
    Answer,
    from_exact,
    half_width,
    is_in_doubt,
    relative_half_width,
    verdict_of,
)
from .sample_sizes import RoundResult, SampleSize, best_of, larger, untried

_MARGIN = 2.0
"""A bound ends the rounds early only if it is so many half-widths away, since each look is one more chance to err."""
_GROWTH_AFTER_A_WARNING, _MOST_ROUNDS_FOR_WARNINGS = 6.0, 2


class Aim(NamedTuple):
    """The relative half-width that is wanted, and the time that each answer may take."""

    precision: float
    seconds: float


class SequentialStopping:
    """`sample_size` is that of the next round, or None once the `answer` is final.

    The warnings that the answer has at first are about the model, and stay with it however it is found.
    """

    def __init__(self, answer: Answer, question: Question, aim: Aim, has_control: bool) -> None:
        self.answer = answer
        self._notes = answer.warning.splitlines()
        self.sample_size: SampleSize | None = SampleSize()
        self._question, self._aim, self._has_control = question, aim, has_control
        self._results: list[RoundResult] = []
        self._answers: dict[SampleSize, Answer] = {}
        self._durations: dict[SampleSize, float] = {}
        self._seconds = 0.0
        self._rounds_for_warnings = 0

    def note(self, cell: xr.Dataset, seconds: float, workers: int) -> None:
        """Take in the results of a round, which took that long, and settle the next."""
        sample_size = self.sample_size
        assert sample_size is not None
        self._seconds += seconds
        self.answer = self._answers[sample_size] = _answer_in(cell, self.answer, sample_size)
        if self.answer.failure:
            self._end(shortfall=self.answer.failure)
            return
        self._durations[sample_size] = self._duration(sample_size, float(cell["seconds"]) / workers, seconds)
        steps = float(cell["work"]) * sample_size.replications
        result = RoundResult(sample_size, self._excess(), steps, _has(cell, "compiled"), _has(cell, "controlled"))
        self._results.append(result)
        if self._is_done():
            self._end()
            return
        best, left = best_of(self._results), self._aim.seconds - self._seconds
        self.answer = self._answers[best.sample_size]
        excess = max(best.excess, _GROWTH_AFTER_A_WARNING if is_in_doubt(self.answer) else 1.0)
        affordable = max(left, 0.0) / self._durations[best.sample_size]
        trial = untried(self._results, self._has_control) if left > self._seconds else None
        self.sample_size = trial or larger(best.sample_size, excess, affordable)
        if self.sample_size is None:
            self._end(shortfall=self._lack_of_time() if best.excess > 1.0 else "")

    def refuse(self, reason: str) -> None:
        self.answer = replace(self.answer, failure=reason)
        self._end(shortfall=reason)

    def _duration(self, sample_size: SampleSize, of_a_replication: float, seconds: float) -> float:
        """What all of a round's replications take. A method's first round also had pilot runs."""
        by_the_cpu = of_a_replication * sample_size.replications
        is_first = all(result.sample_size.method != sample_size.method for result in self._results)
        return max(by_the_cpu, 1e-3) if is_first else max(by_the_cpu, seconds)

    def _excess(self) -> float:
        """A bound between 0 and 1 on a probability near 1 needs its distance from 1 to be precise."""
        answer, threshold = self.answer, self._question.threshold
        relative = relative_half_width(answer)
        if threshold and self._question.is_probability and threshold.value < 1.0 and answer.estimate > 0.5:
            relative = half_width(answer) / (1.0 - answer.estimate) if answer.estimate < 1.0 else math.inf
        return min(relative / self._aim.precision, 1e100) ** 2 if math.isfinite(relative) else math.inf

    def _is_done(self) -> bool:
        """Most warnings ask for more chains, so one is a reason for a round or two more."""
        if verdict_of(self.answer, self._question.threshold, _MARGIN) not in ("", UNDECIDED):
            return True
        if self._results[-1].excess > 1.0:
            return False
        self._rounds_for_warnings += 1
        return not is_in_doubt(self.answer) or self._rounds_for_warnings > _MOST_ROUNDS_FOR_WARNINGS

    def _lack_of_time(self) -> str:
        return f"The time ran out before the answer was within ±{100 * self._aim.precision:g}%. Give it more seconds."

    def _end(self, shortfall: str = "") -> None:
        answer = replace(self.answer, seconds=self._seconds)
        if not math.isnan(answer.exact) and (shortfall or is_in_doubt(self.answer)):
            doubts = [line for line in answer.warning.splitlines() if line not in self._notes]
            why = f"Solved exactly, since simulation did not serve: {shortfall or ' '.join(doubts)}"
            answer = from_exact(answer, "\n".join([*self._notes, why]))
        verdict = verdict_of(answer, self._question.threshold)
        if shortfall and not answer.failure and answer.method != "exact":
            answer = replace(answer, warning=f"{answer.warning}\n{shortfall}".strip())
        self.answer, self.sample_size = replace(answer, verdict=verdict), None


def _has(cell: xr.Dataset, mark: str) -> bool:
    return mark in cell.data_vars and float(cell[mark]) == 1.0


def _answer_in(cell: xr.Dataset, earlier: Answer, sample_size: SampleSize) -> Answer:
    numbers = {name: float(cell[name]) for name in ("estimate", "std_error", "ci_low", "ci_high", "exact")}
    if math.isnan(numbers["exact"]):  # Only the first round solves.
        numbers["exact"] = earlier.exact
    texts = {name: str(cell[name].item()) for name in ("warning", "failure")}
    marks = {"guided": "importance sampling", "split": "splitting", "controlled": "control"}
    method = " + ".join([sample_size.point_set, *(words for mark, words in marks.items() if _has(cell, mark))])
    return replace(earlier, **numbers, **texts, method=method, chains=sample_size.chains)
