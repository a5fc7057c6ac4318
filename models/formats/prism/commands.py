"""A module's commands as formulas, each with the ways in which it can be wrong in a state."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from ...formulas.facts import Facts
from ...formulas.formula import (
    LARGEST_INTEGER,
    ONE,
    ZERO,
    Formula,
    all_of,
    any_of,
    apply,
    at_most,
    less,
    negation,
    total,
    variable,
)
from ...formulas.ranges import ANY, Range
from ..language.expressions import Place
from ..language.operators import FAILURES
from ..language.scope import Scope, nearest
from ..system import Branch, Fault, Variable
from .syntax import Assignment, Command, Module, Update

_SUM_WITHIN = 1e-5
"""How far a command's probabilities may be from summing to 1, as in PRISM. They are then scaled to do so exactly."""


class ReadyCommand(NamedTuple):
    """`faults` count only where the command's partners are enabled too."""

    action: str
    place: Place
    guard: Formula
    branches: list[Branch]
    faults: list[Fault]


class Variables:
    """The model's variables, and which module each belongs to. A global one belongs to None."""

    def __init__(self, variables: Sequence[Variable], owners: Sequence[str | None]) -> None:
        self.all, self.owners = variables, owners
        self.indices: Mapping[str, int] = {own.name: index for index, own in enumerate(variables)}
        self.facts = Facts([Range(own.low, own.high, is_integer=True) for own in variables])


class CommandReader:
    """Reads one command of one module."""

    def __init__(self, command: Command, module: Module, scope: Scope, variables: Variables) -> None:
        self._command, self._module, self._scope, self._variables = command, module, scope, variables
        self._action = module.renaming.get(command.action, command.action)
        self._name = f"the command [{self._action}] of module {module.name}"
        self._faults: list[Fault] = []
        guard = scope.value(command.guard, "bool", "a guard")
        self._guard = guard.formula
        self._note(guard.fails, f"has in its guard {FAILURES}.")

    def ready(self, continuous: bool) -> ReadyCommand:
        branches = [self._branch(update, "rate" if continuous else "probability") for update in self._command.updates]
        if not continuous:
            probability = total(branch.weight for branch in branches)
            is_off = negation(at_most(apply("absolute", probability - 1.0), _SUM_WITHIN))
            self._note(all_of(self._guard, is_off), "has probabilities that sum to {}, not 1.", probability)
            branches = [branch._replace(weight=branch.weight / probability) for branch in branches]
        possible = [branch for branch in branches if branch.event.rate is not ZERO]
        return ReadyCommand(self._action, self._command.place, self._guard, possible, self._faults)

    def _branch(self, update: Update, word: str) -> Branch:
        weight = ONE
        if update.weight is not None:
            weight, _, fails = self._scope.value(update.weight, "double", f"a {word}")
            self._note(all_of(self._guard, fails), f"has in a {word} {FAILURES}.")
        if self._range(weight, self._guard).low < 0.0:
            self._note(all_of(self._guard, less(weight, 0.0)), f"has the {word} {{}}, which is negative.", weight)
        is_no_number = negation(less(weight, math.inf))
        self._note(all_of(self._guard, is_no_number), f"has the {word} {{}}.", weight, is_evident=True)

        happens = all_of(self._guard, less(0.0, weight))
        updates: dict[int, Formula] = {}
        for assignment in update.assignments:
            index = self._index(assignment)
            if index in updates:
                raise assignment.place.error(f"one update sets {self._variables.all[index].name} twice.")
            updates[index] = self._new_value(assignment, index, happens)
        return Branch(self._guard, weight, {index: new for index, new in updates.items() if new is not variable(index)})

    def _index(self, assignment: Assignment) -> int:
        name, indices = self._module.renaming.get(assignment.name, assignment.name), self._variables.indices
        if name not in indices:
            raise assignment.place.error(f"there is no variable '{name}' to update.{nearest(name, indices)}")
        if (owner := self._variables.owners[indices[name]]) not in (None, self._module.name):
            raise assignment.place.error(
                f"module {self._module.name} cannot update {name}, which belongs to module {owner}. Make it global."
            )
        return indices[name]

    def _new_value(self, assignment: Assignment, index: int, happens: Formula) -> Formula:
        name, kind, low, high = self._variables.all[index]
        new, _, fails = self._scope.value(assignment.value, kind, f"the new value of {name}")
        self._note(all_of(happens, fails), f"has in its update of {name} {FAILURES}.")
        if kind == "bool":
            return new
        outside = f"outside its range [{low:.16g}..{high:.16g}]. Tighten the guard, or widen the range."
        if math.isinf(high):
            if (new - variable(index)).is_constant:  # No path is long enough to take it too far.
                return new
            low, high, outside = 1.0 - LARGEST_INTEGER, LARGEST_INTEGER - 1.0, "which is too large to be held exactly."
        values = self._range(new, happens)
        below = negation(at_most(low, new)) if values.low < low else ZERO
        above = negation(at_most(new, high)) if values.high > high else ZERO
        self._note(all_of(happens, any_of(below, above)), f"takes {name} to {{}}, {outside}", new)
        return new

    def _range(self, formula: Formula, condition: Formula) -> Range:
        """The values that it can take where the condition holds. A check that cannot fail is left out, for speed."""
        if formula.is_constant:
            return Range(formula.value, formula.value)
        facts = self._variables.facts.assuming(condition)
        return facts.range(formula) if facts else ANY

    def _note(self, condition: Formula, message: str, shown: Formula = ZERO, is_evident: bool = False) -> None:
        if condition is not ZERO:
            self._faults.append(Fault(condition, self._command.place, f"{self._name} {message}", shown, is_evident))
