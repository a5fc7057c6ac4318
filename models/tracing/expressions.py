"""The value of each kind of Python expression."""

import ast
import operator
from collections.abc import Callable, Sequence
from functools import partial, singledispatch
from typing import Any

from ..formulas.formula import ZERO, Formula, constant, negation
from .attributes import attribute, extend
from .indexing import entries_of, item_at, set_item, set_value
from .iteration import append, collected, for_each, items_of
from .native import CHANGES_THE_MODEL, natively
from .operators import are_identical, binary, contains, truth
from .scopes import LocalScope
from .sequence_functions import update
from .syntax import Definition, is_generator
from .values import Binding, Function, Mapped, Refusal, Stream, classed, classes_of, is_known

OPERATORS: dict[type, Any] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.MatMult: operator.matmul,
    ast.Div: operator.truediv,
    ast.FloorDiv: operator.floordiv,
    ast.Mod: operator.mod,
    ast.Pow: operator.pow,
    ast.BitAnd: operator.and_,
    ast.BitOr: operator.or_,
    ast.BitXor: operator.xor,
    ast.LShift: operator.lshift,
    ast.RShift: operator.rshift,
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
    ast.Invert: operator.invert,
}

Comprehension = ast.GeneratorExp | ast.ListComp | ast.SetComp | ast.DictComp


def evaluate(node: ast.expr, scope: LocalScope) -> Any:
    scope.paths.spend()
    return scope.paths.resolved(_value(node, scope))


def holds(node: ast.expr, scope: LocalScope) -> Formula:
    """The condition under which an expression is true. Of `and` and `or`, that is simpler than their value."""
    if not isinstance(node, ast.BoolOp):
        return truth(scope.paths, evaluate(node, scope))
    result = holds(node.values[0], scope)
    for operand in node.values[1:]:
        rest = partial(holds, operand, scope)
        if isinstance(node.op, ast.And):
            result = constant(scope.paths.branch(result, rest, lambda: False))
        else:
            result = constant(scope.paths.branch(result, lambda: True, rest))
    return result


def assign(target: ast.expr, value: Any, scope: LocalScope) -> None:
    """``target = value``."""
    paths = scope.paths
    if isinstance(target, ast.Name):
        scope.write(target.id, value)
    elif isinstance(target, ast.Subscript):
        set_item(paths, evaluate(target.value, scope), evaluate(target.slice, scope), value)
    elif isinstance(target, ast.Tuple | ast.List):
        _unpack(target.elts, items_of(paths, value), scope)
    else:
        raise Refusal(CHANGES_THE_MODEL)


def defined(definition: Definition, scope: LocalScope, run: Callable[[LocalScope], Any]) -> Function:
    """A function that is defined in a scope. `run` gives its result from the scope of a call."""
    written = definition.args
    defaults = [evaluate(node, scope) for node in written.defaults]
    pairs = zip(written.kwonlyargs, written.kw_defaults, strict=True)
    keyword_defaults = {argument.arg: evaluate(node, scope) for argument, node in pairs if node}

    def call(*arguments: Any, **keywords: Any) -> Any:
        return run(scope.called(definition, defaults, keyword_defaults, arguments, keywords))

    return Function(call)


def lambda_result(node: ast.Lambda, scope: LocalScope) -> Any:
    if is_generator(node):
        raise Refusal("a lambda yields")
    return scope.paths.in_cases(lambda: evaluate(node.body, scope))


def _unpack(targets: Sequence[ast.expr], items: list[Any], scope: LocalScope) -> None:
    for place, target in enumerate(targets):
        if isinstance(target, ast.Starred) and len(items) >= len(targets) - 1:
            end = place + len(items) - len(targets) + 1
            items[place:end] = [scope.paths.listed(items[place:end])]
    if len(items) != len(targets):
        scope.paths.fail()
    for target, item in zip(targets, items, strict=True):
        assign(target.value if isinstance(target, ast.Starred) else target, item, scope)


def _spread(nodes: Sequence[ast.expr], scope: LocalScope) -> list[Any]:
    """The values of some expressions, with the items of those that have a star."""
    values = []
    for node in nodes:
        if isinstance(node, ast.Starred):
            values += items_of(scope.paths, evaluate(node.value, scope))
        else:
            values.append(evaluate(node, scope))
    return values


@singledispatch
def _value(node: ast.expr, scope: LocalScope) -> Any:
    raise Refusal(f"'{ast.unparse(node)}' has no translation")


@_value.register
def _constant(node: ast.Constant, scope: LocalScope) -> Any:
    return node.value


@_value.register
def _name(node: ast.Name, scope: LocalScope) -> Any:
    return scope.read(node.id)


@_value.register
def _named(node: ast.NamedExpr, scope: LocalScope) -> Any:
    value = evaluate(node.value, scope)
    assign(node.target, value, scope)
    return value


@_value.register
def _attribute(node: ast.Attribute, scope: LocalScope) -> Any:
    return attribute(scope.paths, evaluate(node.value, scope), node.attr)


@_value.register
def _subscript(node: ast.Subscript, scope: LocalScope) -> Any:
    return item_at(scope.paths, evaluate(node.value, scope), evaluate(node.slice, scope))


@_value.register
def _slice(node: ast.Slice, scope: LocalScope) -> slice:
    return slice(*(part and evaluate(part, scope) for part in (node.lower, node.upper, node.step)))


@_value.register
def _tuple(node: ast.Tuple, scope: LocalScope) -> Any:
    return tuple(_spread(node.elts, scope))


@_value.register
def _list(node: ast.List, scope: LocalScope) -> Any:
    result = scope.paths.listed()
    for element in node.elts:
        if isinstance(element, ast.Starred):
            extend(scope.paths, result, evaluate(element.value, scope))
        else:
            append(scope.paths, result, evaluate(element, scope))
    return result


@_value.register
def _set(node: ast.Set, scope: LocalScope) -> Any:
    return scope.paths.call(set, tuple(_spread(node.elts, scope)))


@_value.register
def _dict(node: ast.Dict, scope: LocalScope) -> Any:
    result = scope.paths.mapped()
    for key, value in zip(node.keys, node.values, strict=True):
        if key is None:
            update(scope.paths, result, evaluate(value, scope))
        else:
            set_value(scope.paths, result, evaluate(key, scope), evaluate(value, scope))
    return result


@_value.register
def _text(node: ast.JoinedStr, scope: LocalScope) -> str:
    return "".join(evaluate(part, scope) for part in node.values)


@_value.register
def _formatted(node: ast.FormattedValue, scope: LocalScope) -> str:
    value = evaluate(node.value, scope)
    if not is_known(value):
        raise Refusal("a text depends on the state")
    conversion = "" if node.conversion < 0 else f"!{chr(node.conversion)}"
    layout = evaluate(node.format_spec, scope) if node.format_spec else ""
    return natively(scope.paths, f"{{{conversion}:{layout}}}".format, value)


@_value.register
def _binary(node: ast.BinOp, scope: LocalScope) -> Any:
    return binary(scope.paths, OPERATORS[type(node.op)], evaluate(node.left, scope), evaluate(node.right, scope))


@_value.register
def _unary(node: ast.UnaryOp, scope: LocalScope) -> Any:
    if isinstance(node.op, ast.Not):
        return _as_boolean(negation(holds(node.operand, scope)))
    return scope.paths.call(OPERATORS[type(node.op)], evaluate(node.operand, scope))


def _as_boolean(test: Formula) -> Any:
    return bool(test.value) if test.is_constant else test


def _zero_like(value: Formula) -> Any:
    return classed(ZERO, classes_of(value))


@_value.register
def _boolean(node: ast.BoolOp, scope: LocalScope) -> Any:
    def value_from(place: int) -> Any:
        value = evaluate(node.values[place], scope)
        if place == len(node.values) - 1:
            return value
        test, rest = truth(scope.paths, value), partial(value_from, place + 1)
        if isinstance(node.op, ast.And):
            return scope.paths.branch(test, rest, lambda: _zero_like(value) if isinstance(value, Formula) else value)
        return scope.paths.branch(test, lambda: True if value is test else value, rest)

    return value_from(0)


@_value.register
def _conditional(node: ast.IfExp, scope: LocalScope) -> Any:
    if_true, if_false = partial(evaluate, node.body, scope), partial(evaluate, node.orelse, scope)
    return scope.paths.branch(holds(node.test, scope), if_true, if_false)


@_value.register
def _comparison(node: ast.Compare, scope: LocalScope) -> Any:
    paths = scope.paths

    def value_from(place: int, left: Any) -> Any:
        relation, written = node.ops[place], node.comparators[place]
        is_membership = isinstance(relation, ast.In | ast.NotIn)
        if is_membership and isinstance(written, ast.Set):
            right = tuple(_spread(written.elts, scope))
        else:
            right = evaluate(written, scope)
        if is_membership:
            found = contains(paths, right, left)
            result = _as_boolean(found if isinstance(relation, ast.In) else negation(found))
        elif isinstance(relation, ast.Is | ast.IsNot):
            result = are_identical(left, right) == isinstance(relation, ast.Is)
        else:
            result = binary(paths, OPERATORS[type(relation)], left, right)
        if place == len(node.ops) - 1:
            return result
        return paths.branch(truth(paths, result), partial(value_from, place + 1, right), lambda: False)

    return value_from(0, evaluate(node.left, scope))


@_value.register
def _lambda(node: ast.Lambda, scope: LocalScope) -> Function:
    return defined(node, scope, partial(lambda_result, node))


@_value.register
def _call(node: ast.Call, scope: LocalScope) -> Any:
    paths = scope.paths
    function = evaluate(node.func, scope)
    arguments = _spread(node.args, scope)
    if function is super and not arguments:
        arguments = [scope.read("__class__"), scope.first_argument]
    keywords = {}
    for keyword in node.keywords:
        value = evaluate(keyword.value, scope)
        if keyword.arg is not None:
            pairs = [(keyword.arg, value)]
        elif isinstance(value, Mapped | dict):
            pairs = [pair for present, pair in entries_of(paths, value) if paths.decide(present)]
        else:
            raise Refusal("** is applied to something that is not a dict")
        for name, item in pairs:
            name = paths.resolved(name)
            if not isinstance(name, str) or name in keywords:
                paths.fail()
            keywords[name] = item
    return paths.call(function, *arguments, **keywords)


@_value.register
def _generator(node: ast.GeneratorExp, scope: LocalScope) -> Stream:
    return _comprehended(node, scope, partial(evaluate, node.elt))


@_value.register
def _list_comprehension(node: ast.ListComp, scope: LocalScope) -> Any:
    return collected(scope.paths, _comprehended(node, scope, partial(evaluate, node.elt)))


@_value.register
def _set_comprehension(node: ast.SetComp, scope: LocalScope) -> Any:
    return scope.paths.call(set, _comprehended(node, scope, partial(evaluate, node.elt)))


@_value.register
def _dict_comprehension(node: ast.DictComp, scope: LocalScope) -> Any:
    pairs = _comprehended(node, scope, lambda inner: (evaluate(node.key, inner), evaluate(node.value, inner)))
    return scope.paths.call(dict, pairs)


def _comprehended(node: Comprehension, scope: LocalScope, element: Callable[[LocalScope], Any]) -> Stream:
    """The items of a comprehension. As in Python, only its first iterable is evaluated at once."""
    paths, clauses = scope.paths, node.generators
    outermost = evaluate(clauses[0].iter, scope)
    targets = [part for clause in clauses for part in ast.walk(clause.target)]
    inner = scope.inner(part.id for part in targets if isinstance(part, ast.Name) and isinstance(part.ctx, ast.Store))

    def run(take: Callable[[Any], Any], stop: Binding) -> None:
        def loop(depth: int) -> None:
            if depth == len(clauses):
                take(element(inner))
            else:
                iterable = evaluate(clauses[depth].iter, inner) if depth else outermost
                for_each(paths, iterable, partial(visit, depth), stop)

        def visit(depth: int, item: Any) -> None:
            assign(clauses[depth].target, item, inner)
            filters = clauses[depth].ifs
            passes = holds(ast.BoolOp(ast.And(), filters), inner) if filters else True
            paths.when(passes, partial(loop, depth + 1))

        loop(0)

    return paths.stream(run)
