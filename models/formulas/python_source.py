"""Formulas as Python functions of one state, for the table and the solvers of a chain that has no Python of its own.

The source is made of the formulas' numbers and operations alone. As in a formula, no operation raises.
"""

import math
import operator
from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .events import Event
from .formula import OPERATIONS, Formula, apply, in_order, lookup

State = tuple[float, ...]

_DEEPEST = 30
"""Python refuses an expression that is nested much more deeply, so a deeper one is cut into statements."""
_ARITHMETIC = {"add": "+", "subtract": "-", "multiply": "*"}
_COMPARISONS = {"less": "<", "at_most": "<=", "equal": "==", "unequal": "!="}
_LOGIC = {"both": "and", "either": "or"}
_QUICK: dict[str, Callable[..., float]] = {
    "divide": operator.truediv,
    "power": math.pow,
    "floor": lambda value: float(math.floor(value)),
    "sqrt": math.sqrt,
    "exp": math.exp,
    "log": math.log,
}


def values_function(formulas: Sequence[Formula]) -> Callable[[State], tuple[float, ...]]:
    """From a state to what the formulas give there."""
    writer = _Writer(formulas)
    return writer.function([f"return {writer.numbers(formulas)}"])


def jumps_function(events: Sequence[Event]) -> Callable[[State], list[tuple[State, float]]]:
    """From a state to the next state and the rate of each event whose rate is not 0."""
    writer = _Writer([formula for event in events for formula in (event.rate, *event.updates.values())])
    lines = ["jumps = []"]
    for event in events:
        lines += [f"if rate := {writer.number(event.rate)}:", "    new = list(state)"]
        lines += [f"    new[{index:d}] = {writer.number(value)}" for index, value in event.updates.items()]
        lines.append("    jumps.append((tuple(new), rate))")
    return writer.function([*lines, "return jumps"])


def _never_raising(operation: str) -> Callable[..., float]:
    def exactly(*values: float) -> float:
        return apply(operation, *values).value

    def quickly(*values: float) -> float:
        try:
            return _QUICK[operation](*values)
        except (ArithmeticError, ValueError):
            return exactly(*values)

    return quickly if operation in _QUICK else exactly


_FUNCTIONS = {name: _never_raising(name) for name in OPERATIONS} | {"minimum": min, "maximum": max, "absolute": abs}


class _Writer:
    """A formula that is used more than once gets a statement. The others are worked out only where they are needed."""

    def __init__(self, roots: Sequence[Formula], prefix: str = "v") -> None:
        formulas = in_order(roots)
        uses = Counter([*roots, *(operand for formula in formulas for operand in formula.operands)])
        self.statements: list[str] = []
        self._texts: dict[Formula, str] = {}
        self._tables: list[bytes] = []
        depths: dict[Formula, int] = {}
        for formula in formulas:
            text = self._text(formula)
            depth = 1 + max((depths[operand] for operand in formula.operands), default=0)
            if not formula.is_constant and (uses[formula] > 1 or depth > _DEEPEST):
                name = f"{prefix}{len(self.statements)}"
                self.statements.append(f"{name} = {text}")
                text, depth = name, 0
            self._texts[formula], depths[formula] = text, depth

    def number(self, formula: Formula) -> str:
        text = self._texts[formula]
        return f"(1.0 if {text} else 0.0)" if formula.is_condition and not formula.is_constant else text

    def numbers(self, formulas: Sequence[Formula]) -> str:
        """As a tuple."""
        return f"({''.join(f'{self.number(formula)}, ' for formula in formulas)})"

    def function(self, ending: list[str]) -> Any:
        source = "\n    ".join(["def function(state):", *self.statements, *ending])
        namespace = {**_FUNCTIONS, "inf": math.inf, "nan": math.nan, "lookup": lookup, "tables": self._tables}
        exec(compile(source, "<kernel of formulas>", "exec"), namespace)
        return namespace["function"]

    def _text(self, formula: Formula) -> str:
        operation = formula.operation
        if formula.is_constant:
            return repr(formula.value)
        if operation == "variable":
            return f"state[{formula.value:d}]"
        booleans = [self._texts[operand] for operand in formula.operands]
        numbers = [self.number(operand) for operand in formula.operands]
        if sign := _ARITHMETIC.get(operation) or _COMPARISONS.get(operation):
            return f"({numbers[0]} {sign} {numbers[1]})"
        if operation in _LOGIC:
            return f"({booleans[0]} {_LOGIC[operation]} {booleans[1]})"
        if operation == "negation":
            return f"(not {booleans[0]})"
        if operation == "select":
            return f"({numbers[1]} if {booleans[0]} else {numbers[2]})"
        if operation == "lookup":
            self._tables.append(formula.value)
            return f"lookup(tables[{len(self._tables) - 1}], {numbers[0]}).value"
        return f"{operation}({', '.join(numbers)})"


class CompilableWriter(_Writer):
    """Writes the lines of a recurrence's method. Variable i is `xi`.

    Constants are added to `numbers`, and read from `self.numbers`, so that a grid of them compiles once.
    """

    def __init__(self, roots: Sequence[Formula], numbers: list[float], prefix: str) -> None:
        self._numbers = numbers
        super().__init__(roots, prefix)

    def method(self, name: str, arguments: str, lines: list[str], names: dict[str, Any]) -> Callable[..., Any]:
        namespace = {"__name__": "formulas", "inf": math.inf, **_COMPILABLE, **names}
        source = "\n    ".join([f"def {name}({arguments}):", *lines])
        exec(compile(source, "<kernel of formulas>", "exec"), namespace)
        return namespace[name]

    def _text(self, formula: Formula) -> str:
        if formula.operation == "variable":
            return f"x{formula.value:d}"
        if formula.operation == "lookup":
            table = np.frombuffer(formula.value)
            first, index = len(self._numbers), self.number(formula.operands[0])
            self._numbers += table.tolist()
            return f"self.numbers[{first} + int(minimum({len(table) - 1}.0, maximum(0.0, {index})))]"
        if formula.is_constant and not formula.is_condition:
            self._numbers.append(formula.value)
            return f"self.numbers[{len(self._numbers) - 1}]"
        return super()._text(formula)


_COMPILABLE = {name: own for name, own in OPERATIONS.items() if isinstance(own, np.ufunc)}
_COMPILABLE |= {"minimum": min, "maximum": max}
