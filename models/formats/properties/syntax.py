"""The grammar of one property, what it is read into, and the names of what is not supported."""

import re
from contextlib import suppress
from typing import Any, NamedTuple

from lark import Token

from ...errors import ModelError
from ..language.expressions import Expression, Place
from ..language.parsing import Builder, parsed
from .files import PropertyFile, Statement

_RULES_WITHOUT_PREFIXES = r"""
?start: query | "filter" "(" NAME "," query ["," expression] ")" -> filtered
?query: PROBABILITY asked "[" path [states] "]" -> probability
     | LONG_RUN asked "[" expression [states] "]" -> long_run
     | REWARD [structure] [EXTREME] asked "[" earning [states] "]" -> reward
     | TIME asked "[" reaching [states] "]" -> time
     | "(" query ")"
asked: "=" "?" | (LESS | AT_MOST | MORE | AT_LEAST) sum
structure: "{" expression "}"
states: "{" expression "}" ("{" EXTREME "}")*
?path: expression (UNTIL | WEAK_UNTIL | RELEASE) [window] expression -> binary
     | "(" path ")"
     | NOT "(" path ")" -> opposite
window: (LESS | AT_MOST | MORE | AT_LEAST | EQUAL) sum -> one_sided
      | "[" expression "," expression "]" -> interval
?earning: TOTAL "<=" expression -> cumulative
        | TOTAL -> total
        | "I" "=" expression -> instantaneous
        | reaching
        | LONG_RUN -> in_the_long_run
?reaching: "F" expression -> reachability
         | "(" reaching ")"

PROBABILITY: /P(min|max)?\b/
LONG_RUN: /(S|LRA)\b/
REWARD: /R(min|max)?\b/
TIME: /T(min|max)?\b/
EXTREME: /(min|max)\b/
TOTAL: "C"
UNTIL: "U"
WEAK_UNTIL: "W"
RELEASE: "R"
"""
_RULES = f"""{_RULES_WITHOUT_PREFIXES}
%extend path: "F" [window] expression -> eventually
            | "G" [window] expression -> always
            | "X" expression -> next
"""

_FILTERS = ("state", "first", "min", "max", "avg", "sum", "forall", "exists")
"""Over one state, each of these gives that state's own answer."""
_PRINTING = ("print", "printall")
"""These only write to PRISM's log, and leave the answer that of the initial state."""

_OPERATOR = r"(?<!\S)[PRST](?:min|max)? (?:\{ \S+ \} )?(?:m(?:in|ax) )?(?:= \?|[<>] (?:= )?(?:[^\sUWFG]\S* ){1,9}?\[)"
_BEFORE_THE_OPERATOR = r"(?:filter \( \w+ , )?(?:\( )*"
_SIGN = r"[-+*/^&|=<>?]"
_OPERAND = r'(?:[<>=] (?:= )?\S+ |\[ [^\]]* \] )?[\w"(!]'
_NOT_SUPPORTED = (
    (r"^multi \(", "multi-objective properties are not supported"),
    (r"(?<!\S)[AE] \[", "the path quantifiers A and E are not supported"),
    (rf"{_OPERATOR}[^\]]*{_OPERATOR}", "nested operators are not supported: P, R and S cannot stand within another"),
    (rf"{_OPERATOR}.*{_OPERATOR}", "nested or combined operators are not supported. Ask for each by itself"),
    (
        rf'\[ .*(?<!\S)[FGXUW] (?:.* )?(?:[FGX] (?:[<>] = \S+ )?[\w"(!]|[UW] {_OPERAND})',
        "nested temporal operators (LTL) are not supported: a path may have one of F, G, X, U, W and R",
    ),
    (
        rf"^(?>{_BEFORE_THE_OPERATOR})(?!{_OPERATOR}).*{_OPERATOR}|{_OPERATOR}.*\] (?:[^\]]*\) )?{_SIGN}",
        "an expression around an operator is not supported. Ask for P, R, S or T by itself",
    ),
)
"""Patterns on a property's words, with a space after each. They are tried only on one that could not be read."""
_MOST_CHARACTERS_SEARCHED = 600


class Window(NamedTuple):
    """The times at which a path's goal counts. An end that is open does not itself belong to them."""

    low: Expression | None = None
    high: Expression | None = None
    is_open: bool = False

    @property
    def is_instant(self) -> bool:
        return self.low is not None and self.high is not None and self.low.is_written_as(self.high)


class UntilPath(NamedTuple):
    """The probability that `goal` holds at a time in the window, and `hold` until then; or else, that this fails."""

    hold: Expression
    goal: Expression
    window: Window
    complement: bool = False


class Next(NamedTuple):
    goal: Expression


class LongRun(NamedTuple):
    """The share of the time in which a condition holds."""

    condition: Expression


class Earned(NamedTuple):
    """An expected reward, of a `structure` or else of the first; or an expected time.

    `how` is "C" or "I" with a time as the argument, "F" with a condition, or "S" with nothing.
    """

    how: str
    argument: Expression | None
    structure: Expression | None = None
    is_time: bool = False


class Bound(NamedTuple):
    relation: str
    threshold: Expression


class Property(NamedTuple):
    """What is measured, the bound that it is held against if any, and a filter's kind and states if any."""

    place: Place
    measure: UntilPath | Next | LongRun | Earned
    bound: Bound | None = None
    filtered: Expression | None = None
    filter: str = ""

    @property
    def states(self) -> Expression | None:
        """Those from which it is asked, unless they are left to the model."""
        return None if self.filter in _PRINTING else self.filtered

    def expressions(self) -> list[Expression]:
        parts = [*self.measure, *(self.bound or ()), self.filtered]
        if isinstance(self.measure, UntilPath):
            parts += self.measure.window
        return [part for part in parts if isinstance(part, Expression)]


def read_property(file: PropertyFile, statement: Statement) -> Property:
    """Raises `ModelError` with the place, and with the name of what is not supported."""
    text, builder = file.alone(statement), _PropertyBuilder(file.text.name)
    try:
        return parsed(text, _RULES, builder)
    except ModelError:
        with suppress(ModelError):  # The path may begin with a name F, G or X.
            return parsed(text, _RULES_WITHOUT_PREFIXES, builder)
        words = "".join(f"{word} " for word in statement.words)[:_MOST_CHARACTERS_SEARCHED]
        for pattern, reason in _NOT_SUPPORTED:
            if re.search(pattern, words):
                raise statement.place.error(f"{reason}.") from None
        if not re.match(r"(\( )*([PRST](min|max)?|LRA|filter) ", words):
            raise statement.place.error(
                f"a property begins with P, R, S or T, as in P=? [ F x=0 ], but this reads: {statement.shown[:100]}"
            ) from None
        raise


def _not(condition: Expression) -> Expression:
    return Expression("!", condition.place, (condition,))


def _true(place: Place) -> Expression:
    return Expression("literal", place, value=True)


class _PropertyBuilder(Builder):
    also_names = ("UNTIL", "WEAK_UNTIL", "RELEASE")

    def filtered(self, parts: list[Any]) -> Property:
        kind, inner, states = parts
        if str(kind) not in (*_FILTERS, *_PRINTING) or inner.filtered is not None:
            raise self.place(kind).error(f"this filter({kind}, …) is not supported. Use filter(state, …) on one state.")
        return inner._replace(filtered=states or _true(self.place(kind)), filter=str(kind))

    def probability(self, parts: list[Any]) -> Property:
        letter, bound, path, states = parts
        return Property(self.place(letter), path, bound, states)

    def long_run(self, parts: list[Any]) -> Property:
        letter, bound, condition, states = parts
        return Property(self.place(letter), LongRun(condition), bound, states)

    def reward(self, parts: list[Any]) -> Property:
        letter, structure, _, bound, earned, states = parts
        return Property(self.place(letter), earned._replace(structure=structure), bound, states)

    def time(self, parts: list[Any]) -> Property:
        letter, bound, earned, states = parts
        return Property(self.place(letter), earned._replace(is_time=True), bound, states)

    def asked(self, parts: list[Any]) -> Bound | None:
        return Bound(str(parts[0]), parts[1]) if parts else None

    def structure(self, parts: list[Expression]) -> Expression:
        return parts[0]

    states = structure

    def eventually(self, parts: list[Any]) -> UntilPath:
        window, goal = parts
        return UntilPath(_true(goal.place), goal, window or Window())

    def always(self, parts: list[Any]) -> UntilPath:
        window, condition = parts
        return UntilPath(_true(condition.place), _not(condition), window or Window(), complement=True)

    def next(self, parts: list[Expression]) -> Next:
        return Next(parts[0])

    def binary(self, parts: list[Any]) -> UntilPath:
        left, operator, window, right = parts
        if operator == "U":
            return UntilPath(left, right, window or Window())
        if operator == "R":
            return UntilPath(_not(left), _not(right), window or Window(), complement=True)
        neither = Expression("&", left.place, (_not(left), _not(right)))
        only_left = Expression("&", left.place, (left, _not(right)))
        return UntilPath(only_left, neither, window or Window(), complement=True)

    def opposite(self, parts: list[Any]) -> UntilPath | Next:
        _, path = parts
        return Next(_not(path.goal)) if isinstance(path, Next) else path._replace(complement=not path.complement)

    def one_sided(self, parts: list[Any]) -> Window:
        relation: Token = parts[0]
        low = None if relation.startswith("<") else parts[1]
        high = None if relation.startswith(">") else parts[1]
        return Window(low, high, is_open=relation in ("<", ">"))

    def interval(self, parts: list[Expression]) -> Window:
        return Window(parts[0], parts[1])

    def cumulative(self, parts: list[Expression]) -> Earned:
        return Earned("C", parts[1])

    def total(self, parts: list[Token]) -> Earned:
        raise self.place(parts[0]).error("the total reward C is not supported. Use C<=t, or F with a condition.")

    def instantaneous(self, parts: list[Expression]) -> Earned:
        return Earned("I", parts[0])

    def reachability(self, parts: list[Expression]) -> Earned:
        return Earned("F", parts[0])

    def in_the_long_run(self, _: list[Any]) -> Earned:
        return Earned("S", None)
