"""The sort keys of the chains, and the order of the events."""

from collections.abc import Sequence

import numpy as np

from ....models.asking import InFormulas
from ....models.base import declares
from ....models.formulas.evaluation import evaluated
from ....models.formulas.events import Event
from ....models.formulas.formula import Formula, select, substituted, total, variable
from ....models.graph import components
from ....models.query import Query
from ....models.samples import sample_states
from ...guides.steady_value import SteadyValue
from ...guides.value import FittedValue, ValueFormulas
from ...sorts import BY_KEYS
from ..method import Method
from ..population import ABSENT, DISTANCE, OWN_SETTINGS, SCORE, UNTIL, Rows
from ..stepper import Record, Steering
from .moves import Move
from .steering import features_of

_GOLDEN = 0.6180339887498949
_NUDGE, _NUDGE_OF_ZERO = 2.0**-26, 1e-200


class Ordering:
    """Unless the method names a sort, chains go by what best foretells their future: an importance, or a value.

    `keys` is empty if the sort takes none.
    """

    def __init__(
        self,
        query: Query,
        asked: InFormulas,
        method: Method,
        steering: Steering,
        record: Record,
        rows: Rows,
        log_importance: Formula | None,
    ) -> None:
        model, is_free = query.jump_chain, method.sort == "key"
        self._clock = rows.clock if query.is_timed and query.continuous else ABSENT
        self._states = np.array([components(model, state) for state in sample_states(model)], dtype=float).T
        self._settings, self._value = np.zeros(OWN_SETTINGS), None
        if is_free and (importance := steering.importance) and log_importance is not None:
            self._leading, keys = log_importance, [variable(rows.log_importance)]
            unknown = np.full((rows.total - rows.width, self._states.shape[1]), importance.logs.min())
            self._states = np.vstack([self._states, unknown])
            self._settings = np.append(self._settings, importance.settings(len(importance.ends) // 3))
        elif is_free and isinstance(record.control, FittedValue):
            self._value = ValueFormulas(model, record.control, 0, OWN_SETTINGS)
            self._leading, keys = self._value.value, [self._value.value]
            self._states, self._settings = record.control.states, np.append(self._settings, record.control.midway)
        else:
            keys = _model_keys(query, asked, method, record)
            if is_free and isinstance(record.control, SteadyValue):
                keys, self._states = [record.control.key(model), *keys], record.control.states
            self._leading = keys[0]
            keys += [variable(rows.costs[0])] if record.costs and record.draws_times else _tie_breakers(rows.width)
        if rows.drawn_time != ABSENT:
            keys.append(variable(rows.drawn_time))
        self.keys = keys if method.ordering_of_chains(keeps_states=True) is BY_KEYS else []

    def rising(self, events: Sequence[Event]) -> list[Event]:
        """The events by how much each raises the leading key, so that a larger uniform gives a larger key."""
        if not events:
            return []
        key = self._leading
        formulas = [formula for event in events for formula in (event.rate, event.after([key])[0] - key)]
        values = evaluated(formulas, self._states, list(self._settings))
        possible, changes = values[0::2] > 0.0, np.nan_to_num(values[1::2])
        counted = possible | ~possible.any(axis=1, keepdims=True)
        means = np.where(counted, changes, 0.0).sum(axis=1) / counted.sum(axis=1)
        return [events[number] for number in np.argsort(means, kind="stable")]

    def after(self, step: dict[int, Formula], move: Move, events: Sequence[Event]) -> list[Formula]:
        """The keys after a step. The last is nudged, so that chains which tie are in the order of their clocks.

        Else tied chains would keep their ranks, and draw holding times whose leading digits follow those of the last.
        """
        if self._value:  # The control has worked out the change already.
            keys = [key + select(move.jumps, move.draw.chosen(self._value.changes(events))) for key in self.keys]
        else:
            keys = substituted(self.keys, step)
        if keys and self._clock != ABSENT:
            share = step[self._clock] / UNTIL
            keys[-1] = keys[-1] * (1.0 + _NUDGE * share) + _NUDGE_OF_ZERO * share
        return keys


def _model_keys(query: Query, asked: InFormulas, method: Method, record: Record) -> list[Formula]:
    """Where only a hit counts and the model gives no hint, the distance from the target serves."""
    model = query.model
    has_a_hint = method.sort != "key" or declares(model, "key") or declares(model, "score")
    if query.has_target and not (record.cumulants or has_a_hint):
        features = features_of(query, asked)
        return [features[DISTANCE], features[SCORE]]
    return list(asked.chain.formulas(method.key_method(model)))


def _tie_breakers(width: int) -> list[Formula]:
    """As last keys, these bring the chains of a state together: a number that differs from state to state."""
    mixture = total(variable(index) * (1.0 + (index + 1) ** 2 * _GOLDEN % 1.0) for index in range(width))
    return [mixture] if width > 1 else []
