"""The classes that each variable of a model may have in Python. numba's types do not tell NumPy's from Python's.

Classes flow from constants, parameters and the state through assignments and calls, until nothing changes. A sequence
has the classes of all its items, and an argument those of all the calls.
"""

import math
import operator
from collections import defaultdict
from collections.abc import Iterable, Mapping
from types import ModuleType
from typing import Any

import numpy as np
from numba.core import compiler, ir, types
from numba.core.errors import NumbaError, UnsupportedBytecodeError

from ...models.code import references
from ...models.tracing.number_classes import PYTHONS, UFUNCS, WIDE, Classes, classes_in, typings
from .fixed import Fixed, Varies
from .origin import ORIGIN, origin_of
from .widening import widened

_NONE: Classes = frozenset()
_GIVE_PYTHONS = (bool, int, float, len, range, round, any, all, isinstance)
_KEEP_CLASSES = ("min", "max", "copy", "ravel", "flatten", "reshape", "sort", "roll", "clip", "where", "array", "diff")
"""NumPy's functions and methods, other than ufuncs, whose result has the class of their arguments."""
_SIZES = ("size", "shape", "ndim")


def operation_of(value: Any, typemap: Mapping[str, Any]) -> tuple[Any, list[Any]]:
    """The operator or the library's function that an expression applies, if any, and its operands."""
    if not isinstance(value, ir.Expr):
        return None, []
    if value.op in ("binop", "inplace_binop"):
        return (value.fn if value.op == "binop" else value.immutable_fn), [value.lhs, value.rhs]
    if value.op == "unary":
        return value.fn, [value.value]
    if value.op == "call" and not (value.kws or value.vararg):
        called = typemap.get(value.func.name)
        if isinstance(called, types.Function):
            return getattr(called.typing_key, "stands_for", called.typing_key), list(value.args)
    return None, []


def is_elementwise(function: Any, operands: int) -> bool:
    """Whether NumPy has a rule for the class of its result."""
    ufunc = function if isinstance(function, np.ufunc) else next((UFUNCS[op] for op in UFUNCS if op is function), None)
    return ufunc is not None and (ufunc.nin, ufunc.nout) == (operands, 1) and not ufunc.signature


def fitting(classes: Classes, kind: Any) -> Classes:
    """Those of the classes that a value of this type of numba's can have."""
    kind = types.unliteral(kind.dtype if isinstance(kind, types.Array) else kind)
    if not isinstance(kind, types.Boolean | types.Integer | types.Float):
        return classes
    dtype = np.dtype(kind.name)
    if dtype.itemsize < np.dtype(int).itemsize and dtype.kind != "b":
        return frozenset({dtype.type})
    kinds = "iu" if dtype.kind in "iu" else dtype.kind
    return frozenset(each for each in classes if np.dtype(each).kind in kinds) or classes


class ModelClasses:
    """The classes that pass between the functions of one model. `copies` are those that numba compiles."""

    def __init__(self, attributes: Mapping[str, Classes], arguments: Mapping[tuple[str, int], Classes]) -> None:
        """Take the classes of the attributes of `self`, and of the kernel's arguments by method and position."""
        self.attributes = attributes
        self.methods: dict[str, Any] = {}
        self.copies: list[Any] = []
        self.arguments: dict[tuple[Any, int], Classes] = defaultdict(frozenset)
        self.results: dict[Any, Classes] = defaultdict(frozenset)
        self._from_kernel = arguments
        self._is_settled = False

    def of_variables(self, copy: Any, code: Any, typemap: Mapping[str, Any]) -> dict[str, Classes]:
        """For one function, once numba has typed it."""
        if not self._is_settled:
            self._settle()
        return _Flow(self, copy, code, typemap).variables()

    def _settle(self) -> None:
        """Follow the calls, which only a model that has something of NumPy's needs."""
        self._is_settled = True
        for (name, position), classes in self._from_kernel.items():
            if name in self.methods:
                self.arguments[self.methods[name], position] |= classes
        if not self._uses_numpy():
            return
        flows = []
        for copy in self.copies:
            try:
                flows.append(_Flow(self, copy, compiler.run_frontend(copy, inline_closures=True), {}))
            except (NumbaError, UnsupportedBytecodeError):  # Compiling it will say why.
                continue
        before = None
        while before != (self.arguments, self.results):
            before = self.arguments.copy(), self.results.copy()
            for flow in flows:
                flow.variables()

    def _uses_numpy(self) -> bool:
        origins = [origin for origin in map(origin_of, self.copies) if not origin.is_ours]
        named = [value for origin in origins for value in references(origin.function).values()]
        given = _union([*self.attributes.values(), *self._from_kernel.values(), *map(classes_in, named)])
        return not given <= PYTHONS or any(map(_is_numpys, named))


def _union(sets: Iterable[Classes]) -> Classes:
    return _NONE.union(*sets)


def _is_numpys(value: Any) -> bool:
    name = value.__name__ if isinstance(value, ModuleType) else getattr(value, "__module__", None)
    return isinstance(value, np.ufunc) or str(name).partition(".")[0] == "numpy"


class _Flow:
    """The classes within one function. Without a `typemap`, it also tells the model what it passes on and returns."""

    def __init__(self, model: ModelClasses, copy: Any, code: Any, typemap: Mapping[str, Any]) -> None:
        self._model, self._copy, self._typemap = model, copy, typemap
        self._statements = [statement for block in code.blocks.values() for statement in block.body]
        self._fixed = Fixed(code, origin_of(copy).has_self)
        self._outer = references(origin_of(copy).function)
        self._found: dict[str, Classes] = defaultdict(frozenset)

    def variables(self) -> dict[str, Classes]:
        before = None
        while before != self._found:
            before = self._found.copy()
            for statement in self._statements:
                if isinstance(statement, ir.Assign):
                    self._assign(statement.target.name, statement.value)
                elif isinstance(statement, ir.SetItem | ir.StaticSetItem):
                    self._put(statement.target, [statement.value])
                elif isinstance(statement, ir.Return) and not self._typemap:
                    self._model.results[self._copy] |= self._of([statement.value])
        return dict(self._found)

    def _of(self, variables: Iterable[Any]) -> Classes:
        return _union(self._found[variable.name] for variable in variables)

    def _put(self, container: Any, items: list[Any]) -> None:
        """An array keeps its class, and a list takes on those of its items."""
        if self._found[container.name] & PYTHONS:
            self._found[container.name] |= self._of(items)

    def _assign(self, name: str, value: Any) -> None:
        """numba's type narrows the classes down, unless they follow from those of the operands."""
        classes = self._derived(value)
        if classes is None:
            classes = self._from_outside(value)
            classes = fitting(classes, self._typemap[name]) if name in self._typemap else classes
        self._found[name] |= classes

    def _derived(self, value: Any) -> Classes | None:
        if isinstance(value, ir.Var):
            return self._found[value.name]
        if not isinstance(value, ir.Expr):
            return None
        if value.op in ("phi", "cast", "build_tuple"):
            return self._of(value.list_vars())
        function, operands = operation_of(value, {})
        if value.op == "call" and not (value.kws or value.vararg):
            function, operands = self._named(value.func), value.args
        if function is widened or (len(operands) > 1 and (function is min or function is max)):
            return self._of(operands)
        if not is_elementwise(function, len(operands)):
            return None
        if any(isinstance(self._typemap.get(each.name), types.BaseTuple | types.List) for each in operands):
            return None
        return frozenset(typing.result for typing in typings(function, [self._of([each]) for each in operands]))

    def _from_outside(self, value: Any) -> Classes:
        if isinstance(value, ir.Const):
            return classes_in(value.value)
        if isinstance(value, ir.Global | ir.FreeVar):
            return classes_in(self._outer.get(value.name, value.value))  # The copy has an array for a list.
        if isinstance(value, ir.Arg):
            return self._model.arguments[self._copy, value.index] or (PYTHONS if self._typemap else _NONE)
        if not isinstance(value, ir.Expr):
            return PYTHONS
        if value.op == "call":
            return self._returned(value)
        if value.op == "getattr":
            return self._attribute(value)
        if value.op in ("getitem", "static_getitem"):
            return self._of([value.value])
        if value.op == "build_list":
            return self._of(value.items) or frozenset({int})
        if operation_of(value, {})[0] in (operator.not_, operator.contains, operator.is_, operator.is_not):
            return frozenset({bool})
        return self._of(value.list_vars())

    def _attribute(self, value: Any) -> Classes:
        if (member := self._named(value)) is not None:
            return classes_in(self._outer.get(self._fixed.name(value), member))
        if self._found[value.value.name] <= PYTHONS and value.attr in self._model.attributes:
            return self._model.attributes[value.attr]
        return frozenset({int}) if value.attr in _SIZES else self._of([value.value])

    def _named(self, value: Any) -> Any:
        """The global, or the member of a module, that a variable or an expression stands for; else None."""
        try:
            value = self._fixed.definition(value)
        except Varies:
            return None
        if isinstance(value, ir.Global | ir.FreeVar):
            return getattr(value.value, "stands_for", value.value)
        if isinstance(value, ir.Expr) and value.op == "getattr":
            owner = self._named(value.value)
            return getattr(owner, value.attr, None) if isinstance(owner, ModuleType) else None
        return None

    def _returned(self, call: Any) -> Classes:
        arguments = [*call.args, *dict(call.kws).values(), *([call.vararg] if call.vararg else [])]
        function = self._named(call.func)
        if function is None:
            return self._of_method(call, arguments)
        if ORIGIN in getattr(getattr(function, "py_func", None), "__globals__", ()):
            return self._called(function.py_func, call, 0)
        if _is_numpys(function):
            return self._of_numpy(function.__name__, [call.func, *arguments])
        if any(function is other for other in _GIVE_PYTHONS) or hasattr(function, "py_func"):
            return PYTHONS | (self._of(arguments[:1]) if function is round and len(arguments) > 1 else _NONE)
        if getattr(function, "__module__", None) == math.__name__:
            return PYTHONS
        if function is sum:
            return frozenset(typing.result for typing in typings(operator.add, [frozenset({int}), self._of(arguments)]))
        return self._of(arguments) | (frozenset({int}) if function is enumerate else _NONE)

    def _of_method(self, call: Any, arguments: list[Any]) -> Classes:
        try:
            method = self._fixed.definition(call.func)
        except Varies:
            method = None
        if not (isinstance(method, ir.Expr) and method.op == "getattr"):
            return PYTHONS | self._of(arguments)
        owner = self._found[method.value.name]
        if owner <= PYTHONS and (copy := self._model.methods.get(method.attr)):
            return self._called(copy, call, int(origin_of(copy).has_self))
        if method.attr in ("append", "extend", "insert"):
            self._put(method.value, arguments)
        if method.attr in ("item", "ppf", "isf", "count", "index"):
            return PYTHONS
        return owner if owner & PYTHONS else self._of_numpy(method.attr, [method.value, *arguments])

    def _of_numpy(self, name: str, arguments: list[Any]) -> Classes:
        named = [self._named(argument) for argument in arguments]
        if asked := [kind for kind in named if isinstance(kind, type) and issubclass(kind, np.number | np.bool_)]:
            return frozenset(asked[:1])
        given = self._of(arguments[-2:] if name == "where" else arguments) - PYTHONS
        if name in _KEEP_CLASSES and not given <= WIDE:
            return given
        return WIDE | ({np.float32} & given)

    def _called(self, copy: Any, call: Any, first: int) -> Classes:
        if not self._typemap:
            names = copy.__code__.co_varnames[: copy.__code__.co_argcount]
            passed = dict(zip(names[first:], call.args, strict=False)) | dict(call.kws)
            for position, name in enumerate(names[first:], first):
                argument = passed.get(name, call.vararg)
                self._model.arguments[copy, position] |= PYTHONS if argument is None else self._of([argument])
        return self._model.results[copy] or (PYTHONS if self._typemap else _NONE)
