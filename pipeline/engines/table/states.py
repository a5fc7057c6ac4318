"""A jump chain as arrays, filled in as the chains reach new states, so that the state space need not be finite."""

import math
import threading
from collections.abc import Iterable
from functools import lru_cache
from itertools import accumulate, chain
from typing import NamedTuple

import numpy as np

from ....models.base import declares, output_names
from ....models.errors import ModelError
from ....models.graph import State, components, initial_states, outcomes, state_costs, state_text
from ....models.query import Query
from ...errors import SimulationError
from ...guides.measures import change_of_measure
from ...guides.solved_value import SolvedValue
from ..refusals import stuck_error
from ..stepper import Steering

STOPS, TARGET = 1, 2
"""The bits of `TableArrays.flags`."""

INITIAL = 0
"""The number of the state in which every chain begins."""

MOST_STATES = 4_000_000
_UNEXPANDED = np.iinfo(np.int64).max
_LOOK_AHEAD = 32
_STEPS_TO_REPAY_A_RANK = 100
_BY_STATE = ("first", "degree", "flags", "holding_time", "score", "keys", "costs")
_BY_EDGE = ("to", "bounds", "ratio")


class TableArrays(NamedTuple):
    """A table as the compiled loop takes it. A state is expanded if its `first` edge lies below `edges`.

    Attributes
    ----------
    first, degree
        For each state, where its edges begin and how many it has.
    holding_time
        The state's mean holding time; 1 where each step counts as one.
    costs
        The state's `cost` for each output, and then its `final_cost` for each.
    rank
        Each state's place in the order of `keys`, which is quicker to sort by. Empty while the table is growing.
    to, bounds, ratio
        For each edge: the next state, the probability of this edge or an earlier one, and the likelihood ratio.
    """

    edges: int
    first: np.ndarray
    degree: np.ndarray
    flags: np.ndarray
    holding_time: np.ndarray
    score: np.ndarray
    keys: np.ndarray
    costs: np.ndarray
    rank: np.ndarray
    to: np.ndarray
    bounds: np.ndarray
    ratio: np.ndarray


class _Jumps(NamedTuple):
    """A state's mean holding time and its edges, as in `TableArrays`."""

    holding_time: float
    to: list[int]
    bounds: list[float]
    ratios: list[float]


class Table:
    """States are numbered as they are found, and no result depends on those numbers.

    A state's outcomes lie in the order of their keys, so that the next key rises with the uniform. A row of `keys`
    is the key and then the state, which makes the order total. With several initial states, state 0 is a source
    that jumps to them. Threads share a table: it only grows, and each reads the `arrays` that it last took.

    `rate` is that of uniformization, if any. A control's `value` takes the place of the default key.
    """

    def __init__(
        self, query: Query, key: str, steering: Steering, value: SolvedValue | None, rate: float | None
    ) -> None:
        self._model = model = query.jump_chain
        self._pays, self._restarts, self._rate = not query.has_target, query.restarts, rate
        self._key = value.key if value and key == "key" else getattr(model, key)
        self._key_is_score = not declares(model, key)
        self._bias = change_of_measure(model, steering.measure, steering.guided, cycles=query.has_target)
        self._skips_loops = steering.skips_loops
        self._initial = initial_states(model)
        self._start = next(iter(self._initial))
        self.source = len(self._initial) > 1
        self.components = len(components(model, self._start))
        self._states: list[State] = []
        self._numbers: dict[State, int] = {}
        self._orders: list[tuple[float, ...]] = []
        self._lock = threading.Lock()
        width = len(components(model, self._key(self._start))) + self.components
        self.outputs = len(output_names(model)) if self._pays else 1
        self.arrays = _no_arrays(width, self.outputs)
        if self.source:
            self._states.append(None)
            self._orders.append((0.0,) * width)
        else:
            self._number(self._start)
        self._described = self._steps_unchanged = 0
        self._describe()
        self.expand([INITIAL])

    def expand(self, numbers: Iterable[int]) -> None:
        """Add the jumps out of some states and, unless a horizon may bar them, out of a few beyond.

        Looking ahead saves the loop a return to Python at each step.
        """
        with self._lock:
            due = [number for number in numbers if self.arrays.first[number] == _UNEXPANDED]
            looks_ahead = not self._pays or self._model.horizon is None
            expanded = 0
            while due:
                known = len(self._states)
                self._expand(due)
                expanded += len(due)
                if not looks_ahead or expanded >= _LOOK_AHEAD:
                    return
                due = [number for number in range(known, len(self._states)) if not self.arrays.flags[number]]

    def states_from(self, first: int) -> list[State]:
        """The states with that number or a later one. A source is None."""
        return self._states[first:]

    def text_of(self, number: int) -> str:
        """A state as a message names it."""
        return state_text(self._model, self._states[number])

    def note_steps(self, steps: int) -> None:
        """Hear of work that was done. Once the table has stood still for long enough to repay it, rank its states."""
        if len(self.arrays.rank):
            return
        with self._lock:
            self._steps_unchanged += steps
            if self._steps_unchanged > _STEPS_TO_REPAY_A_RANK * len(self._states):
                order = np.lexsort(self.arrays.keys[: len(self._states)].T[::-1])
                self.arrays = self.arrays._replace(rank=np.argsort(order).astype(float))

    def _expand(self, due: list[int]) -> None:
        if len(self._states) > MOST_STATES:
            raise SimulationError(
                f"The chains of {type(self._model).__name__} have reached more than {MOST_STATES:,} states. "
                'Check that they stop, or use engine = "compiled", which keeps no table.'
            )
        rows = [self._jumps(self._states[number]) for number in due]
        self._describe()
        degrees = [len(row.to) for row in rows]
        new = slice(self.arrays.edges, self.arrays.edges + sum(degrees))
        arrays = self._grown(_BY_EDGE, new.stop)
        arrays.to[new] = list(chain.from_iterable(row.to for row in rows))
        arrays.bounds[new] = list(chain.from_iterable(row.bounds for row in rows))
        arrays.ratio[new] = list(chain.from_iterable(row.ratios for row in rows))
        arrays.holding_time[due] = [row.holding_time for row in rows]
        arrays.degree[due] = degrees
        arrays.first[due] = list(accumulate(degrees, initial=new.start))[:-1]
        # One spare edge, so that a state without jumps counts as expanded too.
        self.arrays = arrays._replace(edges=new.stop + 1)

    def _number(self, state: State) -> int:
        if (number := self._numbers.get(state)) is None:
            order = components(self._model, self._key(state)) + components(self._model, state)
            if len(order) != self.arrays.keys.shape[1]:
                raise ModelError(f"The state {state!r} or its key differs in length from the initial state's.")
            number = self._numbers[state] = len(self._states)
            self._states.append(state)
            self._orders.append(order)
        return number

    def _describe(self) -> None:
        """Fill in the rows of the states found since the last time."""
        model, new = self._model, slice(self._described, len(self._states))
        states = self._states[new]
        if not states:
            return
        arrays = self._grown(_BY_STATE, new.stop)
        if self._pays:
            nothing = (0.0,) * arrays.costs.shape[1]
            arrays.costs[new] = [nothing if state is None else state_costs(model, state) for state in states]
            arrays.flags[new] = [STOPS if state is not None and model.stop(state) else 0 for state in states]
            arrays.score[new] = 0.0
        else:
            arrays.costs[new] = 1.0, 0.0  # The cost is the time spent.
            arrays.flags[new] = [self._cycle_flags(state) for state in states]
            scores = self._orders[new] if self._key_is_score else [components(model, model.score(x)) for x in states]
            arrays.score[new] = [score[0] for score in scores]
        arrays.keys[new] = self._orders[new]
        arrays.first[new] = _UNEXPANDED
        arrays.holding_time[new] = 0.0
        self.arrays = arrays._replace(rank=np.empty(0))
        self._described = new.stop
        self._steps_unchanged = 0

    def _cycle_flags(self, state: State) -> int:
        if self._model.target(state):
            return TARGET
        return STOPS if not self._restarts and self._model.returned(state) else 0

    def _grown(self, names: tuple[str, ...], size: int) -> TableArrays:
        """The arrays, with room for `size` rows. Growth copies them all, so a reader's own stay consistent."""
        if len(getattr(self.arrays, names[0])) > size:
            return self.arrays
        copies = {}
        for name in (*_BY_STATE, *_BY_EDGE):
            array = getattr(self.arrays, name)
            rows = 2 * size + 1 if name in names else len(array)
            copies[name] = np.empty((rows, *array.shape[1:]), array.dtype)
            copies[name][: len(array)] = array
        return self.arrays._replace(**copies)

    def _jumps(self, state: State) -> _Jumps:
        holding_time, rates, total = self._true_rates(state)
        drawn = self._bias(state, rates)
        successors = map(self._restart, drawn) if self._restarts else drawn
        numbers = [self._numbers.get(successor) or self._number(successor) for successor in successors]
        keys = [self._orders[number] for number in numbers]
        order = sorted(range(len(numbers)), key=keys.__getitem__)
        weights = list(drawn.values())
        if drawn is rates:
            scale = total
            ratios = [1.0] * len(order)
        else:
            scale = math.fsum(weights)
            true = [rates[successor] / total for successor in drawn]
            ratios = [true[i] * (scale / weights[i]) for i in order]
        bounds = [partial / scale for partial in accumulate([weights[i] for i in order])]
        return _Jumps(holding_time, [numbers[i] for i in order], bounds, ratios)

    def _true_rates(self, state: State) -> tuple[float, dict[State, float], float]:
        """A state's mean holding time, the rates of its outcomes, and their total."""
        model = self._model
        rates = dict(self._initial) if state is None else outcomes(model, state)
        skips = self._skips_loops and state in rates and (self._pays or not model.returned(state))
        if skips:
            del rates[state]
        total = math.fsum(rates.values())
        if self._rate and state is not None:
            rates.pop(state, None)
            idle = self._rate - math.fsum(rates.values())
            if idle < -1e-12 * self._rate:
                raise ModelError(f"The total rate {total:g} out of {state!r} exceeds max_rate = {self._rate:g}.")
            if idle > 0.0:
                rates[state] = idle
            return 1.0, rates, self._rate
        if not rates and not self._pays:
            raise stuck_error(model, np.array(components(model, state)))
        if not rates and model.horizon is not None:
            return 1.0, {state: 1.0}, 1.0
        holding_time = 1.0 / total if total and (model.continuous or skips) and not self._rate else 1.0
        return holding_time, rates, total

    def _restart(self, state: State) -> State:
        return self._start if self._model.returned(state) and not self._model.target(state) else state


def _no_arrays(key_width: int, outputs: int) -> TableArrays:
    integers, reals = np.empty(0, np.int64), np.empty(0)
    return TableArrays(
        edges=0,
        first=integers,
        degree=integers,
        flags=integers,
        holding_time=reals,
        score=reals,
        keys=np.empty((0, key_width)),
        costs=np.empty((0, 2 * outputs)),
        rank=reals,
        to=integers,
        bounds=reals,
        ratio=reals,
    )


table_of = lru_cache(maxsize=8)(Table)
