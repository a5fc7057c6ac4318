"""A reaction network as formulas, and the jump chain that it is."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple, Protocol, runtime_checkable

from ...formulas.events import ScheduledEvent
from ...formulas.formula import (
    NAN,
    ZERO,
    Formula,
    all_of,
    at_most,
    constant,
    in_order,
    less,
    negation,
    select,
    variable,
)
from ..language.expressions import Expression, Place
from ..language.scope import Scope
from ..system import Branch, Fault, ModelFile, Reward, State, System, Transition, Variable
from .linear_time import COMPARISONS, solved_for
from .triggers import Settled, Trigger, conditions_in, fired, updates_to

_ENDLESS = "events keep setting each other off. Let one of them end that."
_AMBIGUOUS = "events of the same priority fall at one time, and their order matters. Give them different priorities."


class Reaction(NamedTuple):
    """`changes` is what it adds to the variables, by index."""

    name: str
    place: Place
    rate: Formula
    changes: dict[int, float]

    @property
    def has_reactants(self) -> Formula:
        return all_of(*(at_most(-change, variable(index)) for index, change in self.changes.items() if change < 0.0))

    @property
    def fault(self) -> Fault:
        is_sound = all_of(at_most(0.0, self.rate), less(self.rate, math.inf))
        message = f"the rate of the reaction '{self.name}' is {{}}, and must be a finite number, 0 or more."
        return Fault(all_of(self.has_reactants, negation(is_sound)), self.place, message, self.rate, is_evident=True)


@dataclass(frozen=True)
class Network:
    """`amounts` are the species'. If anything depends on the time, that is the variable of the index `time`.

    `faults` are those of a state itself, and `remarks` say how the file was understood.
    """

    place: Place
    variables: tuple[Variable, ...]
    given_start: State
    reactions: tuple[Reaction, ...]
    triggers: tuple[Trigger, ...]
    amounts: tuple[Formula, ...]
    time: int | None
    faults: tuple[Fault, ...] = ()
    remarks: tuple[str, ...] = ()

    @property
    def state(self) -> list[Formula]:
        return list(map(variable, range(len(self.variables))))

    @cached_property
    def start(self) -> State:
        """After the events that fire at time 0."""
        held = [constant(own.held_before) for own in self.triggers]
        settled = fired(self.triggers, held, list(map(constant, self.given_start)))
        for fault in self.faults_of(settled):
            raise fault.place.error(fault.message)
        return tuple(part.value for part in settled.state)

    def settled(self, before: Sequence[Formula], after: Sequence[Formula]) -> Settled:
        """What the events make of a change of state."""
        return fired(self.triggers, conditions_in(self.triggers, before), after)

    def faults_of(self, settled: Settled) -> list[Fault]:
        """Those that the events may have."""
        faults = Fault(settled.is_endless, self.place, _ENDLESS), Fault(settled.is_ambiguous, self.place, _AMBIGUOUS)
        return [fault for fault in faults if fault.condition is not ZERO]

    @cached_property
    def switching_times(self) -> tuple[float, ...]:
        """When the comparisons of the time with a constant change. `time > c` does so just after c."""
        times = set()
        for formula in filter(self._compares_the_time, self._uses_of_time):
            first, second = formula.operands
            time = first.value if first.is_constant else second.value
            changes_at_it = formula.operation == ("at_most" if first.is_constant else "less")
            times |= {time} if changes_at_it or formula.operation == "equal" else set()
            times |= set() if changes_at_it else {math.nextafter(time, math.inf)}
        return tuple(sorted(time for time in times if 0.0 < time < math.inf))

    def system(self, scope: Scope) -> System:
        """The variable of the time stands still between the `switching_times`, which no comparison can tell."""
        return self._solved_for_time()._system(scope)

    def _solved_for_time(self) -> "Network":
        reactions = [own._replace(rate=self._solved([own.rate])[0]) for own in self.reactions]
        triggers = []
        for own in self.triggers:
            condition, *values = self._solved([own.condition, *own.updates.values()])
            triggers.append(own._replace(condition=condition, updates=dict(zip(own.updates, values, strict=True))))
        return replace(self, reactions=tuple(reactions), triggers=tuple(triggers), amounts=self._solved(self.amounts))

    def _solved(self, formulas: Sequence[Formula]) -> tuple[Formula, ...]:
        return tuple(formulas if self.time is None else solved_for(variable(self.time), formulas))

    def _in_time(self, formulas: tuple[Formula, ...], place: Place) -> tuple[Formula, ...]:
        solved = self._solved(formulas)
        if not set(self._uses_in(list(solved))) <= set(self._uses_of_time):
            raise place.error("a property cannot read the time, by a rule or otherwise. Use a bound <=t or =t.")
        return solved

    def _system(self, scope: Scope) -> System:
        if not all(map(self._compares_the_time, self._uses_of_time)):
            raise self.place.error(
                "exact simulation can use the time only in linear comparisons with constants, as in time - 5 >= 25. "
                "Rates that vary smoothly need tau-leaping: give leap."
            )
        transitions, faults = [], list(self.faults)
        for reaction in self.reactions:
            after = [part + reaction.changes.get(index, 0.0) for index, part in enumerate(self.state)]
            settled = self.settled(self.state, after)
            transitions.append(Transition.of(Branch(reaction.has_reactants, reaction.rate, updates_to(settled.state))))
            happens = all_of(reaction.has_reactants, less(0.0, reaction.rate))
            faults.append(reaction.fault)
            faults += [own._replace(condition=all_of(happens, own.condition)) for own in self.faults_of(settled)]
        return System(
            continuous=True,
            variables=self.variables,
            start=self.start,
            transitions=tuple(transitions),
            faults=tuple(fault for fault in faults if fault.condition is not ZERO),
            reward=partial(_reward, scope),
            scheduled_events=tuple(map(self._scheduled_event, (0.0, *self.switching_times), self.switching_times)),
            in_time=self._in_time,
            remarks=self.remarks,
        )

    @cached_property
    def _uses_of_time(self) -> list[Formula]:
        roots = [*(own.rate for own in self.reactions), *(own.condition for own in self.triggers), *self.amounts]
        return self._uses_in([*roots, *(value for own in self.triggers for value in own.updates.values())])

    def _uses_in(self, roots: list[Formula]) -> list[Formula]:
        """The operations on the time, and the variable itself where it is one of the roots."""
        if self.time is None:
            return []
        time = variable(self.time)
        uses = [formula for formula in in_order(roots) if any(operand is time for operand in formula.operands)]
        return uses + [root for root in roots if root is time]

    def _compares_the_time(self, formula: Formula) -> bool:
        return formula.operation in COMPARISONS and any(operand.is_constant for operand in formula.operands)

    def _scheduled_event(self, earlier: float, time: float) -> ScheduledEvent:
        def at(moment: float) -> list[Formula]:
            return [constant(moment) if index == self.time else part for index, part in enumerate(self.state)]

        new, is_endless, is_ambiguous = self.settled(at(earlier), at(time))
        if is_ambiguous is not ZERO:
            raise self.place.error(f"at the time {time:g}, {_AMBIGUOUS}")
        return ScheduledEvent(time, tuple(select(is_endless, NAN, part) for part in new))


@runtime_checkable
class NetworkFile(ModelFile, Protocol):
    """A file of reactions. With no property, its `species` are the outputs."""

    species: tuple[str, ...]

    def network(self, scope: Scope) -> Network:
        """As `system`."""
        ...


def _reward(scope: Scope, which: str | int | None, place: Place) -> Reward:
    """A species earns its amount, and a reaction its rate."""
    if not isinstance(which, str):
        raise place.error('name a species or a reaction as the reward, as in R{"X"}=? [ I=10 ].')
    return Reward(scope.value(Expression("name", place, value=which), "double", "a reward").or_nan)
