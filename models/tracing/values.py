"""What a Python variable may hold while a method is translated.

A value that does not depend on the state is *known*, and is the Python object itself. A number that does is a
`Formula`. A tuple may hold any value. The classes here stand for the rest.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..formulas.formula import LARGEST_INTEGER, ONE, Classed, Formula, all_of, constant, negation, select
from ..samples import tuple_like
from .number_classes import PYTHONS, Classes, classes_in


class Refusal(Exception):
    """Something has no translation. `place` is the file and line of the innermost statement."""

    place: str | None = None


UNBOUND = object()
"""In a variable that has no value yet. Reading it fails."""

UNUSED = object()
"""Stands where nothing will be read, so any other value may take its place."""


class Binding:
    """Something that can be assigned to. `born` counts the branches that had begun when it was made."""

    def __init__(self, content: Any, born: int) -> None:
        self.content, self.born = content, born

    def merge(self, test: Formula, if_true: Any, if_false: Any) -> Any:
        """The content after a branch, from that at the end of either side. The cell still holds that from before."""
        return merged(test, if_true, if_false)


class Entry(NamedTuple):
    """An item that is there only in the states in which `present` holds."""

    present: Formula
    item: Any


class Collection(Binding):
    """A list or a dict that the method has made. The content is a tuple of entries."""

    content: tuple[Entry, ...]

    def merge(self, test: Formula, if_true: tuple[Entry, ...], if_false: tuple[Entry, ...]) -> tuple[Entry, ...]:
        is_plain = len(if_true) == len(if_false) and all(entry.present is ONE for entry in if_true + if_false)
        paired = len(if_true) if is_plain else len(self.content)
        entries = []
        for one, other in zip(if_true[:paired], if_false, strict=False):
            if one.present is not other.present:
                break
            entries.append(one if one is other else Entry(one.present, merged(test, one.item, other.item)))
        shared = len(entries)
        for side, rest in ((test, if_true[shared:]), (negation(test), if_false[shared:])):
            entries += [Entry(all_of(side, entry.present), entry.item) for entry in rest]
        return tuple(entries)


class Listed(Collection):
    """A list. One that stands for a row of the model's own data must not be changed."""

    is_borrowed = False


class Mapped(Collection):
    """A dict, whose items are pairs (key, value). No two keys that are present in a state are equal."""

    default_factory: Any = None


@dataclass(frozen=True, eq=False)
class Vector:
    """A NumPy array of one dimension."""

    items: tuple[Any, ...]


@dataclass(frozen=True, eq=False)
class Alternatives:
    """One of two values that no formula can stand for, such as a number or None."""

    test: Formula
    if_true: Any
    if_false: Any


@dataclass(frozen=True, eq=False)
class Stream:
    """An iterator. ``run(take, stop)`` calls `take` on each item, for as long as the condition in `stop` is false.

    `used` tells whether it has run. It is None for what can run again, such as a range.
    """

    run: Callable[[Callable[[Any], Any], Binding], Any]
    used: Binding | None


@dataclass(frozen=True, eq=False)
class Function:
    """A function that the method has defined, or a method of a value that is not known."""

    run: Callable[..., Any]


def is_number(value: Any) -> bool:
    return isinstance(value, Formula | int | float | np.integer | np.floating | np.bool_)


def is_bare_number(value: Any) -> bool:
    """Whether a formula can stand for the value. It cannot for a member of an `IntEnum`, which has a name too."""
    return type(value) in (Formula, Classed, int, float, bool) or isinstance(value, np.integer | np.floating | np.bool_)


def is_known(value: Any) -> bool:
    """Whether a value is the same in every state, and Python itself can work on it."""
    if isinstance(value, tuple):
        return all(map(is_known, value))
    if isinstance(value, Collection):
        return all(entry.present is ONE and is_known(entry.item) for entry in value.content)
    if isinstance(value, slice):
        return is_known((value.start, value.stop, value.step))
    return not isinstance(value, Formula | Vector | Alternatives | Stream | Function)


def lowered(formula: Formula) -> Any:
    """A constant as a Python number; any other formula as it is."""
    if not formula.is_constant:
        return formula
    is_integer = formula.value.is_integer() and abs(formula.value) < LARGEST_INTEGER
    return int(formula.value) if is_integer else formula.value


def classes_of(value: Any) -> Classes:
    """The classes that a number may have in Python. `int` also stands for a part of the state, which may be a float."""
    if isinstance(value, Classed):
        return value.classes
    if isinstance(value, Formula):
        return frozenset({bool if value.is_condition else int})
    return classes_in(value)


def classed(formula: Formula, classes: Classes) -> Any:
    """The value for a formula whose number has one of these classes. A constant becomes a number."""
    formula = constant(formula)
    if not formula.is_constant:
        return formula if classes == classes_of(formula) else Classed(formula, classes)
    value = lowered(formula)
    if len(classes) > 1 and not classes <= PYTHONS | {np.int64, np.float64}:
        return Classed(formula, classes)
    if len(classes) > 1 or int in classes:
        return value
    (kind,) = classes
    return kind(value) if isinstance(value, int) or np.dtype(kind).kind == "f" else value


def merged(test: Formula, if_true: Any, if_false: Any) -> Any:
    """One value or the other, by a condition on the state."""
    if if_true is if_false or if_false is UNUSED:
        return if_true
    if if_true is UNUSED:
        return if_false
    if is_bare_number(if_true) and is_bare_number(if_false):
        return classed(select(test, if_true, if_false), classes_of(if_true) | classes_of(if_false))
    if type(if_true) is type(if_false):
        if isinstance(if_true, str) and if_true == if_false:
            return if_true
        if isinstance(if_true, tuple) and len(if_true) == len(if_false):
            return tuple_like(if_true, [merged(test, a, b) for a, b in zip(if_true, if_false, strict=True)])
    return Alternatives(test, if_true, if_false)


def described(value: Any) -> str:
    """A value's kind, for a message."""
    kinds = {
        **dict.fromkeys((Formula, Classed), "a number that depends on the state"),
        Listed: "a list",
        Mapped: "a dict",
        Vector: "an array that depends on the state",
        Stream: "an iterator",
        Function: "a function",
    }
    return kinds.get(type(value), f"an object of type {type(value).__name__}")
