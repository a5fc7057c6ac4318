"""Some states of a jump chain, and states as rows of numbers."""

import random
from collections.abc import Sequence
from contextlib import suppress
from functools import lru_cache
from typing import Any

from .base import JumpChain
from .formulas.formula import LARGEST_INTEGER
from .graph import State, components, initial_states, outcomes

_MOST_STATES, _WALKS, _STEPS = 200, 6, 25


def sample_states(model: JumpChain) -> list[State]:
    """Up to 200 states from seeded walks, and the first initial state first.

    Every other walk takes all jumps to be equally likely, so that rare ones are met too. A walk ends in the target, and
    where the chain stops or its Python fails.
    """
    return list(_walked(model))


def width_of(model: JumpChain) -> int:
    """The number of components of a state."""
    return len(components(model, _example(model)))


def fits_floats(model: JumpChain, state: State) -> bool:
    """Whether floats hold a state exactly."""
    return all(isinstance(part, float) or abs(part) < LARGEST_INTEGER for part in components(model, state))


def state_of(model: JumpChain, row: Sequence[float]) -> State:
    """The state that a row of variables stands for, with ints for integers."""
    parts = [float(value) for value in row]
    parts = [int(part) if part.is_integer() and abs(part) <= LARGEST_INTEGER else part for part in parts]
    return state_like(model, parts)


def state_like(model: JumpChain, parts: Sequence[Any]) -> State:
    """The parts in the shape of the initial state: one number, a tuple or a named tuple."""
    example = _example(model)
    return tuple_like(example, parts) if isinstance(example, tuple) else parts[0]


def tuple_like(example: tuple[Any, ...], items: Any) -> tuple[Any, ...]:
    """The items as a tuple of the example's class, which may be a named tuple."""
    return tuple.__new__(type(example), items)


@lru_cache(maxsize=32)
def _example(model: JumpChain) -> State:
    return next(iter(initial_states(model)))


@lru_cache(maxsize=32)
def _walked(model: JumpChain) -> list[State]:
    generator, initial = random.Random(0), list(initial_states(model))
    visited, passed_by = [initial[0]], []
    for walk in range(_WALKS):
        state = generator.choice(initial)
        visited.append(state)
        with suppress(Exception):  # The model's own code may raise anything. The engine reports it if it gets there.
            for _ in range(_STEPS):
                jumps = outcomes(model, state)
                if not jumps:
                    break
                passed_by += jumps
                state = generator.choices(list(jumps), list(jumps.values()) if walk % 2 else None)[0]
                visited.append(state)
                if not fits_floats(model, state) or model.target(state) or model.stop(state):
                    break
    generator.shuffle(passed_by)
    return list(dict.fromkeys(visited + passed_by))[:_MOST_STATES]
