"""A reaction that is marked reversible has one net rate. A jump chain needs a rate for each direction."""

from typing import NamedTuple

from ...formulas.facts import Facts
from ...formulas.formula import NAN, ZERO, Formula, in_order, select
from ...formulas.ranges import Range
from .network import Reaction


class _Difference(NamedTuple):
    """forward − backward, of which neither can be negative."""

    forward: Formula
    backward: Formula

    @property
    def has_both(self) -> bool:
        return self.forward is not ZERO and self.backward is not ZERO


def directions(reaction: Reaction, ranges: list[Range]) -> list[Reaction]:
    """The reaction itself if its rate cannot be negative, or else one for each direction. Raises `ModelError`."""
    difference = _difference(reaction.rate, Facts(ranges))
    if difference and difference.backward is ZERO:
        return [reaction]
    if difference:
        undone = {index: -change for index, change in reaction.changes.items()}
        both = [reaction._replace(rate=difference.forward), reaction._replace(rate=difference.backward, changes=undone)]
        if all(_needs_its_reactants(own, ranges) for own in both):
            return both
    raise reaction.place.error(
        f"the reversible reaction '{reaction.name}' has one net rate, which is not plainly a forward rate less a "
        'backward one. Split it into one for each direction. If it goes one way only, write reversible="false".'
    )


def _needs_its_reactants(reaction: Reaction, ranges: list[Range]) -> bool:
    """Whether the rate is 0 when any reactant is absent. That tells k₁A − k₂B from k(N − A)A, for A ⇌ B."""
    for index in (index for index, change in reaction.changes.items() if change < 0.0):
        facts = Facts([*ranges[:index], Range(0.0, 0.0, is_integer=True), *ranges[index + 1 :]])
        if not _vanishes(reaction.rate, facts):
            return False
    return True


def _vanishes(rate: Formula, facts: Facts) -> bool:
    """Interval arithmetic alone does not see that of a quotient or a power."""
    zeros: set[Formula] = set()
    for part in in_order([rate]):
        are_zero = [operand in zeros for operand in part.operands]
        match part.operation:
            case "multiply":
                is_zero = any(are_zero)
            case "add" | "select":
                is_zero = all(are_zero[-2:])
            case "divide":
                is_zero = are_zero[0]
            case "power":
                is_zero = are_zero[0] and facts.range(part.operands[1]).low > 0.0
            case _:
                is_zero = part is NAN
        if is_zero or facts.range(part).magnitude == 0.0:
            zeros.add(part)
    return rate in zeros


def _difference(rate: Formula, facts: Facts) -> _Difference | None:
    """None if a part has no known sign, or two factors are differences."""
    found: dict[Formula, _Difference | None] = {}
    for part in in_order([rate]):
        values, operands = facts.range(part), [found[operand] for operand in part.operands]
        if values.low >= 0.0 or part is NAN or _is_falling_factorial(part, facts):
            found[part] = _Difference(part, ZERO)
        elif values.high <= 0.0:
            found[part] = _Difference(ZERO, -part)
        else:
            found[part] = _combined(part, operands)
    return found[rate]


def _combined(formula: Formula, operands: list[_Difference | None]) -> _Difference | None:
    match formula.operation, operands:
        case "add", [_Difference() as a, _Difference() as b]:
            return _Difference(a.forward + b.forward, a.backward + b.backward)
        case "subtract", [_Difference() as a, _Difference() as b]:
            return _Difference(a.forward + b.backward, a.backward + b.forward)
        case "multiply", [_Difference() as a, _Difference() as b] if not (a.has_both and b.has_both):
            forward = a.forward * b.forward + a.backward * b.backward
            return _Difference(forward, a.forward * b.backward + a.backward * b.forward)
        case "divide", [_Difference() as a, _Difference() as b] if b.backward is ZERO:
            return _Difference(*(ZERO if part is ZERO else part / b.forward for part in a))
        case "select", [_, _Difference() as a, _Difference() as b]:
            test = formula.operands[0]
            return _Difference(select(test, a.forward, b.forward), select(test, a.backward, b.backward))
    return None


def _is_falling_factorial(formula: Formula, facts: Facts) -> bool:
    """As in k A (A − 1) / 2, where a whole factor can be negative only if another is 0."""
    factors, divisors, waiting = set(), set(), {formula}
    while waiting:
        part = waiting.pop()
        if part.operation == "multiply":
            waiting.update(part.operands)
        elif part.operation == "divide":
            waiting.add(part.operands[0])
            divisors.add(part.operands[1])
        else:
            factors.add(part)
    signed = [part for part in factors if facts.range(part).low < 0.0]
    is_in_a_run = all(facts.range(part).is_integer and part + 1.0 in factors for part in signed)
    return is_in_a_run and all(facts.range(part).low >= 0.0 for part in divisors)
