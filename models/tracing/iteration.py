"""Loops, written out item by item. An item may be there in some states only."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Any

from ..formulas.formula import ONE, all_of, condition, negation
from .paths import Paths
from .values import Binding, Collection, Entry, Listed, Mapped, Refusal, Stream, Vector, described, is_number


def for_each(paths: Paths, iterable: Any, take: Callable[[Any], Any], stop: Binding | None = None) -> None:
    """Call `take` on each item, in the states in which it is there and the condition in `stop` is still false."""
    iterable, stop = paths.resolved(iterable), stop or paths.cell(False)
    if isinstance(iterable, Stream):
        _use_up(paths, iterable)
        iterable.run(take, stop)
        return
    for present, item in _entries(paths, iterable):
        paths.spend()
        going = negation(condition(stop.content))
        if paths.facts.truth(going) is False:
            break
        paths.when(all_of(going, present), partial(paths.in_cases, partial(take, item)))


def stream_of(paths: Paths, iterable: Any) -> Stream:
    """An iterator over the items."""
    return paths.stream(lambda take, stop: for_each(paths, iterable, take, stop))


def append(paths: Paths, collection: Collection, item: Any) -> None:
    paths.write(collection, (*collection.content, Entry(ONE, item)))


def collected(paths: Paths, iterable: Any) -> Listed:
    """The items as a new list."""
    iterable = paths.resolved(iterable)
    if not isinstance(iterable, Stream):
        entries = []
        for entry in _entries(paths, iterable):
            paths.spend()
            entries.append(entry)
        return Listed(tuple(entries), paths.branches)
    result = paths.listed()
    for_each(paths, iterable, partial(append, paths, result))
    return result


def items_of(paths: Paths, iterable: Any) -> list[Any]:
    """The items, where their number must be known. The statement is split into cases until it is."""
    return [item for present, item in collected(paths, iterable).content if paths.decide(present)]


def _use_up(paths: Paths, stream: Stream) -> None:
    if stream.used is None:
        return
    if paths.facts.truth(condition(stream.used.content)) is not False:
        raise Refusal("an iterator is used twice")
    paths.write(stream.used, True)


def _entries(paths: Paths, iterable: Any) -> Iterator[Entry]:
    if isinstance(iterable, Collection):
        position = 0
        while position < len(iterable.content):  # The loop may change the list as it goes.
            before = iterable.content[: position + 1]
            present, item = before[-1]
            yield Entry(present, item[0] if isinstance(iterable, Mapped) else item)
            if _has_shifted(before, iterable.content):
                raise Refusal("a list or dict loses items during a loop over it")
            position += 1
        return
    if iterable is None or is_number(iterable):
        paths.fail()
    items = iterable.items if isinstance(iterable, Vector) else iterable
    if isinstance(items, Iterator) or not isinstance(items, Iterable):
        raise Refusal(f"a loop runs over {described(iterable)}")
    for item in items:
        yield Entry(ONE, item)


def _has_shifted(before: tuple[Entry, ...], now: tuple[Entry, ...]) -> bool:
    """Whether the place that a loop has got to may now differ between states."""
    if len(now) < len(before) or before[-1] is now[len(before) - 1]:
        return False
    return any(old.present is not new.present for old, new in zip(before, now, strict=False))
