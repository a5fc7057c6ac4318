"""The variables of a call: how arguments get into them, and where a name is looked up."""

import ast
import builtins
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from inspect import Parameter, Signature
from types import FunctionType
from typing import Any

from .native import CHANGES_THE_MODEL
from .paths import Paths
from .syntax import Definition, assigned_names
from .values import UNBOUND, Binding, Refusal


class LocalScope:
    """The variables of one call or comprehension. `function` is the outermost one around it, which Python has made."""

    def __init__(
        self, paths: Paths, function: FunctionType, outer: "LocalScope | None" = None, names: Iterable[str] = ()
    ) -> None:
        self.paths, self.function, self._outer = paths, function, outer
        self._cells = {name: paths.cell(UNBOUND) for name in names}
        self.first_argument: Any = outer.first_argument if outer else UNBOUND

    def inner(self, names: Iterable[str]) -> "LocalScope":
        return LocalScope(self.paths, self.function, self, names)

    def read(self, name: str) -> Any:
        cell = self._cell(name)
        value = self.paths.resolved(self._from_outside(name) if cell is None else cell.content)
        if value is UNBOUND:
            self.paths.fail()
        return value

    def write(self, name: str, value: Any) -> None:
        cell = self._cell(name)
        if cell is None:
            raise Refusal(CHANGES_THE_MODEL)
        self.paths.write(cell, value)

    def called(
        self,
        definition: Definition,
        defaults: Sequence[Any],
        keyword_defaults: Mapping[str, Any],
        arguments: Sequence[Any],
        keywords: Mapping[str, Any],
    ) -> "LocalScope":
        """The scope of a call of a function that was defined in this one."""
        try:
            bound = _signature(definition.args, defaults, keyword_defaults).bind(*arguments, **keywords)
        except TypeError:
            self.paths.fail()
        bound.apply_defaults()
        values = dict(bound.arguments)
        if definition.args.kwarg:
            values[definition.args.kwarg.arg] = self.paths.mapped(values[definition.args.kwarg.arg].items())
        scope = self.inner([*values, *sorted(assigned_names(definition))])
        scope.first_argument = next(iter(values.values()), UNBOUND)
        for name, value in values.items():
            scope._cells[name].content = value
        return scope

    def _cell(self, name: str) -> Binding | None:
        if name in self._cells or self._outer is None:
            return self._cells.get(name)
        return self._outer._cell(name)

    def _from_outside(self, name: str) -> Any:
        free = self.function.__code__.co_freevars
        if name in free and self.function.__closure__:
            with suppress(ValueError):
                return self.function.__closure__[free.index(name)].cell_contents
            return UNBOUND
        return self.function.__globals__.get(name, getattr(builtins, name, UNBOUND))


def _signature(written: ast.arguments, defaults: Sequence[Any], keyword_defaults: Mapping[str, Any]) -> Signature:
    parameters = [Parameter(node.arg, Parameter.POSITIONAL_ONLY) for node in written.posonlyargs]
    parameters += [Parameter(node.arg, Parameter.POSITIONAL_OR_KEYWORD) for node in written.args]
    for place, default in enumerate(defaults, start=len(parameters) - len(defaults)):
        parameters[place] = parameters[place].replace(default=default)
    if written.vararg:
        parameters.append(Parameter(written.vararg.arg, Parameter.VAR_POSITIONAL))
    for node in written.kwonlyargs:
        default = keyword_defaults.get(node.arg, Parameter.empty)
        parameters.append(Parameter(node.arg, Parameter.KEYWORD_ONLY, default=default))
    if written.kwarg:
        parameters.append(Parameter(written.kwarg.arg, Parameter.VAR_KEYWORD))
    return Signature(parameters)
