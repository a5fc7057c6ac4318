"""Moving arrays to and from a chain's column. Each function runs as it is in Python, and compiled."""

import math
from typing import Any

import numpy as np
from numba.core import types
from numba.extending import overload, register_jitable

from ..kernel_source import FRACTIONAL, NOT_A_NUMBER, TOO_LARGE
from ..trial import LARGEST_INTEGER

_TILT = 2.0**-10
_part: Any = register_jitable(forceinline=True, error_model="numpy")


def flattened(value: Any) -> Any:
    """The numbers of an array, a tuple or a list, or a lone number, as a sequence."""
    return np.ravel(value)


@overload(flattened)
def _flattened(value):  # noqa: ANN001, ANN202
    if isinstance(value, types.Number | types.Boolean):
        return lambda value: (value,)
    if isinstance(value, types.UniTuple | types.List) or (isinstance(value, types.Array) and value.ndim == 1):
        return lambda value: value
    return lambda value: np.asarray(value).ravel()


@overload(tuple)
def _tuple_of_array(values):  # noqa: ANN001, ANN202
    """A compiled tuple must know its length beforehand. A list need not, and is indexed and joined like one."""
    if isinstance(values, types.Array | types.List):
        return lambda values: list(values)
    return None


@overload(np.array)
def _array_of_array(object, dtype=None):  # noqa: ANN001, ANN202
    """numba makes arrays only of tuples and lists."""
    if not isinstance(object, types.Array):
        return None
    if dtype is None or isinstance(dtype, types.NoneType | types.Omitted):
        return lambda object, dtype=None: object.copy()
    return lambda object, dtype=None: object.astype(dtype)


@_part
def loaded(array: np.ndarray, rows: np.ndarray, column: int) -> np.ndarray:
    """The array, filled from a column."""
    for n in range(len(array)):
        array[n] = rows[n, column]
    return array


@_part
def store(rows: np.ndarray, column: int, value: Any, is_integer: bool) -> int:
    """Write a state or its keys into a column. Returns the flags of its faults."""
    numbers = flattened(value)
    if len(numbers) != len(rows):
        raise ValueError("The length of a state or a key has changed. It must be the same at every step")
    flags = 0
    for n in range(len(rows)):
        number = numbers[n]
        rows[n, column] = number
        flags |= NOT_A_NUMBER * int(number != number)
        if is_integer:
            flags |= FRACTIONAL * int(rows[n, column] != np.floor(rows[n, column]))
            flags |= TOO_LARGE * int((number > LARGEST_INTEGER) | (number < -LARGEST_INTEGER))
    return flags


@_part
def clear(rows: np.ndarray, column: int) -> None:
    for n in range(len(rows)):
        rows[n, column] = 0.0


@_part
def add_costs(rows: np.ndarray, column: int, value: Any) -> None:
    numbers = flattened(value)
    if len(numbers) != len(rows):
        raise ValueError("The number of costs has changed. There must be one for each of outputs")
    for n in range(len(rows)):
        rows[n, column] += numbers[n]


@_part
def column_sum(rows: np.ndarray, column: int) -> float:
    total = 0.0
    for n in range(len(rows)):
        total += rows[n, column]
    return total


@_part
def tilted_sum(rows: np.ndarray, column: int) -> float:
    """The default key: the sum of the finite numbers. Later ones weigh a little more, which orders equal sums."""
    total, tilt = 0.0, _TILT / len(rows)
    for n in range(len(rows)):
        number = rows[n, column]
        total += number * (1.0 + n * tilt) if math.isfinite(number) else 0.0
    return total


def kernel_names() -> dict[str, Any]:
    """What the generated lines call."""
    return {"np": np} | {each.__name__: each for each in (loaded, store, clear, add_costs, column_sum, tilted_sum)}
