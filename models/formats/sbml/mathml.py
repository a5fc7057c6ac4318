"""SBML's mathematics as expressions. It lets a number stand for a condition and a condition for a number."""

import math
from collections.abc import Callable, Mapping
from functools import partial, reduce
from itertools import pairwise
from typing import NamedTuple

from ..language.expressions import MOST_DEPTH, Expression, Place
from ..language.scope import MOST_TERMS_READ
from .document import Element, libsbml

TIME = "the time"
"""The name of the variable. No id has a space in it."""

Meaning = Callable[[str, Place], Expression]
"""What an id stands for, or `TIME`."""

_RELATIONS = {"eq": "=", "neq": "!=", "lt": "<", "leq": "<=", "gt": ">", "geq": ">="}
_CONDITIONS = {*_RELATIONS.values(), "!", "&", "|", "=>", "<=>"}
_CONSTANTS = {"pi": math.pi, "exponentiale": math.e, "true": True, "false": False}
_SIGNS = {"+": "plus", "-": "minus", "*": "times", "/": "divide", "^": "power"}


class _Function(NamedTuple):
    arguments: list[str]
    body: Element


class MathReader:
    """Reads the mathematics of one model. A call of one of its functions is written out."""

    def __init__(self, definitions: list[Element]) -> None:
        self._functions = {
            own.getId(): _Function([own.getArgument(n).getName() for n in range(own.getNumArguments())], own.getBody())
            for own in definitions
            if own.getBody() is not None
        }
        self._terms = 0

    def number(self, node: Element, meaning: Meaning, place: Place) -> Expression:
        return _number(self._read(node, meaning, place, depth=0))

    def condition(self, node: Element, meaning: Meaning, place: Place) -> Expression:
        return _condition(self._read(node, meaning, place, depth=0))

    def _read(self, node: Element, meaning: Meaning, place: Place, depth: int) -> Expression:
        library = libsbml()
        self._terms += 1
        if self._terms > MOST_TERMS_READ:
            raise place.error(f"the model has more than {MOST_TERMS_READ:,} terms, which is the limit.")
        if depth > MOST_DEPTH:
            raise place.error(f"operations and functions are nested more than {MOST_DEPTH} deep, which is the limit.")
        if node.isNumber() or node.getType() == library.AST_NAME_AVOGADRO:
            return literal(node.getValue(), place)
        if node.getType() == library.AST_NAME_TIME:
            return meaning(TIME, place)
        if node.getType() == library.AST_NAME:
            return meaning(node.getName(), place)
        if node.getType() in (library.AST_FUNCTION_DELAY, library.AST_FUNCTION_RATE_OF):
            symbol = "delay" if node.getType() == library.AST_FUNCTION_DELAY else "rateOf"
            raise place.error(f"the symbol {symbol} is not supported. Use the present amounts alone.")
        operands = [self._read(node.getChild(n), meaning, place, depth + 1) for n in range(node.getNumChildren())]
        if node.getType() != library.AST_FUNCTION:
            return _applied(_SIGNS[node.getCharacter()] if node.isOperator() else node.getName(), operands, place)
        name = node.getName()
        if name not in self._functions or len(operands) != len(self._functions[name].arguments):
            raise place.error(f"no function '{name}' of {len(operands)} argument(s) is defined.")
        arguments, body = self._functions[name]
        return self._read(body, partial(_argument, name, dict(zip(arguments, operands, strict=True))), place, depth + 1)


def literal(value: float, place: Place) -> Expression:
    return Expression("literal", place, value=value if isinstance(value, bool) else float(value))


def operation(operator: str, *operands: Expression) -> Expression:
    return Expression(operator, operands[0].place, operands)


def _argument(function: str, values: Mapping[str, Expression], name: str, place: Place) -> Expression:
    if name not in values:
        raise place.error(f"the function '{function}' uses {name!r}, which is not one of its arguments.")
    return values[name]


def _is_condition(expression: Expression) -> bool:
    return expression.operator in _CONDITIONS or isinstance(expression.value, bool)


def _number(expression: Expression) -> Expression:
    one, zero = literal(1, expression.place), literal(0, expression.place)
    return operation("?", expression, one, zero) if _is_condition(expression) else expression


def _condition(expression: Expression) -> Expression:
    return expression if _is_condition(expression) else operation("!=", expression, literal(0, expression.place))


def _joined(operator: str, operands: list[Expression], if_none: Expression) -> Expression:
    return operation(operator, *operands) if len(operands) > 1 else next(iter(operands), if_none)


def _applied(name: str, operands: list[Expression], place: Place) -> Expression:
    numbers, conditions = list(map(_number, operands)), list(map(_condition, operands))
    if name in _CONSTANTS:
        return literal(_CONSTANTS[name], place)
    if name in ("plus", "times"):
        return _joined("+" if name == "plus" else "*", numbers, literal(int(name == "times"), place))
    if name in ("and", "or"):
        return _joined("&" if name == "and" else "|", conditions, literal(name == "and", place))
    if name == "xor":
        return reduce(partial(operation, "!="), conditions, literal(False, place))
    if name in _RELATIONS:
        return _joined("&", [operation(_RELATIONS[name], *pair) for pair in pairwise(numbers)], literal(True, place))
    if name in ("min", "max") and operands:
        return _joined(name, numbers, numbers[0])
    if name == "piecewise":
        value = numbers[-1] if len(numbers) % 2 else literal(math.nan, place)
        for piece, holds in reversed(list(zip(numbers[0::2], conditions[1::2], strict=False))):
            value = operation("?", holds, piece, value)
        return value
    if (name, len(operands)) in (("not", 1), ("implies", 2)):
        return operation("!" if name == "not" else "=>", *conditions)
    if (name, len(operands)) not in _FUNCTIONS:
        raise place.error(f"the function {name} of {len(operands)} argument(s) is not supported.")
    return _FUNCTIONS[name, len(operands)](*numbers)


def _plain(operator: str) -> Callable[..., Expression]:
    return partial(operation, operator)


def _over(a: Expression, b: Expression) -> Expression:
    return operation("/", a, b)


def _inverse(a: Expression) -> Expression:
    return _over(literal(1, a.place), a)


def _hyperbolic(sign: str, a: Expression) -> Expression:
    both = operation(sign, operation("exp", a), operation("exp", operation("minus", a)))
    return _over(both, literal(2, a.place))


def _tanh(a: Expression) -> Expression:
    """In a form that cannot overflow to NaN."""
    one, two = literal(1, a.place), literal(2, a.place)
    return operation("-", one, _over(two, operation("+", operation("exp", operation("*", two, a)), one)))


def _quotient(a: Expression, b: Expression) -> Expression:
    ratio = _over(a, b)
    is_negative = operation("<", ratio, literal(0, a.place))
    return operation("?", is_negative, operation("ceil", ratio), operation("floor", ratio))


_FUNCTIONS: dict[tuple[str, int], Callable[..., Expression]] = {
    ("minus", 1): _plain("minus"),
    ("minus", 2): _plain("-"),
    ("divide", 2): _over,
    ("power", 2): lambda a, b: operation("^", a, _over(b, literal(1, b.place))),
    ("root", 2): lambda degree, a: operation("^", a, _inverse(degree)),
    ("log", 2): lambda base, a: operation("log", a, base),
    ("quotient", 2): _quotient,
    ("rem", 2): lambda a, b: operation("-", a, operation("*", b, _quotient(a, b))),
    ("ceiling", 1): _plain("ceil"),
    ("tan", 1): lambda a: _over(operation("sin", a), operation("cos", a)),
    ("cot", 1): lambda a: _over(operation("cos", a), operation("sin", a)),
    ("sec", 1): lambda a: _inverse(operation("cos", a)),
    ("csc", 1): lambda a: _inverse(operation("sin", a)),
    ("sinh", 1): partial(_hyperbolic, "-"),
    ("cosh", 1): partial(_hyperbolic, "+"),
    ("tanh", 1): _tanh,
    **{(name, 1): _plain(name) for name in ("abs", "exp", "ln", "sin", "cos", "floor", "factorial")},
}
"""By name and number of arguments. A power's exponent is made a double, so that it may be negative."""
