"""Compiling kernels, caching them, and calling one from another by its address.

The loops reach models, point sets and sorts by address. So a loop is compiled once for all of them, each of them
only when it is used, and every piece can be cached.
"""

from collections.abc import Callable
from typing import Any

import numba
from numba.core import cgutils, types
from numba.extending import intrinsic, overload

from ..keeping import methods_digest
from .callees import Dispatcher, callee
from .code_cache import CodeCache

Kernel = Any
"""A compiled function. Its arguments are typed by numba, out of a type checker's sight."""

INTEGER, REAL, WORD = types.int64, types.float64, types.uint64
REALS, REAL_ROWS = types.Array(REAL, 1, "C"), types.Array(REAL, 2, "C")
INDICES, INDEX_ROWS = types.Array(types.uint32, 1, "C"), types.Array(types.uint32, 2, "C")
BYTES, WORD_ROWS = types.Array(types.uint8, 1, "C"), types.Array(WORD, 2, "C")


def cached(function: Callable[..., Any], digest: str = "", **options: Any) -> Kernel:
    """Compile lazily and without the GIL, and keep the result under a hash of the package's source and `digest`.

    numba alone would not notice an edit to a function or a constant that a kernel takes from another file.
    """
    options |= {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    dispatcher: Kernel = numba.njit(**options)(function)
    dispatcher._cache = CodeCache(function, methods_digest() + digest)
    return dispatcher


def kernel(function: Callable[..., Any], **options: Any) -> Kernel:
    """Compile a function that allocates nothing. Without reference counts, threads share no cache line."""
    options |= {"_nrt": False}
    dispatcher = cached(function, **options)
    dispatcher.__class__ = Dispatcher
    dispatcher.callee = callee(function, options | {"error_model": "numpy"})
    return dispatcher


def part(function: Callable[..., Any]) -> Kernel:
    """Compile a part of a kernel into it. Unlike `inline`, this rounds each operation as Python would."""
    options: dict[str, Any] = {"_nrt": False, "no_cfunc_wrapper": True, "no_cpython_wrapper": True, "forceinline": True}
    return numba.njit(error_model="numpy", **options)(function)


def inline(function: Callable[..., Any]) -> Kernel:
    """Compile a small function into its callers, where their loops can vectorize it."""
    options: dict[str, Any] = {"_nrt": False, "no_cfunc_wrapper": True, "forceinline": True, "fastmath": {"contract"}}
    return numba.njit(error_model="numpy", **options)(function)


class Interface:
    """The argument types shared by kernels that can stand in for each other. Each returns an integer."""

    def __init__(self, *arguments: Any) -> None:
        self.arguments = arguments
        self._addresses: dict[Kernel, int] = {}
        self._kernels: dict[int, Kernel] = {}

        def call(function: Any, values: tuple[Any, ...]) -> int:
            return self._kernels.get(function, function)(*values)

        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            convention = context.call_conv
            pointer = builder.inttoptr(values[0], convention.get_function_type(INTEGER, arguments).as_pointer())
            unpacked = cgutils.unpack_tuple(builder, values[1])
            status, result = convention.call_function(builder, pointer, INTEGER, arguments, unpacked)
            with cgutils.if_unlikely(builder, status.is_error):
                convention.return_status_propagate(builder, status)
            return result

        jump: Kernel = intrinsic(lambda _, function, values: (INTEGER(INTEGER, types.Tuple(arguments)), generate))
        overload(call, inline="always")(lambda function, values: lambda function, values: jump(function, values))
        self.call = call
        """``call(address, arguments)``. Plain Python may pass a function for the address."""

    def address(self, function: Kernel) -> int:
        """Compile a kernel for this interface, or load it from the cache, and return its address."""
        if function not in self._addresses:
            function.compile(INTEGER(*self.arguments))
            compiled = function.overloads[self.arguments]
            address = compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name)
            self._kernels[address] = function
            self._addresses[function] = address
        return self._addresses[function]


def _reinterpret(source: Any, destination: Any) -> Kernel:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.bitcast(values[0], context.get_value_type(destination))

    return intrinsic(lambda _, value: (destination(source), generate))


def _without_owner(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    array = context.make_array(signature.return_type)(context, builder, values[0])
    array.meminfo = cgutils.get_null_value(array.meminfo.type)
    return array._getvalue()


borrowed: Kernel = intrinsic(lambda _, array: (array(array), _without_owner))
"""The same array without a reference count, which each use of a slice would raise and lower atomically."""

bits_of = _reinterpret(REAL, INTEGER)
real_of = _reinterpret(INTEGER, REAL)

fused: Kernel = intrinsic(
    lambda _, a, b, c: (REAL(REAL, REAL, REAL), lambda _, builder, __, values: builder.fma(*values))
)
"""a × b + c with one rounding."""
