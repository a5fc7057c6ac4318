"""The classes that numbers have in Python, which decide what an operation on them gives.

Compiled code holds every number in 64 bits. NumPy does not: its booleans add as `or`, its small integers wrap round,
and float32 rounds sooner. And a plain Python number takes on the class of the NumPy number that it meets.
"""

import itertools
import operator
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np

Classes = frozenset[type]
"""The classes that a number may have, or the numbers in a sequence."""

PYTHONS: Classes = frozenset({bool, int, float})
WIDE: Classes = frozenset({np.bool_, np.int64, np.float64})
"""Those that NumPy gives unless it is asked for others."""

COMPARISONS: dict[Callable[..., Any], np.ufunc] = {
    operator.eq: np.equal,
    operator.ne: np.not_equal,
    operator.lt: np.less,
    operator.le: np.less_equal,
    operator.gt: np.greater,
    operator.ge: np.greater_equal,
}
UFUNCS: dict[Callable[..., Any], np.ufunc] = COMPARISONS | {
    operator.add: np.add,
    operator.sub: np.subtract,
    operator.mul: np.multiply,
    operator.truediv: np.divide,
    operator.floordiv: np.floor_divide,
    operator.mod: np.remainder,
    operator.pow: np.power,
    operator.and_: np.bitwise_and,
    operator.or_: np.bitwise_or,
    operator.xor: np.bitwise_xor,
    operator.lshift: np.left_shift,
    operator.rshift: np.right_shift,
    operator.neg: np.negative,
    operator.pos: np.positive,
    operator.invert: np.invert,
    abs: np.absolute,
}
"""What each operator does once an operand is NumPy's."""


class Typing(NamedTuple):
    """For operands of the `given` classes, the class that NumPy converts them to, and that of its result."""

    given: tuple[type, ...]
    working: type
    result: type

    @property
    def is_narrow(self) -> bool:
        """Whether the result may differ from that of signed integers or floats of 64 bits."""
        if self.result is np.bool_ and np.issubdtype(self.working, np.integer):
            return False  # NumPy compares integers exactly, whatever their classes.
        return self.working not in (np.int64, np.float64, *PYTHONS)


def classes_in(value: Any) -> Classes:
    """The class of a number, or the classes of those in an array, a tuple or a list."""
    if isinstance(value, np.ndarray | np.generic):
        return frozenset({np.dtype(value.dtype.str).type} if value.dtype.kind in "biuf" else ())
    if isinstance(value, tuple | list):
        examples = {id(item) if isinstance(item, tuple | list | np.ndarray) else type(item): item for item in value}
        return frozenset().union(*map(classes_in, examples.values()))
    return frozenset([kind for kind in (bool, int, float) if isinstance(value, kind)][:1])


def common_classes(items: Sequence[Classes]) -> Classes:
    """The classes that an array of such items may have."""
    found: set[type] = {np.bool_}
    for classes in dict.fromkeys(items):
        found = {np.promote_types(so_far, kind).type for so_far in found for kind in classes}
    return frozenset(found)


def typings(function: Callable[..., Any], operands: Sequence[Classes]) -> list[Typing]:
    """One for each way to choose the operands' classes, unless Python raises for it. `function` may be a ufunc."""
    choices = itertools.product(*(sorted(classes, key=str) for classes in operands))
    return [typing for given in choices if (typing := _typing(function, given)) is not None]


@cache
def _typing(function: Callable[..., Any], given: tuple[type, ...]) -> Typing | None:
    try:
        if function in UFUNCS and PYTHONS.issuperset(given):
            result = type(function(*(kind(1) for kind in given)))
            return Typing(given, float if float in given else int, result)
        ufunc: Any = UFUNCS.get(function, function)
        if PYTHONS.issuperset(given):
            dtypes = ufunc.resolve_dtypes((*map(np.dtype, given), None))
        else:
            dtypes = ufunc.resolve_dtypes((*(kind if kind in (int, float) else np.dtype(kind) for kind in given), None))
    except TypeError:
        return None
    working, result = (np.dtype(dtype.str).type for dtype in (dtypes[0], dtypes[-1]))
    return Typing(given, working, result)
