"""What our passes of numba's compiler share: replacing the statements of a function."""

from collections.abc import Callable, Sequence
from typing import Any

from numba.core import ir, ir_utils
from numba.core.compiler_machinery import FunctionPass


class Pass(FunctionPass):
    """A subclass needs a `_name`, and `register_pass`."""

    def __init__(self) -> None:
        FunctionPass.__init__(self)


class Before:
    """The statements that go before one that is changed."""

    def __init__(self, scope: Any, at: Any) -> None:
        self._scope, self.at = scope, at
        self.statements: list[Any] = []

    def assigned(self, value: Any) -> Any:
        """A new variable that holds the value."""
        self.statements.append(ir.Assign(value, self._scope.make_temp(self.at), self.at))
        return self.statements[-1].target

    def call(self, function: Any, arguments: Sequence[Any], keywords: Any = ()) -> Any:
        """The expression that calls a function of ours."""
        return ir.Expr.call(self.assigned(ir.Global("function", function, self.at)), arguments, keywords, self.at)

    def attribute(self, owner: str, name: str) -> Any:
        """A variable that holds an attribute of the variable `owner`."""
        return self.assigned(ir.Expr.getattr(ir.Var(self._scope, owner, self.at), name, self.at))


def rewrite(code: Any, new_value: Callable[[Any, Before], Any]) -> bool:
    """Give each assignment the value that `new_value` returns for it, if any. Returns whether there was one."""
    changed = False
    for block in code.blocks.values():
        body = []
        for statement in block.body:
            before = Before(block.scope, statement.loc)
            if isinstance(statement, ir.Assign) and (value := new_value(statement, before)) is not None:
                statement.value, changed = value, True
            body += [*before.statements, statement]
        block.body = body
    code._definitions = ir_utils.build_definitions(code.blocks)
    return changed
