"""Ordinary Python that numba refuses, written in another way: calls of a base class, and generator expressions.

``super().step(x, u, j)`` and ``Base.step(self, x, u, j)`` become calls of a global that holds the method's function.
"""

import ast
import copy
import inspect
from types import CodeType, FunctionType
from typing import Any

from ...models.code import names_used, references
from ...models.identity.source import nested
from ...models.tracing.syntax import definition_of
from ...models.tracing.values import Refusal

_METHOD, _OTHER = "inherited_method_", "inherited_member_"


def rewritten(function: FunctionType, kind: type = object) -> FunctionType:
    """The function as a model of this class runs it. If it needs no change or has no source, the function itself."""
    return _Rewriter(kind).function(function)


def inherited_methods(function: FunctionType) -> list[FunctionType]:
    """The methods of base classes that a rewritten function calls."""
    return [value for name, value in references(function).items() if name.startswith(_METHOD)]


class _Rewriter:
    def __init__(self, kind: type) -> None:
        self.bases = kind.__mro__[:-1]
        self._done: dict[FunctionType, FunctionType] = {}

    def function(self, function: FunctionType) -> FunctionType:
        if function in self._done or not self._needs_change(function):
            return self._done.get(function, function)
        try:
            definition = copy.deepcopy(definition_of(function))
        except Refusal:  # numba's refusal will name the line.
            return function
        changes = _Changes(function, self.bases)
        code = _compiled(changes.visit(definition), function.__code__)
        cells = dict(zip(function.__code__.co_freevars, function.__closure__ or (), strict=True))
        closure = tuple(cells[name] for name in code.co_freevars)
        new = FunctionType(code, dict(function.__globals__), function.__name__, function.__defaults__, closure)
        new.__kwdefaults__, new.__module__ = function.__kwdefaults__, function.__module__
        self._done[function] = new
        for name, member in changes.members.items():
            new.__globals__[name] = self.function(member) if isinstance(member, FunctionType) else member
        return new

    def _needs_change(self, function: FunctionType) -> bool:
        code = function.__code__
        return (
            "super" in names_used(code, "LOAD_GLOBAL")
            or any(value is base for value in references(function).values() for base in self.bases)
            or any(inner.co_name == "<genexpr>" for inner in nested(code))
        )


class _Changes(ast.NodeTransformer):
    """Changes the tree of one function. `members` are the globals that it then needs."""

    def __init__(self, function: FunctionType, bases: tuple[type, ...]) -> None:
        self.members: dict[str, Any] = {}
        self._bases, self._outer = bases, references(function)
        self._self = next(iter(function.__code__.co_varnames), "self")

    def visit_GeneratorExp(self, node: ast.GeneratorExp) -> Any:
        self.generic_visit(node)
        return ast.copy_location(ast.ListComp(node.elt, node.generators), node)

    def visit_Call(self, node: ast.Call) -> Any:
        callee = node.func
        is_bound = isinstance(callee, ast.Attribute) and self._is_super(callee.value)
        self.generic_visit(node)
        if is_bound and isinstance(node.func, ast.Name) and node.func.id.startswith(_METHOD):
            node.args.insert(0, ast.Name(self._self, ast.Load()))
        return node

    def visit_Attribute(self, node: ast.Attribute) -> Any:
        searched = self._searched(node.value)
        owner = next((base for base in searched if node.attr in vars(base)), None)
        if owner is None:
            return self.generic_visit(node)
        member = inspect.getattr_static(owner, node.attr)
        is_method = isinstance(member, FunctionType | property)
        name = ast.Name(f"{_METHOD if is_method else _OTHER}{len(self.members)}", ast.Load())
        self.members[name.id] = member.fget if isinstance(member, property) else getattr(owner, node.attr)
        if isinstance(member, property):
            return ast.copy_location(ast.Call(name, [ast.Name(self._self, ast.Load())], []), node)
        return ast.copy_location(name, node)

    def _is_super(self, node: ast.expr) -> bool:
        return isinstance(node, ast.Call) and isinstance(node.func, ast.Name) and node.func.id == "super"

    def _searched(self, node: ast.expr) -> tuple[type, ...]:
        """The classes in which an attribute of this expression is looked up, if it is `super()` or a base class."""
        if isinstance(node, ast.Call) and self._is_super(node):
            after = self._base(ast.unparse(node.args[0]) if node.args else "__class__")
            return self._bases[self._bases.index(after) + 1 :] if after else ()
        base = self._base(ast.unparse(node))
        return base.__mro__ if base else ()

    def _base(self, name: str) -> type | None:
        return next((base for base in self._bases if base is self._outer.get(name)), None)


def _compiled(definition: Any, old: CodeType) -> CodeType:
    """The code of a definition, within a function that has the variables which the old code took from outside."""
    module: Any = ast.parse(f"def outer({', '.join(old.co_freevars)}): pass")
    module.body[0].body = [ast.Expr(definition) if isinstance(definition, ast.Lambda) else definition]
    codes = nested(compile(ast.fix_missing_locations(module), old.co_filename, "exec", dont_inherit=True))
    _, _, *within = codes
    return next(code for code in within if code.co_name == old.co_name).replace(co_qualname=old.co_qualname)
