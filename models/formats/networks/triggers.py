"""A reaction network's events, which fire at once when their conditions turn true, and may set each other off."""

from collections.abc import Sequence
from typing import NamedTuple

from ...formulas.formula import ZERO, Formula, all_of, any_of, equal, negation, select, substituted, variable

_ROUNDS = 3
"""Events that set each other off get so many turns each."""


class Trigger(NamedTuple):
    """An event, which updates some variables when its condition turns true. `held_before` is about time 0.

    Either all of a network's events have a `priority`, or none.
    """

    condition: Formula
    updates: dict[int, Formula]
    held_before: bool
    is_persistent: bool
    takes_values_at_trigger: bool
    priority: float | None = None


class Settled(NamedTuple):
    """The state once the events have fired; whether some have yet to; and whether a tie in priority bears on it."""

    state: list[Formula]
    is_endless: Formula
    is_ambiguous: Formula = ZERO


def updates_to(state: Sequence[Formula]) -> dict[int, Formula]:
    """The components that are not the variables themselves."""
    return {index: part for index, part in enumerate(state) if part is not variable(index)}


def conditions_in(triggers: Sequence[Trigger], state: Sequence[Formula]) -> list[Formula]:
    return substituted([own.condition for own in triggers], updates_to(state))


def fired(triggers: Sequence[Trigger], held: Sequence[Formula], state: Sequence[Formula]) -> Settled:
    """What the events make of a state, given which conditions `held` just before it."""
    numbers = list(range(len(triggers)))
    cascade = _Cascade(triggers, held, state)
    if all(own.priority is None for own in triggers):
        for number in numbers * _ROUNDS:
            cascade.fire_first_due([number])
        return cascade.settled

    # SBML breaks a tie at random. Here each tied event gets to be first, and the state must not depend on that.
    first = cascade.by_priority(numbers)
    priorities = [triggers[number].priority for number in cascade.ever_due]
    tied = [number for number in sorted(cascade.ever_due) if priorities.count(triggers[number].priority) > 1]
    differences = []
    for number in tied[1:]:
        other = _Cascade(triggers, held, state).by_priority(numbers[number:] + numbers[:number])
        differences += [negation(equal(a, b)) for a, b in zip(first.state, other.state, strict=True) if a is not b]
    return first._replace(is_ambiguous=any_of(*differences))


class _Cascade:
    """The events' firings at one instant."""

    def __init__(self, triggers: Sequence[Trigger], held: Sequence[Formula], state: Sequence[Formula]) -> None:
        self._triggers, self._held, self._state = triggers, list(held), list(state)
        self._due: list[Formula] = [ZERO] * len(triggers)
        self._values_at_trigger = [own.updates for own in triggers]
        self.ever_due: set[int] = set()
        self._look()

    @property
    def settled(self) -> Settled:
        return Settled(self._state, any_of(*self._due))

    def by_priority(self, order_of_ties: list[int]) -> Settled:
        order = sorted(order_of_ties, key=lambda number: self._triggers[number].priority or 0.0, reverse=True)
        turns = 0
        while turns < _ROUNDS * len(self.ever_due):
            self.fire_first_due(order)
            turns += 1
        return self.settled

    def fire_first_due(self, numbers: list[int]) -> None:
        state, is_taken = self._state, ZERO
        for number in numbers:
            own, is_due = self._triggers[number], self._due[number]
            if is_due is ZERO:
                continue
            fires = all_of(is_due, negation(is_taken))
            updates = self._values_at_trigger[number] if own.takes_values_at_trigger else self._values_now(own)
            state = [select(fires, updates.get(index, part), part) for index, part in enumerate(state)]
            self._due[number] = all_of(is_due, is_taken)
            is_taken = any_of(is_taken, is_due)
        if is_taken is not ZERO:
            self._state = state
            self._look()

    def _look(self) -> None:
        """Find the conditions that have turned true, or false."""
        for number, holds in enumerate(conditions_in(self._triggers, self._state)):
            own, is_due = self._triggers[number], self._due[number]
            turned = all_of(holds, negation(self._held[number]))
            if turned is not ZERO:
                now, earlier = self._values_now(own), self._values_at_trigger[number]
                kept = all_of(is_due, negation(turned))
                self._values_at_trigger[number] = {index: select(kept, earlier[index], now[index]) for index in now}
                self.ever_due.add(number)
            self._due[number] = any_of(turned, is_due if own.is_persistent else all_of(is_due, holds))
            self._held[number] = holds

    def _values_now(self, trigger: Trigger) -> dict[int, Formula]:
        values = substituted(list(trigger.updates.values()), updates_to(self._state))
        return dict(zip(trigger.updates, values, strict=True))
