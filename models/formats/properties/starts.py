"""The one state from which a property is asked: the model's initial state, or the one that a filter picks."""

import math
from typing import NamedTuple

import numpy as np

from ...errors import ModelError
from ...formulas.evaluation import evaluated
from ...formulas.facts import Facts
from ...formulas.formula import Formula, in_order, is_at, variable
from ...formulas.python_source import values_function
from ...formulas.ranges import Range
from ..formula_chain import FormulaChain
from ..language.expressions import Expression, Place
from ..language.scope import Scope
from ..system import InitialStates, State, System
from .reachability import explored

_MOST_VALUES = 4_000_000
"""How many states are tried, times the operations that each takes."""


class EmptyFilter(ModelError):
    """No reachable state meets a filter's condition."""


class Start(NamedTuple):
    state: State
    warnings: tuple[str, ...] = ()


def initial_condition(system: System) -> Formula:
    return system.start.condition if isinstance(system.start, InitialStates) else is_at(system.start)


def start_of(system: System, scope: Scope, states: Expression | None) -> Start:
    """Raises `ModelError` unless there is just one."""
    if states is not None:
        condition = scope.value(states, "bool", "the states of a filter").formula
        if condition is not initial_condition(system):
            return _filtered(system, condition, states.place)
    if not isinstance(system.start, InitialStates):
        return Start(system.start)
    initial = _initial_states(system)
    if initial is None or len(initial) > 1:
        if states is not None:
            raise _many("a filter over many states", states.place)
        raise _many("init … endinit with many initial states", system.start.place)
    return Start(initial[0])


def _initial_states(system: System) -> list[State] | None:
    """None if they are too many to list."""
    if not isinstance(system.start, InitialStates):
        return [system.start]
    states = _states_meeting(system, system.start.condition)
    if states == []:
        raise system.start.place.error("no state meets this condition.")
    return states


def _filtered(system: System, condition: Formula, place: Place) -> Start:
    """A filter ranges over the reachable states."""
    if system.scheduled_events:
        raise place.error('this model depends on the time, so a filter can pick only the state "init".')
    possible = _states_meeting(system, condition)
    is_single = possible is not None and len(possible) == 1
    if possible and is_single and evaluated([initial_condition(system)], possible[0])[0]:
        return Start(possible[0])
    found, is_complete = ([], True) if possible == [] else _reachable(system, condition, place, is_single)
    if is_complete and not found:
        raise EmptyFilter(f"{place}: no state meets this condition among those that the model can reach.")
    if len(found) == 1 and (is_complete or is_single):
        return Start(found[0])
    if not (possible and is_single):
        raise _many("a filter over many states", place)
    doubt = (
        "A search near the initial state did not come to the filter's state. The answer is for chains that start "
        "there, and is the filter's only if the model can reach that state."
    )
    return Start(possible[0], (doubt,))


def _reachable(system: System, condition: Formula, place: Place, one_will_do: bool) -> tuple[list[State], bool]:
    """Reachable states that meet the condition, and whether there can be no others."""
    if (initial := _initial_states(system)) is None:
        return [], False
    chain = FormulaChain.of(system, initial[0], place)
    holds = values_function([condition])
    near = explored(chain, initial, is_sought=lambda state: one_will_do and bool(holds(state)[0]))
    return [near.states[number] for number in np.flatnonzero(near.where(condition))], not near.is_frontier.any()


def _many(what: str, place: Place) -> ModelError:
    return place.error(
        f"{what} is not supported, since a simulation has one initial state. "
        "Give each variable a value, as in filter(state, …, x=1 & y=0)."
    )


def _states_meeting(system: System, condition: Formula) -> list[State] | None:
    """The condition's parts narrow down the ranges, and the states that are left are tried. None if too many are."""
    facts = Facts([Range(own.low, own.high, is_integer=own.kind != "double") for own in system.variables])
    for part in _conjuncts(condition):
        if (facts := facts.assuming(part)) is None:
            return []
    ranges = [facts.range(variable(index)) for index in range(len(system.variables))]
    if not all(values.is_integer or values.is_point for values in ranges):
        return None
    count = math.prod(values.high - values.low + 1.0 for values in ranges)
    if not count * (len(ranges) + len(in_order([condition]))) <= _MOST_VALUES:
        return None
    numbers, rows = np.arange(count), []
    for values in ranges:
        numbers, digits = np.divmod(numbers, values.high - values.low + 1.0)
        rows.append(values.low + digits)
    found = np.array(rows)[:, evaluated([condition], rows)[0] != 0.0]
    return list(map(tuple, found.T.tolist()))


def _conjuncts(condition: Formula) -> list[Formula]:
    parts, waiting = [], [condition]
    while waiting:
        part = waiting.pop()
        if part.operation == "both":
            waiting += part.operands
        else:
            parts.append(part)
    return parts
