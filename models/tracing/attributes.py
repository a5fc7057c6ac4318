"""Attributes and methods of the values that a method has made, or that depend on the state."""

import inspect
from collections.abc import Callable
from functools import partial
from types import FunctionType
from typing import Any

import numpy as np

from ..formulas.formula import Formula, all_of, total
from ..samples import tuple_like
from .arithmetic import number
from .indexing import PLAIN_DICTS, changeable, entries_of, known_position, set_items, set_value, value_at
from .iteration import append, collected, for_each, items_of
from .native import natively
from .operators import are_equal
from .paths import Paths
from .sequence_functions import in_sorted_order, update
from .values import (
    UNUSED,
    Binding,
    Collection,
    Entry,
    Function,
    Listed,
    Mapped,
    Refusal,
    Stream,
    Vector,
    classed,
    classes_of,
    described,
    is_known,
    lowered,
)


def attribute(paths: Paths, owner: Any, name: str) -> Any:
    """``owner.name``."""
    if is_known(owner) and not isinstance(owner, Collection) and not (isinstance(owner, tuple) and name[0] == "_"):
        return natively(paths, getattr, owner, name)
    fields = getattr(owner, "_fields", None)
    if fields is not None:
        member = inspect.getattr_static(owner, name, None)
        if name == "_fields" or name in fields:
            return getattr(owner, name)
        if isinstance(member, property):
            return paths.call(member.fget, owner)
        if isinstance(member, FunctionType) and name not in _OF_NAMED_TUPLES:
            return Function(partial(paths.call, member, owner))
    if isinstance(owner, Vector) and name in ("size", "shape"):
        return len(owner.items) if name == "size" else (len(owner.items),)
    method = method_of(paths, owner, name)
    if method is None:
        raise Refusal(f"'{name}' is looked up on {described(owner)}")
    return method


def method_of(paths: Paths, owner: Any, name: str) -> Function | None:
    """A method of a number, a sequence or a dict, if it has a translation."""
    methods: dict[str, Callable[..., Any]] = {}
    if isinstance(owner, Formula):
        methods = _OF_NUMBERS
    elif isinstance(owner, Vector | np.ndarray):
        methods = _OF_ARRAYS
    elif isinstance(owner, Listed | list):
        methods = _OF_LISTS
    elif isinstance(owner, Mapped) or type(owner) in PLAIN_DICTS:
        methods = _OF_DICTS
    elif isinstance(owner, tuple):
        methods = _OF_NAMED_TUPLES if hasattr(owner, "_fields") else _OF_SEQUENCES
    if name not in methods:
        return None
    return Function(partial(checked_call, paths, f"{name}()", methods[name], owner))


def checked_call(paths: Paths, name: str, translation: Callable[..., Any], /, *arguments: Any, **keywords: Any) -> Any:
    """Call the translation of a function, which may take fewer kinds of argument than the function does."""
    try:
        inspect.signature(translation).bind(paths, *arguments, **keywords)
    except TypeError:
        raise Refusal(f"{name} has no translation with these arguments") from None
    return translation(paths, *arguments, **keywords)


def extend(paths: Paths, owner: Any, iterable: Any, /) -> None:
    added = collected(paths, iterable).content
    paths.write(changeable(owner), owner.content + added)


def _count(paths: Paths, owner: Any, item: Any, /) -> Any:
    entries = collected(paths, owner).content
    return lowered(total(all_of(present, are_equal(paths, item, other)) for present, other in entries))


def _index(paths: Paths, owner: Any, item: Any, /) -> Any:
    position, found = paths.cell(UNUSED), paths.cell(False)

    def take(numbered: tuple[int, Any]) -> None:
        paths.write(position, numbered[0])
        paths.write(found, are_equal(paths, item, numbered[1]))

    for_each(paths, tuple(enumerate(items_of(paths, owner))), take, found)
    return paths.branch(found.content, lambda: position.content, paths.fail)


def _pop(paths: Paths, owner: Any, index: Any = -1, /) -> Any:
    items = items_of(paths, changeable(owner))
    item = items.pop(known_position(paths, len(items), index))
    set_items(paths, owner, items)
    return item


def _insert(paths: Paths, owner: Any, index: Any, item: Any, /) -> None:
    if not isinstance(index, int):
        raise Refusal("the index of insert() depends on the state")
    items = items_of(paths, changeable(owner))
    items.insert(index, item)
    set_items(paths, owner, items)


def _sort(paths: Paths, owner: Any, /, *, key: Any = None, reverse: Any = False) -> None:
    paths.write(changeable(owner), in_sorted_order(paths, owner, key=key, reverse=reverse).content)


def _replace(paths: Paths, owner: Any, /, **values: Any) -> tuple[Any, ...]:
    if not values.keys() <= set(owner._fields):
        paths.fail()
    return tuple_like(owner, [values.get(name, item) for name, item in zip(owner._fields, owner, strict=True)])


def _view(part: Callable[[tuple[Any, Any]], Any]) -> Callable[[Paths, Any], Stream]:
    """For `keys`, `values` and `items`, which show the dict as it is when they are read."""

    def view(paths: Paths, owner: Any, /) -> Stream:
        def run(take: Callable[[Any], Any], stop: Binding) -> None:
            pairs = owner if isinstance(owner, Mapped) else paths.mapped(owner.items())
            before = pairs.content
            entries = tuple(Entry(present, part(pair)) for present, pair in before)
            for_each(paths, Listed(entries, paths.branches), take, stop)
            if pairs.content is not before:
                raise Refusal("a dict changes during a loop over it")

        return Stream(run, used=None)

    return view


def _get(paths: Paths, owner: Any, key: Any, default: Any = None, /) -> Any:
    return value_at(paths, owner, key, lambda: default)


def _set_default(paths: Paths, owner: Mapped, key: Any, default: Any = None, /) -> Any:
    value = _get(paths, owner, key, default)
    set_value(paths, owner, key, value)
    return value


def _copy_of_dict(paths: Paths, owner: Any, /) -> Mapped:
    copy = Mapped(entries_of(paths, owner), paths.branches)
    copy.default_factory = getattr(owner, "default_factory", None)
    return copy


def _item(paths: Paths, owner: Any, /) -> Any:
    """A number of NumPy's as Python's."""
    return classed(number(paths, owner), frozenset(type(np.ones((), kind).item()) for kind in classes_of(owner)))


def _as_function(function: Any) -> Callable[..., Any]:
    """For a method that does what a function does with the owner as its first argument."""
    return lambda paths, owner, /, *arguments: paths.call(function, owner, *arguments)


_OF_NUMBERS = {"bit_count": _as_function(int.bit_count), "item": _item}
_OF_SEQUENCES = {"count": _count, "index": _index}
_OF_NAMED_TUPLES = _OF_SEQUENCES | {
    "_replace": _replace,
    "_asdict": lambda paths, owner, /: paths.mapped(zip(owner._fields, owner, strict=True)),
}
_OF_LISTS = _OF_SEQUENCES | {
    "append": lambda paths, owner, item, /: append(paths, changeable(owner), item),
    "extend": extend,
    "insert": _insert,
    "pop": _pop,
    "sort": _sort,
    "reverse": lambda paths, owner, /: paths.write(changeable(owner), owner.content[::-1]),
    "copy": collected,
}
_OF_DICTS = {
    "get": _get,
    "keys": _view(lambda pair: pair[0]),
    "values": _view(lambda pair: pair[1]),
    "items": _view(lambda pair: pair),
    "update": update,
    "setdefault": _set_default,
    "copy": _copy_of_dict,
}
_OF_ARRAYS = {
    **{name: _as_function(getattr(np, name)) for name in ("sum", "prod", "min", "max", "any", "all", "mean", "dot")},
    "astype": _as_function(np.array),
    "copy": _as_function(np.array),
    "tolist": lambda paths, owner, /: paths.listed(_item(paths, item) for item in items_of(paths, owner)),
}
