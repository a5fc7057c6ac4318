"""Python's functions on sequences and iterators, for those whose items or lengths depend on the state."""

import functools
import itertools
import math
import operator
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ..formulas.formula import ONE, Formula, apply, condition, negation, total
from ..samples import tuple_like
from ..states import changed
from .arithmetic import compared, integer, number
from .indexing import entries_of, item_at, known_position, set_value
from .iteration import collected, for_each, items_of, stream_of
from .operators import binary, truth
from .paths import Paths
from .values import (
    UNUSED,
    Binding,
    Collection,
    Entry,
    Listed,
    Mapped,
    Refusal,
    Stream,
    Vector,
    classed,
    classes_of,
    described,
    is_known,
    is_number,
    lowered,
    merged,
)

_LONGEST_RANGE = 1000
_NOT_GIVEN: Any = object()

Take = Callable[[Any], Any]


def _length(paths: Paths, value: Any, /) -> Any:
    if isinstance(value, Collection):
        return lowered(total(entry.present for entry in value.content))
    if isinstance(value, Stream) and value.used is not None:
        paths.fail()
    return _length(paths, collected(paths, value))


def _range(paths: Paths, /, *ends: Any) -> Stream:
    """A range whose length has a known bound: each of its items is there in some states."""
    start, end, step = (0, *ends, 1) if len(ends) == 1 else (*ends, 1)[:3]
    if not isinstance(step, int) or step == 0:
        raise Refusal("the step of a range depends on the state")
    start, end = integer(paths, start), integer(paths, end)
    longest = paths.facts.range((end - start) / step).high
    if longest > _LONGEST_RANGE:
        raise Refusal(f"the length of a range depends on the state, and is not seen to stay within {_LONGEST_RANGE:,}")
    entries = []
    for count in range(math.ceil(max(longest, 0.0))):
        item = start + count * step
        present = compared(paths, "less", item, end) if step > 0 else compared(paths, "less", end, item)
        entries.append(Entry(present, lowered(item)))
    items = Listed(tuple(entries), paths.branches)
    return Stream(lambda take, stop: for_each(paths, items, take, stop), used=None)


def _enumerate(paths: Paths, /, iterable: Any, start: Any = 0) -> Stream:
    def run(take: Take, stop: Binding) -> None:
        count = paths.cell(start)

        def take_numbered(item: Any) -> None:
            position = count.content
            paths.write(count, binary(paths, operator.add, position, 1))
            take((position, item))

        for_each(paths, iterable, take_numbered, stop)

    return paths.stream(run)


def _rearranging(function: Callable[..., Any], iterables: int | None = None) -> Callable[..., Stream]:
    """For a function that moves items about without looking at them. It iterates over its first arguments."""

    def rearranged(paths: Paths, /, *arguments: Any, **keywords: Any) -> Stream:
        sources = arguments[:iterables]
        others = arguments[len(sources) :]
        if not is_known((*others, *keywords.values())):
            raise Refusal(f"a setting of {function.__name__}() depends on the state")
        contents = [(source, source.content) for source in sources if isinstance(source, Collection)]

        def run(take: Take, stop: Binding) -> None:
            rows = []
            try:
                for row in function(*(items_of(paths, source) for source in sources), *others, **keywords):
                    paths.spend()
                    rows.append(row)
            except (TypeError, ValueError) as error:
                raise Refusal(f"{function.__name__}() raises: {error}") from None
            for_each(paths, rows, take, stop)
            if any(source.content is not content for source, content in contents):
                raise Refusal(f"a list changes while {function.__name__}() runs over it")

        return paths.stream(run)

    return rearranged


_zip = _rearranging(zip)


def _chained(paths: Paths, iterables: Any, /) -> Stream:
    def run(take: Take, stop: Binding) -> None:
        for_each(paths, iterables, lambda iterable: for_each(paths, iterable, take, stop), stop)

    return paths.stream(run)


def _map(paths: Paths, function: Any, /, *iterables: Any) -> Stream:
    def run(take: Take, stop: Binding) -> None:
        if len(iterables) == 1:
            for_each(paths, iterables[0], lambda item: take(paths.call(function, item)), stop)
        else:
            for_each(paths, _zip(paths, *iterables), lambda row: take(paths.call(function, *row)), stop)

    return paths.stream(run)


def _filter(paths: Paths, function: Any, iterable: Any, /) -> Stream:
    def take_if(take: Take, item: Any) -> None:
        paths.when(truth(paths, item if function is None else paths.call(function, item)), lambda: take(item))

    return paths.stream(lambda take, stop: for_each(paths, iterable, partial(take_if, take), stop))


def _folded(paths: Paths, combine: Callable[[Any, Any], Any], iterable: Any, start: Any, if_empty: Any = UNUSED) -> Any:
    """The items combined from the left. Without a start, the first item is taken, or else `if_empty`."""
    result = paths.cell(UNUSED if start is _NOT_GIVEN else start)
    has_begun = paths.cell(start is not _NOT_GIVEN)

    def take(item: Any) -> None:
        paths.write(result, paths.branch(has_begun.content, lambda: combine(result.content, item), lambda: item))
        paths.write(has_begun, True)

    for_each(paths, iterable, take)
    when_empty = paths.fail if if_empty is UNUSED else lambda: if_empty
    return paths.branch(has_begun.content, lambda: result.content, when_empty)


def _sum(paths: Paths, iterable: Any, /, start: Any = 0) -> Any:
    return _folded(paths, partial(binary, paths, operator.add), iterable, start)


def _product(paths: Paths, iterable: Any, /, *, start: Any = 1) -> Any:
    return _folded(paths, partial(binary, paths, operator.mul), iterable, start)


def _reduce(paths: Paths, function: Any, iterable: Any, start: Any = _NOT_GIVEN, /) -> Any:
    return _folded(paths, partial(paths.call, function), iterable, start)


def _extreme(operation: str, beats: Any) -> Callable[..., Any]:
    """`min` or `max`. Of equal items, the first wins."""

    def extreme(paths: Paths, /, *values: Any, key: Any = None, default: Any = UNUSED) -> Any:
        def better(best: Any, item: Any) -> Any:
            best, item = paths.resolved(best), paths.resolved(item)
            keys = (item, best) if key is None else (paths.call(key, item), paths.call(key, best))
            wins = truth(paths, binary(paths, beats, *keys))
            if wins.is_constant:
                return item if wins is ONE else best
            if key is None and is_number(best) and is_number(item):
                chosen = apply(operation, number(paths, best), number(paths, item))
                return classed(chosen, classes_of(best) | classes_of(item))
            return merged(wins, item, best)

        return _folded(paths, better, values[0] if len(values) == 1 else values, _NOT_GIVEN, default)

    return extreme


_minimum, _maximum = _extreme("minimum", operator.lt), _extreme("maximum", operator.gt)


def _any(paths: Paths, iterable: Any, /) -> Any:
    found = paths.cell(False)
    for_each(paths, iterable, lambda item: paths.write(found, truth(paths, item)), found)
    return lowered(condition(found.content))


def _all(paths: Paths, iterable: Any, /) -> Any:
    missed = paths.cell(False)
    for_each(paths, iterable, lambda item: paths.write(missed, negation(truth(paths, item))), missed)
    return lowered(negation(missed.content))


def _next(paths: Paths, iterator: Any, default: Any = UNUSED, /) -> Any:
    if not isinstance(iterator, Stream) or iterator.used is None:
        raise Refusal(f"next() is applied to {described(iterator)}")
    first, found = paths.cell(UNUSED), paths.cell(False)

    def take(item: Any) -> None:
        paths.write(first, item)
        paths.write(found, True)

    for_each(paths, iterator, take, found)
    return paths.branch(found.content, lambda: first.content, paths.fail if default is UNUSED else lambda: default)


def in_sorted_order(paths: Paths, iterable: Any, /, *, key: Any = None, reverse: Any = False) -> Listed:
    """An insertion sort that swaps neighbours where they are out of order, and so is stable like Python's."""
    items = [paths.resolved(item) for item in items_of(paths, iterable)]
    rows = [(item if key is None else paths.call(key, item), item) for item in items]
    precedes = operator.gt if paths.decide(truth(paths, reverse)) else operator.lt
    for last in range(1, len(rows)):
        for place in range(last, 0, -1):
            paths.spend()
            before, after = rows[place - 1], rows[place]
            swaps = truth(paths, binary(paths, precedes, after[0], before[0]))
            if swaps is ONE:
                rows[place - 1], rows[place] = after, before
            elif not swaps.is_constant:
                rows[place - 1], rows[place] = merged(swaps, after, before), merged(swaps, before, after)
    return paths.listed(item for _, item in rows)


def update(paths: Paths, mapping: Mapped, source: Any = (), /, **named: Any) -> None:
    """`dict.update`."""
    if isinstance(source, Mapped | dict):
        source = Listed(entries_of(paths, source), paths.branches)

    def take(pair: Any) -> None:
        parts = items_of(paths, pair)
        if len(parts) != 2:
            paths.fail()
        set_value(paths, mapping, paths.resolved(parts[0]), parts[1])

    for_each(paths, source, take)
    for_each(paths, tuple(named.items()), take)


def _dict(paths: Paths, source: Any = (), /, **named: Any) -> Mapped:
    mapping = paths.mapped()
    update(paths, mapping, source, **named)
    return mapping


def _is_instance(paths: Paths, value: Any, classes: Any, /) -> bool:
    """A formula may stand for an int, a float or a bool, so the answer must be the same for each."""
    examples = {Formula: (0, 0.0, False), Listed: ([],), Mapped: ({},), Vector: (np.empty(0),), tuple: (value,)}
    kind = next((base for base in (tuple, Formula) if isinstance(value, base)), type(value))
    answers = {isinstance(example, classes) for example in examples.get(kind, ())}
    if len(answers) != 1:
        raise Refusal(f"isinstance() asks for the class of {described(value)}")
    return answers.pop()


def _changed(paths: Paths, /, state: Any, index: Any, value: Any) -> tuple[Any, ...]:
    if not isinstance(state, tuple):
        raise Refusal(f"changed() is applied to {described(state)}")
    items = list(state)
    items[known_position(paths, len(items), index)] = value
    return tuple_like(state, items)


SEQUENCE_FUNCTIONS: dict[Any, Callable[..., Any]] = {
    len: _length,
    range: _range,
    tuple: lambda paths, iterable, /: tuple(items_of(paths, iterable)),
    list: collected,
    dict: _dict,
    iter: stream_of,
    next: _next,
    enumerate: _enumerate,
    zip: _zip,
    reversed: _rearranging(reversed),
    map: _map,
    filter: _filter,
    sorted: in_sorted_order,
    sum: _sum,
    min: _minimum,
    max: _maximum,
    any: _any,
    all: _all,
    isinstance: _is_instance,
    changed: _changed,
    math.fsum: lambda paths, iterable, /: _sum(paths, _map(paths, float, iterable)),
    math.prod: _product,
    functools.reduce: _reduce,
    itertools.chain: lambda paths, /, *iterables: _chained(paths, iterables),
    itertools.chain.from_iterable: _chained,
    itertools.product: _rearranging(itertools.product),
    itertools.pairwise: _rearranging(itertools.pairwise),
    itertools.combinations: _rearranging(itertools.combinations, iterables=1),
    itertools.permutations: _rearranging(itertools.permutations, iterables=1),
    operator.getitem: item_at,
}
"""For each function, its translation. That takes the paths and then the function's own arguments."""
