"""Calls that Python itself makes during a translation, as none of their arguments depends on the state.

Each is made twice. Results that differ show a function that is random or keeps a count. A list that is the same object
both times belongs to the model, and one that is not belongs to the method, which may go on to change it.
"""

import itertools
from collections import defaultdict, deque
from collections.abc import Callable, Iterator
from functools import partial
from types import BuiltinMethodType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from ..samples import tuple_like
from .iteration import stream_of
from .paths import Paths
from .values import Collection, Listed, Mapped, Refusal

_LONGEST_ITERATOR, _LONGEST_WATCHED = 100_000, 1000
_UNREPEATABLE = ("random", "_random", "secrets", "time", "numpy.random")
_CONTAINERS = (list, dict, set, deque, np.ndarray)
_CHANGING_METHODS = {
    *("append", "appendleft", "extend", "insert", "remove", "reverse", "rotate", "sort", "fill", "put"),
    *("add", "discard", "update", "setdefault", "clear", "pop", "popleft", "popitem", "__setitem__"),
}

CHANGES_THE_MODEL = "it changes an array, or an object that outlasts the call"


def natively(paths: Paths, function: Any, /, *arguments: Any, **keywords: Any) -> Any:
    """The result of a function on known values."""
    refuse_side_effects(function)
    copies = _Copies(paths)
    watched = _watched(function, (*arguments, *keywords.values()))
    before = [snapshot() for snapshot in watched]
    results = []
    for _ in range(2):
        given = copies.plain(arguments)
        named = {name: copies.plain(value) for name, value in keywords.items()}
        try:
            with np.errstate(all="ignore"):
                results.append(function(*given, **named))
        except RecursionError:
            raise
        except Exception:  # The model's own code may raise anything.
            paths.fail()
    if copies.have_changed():
        raise Refusal(f"{name_of(function)} changes a list or dict that it is given")
    if "out" in keywords or any(snapshot() != old for snapshot, old in zip(watched, before, strict=True)):
        raise Refusal(f"in {name_of(function)}, {CHANGES_THE_MODEL}")
    first, second = results
    return copies.adopted(first, second, function)


def name_of(function: Any) -> str:
    return f"{getattr(function, '__name__', type(function).__name__)}()"


def refuse_side_effects(function: Any) -> None:
    """Refuse the functions that are known to draw random numbers, or to change their object."""
    owner = getattr(function, "__self__", None)
    for module in (getattr(function, "__module__", None), type(owner).__module__):
        if isinstance(module, str) and (module in _UNREPEATABLE or module.startswith("numpy.random.")):
            raise Refusal(f"{name_of(function)} gives random numbers or the time")
    is_container_method = isinstance(function, BuiltinMethodType) and isinstance(owner, _CONTAINERS)
    if function is setattr or (is_container_method and function.__name__ in _CHANGING_METHODS):
        raise Refusal(CHANGES_THE_MODEL)


def _watched(function: Any, arguments: tuple[Any, ...]) -> list[Callable[[], Any]]:
    """Ways to see whether a function in Python changes its object or an argument, or one of their attributes.

    Attributes that it adds, and dicts among them, are taken for caches.
    """
    if not isinstance(function, FunctionType | MethodType):
        return []
    watched: list[Callable[[], Any]] = []
    for value in (getattr(function, "__self__", None), *arguments):
        watched.append(partial(_snapshot, value))
        members = getattr(value, "__dict__", None)
        if isinstance(members, dict) and not isinstance(value, Collection | ModuleType):
            watched += [partial(_snapshot_of_member, members, name) for name in members]
    return watched


def _snapshot_of_member(members: dict[str, Any], name: str) -> Any:
    return _snapshot(members.get(name))


def _snapshot(value: Any) -> Any:
    if isinstance(value, int | float | str):
        return repr(value)
    if isinstance(value, np.ndarray) and value.size <= _LONGEST_WATCHED:
        return value.tobytes()
    if isinstance(value, list | set | deque):
        return len(value), [id(item) for item in itertools.islice(value, _LONGEST_WATCHED)]
    return id(value)


class _Copies:
    """Turns the method's lists and dicts into Python's for a call, and those in the result back."""

    def __init__(self, paths: Paths) -> None:
        self._paths = paths
        self._made: list[tuple[Any, list[Any]]] = []
        self._originals: dict[int, Collection] = {}

    def plain(self, value: Any) -> Any:
        if isinstance(value, tuple):
            items = [self.plain(item) for item in value]
            return value if _are_same(items, value) else tuple_like(value, items)
        if not isinstance(value, Collection):
            return value
        self._paths.spend(len(value.content))
        copy: Any = [self.plain(entry.item) for entry in value.content]
        if isinstance(value, Mapped):
            copy = defaultdict(value.default_factory, copy) if value.default_factory else dict(copy)
        self._made.append((copy, _parts(copy)))
        self._originals[id(copy)] = value
        return copy

    def have_changed(self) -> bool:
        return not all(_are_same(_parts(copy), parts) for copy, parts in self._made)

    def adopted(self, first: Any, second: Any, function: Any) -> Any:
        """The value for the results of the two calls."""
        if id(first) in self._originals:
            return self._originals[id(first)]
        if first is second:
            return first
        if type(first) is not type(second) or _differ(first, second):
            raise Refusal(f"{name_of(function)} gives another result each time")
        if isinstance(first, Iterator):
            items = self.adopted(_drained(first, function), _drained(second, function), function)
            return stream_of(self._paths, items)
        if isinstance(first, tuple):
            return tuple_like(first, self._adopted_items(first, second, function))
        if type(first) not in (list, dict, defaultdict):
            return first
        collection: Listed | Mapped
        if isinstance(first, dict):
            collection = self._paths.mapped(self._adopted_items(list(first.items()), list(second.items()), function))
            collection.default_factory = getattr(first, "default_factory", None)
        else:
            collection = self._paths.listed(self._adopted_items(first, second, function))
        self._made.append((first, _parts(first)))  # It is held, so that its id is not used again.
        self._originals[id(first)] = collection
        return collection

    def _adopted_items(self, first: Any, second: Any, function: Any) -> list[Any]:
        self._paths.spend(len(first))
        return [self.adopted(one, other, function) for one, other in zip(first, second, strict=True)]


def _parts(container: Any) -> list[Any]:
    return [*container, *container.values()] if isinstance(container, dict) else list(container)


def _are_same(first: Any, second: Any) -> bool:
    return len(first) == len(second) and all(one is other for one, other in zip(first, second, strict=True))


def _differ(first: Any, second: Any) -> bool:
    if isinstance(first, tuple | list | dict):
        return len(first) != len(second)
    if isinstance(first, np.ndarray):
        return first.dtype != object and first.tobytes() != second.tobytes()
    if isinstance(first, int | float | str | np.generic):
        is_nan = first != first and second != second
        return bool(first != second and not is_nan)
    return False


def _drained(iterator: Iterator[Any], function: Any) -> tuple[Any, ...]:
    try:
        items = tuple(itertools.islice(iterator, _LONGEST_ITERATOR + 1))
    except Exception as error:  # The method might have stopped before it got that far.
        raise Refusal(f"the iterator from {name_of(function)} raises {type(error).__name__}") from None
    if len(items) > _LONGEST_ITERATOR:
        raise Refusal(f"{name_of(function)} gives more than {_LONGEST_ITERATOR:,} items")
    return items
