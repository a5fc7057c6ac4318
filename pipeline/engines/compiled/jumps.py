"""The formulas that every kind of step shares: the rates, the choice of an event, and the state that follows."""

import math
from collections.abc import Sequence
from itertools import accumulate

from ....models.formulas.events import Event
from ....models.formulas.formula import (
    LARGEST_INTEGER,
    ZERO,
    Formula,
    Term,
    all_of,
    any_of,
    apply,
    at_most,
    equal,
    less,
    negation,
    select,
    total,
    variable,
)

CHOICE, EXPONENTIAL = variable(-1), variable(-2)
"""A step's draws: a uniform for the event and, where a time is drawn, an exponential of mean 1."""

_PROBABILITIES_WITHIN = 1e-9
_SMALL_STEP = 1024.0


class Draw:
    """One event, drawn by inversion in proportion to some weights, in the order in which the events come."""

    def __init__(self, events: Sequence[Event], weights: Sequence[Formula], uniform: Formula = CHOICE) -> None:
        self._events = events
        sums = list(accumulate(weights)) or [ZERO]
        self.total = sums[-1]
        # The uniform is below 1, so the level is below the total, and an event of weight 0 is never the first above it.
        level = uniform * self.total
        self._at_or_before = [less(level, partial) for partial in sums[:-1]]

    def chosen(self, values: Sequence[Formula]) -> Formula:
        """Of a value for each event, that of the one drawn. It takes one selection for each run of equal values."""
        result = values[-1] if values else ZERO
        for number in reversed(range(len(values) - 1)):
            if values[number] is not values[number + 1]:
                result = select(self._at_or_before[number], values[number], result)
        return result

    def state(self, jumps: Term) -> dict[int, Formula]:
        """The new values of the variables that can change, for a chain that `jumps` or else stays."""
        state = {}
        for index in sorted({index for event in self._events for index in event.updates}):
            old = variable(index)
            state[index] = select(jumps, self.chosen([event.updates.get(index, old) for event in self._events]), old)
        return state


def is_faulty(events: Sequence[Event], continuous: bool) -> Formula:
    """Whether a rate is negative, infinite or NaN, or the probabilities of a step do not sum to 1."""
    rates = [event.rate for event in events]
    least = ZERO
    for rate in rates:
        least = least if _never_negative(rate) else apply("minimum", least, rate)
    exit_rate = total(rates)
    if continuous:
        sound = less(exit_rate, math.inf)
    else:
        sound = any_of(equal(exit_rate, 0.0), at_most(apply("absolute", exit_rate - 1.0), _PROBABILITIES_WITHIN))
    return any_of(less(least, 0.0), negation(sound))


def _never_negative(formula: Formula) -> bool:
    if formula.operation in ("select", "multiply", "add"):
        return all(map(_never_negative, formula.operands[-2:]))
    return formula.is_condition or (formula.is_constant and not formula.value < 0.0)


def is_too_large(events: Sequence[Event], state: dict[int, Formula]) -> Formula:
    """Whether a new value is NaN, or too large to be exact. A variable that moves by small steps cannot be."""
    risky = {index for event in events for index, new in event.updates.items() if not _is_small_step(index, new)}
    exact = [less(apply("absolute", state[index]), LARGEST_INTEGER) for index in sorted(risky)]
    return negation(all_of(*exact))


def _is_small_step(index: int, new: Formula) -> bool:
    change = new if new.is_constant else new - variable(index)
    return change.is_constant and abs(change.value) <= _SMALL_STEP


def any_nan(formulas: Sequence[Formula]) -> Formula:
    return any_of(*(apply("unequal", formula, formula) for formula in formulas if not formula.is_condition))


def moving_rates(events: Sequence[Event], keeps_loops: Term = 0.0) -> list[Formula]:
    """The rates, but 0 for a jump from a state to itself unless the condition `keeps_loops` holds there."""
    return [select(any_of(event.moves, keeps_loops), event.rate) for event in events]
