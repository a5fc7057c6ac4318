"""Giving each name its meaning, and so turning expressions into checked formulas."""

import copy
import difflib
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

from ...formulas.formula import LARGEST_INTEGER, ZERO, Formula, condition, constant, variable
from .expressions import MOST_DEPTH, Constant, Declarations, Expression, Kind, Place
from .operators import FAILURES, OPERATORS, Value, WrongKind

MOST_TERMS = 200_000
"""In one expression, with its named formulas written out."""
MOST_TERMS_READ = 400_000
"""In a whole model, where a named formula counts once for each renaming."""

Number = bool | int | float
PYTHON_TYPES: dict[Kind, type[Number]] = {"bool": bool, "int": int, "double": float}

_WORDS = {"bool": "a condition", "int": "an int", "double": "a number"}


class _Read(NamedTuple):
    """A value, with the size and the depth of its expression when all formulas in it are written out."""

    value: Value
    terms: int = 1
    depth: int = 1


@dataclass
class _Work:
    terms: int = 0


def kind_of(number: Number) -> Kind:
    return "bool" if isinstance(number, bool) else "int" if isinstance(number, int) else "double"


class Scope:
    """The names of one model, with these `values` for its constants. Each is worked out when it is first used."""

    def __init__(self, declarations: Declarations, values: Mapping[str, Number]) -> None:
        self.declarations, self._values = declarations, values
        self._variables: dict[str, Value] = {}
        self._renaming: Mapping[str, str] = {}
        self._known: dict[tuple[str, str], _Read] = {}
        self._open: set[tuple[str, str]] = set()
        self._work = _Work()
        self._root = self

    def add_variable(self, name: str, kind: Kind, place: Place) -> int:
        """Declare the next component of the state, and return its index."""
        self.declarations.check_free(name, place)
        if name in self._variables:
            raise place.error(f"the variable '{name}' is declared twice. A copy of a module must rename each of them.")
        index = len(self._variables)
        self._variables[name] = Value(condition(variable(index)) if kind == "bool" else variable(index), kind)
        return index

    def add_label(self, name: str, holds: Formula) -> None:
        """Give a meaning to a label that no file declares."""
        self._known["label", name] = _Read(Value(holds, "bool"))

    def renamed(self, renaming: Mapping[str, str]) -> "Scope":
        """The scope of a module's copy. Named formulas are written out first, so what is in them is renamed too."""
        scope = copy.copy(self)
        scope._renaming, scope._known, scope._open = renaming, {}, set()
        return scope

    def value(self, expression: Expression, kind: Kind, what: str) -> Value:
        """The expression, which is `what` and must be of that kind. An int serves as a double."""
        return _as_kind(self._read(expression, 0).value, kind, what, expression.place)

    def number(self, expression: Expression, kind: Kind, what: str) -> float:
        """The same, for one that must not depend on the state."""
        return _number_of(self.value(expression, kind, what), what, expression.place)

    def constant(self, expression: Expression) -> Number:
        """The same, of whatever kind it is."""
        value = self._read(expression, 0).value
        return PYTHON_TYPES[value.kind](_number_of(value, "this", expression.place))

    def check_constants(self, names: Iterable[str]) -> None:
        """Raise `ModelError` unless each has a value."""
        constants = {name: self.declarations.constants[name] for name in names}
        missing = [name for name, own in constants.items() if own.definition is None and name not in self._values]
        if missing:
            raise constants[missing[0]].place.error(_needs_values(missing))
        for name, own in constants.items():
            self._read(Expression("name", own.place, value=name), 0)

    def _read(self, expression: Expression, depth: int) -> _Read:
        place = expression.place
        self._work.terms += 1
        if self._work.terms > MOST_TERMS_READ:
            raise place.error(f"the model has more than {MOST_TERMS_READ:,} terms, which is the limit.")
        if depth > MOST_DEPTH:
            raise place.error(f"operations and formulas are nested more than {MOST_DEPTH} deep, which is the limit.")
        if expression.operator == "literal":
            return _Read(Value(constant(expression.value), kind_of(expression.value)))
        if expression.operator in ("name", "label"):
            read = self._named(expression, depth)
        else:
            read = _applied(expression, [self._read(operand, depth + 1) for operand in expression.operands])
        if depth + read.depth > MOST_DEPTH + 1:
            raise place.error(f"operations and formulas are nested more than {MOST_DEPTH} deep, which is the limit.")
        if read.terms > MOST_TERMS:
            raise place.error(f"with its formulas written out, this has more than the limit of {MOST_TERMS:,} terms.")
        return read

    def _named(self, use: Expression, depth: int) -> _Read:
        name, key = use.value, (use.operator, use.value)
        if key in self._known:
            return self._known[key]
        if name in self._renaming and name not in self.declarations.formulas:
            return self._root._named(Expression("name", use.place, value=self._renaming[name]), depth)
        if key in self._open:
            raise use.place.error(f"'{name}' is defined in terms of itself.")
        self._open.add(key)
        if use.operator == "label":
            definition = self._label(use)
            read = self._read(definition, depth + 1)
            _as_kind(read.value, "bool", f'the label "{name}"', definition.place)
        elif name in self.declarations.formulas:
            read = self._read(self.declarations.formulas[name], depth + 1)
        elif name in self.declarations.constants:
            read = self._root._constant(name, self.declarations.constants[name], depth)
        elif name in self._variables:
            read = _Read(self._variables[name])
        else:
            raise use.place.error(self._unknown(name))
        self._open.remove(key)
        self._known[key] = read
        return read

    def _label(self, use: Expression) -> Expression:
        if use.value not in self.declarations.labels:
            hint = nearest(use.value, [*self.declarations.labels, "init", "deadlock"])
            raise use.place.error(f'there is no label "{use.value}".{hint}')
        return self.declarations.labels[use.value]

    def _constant(self, name: str, own: Constant, depth: int) -> _Read:
        if name in self._values:
            return _Read(Value(constant(self._values[name]), own.kind or kind_of(self._values[name])))
        if own.kind is None:
            raise own.place.error(f"{self._unknown(name)} If it is meant as a constant, give it a value.")
        if own.definition is None:
            raise own.place.error(_needs_values([name]))
        what = f"the constant '{name}'"
        value = _as_kind(self._read(own.definition, depth + 1).value, own.kind, what, own.place)
        return _Read(Value(constant(_number_of(value, what, own.place)), own.kind))

    def _unknown(self, name: str) -> str:
        known = [*self._variables, *self.declarations.constants, *self.declarations.formulas]
        return f"there is no variable, constant or formula '{name}'.{nearest(name, known)}"


def nearest(name: str, known: Iterable[str]) -> str:
    """A sentence that offers another name that is much like this one, if there is one. Letter case is kept."""
    by_letters = {other.lower(): other for other in known if other != name}
    near = difflib.get_close_matches(name.lower()[:100], by_letters, n=1)
    return f" Did you mean '{by_letters[near[0]]}'?" if near else ""


def _needs_values(names: list[str]) -> str:
    example = ",".join(f"{name}=…" for name in names)
    return f"no value is given for {', '.join(names)}. Use --const {example}, or a sweep's [parameters] or [grid]."


def _applied(expression: Expression, operands: list[_Read]) -> _Read:
    name, place = expression.operator, expression.place
    function, count = OPERATORS[name]
    fits = len(operands) == count if count else len(operands) >= 2
    if not fits:
        raise place.error(f"'{name}' takes {count or 'two or more'} argument(s), not {len(operands)}.")
    try:
        value = function(*(operand.value for operand in operands))
    except WrongKind as error:
        raise place.error(f"'{name}' takes {error}.") from None
    return _Read(value, 1 + sum(read.terms for read in operands), 1 + max(read.depth for read in operands))


def _as_kind(value: Value, kind: Kind, what: str, place: Place) -> Value:
    if value.kind == kind or (value.kind, kind) == ("int", "double"):
        return value._replace(kind=kind)
    if (value.kind, kind) == ("double", "int"):
        raise place.error(f"{what} must be an int, but is a double. A / always gives one: use floor, ceil or round.")
    raise place.error(f"{what} must be {_WORDS[kind]}, but is {_WORDS[value.kind]}.")


def _number_of(value: Value, what: str, place: Place) -> float:
    if not (value.formula.is_constant and value.fails.is_constant):
        raise place.error(f"{what} must not depend on a variable.")
    if value.fails is not ZERO:
        raise place.error(f"{what} has {FAILURES}.")
    number = value.formula.value
    if math.isnan(number) or (value.kind == "int" and abs(number) >= LARGEST_INTEGER):
        raise place.error(f"{what} comes to {number:g}, which is not {_WORDS[value.kind]} that can be held.")
    return number
