"""A pass of the compiler that lets Python's own functions take booleans, NumPy's small numbers and mixed tuples.

numba has no ``float(x > 0.5)``, and its ``int`` leaves a uint8 as it is. So their arguments are widened first.
The functions that are only other names for operators become those.
"""

import builtins
import math
import operator
from collections.abc import Mapping
from functools import partial
from typing import Any

from numba.core import cgutils, imputils, ir, types
from numba.core.compiler_machinery import register_pass
from numba.extending import intrinsic, overload, register_jitable

from ...models.tracing.number_classes import PYTHONS, UFUNCS, Classes
from .fixed import Fixed, Varies, evaluate
from .origin import origin_of
from .passes import Before, Pass, rewrite

_OF_NUMBERS = (float, int, abs, round, min, max, sum, sorted, any, all)
_OPERATORS = {function: function for function, ufunc in UFUNCS.items() if ufunc.nin == 2} | {pow: operator.pow}


def _items(kind: Any) -> tuple[Any, ...]:
    """The types in a tuple's type."""
    is_tuple = isinstance(kind, types.BaseTuple)
    return tuple(kind) if is_tuple else ()  # pyright: ignore[reportArgumentType]


def _wide_type(kind: Any) -> Any:
    kind = types.unliteral(kind)
    items = set(map(_wide_type, _items(kind)))
    if items and items <= {types.int64, types.float64}:
        return types.UniTuple(types.float64 if types.float64 in items else types.int64, len(_items(kind)))
    if isinstance(kind, types.Float):
        return types.float64
    return types.int64 if isinstance(kind, types.Boolean | types.Integer) and kind != types.uint64 else kind


def _widen(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    (kind,), wide = signature.args, signature.return_type
    if isinstance(kind, types.BaseTuple) and wide != kind:
        items = zip(cgutils.unpack_tuple(builder, values[0]), _items(kind), strict=True)
        return context.make_tuple(builder, wide, [context.cast(builder, *item, wide.dtype) for item in items])
    return imputils.impl_ret_borrowed(context, builder, wide, context.cast(builder, values[0], kind, wide))


widened: Any = intrinsic(lambda _, value: (_wide_type(value)(types.unliteral(value)), _widen))
"""A number, or a tuple of numbers, as signed integers or floats of 64 bits. Any other value stays as it is."""


@register_jitable(forceinline=True)
def _count_true(items: Any) -> int:
    count = 0
    for item in items:
        count += 1 if item else 0
    return count


@overload(any)
def _any(items):  # noqa: ANN001, ANN202
    return lambda items: _count_true(items) > 0


@overload(all)
def _all(items):  # noqa: ANN001, ANN202
    return lambda items: _count_true(items) == len(items)


def widen_inverted(code: Any, typemap: Mapping[str, Any], classes: Mapping[str, Classes]) -> bool:
    """Python's ``~True`` is −2, and numba's, like NumPy's, is False. Returns whether a typed function had any."""

    def inverted(statement: Any, before: Before) -> Any:
        value = statement.value
        if not (isinstance(value, ir.Expr) and value.op == "unary" and value.fn is operator.invert):
            return None
        name = value.value.name
        if not (isinstance(typemap[name], types.Boolean) and classes.get(name, PYTHONS) <= PYTHONS):
            return None
        return ir.Expr.unary(operator.invert, before.assigned(before.call(widened, [value.value])), before.at)

    return rewrite(code, inverted)


@register_pass(mutates_CFG=False, analysis_only=False)
class WidenArguments(Pass):
    _name = "arrayrqmc_widening"

    def run_pass(self, state: Any) -> bool:  # pyright: ignore[reportIncompatibleMethodOverride]
        origin, code = origin_of(state.func_id.func), state.func_ir
        fixed = Fixed(code, origin.has_self)
        return not origin.is_ours and rewrite(code, partial(_widened_call, fixed, origin.function))


def _called(call: Any, fixed: Fixed, function: Any) -> Any:
    """The function of Python's own that a call goes to, or None."""
    try:
        called = evaluate(fixed.name(call.func), function)
    except (Varies, NameError, AttributeError):
        return None
    is_pythons = getattr(called, "__module__", None) in (builtins.__name__, math.__name__, operator.add.__module__)
    return called if is_pythons and not (call.kws or call.vararg) else None


def _text(variable: Any, fixed: Fixed) -> str | None:
    """The string that is written out for a variable, as in ``float("inf")``."""
    try:
        definition = fixed.definition(variable)
    except Varies:
        return None
    return definition.value if isinstance(definition, ir.Const) and isinstance(definition.value, str) else None


def _widened_call(fixed: Fixed, function: Any, statement: Any, before: Before) -> Any:
    call, at = statement.value, before.at
    called: Any = _called(call, fixed, function) if getattr(call, "op", None) == "call" else None
    if called in _OPERATORS and len(call.args) == 2:
        return ir.Expr.binop(_OPERATORS[called], call.args[0], call.args[1], at)
    if called is float and len(call.args) == 1 and (text := _text(call.args[0], fixed)):
        return ir.Const(float(text), at)
    if called is divmod and len(call.args) == 2:
        parts = [ir.Expr.binop(part, call.args[0], call.args[1], at) for part in (operator.floordiv, operator.mod)]
        return ir.Expr.build_tuple(list(map(before.assigned, parts)), at)
    if called in _OF_NUMBERS or getattr(called, "__module__", None) == math.__name__:
        call.args = [before.assigned(before.call(widened, [argument])) for argument in call.args]
        return call
    return None
