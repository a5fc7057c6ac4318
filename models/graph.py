"""Reading a jump chain's declaration: its checked outcomes, and the states that it reaches."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from .base import JumpChain, Model, has_random_start, output_names, start_of
from .budget import Budget
from .errors import ModelError, TooManyStates

State = Any

_OPERATIONS_A_STATE, _OPERATIONS_A_JUMP = 3000, 1000
"""What a call of a model's Python is taken to cost."""


def outcomes(model: JumpChain, state: State, biased: bool = False) -> dict[State, float]:
    """The positive rates or probabilities out of a state, by next state. A state that jumps only to itself has none."""
    merged: dict[State, float] = {}
    name, method = type(model).__name__, "biased_jumps" if biased else "jumps"
    jumps = getattr(model, method)(state) or ()
    for jump in jumps.items() if isinstance(jumps, dict) else jumps:
        try:
            following, rate = jump
            valid = 0.0 <= rate < math.inf
            if rate > 0.0:
                merged[following] = merged.get(following, 0.0) + rate
        except (TypeError, ValueError):
            raise ModelError(
                f"{name}.{method} gave {jump!r} in state {state!r}. Yield pairs (next_state, rate), where a state is a "
                "number or a tuple of numbers."
            ) from None
        if not valid:
            raise ModelError(f"{name} jumps from {state!r} to {following!r} at rate {rate}. Rates must be 0 or more.")
    if merged and not (model.continuous or biased) and abs(sum(merged.values()) - 1.0) > 1e-9:
        raise ModelError(
            f"The probabilities of {name} out of state {state!r} sum to {sum(merged.values()):.10g}, not 1. "
            "Add a jump to the state itself for what is missing, or set continuous = True if they are rates."
        )
    return {} if len(merged) == 1 and state in merged else merged


def state_text(model: JumpChain, state: State) -> str:
    """A state as a message names it. A model that numbers states which have names gives those by `_arrayrqmc_text`."""
    return getattr(model, "_arrayrqmc_text", repr)(state)


def initial_states(model: JumpChain) -> dict[State, float]:
    """The initial distribution."""
    start = start_of(model)
    if not isinstance(start, dict):
        components(model, start)
        return {start: 1.0}
    if min(start.values(), default=0.0) < 0.0 or not abs(sum(start.values()) - 1.0) <= 1e-9:
        raise ModelError(f"The probabilities from {type(model).__name__}.start must be 0 or more and sum to 1.")
    return {state: probability for state, probability in start.items() if probability > 0.0}


def components(model: JumpChain, value: Any) -> tuple[float, ...]:
    """A state or a key as a tuple of numbers."""
    parts = value if isinstance(value, tuple) else (value,)
    try:
        if not math.isnan(sum(map(abs, parts))):
            return parts
    except TypeError:
        pass
    raise ModelError(f"{type(model).__name__} gave {value!r} as a state or key. Use a number or a tuple of numbers.")


def an_initial_state(model: Model) -> State:
    """One that shows the shape of the model's states."""
    if isinstance(model, JumpChain):
        return next(iter(initial_states(model)))
    uniforms = (0.5,) * getattr(model, "uniforms_at_start", 1)
    return start_of(model, uniforms) if has_random_start(model) else start_of(model)


def state_length(model: Model) -> int:
    """How many numbers a state has. It is 1 for a faulty `start`, which a simulation goes on to explain."""
    try:
        return np.size(an_initial_state(model))
    except Exception:
        return 1


def state_costs(model: JumpChain, state: State) -> tuple[float, ...]:
    """`cost` for each output, then `final_cost` for each output."""
    size, values = len(output_names(model)), ()
    for method in (model.cost, model.final_cost):
        value = method(state)
        parts = tuple(value) if isinstance(value, tuple | list | np.ndarray) else (value,) * (size if value == 0 else 1)
        if len(parts) != size or not _are_finite(parts):
            raise ModelError(
                f"{type(model).__name__}.{method.__name__} gave {value!r} in state {state!r}. It must give one finite "
                f"number for each of outputs = {output_names(model)}."
            )
        values += parts
    return values


def running_costs(model: JumpChain, state: State) -> tuple[float, ...]:
    """`cost` for each output."""
    return state_costs(model, state)[: len(output_names(model))]


def _are_finite(parts: tuple[Any, ...]) -> bool:
    try:
        return math.isfinite(sum(parts))
    except TypeError:
        return False


class Graph:
    """The part of a chain's transition graph that has been looked at so far."""

    def __init__(self, model: JumpChain, roots: Iterable[State], budget: Budget | None = None) -> None:
        self.model = model
        self._budget = budget or Budget()
        self.states: list[State] = list(roots)
        self.index = {state: number for number, state in enumerate(self.states)}
        self._sources: list[int] = []
        self._targets: list[int] = []
        self._rates: list[float] = []

    def expand(self, number: int) -> list[tuple[int, float]]:
        """Add the jumps out of one state, and return them by state number."""
        jumps = []
        for state, rate in outcomes(self.model, self.states[number]).items():
            following = self.index.setdefault(state, len(self.states))
            if following == len(self.states):
                self.states.append(state)
            jumps.append((following, rate))
            self._sources.append(number)
            self._targets.append(following)
            self._rates.append(rate)
        self._budget.spend(_OPERATIONS_A_STATE + _OPERATIONS_A_JUMP * len(jumps))
        return jumps

    def rates(self) -> sparse.csr_array:
        """The rates found so far. The row of a state that was not expanded is empty."""
        size = len(self.states)
        return sparse.csr_array((self._rates, (self._sources, self._targets)), shape=(size, size))


@dataclass(frozen=True)
class StateSpace:
    """Every state that a chain reaches, initial states first, and where it ends."""

    states: list[State]
    rates: sparse.csr_array
    ends: np.ndarray


class Search:
    """A search breadth first that can be taken deeper. Raises `TooManyStates` after expanding `limit` states."""

    def __init__(
        self, model: JumpChain, ends: Callable[[State], bool], limit: int, budget: Budget | None = None
    ) -> None:
        self._graph = Graph(model, initial_states(model), budget)
        self._ends, self._left = ends, limit
        self._flags: list[bool] = []
        self._level = self._first_of_level = 0
        self._flag_new_states()

    def to_depth(self, depth: float) -> StateSpace:
        """With the jumps out of every state that is no more than so many jumps from the start."""
        states = self._graph.states
        while self._level <= depth and self._first_of_level < len(states):
            level = range(self._first_of_level, len(states))
            for number in level:
                if not self._flags[number]:
                    self._expand(number)
            self._level, self._first_of_level = self._level + 1, level.stop
            self._flag_new_states()
        return StateSpace(list(states), self._graph.rates(), np.array(self._flags))

    def _flag_new_states(self) -> None:
        self._flags += [bool(self._ends(state)) for state in self._graph.states[len(self._flags) :]]

    def _expand(self, number: int) -> None:
        self._graph.expand(number)
        self._left -= 1
        if self._left < 0:
            raise TooManyStates


def explore(model: JumpChain, ends: Callable[[State], bool], limit: int, budget: Budget | None = None) -> StateSpace:
    """A `Search` to its end."""
    return Search(model, ends, limit, budget).to_depth(math.inf)
