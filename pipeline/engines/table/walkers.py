"""Chains on their way to the target, for a jump chain that is not compiled. Its Python runs once for each state."""

from collections.abc import Iterator, Sequence

import numpy as np

from ....models.base import JumpChain
from ....models.graph import State, components
from ....models.reaching import fails
from ...guides.importance.function import LEAST_LOG
from ..method import Method
from ..plain_walkers import PlainWalkers
from ..walkers import ENDED, EXPLORING_SHARE, GOING, MOST_LOG_TILT, ON_TARGET, PARKED, SCORE, Course, Outcome
from .known import Arrays, known_states


def _on_the_way(model: JumpChain, state: State) -> tuple[float, Sequence[float]]:
    status = ON_TARGET if model.target(state) else ENDED if fails(model, state) else GOING
    return status, (0.0, components(model, model.score(state))[0], *components(model, state))


class TableWalkers(PlainWalkers):
    """The `Walkers` of a jump chain in plain Python. A chain's own row is the number of its state."""

    def __init__(self, model: JumpChain, method: Method, course: Course) -> None:
        self._model, self._known = model, known_states(model, _on_the_way)
        self._clocked = bool(model.continuous) and model.horizon is not None
        steps = None if model.continuous or model.horizon is None else int(model.horizon) + 1
        super().__init__(model, method, course, self._known.width, 2 if self._clocked else 1, steps)

    @property
    def continuous(self) -> bool:
        return bool(self._model.continuous)

    def fresh(self, states: np.ndarray) -> np.ndarray:
        chains = super().fresh(states)
        chains[self.own_row] = self._known.numbers_of(states)
        return chains

    def initial(self, size: int) -> np.ndarray:
        model, chains = self._model, super().fresh(np.zeros((self.rows.width, size)))
        picks, numbers = self._known.drawn_starts(self.draw(chains)[0])
        statuses = [
            ON_TARGET if model.target(state) else ENDED if model.stop(state) else GOING for state in self._known.starts
        ]
        chains[: self.rows.width] = self._known.arrays.measures[2:, numbers]
        chains[self.own_row], chains[self.rows.status] = numbers, np.array(statuses)[picks]
        return chains

    def step(self, chains: np.ndarray, uniforms: np.ndarray, settings: Sequence[float]) -> None:
        rows, numbers = self.rows, chains[self.own_row].astype(int)
        known, columns = self._known.expanded(numbers), np.arange(len(numbers))
        rates, goals = known.rates.take(numbers, axis=1), known.goals.take(numbers, axis=1)
        if self._clocked or self._model.horizon is None:
            rates = np.where((goals == numbers) & (known.status[goals] == GOING), 0.0, rates)
        tilt = self._tilt(known, chains, rates, goals, settings)
        defence, leaving, tilted_total = self.course.defence, rates.sum(axis=0), (rates * tilt).sum(axis=0)
        is_plain = uniforms[0] < defence
        sums = np.cumsum(np.where(is_plain, rates, rates * tilt), axis=0)
        with np.errstate(all="ignore"):
            uniform = np.where(is_plain, uniforms[0] / defence, (uniforms[0] - defence) / (1.0 - defence))
            chosen = (sums[:-1] <= np.minimum(uniform, 1.0 - 2.0**-53) * sums[-1]).sum(axis=0)
            if self._clocked:
                wait, left = -np.log1p(-uniforms[1]) / sums[-1], settings[0] - chains[rows.clock]
                jumps = wait < left
                ratio = np.exp((tilted_total - leaving) * np.minimum(wait, left))
                chains[rows.clock] = np.where(jumps, chains[rows.clock] + wait, settings[0])
            else:
                jumps = sums[-1] > 0.0
                ratio = np.where(jumps, tilted_total / leaving, 1.0)
                chains[rows.clock] += 1.0
            chains[rows.weight] /= defence + (1.0 - defence) * np.where(jumps, tilt[chosen, columns], 1.0) / ratio
        numbers = np.where(jumps, goals[chosen, columns], numbers)
        measures = known.measures.take(numbers, axis=1)
        chains[: rows.width], chains[self.own_row] = measures[2:], numbers
        chains[rows.status] = np.where(jumps, known.status[numbers], PARKED if self._clocked else ENDED)
        chains[rows.log] = self.log_at(measures, chains[rows.log], settings)

    def _tilt(
        self, known: Arrays, chains: np.ndarray, rates: np.ndarray, goals: np.ndarray, settings: Sequence[float]
    ) -> np.ndarray:
        logs, status = chains[self.rows.log], known.status[goals]
        if self.course.tilted:
            after = np.array([self.log_at(known.measures.take(row, axis=1), logs, settings) for row in goals])
            after = np.where(status == ON_TARGET, 0.0, np.where(status == ENDED, 2.0 * LEAST_LOG, after))
            return np.exp(np.clip(after - logs, -MOST_LOG_TILT, MOST_LOG_TILT))
        if not self.course.exploring:
            return np.ones_like(rates)
        coordinate = np.tensordot(settings[1:], known.measures[:, goals], axes=1)
        rises = (rates > 0.0) & (coordinate > np.dot(settings[1:], self.measures(chains)))
        hurry = 1.0 / self._model.horizon if self._clocked and self._model.horizon else 0.0
        least = (rates.sum(axis=0) * EXPLORING_SHARE + hurry) / np.maximum(rises.sum(axis=0), 1)
        return np.maximum(np.divide(least, rates, out=np.ones_like(rates), where=rises), 1.0)

    def scores(self, chains: np.ndarray) -> np.ndarray:
        return self.measures(chains)[SCORE]

    def measures(self, states: np.ndarray) -> np.ndarray:
        return self._known.arrays.measures[:, self._numbers(states)]

    def outcomes(self, states: np.ndarray, clocks: np.ndarray, rng: np.random.Generator) -> Iterator[Outcome]:
        numbers = self._numbers(states)
        known = self._known.expanded(numbers)
        for rates, goals in zip(known.rates[:, numbers], known.goals[:, numbers], strict=True):
            yield Outcome(rates, known.measures[:, goals], known.status[goals])

    def _numbers(self, states: np.ndarray) -> np.ndarray:
        """Whole chains carry them."""
        return states[self.own_row].astype(int) if len(states) > self.own_row else self._known.numbers_of(states)
