"""An SBML file as a `Network`."""

import hashlib
import math
from typing import NamedTuple

from ...errors import ModelError
from ...formulas.formula import Formula
from ...formulas.ranges import Range
from ..language.expressions import Expression, Place, Text
from ..language.scope import Scope
from ..networks.counts import INTEGER_WITHIN, in_integer_counts, leaves_fractions
from ..networks.network import Network, Reaction
from ..networks.reversible import directions
from ..networks.triggers import Trigger
from ..system import System, Variable
from .document import Element, load, place_of
from .mathml import TIME
from .symbols import Symbols

MOST_SPECIES = 2000


class _Reaction(NamedTuple):
    name: str
    place: Place
    changes: dict[str, float]
    is_reversible: bool


class _Event(NamedTuple):
    place: Place
    condition: Expression
    assignments: dict[str, Expression]
    held_before: bool
    is_persistent: bool
    takes_values_at_trigger: bool
    priority: Expression | None


class SbmlFile:
    """A `NetworkFile`. It keeps none of the library's objects."""

    continuous = True

    def __init__(self, text: Text) -> None:
        document = load(text)
        model = document.getModel()
        self._place = place_of(model, text.name)
        if model.getNumSpecies() > MOST_SPECIES:
            raise self._place.error(f"the model has more species than the limit of {MOST_SPECIES:,}.")
        symbols = Symbols(model, text.name)
        self.declarations, self._initial = symbols.declarations, symbols.variables
        self.species, self.variable_names = tuple(symbols.species), {*symbols.variables, TIME}
        self._reactions = [
            _Reaction(own.getId(), place_of(own, text.name), symbols.net_changes(own), own.getReversible())
            for own in model.getListOfReactions()
        ]
        self._reacting = {name for reaction in self._reactions for name in reaction.changes}
        self._events = [_event(own, symbols, text.name) for own in model.getListOfEvents() if _can_fire(own)]
        self._remarks = tuple(sorted(symbols.remarks))
        if not (self.species and self._initial):
            raise self._place.error("the model has no species that a reaction or an event changes.")
        self.depends_on_time = any(TIME in self.declarations.names_behind([own]) for own in self._expressions())
        self.notes = _notes_on_units(model)
        self.identity = self._digest() + (" in whole counts" if self._leaves_fractions() else "")

    def system(self, scope: Scope) -> System:
        return self.network(scope).system(scope)

    def network(self, scope: Scope) -> Network:
        return in_integer_counts(self._as_written(scope))

    def _as_written(self, scope: Scope) -> Network:
        assigned = {name for event in self._events for name in event.assignments}
        variables = [Variable(name, "double" if name in assigned else "int") for name in self._initial]
        start = [self._initial_value(name, scope) for name in self._initial]
        if self.depends_on_time:
            variables.append(Variable(TIME, "double"))
            start.append(0.0)
        indices = {own.name: scope.add_variable(own.name, own.kind, self._place) for own in variables}
        # A variable that starts at 0 or more is taken to stay so. If it does not, a negative rate is an error.
        ranges = [
            Range(0.0 if value >= 0.0 else -math.inf, is_integer=own.name in self._reacting)
            for own, value in zip(variables, start, strict=True)
        ]
        reactions, split = [], []
        for name, place, changes, is_reversible in self._reactions:
            by_index = {indices[own]: count for own, count in changes.items()}
            reaction = Reaction(name, place, _named(name, place, scope), by_index)
            parts = directions(reaction, ranges) if is_reversible and changes else [reaction]
            reactions += parts
            split += [name] if len(parts) > 1 else []
        has_priorities = any(event.priority for event in self._events)
        return Network(
            place=self._place,
            variables=tuple(variables),
            given_start=tuple(start),
            reactions=tuple(reactions),
            triggers=tuple(_trigger(event, scope, indices, has_priorities) for event in self._events),
            amounts=tuple(_named(name, self._place, scope) for name in self.species),
            time=indices.get(TIME),
            remarks=self._remarks + _remarks_on_splitting(split),
        )

    def _initial_value(self, name: str, scope: Scope) -> float:
        place = self.declarations.constants[self._initial[name]].place
        value = scope.number(Expression("name", place, value=self._initial[name]), "double", f"the start of {name}")
        if not math.isfinite(value):
            raise place.error(f"'{name}' starts at {value:g}. Give it a finite value.")
        if name not in self._reacting:
            return value
        if value < 0.0 or not math.isclose(value, round(value), rel_tol=INTEGER_WITHIN):
            raise place.error(
                f"'{name}' starts with the amount {value:.10g}, but amounts are taken as numbers of molecules. "
                "Convert the model to those, with its rate constants."
            )
        return float(round(value))

    def _expressions(self) -> list[Expression]:
        definitions = [own.definition for own in self.declarations.constants.values() if own.definition]
        of_events = [own for event in self._events for own in (event.condition, *event.assignments.values())]
        priorities = [event.priority for event in self._events if event.priority]
        return [*definitions, *self.declarations.formulas.values(), *of_events, *priorities]

    def _leaves_fractions(self) -> bool:
        """A store may hold rows that went on with a fraction of a molecule, and those must not pass for the answer."""
        if not any(event.assignments.keys() & self._reacting for event in self._events):
            return False
        try:
            return leaves_fractions(self._as_written(Scope(self.declarations, {})))
        except ModelError:  # It is raised again, unless the user's constants mend it.
            return False

    def _digest(self) -> str:
        """Notes, annotations and layout have no part in it."""
        constants = [(name, own.definition is None) for name, own in self.declarations.constants.items()]
        reactions = [(own.name, own.changes) for own in self._reactions]
        events = [
            (list(own.assignments), own.held_before, own.is_persistent, own.takes_values_at_trigger)
            for own in self._events
        ]
        names = constants, list(self.declarations.formulas), self.species, self._initial
        whole = names, reactions, events, [own.digest() for own in self._expressions()]
        reversible = [own.name for own in self._reactions if own.is_reversible]
        with_priority = [number for number, own in enumerate(self._events) if own.priority]
        if reversible or with_priority:
            whole += (reversible, with_priority)
        return hashlib.sha256(repr(whole).encode()).hexdigest()[:16]


def _named(name: str, place: Place, scope: Scope) -> Formula:
    return scope.value(Expression("name", place, value=name), "double", f"'{name}'").or_nan


def _remarks_on_splitting(names: list[str]) -> tuple[str, ...]:
    remark = (
        "Each of these reversible reactions is simulated as two, with the positive terms of its law as the forward "
        f"rate and the negative terms as the backward rate: {', '.join(names)}. "
        'If one goes one way only, write reversible="false".'
    )
    return (remark,) if names else ()


def _can_fire(event: Element) -> bool:
    return event.isSetTrigger() and event.getTrigger().isSetMath()


def _event(event: Element, symbols: Symbols, file: str) -> _Event:
    place, trigger, assignments = place_of(event, file), event.getTrigger(), {}
    for own in event.getListOfEventAssignments():
        if own.isSetMath():
            value = symbols.math.number(own.getMath(), symbols.meaning, place_of(own, file))
            assignments[own.getVariable()] = symbols.stored(own.getVariable(), value)
    priority = None
    if event.getModel().getNumEvents() > 1 and event.isSetPriority() and event.getPriority().isSetMath():
        priority = symbols.math.number(event.getPriority().getMath(), symbols.meaning, place)
    return _Event(
        place=place,
        condition=symbols.math.condition(trigger.getMath(), symbols.meaning, place),
        assignments=assignments,
        held_before=trigger.getInitialValue(),
        is_persistent=trigger.getPersistent(),
        takes_values_at_trigger=event.getUseValuesFromTriggerTime(),
        priority=priority,
    )


def _trigger(event: _Event, scope: Scope, indices: dict[str, int], has_priorities: bool) -> Trigger:
    """Among events with priorities, one that has none comes last."""
    priority = scope.number(event.priority, "double", "an event's priority") if event.priority else -math.inf
    values = {name: scope.value(own, "double", "an event's assignment") for name, own in event.assignments.items()}
    return Trigger(
        condition=scope.value(event.condition, "bool", "a trigger").formula,
        updates={indices[name]: value.or_nan for name, value in values.items()},
        held_before=event.held_before,
        is_persistent=event.is_persistent,
        takes_values_at_trigger=event.takes_values_at_trigger,
        priority=priority if has_priorities else None,
    )


def _notes_on_units(model: Element) -> tuple[str, ...]:
    """In level 3, many files leave the unit out and mean molecules. In level 2 it is then the mole."""
    default = "substance" if model.getLevel() == 2 else model.getSubstanceUnits()
    names = {own.getSubstanceUnits() or default for own in model.getListOfSpecies()}
    definitions = {own.getId(): own for own in model.getListOfUnitDefinitions()}
    units = [unit for name in names & definitions.keys() for unit in definitions[name].getListOfUnits()]
    if (names - definitions.keys()) & {"mole", "substance"} or any(unit.isMole() for unit in units):
        return (
            "The file gives its amounts in moles, but each unit of them is simulated as one molecule. If molecules "
            'are meant, make "item" the unit of substance.',
        )
    return ()
