"""A `JumpChain`, as its author wrote it, read as events and formulas.

Its methods are translated from their source (`translation`), for the states that the chain can reach (`invariants`).
Each translation is then compared with the method itself on some states (`comparison`).
"""

import inspect
import threading
from collections.abc import Callable
from functools import lru_cache
from typing import Any

from ..base import JumpChain, declares
from ..formulas.events import DoesNotCompile, Event, EventChain
from ..formulas.formula import Formula
from ..formulas.ranges import ANY, Range
from ..graph import State, components, initial_states
from ..samples import fits_floats, sample_states, width_of
from .comparison import compare_events, compare_formulas
from .invariants import reachable_ranges
from .translation import failing_places, refused, translated_formulas, translated_jumps

_LOCK = threading.RLock()


def events_of(model: JumpChain) -> EventChain:
    """The model as events. A method that has no translation raises `DoesNotCompile` when it is asked for.

    The formulas hold in every state that the chain can reach. In others they may give anything.
    """
    with _LOCK:
        return _chain_of(model)


@lru_cache(maxsize=32)
def _chain_of(model: JumpChain) -> EventChain:
    own: Callable[[], EventChain] | None = getattr(model, "_arrayrqmc_events", None)
    return own() if own is not None and inspect.ismethod(own) else TranslatedChain(model)


class TranslatedChain:
    """An `EventChain` that translates each of a model's methods when it is first asked for."""

    def __init__(self, model: JumpChain) -> None:
        self.width = width_of(model)
        self._model = model
        self._results: dict[tuple[Callable[..., Any], tuple[str, ...]], Any] = {}
        self._lock = threading.RLock()

    def events(self, method: str = "jumps") -> tuple[Event, ...]:
        return self._once(self._checked_events, method if declares(self._model, method) else "jumps")

    def formulas(self, method: str) -> tuple[Formula, ...]:
        return self._once(self._checked_formulas, method)

    def failing_places(self, state: State) -> list[str]:
        """The file and line at which the formulas fail in a state.

        A chain shows that its running cost has failed only in the next state. So if no line fails in this one, those
        of `cost` that may fail are given.
        """
        parts, ranges = components(self._model, state), self._known_ranges()
        with self._lock:
            methods = [arguments[0] for _, arguments in self._results if arguments]
        places = [place for method in methods for place in failing_places(self._model, method, ranges, parts)]
        return places[:1] or failing_places(self._model, "cost", ranges, None)

    def _once(self, work: Callable[..., Any], *arguments: str) -> Any:
        """The result of some work, or its refusal, which is remembered too."""
        with self._lock:
            if (work, arguments) not in self._results:
                try:
                    self._results[work, arguments] = work(*arguments)
                except DoesNotCompile as error:
                    self._results[work, arguments] = error
            result = self._results[work, arguments]
        if isinstance(result, DoesNotCompile):
            raise DoesNotCompile(str(result))
        return result

    def _checked_events(self, method: str) -> tuple[Event, ...]:
        states = self._states(method)
        events = self._translated_events(method)
        compare_events(self._model, method, events, states)
        return events

    def _checked_formulas(self, method: str) -> tuple[Formula, ...]:
        states = self._states(method)
        formulas = translated_formulas(self._model, method, self._known_ranges())
        compare_formulas(self._model, method, formulas, states)
        return formulas

    def _translated_events(self, method: str) -> tuple[Event, ...]:
        return translated_jumps(self._model, method, self._once(self._ranges)).events

    def _known_ranges(self) -> list[Range]:
        try:
            return self._once(self._ranges)
        except DoesNotCompile:
            return [ANY] * self.width

    def _ranges(self) -> list[Range]:
        return reachable_ranges(self._model)

    def _states(self, method: str) -> list[State]:
        """The states for comparing, once they and the initial ones are seen to be rows of floats of one length."""
        model = self._model
        states = sample_states(model)
        for state in (*initial_states(model), *states):
            is_alike = isinstance(state, tuple) == isinstance(states[0], tuple)
            if not is_alike or len(components(model, state)) != self.width:
                raise refused(model, method, f"the states {states[0]!r} and {state!r} differ in shape")
            if not fits_floats(model, state):
                raise refused(model, method, "a state holds a whole number of 2^53 or more")
        return states
