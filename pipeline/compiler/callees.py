"""Kernels that other kernels call, compiled only as parts of those.

numba optimizes each function and makes machine code of it, and then does both again within each of its callers. For a
kernel that is four calls deep, that is five times. Here only the outermost caller does either.
"""

from collections.abc import Callable
from functools import cache
from typing import Any

from numba.core import cgutils, compiler, types
from numba.core.codegen import JITCodeLibrary
from numba.core.registry import CPUDispatcher, cpu_target
from numba.extending import intrinsic

_TARGET: Any = cpu_target


class _Unfinished(JITCodeLibrary):
    """Code that is only ever linked into other code."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class Dispatcher(CPUDispatcher):
    """From Python it is numba's own. To a kernel, it is a callee."""

    callee: Any = None

    @property
    def _numba_type_(self) -> Any:  # pyright: ignore[reportIncompatibleMethodOverride]
        if self.callee is None:
            return super()._numba_type_
        return _TARGET.typing_context.resolve_value_type(self.callee)


def callee(function: Callable[..., Any], options: dict[str, Any]) -> Any:
    """What kernels call in place of the function, with positional arguments."""

    @cache
    def compiled(arguments: tuple[Any, ...]) -> Any:
        flags = _TARGET.options.parse_as_flags(compiler.Flags(), options | {"nopython": True})
        flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
        typing, target = _TARGET.typing_context, _TARGET.target_context
        library = _Unfinished(target.codegen(), function.__qualname__)
        return compiler.compile_extra(typing, target, function, arguments, None, flags, {}, library=library)

    def typed(_: Any, *arguments: Any) -> Any:
        plain = tuple(map(types.unliteral, arguments))
        result = compiled(plain)

        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            context.add_linking_libs([result.library])
            unpacked = cgutils.unpack_tuple(builder, values[0])
            return context.call_internal(builder, result.fndesc, result.signature, unpacked)

        return result.signature.return_type(types.StarArgTuple.from_types(plain)), generate

    return intrinsic(typed)
