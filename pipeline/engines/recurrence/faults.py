"""Saying where a recurrence went wrong: the line, the step and the state.

Compiled code tells only that something did. So the randomization is run again, with a kernel that at the failing
step tries each chain alone, and then tries the failing one in Python.
"""

import linecache
from pathlib import Path
from typing import Any

import numpy as np

from ....models.base import Recurrence
from ....models.errors import describe
from ...compiler.instructions import FailedCheck
from ...compiler.kernel_source import DRAW_START, FAULTS, FRACTIONAL, NEGATIVE, NOT_A_NUMBER, TOO_LARGE
from ...compiler.program import ADVANCE, Program
from ...compiler.translate import functions_reached
from ...errors import SimulationError


def fault_error(model: Recurrence, flags: int, where: str) -> SimulationError:
    """The error for the flags of a fault. `where` names the step, and the state if that is known."""
    name = type(model).__name__
    if flags & NOT_A_NUMBER:
        return SimulationError(
            f"{name} gave NaN as a state, key, score or cost {where}. Look for a root or logarithm of a "
            "negative number; debug = true runs the model as plain Python."
        )
    if flags & NEGATIVE:
        return SimulationError(f"{name} gave a negative time or likelihood ratio {where}. Each must be 0 or more.")
    if flags & TOO_LARGE:
        return SimulationError(
            f"{name} gave a whole number above 2^53 {where}, which a state cannot hold exactly. Split it into "
            "smaller parts, or write that part of the initial state as a float if rounding does no harm."
        )
    assert flags & FRACTIONAL
    return SimulationError(
        f"{name} gave a fraction {where} for a part of the state that began as an integer. "
        "Write that part of the initial state as a float, as in 0.0."
    )


class Tracer:
    """Stands in for a program's kernel, and raises a `SimulationError` for the first chain that fails at a step."""

    def __init__(self, model: Recurrence, program: Program, step: int) -> None:
        self._model, self._program, self._step = model, program, step

    def __call__(self, values: np.ndarray, chains: np.ndarray, uniforms: np.ndarray, *others: Any) -> int:
        out, _, start, size, j, level = others
        if max(j, 0) == self._step:
            for i in range(size):
                self._try_alone(chains[:, [start + i]].copy(), uniforms[:, [i]].copy(), len(out), j, level)
        return ADVANCE.call(self._program.kernel, (values, chains, uniforms, *others))

    def _try_alone(self, chain: np.ndarray, uniforms: np.ndarray, outputs: int, j: int, level: float) -> None:
        def advance(kernel: Any) -> int:
            out = np.zeros((outputs, 1))
            arguments = self._program.values, chain.copy(), uniforms, out, np.zeros(1, np.uint8), 0, 1, j, level
            flags = ADVANCE.call(kernel, arguments)
            return flags | NOT_A_NUMBER if np.isnan(out).any() else flags

        try:
            flags, raised = advance(self._program.kernel), None
        except Exception as error:
            flags, raised = 0, error
        if not raised and not flags & FAULTS:
            return
        where = self._where(chain[:, 0], j)
        if isinstance(raised, FailedCheck):
            raise self._error_of(raised, where)
        try:
            with np.errstate(all="ignore"):
                advance(self._program.in_python)
        except Exception as error:  # Python says at which line, and often raises where compiled code gives NaN.
            raised = error
        if raised and not flags & TOO_LARGE:
            raise SimulationError(f"{describe(raised)}, {where}.")
        if flags & NOT_A_NUMBER and self._program.strict_kernel:  # A check may have set the mark of a fault.
            try:
                advance(self._program.strict_kernel())
            except FailedCheck as failed:
                raise self._error_of(failed, where) from None
        raise fault_error(self._model, flags, where)

    def _error_of(self, failed: FailedCheck, where: str) -> SimulationError:
        cause, mend, function, offset = failed.args
        return SimulationError(f"{cause}{self._line_of(function, offset)} {where}. {mend}.")

    def _where(self, column: np.ndarray, j: int) -> str:
        if j == DRAW_START:
            return "at step 0"
        shape = self._program.shape
        parts = zip(column, shape.is_integer, strict=False)
        state = tuple(int(part) if is_integer else float(part) for part, is_integer in parts)
        return f"at step {j} from the state {state[0] if shape.scalar else state!r}"

    def _line_of(self, name: str, offset: int) -> str:
        for method in self._program.methods:
            for code in (function.__code__ for function in functions_reached(method)):
                if code.co_qualname == name:
                    line = code.co_firstlineno + offset
                    text = linecache.getline(code.co_filename, line).strip()
                    return f" ({Path(code.co_filename).name}, line {line}{': ' + text if text else ''})"
        return f" in {name}"


def traced_step(model: Recurrence, program: Program, chains: np.ndarray, *others: Any) -> None:
    """One call of the kernel, with its arguments from `chains` on. A fault is raised with its line and state."""
    *_, j, _level = others
    before, tracer = chains.copy(), Tracer(model, program, max(j, 0))
    try:
        faults = ADVANCE.call(program.kernel, (program.values, chains, *others)) & FAULTS
    except Exception:
        tracer(program.values, before, *others)
        raise
    if faults:
        tracer(program.values, before, *others)
        raise fault_error(model, faults, f"at step {max(j, 0)}")
