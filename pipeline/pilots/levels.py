"""Placing the levels of a splitting run."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..engines.sums import Stage, StageEnd, StageRuns
from ..errors import MethodError
from ..keeping import Reals
from ..schemes.resampling import roulette, systematic_copies
from ..streams import next_seed

STAGE_PROBABILITY = 0.55
_MOST_STAGES = 5000
_HARD, _EASY = 0.65, 0.85
"""A climb's next rise is halved if a smaller share of the chains passes it, and doubled if a larger share does."""


@dataclass(frozen=True)
class Ascent:
    """Rising scores from the start to the target, and the log probability of reaching each."""

    scores: Reals
    logs: Reals


def equidistant_levels(low: float, high: float, stages: int) -> tuple[float, ...]:
    """The thresholds that cut a range of scores into equal stages."""
    return tuple(low + (high - low) * number / stages for number in range(1, stages))


def equal_probability_levels(found: Ascent) -> tuple[float, ...]:
    """Those of an ascent's scores that give each stage a conditional probability nearest `STAGE_PROBABILITY`."""
    scores, logs = found.scores, found.logs
    stages = max(1, round(logs[-1] / np.log(STAGE_PROBABILITY)))
    nearest = np.abs(logs[:, None] - logs[-1] * np.arange(1, stages) / stages).argmin(axis=0)
    return tuple(scores[number].item() for number in np.unique(nearest) if 0 < number < len(scores) - 1)


def climb(runs: StageRuns, seed: np.uint64) -> Ascent:
    """A pilot run in small stages."""
    return _Climb(runs, np.random.default_rng(seed)).to_target()


class _Attempt(NamedTuple):
    """A stage, the share of its chains that passed, and the lowest score among those that are not on the target."""

    stage: Stage
    passed: float
    lowest: float


class _Climb:
    def __init__(self, runs: StageRuns, rng: np.random.Generator) -> None:
        self._runs, self._rng = runs, rng
        self._chains = runs.method.chains
        self._states: np.ndarray | None = None
        self._copies = np.array([self._chains])
        self._scores: list[float] = []
        self._logs = [0.0]

    def to_target(self) -> Ascent:
        scores, logs = self._scores, self._logs
        scores.append(self._attempt(-np.inf).lowest)
        rise = 1.0
        while len(scores) < _MOST_STAGES:
            stage, passed, lowest = self._small_stage(rise)
            if passed == 0.0:
                break
            logs.append(logs[-1] + np.log(passed))
            if stage.on_target.all():
                return Ascent(np.array([*scores, max(stage.scores.min(), scores[-1])]), np.array(logs))
            rise = (lowest - scores[-1]) * (2.0 if passed > _EASY else 1.0)
            scores.append(lowest)
            self._states = stage.states
            self._copies = systematic_copies(stage.weights, self._chains, self._rng.random())
        raise MethodError(
            f"The pilot run for the levels got no further than the score {scores[-1]:g}. Check that the target can be "
            "reached and that score(state) rises towards it in small steps, or give the levels as a list."
        )

    def _small_stage(self, rise: float) -> _Attempt:
        """Halve the rise until most chains pass it, or until that stops helping."""
        attempt = self._attempt(self._scores[-1] + rise)
        retries = 0
        for _ in range(60):
            if attempt.passed >= _HARD or retries == 6:
                break
            retries += attempt.passed > 0.0
            rise /= 2.0
            before = attempt.lowest
            attempt = self._attempt(self._scores[-1] + rise)
            if attempt.lowest == before < np.inf:  # The scores are discrete, and this is the next one.
                break
        return attempt

    def _attempt(self, level: float) -> _Attempt:
        floors = ()
        if self._scores:
            odds = np.exp(np.array(self._logs) - self._logs[-1]).clip(max=1e12)
            floors = roulette(np.array(self._scores), odds)
        stage = self._runs.stage(self._states, self._copies, next_seed(self._rng), StageEnd(level, *floors))
        return _Attempt(stage, stage.weights.sum() / self._chains, stage.scores[~stage.on_target].min(initial=np.inf))
