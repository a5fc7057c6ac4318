"""The effect of each kind of Python statement.

`return`, `break` and `continue` may be reached in some states only. So each sets a condition, and the statements that
it would skip run where that is false.
"""

import ast
import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial, singledispatch
from typing import Any

import numpy as np

from ..formulas.formula import ONE, ZERO, Formula, all_of, any_of, condition, negation
from .attributes import extend
from .expressions import OPERATORS, assign, defined, evaluate, holds, lambda_result
from .indexing import item_at, set_item
from .iteration import for_each, items_of
from .native import CHANGES_THE_MODEL
from .operators import are_equal, are_identical, binary
from .scopes import LocalScope
from .syntax import Definition, is_generator, place
from .values import UNUSED, Binding, Listed, Mapped, Refusal, Vector

_LONGEST_WHILE = 10_000


@dataclass(frozen=True)
class _Frame:
    """One call of a function, at one depth of loops.

    Attributes
    ----------
    skipping
        The condition under which the rest of the function, or of this turn of a loop, is skipped.
    returned
        The condition under which the function has returned `result`.
    loops
        For each loop around the statement, the condition under which it has ended.
    take, stop
        For a generator: what is done with each item, and the condition under which no more are wanted.
    """

    scope: LocalScope
    skipping: Binding
    returned: Binding
    result: Binding
    loops: tuple[Binding, ...] = ()
    take: Callable[[Any], Any] | None = None
    stop: Binding | None = None


def result_of(definition: Definition, scope: LocalScope) -> Any:
    """What a call of a function gives, once its arguments are in the scope."""
    paths = scope.paths
    if isinstance(definition, ast.Lambda):
        return lambda_result(definition, scope)
    body = [*definition.body, ast.copy_location(ast.Return(), definition)]

    def run(take: Callable[[Any], Any] | None = None, stop: Binding | None = None) -> Any:
        frame = _Frame(scope, paths.cell(False), paths.cell(False), paths.cell(UNUSED), take=take, stop=stop)
        _run_block(body, frame)
        return frame.result.content

    return paths.stream(run) if is_generator(definition) else run()


def _run_block(statements: Sequence[ast.stmt], frame: _Frame) -> None:
    paths = frame.scope.paths
    for position, statement in enumerate(statements):
        outer, paths.place = paths.place, place(frame.scope.function.__code__.co_filename, statement.lineno)
        try:
            paths.in_cases(partial(_run, statement, frame))
        except Refusal as refusal:
            refusal.place = refusal.place or paths.place
            raise
        finally:
            paths.place = outer
        going = negation(frame.skipping.content)
        if going is not ONE:
            if rest := statements[position + 1 :]:
                paths.when(going, partial(_resume, rest, frame))
            return


def _resume(statements: Sequence[ast.stmt], frame: _Frame) -> None:
    """Run statements in the states that have not skipped them. There, none of the frame's conditions holds."""
    for cell in (frame.skipping, frame.returned, *frame.loops):
        frame.scope.paths.write(cell, False)
    _run_block(statements, frame)


def _leave(frame: _Frame, result: Any) -> None:
    paths = frame.scope.paths
    paths.write(frame.result, result)
    for cell in (frame.skipping, frame.returned, *frame.loops):
        paths.write(cell, True)


@singledispatch
def _run(node: ast.stmt, frame: _Frame) -> None:
    keyword = ast.unparse(node).split()[0].rstrip(":")
    raise Refusal(f"the statement '{keyword}' has no translation")


@_run.register
def _nothing(node: ast.Pass | ast.Nonlocal, frame: _Frame) -> None:
    """`nonlocal` has had its effect when the scope was made."""


@_run.register
def _expression(node: ast.Expr, frame: _Frame) -> None:
    scope, value = frame.scope, node.value
    if isinstance(value, ast.Yield):
        _give(frame, value.value and evaluate(value.value, scope))
    elif isinstance(value, ast.YieldFrom):
        ended = scope.paths.cell(False)
        inner = replace(frame, loops=(*frame.loops, ended))
        for_each(scope.paths, evaluate(value.value, scope), partial(_give, inner), ended)
    else:
        evaluate(value, scope)


def _give(frame: _Frame, item: Any) -> None:
    """Yield an item. The generator goes on only where more are wanted."""
    assert frame.take is not None and frame.stop is not None
    frame.take(item)
    frame.scope.paths.when(condition(frame.stop.content), partial(_leave, frame, None))


@_run.register
def _assignment(node: ast.Assign, frame: _Frame) -> None:
    value = evaluate(node.value, frame.scope)
    for target in node.targets:
        assign(target, value, frame.scope)


@_run.register
def _annotated_assignment(node: ast.AnnAssign, frame: _Frame) -> None:
    if node.value is not None:
        assign(node.target, evaluate(node.value, frame.scope), frame.scope)


@_run.register
def _augmented_assignment(node: ast.AugAssign, frame: _Frame) -> None:
    scope, paths, target = frame.scope, frame.scope.paths, node.target

    def updated(old: Any) -> Any:
        operation, operand = OPERATORS[type(node.op)], evaluate(node.value, scope)
        if isinstance(old, Listed) and operation is operator.add:
            extend(paths, old, operand)
            return old
        in_place_method = f"__i{operation.__name__.strip('_')}__"
        if isinstance(old, Listed | Mapped | Vector | np.ndarray) or hasattr(old, in_place_method):
            raise Refusal(f"{CHANGES_THE_MODEL}. Write x = x + y in place of x += y")
        return binary(paths, operation, old, operand)

    if isinstance(target, ast.Name):
        scope.write(target.id, updated(scope.read(target.id)))
    elif isinstance(target, ast.Subscript):
        container, index = evaluate(target.value, scope), evaluate(target.slice, scope)
        set_item(paths, container, index, updated(paths.resolved(item_at(paths, container, index))))
    else:
        raise Refusal(CHANGES_THE_MODEL)


@_run.register
def _if(node: ast.If, frame: _Frame) -> None:
    if_true, if_false = partial(_run_block, node.body, frame), partial(_run_block, node.orelse, frame)
    frame.scope.paths.branch(holds(node.test, frame.scope), if_true, if_false)


@_run.register
def _for(node: ast.For, frame: _Frame) -> None:
    scope, ended = frame.scope, frame.scope.paths.cell(False)

    def take(item: Any) -> None:
        assign(node.target, item, scope)
        _run_turn(node.body, frame, ended)

    for_each(scope.paths, evaluate(node.iter, scope), take, ended)
    _run_else(node.orelse, frame, ended)


@_run.register
def _while(node: ast.While, frame: _Frame) -> None:
    paths, ended = frame.scope.paths, frame.scope.paths.cell(False)
    for _ in range(_LONGEST_WHILE):
        has_ended = paths.facts.truth(condition(ended.content))
        if has_ended:
            return
        goes_on = paths.facts.truth(holds(node.test, frame.scope)) if has_ended is False else None
        if goes_on is None:
            raise Refusal("the length of a while loop depends on the state")
        if not goes_on:
            _run_else(node.orelse, frame, ended)
            return
        _run_turn(node.body, frame, ended)
    raise Refusal(f"a while loop has more than {_LONGEST_WHILE:,} turns")


def _run_turn(body: Sequence[ast.stmt], frame: _Frame, ended: Binding) -> None:
    """Run a loop's body once. What `break` and `continue` skip ends with it."""
    _resume(body, replace(frame, loops=(*frame.loops, ended)))
    frame.scope.paths.write(frame.skipping, frame.returned.content)


def _run_else(statements: Sequence[ast.stmt], frame: _Frame, ended: Binding) -> None:
    if statements:
        frame.scope.paths.when(negation(ended.content), partial(_resume, statements, frame))


@_run.register
def _break(node: ast.Break, frame: _Frame) -> None:
    frame.scope.paths.write(frame.skipping, True)
    frame.scope.paths.write(frame.loops[-1], True)


@_run.register
def _continue(node: ast.Continue, frame: _Frame) -> None:
    frame.scope.paths.write(frame.skipping, True)


@_run.register
def _return(node: ast.Return, frame: _Frame) -> None:
    _leave(frame, node.value and evaluate(node.value, frame.scope))


@_run.register
def _raise(node: ast.Raise, frame: _Frame) -> None:
    frame.scope.paths.fail()


@_run.register
def _assert(node: ast.Assert, frame: _Frame) -> None:
    if __debug__:
        frame.scope.paths.fail_if(negation(holds(node.test, frame.scope)))


@_run.register
def _definition(node: ast.FunctionDef, frame: _Frame) -> None:
    if node.decorator_list:
        raise Refusal("a nested function has a decorator")
    frame.scope.write(node.name, defined(node, frame.scope, partial(result_of, node)))


@_run.register
def _import(node: ast.Import | ast.ImportFrom, frame: _Frame) -> None:
    scope, names = frame.scope, {}
    outer = {name: scope.function.__globals__.get(name) for name in ("__name__", "__package__", "__spec__")}
    try:
        exec(compile(ast.Module([node], []), "<import>", "exec"), outer, names)
    except ImportError:
        scope.paths.fail()
    for name, value in names.items():
        scope.write(name, value)


@_run.register
def _match(node: ast.Match, frame: _Frame) -> None:
    scope, paths = frame.scope, frame.scope.paths
    subject = evaluate(node.subject, scope)

    def run_from(position: int) -> None:
        if position == len(node.cases):
            return
        case = node.cases[position]
        captured: dict[str, Any] = {}

        def passes() -> Formula:
            for name, value in captured.items():
                scope.write(name, value)
            return ONE if case.guard is None else holds(case.guard, scope)

        test = paths.branch(_matches(case.pattern, subject, scope, captured), passes, lambda: False)
        paths.branch(test, partial(_run_block, case.body, frame), partial(run_from, position + 1))

    run_from(0)


def _matches(pattern: ast.pattern, value: Any, scope: LocalScope, captured: dict[str, Any]) -> Formula:
    """The condition under which a value fits a pattern. The names that it would bind go into `captured`."""
    paths, value = scope.paths, scope.paths.resolved(value)
    if isinstance(pattern, ast.MatchValue):
        return are_equal(paths, value, evaluate(pattern.value, scope))
    if isinstance(pattern, ast.MatchSingleton):
        return condition(are_identical(value, pattern.value))
    if isinstance(pattern, ast.MatchAs):
        if pattern.name:
            captured[pattern.name] = value
        return ONE if pattern.pattern is None else _matches(pattern.pattern, value, scope, captured)
    if isinstance(pattern, ast.MatchOr):
        within: dict[str, Any] = {}
        tests = [_matches(option, value, scope, within) for option in pattern.patterns]
        if not within:
            return any_of(*tests)
    if isinstance(pattern, ast.MatchSequence) and isinstance(value, tuple | list | Listed):
        items, parts = items_of(paths, value), pattern.patterns
        if not any(isinstance(part, ast.MatchStar) for part in parts):
            if len(items) != len(parts):
                return ZERO
            return all_of(*(_matches(part, item, scope, captured) for part, item in zip(parts, items, strict=True)))
    raise Refusal(f"the pattern '{ast.unparse(pattern)}' has no translation")
