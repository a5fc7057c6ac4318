"""Comparisons that are linear in the time, such as time − t₀ > 1, as comparisons of the time with a constant."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from ...formulas.formula import Formula, apply, in_order, lookup

COMPARISONS = ("less", "at_most", "equal")


class _Line(NamedTuple):
    """slope × time + intercept."""

    slope: float
    intercept: float


def solved_for(time: Formula, roots: Sequence[Formula]) -> list[Formula]:
    """The formulas, with each such comparison solved for the time."""
    lines = {time: _Line(1.0, 0.0)}
    new: dict[Formula, Formula] = {}
    for formula in in_order(roots):
        operands = [new.get(operand, operand) for operand in formula.operands]
        if formula.is_constant:
            lines[formula] = _Line(0.0, formula.value)
        elif len(operands) == 2 and all(operand in lines for operand in formula.operands):
            a, b = (lines[operand] for operand in formula.operands)
            if formula.operation in COMPARISONS:
                new[formula] = _solved(formula.operation, time, a, b)
            elif line := _combined(formula.operation, a, b):
                lines[formula] = line
        elif any(operand in new for operand in formula.operands):
            is_lookup = formula.operation == "lookup"
            new[formula] = lookup(formula.value, operands[0]) if is_lookup else apply(formula.operation, *operands)
    return [new.get(root, root) for root in roots]


def _combined(operation: str, a: _Line, b: _Line) -> _Line | None:
    if operation == "add":
        return _Line(a.slope + b.slope, a.intercept + b.intercept)
    if operation == "subtract":
        return _Line(a.slope - b.slope, a.intercept - b.intercept)
    if operation == "multiply" and b.slope == 0.0 and math.isfinite(b.intercept):
        return _Line(a.slope * b.intercept, a.intercept * b.intercept)
    if operation == "divide" and b.slope == 0.0 and b.intercept != 0.0:
        return _Line(a.slope / b.intercept, a.intercept / b.intercept)
    return None


def _solved(comparison: str, time: Formula, a: _Line, b: _Line) -> Formula:
    slope = a.slope - b.slope
    if slope == 0.0:
        return apply(comparison, a.intercept, b.intercept)
    crossing = (b.intercept - a.intercept) / slope
    return apply(comparison, time, crossing) if slope > 0.0 else apply(comparison, crossing, time)
