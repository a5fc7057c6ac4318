"""What the compiled engine needs to know of a jump chain."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

from ..errors import ModelError
from .formula import Formula, any_of, equal, negation, substituted, variable

MOST_EVENTS = 2000
"""A step of more events would take too long to compile."""


class Event(NamedTuple):
    """A rate or probability, and by index the new values of the variables that change, from the old ones."""

    rate: Formula
    updates: dict[int, Formula]

    def after(self, formulas: Sequence[Formula]) -> list[Formula]:
        """What the formulas give in the state that the event leads to."""
        return substituted(formulas, self.updates)

    @property
    def moves(self) -> Formula:
        """Whether the event leads to another state."""
        return any_of(*(negation(equal(value, variable(index))) for index, value in self.updates.items()))


class ScheduledEvent(NamedTuple):
    """At this time, every chain that has not stopped moves to a state that follows from its own."""

    time: float
    state: tuple[Formula, ...]


class EventChain(Protocol):
    """A `JumpChain` as formulas. Variable i is component i of the state, of which there are `width`.

    A formula is NaN in a state in which the model's method would fail.
    """

    width: int

    def events(self, method: str = "jumps") -> tuple[Event, ...]:
        """The events of `jumps`, or of `biased_jumps`. Several may lead to one state."""
        ...

    def formulas(self, method: str) -> tuple[Formula, ...]:
        """The numbers that a method of the state gives, such as `cost`, `target` or `key`."""
        ...


class DoesNotCompile(ModelError):
    """A method cannot be turned into formulas. The message has the reason and the line."""
