"""The functions on numbers and arrays, from Python, `math` and NumPy, that may take values that depend on the state."""

import functools
import math
import operator
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ..formulas.formula import ONE, Formula, apply, condition, constant, less, select
from . import arithmetic
from .arithmetic import ON_NUMBERS, integer, number
from .exactness import as_in_python, within_classes
from .number_classes import common_classes, typings
from .operators import as_array, binary, dot, elementwise, is_array, known_count, truth
from .paths import Paths
from .values import Refusal, Stream, Vector, classed, classes_of, is_number, lowered


def _combinations(paths: Paths, n: Any, k: Any, /) -> Any:
    """`math.comb`, as a product whose every partial result is whole."""
    n, k = integer(paths, n), integer(paths, k)
    paths.fail_if(less(n, 0))
    paths.fail_if(less(k, 0))
    result = ONE
    for taken in range(known_count(paths, k) if not k.is_constant else int(k.value)):
        paths.spend()
        result = result * (n - taken) / (taken + 1)
    return lowered(arithmetic.floor(paths, result))


def _array(paths: Paths, values: Any, /, dtype: Any = None) -> Any:
    if dtype not in (None, float, int, np.float64, np.int64) or is_number(values) or isinstance(values, Stream):
        raise Refusal("an array that depends on the state must be made from a sequence, as floats or ints")
    if dtype is None:
        return as_array(paths, values)
    return _OF_NUMPY[np.dtype(dtype).type](paths, values)


def _of_numbers(function: Callable[..., Formula], kind: type) -> Callable[..., Any]:
    """For a function that takes formulas, and gives a number of this class."""

    @functools.wraps(function)
    def on_values(paths: Paths, *values: Any, **named: Any) -> Any:
        if named:
            raise Refusal(f"the argument '{next(iter(named))}' is given by name")
        return within_classes(paths, function(paths, *(number(paths, value) for value in values)), frozenset({kind}))

    return on_values


def _of_arrays(function: Callable[..., Any], on_numbers: Callable[..., Any]) -> Callable[..., Any]:
    """For a function of NumPy's that has the arguments of `function`, and applies to each element of arrays."""

    @functools.wraps(function)
    def on_values(paths: Paths, *values: Any, **named: Any) -> Any:
        if named:
            raise Refusal(f"the argument '{next(iter(named))}' is given by name")
        arrays = [value if is_number(value) or is_array(value) else as_array(paths, value) for value in values]
        return elementwise(paths, partial(on_numbers, paths), *arrays)

    return on_values


def _typed_like(ufunc: Any, function: Callable[..., Formula]) -> Callable[..., Any]:
    """For a ufunc, or an operator that applies to arrays too, whose translation takes formulas."""
    return _of_arrays(function, lambda paths, *values: as_in_python(paths, ufunc, function, values))


def _converting(function: Callable[..., Formula], kind: type) -> Callable[..., Any]:
    return _of_arrays(function, _of_numbers(function, kind))


def _where(paths: Paths, test: Any, a: Any, b: Any) -> Any:
    """Its result has the class of the larger of the two."""
    classes = frozenset(way.result for way in typings(np.maximum, [classes_of(a), classes_of(b)]))
    return within_classes(paths, select(*(number(paths, value) for value in (test, a, b))), classes)


def _clip(paths: Paths, a: Any, low: Any, high: Any) -> Any:
    return paths.call(np.minimum, paths.call(np.maximum, a, low), high)


def _round(paths: Paths, a: Any) -> Any:
    """NumPy leaves an integer as it is."""
    is_integer = all(np.issubdtype(kind, np.integer) for kind in classes_of(a))
    return as_in_python(paths, np.floor if is_integer else np.rint, arithmetic.rounded, [a])


def _over_elements(function: Callable[..., Any]) -> Callable[..., Any]:
    """For one of NumPy's reductions, which on one dimension does what Python's function does."""

    def reduction(paths: Paths, values: Any, /) -> Any:
        vector = _array(paths, (values,) if is_number(values) else values)
        if function in (sum, math.prod):  # NumPy works these out in 64 bits.
            return paths.call(function, vector, start=_neutral(function, vector))
        result = paths.call(function, vector)
        return classed(number(paths, result), common_classes([classes_of(result)]))

    return reduction


def _neutral(function: Callable[..., Any], vector: Vector) -> Any:
    """The sum or the product of no items, of the class that NumPy gives for that of these."""
    kinds = {kind for item in vector.items for kind in classes_of(item)} or {np.float64}
    classes = frozenset(type(np.zeros(0, kind).sum()) for kind in kinds)
    return classed(constant(function(())), classes)


def _mean(paths: Paths, values: Any, /) -> Any:
    vector = _array(paths, values)
    return binary(paths, operator.truediv, paths.call(np.sum, vector), len(vector.items))


def _unary(operation: str) -> Callable[[Paths, Formula], Formula]:
    return lambda paths, a: apply(operation, a)


def _operator(operation: Any) -> Callable[..., Any]:
    return lambda paths, a, b, /: binary(paths, operation, a, b)


def _sign_operator(operation: Any, function: Callable[[Paths, Formula], Formula]) -> Callable[..., Any]:
    """For an operator on one number or on an array."""

    def translation(paths: Paths, a: Any, /) -> Any:
        if not is_array(a):
            number(paths, a)  # This refuses a list.
        return _typed_like(operation, function)(paths, a)

    return translation


def _negative(paths: Paths, a: Formula) -> Formula:
    return constant(0) - a


_OF_PYTHON = {
    **{operation: _operator(operation) for operation in ON_NUMBERS},
    operator.neg: _sign_operator(operator.neg, _negative),
    operator.pos: _sign_operator(operator.pos, lambda paths, a: a),
    operator.invert: _sign_operator(operator.invert, arithmetic.inverted),
    abs: _sign_operator(abs, arithmetic.absolute),
    bool: lambda paths, value, /: lowered(truth(paths, value)),
    int: _of_numbers(arithmetic.truncated, int),
    float: _of_numbers(lambda paths, a: a, float),
    round: _of_numbers(arithmetic.rounded, int),
    pow: _operator(operator.pow),
    divmod: lambda paths, a, b, /: (binary(paths, operator.floordiv, a, b), binary(paths, operator.mod, a, b)),
    int.bit_count: _of_numbers(arithmetic.bit_count, int),
    math.exp: _of_numbers(arithmetic.exponential, float),
    math.log: _of_numbers(arithmetic.logarithm, float),
    math.log1p: _of_numbers(arithmetic.logarithm_of_one_plus, float),
    math.sqrt: _of_numbers(arithmetic.square_root, float),
    math.pow: _of_numbers(arithmetic.power, float),
    math.sin: _of_numbers(_unary("sin"), float),
    math.cos: _of_numbers(_unary("cos"), float),
    math.fabs: _of_numbers(arithmetic.absolute, float),
    math.floor: _of_numbers(arithmetic.floor, int),
    math.ceil: _of_numbers(arithmetic.ceiling, int),
    math.trunc: _of_numbers(arithmetic.truncated, int),
    math.comb: _combinations,
}

_UFUNCS: dict[Any, Callable[..., Formula]] = {
    **{getattr(np, name): _unary(name) for name in ("exp", "log", "log1p", "sqrt", "sin", "cos")},
    np.abs: arithmetic.absolute,
    np.floor: arithmetic.floor,
    np.ceil: arithmetic.ceiling,
    np.square: lambda paths, a: a * a,
    np.sign: lambda paths, a: less(0, a) - less(a, 0),
    np.power: arithmetic.power,
    np.minimum: lambda paths, a, b: apply("minimum", a, b),
    np.maximum: lambda paths, a, b: apply("maximum", a, b),
}

_OF_NUMPY: dict[Any, Callable[..., Any]] = {
    **{ufunc: _typed_like(ufunc, function) for ufunc, function in _UFUNCS.items()},
    np.round: _of_arrays(_round, _round),
    np.clip: _of_arrays(_clip, _clip),
    np.where: _of_arrays(_where, _where),
    np.float64: _converting(lambda paths, a: a, np.float64),
    np.int64: _converting(arithmetic.truncated, np.int64),
    np.array: _array,
    np.asarray: _array,
    np.dot: dot,
    np.sum: _over_elements(sum),
    np.prod: _over_elements(math.prod),
    np.min: _over_elements(min),
    np.max: _over_elements(max),
    np.any: _over_elements(any),
    np.all: _over_elements(all),
    np.mean: _mean,
    np.count_nonzero: lambda paths, a, /: paths.call(
        np.sum, _converting(lambda paths, a: condition(a), np.bool_)(paths, a)
    ),
}

NUMBER_FUNCTIONS: dict[Any, Callable[..., Any]] = _OF_PYTHON | _OF_NUMPY
"""For each function, its translation. That takes the paths and then the function's own arguments."""
