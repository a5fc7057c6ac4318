"""A pass of the compiler that takes out of a model's step what would keep it from vectorizing.

The library's functions give way to ours. And an exception is a way out of the loop over chains, so a variate that a
method calls with wrong arguments raises none: it sets a mark in `self`, which the kernel turns into the chain's fault.
"""

import math
import operator
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numba.core import cgutils, ir, types
from numba.core.compiler import CompilerBase, DefaultPassBuilder
from numba.core.compiler_machinery import register_pass
from numba.core.typed_passes import NativeLowering, NopythonTypeInference
from numba.core.untyped_passes import InlineClosureLikes
from numba.extending import intrinsic, overload

from ...models.variates import continuous, counts
from . import elementary, functions
from .arithmetic import FindClasses, LowerAsPython
from .distributions.calls import UseTables
from .fixed import Fixed, Varies, evaluate
from .jit import INTEGER, Kernel
from .origin import MARK, origin_of
from .passes import Before, Pass, rewrite
from .widening import WidenArguments

_POINTER = types.CPointer(INTEGER)


def _new_mark(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return cgutils.alloca_once_value(builder, context.get_constant(INTEGER, 0))


new_mark: Kernel = intrinsic(lambda _: (_POINTER(), _new_mark))
"""A number on the stack, which the compiler keeps in a register."""


def _exponential(mark: Any, u: float, rate: float = 1.0) -> float:
    mark[0] |= not rate >= 0.0
    return continuous.unchecked_exponential(u, rate)


def _weibull(mark: Any, u: float, shape: float, scale: float = 1.0) -> float:
    mark[0] |= not ((shape > 0.0) & (scale >= 0.0))
    return continuous.unchecked_weibull(u, shape, scale)


def _discrete(mark: Any, u: float, weights: Sequence[float]) -> int:
    mark[0] |= not counts.are_weights(weights)
    return counts.unchecked_discrete(u, weights)


_MARKING = {continuous.exponential: _exponential, continuous.weibull: _weibull, counts.discrete: _discrete}


def _for_reals(plain: Callable[..., Any], quick: Kernel, takes: Callable[..., bool]) -> Callable[..., Any]:
    """A function of one or two arguments that is `quick` for the types that it `takes`, and else `plain`."""

    def stand_in(x: Any, y: Any = None) -> Any:
        raise NotImplementedError("Only compiled code calls this.")

    def choose(x, y=None):  # noqa: ANN001, ANN202
        kinds = [x] if y is None else [x, y]
        function = quick if takes(*map(types.unliteral, kinds)) else plain
        chosen = (lambda x, y=None: function(x)) if y is None else (lambda x, y=None: function(x, y))
        chosen.__qualname__ = stand_in.__qualname__
        return chosen

    stand_in.__name__ = stand_in.__qualname__ = f"{getattr(plain, '__module__', 'numpy')}.{plain.__name__}"
    vars(stand_in)["stands_for"] = plain
    overload(stand_in, jit_options={"forceinline": True, "error_model": "numpy"})(choose)
    return stand_in


def _are_numbers(*kinds: Any) -> bool:
    return all(kind in (types.float64, types.int64) for kind in kinds)


def _are_integers(*kinds: Any) -> bool:
    return all(isinstance(getattr(kind, "dtype", kind), types.Integer | types.Boolean) for kind in kinds)


def _has_real_exponent(base: Any, exponent: Any) -> bool:
    """A whole exponent is multiplied out already."""
    return _are_numbers(base) and exponent == types.float64


_QUICK: dict[Any, Any] = {
    getattr(library, name): (getattr(functions, name), _are_numbers)
    for library in (math, np)
    for name in ("sin", "cos", "hypot", "log1p", "tanh")
}
_QUICK |= {np.exp: (elementary.exp, _are_numbers), np.log: (elementary.log, _are_numbers)}
_QUICK |= {np.fmod: (functions.remainder_toward_zero, _are_integers), round: (functions.rounded_integer, _are_integers)}
_QUICK |= dict.fromkeys((operator.pow, math.pow, np.power), (functions.power, _has_real_exponent))
_STAND_INS = {plain: _for_reals(plain, *how) for plain, how in _QUICK.items()}


@register_pass(mutates_CFG=False, analysis_only=False)
class _UseVectorCalls(Pass):
    _name = "arrayrqmc_vector_calls"

    def run_pass(self, state: Any) -> bool:  # pyright: ignore[reportIncompatibleMethodOverride]
        function, has_self, compile_helper, *_ = origin_of(state.func_id.func)
        code = state.func_ir
        fixed = Fixed(code, has_self)

        def stand_in(statement: Any, before: Before) -> Any:
            called, arguments = _called(statement.value, fixed, function)
            if called in _MARKING and has_self:
                mark = before.attribute(code.arg_names[0], MARK)
                return before.call(compile_helper(_MARKING[called]), [mark, *arguments], statement.value.kws)
            is_quick = called in _QUICK and len(arguments) == _QUICK[called][0].__code__.co_argcount
            return before.call(_STAND_INS[called], arguments) if is_quick else None

        return rewrite(code, stand_in)


def _called(value: Any, fixed: Fixed, function: Any) -> tuple[Any, list[Any]]:
    """What an expression calls, if that is a named function or the operator **, and its positional arguments."""
    if not isinstance(value, ir.Expr):
        return None, []
    if value.op == "binop" and value.fn is operator.pow and not _is_integer_constant(value.rhs, fixed):
        return operator.pow, [value.lhs, value.rhs]
    if value.op != "call" or value.vararg:
        return None, []
    try:
        called = evaluate(fixed.name(value.func), function)
    except (Varies, NameError, AttributeError):
        return None, []
    is_known = any(called is known for known in (*_MARKING, *(() if value.kws else _QUICK)))
    return (called, list(value.args)) if is_known else (None, [])


def _is_integer_constant(value: Any, fixed: Fixed) -> bool:
    try:
        definition = fixed.definition(value)
    except Varies:
        return False
    return isinstance(definition, ir.Const) and isinstance(definition.value, int)


class ModelCompiler(CompilerBase):
    """numba's passes and ours. That for distributions comes first, since it looks for calls that the next replaces."""

    def define_pipelines(self) -> list[Any]:  # pyright: ignore[reportIncompatibleMethodOverride]
        passes = DefaultPassBuilder.define_nopython_pipeline(self.state)
        passes.add_pass_after(UseTables, InlineClosureLikes)
        passes.add_pass_after(_UseVectorCalls, UseTables)
        passes.add_pass_after(WidenArguments, UseTables)
        passes.add_pass_after(FindClasses, NopythonTypeInference)
        passes.passes = [(LowerAsPython if each is NativeLowering else each, text) for each, text in passes.passes]
        passes.finalize()
        return [passes]
