"""Python's operators and truth, on values of every kind."""

import enum
import operator
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ..formulas.formula import (
    ONE,
    ZERO,
    Formula,
    all_of,
    any_of,
    apply,
    condition,
    constant,
    equal,
    negation,
    select,
    total,
)
from .arithmetic import ON_NUMBERS, compared, number
from .exactness import as_in_python, within_classes
from .iteration import collected, for_each, items_of
from .native import natively
from .number_classes import common_classes
from .paths import Paths
from .values import (
    Collection,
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
    is_number,
    lowered,
)

_ORDERINGS = (operator.lt, operator.le, operator.gt, operator.ge)
_OF_TUPLES = ("__eq__", "__ne__", "__lt__", "__le__", "__gt__", "__ge__", "__add__", "__mul__", "__rmul__")
_MOST_CASES = 64


def truth(paths: Paths, value: Any) -> Formula:
    """The condition under which a value counts as true."""
    value = paths.resolved(value)
    if isinstance(value, Formula):
        return condition(value)
    if isinstance(value, Collection):
        return any_of(*(entry.present for entry in value.content))
    if type(value) in (bool, int, float) or isinstance(value, tuple):
        return constant(bool(value))
    if not is_known(value) and not isinstance(value, Function):
        raise Refusal(f"{described(value)} is used as a condition")
    return constant(natively(paths, bool, value))


def binary(paths: Paths, operation: Any, a: Any, b: Any) -> Any:
    """The result of one of the functions in Python's `operator`, comparisons included."""
    a, b = paths.resolved(a), paths.resolved(b)
    if is_known(a) and is_known(b):
        return natively(paths, operation, a, b)
    if is_array(a) or is_array(b):
        if operation is operator.matmul:
            return dot(paths, a, b)
        return elementwise(paths, partial(binary, paths, operation), a, b)
    if is_number(a) and is_number(b) and operation in ON_NUMBERS:
        return as_in_python(paths, operation, ON_NUMBERS[operation], (a, b))
    if operation in (operator.eq, operator.ne):
        same = are_equal(paths, a, b)
        return lowered(same if operation is operator.eq else negation(same))
    if a is None or b is None:
        paths.fail()
    return _on_sequences(paths, operation, a, b)


def is_array(value: Any) -> bool:
    return isinstance(value, Vector | np.ndarray)


def elementwise(paths: Paths, function: Callable[..., Any], *values: Any) -> Any:
    """A function of numbers, applied as NumPy would to numbers and to sequences of one length."""
    values = tuple(map(paths.resolved, values))
    columns = {place: items_of(paths, value) for place, value in enumerate(values) if not is_number(value)}
    if not columns:
        return function(*values)
    lengths = {len(column) for column in columns.values()}
    if len(lengths) > 1 or not all(is_number(paths.resolved(item)) for column in columns.values() for item in column):
        raise Refusal("arrays that depend on the state must have one dimension, and one length")
    results = []
    for position in range(lengths.pop()):
        row = [columns[place][position] if place in columns else value for place, value in enumerate(values)]
        results.append(function(*row))
    return Vector(tuple(results))


def dot(paths: Paths, a: Any, b: Any) -> Any:
    """The product of two vectors, or of a known matrix and a vector."""
    if isinstance(a, np.ndarray) and a.ndim == 2:
        return Vector(tuple(dot(paths, row, b) for row in a))
    if isinstance(b, np.ndarray) and b.ndim == 2:
        return Vector(tuple(dot(paths, a, column) for column in b.T))
    if is_number(a) or is_number(b):
        raise Refusal("a dot product has a single number for a factor")
    products = elementwise(paths, partial(binary, paths, operator.mul), as_array(paths, a), as_array(paths, b)).items
    classes = frozenset().union(*map(classes_of, products)) or frozenset({np.float64})
    return within_classes(paths, total(number(paths, product) for product in products), classes)


def as_array(paths: Paths, values: Any) -> Vector:
    """A sequence of numbers as NumPy's array of them, in which all have one class."""
    items = elementwise(paths, lambda item: item, values).items
    classes = common_classes([classes_of(item) for item in items])
    return Vector(tuple(classed(number(paths, item), classes) for item in items))


def are_equal(paths: Paths, a: Any, b: Any) -> Formula:
    """The condition for ``a == b``."""
    a, b = paths.resolved(a), paths.resolved(b)
    if is_known(a) and is_known(b):
        return constant(a == b) if type(a) in (str, int) and type(b) is type(a) else _natively_equal(paths, a, b)
    if is_number(a) and is_number(b):
        return constant(binary(paths, operator.eq, a, b))
    kinds = _kind(a), _kind(b)
    if None in kinds or kinds == (dict, dict):
        raise Refusal(f"{described(a)} is compared with {described(b)}")
    if kinds[0] is not kinds[1]:
        return ZERO
    first, second = items_of(paths, a), items_of(paths, b)
    if len(first) != len(second):
        return ZERO
    return all_of(*(are_equal(paths, x, y) for x, y in zip(first, second, strict=True)))


def are_identical(a: Any, b: Any) -> bool:
    """``a is b``. Formulas do not tell True from 1, nor a member of an `IntEnum` from its value."""
    if a is None or b is None:
        return a is b
    are_unlike_numbers = is_number(a) and is_number(b) and type(a) is not type(b)
    if are_unlike_numbers or isinstance(a, Formula) or isinstance(b, Formula):
        raise Refusal("'is' compares numbers. Write ==")
    if isinstance(a, tuple) and isinstance(b, tuple) and not (is_known(a) and is_known(b)):
        raise Refusal("'is' compares tuples. Write ==")
    return a is b


def contains(paths: Paths, container: Any, item: Any) -> Formula:
    """The condition for ``item in container``."""
    if is_known(container) and is_known(item):
        return constant(natively(paths, operator.contains, container, item))
    if isinstance(container, range) and container.step == 1 and isinstance(item, Formula):
        is_integer = ONE if paths.facts.range(item).is_integer else equal(item, apply("floor", item))
        from_start = compared(paths, "at_most", constant(container.start), item)
        return all_of(is_integer, from_start, compared(paths, "less", item, constant(container.stop)))
    if isinstance(container, Stream):
        found = paths.cell(False)
        for_each(paths, container, lambda other: paths.write(found, are_equal(paths, item, other)), found)
        return condition(found.content)
    is_flat_array = is_array(container) and getattr(container, "ndim", 1) == 1 and is_number(item)
    is_view = isinstance(container, type({}.keys()) | type({}.values()))
    is_collection = isinstance(container, tuple | list | set | frozenset | dict | range | Collection)
    if not (is_flat_array or is_view or is_collection):
        raise Refusal(f"'in' searches {described(container)}")
    entries = collected(paths, container).content
    return any_of(*(all_of(present, are_equal(paths, item, other)) for present, other in entries))


def _natively_equal(paths: Paths, a: Any, b: Any) -> Formula:
    return truth(paths, natively(paths, operator.eq, a, b))


def _kind(value: Any) -> type | None:
    """A class such that values of different ones are never equal, or None."""
    if is_number(value):
        return float
    if isinstance(value, Collection):
        return dict if isinstance(value, Mapped) else list
    if isinstance(value, tuple) and any(getattr(type(value), name) is not getattr(tuple, name) for name in _OF_TUPLES):
        return None
    kinds = (tuple, list, dict, str, type(None), enum.Enum)
    return next((kind for kind in kinds if isinstance(value, kind)), None)


def _on_sequences(paths: Paths, operation: Any, a: Any, b: Any) -> Any:
    if operation is operator.mul and _kind(b) in (tuple, list):
        a, b = b, a
    kind = _kind(a)
    if kind in (tuple, list) and operation is operator.mul and isinstance(b, int | np.integer):
        paths.spend(max(int(b), 0))
        return a * int(b) if kind is tuple else Listed(collected(paths, a).content * int(b), paths.branches)
    if kind is tuple and operation is operator.mul and isinstance(b, Formula):
        return tuple(a) * known_count(paths, b)
    if kind in (tuple, list) and _kind(b) is kind:
        if operation in _ORDERINGS:
            return lowered(_ordered(paths, operation, items_of(paths, a), items_of(paths, b)))
        if operation is operator.add and kind is tuple:
            return (*a, *b)
        if operation is operator.add:
            return Listed(collected(paths, a).content + collected(paths, b).content, paths.branches)
    raise Refusal(f"the operator '{operation.__name__.strip('_')}' is applied to {described(a)} and {described(b)}")


def known_count(paths: Paths, formula: Formula) -> int:
    """The value of an integer that has few. The statement is split into a case for each."""
    values = paths.facts.range(formula)
    if not values.is_integer or values.high - values.low >= _MOST_CASES:
        raise Refusal("a number that must be known depends on the state, and has too many possible values")
    for value in range(int(values.low), int(values.high)):
        if paths.decide(compared(paths, "equal", formula, constant(value))):
            return value
    return int(values.high)


def _ordered(paths: Paths, operation: Any, first: list[Any], second: list[Any]) -> Formula:
    """Sequences compare by the first place at which they differ, or else by their lengths."""
    result = constant(operation(len(first), len(second)))
    for a, b in reversed(list(zip(first, second, strict=False))):
        same = are_equal(paths, a, b)
        if same is not ONE:
            if not (is_number(paths.resolved(a)) and is_number(paths.resolved(b))):
                raise Refusal("sequences are ordered by items that are not numbers")
            result = select(same, result, truth(paths, binary(paths, operation, a, b)))
    return result
