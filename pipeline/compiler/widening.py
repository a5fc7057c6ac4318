"""A pass of the compiler that lets Python's own functions take booleans, NumPy's small numbers and mixed tuples.

numba has no ``float(x > 0.5)``, and its ``int`` leaves a uint8 as it is. So their arguments are widened first.
The functions that are only other names for operators become those.
"""

import builtins
import math
import operator
from collections.abc import Mapping
from typing import Any

from numba.core import cgutils, imputils, ir, ir_utils, types
from numba.core.compiler_machinery import FunctionPass, register_pass
from numba.extending import intrinsic, overload, register_jitable

from ...models.events.number_classes import PYTHONS, UFUNCS, Classes
from .laws.fixed import Fixed, Varies, evaluate
from .origin import origin_of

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
    changed = False
    for block in code.blocks.values():
        body: list[Any] = []
        for statement in block.body:
            value, at = getattr(statement, "value", None), statement.loc
            if isinstance(value, ir.Expr) and value.op == "unary" and value.fn is operator.invert:
                name = value.value.name
                if isinstance(typemap[name], types.Boolean) and classes.get(name, PYTHONS) <= PYTHONS:
                    widen = ir.Assign(ir.Global("widened", widened, at), block.scope.make_temp(at), at)
                    wide = ir.Assign(ir.Expr.call(widen.target, [value.value], (), at), block.scope.make_temp(at), at)
                    statement.value, changed = ir.Expr.unary(operator.invert, wide.target, at), True
                    body += [widen, wide]
            body.append(statement)
        block.body = body
    if changed:
        code._definitions = ir_utils.build_definitions(code.blocks)
    return changed


@register_pass(mutates_CFG=False, analysis_only=False)
class WidenArguments(FunctionPass):
    _name = "arrayrqmc_widening"

    def __init__(self) -> None:
        FunctionPass.__init__(self)

    def run_pass(self, state: Any) -> bool:  # pyright: ignore[reportIncompatibleMethodOverride]
        origin, code = origin_of(state.func_id.func), state.func_ir
        if origin.is_ours:
            return False
        fixed = Fixed(code, origin.has_self)
        for block in code.blocks.values():
            body: list[Any] = []
            for statement in block.body:
                if isinstance(statement, ir.Assign) and getattr(statement.value, "op", None) == "call":
                    body += _rewrite(statement, _called(statement.value, fixed, origin.function), fixed, block.scope)
                body.append(statement)
            block.body = body
        code._definitions = ir_utils.build_definitions(code.blocks)
        return True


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


def _rewrite(statement: Any, called: Any, fixed: Fixed, scope: Any) -> list[Any]:
    """Change a call, and return the statements that must come before it."""
    call, at = statement.value, statement.loc
    before = []

    def assigned(value: Any) -> Any:
        before.append(ir.Assign(value, scope.make_temp(at), at))
        return before[-1].target

    if called in _OPERATORS and len(call.args) == 2:
        statement.value = ir.Expr.binop(_OPERATORS[called], call.args[0], call.args[1], at)
    elif called is float and len(call.args) == 1 and (text := _text(call.args[0], fixed)):
        statement.value = ir.Const(float(text), at)
    elif called is divmod and len(call.args) == 2:
        a, b = call.args
        parts = [assigned(ir.Expr.binop(function, a, b, at)) for function in (operator.floordiv, operator.mod)]
        statement.value = ir.Expr.build_tuple(parts, at)
    elif called in _OF_NUMBERS or getattr(called, "__module__", None) == math.__name__:
        widen = assigned(ir.Global("widened", widened, at))
        call.args = [assigned(ir.Expr.call(widen, [argument], (), at)) for argument in call.args]
    return before
