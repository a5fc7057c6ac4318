"""How far a state is from making a condition true, from the condition's own formula."""

from collections.abc import Iterator, Sequence
from functools import partial, reduce

from ....models.formulas.evaluation import evaluated
from ....models.formulas.formula import NAN, ZERO, Formula, apply, constant, negation, select

_ALIKE = 2.0
"""Distances within this factor of each other are taken to be in the same unit."""
_MOST_HIDDEN = 3
_FEW_STEPS = 4.0


def distance_to(condition: Formula, wanted: bool = True) -> Formula:
    """0 where the condition is as wanted. Parts that must all hold add up, and of alternatives the nearest counts."""
    operation, operands = condition.operation, condition.operands
    if operation == "negation":
        return distance_to(operands[0], not wanted)
    if operation in ("both", "either"):
        first, second = (distance_to(operand, wanted) for operand in operands)
        return first + second if (operation == "both") == wanted else apply("minimum", first, second)
    if operation == "select":
        test, if_true, if_false = operands
        if if_true is NAN:  # A check for a failure.
            return distance_to(if_false, wanted)
        return select(test, distance_to(if_true, wanted), distance_to(if_false, wanted))
    missing = negation(condition) if wanted else select(condition, 1.0)
    if operation in ("less", "at_most"):
        gap = operands[0] - operands[1] if wanted else operands[1] - operands[0]
        return select(missing, gap + float((operation == "less") == wanted))
    if operation in ("equal", "unequal") and (operation == "equal") == wanted:
        return apply("absolute", operands[0] - operands[1])
    return constant(missing)


def hidden_distances(condition: Formula, start: Sequence[float]) -> list[Formula]:
    """The distances that nearer alternatives hide, one for each size that they have at the start.

    Of "the switch is down, or 100 stations are", the nearest is the switch until the last station fails. So the
    distance shows nothing of the stations' long way, which may yet be the likelier one.

    Where the distance itself is a few steps, each is laid beside it, as the digits of one number. Then a projection
    can tell how the two work together.
    """
    gaps = list(dict.fromkeys(_alternatives(condition, wanted=True, is_optional=False)))
    sizes = evaluated(gaps, start)
    groups: dict[float, list[Formula]] = {}
    least = 0.0
    for size, number in sorted((size, number) for number, size in enumerate(sizes) if size > 0.0):
        if size > _ALIKE * least:
            least = size
        groups.setdefault(least, []).append(gaps[number])
    distance = distance_to(condition)
    first_digit = distance if evaluated([distance], start).item() <= _FEW_STEPS else ZERO
    hidden = list(groups.items())[1 : 1 + _MOST_HIDDEN]
    return [first_digit * (size + 1.0) + reduce(partial(apply, "minimum"), group) for size, group in hidden]


def _alternatives(condition: Formula, wanted: bool, is_optional: bool) -> Iterator[Formula]:
    """The distances to those comparisons that can be done without, if others hold."""
    operation, operands = condition.operation, condition.operands
    if operation == "negation":
        yield from _alternatives(operands[0], not wanted, is_optional)
    elif operation in ("both", "either"):
        for operand in operands:
            yield from _alternatives(operand, wanted, is_optional or (operation == "either") == wanted)
    elif operation == "select":
        for operand in operands[1:]:
            yield from _alternatives(operand, wanted, is_optional)
    elif is_optional and not condition.is_constant:
        yield distance_to(condition, wanted)
