"""Reading and assigning items of sequences and dicts, where the index or the key may depend on the state."""

import operator
from collections import OrderedDict
from collections.abc import Callable, Sequence
from types import MappingProxyType
from typing import Any

import numpy as np

from ..formulas.formula import ONE, ZERO, Formula, all_of, any_of, constant, less, lookup, negation, select
from ..samples import tuple_like
from .arithmetic import compared, integer
from .iteration import items_of
from .native import CHANGES_THE_MODEL, natively
from .number_classes import classes_in
from .operators import are_equal
from .paths import Paths
from .values import (
    UNUSED,
    Entry,
    Listed,
    Mapped,
    Refusal,
    Vector,
    classed,
    described,
    is_bare_number,
    is_known,
    is_number,
    merged,
)

PLAIN_DICTS = (dict, OrderedDict, MappingProxyType)
"""The kinds of dict that have no value for a missing key."""


def item_at(paths: Paths, container: Any, index: Any) -> Any:
    """``container[index]``."""
    if isinstance(container, Mapped) or (type(container) in PLAIN_DICTS and not is_known(index)):
        return value_at(paths, container, index, lambda: _missing(paths, container, index))
    is_sequence = isinstance(container, tuple | Listed | Vector)
    if not is_sequence and is_known(container) and is_known(index):
        return natively(paths, operator.getitem, container, index)
    if container is None or isinstance(container, Formula):
        paths.fail()
    if isinstance(container, np.ndarray) and not isinstance(index, slice):
        return _array_item(paths, container, index if isinstance(index, tuple) else (index,))
    if not (is_sequence or isinstance(container, list | range | str | np.ndarray)):
        raise Refusal(f"{described(container)} has an index that depends on the state")
    items = container if isinstance(container, tuple | list) else items_of(paths, container)
    if isinstance(index, slice):
        return _sliced(paths, container, items, index)
    return _picked(paths, items, position_in(paths, len(items), index))


def set_item(paths: Paths, container: Any, index: Any, value: Any) -> None:
    """``container[index] = value``."""
    if isinstance(container, Mapped):
        set_value(paths, container, index, value)
        return
    if isinstance(container, tuple):
        paths.fail()
    items = items_of(paths, changeable(container))
    if isinstance(index, slice):
        if index.step is not None:
            raise Refusal("a slice with a step is assigned to")
        items[_known_slice(paths, index, len(items))] = items_of(paths, value)
    else:
        items = replaced(paths, items, index, value)
    set_items(paths, container, items)


def changeable(container: Any) -> Listed:
    """A list that the method may change, as it has made it."""
    if not isinstance(container, Listed) or container.is_borrowed:
        raise Refusal(CHANGES_THE_MODEL)
    return container


def set_items(paths: Paths, container: Listed, items: Sequence[Any]) -> None:
    paths.write(container, tuple(Entry(ONE, item) for item in items))


def replaced(paths: Paths, items: Sequence[Any], index: Any, value: Any) -> list[Any]:
    """The items, with another value at one index."""
    position, result = position_in(paths, len(items), index), list(items)
    if position.is_constant:
        result[int(position.value)] = value
        return result
    for place, item in enumerate(items):
        is_here = compared(paths, "equal", position, constant(place))
        if is_here is not ZERO:
            result[place] = merged(is_here, value, item)
    return result


def position_in(paths: Paths, length: int, index: Any) -> Formula:
    """An index counted from the front. One beyond either end fails."""
    if isinstance(index, int | np.integer):
        if not -length <= index < length:
            paths.fail()
        return constant(int(index) % length)
    position = integer(paths, index)
    paths.fail_if(negation(compared(paths, "less", position, constant(length))))
    paths.fail_if(compared(paths, "less", position, constant(-length)))
    values = paths.facts.range(position)
    if values.is_point:
        return constant(values.low % length)
    return position if values.low >= 0.0 else select(less(position, 0), position + length, position)


def known_position(paths: Paths, length: int, index: Any) -> int:
    """An index counted from the front. The statement is split into a case for each."""
    position = position_in(paths, length, index)
    for place in range(length - 1):
        if paths.decide(compared(paths, "equal", position, constant(place))):
            return place
    return length - 1


def entries_of(paths: Paths, mapping: Any) -> tuple[Entry, ...]:
    """The pairs (key, value) of a dict."""
    if isinstance(mapping, Mapped):
        return mapping.content
    paths.spend(len(mapping))
    return tuple(Entry(ONE, pair) for pair in mapping.items())


def value_at(paths: Paths, mapping: Any, key: Any, if_missing: Callable[[], Any]) -> Any:
    """A dict's value for a key, or else what `if_missing` gives."""
    found = []
    for present, (other, value) in entries_of(paths, mapping):
        matches = all_of(present, are_equal(paths, key, other))
        holds = paths.facts.truth(matches)
        if holds:
            return value
        if holds is None:
            found.append((matches, value))
    result = UNUSED
    for matches, value in reversed(found):
        result = merged(matches, value, result)
    return paths.branch(any_of(*(matches for matches, _ in found)), lambda: result, if_missing)


def set_value(paths: Paths, mapping: Mapped, key: Any, value: Any) -> None:
    """Replace the value in the states in which the key is there, and add it in the others."""
    if isinstance(key, Listed | Mapped | Vector | list):
        paths.fail()
    paths.spend(len(mapping.content))
    entries, found = [], []
    for entry in mapping.content:
        other, old = entry.item
        same = are_equal(paths, key, other)
        found.append(all_of(entry.present, same))
        if same is not ZERO:
            entry = Entry(entry.present, (other, value if same is ONE else merged(same, value, old)))
        entries.append(entry)
    is_new = negation(any_of(*found))
    if paths.facts.truth(is_new) is not False:
        entries.append(Entry(is_new, (key, value)))
    paths.write(mapping, tuple(entries))


def _missing(paths: Paths, mapping: Any, key: Any) -> Any:
    if not isinstance(mapping, Mapped) or mapping.default_factory is None:
        paths.fail()
    value = paths.call(mapping.default_factory)
    set_value(paths, mapping, key, value)
    return value


def _picked(paths: Paths, items: Sequence[Any], position: Formula) -> Any:
    """The item at a position that is in range."""
    if position.is_constant:
        return items[int(position.value)]
    paths.spend(len(items))
    if all(is_bare_number(item) and not isinstance(item, Formula) for item in items):
        return classed(lookup(items, position), classes_in(items))
    first = items[0]
    if isinstance(first, tuple | list) and all(type(row) is type(first) and len(row) == len(first) for row in items):
        picks = [_picked(paths, column, position) for column in zip(*items, strict=True)]
        if isinstance(first, tuple):
            return tuple_like(first, picks)
        row = paths.listed(picks)
        row.is_borrowed = True
        return row
    result = UNUSED
    for place in reversed(range(len(items))):
        is_here = compared(paths, "equal", position, constant(place))
        if is_here is not ZERO:
            result = merged(is_here, items[place], result)
    return items[0] if result is UNUSED else result


def _array_item(paths: Paths, array: np.ndarray, indices: tuple[Any, ...]) -> Any:
    """An element or a row of a known array of numbers."""
    indices = tuple(map(paths.resolved, indices))
    if array.dtype.kind not in "biuf" or not all(map(is_number, indices)):
        raise Refusal("an array has an index that depends on the state, and is not indexed by numbers alone")
    if len(indices) > array.ndim:
        paths.fail()
    if array.ndim - len(indices) > 1:
        return array[tuple(known_position(paths, *pair) for pair in zip(array.shape, indices, strict=False))]
    position = ZERO
    for length, index in zip(array.shape, indices, strict=False):
        position = position * length + position_in(paths, length, index)
    if array.ndim == len(indices):
        elements = [lookup(array.ravel(), position)]
    else:
        elements = [lookup(array[..., column].ravel(), position) for column in range(array.shape[-1])]
    values = tuple(classed(element, classes_in(array)) for element in elements)
    return values[0] if array.ndim == len(indices) else Vector(values)


def _sliced(paths: Paths, container: Any, items: Sequence[Any], index: slice) -> Any:
    index = _known_slice(paths, index, len(items))
    if isinstance(container, Listed | list):
        return paths.listed(items[index])
    return Vector(container.items[index]) if isinstance(container, Vector) else container[index]


def _known_slice(paths: Paths, index: slice, length: int) -> slice:
    if not is_known(index.step):
        raise Refusal("the step of a slice depends on the state")
    known = slice(_known_end(paths, index.start, length), _known_end(paths, index.stop, length), index.step)
    natively(paths, known.indices, length)  # This fails where the slice would.
    return known


def _known_end(paths: Paths, end: Any, length: int) -> Any:
    """One end of a slice, with a case of the statement for each value. All those beyond an end are one case."""
    if not isinstance(end, Formula):
        return end
    end = integer(paths, end)
    for value in (*range(length), *range(-length, 0)):
        if paths.decide(compared(paths, "equal", end, constant(value))):
            return value
    return -length - 1 if paths.decide(compared(paths, "less", end, ZERO)) else length
