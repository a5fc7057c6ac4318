"""The names of the variables in the results."""

import re
from collections.abc import Container
from functools import cache

from ..job import Request
from ..problems import AnyProblem

EXACT_NOTE, SORT_USED = "exact_note", "sort_used"
MARKS = ("guided", "compiled", "controlled", "split", "regenerative")
"""These variables are there only if some cell needs them. A swept parameter of that name comes first.

Each mark is 1 in the cells whose fact of that name is true.
"""

DIMENSIONS = ("point_set", "k", "q", "t", "estimator", "output", "step", "stage")
_OF_A_CELL = ("completed", "missing", "warning", "failure", "chains", "work", "seconds", "degrees_of_freedom")
_OF_A_STORE = ("replications", "lease")
_COMPANIONS = ("exact", "std_error", "ci_low", "ci_high", "bias", "mse", "mae", "coverage")
_COMPARISONS = ("vrf", "efficiency", "variance", "error")


def variable(estimate: str, part: str) -> str:
    """The name of an estimate's companion: `std_error` for the main one, else as in `cdf_std_error`."""
    return part if estimate == "estimate" else f"{estimate}_{part}"


def is_reserved(problem: AnyProblem, name: str, request: Request | None = None) -> bool:
    """Whether the problem's results may use this name, for that request or any, so that a swept parameter cannot."""
    for key, beginnings in problem.on_request.items():
        if request and name.startswith(beginnings) and not getattr(request, key):
            return False
    return bool(_reserved(problem).fullmatch(name))


def free_name(name: str, taken: Container[object]) -> str:
    """A name that is not reserved gives way to a swept parameter that has it, by a trailing underscore."""
    while name in taken:
        name += "_"
    return name


@cache
def _reserved(problem: AnyProblem) -> re.Pattern[str]:
    whole = "|".join((*DIMENSIONS, *_OF_A_CELL, *_OF_A_STORE, *problem.values))
    stems = "|".join(("estimate", *problem.estimates, *_COMPANIONS, *_COMPARISONS))
    endings = "|".join((*_COMPANIONS, "slope", "intercept"))
    return re.compile(f"{whole}|({stems})(_({endings}))*")
