"""The table's stepper, which takes a step of all the chains at a time in NumPy. It is the twin of `compiled.step`."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ....models.base import output_names
from ....models.query import Query
from ....models.samples import width_of
from ...guides.importance.function import LOG_OF_FAILURE, MOST_LOG_TILT
from ...guides.mixture import LARGEST_UNIFORM, least_exploring_rate, mixed_ratio
from ...rows import REAL_BYTES
from ..draws import Draws
from ..method import Method
from ..population import ABSENT, CENSORED, ENDED, FIRST_VARIABLE, GOING, ON_TARGET, STUCK, Until, holding_cumulants
from ..refusals import text_of
from ..stepper import SMALL_STEP, Record, Settings, Steering, Stepper, Successor, rows_for, uniforms_of_a_jump
from .known import StateColumns, known_states

_OUTCOME, _HOLDING = range(2)
_COPIES = 6
_SLOWNESS = 64.0


class _Move(NamedTuple):
    """For each chain: whether it jumps, its next state's number, the time that passes, and the likelihood ratio.

    Where no time is drawn, `duration` is the mean holding time.
    """

    jumps: np.ndarray
    numbers: np.ndarray
    duration: np.ndarray
    ratio: np.ndarray | float


class TableStepper(Stepper):
    """It tilts by an importance or to explore. The table's kernel has the other measures, the control and levels."""

    engine = "table stepper"
    operations_a_step = _SLOWNESS * SMALL_STEP

    def __init__(self, query: Query, method: Method, steering: Steering, record: Record) -> None:
        model, self._record = query.jump_chain, record
        costs = len(output_names(model)) if record.costs else 0
        super().__init__(query, method, steering, rows_for(query, method, steering, record, width_of(model), costs))
        self.rows = self.rows.with_own(1)
        self._known, self._number_row = known_states(query, method.key_method(model)), self.rows.own[0]
        self._uniforms = uniforms_of_a_jump(query, record)
        self.bytes_per_chain = _COPIES * REAL_BYTES * (self.rows.total + self._uniforms)
        self._work = 0
        method.check_points(self._uniforms, query.most_steps, leading=0)
        method.check_counting(obstacle="these chains are stepped one by one")

    @property
    def work(self) -> int:
        return self._work

    def begin(self, seed: np.uint64, room: int) -> None:
        super().begin(seed, room)
        self._work, self._draws = 0, Draws(self.method, seed, room, self._uniforms, self.query.most_steps)

    def fresh(self, states: np.ndarray) -> np.ndarray:
        chains = super().fresh(states)
        chains[self._number_row] = self._known.numbers_of(states)
        return chains

    def _advance(self, chains: np.ndarray, until: Until, settings: Settings, steps: int | None) -> np.ndarray:
        rows, chains, aside, taken = self.rows, chains.copy(), [], 0
        chains[rows.status] = self._known.columns.first_status[self._numbers(chains)]
        self._censor(chains, until)
        while taken != steps:
            if not (going := chains[rows.status] == GOING).all():
                aside.append(chains.compress(~going, axis=1))
                chains = chains.compress(going, axis=1)
            if not chains.size:
                break
            if self._draws.count >= self.method.steps_allowed(self.query):
                state = text_of(self.query.jump_chain, chains[: rows.width, 0])
                raise self.method.step_limit(self.query.model, state, self._draws.count)
            chains = self._sorted(chains)
            origins = np.arange(chains.shape[1]) if rows.origin == ABSENT else chains[rows.origin]
            self._step(chains, self._draws(origins), until, settings)
            self._work, taken = self._work + chains.shape[1], taken + 1
        return np.hstack([*aside, chains])

    def _censor(self, chains: np.ndarray, until: Until) -> None:
        if self.query.is_timed:
            status = chains[self.rows.status]
            status[(status == GOING) & (chains[self.rows.clock] >= until.time)] = CENSORED

    def _sorted(self, chains: np.ndarray) -> np.ndarray:
        """By importance, or else by key. Ties go by the chains' sums and clocks, so that they change ranks."""
        rows = self.rows
        if not self.method.family.sorts or self.method.sort == "none":
            return chains
        by_importance = self.steering.importance is not None
        keys = chains[rows.log_importance] if by_importance else self._known.columns.keys[self._numbers(chains)]
        tie_breakers = [chains[row] for row in (rows.clock, *rows.costs[:1], rows.drawn_time) if row != ABSENT]
        return chains.take(np.lexsort([*tie_breakers, keys]), axis=1)

    def _step(self, chains: np.ndarray, uniforms: np.ndarray, until: Until, settings: Settings) -> None:
        """Move each chain once, and set all of its rows."""
        rows, query, before = self.rows, self.query, self._numbers(chains)
        known = self._known.expanded(before)
        with np.errstate(all="ignore"):
            move = self._move(known, chains, uniforms, until, settings)
            self._add_up(known, chains, before, move, uniforms)
        features = known.features.take(move.numbers, axis=1)
        chains[: rows.width], chains[self._number_row] = features[FIRST_VARIABLE:], move.numbers
        if rows.weight != ABSENT:
            chains[rows.weight] *= move.ratio
        if self.steering.importance:
            chains[rows.log_importance] = self._log_importance_at(features, chains[rows.log_importance], settings)
        chains[rows.status] = np.where(move.jumps, known.status[move.numbers], GOING if query.is_timed else STUCK)
        if query.is_timed:
            later = chains[rows.clock] + move.duration
            chains[rows.clock] = np.where(move.jumps, later, until.time) if query.continuous else later
        self._censor(chains, until)

    def _move(
        self, known: StateColumns, chains: np.ndarray, uniforms: np.ndarray, until: Until, settings: Settings
    ) -> _Move:
        """The likelihood ratios are those of `compiled.moves`."""
        query, numbers, mixture_weight = self.query, self._numbers(chains), self.steering.mixture_weight
        by_single_steps = query.is_timed and not query.continuous
        rates, successors = self._outcomes(known, numbers, skips_loops=not by_single_steps)
        factors = self._factors(known, chains, rates, successors, settings)
        tilted = rates if factors is None else rates * factors
        exit_rate, tilted_exit_rate, uniform = rates.sum(axis=0), tilted.sum(axis=0), uniforms[_OUTCOME]
        if mixture_weight:
            is_plain = uniform < mixture_weight
            tilted = np.where(is_plain, rates, tilted)
            uniform = np.where(is_plain, uniform / mixture_weight, (uniform - mixture_weight) / (1.0 - mixture_weight))
        sums = np.cumsum(tilted, axis=0)
        chosen = (sums[:-1] <= np.minimum(uniform, LARGEST_UNIFORM) * sums[-1]).sum(axis=0), np.arange(len(numbers))
        if query.is_timed and query.continuous:
            wait, left = -np.log1p(-uniforms[_HOLDING]) / sums[-1], until.time - chains[self.rows.clock]
            jumps, duration = wait < left, np.minimum(wait, left)
            ratio_of_the_wait = np.exp((tilted_exit_rate - exit_rate) * duration)
        else:
            jumps = sums[-1] > 0.0
            duration = np.ones(len(numbers)) if by_single_steps else np.where(jumps, 1.0 / exit_rate, 0.0)
            ratio_of_the_wait = np.where(jumps, tilted_exit_rate / exit_rate, 1.0)
        ratio = 1.0
        if factors is not None:
            ratio = mixed_ratio(ratio_of_the_wait / np.where(jumps, factors[chosen], 1.0), mixture_weight)
        return _Move(jumps, np.where(jumps, successors[chosen], numbers), duration, ratio)

    def _outcomes(self, known: StateColumns, numbers: np.ndarray, skips_loops: bool) -> tuple[np.ndarray, np.ndarray]:
        """The rates and the successors of some states. A loop that is a return is never skipped."""
        rates, successors = known.rates.take(numbers, axis=1), known.successors.take(numbers, axis=1)
        if not skips_loops:
            return rates, successors
        returns = (known.status[numbers] == ENDED) & (not self.query.regeneration_state)
        return np.where((successors == numbers) & ~returns, 0.0, rates), successors

    def _factors(
        self, known: StateColumns, chains: np.ndarray, rates: np.ndarray, successors: np.ndarray, settings: Settings
    ) -> np.ndarray | None:
        """What tilts each rate, if anything does."""
        if self.steering.measure == "fitted":
            before, status = chains[self.rows.log_importance], known.status[successors]
            after = [self._log_importance_at(known.features.take(row, axis=1), before, settings) for row in successors]
            after = np.where(status == ON_TARGET, 0.0, np.where(status == ENDED, LOG_OF_FAILURE, after))
            return np.exp(np.clip(after - before, -MOST_LOG_TILT, MOST_LOG_TILT))
        if self.steering.measure == "exploring":
            after = np.tensordot(settings, known.features[:, successors], axes=1)
            rises = (rates > 0.0) & (after > np.dot(settings, self.features(chains)))
            least = least_exploring_rate(self.query, rates.sum(axis=0)) / np.maximum(rises.sum(axis=0), 1)
            return np.maximum(np.where(rises, least / rates, 1.0), 1.0)
        return None

    def _add_up(
        self, known: StateColumns, chains: np.ndarray, before: np.ndarray, move: _Move, uniforms: np.ndarray
    ) -> None:
        rows, query, mean = self.rows, self.query, move.duration
        time = mean
        if self._record.draws_times and not query.is_timed:
            exponential = -np.log1p(-uniforms[_HOLDING])
            geometric = 1.0 + np.floor(exponential / -np.log1p(-np.minimum(1.0 / mean, 1.0)))
            time = np.where(move.jumps, mean * exponential if query.continuous else geometric, 0.0)
        if rows.costs:  # Up to a horizon in discrete time, a cost is paid in the state that a step leads to.
            paying = move.numbers if query.is_timed and not query.continuous else before
            chains[rows.costs] += known.costs[: len(rows.costs), paying] * time
        if rows.cumulants:
            chains[rows.cumulants] += holding_cumulants(mean, query.continuous)[: len(rows.cumulants)]
        if rows.drawn_time != ABSENT:
            chains[rows.drawn_time] += time

    def features(self, chains: np.ndarray) -> np.ndarray:
        numbers = self._numbers(chains)
        return self._known.columns.features[:, numbers]

    def successors(self, states: np.ndarray, clocks: np.ndarray, rng: np.random.Generator) -> Iterator[Successor]:
        numbers = self._numbers(states)
        known = self._known.expanded(numbers)
        for rates, successors in zip(*self._outcomes(known, numbers, skips_loops=True), strict=True):
            yield Successor(rates, known.features[:, successors], known.status[successors])

    def state_costs(self, chains: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        running, final = np.split(self._known.columns.costs[:, self._numbers(chains)], 2)
        return running, final

    def _numbers(self, chains: np.ndarray) -> np.ndarray:
        """Those of their states. Whole chains carry them."""
        if len(chains) == self.rows.total:
            return chains[self._number_row].astype(int)
        return self._known.numbers_of(chains)
