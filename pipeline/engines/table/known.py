"""The states that the table's stepper has met. A model's methods run once for each."""

import threading
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ....models.asking import InPython
from ....models.base import output_names
from ....models.graph import State, components, outcomes
from ....models.query import Query
from ....models.samples import state_of, width_of
from ...errors import SimulationError
from ..population import ENDED, GOING, ON_TARGET

_MOST_STATES = 1_000_000


class StateColumns(NamedTuple):
    """A column for each state. `rates` and `successors` have a row for each place in the longest list of outcomes.

    Attributes
    ----------
    costs
        The running costs and then the final ones, for a query without a target.
    status, first_status
        That of a chain which has jumped there, and of one which begins there.
    """

    features: np.ndarray
    keys: np.ndarray
    costs: np.ndarray
    status: np.ndarray
    first_status: np.ndarray
    expanded: np.ndarray
    rates: np.ndarray
    successors: np.ndarray


class KnownStates:
    """No result depends on their numbers. Outcomes lie in the order of their keys, by the model's method `key`."""

    def __init__(self, query: Query, key: str) -> None:
        self._query, self._model, self._asked = query, query.jump_chain, InPython(query)
        self._key, self._lock = getattr(self._model, key), threading.Lock()
        self._states: list[State] = []
        self._numbers: dict[tuple[float, ...], int] = {}
        features = np.zeros((2 + width_of(self._model), 1))
        costs = np.zeros((0 if query.has_target else 2 * len(output_names(self._model)), 1))
        keys, status, first_status, expanded = np.zeros((4, 1))
        rates, successors = np.zeros((1, 1)), np.zeros((1, 1), int)
        self.columns = StateColumns(features, keys, costs, status, first_status, expanded, rates, successors)

    def numbers_of(self, states: np.ndarray) -> np.ndarray:
        """Those of some states, which are columns."""
        known, model = self._numbers, self._model
        with self._lock:
            columns = map(tuple, states.T.tolist())
            numbers = [known[own] if own in known else self._number(state_of(model, own)) for own in columns]
        return np.array(numbers, int)

    def expanded(self, numbers: np.ndarray) -> StateColumns:
        """The columns, with the outcomes of these states."""
        with self._lock:
            for number in np.unique(numbers[self.columns.expanded[numbers] == 0.0]):
                rates = outcomes(self._model, self._states[number])
                jumps = sorted(((self._number(state), rate) for state, rate in rates.items()), key=self._order)
                self._make_room(len(jumps))
                self.columns.successors[:, number] = number
                for place, (successor, rate) in enumerate(jumps):
                    self.columns.successors[place, number], self.columns.rates[place, number] = successor, rate
                self.columns.expanded[number] = 1.0
            return self.columns

    def _order(self, jump: tuple[int, float]) -> list[float]:
        return [self.columns.keys[jump[0]], *self.columns.features[:, jump[0]]]

    def _number(self, state: State) -> int:
        parts = components(self._model, state)
        if parts not in self._numbers:
            if len(self._states) == _MOST_STATES:
                raise SimulationError(
                    f"The chains of {self._query.name} have reached {_MOST_STATES:,} states, too many for a "
                    'table. engine = "compiled" keeps none, or says why the model does not compile.'
                )
            self._make_room(1)
            self._describe(state, parts, len(self._states))
            self._numbers[parts] = len(self._states)
            self._states.append(state)
        return self._numbers[parts]

    def _describe(self, state: State, parts: tuple[float, ...], number: int) -> None:
        model, asked, columns, score = self._model, self._asked, self.columns, 0.0
        if self._query.has_target:
            score = components(model, model.score(state))[0]
        else:
            columns.costs[:, number] = *asked.costs(state), *asked.final_costs(state)
        columns.features[:, number] = 0.0, score, *parts
        columns.keys[number] = components(model, self._key(state))[0]
        status = ON_TARGET if asked.target(state) else ENDED if asked.stop(state) else GOING
        columns.first_status[number] = status
        columns.status[number] = ENDED if status == GOING and asked.returned(state) else status

    def _make_room(self, degree: int) -> None:
        """For one more state, and for so many outcomes."""
        places, room = self.columns.rates.shape
        if len(self._states) >= room:
            doubled = [np.concatenate([each, np.zeros_like(each)], axis=-1) for each in self.columns]
            self.columns = StateColumns(*doubled)
        if degree > places:
            rates, successors = (np.pad(each, ((0, degree - places), (0, 0))) for each in self.columns[-2:])
            self.columns = self.columns._replace(rates=rates, successors=successors)


known_states = lru_cache(maxsize=4)(KnownStates)
