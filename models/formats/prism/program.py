"""A PRISM file as a `System`."""

import math
from collections import defaultdict
from functools import partial, reduce

from ...formulas.formula import NAN, ONE, ZERO, Formula, all_of, any_of, apply, select, total
from ..language.expressions import Place, Text
from ..language.parsing import identity_of
from ..language.scope import Scope, nearest
from ..system import Branch, Fault, InitialStates, Reward, State, System, Transition, Variable
from .commands import CommandReader, ReadyCommand, Variables
from .composition import Group, composed
from .syntax import UNLABELLED, Module, RewardItem, VariableText, read_program

MOST_VARIABLES = 2000


class PrismFile:
    """A `ModelFile`."""

    depends_on_time = False
    notes: tuple[str, ...] = ()

    def __init__(self, text: Text) -> None:
        self._program = program = read_program(text)
        self._beginning = Place(text.name, 1)
        self.continuous, self.declarations = bool(program.continuous), program.declarations
        self.identity = identity_of(text.contents)
        count = len(program.global_variables) + sum(len(module.variables) for module in program.modules.values())
        if not 0 < count <= MOST_VARIABLES:
            raise self._beginning.error(f"the model has {count:,} variables, and needs 1 to {MOST_VARIABLES:,}.")
        self._variables: list[tuple[VariableText, Module | None]] = [(own, None) for own in program.global_variables]
        for module in program.modules.values():
            self._variables += [(_as_in(module, own), module) for own in module.variables]
        self.variable_names = {own.name for own, _ in self._variables}

    def system(self, scope: Scope) -> System:
        for own, _ in self._variables:
            scope.add_variable(own.name, own.kind, own.place)
        scope.check_constants(self.declarations.constants)
        scopes = {name: scope.renamed(module.renaming) for name, module in self._program.modules.items()}
        owners = [module.name if module else None for _, module in self._variables]
        declared = [(own, scopes[module.name] if module else scope) for own, module in self._variables]
        variables = Variables([_variable(*pair) for pair in declared], owners)
        start = self._start(scope, declared, variables)

        commands = {
            name: [
                CommandReader(own, module, scopes[name], variables).ready(self.continuous) for own in module.commands
            ]
            for name, module in self._program.modules.items()
        }
        actions = composed(commands, self._program.process, self._beginning)
        groups = [group for own in actions.values() for group in own]
        share = ONE if self.continuous else 1.0 / apply("maximum", 1.0, total(map(_choices, groups)))
        by_action = {action: [_transition(group, share, variables) for group in own] for action, own in actions.items()}
        known = {UNLABELLED, *actions, *(command.action for own in commands.values() for command in own)}
        return System(
            continuous=self.continuous,
            variables=tuple(variables.all),
            start=start,
            transitions=tuple(each for own in by_action.values() for each in own if each.size),
            faults=tuple(fault for group in groups for fault in _faults(group)),
            reward=partial(self._reward, scope, {action: by_action.get(action, []) for action in known}),
        )

    def _start(
        self, scope: Scope, declared: list[tuple[VariableText, Scope]], variables: Variables
    ) -> State | InitialStates:
        if (initial := self._program.initial) is None:
            pairs = zip(declared, variables.all, strict=True)
            return tuple(_initial_value(*declaration, variable) for declaration, variable in pairs)
        for own, _ in declared:
            if own.initial is not None:
                raise own.place.error(f"{own.name} cannot have an init of its own beside init … endinit. Keep one.")
        return InitialStates(scope.value(initial, "bool", "init … endinit").formula, initial.place)

    def _reward(
        self, scope: Scope, by_action: dict[str, list[Transition]], which: str | int | None, place: Place
    ) -> Reward:
        earned: dict[str | None, list[Formula]] = defaultdict(list)
        for action, guard, value in self._reward_items(which, place):
            if action is not None and action not in by_action:
                raise guard.place.error(f"no command has the action [{action}].{nearest(action, by_action)}")
            holds = scope.value(guard, "bool", "the guard of a reward")
            amount = scope.value(value, "double", "a reward")
            earned[action].append(select(holds.fails, NAN, select(holds.formula, amount.or_nan)))
        of_state = total(earned.pop(None, []))
        of_transitions = []
        for action, amounts in earned.items():
            rate, amount = total(each.rate for each in by_action[str(action)] if each.size), total(amounts)
            of_transitions.append(rate * amount if amount.is_constant else select(rate, rate * amount))
        return Reward(of_state, total(of_transitions))

    def _reward_items(self, which: str | int | None, place: Place) -> list[RewardItem]:
        structures = self._program.rewards
        for number, (name, items) in enumerate(structures, start=1):
            if which in (None, name, number):
                return items
        names = [f'"{name}"' if name else str(number) for number, (name, _) in enumerate(structures, start=1)]
        if not names:
            raise place.error("the model has no rewards … endrewards. For an expected time, use T=? [ F … ].")
        raise place.error(f"the model has no reward structure {which!r}. Choose from: {', '.join(names[:30])}.")


def _as_in(module: Module, own: VariableText) -> VariableText:
    if not module.renaming:
        return own
    return own._replace(name=module.renaming.get(own.name, own.name), place=module.place)


def _variable(own: VariableText, scope: Scope) -> Variable:
    if own.kind == "bool":
        return Variable(own.name, "bool", 0.0, 1.0)
    if own.bounds is None:
        return Variable(own.name)
    low, high = (scope.number(bound, "int", f"a bound of {own.name}") for bound in own.bounds)
    if low > high:
        raise own.place.error(f"the range [{low:.16g}..{high:.16g}] of {own.name} is empty.")
    return Variable(own.name, "int", low, high)


def _initial_value(own: VariableText, scope: Scope, variable: Variable) -> float:
    if own.initial is None:
        return variable.low if math.isfinite(variable.low) else 0.0
    value = scope.number(own.initial, own.kind, f"the initial value of {own.name}")
    if not variable.low <= value <= variable.high:
        raise own.place.error(
            f"{own.name} starts at {value:.16g}, outside its range [{variable.low:.16g}..{variable.high:.16g}]."
        )
    return value


def _choices(group: Group) -> Formula:
    """In how many ways its commands can be taken together. A DTMC chooses evenly among those of all groups."""
    return reduce(Formula.__mul__, (total(command.guard for command in commands) for commands in group))


def _transition(group: Group, share: Formula, variables: Variables) -> Transition:
    _check_apart(group, variables)
    factors = [tuple(branch for command in commands for branch in command.branches) for commands in group]
    if share is not ONE:
        factors.append((Branch(ONE, share, {}),))
    return Transition(tuple(factors))


def _check_apart(group: Group, variables: Variables) -> None:
    """Refuse commands that are taken together and update the same global variable."""
    earlier: dict[int, ReadyCommand] = {}
    for commands in group:
        own = {index: command for command in commands for branch in command.branches for index in branch.updates}
        if shared := own.keys() & earlier.keys():
            index = min(shared)
            raise own[index].place.error(
                f"this command and the one in line {earlier[index].place.line} are taken together, and both update "
                f"the global variable {variables.all[index].name}. Let only one of them do so."
            )
        earlier |= own


def _faults(group: Group) -> list[Fault]:
    enabled = [any_of(*(command.guard for command in commands)) for commands in group]
    faults = []
    for number, commands in enumerate(group):
        if own := [fault for command in commands for fault in command.faults]:
            partners = all_of(*enabled[:number], *enabled[number + 1 :])
            faults += [fault._replace(condition=all_of(fault.condition, partners)) for fault in own]
    return [fault for fault in faults if fault.condition is not ZERO]
