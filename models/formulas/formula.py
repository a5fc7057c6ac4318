"""Formulas in a chain's variables: built once, simplified as they are built, and shared where they are equal.

Every value is a float. Integers are exact below 2^53, false is 0 and true is 1. No operation raises: where the
model's own Python would, a formula is made to give NaN.
"""

import threading
import weakref
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

LARGEST_INTEGER = 2.0**53


def _on_bits(operation: Callable[..., Any]) -> Callable[..., Any]:
    return lambda *values: operation(*(np.asarray(value).astype(np.int64) for value in values))


OPERATIONS: dict[str, Callable[..., Any]] = {
    "add": np.add,
    "subtract": np.subtract,
    "multiply": np.multiply,
    "divide": np.divide,
    "power": np.power,
    "minimum": lambda a, b: np.where(b < a, b, a),
    "maximum": lambda a, b: np.where(b > a, b, a),
    "absolute": np.abs,
    "floor": np.floor,
    "sqrt": np.sqrt,
    "exp": np.exp,
    "log": np.log,
    "log1p": np.log1p,
    "sin": np.sin,
    "cos": np.cos,
    "less": np.less,
    "at_most": np.less_equal,
    "equal": np.equal,
    "unequal": np.not_equal,
    "both": np.logical_and,
    "either": np.logical_or,
    "negation": np.logical_not,
    "select": np.where,
    "bit_and": _on_bits(np.bitwise_and),
    "bit_or": _on_bits(np.bitwise_or),
    "bit_xor": _on_bits(np.bitwise_xor),
    "shift_left": _on_bits(lambda a, b: a << (b & 63)),
    "shift_right": _on_bits(lambda a, b: a >> (b & 63)),
    "bit_count": _on_bits(np.bitwise_count),
}
"""What each operation means. The other formulas are "constant", "variable", "setting" and "lookup"."""

_CONDITIONS = ("less", "at_most", "equal", "unequal", "both", "either", "negation")


class Formula:
    """An operation on other formulas. Make one with this module's functions, or with + − × /.

    Equal formulas are one object, so `is` compares them. `value` is a constant's number, a variable's or a setting's
    index, or the bytes of a lookup's table.
    """

    __slots__ = ("__weakref__", "is_condition", "operands", "operation", "value")

    def __init__(self, operation: str, operands: tuple["Formula", ...], value: Any) -> None:
        self.operation, self.operands, self.value = operation, operands, value
        self.is_condition = operation in _CONDITIONS or (operation == "constant" and value in (0.0, 1.0))

    @property
    def is_constant(self) -> bool:
        return self.operation == "constant"

    def __bool__(self) -> bool:
        raise TypeError("A formula has no truth value until it is evaluated.")

    def __repr__(self) -> str:
        if self.operands:
            return f"{self.operation}({', '.join(map(repr, self.operands))})"
        return f"{self.value:g}" if self.is_constant else f"{self.operation}{self.value}"

    def __add__(self, other: "Term") -> "Formula":
        return apply("add", self, other)

    def __sub__(self, other: "Term") -> "Formula":
        return apply("subtract", self, other)

    def __mul__(self, other: "Term") -> "Formula":
        return apply("multiply", self, other)

    def __truediv__(self, other: "Term") -> "Formula":
        return apply("divide", self, other)

    def __rsub__(self, other: "Term") -> "Formula":
        return apply("subtract", other, self)

    def __rtruediv__(self, other: "Term") -> "Formula":
        return apply("divide", other, self)

    def __neg__(self) -> "Formula":
        return self * -1.0

    __radd__, __rmul__ = __add__, __mul__


class Classed(Formula):
    """A `plain` formula as a variable of a method holds it, with the classes that the number may have in Python."""

    __slots__ = ("classes", "plain")

    def __init__(self, plain: Formula, classes: frozenset[type]) -> None:
        super().__init__(plain.operation, plain.operands, plain.value)
        self.plain, self.classes = plain, classes


Term = Formula | float

_made: weakref.WeakValueDictionary[Any, Formula] = weakref.WeakValueDictionary()
_LOCK = threading.Lock()


def _shared(operation: str, operands: tuple[Formula, ...] = (), value: Any = None) -> Formula:
    with _LOCK:
        return _made.setdefault((operation, operands, value), Formula(operation, operands, value))


def constant(value: Term) -> Formula:
    """A number as a formula; a formula as it is, without classes."""
    if isinstance(value, Formula):
        return value.plain if isinstance(value, Classed) else value
    return NAN if value != value else _shared("constant", value=float(value) + 0.0)


ZERO, ONE, NAN = constant(0.0), constant(1.0), _shared("constant", value=np.nan)


def variable(index: int) -> Formula:
    """A number of which each chain has its own."""
    return _shared("variable", value=index)


def setting(index: int) -> Formula:
    """A number that all chains share, and that can change without compiling again."""
    return _shared("setting", value=index)


def lookup(table: Sequence[float] | np.ndarray | bytes, index: Term) -> Formula:
    """``table[index]``. An index beyond either end gives the entry at that end, and NaN the first."""
    index = constant(index)
    entries = table if isinstance(table, bytes) else np.asarray(table, dtype=float).tobytes()
    if index.is_constant:
        values = np.frombuffer(entries)
        return constant(values[int(np.clip(np.nan_to_num(index.value), 0, len(values) - 1))])
    return _shared("lookup", (index,), entries)


def apply(operation: str, *terms: Term) -> Formula:
    """One of `OPERATIONS`. Where it takes a condition, any number but 0 is true."""
    operands = tuple(map(constant, terms))
    if all(operand.is_constant for operand in operands):
        with np.errstate(all="ignore"):
            return constant(float(OPERATIONS[operation](*(operand.value for operand in operands))))
    simpler = _SIMPLER[operation](*operands) if operation in _SIMPLER else None
    return _shared(operation, operands) if simpler is None else simpler


def condition(term: Term) -> Formula:
    """1 where the term is not 0."""
    formula = constant(term)
    return formula if formula.is_condition else apply("unequal", formula, ZERO)


def select(test: Term, if_true: Term, if_false: Term = 0.0) -> Formula:
    return apply("select", test, if_true, if_false)


def less(a: Term, b: Term) -> Formula:
    return apply("less", a, b)


def at_most(a: Term, b: Term) -> Formula:
    return apply("at_most", a, b)


def equal(a: Term, b: Term) -> Formula:
    return apply("equal", a, b)


def negation(term: Term) -> Formula:
    return apply("negation", term)


def all_of(*terms: Term) -> Formula:
    return _combined("both", [condition(term) for term in terms], ONE)


def is_at(state: Iterable[float]) -> Formula:
    """The condition that only this state meets."""
    return all_of(*(equal(variable(index), value) for index, value in enumerate(state)))


def any_of(*terms: Term) -> Formula:
    return _combined("either", [condition(term) for term in terms], ZERO)


def total(terms: Iterable[Term]) -> Formula:
    """The sum, taken in pairs, which a processor can do side by side."""
    return _combined("add", [term for term in map(constant, terms) if term is not ZERO], ZERO)


def _combined(operation: str, terms: list[Formula], if_none: Formula) -> Formula:
    if len(terms) <= 1:
        return terms[0] if terms else if_none
    half = len(terms) // 2
    return apply(operation, _combined(operation, terms[:half], if_none), _combined(operation, terms[half:], if_none))


def in_order(roots: Iterable[Formula]) -> list[Formula]:
    """Every formula that the roots are made of, each once and after its operands."""
    found: dict[Formula, None] = {}
    waiting = list(roots)[::-1]
    while waiting:
        missing = [operand for operand in waiting[-1].operands if operand not in found]
        if missing:
            waiting += missing[::-1]
        else:
            found[waiting.pop()] = None
    return list(found)


def substituted(roots: Sequence[Formula], values: Mapping[int, Formula]) -> list[Formula]:
    """The formulas, with these values for some of the variables."""
    new = {variable(index): value for index, value in values.items()}
    for formula in in_order(roots):
        if any(operand in new for operand in formula.operands):
            operands = [new.get(operand, operand) for operand in formula.operands]
            is_lookup = formula.operation == "lookup"
            new[formula] = lookup(formula.value, operands[0]) if is_lookup else apply(formula.operation, *operands)
    return [new.get(root, root) for root in roots]


def _offset(formula: Formula) -> tuple[Formula, float]:
    """A formula as another plus an integer."""
    if formula.operation == "add":
        base, last = formula.operands
        if last.is_constant and last.value.is_integer():
            return base, last.value
    return formula, 0.0


def _add(a: Formula, b: Formula) -> Formula | None:
    if a.is_constant:
        return b + a
    if b is ZERO:
        return a
    base, offset = _offset(a)
    return base + (offset + b.value) if offset and b.is_constant and b.value.is_integer() else None


def _subtract(a: Formula, b: Formula) -> Formula | None:
    if b.is_constant:
        return a + -b.value
    (base_a, offset_a), (base_b, offset_b) = _offset(a), _offset(b)
    return constant(offset_a - offset_b) if base_a is base_b else None


def _multiply(a: Formula, b: Formula) -> Formula | None:
    if a.is_constant:
        return b * a
    return ZERO if b is ZERO else a if b is ONE else None


def _equal(a: Formula, b: Formula) -> Formula | None:
    """A formula is compared with itself only to find NaN, so that is left as it is."""
    return ZERO if a is not b and _offset(a)[0] is _offset(b)[0] else None


def _both(a: Formula, b: Formula) -> Formula | None:
    if a.is_constant or b.is_constant:
        known, other = (a, b) if a.is_constant else (b, a)
        return ZERO if known is ZERO else condition(other)
    return condition(a) if a is b else ZERO if _opposite(a, b) else None


def _either(a: Formula, b: Formula) -> Formula | None:
    if a.is_constant or b.is_constant:
        known, other = (a, b) if a.is_constant else (b, a)
        return condition(other) if known is ZERO else ONE
    return condition(a) if a is b else ONE if _opposite(a, b) else None


def _opposite(a: Formula, b: Formula) -> bool:
    return any(one.operation == "negation" and one.operands[0] is other for one, other in ((a, b), (b, a)))


def _negation(a: Formula) -> Formula | None:
    return condition(a.operands[0]) if a.operation == "negation" else None


def _select(test: Formula, a: Formula, b: Formula) -> Formula | None:
    if test.is_constant:
        return b if test is ZERO else a
    if a is b:
        return a
    if a.is_condition and b.is_condition:
        if a is ONE or a is test:
            return any_of(test, b)
        if b is ONE or _opposite(test, b):
            return any_of(negation(test), a)
        return any_of(all_of(test, a), all_of(negation(test), b))
    return None


_SIMPLER: dict[str, Callable[..., Formula | None]] = {
    "add": _add,
    "subtract": _subtract,
    "multiply": _multiply,
    "divide": lambda a, b: a if b is ONE else None,
    "equal": _equal,
    "both": _both,
    "either": _either,
    "negation": _negation,
    "select": _select,
}
"""Each gives a simpler formula for an operation on these operands, or None."""
