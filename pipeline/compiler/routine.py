"""Formulas as machine code that works on eight chains at once.

A formula has no branches, so each operation becomes one vector instruction. LLVM compiles most such lists in well
under a second, and nothing is kept on disk. Constants are passed at run time, so the points of a grid share their code.
"""

import ctypes
import sys
import threading
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from llvmlite import binding
from llvmlite import ir as llvm
from numba.core import types
from numba.core.compiler_lock import global_compiler_lock
from numba.extending import intrinsic, overload

from ...models.formulas.formula import Formula, in_order
from .vector_source import LANES, NAME, source_of

_CALL = ctypes.CFUNCTYPE(None, *[ctypes.c_int64] * 6)
_NO_DRAWS = np.zeros((1, LANES))
_LOCK = threading.Lock()
_LONG_SOURCE = 200_000
"""In characters."""
_EFFORT = 1
"""LLVM's level of optimization. Level 2 takes up to 70% longer over these routines, and they run no faster."""


class Routine:
    """Sets some rows of a matrix to formulas in its old rows, which are the variables 0, 1, …

    The variables −1, −2, … are the rows of a second matrix of draws. Both need room for a whole last vector.
    """

    def __init__(self, assignments: Mapping[int, Formula]) -> None:
        formulas = in_order(assignments.values())
        self.operations = sum(bool(formula.operands) for formula in formulas)
        used = [formula.value for formula in formulas if formula.operation == "setting"]
        self._settings = max(used, default=-1) + 1
        source, self._numbers = source_of(assignments, self._settings)
        self._of_thread = threading.local()
        with _LOCK:
            self._code, self.address = _compiled(source)

    def numbers(self, settings: Sequence[float] | np.ndarray = ()) -> np.ndarray:
        """What the code reads besides the matrices: the settings, and then the constants. Good until the next call."""
        if not hasattr(self._of_thread, "numbers"):
            self._of_thread.numbers = self._numbers.copy()
        self._of_thread.numbers[: self._settings] = settings[: self._settings]
        return self._of_thread.numbers

    def __call__(
        self, rows: np.ndarray, size: int, settings: Sequence[float] | np.ndarray = (), draws: np.ndarray = _NO_DRAWS
    ) -> None:
        """Work on the first `size` columns."""
        numbers = self.numbers(settings)
        if size:
            matrices = rows.ctypes.data, rows.strides[0], draws.ctypes.data, draws.strides[0]
            call_routine(self.address, *matrices, numbers.ctypes.data, size)


class Evaluator:
    """The values of some formulas in many states."""

    def __init__(self, formulas: Sequence[Formula], width: int) -> None:
        self._width, self._count = width, len(formulas)
        self._routine = Routine({width + number: formula for number, formula in enumerate(formulas)})

    def __call__(self, states: np.ndarray, settings: Sequence[float] | np.ndarray = ()) -> np.ndarray:
        """A row for each formula, from a row for each variable."""
        size = states.shape[1]
        rows = np.zeros((self._width + self._count, size + LANES))
        rows[: self._width, :size] = states[: self._width]
        self._routine(rows, size, settings)
        return rows[self._width :, :size]


@lru_cache(maxsize=256)
def _compiled(source: str) -> tuple[Any, int]:
    """The object that owns the code, and the code's address."""
    with global_compiler_lock:
        binding.initialize_native_target()
        binding.initialize_native_asmprinter()
        target = binding.Target.from_triple(binding.get_process_triple())
        features = binding.get_host_cpu_features().flatten()
        machine = target.create_target_machine(binding.get_host_cpu_name(), features, opt=_EFFORT, jit=True)
        module = binding.parse_assembly(source)
        module.triple = binding.get_process_triple()
        code = binding.create_mcjit_compiler(module, machine)
        code.finalize_object()
        if len(source) > _LONG_SOURCE:
            _give_back_memory()
        return code, code.get_function_address(NAME)


def _give_back_memory() -> None:
    """Compiling a long routine takes a hundred megabytes or more, which glibc would keep after LLVM has freed them."""
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)


def _generate_call(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    integer = llvm.IntType(64)
    function = builder.inttoptr(values[0], llvm.FunctionType(llvm.VoidType(), [integer] * 6).as_pointer())
    builder.call(function, values[1:])
    return context.get_dummy_value()


_call: Any = intrinsic(
    lambda _, address, rows, row_bytes, draws, draw_bytes, numbers, size: (
        types.none(*[types.int64] * 7),
        _generate_call,
    )
)


def call_routine(address: int, rows: int, row_bytes: int, draws: int, draw_bytes: int, numbers: int, size: int) -> None:
    """Call a routine by its address, with those of its arrays and the bytes between their rows. Kernels can too."""
    _CALL(address)(rows, row_bytes, draws, draw_bytes, numbers, size)


@overload(call_routine, inline="always")
def _call_in_a_kernel(address, rows, row_bytes, draws, draw_bytes, numbers, size):  # noqa: ANN001, ANN202
    return lambda address, rows, row_bytes, draws, draw_bytes, numbers, size: _call(
        address, rows, row_bytes, draws, draw_bytes, numbers, size
    )
