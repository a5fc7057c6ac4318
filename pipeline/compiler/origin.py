"""What the compiler's passes know of the function that they work on."""

from collections.abc import Callable
from typing import Any, NamedTuple

ORIGIN = "__origin__"
"""The global of a function's copy that holds its `CodeOrigin`."""

MARK = "mark_of_a_fault"
"""The attribute of the compiled `self` that is set in place of raising an error, which would stop vectorizing."""

_PACKAGE = __name__.partition(".")[0]
_OUR_HELPERS = (f"{_PACKAGE}.models.variates", f"{_PACKAGE}.pipeline")


class CodeOrigin(NamedTuple):
    """Where a compiled copy comes from.

    Attributes
    ----------
    has_self
        Whether the function is a method.
    classes
        The `ModelClasses` of its model.
    is_strict
        Whether every check raises. That is slower, but names the line.
    """

    function: Any
    has_self: bool
    compile_helper: Callable[[Any], Any]
    classes: Any
    is_strict: bool

    @property
    def is_ours(self) -> bool:
        """Whether it is a variate or a part of one, and so no code of the model's."""
        return str(self.function.__module__).startswith(_OUR_HELPERS)


def origin_of(copy: Any) -> CodeOrigin:
    return copy.__globals__[ORIGIN]
