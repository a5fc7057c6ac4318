"""Where a formula departs from a value, said in the formula's own conditions, from which a distance can be read."""

from .formula import NAN, ZERO, Formula, all_of, any_of, apply, less, negation


def differs(formula: Formula, value: float) -> Formula:
    """A condition that holds wherever the formula is not `value`, and maybe elsewhere."""
    operation, operands = formula.operation, formula.operands
    if formula.is_condition and value in (0.0, 1.0):
        return negation(formula) if value else formula
    if operation == "select":
        test, if_true, if_false = operands
        if if_true is NAN:  # A check for a failure.
            return differs(if_false, value)
        return any_of(all_of(test, differs(if_true, value)), all_of(negation(test), differs(if_false, value)))
    if operation == "subtract" and operands[0].is_constant and operands[0].value == value:
        return differs(operands[1], 0.0)
    if operation == "multiply" and operands[1].is_constant and operands[1].value == value:
        return differs(operands[0], 1.0)
    if value == 0.0:
        if operation == "multiply":
            return all_of(*(differs(operand, 0.0) for operand in operands))
        if operation == "divide":
            return differs(operands[0], 0.0)
        if operation == "add" and not operands[1].is_constant:
            return any_of(*(differs(operand, 0.0) for operand in operands))
        if operation == "maximum" and ZERO in operands:
            return less(0.0, operands[1] if operands[0] is ZERO else operands[0])
    return apply("unequal", formula, value)
