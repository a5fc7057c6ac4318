"""The instructions that compiled arithmetic is made of: conversions, conditions, and checks that name their line."""

from typing import Any, NamedTuple

from llvmlite import ir as llvm
from numba.core import cgutils, types

from .origin import MARK, origin_of

BITS = 64
I64, DOUBLE = llvm.IntType(BITS), llvm.DoubleType()
LIMIT = 2.0**63
"""The least float that no integer holds."""


class ArithmeticFault(NamedTuple):
    """What a check has found, and what to do about it."""

    cause: str
    mend: str


class FailedCheck(ArithmeticError):
    """Its arguments are those of an `ArithmeticFault`, a function's qualified name, and a line from its first."""


class Number(NamedTuple):
    """A value in LLVM, with its type in numba."""

    value: Any
    kind: Any


def is_real(number: Number) -> bool:
    return isinstance(number.kind, types.Float)


class Instructions:
    """Writes instructions for one line of a function, where numba's `lower` has got to."""

    def __init__(self, lower: Any, at: Any) -> None:
        self._lower, self._at = lower, at
        self._context, self._builder = lower.context, lower.builder
        self._origin = origin_of(lower.func_ir.func_id.func)

    def _cast(self, number: Number, kind: Any) -> Number:
        if is_real(number) and isinstance(kind, types.Integer):  # Out of range, LLVM's result would be undefined.
            value = self._cast(number, types.float64).value
            is_in_range = self._builder.fcmp_ordered("<", self._intrinsic("llvm.fabs", value), DOUBLE(LIMIT))
            integer = self._builder.fptosi(self._builder.select(is_in_range, value, DOUBLE(0.0)), I64)
            number = Number(integer, types.int64)
        return Number(self._context.cast(self._builder, number.value, number.kind, kind), kind)

    def _applied(self, function: Any, operands: list[Number]) -> Number:
        """The result of numba's own version of a function."""
        typing = self._context.typing_context
        called = typing.resolve_value_type(function)
        signature = typing.resolve_function_type(called, tuple(number.kind for number in operands), {})
        values = [self._cast(number, kind).value for number, kind in zip(operands, signature.args, strict=True)]
        return Number(self._context.get_function(called, signature)(self._builder, values), signature.return_type)

    def _fits(self, number: Number, kind: Any) -> Any:
        """The condition that a type holds a number."""
        if kind == types.uint64 and number.kind == types.int64:
            return self._builder.not_(self._is_negative(number.value))
        return self._are_equal(number, self._cast(number, kind))

    def _are_equal(self, a: Number, b: Number) -> Any:
        if is_real(a) or is_real(b):
            return self._builder.fcmp_ordered("==", *(self._cast(each, types.float64).value for each in (a, b)))
        return self._builder.icmp_signed("==", *(self._cast(each, types.int64).value for each in (a, b)))

    def _is_negative(self, value: Any) -> Any:
        return self._builder.icmp_signed("<", value, I64(0))

    def _intrinsic(self, name: str, *values: Any) -> Any:
        kind = values[0].type
        function = self._builder.module.declare_intrinsic(name, [kind], llvm.FunctionType(kind, [kind] * len(values)))
        return self._builder.call(function, values)

    def _fail_if(self, condition: Any, fault: ArithmeticFault) -> None:
        """Set the mark of a fault, or raise if there is none to set."""
        lower, builder = self._lower, self._builder
        if self._origin.is_strict or not self._origin.has_self or lower.func_ir.is_generator:
            self._raise_if(condition, fault)
            return
        mark = builder.extract_value(lower.fnargs[0], lower.fndesc.argtypes[0].fields.index(MARK))
        builder.store(builder.or_(builder.load(mark), builder.zext(condition, I64)), mark)

    def _raise_if(self, condition: Any, fault: ArithmeticFault) -> None:
        code = self._origin.function.__code__
        arguments = *fault, code.co_qualname, self._at.line - code.co_firstlineno
        with cgutils.if_unlikely(self._builder, condition):
            self._context.call_conv.return_user_exc(self._builder, FailedCheck, arguments)
