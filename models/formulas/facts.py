"""What is known of the state at one place in a method: the ranges of the variables, and the tests passed on the way.

Facts decide later tests, and show which checks for failure cannot fire. What they leave open only costs formulas.
"""

import copy
import math
from collections.abc import Sequence

from .formula import ONE, ZERO, Formula, Term, all_of, apply, constant, equal, variable
from .ranges import ANY, FALSE, TRUE, Range, added, range_of, subtracted

_DEEPEST = 10
"""How far into a formula the tests passed are followed. Below that, only the ranges of the variables count."""

_COMPARISONS = ("less", "at_most", "equal", "unequal")


class _Contradiction(Exception):
    """No state fits the facts."""


class Facts:
    """A set of states. `tests` are the conditions that lead to it from the start of the method."""

    def __init__(self, variables: Sequence[Range]) -> None:
        self.tests: tuple[Formula, ...] = ()
        self._everywhere = {variable(index): values for index, values in enumerate(variables)}
        self._narrowed: dict[Formula, Range] = {}
        self._found: dict[Formula, Range] = {}

    @property
    def guard(self) -> Formula:
        """The condition for getting here. It is built from the left, so that nested places share its parts."""
        guard = ONE
        for test in self.tests:
            guard = all_of(guard, test)
        return guard

    def range(self, term: Term, depth: int = _DEEPEST) -> Range:
        """The values that a formula can take here."""
        formula = constant(term)
        if formula in self._found:
            return self._found[formula]
        if depth and formula.operands and self._narrowed:
            values = range_of(formula, [self.range(operand, depth - 1) for operand in formula.operands])
        else:
            values = self._range_everywhere(formula)
        if formula in self._narrowed:
            narrowed = values.within(self._narrowed[formula])
            values = self._narrowed[formula] if narrowed.is_empty else narrowed
        if depth:
            self._found[formula] = values
        return values

    def truth(self, test: Formula) -> bool | None:
        """Whether a condition holds here, or None if that depends on the state."""
        if test in self._narrowed:
            return self._narrowed[test].truth
        return self.range(test).truth

    def assuming(self, test: Formula) -> "Facts | None":
        """These facts and one more, with the same guard. None if they contradict each other."""
        facts = copy.copy(self)
        facts._narrowed, facts._found = dict(self._narrowed), {}
        try:
            facts._hold(test, True, _DEEPEST)
        except _Contradiction:
            return None
        return facts

    def after(self, test: Formula) -> "Facts | None":
        """The facts behind a test, which joins the guard. None if no state passes it."""
        facts = self.assuming(test)
        if facts is None:
            return None
        if test.operation == "negation" and test.operands[0].operation == "equal":
            subject, excluded = test.operands[0].operands
            if excluded.is_constant and facts.range(subject).is_point:  # One value is left, so test for that.
                test = equal(subject, facts.range(subject).low)
        alone = self.at_start().assuming(test) if test.operation == "equal" else None
        # Of the tests x ≠ 0, x ≠ 1 and x = 2, the last says it all.
        needed = [earlier for earlier in self.tests if alone is None or not alone.truth(earlier)]
        facts.tests = (*needed, test)
        return facts

    def at_start(self) -> "Facts":
        """What is known before any test."""
        facts = copy.copy(self)
        facts.tests, facts._narrowed, facts._found = (), {}, {}
        return facts

    def _range_everywhere(self, root: Formula) -> Range:
        known, waiting = self._everywhere, [root]
        while waiting:
            formula = waiting.pop()
            if formula in known:
                continue
            missing = [operand for operand in formula.operands if operand not in known]
            if missing:
                waiting += [formula, *missing]
            else:
                known[formula] = range_of(formula, [known[operand] for operand in formula.operands])
        return known[root]

    def _note(self, formula: Formula, values: Range) -> Range:
        values = self.range(formula).within(values)
        if values.is_empty:
            raise _Contradiction
        self._narrowed[formula] = values
        self._found.clear()
        return values

    def _hold(self, test: Formula, holds: bool, depth: int) -> None:
        """Take a formula to be true, or to be false."""
        if not test.is_condition:
            self._compare("unequal" if holds else "equal", test, ZERO, depth)
            return
        self._note(test, TRUE if holds else FALSE)
        if not depth:
            return
        if test.operation == "negation":
            self._hold(test.operands[0], not holds, depth - 1)
        elif test.operation in _COMPARISONS:
            opposite = _opposite(test.operation, *test.operands)
            self._note(apply(*opposite), FALSE if holds else TRUE)
            operation, a, b = (test.operation, *test.operands) if holds else opposite
            self._compare(operation, a, b, depth - 1)
        elif test.operation == ("both" if holds else "either"):
            for operand in test.operands:
                self._hold(operand, holds, depth - 1)
        elif test.operands:
            for one, other in (test.operands, test.operands[::-1]):
                if self.truth(other) is (not holds):
                    self._hold(one, holds, depth - 1)

    def _compare(self, operation: str, a: Formula, b: Formula, depth: int) -> None:
        """Take a comparison to be true."""
        if operation == "unequal":
            self._differ(a, b, depth)
            return
        of_a, of_b = self.range(a), self.range(b)
        if operation == "equal":
            self._confine(a, of_b, depth)
            self._confine(b, of_a, depth)
            return
        highest, lowest = of_b.high, of_a.low
        if operation == "less":
            highest = math.nextafter(highest, -math.inf) if math.isfinite(highest) else highest
            lowest = math.nextafter(lowest, math.inf) if math.isfinite(lowest) else lowest
            self._differ(a, b, depth)
        self._confine(a, Range(high=highest), depth)
        self._confine(b, Range(low=lowest), depth)

    def _differ(self, a: Formula, b: Formula, depth: int) -> None:
        if a.is_constant:
            a, b = b, a
        self._note(equal(a, b), FALSE)
        self._note(apply("unequal", a, b), TRUE)
        of_a, of_b = self.range(a), self.range(b)
        if not depth or not of_b.is_point:
            return
        if of_a.low == of_b.low:
            self._confine(a, Range(low=math.nextafter(of_a.low, math.inf)), depth - 1)
        if of_a.high == of_b.low:
            self._confine(a, Range(high=math.nextafter(of_a.high, -math.inf)), depth - 1)
        if b is ZERO and a.operation == "subtract":
            self._differ(a.operands[0], a.operands[1], depth - 1)
        elif b is ZERO and a.operation in ("multiply", "divide"):
            for factor in a.operands if a.operation == "multiply" else a.operands[:1]:
                self._differ(factor, ZERO, depth - 1)

    def _confine(self, formula: Formula, values: Range, depth: int) -> None:
        """Take a formula to lie in a range, and pass on to its operands what follows for them."""
        before = self.range(formula)
        if values == ANY or before.within(values) == before:
            return
        values = self._note(formula, values)
        if not depth or len(formula.operands) != 2:
            return
        a, b = formula.operands
        for operand, implied in zip((a, b), _implied(formula, values, self.range(a), self.range(b)), strict=True):
            self._confine(operand, implied, depth - 1)


def _opposite(operation: str, a: Formula, b: Formula) -> tuple[str, Formula, Formula]:
    """The comparison that holds where this one does not."""
    if operation in ("equal", "unequal"):
        return "unequal" if operation == "equal" else "equal", a, b
    return "at_most" if operation == "less" else "less", b, a


def _implied(formula: Formula, result: Range, a: Range, b: Range) -> tuple[Range, Range]:
    """Ranges of the two operands, from that of the result. Only integers add and subtract without rounding."""
    if formula.operation == "add" and a.is_integer and b.is_integer:
        return subtracted(result, b), subtracted(result, a)
    if formula.operation == "subtract" and a.is_integer and b.is_integer:
        return added(result, b), subtracted(a, result)
    if formula.operation == "minimum":
        return Range(low=result.low), Range(low=result.low)
    if formula.operation == "maximum":
        return Range(high=result.high), Range(high=result.high)
    if formula.operation in ("multiply", "divide") and result.low > 0.0 and b.low > 0.0:
        return Range(low=math.ulp(0.0)), ANY
    return ANY, ANY
