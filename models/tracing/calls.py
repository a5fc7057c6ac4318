"""Calling a function during a translation.

Python itself makes a call that does not depend on the state. Otherwise the function has a translation of its own, or
its source is translated, or its results are put in a table.
"""

import functools
from collections.abc import Hashable
from types import BuiltinMethodType, FunctionType, MethodType
from typing import Any

import numpy as np

from ..code import is_library
from ..formulas.formula import Formula, equal, lookup
from .attributes import attribute, checked_call, method_of
from .iteration import items_of
from .native import name_of, natively, refuse_side_effects
from .number_classes import classes_in
from .number_functions import NUMBER_FUNCTIONS
from .operators import known_count
from .paths import Paths
from .scopes import LocalScope
from .sequence_functions import SEQUENCE_FUNCTIONS
from .statements import result_of
from .syntax import definition_of
from .values import Collection, Function, Refusal, Stream, classed, classes_of, is_bare_number, is_known

_TRANSLATIONS = NUMBER_FUNCTIONS | SEQUENCE_FUNCTIONS
_LONGEST_TABLE = 4096
_CACHED_FUNCTION = type(functools.cache(abs))


def call(paths: Paths, function: Any, arguments: tuple[Any, ...], keywords: dict[str, Any]) -> Any:
    """The result of a function, on values of any kind."""
    function, arguments = paths.resolved(function), tuple(map(paths.resolved, arguments))
    keywords = {name: paths.resolved(value) for name, value in keywords.items()}
    if isinstance(function, Function):
        return function.run(*arguments, **keywords)
    if not callable(function):
        paths.fail()
    refuse_side_effects(function)
    given = (*arguments, *keywords.values())
    if is_known(given) and not _holds_collection(given):
        return natively(paths, function, *arguments, **keywords)
    if isinstance(function, Hashable) and function in _TRANSLATIONS:
        if is_known(given) and function not in SEQUENCE_FUNCTIONS:
            return natively(paths, function, *arguments, **keywords)
        return checked_call(paths, name_of(function), _TRANSLATIONS[function], *arguments, **keywords)
    if (inner := _unwrapped(paths, function)) is not None:
        return inner(*arguments, **keywords)
    if isinstance(function, FunctionType) and not is_library(function):
        return translated_call(paths, function, arguments, keywords)
    if function is getattr and len(arguments) == 2 and isinstance(arguments[1], str):
        return attribute(paths, *arguments)
    if function is functools.partial:
        return Function(functools.partial(paths.call, *arguments, **keywords))
    if _is_named_tuple(function):
        return _named_tuple(paths, function, arguments, keywords)
    return _foreign_call(paths, function, arguments, keywords)


def translated_call(paths: Paths, function: FunctionType, arguments: tuple[Any, ...], keywords: dict[str, Any]) -> Any:
    """The result of a function, from its source."""
    definition = definition_of(function)
    defaults, keyword_defaults = function.__defaults__ or (), function.__kwdefaults__ or {}
    scope = LocalScope(paths, function).called(definition, defaults, keyword_defaults, arguments, keywords)
    return result_of(definition, scope)


def _holds_collection(value: Any) -> bool:
    """Whether there is a list or dict of the method's own, which the function might change."""
    return any(map(_holds_collection, value)) if isinstance(value, tuple) else isinstance(value, Collection)


def _unwrapped(paths: Paths, function: Any) -> Any:
    """For a function that only hands its arguments on to another, a way to call that one; else None."""
    if isinstance(function, MethodType):
        if function.__name__ == "_make" and _is_named_tuple(function.__self__):
            return lambda items: paths.call(function.__self__, *items_of(paths, items))
        return functools.partial(paths.call, function.__func__, function.__self__)
    if isinstance(function, functools.partial):
        return functools.partial(paths.call, function.func, *function.args, **function.keywords)
    if isinstance(function, _CACHED_FUNCTION):
        return functools.partial(paths.call, function.__wrapped__)
    if isinstance(function, BuiltinMethodType):
        method = method_of(paths, function.__self__, function.__name__)
        return method and method.run
    if not isinstance(function, type) and isinstance(type(function).__call__, FunctionType):
        return None if is_library(type(function)) else functools.partial(paths.call, type(function).__call__, function)
    return None


def _is_named_tuple(kind: Any) -> bool:
    """Whether a class is a named tuple that has no constructor of its own."""
    if not isinstance(kind, type) or not issubclass(kind, tuple):
        return False
    maker = next(base for base in kind.__mro__ if "__new__" in vars(base))
    return "_fields" in vars(maker)


def _named_tuple(paths: Paths, kind: Any, arguments: tuple[Any, ...], keywords: dict[str, Any]) -> Any:
    try:
        return kind(*arguments, **keywords)
    except TypeError:
        paths.fail()


def _foreign_call(paths: Paths, function: Any, arguments: tuple[Any, ...], keywords: dict[str, Any]) -> Any:
    """Call a library's function for each value of those arguments that depend on the state, if these are few."""
    values: list[Any] = [tuple(items_of(paths, value)) if isinstance(value, Stream) else value for value in arguments]
    places = [place for place, value in enumerate(values) if not is_known(value)]
    refusal = Refusal(f"{name_of(function)} has no translation for arguments that depend on the state")
    if not is_known(tuple(keywords.values())) or not all(isinstance(values[place], Formula) for place in places):
        raise refusal
    if not places:
        return natively(paths, function, *values, **keywords)
    if any(classes_of(values[place]) - {bool, int, float, np.int64, np.float64} for place in places):
        raise refusal  # It would be called with Python's integers.
    ranges = {place: paths.facts.range(values[place]) for place in places}
    if not all(span.is_integer and span.high - span.low < _LONGEST_TABLE for span in ranges.values()):
        raise refusal
    *narrower, widest = sorted(places, key=lambda place: ranges[place].high - ranges[place].low)
    for place in narrower:
        values[place] = known_count(paths, values[place])
    argument, span, table = values[widest], ranges[widest], []
    for value in range(int(span.low), int(span.high) + 1):
        paths.spend()
        values[widest] = value
        table.append(_entry(paths, functools.partial(natively, paths, function, *values, **keywords), argument, value))
    if not all(map(is_bare_number, table)):
        raise refusal
    return classed(lookup(table, argument - span.low), classes_in(table))


def _entry(paths: Paths, action: Any, argument: Formula, value: int) -> Any:
    """A table's entry for one value of the argument. If the function raises there, the entry is never read."""
    results = []
    paths.when(equal(argument, value), lambda: results.append(action()))
    return results[0] if results else 0
