"""Running a method for all states at once.

At a test that depends on the state, both sides run in turn. Assignments are written in a journal, so that those of the
first side can be undone for the second. Afterwards each cell holds a selection between its two contents.
"""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple, NoReturn

from ..formulas.facts import Facts
from ..formulas.formula import ONE, Formula, all_of, constant, negation
from ..formulas.ranges import Range
from .values import UNUSED, Alternatives, Binding, Entry, Listed, Mapped, Refusal, Stream, classed, classes_of, merged

_MOST_WORK = 600_000
"""Counted in expressions evaluated, so that it runs out at the same place on every machine."""

_WORK_OF_A_BRANCH = 20


class Failed(Exception):
    """Python raises in every state that gets here."""


class Undecided(Exception):
    """An operation needs to know whether a condition holds. Its statement then runs once for each answer."""

    def __init__(self, test: Formula) -> None:
        self.test = test


class Jump(NamedTuple):
    """A jump that the method gives in the states that fit the facts."""

    facts: Facts
    rate: Formula
    following: tuple[Formula, ...]


class Failure(NamedTuple):
    """A statement fails in the states in which the condition holds."""

    condition: Formula
    place: str | None


class _Side(NamedTuple):
    """The result of one side of a branch, and what it left in the cells that it wrote to."""

    value: Any
    contents: dict[Binding, Any]


class Paths:
    """The state of one translation.

    Attributes
    ----------
    facts
        What is known of the states that get to the present place.
    failures
        Where Python raises, or formulas cannot follow it. There, no other formula needs to be right.
    jumps
        The jumps found so far.
    place
        The file and line of the present statement.
    """

    def __init__(self, variables: Sequence[Range], call: Callable[..., Any]) -> None:
        self.facts = Facts(variables)
        self.failures: list[Failure] = []
        self.jumps: list[Jump] = []
        self.place: str | None = None
        self.branches = 0
        self._call = call
        self._journal: list[tuple[Binding, Any]] = []
        self._work = 0

    def call(self, function: Any, /, *arguments: Any, **keywords: Any) -> Any:
        """The result of any function, on any values."""
        return self.resolved(self._call(self, function, arguments, keywords))

    def spend(self, work: int = 1) -> None:
        self._work += work
        if self._work > _MOST_WORK:
            raise Refusal("it has too many steps or cases to write out")

    def cell(self, content: Any) -> Binding:
        return Binding(content, self.branches)

    def listed(self, items: Iterable[Any] = ()) -> Listed:
        return Listed(tuple(Entry(ONE, item) for item in items), self.branches)

    def mapped(self, pairs: Iterable[tuple[Any, Any]] = ()) -> Mapped:
        """A dict, from pairs whose keys differ."""
        return Mapped(tuple(Entry(ONE, pair) for pair in pairs), self.branches)

    def stream(self, run: Callable[[Callable[[Any], Any], Binding], Any]) -> Stream:
        return Stream(run, used=self.cell(False))

    def write(self, cell: Binding, content: Any) -> None:
        self._journal.append((cell, cell.content))
        cell.content = content

    def fail(self) -> NoReturn:
        """Python raises here."""
        self.failures.append(Failure(self.facts.guard, self.place))
        raise Failed

    def fail_if(self, test: Formula) -> None:
        """Python raises here if the condition holds."""
        if self.facts.truth(test) is False or self.facts.assuming(test) is None:
            return
        passed = self.facts.assuming(negation(test))
        if passed is None:
            self.fail()
        self.failures.append(Failure(all_of(self.facts.guard, test), self.place))
        self.facts = passed

    def decide(self, test: Formula) -> bool:
        """Whether a condition holds. If that depends on the state, the statement is split into the two cases."""
        truth = self.facts.truth(test)
        if truth is None:
            raise Undecided(test)
        return truth

    def resolved(self, value: Any) -> Any:
        """A value without the alternatives that cannot arise here. It is never an `Alternatives`."""
        while isinstance(value, Alternatives):
            value = value.if_true if self.decide(value.test) else value.if_false
        if not isinstance(value, Formula):
            return value
        classes = classes_of(value)
        while value.operation == "select":
            test, if_true, if_false = value.operands
            truth = self.facts.truth(test)
            if truth is None:
                break
            value = if_true if truth else if_false
        return classed(value, classes)

    def in_cases(self, action: Callable[[], Any]) -> Any:
        """Run an action. If it needs a condition decided, take back what it did, and run it for each answer."""
        facts, written, failures, jumps = self.facts, len(self._journal), len(self.failures), len(self.jumps)
        try:
            return action()
        except Undecided as undecided:
            test = undecided.test
        self._undo(written, self.branches)
        self.facts = facts
        del self.failures[failures:], self.jumps[jumps:]
        return self._both_sides(test, lambda: self.in_cases(action), lambda: self.in_cases(action))

    def when(self, test: Any, action: Callable[[], Any]) -> None:
        """Run an action in the states in which a condition holds."""
        self.branch(test, action, lambda: UNUSED)

    def branch(self, test: Any, if_true: Callable[[], Any], if_false: Callable[[], Any]) -> Any:
        """The result of one action where a condition holds, and of the other elsewhere."""
        test = constant(test)
        truth = self.facts.truth(test)
        if truth is None:
            return self._both_sides(test, if_true, if_false)
        return if_true() if truth else if_false()

    def _both_sides(self, test: Formula, if_true: Callable[[], Any], if_false: Callable[[], Any]) -> Any:
        self.spend(_WORK_OF_A_BRANCH)
        passed, missed = self.facts.after(test), self.facts.after(negation(test))
        if passed is None and missed is None:
            raise Failed  # No state gets here, so there is no failure to note.
        if passed is None or missed is None:
            self._assume(negation(test) if passed is None else test)
            return if_false() if passed is None else if_true()
        first, second = self._side(passed, if_true), self._side(missed, if_false)
        if first is None or second is None:
            survivor = first or second
            if survivor is None:
                raise Failed
            self._assume(negation(test) if first is None else test)
            for cell, content in survivor.contents.items():
                self.write(cell, content)
            return survivor.value
        for cell in first.contents | second.contents:
            contents = first.contents.get(cell, cell.content), second.contents.get(cell, cell.content)
            self.write(cell, cell.merge(test, *contents))
        return merged(test, first.value, second.value)

    def _assume(self, test: Formula) -> None:
        self.facts = self.facts.assuming(test) or self.facts

    def _side(self, facts: Facts, action: Callable[[], Any]) -> _Side | None:
        """Run one side of a branch and take back its assignments. None if it fails in every state."""
        outer, written, jumps, began = self.facts, len(self._journal), len(self.jumps), self.branches
        self.branches += 1
        self.facts = facts
        try:
            value = action()
        except Failed:
            self._undo(written, began)
            del self.jumps[jumps:]
            return None
        finally:
            self.facts = outer
        return _Side(value, self._undo(written, began))

    def _undo(self, written: int, began: int) -> dict[Binding, Any]:
        """Restore the cells that are older than a branch, and return what they held. The others belong to one side."""
        contents: dict[Binding, Any] = {}
        while len(self._journal) > written:
            cell, before = self._journal.pop()
            if cell.born <= began:
                contents.setdefault(cell, cell.content)
                cell.content = before
        return contents
