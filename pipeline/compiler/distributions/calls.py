"""Distributions that a function names itself, as in ``stats.beta.ppf(u[0], self.a, 5, scale=x)``.

Before compiling, each is worked out and inverted. A pass of the compiler then puts its table in its place. A method
reads that from `self`, so a grid compiles once. A helper has no `self`, and holds it as a constant.
"""

import hashlib
import operator
from collections.abc import Iterator
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any, NamedTuple

import numpy as np
from numba.core import compiler, ir
from numba.core.compiler_machinery import register_pass
from numba.core.errors import NumbaError, UnsupportedBytecodeError

from ....models.code import references
from ....models.errors import ModelError
from ....models.variates import gamma
from ..fixed import Fixed, Varies, evaluate
from ..origin import MARK, origin_of
from ..passes import Before, Pass, rewrite
from .inversion import is_family
from .members import as_compiled, holds_distributions
from .shared_gamma import gamma_by_table, gamma_table
from .table import INVERSES, moved

_SHARED = "the gamma law of shape "
_SPECIAL = {"betaincinv": "beta", "gammaincinv": "gamma", "ndtri": "norm", "stdtrit": "t"}
"""Functions of `scipy.special` that are a family's ppf, with the probability last."""


class _Site(NamedTuple):
    """An assignment of a distribution, or of its inverse `method` at `u`. With None, nothing needs what it assigns.

    `gamma` has the arguments of that variate, by name, if the site is a call of it.
    """

    statement: Any
    distribution: str = ""
    loc: Any = None
    scale: Any = None
    method: str = ""
    u: Any = None
    gamma: dict[str, Any] | None = None


def named_distributions(methods: dict[str, Any], model: Any) -> dict[str, Any]:
    """The distributions that the methods name, by their attributes of the compiled `self`."""
    found = {}
    for method in methods.values():
        if isinstance(method, FunctionType):
            for text, line in _distributions_of(method):
                found[_attribute(method, text)] = _distribution(text, method, line, self=model)
    return found


@lru_cache(maxsize=256)
def _distributions_of(method: FunctionType) -> list[tuple[str, int]]:
    if not _may_name_distributions(method):
        return []
    try:
        code = compiler.run_frontend(method, inline_closures=True)
    except (NumbaError, UnsupportedBytecodeError):  # Compiling it will say why.
        return []
    return [(site.distribution, site.statement.loc.line) for site in _sites(code, method, True) if site.distribution]


def _may_name_distributions(function: FunctionType) -> bool:
    return any(
        holds_distributions(value)
        or is_family(getattr(value, "__self__", value))
        or _special(value)
        or value is gamma
        or (isinstance(value, ModuleType) and value.__name__.startswith("scipy"))
        for value in references(function).values()
    )


def _special(value: Any) -> str | None:
    return _SPECIAL.get(value.__name__) if isinstance(value, np.ufunc) else None


def _attribute(function: FunctionType, text: str) -> str:
    return f"law_{hashlib.sha256(f'{function.__qualname__} {text}'.encode()).hexdigest()[:12]}"


def _distribution(text: str, function: FunctionType, line: int, **names: Any) -> Any:
    if text.startswith(_SHARED):
        try:
            return gamma_table(float(evaluate(text.removeprefix(_SHARED), function, **names)))
        except Exception:  # The step may never come to this call. If it does, it fails by itself.
            return None
    from scipy import stats

    try:
        return evaluate(text, function, _stats=stats, **names)
    except Varies:
        raise _varying_shape(function, line) from None


def _place(function: FunctionType, line: int) -> str:
    return f"{function.__qualname__} ({Path(function.__code__.co_filename).name}, line {line})"


def _varying_shape(function: FunctionType, line: int) -> ModelError:
    return ModelError(
        f"{_place(function, line)} has a law whose shape may vary. A law is inverted once, so only its loc and scale "
        "may depend on the state, on j or on a helper's arguments. Make the law in a property, or a tuple of laws to "
        "choose from; or use a variate such as gamma or poisson, whose arguments are free."
    )


def _sites(code: Any, function: FunctionType, has_self: bool) -> Iterator[_Site]:
    fixed = Fixed(code, has_self)
    for block in code.blocks.values():
        for statement in block.find_insts(ir.Assign):
            value = statement.value
            if isinstance(value, ir.Var):
                continue
            is_call = isinstance(value, ir.Expr) and value.op == "call"
            try:
                name = fixed.name(value.func if is_call else value)
                named = evaluate(name, function)
            except (Varies, NameError, AttributeError):
                continue
            owner = getattr(named, "__self__", None)
            if is_family(owner) and named.__name__ not in INVERSES:
                raise ModelError(
                    f"{_place(function, statement.loc.line)} uses {name}, but of a law only ppf and isf compile. "
                    "Work out anything else in a property."
                )
            if named is gamma and is_call:
                yield from _gamma_site(statement, fixed)
            elif holds_distributions(named) and not is_call:
                yield _Site(statement, name)
            elif is_family(named) or is_family(owner) or _special(named):
                try:
                    yield _call_site(statement, name, named, fixed) if is_call else _Site(statement)
                except Varies:
                    raise _varying_shape(function, statement.loc.line) from None


def _gamma_site(statement: Any, fixed: Fixed) -> Iterator[_Site]:
    """None if the shape may vary."""
    names: list[str] = ["u", "shape", "scale"]
    arguments = dict(zip(names, statement.value.args, strict=False)) | dict(statement.value.kws)
    if {"u", "shape"} <= arguments.keys():
        with suppress(Varies):
            yield _Site(statement, _SHARED + fixed.text(arguments["shape"]), gamma=arguments)


def _call_site(statement: Any, name: str, called: Any, fixed: Fixed) -> _Site:
    call = statement.value
    positional, starred = _positional(call, fixed)
    keywords = dict(call.kws)
    if special := _special(called):
        shapes = ", ".join(map(fixed.text, positional[:-1]))
        return _Site(statement, f"_stats.{special}({shapes})", method="ppf", u=positional[-1])
    family, method, u = called, "", None
    if not is_family(called):
        family, method, name = called.__self__, called.__name__, f"{name}.__self__"
        u = positional.pop(0) if positional else keywords.pop("q")
    keywords |= zip(("loc", "scale"), positional[family.numargs :], strict=False)
    loc, scale = keywords.pop("loc", None), keywords.pop("scale", None)
    shapes = [*map(fixed.text, positional[: family.numargs]), *starred]
    shapes += [f"{key}={fixed.text(each)}" for key, each in keywords.items()]
    return _Site(statement, f"{name}({', '.join(shapes)})", loc, scale, method, u)


def _positional(call: Any, fixed: Fixed) -> tuple[list[Any], list[str]]:
    """A call's plain arguments, and the text of a starred one after them."""
    if not call.vararg:
        return list(call.args), []
    joined = fixed.definition(call.vararg)
    if isinstance(joined, ir.Expr) and joined.op == "binop" and joined.fn is operator.add:
        first = fixed.definition(joined.lhs)
        if isinstance(first, ir.Expr) and first.op == "build_tuple":
            return list(first.items), [f"*{fixed.text(joined.rhs)}"]
    return [], [f"*{fixed.text(call.vararg)}"]


@register_pass(mutates_CFG=False, analysis_only=False)
class UseTables(Pass):
    _name = "arrayrqmc_law_tables"

    def run_pass(self, state: Any) -> bool:  # pyright: ignore[reportIncompatibleMethodOverride]
        function, has_self, compile_helper, *_ = origin_of(state.func_id.func)
        code = state.func_ir
        if not _may_name_distributions(function):
            return False
        self_name = code.arg_names[0] if has_self else ""
        sites = {id(site.statement): site for site in _sites(code, function, has_self)}

        def by_table(statement: Any, before: Before) -> Any:
            site = sites.get(id(statement))
            return _replacement(site, before, function, self_name, compile_helper) if site else None

        return rewrite(code, by_table)


def _replacement(site: _Site, before: Before, function: FunctionType, self_name: str, compile_helper: Any) -> Any:
    """The variable that holds ``moved(distribution, loc, scale).method(u)``, or as much of it as the site has."""
    at, assigned = before.at, before.assigned
    if not site.distribution:
        result = assigned(ir.Const(None, at))
    elif self_name:
        result = before.attribute(self_name, _attribute(function, site.distribution))
    else:
        distribution = _distribution(site.distribution, function, at.line)
        result = assigned(ir.Global("distribution", distribution if site.gamma else as_compiled(distribution), at))
    if site.gamma:
        mark = before.attribute(self_name, MARK) if self_name else assigned(ir.Const(None, at))
        scale = site.gamma.get("scale") or assigned(ir.Const(1.0, at))
        arguments = [mark, result, site.gamma["u"], site.gamma["shape"], scale]
        result = assigned(before.call(compile_helper(gamma_by_table), arguments))
    if site.loc or site.scale:
        arguments = [result, site.loc or assigned(ir.Const(0.0, at)), site.scale or assigned(ir.Const(1.0, at))]
        result = assigned(before.call(moved, arguments))
    if site.method:
        result = assigned(ir.Expr.call(assigned(ir.Expr.getattr(result, site.method, at)), [site.u], (), at))
    return result
