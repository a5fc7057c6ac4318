"""Python's arithmetic in a model's compiled code: each operation on numbers gives Python's value, or fails a check.

Python's integers grow without end, and numba's wrap round at 2^63. NumPy's small numbers are narrower than numba makes
them. So where an operation is turned into instructions, it is mended by the classes that its operands have in Python.

A check that raises keeps the loop over chains from vectorizing. So the compiler is told how few bits the state, the
step and the parameters have (`narrowed`), and drops every check that cannot then fail. And in a method, the checks
of the commonest operations only set the mark of a fault.
"""

import math
import operator
from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import numpy as np
from llvmlite import ir as llvm
from numba.core import cgutils, lowering, types
from numba.core.compiler_machinery import register_pass
from numba.core.errors import TypingError
from numba.core.typed_passes import NativeLowering, NopythonTypeInference

from ...models.tracing.number_classes import COMPARISONS, PYTHONS, UFUNCS, Classes, Typing, typings
from . import functions
from .classes import is_elementwise, operation_of
from .instructions import BITS, DOUBLE, I64, LIMIT, ArithmeticFault, Instructions, Number, is_real
from .origin import origin_of
from .passes import Pass
from .powers import make_powers_real
from .widening import widen_inverted

_LARGEST_EXACT = 2.0**53
_LARGEST_CONVERTED = 2**60
"""No float from here on becomes an integer. So the compiler sees that a sum of up to eight such needs no check."""
_TO_INTEGER = (int, round, math.floor, math.ceil, math.trunc)
_OPERATORS = {ufunc: function for function, ufunc in UFUNCS.items()}
_CLASSES = "arrayrqmc_classes"
HALF_PRECISION = "NumPy gives a float16 from"
INVERTED_BOOLEAN = "~ is applied to a boolean that may be Python's or NumPy's"


_TOO_LARGE = ArithmeticFault(
    "A whole number passed 2^63", "Compiled integers have 64 bits: make one operand a float, as in 1.0 * x * x"
)
_NO_INTEGER = ArithmeticFault(
    "A float was too large to become an integer", "The limit is 2^60: keep it a float, with np.floor"
)
_NEGATIVE_POWER = ArithmeticFault("An integer had a negative power", "Make the base a float, as in 2.0**n")
_BY_ZERO = ArithmeticFault("ZeroDivisionError: division by zero", "Test for that first")
_NEGATIVE_SHIFT = ArithmeticFault("A shift was negative", "Test for that first")
_INEXACT = ArithmeticFault("An integer above 2^53 was compared with a float", "Make both integers, or both floats")
_NARROW = ArithmeticFault(
    "A result did not fit NumPy's boolean or small integer type", "Convert the operands with int() or float() first"
)


def narrowed(code: str, bits: int) -> str:
    """Code for the same integer, which shows the compiler that it has so many bits, its sign included."""
    return f"({code} << {BITS - bits} >> {BITS - bits})"


@register_pass(mutates_CFG=False, analysis_only=False)
class FindClasses(Pass):
    """Follows type inference, and repeats it if a power has become a float or a boolean an integer."""

    _name = "arrayrqmc_classes"

    def run_pass(self, state: Any) -> bool:  # pyright: ignore[reportIncompatibleMethodOverride]
        copy = state.func_id.func
        origin = origin_of(copy)
        classes = origin.classes.of_variables(copy, state.func_ir, state.typemap)
        typed = state.func_ir, state.typemap, classes
        if not origin.is_ours and any([make_powers_real(*typed, origin), widen_inverted(*typed)]):
            state.return_type = None
            NopythonTypeInference().run_pass(state)
            classes = origin.classes.of_variables(copy, state.func_ir, state.typemap)
        state.metadata[_CLASSES] = classes
        return True


@register_pass(mutates_CFG=True, analysis_only=False)
class LowerAsPython(NativeLowering):
    _name = "arrayrqmc_lowering"

    @property
    def lowering_class(self) -> Any:
        return _Lower


class _Lower(lowering.Lower):
    """numba's maker of instructions, but for operations on numbers."""

    def lower_assign(self, ty: Any, inst: Any) -> Any:
        lower: Any = self
        classes = lower.metadata[_CLASSES]
        if inst.target.name not in classes:  # It is a part of a library's function.
            return super().lower_assign(ty, inst)
        function, operands = operation_of(inst.value, lower.fndesc.typemap)
        site = _Operation(self, inst.loc, lambda: Number(super(_Lower, self).lower_assign(ty, inst), ty))
        if function is sum and len(operands) == 1 and _is_of_integers(kind := self.typeof(operands[0].name)):
            values = cgutils.unpack_tuple(lower.builder, self.loadvar(operands[0].name))
            items = [Number(item, kind.dtype) for item in values]
            return site.converted(site.sum(items, classes[operands[0].name] or PYTHONS), ty).value
        if function is None or not all(map(_is_number, [ty, *(self.typeof(each.name) for each in operands)])):
            is_computed = function is not None or getattr(inst.value, "op", None) == "arrayexpr"
            return site.within_classes(classes[inst.target.name]) if is_computed else site.as_numba().value
        numbers = [Number(self.loadvar(each.name), self.typeof(each.name)) for each in operands]
        result = site.result(function, numbers, [classes.get(each.name) or PYTHONS for each in operands])
        return site.converted(result, ty).value


def _is_number(kind: Any) -> bool:
    return isinstance(kind, types.Boolean | types.Integer | types.Float)


def _is_of_integers(kind: Any) -> bool:
    return isinstance(kind, types.UniTuple) and kind.dtype == types.int64


def _type_of(kind: type) -> Any:
    return getattr(types, "boolean" if np.dtype(kind) == bool else np.dtype(kind).name)


def _can_be(number: Number, kind: type) -> bool:
    """Whether a number may have a class, as far as its type shows."""
    if isinstance(number.kind, types.Boolean):
        return np.dtype(kind).kind == "b"
    if is_real(number):  # A variable that is an integer on one branch and a float on another is a float.
        return np.dtype(kind).kind == "f" or kind not in (*PYTHONS, np.int64)
    return np.dtype(kind).kind != "f"


def _all_within(values: Any, low: int, high: int) -> bool:
    return bool(np.all(np.asarray(values) >= low) and np.all(np.asarray(values) <= high))


class _Operation(Instructions):
    """One operation of a model's. `as_numba` gives the result that numba would."""

    def __init__(self, lower: Any, at: Any, as_numba: Callable[[], Number]) -> None:
        super().__init__(lower, at)
        self.as_numba = as_numba

    def result(self, function: Any, operands: list[Number], classes: list[Classes]) -> Number:
        if function in _TO_INTEGER and len(operands) == 1:
            return self._integer(operands[0])
        if function is round and is_real(operands[0]) and float in classes[0]:
            return self._applied(functions.rounded, operands)
        if not is_elementwise(function, len(operands)):
            return self.as_numba()
        pairs = zip(operands, classes, strict=True)
        possible = [frozenset(kind for kind in each if _can_be(number, kind)) or each for number, each in pairs]
        ways = typings(function, possible)
        narrow = [way for way in ways if way.is_narrow]
        if narrow and len({(way.working, way.result) for way in ways}) == 1:
            return self._narrow(function, operands, narrow[0])
        result = self._wide(function, operands, is_pythons=any(way.result in PYTHONS for way in ways) or not ways)
        for way in narrow:
            if np.dtype(way.working).kind != "f" or function in COMPARISONS:
                self._check_agreement(function, operands, way, result)
        return result

    def sum(self, items: list[Number], classes: Classes) -> Number:
        """`sum` of a tuple of integers."""
        total, so_far = Number(I64(0), types.int64), frozenset({int})
        for item in items:
            numbas = partial(self._applied, operator.add, [total, item])
            step = _Operation(self._lower, self._at, numbas).result(operator.add, [total, item], [so_far, classes])
            total = self.converted(step, types.int64)
            so_far = frozenset(way.result for way in typings(operator.add, [so_far, classes]))
        return total

    def within_classes(self, classes: Classes) -> Any:
        """The result of an operation on whole arrays, once it is seen to fit the small integers that Python has."""
        result = self.as_numba()
        kind = types.unliteral(result.kind.dtype if isinstance(result.kind, types.Array) else result.kind)
        small = [np.iinfo(each) for each in classes - PYTHONS if np.issubdtype(each, np.integer)]
        for limits in sorted(small, key=str):
            if isinstance(kind, types.Integer) and limits.bits < np.iinfo(kind.name).bits:
                values = [result.value, I64(limits.min), I64(limits.max)]
                signature = types.boolean(result.kind, types.int64, types.int64)
                fits = self._context.compile_internal(self._builder, _all_within, signature, values)
                self._raise_if(self._builder.not_(fits), _NARROW)
        return result.value

    def converted(self, number: Number, kind: Any) -> Number:
        """The number in another type. Between signed and unsigned integers, its sign must stay."""
        if number.kind == kind:
            return number
        if {number.kind, kind} == {types.int64, types.uint64}:
            self._raise_if(self._is_negative(number.value), _TOO_LARGE)
        return self._cast(number, kind)

    def _wide(self, function: Any, operands: list[Number], is_pythons: bool) -> Number:
        """An operation on Python's numbers, or on NumPy's of 64 bits."""
        operation = _OPERATORS.get(function, function)
        is_signed = all(types.unliteral(number.kind) == types.int64 for number in operands)
        if any(map(is_real, operands)):
            if function is operator.pow and not is_real(operands[1]) and operands[0].kind == types.float64:
                return self._power_of_real(operands[0], operands[1], is_pythons)
            if function in COMPARISONS and is_pythons and not all(map(is_real, operands)):
                self._check_comparable(*sorted(operands, key=is_real))
            if all(number.kind != types.float32 for number in operands):
                return self.as_numba()
            return self._applied(function, [self._cast(number, types.float64) for number in operands])
        if operation in (operator.and_, operator.or_, operator.xor) and operands[0].kind == operands[1].kind:
            return self.as_numba()
        if operation is operator.invert and operands[0].kind == types.boolean:
            raise TypingError(INVERTED_BOOLEAN, loc=self._at)
        if operation is operator.and_ or function in COMPARISONS:
            return self._with_unsigned(function, operands)
        integers = [self.converted(number, types.int64) for number in operands]
        values = [number.value for number in integers]
        if operation in (operator.lshift, operator.rshift):
            return self._shifted(operation, *values, is_checked=is_pythons)
        if function in UFUNCS or operation is operator.pow:
            self._check_integers(operation, values, is_pythons)
        is_multiplied_out = function is operator.pow and isinstance(operands[1].kind, types.Literal)
        if is_signed and (operation is not operator.pow or is_multiplied_out):
            return self.as_numba()
        return self._applied(_stand_in(function), integers)

    def _with_unsigned(self, function: Any, operands: list[Number]) -> Number:
        """A comparison or a mask, either of which may take an unsigned number of 2^63 or more."""
        if len({getattr(number.kind, "signed", True) for number in operands}) == 1:
            return self.as_numba()
        long = llvm.IntType(2 * BITS)
        a, b = (
            (self._builder.sext if getattr(number.kind, "signed", False) else self._builder.zext)(number.value, long)
            for number in operands
        )
        if function in COMPARISONS:
            symbol = {"eq": "==", "ne": "!=", "lt": "<", "le": "<=", "gt": ">", "ge": ">="}[function.__name__]
            return Number(self._builder.icmp_signed(symbol, a, b), types.boolean)
        return Number(self._builder.trunc(self._builder.and_(a, b), I64), types.uint64)

    def _narrow(self, function: Any, operands: list[Number], way: Typing) -> Number:
        """An operation as NumPy does it on small numbers: in 64 bits, between conversions to their class."""
        if way.working is np.float16:
            raise TypingError(f"{HALF_PRECISION} {function.__name__}", loc=self._at)
        working = _type_of(way.working)
        small = [self._cast(number, working) for number in operands]
        for number, given in zip(operands, way.given, strict=True):
            if given is int and isinstance(working, types.Integer):  # NumPy raises an OverflowError.
                self._fail_if(self._builder.not_(self._fits(number, working)), _NARROW)
        return self._in_class(function, small, way)

    def _in_class(self, function: Any, small: list[Number], way: Typing) -> Number:
        ufunc = UFUNCS.get(function, function)
        if way.working in (np.bool_, np.uint64):
            return self._applied(ufunc, small)
        wide = [self._cast(number, types.float64 if is_real(number) else types.int64) for number in small]
        if ufunc is np.power and not is_real(wide[1]):
            self._raise_if(self._is_negative(wide[1].value), _NEGATIVE_POWER)
        if ufunc in (np.left_shift, np.right_shift):
            result = self._shifted(_OPERATORS[ufunc], wide[0].value, wide[1].value, is_checked=False)
        else:
            result = self._applied(ufunc if is_real(wide[0]) else _stand_in(ufunc), wide)
        return self._cast(result, _type_of(way.result))

    def _check_agreement(self, function: Any, operands: list[Number], way: Typing, result: Number) -> None:
        """Where the operands may or may not be small numbers of NumPy's, the result must be the same either way."""
        builder, working = self._builder, _type_of(way.working)
        pairs = zip(operands, way.given, strict=True)
        may_be = reduce(builder.and_, [self._fits(number, _type_of(given)) for number, given in pairs])
        other = self._in_class(function, [self._cast(number, working) for number in operands], way)
        self._fail_if(builder.and_(may_be, builder.not_(self._are_equal(result, other))), _NARROW)

    def _integer(self, number: Number) -> Number:
        """A number that is rounded to an integer in some way. A failure gives 0, so that no loop runs on for ever."""
        if not is_real(number):
            return number
        result = self._cast(self.as_numba(), types.int64)
        if self._origin.is_ours:
            return result
        size = self._intrinsic("llvm.fabs", self._cast(number, types.float64).value)
        fails = self._builder.fcmp_unordered(">=", size, DOUBLE(_LARGEST_CONVERTED))
        self._fail_if(fails, _NO_INTEGER)
        value = self._builder.select(fails, I64(0), result.value)
        self._builder.assume(self._builder.icmp_signed("<", value, I64(_LARGEST_CONVERTED)))
        self._builder.assume(self._builder.icmp_signed(">", value, I64(-_LARGEST_CONVERTED)))
        return Number(value, types.int64)

    def _shifted(self, operation: Any, value: Any, places: Any, is_checked: bool) -> Number:
        """The processor takes the places modulo 64. NumPy, unchecked, takes a negative number of them as large."""
        builder = self._builder
        is_long = builder.icmp_unsigned(">=", places, I64(BITS))
        bounded = builder.select(is_long, I64(BITS - 1), places)
        if is_checked:
            self._fail_if(self._is_negative(places), _NEGATIVE_SHIFT)
        if operation is operator.rshift:
            return Number(builder.ashr(value, bounded), types.int64)
        result = builder.select(is_long, I64(0), builder.shl(value, bounded))
        if is_checked and not self._origin.is_ours:
            self._raise_if(builder.icmp_signed("!=", builder.ashr(result, bounded), value), _TOO_LARGE)
        return Number(result, types.int64)

    def _check_integers(self, operation: Any, values: list[Any], is_pythons: bool) -> None:
        builder = self._builder
        if operation is operator.mul:
            self._raise_if(builder.extract_value(builder.smul_with_overflow(*values), 1), _TOO_LARGE)
        elif operation is operator.pow:
            self._raise_if(self._is_negative(values[1]), _NEGATIVE_POWER)
            power = self._intrinsic("llvm.pow", *(builder.sitofp(value, DOUBLE) for value in values))
            self._raise_if(builder.fcmp_ordered(">=", self._intrinsic("llvm.fabs", power), DOUBLE(LIMIT)), _TOO_LARGE)
        elif operation in (operator.floordiv, operator.mod):
            self._raise_if(cgutils.is_scalar_zero(builder, values[1]), _BY_ZERO)
        if not is_pythons or self._origin.is_ours:
            return
        is_least = builder.icmp_signed("==", values[0], I64(-int(LIMIT)))
        if operation in (operator.add, operator.sub):  # Unlike an overflow flag, a saturating sum vectorizes.
            name = operation.__name__
            saturated = self._intrinsic(f"llvm.s{name}.sat", *values)
            self._fail_if(builder.icmp_signed("!=", saturated, getattr(builder, name)(*values)), _TOO_LARGE)
        elif operation in (operator.neg, abs):
            self._fail_if(is_least, _TOO_LARGE)
        elif operation is operator.floordiv:
            self._fail_if(builder.and_(is_least, builder.icmp_signed("==", values[1], I64(-1))), _TOO_LARGE)

    def _power_of_real(self, base: Number, exponent: Number, is_pythons: bool) -> Number:
        """With an integer exponent. Where numba raises and Python does not, no rerun would find the line."""
        builder, value = self._builder, self._cast(exponent, types.int64).value
        self._raise_if(builder.icmp_signed("==", value, I64(-int(LIMIT))), _TOO_LARGE)
        if is_pythons or isinstance(exponent.kind, types.Literal):
            return self.as_numba()
        is_negative = self._is_negative(value)
        size = Number(builder.select(is_negative, builder.neg(value), value), types.int64)
        power = self._applied(operator.pow, [base, size]).value
        return Number(builder.select(is_negative, builder.fdiv(DOUBLE(1.0), power), power), types.float64)

    def _check_comparable(self, integer: Number, real: Number) -> None:
        """Python compares exactly, and compiled code rounds the integer first."""
        if self._origin.is_ours or integer.kind == types.boolean:
            return
        builder = self._builder
        rounded, other = (self._cast(number, types.float64).value for number in (integer, real))
        from_lowest = builder.add(self._cast(integer, types.int64).value, I64(int(_LARGEST_EXACT)))
        is_large = builder.fcmp_ordered(">=", self._intrinsic("llvm.fabs", other), DOUBLE(_LARGEST_EXACT))
        with cgutils.if_unlikely(builder, is_large):
            is_rounded = builder.icmp_unsigned(">", from_lowest, I64(2 * int(_LARGEST_EXACT)))
            self._fail_if(builder.and_(is_rounded, builder.fcmp_ordered("==", rounded, other)), _INEXACT)


def _stand_in(function: Any) -> Any:
    """For integers."""
    if function in (operator.pow, np.power):
        return functions.integer_power
    return functions.remainder_toward_zero if function is np.fmod else function
